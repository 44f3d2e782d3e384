"""Survival L(b, a), and the life table that follows from it."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from .._errors import RTOL, InputError, check_accuracy, check_rtol
from .._model import Model, Schedule, Tabular, broadcast, checked_ages, checked_edges, checked_model, too_young
from .._numerics import Array, Values
from .._numerics.cohorts import identity, tabulate
from .._numerics.matrices import times

if TYPE_CHECKING:
    import pandas as pd

TABLE_VALUES = 200_000  # matrix entries times cells that are tabulated at once


def person_years(schedule: Schedule, start: float, stop: float) -> Array:
    """The integral of L(a, start) from `start` to `stop`, which may be `inf`. Entries may be `inf`."""
    n, Q = schedule.n, schedule.Q
    years, L = np.zeros((n, n)), np.eye(n)
    end = min(stop, schedule.max_age)
    finite = end if end < np.inf else schedule.last_edge
    if start < finite:
        inner = Q.edges[(Q.edges > start) & (Q.edges < finite)]
        every = max(TABLE_VALUES // n**2, 1)
        stops = [start, *inner[every - 1 :: every], finite]
        for low, high in zip(stops[:-1], stops[1:], strict=True):
            table = tabulate(Q, identity(Q), L, np.array([low, high]))
            years, L = years + table.curve.integrals().sum(0), table.ends[0]
    if end == np.inf and schedule.open_cell is not None:
        years = years + times(schedule.open_cell.integral(), L)
    return np.maximum(years, 0.0)


class Survival(Tabular):
    """`L(a)[i, j]` is the chance that someone born in state j is alive and in state i at age a.

    `L(b, a)` is the same from age a to age b. Both are zero from `max_age` on. If the mortality table starts
    above age 0, anything that begins at an earlier age raises `UndefinedError`.

    Examples
    --------
    >>> import mckendrick as mk
    >>> L = mk.survival(mk.Model(0.1))
    >>> round(L(30, 20), 9), round(L.life_expectancy(), 9)
    (0.367879441, 10.0)
    """

    def __init__(self, model: Model) -> None:
        self._model, self._schedule = model, model._covered

    @property
    def error(self) -> float:
        """An estimate of the relative error of each column of L."""
        return self._schedule.error

    def _check_covered(self, what: str, ages: Array) -> None:
        first = self._schedule.first_age
        if first and (ages < first).any():
            raise too_young(f"{what} age {ages.min():g}", first)

    def __call__(self, b: ArrayLike, a: ArrayLike = 0.0) -> Values:
        stop, start = broadcast("the two ages", checked_ages(b, "the age"), checked_ages(a))
        backwards = stop < start
        if backwards.any():
            raise InputError(
                f"L(b, a) carries age a on to age b, but b = {stop[backwards][0]:g} is below "
                f"a = {start[backwards][0]:g}; give the later age first"
            )
        self._check_covered("survival from", start)
        L = self._schedule.survival(stop.ravel(), start.ravel())
        return self._schedule.states.shaped(L.reshape(stop.shape + L.shape[1:]), 2)

    def _years(self, age: ArrayLike) -> Array:
        ages, n = checked_ages(age, "age"), self._schedule.n
        self._check_covered("the time still to be lived at", ages)
        years = [person_years(self._schedule, start, np.inf) for start in ages.ravel().tolist()]
        return np.array(years).reshape(*ages.shape, n, n)

    def years_lived(self, age: ArrayLike = 0.0) -> Values:
        """Entry `[i, j]` is the time still to be lived in state i by someone in state j at `age`."""
        return self._schedule.states.shaped(self._years(age), 2)

    def life_expectancy(self, age: ArrayLike = 0.0) -> Values:
        """The time still to be lived, in any state, by the state at `age`."""
        return self._schedule.states.shaped(self._years(age).sum(-2))

    def to_frame(self, edges: ArrayLike | None = None) -> "pd.DataFrame":
        """The life table on these age groups, with a radix of 1. By default, the model's own groups.

        `survivors` is l(x), `person_years` nLx and `life_expectancy` e(x). With states there is a row
        for each state of birth and present state, and life expectancy is by the present state.
        Without, `deaths` is ndx and `mortality` nmx. If the mortality table starts above age 0, the radix
        and the state of birth are those at its first age.
        """
        import pandas as pd

        schedule, n = self._schedule, self._schedule.n
        groups = schedule.groups[schedule.groups >= schedule.first_age] if edges is None else checked_edges(edges)
        self._check_covered("a life table from", groups)
        low, high = groups[:-1], groups[1:]
        L = schedule.survival(low, schedule.first_age)
        within = [person_years(schedule, start, stop) for start, stop in zip(low, high, strict=True)]
        closed = np.where(np.isinf(high), low, high)
        onward = schedule.survival(closed, low) * np.isfinite(high)[:, None, None]
        ahead = person_years(schedule, groups[-1], np.inf).sum(0) if groups[-1] < np.inf else np.zeros(n)
        expectancy = np.empty((len(low), n))
        for g in reversed(range(len(low))):
            expectancy[g] = ahead = within[g].sum(0) + times(ahead, onward[g])
        years = np.array([times(lived, alive) for lived, alive in zip(within, L, strict=True)])
        columns: dict[str, Values] = {"age": np.repeat(low, n * n), "width": np.repeat(high - low, n * n)}
        names = np.array(schedule.states.names, object)
        if len(names):
            columns |= {
                "born_in": np.tile(np.repeat(names, n), len(low)),
                "state": np.tile(names, n * len(low)),
            }
        columns |= {
            "survivors": L.transpose(0, 2, 1).ravel(),
            "person_years": years.transpose(0, 2, 1).ravel(),
        }
        if not len(names):
            dying = np.where(np.isinf(np.ravel(within)), 0.0, 1 - onward.ravel())
            with np.errstate(divide="ignore", invalid="ignore"):
                columns |= {"deaths": L.ravel() * dying, "mortality": dying / np.ravel(within)}
        return pd.DataFrame(columns | {"life_expectancy": np.repeat(expectancy, n, 0).ravel()})

    def __repr__(self) -> str:
        age = self._schedule.first_age
        expectancy = np.array2string(np.asarray(self.life_expectancy(age)), precision=6, separator=", ", threshold=8)
        name = f"life_expectancy({age:g})" if age else "life_expectancy"
        return f"Survival({name}={expectancy}, error={self.error:.0e})"


def survival(model: Model, *, rtol: float = RTOL) -> Survival:
    """Solve L' = Q L with L(0) = I. The result is callable at any age.

    Parameters
    ----------
    model
        The rates. If its mortality table starts above age 0, the result answers from that age on.
    rtol
        The relative error above which to warn.

    Returns
    -------
    Survival
        Survival between any two ages, life expectancies and the life table.

    Examples
    --------
    >>> import mckendrick as mk
    >>> round(mk.survival(mk.Model(0.02)).life_expectancy(30), 9)
    50.0
    """
    check_rtol(rtol)
    check_accuracy("survival", checked_model(model, from_birth=False).error, rtol)
    return Survival(model)
