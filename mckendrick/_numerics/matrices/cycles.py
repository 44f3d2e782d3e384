"""The Perron root of a large, nearly triangular matrix, reduced to that of a small one.

Every cycle of the matrix passes through a *cut*: a row with an entry on or above the diagonal.
A Leslie matrix has one or two. G(λ) sums the paths from cut to cut, each divided by λ for every
entry on it, and the root is the λ at which G has radius 1: the Euler-Lotka equation.

Matrices come by rows: row i holds `values[starts[i]:starts[i + 1]]`, all positive, at those `columns`.
"""

import math

import numpy as np

from ..arrays import Array, Indices, Mask
from ..compiling import inner, kernel
from .dense import eliminate
from .perron import irreducible_root, reachable

MOST_ITERATIONS = 200
SETTLED = 1e-14  # a Newton step in ln λ, after which the error is its square
HUGE = 1e150


@kernel
def cut_rows(starts: Indices, columns: Indices) -> Mask:
    cut = np.zeros(len(starts) - 1, np.bool_)
    for i in range(len(cut)):
        for e in range(starts[i], starts[i + 1]):
            cut[i] |= columns[e] >= i
    return cut


@inner
def _chosen(cuts: Indices, mask: Mask) -> Indices:
    out, count = np.empty(len(cuts), np.int64), 0
    for c in range(len(cuts)):
        if mask[c]:
            out[count] = cuts[c]
            count += 1
    return out[:count]


@inner
def _paths(
    starts: Indices, columns: Indices, values: Array, cut: Mask, ends: Indices, inverse: float, live: Mask, most: float
) -> tuple[Array, Array]:
    """The sums of paths from the cuts `ends` to each `live` row, capped at `most`, and G among `ends`."""
    size, k = len(cut), len(ends)
    X, G, place, filled = np.zeros((size, k)), np.empty((k, k)), np.empty(size, np.int64), np.zeros(size, np.bool_)
    for i in range(size):
        place[i] = -1
    for c in range(k):
        place[ends[c]] = c
    for turn in range(size + k):
        i = turn if turn < size else ends[turn - size]
        if turn < size and (cut[i] or not live[i]):
            continue
        for e in range(starts[i], starts[i + 1]):
            j, weight = np.uint64(columns[e]), values[e] * inverse
            if place[j] >= 0:
                X[i, place[j]] += weight
                filled[i] = True
            elif filled[j] and not cut[j]:
                for c in range(k):
                    X[i, c] += weight * X[j, c]
                filled[i] = True
        for c in range(k):
            X[i, c] = min(X[i, c], most)
            if turn >= size:
                G[turn - size, c] = X[i, c]
    return X, G


@inner
def _pull(starts: Indices, columns: Indices, values: Array, cut: Mask, inverse: float, v: Array) -> None:
    """Continue a left vector from the cuts to the other rows."""
    size = len(cut)
    for turn in range(2 * size):
        i = turn if turn < size else 2 * size - 1 - turn
        if cut[i] == (turn < size) and v[i] > 0:
            for e in range(starts[i], starts[i + 1]):
                if not cut[columns[e]]:
                    v[columns[e]] += v[i] * values[e] * inverse


@inner
def _push(starts: Indices, columns: Indices, values: Array, cut: Mask, inverse: float, w: Array) -> None:
    """Continue a right vector from the cuts to the other rows, scaling it down rather than overflow."""
    for i in range(len(cut)):
        if not cut[i]:
            for e in range(starts[i], starts[i + 1]):
                w[i] += values[e] * inverse * w[columns[e]]
            if w[i] > HUGE:
                for j in range(len(cut)):
                    w[j] /= HUGE


@inner
def _leading_to(starts: Indices, columns: Indices, cut: Mask, ends: Indices) -> Mask:
    live = np.zeros(len(cut), np.bool_)
    for turn in range(len(ends) + len(cut)):
        i = ends[turn] if turn < len(ends) else len(ends) + len(cut) - 1 - turn
        if turn < len(ends) or (live[i] and not cut[i]):
            for e in range(starts[i], starts[i + 1]):
                live[columns[e]] = True
    return live


@inner
def _root(starts: Indices, columns: Indices, values: Array, cut: Mask, ends: Indices, low: float, high: float) -> float:
    """Newton's method on ln r(G), which is convex in ln λ, with bisection wherever G leaves the range of floats."""
    k, live = len(ends), _leading_to(starts, columns, cut, ends)
    right, left, root = np.ones(k), np.ones(k), min(max(1.0, low), high)
    for _ in range(MOST_ITERATIONS):
        X, G = _paths(starts, columns, values, cut, ends, 1 / root, live, np.inf)
        total, step = 0.0, np.nan
        for i in range(k):
            for j in range(k):
                total += G[i, j]
        radius = total
        if 1 / HUGE < total < HUGE:
            radius = irreducible_root(G, False, right)
            irreducible_root(G, True, left)
            v, at_cuts, between = np.zeros(len(cut)), 0.0, 0.0
            for c in range(k):
                v[ends[c]] = left[c]
                at_cuts += left[c] * right[c]
            _pull(starts, columns, values, cut, 1 / root, v)
            for i in range(len(cut)):
                if v[i] > 0 and not cut[i]:
                    for c in range(k):
                        between += v[i] * X[i, c] * right[c]
            step = math.log(radius) / (1 + between / (radius * at_cuts))
            if abs(step) < SETTLED and between < np.inf:
                return root * radius if between == 0 else root * math.exp(step)
        low, high = (low, root) if radius < 1 else (root, high)
        root *= math.exp(step)
        if not low < root < high:
            root = math.sqrt(low) * math.sqrt(high)
        if high - low < SETTLED * low:
            return root
    return np.nan


@kernel
def class_roots(starts: Indices, columns: Indices, values: Array, cut: Mask, cuts: Indices) -> tuple[Array, Mask]:
    """The root of each class, at the place of its first cut and 0 elsewhere, and which cuts lead to which."""
    low, high = np.inf, 0.0
    for i in range(len(cut)):
        total = 0.0
        for e in range(starts[i], starts[i + 1]):
            low, total = min(low, values[e]), total + values[e]
        high = max(high, total)
    live = _leading_to(starts, columns, cut, cuts)
    pattern = _paths(starts, columns, np.ones(len(values)), cut, cuts, 1.0, live, 1.0)[1]
    reach, roots, together = reachable(pattern), np.zeros(len(cuts)), np.empty(len(cuts), np.bool_)
    for head in range(len(cuts)):
        for c in range(len(cuts)):
            together[c] = reach[c, head] and reach[head, c]
        ends = _chosen(cuts, together)
        if ends[0] == cuts[head] and (len(ends) > 1 or pattern[head, head] > 0):
            roots[head] = _root(starts, columns, values, cut, ends, low / 2, high * 2)
    return roots, reach


@inner
def _on_cuts(G: Array, left: bool, own: Indices, rest: Indices, cuts: Indices, out: Array) -> None:
    """A class's own vector of G, continued to the cuts `rest` that it feeds, or that feed it."""
    block, x = np.empty((len(own), len(own))), np.ones(len(own))
    for i in range(len(own)):
        for j in range(len(own)):
            block[i, j] = G[own[i], own[j]]
    irreducible_root(block, left, x)
    system, fed = np.empty((len(rest), len(rest))), np.zeros((len(rest), 1))
    for i in range(len(rest)):
        for j in range(len(rest)):
            system[i, j] = (i == j) - (G[rest[j], rest[i]] if left else G[rest[i], rest[j]])
        for j in range(len(own)):
            fed[i, 0] += x[j] * (G[own[j], rest[i]] if left else G[rest[i], own[j]])
    solved = eliminate(system, fed)
    for i in range(len(own)):
        out[cuts[own[i]]] = x[i]
    for i in range(len(rest)):
        out[cuts[rest[i]]] = fed[i, 0] if solved else np.nan


@kernel
def class_vectors(
    starts: Indices, columns: Indices, values: Array, cut: Mask, cuts: Indices, reach: Mask, head: int, root: float
) -> tuple[Array, Array, Array]:
    """The right and left vectors, unscaled, of the class whose first cut is cuts[head], and G at its root."""
    k, live = len(cuts), _leading_to(starts, columns, cut, cuts)
    G = _paths(starts, columns, values, cut, cuts, 1 / root, live, np.inf)[1]
    places, sides = np.empty(k, np.int64), np.empty((3, k), np.bool_)
    for c in range(k):
        places[c], fed, feeds = c, reach[c, head], reach[head, c]
        sides[0, c], sides[1, c], sides[2, c] = fed and feeds, fed and not feeds, feeds and not fed
    own, w, v = _chosen(places, sides[0]), np.zeros(len(cut)), np.zeros(len(cut))
    for side in range(1, 3):
        _on_cuts(G, side == 2, own, _chosen(places, sides[side]), cuts, v if side == 2 else w)
    _push(starts, columns, values, cut, 1 / root, w)
    _pull(starts, columns, values, cut, 1 / root, v)
    return w, v, G
