"""Countries against the UN's own projection, and the time that they take. MCKENDRICK_DATA must hold wpp2019/."""

import os
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from timing import seconds

import mckendrick as mk

COUNTRIES = ["Japan", "Niger", "India", "Nigeria", "United States of America", "Sweden", "Republic of Korea"]
BROAD = [0, 3, 13, 16]  # the first classes of the ages 0-14, 15-64, 65-79 and 80+


def published(folder: Path, country: str) -> np.ndarray:
    tables = (pd.read_csv(folder / f"pop{sex}projMed.txt", sep="\t") for sex in "FM")
    return 1000 * np.column_stack([table.loc[table["name"] == country, "2100"] for table in tables])


def row(name: str, values: list[float], form: str = "+.2%") -> None:
    print(f"| {name} | {' | '.join(format(value, form) for value in values)} |")


def accuracy(folder: Path) -> None:
    totals, groups = [], []
    for country in COUNTRIES:
        (rates, people, inflow), un = mk.io.read_wpp(folder, country), published(folder, country)
        end = mk.discrete.cohort_component(rates, people, 2100, step=5, inflow=inflow, arrive="end")[-1]
        evenly = [
            mk.discrete.cohort_component(rates, people, 2100, step=step, inflow=inflow)[-1].sum()
            for step in (5, 1, 0.5, 0.25)
        ]
        grouped = mk.io.read_wpp(folder, country, smooth=False)[0]
        exact = [mk.project(x, people, 2100, inflow=inflow).total(2100).sum() for x in (rates, grouped)]
        totals.append(np.array([end.sum(), *evenly, *exact]) / un.sum())
        groups.append((np.add.reduceat(end, BROAD) / np.add.reduceat(un, BROAD) - 1).T.ravel())
    end, *evenly, exact, grouped = np.array(totals).T
    print(*COUNTRIES, sep=", ")
    row("Cohort-component, migrants at the end", end - 1)
    row("Migrants arrive evenly", evenly[0] - end)
    row("No step", exact - evenly[0])
    row("Continuous", exact - 1)
    row("Constant within groups", grouped - exact)
    for step, found in zip((5, 1, 0.5, 0.25), evenly, strict=True):
        row(f"Step {step}", found / exact - 1, "+.1e")
    for country, misses in zip(COUNTRIES, groups, strict=True):
        row(country, misses)


def speed(data: Path) -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for path in (data / "wpp2019").glob("*.txt"):  # the countries over and over, to the size of the UN's files
            table = pd.read_csv(path, sep="\t")
            table = table[table["name"].isin(COUNTRIES)]
            copies = [
                table.assign(country_code=table.country_code + 1000 * k, name=table["name"] + f" {k}")
                for k in range(29)
            ]
            pd.concat(copies).to_csv(folder / path.name, sep="\t", index=False)
        names = [f"{country} {k}" for k in range(29) for country in COUNTRIES][:200]

        def both(summary: bool) -> None:
            for country in names:
                rates, people, inflow = mk.io.read_wpp(folder, country)
                mk.discrete.cohort_component(rates, people, 2100, step=5, inflow=inflow, arrive="end")
                future = mk.project(rates, people, 2100, inflow=inflow)
                (future.summary if summary else future.total)(np.arange(2020, 2101, 5))

        print(f"200 countries: {seconds(lambda: both(False)):.0f} s")
        print(f"With summaries: {seconds(lambda: both(True)):.0f} s")

    def graduated() -> None:
        rates, people, inflow = mk.io.read_wpp(data / "wpp2019", "Japan", smooth=False)
        edges, fertile, models = np.array([0, 1, *range(5, 101, 5), np.inf]), np.arange(15, 51, 5), {}
        for year, model in rates.items():
            women, men = (mk.io.graduate(mk.Steps(edges, -model.Q(edges[:-1])[:, k, k])) for k in (0, 1))
            daughters = mk.io.graduate(mk.Steps(fertile, model.M(fertile[:-1])[:, 0, 0]), "fertility")
            models[year] = mk.two_sexes(mk.Model(women, daughters), mk.Model(men))
        mk.project(mk.Timeline(models), people, 2100, inflow=inflow).total(2100)

    files = data / "japan/JPN_Mx_1x1.txt", data / "japan/JPNasfrRR.txt"
    jobs = {
        "Graduated curves": graduated,
        "Every year": lambda: mk.io.read_timeline(*files, sex="female"),
        "One year": lambda: (
            mk.io.read_mortality(files[0], year=2000, sex="female"),
            mk.io.read_fertility(files[1], year=2000),
        ),
    }
    for name, job in jobs.items():
        print(f"{name}: {seconds(job, 2.0):.2f} s")


def main() -> None:
    if not (data := os.environ.get("MCKENDRICK_DATA")):
        print("Set MCKENDRICK_DATA to the folder of published files.")
        return
    warnings.simplefilter("ignore", mk.DataWarning)
    accuracy(Path(data, "wpp2019"))
    speed(Path(data))


if __name__ == "__main__":
    main()
