"""One step's outputs, with totals E that reproduce themselves; and what feedback makes of earlier errors."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from .._errors import InputError
from .._numerics import Array
from .._numerics.curves import gauss
from .._numerics.lexis import (
    DEPTH,
    Field,
    Passage,
    Population,
    at_nodes,
    distances,
    disturb,
    extrapolate,
    improve,
    resolution,
)
from .environment import Variables
from .retry import Shorten
from .sampler import Sampler
from .watch import find_break

MARGIN = 2.0  # the twin is disturbed in one direction, and the true errors may lie in a worse one
MOST_ITERATIONS = 30


@dataclass(slots=True)
class Attempt:
    passage: Passage
    field: Field
    series: Array
    totals: Array  # at the nodes
    scales: Array
    error: float  # infinite if the iteration failed
    fewer: float  # the error with one term fewer
    lasting: Array  # by state: what the step adds to the error of the population
    lasting_in_totals: Array
    iterations: int
    shared: float = 0.0  # what it adds to the error of every state


class Feedback:
    """`coupling` is how far each state's total moves for a change in E within a step, both relatively."""

    def __init__(self, states: int, totals: Array, until: float, environment: Variables | None) -> None:
        self._n, self.E, self._until, self._environment = states, totals, until, environment
        self.coupling, self.strongest = np.ones(states), 1.0
        self._past, self._count, self._shape = np.empty((2, DEPTH + 1, 0)), 0, (0.0, 0)

    def slopes(self) -> tuple[Array, int]:
        """What the last iteration learnt, which serves a nearby population as well."""
        return self._past.copy(), self._count

    def _guess(self, last: Attempt | None, rates: Sampler, span: float, terms: int) -> Array:
        totals = np.empty((terms, len(self.E)))
        if last is None or not rates.feedback:
            totals[:] = self.E
        elif span > 30 * last.field.duration:
            totals[:] = np.maximum(last.series[2 * self._n :, :-1].sum(1), rates.columns.least)
        else:
            times = 1 + span / last.field.duration * gauss(terms)[0]
            extrapolate(last.series[2 * self._n :], at_nodes(len(last.totals)), times, rates.columns.least, totals)
        # One step's slopes serve the next, unless they have just proved stale.
        stale = last is None or last.iterations > DEPTH
        if rates.feedback and (stale or terms != self._shape[1] or not 0.9 < span / self._shape[0] < 1.1):
            self._past, self._count, self._shape = np.empty((2, DEPTH + 1, totals.size)), 0, (span, terms)
        return totals

    def solve(
        self,
        population: Population,
        rates: Sampler,
        last: Attempt | None,
        end: float,
        terms: int,
        limits: tuple[float, float, bool],
    ) -> Attempt:
        """`limits` are the tolerance, the rounding of times over the step, and whether it is too short to judge."""
        (tolerance, jitter, sliver), start, n = limits, population.time, self._n
        totals, series = self._guess(last, rates, end - start, terms), np.zeros((2 * n + len(self.E), terms + 1))
        scales, lasting = np.empty(len(series)), np.empty(len(series))
        # What an unfinished iteration leaves behind adds up over all steps.
        allowed = 0.3 * tolerance * max((end - start) / self._until, 1e-3)
        passage, change, jump, least, before, used = None, 0.0, 0.0, np.inf, series, totals
        for iteration in range(MOST_ITERATIONS):
            used = totals.copy() if rates.feedback else totals
            field = rates.field(start, end, terms, used, not sliver)
            if (
                iteration == 0 and rates.feedback and not sliver
            ):  # the guess has not yet felt a switch, so it shows where
                find_break(rates, field, 1e-4)
            if passage is None or field.edges is not passage.cell_edges:
                passage = Passage(
                    population, field, rates.kind, end, tolerance, fewest=(rates.kind.stages(n, terms), 0)
                )
            unsettled = passage.outputs(field, series)
            jump = self._environment.solve(field, series, used, tolerance) if self._environment else 0.0
            error, fewer = resolution(series, jitter, scales, lasting)
            error, fewer = max(error, jump), max(fewer, 10 * jump)
            error = error if unsettled <= tolerance else np.inf
            if not rates.feedback or error == np.inf:
                break
            if iteration == 1 and change > 1e-13:
                gaps = np.empty(len(series))
                distances(series, before, scales, gaps)
                self.coupling = np.minimum(gaps[n : 2 * n] * (2 / change), 1.0)
                self.strongest = min(max(2 * max(gaps[n:].tolist()) / change, 1e-3), 1.0)
            before = series.copy() if iteration == 0 else before
            past = self._past, self._count, iteration == 0
            change = improve(series[2 * n :], at_nodes(terms), scales[2 * n :], rates.columns.least, totals, *past)
            self._count += iteration > 0
            if change < 4e-15 or (
                change <= tolerance / 2 and (change * self.strongest < allowed or change > least / 3)
            ):
                break
            if error > 3 * tolerance and change < error / 3 and not sliver:
                break  # it is good enough to show that the step is too long
            if (iteration > 3 and not change < 10 * least) or iteration == MOST_ITERATIONS - 1:
                error, self._shape = np.inf, (0.0, 0)
                break
            least = min(change, least)
        assert passage is not None
        passed_on = lasting[:n] + lasting[n : 2 * n]
        if rates.feedback:
            passed_on += self.coupling * (change + max(lasting.tolist()[2 * n :]))
        error, in_totals = max(error, change), lasting[2 * n :] + 0.01 * jump
        return Attempt(passage, field, series, used, scales, error, fewer, passed_on, in_totals, iteration)


class Twin:
    """A second copy of the population, which takes the same steps and is disturbed by `gain` times the error of each.

    Its distance from the first shows what feedback and cancellation have made of those errors.
    """

    def __init__(self, states: int, totals: int, life: float, environment: Variables | None) -> None:
        self._life, self._environment = life, environment
        self._n, self._gain, self._apart, self._ratios = states, 1e4, 0.0, np.ones(totals)

    def follow(self, attempt: Attempt, rates: Sampler, feedback: Feedback, sliver: bool) -> Field:
        """Take its step, and return its field. Its distance from the first is needed to two digits."""
        passage, field, n = attempt.passage, attempt.field, self._n
        series, terms, gaps = attempt.series.copy(), len(attempt.totals), np.empty(len(attempt.series))
        totals, (past, count), coupling = attempt.totals * self._ratios, feedback.slopes(), feedback.strongest
        verdicts, scales = rates.verdicts.copy(), attempt.scales.copy()
        scales[:n] += scales[n : 2 * n] * (0.01 / self._life)  # births that have all but ceased are judged as densities
        for iteration in range(MOST_ITERATIONS // 2):
            if rates.feedback and not sliver:
                with suppress(InputError, Shorten):  # then it shares the first copy's rates
                    other = rates.field(field.start, passage.window[1], terms, totals.copy(), field.edges.shape[1] > 1)
                    field = other if len(other.home) == len(field.home) else field
            passage.outputs(field, series, 1)
            if self._environment:
                self._environment.solve(field, series, totals, passage.window[2], 1)
            self._apart = distances(series, attempt.series, scales, gaps)
            if not rates.feedback or sliver:
                break
            history = past, count + max(iteration - 1, 0), iteration == 0
            change = improve(
                series[2 * n :], at_nodes(terms), attempt.scales[2 * n :], rates.columns.least, totals, *history
            )
            if change * max(coupling, 0.05) < max(0.01 * self._apart, 0.1 * passage.window[2]):
                break
        rates.verdicts = verdicts
        ends = zip(totals[-1].tolist(), attempt.totals[-1].tolist(), strict=True)
        self._ratios = np.array([own / first if abs(own - first) < 0.1 * abs(first) else 1.0 for own, first in ends])
        passage.give_birth(field, series, terms, 1)
        return field

    def disturb(self, population: Population, errors: Array, tolerance: float) -> float:
        """Add a step's errors by state, keep the distance small enough to be linear, and return the error so far."""
        margin = MARGIN if tolerance > 1e-12 else 1.0  # rounding errors have no direction of their own
        error, level = margin * self._apart / self._gain, min(max(1e-6, 1e3 * tolerance), 1e-3)
        own = max(self._environment.errors.tolist()) if self._environment else 0.0
        keep = min(1.0, level / max(self._apart, self._gain * max(own, *errors.tolist())))
        if keep < 1:
            self._gain, self._ratios = max(self._gain * keep, 1e-200), 1 + (self._ratios - 1) * keep
        oldest = max(self._life, population.edges[-1] + population.time)
        disturb(population.edges, population.people, keep, self._gain * errors, population.time, oldest)
        if self._environment:
            self._environment.disturb(keep, self._gain)
        return error
