"""Solutions of Y' = Q(a) Y across many cells, as a piecewise polynomial."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array, Indices
from ..compiling import in_parallel, kernel, leaf
from ..curves import Piecewise, find, substitute, vanishes
from ..matrices import copy, norm
from .within_cell import (
    FAINTEST,
    INVERSES,
    MOST_TERMS,
    STIFF_FROM,
    TAYLOR_REACH,
    UNDERFLOW,
    constant_terms,
    finish,
    localise,
    shrink,
    step,
    workspace,
)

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


def tabulate(
    Q: Piecewise, W: Weights, start: Array, stops: Array, *, restart: bool = False, faint: bool = False
) -> Table:
    """Solve from Y = `start` at stops[0] to the last stop, all finite and within Q's edges.

    With `restart`, Y goes back to `start` at every stop. With `faint`, stiff cells too hold every entry to its own
    size until it underflows, which takes up to five times the steps.
    """
    width = start.shape[1]
    if width == Q.coef.shape[1] == W.coef.shape[1] == len(stops) - 1 == 1:
        knots, coef, ends, reach = _one_column(Q.edges, Q.coef, W.rows, W.columns, W.coef, W.height, start, stops)
        if len(knots):
            return Table(Piecewise(knots, coef), ends, reach)
    room, terms, stiff = table_size(Q.edges, Q.coef, W.coef, stops)
    floor = (0.0 if faint else FAINTEST) if stiff else None
    problem = Q.edges, Q.coef, W.rows, W.columns, W.coef, stops, restart, floor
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
    if not np.array_equal(knots, other[0]):
        return None
    return knots, np.concatenate([ends, other[1]], 2), max(reach, other[2])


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
                # Stretch the step to its rounded end: a fast rate at a late age would magnify the gap.
                stretch = (end - age) / max(fraction * span, UNDERFLOW)
                if 1e-15 < abs(stretch - 1.0) < 1e-3:
                    shrink(series, terms, 1.0, stretch)
                    fraction *= stretch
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


@kernel
def _one_column(
    edges: Array, Q: Array, rows: Indices, columns: Indices, W: Array, height: int, start: Array, stops: Array
) -> tuple[Array, Array, Array, float]:
    """`fill_table` for one column of a table, several times quicker to run and to compile. No edges if it is stiff."""
    n, first, (low, high) = len(start), max(find(edges, stops[0]), 0), stops
    reaches, series, y = np.empty(len(Q)), np.empty((MOST_TERMS, n, 1)), np.empty((1, n, 1))
    last, shown, room, longest = first, len(Q), 0, 0.0
    while last < len(Q) and max(edges[last], low) < high:
        reaches[last] = norm(Q[last], 0) * (min(edges[last + 1], high) - max(edges[last], low))
        if not reaches[last] <= STIFF_FROM:
            return reaches[:0], np.empty((0, 1, height, 1)), y, 0.0
        if last >= shown or not vanishes(W, last):
            shown, room = min(shown, last), room + int(reaches[last] / TAYLOR_REACH) + 1
            longest = max(longest, min(reaches[last], TAYLOR_REACH))
        last += 1
    knots, out = np.empty(room + 1), np.zeros((room, constant_terms(longest), height, 1))
    used, reach, knots[0] = 0, 0.0, max(edges[shown], low) if room else high
    for i in range(n):
        y[0, i, 0] = start[i, 0]
    for c in range(first, last):
        begin, end, steps = max(edges[c], low), min(edges[c + 1], high), int(reaches[c] / TAYLOR_REACH) + 1
        age, terms = begin, constant_terms(reaches[c] / steps)
        for left in range(steps - 1, -1, -1):
            following, size = end - (end - begin) * left / steps, 0.0
            for i in range(n):
                series[0, i, 0] = y[0, i, 0]
            for k in range(1, terms):
                for i in range(n):
                    total = 0.0
                    for j in range(n):
                        total += Q[c, 0, i, j] * series[k - 1, j, 0]
                    series[k, i, 0] = total * (following - age) * INVERSES[k]
            for i in range(n):
                total = 0.0
                for k in range(terms - 1, -1, -1):
                    total += series[np.uint64(k), i, 0]
                y[0, i, 0], size = 0.0 if abs(total) < UNDERFLOW else total, size + abs(total)
            if c >= shown:
                for e in range(len(rows)):
                    for k in range(terms):
                        out[used, k, np.uint64(rows[e]), 0] += W[c, 0, e] * series[k, np.uint64(columns[e]), 0]
                knots[used + 1], used = following, used + 1
            age, reach = following, reach + reaches[c] / steps * (size > 0)
    return knots, out, y, reach
