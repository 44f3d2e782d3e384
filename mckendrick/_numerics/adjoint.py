"""The forward and the adjoint solution of a discounted linear system, with the least overhead."""

import numpy as np

from .arrays import Array, Indices
from .dense import norm
from .jit import kernel
from .piecewise import Piecewise, substitute
from .propagator import TAYLOR_REACH, constant_terms
from .tabulation import Weights, tabulate

MOST_STEPS = 8  # in one cell of a table, before the general solver takes over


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
def _across_table(edges: Array, Q: Array, start: Array, stop: float, kept: int) -> tuple[Array, Array, Array]:
    """Sum the series for one vector, which is several times quicker than `tabulate`. No edges if a cell is stiff."""
    n, cells, room, terms = len(start), 0, 0, 1
    steps, lengths, y = np.empty(len(Q), np.int64), np.empty(len(Q), np.int64), np.empty(n)
    while cells < len(Q) and edges[cells] < stop:
        reach = norm(Q, cells) * (min(edges[cells + 1], stop) - edges[cells])
        if not reach < MOST_STEPS * TAYLOR_REACH:
            return np.empty(0), np.empty((0, 1, kept)), y
        steps[cells] = int(reach / TAYLOR_REACH) + 1
        lengths[cells] = constant_terms(reach / steps[cells])
        cells, room, terms = cells + 1, room + steps[cells], max(terms, lengths[cells])
    knots, out, series, used = np.empty(room + 1), np.zeros((room, terms, kept)), np.empty((terms, n)), 0
    knots[0] = edges[0]
    for i in range(n):
        y[i] = start[i]
    for c in range(cells):
        end = min(edges[c + 1], stop)
        for left in range(steps[c] - 1, -1, -1):
            knots[used + 1] = end - (end - edges[c]) * left / steps[c]
            for i in range(n):
                series[0, i], y[i] = y[i], 0.0
            for k in range(1, lengths[c]):
                factor = (knots[used + 1] - knots[used]) / k
                for i in range(n):
                    total = 0.0
                    for j in range(n):
                        total += Q[c, i, j] * series[k - 1, j]
                    series[k, i] = total * factor
            for k in range(lengths[c] - 1, -1, -1):
                for i in range(n):
                    y[i] += series[k, i]
                for i in range(kept):
                    out[used, k, i] = series[k, i]
            used += 1
    return knots, out, y


@kernel
def _reversed(
    edges: Array, Q: Array, rows: Indices, columns: Indices, W: Array, values: Array, final: Array
) -> tuple[Array, Array, Array]:
    """The edges, the rate and the start of the adjoint in minus the argument. Its source is one more entry."""
    cells, n = len(edges) - 1, Q.shape[2]
    terms, size = max(Q.shape[1], W.shape[1]), 0.0
    system, mirrored, start = np.zeros((cells, terms, n + 1, n + 1)), np.empty(cells + 1), np.empty(n + 1)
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
        start[i] = final[i]
    start[n] = size
    return mirrored, system, start


class Discounted:
    """The rate Q(a) - rate. With `quick`, tables take a kernel of their own, which costs a second to compile."""

    def __init__(self, Q: Piecewise, rate: float, *, quick: bool) -> None:
        self._edges, self._Q, self._quick = Q.edges, _discounted(Q.coef, rate), quick

    def _solve(
        self, edges: Array, Q: Array, start: Array, low: float, high: float, kept: int
    ) -> tuple[Piecewise, Array]:
        """The first `kept` entries of the solution of y' = Q y from `low` to `high`, and y there."""
        if self._quick and Q.shape[1] == 1 and low == edges[0]:
            knots, coef, last = _across_table(edges, Q[:, 0], start, high, kept)
            if len(knots):
                return Piecewise(knots, coef), last
        weights = Weights(np.arange(kept), np.arange(kept), np.ones((len(Q), 1, kept)), kept)
        curve, ends, _ = tabulate(Piecewise(edges, Q), weights, start.reshape(-1, 1), np.array((low, high)))
        return Piecewise(curve.edges, curve.coef[..., 0]), ends[0, :, 0]

    def forward(self, start: Array, low: float, high: float) -> tuple[Piecewise, Array]:
        """w from `low` to `high`, where w' = (Q - rate) w and w(low) = `start`; and w(high)."""
        return self._solve(self._edges, self._Q, start, low, float(high), len(start))

    def backward(self, W: Weights, values: Array, final: Array, stop: float) -> Piecewise:
        """v from 0 to the edge `stop`, where v' = -(Q - rate)ᵀ v - Wᵀ values and v(stop) = `final`."""
        edges = self._edges[: self._edges.searchsorted(stop) + 1]
        mirrored, system, start = _reversed(edges, self._Q, W.rows, W.columns, W.coef, values, final)
        return self._solve(mirrored, system, start, mirrored[0], 0.0, len(final))[0].reflected()
