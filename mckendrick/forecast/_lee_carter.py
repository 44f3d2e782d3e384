"""The Lee-Carter forecast."""

import numpy as np
from numpy.typing import ArrayLike

from .._numerics import Array
from ._bilinear import fit_poisson, fit_svd
from ._life_table import open_rate
from ._mortality import MortalityForecast, bounded_exp, checked_start, log_ratio
from ._surface import Surface, checked_surface, midpoints
from ._walk import RandomWalk

CLOSING_SPAN = 20.0  # years of age below the upper age that set the slope above it
HIGHEST_RATE = 0.99  # the logistic curve cannot rise from a rate of 1


def _closed(ages: Array, rates: Array) -> Array:
    """Extend `rates[..., age]` to all `ages` along Kannisto's curve, whose logit is straight."""
    from scipy.special import expit, logit

    rows, x = rates.shape[-1], midpoints(ages)
    first = min(int(np.searchsorted(ages, ages[rows] - CLOSING_SPAN)), rows - 2)
    logits, centred = logit(np.minimum(rates[..., first:], HIGHEST_RATE)), x[first:rows] - x[first:rows].mean()
    slope = np.maximum(logits @ centred / (centred @ centred), 0.0)[..., None]

    def curve(age: Array) -> Array:
        extended: Array = np.maximum(expit(logits[..., -1:] + slope * (age - x[rows - 1])), rates[..., -1:])
        return extended

    return np.concatenate([rates, curve(x[rows:-1]), open_rate(ages[-1], curve)[..., None]], -1)


class LeeCarter(MortalityForecast):
    """ln m(x, t) = a(x) + b(x) k(t), with k a random walk with drift. Made by `lee_carter`.

    Examples
    --------
    >>> import numpy as np
    >>> import mckendrick as mk
    >>> ages, years = np.arange(100), np.arange(2000, 2010)
    >>> rates = np.exp(-9 + 0.09 * ages[:, None] - 0.02 * (years - 2000))
    >>> forecast = mk.forecast.lee_carter(ages, years, rates).predict([2020])
    >>> round(float(np.log(forecast[0, 0])), 6)
    -9.4
    """

    def __init__(self, surface: Surface, from_observed: bool) -> None:
        ages, years, rates, rows, counts = surface
        if counts is None:
            fit = fit_svd(np.log(rates[:rows]))
        else:
            fit = fit_poisson(ages[:rows], years, counts[0][:rows], counts[1][:rows])
        super().__init__(surface, fit, RandomWalk(years, fit.k[:, None]))
        self._jump = from_observed * log_ratio(rates[:rows, -1], bounded_exp(fit.a + fit.b * fit.k[-1]))

    def _rates(self, series: Array, ahead: Array) -> Array:
        rates = bounded_exp(self._fit.a + ahead * self._jump + series * self._fit.b)
        return rates if rates.shape[-1] == len(self._ages) else _closed(self._ages, rates)


def lee_carter(
    ages: ArrayLike,
    years: ArrayLike,
    rates: ArrayLike | None = None,
    *,
    deaths: ArrayLike | None = None,
    exposures: ArrayLike | None = None,
    upper_age: float | None = None,
    start: str = "fitted",
) -> LeeCarter:
    """Fit the Lee-Carter model to a surface of death rates.

    Parameters
    ----------
    ages, years
        The lower bounds of single or grouped ages, and at least three years, at any spacing.
    rates
        Deaths per person-year, `[age, year]`, all positive. They are fitted by SVD.
    deaths, exposures
        With both, the fit is by Poisson likelihood, `rates` is not used, and cells may be zero or missing.
    upper_age
        Groups from this age on are left out of the fit. Their forecasts continue the ages below along a
        logistic curve, so that the life table still closes.
    start
        Whether the forecast sets out from the last year's `"fitted"` or `"observed"` rates.

    Returns
    -------
    LeeCarter
        The fit, with `predict`, `simulate`, `timeline` and `to_frame`.

    References
    ----------
    Lee and Carter (1992), Modeling and forecasting U.S. mortality.

    Examples
    --------
    >>> import numpy as np
    >>> import mckendrick as mk
    >>> ages, years = np.arange(100), np.arange(2000, 2010)
    >>> rates = np.exp(-9 + 0.09 * ages[:, None] - 0.02 * (years - 2000))
    >>> forecast = mk.forecast.lee_carter(ages, years, rates).predict([2020])
    >>> round(float(np.log(forecast[0, 0])), 6)
    -9.4
    """
    return LeeCarter(checked_surface(ages, years, rates, deaths, exposures, upper_age), checked_start(start))
