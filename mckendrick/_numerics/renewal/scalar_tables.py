"""Many one-state tables at once, from the closed form of each age group's integral."""

import math

import numpy as np

from ..arrays import EPS, Array
from ..compiling import kernel, leaf

SERIES_REACH = 0.25
_SERIES = np.array([(-1) ** k / math.factorial(k + 2) for k in range(12)])
MOST_ITERATIONS = 60


@leaf
def _groups(widths: Array, mortality: Array, z: float, first: int, stop: int, out: Array) -> None:
    """With x = (mortality + z) width: exp(-x), and the means over [0, 1] of exp(-x s) and of s exp(-x s)."""
    beyond = 0
    for g in range(np.uint64(first), np.uint64(stop)):  # a polynomial, which vectorises as exp does not
        x = (mortality[g] + z) * widths[g]
        second = 0.0
        for k in range(len(_SERIES) - 1, -1, -1):
            second = second * x + _SERIES[k]
        mean = 1.0 - x * second
        out[0, g], out[1, g], out[2, g] = 1.0 - x * mean, mean, mean - second
        beyond += not abs(x) <= SERIES_REACH
    for g in range(first, stop if beyond else 0):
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
        first = 0
        while first < fertile and m[first] == 0:
            first += 1
        _groups(widths, mu, 0.0, 0, closed, work)
        alive, years, mature = 1.0, 0.0, 1.0
        for g in range(np.uint64(closed)):
            years += alive * widths[g] * work[1, g]
            alive *= work[0, g]
            mature = alive if g < first else mature
        out[model, 2] = years + (alive / mu[closed] if closed < groups else 0.0)
        z = 0.0
        for iteration in range(MOST_ITERATIONS):
            alive, plain, aged, squared = mature * math.exp(-z * edges[first]), 0.0, 0.0, 0.0
            for g in range(np.uint64(first), np.uint64(fertile)):
                births = alive * m[g] * widths[g]
                part = births * (edges[g] * work[1, g] + widths[g] * work[2, g])
                plain, aged = plain + births * work[1, g], aged + part
                squared += part * (edges[g] + 0.5 * widths[g])  # roughly, which is enough for Halley's correction
                alive *= work[0, g]
            if tail > 0:
                births = alive * tail / (mu[closed] + z)
                plain, aged = plain + births, aged + births * (edges[closed] + 1 / (mu[closed] + z))
            if not (1e-250 < plain < 1e250 and alive > 1e-250 and mature > 1e-250):
                break
            if iteration == 0:
                out[model, 0] = plain
            gap = math.log(plain)
            step, bend = gap * plain / aged, 0.5 * gap * (squared / aged * plain / aged - 1)
            if tail > 0:
                z = max(z + step, 0.5 * (z - mu[closed]))
            else:
                z += step / (1 - bend) if abs(bend) < 0.1 else step
            # Newton's error is now about the square of the gap.
            if abs(gap) < math.sqrt(EPS) / 8:
                out[model, 1] = z
                break
            _groups(widths, mu, z, first, fertile, work)
