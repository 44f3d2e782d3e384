"""Many one-state tables at once, from the closed form of each age group's integral."""

import math

import numpy as np

from ..arrays import EPS, Array
from ..compiling import kernel, leaf

SERIES_REACH = 0.25
_SERIES = np.array([(-1) ** k / math.factorial(k + 2) for k in range(12)])
MOST_ITERATIONS = 60


@leaf
def _groups(widths: Array, mortality: Array, z: float, count: int, out: Array) -> None:
    """With x = (mortality + z) width: exp(-x), and the means over [0, 1] of exp(-x s) and of s exp(-x s)."""
    beyond = 0
    for g in range(count):  # a polynomial, since this loop vectorises and one that calls exp does not
        x = (mortality[g] + z) * widths[g]
        second = 0.0
        for k in range(len(_SERIES) - 1, -1, -1):
            second = second * x + _SERIES[k]
        mean = 1.0 - x * second
        out[0, g], out[1, g], out[2, g] = 1.0 - x * mean, mean, mean - second
        beyond += not abs(x) <= SERIES_REACH
    for g in range(count if beyond else 0):
        x = (mortality[g] + z) * widths[g]
        if not abs(x) <= SERIES_REACH:
            out[0, g] = math.exp(-x)
            out[1, g] = (1.0 - out[0, g]) / x
            out[2, g] = (out[1, g] - out[0, g]) / x


@kernel
def solve(edges: Array, mortality: Array, fertility: Array, out: Array) -> None:
    """Fill out[model] with R0, λ0 and e0, or with NaN where the input or the model needs more care."""
    groups = len(edges) - 1
    closed = groups - (edges[groups] == np.inf)
    widths, work = np.empty(groups), np.empty((3, groups))
    for g in range(groups):
        widths[g] = edges[g + 1] - edges[g]
    for model in range(len(out)):
        mu, m = mortality[model], fertility[model]
        out[model, 0] = out[model, 1] = out[model, 2] = np.nan
        bad, fertile = 0, closed
        for g in range(groups):
            bad += not ((mu[g] >= 0) & (mu[g] < np.inf) & (m[g] >= 0) & (m[g] < np.inf))
        tail = m[closed] if closed < groups else 0.0
        while fertile > 0 and m[fertile - 1] == 0 and tail == 0:
            fertile -= 1
        if bad or (closed < groups and mu[closed] == 0):
            continue
        _groups(widths, mu, 0.0, closed, work)
        alive, years = 1.0, 0.0
        for g in range(closed):
            years += alive * widths[g] * work[1, g]
            alive *= work[0, g]
        out[model, 2] = years + (alive / mu[closed] if closed < groups else 0.0)
        z = 0.0
        for iteration in range(MOST_ITERATIONS):
            alive, plain, aged = 1.0, 0.0, 0.0
            for g in range(fertile):
                births = alive * m[g] * widths[g]
                plain += births * work[1, g]
                aged += births * (edges[g] * work[1, g] + widths[g] * work[2, g])
                alive *= work[0, g]
            if tail > 0:
                births = alive * tail / (mu[closed] + z)
                plain, aged = plain + births, aged + births * (edges[closed] + 1 / (mu[closed] + z))
            if not (1e-250 < plain < 1e250 and alive > 1e-250):
                break
            if iteration == 0:
                out[model, 0] = plain
            gap = math.log(plain)
            step = gap * plain / aged
            z = max(z + step, 0.5 * (z - mu[closed])) if tail > 0 else z + step
            # Newton's error is now about the square of the gap.
            if abs(gap) < math.sqrt(EPS) / 8:
                out[model, 1] = z
                break
            _groups(widths, mu, z, fertile, work)
