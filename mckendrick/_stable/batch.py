"""`stable_batch`: R0, the intrinsic rate and life expectancy for many tables, on all cores."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._errors import RTOL, InputError, check_accuracy, check_rtol
from .._model.display import Tabular
from .._model.model import Model
from .._model.schedule import rounding_error
from .._model.tables import Steps, checked_edges
from .._numerics import scalar_tables
from .._numerics.arrays import Array, Values, floats, read_only
from .._numerics.threads import cores, in_parallel
from .stable import Stable
from .survival import person_years

if TYPE_CHECKING:
    import pandas as pd

SCALAR_CHUNK = 1500  # one-state models that repay starting a thread


class StableBatch(Tabular):
    """Arrays with one entry for each model. With states, `life_expectancy` has a last axis for them."""

    def __init__(self, figures: Array, has_states: bool, error: float) -> None:
        self._figures, self._has_states, self._error = figures, has_states, error

    @cached_property
    def _columns(self) -> Array:
        return np.ascontiguousarray(self._figures.T)

    @property
    def R0(self) -> Values:
        """The spectral radius of each model's K."""
        return read_only(self._columns[0])

    @property
    def growth_rate(self) -> Values:
        """Each model's intrinsic rate λ0."""
        return read_only(self._columns[1])

    @property
    def life_expectancy(self) -> Values:
        """Life expectancy at birth, by the state of birth."""
        return read_only(self._columns[2:].T if self._has_states else self._columns[2])

    @property
    def error(self) -> float:
        """An estimate of the largest relative error."""
        return self._error

    def to_frame(self) -> "pd.DataFrame":
        """A row for each model."""
        import pandas as pd

        lives = [f"life_expectancy_{j}" for j in range(self._figures.shape[1] - 2)]
        return pd.DataFrame(
            self._figures,
            columns=["R0", "growth_rate", *(lives if self._has_states else ["life_expectancy"])],
            copy=True,
        )

    def __repr__(self) -> str:
        return f"StableBatch({len(self._figures)} models, error={self._error:.0e})"


def _threads(count: int, least: int) -> int:
    """Each model is solved alone, so the number of threads changes nothing."""
    return max(min(cores(), count // least), 1)


def _tables(name: str, values: Any, groups: int, most_axes: int) -> Array:
    # No copy: a batch may fill much of the memory, and nothing of it is kept.
    plain = type(values) is np.ndarray and values.dtype == np.float64
    array = np.asarray(values) if plain else floats(name, values)
    if not 2 <= array.ndim <= most_axes or array.shape[1] != groups:
        raise InputError(
            f"{name} has shape {array.shape}; with {groups + 1} edges give (models, {groups}), then any state axes. "
            "A first axis of length 1 serves every model"
        )
    return array


def stable_batch(
    edges: ArrayLike,
    mortality: ArrayLike,
    fertility: ArrayLike,
    transitions: ArrayLike | None = None,
    *,
    rtol: float = RTOL,
) -> StableBatch:
    """Solve many models that share their age groups. Each rate is a table with a leading axis over the models."""
    check_rtol(rtol)
    ages = checked_edges(edges)
    if ages[0] > 0:
        raise InputError(f"edges start at {ages[0]:g}, so mortality does not cover the ages below; start them at 0")
    given = {"mortality": (mortality, 3), "fertility": (fertility, 4), "transitions": (transitions, 4)}
    tables = [
        _tables(name, x, len(ages) - 1, axes)
        for name, (x, axes) in given.items()
        if x is not None or name != "transitions"
    ]
    lengths = {len(table) for table in tables} - {1} or {1}
    if len(lengths) > 1:
        raise InputError(f"the rates hold {[len(table) for table in tables]} models; give each the same number, or 1")
    count, n = lengths.pop(), max(table.shape[2] if table.ndim > 2 else 0 for table in tables)
    tables = [np.broadcast_to(table, (count, *table.shape[1:])) for table in tables]
    figures = np.full((count, 2 + max(n, 1)), np.nan)

    def closed_form(models: slice) -> None:
        for low in range(count)[models][::4096]:  # a shared or strided table is copied a little at a time
            part = slice(low, min(low + 4096, models.stop))
            mu, m = (read_only(np.ascontiguousarray(x[part]).reshape(-1, len(ages) - 1)) for x in tables)
            scalar_tables.solve(ages, mu, m, figures[part])

    if len(tables) == 2 and all(size == 1 for table in tables for size in table.shape[2:]):
        in_parallel(closed_form, count, _threads(count, SCALAR_CHUNK))
    left = np.flatnonzero(np.isnan(figures[:, 1]))

    def one_by_one(models: slice) -> float:
        worst = 0.0
        for index in left[models].tolist():
            try:
                model = Model(*(Steps(ages, table[index]) for table in tables))
            except InputError as error:
                raise InputError(f"model {index} of the batch: {error}") from None
            result = Stable(model, rtol)
            figures[index] = result.R0, result.growth_rate, *person_years(model._schedule, 0.0, np.inf).sum(0)
            worst = max(worst, result._growth_error)
        return worst

    error = max(4 * rounding_error(0.0, len(ages)), *in_parallel(one_by_one, len(left), _threads(len(left), 4)))
    check_accuracy("stable_batch", error, rtol)
    return StableBatch(figures, n > 0, error)
