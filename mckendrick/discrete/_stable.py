"""The stable population of a matrix model, and the derivatives of its growth."""

import math
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from .._errors import UndefinedError
from .._model import Tabular
from .._numerics import Array, Values, read_only
from ._entries import Entries, checked_entries
from ._matrix import Matrix, MatrixModel, check_dense, checked_matrix
from ._spectrum import Spectrum
from ._unstructured import resolvent

if TYPE_CHECKING:
    import pandas as pd

NEAR_REPLACEMENT = 1e-5  # |ln R0| below which ln R0 / ln λ loses more digits than its expansion does


class Stable(Tabular):
    """What a population tends to under one matrix. Quantities are computed when asked for.

    One that does not exist for this matrix raises `UndefinedError`, and the others stay usable.

    Examples
    --------
    >>> import mckendrick as mk
    >>> matrix = mk.discrete.leslie([1, 4], [0.5])
    >>> found = mk.discrete.stable(matrix)
    >>> round(found.multiplier, 9), round(found.R0, 9)
    (2.0, 3.0)
    """

    def __init__(self, model: MatrixModel) -> None:
        self._model, self._spectrum = model, Spectrum(model._A)
        self._multiplier = self._spectrum.root

    @cached_property
    def _spectrum(self) -> Spectrum:
        """Found again, if it is needed, in a result that was loaded."""
        return Spectrum(self._model._A)

    @property
    def multiplier(self) -> float:
        """λ, the spectral radius of A: the long-run factor of growth per step."""
        return self._multiplier

    @property
    def growth_rate(self) -> float:
        """ln λ / step: the long-run rate of growth per unit of time; `-inf` if λ = 0."""
        return math.log(self.multiplier) / self._model.step if self.multiplier else -math.inf

    @property
    def distribution(self) -> Values:
        """The right eigenvector, with sum 1. With a `period` above 1, it is the mean over a cycle."""
        return read_only(self._spectrum.mode("distribution").right)

    @property
    def reproductive_value(self) -> Values:
        """The left eigenvector, whose first positive entry is 1."""
        left = self._spectrum.mode("reproductive_value").left
        return read_only(left / (left[0] or left[left > 0][0]))

    @cached_property
    def error(self) -> float:
        """An estimate of the relative error of the eigenvectors. That of λ is no larger.

        Nearly decoupled groups of classes that grow almost alike make the vectors sensitive, and this shows it.
        """
        A, root, error = self._model._A, self.multiplier, 0.0
        for right, left in self._spectrum.modes("error") if root else ():
            for matrix, vector in ((A, right), (A.transposed(), left)):
                error = max(error, float(np.abs(matrix.times(vector) / root - vector).sum() / vector.sum()))
        return max(error, self._spectrum.rounding)

    @property
    def period(self) -> int:
        """The steps after which the long-run structure repeats: the index of imprimitivity, usually 1."""
        self._spectrum.need_cycles("period")
        return self._spectrum.period

    @property
    def damping_ratio(self) -> float:
        """λ / abs(λ2): the factor by which the slowest transient falls behind in each step."""
        self._spectrum.need_cycles("damping_ratio")
        second = abs(self._spectrum.second)
        return 1.0 if self.period > 1 else max(self.multiplier / second, 1.0) if second else math.inf

    @property
    def oscillation_period(self) -> float:
        """2π step / arg λ2: the time between peaks of the slowest transient; `inf` if it does not oscillate."""
        self._spectrum.need_cycles("oscillation_period")
        angle = float(np.angle(self._spectrum.second))
        return 2 * math.pi * self._model.step / angle if angle else math.inf

    def _renewing(self, what: str) -> tuple[Entries, Entries]:
        self._model._parts(what)
        return self._lineages

    @cached_property
    def _lineages(self) -> tuple[Entries, Entries]:
        """U and F within the groups of classes that renew themselves by births. No other entry bears on R0."""
        (U, F), labels = self._model._parts("R0"), self._model._A.classes()
        F = F.where(labels[F.rows] == labels[F.columns])
        return U.where((labels[U.rows] == labels[U.columns]) & np.isin(labels[U.rows], labels[F.rows])), F

    @cached_property
    def R0(self) -> float:
        """The spectral radius of F (I - U)⁻¹: the ratio of one generation to the last."""
        U, F = self._lineages
        newborn = np.unique(F.rows)
        if not len(newborn):
            return 0.0
        if Spectrum(U).root >= 1 - 1e-14:
            return math.inf
        check_dense("R0", math.isqrt(U.size * len(newborn)), 3)
        entering = np.zeros((U.size, len(newborn)))
        entering[newborn, np.arange(len(newborn))] = 1.0
        K = F.sparse()[newborn] @ resolvent(1.0, U.sparse()).solve(entering)
        return Spectrum(checked_entries("K", np.maximum(K, 0.0))).root

    def _finite_R0(self, what: str) -> float:
        self._model._parts(what)
        if not 0 < self.R0 < math.inf:
            raise UndefinedError(f"{what} is undefined: R0 is {self.R0:g}")
        return self.R0

    def _mean_age(self, what: str, factor: float) -> float:
        """λ v·w / v·Fw in units of time, with fertility times `factor`."""
        U, F = self._renewing(what)
        F = F.scaled(factor)
        spectrum = Spectrum(U.plus(F))
        if not spectrum.root:
            raise UndefinedError(f"{what} is undefined: R0 is 0")
        ages = [spectrum.root * (left @ right) / (left @ F.times(right)) for right, left in spectrum.modes(what)]
        if max(ages) > min(ages) * (1 + 1e-11):
            raise UndefinedError(f"{what} is undefined: it differs between separate groups of classes that tie")
        return float(ages[0]) * self._model.step

    @property
    def mean_age_of_mothers(self) -> float:
        """The mean age of mothers in the stable population, weighted by value. Class x gives birth at x + 1 steps."""
        return self._mean_age("mean_age_of_mothers", 1.0)

    @property
    def cohort_generation_time(self) -> float:
        """The mean age at childbearing within a cohort, which is that of mothers once R0 is brought to 1."""
        return self._mean_age("cohort_generation_time", 1 / self._finite_R0("cohort_generation_time"))

    @property
    def generation_time(self) -> float:
        """The time in which births grow by the factor R0: ln R0 / growth_rate, or its limit at R0 = 1."""
        growth = math.log(self._finite_R0("generation_time"))
        if abs(growth) < NEAR_REPLACEMENT:
            return (self._mean_age("generation_time", 1.0) + self._mean_age("generation_time", 1 / self.R0)) / 2
        # Not λ itself, which may be that of an open class that outlasts the births.
        U, F = self._lineages
        return growth / math.log(Spectrum(U.plus(F)).root) * self._model.step

    def to_frame(self) -> "pd.DataFrame":
        """A row for each class, with the stable distribution and the reproductive value, or NaN where undefined."""
        import pandas as pd

        try:
            vectors = self.distribution, self.reproductive_value
        except UndefinedError:
            vectors = np.nan, np.nan
        return pd.DataFrame(self._model._labels() | {"distribution": vectors[0], "reproductive_value": vectors[1]})

    def __repr__(self) -> str:
        return f"Stable(multiplier={self.multiplier:.10g}, growth_rate={self.growth_rate:.10g})"


def stable(m: "MatrixModel | Matrix") -> Stable:
    """Find what a population tends to under one matrix.

    Parameters
    ----------
    m
        A `MatrixModel`, or a bare matrix with a step of 1.

    Returns
    -------
    Stable
        The multiplier λ, R0, the stable distribution, reproductive values, generation times and the damping ratio.

    References
    ----------
    Caswell (2001), *Matrix Population Models*.

    Examples
    --------
    >>> import mckendrick as mk
    >>> matrix = mk.discrete.leslie([1, 4], [0.5])
    >>> found = mk.discrete.stable(matrix)
    >>> round(found.multiplier, 9), round(found.R0, 9)
    (2.0, 3.0)
    """
    return Stable(checked_matrix(m))


def _gradient(m: MatrixModel, what: str) -> tuple[float, Array, Array]:
    spectrum = Spectrum(m._A)
    right, left = spectrum.mode(what)
    if not left @ right > 1e-300 * left.max():
        raise UndefinedError(f"{what} cannot be computed: it lies outside the range of floats")
    return spectrum.root, left / (left @ right), right


def sensitivity(m: "MatrixModel | Matrix") -> Values:
    """The change in λ for a change in each entry, ∂λ/∂A.

    Parameters
    ----------
    m
        A `MatrixModel`, or a bare matrix with a step of 1.

    Returns
    -------
    numpy.ndarray
        Of the shape of A. Where `m.A` is sparse, so is this, with only the entries that A has.

    References
    ----------
    Caswell (2001), *Matrix Population Models*.

    Examples
    --------
    >>> import mckendrick as mk
    >>> matrix = mk.discrete.leslie([1, 4], [0.5])
    >>> mk.discrete.sensitivity(matrix).round(3).tolist()
    [[0.667, 0.167], [1.333, 0.333]]
    """
    m = checked_matrix(m)
    _, left, right = _gradient(m, "sensitivity")
    if not m._sparse:
        return read_only(np.outer(left, right))
    pattern = checked_entries("A", m.A)
    return pattern._replace(values=left[pattern.rows] * right[pattern.columns]).sparse()


def elasticity(m: "MatrixModel | Matrix") -> Values:
    """The proportional change in λ for a proportional change in each entry, ∂ ln λ / ∂ ln A. They sum to 1.

    Parameters
    ----------
    m
        A `MatrixModel`, or a bare matrix with a step of 1.

    Returns
    -------
    numpy.ndarray
        Of the shape of A, and sparse if that is.

    References
    ----------
    Caswell (2001), *Matrix Population Models*.

    Examples
    --------
    >>> import mckendrick as mk
    >>> matrix = mk.discrete.leslie([1, 4], [0.5])
    >>> mk.discrete.elasticity(matrix).round(3).tolist()
    [[0.333, 0.333], [0.333, 0.0]]
    """
    m = checked_matrix(m)
    (root, left, right), A = _gradient(m, "elasticity"), m._A
    return m._shown(A._replace(values=A.values * left[A.rows] * right[A.columns] / root))
