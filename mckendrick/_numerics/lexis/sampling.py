"""A function's values over one step: turned into columns of a field, and checked against them in between."""

import numpy as np

from ..arrays import EPS, Array
from ..compiling import ROW, filled, kernel, leaf, put, row
from ..curves import SLIVER, refind
from .field import Field, at_edges
from .legendre import basis, combine

SLIGHT = 1e-10  # of a rate's largest value in a step: smaller ones are held to an absolute tolerance
MARGIN = 1e-9  # of the ages: so near an edge that moves, a function may take either side


@leaf
def tail_of(series: Array, k: int, terms: int) -> tuple[float, float]:
    """The error of stopping series[k] at so many terms, and the ratio by which they fall."""
    last, before = abs(series[k, terms - 1]), abs(series[k, terms - 2])
    ratio = min(np.sqrt((last + before) / (abs(series[k, terms - 3]) + abs(series[k, terms - 4]) + 1e-300)), 1.0)
    return max(last, ratio * before) * (0.5 + 3 * ratio * ratio), ratio


@kernel
def fit_columns(
    values: Array, to_time: Array, to_age: Array, field: Field, first: int, jitter: float, by_cell: Array
) -> tuple[float, float, int, float, float, float, int]:
    """Fill the varying columns from `first` on, given values[time, cell and node, entry].

    by_cell gets the relative error in age. `jitter` is the rounding of the times, as a share of the step.
    Returns the least and the largest value, the terms needed in age, and the errors in age, in time along a
    cohort, and in time against the cell's own size; and the cell of the last.
    """
    (count, _, entries), nodes, out = values.shape, len(to_age), field.varying
    series, mixed = np.empty((nodes, ROW)), np.empty((nodes, ROW))
    flat, least, most, check = values.reshape(-1), 0.0, 0.0, 0.0
    for k in range(len(flat)):
        least, most, check = min(least, flat[k]), max(most, abs(flat[k])), check + flat[k] * 0.0
    needed, in_age, exposure, in_time, roughest = 1, 0.0, 0.0, 0.0, 0
    for c in range(values.shape[1] // nodes):
        width = field.edges[c + 1, 0] - field.edges[c, 0]
        sliver, by_cell[c] = width <= SLIVER * field.edges[c + 1, 0], 0.0
        for e in range(entries):
            size, level = 0.0, True
            for k in range(count):
                for q in range(nodes):
                    size = max(size, abs(values[k, c * nodes + q, e]))
                    level = level and values[k, c * nodes + q, e] == values[k, c * nodes, e]
            rows = 1 if level or sliver else nodes
            for q in range(rows if size > 0 else 0):
                # Taking out the first value keeps a rate that has not changed exactly constant.
                node, total = c * nodes + (nodes // 2 if sliver else q), filled(0.0)
                for k in range(1, count):
                    total = total + (values[k, node, e] - values[0, node, e]) * row(to_time, (k,))
                put(mixed, (q,), total)
                mixed[q, 0] += values[0, node, e]
            error = tail = 0.0
            for i in range(rows if size > 0 else 0):
                put(series, (i,), combine(to_age, i, nodes, mixed) if rows > 1 else row(mixed, (0,)))
                kept = count
                while kept > 0 and abs(series[i, kept - 1]) <= 16 * EPS * size:
                    kept -= 1
                for j in range(kept):
                    if i < out.shape[2]:
                        out[c, first + e, i, j] = series[i, j]
                    if i >= max(nodes - 2, 1):
                        error += abs(series[i, j]) * (1.0 if i == nodes - 1 else 0.2)
                needed = max(needed, i + 1 if kept else 0)
                if kept > count - 2:
                    tail += max(tail_of(series, i, count)[0] - jitter * (abs(series[i, 1]) + abs(series[i, 2])), 0.0)
            if rows > 1:  # rounding the ages moves the values too
                error -= 30 * EPS * field.edges[c + 1, 0] / width * abs(series[1, 0])
            size = max(size, SLIGHT * most) + 1e-290
            by_cell[c], exposure = max(by_cell[c], error / size), max(exposure, tail * min(field.duration, 32 * width))
            if tail > in_time * size:
                in_time, roughest = tail / size, c
        in_age = max(in_age, by_cell[c])
    return least + check, most, needed, in_age, exposure, in_time, roughest


@kernel
def first_surprise(
    values: Array, times: Array, ages: Array, field: Field, first: int, allowance: float, floor: float
) -> tuple[int, int]:
    """The first time, and an age, at which values[time, age, entry] are not what the field says. Otherwise -1."""
    (count, points, entries), out, terms = values.shape, field.varying, field.varying.shape[3]
    series, allowed = np.zeros((terms, points * entries)), np.empty(points * entries)
    polynomials, gaps = np.empty((ROW + 1, ROW)), np.empty(points * entries)
    seen, moving, one = values.reshape(count, -1), field.edges.shape[1] > 1, np.empty((1, ROW))
    for k in range(count):
        if k == 0 or moving:
            edges, c, done, margin = at_edges(field, times[k], times[k])[0], 0, -1, MARGIN * ages[-1] * moving
            for p in range(points):
                c = min(max(refind(edges, c, ages[p] - times[k]) if moving else refind(field.grid, c, ages[p]), 0), len(out) - 1)
                above = ages[p] - times[k] - edges[c] if moving else ages[p] - field.grid[c]
                width = edges[c + 1] - edges[c] if moving else field.grid[c + 1] - field.grid[c]
                if out.shape[2] > 1:
                    basis(filled(above / width), out.shape[2], polynomials, 0)
                for e in range(p * entries, (p + 1) * entries):
                    if c == done and out.shape[2] == 1 and not moving:
                        for j in range(terms):
                            series[j, e] = series[j, e - entries]
                        allowed[e] = allowed[e - entries]
                        continue
                    size = tail = 0.0
                    for i in range(out.shape[2]):
                        factor = polynomials[i, 0] if i else 1.0
                        for j in range(terms):
                            one[0, j] = out[c, first + e - p * entries, i, j]
                            series[j, e], size = (series[j, e] if i else 0.0) + factor * one[0, j], size + abs(one[0, j])
                        tail += abs(one[0, terms - 1]) + 0.3 * abs(one[0, terms - 2])
                    allowed[e] = (allowance + 200 * EPS * ages[p] / width) * size + 10 * tail + floor
                    if min(above, width - above) < margin or width <= SLIVER * ages[p]:
                        allowed[e] = np.inf
                done = c
        basis(filled((times[k] - field.start) / field.duration), terms, polynomials, 0)
        for e in range(len(gaps)):
            gaps[e] = seen[k, e]
        for j in range(terms):
            factor = polynomials[j, 0]
            for e in range(len(gaps)):
                gaps[e] -= factor * series[j, e]
        wrong = 0
        for e in range(len(gaps)):
            wrong += not abs(gaps[e]) <= allowed[e]
        if wrong:
            worst = 0
            for e in range(len(gaps)):
                if not abs(gaps[e]) / allowed[e] <= abs(gaps[worst]) / allowed[worst]:
                    worst = e
            return k, worst // entries
    return -1, -1
