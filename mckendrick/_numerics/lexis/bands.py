"""The population as bands of cohorts, each a polynomial held at a row of Gauss nodes.

`edges` name cohorts by their age at time 0, so they never change. people[copy, band, state, node] is the density
times the band's width, so rounding may move a narrow band, but never changes how many are in it.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import EPS, Array, Indices
from ..compiling import ROW, filled, kernel, largest, put, row, small, summed
from .legendre import AT_NODES, LAST_TERMS, NODES, TO_TERMS, WEIGHTS, basis, combine, expand

_SLOPE = np.ascontiguousarray(TO_TERMS[:, 1])
OWN = -1
FAINT = 1e-8  # of the younger people in a state: smaller densities are held to an absolute tolerance


class Grain(NamedTuple):
    """How finely the bands must hold the density."""

    life: float  # the span of ages
    faint: float = FAINT
    blur: float = 0.0  # if not 0, only the number of people in any span this wide need be right


@small
def _weight(grain: Grain, width: float) -> float:
    return min(width / (2 * ROW * grain.blur), 1.0) if grain.blur else 1.0


@kernel
def cut(edges: Array, people: Array, cuts: Array, time: float) -> tuple[Array, Array, Indices]:
    """Cut the bands at these cohorts, which are sorted, or at an edge within rounding of one.

    Cuts before the first edge start empty bands. Returns the edges, the people, and which edges the cuts are.
    """
    finer, parents = np.empty(len(edges) + len(cuts)), np.empty(len(edges) + len(cuts), np.int64)
    marks, used, marked, k = np.empty(len(cuts) + 1, np.int64), 0, 0, 0
    for j in range(len(cuts) + 1):
        place = min(cuts[j], edges[-1]) if j < len(cuts) else edges[-1]
        slack = 4 * EPS * (abs(place) + abs(time))
        while k < len(edges) and (
            edges[k] <= place or (edges[k] <= place + slack and (used == 0 or finer[used - 1] < place - slack))
        ):
            finer[used], parents[used], used, k = edges[k], k, used + 1, k + 1
        if used == 0 or finer[used - 1] < place - slack:
            finer[used], parents[used], used = place, k - 1, used + 1
        if marked == 0 or marks[marked - 1] < used - 1:
            marks[marked], marked = used - 1, marked + 1
    if used == len(edges):
        return edges, people, marks[:marked]
    copies, bands, n, _ = people.shape
    out, source = np.empty((copies, used - 1, n, ROW)), people.reshape(-1, ROW)
    series, polynomials = np.empty((1, ROW)), np.empty((ROW, ROW))
    for b in range(used - 1):
        p, share = parents[b], 0.0
        if p >= 0:
            share = (finer[b + 1] - finer[b]) / (edges[p + 1] - edges[p])
            if share < 1.0:
                basis((finer[b] - edges[p]) / (edges[p + 1] - edges[p]) + share * row(NODES, ()), ROW, polynomials, 0)
        for copy in range(copies):
            for i in range(n):
                k = (copy * bands + p) * n + i
                if share == 1.0 or p < 0:
                    put(out, (copy, b, i), row(source, (k,)) if p >= 0 else filled(0.0))
                else:
                    put(out, (copy, b, i), share * combine(series, 0, expand(source, k, series, 0), polynomials))
    return finer[:used], out, marks[:marked]


@small
def _place(edges: Array, b: int, first: int, last: int, polynomials: Array) -> float:
    """The polynomials of the bands from `first` to before `last`, at the nodes of band b. Returns b's share."""
    width = edges[last] - edges[first]
    basis((edges[b] - edges[first] + (edges[b + 1] - edges[b]) * row(NODES, ())) / width, ROW, polynomials, 0)
    return float((edges[b + 1] - edges[b]) / width)


@small
def _project(moments: Array, k: int, series: Array) -> Array:
    """Put the polynomial with moments[k] into series[k], and return it at the nodes. The moments go back to zero."""
    for j in range(ROW):
        series[k, j] = (2 * j + 1) * summed(row(moments, (k, j)) * row(WEIGHTS, ()))
        put(moments, (k, j), 0.0)
    return combine(series, k, ROW, AT_NODES)


@kernel
def gather(edges: Array, people: Array, marks: Indices) -> Array:
    """The bands between marks as one strip each, which has their first moments. A last state is the strip's width."""
    n = people.shape[1]
    out, moments = np.empty((len(marks) - 1, n + 1, ROW)), np.zeros((n, ROW, ROW))
    series, polynomials = np.empty((n, ROW)), np.empty((ROW, ROW))
    for k in range(len(out)):
        first, last = marks[k], marks[k + 1]
        for b in range(first, last if last > first + 1 else 0):
            _place(edges, b, first, last, polynomials)
            for i in range(n):
                for j in range(ROW):
                    put(moments, (i, j), row(moments, (i, j)) + row(people, (b, i)) * row(polynomials, (j,)))
        for i in range(n):
            put(out, (k, i), _project(moments, i, series) if last > first + 1 else row(people, (first, i)))
        put(out, (k, n), edges[last] - edges[first])
    return out


@small
def _tail(values: Array, low: float, high: float, time: float) -> float:
    """The error of a row's polynomial on these cohorts, beyond what the rounding of their ages causes."""
    tail = abs(summed(values * row(LAST_TERMS, (1,)))) + 0.1 * abs(summed(values * row(LAST_TERMS, (0,))))
    noise = 30 * EPS * (abs(high) + time)
    if tail > 1e-13 * largest(abs(values)):
        tail = max(tail - noise / (high - low) * abs(summed(values * row(_SLOPE, ()))), 0.0)
    return tail


@kernel
def give_birth(
    edges: Array, people: Array, births: Array, terms: int, since: float, start: float, duration: float
) -> None:
    """Fill the bands born `since` that time. births[state, term] are series on the step that `start` begins."""
    polynomials, b = np.empty((ROW, ROW)), 0
    while b < len(people) and edges[b] + edges[b + 1] < -2 * since:
        width = edges[b + 1] - edges[b]
        basis((-start - edges[b] - width * row(NODES, ())) / duration, terms, polynomials, 0)
        for i in range(people.shape[1]):
            put(people, (b, i), width * combine(births, i, terms, polynomials))
        b += 1


@kernel
def carry(
    edges: Array, people: Array, marks: Indices, shares: Array, origins: Indices, time: float, grain: Grain, out: Array
) -> tuple[Array, float, float, Array]:
    """Fill `out` with what becomes of the people, where shares[j, strip] is what becomes of one in state origins[j].

    The origin OWN stands for each state itself, and the one after the last state for a unit of width, which
    gains by the inflow. Returns errors[0, band] of a band as one polynomial and errors[1, band] of the shares as one,
    the largest of each, and the totals.
    """
    n, (columns, strips, height, _) = people.shape[1], shares.shape
    flat, series, terms = shares.reshape(-1, ROW), np.empty((columns * n, ROW)), np.zeros(columns * n, np.int64)
    polynomials, tails = np.ones((ROW, ROW)), np.empty(columns * n)
    errors, younger, roughest, worst = np.zeros((2, len(people))), np.zeros(n), 0.0, 0.0
    for k in range(strips):
        first, last, most = marks[k], marks[k + 1], 1
        for j in range(columns):
            for i in range(n):
                tails[j * n + i] = _tail(row(shares, (j, k, i)), edges[first], edges[last], time)
                if last > first + 1:
                    terms[j * n + i] = expand(flat, (j * strips + k) * height + i, series, j * n + i)
                    most = max(most, terms[j * n + i])
        for b in range(first, last):
            width = edges[b + 1] - edges[b]
            if most > 1:
                _place(edges, b, first, last, polynomials)
            for i in range(n):
                total, gross, doubt = filled(0.0), filled(0.0), filled(0.0)
                for j in range(columns):
                    source = (
                        filled(width) if origins[j] == n else row(people, (b, i if origins[j] == OWN else origins[j]))
                    )
                    share = (
                        combine(series, j * n + i, terms[j * n + i], polynomials)
                        if last > first + 1
                        else row(shares, (j, k, i))
                    )
                    total, gross = total + share * source, gross + abs(share * source)
                    doubt = doubt + tails[j * n + i] * abs(source)
                size = largest(gross)
                put(out, (b, i), filled(0.0) if size < 1e-300 else total)
                size /= 30.0 if grain.faint < 1e-3 * FAINT else 1.0  # the thin end of a steep band may be what counts
                size = max(size, grain.faint * abs(younger[i]) * max(width / grain.life, FAINT), 1e-290)
                younger[i] += summed(total * row(WEIGHTS, ()))
                errors[0, b], errors[1, b] = (
                    max(errors[0, b], _tail(total, edges[b], edges[b + 1], time) / size * _weight(grain, width)),
                    max(errors[1, b], largest(doubt) / size),
                )
            roughest, worst = max(roughest, errors[0, b]), max(worst, errors[1, b])
    return errors, roughest, worst, younger


@kernel
def disturb(edges: Array, people: Array, keep: float, amounts: Array, time: float, life: float) -> None:
    """Scale the second copy's distance from the first, and add a share that differs by age and by state."""
    for b in range(people.shape[1]):
        ages = (edges[b] + time + (edges[b + 1] - edges[b]) * row(NODES, ())) / life
        for i in range(people.shape[2]):
            one, share = row(people, (0, b, i)), 1.2 - 0.618 * i % 0.8 + (0.7 - 0.5 * (i % 2)) * ages
            put(people, (1, b, i), one + keep * (row(people, (1, b, i)) - one) + amounts[i] * share * one)


@kernel
def merge(edges: Array, people: Array, tolerance: float, time: float, grain: Grain) -> tuple[Array, Array]:
    """Join neighbours wherever one polynomial with the same moments holds both."""
    copies, bands, n, _ = people.shape
    joined, out, used, spent = edges.copy(), people.copy(), 0, 0.0
    moments, series, pair = np.zeros((copies * n, ROW, ROW)), np.empty((copies * n, ROW)), np.empty(3)
    left, right, younger = np.empty((ROW, ROW)), np.empty((ROW, ROW)), np.zeros(n)
    for b in range(1, bands):
        pair[0], pair[1], pair[2] = joined[used], edges[b], edges[b + 1]
        first, second, width, error = _place(pair, 0, 0, 2, left), _place(pair, 1, 0, 2, right), pair[2] - pair[0], 0.0
        for k in range(copies * n):
            one, other = row(out, (k // n, used, k % n)), row(people, (k // n, b, k % n))
            for j in range(ROW):
                put(moments, (k, j), one * row(left, (j,)) + other * row(right, (j,)))
            _project(moments, k, series)
            if k < n:
                size = max(largest(abs(one)) / first, largest(abs(other)) / second)
                size = max(size, grain.faint * younger[k] * max(width / grain.life, FAINT), 1e-290)
                gaps = (
                    abs(combine(series, k, ROW, left) - one / first),
                    abs(combine(series, k, ROW, right) - other / second),
                )
                gap = max(largest(gaps[0]), largest(gaps[1])) - 30 * EPS * (abs(pair[2]) + time) / width * abs(
                    series[k, 1]
                )
                error = max(error, gap / size * _weight(grain, width))
                if spent + error > tolerance:
                    break
        fits = spent + error <= tolerance
        for i in range(0 if fits else n):
            younger[i] += abs(summed(row(out, (0, used, i)) * row(WEIGHTS, ())))
        used, spent = (used, max(spent, error) + 0.1 * min(spent, error)) if fits else (used + 1, 0.0)
        joined[used] = joined[used] if fits else edges[b]
        for k in range(copies * n):
            put(
                out,
                (k // n, used, k % n),
                combine(series, k, ROW, AT_NODES) if fits else row(people, (k // n, b, k % n)),
            )
    joined[used + 1] = edges[bands]
    return joined[: used + 2], out
