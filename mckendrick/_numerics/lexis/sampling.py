"""A function's values over one step: turned into columns of a field, and checked against them in between."""

import numpy as np

from ..arrays import EPS, Array, Indices
from ..compiling import ROW, filled, inner, kernel, put, row, small
from ..curves import SLIVER, SMALLEST, refind
from .field import Field
from .legendre import basis, combine, value

SLIGHT = 1e-10  # of a rate's largest value in a step: smaller ones are held to an absolute tolerance
MARGIN = 1e-9  # of the ages: so near an edge that moves, a function may take either side


@small
def tail_of(series: Array, k: int, terms: int) -> tuple[float, float]:
    """The error of stopping series[k] at so many terms, and the ratio by which they fall."""
    last, before = abs(series[k, terms - 1]), abs(series[k, terms - 2])
    ratio = min(np.sqrt((last + before) / (abs(series[k, terms - 3]) + abs(series[k, terms - 4]) + 1e-300)), 1.0)
    return max(last, ratio * before) * (0.5 + 3 * ratio * ratio), ratio


@kernel
def at_other_totals(varying: Array, sampled: Array, totals: Array, polynomials: Array) -> Array:
    """Columns that depend on time only through one total, moved from those `sampled` at the nodes to `totals`.

    This is Lagrange's interpolation. The result is empty where that would magnify errors.
    """
    count, out = len(totals), varying.copy()
    change, moved, scale = np.zeros((count, ROW)), np.zeros((1, ROW)), 1 / (sampled[0, 0] - sampled[-1, 0])
    for k in range(count):
        magnified = 0.0
        for term in range(count):
            moved[0, term] = polynomials[term, k] * polynomials[count, k] * (2 * term + 1)
        for j in range(count):
            above, below = 0.0 if j == k else 1.0, 1.0
            for other in range(count):
                if other != j:
                    above *= (totals[k, 0] - sampled[other, 0]) * scale
                    below *= (sampled[j, 0] - sampled[other, 0]) * scale
            magnified += abs(above / below)
            for term in range(1, count):
                gain = above / below * (polynomials[term, j] - polynomials[term, k])
                put(change, (term,), row(change, (term,)) + gain * row(moved, (0,)))
        if not magnified < 1.0:
            return out[:0]
    flat = out.reshape(-1, count)
    for r in range(len(flat)):
        if flat[r, 1] == flat[r, 2] == 0.0:  # it does not feel the total
            continue
        put(moved, (0,), combine(flat, r, count, change))
        for term in range(count):
            flat[r, term] += moved[0, term]
    return out


@inner
def _changes(seen: Array, entries: int) -> Indices:
    """At how many times each of seen[time, age and entry] differs from that at the age before."""
    counts, stride = np.zeros(seen.shape[1], np.int64), np.uint64(entries)
    for k in range(len(seen)):
        for v in range(stride, np.uint64(len(counts))):
            counts[v] += seen[k, v] != seen[k, v - stride]
    return counts


@kernel
def fit_columns(
    values: Array, to_time: Array, to_age: Array, field: Field, first: int, limits: tuple[float, float], by_cell: Array
) -> tuple[float, float, int, float, float, float, int]:
    """Fill the varying columns from `first` on, given values[time, cell and node, entry].

    by_cell gets the relative error in age. `limits` are the rounding of the times, as a share of the step, and the
    share of an entry's largest value below which it is too noisy for a relative tolerance.
    Returns minus the count of negative values, or NaN if any is not finite; the largest value,
    the terms needed in age, and the errors in age, in time along a
    cohort, and in time against the cell's own size; and the cell of the last.
    """
    (count, _, entries), nodes, out = values.shape, len(to_age), field.varying
    series, mixed = np.empty((nodes, ROW)), np.empty((nodes, ROW))
    seen, below, check, most = values.reshape(count, -1), 0, 0.0, 0.0
    peaks, changes = np.zeros(seen.shape[1]), _changes(seen, entries)
    for k in range(count):
        for v in range(np.uint64(len(peaks))):
            below, check = below + (seen[k, v] < 0), check + seen[k, v] * 0.0
            peaks[v] = abs(seen[k, v]) if abs(seen[k, v]) > peaks[v] else peaks[v]
    (jitter, faint), tops = limits, np.zeros(entries)
    for c in range(values.shape[1]):
        for e in range(entries):
            most, tops[e] = max(most, peaks[c * entries + e]), max(tops[e], peaks[c * entries + e])
    for c in range(len(by_cell)):
        by_cell[c] = 0.0
    oldest = field.edges[values.shape[1] // nodes, 0]
    needed, in_age, exposure, in_time, roughest = 1, 0.0, 0.0, 0.0, 0
    for c in range(values.shape[1] // nodes):
        width = field.edges[c + 1, 0] - field.edges[c, 0]
        sliver = width <= max(SLIVER * field.edges[c + 1, 0], 2 * SMALLEST * oldest)
        for e in range(entries):
            size, level = peaks[c * nodes * entries + e], True
            for q in range(1, nodes):
                at = np.uint64((c * nodes + q) * entries + e)
                size, level = max(size, peaks[at]), level and changes[at] == 0
            rows = 1 if level or sliver else nodes
            for q in range(rows if size > 0 else 0):
                # Taking out the first value keeps a rate that has not changed exactly constant.
                node, total = np.uint64(c * nodes + (nodes // 2 if sliver else q)), filled(0.0)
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
            size = max(size, SLIGHT * most, faint * tops[e]) + 1e-290
            by_cell[c], exposure = max(by_cell[c], error / size), max(exposure, tail * min(field.duration, 32 * width))
            if tail > in_time * size:
                in_time, roughest = tail / size, c
        in_age = max(in_age, by_cell[c])
    return check - below, most, needed, in_age, exposure, in_time, roughest


@kernel
def first_surprise(
    values: Array, times: Array, ages: Array, field: Field, first: int, allowance: float, floor: float
) -> tuple[int, int]:
    """The first time, and an age, at which values[time, age, entry] are not what the field says. Otherwise -1.

    If edges move, there must be just one time.
    """
    (count, points, entries), out, (in_age, terms) = values.shape, field.varying, field.varying.shape[2:]
    rows, shares = (count + ROW - 1) // ROW, np.zeros((1, ROW))
    in_time, polynomials, series = np.empty((rows * ROW, ROW)), np.ones((in_age, ROW)), np.empty((1, terms))
    for r in range(rows):
        for k in range(min(ROW, count - r * ROW)):
            shares[0, k] = (times[r * ROW + k] - field.start) / field.duration
        basis(row(shares, (0,)), terms, in_time, r * ROW)
    edges, margin = field.grid, 0.0
    if field.edges.shape[1] > 1:
        edges, margin = np.empty(len(field.edges)), MARGIN * ages[-1]
        for c in range(len(edges)):
            edges[c] = value(field.edges, c, shares[0, 0])
    expected, allowed, wrong, coef = np.empty((rows, ROW)), 0.0, False, out.reshape(-1, terms)
    flat, when, where, worst, seen = expected.reshape(-1), count, -1, 0.0, values.reshape(count, -1)
    changes = _changes(seen[: count if in_age == 1 else 0], entries).reshape(points, entries)
    for e in range(entries):
        c, done = 0, -1
        for p in range(points):
            if c == done and in_age == 1 and not wrong and not changes[p, e] and ages[p] < edges[c + 1]:
                continue  # it is as the age before was
            if not edges[c] <= ages[p] < edges[c + 1]:
                c = min(max(refind(edges, c, ages[p]), 0), len(out) - 1)
            above, width = ages[p] - edges[c], edges[c + 1] - edges[c]
            if min(above, width - above) < margin or width <= MARGIN * ages[-1]:
                continue
            if c != done or in_age > 1:
                size = tail = 0.0
                if in_age > 1:
                    basis(filled(above / width), in_age, polynomials, 0)
                for i in range(in_age):
                    own, weight = np.uint64((c * out.shape[1] + first + e) * in_age + i), polynomials[i, 0]
                    for j in range(terms):
                        size += abs(coef[own, j])
                        series[0, j] = (series[0, j] if i else 0.0) + weight * coef[own, j]
                    tail += abs(coef[own, terms - 1]) + 0.3 * abs(coef[own, terms - 2])
                for r in range(rows):
                    total = filled(0.0)
                    for j in range(terms if size else 0):
                        total = total + series[0, j] * row(in_time, (r * ROW + j,))
                    put(expected, (r,), total)
                done, allowed = c, (allowance + 200 * EPS * (1 + edges[c] / width)) * size + 10 * tail + floor
            wrong, v = False, np.uint64(p * entries + e)
            for k in range(np.uint64(count)):
                wrong |= not abs(seen[k, v] - flat[k]) <= allowed
            for k in range(min(when + 1, count) if wrong else 0):
                gap = abs(seen[k, v] - flat[k])
                if not gap <= allowed:
                    if k < when or not gap / allowed <= worst:
                        when, where, worst = k, p, gap / allowed
                    break
    return (when, where) if where >= 0 else (-1, -1)
