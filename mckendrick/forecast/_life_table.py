"""Life expectancy for whole surfaces at once, and the rate of an open age group."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from .._errors import InputError, finite_number
from .._numerics import Array, Values, read_only
from ._surface import by_labels, checked_axis, midpoints

OPEN_AGES = np.arange(40.0)  # years into an open group, over which its survivors are followed


def remaining_years(ages: Array, rates: Array) -> Array:
    """Life expectancy at `ages[0]`, with ages on the first axis of `rates`."""
    from scipy.special import exprel

    with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
        ahead: Array = 1 / rates[-1]
        for width, rate in zip(np.diff(ages)[::-1], rates[-2::-1], strict=True):
            survival = np.exp(-width * rate)
            ahead = width * exprel(-width * rate) + np.where(survival > 0, survival * ahead, 0.0)
    return ahead


def open_rate(age: float, mortality: Callable[[Array], Array]) -> Array:
    """The constant rate from `age` on that gives the life expectancy of `mortality`, whose last axis is age."""
    ages = age + OPEN_AGES
    return 1 / remaining_years(ages, np.moveaxis(mortality(midpoints(ages)), -1, 0))


def life_expectancy(ages: ArrayLike, rates: ArrayLike, age: float | None = None) -> Values:
    """Period life expectancy from death rates that are constant within groups, of which the last is open.

    Parameters
    ----------
    ages
        The lower bounds of the groups.
    rates
        Death rates by `[age]`, `[age, year]` or `[path, age, year]`.
    age
        The age from which to count; by default the first.

    Returns
    -------
    float or numpy.ndarray
        With the axes of `rates`, less that of age.

    Examples
    --------
    >>> import mckendrick as mk
    >>> round(mk.forecast.life_expectancy([0, 50], [0.0, 0.1]), 9)
    60.0
    """
    x = checked_axis("ages", ages, 1)
    m = by_labels("rates", rates, x)
    if m.ndim > 1:
        m = np.moveaxis(m, -2, 0)
    if m.shape[:1] != x.shape:
        raise InputError(
            f"rates has shape {np.shape(rates)}, but there are {len(x)} ages; "
            "give [age], [age, year] or [path, age, year]"
        )
    start = x[0] if age is None else finite_number("age", age)
    if start < x[0]:
        raise InputError(f"age is {start:g}, but the rates begin at age {x[0]:g}")
    first = np.searchsorted(x, start, "right") - 1
    x, m = x[first:], m[first:]
    if (bad := ~((m >= 0) & (m < np.inf))).any():
        cell = tuple(np.argwhere(bad)[0])
        raise InputError(f"rates is {m[cell]:g} at age {x[cell[0]]:g}; give finite numbers, 0 or more")
    x[0] = start
    return read_only(np.asarray(remaining_years(x, m)))
