"""The dominant eigenvalue of a non-negative matrix with its vectors, and the eigenvalue that comes next."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from .._errors import RTOL, UndefinedError, check_accuracy
from .._numerics import EPS, Array, Indices
from .._numerics.matrices import TIE, Mode, cycles, separation
from ._entries import Entries, checked_entries
from ._matrix import check_dense
from ._unstructured import Unstructured, members_of

MOST_CUTS = 400  # past which the reduced matrix costs more than sparse factors of the whole
LARGEST_EIG = 1200  # rows of a class whose eigenvalues are all computed


class Reduced:
    """The classes of a matrix with few cuts: see `_numerics/cycles.py`."""

    def __init__(self, rows: tuple[Indices, Indices, Array], cut: Any, cuts: Indices) -> None:
        self._matrix = (*rows, cut, cuts)
        self.heads = cuts
        self.roots, self._reach = cycles.class_roots(*self._matrix)

    def chained(self, dominant: list[int]) -> bool:
        return bool(self._reach[np.ix_(dominant, dominant)].sum() > len(dominant))

    def vectors(self, dominant_class: int) -> tuple[Array, Array, float]:
        """The right and left vectors, and the gap by whose inverse they magnify rounding errors."""
        right, left, G = cycles.class_vectors(*self._matrix, self._reach, dominant_class, self.roots[dominant_class])
        if len(G) == 1:
            return right, left, 1.0
        if len(G) == 2 and not self._reach[0, 1]:  # a Leslie matrix with an open class needs no eigenproblem
            return right, left, max(1 - G[1 - dominant_class, 1 - dominant_class], EPS) if self._reach[1, 0] else 1.0
        related = self._reach[dominant_class] | self._reach[:, dominant_class]
        return right, left, separation(G[related][:, related]) if np.isfinite(G).all() else 1.0


class Spectrum:
    """`root` is the spectral radius. The classes whose own root it is are the dominant ones."""

    rounding = EPS  # the relative error of the vectors, once they are computed

    def __init__(self, A: Entries) -> None:
        self.A = A
        starts = A.rows.searchsorted(np.arange(A.size + 1))
        cut = cycles.cut_rows(starts, A.columns)
        cuts = cut.nonzero()[0]
        few = len(cuts) <= MOST_CUTS
        self._classes = Reduced((starts, A.columns, A.values), cut, cuts) if few else Unstructured(A)
        roots = self._classes.roots.tolist()
        if math.isnan(sum(roots)):
            raise UndefinedError("the dominant eigenvalue was not found: the entries span too many orders of magnitude")
        self.root: float = max(roots, default=0.0)
        self._dominant = [c for c, root in enumerate(roots) if root >= self.root * (1 - TIE) and root > 0]

    def need_cycles(self, what: str) -> None:
        if not self._dominant:
            raise UndefinedError(f"{what} is undefined: the matrix is nilpotent, so every population dies out entirely")

    def modes(self, what: str) -> list[Mode]:
        """For each dominant class a right vector that sums to 1, and a left vector of any scale."""
        self.need_cycles(what)
        if len(self._dominant) > 1 and self._classes.chained(self._dominant):
            raise UndefinedError(
                f"{what} is undefined: the matrix is reducible, and one group of classes feeds another that grows at "
                "the same rate, so the population never settles to one exponential"
            )
        if not self._modes:
            raise UndefinedError(f"{what} cannot be computed: the eigenvectors lie outside the range of floats")
        return self._modes

    @cached_property
    def _modes(self) -> list[Mode]:
        found = []
        for dominant_class in self._dominant:
            right, left, gap = self._classes.vectors(dominant_class)
            self.rounding = max(self.rounding, EPS * (4 + self.A.size**0.5) / gap)
            total = right.sum()
            if not math.isfinite(total + left.sum()):
                return []
            found.append(Mode(right / total, left))
        check_accuracy("the stable distribution and reproductive value", self.rounding, RTOL)
        return found

    def mode(self, what: str) -> Mode:
        modes = self.modes(what)
        if len(modes) > 1:
            raise UndefinedError(
                f"{what} is undefined: the matrix is reducible, and {len(modes)} separate groups of classes grow at "
                "the same rate, so their long-run mix depends on the initial population"
            )
        return modes[0]

    @cached_property
    def _blocks(self) -> list[tuple[float, Any]]:
        """The root and the matrix of each class with a cycle, by falling root."""
        A, members = self.A.sparse(), members_of(labels := self.A.classes())
        found = []
        for c in np.argsort(-self._classes.roots, kind="stable")[: np.count_nonzero(self._classes.roots)]:
            own = members[labels[self._classes.heads[c]]]
            found.append((float(self._classes.roots[c]), A[own][:, own]))
            if len(found) > len(self._dominant):  # the eigenvalues of the others are smaller still
                break
        return found

    @cached_property
    def period(self) -> int:
        """The least common multiple of the dominant classes' indices of imprimitivity."""
        from scipy.sparse.csgraph import shortest_path

        periods = []
        for _, block in self._blocks[: len(self._dominant)]:
            level, (i, j) = shortest_path(block, "D", unweighted=True, indices=0).astype(np.int64), block.nonzero()
            periods.append(int(np.gcd.reduce(level[i] + 1 - level[j])))
        return math.lcm(*periods)

    @cached_property
    def second(self) -> complex:
        """The eigenvalue next in modulus to the root, with Im ≥ 0. Of several, the one that turns slowest."""
        if self.period > 1:
            return complex(self.root * np.exp(2j * np.pi / self.period))
        if len(self._dominant) > 1:
            return complex(self.root)
        values = _outer_eigenvalues(self._blocks[0][1], self.root)
        values = np.append(np.delete(values, np.abs(values - self.root).argmin()), [x for x, _ in self._blocks[1:]])
        sizes = np.abs(values)
        if sizes.max(initial=0.0) <= 1e-14 * self.root:
            return 0j
        outer = values[sizes >= sizes.max() * (1 - 1e-12)]
        best = complex(outer[outer.real.argmax()])
        return complex(best.real, abs(best.imag))


def _outer_eigenvalues(block: Any, root: float) -> Any:
    """The eigenvalues of an irreducible matrix: all of them, or for a large one the largest few."""
    from scipy.sparse import diags_array
    from scipy.sparse.linalg import ArpackError, eigs

    size = block.shape[0]
    # Scaled by its own vectors the matrix is as near to normal as a scaling can make it.
    right, left = Spectrum(checked_entries("A", block)).mode("the second eigenvalue")
    scale = np.sqrt(np.maximum(right, 1e-300)) / np.sqrt(np.maximum(left, 1e-300))
    balanced = diags_array(1 / scale) @ block @ diags_array(scale)
    if size > LARGEST_EIG:
        try:
            start = np.random.default_rng(0).random(size)
            values = eigs(balanced, 8, ncv=80, v0=start, maxiter=400, return_eigenvectors=False)
            check_accuracy("the second eigenvalue", float(np.abs(values / root - 1).min()), RTOL)
            return values
        except ArpackError:
            check_dense("the second eigenvalue", size, 3)
    return np.linalg.eigvals(balanced.toarray())
