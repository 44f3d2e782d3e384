"""The quick routes for linear problems whose rates are constant within periods. They decline what they cannot do."""

from functools import cached_property

import numpy as np

from .._model import Density
from .._numerics import Array
from .._numerics.curves import Piecewise
from .births import fertile_ages, solve_births
from .characteristics import Cohorts, births_at
from .on_lattice import Births, Lattice
from .periods import Period

MOST_MAGNIFIED = 10.0  # by leavers, of a relative error
QUADRATURE_COST = 100  # of one smooth piece of an integral, in cells of a lattice
QUADRATURE_START = 30_000  # and of setting it up


class LinearSolution:
    """Only births are stored. Times count from the start, and None means that no quick route serves."""

    def __init__(self, periods: list[Period], initial: Density, birth_curve: Piecewise, error: float) -> None:
        self.periods, self.initial, self.birth_curve, self.error = periods, initial, birth_curve, error

    @cached_property
    def _lattice(self) -> Lattice:
        return Lattice(self.periods, self.initial)

    @cached_property
    def _cohorts(self) -> Cohorts | None:
        if len(self.periods) > 1 or self.periods[0].inflow is not None:
            return None
        return Cohorts(self.periods[0].schedule, self.initial.curve, self.birth_curve)

    def births(self, times: Array) -> Array:
        return births_at(self.birth_curve, times)

    def density(self, times: Array, ages: Array) -> Array | None:
        return None if self._cohorts is None else self._cohorts.density(times, ages)

    def counts(self, times: Array, edges: Array) -> Array | None:
        """People by [time, group, state]. The last edge may be infinite."""
        if not len(times):
            return np.empty((0, len(edges) - 1, self.initial.curve.shape[0]))
        # A lattice much finer than the model's own would be slower than quadrature, or than the general engine.
        cohorts, steps = self._cohorts, len(self.birth_curve.edges)
        pieces = len(edges) + len(self.periods[0].schedule.Q.edges) + min(steps, 100)
        rows = max(len(times), steps, 200) if cohorts is None else len(times)
        most_work = QUADRATURE_START + QUADRATURE_COST * rows * pieces
        found = self._lattice.counts(Births(self.birth_curve, self.error), times, edges, most_work)
        return cohorts.counts(times, edges) if found is None and cohorts is not None else found


def solve_linear(periods: list[Period], initial: Density, until: float, rtol: float) -> LinearSolution | None:
    """Solve up to the time `until`, which is positive and no earlier than the last period's start."""
    lattice = Lattice(periods, initial)
    if any(inflow.curve.coef.shape[1] > 1 for inflow in lattice.inflows):
        return None
    leavers = bool(lattice.inflows) and np.concatenate([x.curve.coef for x in lattice.inflows]).min() < 0
    fertile = fertile_ages(lattice.schedules)
    for aim in rtol, rtol / MOST_MAGNIFIED:
        births = solve_births(lattice, fertile, until, aim)
        if births is None:
            return None
        factor = lattice.magnification(births, fertile, until) if leavers else 1.0
        if factor is None or factor > MOST_MAGNIFIED:
            return None
        solution = LinearSolution(periods, initial, births.curve, factor * births.error)
        if not births.error <= rtol < solution.error:
            break
    solution._lattice = lattice
    return solution
