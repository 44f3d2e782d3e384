"""Solutions of Y' = Q(a) Y across many cells: as a piecewise polynomial, or between pairs of points."""

import math
from typing import Any, NamedTuple

import numpy as np

from .arrays import Array, Indices
from .dense import copy, multiply, norm
from .jit import kernel, leaf
from .piecewise import Piecewise, find, refind, substitute, vanishes
from .propagator import MOST_TERMS, STIFF_FROM, TAYLOR_REACH, constant_terms, cross, finish, localise, step, workspace
from .threads import in_parallel

# Entries this far below their column's largest are not followed to relative accuracy.
FAINTEST = 1e-60
STRIDES = 24
HALVED_FROM = 64  # columns from which a second thread repays its start


class Weights(NamedTuple):
    """A sparse matrix function: entry (rows[e], columns[e]) has the coefficients coef[:, :, e]."""

    rows: Indices
    columns: Indices
    coef: Array  # on the cells of the rate that it goes with
    height: int

    def dense(self, values: Array) -> Array:
        """The square matrices that hold `values`, whose last axis runs over the entries."""
        out = np.zeros((*values.shape[:-1], self.height, self.height))
        out[..., self.rows, self.columns] = values
        return out

    def times(self, values: Array, Y: Array) -> Array:
        """Those matrices times Y, whose first axes match theirs."""
        out = np.zeros((*Y.shape[:-2], self.height, Y.shape[-1]))
        count = math.prod(Y.shape[:-2])
        stacked = Y.reshape(count, *Y.shape[-2:]), out.reshape(count, *out.shape[-2:])
        _apply(self.rows, self.columns, values.reshape(count, len(self.rows)), *stacked)
        return out


@kernel
def _apply(rows: Indices, columns: Indices, values: Array, Y: Array, out: Array) -> None:
    for p in range(len(values)):
        for e in range(len(rows)):
            if values[p, e] != 0.0:
                for c in range(Y.shape[2]):
                    out[p, np.uint64(rows[e]), c] += values[p, e] * Y[p, np.uint64(columns[e]), c]


def identity(Q: Piecewise) -> Weights:
    n = Q.coef.shape[2]
    return Weights(np.arange(n), np.arange(n), np.ones((len(Q.coef), 1, n)), n)


class Table(NamedTuple):
    curve: Piecewise  # W(a) Y(a), from the first cell where W is not zero
    ends: Array  # Y at each stop after the first
    reach: float  # the integral of the norm of Q, which rounding errors grow with


def tabulate(Q: Piecewise, W: Weights, start: Array, stops: Array, *, restart: bool = False) -> Table:
    """Solve from Y = `start` at stops[0] to the last stop, all finite and within Q's edges.

    With `restart`, Y goes back to `start` at every stop.
    """
    room, terms, stiff = table_size(Q.edges, Q.coef, W.coef, stops)
    width = start.shape[1]
    problem = Q.edges, Q.coef, W.rows, W.columns, W.coef, stops, restart, FAINTEST if stiff else None
    while True:
        coef = np.empty((room, terms + W.coef.shape[1] - 1, W.height, width))
        solved = _in_halves(problem, start, coef) if width >= HALVED_FROM and not stiff else None
        knots, ends, reach = solved or fill_table(*problem, start, coef, 0)
        if len(knots):
            return Table(Piecewise(knots, coef[: len(knots) - 1]), ends, reach)
        room *= 3


def _in_halves(problem: tuple[Any, ...], start: Array, out: Array) -> tuple[Array, Array, float] | None:
    """Half of the columns on each of two threads. None if they took different steps, as when one half dies out."""

    def solve(part: slice) -> tuple[Array, Array, float]:
        return fill_table(*problem, start[:, part].copy(), out, part.start)  # type: ignore[call-arg]

    (knots, ends, reach), other = in_parallel(solve, start.shape[1], 2)
    return (
        (knots, np.concatenate([ends, other[1]], 2), max(reach, other[2])) if np.array_equal(knots, other[0]) else None
    )


@leaf
def _weigh(w: Array, rows: Indices, columns: Indices, series: Array, terms: int, out: Array, o: int, at: int) -> None:
    """Put w times the series into out[o], from column `at` on."""
    width, row, first = np.uint64(series.shape[2]), np.uint64(out.shape[3]), np.uint64(at)
    source, target = series.flat, out[o].flat
    source_term, target_term = np.uint64(series.shape[1]) * width, np.uint64(out.shape[2]) * row
    if width == row:
        for e in range(np.uint64(out.shape[1]) * target_term):
            target[e] = 0.0
    else:
        for r in range(np.uint64(out.shape[1] * out.shape[2])):
            for c in range(width):
                target[r * row + first + c] = 0.0
    for d in range(np.uint64(w.shape[1])):
        for e in range(len(rows)):
            weight = w[0, d, e]
            i, j = d * target_term + np.uint64(rows[e]) * row + first, np.uint64(columns[e]) * width
            if weight != 0.0 and width < 8:
                for c in range(width):
                    for k in range(np.uint64(terms)):
                        target[i + c + k * target_term] += weight * source[j + c + k * source_term]
            elif weight != 0.0:
                for k in range(np.uint64(terms)):
                    for c in range(width):
                        target[i + k * target_term + c] += weight * source[j + k * source_term + c]


@kernel
def table_size(edges: Array, Q: Array, W: Array, stops: Array) -> tuple[int, int, bool]:
    """A first guess at the cells of the result, the terms that it can need, and whether any cell is stiff."""
    cells, longest, stiffest, begun = len(stops), 0.0, 0.0, False
    for c in range(max(find(edges, stops[0]), 0), len(Q)):
        if edges[c] >= stops[-1]:
            break
        reach = 0.0
        for k in range(Q.shape[1]):
            reach += norm(Q[c], k) * (min(edges[c + 1], stops[-1]) - max(edges[c], stops[0]))
        stiffest, begun = max(stiffest, reach), begun or not vanishes(W, c)
        if begun:
            cells, longest = cells + 1 + int(min(reach / TAYLOR_REACH, 40.0)) + (Q.shape[1] > 1), max(longest, reach)
    mild = Q.shape[1] == 1 and longest <= TAYLOR_REACH
    return cells, constant_terms(longest * 1.001) if mild else MOST_TERMS, stiffest > STIFF_FROM


@kernel
def fill_table(
    edges: Array,
    Q: Array,
    rows: Indices,
    columns: Indices,
    W: Array,
    stops: Array,
    restart: bool,
    floor: float | None,
    start: Array,
    out: Array,
    at: int,
) -> tuple[Array, Array, float]:
    """Fill `out` from column `at` on. Returns the edges of the cells that it used, or none if it ran out of them."""
    n, width = start.shape
    knots, ends = np.empty(len(out) + 1), np.empty((len(stops) - 1, n, width))
    q, series, bounds = workspace(Q.shape[1], n, width)
    w = np.empty((1, W.shape[1], W.shape[2]))
    used, reach, alive = 0, 0.0, True
    knots[0] = stops[-1]
    for s in range(len(stops) - 1):
        if restart or s == 0:
            alive = True
            for i in range(n):
                for j in range(width):
                    series[0, i, j] = start[i, j]
        age, trial = stops[s], np.inf
        c = find(edges, age)
        while age < stops[s + 1]:
            if age >= edges[c + 1]:
                c, trial = c + 1, np.inf
            end = min(edges[c + 1], stops[s + 1])
            span, whole = end - age, edges[c + 1] - edges[c]
            origin, fraction, terms = (age - edges[c]) / whole, 1.0, 0
            if alive:
                degree = localise(Q, c, origin, span / whole, span, q)
                size = norm(q, 0)
                fraction, terms, trial = step(q, degree, series, bounds, trial / span, floor)
                trial *= span
                reach += size * fraction
            if fraction < 1.0:
                end = min(end, max(age + fraction * span, np.nextafter(age, np.inf)))
            if used > 0 or not vanishes(W, c):
                if used == len(out):
                    return knots[:0], ends, reach
                copy(W, c, w, 0)
                if W.shape[1] > 1:
                    substitute(w, 0, origin, fraction * span / whole)
                _weigh(w, rows, columns, series, terms, out, used, at)
                knots[used], knots[used + 1] = age, end
                used += 1
            alive = alive and finish(series, terms)
            age = end
        copy(series, 0, ends, s)
    return knots[: used + 1], ends, reach


class Flow:
    """Carries vectors or matrices from any age to any later one.

    Whole cells are crossed with a binary tree of products of their propagators. Nothing is ever
    inverted: with fast transitions the propagator from age 0 is singular to rounding. The open
    cell is crossed in strides that are powers of two.
    """

    def __init__(self, Q: Piecewise) -> None:
        self._Q = Q
        self._tree = _tree(Q.edges, Q.coef)
        self._stride, self._strides = _strides(Q.edges, Q.coef)

    def __call__(self, stop: Array, span: Array, Y: Array) -> Array:
        """Carry each Y[p], of shape (n, k), over span[p] up to stop[p], in place. Past Q's end it is zero.

        Given the span, and not the start, a short one keeps its digits at a late age.
        """
        _carry(self._Q.edges, self._Q.coef, self._tree, self._stride, self._strides, stop, span, Y)
        return Y


@kernel
def _tree(edges: Array, Q: Array) -> Array:
    """Node i is the product of nodes 2i + 1 and 2i; the leaves are the cells."""
    cells, n = len(Q), Q.shape[2]
    tree = np.zeros((2 * cells, n, n))
    q, series, bounds = workspace(Q.shape[1], n, n)
    for c in range(cells):
        for i in range(n):
            tree[cells + c, i, i] = 1.0
        if edges[c + 1] < np.inf:
            copy(tree, cells + c, series, 0)
            cross(Q, c, 0.0, 1.0, edges[c + 1] - edges[c], q, series, bounds)
            copy(series, 0, tree, cells + c)
    for node in range(cells - 1, 0, -1):
        multiply(tree, 2 * node + 1, tree, 2 * node, tree, node)
    return tree


@kernel
def _strides(edges: Array, Q: Array) -> tuple[float, Array]:
    """A stride in the open cell, and the propagators over 1, 2, 4, ... of them."""
    cells, n = len(Q), Q.shape[2]
    size = norm(Q[cells - 1], 0)
    strides = np.zeros((STRIDES if n > 1 and edges[cells] == np.inf and size > 1e-300 else 0, n, n))
    if len(strides):
        q, series, bounds = workspace(Q.shape[1], n, n)
        for i in range(n):
            strides[0, i, i] = 1.0
        copy(strides, 0, series, 0)
        cross(Q, cells - 1, 0.0, 0.0, 0.5 / size, q, series, bounds)
        copy(series, 0, strides, 0)
        for k in range(1, STRIDES):
            if norm(strides, k - 1) > 1e-152:  # or else the rest are zero
                multiply(strides, k - 1, strides, k - 1, strides, k)
    return 0.5 / size, strides


@kernel
def _carry(
    edges: Array, Q: Array, tree: Array, stride: float, strides: Array, stop: Array, spans: Array, Y: Array
) -> None:
    cells, n, width = len(Q), Y.shape[1], Y.shape[2]
    q, series, bounds = workspace(Q.shape[1], n, width)
    path = np.empty(128, np.int64)
    began = last = 0
    tabled = n == width == Q.shape[1] == 1
    for p in range(len(stop)):
        age, end = stop[p] - spans[p], stop[p]
        first, last = refind(edges, began, max(age, edges[0])), refind(edges, last, end)
        began = first
        if last >= cells or first < 0:
            for i in range(n):
                for j in range(width):
                    Y[p, i, j] = 0.0
            continue
        if tabled and last - first < 3:  # the commonest case by far in a timeline
            exponent, left = 0.0, spans[p]
            for c in range(last, first, -1):
                exponent += Q[c, 0, 0, 0] * (end - edges[c])
                end, left = edges[c], left - (end - edges[c])
            Y[p, 0, 0] *= math.exp(exponent + Q[first, 0, 0, 0] * left)
            continue
        copy(Y, p, series, 0)
        final = end - edges[last] if first < last else spans[p]
        if first < last and age > edges[first]:
            whole, span = edges[first + 1] - edges[first], max(spans[p] - (end - edges[first + 1]), 0.0)
            cross(Q, first, (age - edges[first]) / whole, span / whole, span, q, series, bounds)
            first += 1
        low, high, early, late = first + cells, last + cells, 0, len(path)
        while low < high:
            if low & 1:
                path[early], early, low = low, early + 1, low + 1
            if high & 1:
                path[late - 1], late, high = high - 1, late - 1, high - 1
            low, high = low >> 1, high >> 1
        for k in range(early + len(path) - late):
            multiply(tree, path[k if k < early else late + k - early], series, 0, series, 1)
            copy(series, 1, series, 0)
        if last == cells - 1 and len(strides) and final < stride * 2.0**STRIDES:
            count = int(final / stride)
            final -= count * stride
            for k in range(STRIDES):
                if (count >> k) & 1:
                    multiply(strides, k, series, 0, series, 1)
                    copy(series, 1, series, 0)
        if final > 0:
            whole = edges[last + 1] - edges[last]
            cross(Q, last, max(age - edges[last], 0.0) / whole, final / whole, final, q, series, bounds)
        copy(series, 0, Y, p)
