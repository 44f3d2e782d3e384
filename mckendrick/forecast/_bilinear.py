"""Fit ln m(x, t) = a(x) + b(x) k(t), by SVD or by Poisson likelihood."""

from typing import NamedTuple

import numpy as np

from .._errors import InputError
from .._numerics import Array

SCORE_TOLERANCE = 1e-12  # of each score, against the deaths that enter it
MAX_SWEEPS = 5000
RUNAWAY = 18.0  # a log rate this far below its age's level, where nobody died, is on its way to minus infinity


class Bilinear(NamedTuple):
    a: Array
    b: Array
    k: Array


def _normalised(a: Array, b: Array, k: Array) -> Bilinear:
    """The same surface with b summing to 1 and k to 0."""
    size, total = np.abs(b).sum(), b.sum()
    if not (size and k.any()):
        return Bilinear(a, np.full(len(b), 1 / len(b)), np.zeros(len(k)))
    # Where rises and falls cancel, no scale makes the sum 1; the forecast is the same on any scale.
    scale = total if abs(total) > 1e-8 * size else size
    return Bilinear(a + b * k.mean(), b / scale, (k - k.mean()) * scale)


def fit_svd(log_rates: Array) -> Bilinear:
    a = log_rates.mean(1)
    u, s, vt = np.linalg.svd(log_rates - a[:, None], full_matrices=False)
    return _normalised(a, u[:, 0], s[0] * vt[0])


def _ratio(top: Array, bottom: Array) -> Array:
    quotient: Array = np.divide(top, bottom, out=np.zeros_like(top), where=bottom > 0)
    return quotient


def _check_deaths(ages: Array, years: Array, deaths: Array) -> None:
    """Refuse counts whose likelihood is greatest at infinite parameters."""
    if (sparse := (deaths > 0).sum(1) < 2).any():
        raise InputError(
            f"age {ages[sparse][0]:g} has deaths in fewer than two years, so its trend cannot be estimated; "
            f"merge it with its neighbours, or give an upper age (upper_age={ages[sparse][0]:g})"
        )
    if (empty := ~deaths.any(0)).any():
        raise InputError(f"the year {years[empty][0]:g} has no deaths at any age; leave that year out")


def fit_poisson(ages: Array, years: Array, deaths: Array, exposures: Array) -> Bilinear:
    """Newton's method in turn on each age's (a, b) and on each year's k, until the scores vanish.

    No step moves a log rate by more than 1, and within that bound a Newton step always raises the likelihood.
    """
    _check_deaths(ages, years, deaths)
    seen = exposures > 0
    no_deaths = seen & (deaths == 0)
    level = deaths.sum(1) / exposures.sum(1)
    expected = exposures * level[:, None]
    # Start from the SVD of rates drawn towards their age's level, weighted so that sparse ages do not lead it.
    weight, prior = np.sqrt(deaths.sum(1)), 1e-2 * deaths.mean(1, keepdims=True)
    k = fit_svd(weight[:, None] * np.log((deaths + prior) / (expected + prior))).k
    k = _ratio(k, np.abs(k).max())
    a, b = np.log(level), np.zeros(len(ages))

    def fitted() -> Array:
        means: Array = exposures * np.exp(np.where(seen, a[:, None] + b[:, None] * k, 0.0))
        return means

    for _ in range(MAX_SWEEPS):
        means = fitted()
        excess, total = deaths - means, means.sum(1)
        centre = means @ k / total
        spread = k - centre[:, None]
        slope = _ratio((excess * spread).sum(1), (means * spread**2).sum(1))
        rise = excess.sum(1) / total
        damping = 1 / np.maximum(1.0, np.abs(seen * (rise[:, None] + slope[:, None] * spread)).max(1))
        a, b = a + damping * (rise - slope * centre), b + damping * slope

        means = fitted()
        excess = deaths - means
        step = _ratio(b @ excess, b**2 @ means)
        k = k + step / np.maximum(1.0, np.abs(step) * np.abs(seen * b[:, None]).max(0))

        by_age = np.maximum(np.abs(excess.sum(1)), _ratio(np.abs(excess @ k), np.abs(k).max())) / total
        # A surface without a trend has b = 0 to rounding, and then the score of k is only noise.
        by_year = _ratio(np.abs(b @ excess), np.abs(b) @ means) * min(1.0, np.abs(b).max() * np.abs(k).max())
        # Along that way the scores vanish too, although the likelihood has no maximum.
        depth = (no_deaths * (np.log(level)[:, None] - a[:, None] - b[:, None] * k)).max(1)
        if depth.max() > RUNAWAY:
            break
        if max(by_age.max(), by_year.max()) <= SCORE_TOLERANCE:
            return _normalised(a, b, k)
    worst = ages[np.argmax(depth if depth.any() else np.abs(b))]
    raise InputError(
        f"the Poisson fit does not settle: the deaths are too few to fix a trend, above all at age {worst:g}; "
        "merge ages into wider groups, or give an upper age (upper_age)"
    )
