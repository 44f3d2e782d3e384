"""Exact Laplace transforms of piecewise polynomials at real points, and the real root of r(transform) = 1."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..arrays import EPS, Array, Indices
from ..compiling import LANES, WIDE, inner, kernel, leaf, load, plus, store, zeros
from ..curves import Piecewise
from ..matrices import eliminate, irreducible_root

MOST_ITERATIONS = 2500

Tail = tuple[Array, Array, Array]  # M, Q and L: past its last edge the kernel is M exp(Q x) L
Survey = tuple[Array, Indices]  # by cell: the logarithm of about its size, and its terms up to the last that is not 0


@leaf
def power_moments(z: Any, out: NDArray[Any]) -> None:
    """out[k] is the integral over [0, 1] of x**k exp(-z x), times exp(z) if z points left.

    The recurrence is run upwards for k < |z| and downwards above: the stable way in each range.
    """
    count, size = len(out), abs(z)
    at_start, at_end = (np.exp(z), 1.0 + 0 * z) if z.real < 0 else (1.0 + 0 * z, np.exp(-z))
    upward = int(min(size, count))
    # Complex quotients and moduli would take most of the time, so the loops have none.
    inverse = 1 / z if upward else z
    for k in range(upward):
        out[k] = ((k * out[k - 1] if k else at_start) - at_end) * inverse
    if upward < count:
        term = value = at_end / count
        k = count
        while abs(term.real) + abs(term.imag) > 0.07 * EPS * (abs(value.real) + abs(value.imag)):
            k += 1
            term *= z * (1 / k)
            value += term
        for k in range(count - 1, upward - 1, -1):
            out[k] = value
            value = (z * value + at_end) * (1 / max(k, 1))


@kernel
def _transform(edges: Array, coef: Array, lengths: Indices, z: float, scale: float, out: Array) -> None:
    """Integrate exp(-z a - scale) times the function into out[0], and times a as well into out[1]."""
    cells, most_terms, entries = coef.shape
    moments = np.empty(most_terms + 1)
    for e in range(entries):
        out[0, e] = out[1, e] = 0.0
    last_width = -1.0
    for c in range(cells):
        width, terms = edges[c + 1] - edges[c], lengths[c]
        if width != last_width:
            power_moments(z * width, moments)
            last_width = width
        exponent = -z * (edges[c + 1] if z < 0 else edges[c]) - scale
        # A cell that is zero or tiny may carry a factor that would overflow.
        factor, low, cell, done = math.exp(min(exponent, 680.0)) * width, edges[c], coef[c], 0
        while entries - done >= WIDE:
            plain = aged = zeros()
            for k in range(terms):
                values = load(cell, k, done)
                plain, aged = plus(plain, moments[k], values), plus(aged, moments[k + 1], values)
            store(out, 0, done, plus(load(out, 0, done), factor, plain))
            store(out, 1, done, plus(load(out, 1, done), factor, plus(plus(zeros(), low, plain), width, aged)))
            done += LANES
        for e in range(np.uint64(done), np.uint64(entries)):
            first = second = 0.0
            for k in range(terms):
                first += moments[k] * cell[k, e]
                second += moments[k + 1] * cell[k, e]
            out[0, e] += first * factor
            out[1, e] += (first * low + second * width) * factor


def transform(curve: Piecewise, z: float) -> Array:
    """The integrals of exp(-z a) f(a) and of a times that, stacked. Edges must be finite."""
    flat = curve.flat
    out = np.empty((2, flat.shape[2]))
    _transform(curve.edges, flat, np.full(len(flat), flat.shape[1]), float(z), 0.0, out)
    return out.reshape(2, *curve.shape)


@kernel
def survey(coef: Array) -> Survey:
    cells, terms, entries = coef.shape
    sizes, lengths = np.empty(cells), np.empty(cells, np.int64)
    for c in range(cells):
        total = 0.0
        for k in range(terms):
            for e in range(entries):
                total += abs(coef[c, k, e])
            if k >= 2 and total > 0:
                break
        sizes[c], lengths[c], used = math.log(total) if total > 0 else -np.inf, terms, 0
        while lengths[c] > 0 and used == 0:
            for e in range(entries):
                used += coef[c, np.uint64(lengths[c] - 1), e] != 0.0
            lengths[c] -= used == 0
    return sizes, lengths


@inner
def _add_tail(tail: Tail, age: float, z: float, factor: float, out: Array) -> bool:
    """Add the transform of M exp(Q (a - age)) L over all later ages. False where it diverges."""
    M, Q, L = tail
    states, n = L.shape
    X, A = np.empty((states, n)), np.empty((states, states))
    for i in range(states):
        for j in range(n):
            X[i, j] = L[i, j] * factor
    for power in range(2):
        for i in range(states):
            for j in range(states):
                A[i, j] = (z if i == j else 0.0) - Q[i, j]
        if not eliminate(A, X):
            return False
        for i in range(n):
            for k in range(states):
                for j in range(n):
                    if power == 0:
                        out[0, i * n + j] += M[i, k] * X[k, j]
                    out[1, i * n + j] += M[i, k] * X[k, j] * (1.0 if power else age)
    return True


@kernel
def log_radius(
    edges: Array, coef: Array, surveyed: Survey, tail: Tail | None, z: float, vectors: Array | None
) -> tuple[float, float]:
    """ln r(z) for the transform of an irreducible kernel, and minus its slope; infinite if it diverges.

    `tail` continues the kernel past its last edge. `vectors` holds guesses at the right and left
    vectors, improved in place; it is None for a scalar kernel, which then compiles much sooner.
    """
    scale, (sizes, lengths) = -np.inf, surveyed
    for c in range(len(coef)):
        scale = max(scale, sizes[c] - z * (edges[c + 1] if z < 0 else edges[c]))
    if tail is not None:
        scale = max(scale, -z * edges[-1])
    out = np.empty((2, coef.shape[2]))
    _transform(edges, coef, lengths, z, scale, out)
    if tail is not None:  # noqa: SIM102 (Numba prunes only a plain test for None)
        if not _add_tail(tail, edges[-1], z, math.exp(-z * edges[-1] - scale), out):
            return np.inf, np.inf
    if vectors is None:
        return math.log(out[0, 0]) + scale, out[1, 0] / out[0, 0]
    u, v, n = vectors[0], vectors[1], vectors.shape[1]
    A = out[0].reshape(n, n)
    root = irreducible_root(A, False, u)
    irreducible_root(A, True, v)
    plain = aged = 0.0
    for i in range(n):
        for j in range(n):
            plain += v[i] * out[0, i * n + j] * u[j]
            aged += v[i] * out[1, i * n + j] * u[j]
    return math.log(root) + scale, aged / plain


@kernel
def real_root(edges: Array, coef: Array, tail: Tail | None, vectors: Array | None) -> tuple[float, float, float, bool]:
    """Solve r(z) = 1 for an irreducible kernel, flattened. Returns z, the slope there and ln r(0).

    ln r is convex and falling, so Newton's method closes in from the left; only a tail's pole can
    stop it, and then it halves the step. The flag says whether the root can be trusted.
    """
    surveyed = survey(coef)
    sizes, first_guess = surveyed[0], 0.0
    if tail is not None:
        for rate in tail[0].flat:
            first_guess += rate
    z, low, high, at_zero = 0.0, -np.inf, np.inf, 0.0
    slope, before, settled = np.inf, 0.0, False
    largest = -np.inf
    for size in sizes:
        largest = max(largest, size)
    if largest == -np.inf and first_guess == 0:
        return -np.inf, np.inf, -np.inf, True
    for iteration in range(MOST_ITERATIONS):
        value, new_slope = log_radius(edges, coef, surveyed, tail, z, vectors)
        if iteration == 0:
            at_zero = value
        if value > 0:
            low = z
        else:
            high = z
        if value < np.inf and new_slope > 0:
            bend = (new_slope - slope) / (z - before) if slope < np.inf else 0.0
            slope, before = new_slope, z
            following = z + value / slope
            # The last two slopes give the curvature, which saves a pass or two over a large kernel.
            if tail is None and abs(bend * value) < 0.2 * slope * slope:
                following = z + 2 * value / (slope + math.sqrt(slope * slope + 2 * bend * value))
            if abs(value) <= max(8 * EPS * (1 + abs(z) * slope), 1e-13):
                z, settled = following, True
                break
        else:
            following = np.nan
        if not low < following < high:
            following = 0.5 * (low + high) if high < np.inf else 2 * z + first_guess
            if not low < following < high:
                z, settled = high, high < np.inf
                break
        z = following
    # Where survival has underflowed, a shrinking population may still have been waiting for births.
    for c in range(len(coef)):
        if -np.inf < sizes[c] < -640 and sizes[c] - z * edges[c + 1] + math.log(slope) > -30:
            settled = False
    return z, slope, at_zero, settled
