"""Scans for bad numbers. On a table of a hundred rows one kernel call beats several of NumPy's."""

import numpy as np

from ..arrays import Array
from .jit import kernel


@kernel
def first_outside(values: Array, least: float) -> int:
    """The first index whose value is below `least`, infinite or NaN, or else -1."""
    bad = 0
    for i in range(len(values)):
        bad += not ((values[i] >= least) & (values[i] < np.inf))
    for i in range(len(values) if bad else 0):
        if not least <= values[i] < np.inf:
            return i
    return -1


@kernel
def first_unsorted(edges: Array) -> int:
    """The first index at which the edges are negative or fail to rise, or else -1."""
    if not 0.0 <= edges[0] < np.inf:
        return 0
    for i in range(1, len(edges)):
        if not edges[i] > edges[i - 1]:
            return i
    return -1
