"""Epidemics and ecosystems: an epidemic against a scheme written for it, and the times of the other solvers.

Run: python benchmarks/coupled.py
"""

from collections.abc import Callable

import numpy as np
from baselines import extrapolated
from populations import Array
from timing import compare, seconds

import mckendrick as mk

GROUPS = np.arange(0, 81.0, 5)
MIDDLES = GROUPS[:-1] + 2.5
YOUNG = 1 + np.exp(-MIDDLES / 15)
CONTACTS = 1.17 * (0.25 + np.exp(-np.abs(MIDDLES[:, None] - MIDDLES) / 8)) * np.outer(YOUNG, YOUNG)
DEATHS, BIRTHS, RECOVERY, YEARS = 0.002 + 1e-4 * np.exp(0.08 * MIDDLES), 1 / 45, 26.0, 10
UNEXPOSED = np.exp(-MIDDLES / 12)
FIRST = np.exp(-MIDDLES / 70)[:, None] * np.column_stack([UNEXPOSED, 0.003 * UNEXPOSED, 1 - 1.003 * UNEXPOSED])


def season(t: float) -> float:
    return 1 + 0.05 * np.cos(2 * np.pi * t)


def epidemic() -> Array:
    """The infected at the end of each year."""
    moves = {("S", "I"): mk.Mixing(GROUPS, CONTACTS, "I", season=season), ("I", "R"): RECOVERY}
    model = mk.DynamicModel(mk.Steps(GROUPS, DEATHS), BIRTHS, moves, max_age=80, states=list("SIR"), born_into="S")
    return mk.project(model, mk.Steps(GROUPS, FIRST), YEARS, rtol=1e-6).total(np.arange(1, YEARS + 1))[:, 1]


def midpoint_rule(steps: int) -> Array:
    """Cohorts cross a cell in each step, under the force of the moment when they are at its middle."""
    h, cells = 1 / steps, 5 * steps
    living, still_ill = np.exp(-DEATHS * h / 2), np.exp(-(DEATHS + RECOVERY) * h / 2)
    S, ill, everyone = (np.repeat(x, cells).reshape(-1, cells) for x in (FIRST[:, 0], FIRST[:, 1], FIRST.sum(1)))
    now = before = ill.sum(1) * h

    def chances(t: float, infected: Array) -> tuple[Array, Array]:
        """Of escaping for half a step, and of being caught and still ill."""
        force = season(t) * (CONTACTS @ infected)
        escaping = living * np.exp(-force * h / 2)
        return escaping, force * (escaping - still_ill) / (RECOVERY - force)

    def half_step(escaping: Array, caught: Array) -> None:
        np.multiply(ill, still_ill[:, None], out=ill)
        np.add(ill, S * caught[:, None], out=ill)
        np.multiply(S, escaping[:, None], out=S)
        np.multiply(everyone, living[:, None], out=everyone)

    found, (escaping, caught) = [], chances(0.0, now)
    for step in range(1, YEARS * steps + 1):
        half_step(escaping, caught)
        born = (everyone.sum() - everyone[-1, -1] / 2) * h * BIRTHS / (1 - h * BIRTHS / 2)
        for state, newborn in ((S.ravel(), born), (ill.ravel(), 0.0), (everyone.ravel(), born)):
            state[1:], state[0] = state[:-1], newborn
        exposed, carried = S.sum(1) * h, still_ill * ill.sum(1) * h
        before, now, guess = now, 2 * now - before, 0 * now
        while np.abs(guess / now - 1).max() > 1e-11:
            escaping, caught = chances(step * h, now)
            guess, now = now, carried + caught * exposed
        half_step(escaping, caught)
        if step % steps == 0:
            found.append(now.sum())
    return np.array(found)


def baseline(steps: tuple[int, ...] = (26, 39, 52, 78)) -> Array:
    return extrapolated(midpoint_rule, steps)


def measles(contact: float = 1.0) -> mk.DynamicModel:
    force = mk.Mixing(GROUPS, 6 * contact * CONTACTS, "I")
    moves = {("S", "E"): force, ("E", "I"): 365 / 8, ("I", "R"): 365 / 5}
    return mk.DynamicModel(mk.Steps(GROUPS, DEATHS), 0, moves, max_age=80, recruitment={"S": 1})


def consumer(capacity: float) -> mk.DynamicModel:
    def resource(t: float, E: float, y: Array) -> Array:
        return y * (1 - y / capacity) - E * y / (1 + y)

    return mk.DynamicModel(0.5, lambda t, a, E, y: y[0] / (1 + y[0]), max_age=np.inf, environment=resource)


def blowflies(fertility: float) -> mk.DynamicModel:
    def births(t: float, a: Array, E: float) -> Array:
        return fertility * np.exp(0.9 - E) * (a >= 1)

    return mk.DynamicModel(0.9, births, max_age=np.inf, weights=mk.Steps([1, np.inf], [1]), breaks=[1])


def breeding_season() -> mk.Periodic:
    def births(t: float, a: Array) -> Array:
        return (1 + np.cos(2 * np.pi * t)) * (a >= 1)

    return mk.periodic(mk.DynamicModel(0.4, births, max_age=10, breaks=[1]), 1)


JOBS: dict[str, Callable[[], object]] = {
    "measles: endemic state and root": lambda: mk.equilibrium(measles(), 60).leading_root,
    "measles: resident and R0": lambda: mk.invasion(measles(), "I", mk.equilibrium(measles(), 60, without="I")),
    "growth and R0 under a breeding season": breeding_season,
    "branch: consumer": lambda: mk.branch(consumer, 5, 0.5, 1, environment=[1]),
    "branch: blowflies": lambda: mk.branch(blowflies, 2, 40, 1),
    "branch: measles": lambda: mk.branch(measles, 1, 0.02, 60),
}


def main() -> None:
    right = baseline((52, 78, 104, 156, 208))
    errors = [np.abs(job() / right - 1).max() for job in (baseline, epidemic)]
    print(f"epidemic, baseline and ours: {compare(baseline, epidemic)}; errors {errors[0]:.0e} and {errors[1]:.0e}")
    for name, job in JOBS.items():
        found = job()
        print(f"{name:40}{seconds(job, 2):8.2f} s  {found}")


if __name__ == "__main__":
    main()
