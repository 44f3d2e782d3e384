"""Seeded models with contacts, recruits and an environment, for the same checks as those of `generated`.

If no rate depends on age, the answer comes from ordinary differential equations. Otherwise the density and y are
chosen, and an inflow, the recruits and a forcing of y make them exact.
"""

import numpy as np
from numpy import inf
from scipy.integrate import solve_ivp

import mckendrick as mk

STATES = ("S", "I", "R")


class Coupled:
    family = "coupled"

    def __init__(self, seed):
        self.seed, self.rng, self.tags = seed, np.random.default_rng([seed, 16]), set()
        rng, self.by_age = self.rng, self.has("by age", 0.5)
        self.span, self.size = rng.uniform(2, 6), 10.0 ** rng.integers(-2, 8)
        self.start = 2020.0 if self.has("late start", 0.25) else 0.0
        self.times = (self.start + self.span * np.array([0.31, 0.62, 1])) - self.start
        self.rtol = [1e-6, 1e-8, 1e-10, 1e-10][rng.integers(4)]
        self.max_age = inf if self.has("open end", 0.6) else rng.uniform(3, 6) if self.by_age else 12.0
        self.per_capita = self.has("per capita", 0.5)
        groups = rng.integers(2, 5) if self.by_age or not self.per_capita else 1
        self.edges = np.array([0, *np.sort(rng.uniform(0.1, 2.9, groups - 1)), self.max_age])
        self.contacts = self.table(groups, groups) * (2 / groups if self.per_capita else 2 / self.size)
        self.infectious = np.array([0, 1, 0.3 * self.has("weighted states", 0.3)])
        self.swing = 0.4 * self.has("seasons", 0.5)
        self.deaths, self.fertility, self.recovery = 0.4 * self.table(groups, 3), 0.2 * self.table(groups), rng.random()
        self.speed = 1000.0 if self.has("fast environment", 0.35) else rng.uniform(0.5, 3)
        self.units = np.array([1, 10.0 ** rng.integers(-9, 9)])  # of y
        self.shares = np.array([1, 1e-12 if self.has("rare", 0.3) and not self.by_age else 0.2, 0.5])
        self.decay, self.beats = rng.uniform(0.8, 1.5), rng.uniform(0.5, 3, 5)
        self.is_empty = not self.by_age and not self.per_capita and self.has("empty at first", 0.4)

    def __str__(self):
        return f"seed {self.seed}, coupled, rtol {self.rtol:g}: {', '.join(sorted(self.tags))}"

    def has(self, tag, chance):
        if self.rng.random() < chance:
            self.tags.add(tag)
        return tag in self.tags

    def table(self, *shape):
        return self.rng.uniform(0.3, 1.7, shape) if self.by_age else np.full(shape, self.rng.uniform(0.5, 1.5))

    def group(self, a):
        return np.searchsorted(self.edges[1:-1], a, "right")

    def season(self, s):
        return 1 + self.swing * np.cos(2.5 * s)

    def force(self, s, counts):
        """By group, from counts[group, state]."""
        return self.season(s) * self.contacts @ (counts @ self.infectious / (counts.sum(1) if self.per_capita else 1))

    def crowding(self, E, y):
        return 0.5 + 0.3 * E / self.size + 0.4 * y[1] / self.units[1]

    def feeding(self, y):
        return 2 * y[0] / (1 + y[0])

    def slopes(self, E, y):
        food, predator = y / self.units
        return self.units * [self.speed * (2 - food * (1 + E / self.size)), predator * (food - predator)]

    def recruits(self, s, E):
        return self.size * self.shares * (1.5 + np.sin(s)) / (2 + E / self.size)

    def chosen(self, s):
        """Births and y, and then their slopes."""
        sizes = np.append(self.size * self.shares * self.decay, self.units)
        return sizes * (1 + 0.25 * np.sin(self.beats * s)), sizes * 0.25 * self.beats * np.cos(self.beats * s)

    def chosen_counts(self, s):
        return -np.diff(np.exp(-self.decay * self.edges))[:, None] / self.decay * self.chosen(s)[0][:3]

    def inflow(self, t, a):
        s, g = t - self.start, self.group(a)
        (values, slopes), counts = self.chosen(s), self.chosen_counts(s)
        p = values[:3]
        net = slopes[:3] + (self.deaths[g] * self.crowding(counts.sum(), values[3:]) - self.decay) * p
        net += np.outer(self.force(s, counts)[g] * p[0], [1, -1, 0]) + self.recovery * p[1] * np.array([0, 1, -1])
        return net * np.exp(-self.decay * a)[:, None]

    def environment(self, t, E, y):
        if not self.by_age:
            return self.slopes(E, y)
        values, slopes = self.chosen(t - self.start)
        return self.slopes(E, y) - self.slopes(self.chosen_counts(t - self.start).sum(), values[3:]) + slopes[3:]

    def recruitment(self, t, E):
        if not self.by_age:
            return self.recruits(t - self.start, E)
        values, counts = self.chosen(t - self.start)[0], self.chosen_counts(t - self.start)
        return values[:3] - np.array([self.feeding(values[3:]) * self.fertility @ counts.sum(1), 0, 0])

    def run(self):
        season = (lambda t: self.season(t - self.start)) if self.swing else None
        weights = {state: x for state, x in zip(STATES, self.infectious, strict=True) if x}
        force = mk.Mixing(self.edges, self.contacts, weights, per_capita=self.per_capita, season=season)
        model = mk.DynamicModel(
            lambda t, a, E, y: self.deaths[self.group(a)] * self.crowding(E, y),
            lambda t, a, E, y: self.fertility[self.group(a)] * self.feeding(y),
            {("S", "I"): force, ("I", "R"): self.recovery},
            max_age=self.max_age,
            states=STATES,
            born_into="S",
            breaks=self.edges[1:-1],
            environment=self.environment,
            recruitment=self.recruitment,
        )
        first = {} if self.is_empty else mk.Counts([0, 2], [self.size * self.shares])
        if self.by_age:
            first = lambda a: np.exp(-self.decay * a)[:, None] * self.chosen(0.0)[0][:3]  # noqa: E731
        options = {"inflow": self.inflow if self.by_age else None, "environment": self.units, "rtol": self.rtol}
        return mk.project(model, first, self.start + self.span, start=self.start, **options)

    def newborn(self, s, people, y):
        own = self.feeding(y) * self.fertility[0] * people.sum()
        return self.recruits(s, people.sum()) + np.array([own, 0, 0])

    def by_ode(self):
        """Totals, y, and the infections so far."""

        def slopes(s, x):
            people, y = x[:3], x[3:5]
            cases = self.force(s, np.tile(people / len(self.contacts), (len(self.contacts), 1)))[0] * people[0]
            moves = cases * np.array([-1, 1, 0]) + self.recovery * people[1] * np.array([0, -1, 1])
            change = self.newborn(s, people, y) + moves - self.deaths[0] * self.crowding(people.sum(), y) * people
            return [*change, *self.slopes(people.sum(), y), cases]

        sizes = np.array([*(self.size * self.shares), *self.units, self.size * self.shares[1]])
        x, found = sizes * [*[not self.is_empty] * 3, 1, 1, 0], []
        for span in zip([0, *self.times[:-1]], self.times, strict=True):
            longest = min(0.05, 1 / self.speed)
            x = solve_ivp(slopes, span, x, "DOP853", rtol=3e-14, atol=1e-18 * sizes, max_step=longest).y[:, -1]
            found.append(x)
        return np.split(np.array(found), [3, 5], 1)

    def errors(self, future):
        times = self.start + self.times
        if self.by_age:
            births, y = np.split(np.array([self.chosen(s)[0] for s in self.times]), [3], 1)
            pairs = {"counts": (future.counts(times, self.edges), [self.chosen_counts(s) for s in self.times])}
        else:
            total, y, cases = self.by_ode()
            births = [self.newborn(*x) for x in zip(self.times, total, y, strict=True)]
            infected = future.flows([self.start, *times]).moves[:, 0, 1, 0].cumsum()
            pairs = {"total": (future.total(times), total), "cases": (infected, cases[:, 0])}
        pairs |= {"births": (future.births(times), births), "environment": (future.environment(times), y)}
        return {name: np.abs(found / right - 1).max() for name, (found, right) in pairs.items()}

    def true_error(self, future):
        return max(self.errors(future).values())
