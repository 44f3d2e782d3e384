"""Completed fertility from stated intentions, by partial adjustment forecasting."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from .._errors import DataWarning, InputError, finite_number, warn
from .._model import SEX_RATIO, Steps, Tabular
from .._numerics import Array, Mask, Values, read_only
from ._surface import checked_axis, checked_table, midpoints

if TYPE_CHECKING:
    import pandas as pd

FIRST_BIRTHS = 15.0  # the age from which the youngest cohort is taken to have had its children


def _listed(ages: Array, chosen: Mask) -> str:
    return f"age{'s' if chosen.sum() > 1 else ''} " + ", ".join(f"{age:g}" for age in ages[chosen])


def _filled(name: str, table: Array, ages: Array, years: Array) -> Array:
    for year, column in zip(years, table.T, strict=True):
        missing = np.isnan(column)
        if missing.sum() > len(ages) / 2:
            raise InputError(f"{name} is missing at most ages in {year:g}; give the ages that both surveys cover")
        if missing.any():
            column[missing] = np.interp(ages[missing], ages[~missing], column[~missing])
            warn(f"{name} is missing at {_listed(ages, missing)} in {year:g}; filled from the ages beside", DataWarning)
    return table


def _coefficients(ages: Array, born: Array, intended: Array, lag: int) -> tuple[Array, Array]:
    """mu and alpha at each age of the earlier survey whose cohort is in the later one."""
    ages, stated, births = ages[:-lag], intended[:-lag, 0], born[lag:, 1] - born[:-lag, 0]
    if (unplanned := (stated == 0) & ((births > 0) | (intended[lag:, 1] > 0))).any():
        warn(
            f"the earlier survey has no intentions left at {_listed(ages, unplanned)}, "
            "so the births and intentions that followed there are not forecast",
            DataWarning,
        )
    if (fewer := (stated > 0) & (births < -1e-12)).any():
        warn(
            f"the cohorts at {_listed(ages, fewer)} of the earlier survey have fewer children in the later one; "
            "this is taken as sampling error, and offsets their births at other ages",
            DataWarning,
        )
    divisor = np.where(stated > 0, stated, np.inf)
    return births / divisor, intended[lag:, 1] / divisor


def _paths(born: Array, intended: Array, realised: Array, carried: Array, lag: int) -> Array:
    """Children born, `[cohort, age]`, from each cohort's present age on."""
    size = len(born)
    paths = np.full((size, size), np.nan)
    for cohort in range(size):
        starts = np.arange(cohort, size - 1, lag)
        waiting = intended[cohort] * np.cumprod(np.append(1.0, carried[starts]))[:-1]
        totals = born[cohort] + np.append(0.0, np.cumsum(realised[starts] * waiting))
        # Births are even within an interval, which also prorates the last one.
        path = np.interp(np.arange(cohort, size), cohort + lag * np.arange(len(totals)), totals)
        # Dropping only the falls would bias the total upwards, so a fall cancels the births just before it.
        paths[cohort, cohort:] = np.maximum(np.minimum.accumulate(path[::-1])[::-1], born[cohort])
    return paths


class CompletedFertility(Tabular):
    """The forecast for each cohort, which is named by its age in the later survey. Made by `completed_fertility`.

    Examples
    --------
    >>> import mckendrick as mk
    >>> born, intended = [[0, 0], [1, 1], [2, 2]], [[2, 2], [1, 1], [0, 0]]
    >>> children = mk.forecast.completed_fertility([20, 30, 40], (2010, 2020), born, intended)
    >>> round(float(children.completed[1]), 9)
    2.0
    """

    def __init__(
        self, ages: Array, year: float, born: Array, intended: Array, mu: Array, alpha: Array, lag: int
    ) -> None:
        self._ages, self._year, self._born, self._intended = ages, year, born, intended
        self._realised, self._carried, self._paths = mu, alpha, _paths(born, intended, mu, alpha, lag)

    @property
    def ages(self) -> Values:
        """The cohorts' ages in the later survey, which index every other array."""
        return read_only(self._ages)

    @property
    def completed(self) -> Values:
        """Each cohort's children per woman at the last age."""
        return read_only(self._paths[:, -1])

    @property
    def paths(self) -> Values:
        """Children born per woman, `[cohort, age]`; NaN at the ages that a cohort has passed."""
        return read_only(self._paths)

    @property
    def realised(self) -> Values:
        """mu: births over the next interval between surveys, per child intended at each age."""
        return read_only(self._realised)

    @property
    def carried_over(self) -> Values:
        """alpha: children intended one interval later, per child intended at each age."""
        return read_only(self._carried)

    @property
    def adjustment_factor(self) -> Values:
        """Completed fertility over the stated total, born and intended; 1 where both are 0."""
        stated = self._born + self._intended
        return read_only(np.divide(self.completed, stated, out=np.ones(len(stated)), where=stated > 0))

    def _steps(self, first: int, births: Array, earlier: float, sex_ratio: float) -> Steps:
        """Daughters, from the children between the middles of the groups from `first` on, and those before."""
        ratio = finite_number("sex_ratio", sex_ratio)
        if ratio < 0:
            raise InputError(f"sex_ratio is {ratio:g}; give boys per girl, or 0 to count all children")
        edges = midpoints(self._ages)[first:]
        if earlier or len(edges) == 1:
            edges, births = np.append(max(min(FIRST_BIRTHS, edges[0] - 1), 0), edges), np.append(earlier, births)
        return Steps(edges, births / np.diff(edges) / (1 + ratio))

    def cohort_schedule(self, age: float, *, sex_ratio: float = SEX_RATIO) -> Steps:
        """The daughters per woman and year that are still to come, for the cohort of this age in the later survey."""
        (found,) = np.nonzero(self._ages == finite_number("age", age))
        if not len(found):
            raise InputError(f"age is {age:g}; give one of the survey's ages, {self._ages[0]:g} to {self._ages[-1]:g}")
        return self._steps(found[0], np.diff(self._paths[found[0], found[0] :]), 0.0, sex_ratio)

    def schedule(self, year: float, *, sex_ratio: float = SEX_RATIO) -> Steps:
        """Period fertility in daughters per woman and year, for any year from the later survey's on.

        Cohorts too young for the survey repeat the youngest one, including the children it had already.
        """
        elapsed = finite_number("year", year) - self._year
        if elapsed < 0:
            raise InputError(f"year is {year:g}, but fertility is forecast from the later survey on, in {self._year:g}")
        groups = np.arange(len(self._ages) - 1)
        cohorts = np.maximum(groups - min(int(elapsed // (self._ages[1] - self._ages[0])), len(groups)), 0)
        return self._steps(0, np.diff(self._paths)[cohorts, groups], self._born[0], sex_ratio)

    def to_frame(self) -> "pd.DataFrame":
        """A row for each cohort: its answers in the later survey, its age's coefficients, and its forecast."""
        import pandas as pd

        columns = {name: getattr(self, name) for name in ("realised", "carried_over", "completed", "adjustment_factor")}
        return pd.DataFrame({"age": self._ages, "born": self._born, "intended": self._intended} | columns)

    def __repr__(self) -> str:
        return (
            f"CompletedFertility(cohorts aged {self._ages[0]:g} to {self._ages[-1]:g} in {self._year:g}, "
            f"with {self.completed[0]:.3f} to {self.completed[-1]:.3f} children)"
        )


def completed_fertility(
    ages: ArrayLike, years: ArrayLike, born: ArrayLike, intended: ArrayLike, *, last_age: float = 49
) -> CompletedFertility:
    """Forecast each cohort's children from how far the intentions in one survey were realised by the next.

    Parameters
    ----------
    ages
        Single years of age, or the lower bounds of equal groups whose width divides the time between surveys.
    years
        The years of the two surveys, a whole number apart.
    born, intended
        Children already born and children still intended, per woman, as `[age, survey]`. NaN is a missing answer.
    last_age
        The age at which fertility is complete.

    Returns
    -------
    CompletedFertility
        Children per woman by cohort, and their schedules by age and year.

    References
    ----------
    This is de Beer's partial adjustment forecast, as Moriizumi applied it to Japan.

    Examples
    --------
    >>> import mckendrick as mk
    >>> born, intended = [[0, 0], [1, 1], [2, 2]], [[2, 2], [1, 1], [0, 0]]
    >>> children = mk.forecast.completed_fertility([20, 30, 40], (2010, 2020), born, intended)
    >>> round(float(children.completed[1]), 9)
    2.0
    """
    x, t, last = checked_axis("ages", ages, 2), checked_axis("years", years, 2), finite_number("last_age", last_age)
    if len(t) != 2:
        raise InputError(f"years holds {len(t)} years; give those of two surveys")
    width, interval = x[1] - x[0], t[1] - t[0]
    if (uneven := ~np.isclose(np.diff(x), width)).any():
        raise InputError(
            f"ages go from {x[:-1][uneven][0]:g} to {x[1:][uneven][0]:g}, but began in steps of {width:g}; "
            "give evenly spaced ages, with NaN in the tables where an age is missing"
        )
    lag = round(interval / width)
    if not np.isclose(lag * width, interval):
        raise InputError(
            f"the surveys are {interval:g} years apart, which is no whole number of age groups of width {width:g}, "
            "so no cohort can be followed; give single ages and surveys a whole number of years apart"
        )
    if lag >= len(x):
        raise InputError(f"the surveys are {interval:g} years apart, so no cohort is in both; give more ages")
    if not x[1] <= last < x[-1] + width:
        raise InputError(
            f"last_age is {last:g}, but the ages run from {x[0]:g} to {x[-1] + width - 1:g}; "
            f"give last_age={x[-1] + width - 1:g} for the children born by that age"
        )
    size = int(np.searchsorted(x, last, "right"))
    used = min(size - 1 + lag, len(x))
    G, A = (
        _filled(name, checked_table(name, table, x, t)[:used], x[:used], t)
        for name, table in (("born", born), ("intended", intended))
    )
    # The oldest cohorts of the earlier survey are not seen again, and take the last coefficients that are.
    held = np.minimum(np.arange(size), used - lag - 1)
    mu, alpha = _coefficients(x[:used], G, A, lag)
    return CompletedFertility(x[:size], t[1], G[:size, 1], A[:size, 1], mu[held], alpha[held], lag)
