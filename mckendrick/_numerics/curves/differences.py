"""Derivatives by differences, extrapolated to a step of zero."""

from collections.abc import Callable

import numpy as np

from ..arrays import EPS, Array

RATIO = 3.0  # between steps
MOST_STEPS = 36
DEPTH = 6  # of the extrapolation


def derivative(
    function: Callable[[float], Array], base: Array, step: float, central: bool, gross: Array | float = 0.0
) -> tuple[Array, float]:
    """The slope at 0 of function(x)[point, entry], whose value there is `base`, and its largest relative error.

    Steps shrink from the one given. Values that are not finite show a step to be too long.
    `gross` is the size of the terms that were subtracted to make the values.
    """
    best, least, since, power = np.full(base.shape, np.nan), np.inf, 0, RATIO ** (1 + central)
    row: list[Array] = []
    for _ in range(MOST_STEPS):
        upper, lower = function(step), function(-step) if central else base
        before, row, step = row, [(upper - lower) / (step * (1 + central))], step / RATIO
        if not np.isfinite(row[0].sum()):
            row = []
            continue
        for k, coarser in enumerate(before[:DEPTH]):
            row.append(row[k] + (row[k] - coarser) / (power ** (k + 1) - 1))
        if not before:
            continue
        noise = 4 * EPS * (np.maximum(np.abs(upper), np.abs(lower)) + gross) / step
        slopes, gaps = np.where(np.abs(row[-1]) > noise, row[-1], 0.0), np.abs(row[-1] - before[-1])
        sizes = np.abs(slopes).max(0) + 1e-300
        error, since = float((gaps / (sizes + noise))[gaps > noise].max(initial=0.0)), since + 1
        if error < least:
            best, least, since = slopes, error, 0
        if least < 1e-11 or (least < 1e-5 and since > 2):
            # Long steps may pass over a feature near 0 altogether.
            short = 1e-6 * step
            near, bent = (function(short) - base) / short, np.abs(row[0] - best)
            if not (np.abs(near - best) > 0.01 * np.abs(best).max(0) + 1e-4 * bent + 1e7 * noise).any():
                break
            least, row, step = np.inf, [], 1e-3 * step
    return best, least
