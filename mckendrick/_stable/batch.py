"""`stable_batch`: R0, the intrinsic rate and life expectancy for many tables, on all cores."""

from collections.abc import Callable
from functools import cached_property, partial
from threading import Event
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._errors import RTOL, InputError, check_accuracy, check_rtol, interruptible
from .._model import (
    Labels,
    Layout,
    Model,
    Steps,
    Tabular,
    along,
    axis_labels,
    checked_edges,
    holds_labels,
    is_pandas,
    matched,
    rounding_error,
)
from .._numerics import Array, Values, floats, read_only
from .._numerics.compiling import cores, first_outside, in_parallel
from .._numerics.renewal import matrix_tables, scalar_tables
from .maternity import FAINT_FROM
from .stable import Stable
from .survival import person_years

if TYPE_CHECKING:
    import pandas as pd

SCALAR_CHUNK = 1500  # one-state models that repay starting a thread
CHUNK_VALUES = 400_000  # entries of Q in hand at once: a shared or strided table is copied a little at a time


class StableBatch(Tabular):
    """Arrays with one entry for each model. With states, `life_expectancy` has a last axis for them.

    Examples
    --------
    >>> import mckendrick as mk
    >>> many = mk.stable_batch([0, float("inf")], mortality=[[0.1], [0.2]], fertility=[[0.3]])
    >>> many.growth_rate.round(9).tolist()
    [0.2, 0.1]
    """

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


class _Batch:
    """Kernels solve the ordinary models, and the general solver those that they leave as NaN.

    Each model is solved alone, so the number of threads changes nothing.
    """

    def __init__(self, edges: Array, tables: list[Array], n: int) -> None:
        self._edges, self._tables, self._n = edges, tables, n
        self.figures = np.full((len(tables[0]), 2 + n), np.nan)
        self.error = 4 * rounding_error(0.0, len(edges))

    def solve(self) -> None:
        layout = self._model(0)._schedule.layout  # which also checks the shapes that all models share
        size = max(CHUNK_VALUES // (len(self._edges) * self._n**2), 1)
        if self._n == 1 and len(self._tables) == 2:
            self._share(self._scalars, len(self.figures), SCALAR_CHUNK, size)
        elif self._n > 1:
            self._share(partial(self._matrices, layout), len(self.figures), 8, size)
        last = self._edges[-1] if self._edges[-1] < np.inf else self._edges[-2]
        left = np.flatnonzero(~(self.figures[:, 1] > -FAINT_FROM / max(last, 1e-290)))
        left = left[np.isnan(self.figures[left, 1]) | self._tables[1][left].any(tuple(range(1, self._tables[1].ndim)))]
        self._share(lambda part: self._single(int(left[part.start])), len(left), 4, 1)

    def _share(self, solve: Callable[[slice], float], count: int, least: int, size: int) -> None:
        """Call `solve` on each `size` of range(count), with at least `least` to a thread. It returns their error."""
        stop = Event()

        def work(part: slice) -> float:
            error = 0.0
            for low in range(part.start, part.stop, size):
                if stop.is_set():
                    break
                error = max(error, solve(slice(low, min(low + size, part.stop))))
            return error

        self.error = max(self.error, *in_parallel(work, count, max(min(cores(), count // least), 1), stop))

    def _scalars(self, part: slice) -> float:
        mu, m = (read_only(np.ascontiguousarray(x[part]).reshape(-1, len(self._edges) - 1)) for x in self._tables)
        scalar_tables.solve(self._edges, mu, m, self.figures[part])
        return 0.0

    def _matrices(self, layout: Layout, part: slice) -> float:
        mortality, fertility, *moves = tables = [table[part][:, :, None].copy() for table in self._tables]
        stays = any(x.ndim == 5 and x.diagonal(0, 3, 4).any() for x in moves)
        if stays or any(first_outside(x.ravel(), 0.0) >= 0 for x in tables):
            return 0.0  # `Model` will name the fault
        lead, reach, figures = mortality.shape[:3], np.zeros(len(mortality)), self.figures[part]
        Q, M = layout.Q([mortality], moves, lead), layout.M([fertility], lead)
        matrix_tables.solve(self._edges, Q, layout.rows, layout.columns, M, figures, reach)
        if self._edges[-1] == np.inf:  # rounding must not hide that some people never die
            figures[~mortality[:, -1].reshape(len(figures), -1).all(1)] = np.nan
        return rounding_error(reach.max(), len(self._edges))

    def _model(self, index: int) -> Model:
        try:
            return Model(*(Steps(self._edges, table[index]) for table in self._tables))
        except InputError as error:
            raise InputError(f"model {index} of the batch: {error}") from None

    def _single(self, index: int) -> float:
        model = self._model(index)
        result = Stable(model, RTOL)
        self.figures[index] = result.R0, result.growth_rate, *person_years(model._schedule, 0.0, np.inf).sum(0)
        return result._growth_error


def _tables(name: str, values: Any, ages: Array, most_axes: int, models: Labels | None) -> Array:
    """A frame's columns are sorted by age, and its rows are matched to the `models`."""
    groups = len(ages) - 1
    # No copy: a batch may fill much of the memory, and nothing of it is kept.
    plain = type(values) is np.ndarray and values.dtype == np.float64
    array = np.asarray(values) if plain else floats(name, values)
    if not 2 <= array.ndim <= most_axes or array.shape[1] != groups:
        raise InputError(
            f"{name} has shape {array.shape}; with {groups + 1} edges give (models, {groups}), then any state axes. "
            "A first axis of length 1 serves every model"
        )
    if not plain and is_pandas(values):
        array, own = along(values, array, 1, ages[:-1]), _models(name, values)
        if own is not None and models is not None and own != models and set(own) == set(models):
            array = array[matched(name, own, models)]
    return array


def _models(name: str, values: Any) -> Labels | None:
    """The labels of a frame's rows, unless they cannot tell its models apart."""
    if is_pandas(values) and len(values) > 1 and values.index.is_unique:
        return axis_labels(name, values.index)
    return None


def stable_batch(
    edges: ArrayLike,
    mortality: ArrayLike,
    fertility: ArrayLike,
    transitions: ArrayLike | None = None,
    *,
    rtol: float = RTOL,
) -> StableBatch:
    """Solve many models that share their age groups, much faster than a loop over `stable`.

    Parameters
    ----------
    edges
        The bounds of the age groups. The last may be `inf`.
    mortality
        A table `[model, group]`, or `[model, group, state]`. A first axis of length 1 serves every model.
    fertility
        The same, or `[model, group, newborn's state, mother's state]`.
    transitions
        A table `[model, group, to, from]`.
    rtol
        The relative error above which to warn.

    Returns
    -------
    StableBatch
        The arrays `R0`, `growth_rate` and `life_expectancy`, with an entry for each model.

    Examples
    --------
    >>> import mckendrick as mk
    >>> many = mk.stable_batch([0, float("inf")], mortality=[[0.1], [0.2]], fertility=[[0.3]])
    >>> many.growth_rate.round(9).tolist()
    [0.2, 0.1]
    """
    check_rtol(rtol)
    ages = checked_edges(edges)
    if ages[0] > 0:
        raise InputError(f"edges start at {ages[0]:g}, so mortality does not cover the ages below; start them at 0")
    models = _models("mortality", mortality)
    given = {"mortality": (mortality, 3), "fertility": (fertility, 4), "transitions": (transitions, 4)}
    states = None
    for name, (values, axes) in given.items():
        if isinstance(values, list | tuple) and any(map(holds_labels, values)):
            each = [Steps(ages, table) for table in values]
            states = states or next(filter(None, (table._labels for table in each)), None)
            given[name] = [table._for_states(name, states or ()).values for table in each], axes
    tables = [
        _tables(name, x, ages, axes, models)
        for name, (x, axes) in given.items()
        if x is not None or name != "transitions"
    ]
    lengths = {len(table) for table in tables} - {1} or {1}
    if len(lengths) > 1:
        raise InputError(f"the rates hold {[len(table) for table in tables]} models; give each the same number, or 1")
    count, n = lengths.pop(), max(table.shape[2] if table.ndim > 2 else 0 for table in tables)
    tables = [np.broadcast_to(table, (count, *table.shape[1:])) for table in tables]
    batch = _Batch(ages, tables, max(n, 1))
    if count:
        with interruptible():
            batch.solve()
    check_accuracy("stable_batch", batch.error, rtol)
    return StableBatch(batch.figures, n > 0, batch.error)
