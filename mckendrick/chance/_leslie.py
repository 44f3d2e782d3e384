"""Continuous models as Leslie matrices, for environments in which births may all but stop.

Polynomials in age smear the edge of a missing cohort, and then hide how deep the population fell. These matrices are
only of second order, but keep every cohort's size to its own accuracy, and a zero exact.
"""

import math

import numpy as np

from .._errors import check_memory
from .._model import Schedule
from .._numerics import Array, Indices
from ._products import Matrices, packed


def _one_class_on(schedule: Schedule, states: Indices, width: float, count: int) -> Array:
    """The midpoint rule along characteristics, for people counted at the middles of their classes."""
    n, edges = len(states), width * np.arange(count + 1.0)
    middles, among = edges[:-1] + width / 2, np.ix_(np.arange(count), states, states)
    to_edge, onward = schedule.survival(edges[1:], middles)[among], schedule.survival(middles, edges[:-1])[among]
    closed = schedule.birth_entries.between(0.0, min(edges[-1] + width, schedule.max_age))
    births = schedule.M.dense(closed.totals(np.append(middles, edges[-1] + width / 2)))[among]
    own = schedule.M.dense(closed.totals(np.array([0.0, width / 2])))[0][np.ix_(states, states)]
    # Survival to the edge stands for that over the class, unless life ends there.
    bearing = np.where((edges[1:] >= schedule.max_age)[:, None, None], np.eye(n), to_edge)
    A = np.zeros((count, n, count, n))
    A[0] = (onward[0] @ (np.eye(n) + own + own @ own) @ births @ bearing).swapaxes(0, 1)
    A[np.arange(1, count), :, np.arange(count - 1)] = onward[1:] @ to_edge[:-1]
    return A.reshape(count * n, -1)


def as_leslie(schedules: list[Schedule], states: Indices, last: float, step: float, parts: int) -> Matrices:
    """Each schedule over one step of so many `parts`, up to the age `last`."""
    count = math.ceil(last * parts / step)
    check_memory("the models' matrices", (4.0 * len(schedules) + 4) * (count * len(states)) ** 2, "use matrices")
    entries, logs = [], np.zeros(len(schedules))
    for k, schedule in enumerate(schedules):
        A = _one_class_on(schedule, states, step / parts, count)
        for _ in range(parts.bit_length() - 1):
            size = A.max() or 1.0
            A, logs[k] = (A / size) @ (A / size), 2 * (logs[k] + math.log(size))
        rows, columns = A.nonzero()
        entries.append((rows, columns, A[rows, columns]))
    return packed(count * len(states), entries)._replace(logs=logs)
