"""An initial population, in any of its forms, as the vector that a matrix acts on."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._errors import InputError
from .._model import (
    Counts,
    Model,
    Steps,
    Timeline,
    along,
    arranged,
    axis_labels,
    inflows_by_period,
    initial_density,
    is_pandas,
    matched,
    read,
)
from .._numerics import Array, floats
from ._entries import non_negative
from ._matrix import MatrixModel


def class_counts(model: Model, initial: Any, edges: Array) -> Array:
    """A continuous model's initial population as an age-major vector."""
    return np.maximum(initial_density(model._schedule, initial).curve.totals(edges), 0.0).ravel()


def checked_vector(m: MatrixModel, initial: Any, name: str = "initial", signed: bool = False) -> Array:
    if isinstance(initial, Counts | Mapping) or callable(initial):
        if m._source is not None and signed:
            schedule = m._source._schedule
            arrivals = inflows_by_period(initial, [0.0], [schedule], 0.0)[1][0]
            if arrivals is not None and arrivals.varies:
                raise InputError(f"{name} is a function of time; give a list with the arrivals of each step")
            return np.zeros(m.size) if arrivals is None else arrivals.density().curve.totals(m._edges).ravel()
        if m._source is not None:
            return class_counts(m._source, initial, m._edges)
        if not isinstance(initial, Counts):
            raise InputError(f"{name} is {initial!r:.60}; give the people in each of the {m.size} classes")
        own = m._edges[:-1]
        if len(initial.counts) != len(own) or (m._by_age and not np.allclose(initial.edges[:-1], own, 1e-9, 0)):
            raise InputError(
                f"{name} has {len(initial.counts)} age groups that are not the matrix's {len(own)} classes of width "
                f"{m.step:g}; give the people in each class"
            )
        initial = initial._for_states(name, m.states).counts
    vector, n = _by_name(m, initial, name), m._states.count
    if not signed:
        vector = non_negative(name, vector)
    elif not np.isfinite(vector).all():
        raise InputError(f"{name} is {vector[~np.isfinite(vector)][0]:g} in some class; it must be finite")
    if vector.shape not in _shapes(m):
        shapes = f"({m.size},)" + f" or ({m.size // n}, {n})" * (n > 1)
        raise InputError(f"{name} has shape {vector.shape}; give the people in each class, with shape {shapes}")
    return vector.ravel()


def _shapes(m: MatrixModel) -> list[tuple[int, ...]]:
    return [(m.size,), (m.size, 1), (m.size // m._states.count, m._states.count)]


def arrivals_by_step(m: MatrixModel, inflow: Any, steps: int) -> Array:
    """An inflow as [step, class]."""
    if isinstance(inflow, Timeline) or (callable(inflow) and not isinstance(inflow, Steps)):
        raise InputError(f"inflow is {inflow!r:.60}; give a vector, or a list with one for each step")
    if isinstance(inflow, list | tuple) and any(
        isinstance(x, Counts | Steps | Mapping) or is_pandas(x) for x in inflow
    ):
        several = list(inflow)
    elif isinstance(inflow, Counts | Steps | Mapping):
        several = None
    else:
        shape = floats("inflow", inflow).shape
        each = len(shape) > 1 and shape[1:] in _shapes(m) and (shape not in _shapes(m) or shape[0] == steps)
        several = ([row for _, row in inflow.iterrows()] if is_pandas(inflow) else list(inflow)) if each else None
    if several is None:
        return np.broadcast_to(checked_vector(m, inflow, "inflow", signed=True), (steps, m.size))
    if len(several) != steps:
        raise InputError(f"inflow has {len(several)} rows for {steps} steps; give one for each step, or one vector")
    return np.array([checked_vector(m, x, f"inflow[{k}]", signed=True) for k, x in enumerate(several)])


def _by_name(m: MatrixModel, initial: Any, name: str) -> Array:
    """The numbers, in the matrix's order as far as both have labels."""
    values, states = read(name, initial, 1)
    values = arranged(name, values, states, m.states, 1)
    if not is_pandas(initial):
        return values
    if m._names or (m.states and len(values) == m.size):
        labels = axis_labels(name, initial.index)
        if labels and m._names:
            return values[matched(name, labels, m._names, "the classes")]
        if labels and all(isinstance(label, tuple) and len(label) == 2 for label in labels):
            return values[matched(name, labels, _pairs(m, labels), "the classes")]
        if labels and m.size == len(m.states):
            return values[matched(name, labels, m.states)]
    return along(initial, values, 0, m.ages) if m._by_age else values


def _pairs(m: MatrixModel, labels: Any) -> list[tuple[Any, Any]]:
    """Labels of the form (age, state), in the order of the matrix's classes."""
    ages, states = (list(dict.fromkeys(level)) for level in zip(*labels, strict=True))
    if not any(isinstance(age, str) for age in ages):
        ages.sort()
    order = matched("the second level of initial", tuple(states), m.states)
    return [(age, states[k]) for age in ages for k in order]
