"""An initial population, in any of its forms, as the vector that a matrix acts on."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._errors import InputError
from .._model import Counts, Model, along, arranged, axis_labels, initial_density, is_pandas, matched, read
from .._numerics import Array
from ._entries import non_negative
from ._matrix import MatrixModel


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
        initial = initial._for_states("initial", m.states).counts
    vector, n = non_negative("initial", _by_name(m, initial)), m._states.count
    if vector.shape not in ((m.size,), (m.size, 1), (m.size // n, n)):
        shapes = f"({m.size},)" + f" or ({m.size // n}, {n})" * (n > 1)
        raise InputError(f"initial has shape {vector.shape}; give the people in each class, with shape {shapes}")
    return vector.ravel()


def _by_name(m: MatrixModel, initial: Any) -> Array:
    """The numbers, in the matrix's order as far as both have labels."""
    values, states = read("initial", initial, 1)
    values = arranged("initial", values, states, m.states, 1)
    if not is_pandas(initial):
        return values
    if m._names or (m.states and len(values) == m.size):
        labels = axis_labels("initial", initial.index)
        if labels and m._names:
            return values[matched("initial", labels, m._names, "the classes")]
        if labels and all(isinstance(label, tuple) and len(label) == 2 for label in labels):
            return values[matched("initial", labels, _pairs(m, labels), "the classes")]
        if labels and m.size == len(m.states):
            return values[matched("initial", labels, m.states)]
    return along(initial, values, 0, m.ages) if m._by_age else values


def _pairs(m: MatrixModel, labels: Any) -> list[tuple[Any, Any]]:
    """Labels of the form (age, state), in the order of the matrix's classes."""
    ages, states = (list(dict.fromkeys(level)) for level in zip(*labels, strict=True))
    if not any(isinstance(age, str) for age in ages):
        ages.sort()
    order = matched("the second level of initial", tuple(states), m.states)
    return [(age, states[k]) for age in ages for k in order]
