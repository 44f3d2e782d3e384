"""The population under one schedule, rebuilt from its births and first density by following each cohort."""

from typing import NamedTuple

import numpy as np

from .._model import Schedule
from .._numerics import EPS, Array, Indices
from .._numerics.curves import Piecewise, integrate, mesh


def births_at(curve: Piecewise, times: Array) -> Array:
    return curve(np.minimum(times, curve.edges[-1] * (1 - EPS)))


class Cohorts(NamedTuple):
    schedule: Schedule
    initial: Piecewise
    birth_curve: Piecewise

    def density(self, times: Array, ages: Array) -> Array:
        start = ages - times
        born = start < 0
        people = self.initial(start)
        people[born] = births_at(self.birth_curve, -start[born])
        return self.schedule.flow(ages, np.minimum(times, ages), people[..., None])[..., 0]

    def _integrals(self, times: Array, low: Array, high: Array, *, bearing: bool = False) -> Array:
        """The people between two ages at each time or, with `bearing`, their births."""
        schedule = self.schedule

        def integrand(index: Indices, ages: Array) -> Array:
            people = self.density(times[index], ages)
            return schedule.M.times(schedule.birth_entries(ages), people[..., None])[..., 0] if bearing else people

        cohorts = mesh([-self.birth_curve.edges, self.initial.edges, schedule.breaks], -np.inf, np.inf)[1:-1]
        high = np.minimum(np.minimum(high, schedule.max_age), times + self.initial.edges[-1])
        return integrate(integrand, low, high, schedule.Q.edges, cohorts, times, schedule.n, apart=schedule.n - 1)

    def births(self, times: Array) -> Array:
        """The right side of the renewal equation."""
        youngest, oldest = (np.full(len(times), age) for age in self.schedule.fertile_ages)
        return self._integrals(times, youngest, oldest, bearing=True)

    def counts(self, times: Array, edges: Array) -> Array:
        """People by [time, group, state]."""
        groups, is_open = len(edges) - 1, edges[-1] == self.schedule.max_age == np.inf
        top = max(edges[-2], self.schedule.last_edge) if is_open else edges[-1]
        low, high = np.tile(edges[:-1], len(times)), np.tile(np.append(edges[1:-1], top), len(times))
        counts = self._integrals(np.repeat(times, groups), low, high).reshape(len(times), groups, self.schedule.n)
        if is_open:
            counts[:, -1] += self._older(times, top)
        return counts

    def _older(self, times: Array, age: float) -> Array:
        """Everyone past an age in the open cell: the survivors of the time before, and those who have joined them."""
        times, order = np.unique(times, return_inverse=True)
        gaps, ages = np.diff(times), np.full(len(times), age)
        people = self._integrals(times, ages, ages + np.append(np.inf, gaps))
        for k, gap in enumerate(gaps[:, None]):
            people[k + 1] += self.schedule.flow(age + gap + gap, gap, people[k, None, :, None].copy())[0, :, 0]
        return people[order]
