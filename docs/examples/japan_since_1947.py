"""Japan's women from 1947, under each year's published rates, against the recorded population.

Run: python japan_since_1947.py FOLDER [--out picture.png]

FOLDER holds JPN_Mx_1x1.txt from the Japanese Mortality Database, JPNasfrRR.txt from the Human Fertility Database
and JPN_Population.csv from the Human Mortality Database. None of them has migration, so each year's net arrivals are
what the records leave unexplained: the change in each cohort, less its deaths.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np

import mckendrick as mk

YEARS, EDGES = np.arange(1947, 2021), np.arange(112.0)
OLDEST_MIGRANT = 80  # above it the records' own errors outweigh migration


def read(folder: Path) -> tuple[mk.Timeline, np.ndarray, mk.Timeline]:
    """The rates, the recorded women by year and age, and net arrivals."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mk.DataWarning)  # the oldest ages have gaps
        rates = mk.io.read_timeline(folder / "JPN_Mx_1x1.txt", folder / "JPNasfrRR.txt", sex="female")
        women = np.array(
            [mk.io.read_population(folder / "JPN_Population.csv", year=y, sex="female").counts for y in YEARS]
        )
    arrivals, ages = {}, EDGES[: OLDEST_MIGRANT + 1]
    for year, before, after in zip(YEARS[:-1], women[:-1], women[1:], strict=True):
        survival = np.exp((rates[year].Q(ages[:-1]) + rates[year].Q(ages[1:])) / 2)
        gained = (after[1 : len(ages)] - before[: len(ages) - 1] * survival) / np.sqrt(survival)
        arrivals[year] = mk.Counts(ages[1:], (gained[:-1] + gained[1:]) / 2)
    return mk.Timeline({year: rates[year] for year in YEARS[:-1]}), women, mk.Timeline(arrivals)


def draw(future: mk.Projection, closed: mk.Projection, flows: mk.Flows, women: np.ndarray, path: str) -> None:
    import matplotlib.pyplot as plt

    figure, (total, events, ages) = plt.subplots(1, 3, figsize=(12, 3.6), layout="constrained")
    total.plot(YEARS[::3], women.sum(1)[::3] / 1e6, "k.", label="recorded")
    total.plot(YEARS, future.total(YEARS) / 1e6, label="projected")
    total.plot(YEARS, closed.total(YEARS) / 1e6, "--", label="without the inflow")
    total.set(xlabel="Year", ylabel="Women, millions")
    for name in ("births", "deaths", "arrivals"):
        events.plot(YEARS[:-1], getattr(flows, name)[:, 0] / 1e3, label=name)
    events.set(xlabel="Year", ylabel="Thousands a year")
    ages.plot(EDGES[:-1] + 0.5, women[-1] / 1e3, "k.", label="recorded")
    ages.stairs(future.counts(YEARS[-1], EDGES) / 1e3, EDGES, label="projected")
    ages.set(xlabel=f"Age in {YEARS[-1]}", ylabel="Women, thousands")
    for axes in (total, events, ages):
        axes.legend(frameon=False)
    figure.savefig(path, dpi=90)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--out")
    arguments = parser.parse_args()
    rates, women, arrivals = read(arguments.folder)
    first = mk.Steps(EDGES, women[0])
    future, closed = mk.project(rates, first, YEARS[-1], inflow=arrivals), mk.project(rates, first, YEARS[-1])
    pyramids, flows = future.counts(YEARS, np.append(EDGES[:-1], np.inf)), future.flows(YEARS)
    print("year   projected    recorded      gap   births   deaths")
    for k in [*range(3, len(YEARS) - 1, 10), len(YEARS) - 1]:
        ours, theirs = pyramids[k].sum(), women[k].sum()
        events = f"{flows.births[k - 1, 0]:9,.0f}{flows.deaths[k - 1, 0]:9,.0f}"
        print(f"{YEARS[k]}{ours:12,.0f}{theirs:12,.0f}{ours / theirs - 1:+9.2%} {events}")
    print(f"Without the inflow: {closed.total(YEARS[-1]):,.0f}. Estimated error: {future.error:.0e}.")
    assert np.abs(pyramids.sum(1) / women.sum(1) - 1).max() < 0.02
    if arguments.out:
        draw(future, closed, flows, women, arguments.out)


if __name__ == "__main__":
    main()
