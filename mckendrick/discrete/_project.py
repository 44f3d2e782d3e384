"""Projection by matrices, and momentum."""

import math
from collections.abc import Callable, Iterable, Mapping
from itertools import islice
from typing import Any

import numpy as np

from .._errors import InputError, UndefinedError, check_memory, whole_number
from .._model import Counts, Model, initial_density
from .._numerics import Array, Values, read_only
from ._entries import is_sparse, non_negative
from ._matrix import MatrixModel, checked_matrix
from ._spectrum import Spectrum
from ._stable import Stable


def class_counts(model: Model, initial: Any, edges: Array) -> Array:
    """A continuous model's initial population as an age-major vector."""
    return np.maximum(initial_density(model._schedule, initial).curve.totals(edges), 0.0).ravel()


def checked_vector(m: MatrixModel, initial: Any) -> Array:
    if isinstance(initial, Counts | Mapping) or callable(initial):
        if m._source is not None:
            return class_counts(m._source, initial, m._edges)
        if not isinstance(initial, Counts):
            raise InputError(f"initial is {initial!r:.60}; give the people in each of the {m.size} classes")
        own = m._edges[:-1]
        if len(initial.counts) != len(own) or (m._by_age and not np.allclose(initial.edges[:-1], own, 1e-9, 0)):
            raise InputError(
                f"initial has {len(initial.counts)} age groups that are not the matrix's {len(own)} classes of width "
                f"{m.step:g}; give the people in each class"
            )
        initial = initial.counts
    vector, n = non_negative("initial", initial), m._states.count
    if vector.shape not in ((m.size,), (m.size, 1), (m.size // n, n)):
        shapes = f"({m.size},)" + f" or ({m.size // n}, {n})" * (n > 1)
        raise InputError(f"initial has shape {vector.shape}; give the people in each class, with shape {shapes}")
    return vector.ravel()


def _is_one_matrix(m: Any) -> bool:
    if isinstance(m, list | tuple) and m:
        return not (isinstance(m[0], MatrixModel) or is_sparse(m[0]) or _nested(m[0]))
    return isinstance(m, MatrixModel) or not isinstance(m, Iterable) or getattr(m, "ndim", 3) < 3


def _nested(item: Any) -> bool:
    return isinstance(item, Iterable) and not isinstance(item, str) and np.ndim(next(iter(item), 0)) > 0


def _chooser(m: Any, steps: int) -> Callable[[int, Values], Any]:
    """Any form of `m`, as a function of the step's number and the population then."""
    if callable(m):
        return m  # type: ignore[no-any-return]
    if _is_one_matrix(m):
        model = checked_matrix(m)
        return lambda step, vector: model
    models = list(islice(m, max(steps, 1)))
    if len(models) < max(steps, 1):
        raise InputError(
            f"m holds {len(models)} matrices for {steps} steps; give one for each step, "
            "or itertools.cycle(m) to repeat them"
        )
    return lambda step, vector: models[step]


def project(m: Any, initial: Any, steps: int) -> Values:
    """The population after 0, 1, ..., `steps` steps, with shape `(steps + 1, size)`.

    `m` is a `MatrixModel` or a bare matrix; a sequence with one for each step; or a function
    `f(step, vector)` that returns one, given the step's number from 0 and the population then.
    """
    count = whole_number("steps", steps, 0)
    choose = _chooser(m, count)
    if callable(m):
        vector = non_negative("initial", initial.counts if isinstance(initial, Counts) else initial).ravel()
    else:
        vector = checked_vector(_at_step(choose(0, None), 0), initial)
    check_memory("this projection", (count + 1) * len(vector), "ask for fewer steps")
    out = np.empty((count + 1, len(vector)))
    out[0] = vector
    for step in range(count):
        model = _at_step(choose(step, read_only(out[step])), step)
        if model.size != len(vector):
            raise InputError(f"the matrix of step {step} has {model.size} classes, and the population {len(vector)}")
        with np.errstate(over="ignore"):
            out[step + 1] = model._A.times(out[step])
        if out[step + 1].max() == math.inf:
            raise InputError(f"the population outgrows the largest float at step {step + 1}; ask for fewer steps")
    return read_only(out)


def _at_step(m: Any, step: int) -> MatrixModel:
    try:
        return checked_matrix(m)
    except InputError as error:
        raise InputError(f"at step {step}: {error}") from None


def momentum(m: Any, initial: Any) -> float:
    """Final size over present size, once fertility is divided by R0."""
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
