"""Step by step through time: the length and the order of each step, its totals E, and the error that it leaves."""

import math
from bisect import bisect_right, insort
from collections import deque
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from .._errors import MEMORY_LIMIT, InputError, UndefinedError, check_memory, interruptible
from .._model import WATCHES, Density, Inflow, Schedule, States
from .._numerics import EPS, Array
from .._numerics.compiling import ROW, Progress
from .._numerics.curves import gauss
from .._numerics.lexis import MILD, MOST_AGES, NONE, WEIGHTS, Population, layers, next_kink, paces, pin
from .columns import Columns
from .feedback import Attempt, Feedback, Twin
from .history import History, Step
from .sampler import Again, Sampler, Shorten

FEWEST_TERMS = 5
MOST_STEPS = 3_000_000
PATIENCE = 1500  # attempts between checks that the end is within reach
MOST_SLIVERS = 40  # steps too short to judge, in close succession
INSTANT = 1e-9  # of the ages: how far past the end to solve where the rates of that very time are needed
FINEST = 1e-13  # tolerance
E_GAP = 2e-4  # the relative change in E between checks of a function that never reads t


class Problem(NamedTuple):
    """Times count from `origin`. Each period's columns are made when its turn comes, given the time."""

    origin: float
    until: float
    states: States
    initial: Density
    totals: Array  # E at the start
    starts: list[float]
    periods: Sequence[Callable[[float], Columns]]
    time_breaks: list[float]
    life: float  # the scale of ages

    @classmethod
    def linear(
        cls,
        origin: float,
        until: float,
        initial: Density,
        periods: Sequence[tuple[float, Schedule, Inflow | Density | None]],
    ) -> "Problem":
        def columns(schedule: Schedule, inflow: Inflow | Density | None, time: float) -> Columns:
            return Columns.of_schedule(schedule).with_inflow(inflow, time)

        oldest = max(float(initial.breaks[-1]), *(schedule.last_edge for _, schedule, _ in periods))
        life = min(oldest if oldest > 1e-3 * until else until, initial.curve.edges[-1] + 10 * until)
        starts, makers = [period[0] for period in periods], [partial(columns, *period[1:]) for period in periods]
        return cls(origin, until, periods[0][1].states, initial, np.array([initial.size()]), starts, makers, [], life)


class Stepper:
    """One solution, from the start to the end."""

    def __init__(self, problem: Problem, tolerance: float) -> None:
        self._problem, self._tolerance, self._n = problem, tolerance, problem.states.count
        self._most = min(round(3 - 1.2 * math.log10(tolerance)), ROW - 1)
        self._terms, self._width, self._span = self._most, min(problem.life / 8, problem.until), 0.0
        self._population = Population.of(problem.initial.curve, 0.0, 32 * EPS * (problem.life + problem.until))
        self.history, self.error, self.noisy = History(problem.initial.curve, problem.life, tolerance), 0.0, False
        self._stops = sorted({*(t for t in problem.time_breaks if 0 < t < problem.until), problem.until})
        self._feedback, self._twin = (
            Feedback(self._n, problem.totals, problem.until),
            Twin(self._n, len(problem.totals), problem.life),
        )
        self._last: Attempt | None = None
        self._drift, self._pending = 0.0, problem.initial.error  # the error passed on, and that not yet in the twin
        self._threshold = 3.0  # in tolerances: a step ends at a kink that is stronger
        self._fewest, self._daring = float(FEWEST_TERMS), 0.3  # both learn from failures
        self._attempts, self._checked, self._cause = 0, 0.0, ""
        self._slivers: deque[float] = deque(maxlen=MOST_SLIVERS)

    def solve(self, progress: Progress) -> "Stepper":
        problem = self._problem
        for start, end, period in zip(
            problem.starts, [*problem.starts[1:], problem.until], problem.periods, strict=True
        ):
            if end - self._population.time < self._shortest() and end < problem.until:
                continue
            self._rates = rates = Sampler(period(problem.origin + start), problem.origin, self._tolerance)
            population = self._population.within(rates.last_edge, rates.columns.max_age)
            if (rates.feedback or rates.columns.leaving) and len(population.people) == 1:
                population.people, self._pending = np.repeat(population.people, 2, 0), self._pending + self._drift
            self._population, self._sizes = population, (population.people[0] @ WEIGHTS).sum(0)
            self._ahead = None if rates.functions else rates.field(start, end, 1, NONE)
            self._width = self._width if self._last else self._first_width()
            while self._population.time < end:
                later = bisect_right(self._stops, self._population.time + self._shortest())
                stop = self._stops[min(later, len(self._stops) - 1)]
                self._advance(end if stop > end - self._shortest() else stop)
                progress.reach(self._population.time)
        return self

    def _first_width(self) -> float:
        """From the rates at the start, since a step that is far too long is slow to fail."""
        rates, width = self._rates, self._width
        field = rates.field(0.0, self._instant(), FEWEST_TERMS, np.tile(self._feedback.E, (FEWEST_TERMS, 1)), False)
        pace = paces(field)
        width = min([width, *(MILD / pace[pace * np.diff(rates.grid) > 2 * MILD]).tolist()])
        return min(width, rates.narrowest) if rates.tabular and 200 * rates.narrowest > self._problem.life else width

    def _shortest(self) -> float:
        return 16 * EPS * (self._problem.life + self._population.time)

    def _instant(self) -> float:
        """A time too short to matter, within which a switch may be misplaced."""
        problem, verdicts = self._problem, self._rates.verdicts
        fastest = max(
            [1 / problem.life, 1 / problem.until, *(x.largest for f, x in verdicts.items() if f.role != "inflow")]
        )
        return max(0.03 * self._tolerance / fastest, 4 * self._shortest() + 4 * EPS * abs(problem.origin))

    def _cheapest(self, last: Attempt) -> float:
        """The width of step to aim at, where the accuracy would allow a longer one at a higher price."""
        width, pace = self._width, last.passage.pace
        if self._rates.tabular and width < self._rates.narrowest * min(len(pace) / 8, 8):
            return min(width, self._rates.narrowest)
        if last.passage.fastest * width > 2 * MILD:  # fast rates need short steps, or thin strips and short parts
            fast, reach = layers(last.field, pace, width).T
            thin = (12 * np.log1p(reach / 10) * np.minimum(reach / 3, 80))[reach > MILD].sum()
            if reach.max() > 2 * MILD and (reach.max() / MILD - 1) * (2 * len(pace) + 40) < thin:
                return float(0.9 * MILD / fast[reach.argmax()])
        return width

    def _first_end(self, stop: float) -> float:
        """Equal steps to the next time at which the solution is sure to be rough."""
        population, time, width, slack = self._population, self._population.time, self._width, 0.1
        if self._last is not None:
            width = self._cheapest(self._last)
            window, slack = (time, min(stop, time + 2.2 * width), width), 0.1 if width == self._width else 1e-9
            field, limit = self._ahead or self._last.field, self._threshold * self._tolerance
            kink, strength = next_kink(field, population.edges, population.people[0], self._last.scales, window, limit)
            stop = kink if strength and min(kink - time, stop - kink) > self._shortest() else stop
            if slack < 0.1 and stop > time + 2.2 * width:
                return time + width
        pieces = math.ceil((stop - time) / width - slack)
        return stop if pieces <= 1 else time + max((stop - time) / pieces, self._shortest())

    def _advance(self, stop: float) -> None:
        time, end, failures = self._population.time, self._first_end(stop), []
        most = self._most + (self._rates.tabular and end - time < 1.001 * self._rates.narrowest)
        terms = min(self._terms, most) if end - time < 1.01 * self._span else most
        while True:
            self._check_pace()
            span, instant = end - time, self._instant()
            sliver = span <= 2 * instant
            try:
                attempt = self._attempt(end, terms, sliver)
                error = attempt.error
                if error <= self._tolerance or sliver:
                    arrived, sizes, error = self._finish(attempt, sliver, instant)
                    if error <= self._tolerance or sliver:
                        return self._accept(attempt, arrived, sizes, error)
                else:
                    self._rates.find_break(attempt.field, self._tolerance)
            except InputError as fault:
                if sliver:  # otherwise it may lie later than now, or only in a guess at E
                    raise self._blow_up() or fault from fault.__cause__
                end, self._width = time + span / 4, span / 4
            except Again as reason:
                self._cause = str(reason)
            except Shorten as reason:
                self._cause = reason.cause
                if sliver:
                    raise self._failure() from None
                if reason.lasting and reason.time is not None:
                    insort(self._stops, reason.time)
                if reason.time is None or reason.time >= end:
                    end, self._width = time + 0.4 * span, 0.4 * span
                else:
                    end = max(reason.time, time + instant)
            else:
                if terms < most and error < 1e6 * self._tolerance:
                    self._fewest, terms = terms + 1.9, min(terms + 2 + (error > 100 * self._tolerance), most)
                    continue
                failures.append((span, error))
                if len(failures) > 5 and failures[-6][1] < 5 * error < 1e-4 and span < failures[-6][0] / 10:
                    self._tolerance, self.noisy = (
                        3 * max(error for _, error in failures[-6:]),
                        True,
                    )  # no step cures noise
                end, terms = self._earlier_end(attempt, end, error), most

    def _earlier_end(self, attempt: Attempt, end: float, error: float) -> float:
        population, time = self._population, self._population.time
        self._daring *= 0.8 if attempt.passage.reach > 10 * MILD else 1.0
        if error < np.inf:
            window = time, end, end - time
            kink, strength = next_kink(
                attempt.field, population.edges, population.people[0], attempt.scales, window, 0.0
            )
            if strength > error / 300 and min(kink - time, end - kink) > self._shortest():
                self._threshold = min(self._threshold, max(strength / self._tolerance / 3, 0.003))
                return kink
        share = 0.85 * (self._tolerance / error) ** (1 / (len(attempt.totals) - 1)) if error < np.inf else 0.4
        self._width = max((end - time) * min(max(share, 0.2), 0.7), self._shortest())
        return time + self._width

    def _jitter(self, end: float) -> float:
        """The rounding of ages and times, as a share of the step."""
        clock = abs(self._problem.origin) if self._rates.functions else 0.0
        return 8 * EPS * (self._problem.life + end + clock) / (end - self._population.time)

    def _attempt(self, end: float, terms: int, sliver: bool) -> Attempt:
        rates, limits = self._rates, (self._tolerance, self._jitter(end), sliver)
        attempt = self._feedback.solve(self._population, rates, self._last, end, terms, limits)
        in_time, culprit = rates.error(self._sizes, attempt.field.duration)
        if culprit is not None and in_time > self._tolerance and "keeps" not in self._cause:
            self._cause = f"{culprit.name} changes too fast in time, or is noisy"
        lasting = attempt.lasting + 1e-3 * in_time
        if sliver:
            lasting[:] = sum(x.exposure for function, x in rates.verdicts.items() if function.role != "inflow") / 10
        return attempt._replace(
            error=max(attempt.error, in_time), fewer=max(attempt.fewer, 30 * in_time), lasting=lasting
        )

    def _finish(self, attempt: Attempt, sliver: bool, instant: float) -> tuple[Population, Array, float]:
        """Check a step between its nodes, and take everyone to its end."""
        passage, field, series, n = attempt.passage, attempt.field, attempt.series, self._n
        if not np.isfinite(series.sum()):
            raise self._failure()
        if self._rates.functions and not sliver:
            gap = self._problem.until / WATCHES
            moved = max((np.abs(series[2 * n :, 1:-1]).sum(1) / attempt.scales[2 * n :]).tolist())
            self._rates.watch(field, (gap, max(gap, field.duration * E_GAP / (2 * moved + 1e-30))), instant)
        passage.give_birth(field, series[:n, :-1].copy())
        twin = (
            [self._twin.follow(attempt, self._rates, self._feedback.strongest, sliver)]
            if len(passage.people) > 1
            else []
        )
        arrived, sizes, doubt = passage.arrival([field, *twin], self._problem.life)
        if (
            doubt > 30 * max(self._tolerance, 1e-12)
            and not sliver
            and len(self._population.ages) < len(arrived.ages) < MOST_AGES
        ):
            self._population.ages = arrived.ages
            raise Again("the rates change too fast with age")
        if sliver:
            series[:, 1:-1] = 0.0
        gap = pin(series, self._sizes, sizes, attempt.scales, self._jitter(arrived.time))
        return arrived, sizes, attempt.error if sliver else max(attempt.error, gap / 3)

    def _accept(self, attempt: Attempt, arrived: Population, sizes: Array, error: float) -> None:
        problem, rates, span, resolved = self._problem, self._rates, attempt.field.duration, error <= self._tolerance
        step = Step(attempt.field, rates.kind, arrived.time, attempt.series[:, :-1].copy())
        inherited = rates.columns.error + sum(function.noise for function in rates.functions)
        errors = attempt.lasting + (
            self._pending + EPS * (2 + attempt.passage.reach / 4) + inherited * 2 * span / problem.life
        )
        if rates.columns.leaving:  # they were made on what was there before
            errors *= np.clip(2 * self._sizes / (np.abs(sizes) + 1e-290), 1.0, 100.0)
        if len(arrived.people) == 1:
            self._drift += max(errors.tolist())
        else:
            self._drift = max(self._twin.disturb(arrived, errors, self._tolerance), self._pending)
        self._pending, self.error = (
            0.0,
            max(self.error, min(self._drift + inherited + (error if resolved else 0.0), 1e100)),
        )
        if rates.columns.leaving:
            self._check_sign(step, arrived)
        self._population, self._sizes, self._last = self.history.add(step, self._population, arrived), sizes, attempt
        self._feedback.E = step.series[2 * self._n :].sum(1)
        rates.settle()
        if 8 * self.history.size > MEMORY_LIMIT:
            check_memory(
                f"the projection up to time {problem.origin + arrived.time:g}", self.history.size, "shorten `until`"
            )
        if not resolved:
            self._slivers.append(arrived.time)
            if len(self._slivers) == MOST_SLIVERS and arrived.time - self._slivers[0] < 1e6 * self._instant():
                raise self._failure()
            return
        terms = len(attempt.totals)
        growth = min(
            2.5 if attempt.iterations < 13 else 1.0, 0.9 * (self._tolerance / (error + 1e-30)) ** (1 / (terms - 1))
        )
        held = span < 0.9 * self._width or terms < self._most
        self._width = max(self._width, span * growth) if held else span * max(growth, 0.8)
        if (growth > 2 or terms < self._most - 3) and attempt.passage.fastest * span > MILD / 2:
            self._width = min((1 + self._daring) * self._width, problem.until)  # only fast rates keep the steps short
        spare = (attempt.fewer < self._tolerance / 3) + (attempt.fewer < self._tolerance / 100 and terms > 9)
        self._fewest = max(self._fewest - 0.05, FEWEST_TERMS)
        self._terms = min(max(terms - spare, int(self._fewest)), terms) if held else terms
        self._span, self._threshold = span, min(1.05 * self._threshold, 3.0)
        if span > 1e6 * self._instant():
            self._cause = ""

    def _check_sign(self, step: Step, arrived: Population) -> None:
        """Emigration must not take more people than there are."""
        start = self._population.first_copy()
        sizes = np.maximum(start.extremes()[1], (found := arrived.extremes())[1])
        limits = -max(100 * self._tolerance, 1e-11, 30 * self._drift) * np.maximum(sizes, -found[0])
        if not (found[0] < limits).any() or self._drift > 0.01:
            return
        low, high = start.time, step.end
        for _ in range(30):
            middle = (low + high) / 2
            trial = self.history.carried(step, start, middle)
            low, high, arrived = (
                (low, middle, trial) if (trial.extremes()[0] < limits).any() else (middle, high, arrived)
            )
        state, names = int((arrived.extremes()[0] / (1e-290 - limits)).argmin()), self._problem.states.names
        band = int((arrived.people[0, :, state].min(1) / np.diff(arrived.edges)).argmin())
        age = (
            arrived.edges[band]
            + np.diff(arrived.edges)[band] * gauss(ROW)[0][arrived.people[0, band, state].argmin()]
            + high
        )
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
        steps, time = self.history.steps, self._population.time
        lately = [step for step in steps[-2000:] if step.end > time * (1 - 1e-4)]
        sizes = [abs(step.series[self._n : 2 * self._n, 0].sum()) for step in lately]
        if not sizes or not (sizes[-1] > 10 * min(sizes) > 0 or sizes[-1] > 1e290):
            return None
        when = self._problem.origin + time
        return UndefinedError(f"the solution blows up near time {when:.7g}, where the population is {sizes[-1]:.3g}")

    def _failure(self, symptom: str = "") -> UndefinedError:
        when, cause = self._problem.origin + self._population.time, self._cause or "it changes too fast"
        return self._blow_up() or UndefinedError(
            f"the solution cannot be continued past time {when:.7g}: {cause}{symptom}"
        )


def solve_by_steps(problem: Problem, rtol: float) -> tuple[History, float]:
    """The solution and its estimated error. If errors were magnified beyond `rtol`, it tries once more."""
    numbers = 4e3 * problem.states.count * problem.until / problem.life
    check_memory(f"a projection over {problem.until:g}", numbers, "shorten `until`")
    tolerance = min(max(rtol / 2, FINEST), 1e-4)
    with Progress(problem.until) as progress, interruptible(), np.errstate(all="ignore"):
        run = Stepper(problem, tolerance).solve(progress)
        if rtol < run.error < 1e6 * rtol and tolerance > 3 * FINEST and not run.noisy:
            finer = Stepper(problem, max(tolerance * min(0.1, 0.3 * rtol / run.error), FINEST)).solve(progress)
            run = finer if finer.error < run.error else run
    return run.history, run.error
