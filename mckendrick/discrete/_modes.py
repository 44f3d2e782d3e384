"""The eigen-expansion of a projection: n(t) = Σ c_k λ_k^t w_k."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._errors import RTOL, InputError, UndefinedError, check_accuracy, check_rtol
from .._model import ByState, Tabular
from .._numerics import EPS, Array, Values, read_only
from ._entries import non_negative
from ._matrix import LARGEST_DENSE, Matrix, MatrixModel, checked_matrix
from ._spectrum import Spectrum
from ._vectors import checked_vector

if TYPE_CHECKING:
    import pandas as pd

Complex = NDArray[np.complex128]

DEFECTIVE = 1e-6  # an error past which the eigenvectors are taken not to span the population


class Modes(Tabular):
    """The terms of the expansion, by falling modulus. Called with a number of steps, it gives the population.

    Examples
    --------
    >>> import mckendrick as mk
    >>> matrix = mk.discrete.leslie([1, 4], [0.5])
    >>> expansion = mk.discrete.modes(matrix, [1, 0])
    >>> expansion.eigenvalues.real.round(9).tolist()
    [2.0, -1.0]
    """

    def __init__(self, values: Complex, vectors: Complex, weights: Complex, early: Array, error: float) -> None:
        self._values, self._vectors, self._weights, self._early, self._error = values, vectors, weights, early, error

    @property
    def eigenvalues(self) -> Values:
        """λ_k, per step. The first is the dominant one."""
        return read_only(self._values)

    @property
    def vectors(self) -> Values:
        """w_k in column k. Its moduli sum to 1, and its largest entry is positive."""
        return read_only(self._vectors)

    @property
    def coefficients(self) -> Values:
        """c_k. The first is the size of the stable population with the same long-run future."""
        return read_only(self._weights)

    @property
    def exact_from(self) -> int:
        """The step from which the sum is the population.

        It is 0 unless classes past the last fertile age make the eigenvalue 0 defective, when its terms
        are left out, or terms that die within a few steps are too large to cancel in floating point.
        """
        return len(self._early)

    @property
    def error(self) -> float:
        """The sum's largest departure from the projection over twice as many steps as classes, against Σ n(0) λ^t."""
        return self._error

    def __call__(self, steps: ArrayLike) -> Values:
        t = non_negative("steps", steps)
        if (t != np.floor(t)).any():
            raise InputError(f"steps is {t[t != np.floor(t)][0]:g}; give whole numbers")
        with np.errstate(over="ignore", invalid="ignore"):
            out = ((self._weights * self._values ** t[..., None]) @ self._vectors.T).real
        early = t < self.exact_from
        out[early] = self._early[t[early].astype(np.int64)]
        if not np.isfinite(out).all():
            raise InputError(f"the population outgrows the largest float by step {t.max():g}; ask for fewer steps")
        return read_only(np.maximum(out, 0.0))

    def to_frame(self) -> "pd.DataFrame":
        """A row for each term: its eigenvalue, that number's modulus, its period in steps, and its coefficient."""
        import pandas as pd

        with np.errstate(divide="ignore"):
            period = 2 * np.pi / np.abs(np.angle(self._values))
        return pd.DataFrame(
            {"eigenvalue": self._values, "modulus": abs(self._values), "period": period, "coefficient": self._weights}
        )

    def __repr__(self) -> str:
        return f"Modes({len(self._values)} terms, exact from step {self.exact_from}, error={self._error:.0e})"


def modes(m: "MatrixModel | Matrix", initial: ByState, *, rtol: float = RTOL) -> Modes:
    """Expand the projection of `initial` in the eigenvectors of A. The result is checked against the projection.

    Parameters
    ----------
    m
        A `MatrixModel`, or a bare matrix with a step of 1.
    initial
        The people in each class.
    rtol
        The relative error above which to warn.

    Returns
    -------
    Modes
        `eigenvalues`, `vectors` and `coefficients`, by falling modulus.

    References
    ----------
    Caswell (2001), *Matrix Population Models*.

    Examples
    --------
    >>> import mckendrick as mk
    >>> matrix = mk.discrete.leslie([1, 4], [0.5])
    >>> expansion = mk.discrete.modes(matrix, [1, 0])
    >>> expansion.eigenvalues.real.round(9).tolist()
    [2.0, -1.0]
    """
    from scipy.linalg import eig

    check_rtol(rtol)
    m = checked_matrix(m)
    vector, spectrum = checked_vector(m, initial), Spectrum(m._A)
    spectrum.need_cycles("the eigen-expansion")
    if m.size > LARGEST_DENSE:
        raise InputError(
            f"the eigen-expansion of {m.size} classes is a dense eigenproblem, and the limit is {LARGEST_DENSE}; "
            "use a longer step, or the damping_ratio and oscillation_period of stable(m)"
        )
    A = m._A.scaled(1 / spectrum.root)
    values, left, right = (np.asarray(x, complex) for x in eig(A.dense(), left=True))
    order = np.lexsort((-values.imag, -values.real.round(10), -np.abs(values).round(10)))
    values, left, right = values[order], left[:, order], right[:, order]
    largest = right[np.abs(right).argmax(0), np.arange(m.size)]
    right *= np.abs(largest) / largest / np.abs(right).sum(0)
    truth = [vector]
    for _ in range(2 * m.size):
        truth.append(A.times(truth[-1]))
    path, lasting = np.array(truth), int((np.abs(values) > 64 * EPS).sum())
    for kept in dict.fromkeys((m.size, lasting)):
        weights, errors = _fit(values[:kept], left[:, :kept], right[:, :kept], path)
        late = float(errors[m.size :].max())
        if errors.max() <= rtol or (kept == lasting and late <= DEFECTIVE):
            first = int(np.flatnonzero(np.append(True, ~(errors <= max(late, rtol))))[-1])
            error = float(errors[first:].max())
            check_accuracy("modes", error, rtol)
            early = path[:first] * spectrum.root ** np.arange(first)[:, None]
            return Modes(values[:kept] * spectrum.root, right[:, :kept], weights, early, max(error, EPS))
    raise UndefinedError(
        "the eigen-expansion is undefined: the matrix cannot be diagonalised, or too nearly so for its eigenvectors "
        "to rebuild this population; use project()"
    )


def _fit(values: Complex, left: Complex, right: Complex, path: Array) -> tuple[Complex, Array]:
    """The coefficients of these terms, and the error of their sum at each step of the path."""
    with np.errstate(all="ignore"):
        # Vectors of different eigenvalues are orthogonal, and setting that down keeps rounding out.
        overlap = np.where(np.abs(values[:, None] - values) < 1e-4, left.conj().T @ right, 0.0)
        try:
            weights = np.asarray(np.linalg.solve(overlap, left.conj().T @ path[0]), complex)
        except np.linalg.LinAlgError:
            return values, np.full(len(path), np.inf)
        rebuilt = (weights * values ** np.arange(len(path))[:, None]) @ right.T
        return weights, np.abs(rebuilt - path).sum(1) / np.maximum(path.sum(1), path[0].sum() or 1.0)
