"""Legendre series on the unit interval, and their values at a row of Gauss nodes."""

from functools import cache

import numpy as np

from ..arrays import Array
from ..compiling import ROW, filled, put, row, small
from ..curves import gauss, lobatto, to_legendre

NODES, WEIGHTS = gauss(ROW)
TO_TERMS = np.ascontiguousarray(to_legendre(NODES).T)  # [node, term]
LAST_TERMS = np.ascontiguousarray(TO_TERMS.T[-2:])
_RISE = np.array([(2 * k - 1) / max(k, 1) for k in range(32)])
_FALL = np.array([(k - 1) / max(k, 1) for k in range(32)])


@cache
def at_nodes(terms: int) -> Array:
    """The polynomials [term, node] at so many Gauss nodes, and last those nodes' weights."""
    nodes, weights = gauss(terms)
    return np.array([*np.polynomial.legendre.legvander(2 * nodes - 1, terms - 1).T, weights])


@cache
def transform(count: int, in_time: bool) -> Array:
    """From values to terms: [node, term] in time, as rows, and [term, node] in age."""
    if in_time:
        return np.ascontiguousarray(np.pad(to_legendre(gauss(count)[0]).T, ((0, 0), (0, ROW - count))))
    return to_legendre(lobatto(count)[0]) if count > 2 else np.array([[0.5, 0.5], [-0.5, 0.5]])


AT_NODES = at_nodes(ROW)[:-1]


@small
def basis(x: Array, terms: int, out: Array, first: int) -> None:
    """Put the first polynomials at the row x into `out`, from its row `first` on."""
    z = 2.0 * x - 1.0
    before, now = filled(0.0), filled(1.0)
    for k in range(terms):
        put(out, (first + k,), now)
        before, now = now, _RISE[k + 1] * z * now - _FALL[k + 1] * before


@small
def value(series: Array, k: int, x: float) -> float:
    """The sum of series[k] at x."""
    total, before, now = series[k, 0], 1.0, 2 * x - 1
    for j in range(1, series.shape[1]):
        total += series[k, j] * now
        before, now = now, _RISE[j + 1] * (2 * x - 1) * now - _FALL[j + 1] * before
    return float(total)


@small
def expand(values: Array, k: int, out: Array, o: int) -> int:
    """Put the series of the row values[k] into out[o], and return its terms. A constant has exactly one."""
    first, total = values[k, 0], filled(0.0)
    for q in range(1, ROW):
        total = total + (values[k, q] - first) * row(TO_TERMS, (q,))
    put(out, (o,), total)
    out[o, 0] += first
    terms = ROW
    while terms > 1 and abs(out[o, terms - 1]) <= 2e-16 * abs(out[o, 0]):
        terms -= 1
    return terms


@small
def combine(series: Array, k: int, terms: int, polynomials: Array) -> Array:
    """The sum of series[k] at the points of a `basis`."""
    even = odd = filled(0.0)  # two sums, so that neither waits for the other
    for j in range(0, terms - 1, 2):
        even, odd = even + series[k, j] * row(polynomials, (j,)), odd + series[k, j + 1] * row(polynomials, (j + 1,))
    if terms % 2:
        even = even + series[k, terms - 1] * row(polynomials, (terms - 1,))
    return even + odd
