"""The population under a timeline of constant models, once its births are known."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._model import Schedule
from .._numerics import Array
from .._numerics.compiling import kernel
from .._numerics.curves import Piecewise, mesh
from .epoch import Chain, Constant, Epoch, distinct

FEW_TIMES = 3  # up to this many, following each cohort from its start is quicker than keeping snapshots


@kernel
def _within(start: float, end: float, times: Array, ages: Array, spans: Array, count: int) -> tuple[Array, Array]:
    """For the first `count` journeys: the age reached by the end of a period, and the span spent within it."""
    reached, spent = np.empty(count), np.empty(count)
    for p in range(count):
        since = times[p] - start
        to_go = max(since - (end - start), 0.0)
        # Those who arrived before this period stand still at age 0, where nothing can remove them.
        reached[p] = max(ages[p] - to_go, 0.0) if since >= 0 else 0.0
        spent[p] = max(min(since, spans[p]) - to_go, 0.0)
    return reached, spent


class Succession(NamedTuple):
    """Characteristics under schedules that each hold from their start until the next."""

    starts: list[float]
    schedules: list[Schedule]

    @property
    def max_age(self) -> float:
        return max(schedule.max_age for schedule in self.schedules)

    def carry(self, times: Array, ages: Array, spans: Array, people: Array) -> Array:
        order = np.argsort(times - spans, kind="stable")
        times, ages, spans, Y = times[order], ages[order], spans[order], people[order, :, None]
        set_out, latest = times - spans, times.max(initial=0.0)
        for start, end, schedule in zip(self.starts, [*self.starts[1:], np.inf], self.schedules, strict=True):
            if start > latest:
                break
            k = int(set_out.searchsorted(end))
            schedule.flow(*_within(start, end, times, ages, spans, k), Y[:k])
        people[order] = Y[..., 0]
        return people

    def cuts(self) -> tuple[Array, Array]:
        meshes = {schedule.Q.edges.tobytes(): schedule.Q.edges for schedule in self.schedules}
        cohorts = [schedule.breaks - start for start, schedule in zip(self.starts, self.schedules, strict=True)]
        cohorts += [schedule.breaks - end for end, schedule in zip(self.starts[1:], self.schedules, strict=False)]
        return mesh(meshes.values(), 0.0, self.max_age), distinct(np.unique(np.concatenate(cohorts)))


class TimelineEpoch(Epoch):
    rates: Succession

    def counts(self, times: Array, low: Array, high: Array) -> Array:
        if len(np.unique(times)) <= FEW_TIMES:
            return super().counts(times, low, high)
        return self._chain.counts(times, low, high)

    @cached_property
    def _chain(self) -> Chain:
        starts, schedules = self.rates
        ends = [*starts[1:], float(self.birth_curve.edges[-1])]
        cohorts, density, epochs = self.cuts()[1], self.initial, []
        for start, end, schedule in zip(starts, ends, schedules, strict=True):
            births = self.birth_curve.between(start, end)
            epochs.append(Epoch(Constant(schedule), density, Piecewise(births.edges - start, births.coef)))
            if len(epochs) < len(starts):
                near = cohorts[np.searchsorted(cohorts, -end) : np.searchsorted(cohorts, density.edges[-1] - start)]
                cuts = np.concatenate([schedule.Q.edges, near + end])
                density = epochs[-1].snapshot(end - start, cuts, 1e-13, schedule.last_edge).curve
        return Chain(starts, epochs)
