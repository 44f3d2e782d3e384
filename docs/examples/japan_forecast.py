"""From Japan's published files to a fan chart of its women until 2070.

Run: python docs/examples/japan_forecast.py FOLDER

FOLDER holds JPN_Mx_1x1.txt (Japanese Mortality Database), JPNasfrRR.txt (Human Fertility Database)
and JPN_Population.csv (Human Mortality Database).
"""

import argparse
from pathlib import Path

import numpy as np

import mckendrick as mk
from mckendrick.plot import fan

START, UNTIL = 2020, 2070

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
parser.add_argument("folder", type=Path)
parser.add_argument("--paths", type=int, default=200, help="how many futures to simulate (200)")
parser.add_argument("--out", default="japan_forecast.png", help="the picture to write (japan_forecast.png)")
arguments = parser.parse_args()

try:
    ages, years, rates = mk.io.read_surface(arguments.folder / "JPN_Mx_1x1.txt", sex="female")
    fertility = mk.io.read_fertility(arguments.folder / "JPNasfrRR.txt", year=START - 1)
    women = mk.io.read_population(arguments.folder / "JPN_Population.csv", year=START, sex="female")
except mk.InputError as error:
    parser.error(str(error))

# Fit from 1970, after the post-war fall in infectious disease. Rates past age 100 rest on few deaths.
fitted = (years >= 1970) & (years < START)
mortality = mk.forecast.age_shift(ages, years[fitted], rates[:, fitted], upper_age=100, start="observed")
times = np.arange(START, UNTIL + 1)


def millions(timeline: mk.Timeline) -> np.ndarray:
    return mk.project(timeline, women, until=UNTIL).total(times) / 1e6


# Fertility stays as it was and nobody migrates, so the fan shows the uncertainty of mortality alone.
central = millions(mortality.timeline(UNTIL, fertility))
paths = np.array(mk.sweep(millions, mortality.timelines(UNTIL, arguments.paths, seed=1, fertility=fertility)))

table = mortality.to_frame(times[::10])
table["million_women"] = central[::10]
table["fewest"], table["most"] = np.quantile(paths[:, ::10], [0.05, 0.95], axis=0)
print("Central forecasts and 90% intervals")
print(table.astype({"year": int}).round(2).to_string(index=False))

ax = fan(times, paths, label="Women (millions)")
ax.set_title(f"Japan: forecast mortality, fertility of {START - 1}, no migration")
ax.figure.savefig(arguments.out, dpi=150)
print(f"Wrote {arguments.out}")

assert (np.diff(central) < 0).all() and (table.fewest <= table.million_women + 1e-9).all()
assert (table.million_women <= table.most + 1e-9).all()
