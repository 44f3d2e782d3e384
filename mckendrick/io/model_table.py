"""Model tables: one row for each age group and state."""

import os
import re
from typing import TYPE_CHECKING

import numpy as np

from .._errors import InputError
from .._model.model import Model
from .._model.tables import Counts, Steps
from .._numerics.arrays import Array

if TYPE_CHECKING:
    import pandas as pd

_AGE = re.compile(r"(\d+(?:\.\d*)?)\s*(?:(\+)|-\s*(\d+))?")
_KNOWN = ("age", "state", "mortality", "fertility", "population", "deaths", "births")


def read_model(path: str | os.PathLike[str]) -> tuple[Model, Counts | None]:
    """Read a model table. Returns the model, and its population if the table has one.

    The columns are `age`, optionally `state`, and either rates (`mortality`, `fertility`,
    `to_<state>`, optionally `population`) or counts (`population`, `deaths`, `births`, `to_<state>`).
    """
    import pandas as pd

    try:
        table = pd.read_csv(path, dtype=str, keep_default_na=False).rename(columns=str.strip)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {os.fspath(path)}: {error}") from None
    try:
        return _model(table)
    except InputError as error:
        raise InputError(f"{os.fspath(path)}: {error}") from None


def _model(table: "pd.DataFrame") -> tuple[Model, Counts | None]:
    for column in table:
        if column not in _KNOWN and not str(column).startswith("to_"):
            raise InputError(f"the column {column!r} is unknown; a model table has {', '.join(_KNOWN)} and to_<state>")
    counted = "mortality" not in table
    if "age" not in table or not len(table) or (counted and not {"deaths", "population"} <= set(table)):
        raise InputError("a model table needs rows with age and mortality, or with age, deaths and population")
    if ("fertility" if counted else "births") in table:
        raise InputError("the table mixes rates and counts; give mortality and fertility, or deaths and births")
    groups = dict(list(table.groupby("state", sort=False))) if "state" in table else {"": table}
    mortality, fertility, people = {}, {}, {}
    transitions: dict[tuple[object, str], Steps] = {}
    for state, rows in groups.items():
        edges, rows = _sorted_by_age(rows)
        exposure = _numbers(rows, "population") if "population" in rows else None
        rates = {}
        for column in map(str, rows):
            if column not in ("age", "state", "population"):
                values = _numbers(rows, column)
                if counted and exposure is not None:
                    if not exposure.all():
                        raise InputError(
                            f"population is 0 in row {rows.index[int(exposure.argmin())] + 2}, so it gives no rate"
                        )
                    values = values / exposure
                rates[column] = Steps(edges, values)
        mortality[state] = rates["deaths" if counted else "mortality"]
        fertility[state] = rates.get("births" if counted else "fertility", 0.0)
        transitions |= {(state, column[3:]): rate for column, rate in rates.items() if column.startswith("to_")}
        if exposure is not None:
            people[state] = Counts(edges, exposure)
    if "state" not in table:
        return Model(mortality[""], fertility[""], transitions or None), people.get("")
    model = Model(mortality, fertility, transitions, states=list(groups))
    if not people:
        return model, None
    first, *others = people.values()
    if any(not np.array_equal(other.edges, first.edges) for other in others):
        raise InputError("the states have different age groups; with a population, give them all the same")
    return model, Counts(first.edges, np.column_stack([counts.counts for counts in people.values()]))


def _numbers(rows: "pd.DataFrame", column: str) -> Array:
    values = []
    for row, text in zip(rows.index, rows[column], strict=True):
        try:
            values.append(float(text))
        except ValueError:
            values.append(np.nan)
        if not 0 <= values[-1] < np.inf:
            raise InputError(f"{column} is {text!r} in row {row + 2}; it must be a number, 0 or more")
    return np.array(values)


def _sorted_by_age(rows: "pd.DataFrame") -> tuple[Array, "pd.DataFrame"]:
    labels = []
    for row, text in zip(rows.index, rows["age"], strict=True):
        match = _AGE.fullmatch(text.strip())
        if match is None:
            raise InputError(f"age is {text!r} in row {row + 2}; give a lower bound, or a label such as 1-4 or 85+")
        labels.append((float(match[1]), np.inf if match[2] else float(match[3]) + 1 if match[3] else -1.0, row))
    labels.sort()
    for (low, high, row), (following, _, _) in zip(labels, labels[1:], strict=False):
        if following == low or high not in (-1.0, following):
            raise InputError(f"the age group in row {row + 2} does not end where the next begins, at {following:g}")
    edges = [low for low, _, _ in labels] + [labels[-1][1] if labels[-1][1] > 0 else np.inf]
    return np.array(edges), rows.loc[[row for _, _, row in labels]]
