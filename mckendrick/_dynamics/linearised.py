"""A dynamic model, linearised about a population.

Its unknowns are small changes in the births, the totals and y, and with an open group in the people there. Those
that go as exp(z t) solve T(z) v = 0.
"""

from functools import cached_property

import numpy as np

from .._numerics import Array, Indices, Mask
from .._numerics.cohorts import Cells, Matrix, Transport
from .._numerics.curves import Piecewise, mesh
from .._numerics.matrices import Blocks
from .._numerics.renewal import Points
from .slopes import Slopes
from .stationary import Point, Stationary, weighed


def _part(curve: Piecewise, rows: Indices, columns: Indices) -> Piecewise:
    return Piecewise(curve.edges, np.ascontiguousarray(curve.coef[..., rows[:, None], columns]))


class Linearised:
    """Among the states `kept`, or all. `direct` is what the totals do to births at once, by [state, total].

    The totals `still` are held as they are.
    """

    def __init__(
        self,
        stationary: Stationary,
        point: Point,
        kept: Indices | None = None,
        slopes: Slopes | None = None,
        still: Mask | None = None,
    ) -> None:
        self.stationary, self.point, self.slopes = stationary, point, slopes or Slopes(stationary, point)
        schedule, density, every = point.schedule, point.density, np.arange(stationary.n)
        kept = every if kept is None else kept
        self.n, self.k, last = len(kept), stationary.count, density.edges[-1]
        rows = np.append(kept, stationary.n + np.arange(self.k + 1))
        Q, C = _part(schedule.Q, kept, kept), _part(stationary.observed(schedule), rows, kept)
        if still is not None:
            C.coef[:, :, self.n + np.flatnonzero(still)] = 0.0
        moves, fertility = _part(self.slopes.Q, kept, every), _part(self.slopes.M, kept, every)
        self._curves, self._moves = (Q, C), moves
        self.direct = weighed(fertility, density, point.older).T + self.slopes.recruits[kept]

        def source(ages: Array) -> Array:
            return np.swapaxes((moves(ages) @ density(ages)[..., None, :, None])[..., 0], -1, -2)

        # Unless it is stationary, the population has edges of its own.
        own = [] if point.births.any() else [density.edges]
        breaks = mesh([*self.slopes.breaks, stationary.weight_breaks, *own], 0.0, last)
        edges = mesh([Q.edges, C.edges, moves.edges, breaks], 0.0, last)
        self.transport = Transport(
            Q, C, source, edges, breaks, schedule.fertile_ages[0], np.any(C.coef, (0, 1, 3))[: self.n]
        )
        self.open: tuple[Array, Array, Array] | None = None  # Q, C and the source there
        if stationary.is_open:
            self.open = Q.coef[-1, 0], C.coef[-1, 0], (moves.coef[-1, 0] @ point.older).T

    def unmoved(self) -> Mask:
        """The totals that count all states alike, if nothing that the model does can change the numbers at any age.

        Left in, they would be sums that cancel, whose rounding a root far to the left magnifies over a whole life.
        """
        weights, Q, slopes = self.stationary.weights.coef, self.point.schedule.Q.coef, self.slopes
        is_alike = np.ptp(Q.sum(2), axis=2).max() <= 1e-14 * np.abs(Q).max()
        is_closed = np.abs(slopes.Q.coef.sum(3)).max(initial=0.0) <= 1e-12 * np.abs(slopes.Q.coef).max(initial=0.0)
        is_fed = not (self.point.schedule.M.coef.any() or self.direct.any() or self.stationary.is_open)
        return np.asarray((weights == weights[..., :1]).all((0, 1, 3)) & (is_alike and is_closed and is_fed))

    def effects(self) -> Mask:
        """Whether a change in [column] acts on [row], among the states and then the totals."""
        (Q, C), n, k, density = self._curves, self.n, self.k, self.point.density
        present = density.coef.any((0, 1)) | (self.point.older > 0)
        graph, seen = np.zeros((n + len(self.point.totals),) * 2, bool), np.any(C.coef, (0, 1))
        graph[: n + k, :n] = seen[:-1]
        graph[:n, :n] |= Q.coef.any((0, 1)) & ~np.eye(n, dtype=bool)
        graph[:n, n:] = (self._moves.coef.any((0, 1)) & present).any(2).T | (self.direct != 0)
        graph[n + k :, n:] = self.slopes.environment != 0
        return graph

    @cached_property
    def unit(self) -> float:
        """A rate that is slow for this model."""
        rates = [1 / self.transport.measure.integrals().sum()] if len(self.transport.edges) > 1 else []
        if self.open is not None:
            rates += np.abs(self.open[0].diagonal()).tolist()
        return float(min([rate for rate in rates if rate > 0], default=1.0))

    def matrix(self, cells: Cells, z: complex) -> Points:
        """T and its derivative."""
        n, k, m = self.n, self.k, len(self.point.totals)
        transfer, size = self.transport.transfer(cells, z, True), n + m + n * (self.open is not None)
        T, diagonal = np.zeros((2, size, size), complex), np.arange(size)
        T[:, : n + k, : n + m] = -transfer[:, : n + k]
        T[0, :n, n : n + m] -= self.direct
        T[0, n + k : n + m, n : n + m] = -self.slopes.environment
        if self.open is not None:
            Q, C, S = self.open
            T[:, n + m :, : n + m] = -transfer[:, -n:]
            T[0, : n + k, n + m :], T[0, n + m :, n + m :] = -C[:-1], -Q
            T[0, n + m :, n : n + m] -= S
        T[0, diagonal, diagonal] += np.where(diagonal < n + k, 1.0, z)
        T[1, diagonal[n + k :], diagonal[n + k :]] += 1.0
        return T

    def outputs(self, cells: Cells, z: float) -> Matrix:
        """The people's own births, totals and number, for births and totals that go as exp(z t)."""
        transfer = self.transport.transfer(cells, z)[0]
        out, oldest = transfer[: -self.n], transfer[-self.n :]
        if self.open is not None:
            Q, C, S = self.open
            oldest[:, self.n :] += S
            try:
                out += C @ np.linalg.solve(z * np.eye(self.n) - Q, oldest)
            except np.linalg.LinAlgError:  # nobody is in the states that never die
                out += C @ np.linalg.lstsq(z * np.eye(self.n) - Q, oldest)[0]
        return np.asarray(out)

    def jacobian(self) -> Array:
        """The slopes of `Point.image`, and last of the number of people, in the births and the totals."""
        cells = self.transport.cells(0.0)
        assert cells is not None
        out = self.outputs(cells, 0.0)
        out[: self.n, self.n :] += self.direct
        variables = np.hstack([np.zeros((len(self.slopes.environment), self.n)), self.slopes.environment])
        return np.vstack([out[:-1], variables, out[-1:]])

    def generator(self, nodes: int) -> tuple[Blocks, Array, Array]:
        """A, B and F, where the eigenvalues of A + B F are near the roots that about so many nodes in age can hold."""
        n, k, m, o = self.n, self.k, len(self.point.totals), self.transport.outputs
        A, B, C = Blocks(), np.zeros((0, n + m)), np.zeros((o + n, 0))
        if len(self.transport.edges) > 1:
            A, B, C = self.transport.matrices(nodes)
        aged, unaged = slice(0, len(B)), len(B) + m - k  # then come y and the open group
        size = unaged + n * (self.open is not None)
        feedback, driven, older = np.zeros((n + m, size)), np.zeros((size, n + m)), slice(unaged, size)
        feedback[: n + k, aged], feedback[n + k :, len(B) : unaged] = C[: n + k], np.eye(m - k)
        driven[aged], driven[len(B) : unaged, n:] = B, self.slopes.environment
        if self.open is not None:
            feedback[: n + k, older], driven[older, n:] = self.open[1][:-1], self.open[2]
            driven[older, :n] = np.eye(n) * (not len(B))
            A += [(older, older, self.open[0]), (older, aged, C[o:])]
        feedback[:n] += self.direct @ feedback[n:]
        return A, driven, feedback
