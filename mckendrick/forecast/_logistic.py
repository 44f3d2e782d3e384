"""Greville's smoothing, and the three-parameter logistic curve of old-age mortality."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from .._errors import InputError, finite_number
from .._model import Tabular, broadcast
from .._numerics import Array, Values, floats, read_only
from ._surface import by_labels, checked_axis, first_cell, midpoints, rows_below

if TYPE_CHECKING:
    import pandas as pd

GREVILLE = (-0.040724, -0.009873, 0.118470, 0.266557, 0.331140, 0.266557, 0.118470, -0.009873, -0.040724)


def greville(rates: ArrayLike) -> Values:
    """Greville's nine-term cubic smoothing along the first axis, which holds evenly spaced ages.

    The four ages at each end lack a full window and are returned as they are.

    Parameters
    ----------
    rates
        One schedule, or a surface `[age, year]`.

    Returns
    -------
    numpy.ndarray
        Of the same shape.

    Examples
    --------
    >>> import numpy as np
    >>> import mckendrick as mk
    >>> mk.forecast.greville(np.eye(9)[4]).round(5).tolist()[4]
    0.33114
    """
    m = floats("rates", rates)
    if m.ndim == 0 or len(m) < len(GREVILLE):
        raise InputError(f"rates has shape {m.shape}; the nine-term formula needs at least nine ages on the first axis")
    if not np.isfinite(m).all():
        cell = np.argwhere(~np.isfinite(m))[0].tolist()
        raise InputError(f"rates{cell} is {m[tuple(cell)]:g}; smoothing needs a finite number at every age")
    m[4:-4] = np.lib.stride_tricks.sliding_window_view(m, len(GREVILLE), axis=0) @ GREVILLE
    return read_only(m)


def senescent(ages: Array, slope: Values, shift: Values) -> Array:
    from scipy.special import expit

    curve: Array = expit(slope * (ages - shift))
    return curve


class Logistic(Tabular):
    """mu(x) = 1 / (1 + exp(-slope (x - shift))) + background, callable at any exact age x.

    The parameters are numbers, or arrays by year; then a call returns `[age, year]`, and
    `curves[i]` is the curve of one year.

    Examples
    --------
    >>> import mckendrick as mk
    >>> mk.forecast.Logistic(slope=0.12, shift=95)(95)
    0.5
    """

    def __init__(self, slope: ArrayLike, shift: ArrayLike, background: ArrayLike = 0.0) -> None:
        given = {"slope": slope, "shift": shift, "background": background}
        arrays = broadcast("slope, shift and background", *(floats(name, value) for name, value in given.items()))
        self._slope, self._shift, self._background = arrays
        if not (np.isfinite(arrays).all() and (self._slope > 0).all()):
            raise InputError(f"{self!r} is no mortality curve; give finite numbers and a positive slope")

    @property
    def slope(self) -> Values:
        """beta. A rise makes the survival curve more rectangular."""
        return read_only(self._slope)

    @property
    def shift(self) -> Values:
        """S, the age of inflection, at which senescent mortality is one half."""
        return read_only(self._shift)

    @property
    def background(self) -> Values:
        """gamma, the part that does not depend on age. A fit may make it negative."""
        return read_only(self._background)

    def senescent(self, a: ArrayLike) -> Values:
        """The curve without its background."""
        ages = floats("a", a)
        return read_only(senescent(ages.reshape(ages.shape + (1,) * self._slope.ndim), self._slope, self._shift))

    def __call__(self, a: ArrayLike) -> Values:
        return read_only(np.asarray(self.senescent(a) + self._background))

    def __getitem__(self, index: int | slice) -> "Logistic":
        return Logistic(self._slope[index], self._shift[index], self._background[index])

    def to_frame(self) -> "pd.DataFrame":
        """A row for each curve, with the columns slope, shift and background."""
        import pandas as pd

        return pd.DataFrame({name: np.ravel(getattr(self, name)) for name in ("slope", "shift", "background")})

    def __repr__(self) -> str:
        slope, shift, background = (
            np.array2string(x, precision=6, separator=", ", threshold=6, edgeitems=2)
            for x in (self._slope, self._shift, self._background)
        )
        return f"Logistic(slope={slope}, shift={shift}, background={background})"


def _fit_year(x: Array, m: Array, smoother: Array) -> Array | None:
    """Slope, shift and background, or None where no rising curve fits."""
    from scipy.optimize import least_squares

    # Logits are nearly straight. Weighting them by the rates starts the search near the answer.
    usable = (m > 0) & (m < 1)
    if usable.sum() < 2 or not np.ptp(m):
        return None
    p = m[usable]
    slope, intercept = np.polyfit(x[usable], np.log(p / (1 - p)), 1, w=np.sqrt(p * (1 - p)))
    if not slope > 0:
        return None

    def residuals(theta: Array) -> Array:
        # The curve is smoothed with the data, so that the formula's own bias cancels.
        misfit: Array = smoother @ (senescent(x, theta[0], theta[1]) + theta[2] - m)
        return misfit

    def jacobian(theta: Array) -> Array:
        s = senescent(x, theta[0], theta[1])
        rise = s * (1 - s)
        return smoother @ np.array([rise * (x - theta[1]), -rise * theta[0], np.ones(len(x))]).T

    guess = np.array([slope, -intercept / slope, 0.0])
    fit = least_squares(residuals, guess, jacobian, method="lm", x_scale="jac", ftol=1e-15, xtol=1e-13, gtol=1e-15)
    # The inflection lies where the rates are one half, so far from it the curve must still rise visibly.
    rises = fit.x[0] > 0 and np.ptp(senescent(x, fit.x[0], fit.x[1])) > 1e-6 * m.max()
    return fit.x if fit.success and rises else None


def fit_curves(ages: Array, years: Array | None, rates: Array, rows: slice, smooth: bool, option: str) -> Logistic:
    """Fit these rows in each year. `option` names the arguments that chose them."""
    x, m = midpoints(ages)[rows], rates[rows]
    if len(x) < 3:
        raise InputError(
            f"{option} leaves {len(x)} of the ages {ages[0]:g} to {ages[-1]:g}, "
            "and the logistic curve needs at least three; widen the range"
        )
    if (bad := ~((m >= 0) & (m < np.inf))).any():
        raise InputError(
            f"the rate is {first_cell(bad, m, ages[rows], years)}; the logistic fit needs finite rates, "
            f"0 or more, so correct it or leave that age out with {option}"
        )
    smoother = greville(np.eye(len(x))) if smooth else np.eye(len(x))
    fits = []
    for i, column in enumerate(m.reshape(len(x), -1).T):
        fits.append(_fit_year(x, column, smoother))
        if fits[-1] is None:
            when = "" if m.ndim == 1 else f" in column {i}" if years is None else f" in {years[i]:g}"
            raise InputError(
                f"no rising logistic curve fits the rates at ages {ages[rows][0]:g} to {ages[rows][-1]:g}{when}, "
                f"which run from {column[0]:g} to {column[-1]:g}; give deaths per person-year, not per thousand, "
                f"and choose ages over which they rise with {option}"
            )
    return Logistic(*np.array(fits).T.reshape(3, *m.shape[1:]))


def can_smooth(ages: Array) -> bool:
    return len(ages) >= len(GREVILLE) and np.allclose(np.diff(ages), ages[1] - ages[0])


def fit_logistic(
    ages: ArrayLike, rates: ArrayLike, *, from_age: float = 50, upper_age: float | None = None, smooth: bool = False
) -> Logistic:
    """Fit the logistic curve by least squares on the rates themselves, read at the middle of each group.

    Parameters
    ----------
    ages, rates
        The groups' lower bounds, and their death rates: one schedule, or a surface `[age, year]`.
    from_age, upper_age
        Groups that begin from `from_age` and below `upper_age` are fitted. Leave out an open last group.
    smooth
        Apply Greville's formula first.

    Returns
    -------
    Logistic
        One curve, or one for each year of a surface.

    Examples
    --------
    >>> import numpy as np
    >>> import mckendrick as mk
    >>> ages = np.arange(50, 100)
    >>> rates = 1 / (1 + np.exp(-0.12 * (ages + 0.5 - 95)))
    >>> round(mk.forecast.fit_logistic(ages, rates).shift, 4)
    95.0
    """
    x = checked_axis("ages", ages, 3)
    m = by_labels("rates", rates, x)
    if m.ndim > 2 or m.shape[:1] != x.shape or not m.size:
        raise InputError(f"rates has shape {m.shape}, but there are {len(x)} ages; give [age] or [age, year]")
    rows = slice(rows_below(x, finite_number("from_age", from_age)), rows_below(x, upper_age))
    if smooth and not can_smooth(x[rows]):
        raise InputError("Greville's formula needs at least nine evenly spaced ages; give smooth=False")
    return fit_curves(x, None, m, rows, smooth, "from_age and upper_age")
