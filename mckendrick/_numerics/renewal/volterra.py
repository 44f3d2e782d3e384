"""B = G + Psi * B for any piecewise polynomial kernel and forcing, on a mesh that follows B's kinks."""

import numpy as np
from numpy.polynomial.legendre import legvander
from numpy.typing import NDArray

from ..._errors import check_memory
from ..arrays import EPS, Array
from ..compiling import Progress, kernel
from ..curves import SLIVER, SMALLEST, Piecewise, find, gauss, lobatto, sample_points, to_powers
from .kinks import Kinks

TERMS = 13
POINTS = 12
MOST_STEPS = 400_000
INSTANT = 1e-20  # of the fertile ages: a singular start is fitted only so finely that B is smooth from here on
BRIEF = 1 / 256  # of the fertile ages
SHORT = 1 / 32  # of the fertile ages: no step is made shorter than this for a small entry's sake

_NODES = lobatto(TERMS)[0]
_POINTS, _WEIGHTS = gauss(POINTS)


def own_error(tails: Array, sizes: Array) -> float:
    """The largest error of an entry against its own size, since a small one may grow to lead.

    An entry with no digits at all is another's rounding error, or has only just begun.
    """
    errors = tails / (sizes + 1e-290)
    return float(errors[errors < 1e-2].max(initial=0.0))


def solve(
    psi: Piecewise, G: Piecewise, kinks: Kinks, until: float, tolerance: float, *, signed: bool = True
) -> tuple[Piecewise, float]:
    """B up to `until`, or up to where it overflows, and the largest relative error of a step.

    Unless psi or G is `signed`, nothing cancels, and every step holds every entry to its own size.
    """
    with Progress(until) as progress, np.errstate(over="ignore", invalid="ignore"):
        return _solve(psi, G, kinks, until, tolerance, signed, progress)


def magnification(psi: Piecewise, G: Piecewise, B: Piecewise) -> float:
    """The most that B changes, against its size around that time, for a relative change in each term of its equation.

    Where terms cancel, a mode that B lacks may outgrow it. This solves for such a change, on B's own steps.
    """
    edges, (steps, _, n) = B.edges, B.coef.shape
    coef, worst, before = np.zeros(B.coef.shape), 0.0, 0.0
    uneven = 1.2 - 0.618 * np.arange(n) % 0.8  # so that no mode is missed by symmetry
    with np.errstate(over="ignore", invalid="ignore"):
        for k in range(steps):
            times = _times(edges[k], edges[k + 1])
            gross, size = np.abs(G(times)), float(np.abs(B(times)).max())
            _convolve(
                psi.edges, psi.coef, edges[: k + 1], B.coef, edges[k + 1], times, gross.copy(), _weights(n), gross
            )
            series = _step(psi, (gross + np.abs(B(times))) * uneven, edges[: k + 1], coef, edges[k + 1])[0]
            coef[k] = to_powers(TERMS) @ series
            change = float(np.abs(series[:2]).sum(0).max() + gross.max())
            worst, before = max(worst, change / max(size, before, 1e-290)) if change < np.inf else np.inf, size
    return worst


def _times(start: float, end: float) -> Array:
    return np.asarray(sample_points(np.array([start]), np.array([end]), _NODES)[0])


def _weights(n: int) -> Array:
    return np.zeros((TERMS, n, TERMS, n))


def _solve(
    psi: Piecewise, G: Piecewise, kinks: Kinks, until: float, tolerance: float, signed: bool, progress: Progress
) -> tuple[Piecewise, float]:
    n = G.shape[0]
    edges, coef, sizes = np.zeros(257), np.empty((256, TERMS, n)), np.empty((256, n))
    support = min(float(psi.edges[-1]), until) or until
    # A spike counts only by its mass, or the floor that it sets would hide all that follows it.
    forced = (np.abs(G.coef[:, 0]) * np.minimum(np.diff(G.edges) / (BRIEF * support), 1.0)[:, None]).max(0, initial=0.0)
    used, time, width, worst, missed = 0, 0.0, support / 8, 0.0, 0.0
    while time < until:
        if used == len(coef):
            check_memory("the solution", 3 * coef.size, "shorten `until`")
            edges, coef, sizes = (np.concatenate([x, x[:used]]) for x in (edges, coef, sizes))
        c = np.searchsorted(G.edges, time, "right")
        limit = min(until, G.edges[c]) if c < len(G.edges) else until
        end = kinks.first_end(time, limit if time + 1.2 * width >= limit else time + width)
        recent = sizes[max(np.searchsorted(edges[:used], time - support) - 1, 0) : used].max(0, initial=0.0)
        while True:
            series, size, tail = _step(psi, G(_times(time, end)), edges[: used + 1], coef, end)
            span = end - time
            # Births that are just starting up are never smooth against their own tiny size.
            if span <= BRIEF * support:
                size = np.maximum(size, 1e-6 * np.maximum(recent, forced * (time < G.edges[-1])))
            finite = bool(np.isfinite(size).all())
            error = float(tail.max() / (size.max() + 1e-290)) if finite else np.inf
            if finite and not signed:
                error = float((tail / (size + 1e-290)).max())
            elif finite and n > 1 and span > SHORT * support:
                error = max(error, own_error(tail, size))
            sliver = span <= max(SLIVER * end, SMALLEST * support)
            if error <= tolerance or sliver or end < INSTANT * support or used > MOST_STEPS:
                break
            if not finite and recent.max() > 1e290:
                return Piecewise(edges[: used + 1].copy(), coef[:used].copy()), np.inf
            end, echo = kinks.earlier_end(time, end)
            width = max(end - time, 0.8 * width) if echo else end - time
        if not finite:
            return Piecewise(edges[: used + 1].copy(), coef[:used].copy()), np.inf
        if sliver:
            series[1:] = 0.0
        coef[used], sizes[used], edges[used + 1] = to_powers(TERMS) @ series, np.abs(series[0]), end
        sizes[used] *= min(span / (BRIEF * support), 1.0)
        if end < INSTANT * support:  # only the number of these births counts
            missed, error = missed + span * float(tail.max()), 0.0
        worst = worst if sliver else max(worst, error)
        growth = min(3.0, 0.9 * (tolerance / (error + 1e-30)) ** (1 / (TERMS - 1)))
        width = max(width, span * growth) if span < 0.9 * width else span * max(growth, 1.0)
        width = max(width, 2 * SLIVER * end)
        used, time = used + 1, end
        kinks.record(time)
        kinks.forget(time - kinks.delays[-1])
        progress.reach(time)
    B = Piecewise(edges[: used + 1].copy(), coef[:used].copy())
    if missed:
        worst += missed / (np.abs(B.between(0.0, support / 8).integrals()).sum() + 1e-290)
    return B, worst + EPS


def _step(psi: Piecewise, forcing: Array, edges: Array, coef: Array, end: float) -> tuple[Array, Array, Array]:
    """Collocate from the last edge to `end`: Legendre coefficients, and each entry's size and tail."""
    start, n = edges[-1], coef.shape[2]
    times, known, own, gross = _times(start, end), forcing.copy(), _weights(n), np.abs(forcing)
    implicit = _convolve(psi.edges, psi.coef, edges, coef, end, times, known, own, gross)
    if not np.isfinite(known).all():
        return known, np.full(n, np.inf), np.zeros(n)
    # The times as they were rounded, so that a short step late in the run stays smooth.
    basis = legvander(2 * (times - start) / (end - start) - 1, TERMS - 1)
    series: NDArray[np.floating]
    try:
        if implicit:
            system = basis[:, None, :, None] * np.eye(n)[:, None] - own
            # In each entry's own unit, so that pivoting mixes no large one's rounding into a small one.
            sources, weights = np.abs(known).max(0), np.abs(own).max((0, 2))
            units = sources + weights @ sources
            while ((units == 0) & (weights @ units > 0)).any():
                units = np.where(units > 0, units, weights @ units)
            reached, units = units > 0, np.maximum(units / (units.max() or 1.0), 1e-100)
            system = (system * units / units[:, None, None]).reshape(TERMS * n, -1)
            series = np.linalg.solve(system, (known / units).ravel()).reshape(TERMS, n) * (units * reached)
        else:
            series = np.linalg.solve(basis, known)
    except np.linalg.LinAlgError:
        return np.repeat(known[:1], TERMS, 0), np.abs(known).max(0), np.full(n, np.inf)
    sizes = np.abs(series)
    noise = 2 * EPS * end / (end - start) * sizes[1] + 30 * EPS * (gross - np.abs(known)).max(0)  # what cancels
    tail = np.maximum(sizes[-1] + 0.3 * sizes[-2] - noise, 0.0)
    return np.asarray(series, float), np.abs(known).max(0) / 2 + sizes[0] / 2, tail


@kernel
def _convolve(
    ages: Array, psi: Array, edges: Array, coef: Array, end: float, times: Array, known: Array, own: Array, gross: Array
) -> bool:
    """Add to `known` the births from the solved past, and to `own` the weights of the step's own polynomial.

    `gross` gains the sizes of those births. Pieces are measured in age or in time of birth, whichever is the smaller,
    so that rounding loses no narrow cell near zero in either.
    """
    cells, terms, n, _ = psi.shape
    start, implicit = edges[-1], False
    x, y, power = np.empty(POINTS), np.empty(POINTS), np.empty(POINTS)
    values, moments, part = np.empty((max(n, TERMS), POINTS)), np.empty(max(n, TERMS)), np.zeros(n)
    for i in range(len(times)):
        time, age, c = times[i], ages[0], 0
        born = time - age
        b = find(edges, born)
        while c < cells and b >= 0:
            current = b == len(edges) - 1
            leaves_cell = time - ages[c + 1] >= edges[b] if 2 * ages[c + 1] > time else ages[c + 1] <= time - edges[b]
            stop, earliest = (ages[c + 1], time - ages[c + 1]) if leaves_cell else (time - edges[b], edges[b])
            width = born - earliest if born < age else stop - age
            if width > 0:
                length = (end if current else edges[b + 1]) - edges[b]
                for g in range(POINTS):
                    offset = width * _POINTS[g]
                    x[g] = (age - ages[c] + offset) / (ages[c + 1] - ages[c])
                    y[g] = ((born - edges[b] if born < age else time - edges[b] - age) - offset) / length
                    power[g] = width * _WEIGHTS[g]
                if current:
                    for g in range(POINTS):
                        values[0, g], values[1, g] = 1.0, 2 * y[g] - 1
                    for d in range(1, TERMS - 1):
                        for g in range(POINTS):
                            values[d + 1, g] = ((2 * d + 1) * values[1, g] * values[d, g] - d * values[d - 1, g]) / (
                                d + 1
                            )
                    implicit = implicit or time > start
                else:
                    for s in range(n):
                        for g in range(POINTS):
                            total = 0.0
                            for d in range(TERMS - 1, -1, -1):
                                total = total * y[g] + coef[b, d, s]
                            values[s, g] = total
                for k in range(terms):
                    for s in range(TERMS if current else n):
                        total = 0.0
                        for g in range(POINTS):
                            total += power[g] * values[s, g]
                        moments[s] = total
                    for r in range(n):
                        for s in range(n):
                            if current:
                                for d in range(TERMS):
                                    own[i, r, d, s] += psi[c, k, r, s] * moments[d]
                            else:
                                part[r] += psi[c, k, r, s] * moments[s]
                    for g in range(POINTS):
                        power[g] *= x[g]
                for r in range(n):
                    known[i, r], gross[i, r], part[r] = known[i, r] + part[r], gross[i, r] + abs(part[r]), 0.0
                age, born = stop, earliest
            if leaves_cell:
                c += 1
            else:
                b -= 1
    return implicit
