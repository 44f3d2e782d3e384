"""Time steps on a lattice, for few states, in the terms of `lattice`: each step is a few long sums."""

import numpy as np

from ..arrays import Array
from ..compiling import inner
from ..curves import vanishes
from ..matrices import eliminate, multiply


@inner
def within_step(psi: Array, T: Array, width: float) -> Array:
    """The matrix of the equations for a step's births, where those born within it may give birth within it too."""
    _, order, n, _ = psi.shape
    own = np.zeros((order * n, order * n))
    for i in range(order):
        for r in range(n):
            own[i * n + r, i * n + r] += 1.0
            for j in range(order):
                for s in range(n):
                    for q in range(order):
                        own[i * n + r, j * n + s] -= width * T[0, i, q, j] * psi[0, q, r, s]
    return own


@inner
def _weights(psi: Array, P: Array, T: Array, width: float) -> Array:
    """U[(i, r), (s, j, c)]: what the last step's flux adds to this step's births."""
    cells, order, n, _ = psi.shape
    # A cohort gives birth in its own cell, and in the next one after crossing.
    both = np.zeros((2 * order, n * n * cells))
    for c in range(cells):
        for q in range(order):
            if n == 1:
                both[order + q, c] = psi[c, q, 0, 0]
                both[q, c] = psi[c + 1, q, 0, 0] * P[c, 0, 0] if c + 1 < cells else 0.0
                continue
            for r in range(n):
                for s in range(n):
                    both[order + q, (r * n + s) * cells + c] = psi[c, q, r, s]
                    for k in range(n if c + 1 < cells else 0):
                        both[q, (r * n + s) * cells + c] += psi[c + 1, q, r, k] * P[c, k, s]
    rule = np.empty((order * order, 2 * order))
    for i in range(order):
        for j in range(order):
            for q in range(order):
                rule[i * order + j, q], rule[i * order + j, order + q] = width * T[0, i, q, j], width * T[1, i, q, j]
    U = np.empty((order * order, n * n * cells))
    multiply(rule.reshape(1, *rule.shape), 0, both.reshape(1, *both.shape), 0, U.reshape(1, *U.shape), 0)
    if n > 1:
        mixed, U = U, np.empty((order * n, n * order * cells))
        for i in range(order):
            for j in range(order):
                for r in range(n):
                    for s in range(n):
                        to, source = np.uint64((s * order + j) * cells), np.uint64((r * n + s) * cells)
                        for c in range(np.uint64(cells)):
                            U[i * n + r, to + c] = mixed[i * order + j, source + c]
    U = U.reshape(order * n, n * order * cells)
    if vanishes(psi.reshape(cells, order, n * n), 0):
        return U
    if not eliminate(within_step(psi, T, width), U):
        U[0, 0] = np.nan
    return U


@inner
def march(psi: Array, P: Array, T: Array, flux: Array, width: float, births: Array) -> None:
    cells, order, n, _ = psi.shape
    U = _weights(psi, P, T, width)
    size = n * order * cells
    # Cells are the innermost axis, so that every loop below runs in vector registers.
    state, shifted = np.empty(size + 1), np.empty(size + 1)
    carry = np.empty((n, n, order * cells))
    for c in range(cells):
        for j in range(order):
            for s in range(n):
                state[(s * order + j) * cells + c] = flux[c, j, s]
                for r in range(n):
                    carry[r, s, j * cells + c] = P[c, r, s]
    block, one = np.uint64(order * cells), np.uint64(1)
    # Once all who were present have left, the past births are the whole state, and nothing needs moving.
    followed = cells if len(births) > cells + 8 * n else len(births)
    for k in range(followed):
        for i in range(order):
            for r in range(n):
                total = 0.0
                for e in range(size):
                    total += U[i * n + r, e] * state[e]
                births[k, i, r] = total
        for r in range(n):
            to = np.uint64(r) * block + one
            for e in range(block):
                shifted[to + e] = carry[r, 0, e] * state[e]
            for s in range(1, n):
                source = np.uint64(s) * block
                for e in range(block):
                    shifted[to + e] += carry[r, s, e] * state[source + e]
        for r in range(n):
            for j in range(order):
                shifted[(r * order + j) * cells] = births[k, j, r]
        state, shifted = shifted, state
    for c in range(cells):
        for j in range(order):
            for s in range(n):
                flux[c, j, s] = state[(s * order + j) * cells + c]
    if followed < len(births):
        _continue(U, P, flux, births)


@inner
def _continue(U: Array, P: Array, flux: Array, births: Array) -> None:
    """The steps after the first `cells`, each from a window of the births before it; and the flux after the last."""
    (cells, order, n), steps, rows = flux.shape, len(births), len(U)
    L, young = np.zeros((cells, n, n)), cells
    for s in range(n):
        L[0, s, s] = 1.0
    for c in range(1, cells):
        multiply(P, c - 1, L, c - 1, L, c)
    V, by_state = np.zeros((rows, cells, order, n)), U.reshape(rows, n, order, cells)
    for row in range(rows):
        for j in range(order):
            for s in range(n):
                for r in range(n):
                    for c in range(cells):
                        V[row, cells - 1 - c, j, r] += by_state[row, s, j, c] * L[c, s, r]
                for c in range(young):
                    young = min(young, c) if by_state[row, s, j, c] != 0.0 else young
    weights, past = V.reshape(rows, cells * rows), births.reshape(steps * rows)
    for k in range(cells, steps):
        window, now = np.uint64((k - cells) * rows), np.uint64(k * rows)
        for row in range(0, rows, 3):  # three sums at once share their loads
            u, v, w = np.uint64(row), np.uint64(min(row + 1, rows - 1)), np.uint64(min(row + 2, rows - 1))
            first = second = third = 0.0
            for e in range(np.uint64((cells - young) * rows)):
                born = past[window + e]
                first, second = first + weights[u, e] * born, second + weights[v, e] * born
                third += weights[w, e] * born
            past[now + u], past[now + v], past[now + w] = first, second, third
    for c in range(cells):
        for j in range(order):
            for s in range(n):
                total = 0.0
                for r in range(n):
                    total += L[c, s, r] * births[steps - 1 - c, j, r]
                flux[c, j, s] = total
