"""How long the members of each class live, and in which classes."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from .._model import Tabular
from .._numerics import Array, Mask, Values, read_only
from ._entries import Entries
from ._matrix import Matrix, MatrixModel, check_dense, checked_matrix
from ._spectrum import Spectrum
from ._unstructured import resolvent

if TYPE_CHECKING:
    import pandas as pd


class Survival(Tabular):
    """The time that is left to the members of each class, from `discrete.survival`.

    Each count at which someone is alive stands for one whole step, the present one too.

    Examples
    --------
    >>> import mckendrick as mk
    >>> mk.discrete.survival(mk.discrete.leslie([0, 2], [0.5], step=10)).time_in_stage.tolist()
    [[10.0, 0.0], [5.0, 10.0]]
    """

    def __init__(self, model: MatrixModel) -> None:
        self._model = model

    @cached_property
    def _lasting(self) -> Mask:
        """The classes in groups that lose nobody."""
        U = self._model._parts("survival")[0]
        labels, lasting = U.classes(), np.zeros(U.size, bool)
        inner = labels[U.rows] == labels[U.columns]
        kept = np.bincount(U.columns[inner], U.values[inner], U.size)
        for label in np.unique(labels[kept >= 1 - 1e-14]):
            lasting[labels == label] = Spectrum(U.where(inner & (labels[U.rows] == label))).root >= 1 - 1e-14
        return lasting

    def _mortal(self) -> Entries:
        U = self._model._parts("survival")[0]
        return U.where(~self._lasting[U.columns])

    @cached_property
    def life_expectancy(self) -> Values:
        """By present class, in units of time; `inf` where some never die."""
        steps = resolvent(1.0, self._mortal().transposed().sparse()).solve(np.ones(self._model.size))
        endless = self._model._parts("survival")[0].reached(self._lasting, backwards=True)
        return read_only(np.where(endless, np.inf, steps * self._model.step))

    @cached_property
    def time_in_stage(self) -> Values:
        """The fundamental matrix (I - U)⁻¹ times the step: `[i, j]` is the time to be spent in i by one now in j."""
        size = self._model.size
        check_dense("time_in_stage", size, 3)
        times: Array = np.maximum(resolvent(1.0, self._mortal().sparse()).solve(np.eye(size)), 0.0) * self._model.step
        U = self._model._parts("survival")[0]
        labels = U.classes()
        for label in np.unique(labels[self._lasting]):
            times[np.ix_(U.reached(labels == label), U.reached(labels == label, backwards=True))] = np.inf
        return read_only(times)

    def to_frame(self) -> "pd.DataFrame":
        """A row for each class, with its life expectancy."""
        import pandas as pd

        return pd.DataFrame(self._model._labels() | {"life_expectancy": self.life_expectancy})

    def __repr__(self) -> str:
        return f"Survival(life_expectancy={np.array2string(self.life_expectancy, separator=', ', threshold=12)})"


def survival(m: "MatrixModel | Matrix") -> Survival:
    """Life expectancy by class, and the time spent in each, from the survival part U of a matrix model.

    Parameters
    ----------
    m
        A `MatrixModel` that tells survival from births. One matrix alone does not, and raises `UndefinedError`.

    Returns
    -------
    Survival
        `life_expectancy` and the fundamental matrix `time_in_stage`, both in units of time.

    Examples
    --------
    >>> import mckendrick as mk
    >>> m = mk.discrete.MatrixModel([[0.5, 0], [0.25, 0.75]], [[0, 2], [0, 0]])
    >>> mk.discrete.survival(m).life_expectancy.tolist()
    [4.0, 4.0]
    """
    model = checked_matrix(m)
    model._parts("survival")
    return Survival(model)
