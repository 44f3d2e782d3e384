"""A solved run: each step's rates and outputs, and now and then the population. The rest is carried from those."""

from bisect import bisect_right
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._errors import interruptible
from .._numerics import EPS, Array
from .._numerics.compiling import ROW
from .._numerics.curves import Piecewise, to_powers
from .._numerics.lexis import FAINT, NONE, Field, Grain, Kind, Passage, Population, followed_singly, sign_changes

MOST_BANDS = 1500  # or ten for each cell: beyond that, faint kinks between cohorts are smoothed over


class Step(NamedTuple):
    field: Field
    kind: Kind
    end: float
    series: Array  # [output, term]: births and totals by state, then E

    @property
    def fewest(self) -> tuple[int, int]:
        """The stages and parts for a piece of this step: more where several states only begin to fill in it."""
        n = self.field.states
        totals = self.series[n : 2 * n]
        filling = (
            int((totals[:, ::2].sum(1) - totals[:, 1::2].sum(1) < totals[:, 0] / 30).sum()) if self.kind.moves else 0
        )
        return (self.kind.stages(n, totals.shape[1]), 0) if filling < 2 else (ROW, min(max(2 * filling - 14, 1), 24))


class Tally(NamedTuple):
    groups: Array  # of ages
    flows: list[tuple[Step, Array]]  # for each piece of a step, as `Passage.tallies` gives them


class History:
    """Times count from the start. Arguments are flat arrays, and states come last."""

    def __init__(self, initial: Piecewise, life: float, tolerance: float) -> None:
        self.initial, self.life, self.tolerance, self.size = initial, life, tolerance, 0
        self.faint = FAINT  # lower where an output comes from a small share of a state
        self.several = False  # whether E is an array
        self.parts: tuple[int, int] | None = None  # how many of the first totals are E, and how many of the last y
        self.breaks: list[float] = []  # the times at which functions were found to jump
        self.briefest = np.inf  # of the steps in which they changed about as fast as could be followed
        self.steps: list[Step] = []
        self.kept: dict[int, Population] = {}  # at the start of these steps
        self.sharp = 2**62  # up to this step the bands hold the density itself, and later only the people in any span
        self._bands = self._since = 0

    def add(self, step: Step, before: Population, after: Population) -> Population:
        """Record a step, and return the population after it on no more bands than it needs."""
        fresh = not self.steps or step.field.fixed is not self.steps[-1].field.fixed
        own = step.series.size + step.field.varying.size + 100 + fresh * step.field.fixed.size
        # Keeping the population no more often than it pays for itself makes memory linear in time.
        size = before.people.size // len(before.people)
        if not self.steps or self._since >= 2 * size:
            self.kept[len(self.steps)] = before.first_copy()
            self.size, self._since = self.size + size, 0
        self.steps.append(step)
        self.size, self._since = self.size + own, self._since + max(own, size // 15)
        if len(after.edges) > 1.3 * self._bands + 8:
            after = self._merged(after, len(self.steps))
            if len(after.edges) > max(MOST_BANDS, 10 * len(step.field.home)):
                self.sharp = min(self.sharp, len(self.steps) - 1)
            self._bands = len(after.edges)
        return after

    def grain(self, k: int) -> Grain:
        """For step k."""
        return Grain(self.life, self.faint, self.life / 100 if k > self.sharp else 0.0)

    def _merged(self, population: Population, k: int) -> Population:
        return population.merged(self.tolerance / (20 if k > self.sharp else 100), self.grain(k))

    @property
    def complete(self) -> bool:
        """False if it was stored with births alone, and without fertility and weights."""
        return len(self.steps[0].series) > self.steps[0].field.states

    @cached_property
    def starts(self) -> Array:
        return np.array([step.field.start for step in self.steps])

    @cached_property
    def curve(self) -> Piecewise:
        """The outputs over time."""
        series = np.zeros(
            (len(self.steps), max(step.series.shape[1] for step in self.steps), len(self.steps[0].series))
        )
        for terms, step in zip(series, self.steps, strict=True):
            terms[: step.series.shape[1]] = step.series.T
        return Piecewise(np.append(self.starts, self.steps[-1].end), to_powers(series.shape[1]) @ series)

    def outputs(self, times: Array) -> Array:
        """Births and totals by state, and then E."""
        return self.curve(np.minimum(times, np.nextafter(self.steps[-1].end, 0)))

    def births(self, times: Array) -> Array:
        return self.outputs(times)[:, : self.steps[0].field.states]

    def _totals(self, times: Array) -> Array:
        n, curve = self.steps[0].field.states, self.curve
        found = self.outputs(times)[:, n : 2 * n]
        # A state that is only beginning or ending is small against its own step, so it is counted instead.
        means = curve.integrals()[:, n : 2 * n] / np.diff(curve.edges)[:, None]
        faint = (found < means[np.searchsorted(self.starts, times, "right") - 1] / 30).any(1)
        if faint.any():
            found[faint] = self.counted(times[faint], np.array([0.0, np.inf]))[:, 0]
        return found

    def carried(
        self, step: Step, population: Population, time: float, k: int = 0, tally: Tally | None = None
    ) -> Population:
        """The population at a later time in the same step, as fine as step k needs. It adds to any `tally`."""
        if time - population.time <= 8 * EPS * (self.life + time):
            return population
        passage = Passage(
            population, step.field, step.kind, time, self.tolerance, tally.groups if tally else NONE, step.fewest
        )
        passage.give_birth(step.field, step.series, step.series.shape[1])
        arrived = passage.arrival([step.field], self.grain(k))[0]
        if tally is not None:
            tally.flows.append((step, passage.tallies(step.field, tally.groups)))
        return arrived

    def _across(self, k: int, population: Population, time: float, fine: int, tally: Tally | None) -> Population:
        step = self.steps[k]
        field, stop = step.field, min(time, step.end)
        if tally is not None and field.edges.shape[1] > 1:  # a moving edge must not cross a group's within a passage
            gaps = field.edges[:, None] - tally.groups[np.isfinite(tally.groups), None] * np.eye(
                1, field.edges.shape[1]
            )
            for share in sign_changes(gaps[np.isfinite(gaps[..., 0])], self.life):
                population = self.carried(
                    step, population, min(field.start + share * field.duration, stop), fine, tally
                )
        return self.carried(step, population, stop, fine, tally)

    def _entering(self, k: int, population: Population) -> Population:
        grid = self.steps[k].field.grid
        return population.within(float(grid[-2 if grid[-1] == np.inf else -1]), float(grid[-1]))

    def replay(self, times: Array, groups: Array = NONE, sharp: bool = False) -> Iterator[tuple[Population, Tally]]:
        """The population at each of the rising times, and with `groups` the flows since the time before."""
        kept = [k for k in self.kept if not (sharp and k > self.sharp)]
        k, population, bands = -1, self.kept[0], 0
        for time, owner in zip(
            times.tolist(), (np.searchsorted(self.starts, times, "right") - 1).tolist(), strict=True
        ):
            tally, nearest = Tally(groups, []), kept[bisect_right(kept, owner) - 1]
            counting = tally if len(groups) and k >= 0 else None
            if nearest > k and counting is None:
                k, population = nearest, self.kept[nearest]
            while k < owner:
                population, step = self._across(k, population, time, 0 if sharp else k, counting), self.steps[k]
                k, max_age = k + 1, self.steps[k + 1].field.grid[-1]
                if counting is not None and max_age < step.field.grid[-1]:
                    dying = population.counts(np.maximum(groups, max_age))
                    tally.flows.append((step, np.hstack([np.zeros((len(dying), len(step.field.links))), dying])))
                population = self.kept[k] if k in self.kept and k <= nearest else self._entering(k, population)
                if len(population.edges) > 1.3 * bands + 8:
                    population = self._merged(population, 0 if sharp else k)
                    bands = len(population.edges)
            population = self._across(k, population, time, 0 if sharp else k, counting)
            yield population, tally

    def counts(self, times: Array, groups: Array) -> Array:
        if self.complete and len(groups) == 2 and groups[0] == 0 and groups[1] == np.inf:
            return self._totals(times)[:, None]
        return self.counted(times, groups)

    @interruptible()
    def counted(self, times: Array, groups: Array) -> Array:
        distinct, back = np.unique(times, return_inverse=True)
        found = [population.counts(groups) for population, _ in self.replay(distinct)]
        return np.array(found).reshape(len(distinct), len(groups) - 1, self.steps[0].field.states)[back]

    def snapshot(self, time: float) -> Piecewise:
        return next(self.replay(np.array([time]), sharp=True))[0].merged(self.tolerance / 100, self.grain(0)).density()

    @interruptible()
    def density(self, times: Array, ages: Array) -> Array:
        """Each point's own cohort, from the last population that was kept before it, or from its birth."""
        kept = np.array([k for k in self.kept if k <= self.sharp])
        owner = np.searchsorted(self.starts, times, "right") - 1
        first, cohorts = kept[np.searchsorted(kept, owner, "right") - 1], ages - times
        out = np.zeros((len(times), self.steps[0].field.states))
        for k in np.unique(first).tolist():
            points = np.flatnonzero(first == k)
            population = self.kept[k]
            out[points] = population.at(cohorts[points]) if k else self.initial(cohorts[points])
            born = points[(cohorts[points] <= -population.time) & (cohorts[points] < 0)]
            out[born] = self.births(-cohorts[born])
            for j in range(k, int(owner[points].max()) + 1):
                step, points = self.steps[j], points[owner[points] >= j]
                now = points[cohorts[points] >= -step.end]
                out[now] = followed_singly(
                    step.field, step.end, times[now], cohorts[now], out[now], self.tolerance, step.fewest
                )
        return out
