"""`Snapshot`: a projected population at one time."""

import numpy as np
from numpy.typing import ArrayLike

from .._numerics import Values
from .._numerics.curves import Piecewise
from .._storable import Storable
from .states import States
from .tables import checked_ages, checked_edges


class Snapshot(Storable):
    """The population at one time, from `Projection.snapshot`. Called with ages, it gives the density by state.

    As the `initial` of any solver it keeps all its digits, also in cohorts too narrow to be sampled.

    Examples
    --------
    >>> import mckendrick as mk
    >>> then = mk.project(mk.Model(0), mk.Counts([0, 10], [50]), 20).snapshot(20)
    >>> round(then(25), 9), then.counts([0, 22, 40]).round(9).tolist()
    (5.0, [10.0, 40.0])
    """

    def __init__(self, time: float, curve: Piecewise, states: States, error: float) -> None:
        self._time, self._curve, self._states, self._error = time, curve, states, error

    @property
    def time(self) -> float:
        """When it was taken."""
        return self._time

    @property
    def error(self) -> float:
        """The projection's estimated relative error."""
        return self._error

    def __call__(self, a: ArrayLike) -> Values:
        return self._states.shaped(np.maximum(self._curve(checked_ages(a)), 0.0))

    def counts(self, edges: ArrayLike) -> Values:
        """The people in each age group, by state. The last edge may be `inf`."""
        return self._states.shaped(np.maximum(self._curve.totals(checked_edges(edges)), 0.0))

    def __repr__(self) -> str:
        return f"Snapshot(at {self._time:g}, {self._curve.integrals().sum():.10g} people, error={self._error:.0e})"


class Standing:
    """An `Equilibrium`, as the floors below its own know it."""

    @property
    def environment(self) -> Values:
        raise NotImplementedError

    def snapshot(self) -> Snapshot:
        raise NotImplementedError
