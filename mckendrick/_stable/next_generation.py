"""Sums over lines of descent in a non-negative matrix, whose entries may be infinite."""

from typing import NamedTuple

import numpy as np

from .._numerics import Array, Indices
from .._numerics.matrices import inverse_over, perron, times


def sustains(radius: float, error: float = 0.0) -> bool:
    """Whether a radius is 1 or more. One within its own error of 1 counts as 1."""
    return radius >= 1 - max(perron.TIE, 4 * error)


def descendants(A: Array) -> Array:
    """I + A + A² + ..., with `inf` where that diverges."""
    A = np.array(A, float, order="C")
    n, reach = len(A), perron.reachable(A)
    endless = np.isinf(A)
    kept = np.ones(n, bool)
    for members in perron.classes(reach) if n else ():
        if sustains(perron.radius(A[np.ix_(members, members)])):
            endless[members, members], kept[members] = True, False
    out = inverse_over(np.eye(n) - np.where(endless, 0.0, A), kept)
    out[reach @ endless @ reach] = np.inf
    return out


class NextGeneration(NamedTuple):
    """Entries into the birth states per entry into them, by way of any of the other states."""

    matrix: Array
    aged: Array  # the same, times the age since the mother's own birth
    within_others: float  # the radius of K over the other states

    @property
    def radius(self) -> float:
        return np.inf if sustains(self.within_others) else perron.radius(self.matrix)

    def mean_ages(self) -> list[float]:
        """The mean age of mothers, weighted by each pair of the matrix's leading eigenvectors."""
        if not 0 < self.radius < np.inf:
            return []
        return [
            float(times(left, times(self.aged, right)) / times(left, times(self.matrix, right)))
            for right, left in perron.modes(self.matrix)
        ]


def next_generation(transform: Array, births: Indices) -> NextGeneration:
    """From the two integrals of `Maternity.transform`."""
    K, aged = transform
    others = np.setdiff1d(np.arange(len(K)), births)
    within = K[np.ix_(others, others)]
    passing = descendants(within)
    entered, valued = np.eye(len(K))[:, births], np.eye(len(K))[births]
    entered[others] = times(passing, K[np.ix_(others, births)])
    valued[:, others] = times(K[np.ix_(births, others)], passing)
    return NextGeneration(times(K[births], entered), times(valued, times(aged, entered)), perron.radius(within))
