"""The time to read a table, against `pandas.read_csv` on the same file. Run: python benchmarks/reading.py"""

import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from timing import best

from mckendrick import io

AGES = np.arange(111)
LABELS = [*map(str, AGES[:-1]), "110+"]


def rates(rng: np.random.Generator, count: int) -> np.ndarray:
    """Gompertz-Makeham mortality with noise, for `count` schedules one after another."""
    return (np.tile(2e-4 + 2e-5 * np.exp(0.09 * AGES), count) * rng.uniform(0.8, 1.2, count * len(AGES))).round(6)


def long_table(rng: np.random.Generator, scale: int) -> pd.DataFrame:
    count = 450 * scale
    keys = {
        "Place": np.repeat([f"P{i // 75}" for i in range(count)], 111),
        "Year": np.repeat(1950 + np.arange(count) % 75, 111),
    }
    return pd.DataFrame(
        keys | {"Age": LABELS * count} | {sex: rates(rng, count) for sex in ("Female", "Male", "Total")}
    )


def wide_table(rng: np.random.Generator, scale: int) -> pd.DataFrame:
    count = 65 * scale
    keys = {"Place": np.repeat([f"P{i}" for i in range(count)], 111), "Age": LABELS * count}
    return pd.DataFrame(keys | {str(year): rates(rng, count) for year in range(1990, 2020)})


def model_table(rng: np.random.Generator, scale: int) -> pd.DataFrame:
    """Twenty states, with ten times the age groups for ten times the rows."""
    states, groups = [f"s{i}" for i in range(20)], 500 * scale
    frame = pd.DataFrame({"age": np.tile(np.arange(groups) / 4, 20), "state": np.repeat(states, groups)})
    for name in ("mortality", "fertility", *(f"to_{state}" for state in states)):
        frame[name] = rng.uniform(0.1, 0.2, len(frame)).round(6) * (name != "to_" + frame.state)
    return frame


ONE = {"where": {"Place": "P0"}, "measure": "m"}
CASES: dict[str, tuple[Callable[..., pd.DataFrame], str, Callable[[Path], Any]]] = {
    "one year of a long table": (long_table, ",", partial(io.read_mortality, year=2000, sex="female", **ONE)),
    "the same between spaces": (long_table, " ", partial(io.read_mortality, year=2000, sex="female", **ONE)),
    "a surface of a long table": (long_table, ",", partial(io.read_surface, sex="female", **ONE)),
    "one year of a wide table": (wide_table, "\t", partial(io.read_mortality, year=2000, **ONE)),
    "a model of 20 states": (model_table, ",", io.read_model),
}


def main() -> None:
    print(f"{'':28}{'MB':>5}{'read_csv, ms':>14}{'mk.io, ms':>16}{'3 x read_csv + 50':>19}", end="")
    print(f"{'10 x the rows':>15}{'read_csv':>10}")
    with tempfile.TemporaryDirectory() as folder:
        small, large = Path(folder, "small.csv"), Path(folder, "large.csv")
        for name, (table, separator, read) in CASES.items():
            for path, scale in ((small, 1), (large, 10)):
                table(np.random.default_rng(0), scale).to_csv(path, sep=separator, index=False)
            (plain, ours), (theirs, tenfold) = (
                1e3 * np.array(best([partial(pd.read_csv, path, sep=separator), partial(read, path)], 7))
                for path in (small, large)
            )
            size = small.stat().st_size / 1e6
            print(f"{name:28}{size:5.1f}{plain:14.0f}{ours:16.0f}{3 * plain + 50:19.0f}", end="")
            print(f"{tenfold / ours:14.1f}x{theirs / plain:9.1f}x")


if __name__ == "__main__":
    main()
