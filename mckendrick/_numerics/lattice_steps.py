"""Time steps on a lattice, in the terms of `lattice`: a kernel for few states, matrix products for many."""

import numpy as np

from .arrays import Array
from .dense import copy, eliminate, multiply
from .jit import inner, kernel
from .piecewise import vanishes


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
    # Those born within the step may give birth within it too.
    own = np.zeros((order * n, order * n))
    for i in range(order):
        for r in range(n):
            own[i * n + r, i * n + r] += 1.0
            for j in range(order):
                for s in range(n):
                    for q in range(order):
                        own[i * n + r, j * n + s] -= width * T[0, i, q, j] * psi[0, q, r, s]
    if not eliminate(own, U):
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


def march_batched(psi: Array, P: Array, T: Array, flux: Array, width: float, births: Array) -> None:
    """The same for many states, as matrix products: first those present at the start, then those born since."""
    cells, order, n, _ = psi.shape
    first, steps = int(psi.any((1, 2, 3)).argmax()), len(births)
    rule = width * np.concatenate([T[1], T[0]], axis=2).reshape(order * order, 2 * order)
    onward = np.ascontiguousarray(P.mT)
    births[:] = 0.0
    _present(psi, onward, first, rule, flux, births)
    L = np.empty((min(steps, cells), n, n))  # transposed, since fluxes are rows
    L[0] = np.eye(n)
    for c in range(1, len(L)):
        L[c] = L[c - 1] @ onward[c - 1]
    if first < len(L):
        Psi = np.empty((order, n, len(L) - first, n))
        np.matmul(L[first:, None], psi[first : len(L)].mT, out=Psi.transpose(2, 0, 1, 3))
        _renew(Psi, first, rule, births)
    flux[: len(L)] = births[::-1][: len(L)] @ L


@kernel
def _present(psi: Array, onward: Array, first: int, rule: Array, flux: Array, births: Array) -> None:
    """Add to `births` those of the people present at the start, and move their `flux` on.

    It goes cell by cell, so that all steps share one product. `entering[k]` is the cell's flux in step k - 1.
    """
    (cells, order, n), steps = flux.shape, min(len(births), len(flux))
    entering, before = np.zeros((steps + 1, order, n)), np.zeros((steps + 1, order, n))
    mixed, born = np.empty((steps, order * order, n)), np.empty((1, steps * order, n))
    rules, weights = rule.reshape(1, order * order, 2 * order), np.empty((1, order * n, n))
    for c in range(cells):
        entering, before = before, entering
        copy(flux, c, entering, 0)
        if c > 0:
            multiply(before[: min(c, steps)].reshape(1, -1, n), 0, onward, c - 1, entering[1:].reshape(1, -1, n), 0)
        copy(entering, steps, flux, c)
        if c >= first:
            count = min(c + 1, steps)
            for k in range(count):
                multiply(rules, 0, entering[k : k + 2].reshape(1, -1, n), 0, mixed, k)
            for q in range(order):
                for r in range(n):
                    for s in range(n):
                        weights[0, q * n + s, r] = psi[c, q, r, s]
            multiply(mixed[:count].reshape(1, -1, order * n), 0, weights, 0, born, 0)
            total, more = births.reshape(-1), born.reshape(-1)
            for e in range(count * order * n):
                total[e] += more[e]


def _renew(Psi: Array, first: int, rule: Array, births: Array) -> None:
    """Add the descendants of `births`, where Psi[node, mother's birth state, cell - first, newborn's state]."""
    (steps, order, n), cells = births.shape, Psi.shape[2]
    Psi = Psi.reshape(order * n, cells * n)
    if first == 0:
        # Those born within a step give birth within it too.
        own = np.einsum("iqj,qsr->irjs", rule.reshape(order, order, -1), Psi[:, :n].reshape(order, n, n))
        last, now = (own[:, :, part].reshape(order * n, -1) for part in (slice(order), slice(order, None)))
        inverse = np.linalg.inv(np.eye(order * n) - now)
        first, cells, Psi = 1, cells - 1, np.ascontiguousarray(Psi[:, n:])
    else:
        inverse = None
    before = np.zeros((1, order, n))
    # Nobody gives birth within `first` steps of being born, so that many steps make one product.
    for k in range(0, steps, first):
        block = births[k : k + first]
        if inverse is not None:
            block[0] = (inverse @ (block.ravel() + last @ before.ravel())).reshape(order, n)
        mixed = rule @ np.concatenate([np.concatenate([before, block[:-1]]), block], 1)
        ahead = max(min(cells, steps - k - first), 0)
        born = (mixed.reshape(-1, order * n) @ Psi[:, : ahead * n]).reshape(len(block), order, ahead, n)
        for j, by_cell in enumerate(born):
            later = births[k + j + first : k + j + first + ahead]
            later += by_cell.transpose(1, 0, 2)[: len(later)]
        before = block[-1:]
