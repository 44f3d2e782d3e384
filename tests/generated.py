"""Seeded models that mix the hard things, each with an independent answer for every state.

    drawn = case(17)
    drawn.true_error(drawn.run())

| Family | Its answer | What only it has |
|---|---|---|
| ode | Ordinary differential equations; no rate depends on age | Switches in E, epidemics from a trace, fast exchange |
| manufactured | A chosen density, which the inflow makes exact | Any rates at all, with strong inflows of either sign |
| lattice | An extrapolated second-order scheme | Many generations under tables by age, with feedback |
| cohorts | Closed forms along characteristics | Jumps that travel from odd breaks and moving lines |
"""

from dataclasses import dataclass, replace
from functools import lru_cache, partial
from itertools import count

import numpy as np
from generated_answers import (
    Answer,
    Line,
    Plan,
    Switch,
    Table,
    Term,
    Unfit,
    breaks,
    by_cohorts,
    by_lattice,
    by_ode,
    collocated,
)
from numpy import inf

import mckendrick as mk

FAMILIES = ("ode", "manufactured", "lattice", "cohorts")
WORST_ANSWER = 2e-12  # a draw whose answer is less sure than this is drawn again


@dataclass
class Case:
    seed: int
    family: str
    tags: frozenset
    plan: Plan
    start: float
    rtol: float
    answer: Answer

    def __str__(self):
        return f"seed {self.seed}, {self.family}, rtol {self.rtol:g}: {', '.join(sorted(self.tags))}"

    def arguments(self):
        """What `mk.project` is given."""
        given = Arguments(self.plan, self.start, self.tags)
        arguments = {"model": given.model(), "initial": given.initial(), "inflow": given.inflow()}
        return arguments | {"start": self.start, "until": self.start + self.plan.span, "rtol": self.rtol}

    def run(self):
        return mk.project(**self.arguments())

    def errors(self, future):
        """The true errors of totals, births, counts and E, each the largest over states and times."""
        times, right = self.start + self.plan.times, self.answer
        found = Answer(
            np.reshape(future.total(times), right.total.shape),
            np.reshape(future.births(times), right.births.shape),
            np.reshape(future.counts(times[-len(right.counts) :], self.plan.edges), right.counts.shape),
            np.reshape([future.E(t) for t in times], right.E.shape) if right.E.size else right.E,
        )
        return right.gaps(found, self.plan.oldest)

    def true_error(self, future):
        return max(self.errors(future).values())


def case(seed, family=None, without=()):
    """The families take turns, unless one is named. No tag in `without` is drawn."""
    family = family or FAMILIES[seed % len(FAMILIES)]
    for attempt in count():
        draw = Draw(np.random.default_rng([seed, attempt]), family, without)
        try:
            answer = draw.finish()
        except Unfit:
            continue
        if answer.error <= WORST_ANSWER:
            return Case(seed, family, frozenset(draw.tags), draw.plan, draw.start, draw.rtol, answer)


class Draw:
    """Builds one plan. Rates are of the order of `pace`, so that each matters and none swamps the rest."""

    def __init__(self, rng, family, without):
        self.rng, self.family, self.without, self.tags = rng, family, without, set()
        self.form = self.pick([x for x in ("constant", "timeline", "dynamic", "dynamic") if x not in without])
        self.tags.add(self.form)
        self.dynamic = self.form == "dynamic"
        self.draw_frame()
        self.draw_states()
        self.draw_rates()
        if self.form != "constant":
            self.draw_changes()
        if self.dynamic:
            self.draw_feedback()
        if family != "manufactured":
            self.draw_people()
            self.draw_inflow()
        strict = self.start == 0 and not self.tags & {"stiff", "rare leads", "pulse", "brief inflow"}
        self.rtol = self.pick([1e-6, 1e-8, 1e-10, 1e-10, 1e-10, 1e-11 if strict else 1e-10])

    def finish(self):
        if self.family == "manufactured":
            return manufacture(self)
        if self.has("switch in E", 0.5, self.family == "ode" and self.dynamic):
            self.draw_switch()
        return {"ode": by_ode, "lattice": by_lattice, "cohorts": by_cohorts}[self.family](self.plan)

    def has(self, tag, chance, possible=True):
        if self.rng.random() < chance and possible and tag not in self.without:
            self.tags.add(tag)
        return tag in self.tags

    def pick(self, options):
        return options[self.rng.integers(len(options))]

    def between(self, low, high):
        """Evenly in the logarithm."""
        return float(np.exp(self.rng.uniform(np.log(low), np.log(high))))

    def points(self, number, low, high, odd):
        """Up to that many, in order and strictly between the bounds."""
        if odd:
            return np.sort(self.rng.uniform(low, high, number))
        inside = np.arange(round(low / self.unit) + 1, round(high / self.unit))
        return np.sort(self.rng.permutation(inside)[:number]) * self.unit

    def exact(self, s):
        """The nearest times that lose nothing when the start is added."""
        return (self.start + s) - self.start

    def table(self, edges):
        """A factor by age of about 1. In the family ode it is flat, so that its breaks change nothing."""
        values = self.rng.uniform(0.3, 1.7, len(edges) - 1)
        return Table(edges, np.ones_like(values) if self.family == "ode" else values)

    def some(self, low, high):
        """Edges from low to high, with some of the model's breaks."""
        return [low, *(x for x in self.breaks if low < x < high and self.rng.random() < 0.7), high]

    def add(self, kind, source, target, size, **factors):
        self.plan.terms.append(Term(kind, source, target, size, **factors))

    def rate(self):
        return self.pace * self.rng.uniform(0.2, 1.2)

    def draw_frame(self):
        family, rng = self.family, self.rng
        self.start = self.pick([2020.0, 1947.5, -3.0]) if self.has("late start", 0.35) else 0.0
        self.unit = unit = self.pick([0.25, 0.5, 1.0, 1.0, 2.0, 5.0] + [0.1, 1 / 12, 0.7371] * (self.start == 0))
        steps = int(rng.integers(5, 9 if family == "lattice" else 21))
        low, high = (1.6, 3) if family == "cohorts" else (0.5, 2)
        span, oldest = steps * unit, max(4, round(steps * rng.uniform(low, high))) * unit
        self.pace = 1 / span
        self.odd_ages = self.has("odd ages", 0.6, family != "lattice")
        self.odd_times = self.has("odd times", 0.6, family != "lattice" and self.form != "constant")
        self.breaks = self.points(3 if family == "cohorts" else rng.integers(2, 9), 0, oldest, self.odd_ages)
        if self.has("open end", 0.5, not self.dynamic):
            max_age = inf
        elif family != "ode" and self.has("max_age reached", 0.6):
            max_age = oldest
        else:
            max_age = (round(oldest / unit) + steps + 1) * unit
        times = np.append(self.exact(self.points(2, span / 10, span, self.odd_ages or self.odd_times)), span)
        # Births jump where fertility does, so no change falls on a time of the answer.
        moments = self.exact(self.points(2 if family == "cohorts" else 5, 0, span, self.odd_times))
        self.moments = np.setdiff1d(moments, times)
        edges = np.array([0, *self.points(2, 0, oldest, self.odd_ages), inf])
        self.plan = Plan(int(rng.integers(1, 6)), span, unit, oldest, max_age, times, edges)

    def draw_states(self):
        """State 0 is always common and peopled. The last may be rare."""
        n, family = self.plan.n, self.family
        self.tags.add(f"{n} state{'s' * (n > 1)}")
        self.sizes = np.array([self.between(0.3, 3) for _ in range(n)]) * self.pick([1, 1, 1e3, 1e7])
        self.common = n - self.has("rare", 0.55, n > 1)
        if self.common < n:
            self.sizes[-1] *= self.between(1e-40, 1e-8)
        self.leads = self.has("rare leads", 0.6, self.common < n and family in ("ode", "manufactured"))
        self.growth = np.log(self.sizes[0] / self.sizes[-1]) * self.pace  # which draws level by the end
        others = range(1, self.common)
        self.empty = {self.pick(others), self.pick(others)} if self.has("empty", 0.5, len(others)) else set()

    def draw_rates(self):
        plan, family, rng = self.plan, self.family, self.rng
        n, top, oldest = plan.n, plan.max_age, plan.oldest
        smooth = self.has("smooth in age", 0.4, family in ("lattice", "manufactured") and top < inf)

        def ages():
            if smooth and rng.random() < 0.6:
                return partial(wave, rng.uniform(1, 4) / oldest, rng.uniform(0, 6))
            return self.table(self.some(0, top)) if rng.random() < 0.7 else None

        for i in range(n):
            self.add("death", i, i, self.rate(), ages=ages())
        for i in range(1, n):
            if i < self.common:
                self.add("move", int(rng.integers(i)), i, self.rate(), ages=ages())
            if rng.random() < 0.5 and not (self.leads and i == n - 1):
                self.add("move", i, int(rng.integers(i)), self.rate(), ages=ages())
        if self.has("stiff", 0.5, self.common > 1 and family != "lattice"):
            self.draw_stiffness()
        if family == "manufactured" or (family == "cohorts" and "stiff" in self.tags):
            return
        low, high = 0, top
        if family == "cohorts":
            low, high = self.points(1, plan.span, oldest, self.odd_ages)[0], oldest
        elif family == "lattice" and rng.random() < 0.7:
            low, high = self.points(2, 0, oldest, False)
        for i in range(n):
            child = i if i >= self.common or rng.random() < 0.5 else 0
            self.add("birth", i, child, 2 * self.rate(), ages=self.table(self.some(low, high)))
        if self.has("mutation", 0.3, self.common < n):
            self.add("move", 0, n - 1, self.rate() * self.sizes[-1] / self.sizes[0])
        self.has("epidemic", 0.6, self.leads and self.dynamic)
        if self.leads and "epidemic" not in self.tags:
            self.add("birth", n - 1, n - 1, self.growth * rng.uniform(1, 1.3))

    def draw_stiffness(self):
        """A state that is left fast, for the state that feeds it."""
        feed = self.pick([x for x in self.plan.of("move") if x.source < x.target])
        speed, ages = self.between(50, 1e4), None
        if self.family == "cohorts":
            ages = Table(self.breaks[:2], [1])
        elif self.family == "manufactured":
            self.sizes[feed.target] = self.sizes[feed.source] * self.pace / speed
            self.empty = {feed.target if i == feed.source else i for i in self.empty}  # none may move into one
        elif self.has("fast exchange", 0.4, speed * self.plan.span < 5e4):
            feed.size = speed * self.rng.uniform(0.2, 1)
        self.add("move", feed.target, feed.source, speed, ages=ages)

    def steps_in_time(self):
        return Table([-inf, *self.moments, inf], self.rng.uniform(0.3, 1.7, len(self.moments) + 1))

    def season(self):
        cycles = self.rng.uniform(0.3, 1) if self.family == "lattice" else self.between(0.5, 8)
        return partial(wave, 2 * np.pi * cycles * self.pace, self.rng.uniform(0, 6))

    def pulse(self):
        """A factor in time with an integral of about the span, all of it in 1/5000 to 1/200 of the run."""
        share, span = self.pick([1 / 5000, self.between(1 / 5000, 1 / 200)]), self.plan.span
        opens = span * self.rng.uniform(0.02, 0.97)
        return Table(self.exact(opens + np.array([0, share * span])), [1 / share])

    def line(self):
        """A jump that moves, if the family can answer for one."""
        if self.has("jump across ages", 0.4, self.family in ("cohorts", "manufactured")):
            speed = self.pick([-0.5, 1 / 6, 0.4, 2.0])
        elif self.has("jump along cohorts", 0.5, self.family != "ode"):
            speed = 1.0
        else:
            return None
        return Line(float(self.points(1, 0, self.plan.oldest * 0.7, self.odd_ages)[0]), speed)

    def ordinary(self, *kinds):
        """One of the terms that are neither fast nor a rare state's way to the lead."""
        return self.pick([term for term in self.plan.of(*kinds) if term.size <= 2.4 * self.pace])

    def draw_changes(self):
        if self.has("steps in time", 0.4 if self.dynamic else 1):
            for _ in range(3):
                self.ordinary("death", "move", "birth").times = self.steps_in_time()
        if not self.dynamic:
            return
        if self.has("seasons", 0.5, self.family != "cohorts"):
            term = self.ordinary("death", "move", "birth")
            self.plan.terms.append(replace(term, times=self.season()))
        # A manufactured inflow would undo a pulse in a rate, and to miss both would be no error.
        if self.has("pulse", 0.5, self.family in ("ode", "cohorts")):
            term = self.ordinary("death", "move", "birth")
            self.plan.terms.append(replace(term, size=term.size / 2, times=self.pulse()))
        if line := self.line():
            self.plan.terms.append(replace(self.ordinary("death", "move"), joint=line))
        self.has("breaks declared", 0.3)

    def draw_feedback(self):
        plan, n = self.plan, self.plan.n
        flat = Table([0, inf], [1])
        weighted = self.has("weighted total", 0.5)
        plan.weights.append({i: self.table(self.some(0, plan.max_age)) if weighted else flat for i in range(n)})
        self.levels = [self.sizes.sum()]
        if "epidemic" in self.tags:
            self.tags.add("several totals")
        if self.has("several totals", 0.5):
            for i in (self.pick(range(n)), n - 1):
                plan.weights.append({i: self.table(self.some(0, plan.max_age))})
                self.levels.append(self.sizes[i])
        if "epidemic" in self.tags:
            recovery, force = self.growth * self.rng.uniform(0.3, 1), self.sizes[0]
            self.add("move", 0, n - 1, 2 * (self.growth + recovery), feedback=lambda E: E[-1] / force)
            self.add("move", n - 1, self.common - 1, recovery)
        if self.has("feedback", 0.75, self.family != "cohorts"):
            for _ in range(2):
                self.ordinary("death", "move", "birth").feedback = self.response()
        if self.has("crowding", 0.5, self.family != "cohorts"):
            size, level = self.rate() / 2, self.levels[0]
            for i in range(n):
                self.add("death", i, i, size, feedback=lambda E: E[0] / level)

    def response(self):
        """A factor between 0 and 2 that rises or falls with one total, on that total's own scale."""
        k = self.pick(range(len(self.levels)))
        level = self.levels[k]
        return self.pick([lambda E: 2 * E[k] / (level + E[k]), lambda E: 2 * level / (level + E[k])])

    def draw_switch(self):
        """A rate that comes on at a level which a total is seen to pass."""
        plan = self.plan
        k = self.pick(range(len(plan.weights)))
        early, late = collocated(replace(plan, times=plan.span * np.array([0.3, 0.7])), 8, 1e-4).E[:, k]
        first = sum(plan.first[i].below(inf) for i in plan.weights[k] if i in plan.first)
        level = float(f"{np.sqrt(abs(early * late)):.3g}")
        # Emigration was drawn to fit the exits that there were.
        term = self.ordinary("birth") if "emigration" in self.tags else self.ordinary("death", "move", "birth")
        plan.terms.append(replace(term, size=term.size / 2, switch=Switch(k, level, 1 if level > first else -1)))

    def draw_people(self):
        plan = self.plan
        is_open = self.has("open group", 0.6, plan.max_age == inf)
        for i in set(range(plan.n)) - self.empty:
            edges = [0, *self.points(1, 0, plan.oldest, self.odd_ages), plan.oldest]
            # Rates are the same at all ages in an open group, so its people may as well be in its first unit.
            edges += [plan.oldest + plan.unit] * is_open
            plan.first[i] = Table(edges, self.rng.uniform(0.5, 1.5, len(edges) - 1) * self.sizes[i] / plan.oldest)
        if self.has("narrow cohort", 0.35, self.family != "lattice" and not is_open):
            i, age = self.pick(list(plan.first)), self.pick([0, self.rng.uniform(0, plan.oldest / 2)])
            edges = np.array([age, age + self.between(1e-9, 1e-3)])
            plan.first[i] = Table(edges, self.sizes[i] / np.diff(edges))

    def draw_inflow(self):
        plan, family = self.plan, self.family
        if not self.has("inflow", 0.55):
            return
        form = self.pick([x for x in ("table", "counts", "function", "timeline") if f"{x} inflow" not in self.without])
        self.tags.add(f"{form} inflow")
        times = joint = None
        if form == "timeline":
            times = self.steps_in_time()
        elif form == "function":
            if self.has("brief inflow", 0.5, family != "lattice"):
                times = self.pulse()
            else:
                times = self.season() if self.has("seasonal inflow", 0.5, family != "cohorts") else self.steps_in_time()
                joint = self.line()
        low, high = self.pick([(0, self.breaks[0]), self.breaks[:2], (self.breaks[-1], plan.oldest)])
        for i in {self.pick(range(plan.n)) for _ in range(2)}:
            size = self.rate() * self.sizes[i] / (high - low)
            self.add("inflow", i, i, size, ages=Table([low, high], [1]), times=times, joint=joint)
        bounded = not self.tags & {"crowding", "epidemic", "fast exchange", "narrow cohort"}
        if self.has("emigration", 0.7, bounded and plan.oldest > plan.span):
            # Only from first cohorts, and fewer than can be left of them, so that no density turns negative.
            exits = [term for term in plan.of("death", "move") if term.source == 0]
            left = plan.first[0].values.min() * np.exp(-sum(exposure(term, plan.span) for term in exits) - 1)
            ages = Table([plan.span, plan.oldest], [1])
            self.add("inflow", 0, 0, -0.5 * left * self.pace, ages=ages, times=times)


def wave(speed, phase, x):
    return 1 + 0.7 * np.sin(speed * x + phase)


def exposure(term, span):
    """A bound on the integral of a rate along any cohort."""
    factors = [1.7 if term.ages else 1, 1.7 if term.times else 1, 2 if term.feedback else 1]
    return term.size * span * np.prod(factors)


@dataclass
class Chosen:
    """One state's manufactured density: a function of time, times one of age."""

    size: float
    decay: float  # in age
    ripple: float  # the frequency of a wave in age
    growth: float
    swing: float  # the frequency of a wave in time
    ramp: Table  # a further rate of growth
    rise: float  # from empty, over this time; 0 for a state that starts with people

    def __post_init__(self):
        # A solver asks for the same ages thousands of times, and for the same times in every state's inflow.
        self._at_time, self._last = lru_cache(6000)(self._by_time), (None, None)

    def by_time(self, s):
        """The value and its slope."""
        return self._at_time(s) if isinstance(s, float) else self._by_time(s)

    def by_age(self, a):
        """The value and its slope."""
        if a is not self._last[0] or not isinstance(a, np.ndarray) or a.flags.writeable:
            self._last = a, self._by_age(a)
        return self._last[1]

    def _by_time(self, s):
        value = self.size * np.exp(self.growth * s + 0.2 * np.sin(self.swing * s) + self.ramp.below(s))
        slope = value * (self.growth + 0.2 * self.swing * np.cos(self.swing * s) + self.ramp(s))
        return (value * s / self.rise, (slope * s + value) / self.rise) if self.rise else (value, slope)

    def _by_age(self, a):
        fall, angle = np.exp(-self.decay * a), self.ripple * a
        value = fall * (1 + 0.2 * np.cos(angle))
        return value, -self.decay * value - 0.2 * self.ripple * fall * np.sin(angle)

    def __call__(self, s, a):
        return self.by_time(s)[0] * self.by_age(a)[0]

    def along(self, s, a):
        """The slope along a cohort."""
        (g, dg), (f, df) = self.by_time(s), self.by_age(a)
        return dg * f + g * df

    def within(self, edges, max_age):
        """The integral of the function of age over each group."""
        a, z = np.minimum(edges, min(max_age, 700 / self.decay)), 1j * self.ripple - self.decay
        return sum(c * (np.exp(x * a[:-1]) * np.expm1(x * np.diff(a)) / x).real for c, x in ((1, z.real), (0.2, z)))


def manufacture(draw):
    """Choose the density, and add the fertility and the inflow that make it the solution."""
    plan, rng, pace = draw.plan, draw.rng, draw.pace
    n, span, top = plan.n, plan.span, plan.max_age
    draw.tags |= {"inflow", "function inflow"}
    brief = draw.pulse() if draw.has("brief inflow", 0.4) else Table([0, 1], [0])
    ramp = Table(brief.edges, brief.values * pace * draw.pick([-0.4, 0.6]))
    decay, chosen = (2.5 if top == inf else rng.uniform(0.3, 1.5)) / plan.oldest, []
    for i in range(n):
        ripple = rng.uniform(1, 5) / plan.oldest * (top < inf)
        growth, swing = pace * rng.uniform(-0.5, 1.5), pace * rng.uniform(1, 10)
        chosen.append(Chosen(draw.sizes[i] * decay, decay, ripple, growth, swing, ramp, span * (i in draw.empty)))
    if draw.leads:  # its age structure is as steep as its growth, which then comes from births
        chosen[-1] = replace(chosen[-1], size=draw.sizes[-1] * draw.growth, decay=draw.growth, growth=draw.growth)
    # The inflow takes away what moves in, so more than a state's own size would be lost to cancellation.
    plan.terms = [term for term in plan.terms if term.kind != "move" or term.target not in draw.empty]
    for term in plan.of("move"):
        term.size = min(term.size, pace * draw.sizes[term.target] / draw.sizes[term.source])

    def weighted(i, table):
        return table.values @ chosen[i].within(table.edges, top)

    weights = [{i: weighted(i, table) for i, table in weight.items()} for weight in plan.weights]

    def totals(s):
        return [sum(x * chosen[i].by_time(s)[0] for i, x in weight.items()) for weight in weights]

    for i in range(n):
        low = 0 if (draw.leads and i == n - 1) or rng.random() < 0.4 else draw.breaks[0]
        ages, factors = draw.table(draw.some(low, top)), {}
        if "feedback" in draw.tags and i == 0:
            level = draw.levels[0]
            factors = {"feedback": lambda E, x=level: 1 / (x + E[0]), "times": lambda s, x=level: x + totals(s)[0]}
        draw.add("birth", i, i, chosen[i].by_age(0.0)[0] / weighted(i, ages), ages=ages, **factors)

    def inflow(i, terms, s, a):
        E = totals(s) if any(term.feedback for term in terms) else None
        flows = ((1 if term.source == i else -1) * term(s, a, E) * chosen[term.source](s, a) for term in terms)
        return chosen[i].along(s, a) + sum(flows)

    for i in range(n):
        terms = [term for term in plan.of("death", "move") if i in (term.source, term.target)]
        draw.add("inflow", i, i, 1.0, joint=partial(inflow, i, terms))
        if i not in draw.empty:
            plan.first[i] = partial(chosen[i], 0.0)

    # An error grows against the solution no faster than the inflow takes people away.
    s, a = span * (np.arange(50)[:, None] + 0.5) / 50, np.linspace(0, min(top, 2 * plan.oldest), 40)
    loss = np.max([-term(s, a) / chosen[term.target](s, a) for term in plan.of("inflow")], (0, 2)).clip(0)
    if loss.mean() * span > 4:
        raise Unfit("the inflow cancels too much")
    if loss.any():
        draw.tags.add("emigration")
    sizes = np.transpose([x.by_time(plan.times)[0] for x in chosen])
    counts = sizes[:, None] * np.transpose([x.within(plan.edges, top) for x in chosen])
    births = sizes * [x.by_age(0.0)[0] for x in chosen]
    error = 1e-15 * np.exp(loss.mean() * span) * (10 + chosen[-1].growth * span)
    return Answer(counts.sum(1), births, counts, np.reshape(totals(plan.times), (-1, len(sizes))).T, error)


class Arguments:
    """A plan in the package's public forms, each rate in the plainest that can hold it."""

    def __init__(self, plan, start, tags):
        self.plan, self.start, self.tags = plan, start, tags
        self.names = list("abcde"[: plan.n])

    def keyed(self, parts):
        """By the states' names. A model of one state has none."""
        if self.plan.n == 1:
            return next(iter(parts.values()))
        return {self.names[k] if isinstance(k, int) else tuple(self.names[i] for i in k): x for k, x in parts.items()}

    def argument(self, kind, form):
        groups = {}
        for term in self.plan.of(kind):
            key = term.source if kind in ("death", "inflow") else (term.source, term.target)
            groups.setdefault(key, []).append(term)
        return self.keyed({key: form(terms) for key, terms in groups.items()}) if groups else None

    def frozen(self, s, terms):
        """The rate at one time, as a number, a table or a function of age."""
        if not any(term.ages for term in terms):
            return float(sum(term(s, 0.0) for term in terms))
        if not all(term.ages is None or isinstance(term.ages, Table) for term in terms):
            return lambda a: sum(term(s, a) for term in terms)
        edges = np.unique(np.concatenate([x.ages.edges if x.ages else [0, self.plan.max_age] for x in terms]))
        return mk.Steps(edges, sum(term(s, edges[:-1]) for term in terms))

    def varying(self, terms):
        start = self.start
        if any(term.feedback or term.switch for term in terms):
            return lambda t, a, E: sum((term(t - start, a, np.atleast_1d(E)) for term in terms), 0 * a)
        if any(term.times or term.joint for term in terms):
            return lambda t, a: sum((term(t - start, a) for term in terms), 0 * a)
        return self.frozen(0.0, terms)

    def timeline(self, terms, make):
        return mk.Timeline({self.start + s: make(s) for s in [0.0, *breaks(term.times for term in terms)]})

    def build(self, kind, form, **options):
        plan = self.plan
        rates = self.argument("death", form), self.argument("birth", form) or 0, self.argument("move", form)
        return kind(*rates, max_age=plan.max_age, states=self.names if plan.n > 1 else None, **options)

    def model(self):
        plan, terms = self.plan, self.plan.of("death", "move", "birth")
        if "constant" in self.tags:
            return self.build(mk.Model, partial(self.frozen, 0.0))
        if "timeline" in self.tags:
            return self.timeline(terms, lambda s: self.build(mk.Model, partial(self.frozen, s)))
        weights = [self.keyed({i: mk.Steps(x.edges, x.values) for i, x in w.items()}) for w in plan.weights]
        if "several totals" not in self.tags:
            weights = weights[0] if "weighted total" in self.tags else None
        ages = breaks(term.ages for term in terms) if "breaks declared" in self.tags else ()
        return self.build(mk.DynamicModel, self.varying, weights=weights, breaks=ages)

    def initial(self):
        def people(density):
            if not isinstance(density, Table):
                return density
            edges = [*density.edges[:-1], inf] if "open group" in self.tags else density.edges
            return mk.Counts(edges, density.values * np.diff(density.edges))

        return self.keyed({i: people(density) for i, density in self.plan.first.items()})

    def inflow(self):
        def counts(terms):
            steps = self.frozen(0.0, terms)
            return mk.Counts(steps.edges, steps.values * np.diff(steps.edges))

        if "timeline inflow" in self.tags:
            return self.timeline(self.plan.of("inflow"), lambda s: self.argument("inflow", partial(self.frozen, s)))
        return self.argument("inflow", counts if "counts inflow" in self.tags else self.varying)
