"""Large matrices with no Leslie structure to reduce, which take SciPy's sparse factors instead."""

from typing import Any

import numpy as np

from .._errors import RTOL, check_accuracy
from .._numerics import EPS, Array, Indices
from ._entries import Entries

MOST_ITERATIONS = 1000


def members_of(labels: Indices) -> list[Indices]:
    return np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])


def resolvent(shift: float, A: Any) -> Any:
    """The factors of shift - A, for a shift above A's radius. Without pivoting, solutions keep their sign."""
    from scipy.sparse import eye_array
    from scipy.sparse.linalg import splu

    system = (shift * eye_array(A.shape[0]) - A).tocsc()
    return splu(system, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})


def _noda(block: Any, above: float = np.inf) -> tuple[float, Array]:
    """The iteration of `perron.irreducible_root`, for a sparse matrix. `above` is a bound on the root."""
    B, ones = block.tocoo(copy=True), np.ones(block.shape[0])
    logs, spread, most = 0 * ones, np.inf, 0.0
    for _ in range(MOST_ITERATIONS):
        sums = B @ ones
        most = float(sums.max())
        before, spread = spread, 1 - float(sums.min()) / most
        if spread < 4 * EPS or before <= 2 * spread < 1e-12:
            break
        y = np.clip(resolvent(min(most, above) * (1 + 1e-13), B).solve(ones * most), 1e-100, 1e100)
        B.data *= y[B.col] / y[B.row]
        logs += np.log(y / y.max())
    check_accuracy("the dominant eigenvalue", spread, RTOL)
    return most * (1 - spread / 2), np.exp(logs - logs.max())


class Unstructured:
    """The root of each class, and an index in it."""

    def __init__(self, A: Entries) -> None:
        self._A, self._members = A.sparse(), members_of(A.classes())
        self.heads = np.array([members[0] for members in self._members])
        self.roots: Array = self._A.diagonal()[self.heads]
        for c, members in enumerate(self._members):
            if len(members) > 1:
                self.roots[c] = _noda(self._A[members][:, members])[0]

    def _reached(self, A: Any, dominant_class: int) -> Indices:
        from scipy.sparse.csgraph import breadth_first_order

        return np.asarray(breadth_first_order(A.T, self.heads[dominant_class], return_predecessors=False), np.int64)

    def chained(self, dominant: list[int]) -> bool:
        return any(np.isin(self.heads[dominant], self._reached(self._A, c)).sum() > 1 for c in dominant)

    def vectors(self, dominant_class: int) -> tuple[Array, Array, float]:
        """The right and left vectors, and an estimate of the relative gap to the nearest eigenvalue."""
        right, left = self._right(self._A, dominant_class), self._right(self._A.T.tocsr(), dominant_class)
        related = np.flatnonzero((right > 0) & (left > 0))
        if len(related) < 2:
            return right, left, 1.0
        # Inverse iteration, with the root's own vector taken out at each turn.
        w, v, shift = right[related], left[related], self.roots[dominant_class] * (1 + 1e-11)
        factors = resolvent(shift, self._A[related][:, related])
        x, growth = w * np.random.default_rng(0).random(len(w)), 1.0
        for _ in range(3):
            x = factors.solve(x - w * (v @ x) / (v @ w)) * shift
            x -= w * (v @ x) / (v @ w)
            growth = float(v @ np.abs(x) / (v @ w))
            x /= growth or 1.0
        return right, left, 1 / max(growth, 1.0)

    def _right(self, A: Any, dominant_class: int) -> Array:
        members, root, vector = self._members[dominant_class], self.roots[dominant_class], np.zeros(A.shape[0])
        vector[members] = _noda(A[members][:, members], root * (1 + 1e-12))[1]
        rest = np.setdiff1d(self._reached(A, dominant_class), members)
        if len(rest):
            vector[rest] = resolvent(root, A[rest][:, rest]).solve(A[rest] @ vector)
        return vector
