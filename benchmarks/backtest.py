"""Both mortality forecasts, fitted to 1970-2004 and scored on 2005-2019.

Run: python benchmarks/backtest.py FOLDER

FOLDER holds, at any depth, JPN_Mx_1x1.txt (Japanese Mortality Database) and USA.fltper_1x1.txt
(Human Mortality Database). Without the argument it is taken from MCKENDRICK_DATA.
"""

import argparse
import itertools
import os
import warnings
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np

import mckendrick as mk
from mckendrick.forecast import age_shift, lee_carter, life_expectancy

POPULATIONS = {
    "Japanese women": ("JPN_Mx_1x1.txt", "female"),
    "Japanese men": ("JPN_Mx_1x1.txt", "male"),
    "American women": ("USA.fltper_1x1.txt", "female"),
}
METHODS = {
    "Lee-Carter": lee_carter,
    "Age-shift": age_shift,
    "Age-shift, slope trend": partial(age_shift, slope_trend=True),
}
UPPER_AGE = 100


def scores(ages: np.ndarray, years: np.ndarray, rates: np.ndarray, method: str, start: str) -> list[str]:
    past, future = (years >= 1970) & (years <= 2004), (years >= 2005) & (years <= 2019)
    fit = METHODS[method](ages, years[past], rates[:, past], upper_age=UPPER_AGE, start=start)
    errors = np.log(fit.predict(years[future])[:UPPER_AGE] / rates[:UPPER_AGE, future])
    table, truth = fit.to_frame(years[future]), life_expectancy(ages, rates[:, future])
    return [
        f"{np.sqrt(np.mean(errors**2)):.3f}",
        f"{np.sqrt(np.mean(errors[65:] ** 2)):.3f}",
        f"{table.life_expectancy.iloc[-1] - truth[-1]:+.2f}",
        f"{table.upper.iloc[-1] - table.lower.iloc[-1]:.1f}",
        f"{((table.lower <= truth) & (truth <= table.upper)).sum()} of {len(truth)}",
    ]


def main(argv: Sequence[str] = ()) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", nargs="?", type=Path, default=os.environ.get("MCKENDRICK_DATA") or None)
    parser.add_argument("--start", choices=("fitted", "observed"), default="fitted")
    arguments = parser.parse_args(argv)
    if arguments.folder is None:
        print("The back-test was skipped: it needs the folder of published death rates as its argument.")
        return
    surfaces = {}
    for name, (file, sex) in POPULATIONS.items():
        path = next(arguments.folder.rglob(file), None) or parser.error(f"{arguments.folder} has no {file}")
        # The reader fills in a few rates past age 100, which are neither fitted nor scored.
        with warnings.catch_warnings(action="ignore", category=mk.DataWarning):
            surfaces[name] = mk.io.read_surface(path, sex=sex)
    print("| Population | Method | Ages 0–99 | Ages 65–99 | e0 in 2019 | Interval's width | Years within |")
    print("|---|---|---|---|---|---|---|")
    for (name, surface), method in itertools.product(surfaces.items(), METHODS):
        print("|", " | ".join([name, method, *scores(*surface, method, arguments.start)]), "|")


if __name__ == "__main__":
    import sys

    main(sys.argv[1:])
