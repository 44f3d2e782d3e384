"""Time steps on a lattice for many states, in the terms of `lattice`, arranged so that many steps share a product.

A flux is a row for each node, so every matrix here is transposed.
"""

import numpy as np

from ..arrays import Array
from ..compiling import inner, kernel
from ..curves import vanishes
from ..matrices import copy, eliminate, multiply
from .lattice_steps import within_step


@inner
def _mix(rule: Array, fluxes: Array, mixed: Array) -> None:
    """mixed[k]: what each node of psi meets at each node of step k, whose flux is fluxes[k + 1]."""
    for k in range(len(fluxes) - 1):
        multiply(rule, 0, fluxes[k : k + 2].reshape(1, rule.shape[2], -1), 0, mixed, k)


@inner
def _bear(mixed: Array, weights: Array, c: int, room: Array, births: Array) -> None:
    """Add the births in cell c to the first steps of `births`."""
    count = min(len(mixed), len(births))
    multiply(mixed[:count].reshape(1, -1, weights.shape[1]), 0, weights, c, room, 0)
    total, more = births.reshape(-1), room.reshape(-1)
    for e in range(count * births.shape[1] * births.shape[2]):
        total[e] += more[e]


@inner
def _transpose(matrices: Array) -> None:
    for m in range(len(matrices)):
        for i in range(matrices.shape[1]):
            for j in range(i):
                matrices[m, i, j], matrices[m, j, i] = matrices[m, j, i], matrices[m, i, j]


@kernel
def march_in_blocks(psi: Array, P: Array, T: Array, flux: Array, width: float, births: Array) -> None:
    """First those present at the start, cell by cell, and then those born since. It overwrites psi and P."""
    (cells, order, n), steps = flux.shape, len(births)
    weights, first, longest = psi.reshape(cells, order * n, n), 0, min(steps, cells)
    while first < cells and vanishes(weights, first):
        first += 1
    own = within_step(psi, T, width) if first == 0 else np.empty((0, 0))
    _transpose(psi[first:].reshape(-1, n, n))
    _transpose(P)
    rule = np.empty((1, order * order, 2 * order))
    for i, q, j in np.ndindex(order, order, order):
        rule[0, i * order + q, j], rule[0, i * order + q, order + j] = width * T[1, i, q, j], width * T[0, i, q, j]
    mixed, room = np.empty((longest, order * order, n)), np.empty((1, longest * order, n))
    born = np.zeros((steps + 1, order, n))  # from the step before the first, as are `entering` and `before`
    entering, before = np.zeros((longest + 1, order, n)), np.zeros((longest + 1, order, n))
    for c in range(cells):
        entering, before = before, entering
        copy(flux, c, entering, 0)
        if c > 0:
            multiply(before[: min(c, steps)].reshape(1, -1, n), 0, P, c - 1, entering[1:].reshape(1, -1, n), 0)
        copy(entering, longest, flux, c)
        if c >= first:
            _mix(rule, entering[: c + 2], mixed)
            _bear(mixed[: c + 1], weights, c, room, born[1:])
    L = _from_birth(psi, P, first, longest)
    _renew(weights, first, own, rule, mixed, room, born)
    for k in range(steps):
        copy(born, k + 1, births, k)
    for c in range(longest):
        multiply(born, steps - c, L, c, flux, c)


@inner
def _from_birth(psi: Array, P: Array, first: int, cells: int) -> Array:
    """L at the lower edge of so many cells. Their psi becomes that of the newborn, and not of those who enter them."""
    n = P.shape[1]
    L, node = np.zeros((cells, n, n)), np.empty((1, n, n))
    for s in range(n):
        L[0, s, s] = 1.0
    for c in range(1, cells):
        multiply(L, c - 1, P, c - 1, L, c)
        for q in range(psi.shape[1] if c >= first else 0):
            copy(psi[c], q, node, 0)
            multiply(L, c, node, 0, psi[c], q)
    return L


@inner
def _renew(weights: Array, first: int, own: Array, rule: Array, mixed: Array, room: Array, born: Array) -> None:
    """Add the descendants of `born`. Nobody bears within `first` steps of birth, so that many go together."""
    steps, size, together = len(born) - 1, len(own), max(first, 1)
    inverse, pair, known = np.zeros((1, size, size)), np.zeros((2, *born.shape[1:])), np.empty((1, size, 1))
    for i in range(size):
        inverse[0, i, i] = 1.0
    if not eliminate(own, inverse[0]):
        inverse[0, 0, 0] = np.nan
    for k in range(0, steps, together):
        if first == 0:
            copy(born, k, pair, 0)
            _mix(rule, pair, mixed)
            _bear(mixed[:1], weights, 0, room, born[k + 1 :])
            copy(born.reshape(-1, size, 1), k + 1, known, 0)
            multiply(inverse, 0, known, 0, born.reshape(-1, size, 1), k + 1)
        if k + together < steps:
            _mix(rule, born[k : k + together + 1], mixed)
        for c in range(together, min(len(weights), steps - k)):
            _bear(mixed[:together], weights, c, room, born[k + 1 + c :])
