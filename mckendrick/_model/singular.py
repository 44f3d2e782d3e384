"""Densities that are unbounded at a point, beside which no fit in floats holds the right number of people."""

from contextlib import suppress

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._errors import InputError
from .._numerics import EPS, Array
from .._numerics.curves import SLIVER, SMALLEST, Fit, Piecewise, gauss
from .sources import FunctionSource


class DensitySource(FunctionSource):
    """A function that may be infinite at single ages."""

    def sample(self, ages: Array) -> Array:
        with suppress(InputError):
            return super().sample(ages)
        finite = np.isfinite(self.function(ages)).reshape(len(ages), -1).all(1)
        return super().sample(np.where(finite, ages, np.nextafter(ages, np.inf)))


def mended(rate: FunctionSource, fitted: Fit) -> tuple[Piecewise, float]:
    """The curve, with the cells beside each singular point scaled to the right integral, and its relative error."""
    edges, breaks = fitted.curve.edges, fitted.breaks
    if (edges[1:] - edges[:-1]).min() > 16 * SLIVER * edges[-1]:
        return fitted.curve, fitted.relative_error()
    curve, error, doubt = Piecewise(edges, fitted.curve.coef.copy()), fitted.error.copy(), 0.0
    near = 16 * (SLIVER * breaks + SMALLEST * edges[-1])
    crowded = edges.searchsorted(breaks + near) - edges.searchsorted(breaks - near) > 3  # where the fit closed in
    for b in crowded.nonzero()[0]:
        # One point may have been found as several breaks. The roundest stands for them all.
        point, apart = breaks[b], np.abs(breaks - breaks[b]) > near[b]
        if point != min(breaks[~apart], key=lambda x: len(str(x))):
            continue
        # This close, the higher terms fit only the rounding of ages, and are so large that they spoil sums.
        noisy = np.abs(edges[1:] - point) < 300 * near[b]
        curve.flat[noisy, 0] = 1 / np.arange(1, curve.coef.shape[1] + 1) @ curve.flat[noisy]
        curve.flat[noisy, 1:] = 0.0
        for side in (-1, 1):
            room, distances = side * (breaks[apart] - point), side * ((edges[1:] + edges[:-1]) / 2 - point)
            radii = 2.0 ** np.arange(np.floor(np.log2(edges[-1])), np.log2(near[b]), -1)
            core, radii = (distances > 0) & (distances < near[b]), radii[radii < room[room > 0].min(initial=np.inf) / 2]
            if len(radii) > 8 and core.any():
                missing, unsure = _missing(rate, curve, point, side * radii)
                masses = curve.integrals().reshape(len(core), -1) + 1e-300
                held, whole = masses[core].sum(0), np.abs(masses).sum(0)
                added = np.where(
                    np.abs(missing) > unsure + 50 * EPS * whole, held * np.maximum(missing / held, -1), 0.0
                )
                curve.flat[core] *= 1 + added / held
                error[core], doubt = 0.0, doubt + ((unsure + np.abs(missing - added)) / whole).max()
    return curve, fitted._replace(error=error).relative_error() + float(doubt)


def _missing(rate: FunctionSource, curve: Piecewise, point: float, radii: Array) -> tuple[Array, Array]:
    """By state: the mass that the curve lacks on one side of the point, and the error of that.

    The masses of shells that halve are a sum of geometric series, whose limit Wynn's epsilon algorithm finds.
    """
    (nodes, shares), ends = gauss(24), point + radii
    ages = point + radii[1:, None] * (1 + nodes)
    # Rounding moves an age. Near a pole it hardly changes the value times the distance, so that is what is summed.
    weights = shares * np.abs(ages - point) / (1 + nodes)
    shells = np.einsum("sn,sne->se", weights, rate.sample(ages.ravel()).reshape(*ages.shape, -1))
    if (np.abs(shells[-1]) > 0.99 * np.abs(shells[-8])).any():
        raise InputError(
            f"{rate.name} rises so steeply towards {rate.variable} {point:g} that it is infinitely many people; "
            "a density must have a finite integral"
        )
    order = 1 if radii[0] < 0 else -1
    fits = curve.totals(np.append(ends, point)[::order])[::order].reshape(len(ends), -1)
    column = np.cumsum(np.vstack([0 * shells[:1], shells]), 0)
    known, before, estimates = column + np.cumsum(fits[::-1], 0)[::-1], 0 * column, []
    with np.errstate(all="ignore"):
        for k in range(min(13, len(ends) - 4)):
            if k % 2 == 0:
                estimates.append(sliding_window_view(column - known[: len(column)], 5, 0))
            before, column = column, before[1 : len(column)] + 1 / np.diff(column, axis=0)
        runs = np.concatenate(estimates)
        spreads = np.nan_to_num(np.ptp(runs, axis=2), nan=np.inf)
    # Wide shells are far from the limit and narrow ones are noisy: trust those whose estimates agree best.
    return runs[spreads.argmin(0), np.arange(runs.shape[1]), 0], 5 * spreads.min(0)
