"""Tables by age and year, and their checks."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._errors import DataWarning, InputError, finite_number, warn
from .._model import along, named_points
from .._numerics import Array, Mask, floats


def checked_axis(name: str, values: ArrayLike, least: int) -> Array:
    """Ages or years: a flat, finite, rising list."""
    axis = floats(name, values)
    if axis.ndim != 1 or len(axis) < least:
        raise InputError(f"{name} has shape {axis.shape}; give a flat list of at least {least}")
    if not np.isfinite(axis).all():
        fix = "give each group's lower bound, and no upper edge" if name == "ages" else "give finite numbers"
        raise InputError(f"{name} holds {axis[~np.isfinite(axis)][0]:g}; {fix}")
    if (axis[1:] <= axis[:-1]).any():
        i = np.argmax(axis[1:] <= axis[:-1]) + 1
        raise InputError(f"{name} must rise strictly, but {name}[{i}] = {axis[i]:g} follows {axis[i - 1]:g}")
    if name == "ages" and axis[0] < 0:
        raise InputError(f"ages[0] is {axis[0]:g}; an age is 0 or more")
    return axis


def midpoints(ages: Array) -> Array:
    """The middle of each group. The last is taken to be as wide as the one before."""
    widths = np.diff(ages)
    middles: Array = ages + np.append(widths, widths[-1] if len(widths) else 1.0) / 2
    return middles


def first_cell(bad: Mask, table: Array, ages: Array, years: Array | None) -> str:
    """The youngest bad cell in words, such as 'missing at age 107 in 1970'."""
    cell = tuple(np.argwhere(bad)[0])
    when = "" if table.ndim == 1 else f" in column {cell[1]}" if years is None else f" in {years[cell[1]]:g}"
    return f"{'missing' if np.isnan(table[cell]) else format(table[cell], 'g')} at age {ages[cell[0]]:g}{when}"


def by_labels(name: str, values: ArrayLike, *axes: Array) -> Array:
    """The numbers of a table by age, and perhaps by year, whose pandas labels are matched to those."""
    table = floats(name, values)
    for axis, points in enumerate(axes[: table.ndim]):
        table, labels = along(values, table, axis, points), named_points(values, axis)
        if labels is None or labels.shape != points.shape or np.allclose(np.sort(labels), points, 1e-9, 0):
            continue
        # A label may be the middle of its group, or the first year of a period whose middle is given.
        if len(points) > 1 and not (np.abs(labels - points) < np.diff(points).max()).all():
            what, i = ("ages", "years")[axis], int(np.abs(labels - points).argmax())
            raise InputError(
                f"{name} has the label {labels[i]:g} where {what} has {points[i]:g}; give a table [age, year] "
                "labelled with the same ages and years, or pass .to_numpy() to have it read by position"
            )
    return table


def checked_table(name: str, values: ArrayLike, ages: Array, years: Array, rows: int | None = None) -> Array:
    """A table `[age, year]` in whose first `rows` every cell is missing, or finite and not negative."""
    table, shape = by_labels(name, values, ages, years), (len(ages), len(years))
    if table.shape != shape:
        hint = "; it seems to be transposed" if table.shape == shape[::-1] else ""
        raise InputError(f"{name} has shape {table.shape}, but [age, year] is {shape}{hint}")
    bad = (table[:rows] < 0) | (table[:rows] == np.inf)
    if bad.any():
        raise InputError(f"{name} is {first_cell(bad, table, ages, years)}; give finite numbers, 0 or more")
    return table


def rows_below(ages: Array, upper_age: float | None) -> int:
    return len(ages) if upper_age is None else int(np.searchsorted(ages, finite_number("upper_age", upper_age)))


class Surface(NamedTuple):
    """Death rates, of which the first `rows` are to be fitted. With counts, the fit is by likelihood."""

    ages: Array
    years: Array
    rates: Array
    rows: int
    counts: tuple[Array, Array] | None


def checked_surface(
    ages: ArrayLike,
    years: ArrayLike,
    rates: ArrayLike | None,
    deaths: ArrayLike | None,
    exposures: ArrayLike | None,
    upper_age: float | None,
) -> Surface:
    x, t = checked_axis("ages", ages, 1), checked_axis("years", years, 3)
    rows = rows_below(x, upper_age)
    if rows < min(2, len(x)):
        raise InputError(f"upper_age is {upper_age:g}, which leaves fewer than two ages to fit; raise it")
    if deaths is not None and exposures is not None:
        D, E = checked_table("deaths", deaths, x, t, rows), checked_table("exposures", exposures, x, t, rows)
        seen = np.isfinite(D) & np.isfinite(E) & (E > 0)
        if (lost := (~seen & ((D > 0) | (E > 0)))[:rows]).any():
            age, year = np.argwhere(lost)[0]
            warn(
                f"{lost.sum()} cells have deaths but no exposure, or exposure but no count of deaths, "
                f"the first at age {x[age]:g} in {t[year]:g}; they are left out of the fit",
                DataWarning,
            )
        observed = np.divide(D, E, out=np.full(D.shape, np.nan), where=seen)
        return Surface(x, t, observed, rows, (np.where(seen, D, 0.0), np.where(seen, E, 0.0)))
    if deaths is not None or exposures is not None or rates is None:
        raise InputError("give rates for a fit by SVD, or both deaths and exposures for the Poisson fit")
    m = checked_table("rates", rates, x, t, rows)
    if not (m[:rows] > 0).all():
        bad = ~(m[:rows] > 0)
        raise InputError(
            f"the rate is {first_cell(bad, m, x, t)}, and the fit by SVD needs its logarithm; give an upper age "
            f"(upper_age={x[bad.any(1)][0]:g} leaves out that age and those above), "
            "or give deaths and exposures for the Poisson fit"
        )
    return Surface(x, t, m, rows, None)
