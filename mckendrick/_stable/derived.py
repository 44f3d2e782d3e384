"""A schedule made from other schedules' cells, not from a user's rates."""

import numpy as np

from .._model import Schedule
from .._numerics import Array
from .._numerics.cohorts import Weights
from .._numerics.curves import Piecewise
from .._numerics.matrices import Exponential


class Derived(Schedule):
    """It holds what `Maternity` and `Gradient` read. `loss` is the mortality of the last cell, if that is open."""

    def __init__(self, Q: Piecewise, M: Weights, loss: Array, fit_error: float) -> None:
        self.Q, self.M, self.n, self._fit_error = Q, M, M.height, fit_error
        self.max_age = float(Q.edges[-1])
        self.last_edge = float(Q.edges[-2]) if self.max_age == np.inf else self.max_age
        self.open_cell = Exponential(Q.coef[-1, 0], loss) if self.max_age == np.inf else None

    def fit_error(self) -> float:
        return self._fit_error
