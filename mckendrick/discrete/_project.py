"""Projection by matrices, and momentum."""

import math
from collections.abc import Callable, Hashable, Iterable
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np

from .._errors import DataWarning, InputError, UndefinedError, check_memory, warn, whole_number
from .._model import ByState, Counts, is_pandas, matched
from .._numerics import Array, Values, read_only
from ._entries import Entries, is_sparse, non_negative
from ._matrix import Matrix, MatrixModel, checked_matrix
from ._spectrum import Spectrum
from ._stable import Stable
from ._vectors import arrivals_by_step, checked_vector
from ._vectors import class_counts as class_counts

One: TypeAlias = "MatrixModel | Matrix"
Matrices: TypeAlias = "One | Iterable[One] | Callable[[int, Array], One]"


def _is_one_matrix(m: Any) -> bool:
    if isinstance(m, list | tuple) and m:
        return not (isinstance(m[0], MatrixModel) or is_sparse(m[0]) or _nested(m[0]))
    return isinstance(m, MatrixModel) or not isinstance(m, Iterable) or getattr(m, "ndim", 3) < 3


def _nested(item: Any) -> bool:
    if is_pandas(item):
        return bool(item.ndim == 2)
    return isinstance(item, Iterable) and not isinstance(item, str) and np.ndim(next(iter(item), 0)) > 0


def _chooser(m: Any, steps: int) -> Callable[[int, Values], Any]:
    """Any form of `m`, as a function of the step's number and the population then."""
    if callable(m):
        return m  # type: ignore[no-any-return]
    if _is_one_matrix(m):
        model = checked_matrix(m)
        return lambda step, vector: model
    models = iter(m)

    @lru_cache(maxsize=1)
    def drawn(step: int) -> Any:
        """Each only when its turn comes, since a generator may refill one array."""
        for model in models:
            return model
        raise InputError(
            f"m holds {step} matrices for {steps} steps; give one for each step, or itertools.cycle(m) to repeat them"
        )

    return lambda step, vector: drawn(step)


def project(m: "Matrices", initial: ByState, steps: int, *, inflow: ByState | None = None) -> Values:
    """The population after 0, 1, ..., `steps` steps, with shape `(steps + 1, size)`.

    Parameters
    ----------
    m
        A `MatrixModel` or a bare matrix; a sequence with one for each step; or a function `f(step, vector)`
        that returns one, given the step's number from 0 and the population then. Matrices by age must share
        their `step`. Named classes and states are matched to those of the first matrix, whose order the result has.
    initial
        The people in each class: a vector, a table of shape `(classes, states)`, or `Counts`.
    steps
        How many steps to take.
    inflow
        Net arrivals, added after each step: in any form that `initial` may take, or one such for each step.
        They may be negative, but may not take more people than a class has.

    Returns
    -------
    numpy.ndarray
        The people by `[step, class]`.

    Notes
    -----
    If `initial` has to be rearranged to fit a function's first matrix, the function is called twice for step 0.

    Examples
    --------
    >>> import mckendrick as mk
    >>> mk.discrete.project(mk.discrete.leslie([0, 2], [0.5]), [4, 1], 2).tolist()
    [[4.0, 1.0], [2.0, 2.0], [4.0, 1.0]]
    """
    count = whole_number("steps", steps, 0)
    choose = _chooser(m, count)
    if callable(m):
        vector = non_negative("initial", initial.counts if isinstance(initial, Counts) else initial).ravel()
        if not count:
            return read_only(vector[None])
        given, vector = _first_from_function(choose, initial, vector)
    else:
        given = choose(0, None)
        vector = checked_vector(_at_step(given, 0), initial)
    check_memory("this projection", (count + 1) * len(vector), "ask for fewer steps")
    out, series = np.empty((count + 1, len(vector))), _Series(len(vector))
    out[0] = vector
    arrivals = None if inflow is None else arrivals_by_step(_at_step(given, 0), inflow, count)
    for step in range(count):
        A = series.entries(choose(step, read_only(out[step])) if step else given, step)
        with np.errstate(over="ignore"):
            out[step + 1] = A.times(out[step])
        if arrivals is not None:
            out[step + 1] = _joined(out[step + 1], arrivals[step], step)
        if out[step + 1].max() == math.inf:
            raise InputError(f"the population outgrows the largest float at step {step + 1}; ask for fewer steps")
    return read_only(out)


def _joined(people: Array, arrivals: Array, step: int) -> Array:
    after = people + arrivals
    if (short := after < -1e-12 * people).any():
        i = int(short.argmax())
        raise InputError(
            f"inflow takes {-arrivals[i]:.6g} from class {i} after step {step + 1}, but there are only {people[i]:.6g}"
        )
    return np.maximum(after, 0.0)


def _first_from_function(choose: Callable[[int, Values], Any], initial: Any, vector: Array) -> tuple[Any, Array]:
    """The first matrix, and `initial` as that matrix reads it. `vector` is its numbers as they stand."""
    given = choose(0, read_only(vector))
    model = _at_step(given, 0)
    if not model._by_age and not model._names:  # it says nothing of its classes but their number
        return given, vector
    checked = checked_vector(model, initial)
    if checked.shape == vector.shape and np.allclose(checked, vector, 1e-12, 0):
        return given, vector
    before = model._A.times(checked)
    given = choose(0, read_only(checked))
    again = _at_step(given, 0)
    if again.size == model.size and not np.allclose(again._A.times(checked), before, 1e-9, 0):
        warn(
            "initial is not laid out as the first matrix is, so m was called again for step 0, and gave another "
            "matrix; if m keeps a count or draws random numbers, give initial in the matrix's order",
            DataWarning,
        )
    return given, checked


class _Series:
    """Holds the matrices of one projection to the same classes."""

    def __init__(self, size: int) -> None:
        self._size, self._warned = size, False
        self._timed: MatrixModel | None = None  # the first that has a step of its own
        self._names: tuple[Hashable, ...] | None = None
        self._states: tuple[Hashable, ...] = ()

    def entries(self, given: Any, step: int) -> Entries:
        """Those of the matrix for this step, in the order of the first matrix with labels."""
        model, name = _at_step(given, step), f"the matrix of step {step}"
        if model.size != self._size:
            raise InputError(f"{name} has {model.size} classes, and the population {self._size}")
        if isinstance(given, MatrixModel):
            self._check_step(name, model)
        if step and not (self._names or self._states) and (labels := model._names or model.states):
            warn(f"{name} is the first with labels, {list(labels)!r:.200}; all before it go by position", DataWarning)
        self._names, self._states = self._names or model._names, self._states or model.states
        if model._names and self._names and model._names != self._names:
            return model._A.in_order_of(matched(name, model._names, self._names, "the classes"))
        if model.states and model.states != self._states:
            firsts = np.arange(0, model.size, len(model.states))
            return model._A.in_order_of((firsts[:, None] + matched(name, model.states, self._states)).ravel())
        return model._A

    def _check_step(self, name: str, model: MatrixModel) -> None:
        first = self._timed = self._timed or model
        if model._by_age and first._by_age and bool(model._first_age) != bool(first._first_age):
            raise InputError(f"{name} and an earlier one count on different sides of breeding; give all one census")
        if math.isclose(model.step, first.step):
            return
        fault = f"{name} has step={model.step:g}, but an earlier one has step={first.step:g}"
        if model._by_age or first._by_age:
            raise InputError(f"{fault}, so their age classes differ; give every matrix the same step")
        if not self._warned:  # stages need not be ages, and seasons may differ in length
            warn(f"{fault}, so the rows of the result are not evenly spaced in time", DataWarning)
            self._warned = True


def _at_step(m: Any, step: int) -> MatrixModel:
    try:
        return checked_matrix(m)
    except InputError as error:
        raise InputError(f"at step {step}: {error}") from None


def momentum(m: "MatrixModel | Matrix", initial: ByState) -> float:
    """Final size over present size, once fertility is divided by R0.

    Parameters
    ----------
    m
        A `MatrixModel` that tells survival from births.
    initial
        The people in each class.

    Returns
    -------
    float
        Above 1 if the population would still grow.

    Examples
    --------
    >>> import mckendrick as mk
    >>> matrix = mk.discrete.leslie([0.5, 1], [0.5])
    >>> round(mk.discrete.momentum(matrix, [1, 0]), 9)
    1.0
    """
    m = checked_matrix(m)
    vector, (U, F) = checked_vector(m, initial), m._parts("momentum")
    if not vector.any():
        raise UndefinedError("momentum is undefined: the initial population is empty")
    R0 = Stable(m)._finite_R0("momentum")
    if Spectrum(U).root >= 1 - 1e-14:
        raise UndefinedError("momentum is undefined: some classes never die out, so no final size is reached")
    spectrum = Spectrum(U.plus(F.scaled(1 / R0)))
    if spectrum.period > 1:
        raise UndefinedError(
            f"momentum is undefined: the matrix is imprimitive, so the population cycles every {spectrum.period} steps"
        )
    shares = vector / vector.sum()
    return sum(float(left @ shares / (left @ right)) for right, left in spectrum.modes("momentum"))
