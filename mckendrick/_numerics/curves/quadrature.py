"""Many adaptive integrals at once, each cut where its integrand is known to be rough."""

from collections.abc import Callable

import numpy as np

from ..arrays import EPS, Array, Indices
from ..compiling import kernel
from .piecewise import find
from .polynomials import lobatto, to_legendre

Integrand = Callable[[Indices, Array], Array]

POINTS = 11
# The rule is exact to twice the degree of this test, so its error is far below the test's.
TAIL = 1e-11
NOISE = 1e-8
MOST_ROUNDS = 40
VALUES_AT_ONCE = 1_000_000
POINTS_AT_ONCE = 12_000  # so that the arrays stay in the cache

_NODES, _WEIGHTS = lobatto(POINTS)
_RULES = np.vstack([_WEIGHTS, to_legendre(_NODES)[-2:]])


def integrate(
    integrand: Integrand,
    low: Array,
    high: Array,
    fixed: Array,
    moving: Array,
    shifts: Array,
    size: int,
    apart: int = 0,
) -> Array:
    """Integral i runs from low[i] to high[i], and is cut at `fixed` and at `moving + shifts[i]`, both sorted.

    `integrand(i, x)` takes flat arrays and returns `size` numbers for each point. Their errors are
    judged together, except for the last `apart`, which may be in other units.
    """
    out, whole = np.zeros((len(low), size)), np.zeros((len(low), apart + 1))
    cuts = np.searchsorted(fixed, high) - np.searchsorted(fixed, low) + 1
    cuts += np.searchsorted(moving, high - shifts) - np.searchsorted(moving, low - shifts)
    cuts = np.maximum(cuts, 0) + 4
    batch = np.cumsum(cuts) * POINTS // min(max(VALUES_AT_ONCE // size, 1), POINTS_AT_ONCE)
    starts = [0, *(np.flatnonzero(batch[1:] != batch[:-1]) + 1).tolist(), len(low)]
    for first, last in zip(starts[:-1], starts[1:], strict=True):
        owner, left, right = _pieces(low, high, fixed, moving, shifts, first, last, int(cuts[first:last].sum()))
        for attempt in range(MOST_ROUNDS):
            if not len(owner):
                break
            points, owners = _points(left, right, shifts, owner)
            values = integrand(owners, points).reshape(len(owner), POINTS, size)
            final = attempt == MOST_ROUNDS - 1 or len(owner) * POINTS * size > 30 * VALUES_AT_ONCE
            owner, left, right = _gather(values, owner, left, right, shifts, attempt == 0, final, whole, out)
    return out


@kernel
def _pieces(
    low: Array, high: Array, fixed: Array, moving: Array, shifts: Array, first: int, last: int, room: int
) -> tuple[Indices, Array, Array]:
    owner, left, right = np.empty(room, np.int64), np.empty(room), np.empty(room)
    used = 0
    for i in range(first, last):
        x = low[i]
        f, m = max(find(fixed, x), 0), max(find(moving, x - shifts[i]) - 1, 0)
        while x < high[i]:
            while f < len(fixed) and fixed[f] <= x:
                f += 1
            while m < len(moving) and moving[m] + shifts[i] <= x:
                m += 1
            end = high[i]
            if f < len(fixed):
                end = min(end, fixed[f])
            if m < len(moving):
                end = min(end, moving[m] + shifts[i])
            owner[used], left[used], right[used] = i, x, end
            used, x = used + 1, end
    return owner[:used], left[:used], right[:used]


@kernel
def _points(left: Array, right: Array, shifts: Array, owner: Indices) -> tuple[Array, Indices]:
    points, owners = np.empty(len(left) * POINTS), np.empty(len(left) * POINTS, np.int64)
    for p in range(len(left)):
        width = right[p] - left[p]
        # The ends move inside by more than the rounding of a shifted cut.
        nudge = min(4 * EPS * (abs(right[p]) + abs(shifts[owner[p]])), width / 2)
        for j in range(POINTS):
            points[p * POINTS + j] = left[p] + min(max(width * _NODES[j], nudge), width - nudge)
            owners[p * POINTS + j] = owner[p]
    return points, owners


@kernel
def _gather(
    values: Array,
    owner: Indices,
    left: Array,
    right: Array,
    shifts: Array,
    first: bool,
    final: bool,
    whole: Array,
    out: Array,
) -> tuple[Indices, Array, Array]:
    """Add the pieces that are resolved to `out`, and return the others, split."""
    pieces, _, size = values.shape
    groups = whole.shape[1]
    sums, tails, sizes = np.empty((pieces, size)), np.zeros((pieces, groups)), np.zeros((pieces, groups))
    for p in range(pieces):
        width, reach = right[p] - left[p], abs(right[p]) + abs(shifts[owner[p]])
        for e in range(size):
            total = before_last = last = 0.0
            for j in range(POINTS):
                total += _RULES[0, j] * values[p, j, e]
                before_last += _RULES[1, j] * values[p, j, e]
                last += _RULES[2, j] * values[p, j, e]
            # Rounding the points moves the values too; the inner ones give the slope.
            jitter = 8 * EPS * reach * abs(values[p, POINTS - 2, e] - values[p, 1, e])
            sums[p, e], g = total * width, max(e - size + groups, 0)
            tails[p, g] += max((0.1 * abs(before_last) + abs(last)) * width - jitter, 0.0)
            sizes[p, g] += abs(sums[p, e])
            if first:
                whole[owner[p], g] += abs(sums[p, e])
    owners, lefts, rights = np.empty(2 * pieces, np.int64), np.empty(2 * pieces), np.empty(2 * pieces)
    used = 0
    for p in range(pieces):
        i, width = owner[p], right[p] - left[p]
        sliver = width <= 256 * EPS * (abs(right[p]) + abs(shifts[i]))
        rough = False
        for g in range(groups):
            # A faint roughness in both halves of a piece is rounding noise, which no splitting cures.
            noise = not first and 0.01 * tails[p, g] < tails[p ^ 1, g] and tails[p, g] < NOISE * sizes[p, g]
            rough = rough or (tails[p, g] > TAIL * whole[i, g] + 1e-300 and not noise)
        if final or sliver or not rough:
            for e in range(size):
                out[i, e] += sums[p, e]
        else:
            middle = left[p] + width / 2
            owners[used], lefts[used], rights[used] = i, left[p], middle
            owners[used + 1], lefts[used + 1], rights[used + 1] = i, middle, right[p]
            used += 2
    return owners[:used], lefts[:used], rights[:used]
