"""Time steps on a lattice for few states, in the terms of `lattice`.

Arrays run over [state, node, cell] with the last two joined, so that every loop is long enough for
vector registers. `linked[r, s]` is false where a matrix's entry is zero in every cell, and is never read.
The state that holds an inflow never changes, so the matrices have a column for it but no row.
"""

import numpy as np

from ..arrays import Array, Indices, Mask
from ..cohorts import constant_terms
from ..compiling import inner, kernel, leaf
from ..matrices import eliminate, multiply
from .lattice_cells import Tally, drains, fertility, living, on_cells, roughness, share_lost, within_step

UNROLLED = 32  # a sum of a multiple of this many terms leaves no slow remainder to its vector loop
# The edges and coefficients of Q, those of the inflow, and Q's `propagators`, which are empty unless it `needs_series`.
Rates = tuple[Array, Array, Array, Array, Array, Array]


@leaf
def _add_product(out: Array, sign: float, x: Array, y: Array) -> None:
    for e in range(len(x)):
        out[e] += sign * x[e] * y[e]


@leaf
def _apply(A: Array, linked: Mask, X: Array, out: Array, shift: int) -> None:
    """out = A X at every node of every cell, moved on by `shift` cells. X and `out` are flat."""
    length = np.uint64(A.shape[2])
    for r in range(len(A)):
        own = np.uint64(r) * length
        to = own + np.uint64(shift)
        for e in range(length):
            out[to + e] = A[r, r, e] * X[own + e]
        for s in range(A.shape[1]):
            source = np.uint64(s) * length
            if linked[r, s] and s != r:
                for e in range(length):
                    out[to + e] += A[r, s, e] * X[source + e]


@leaf
def _step(P: Array, linked: Mask, flux: Array, births: Array, k: int, out: Array) -> None:
    _, order, size = births.shape
    cells = P.shape[2] // order
    _apply(P, linked, flux, out, 1)
    for r in range(size):
        for j in range(order):
            out[(r * order + j) * cells] = births[k, j, r]


@leaf
def _products(weights: Array, values: Array, first: int, out: Array, at: int) -> None:
    """out[at:] = weights times values[first:]."""
    rows, start, to = len(weights), np.uint64(first), np.uint64(at)
    for row in range(0, rows, 3):  # three sums at once share their loads
        u, v, w = np.uint64(row), np.uint64(min(row + 1, rows - 1)), np.uint64(min(row + 2, rows - 1))
        one = two = three = 0.0
        for e in range(np.uint64(weights.shape[1])):
            value = values[start + e]
            one, two, three = one + weights[u, e] * value, two + weights[v, e] * value, three + weights[w, e] * value
        out[to + u], out[to + v], out[to + w] = one, two, three


@inner
def _flux_roughness(flux: Array, legendre: Array, n: int, cells: int) -> float:
    by_state, worst = flux[:-1].reshape(-1, 1, legendre.shape[1], cells), 0.0
    for r in range(n):
        worst = max(worst, roughness(by_state[r], legendre, cells, cells))
    return worst


@kernel
def needs_series(Q: Array) -> bool:
    """False for a table without moves."""
    moves = 0.0
    for r in range(Q.shape[2]):
        for s in range(Q.shape[2]):
            for c in range(len(Q) if r != s else 0):
                moves += abs(Q[c, 0, r, s])
    return moves > 0 or Q.shape[1] > 1


@inner
def _exponentials(edges: Array, Q: Array, arrivals: Array, width: float, ages: Array, Phi: Array, P: Array) -> None:
    """`propagators` for a table without moves, whose series are those of numbers: a nation's timeline is one."""
    (n, cells), order, size = arrivals.shape, len(ages), Phi.shape[1]
    rates = on_cells(edges, Q.reshape(len(Q), 1, n * n), width, cells, cells)
    crossed, reach = living(edges, width, cells + 1) - 1, 0.0
    for r in range(n):
        for c in range(cells):
            reach = max(reach, abs(rates[r * n + r, c]) * width)
    terms = constant_terms(reach)
    powers, series = np.empty((1, order + 1, terms)), np.empty((1, terms, cells))
    for j in range(order + 1):
        x = powers[0, j, 0] = ages[j] if j < order else 1.0
        for k in range(1, terms):
            powers[0, j, k] = powers[0, j, k - 1] * (x / (k + 1))
    lived = np.empty((1, order + 1, cells))  # the integrals of the propagators
    for r in range(n):
        rate = rates[r * n + r]
        for c in range(cells):
            series[0, 0, c], rate[c] = 1.0, rate[c] * width
        for k in range(1, terms):
            for c in range(cells):
                series[0, k, c] = series[0, k - 1, c] * rate[c]
        multiply(powers, 0, series, 0, lived, 0)
        for j in range(order):
            for c in range(cells):
                Phi[r, r, j, c] = 1.0 + rate[c] * lived[0, j, c]
                P[r, r, j, c] = (1.0 + rate[c] * lived[0, order, c]) * (c < crossed)
            for c in range(cells if size > n else 0):
                Phi[r, n, j, c] = arrivals[r, c] * lived[0, j, c]
                P[r, n, j, c] = arrivals[r, c] * lived[0, order, c] * (c < crossed)


@inner
def _enter(rates: Rates, width: float, ages: Array, density: Array) -> tuple[Array, Array, Mask, Array, Array]:
    """Phi, P, their links, the arrivals in a step, and the last step's flux, which would have left this density."""
    (edges, Q, inflow_edges, inflow, by_cell, across), (size, order, cells) = rates, density.shape
    n, length, alive = Q.shape[2], order * cells, living(edges, width, cells)
    arrivals = on_cells(inflow_edges, inflow, width, cells, alive)
    for r in range(n):
        for c in range(cells):
            arrivals[r, c] *= width
        for c in range(alive, cells):
            for j in range(order):
                density[r, j, c] = 0.0
    Phi, P = np.empty((n, size, order, cells)), np.empty((n, size, order, cells))
    linked, moves = np.empty((n, size), np.bool_), len(across) > 0
    for r in range(n):
        for s in range(size):
            linked[r, s] = r == s or s == n or moves
    if moves:
        for r in range(n):
            for s in range(size):
                for j in range(order):
                    for c in range(cells):
                        Phi[r, s, j, c], P[r, s, j, c] = by_cell[c, j, r, s], across[c, r, s]
    else:
        _exponentials(edges, Q, arrivals, width, ages, Phi, P)
    flat, flux, people = Phi.reshape(n, size, length), np.empty(size * length + 1), density.reshape(size * length)
    for e in range(size * length):
        flux[e] = people[e]
    _solve(flat.copy() if moves else flat, linked, flux[:-1].reshape(size, length))
    return flat, P.reshape(n, size, length), linked, arrivals, flux


@leaf
def _solve(A: Array, linked: Mask, X: Array) -> None:
    """`eliminate` at every node of every cell. It leaves an upper triangular A as it is."""
    n, size, length = A.shape
    for p in range(n):
        for r in range(p + 1, n):
            if linked[r, p]:
                factor, pivot = A[r, p], A[p, p]
                for e in range(length):
                    factor[e] /= pivot[e]
                for s in range(p + 1, size):
                    _add_product(A[r, s], -1.0, factor, A[p, s])
                _add_product(X[r], -1.0, factor, X[p])
    for p in range(n - 1, -1, -1):
        for s in range(p + 1, size):
            if linked[p, s]:
                _add_product(X[p], -1.0, A[p, s], X[s])
        row, pivot = X[p], A[p, p]
        for e in range(length):
            row[e] /= pivot[e]


@inner
def _weights(psi: Array, P: Array, linked: Mask, T: Array, width: float) -> Array:
    """U[(i, r), (s, j, c)]: what the last step's flux adds to this step's births."""
    (n, size, length), order = psi.shape, T.shape[1]
    cells = length // order
    rule, first = np.empty((order, order, 2 * order)), np.zeros((order, size, size))
    for i in range(order):
        for j in range(order):
            for q in range(order):
                rule[i, j, q], rule[i, j, order + q] = width * T[0, i, q, j], width * T[1, i, q, j]
    U, both, implicit = np.zeros((order * size * size, order, cells)), np.empty((2, length)), False
    by_node = both.reshape(1, 2 * order, cells)
    for r in range(n):
        for s in range(size):
            # A cohort gives birth in the next cell after crossing, and in its own before.
            for e in range(length):
                both[0, e], both[1, e] = 0.0, psi[r, s, e]
            for e in range(length - 1 if s == n else 0):
                both[0, e] = psi[r, n, e + 1]
            for k in range(n):
                if linked[k, s]:
                    _add_product(both[0], 1.0, psi[r, k, 1:], P[k, s])
            for q in range(order):
                both[0, q * cells + cells - 1], first[q, r, s] = 0.0, psi[r, s, q * cells]
                implicit |= first[q, r, s] != 0.0
            fertile = False
            for q in range(2 * order):
                total = 0.0
                for c in range(cells):
                    total += by_node[0, q, c]
                fertile |= total != 0.0
                for i in range(order if s == n else 0):  # the inflow's flux is 1 everywhere, so one weight will do
                    for j in range(order):
                        U[(i * size + r) * size + n, 0, 0] += rule[i, j, q] * total
            for i in range(order if fertile and s < n else 0):
                multiply(rule, i, by_node, 0, U, (i * size + r) * size + s)
    rows = U.reshape(order * size, size * length)
    for i in range(order if size > n else 0):
        rows[i * size + n, n * length] = 1.0
    if implicit and not eliminate(within_step(first, T, width), rows):
        rows[0, 0] = np.nan
    return rows


@kernel
def march(
    rates: Rates,
    M: tuple[Indices, Indices, Array],
    width: float,
    rules: tuple[Array, Array, Array],
    density: Array,
    births: Array,
) -> float:
    """Fill `births`, and move `density` on past those steps. Returns the `roughness` of flux and functions."""
    (rows, columns, coef), (ages, legendre, T), (size, order, cells) = M, rules, density.shape
    Phi, P, linked, arrivals, flux = _enter(rates, width, ages, density)
    n, length, entries = len(arrivals), order * cells, fertility(rates[0], coef, width, ages, cells)
    psi, error = np.zeros((n, size, length)), 0.0
    for e in range(len(rows)):
        for s in range(size):
            if linked[columns[e], s]:
                _add_product(psi[rows[e], s], 1.0, entries[e], Phi[columns[e], s])
    for r in range(n if rates[1].shape[1] + coef.shape[1] > 2 else 0):
        error = max(error, roughness(psi[r, :n].reshape(n, order, cells), legendre, cells, cells))
    error += _flux_roughness(flux, legendre, n, cells)
    U, shifted = _weights(psi, P, linked, T, width), flux.copy()
    # Once all who were present have left, the past births are the whole state, and nothing needs moving.
    followed = cells if len(births) > cells + 8 * size else len(births)
    for k in range(followed):
        _products(U, flux, 0, births.reshape(-1), k * len(U))
        _step(P, linked, flux, births, k, shifted)
        flux, shifted = shifted, flux
    if followed < len(births):
        _continue(U, P, linked, flux, births)
    _apply(Phi, linked, flux, density.reshape(size * length), 0)
    return error


@inner
def _continue(U: Array, P: Array, linked: Mask, flux: Array, births: Array) -> None:
    """The steps after the first `cells`, each from a window of the births before it; and the flux after the last."""
    (steps, order, n), rows = births.shape, len(U)
    young = cells = P.shape[2] // order
    L, by_state = np.zeros((n, n, cells)), U.reshape(rows, n, order, cells)
    for s in range(n):
        L[s, s, 0] = 1.0
    for c in range(1, cells):
        L[n - 1, n - 1, c] = len(P) < n
        for r in range(len(P)):
            for k in range(n):
                for s in range(n if linked[r, k] else 0):
                    L[r, s, c] += P[r, k, c - 1] * L[k, s, c - 1]
    for weights in U.reshape(-1, cells):
        for c in range(young):
            young = min(young, c) if weights[c] != 0.0 else young
    length = min(((cells - young) * rows + UNROLLED - 1) // UNROLLED * UNROLLED, cells * rows)
    room, by_age, past = np.zeros(rows * length + 8), np.zeros(cells), births.reshape(steps * rows)
    skip = -(np.int64(room.ctypes.data) // 8) % 8  # so that no vector of weights straddles two cache lines
    window = room[skip : skip + rows * length].reshape(rows, length)
    for row in range(rows):
        for j in range(order):
            for r in range(n):
                for s in range(n):
                    for c in range(cells):
                        by_age[c] += by_state[row, s, j, c] * L[s, r, c]
                for c in range(np.uint64(cells - young)):
                    age = np.uint64(cells - 1) - c
                    window[row, c * np.uint64(rows) + np.uint64(j * n + r)], by_age[age] = by_age[age], 0.0
    for k in range(cells, steps):
        _products(window, past, (k - cells) * rows, past, k * rows)
    for c in range(cells):
        for j in range(order):
            for s in range(n):
                total = 0.0
                for r in range(n):
                    total += L[s, r, c] * births[steps - 1 - c, j, r]
                flux[(s * order + j) * cells + c] = total


@kernel
def count_by_steps(rates: Rates, width: float, ages: Array, density: Array, births: Array, tally: Tally) -> bool:
    """Fill the tally, and move `density` on past the steps of `births`. False as for `lattice.count`."""
    (size, order, cells), (legendre, slots, groups, limit, faint, means, losses) = density.shape, tally
    Phi, P, linked, arrivals, flux = _enter(rates, width, ages, density)
    n, last, people = len(arrivals), cells - 1, density.reshape(size * order * cells)
    if n > 1 and linked[1, 0] and not _flux_roughness(flux, legendre, n, cells) <= limit:
        return False
    shifted, series, drain, rough = flux.copy(), np.empty((1, order, cells)), drains(arrivals), 0
    for k in range(len(births)):
        for r in range(n if slots[k] >= 0 or len(losses) else 0):
            multiply(legendre, 0, density, r, series, 0)
            if slots[k] >= 0:
                slot, floor = np.uint64(slots[k]), faint[r]
                for c in range(cells):
                    rough += not abs(series[0, order - 1, c]) <= limit * (abs(series[0, 0, c]) + floor)
                for c in range(cells):
                    if groups[c] >= 0:
                        means[slot, np.uint64(groups[c]), r] += series[0, 0, c]
            for c in range(cells if len(losses) else 0):
                if drain[r, c] > 0:
                    losses[k, c] = max(losses[k, c], share_lost(series, c, drain[r, c]))
        _step(P, linked, flux, births, k, shifted)
        for r in range(n if P[0, 0, last] > 0 else 0):
            for s in range(n):
                for j in range(order if linked[r, s] else 0):
                    shifted[(r * order + j) * cells + last] += P[r, s, last] * flux[(s * order + j) * cells + last]
        flux, shifted = shifted, flux
        if k + 1 == len(births) or slots[k + 1] >= 0 or len(losses):
            _apply(Phi, linked, flux, people, 0)
    return rough == 0
