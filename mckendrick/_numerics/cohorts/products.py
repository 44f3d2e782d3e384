"""Products of a forward solution w and an adjoint solution v, which are the derivatives of an eigenvalue."""

import numpy as np

from ..arrays import Array
from ..compiling import kernel
from ..curves import find, vanishes


@kernel
def products(v: Array, w: Array, values: Array) -> tuple[Array, Array, Array]:
    """-v_j w_j, values_i w_j and (v_i - v_j) w_j at each point. Rounding below zero in v or w is dropped."""
    count, n = w.shape
    own, onward, moved = np.empty((count, n)), np.empty((count, n, n)), np.empty((count, n, n))
    for p in range(count):
        for j in range(n):
            here, people = max(v[p, j], 0.0), max(w[p, j], 0.0)
            own[p, j] = -here * people if here * people > 0 else 0.0
            for i in range(n):
                onward[p, i, j], moved[p, i, j] = values[i] * people, (max(v[p, i], 0.0) - here) * people
    return own, onward, moved


@kernel
def weighted_products(
    edges: Array, v: Array, w: Array, values: Array, weights: tuple[Array, Array, Array], groups: Array
) -> tuple[Array, Array, Array]:
    """Exact integrals over groups of the three `products`, each times its own weight.

    All are polynomials on the same cells. Weights with no cells stand for 1.
    """
    n, count, weighted = len(values), len(groups) - 1, len(weights[0]) > 0
    own, onward, moved = np.zeros((count, n)), np.zeros((count, n, n)), np.zeros((count, n, n))
    powers = weights[0].shape[1]
    moments, inverses = np.empty((n, v.shape[1] + powers)), np.empty(v.shape[1] + w.shape[1] + powers)
    for m in range(len(inverses)):
        inverses[m] = 1.0 / (m + 1)
    for c in range(len(edges) - 1):
        g, terms = find(groups, edges[c]), 0 if vanishes(v, c) else v.shape[1]
        for j in range(n):
            for m in range(terms + powers):
                total = 0.0
                for k in range(w.shape[1]):
                    total += w[c, k, j] * inverses[np.uint64(m + k)]
                moments[j, m] = total * (edges[c + 1] - edges[c])
            for k in range(powers):
                same = 0.0
                for m in range(terms):
                    same += v[c, m, j] * moments[j, np.uint64(m + k)]
                own[g, j] -= same * (weights[0][c, k, j] if weighted else 1.0)
                for i in range(n):
                    onward[g, i, j] += values[i] * moments[j, k] * (weights[1][c, k, i, j] if weighted else 1.0)
                    gain = 0.0
                    for m in range(terms):
                        gain += (v[c, m, i] - v[c, m, j]) * moments[j, np.uint64(m + k)]
                    moved[g, i, j] += gain * (weights[2][c, k, i, j] if weighted else 1.0)
    return own, onward, moved
