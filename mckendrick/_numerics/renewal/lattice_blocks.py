"""Time steps on a lattice for many states, in the terms of `lattice`, arranged so that many steps share a product.

Arrays run over [cell, node, state]. A flux is a row for each node, so the marches transpose every matrix.
"""

import numpy as np

from ..arrays import EPS, Array, Indices
from ..compiling import inner, kernel
from ..curves import find, vanishes
from ..matrices import copy, eliminate, multiply
from .lattice_cells import Tally, drains, living, share_lost, within_step


@kernel
def enter(Phi: Array, density: Array) -> Array:
    """The last step's flux, which would have left this density."""
    cells, order, n = density.shape
    flux, A = density.copy(), np.empty((1, n, n))
    for c in range(cells):
        for j in range(order):
            copy(Phi[c], j, A, 0)
            if not eliminate(A[0], flux[c, j].reshape(n, 1)):
                flux[c, j, 0] = np.nan
    return flux


@kernel
def enter_table(edges: Array, Q: Array, arrivals: Array, width: float, ages: Array, density: Array) -> Array:
    """`enter` for a table, by the series of exp(-Q x), which needs no elimination."""
    (cells, order, size), n = density.shape, len(arrivals)
    flux, back, terms = density.copy(), np.zeros((1, size, size)), np.empty((2, order, size))
    for c in range(living(edges, width, cells)):
        rates = Q[find(edges, (c + 0.5) * width), 0]
        for s in range(size):
            for r in range(n):
                back[0, s, r] = -width * rates[r, s] if s < n else -arrivals[r, c]
        copy(density, c, terms, 0)
        for k in range(1, 60 + n):
            multiply(terms, 0, back, 0, terms, 1)
            unsettled = 0
            for j in range(order):
                for s in range(size):
                    terms[0, j, s] = terms[1, j, s] * (ages[j] / k)
                    flux[c, j, s] += terms[0, j, s]
                    unsettled += abs(terms[0, j, s]) > EPS * abs(flux[c, j, s])
            if not unsettled:
                break
    return flux


@kernel
def maternity(rows: Indices, columns: Indices, rates: Array, Phi: Array) -> Array:
    """psi, from the entries of M as `fertility` gives them."""
    cells, order, n, _ = Phi.shape
    psi = np.zeros(Phi.shape)
    for c in range(cells):
        for j in range(order):
            for e in range(len(rows)):
                rate = rates[e, j * cells + c]
                for s in range(n if rate != 0.0 else 0):
                    psi[c, j, np.uint64(rows[e]), s] += rate * Phi[c, j, np.uint64(columns[e]), s]
    return psi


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
    """Add to `births` those from people present at the start, cell by cell, and then from those born since.

    It overwrites psi and P.
    """
    (cells, order, n), steps = flux.shape, len(births)
    weights, first, longest = psi.reshape(cells, order * n, n), 0, min(steps, cells)
    while first < cells and vanishes(weights, first):
        first += 1
    own = within_step(psi[0], T, width) if first == 0 else np.empty((0, 0))
    _transpose(psi[first:].reshape(-1, n, n))
    _transpose(P)
    rule = np.empty((1, order * order, 2 * order))
    for i, q, j in np.ndindex(order, order, order):
        rule[0, i * order + q, j], rule[0, i * order + q, order + j] = width * T[1, i, q, j], width * T[0, i, q, j]
    mixed, room = np.empty((longest, order * order, n)), np.empty((1, longest * order, n))
    born = np.zeros((steps + 1, order, n))  # from the step before the first, as are `entering` and `before`
    for k in range(steps):
        copy(births, k, born, k + 1)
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


@kernel
def count_in_blocks(
    Phi: Array, P: Array, arrivals: Array, flux: Array, density: Array, births: Array, tally: Tally
) -> bool:
    """As `count_by_steps`, taking each cell through all the steps at once. It overwrites Phi and P."""
    (cells, order, size), steps, n = density.shape, len(births), len(arrivals)
    legendre, slots, groups, limit, faint, means, losses = tally
    _transpose(Phi.reshape(-1, size, size))
    _transpose(P)
    shape = order, steps + 1, size  # from the step before the first
    entering, before, people = np.zeros(shape), np.zeros(shape), np.empty(shape)
    series, drain, smooth = np.empty((1, order, (steps + 1) * size)), drains(arrivals), True
    for c in range(cells):
        entering, before = before, entering
        if c > 0:
            earlier, later = before.reshape(-1, size)[:-1], entering.reshape(-1, size)[1:]
            multiply(earlier.reshape(1, -1, size), 0, P, c - 1, later.reshape(1, -1, size), 0)
        for j in range(order):
            for s in range(size):
                entering[j, 0, s] = flux[c, j, s]
                for k in range(steps if c == 0 else 0):
                    entering[j, k + 1, s] = births[k, j, s]
            for k in range(steps if c == cells - 1 and P[c, 0, 0] > 0 else 0):
                for s in range(n):
                    for r in range(n):
                        entering[j, k + 1, r] += entering[j, k, s] * P[c, s, r]
            multiply(entering, j, Phi[c], j, people, j)
            for s in range(size):
                people[j, 0, s], density[c, j, s] = density[c, j, s], people[j, steps, s]
        multiply(legendre, 0, people.reshape(series.shape), 0, series, 0)
        for k in range(steps):
            at = series[0, :, k * size :]
            for r in range(n if slots[k] >= 0 and groups[c] >= 0 else 0):
                smooth &= abs(at[order - 1, r]) <= limit * (abs(at[0, r]) + faint[r])
                means[slots[k], groups[c], r] += at[0, r]
            for r in range(n if len(losses) else 0):
                if drain[r, c] > 0:
                    losses[k, c] = max(losses[k, c], share_lost(series, k * size + r, drain[r, c]))
    return smooth
