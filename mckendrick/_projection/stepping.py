"""Step by step through time: the length and the order of each step, its totals E, and the error that it leaves."""

import math
from bisect import bisect_right, insort
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from .._errors import InputError, UndefinedError, check_memory
from .._model import WATCHES, Density, Inflow, Schedule, States
from .._numerics import EPS, Array
from .._numerics.compiling import ROW, Progress
from .._numerics.curves import gauss
from .._numerics.lexis import (
    DEPTH,
    MILD,
    WEIGHTS,
    Field,
    Passage,
    Population,
    distance,
    disturb,
    evaluate,
    extrapolate,
    improve,
    next_kink,
    pin,
    resolution,
)
from .columns import Columns
from .history import History, Step
from .sampler import Sampler, Shorten

FEWEST_TERMS = 5
MOST_ITERATIONS = 30
MOST_STEPS = 3_000_000
PATIENCE = 1500  # attempts between checks that the end is within reach
MOST_SLIVERS = 12  # in close succession
INSTANT = 1e-9  # of the ages: how far past the end to solve where the rates of that very time are needed
FINEST = 3e-14  # tolerance
E_GAP = 2e-4  # the relative change in E between checks of a function that never reads t


class Problem(NamedTuple):
    """Times count from `origin`. Each period's columns are made when its turn comes, given the time."""

    origin: float
    until: float
    states: States
    initial: Density
    totals: Array  # E at the start
    starts: list[float]
    periods: list[Callable[[float], Columns]]
    time_breaks: list[float]
    life: float  # the scale of ages

    @classmethod
    def linear(
        cls, origin: float, until: float, initial: Density, periods: Sequence[tuple[float, Schedule, Inflow | Density | None]]
    ) -> "Problem":
        def columns(schedule: Schedule, inflow: Inflow | Density | None, time: float) -> Columns:
            return Columns.of_schedule(schedule).with_inflow(inflow, time)

        oldest = max(float(initial.breaks[-1]), *(schedule.last_edge for _, schedule, _ in periods))
        life = min(oldest if oldest > 1e-3 * until else until, initial.curve.edges[-1] + 10 * until)
        starts, makers = [period[0] for period in periods], [partial(columns, *period[1:]) for period in periods]
        return cls(origin, until, periods[0][1].states, initial, np.array([initial.size()]), starts, makers, [], life)


@cache
def _polynomials(terms: int) -> Array:
    """[term, node] at the Gauss nodes, and last their weights."""
    nodes, weights = gauss(terms)
    return np.ascontiguousarray(np.vstack([legendre.legvander(2 * nodes - 1, terms - 1).T, weights]))


class Attempt(NamedTuple):
    passage: Passage
    field: Field
    series: Array
    totals: Array  # at the nodes
    scales: Array
    error: float
    fewer: float  # the error with one term fewer
    lasting: float  # what it adds to the error of the population
    iterations: int


class Stepper:
    """One solution. Where errors may be magnified, a second copy of the population is disturbed by `gain` times
    each step's error, and takes the same steps. Its distance from the first shows what has become of those errors."""

    def __init__(self, problem: Problem, tolerance: float) -> None:
        self._problem, self._tolerance, self._n = problem, tolerance, problem.states.count
        self._most = min(round(3 - 1.2 * math.log10(tolerance)), ROW - 1)
        self._terms, self._width, self._span = self._most, min(problem.life / 8, problem.until), 0.0
        self._population = Population.of(problem.initial.curve, 0.0, 32 * EPS * (problem.life + problem.until))
        self.history = History(problem.initial.curve, problem.life, tolerance)
        self._stops = sorted({*(t for t in problem.time_breaks if 0 < t < problem.until), problem.until})
        self._last: Attempt | None = None
        self._E, self._threshold, self._coupling = problem.totals, 3.0, 1.0
        self._gain, self._drift, self._pending, self.error = 1e4, 0.0, problem.initial.error, 0.0
        self._shift = np.zeros(len(problem.totals))
        self._attempts, self._checked, self._slivers, self._cause = 0, 0.0, (0, 0.0), ""

    def solve(self, progress: Progress) -> "Stepper":
        problem = self._problem
        for start, end, period in zip(problem.starts, [*problem.starts[1:], problem.until], problem.periods, strict=True):
            if end - self._population.time < self._shortest() and end < problem.until:
                continue
            self._rates = rates = Sampler(period(problem.origin + start), problem.origin, self._tolerance)
            population = self._population.within(rates.last_edge, rates.columns.max_age)
            if (rates.feedback or rates.columns.leaving) and len(population.people) == 1:
                population.people, self._pending = np.repeat(population.people, 2, 0), self._pending + self._drift
            self._population, self._sizes = population, (population.people[0] @ WEIGHTS).sum(0)
            self._ahead = None if rates.functions else rates.field(start, end, 1, self._E)
            while self._population.time < end:
                stop = self._stops[min(bisect_right(self._stops, self._population.time + self._shortest()), len(self._stops) - 1)]
                self._advance(end if stop > end - self._shortest() else stop)
                progress.reach(self._population.time)
        return self

    def _shortest(self) -> float:
        return 16 * EPS * (self._problem.life + self._population.time)

    def _instant(self) -> float:
        """A time too short to matter, within which a switch may be misplaced."""
        problem = self._problem
        fastest = max([1 / problem.life, 1 / problem.until, *(x.largest for f, x in self._rates.verdicts.items() if f.role != "inflow")])
        return max(0.03 * self._tolerance / fastest, 4 * self._shortest() + 64 * EPS * abs(problem.origin))

    def _first_end(self, stop: float) -> float:
        """Equal steps to the next time at which the solution is sure to be rough."""
        population, time, width = self._population, self._population.time, self._width
        if self._last is not None:
            pace, cells = self._last.passage.pace, len(self._last.passage.pace)
            if pace.max() * width > 2 * MILD:  # fast rates need either short steps, or thin strips and short parts
                reach = pace * np.minimum(np.diff(self._last.field.edges[:, 0]), width)
                thin = (36 * np.log1p(reach / MILD**2) * np.minimum(reach / 3, 35))[reach > MILD].sum()
                if reach.max() > 2 * MILD and (reach.max() / MILD - 1) * (2 * cells + 300) < thin:
                    width = MILD / pace[reach.argmax()]
            window = time, min(stop, time + 2.2 * width), width
            field, limit = self._ahead or self._last.field, self._threshold * self._tolerance
            kink, strength = next_kink(field, population.edges, population.people[0], self._last.scales, window, limit)
            stop = kink if strength and self._shortest() < kink - time and stop - kink > self._shortest() else stop
        pieces = math.ceil((stop - time) / width - 0.1)
        return stop if pieces <= 1 else time + max((stop - time) / pieces, self._shortest())

    def _advance(self, stop: float) -> None:
        time, tolerance = self._population.time, self._tolerance
        end, errors = self._first_end(stop), []
        most = self._most + (self._last is not None and self._last.passage.tables)
        terms = min(self._terms, most) if end - time < 1.01 * self._span else most
        while True:
            self._check_pace()
            span, instant, attempt = end - time, self._instant(), None
            sliver = span <= 2 * instant
            try:
                attempt = self._attempt(end, terms, sliver)
                error = attempt.error
                if error <= tolerance or sliver:
                    arrived, sizes, error = self._finish(attempt, sliver, instant)
                    if error <= tolerance or sliver:
                        break
                elif error < np.inf:
                    self._rates.find_break(attempt.field, partial(self._totals, attempt.field, attempt.series))
            except InputError as fault:
                if sliver:  # otherwise it may lie later than now, or only in a guess at E
                    raise self._blow_up() or fault from fault.__cause__
                end, self._width, self._cause = time + span / 4, span / 4, str(fault)
                continue
            except Shorten as reason:
                self._cause = reason.cause
                if sliver:
                    raise self._failure() from None
                if reason.time is None:
                    self._width = 0.4 * span
                elif reason.lasting:
                    insort(self._stops, reason.time)
                same = reason.time is not None and reason.time >= end and "in age" not in reason.cause
                end = time + 0.4 * span if reason.time is None or same else max(min(reason.time, end), time + min(instant, span / 2))
                continue
            if terms < most and error < 1e6 * tolerance:
                terms = min(terms + 2 + (error > 100 * tolerance), most)
                continue
            errors.append((span, error))
            if len(errors) > 5 and errors[-6][1] < 30 * error < 1e-3 and span < errors[-6][0] / 10:
                tolerance = self._tolerance = 3 * max(error for _, error in errors[-6:])  # noise, which no step cures
            end, terms = self._earlier_end(attempt, end, error), most
        self._slivers = (self._slivers[0] + 1, time) if sliver and time < self._slivers[1] + 1e5 * instant else (sliver, time if sliver else self._slivers[1])
        if self._slivers[0] > MOST_SLIVERS and error > tolerance or not np.isfinite(attempt.series).all():
            raise self._failure()
        self._accept(attempt, arrived, sizes, error)

    def _earlier_end(self, attempt: Attempt, end: float, error: float) -> float:
        population, time = self._population, self._population.time
        window = time, end, end - time
        kink, strength = next_kink(attempt.field, population.edges, population.people[0], attempt.scales, window, 0.0)
        if error < np.inf and strength > error / 300 and min(kink - time, end - kink) > self._shortest():
            self._threshold = min(self._threshold, max(strength / self._tolerance / 3, 0.003))
            return kink
        share = 0.85 * (self._tolerance / error) ** (1 / (attempt.series.shape[1] - 2)) if error < np.inf else 0.4
        self._width = max((end - time) * min(max(share, 0.2), 0.7), self._shortest())
        return time + self._width

    def _totals(self, field: Field, series: Array, times: Array) -> Array:
        return evaluate(series[2 * self._n :], (times - field.start) / field.duration)

    def _guess(self, span: float, terms: int) -> tuple[Array, Array]:
        """Series with births as they last were, and E at the nodes."""
        series, totals = np.zeros((2 * self._n + len(self._E), terms + 1)), np.empty((terms, len(self._E)))
        last = self._last
        if last is None or not self._rates.feedback or span > 30 * last.field.duration:
            totals[:] = self._E
        else:
            times = 1 + span / last.field.duration * gauss(terms)[0]
            extrapolate(last.series[2 * self._n :], _polynomials(last.series.shape[1] - 1), times, totals)
        return series, totals

    def _attempt(self, end: float, terms: int, sliver: bool) -> Attempt:
        time, tolerance, rates, n = self._population.time, self._tolerance, self._rates, self._n
        series, totals = self._guess(end - time, terms)
        jitter = 8 * EPS * (self._problem.life + end + abs(self._problem.origin) * bool(rates.functions)) / (end - time)
        past, scales = np.empty((2, DEPTH + 1, totals.size)), np.empty(len(series))
        # What an unfinished iteration leaves behind adds up over all steps.
        share, change, before, least = max((end - time) / self._problem.until, 1e-3), 0.0, series, np.inf
        passage = None
        for iteration in range(MOST_ITERATIONS):
            field, used = rates.field(time, end, terms, totals, not sliver), totals.copy()
            if passage is None or field.edges is not passage.cell_edges:
                passage = Passage(self._population, field, rates.kind, end, tolerance)
            unsettled = passage.outputs(field, series)
            error, fewer, lasting = resolution(series, jitter, scales)
            if not unsettled <= tolerance:
                error, self._cause = np.inf, "births feed on themselves faster than a step can follow"
            if not rates.feedback or error == np.inf:
                break
            if iteration == 1 and change > 1e-13:
                self._coupling = min(max(2 * distance(series, before, scales, n) / change, 1e-3), 1.0)
            before = series.copy() if iteration == 0 else before
            change = improve(series[2 * n :], _polynomials(terms), scales[2 * n :], totals, past, iteration)
            if change < 4e-15 or (change <= tolerance / 2 and (change * self._coupling < 0.1 * tolerance * share or change > least / 3)):
                break
            if error > 3 * tolerance and change < error / 3 and not sliver:
                break  # it is good enough to show that the step is too long
            if iteration > 3 and not change < 10 * least or iteration == MOST_ITERATIONS - 1:
                self._cause = self._cause or "no step is short enough for E to settle"
                rates.find_break(field, partial(self._totals, field, series))
                error = np.inf
                break
            least = min(change, least)
        in_time, culprit = rates.error(self._sizes, end - time)
        if culprit is not None and in_time > max(error, tolerance):
            self._cause = f"{culprit.name} changes too fast in time, or is noisy"
        lasting += change * self._coupling + 1e-3 * in_time
        if sliver:
            lasting = sum(x.exposure for function, x in rates.verdicts.items() if function.role != "inflow") / 10
        return Attempt(passage, field, series, used, scales, max(error, in_time, change), max(fewer, 30 * in_time), lasting, iteration)

    def _finish(self, attempt: Attempt, sliver: bool, instant: float) -> tuple[Population, Array, float]:
        """Check a step between its nodes, and take everyone to its end."""
        passage, field, series, n = attempt.passage, attempt.field, attempt.series, self._n
        if self._rates.functions and not sliver:
            gap = self._problem.until / WATCHES
            moved = distance(series, series * (np.arange(series.shape[1]) == 0), attempt.scales, 2 * n) if self._rates.feedback else 0.0
            gaps = gap, max(gap, field.duration * E_GAP / (2 * moved + 1e-30))
            self._rates.watch(field, partial(self._totals, field, series), gaps, instant)
        fields, self._apart = [field], 0.0
        passage.give_birth(field, series[:n, :-1].copy())
        if len(passage.people) > 1:
            fields.append(self._disturbed(attempt, sliver))
        arrived, sizes, error = passage.arrival(fields, self._problem.life)
        if error > self._tolerance:
            self._cause = "the rates change too fast with age"
        jitter = 8 * EPS * (self._problem.life + arrived.time) / field.duration
        if sliver:
            series[:, 1:-1] = 0.0
        gap = pin(series, self._sizes, sizes, attempt.scales, jitter)
        return arrived, sizes, attempt.error if sliver else max(attempt.error, error, gap / 3)

    def _disturbed(self, attempt: Attempt, sliver: bool) -> Field:
        """The step of the second copy. It needs only two digits of its distance from the first."""
        passage, field, n, rates = attempt.passage, attempt.field, self._n, self._rates
        series, terms, verdicts = attempt.series.copy(), len(attempt.totals), rates.verdicts.copy()
        totals, past = attempt.totals * (1 + self._shift), np.empty((2, DEPTH + 1, attempt.totals.size))
        for iteration in range(MOST_ITERATIONS // 2):
            if rates.feedback and not sliver:
                with suppress(InputError, Shorten):  # then it shares the first copy's rates
                    other = rates.field(field.start, passage.window[1], terms, totals, field.edges.shape[1] > 1)
                    field = other if other.grid is field.grid and len(other.home) == len(field.home) else field
            passage.outputs(field, series, 1)
            self._apart = distance(series, attempt.series, attempt.scales, 0)
            if not rates.feedback or sliver:
                break
            change = improve(series[2 * n :], _polynomials(terms), attempt.scales[2 * n :], totals, past, iteration)
            if change * max(self._coupling, 0.05) < max(0.01 * self._apart, 0.1 * self._tolerance):
                break
        rates.verdicts = verdicts
        self._shift = np.clip((series[2 * n :, :-1].sum(1) - (ends := attempt.series[2 * n :, :-1].sum(1))) / np.where(ends, ends, np.inf), -0.1, 0.1)
        passage.give_birth(field, series[:n, :-1].copy(), 1)
        return field

    def _accept(self, attempt: Attempt, arrived: Population, sizes: Array, error: float) -> None:
        problem, field, tolerance, n = self._problem, attempt.field, self._tolerance, self._n
        step = Step(field, self._rates.kind, arrived.time, attempt.series[:, :-1].copy())
        inherited = self._rates.columns.error + sum(function.noise for function in self._rates.functions)
        passed_on = attempt.lasting + EPS * (1 + attempt.passage.reach / 4) + inherited * 2 * field.duration / problem.life
        if len(arrived.people) == 1:
            self._drift, self._pending = self._drift + self._pending + passed_on, 0.0
        else:
            self._drift, amount = max(self._apart / self._gain, self._pending), passed_on + self._pending
            keep = min(1.0, min(max(1e-6, 1e3 * tolerance), 1e-3) / max(self._apart, self._gain * amount))
            self._gain, self._shift, self._pending = self._gain * keep, self._shift * keep, 0.0
            disturb(arrived.edges, arrived.people, keep, self._gain * amount, arrived.time, max(problem.life, arrived.edges[-1] + arrived.time))
        self.error = max(self.error, min(self._drift + inherited + (error if error <= tolerance else 0.0), 1e100))
        if self._rates.columns.leaving:
            self._check_sign(step, arrived)
        self._population, self._sizes, self._last = self.history.add(step, self._population, arrived), sizes, attempt
        self._E = step.series[2 * n :].sum(1)
        self._rates.settle()
        check_memory(f"the projection up to time {problem.origin + arrived.time:g}", self.history.size, "shorten `until`")
        span, terms = field.duration, step.series.shape[1]
        if error <= tolerance:
            growth = min(2.5, 0.9 * (tolerance / (error + 1e-30)) ** (1 / (terms - 1)))
            growth = min(growth, 1.0) if attempt.iterations > 12 else growth
            held = span < 0.9 * self._width or terms < self._most
            self._width = max(self._width, span * growth) if held else span * max(growth, 0.8)
            self._terms = max(terms - 1, FEWEST_TERMS) if attempt.fewer < tolerance / 3 and held else terms
            self._span, self._threshold = span, min(1.05 * self._threshold, 3.0)
            self._cause = ""

    def _check_sign(self, step: Step, arrived: Population) -> None:
        """Emigration must not take more people than there are."""
        start = self._population
        sizes = np.maximum(start.extremes()[1], (found := arrived.extremes())[1])
        limits = -max(100 * self._tolerance, 1e-11, 30 * self._drift) * np.maximum(sizes, -found[0])
        if not (found[0] < limits).any() or self._drift > 0.01:
            return
        low, high = start.time, step.end
        for _ in range(30):
            middle = (low + high) / 2
            trial = self.history.carried(step, start, middle)
            low, high, arrived = (low, middle, trial) if (trial.extremes()[0] < limits).any() else (middle, high, arrived)
        state, names = int((arrived.extremes()[0] / (1e-290 - limits)).argmin()), self._problem.states.names
        band = int((arrived.people[0, :, state].min(1) / np.diff(arrived.edges)).argmin())
        age = arrived.edges[band] + np.diff(arrived.edges)[band] * gauss(ROW)[0][arrived.people[0, band, state].argmin()] + high
        raise InputError(
            f"inflow makes the density negative at time {self._problem.origin + high:.6g}, age {age:.6g}"
            f"{f', state {names[state]!r}' if names else ''}: more people leave than are there; "
            "lessen the outflow, or give emigration as a rate, added to mortality"
        )

    def _check_pace(self) -> None:
        self._attempts += 1
        if self._attempts % PATIENCE == 0:
            gained, self._checked = self._population.time - self._checked, self._population.time
            if (self._problem.until - self._population.time) * PATIENCE > MOST_STEPS * gained:
                raise self._failure(f"; the last {PATIENCE} steps gained only {gained:.1e}, so the end is out of reach")

    def _blow_up(self) -> UndefinedError | None:
        steps, time = self.history.steps[-30:], self._population.time
        sizes = [abs(step.series[self._n : 2 * self._n, 0].sum()) for step in steps]
        if len(sizes) < 2 or not (sizes[-1] > 10 * min(sizes) > 0 or sizes[-1] > 1e290):
            return None
        if sizes[-1] < 1e290 and time - steps[0].field.start > 1e-4 * time:
            return None
        when = self._problem.origin + time
        return UndefinedError(f"the solution blows up near time {when:.7g}, where the population is {sizes[-1]:.3g}")

    def _failure(self, symptom: str = "") -> UndefinedError:
        when, cause = self._problem.origin + self._population.time, self._cause or "it changes too fast"
        return self._blow_up() or UndefinedError(f"the solution cannot be continued past time {when:.7g}: {cause}{symptom}")


def solve_by_steps(problem: Problem, rtol: float) -> tuple[History, float]:
    """The solution and its estimated error. If errors were magnified beyond `rtol`, it tries once more."""
    numbers = 4e3 * problem.states.count * problem.until / problem.life
    check_memory(f"a projection over {problem.until:g}", numbers, "shorten `until`")
    tolerance = min(max(rtol / 2, FINEST), 1e-4)
    with Progress(problem.until) as progress, np.errstate(all="ignore"):
        run = Stepper(problem, tolerance).solve(progress)
        if rtol < run.error < 1e6 * rtol and tolerance > 3 * FINEST and run.history.tolerance == run._tolerance:
            run = Stepper(problem, max(tolerance * min(0.1, 0.3 * rtol / run.error), FINEST)).solve(progress)
    return run.history, run.error
