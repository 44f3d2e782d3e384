"""A stretch of time under constant rates. Only births are stored; densities are rebuilt along characteristics."""

from typing import Protocol

import numpy as np

from .._model.schedule import Schedule
from .._numerics.arrays import Array, Indices
from .._numerics.piecewise import Piecewise
from .._numerics.quadrature import integrate


class History(Protocol):
    """A solved population. Arguments are flat arrays, times count from the start, and states come last."""

    def births(self, times: Array) -> Array: ...

    def density(self, times: Array, ages: Array) -> Array: ...

    def counts(self, times: Array, low: Array, high: Array) -> Array: ...


def survivors(schedule: Schedule, initial: Piecewise, times: Array, ages: Array) -> Array:
    """The density of those who were present at the start."""
    spans = np.minimum(times, ages)
    return schedule.flow(ages, spans, initial(ages - spans)[..., None])[..., 0]


class Epoch:
    def __init__(self, schedule: Schedule, initial: Piecewise, births: Piecewise) -> None:
        self.schedule, self.initial, self.birth_curve = schedule, initial, births

    def births(self, times: Array) -> Array:
        return self.birth_curve(np.minimum(times, np.nextafter(self.birth_curve.edges[-1], 0)))

    def density(self, times: Array, ages: Array) -> Array:
        start = ages - times
        born = start < 0
        people = self.initial(start)
        people[born] = self.births(-start[born])
        return self.schedule.flow(ages, np.minimum(times, ages), people[..., None])[..., 0]

    def counts(self, times: Array, low: Array, high: Array) -> Array:
        def density(index: Indices, ages: Array) -> Array:
            return self.density(times[index], ages)

        oldest = np.minimum(np.minimum(high, self.schedule.max_age), times + self.initial.edges[-1])
        # Cohorts differ by their age at the start, and bring their own cells and those of the rates there.
        cohorts = np.concatenate([-self.birth_curve.edges[:0:-1], np.union1d(self.initial.edges, self.schedule.breaks)])
        return integrate(density, low, oldest, self.schedule.Q.edges, cohorts, times, self.schedule.n)
