"""Many tables of several states at once: the steps of the general solver, with no Python between the models."""

import math

import numpy as np

from ..arrays import Array, Indices
from ..cohorts import fill_table, table_size
from ..compiling import inner, kernel
from ..curves import support_of
from ..matrices import eliminate, reachable
from .laplace import real_root


@inner
def _table(
    edges: Array, Q: Array, rows: Indices, columns: Indices, W: Array, stop: float
) -> tuple[Array, Array, Array, float]:
    """`tabulate` from the identity. No edges if that would take stiff steps, or more room."""
    n, stops = Q.shape[2], np.array([0.0, stop])
    room, terms, stiff = table_size(edges, Q, W, stops)
    start, coef = np.zeros((n, n)), np.empty((0 if stiff else room, terms, rows[-1] + 1, n))
    for i in range(n):
        start[i, i] = 1.0
    if stiff:
        return stops[:0], coef, start, 0.0
    knots, ends, reach = fill_table(edges, Q, rows, columns, W, stops, False, None, start, coef, 0)
    return knots, coef[: max(len(knots) - 1, 0)], ends[0], reach


@kernel
def solve(edges: Array, Q: Array, rows: Indices, columns: Indices, M: Array, out: Array, reach: Array) -> None:
    """Fill out[model] with R0, λ0 and e0 by state, and `reach` as `tabulate` does. A model that needs care is left."""
    n, groups = Q.shape[3], len(edges) - 1
    closed, links = groups - (edges[groups] == np.inf), np.empty((n, n))
    everyone, states, ones = np.zeros(n, np.int64), np.arange(n), np.ones((groups, 1, n))
    for model in range(len(out) if closed else 0):
        stop = support_of(edges, M[model])[1]
        if not 0 < stop < np.inf:
            continue
        knots, Psi, _, reach[model] = _table(edges, Q[model], rows, columns, M[model], stop)
        ages, alive, last, _ = _table(edges, Q[model], everyone, states, ones, edges[closed])
        for i in range(n):
            for j in range(n):
                links[i, j] = 0.0
                for c in range(len(Psi)):
                    links[i, j] += Psi[c, 0, i, j]
        if len(knots) == 0 or len(ages) == 0 or not reachable(links).all():
            continue
        rate, _, at_zero, settled = real_root(knots, Psi.reshape(len(Psi), -1, n * n), None, np.ones((2, n)))
        if closed < groups:  # `last` becomes the years lived in the open group
            for i in range(n):
                for j in range(n):
                    links[i, j] = -Q[model, closed, 0, i, j]
            settled = settled and eliminate(links, last)
        if settled:
            out[model, 0], out[model, 1] = math.exp(at_zero), rate
            for j in range(n):
                years = 0.0
                for i in range(n if closed < groups else 0):
                    years += last[i, j]
                for c in range(len(alive)):
                    for k in range(alive.shape[1]):
                        years += alive[c, k, 0, j] * (ages[c + 1] - ages[c]) / (k + 1)
                out[model, 2 + j] = years
