"""How wide the cells of a lattice may be, and where things fall on it."""

import numpy as np

from ..arrays import Array, Indices
from ..compiling import kernel
from ..curves import refind


@kernel
def spacing(points: Array, least: float) -> float:
    """The widest lattice from 0 that holds every point, or 0 if it is narrower than `least`."""
    span = 0.0
    for point in points:
        span = max(span, point)
    width = span
    for point in points:
        other = point
        while other > 1e-9 * span:
            width, other = other, abs(width - other * np.rint(width / other))
        if width < least:
            return 0.0
        width = span / np.rint(span / width)
    for point in points:
        if abs(point - width * np.rint(point / width)) > 4e-15 * span:
            return 0.0
    return float(width)


@kernel
def paces(edges: Array, Q: Array, M: Array, mothers: Indices, span: float) -> tuple[float, float]:
    """The largest rate of exits and births together, and of births alone, at ages below `span`."""
    n = Q.shape[2]
    fertility = np.empty(n)
    largest = most_fertile = 0.0
    for c in range(len(Q)):
        if edges[c] < span:
            for right in range(1 + (Q.shape[1] + M.shape[1] > 2)):
                for j in range(n):
                    fertility[j] = 0.0
                for e in range(len(mothers)):
                    for k in range(M.shape[1] if right else 1):
                        fertility[mothers[e]] += M[c, k, e]
                for j in range(n):
                    exits = 0.0
                    for k in range(Q.shape[1] if right else 1):
                        exits -= Q[c, k, j, j]
                    largest, most_fertile = max(largest, exits + fertility[j]), max(most_fertile, fertility[j])
    return largest, most_fertile


@kernel
def narrowest(edges: Array, coef: Array, span: float) -> float:
    """The narrowest cell below `span` on which a function is not constant."""
    least = np.inf
    for c in range(len(coef)):
        for k in range(1, coef.shape[1] if edges[c] < span else 0):
            for e in range(coef.shape[2]):
                if coef[c, k, e] != 0.0:
                    least = min(least, edges[c + 1] - edges[c])
    return least


@kernel
def least_gap(edges: Array) -> float:
    least = np.inf
    for c in range(len(edges) - 1):
        least = min(least, edges[c + 1] - edges[c])
    return least


@kernel
def placement(times: Array, edges: Array, width: float, cells: int) -> tuple[Indices, Indices, Indices]:
    """The step of each time; which time each step is, up to the last; and the group of each cell. -1 is none."""
    steps, groups, last, group = np.empty(len(times), np.int64), np.empty(cells, np.int64), 0, 0
    for t in range(len(times)):
        steps[t] = int(times[t] / width + 0.5)
        last = max(last, steps[t])
    slots = np.full(last + 1, -1)
    for t in range(len(times)):
        slots[steps[t]] = t
    for c in range(cells):
        group = refind(edges, group, (c + 0.5) * width)
        groups[c] = group if group < len(edges) - 1 else -1
    return steps, slots, groups
