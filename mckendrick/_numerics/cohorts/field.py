"""Y' = F(t, a) Y along characteristics, where F is a polynomial in age and time on each age cell."""

import math
from functools import cache

import numpy as np

from ..arrays import Array, Indices
from ..compiling import inner, kernel, leaf
from ..curves import Piecewise, find, gauss, running_integral, to_legendre, to_powers
from .within_cell import cross, workspace

STAGES = 8  # Gauss collocation, of order 16
MILD = 0.6  # norm times span up to which its equations are solved by substitution
STIFF_TERMS = 16
WHOLE = 0.9  # of the step: narrower cells are crossed whole so often that it pays to tabulate them

_NODES, _WEIGHTS = gauss(STAGES)
_PARTIAL = running_integral(_NODES)
_STIFF_NODES = gauss(STIFF_TERMS)[0]
_TO_LEGENDRE = to_legendre(_STIFF_NODES)
_TO_POWERS = to_powers(STIFF_TERMS)


@cache
def _interpolation(count: int) -> Array:
    return to_legendre(gauss(count)[0])


class Field:
    """`rates.coef[c, i, j]` is the matrix that multiplies x**i y**j, with y the share of `duration` gone."""

    def __init__(self, rates: Piecewise, duration: float) -> None:
        self._edges, self._duration = rates.edges, duration
        self._coef = np.ascontiguousarray(rates.coef)
        self._terms = _terms(self._coef)
        nodes = gauss(self._coef.shape[2])[0]
        whole = _whole_cells(self._edges, self._coef, self._terms, duration, nodes)
        self._whole = whole @ _interpolation(len(nodes)).T @ to_powers(len(nodes)).T

    @property
    def size(self) -> int:
        return self._coef.size

    def __call__(self, times: Array, ages: Array, spans: Array, Y: Array) -> Array:
        """Carry each vector Y[p] over spans[p], to arrive at this time and age, in place."""
        _follow(self._edges, self._coef, self._terms, self._whole, self._duration, times, ages, spans, Y)
        return Y


@kernel
def _terms(F: Array) -> Indices:
    """For each cell, the terms in time that go with each term in age; last, the terms in age."""
    cells, in_age, in_time, n, _ = F.shape
    terms = np.zeros((cells, in_age + 1), np.int64)
    flat = F.reshape(cells, in_age, in_time * n * n)
    for c in range(cells):
        for i in range(in_age):
            last = in_time * n * n
            while last > 0 and flat[c, i, last - 1] == 0.0:
                last -= 1
            if last > 0:
                terms[c, i], terms[c, in_age] = (last - 1) // (n * n) + 1, i + 1
    return terms


@leaf
def _value(F: Array, terms: Indices, c: int, r: int, s: int, x: float, y: float) -> float:
    total = 0.0
    for i in range(terms[c, F.shape[1]] - 1, -1, -1):
        row = 0.0
        for j in range(terms[c, i] - 1, -1, -1):
            row = row * y + F[c, np.uint64(i), np.uint64(j), r, s]
        total = total * x + row
    return total


@leaf
def _four(
    F: Array, terms: Indices, c: int, r: int, s: int, line: tuple[float, float, float, float], g: int, out: Array
) -> None:
    """Four nodes at once, because one chain of Horner's rule leaves the processor waiting."""
    x, dx, y, dy = line
    x0, x1, x2, x3 = x + dx * _NODES[g], x + dx * _NODES[g + 1], x + dx * _NODES[g + 2], x + dx * _NODES[g + 3]
    y0, y1, y2, y3 = y + dy * _NODES[g], y + dy * _NODES[g + 1], y + dy * _NODES[g + 2], y + dy * _NODES[g + 3]
    v0 = v1 = v2 = v3 = 0.0
    for i in range(terms[c, F.shape[1]] - 1, -1, -1):
        w0 = w1 = w2 = w3 = 0.0
        for j in range(terms[c, np.uint64(i)] - 1, -1, -1):
            f = F[c, np.uint64(i), np.uint64(j), r, s]
            w0, w1, w2, w3 = w0 * y0 + f, w1 * y1 + f, w2 * y2 + f, w3 * y3 + f
        v0, v1, v2, v3 = v0 * x0 + w0, v1 * x1 + w1, v2 * x2 + w2, v3 * x3 + w3
    out[r, s, g], out[r, s, g + 1], out[r, s, g + 2], out[r, s, g + 3] = v0, v1, v2, v3


@leaf
def _mean(F: Array, terms: Indices, c: int, line: tuple[float, float, float, float], values: Array) -> float:
    """The mean of a scalar rate along a line."""
    for g in range(0, STAGES, 4):
        _four(F, terms, c, 0, 0, line, g, values)
    mean = 0.0
    for g in range(STAGES):
        mean += _WEIGHTS[g] * values[0, 0, g]
    return mean


@kernel
def _whole_cells(edges: Array, F: Array, terms: Indices, duration: float, nodes: Array) -> Array:
    """For one state, the integral across a whole cell is a polynomial in the time of entry. These are its values."""
    out, values = np.zeros((len(F) if F.shape[3] == 1 else 0, len(nodes))), np.empty((1, 1, STAGES))
    for c in range(len(out)):
        width = edges[c + 1] - edges[c]
        for k in range(len(nodes) if width < WHOLE * duration else 0):
            line = (0.0, 1.0, nodes[k] * (1 - width / duration), width / duration)
            out[c, k] = width * _mean(F, terms, c, line, values)
    return out


@leaf
def _collocate(values: Array, span: float, reach: float, series: Array, work: Array) -> None:
    n = len(values)
    for r in range(n):
        for g in range(STAGES):
            work[0, r, g] = series[0, r, 0]
    left, sweeps = reach, 0
    while True:
        for r in range(n):
            for g in range(STAGES):
                total = 0.0
                for s in range(n):
                    total += values[r, s, g] * work[0, s, g]
                work[1, r, g] = total * span
        sweeps += 1
        left *= reach / min(sweeps + 1, STAGES)
        if left < 1e-16:
            break
        for r in range(n):
            for g in range(STAGES):
                total = series[0, r, 0]
                for h in range(STAGES):
                    total += _PARTIAL[g, h] * work[1, r, h]
                work[0, r, g] = total
    for r in range(n):
        for g in range(STAGES):
            series[0, r, 0] += _WEIGHTS[g] * work[1, r, g]


@inner
def _along(F: Array, terms: Indices, c: int, line: tuple[float, float, float, float], out: Array) -> None:
    """The rate along one characteristic as a polynomial, for the stiff solver."""
    x, dx, y, dy = line
    values, series = np.empty(STIFF_TERMS), np.empty(STIFF_TERMS)
    for r in range(F.shape[3]):
        for s in range(F.shape[3]):
            for g in range(STIFF_TERMS):
                values[g] = _value(F, terms, c, r, s, x + dx * _STIFF_NODES[g], y + dy * _STIFF_NODES[g])
            kept = 1
            for k in range(STIFF_TERMS):
                series[k] = 0.0
                for g in range(STIFF_TERMS):
                    series[k] += _TO_LEGENDRE[k, g] * values[g]
                kept = k + 1 if abs(series[k]) > 2e-15 * abs(series[0]) else kept
            for k in range(STIFF_TERMS):
                out[0, k, r, s] = 0.0
                for j in range(k, kept):
                    out[0, k, r, s] += _TO_POWERS[k, j] * series[j]


@kernel
def _follow(
    edges: Array,
    F: Array,
    terms: Indices,
    whole: Array,
    duration: float,
    times: Array,
    ages: Array,
    spans: Array,
    Y: Array,
) -> None:
    cells, in_age, in_time, n, _ = F.shape
    q, series, bounds = workspace(STIFF_TERMS, n, 1)
    values, work, along = np.empty((n, n, STAGES)), np.empty((2, n, STAGES)), np.empty((1, STIFF_TERMS, n, n))
    constant = F.reshape(cells * in_age * in_time, 1, n, n)
    for p in range(len(ages)):
        end, left, exponent = ages[p], spans[p], 0.0
        age = max(end - left, 0.0)
        c = find(edges, age)
        present = False
        for r in range(n):
            series[0, r, 0] = Y[p, r] if end < edges[cells] else 0.0
            present = present or series[0, r, 0] != 0.0
        while present and left > 0:
            width = edges[c + 1] - edges[c]
            after = max(end - edges[c + 1], 0.0)
            span = left - after
            if n == 1 and age == edges[c] and end >= edges[c + 1] and width < WHOLE * duration:
                entry, total = (times[p] - left) / (duration - width), 0.0
                for j in range(in_time - 1, -1, -1):
                    total = total * entry + whole[np.uint64(c), np.uint64(j)]
                exponent += total
            elif span > 0 and terms[c, in_age] > 0:
                line = ((age - edges[c]) / width, span / width, (times[p] - left) / duration, span / duration)
                if terms[c, in_age] == 1 and terms[c, 0] == 1 and n == 1:
                    exponent += span * F[c, 0, 0, 0, 0]
                elif terms[c, in_age] == 1 and terms[c, 0] == 1:
                    cross(constant, c * in_age * in_time, 0.0, 1.0, span, q, series, bounds)
                elif n == 1:
                    exponent += span * _mean(F, terms, c, line, values)
                else:
                    reach = 0.0
                    for r in range(n):
                        row = 0.0
                        for s in range(n):
                            for g in range(0, STAGES, 4):
                                _four(F, terms, c, r, s, line, g, values)
                            row += max(abs(values[r, s, 0]), abs(values[r, s, 3]), abs(values[r, s, STAGES - 1]))
                        reach = max(reach, row * span)
                    if reach <= MILD:
                        _collocate(values, span, reach, series, work)
                    else:
                        _along(F, terms, c, line, along)
                        cross(along, 0, 0.0, 1.0, span, q, series, bounds)
            age, left, c = edges[c + 1], min(after, left), c + 1
        growth = math.exp(exponent)
        for r in range(n):
            Y[p, r] = series[0, r, 0] * growth
