"""The forward and the adjoint solution of a discounted linear system, with the least overhead."""

import numpy as np

from ..arrays import Array, Indices
from ..compiling import kernel
from ..curves import Piecewise, find, reflect, substitute
from .tabulation import Weights, identity, tabulate


@kernel
def _discounted(Q: Array, rate: float) -> Array:
    cells, terms, n, _ = Q.shape
    out = np.empty(Q.shape)
    for c in range(cells):
        for i in range(n):
            for k in range(terms):
                for j in range(n):
                    out[c, k, i, j] = Q[c, k, i, j]
            out[c, 0, i, i] -= rate
    return out


@kernel
def _reversed(
    edges: Array, Q: Array, rows: Indices, columns: Indices, W: Array, values: Array, final: Array, stop: float
) -> tuple[Array, Array, Array]:
    """The adjoint in minus the argument: its edges, rate and start. Its source is one more entry."""
    cells, n = find(edges, stop), Q.shape[2]
    terms, size = max(Q.shape[1], W.shape[1]), 0.0
    system, mirrored, start = np.zeros((cells, terms, n + 1, n + 1)), np.empty(cells + 1), np.empty((n + 1, 1))
    for c in range(cells):
        for e in range(len(rows)):
            size = max(size, abs(W[c, 0, e]) * values[rows[e]] * edges[cells])
    size = size if size > 0 else 1.0  # so sized, the source does not shorten the steps
    for c in range(cells):
        r = cells - 1 - c
        for k in range(Q.shape[1]):
            for i in range(n):
                for j in range(n):
                    system[r, k, j, i] = Q[c, k, i, j]
        for k in range(W.shape[1]):
            for e in range(len(rows)):
                system[r, k, columns[e], n] += W[c, k, e] * values[rows[e]] / size
        if terms > 1:
            substitute(system.reshape(cells, terms, (n + 1) ** 2), r, 1.0, -1.0)
    for c in range(cells + 1):
        mirrored[c] = -edges[cells - c]
    for i in range(n):
        start[i, 0] = final[i]
    start[n, 0] = size
    return mirrored, system, start


class Discounted:
    """The rate Q(a) - rate."""

    def __init__(self, Q: Piecewise, rate: float) -> None:
        self._Q, self._states = Piecewise(Q.edges, _discounted(Q.coef, rate)), identity(Q)
        self._faint = rate < 0  # a state that bears nobody may then outgrow those that do by any factor

    def forward(self, start: Array, low: float, high: float) -> tuple[Piecewise, Array]:
        """w from `low` to `high`, where w' = (Q - rate) w and w(low) = `start`; and w(high)."""
        curve, ends, _ = tabulate(self._Q, self._states, start.reshape(-1, 1), np.array((low, high)), faint=self._faint)
        return Piecewise(curve.edges, curve.coef[..., 0]), ends[0, :, 0]

    def backward(self, W: Weights, values: Array, final: Array, stop: float) -> Piecewise:
        """v from 0 to the edge `stop`, where v' = -(Q - rate)ᵀ v - Wᵀ values and v(stop) = `final`."""
        edges, system, start = _reversed(self._Q.edges, self._Q.coef, W.rows, W.columns, W.coef, values, final, stop)
        stops = np.array((-stop, 0.0))
        curve = tabulate(Piecewise(edges, system), self._states, start, stops, faint=self._faint).curve
        return Piecewise(*reflect(curve.edges, curve.coef[..., 0]))
