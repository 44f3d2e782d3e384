"""Time steps on a lattice, in the terms of `lattice`: a kernel for few states, matrix products for many."""

import numpy as np

from .arrays import Array
from .dense import eliminate
from .jit import inner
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
    U: Array = np.dot(rule, both)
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
    for k in range(len(births)):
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


def march_batched(psi: Array, P: Array, T: Array, flux: Array, width: float, births: Array) -> None:
    """The same for many states, as matrix products: first those present at the start, then those born since."""
    cells, order, n, _ = psi.shape
    first, steps = int(psi.any((1, 2, 3)).argmax()), len(births)
    rule = width * np.concatenate([T[0], T[1]], axis=2).reshape(order * order, 2 * order)
    weights = np.ascontiguousarray(psi.transpose(0, 1, 3, 2))
    onward = np.ascontiguousarray(P.transpose(0, 2, 1))
    both = np.zeros((cells, 2 * order, n))  # this step's flux, then the last step's
    both[:, :order], births[:] = flux, 0.0
    for k in range(min(steps, cells)):
        both[k:, order:] = both[k:, :order]
        np.matmul(both[k:-1, order:], onward[k:-1], out=both[k + 1 :, :order])
        both[k, :order] = 0.0
        young = max(k, first)
        mixed = (rule @ both[young:]).reshape(-1, order, order * n)
        births[k] = (mixed @ weights[young:].reshape(-1, order * n, n)).sum(0)
    flux[:] = both[:, :order]
    L = np.empty((min(steps, cells), n, n))  # transposed, like the weights
    L[0] = np.eye(n)
    for c in range(1, len(L)):
        L[c] = L[c - 1] @ onward[c - 1]
    if first < len(L):
        _renew((L[first:, None] @ weights[first : len(L)]).transpose(1, 2, 0, 3), first, rule, births)
    flux[: len(L)] = births[::-1][: len(L)] @ L


def _renew(Psi: Array, first: int, rule: Array, births: Array) -> None:
    """Add the descendants of `births`, where Psi[node, mother's birth state, cell - first, newborn's state]."""
    (steps, order, n), cells = births.shape, Psi.shape[2]
    Psi = np.ascontiguousarray(Psi).reshape(order * n, cells * n)
    if first == 0:
        # Those born within a step give birth within it too.
        own = np.einsum("iqj,qsr->irjs", rule.reshape(order, order, -1), Psi[:, :n].reshape(order, n, n))
        now, last = (own[:, :, part].reshape(order * n, -1) for part in (slice(order), slice(order, None)))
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
        mixed = rule @ np.concatenate([block, np.concatenate([before, block[:-1]])], 1)
        ahead = max(min(cells, steps - k - first), 0)
        born = (mixed.reshape(-1, order * n) @ Psi[:, : ahead * n]).reshape(len(block), order, ahead, n)
        for j, by_cell in enumerate(born):
            later = births[k + j + first : k + j + first + ahead]
            later += by_cell.transpose(1, 0, 2)[: len(later)]
        before = block[-1:]
