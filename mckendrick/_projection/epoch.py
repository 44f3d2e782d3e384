"""A stretch of time. Only its births and first density are stored; the rest is rebuilt along characteristics."""

from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np

from .._model import Schedule
from .._numerics import EPS, Array, Indices
from .._numerics.curves import Fit, Piecewise, integrate, mesh, refine


class History(Protocol):
    """A solved population. Arguments are flat arrays, times count from the start, and states come last."""

    def births(self, times: Array) -> Array: ...

    def density(self, times: Array, ages: Array) -> Array: ...

    def counts(self, times: Array, low: Array, high: Array) -> Array: ...


class Characteristics(Protocol):
    """What happens to a cohort under some rates."""

    @property
    def max_age(self) -> float: ...

    def carry(self, times: Array, ages: Array, spans: Array, people: Array) -> Array:
        """What is left of `people` when they reach these times and ages, having set out `spans` before."""

    def cuts(self) -> tuple[Array, Array]:
        """Where densities may be rough: at these ages, and in the cohorts that had these ages at time 0."""


class Constant(NamedTuple):
    """Characteristics under rates that do not change."""

    schedule: Schedule

    @property
    def max_age(self) -> float:
        return self.schedule.max_age

    def carry(self, times: Array, ages: Array, spans: Array, people: Array) -> Array:
        return self.schedule.flow(ages, spans, people[..., None])[..., 0]

    def cuts(self) -> tuple[Array, Array]:
        return self.schedule.Q.edges, self.schedule.breaks


def distinct(points: Array, scale: float = 0.0) -> Array:
    """Sorted points without those that differ from a neighbour only by rounding. The ends stay."""
    apart = np.diff(points) > 64 * EPS * max(abs(points[0]), abs(points[-1]), scale)
    kept = points[np.append(True, apart)]
    return np.append(kept[: max(len(kept) - 1, 1)], points[-1])


class Epoch:
    def __init__(self, rates: Characteristics, initial: Piecewise, births: Piecewise) -> None:
        self.rates, self.initial, self.birth_curve = rates, initial, births

    def births(self, times: Array) -> Array:
        return self.birth_curve(np.minimum(times, self.birth_curve.edges[-1] * (1 - EPS)))

    def density(self, times: Array, ages: Array) -> Array:
        start = ages - times
        born = start < 0
        people = self.initial(start)
        people[born] = self.births(-start[born])
        return self.rates.carry(times, ages, np.minimum(times, ages), people)

    def cuts(self) -> tuple[Array, Array]:
        ages, cohorts = self.rates.cuts()
        return ages, mesh([-self.birth_curve.edges, self.initial.edges, cohorts], -np.inf, np.inf)[1:-1]

    def oldest(self, times: Array | float) -> Array:
        return np.asarray(np.minimum(self.rates.max_age, times + self.initial.edges[-1]))

    def counts(self, times: Array, low: Array, high: Array) -> Array:
        def density(index: Indices, ages: Array) -> Array:
            return self.density(times[index], ages)

        return integrate(density, low, np.minimum(high, self.oldest(times)), *self.cuts(), times, self.initial.shape[0])

    def snapshot(self, time: float, cuts: Array, tolerance: float, open_from: float) -> Fit:
        """The density at one time. Past the age `open_from`, cohorts too few to matter are dropped."""
        cells = distinct(mesh([cuts], 0.0, float(self.oldest(time))), time)
        fitted = refine(
            lambda ages: self.density(np.full(len(ages), time), ages),
            cells,
            cells,
            tolerance=tolerance,
            floor=1e-3,
            pooled=True,
        )
        curve = fitted.curve
        if curve.edges[-2] <= open_from:
            return fitted
        older = np.abs(curve.integrals())[::-1].cumsum(0)[::-1]
        first = int(np.searchsorted(curve.edges, open_from))
        kept = first + int((older[first:] > 0.01 * EPS * older[first]).any(1).sum())
        kept = max(kept, 1)
        return Fit(
            Piecewise(curve.edges[: kept + 1], curve.coef[:kept]), cells, fitted.error[:kept], fitted.size[:kept]
        )


class Chain:
    """Epochs that follow one another."""

    def __init__(self, starts: list[float], epochs: list[Epoch]) -> None:
        self.starts, self.epochs = np.array(starts), epochs

    def _split(self, times: Array) -> Iterator[tuple[Epoch, Indices, Array]]:
        owner = np.searchsorted(self.starts, times, "right") - 1
        order = np.argsort(owner, kind="stable")
        for group in np.split(order, np.flatnonzero(np.diff(owner[order])) + 1) if len(times) else ():
            yield self.epochs[owner[group[0]]], group, times[group] - self.starts[owner[group[0]]]

    def _empty(self, times: Array) -> Array:
        return np.empty((len(times), *self.epochs[0].initial.shape))

    def births(self, times: Array) -> Array:
        out = self._empty(times)
        for epoch, group, since in self._split(times):
            out[group] = epoch.births(since)
        return out

    def density(self, times: Array, ages: Array) -> Array:
        out = self._empty(times)
        for epoch, group, since in self._split(times):
            out[group] = epoch.density(since, ages[group])
        return out

    def counts(self, times: Array, low: Array, high: Array) -> Array:
        out = self._empty(times)
        for epoch, group, since in self._split(times):
            out[group] = epoch.counts(since, low[group], high[group])
        return out
