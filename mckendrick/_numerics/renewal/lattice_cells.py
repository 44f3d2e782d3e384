"""What happens within each cell of a lattice, in the terms of `lattice`, for any number of states."""

import numpy as np

from ..arrays import Array, Indices
from ..cohorts import finish, localise, taylor, workspace_by_entry
from ..compiling import inner, kernel, leaf
from ..curves import refind
from ..matrices import copy, multiply

# What a count reads and fills, in this order:
#   legendre[1, term, node]    the map from nodes to Legendre coefficients
#   slots[step], groups[cell]  where each cell's mean density at the start of each step belongs, or -1
#   limit, faint[state]        a cell is smooth if its last coefficient is at most limit (its mean + faint)
#   means[slot, group, state]  the sums of those means
#   losses[step, cell]         the largest `share_lost` of any state; it has no rows if that is not wanted
Tally = tuple[Array, Indices, Indices, float, Array, Array, Array]


@leaf
def living(edges: Array, width: float, cells: int) -> int:
    """How many of the cells lie below the last edge."""
    return int(min(edges[-1] / width + 0.5, cells))


@kernel
def on_cells(edges: Array, table: Array, width: float, cells: int, used: int) -> Array:
    """A table's values in the first `used` cells as [entry, cell], with zeros in the others."""
    out, r = np.zeros((table.shape[2], cells)), 0
    for c in range(living(edges, width, used)):
        while edges[r + 1] <= (c + 0.5) * width and r + 1 < len(table):
            r += 1
        for e in range(table.shape[2]):
            out[e, c] = table[np.uint64(r), 0, e]
    return out


@kernel
def fertility(edges: Array, M: Array, width: float, ages: Array, cells: int) -> Array:
    """The entries of M as [entry, (node, cell)]."""
    order, (_, terms, entries) = len(ages), M.shape
    out, r = np.zeros((entries, order, cells)), 0
    if terms == 1:
        table = on_cells(edges, M, width, cells, cells)
        for e in range(entries):
            for j in range(order):
                for c in range(cells):
                    out[e, j, c] = table[e, c]
    for c in range(living(edges, width, cells) if terms > 1 else 0):
        for j in range(order - 1, -1, -1):
            age = (c + ages[j]) * width
            r = min(refind(edges, r, age), len(M) - 1)
            x = (age - edges[r]) / (edges[r + 1] - edges[r])
            for e in range(entries):
                rate = 0.0
                for k in range(terms - 1, -1, -1):
                    rate = rate * x + M[r, k, e]
                out[e, j, c] = rate
    return out.reshape(entries, order * cells)


@kernel
def propagators(edges: Array, Q: Array, arrivals: Array, width: float, ages: Array, size: int) -> tuple[Array, Array]:
    """Phi[cell, node] from each cell's lower edge to its nodes, and P[cell] across it.

    Nobody crosses Q's last edge. The cells past it stay empty, and their Phi is the identity.
    """
    (n, cells), order, entries = arrivals.shape, len(ages), size * size
    Phi, P = np.empty((cells, order, size, size)), np.zeros((cells, size, size))
    q, series, bounds = workspace_by_entry(Q.shape[1], size, size)
    flat, powers = series.reshape(1, len(series), entries), np.empty(order * len(series))
    rates, alive, r = np.zeros((1, *q.shape)), living(edges, width, cells + 1), 0
    for c in range(cells):
        low, done, j, unit = c * width, 0.0, order, 1e-290
        for i in range(n):
            unit = max(unit, 8 * abs(arrivals[i, c]))  # so that the inflow does not shorten Taylor steps
        for i in range(size):
            for s in range(size):
                series[0, i, s] = 0.0 if i != s else 1.0 if i < n else unit
        for node in range(order if c >= alive else 0):
            copy(series, 0, Phi[c], node)
        while done < 1.0 and c < alive:
            age = low + done * width
            while r + 1 < len(Q) and edges[r + 1] <= age + 1e-12 * width:
                r += 1
            for k in range(len(q)):
                for i in range(n):
                    for s in range(n):
                        rates[0, k, i, s] = Q[r, k, i, s]
            for i in range(n if size > n else 0):
                rates[0, 0, i, n] = arrivals[i, c] / unit / width
            whole, end = edges[r + 1] - edges[r], (edges[r + 1] - low) / width
            end = 1.0 if end > 1.0 - 1e-12 or r + 1 == len(Q) else end
            span = (end - done) * width
            degree = localise(rates, 0, (age - edges[r]) / whole, span / whole, span, q)
            fraction, terms = taylor(q, degree, series, bounds)
            end = end if fraction == 1.0 else done + fraction * (end - done)
            count = 0
            while j > 0 and ages[j - 1] <= end:
                j, count = j - 1, count + 1
            for node in range(count):
                x, power = (ages[j + node] - done) / (end - done), 1.0
                for k in range(terms):
                    powers[node * terms + k], power = power, power * x
            at_nodes = Phi[c, j : j + count].reshape(1, count, entries)
            multiply(powers[: count * terms].reshape(1, count, terms), 0, flat, 0, at_nodes, 0)
            finish(series, terms)
            done = end
        if c + 1 < alive:
            copy(series, 0, P, c)
        for i in range(n, size):
            P[c, i, i] = 1.0
            for node in range(order):
                Phi[c, node, i, i] = 1.0
    return Phi, P


@inner
def within_step(psi: Array, T: Array, width: float) -> Array:
    """The matrix of the equations for a step's births, from the first cell's psi[node]: the newborn may bear too."""
    order, n, _ = psi.shape
    own = np.zeros((order * n, order * n))
    for i in range(order):
        for r in range(n):
            own[i * n + r, i * n + r] += 1.0
            for j in range(order):
                for s in range(n):
                    for q in range(order):
                        own[i * n + r, j * n + s] -= width * T[0, i, q, j] * psi[q, r, s]
    return own


@leaf
def next_term(last: float, before_last: float) -> float:
    """A cautious guess at the first Legendre coefficient that was left out."""
    return 0.3 * abs(last) + 0.003 * abs(before_last)


@kernel
def roughness(values: Array, legendre: Array, run: int, kept: int) -> float:
    """The interpolation error of values[:, node, :] against their size, for the worst run of the last axis.

    Both are summed over the first axis, and over the first `kept` entries of the run.
    """
    count, order, length = values.shape
    work, worst = np.zeros((2, order, length)), 0.0
    for v in range(count):
        multiply(legendre, 0, values, v, work, 0)
        for e in range(length):
            work[1, 0, e] += next_term(work[0, order - 1, e], work[0, order - 2, e])
            work[1, 1, e] += abs(work[0, 0, e])
    for first in range(0, length, run):
        error = size = 0.0
        for e in range(np.uint64(first), np.uint64(first + kept)):
            error, size = error + work[1, 0, e], size + work[1, 1, e]
        worst = max(worst, error / (size + 1e-290))
    return worst


@inner
def drains(arrivals: Array) -> Array:
    """The most that leavers take from a density in a step, which a cohort spends in its own cell and the next."""
    n, cells = arrivals.shape
    out = np.empty((n, cells))
    for r in range(n):
        for c in range(cells):
            out[r, c] = max(-arrivals[r, c], -arrivals[r, min(c + 1, cells - 1)], 0.0)
    return out


@leaf
def share_lost(series: Array, e: int, drain: float) -> float:
    """The drain against the least value that the Legendre series[0, :, e] could take."""
    least = series[0, 0, e]
    for k in range(1, series.shape[1]):
        least -= abs(series[0, k, e])
    return drain / least if least > 0 else np.inf
