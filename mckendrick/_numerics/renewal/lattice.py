"""The renewal equation when every break falls on a lattice of equal cells.

The unknown is the flux F_c(t) through the lower edge of each age cell, held at Gauss nodes within
each time step. One step later and one cell on it is F_(c+1) = P_c F_c, with P_c the cell's
propagator, and births are the sum over cells of psi_c convolved with F_c, where psi_c(x) is the
fertility of those who entered the cell x ago. The convolution is exact for the polynomials.
People present at the start are the flux that would have brought them there.
"""

import math
from functools import cache

import numpy as np

from ..arrays import Array, Indices
from ..cohorts import Weights, finish, localise, taylor, workspace
from ..compiling import inner, kernel
from ..curves import Piecewise, gauss, lagrange, refind, to_legendre, to_powers
from ..matrices import copy, eliminate, multiply
from .lattice_blocks import march_in_blocks
from .lattice_steps import march

BLOCKS_FROM = 8  # states from which `march_in_blocks` beats `march`


@cache
def _rules(order: int) -> tuple[Array, Array, Array]:
    """The convolution weights T[s, i, q, j], the map from nodes to Legendre coefficients, and the nodes.

    At node i, node q of psi meets node j of this step's flux (s = 0) or of the last step's (s = 1).
    """
    nodes, weights = gauss(order)
    T = np.empty((2, order, order, order))
    for i, node in enumerate(nodes):
        for s, (low, high) in enumerate([(0.0, node), (node, 1.0)]):
            x = low + (high - low) * nodes
            T[s, i] = lagrange(nodes, x).T * ((high - low) * weights) @ lagrange(nodes, s + node - x)
    return T, to_legendre(nodes), nodes


def advance(Q: Piecewise, M: Weights, width: float, density: Array, births: Array) -> float:
    """Fill `births[step, node, state]`, and move `density[cell, node, state]` on past those steps.

    Returns the error of holding the rates and the density at so few nodes.
    """
    T, legendre, nodes = _rules(density.shape[1])
    if density.shape[2] < BLOCKS_FROM:
        return _advance(Q.edges, Q.coef, M.rows, M.columns, M.coef, width, nodes, legendre, T, density, births)
    Phi, psi, P, error = _enter(Q.edges, Q.coef, M.rows, M.columns, M.coef, width, nodes, legendre, density)
    march_in_blocks(psi, P, T, density, width, births)
    _leave(Phi, density)
    return error


@kernel
def _advance(
    edges: Array,
    Q: Array,
    rows: Indices,
    columns: Indices,
    M: Array,
    width: float,
    nodes: Array,
    legendre: Array,
    T: Array,
    density: Array,
    births: Array,
) -> float:
    """One call for all three stages, since a timeline makes it for every period."""
    Phi, psi, P, error = _enter(edges, Q, rows, columns, M, width, nodes, legendre, density)
    march(psi, P, T, density, width, births)
    _leave(Phi, density)
    return error


@inner
def _cells(edges: Array, Q: Array, width: float, nodes: Array, Phi: Array, P: Array) -> None:
    """The propagators from each cell's lower edge to its nodes, and across it. Past Q's end they stay zero."""
    cells, order, entries = Phi.shape
    n = Q.shape[2]
    q, series, bounds = workspace(Q.shape[1], n, n)
    flat, powers = series.reshape(1, len(series), entries), np.empty(order * len(series))
    r = 0
    for c in range(cells):
        low, done, j = c * width, 0.0, 0
        if low + 0.5 * width > edges[-1]:
            break
        for e in range(entries):
            flat[0, 0, e] = 0.0
        for i in range(n):
            series[0, i, i] = 1.0
        while done < 1.0:
            age = low + done * width
            while r + 1 < len(Q) and edges[r + 1] <= age + 1e-12 * width:
                r += 1
            whole, end = edges[r + 1] - edges[r], (edges[r + 1] - low) / width
            end = 1.0 if end > 1.0 - 1e-12 or r + 1 == len(Q) else end
            span = (end - done) * width
            if entries == Q.shape[1] == 1 and span == width:  # the commonest case by far in a timeline
                for j in range(order):
                    Phi[c, j, 0] = math.exp(Q[r, 0, 0, 0] * width * nodes[j])
                series[0, 0, 0] = math.exp(Q[r, 0, 0, 0] * width)
                break
            degree = localise(Q, r, (age - edges[r]) / whole, span / whole, span, q)
            fraction, terms = taylor(q, degree, series, bounds)
            end = end if fraction == 1.0 else done + fraction * (end - done)
            count = 0
            while j < order and nodes[j] <= end:
                x, power = (nodes[j] - done) / (end - done), 1.0
                for k in range(terms):
                    powers[count * terms + k], power = power, power * x
                j, count = j + 1, count + 1
            at_nodes = Phi[c, j - count : j].reshape(1, count, entries)
            multiply(powers[: count * terms].reshape(1, count, terms), 0, flat, 0, at_nodes, 0)
            finish(series, terms)
            done = end
        copy(series, 0, P, c)


@kernel
def _enter(
    edges: Array,
    Q: Array,
    rows: Indices,
    columns: Indices,
    M: Array,
    width: float,
    nodes: Array,
    legendre: Array,
    state: Array,
) -> tuple[Array, Array, Array, float]:
    """Turn `state` from the density at the nodes into the last step's flux, and return Phi, psi and P.

    Only single cells are inverted, and a lattice cell is too short for that to lose digits.
    """
    cells, order, n = state.shape
    Phi, psi, P = np.zeros((cells, order, n, n)), np.zeros((cells, order, n, n)), np.zeros((cells, n, n))
    _cells(edges, Q, width, nodes, Phi.reshape(cells, order, n * n), P)
    A, X, flux = np.empty((n, n)), np.empty((n, 1)), np.empty((order, n))
    stacked, r = flux.reshape(1, order, n), 0
    for c in range(cells):
        for j in range(order):
            age = (c + nodes[j]) * width
            if r >= len(Q) or not edges[r] <= age < edges[r + 1]:
                r = refind(edges, r, age)
            if r >= len(Q):
                for i in range(n):
                    flux[order - 1 - j, i] = 0.0
                continue
            if n == 1 and M.shape[1] == M.shape[2] == 1:
                psi[c, j, 0, 0], flux[order - 1 - j, 0] = M[r, 0, 0] * Phi[c, j, 0, 0], state[c, j, 0] / Phi[c, j, 0, 0]
                continue
            x = (age - edges[r]) / (edges[r + 1] - edges[r])
            for e in range(len(rows)):
                rate = 0.0
                for k in range(M.shape[1] - 1, -1, -1):
                    rate = rate * x + M[r, k, e]
                for s in range(n if rate != 0.0 else 0):
                    psi[c, j, np.uint64(rows[e]), s] += rate * Phi[c, j, np.uint64(columns[e]), s]
            for i in range(n):
                X[i, 0] = state[c, j, i]
                for s in range(n):
                    A[i, s] = Phi[c, j, i, s]
            solved = eliminate(A, X)
            for i in range(n):
                flux[order - 1 - j, i] = X[i, 0] if solved else np.nan
        copy(stacked, 0, state, c)
    return Phi, psi, P, _roughness(psi.reshape(cells, order, n * n), legendre) + _roughness(state, legendre)


@kernel
def _leave(Phi: Array, state: Array) -> None:
    """Turn `state` from the last step's flux back into the density at the nodes."""
    cells, order, n = state.shape
    density = np.empty((1, order, n))
    for c in range(cells):
        for j in range(order):
            if n == 1:
                density[0, j, 0] = Phi[c, j, 0, 0] * state[c, order - 1 - j, 0]
                continue
            for i in range(n):
                total = 0.0
                for s in range(n):
                    total += Phi[c, j, i, s] * state[c, order - 1 - j, s]
                density[0, j, i] = total
        copy(density, 0, state, c)


def expand(births: Array) -> tuple[Array, float]:
    """The coefficients of powers in each step, and the largest error against the nearby births."""
    order = births.shape[1]
    return _expand(births, _rules(order)[1], to_powers(order))


@inner
def _next_term(last: float, before_last: float) -> float:
    """A cautious guess at the first Legendre coefficient that was left out."""
    return 0.3 * abs(last) + 0.003 * abs(before_last)


@inner
def _roughness(values: Array, legendre: Array) -> float:
    """The interpolation error of values[cell, node, entry], summed, against the sum of their sizes."""
    cells, order, entries = values.shape
    error = size = 0.0
    for c in range(cells):
        for e in range(entries):
            last = before_last = 0.0
            for j in range(order):
                last += legendre[order - 1, j] * values[c, j, e]
                before_last += legendre[order - 2, j] * values[c, j, e]
                size += abs(values[c, j, e])
            error += _next_term(last, before_last)
    return error * order / size if size != 0 else 0.0


@kernel
def _expand(births: Array, legendre: Array, powers: Array) -> tuple[Array, float]:
    steps, order, n = births.shape
    work = np.empty((2, order, n * steps))
    for j in range(order):
        for r in range(n):
            for k in range(steps):
                work[0, j, r * steps + k] = births[k, j, r]
    multiply(legendre.reshape(1, order, order), 0, work, 0, work, 1)
    multiply(powers.reshape(1, order, order), 0, work, 1, work, 0)
    by_power, series = work[0].reshape(order, n, steps), work[1].reshape(order, n, steps)
    coef, sizes, errors = np.empty((steps, order, n)), np.zeros(steps + 2), np.zeros(steps)
    for r in range(n):
        for k in range(steps):
            sizes[k + 1] = max(sizes[k + 1], abs(series[0, r, k])) if abs(series[0, r, k]) < np.inf else np.inf
            errors[k] = max(errors[k], _next_term(series[order - 1, r, k], series[order - 2, r, k]))
        for d in range(order):
            for k in range(steps):
                coef[k, d, r] = by_power[d, r, k]
    worst = 0.0
    for k in range(steps):
        if sizes[k + 1] == np.inf:
            return coef[:k], np.inf
        worst = max(worst, errors[k] / max(sizes[k], sizes[k + 1], sizes[k + 2], 1e-290))
    return coef, worst
