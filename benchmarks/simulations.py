"""Whole simulations against the midpoint rule along characteristics with Richardson's extrapolation.

Each baseline is written for its one job, and takes the fewest steps a year that reach about ten digits.
Run: python benchmarks/simulations.py
"""

from collections.abc import Callable

import numba
import numpy as np
from baselines import extrapolated, intensities
from populations import EDGES, FIRST, LAST, OLDEST, Array, Regions
from scipy.linalg import expm
from timing import Job, compare

import mckendrick as mk

ONE, MANY = Regions(1), Regions(47)
MORTALITY, FERTILITY, _, PEOPLE = (np.ascontiguousarray(table[:, 0]) for table in ONE.tables)
Rate = Callable[[float, Array, float], Array]


@numba.njit(fastmath=True)
def by_sex(
    mortality: Array, fertility: Array, arrivals: Array, people: Array, newborn: Array, years: int, s: int
) -> Array:
    """Counts [year, sex, age] from tables [year, sex, age], of which the last holds on. Sex 0 bears.

    `now[sex, part, age]` is one of the s parts of a year of age. The parts take turns at being the oldest.
    """
    sexes, h = len(people), 1 / s
    counts, now = np.zeros((years + 1, sexes, OLDEST)), np.empty((sexes, s, OLDEST))
    kept, gained, edge = np.empty((sexes, OLDEST)), np.empty((sexes, OLDEST)), np.empty(OLDEST + 1)
    for part in range(s):
        now[:, part] = people
    counts[0] = people
    for year in range(years):
        rates = fertility[min(year, len(fertility) - 1)]
        for sex in range(sexes if year < len(mortality) else 0):
            for age in range(OLDEST):
                dying = -np.expm1(-h / 2 * mortality[year, sex, age])
                kept[sex, age], gained[sex, age] = (
                    1 - dying,
                    dying * arrivals[year, sex, age] / mortality[year, sex, age],
                )
        for step in range(s):
            born = 0.0
            for sex in range(sexes):
                keep, gain = kept[sex], gained[sex]
                for part in range(s):
                    row, birthday = now[sex, (part - step) % s], part == s - 1
                    for age in range(OLDEST):
                        edge[age + 1] = row[age] * keep[age] + gain[age]
                    for age in range(FIRST - 1, LAST if sex == 0 else 0):
                        born += h * edge[age + 1] * (0.5 * (rates[age] + rates[age + 1]) if birthday else rates[age])
                    edge[0], entering = born * newborn[sex], edge if birthday else edge[1:]
                    for age in range(OLDEST):
                        row[age] = entering[age] * keep[age] + gain[age]
        for sex in range(sexes):
            for part in range(s):
                for age in range(OLDEST):
                    counts[year + 1, sex, age] += h * now[sex, part, age]
    return counts


def pyramids() -> tuple[Job, Job]:
    tables = MORTALITY[None, None], FERTILITY[None], np.zeros((1, 1, OLDEST)), PEOPLE[None], np.ones(1)
    return (
        lambda: extrapolated(lambda s: by_sex(*tables, 100, s)[:, 0], (1, 2, 3)),
        lambda: mk.project(ONE.table_model(), ONE.table_initial(), 100).counts(np.arange(101), EDGES),
    )


def nation() -> tuple[Job, Job]:
    years, ages, newborn = np.arange(80)[:, None], EDGES[:-1] + 0.5, np.array([1, 1.05]) / 2.05
    mortality = np.multiply.outer(MORTALITY * 0.99**years, [0.85, 1.25])
    fertility = 2.05 * FERTILITY * (1 + 0.2 * np.sin(years / 9))
    shape = np.exp(-(((ages - 27) / 9) ** 2)) + 0.3 * np.exp(-ages / 8) - 0.05 * np.exp(-(((ages - 64) / 4) ** 2))
    arrivals = np.multiply.outer(shape * (ages < 80) * (8 + 5 * np.cos(years / 5)), [0.9, 1.1])
    people, M = np.outer(PEOPLE, [1, 0.97]), np.multiply.outer(fertility, np.outer(newborn, [1, 0]))
    deaths, arriving, first = (table.swapaxes(-1, -2).copy() for table in (mortality, arrivals, people))

    def ours() -> Array:
        rates = mk.Timeline({y: mk.Model(mk.Steps(EDGES, mortality[y]), mk.Steps(EDGES, M[y])) for y in range(80)})
        inflow = mk.Timeline({y: mk.Steps(EDGES, arrivals[y]) for y in range(80)})
        return mk.project(rates, mk.Steps(EDGES, people), 80, inflow=inflow).counts(np.arange(81), EDGES).swapaxes(1, 2)

    return lambda: extrapolated(lambda s: by_sex(deaths, fertility, arriving, first, newborn, 80, s), (1, 2, 3)), ours


def regions() -> tuple[Job, Job]:
    mortality, fertility, transitions, people = MANY.tables

    def scheme(s: int) -> Array:
        Q = intensities(mortality, transitions)
        half = expm(Q / (2 * s))
        gained = np.linalg.solve(Q, (half - np.eye(MANY.n)) @ (0.01 * people[..., None])).swapaxes(1, 2)
        half, rates, mothers = half.swapaxes(1, 2).copy(), fertility.repeat(s, 0), slice(FIRST * s - 1, LAST * s)
        weights = (rates[:-1] + rates[1:])[mothers] / (2 * s)
        now, entering, counts = people[:, None].repeat(s, 1), np.empty((OLDEST * s, MANY.n)), [people]
        for _ in range(100):
            for _ in range(s):
                leaving = (now @ half + gained).reshape(entering.shape)
                entering[0], entering[1:] = np.einsum("cn,cn->n", weights, leaving[mothers]), leaving[:-1]
                now = entering.reshape(now.shape) @ half + gained
            counts.append(now.mean(1))
        return np.array(counts)

    def ours() -> Array:
        future = mk.project(MANY.table_model(), MANY.table_initial(), 100, inflow=mk.Steps(EDGES, 0.01 * people))
        return future.counts(np.arange(101), EDGES)

    return lambda: extrapolated(scheme, (1, 2, 3, 4)), ours


class Secant:
    """Finds one fixed point after another, each from the last one's slope."""

    slope = -1.0

    def __call__(self, image: Callable[[float], tuple[float, Array]], total: float) -> tuple[float, Array]:
        found, made = image(total)
        while abs(gap := found - total) > 1e-13 * total:
            move = -gap / self.slope
            total += move
            found, made = image(total)
            self.slope = (found - total - gap) / move
        return total, made


def crowded_totals(mortality: Rate, fertility: Rate, density: Callable[[Array], Array], s: int) -> Array:
    h, fertile, secants = 1 / s, slice(FIRST * s, LAST * s), (Secant(), Secant())
    ages = (np.arange(OLDEST * s) + 0.5) * h
    now, edges = density(ages), np.empty(OLDEST * s + 1)
    total = midway = now.sum() * h
    kept, totals = np.exp(-h / 2 * mortality(0.0, ages, total)), [total]

    def with_births(E: float) -> tuple[float, Array]:
        born = fertility((step - 0.5) * h, ages[fertile], E) @ mothers
        return others + born * h / 2, born

    def with_deaths(E: float) -> tuple[float, Array]:
        surviving = np.exp(-h / 2 * mortality(step * h, ages, E))
        return surviving @ edges[:-1] * h, surviving

    for step in range(1, 200 * s + 1):
        edges[1:] = now * kept
        others, mothers = (edges[1:].sum() - edges[-1] / 2) * h, (edges[fertile] + edges[1:][fertile]) * (h / 2)
        midway, edges[0] = secants[0](with_births, 2 * total - midway)
        total, kept = secants[1](with_deaths, 2 * midway - total)
        now = edges[:-1] * kept
        if step % s == 0:
            totals.append(total)
    return np.array(totals)


def crowding(tables: bool) -> tuple[Job, Job]:
    mu, m, density = (lambda a, rate=rate: rate(a)[:, 0] for rate in (ONE.mortality, ONE.fertility, ONE.density))
    if tables:
        padded = (np.append(table, 0) for table in (MORTALITY, FERTILITY, PEOPLE))
        mu, m, density = (lambda a, table=table: table[a.astype(int)] for table in padded)
    rates = lambda t, a, E: mu(a) + 2e-7 * E, lambda t, a, E: m(a) * (3 / (1 + E / 1e5))

    def ours() -> Array:
        model = mk.DynamicModel(*rates, max_age=OLDEST, breaks=EDGES if tables else [FIRST, LAST])
        return mk.project(model, ONE.table_initial() if tables else density, 200).total(np.arange(201))

    return lambda: extrapolated(lambda s: crowded_totals(*rates, density, s), (1, 2, 3, 4)[: 4 - tables]), ours


def seasons() -> tuple[Job, Job]:
    padded = np.append(FERTILITY, 0)

    def fertility(t: float, a: Array) -> Array:
        return padded[a.astype(int)] * (1 + 0.3 * np.cos(2 * np.pi * t))

    def scheme(s: int) -> Array:
        kept, now, edges = np.exp(-MORTALITY / (2 * s)).repeat(s), PEOPLE.repeat(s), np.empty(OLDEST * s + 1)
        ages, totals = (np.arange(FIRST * s, LAST * s) + 0.5) / s, [PEOPLE.sum()]
        younger, older = edges[FIRST * s : LAST * s], edges[FIRST * s + 1 : LAST * s + 1]
        for step in range(1, 100 * s + 1):
            np.multiply(now, kept, out=edges[1:])
            edges[0] = fertility((step - 0.5) / s, ages) @ (younger + older) / (2 * s)
            np.multiply(edges[:-1], kept, out=now)
            if step % s == 0:
                totals.append(now.sum() / s)
        return np.array(totals)

    def ours() -> Array:
        model = mk.DynamicModel(mk.Steps(EDGES, MORTALITY), fertility, max_age=OLDEST, breaks=EDGES)
        return mk.project(model, ONE.table_initial(), 100).total(np.arange(101))

    return lambda: extrapolated(scheme, (3, 4, 6, 8, 12)), ours


def main() -> None:
    jobs = {
        "100 yearly pyramids": pyramids(),
        "a nation for 80 years": nation(),
        "47 regions with an inflow": regions(),
        "crowding, smooth rates": crowding(False),
        "crowding, tables": crowding(True),
        "seasonal fertility": seasons(),
    }
    print(f"{'':30}{'baseline':>13}{'mckendrick':>14}{'ratio':>9}{'difference':>20}")
    for name, (baseline, ours) in jobs.items():
        ratio, right = compare(baseline, ours), baseline()
        print(f"{name:30}{ratio!s:47}{np.abs(ours() - right).max() / right.max():9.0e}")


if __name__ == "__main__":
    main()
