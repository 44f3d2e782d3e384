"""The age-shift forecast: Lee-Carter on an age axis that moves with old-age mortality."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._errors import InputError
from .._numerics import Array, Values, floats, read_only
from .._storable import Storable
from ._bilinear import Bilinear, fit_poisson, fit_svd
from ._life_table import open_rate
from ._logistic import Logistic, can_smooth, fit_curves
from ._mortality import MortalityForecast, bounded_exp, checked_start, log_ratio
from ._surface import Surface, checked_surface, midpoints, rows_below
from ._walk import RandomWalk

Span = tuple[float, float]

NARROWEST_JOIN = 0.2  # the share of its width to which the join may be squeezed before its upper end gives way
# The walk follows the age at which the logit of senescent mortality is this, a rate near 0.12. The shift itself
# lies at the edge of the data, where it is noisy and falls whenever the slope rises.
PIVOT = -2.0
LAST_GROUP_YEARS = 5  # the latest years, which set the level of the last age group


def _checked_span(name: str, span: Any) -> Span:
    ends = floats(name, span)
    if ends.shape != (2,) or not 0 <= ends[0] < ends[1] < np.inf:
        raise InputError(f"{name} is {span!r:.80}; give two finite ages, the lower first")
    return float(ends[0]), float(ends[1])


def _moved(ages: Array, origin: Values, target: Values, stretch: Values, young: float | None, old: Values) -> Array:
    """`target + stretch (ages - origin)` from `old` on, `ages` up to `young`, and straight between."""
    moved: Array = target + stretch * (ages - origin)
    if young is None:
        return moved
    rise = (target + stretch * (old - origin) - young) / (old - young)
    return np.where(ages >= old, moved, np.where(ages <= young, ages, young + rise * (ages - young)))


class AgeTransformation(Storable):
    """Carries an age y of the `base` year to the age x at which `curve` has the same senescent mortality.

        x = curve.shift + (base.slope / curve.slope) (y - base.shift)

    With `join=(young, old)`, that holds from y = `old` on, ages up to `young` stay, and a straight line
    joins the two. With curves by year, results are `[age, year]`.

    Examples
    --------
    >>> import mckendrick as mk
    >>> now, later = mk.forecast.Logistic(0.12, 95), mk.forecast.Logistic(0.12, 98)
    >>> round(mk.forecast.AgeTransformation(now, later)(80), 9)
    83.0
    """

    def __init__(self, base: Logistic, curve: Logistic, join: Span | None = None) -> None:
        for name, given in (("base", base), ("curve", curve)):
            if not isinstance(given, Logistic):
                raise InputError(f"{name} is {given!r:.80}; give a Logistic, as from fit_logistic")
        if np.ndim(base.shift):
            raise InputError("base holds several curves; give that of one year, such as curves[-1]")
        self._base, self._curve, self._stretch = base, curve, base.slope / curve.slope
        self._young: float | None = None
        self._old: Values = 0.0
        if join is not None:
            self._young, self._old = _checked_span("join", join)
            # A large shift towards youth would fold the join over, so then its upper end moves up.
            lowest = self._young + NARROWEST_JOIN * (self._old - self._young)
            self._old = np.maximum(self._old, base.shift + (lowest - curve.shift) / self._stretch)

    def _ages(self, ages: ArrayLike) -> Array:
        given = floats("ages", ages)
        return given.reshape(given.shape + (1,) * np.ndim(self._stretch))

    def __call__(self, ages: ArrayLike) -> Values:
        """From the base year's ages to the curve's."""
        x = _moved(self._ages(ages), self._base.shift, self._curve.shift, self._stretch, self._young, self._old)
        return read_only(np.asarray(x))

    def inverse(self, ages: ArrayLike) -> Values:
        """From the curve's ages to the base year's."""
        old = self._curve.shift + self._stretch * (self._old - self._base.shift)
        y = _moved(self._ages(ages), self._curve.shift, self._base.shift, 1 / self._stretch, self._young, old)
        return read_only(np.asarray(y))

    def __repr__(self) -> str:
        return f"AgeTransformation(from {self._base!r} to {self._curve!r})"


class AgeShift(MortalityForecast):
    """ln m(x, t) = a(y) + b(y) k(t), where y is the age x on the last year's axis. Made by `age_shift`.

    Examples
    --------
    >>> import numpy as np
    >>> import mckendrick as mk
    >>> ages, years = np.arange(100), np.arange(2000, 2010)
    >>> rates = mk.forecast.Logistic(0.12, 95 + 0.2 * (years - 2000), 2e-4)(ages + 0.5)
    >>> round(mk.forecast.age_shift(ages, years, rates).shift_drift, 6)
    0.2
    """

    def __init__(
        self, surface: Surface, curves: Logistic, join: Span | None, slope_trend: bool, observed: bool
    ) -> None:
        from scipy.interpolate import CubicSpline

        self._curves, self._base, self._join = curves, curves[-1], join
        # The last group may be open, so it has no place on the axis and is forecast from the ages below it.
        rows = min(surface.rows, len(surface.ages) - 1)
        self._nodes = midpoints(surface.ages)[:rows]
        fit = self._fit_shifted(surface)
        series = np.stack([fit.k, curves.shift + PIVOT / curves.slope, np.log(curves.slope)], -1)
        super().__init__(surface, fit, RandomWalk(surface.years, series, np.array([True, True, slope_trend], bool)))
        jump = observed * log_ratio(surface.rates[:rows, -1], bounded_exp(fit.a + fit.b * fit.k[-1]))
        self._spline = CubicSpline(self._nodes, np.stack([fit.a - np.log(self._guide(self._nodes)), fit.b, jump], -1))
        self._open, self._last_level = self._fit_last_group(surface, observed)

    @property
    def curves(self) -> Logistic:
        """The logistic curve of each fitted year: `slope`, `shift` and `background` are arrays by year."""
        return self._curves

    @property
    def shift_drift(self) -> float:
        """The years of age by which the curve moves in a year: at a constant slope, the drift of S."""
        return float(self._walk.drift[1])

    @property
    def transformation(self) -> AgeTransformation:
        """From the ages of the last year to those of each fitted year."""
        return AgeTransformation(self._base, self._curves, self._join)

    def _guide(self, y: Array) -> Array:
        """The base year's curve. Only the ratio to it is interpolated, and past the data that ratio is held."""
        guide: Array = np.maximum(self._base.senescent(y) + max(self._base.background, 0.0), 1e-100)
        return guide

    def _fit_shifted(self, surface: Surface) -> Bilinear:
        from scipy.interpolate import CubicSpline

        nodes, rows = self._nodes, len(self._nodes)
        places = self.transformation.inverse(nodes)
        guide, own_guide = self._guide(nodes)[:, None], self._guide(places)
        if surface.counts is None:
            ratios = np.log(surface.rates[:rows] / own_guide)
            moved = [CubicSpline(y, r)(np.clip(nodes, y[0], y[-1])) for y, r in zip(places.T, ratios.T, strict=True)]
            return fit_svd(np.log(guide) + np.transpose(moved))
        # Counts are interpolated linearly, which keeps them from going negative beside a zero.
        deaths, expected = (
            np.transpose([np.interp(nodes, y, column) for y, column in zip(places.T, table.T, strict=True)])
            for table in (surface.counts[0][:rows], surface.counts[1][:rows] * own_guide)
        )
        return fit_poisson(surface.ages[:rows], surface.years, deaths, expected / guide)

    def _mortality(self, x: Array, series: Array, ahead: Array) -> Array:
        """The force of mortality at exact ages x, `[..., year, age]`."""
        slope = bounded_exp(series[..., 2])
        curves = Logistic(slope, series[..., 1] - PIVOT / slope)
        y = np.moveaxis(AgeTransformation(self._base, curves, self._join).inverse(x), 0, -1)
        a, b, jump = np.moveaxis(self._spline(np.clip(y, self._nodes[0], self._nodes[-1])), -1, 0)
        return self._guide(y) * bounded_exp(a + b * series[..., :1] + ahead * jump)

    def _fit_last_group(self, surface: Surface, observed: bool) -> tuple[bool, float]:
        """Whether the last group's rates are those of an open group, and their log ratio to the model's."""
        if surface.rows < len(surface.ages):
            return True, 0.0
        ahead = (self._years[:, None] == self._years[-1]).astype(float)

        def mortality(x: Array) -> Array:
            return self._mortality(x, self._walk.values, ahead)

        as_closed = log_ratio(surface.rates[-1], mortality(midpoints(self._ages)[-1:])[:, 0])
        as_open = log_ratio(surface.rates[-1], open_rate(self._ages[-1], mortality))
        is_open = bool(abs(np.median(as_open)) < abs(np.median(as_closed)))
        latest = (as_open if is_open else as_closed)[-1 if observed else -LAST_GROUP_YEARS :]
        return is_open, float(np.median(latest))

    def _rates(self, series: Array, ahead: Array) -> Array:
        def mortality(x: Array) -> Array:
            return self._mortality(x, series, ahead)

        rates = mortality(midpoints(self._ages))
        if self._open:
            rates[..., -1] = open_rate(self._ages[-1], mortality)
        rates[..., -1] *= np.exp(self._last_level)
        return rates


def age_shift(
    ages: ArrayLike,
    years: ArrayLike,
    rates: ArrayLike | None = None,
    *,
    deaths: ArrayLike | None = None,
    exposures: ArrayLike | None = None,
    upper_age: float | None = None,
    start: str = "fitted",
    logistic_ages: Span = (50, 90),
    join: Span | None = (25, 50),
    slope_trend: bool = False,
) -> AgeShift:
    """Fit the age-shift model to a surface of human death rates.

    Parameters
    ----------
    ages, years, rates, deaths, exposures, upper_age, start
        As for `lee_carter`.
    logistic_ages
        Each year's logistic curve is fitted to the groups that begin from the first age and below the second.
    join
        Ages up to the first stay where they are, and ages from the second on move with the logistic curve.
        With `None`, or a surface that begins above the first, every age moves.
    slope_trend
        Forecast the curve's slope as well as its shift. By default it keeps the last year's value.

    Returns
    -------
    AgeShift
        The fit, with `predict`, `simulate`, `timeline` and `to_frame`.

    References
    ----------
    The model is Ishii's. The choices that it leaves open are this package's own.

    Examples
    --------
    >>> import numpy as np
    >>> import mckendrick as mk
    >>> ages, years = np.arange(100), np.arange(2000, 2010)
    >>> rates = mk.forecast.Logistic(0.12, 95 + 0.2 * (years - 2000), 2e-4)(ages + 0.5)
    >>> round(mk.forecast.age_shift(ages, years, rates).shift_drift, 6)
    0.2
    """
    from_observed, surface = checked_start(start), checked_surface(ages, years, rates, deaths, exposures, upper_age)
    x, (low, high) = surface.ages, _checked_span("logistic_ages", logistic_ages)
    if join is not None and x[0] > _checked_span("join", join)[0]:
        join = None
    rows = slice(rows_below(x, low), min(rows_below(x, high), surface.rows, len(x) - 1))
    smooth = can_smooth(x[rows]) and x[rows][1] - x[rows][0] <= 1
    curves = fit_curves(x, surface.years, surface.rates, rows, smooth, f"logistic_ages=({low:g}, {high:g})")
    return AgeShift(surface, curves, join, slope_trend, from_observed)
