"""Rates that change: whole simulations, the cost of their yearly counts, and ten times the horizon.

Run: python benchmarks/changing.py
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from populations import EDGES, Array, Regions
from timing import compare, megabytes, seconds

import mckendrick as mk

ALPHA = 2.55692908552214759
GROUPS = np.arange(0, 81.0, 5)
ONE = Regions(1)


def first_density(a: Array) -> Array:
    return 4 * (1 - a) * np.exp(-ALPHA * a)


def second_order(cells: int) -> float:
    """The midpoint rule along characteristics, with E extrapolated to the half step and trapezoidal births."""
    h = 1 / cells
    middles, density = (np.arange(cells - 1) + 0.5) * h, first_density(np.arange(cells) * h)
    total = before = h * (density.sum() - density[0] / 2)
    for _ in range(2 * cells):
        density[1:] = density[:-1] * np.exp(-h * (1 / (1 - middles) + 1.5 * total - 0.5 * before))
        before, total = total, h * density[1:].sum() / (1 - 2 * h)
        density[0] = 4 * total
    return total


def unbounded_mortality() -> None:
    def extrapolated() -> float:
        return (second_order(200) - 12 * second_order(400) + 32 * second_order(800)) / 21

    def ours() -> float:
        model = mk.DynamicModel(lambda t, a, E: 1 / (1 - a) + E, 4, max_age=1)
        return mk.project(model, first_density, 2, rtol=1e-8).total(2)

    errors = [abs(job() * (1 + (ALPHA - 1) * np.exp(-2 * ALPHA)) / ALPHA - 1) for job in (extrapolated, ours)]
    print(
        f"unbounded mortality, baseline and ours: {compare(extrapolated, ours, 3)};",
        f"errors {errors[0]:.0e} and {errors[1]:.0e}",
    )


def periods(years: int, period: float, fertility_too: bool = True) -> mk.Projection:
    mu, m = (table[:, 0] for table in ONE.tables[:2])
    levels = {t: 1 + 0.2 * np.sin(t / 9) for t in np.arange(0, years, period)}
    models = {t: mk.Model(mk.Steps(EDGES, mu / x), mk.Steps(EDGES, m * x**fertility_too)) for t, x in levels.items()}
    return mk.project(mk.Timeline(models), ONE.table_initial(), years, inflow=mk.Steps([20, 35], [5]))


def constant(regions: Regions, years: int) -> mk.Projection:
    return mk.project(regions.table_model(), regions.table_initial(), years)


def seasons(years: int) -> mk.Projection:
    mu, m = (table[:, 0] for table in ONE.tables[:2])
    model = mk.DynamicModel(
        mk.Steps(EDGES, mu),
        lambda t, a: m[a.astype(int)] * (1 + 0.3 * np.cos(2 * np.pi * t)),
        max_age=110,
        breaks=EDGES,
    )
    return mk.project(model, ONE.table_initial(), years)


def crowding(years: int) -> mk.Projection:
    model = mk.DynamicModel(
        lambda t, a, E: ONE.mortality(a)[:, 0] + 2e-7 * E,
        lambda t, a, E: ONE.fertility(a)[:, 0] * 3 / (1 + E / 1e5),
        max_age=110,
        breaks=[15, 50],
    )
    return mk.project(model, lambda a: ONE.density(a)[:, 0], years)


def measles(years: int) -> mk.Projection:
    """Latent for 8 days and infectious for 5, with seasonal contacts in 16 groups."""
    middles = GROUPS[:-1] + 2.5
    young = 1 + np.exp(-middles / 15)
    contacts = 6 * (0.25 + np.exp(-np.abs(middles[:, None] - middles) / 8)) * np.outer(young, young)

    def infection(t: float, a: Array, E: Array) -> Array:
        return ((1 + 0.05 * np.cos(2 * np.pi * t)) * contacts @ E)[(a // 5).astype(int)]

    model = mk.DynamicModel(
        1 / 80,
        1 / 50.6,
        {("S", "E"): infection, ("E", "I"): 365 / 8, ("I", "R"): 365 / 5},
        max_age=80,
        states=list("SEIR"),
        born_into="S",
        weights=[{"I": mk.Steps(GROUPS[g : g + 2], [1])} for g in range(16)],
        breaks=GROUPS,
    )
    S = np.exp(-middles / 5)
    shares = np.column_stack([S, 4e-3 * S, 2.5e-3 * S, 1 - 1.0065 * S])
    return mk.project(model, mk.Steps(GROUPS, np.exp(-middles / 80)[:, None] * shares), years, rtol=1e-6)


# name: the job, and its years
JOBS: dict[str, tuple[Callable[[int], mk.Projection], int]] = {
    "constant, one state": (partial(constant, ONE), 100),
    "constant, 5 states": (partial(constant, Regions(5)), 100),
    "constant, 47 states": (partial(constant, Regions(47)), 10),
    "yearly tables and an inflow": (partial(periods, period=1.0), 100),
    "the same, every 360 days": (partial(periods, period=360 / 365.25), 20),
    "the same, mortality by week": (partial(periods, period=7 / 365.25, fertility_too=False), 10),
    "seasonal fertility": (seasons, 100),
    "crowding, smooth rates": (crowding, 200),
    "measles": (measles, 20),
}


def main() -> None:
    unbounded_mortality()
    print(f"{'':32}{'years':>6}{'ms':>10}{'with counts':>13}{'with flows':>12}   ten times the years: time, memory")
    for name, (job, years) in JOBS.items():
        times = np.arange(years + 1.0)
        job(1).flows([0, 1])
        asks = (lambda future: future, lambda future: future.counts(times, EDGES), lambda future: future.flows(times))  # noqa: B023
        alone, counted, flowed = (seconds(lambda: ask(job(years)), 0.5) for ask in asks)  # noqa: B023
        longer = seconds(partial(job, 10 * years), 0.5) / alone
        memory = megabytes(partial(job, 10 * years)) / megabytes(partial(job, years))
        print(
            f"{name:32}{years:6}{1e3 * alone:10.2f}{1e3 * counted:13.2f}{1e3 * flowed:12.1f}{longer:22.1f}{memory:9.1f}"
        )


if __name__ == "__main__":
    main()
