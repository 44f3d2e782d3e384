"""Integrals to infinity of exp(Q x) for a constant rate matrix Q, where some may diverge."""

from typing import NamedTuple

import numpy as np

from ..arrays import EPS, Array, Mask
from .dense import eliminate
from .perron import classes, radius, reachable


def times(A: Array, B: Array) -> Array:
    """The product of non-negative arrays, in which zero times infinity is zero."""
    if not (np.isinf(A).any() or np.isinf(B).any()):
        return A @ B
    product = np.where(np.isinf(A), 0.0, A) @ np.where(np.isinf(B), 0.0, B)
    return np.where(np.isinf(A) @ (B > 0) | (A > 0) @ np.isinf(B), np.inf, product)


def inverse_over(A: Array, kept: Mask) -> Array:
    """The inverse of an M-matrix's `kept` rows and columns, among zeros. It is infinite if they are singular."""
    out, block, inverse = np.zeros(A.shape), np.ix_(kept, kept), np.eye(kept.sum())
    out[block] = inverse if eliminate(A[block], inverse) else np.inf
    return out


class Exponential(NamedTuple):
    """Q is non-negative off its diagonal, and `loss` is minus its column sums, free of rounding."""

    Q: Array
    loss: Array

    def abscissas(self) -> Array:
        """For each index, the growth rate of exp(Q x) within its own class."""
        out = np.empty(len(self.Q))
        for members in classes(reachable(self.Q)):
            block = self.Q[np.ix_(members, members)]
            leak = self.loss[members] + np.delete(self.Q[:, members], members, 0).sum(0)
            if leak.min() == leak.max():
                out[members] = -leak[0]
            else:
                shift = -block.diagonal().min()
                out[members] = min(radius(block + shift * np.eye(len(members))) - shift, -EPS * leak.max())
        return out

    def integral(self, z: float = 0.0, margin: float = 0.0) -> Array:
        """The integral of exp((Q - z) x). Classes that decay no faster than `margin` count as divergent."""
        n = len(self.Q)
        lasting = np.zeros(n, bool) if z + self.loss.min() > margin else self.abscissas() >= z - margin
        out = inverse_over(z * np.eye(n) - self.Q, ~lasting)
        if lasting.any():
            reach = reachable(self.Q)
            out[reach[:, lasting] @ reach[lasting]] = np.inf
        return out
