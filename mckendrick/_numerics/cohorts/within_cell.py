"""One step of Y' = Q(x) Y, where Q is a polynomial on a cell.

Mild steps sum the Taylor series, which is exact to rounding and keeps tiny entries accurate.
Stiff steps use Radau IIA collocation. Either way the step's result is a polynomial, so the
solution is as good between the ends as at them.
"""

import math

import numpy as np

from ..arrays import EPS, Array
from ..compiling import LANES, WIDE, inlined, inner, leaf, load, plus, store, zeros
from ..curves import radau, running_integral, substitute, to_legendre, to_powers
from ..matrices import convolve, copy, eliminate, multiply, norm

MOST_TERMS = 24
TRUNCATION = 2e-16  # of a Taylor series, against the solution's size
SETTLED = 2e-15  # an entry's last term against its largest, where each is held to its own size
TAYLOR_REACH = 1.5  # norm times step: beyond it the alternating series would lose digits
STIFF_FROM = 48.0  # norm times span from which collocation is tried
COSTLY_FROM = 16  # states from which it pays to check whether a series may stop early
STAGES = 10
COLLOCATION_TOLERANCE = 2e-14
FAINTEST = 1e-60  # of their column's largest: collocation holds smaller entries only to an absolute tolerance
FAINT_MOVE = 1e-3  # a rate times a span
UNDERFLOW = 1e-300

INVERSES = 1 / np.maximum(np.arange(64.0), 1.0)
_NODES = radau(STAGES)
_WEIGHTS = running_integral(_NODES)
_TO_LEGENDRE = to_legendre(np.append(0.0, _NODES))
_TO_POWERS = to_powers(STAGES + 1)


@leaf
def constant_terms(reach: float) -> int:
    """How many terms the series of exp(Q) needs when Q has this norm."""
    terms, size = 1, reach
    while size > TRUNCATION:
        terms += 1
        size *= reach * INVERSES[terms]
    return terms


@leaf
def localise(Q: Array, c: int, origin: float, scale: float, span: float, q: Array) -> int:
    """Put cell c's rate into q, in a variable that crosses the given part of it. Returns its terms."""
    terms, n = int(Q.shape[1]), Q.shape[2]
    source, target = Q[c].flat, q.flat
    for e in range(terms * n * n):
        target[e] = source[e] * span
    while terms > 1 and norm(q, terms - 1) == 0.0:
        terms -= 1
    if terms > 1:
        substitute(q[:terms].reshape(1, terms, n * n), 0, origin, scale)
    return terms


@leaf
def shrink(q: Array, degree: int, first: float, ratio: float) -> None:
    """Multiply term k by first times ratio**k."""
    values, size = q.flat, np.uint64(q.shape[1] * q.shape[2])
    for k in range(np.uint64(degree)):
        for e in range(k * size, k * size + size):
            values[e] *= first
        first *= ratio


@leaf
def _negligible(series: Array, k: int, allowed: float) -> bool:
    """Whether each column of term k is at most `allowed` times that of the first term."""
    for c in range(series.shape[2]):
        first = last = 0.0
        for i in range(series.shape[1]):
            first, last = first + abs(series[0, i, c]), last + abs(series[k, i, c])
        if last > allowed * first:
            return False
    return True


@leaf
def _settled(series: Array, k: int) -> bool:
    """Whether every entry of term k is negligible against the same entry of an earlier term."""
    values = series.reshape(len(series), series.shape[1] * series.shape[2])
    for e in range(values.shape[1]):
        j = 0
        while j < k and abs(values[k, e]) > SETTLED * abs(values[j, e]) + UNDERFLOW:
            j += 1
        if j == k:
            return False
    return True


@leaf
def _plan(q: Array, degree: int, bounds: Array, fraction: float) -> tuple[float, int]:
    """Shorten a step under a polynomial rate until its series is short, and rescale q to it.

    The scalar equation y' = |Q| y bounds every term, so the step is known before it is taken.
    `bounds[1]` is left with the norms of q's terms, and `bounds[2]` with those bounds.
    """
    for j in range(degree):
        bounds[0, j] = norm(q, j)
    for i in range(q.shape[1]):  # a faint move may be all that feeds a state, so its shape counts as if it were large
        for s in range(q.shape[1]):
            if i != s and abs(q[0, i, s]) < FAINT_MOVE:
                size = 1e-290
                for j in range(degree):
                    size += abs(q[j, i, s])
                for j in range(1, degree if size < FAINT_MOVE else 0):
                    bounds[0, j] = max(bounds[0, j], 0.1 * abs(q[j, i, s]) / size)
    while True:
        power, reach = 1.0, 0.0
        for j in range(degree):
            power *= fraction
            bounds[1, j] = bounds[0, j] * power
            reach += bounds[1, j] / (j + 1)
        bounds[2, 0], terms = 1.0, 1
        for k in range(1, MOST_TERMS + degree):
            total, j = 0.0, min(k, degree)
            while j > 0:  # the newest bound comes last, so that the sum need not wait for it
                j -= 1
                total += bounds[1, np.uint64(j)] * bounds[2, np.uint64(k - 1 - j)]
            bounds[2, k] = total * INVERSES[k]
            if bounds[2, k] > TRUNCATION:
                terms = k + 1
            elif k >= terms + degree:
                break
        if terms <= MOST_TERMS and reach <= 1.01 * TAYLOR_REACH:
            break
        fraction *= 0.7
    if fraction < 1.0:
        shrink(q, degree, fraction, fraction)
    return fraction, terms


@leaf
def taylor(q: Array, degree: int, series: Array, bounds: Array) -> tuple[float, int]:
    """Expand the solution over as much of the unit interval as the series allows.

    In a `workspace_by_entry`, the series goes on until each entry is accurate against its own size.
    An entry that is d moves from the start only begins at term d, which the norm cannot see.
    """
    size = norm(q, 0)
    fraction = min(1.0, TAYLOR_REACH / size) if size > 0 else 1.0
    if degree == 1:
        scale, terms = fraction, constant_terms(size * fraction)
    else:
        scale, (fraction, terms) = 1.0, _plan(q, degree, bounds, fraction)
    if len(series) > MOST_TERMS:
        for k in range(1, len(series)):
            convolve(q, 0, series, k - 1, min(k, degree), series, k, scale / k)
            if k >= max(terms - 3, degree) and _settled(series, k) and (degree == 1 or _settled(series, k - 1)):
                return fraction, k + 1
        return fraction, len(series)
    for k in range(1, terms):
        count = min(k, degree)
        while count > 1 and bounds[1, count - 1] * bounds[2, k - count] <= 0.1 * TRUNCATION:
            count -= 1
        convolve(q, 0, series, k - 1, count, series, k, scale * INVERSES[k])
        # The norm overstates how slowly the terms fall, and for many states each is costly.
        if degree == 1 and series.shape[1] >= COSTLY_FROM and terms - 4 <= k < terms - 1:
            allowed = TRUNCATION * math.sqrt(series.shape[1]) * (k + 1) / (size * fraction)
            if _negligible(series, k, allowed):
                return fraction, k + 1
    return fraction, terms


@inner
def _collocate(q: Array, degree: int, fraction: float, series: Array, floor: float) -> float:
    """Try a Radau step over this fraction of the unit interval. Returns its error in tolerances."""
    n, columns = series.shape[1], series.shape[2]
    system = np.empty((STAGES * n, STAGES * n))
    stages = np.empty((STAGES * n, columns))
    stiffness = 0.0
    for s in range(STAGES):
        x = fraction * _NODES[s]
        for i in range(n):
            for j in range(n):
                rate = 0.0
                for k in range(degree - 1, -1, -1):
                    rate = rate * x + q[k, i, j]
                stiffness = max(stiffness, abs(rate) * fraction)
                for r in range(STAGES):
                    system[r * n + i, s * n + j] = -fraction * _WEIGHTS[r, s] * rate
            system[s * n + i, s * n + i] += 1.0
            for c in range(columns):
                stages[s * n + i, c] = series[0, i, c]
    if not eliminate(system, stages):
        return 1e30
    tolerance = COLLOCATION_TOLERANCE + EPS * stiffness
    worst = 0.0
    for c in range(columns):
        largest = 0.0
        for i in range(n):
            largest = max(largest, abs(stages[(STAGES - 1) * n + i, c]))
        for i in range(n):
            start, end = series[0, i, c], stages[(STAGES - 1) * n + i, c]
            for k in range(1, STAGES + 1):
                total = 0.0
                for s in range(STAGES):
                    total += _TO_LEGENDRE[k, s + 1] * (stages[s * n + i, c] - start)
                series[k, i, c] = total
            tail = abs(series[STAGES, i, c]) + 0.1 * abs(series[STAGES - 1, i, c])
            size = max(abs(start), abs(end))
            worst = max(worst, tail / (tolerance * max(size, floor * largest) + UNDERFLOW))
            for k in range(1, STAGES + 1):
                total = 0.0
                for j in range(k, STAGES + 1):
                    total += _TO_POWERS[k, j] * series[j, i, c]
                series[k, i, c] = total
    return worst if worst < 1e30 else 1e30


@inlined
def step(
    q: Array, degree: int, series: Array, bounds: Array, trial: float, floor: float | None
) -> tuple[float, int, float]:
    """Advance from series[0] over some of the unit interval, leaving the step's polynomial in `series`.

    `trial` is the fraction on which to try collocation. Entries below `floor` times their
    column's largest are held only to an absolute tolerance; with None for it, collocation is
    neither tried nor compiled. Returns the fraction covered, the number of terms, and the next trial.
    """
    if floor is not None:
        size = norm(q, 0)
        while size > STIFF_FROM and trial * size > 4.0:
            trial = min(trial, 1.0)
            error = _collocate(q, degree, trial, series, floor)
            change = min(4.0, max(0.05, 0.85 * math.pow(error + 1e-30, -1.0 / STAGES)))
            if error <= 1.0:
                return trial, STAGES + 1, trial * change
            trial *= change
    fraction, terms = taylor(q, degree, series, bounds)
    return fraction, terms, 1.3 * max(trial, fraction)


@leaf
def finish(series: Array, terms: int) -> bool:
    """Move the step's end value into series[0]. False once everything has underflowed or overflowed."""
    size = series.shape[1] * series.shape[2]
    values, done, largest = series.reshape(len(series), size), 0, 0.0
    while size - done >= WIDE:
        totals = zeros()
        for k in range(terms - 1, -1, -1):
            totals = plus(totals, 1.0, load(values, k, done))
        store(values, 0, done, totals)
        done += LANES
    for e in range(np.uint64(done), np.uint64(size)):
        total = 0.0
        for k in range(terms - 1, -1, -1):
            total += values[np.uint64(k), e]
        values[0, e] = total
    for e in range(size):
        values[0, e] = 0.0 if abs(values[0, e]) < UNDERFLOW else values[0, e]
        largest += abs(values[0, e])
    return 0.0 < largest < np.inf


@inner
def _square(q: Array, series: Array, bounds: Array) -> None:
    """Apply the exponential of a large constant rate, by scaling and squaring."""
    n = q.shape[1]
    halvings = int(math.log2(norm(q, 0))) + 2
    shrink(q, 1, 0.5**halvings, 1.0)
    work = np.empty((len(series), n, n))
    for i in range(n):
        for j in range(n):
            work[0, i, j] = i == j
    finish(work, taylor(q, 1, work, bounds)[1])
    for h in range(halvings):
        multiply(work, h % 2, work, h % 2, work, 1 - h % 2)
    multiply(work, halvings % 2, series, 0, series, 1)
    copy(series, 1, series, 0)


@leaf
def cross(Q: Array, c: int, origin: float, scale: float, span: float, q: Array, series: Array, bounds: Array) -> None:
    """Carry series[0] over part of cell c, which starts at `origin` and is `scale` of its width."""
    n, columns = series.shape[1], series.shape[2]
    done, trial = 0.0, 1.0
    while True:
        left = 1.0 - done
        degree = localise(Q, c, origin + done * scale, left * scale, left * span, q)
        if degree == 1 and norm(q, 0) > 2.0 + n / columns:
            _square(q, series, bounds)
            return
        fraction, terms, trial = step(q, degree, series, bounds, trial / left, FAINTEST)
        if not finish(series, terms) or fraction == 1.0:
            return
        done, trial = done + fraction * left, trial * left


@inner
def workspace(degree: int, n: int, columns: int) -> tuple[Array, Array, Array]:
    """Room for a local rate, a step's polynomial, and the bounds on its terms."""
    return np.empty((degree, n, n)), np.empty((MOST_TERMS, n, columns)), np.empty((3, MOST_TERMS + degree))


@inner
def workspace_by_entry(degree: int, n: int, columns: int) -> tuple[Array, Array, Array]:
    """A workspace with room for the terms that small entries need."""
    return np.empty((degree, n, n)), np.empty((2 * MOST_TERMS + n, n, columns)), np.empty((3, MOST_TERMS + degree))
