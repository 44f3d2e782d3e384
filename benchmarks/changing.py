"""Rates that change: a nonlinear problem against a second-order scheme, and a timeline against constant rates.

Run: python benchmarks/changing.py
"""

from functools import partial

import numpy as np
from populations import EDGES, Array, Regions
from timing import compare, megabytes

import mckendrick as mk

ALPHA = 2.55692908552214759
UNTIL, TARGET = 2.0, 1e-8


def mortality(t: float, a: Array, E: float) -> Array:
    return 1 / (1 - a) + E


def initial(a: Array) -> Array:
    return 4 * (1 - a) * np.exp(-ALPHA * a)


def error(total: float) -> float:
    return abs(total * (1 + (ALPHA - 1) * np.exp(-ALPHA * UNTIL)) / ALPHA - 1)


def second_order(cells: int) -> float:
    """The midpoint rule along characteristics, with E extrapolated to the half step and trapezoidal births."""
    h = 1 / cells
    middles, density = (np.arange(cells - 1) + 0.5) * h, initial(np.arange(cells) * h)
    total = before = h * (density.sum() - density[0] / 2)
    for step in range(round(UNTIL * cells)):
        density[1:] = density[:-1] * np.exp(-h * mortality((step + 0.5) * h, middles, 1.5 * total - 0.5 * before))
        before, total = total, h * density[1:].sum() / (1 - 2 * h)
        density[0] = 4 * total
    return total


def ours(rtol: float = TARGET) -> float:
    return mk.project(mk.DynamicModel(mortality, 4, max_age=1), initial, UNTIL, rtol=rtol).total(UNTIL)


def nonlinear() -> None:
    cells = round(1000 * (error(second_order(1000)) / TARGET) ** 0.5)
    print(f"second order: {cells} cells give {error(second_order(cells)):.1e}")
    # Like the scheme's step, the first tolerance is the loosest that reaches the target.
    for rtol in (next(x for x in 10.0 ** np.arange(-4, -9, -1) if error(ours(x)) <= TARGET), TARGET):
        name = f"against rtol={rtol:g}, which gives {error(ours(rtol)):.0e}"
        print(f"{name:42}{compare(lambda: second_order(cells), lambda rtol=rtol: ours(rtol), 5)}")


def timeline(years: int) -> mk.Timeline:
    mu, m = (table[:, 0] for table in ONE.tables[:2])
    levels = 1 + 0.2 * np.sin(np.arange(years) / 9)
    return mk.Timeline({t: mk.Model(mk.Steps(EDGES, mu / x), mk.Steps(EDGES, m * x)) for t, x in enumerate(levels)})


ONE = Regions(1)


def timelines() -> None:
    changing, constant, people, times = timeline(100), ONE.table_model(), ONE.table_initial(), np.arange(101.0)
    questions = {
        "births each year": lambda future: future.births(times),
        "the last total": lambda future: future.total(100),
        "totals each year": lambda future: future.total(times),
    }
    for name, ask in questions.items():
        ratio = compare(
            lambda ask=ask: ask(mk.project(changing, people, 100)),
            lambda ask=ask: ask(mk.project(constant, people, 100)),
        )
        print(f"{'timeline, constant: ' + name:42}{ratio}")


def horizons() -> None:
    cycles = mk.DynamicModel(0.5, lambda t, a, E: (2 + np.sin(t)) * a / (1 + E), max_age=5)
    built = {span: timeline(10 * span) for span in (10, 100)}
    for name, solve in {
        "timeline": lambda span: mk.project(built[span], ONE.table_initial(), 10 * span),
        "dynamic": lambda span: mk.project(cycles, 1.0, 2 * span),
    }.items():
        short, long = partial(solve, 10), partial(solve, 100)
        time, memory = compare(long, short).median, megabytes(long) / megabytes(short)
        print(f"{name}, ten times the horizon: {time:.1f} times the time, {memory:.1f} times the memory")


def main() -> None:
    nonlinear()
    timelines()
    horizons()


if __name__ == "__main__":
    main()
