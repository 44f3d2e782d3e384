"""`MatrixModel`: n(t + step) = A n(t)."""

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._errors import InputError, UndefinedError, check_memory, positive_number
from .._model import NO_STATES, Labels, Model, States, Tabular, matched, read
from .._numerics import Array, Values, read_only
from ._entries import MOST_SURVIVAL, Entries, check_survival, checked_entries, is_sparse, misplaced

if TYPE_CHECKING:
    import pandas as pd
    from scipy.sparse import sparray, spmatrix

Matrix: TypeAlias = "ArrayLike | sparray | spmatrix"

LARGEST_DENSE = 2000  # rows of a Leslie matrix, past which it is handed out sparse


class MatrixModel(Tabular):
    """A stage matrix A = U + F, whose entry `[i, j]` is from class `j` to class `i`.

    Parameters
    ----------
    survival
        U: survival and moves between classes, as an array, a DataFrame or a SciPy sparse matrix.
        Alone, it is the whole of A, and quantities that need the split are undefined.
    fertility
        F: the newborn, alive at the next count, of one member of each class.
    step
        The time that one step takes.

    Notes
    -----
    The labels of a DataFrame name the classes, in the order of its columns. Its rows, `fertility` and an
    initial population are matched to them. Survival above 1.5, as from percentages, gives a `DataWarning`.

    Examples
    --------
    >>> import mckendrick as mk
    >>> mk.discrete.MatrixModel([[0.25, 0], [0.5, 0.75]], [[0, 2], [0, 0]]).A.tolist()
    [[0.25, 2.0], [0.5, 0.75]]
    """

    _split: tuple[Entries, Entries] | None  # U and F
    _states: States = NO_STATES
    _names: Labels | None = None  # of the classes of a stage matrix
    _by_age = False  # whether the classes are known to be ages, one step wide
    _first_age = 0.0  # one step, if they are counted just before a pulse of births
    _source: Model | None = None  # whose life table spreads an open group of `Counts`

    def __init__(self, survival: "Matrix", fertility: "Matrix | None" = None, *, step: float = 1) -> None:
        U, names = _labelled("A" if fertility is None else "survival", survival)
        F, labels = (None, None) if fertility is None else _labelled("fertility", fertility)
        if F is not None:
            if F.size != U.size:
                raise InputError(f"survival has {U.size} classes and fertility has {F.size}; give matrices of one size")
            if names and labels:
                F = F.in_order_of(matched("fertility", labels, names, "the classes"))
            check_survival("survival", U)
        elif U.size > 2 and U.values[U.rows > 0].max(initial=0) > MOST_SURVIVAL and misplaced(U, 1) is None:
            check_survival("A", U.where(U.rows > 0))  # below its first row, a Leslie matrix is survival
        self._names = names or labels
        self._fill(U, F, positive_number("step", step), is_sparse(survival) or is_sparse(fertility))

    def _fill(self, U: Entries, F: Entries | None, step: float, sparse: bool) -> None:
        self._A, self._split = (U, None) if F is None else (U.plus(F), (U, F))
        self._step, self._sparse = step, sparse

    def _parts(self, what: str) -> tuple[Entries, Entries]:
        if self._split is None:
            raise UndefinedError(
                f"{what} is undefined: one matrix does not say which entries are births; "
                "give MatrixModel(survival, fertility)"
            )
        return self._split

    def _shown(self, entries: Entries) -> Values:
        return entries.sparse() if self._sparse else read_only(entries.dense())

    @property
    def A(self) -> Values:
        """The whole matrix. It is a `csr_array` if it was given sparse, or was built with over 2,000 rows."""
        return self._shown(self._A)

    @property
    def U(self) -> Values:
        """The part of A that is survival."""
        return self._shown(self._parts("U")[0])

    @property
    def F(self) -> Values:
        """The part of A that is births."""
        return self._shown(self._parts("F")[1])

    @property
    def step(self) -> float:
        """The time that one step takes."""
        return self._step

    @property
    def size(self) -> int:
        """The length of a population vector."""
        return self._A.size

    @property
    def states(self) -> tuple[Hashable, ...]:
        """The states within each age class of a block Leslie matrix; otherwise empty."""
        return self._states.names

    @property
    def ages(self) -> Values:
        """The lower bound of each age class of a Leslie matrix."""
        if not self._by_age:
            raise UndefinedError("ages is undefined: the classes of a stage matrix need not be ages; use leslie()")
        return read_only(self._edges[:-1])

    @property
    def _edges(self) -> Array:
        """The classes as age groups, of which the last takes everyone older."""
        return np.append(self._first_age + np.arange(self.size // self._states.count) * self._step, np.inf)

    def _labels(self) -> dict[str, Any]:
        """The columns of a table that say which class each row is."""
        if not self._by_age:
            return {"class": np.arange(self.size)}
        labels = {"age": np.repeat(self.ages, self._states.count)}
        return labels | ({"state": np.resize(np.array(self.states, object), self.size)} if self.states else {})

    def to_frame(self) -> "pd.DataFrame":
        """A row for each positive entry: the indices `from` and `to`, the value, and its kind if known."""
        import pandas as pd

        parts = {"": self._A} if self._split is None else dict(zip(("survival", "fertility"), self._split, strict=True))
        frames = [
            pd.DataFrame({"from": x.columns, "to": x.rows, "value": x.values} | ({"kind": kind} if kind else {}))
            for kind, x in parts.items()
        ]
        return pd.concat(frames, ignore_index=True)

    def __repr__(self) -> str:
        n = self._states.count
        classes = f"{self.size // n} {'age ' * self._by_age}classes{f' of {n} states' * (n > 1)}"
        return f"MatrixModel({classes}, step={self._step:g})"


def _labelled(name: str, matrix: Any) -> tuple[Entries, Labels | None]:
    values, labels = (matrix, None) if type(matrix) is np.ndarray or is_sparse(matrix) else read(name, matrix)
    return checked_entries(name, values), labels


def assembled(U: Entries, F: Entries, step: float, states: States) -> MatrixModel:
    """A model by age, from entries that need no checking."""
    model = MatrixModel.__new__(MatrixModel)
    model._fill(U, F, step, U.size > LARGEST_DENSE)
    model._states, model._by_age = states, True
    return model


def checked_matrix(m: Any, step: float = 1.0) -> MatrixModel:
    """A `MatrixModel`, or a bare matrix made into one."""
    if isinstance(m, MatrixModel):
        return m
    if isinstance(m, Model):
        raise InputError(f"{m!r:.80} is a continuous model; make a matrix of it with discrete.from_model(model, step)")
    return MatrixModel(m, step=step)


def check_dense(what: str, size: int, copies: int = 1) -> None:
    check_memory(what, copies * float(size) ** 2, "use a longer step or fewer classes")
