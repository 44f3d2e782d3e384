"""How the cost grows with states, cells, horizon, batch size and accuracy.

Run: python benchmarks/scaling.py [PICTURE.png]
"""

import sys
from collections.abc import Callable, Sequence
from functools import partial

import baselines
import numpy as np
from populations import EDGES, Regions
from timing import Job, best, megabytes

import mckendrick as mk

ONE = Regions(1)
Series = tuple[Sequence[float], list[float]]


def rate(n: int) -> Job:
    regions = Regions(n)
    return lambda: mk.stable(regions.table_model()).growth_rate


def future(n: int, years: float = 100) -> Job:
    regions = Regions(n)
    return lambda: mk.project(regions.table_model(), regions.table_initial(), years)


def totals(n: int) -> Job:
    solved = future(n)()
    return lambda: solved.total(np.arange(1.0, 101))


def finer(cells: int) -> Job:
    edges = np.linspace(0, EDGES[-1], cells + 1)
    tables = [f((edges[1:] + edges[:-1]) / 2)[:, 0] for f in (ONE.mortality, ONE.fertility, ONE.density)]
    mortality, fertility, density = (partial(mk.Steps, edges, table) for table in tables)
    return lambda: mk.project(mk.Model(mortality(), fertility()), density(), 100)


def batch(n: int, count: int) -> Job:
    *rates, transitions, _ = Regions(n).tables
    mortality, fertility = (np.multiply.outer(np.linspace(1, 4, count), table) for table in rates)
    return lambda: mk.stable_batch(EDGES, mortality, fertility, transitions[None] if n > 1 else None)


def series(name: str, sizes: Sequence[int], build: Callable[[int], Job]) -> Series:
    jobs = [build(size) for size in sizes]
    times = best(jobs, 7)
    for size, job, time in zip(sizes, jobs, times, strict=True):
        print(f"{name:28}{size:>9,}{time * 1e3:12.3f} ms{megabytes(job):10.2f} MB")
    return sizes, times


def work_precision() -> dict[str, Series]:
    """Births over 300 years in one state, against the second-order scheme extrapolated much further."""
    tables = [np.ascontiguousarray(ONE.tables[k][:, 0]) for k in (0, 1, 3)]
    scheme, times = partial(baselines.scalar_midpoint, *tables, 300), np.arange(300) + 0.5
    x = 1 / np.array([1, 3, 5, 7, 9.0]) ** 2
    truth = sum(
        scheme(s) * np.prod([v / (v - u) for v in x if v != u]) for s, u in zip((1, 3, 5, 7, 9), x, strict=True)
    )

    def ours(rtol: float) -> Job:
        return lambda: mk.project(ONE.table_model(), ONE.table_initial(), 300, rtol=rtol).births(times)

    methods = {
        "mckendrick": [ours(rtol) for rtol in (1e-3, 1e-5, 1e-8, 1e-10, 1e-12)],
        "second order": [partial(scheme, s) for s in (1, 3, 9, 27, 81)],
        "with Richardson": [
            lambda: (9 * scheme(3) - scheme(1)) / 8,
            lambda: baselines.extrapolated(scheme),
        ],
    }
    every = [job for jobs in methods.values() for job in jobs]
    took = dict(zip(every, best(every, 5), strict=True))
    return {
        name: ([np.abs(job() / truth - 1).max() for job in jobs], [took[job] for job in jobs])
        for name, jobs in methods.items()
    }


def draw(panels: dict[str, dict[str, Series]], path: str) -> None:
    from matplotlib.figure import Figure

    figure = Figure((10, 6.4), layout="constrained")
    for ax, (label, curves) in zip(figure.subplots(2, 2).flat, panels.items(), strict=True):
        for (name, (x, times)), style in zip(curves.items(), ("o-", "s--", "^:"), strict=False):
            ax.loglog(x, np.multiply(times, 1e3), style, label=name)
        ax.set(xlabel=label, ylabel="Time (ms)")
        ax.grid(alpha=0.3)
        ax.legend()
    figure.savefig(path, dpi=90)


def main(picture: str | None = None) -> None:
    states = (1, 2, 5, 20, 47, 200)
    panels = {
        "Relative error of births over 300 years": work_precision(),
        "States": {
            "λ0": series("λ0, states", states, rate),
            "100 years": series("100 years, states", states, future),
            "their 100 totals": series("100 totals, states", states[:-1], totals),
        },
        "Age groups": {"100 years, one state": series("100 years, age groups", (22, 110, 440, 1100), finer)},
        "Years": {"one state": series("one state, years", (300, 3000, 30_000), partial(future, 1))},
    }
    series("stable_batch, models", (10_000, 100_000), partial(batch, 1))
    series("the same of 3 states", (1000, 10_000), partial(batch, 3))
    if picture:
        draw(panels, picture)


if __name__ == "__main__":
    main(*sys.argv[1:])
