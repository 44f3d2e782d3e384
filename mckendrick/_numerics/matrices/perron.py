"""The Perron root and vectors of a non-negative matrix, reducible or not."""

from typing import NamedTuple

import numpy as np

from ..arrays import EPS, Array, Indices, Mask
from ..compiling import kernel, leaf
from .dense import add_pivot_row, eliminate

TIE = 1e-13  # classes whose roots agree this closely share the lead
MOST_ITERATIONS = 3000


@kernel
def reachable(A: Array) -> Mask:
    """reach[i, j] says whether j is i or leads to it through positive entries."""
    n = len(A)
    reach = np.empty((n, n), np.bool_)
    for i in range(n):
        for j in range(n):
            reach[i, j] = i == j or A[i, j] > 0
    for k in range(n):
        for i in range(n):
            if reach[i, k] and i != k:
                for j in range(n):
                    reach[i, j] |= reach[k, j]
    return reach


def classes(reach: Mask) -> list[Indices]:
    """The sets of indices that all lead to one another."""
    first = (reach & reach.T).argmax(1)
    return [np.flatnonzero(first == dominant_class) for dominant_class in np.unique(first)]


@leaf
def _rescale(A: Array, left: bool, x: Array, B: Array, sums: Array) -> tuple[float, float]:
    """B = A, or its transpose, made similar by diag(x). Its row sums bracket the root."""
    n = len(x)
    least, most = np.inf, 0.0
    for i in range(n):
        total, inverse = 0.0, 1.0 / x[i]
        for j in range(n):
            B[i, j] = (A[j, i] if left else A[i, j]) * x[j] * inverse
            total += B[i, j]
        sums[i] = total
        least, most = min(least, total), max(most, total)
    return least, most


@kernel
def irreducible_root(A: Array, left: bool, x: Array) -> float:
    """The root of an irreducible matrix. The positive guess x becomes its right or left vector.

    Noda's iteration: inverse iteration shifted by the upper Collatz-Wielandt bound. It converges
    quadratically however weak the coupling, and the elimination is arranged as Grassmann, Taksar
    and Heyman's, with no subtraction, so the smallest entries are as accurate as the largest.
    """
    n = len(x)
    if n == 1:
        x[0] = 1.0
        return float(A[0, 0])
    B, slack, y = np.empty((n, n)), np.empty(n), np.empty(n)
    least, most, before = 0.0, 0.0, np.inf
    for _ in range(MOST_ITERATIONS):
        least, most = _rescale(A, left, x, B, slack)
        spread = (most - least) / most
        if not spread > 2 * EPS or (spread < 32 * EPS and spread >= 0.5 * before):
            break
        before = spread
        for i in range(n):
            slack[i], y[i] = most - slack[i] + 0.25 * EPS * most, most
        for p in range(n):
            pivot = slack[p]
            for j in range(np.uint64(p + 1), np.uint64(n)):
                pivot += B[p, j]
            B[p, p] = pivot
            for i in range(p + 1, n):
                factor = B[i, p] / pivot
                add_pivot_row(B, i, p, factor)
                slack[i] += factor * slack[p]
                y[i] += factor * y[p]
        largest = 0.0
        for p in range(n - 1, -1, -1):
            total = y[p]
            for j in range(np.uint64(p + 1), np.uint64(n)):
                total += B[p, j] * y[j]
            y[p] = total / B[p, p]
            largest = max(largest, x[p] * y[p])
        for i in range(n):
            x[i] = max(x[i] * y[i] / largest, 1e-300)
    return 0.5 * (least + most)


def _block_root(A: Array, members: Indices) -> float:
    if len(members) == 1:
        return float(A[members[0], members[0]])
    block = A[np.ix_(members, members)]
    return np.inf if np.isinf(block).any() else irreducible_root(block, False, np.ones(len(members)))


def radius(A: Array) -> float:
    """The spectral radius. Entries may be infinite; an empty matrix has radius 0."""
    A = np.array(A, float, order="C")
    return max((_block_root(A, members) for members in classes(reachable(A))), default=0.0) if A.size else 0.0


class Mode(NamedTuple):
    """Eigenvectors for the radius, with sum(right) = 1 and left·right = 1."""

    right: Array
    left: Array


@kernel
def unit_mode(A: Array) -> tuple[Array, Array, float]:
    """The vectors of an irreducible matrix whose root is 1, scaled as in `Mode`.

    The number is Doeblin's lower bound on the distance from 1 to the other eigenvalues.
    """
    n = len(A)
    right, left = np.empty(n), np.empty(n)
    for i in range(n):
        right[i] = left[i] = 1.0
    for transposed in range(2):
        irreducible_root(A, transposed == 1, left if transposed else right)
    total = paired = gap = 0.0
    for j in range(n):
        least = 1.0
        for i in range(n):
            least = min(least, A[i, j] * right[j] / right[i])
        total, paired, gap = total + right[j], paired + left[j] * right[j], gap + least
    for i in range(n):
        right[i], left[i] = right[i] / total, left[i] * total / paired
    return right, left, gap


def modes(A: Array, dominant: list[Indices] | None = None) -> list[Mode]:
    """One pair of vectors for each class whose own root is the radius, or for each of `dominant`.

    The list is empty when no such pairs exist: when one leading class feeds another, so that
    powers of A outgrow the radius's, or when a vector would have an infinite entry.
    """
    A = np.array(A, float, order="C")
    reach = reachable(A)
    if dominant is None:
        roots = [(_block_root(A, members), members) for members in classes(reach)]
        largest = max(root for root, _ in roots)
        dominant = [members for root, members in roots if root >= largest * (1 - TIE)]
    heads = [members[0] for members in dominant]
    if reach[np.ix_(heads, heads)].sum() > len(heads):
        return []
    found = []
    for members in dominant:
        right = _extended(A, members, reach[:, members[0]])
        left = _extended(np.ascontiguousarray(A.T), members, reach[members[0]])
        if right is None or left is None:
            return []
        right /= right.sum()
        found.append(Mode(right, left / (left @ right)))
    return found


def _extended(A: Array, members: Indices, reached: Mask) -> Array | None:
    """A class's own right vector, continued to the indices that it leads to."""
    if np.isinf(A[np.ix_(reached, reached)]).any():
        return None
    own, vector = np.ones(len(members)), np.zeros(len(A))
    block = A[np.ix_(members, members)]
    root = irreducible_root(block, False, own) if len(own) > 1 else block[0, 0]
    vector[members] = own
    rest = np.setdiff1d(np.flatnonzero(reached), members)
    if len(rest):
        fed = A[np.ix_(rest, members)] @ own[:, None]
        if not eliminate(root * np.eye(len(rest)) - A[np.ix_(rest, rest)], fed):
            return None
        vector[rest] = fed[:, 0]
    return vector


def separation(A: Array) -> float:
    """The relative distance from the Perron root to the nearest eigenvalue that is not a copy of it.

    Errors in A are magnified by its inverse in the vectors.
    """
    A = np.array(A, float, order="C")
    A[np.isinf(A)] = 0.0
    spectra = [np.linalg.eigvals(A[np.ix_(members, members)]) for members in classes(reachable(A))]
    root = max(float(spectrum.real.max()) for spectrum in spectra)
    gap = 1.0
    for spectrum in spectra if root > 0 else ():
        distances = np.sort(np.abs(spectrum / root - 1))
        gap = min([gap, *distances[1 if distances[0] <= TIE else 0 :][:1]])
    return max(float(gap), EPS)
