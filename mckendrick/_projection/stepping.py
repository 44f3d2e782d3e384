"""Step by step through time: each step is tried, checked and recorded, with the error that it leaves."""

from bisect import bisect_right, insort
from collections import deque
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from .._errors import MEMORY_LIMIT, InputError, UndefinedError, check_memory, interruptible
from .._model import WATCHES, Density, Environment, Inflow, Schedule, States
from .._numerics import EPS, Array
from .._numerics.compiling import ROW, Progress
from .._numerics.curves import gauss
from .._numerics.lexis import FAINT, MILD, MOST_AGES, WEIGHTS, Population, faintest, pin
from .columns import Columns, fills_by_generations
from .environment import Variables
from .feedback import Attempt, Feedback, Twin
from .history import History, Step
from .retry import Again, Shorten
from .sampler import Sampler
from .step_size import FEWEST_TERMS, StepSize
from .watch import KEEPS_JUMPING, find_break, watch

MOST_STEPS = 3_000_000
PATIENCE = 1500  # attempts between checks that the end is within reach
MOST_SLIVERS = 40  # steps too short to judge, in close succession
INSTANT = 1e-9  # of the ages: how far past the end to solve where the rates of that very time are needed
FINEST = 1e-13  # tolerance
E_GAP = 5e-4  # the relative change in E between checks of a function that never reads t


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
    environment: Environment | None = None  # whose variables are the last of the totals
    variables: int = 0
    gap: float | None = None  # between the times at which functions are checked, if not the usual share of the run

    @classmethod
    def linear(
        cls,
        origin: float,
        until: float,
        initial: Density,
        periods: Sequence[tuple[float, Schedule, Inflow | Density | None]],
    ) -> "Problem":
        def columns(schedule: Schedule, inflow: Inflow | Density | None, time: float) -> Columns:
            return Columns.of_schedule(schedule).with_inflow(inflow, schedule.hints, time)

        oldest = max(float(initial.breaks[-1]), *(schedule.last_edge for _, schedule, _ in periods))
        life = min(oldest if oldest > 1e-3 * until else until, initial.curve.edges[-1] + 10 * until)
        starts, makers = [period[0] for period in periods], [partial(columns, *period[1:]) for period in periods]
        return cls(origin, until, periods[0][1].states, initial, np.array([initial.size()]), starts, makers, [], life)


class Stepper:
    """One solution, from the start to the end."""

    def __init__(self, problem: Problem, tolerance: float) -> None:
        self._problem, self._tolerance, self._n = problem, tolerance, problem.states.count
        self._population = Population.of(problem.initial.curve, 0.0, 32 * EPS * (problem.life + problem.until))
        self.history, self.error, self.noisy = History(problem.initial.curve, problem.life, tolerance), 0.0, False
        self._stops = sorted({*(t for t in problem.time_breaks if 0 < t < problem.until), problem.until})
        self._size = StepSize(min(problem.life / 8, problem.until), tolerance)
        self._variables: Variables | None = None
        if problem.environment:
            self._variables = Variables(problem.environment, problem.totals, problem.variables, problem.origin)
        self._feedback = Feedback(self._n, problem.totals, problem.until, self._variables)
        self._twin = Twin(self._n, len(problem.totals), problem.life, self._variables)
        self._last: Attempt | None = None
        self._drift = 0.0  # the error of the population so far
        self._pending = problem.initial.error  # what is yet to be added to that
        self._attempts, self._checked, self._cause = 0, 0.0, ""
        self._slivers: deque[float] = deque(maxlen=MOST_SLIVERS)

    def solve(self, progress: Progress) -> "Stepper":
        problem = self._problem
        ends = [*problem.starts[1:], problem.until]
        for start, end, period in zip(problem.starts, ends, problem.periods, strict=True):
            if end - self._population.time < self._shortest() and end < problem.until:
                continue
            self._enter(Sampler(period(problem.origin + start), problem.origin, self._tolerance))
            while self._population.time < end:
                shortest = self._shortest()
                stop = self._stops[
                    min(bisect_right(self._stops, self._population.time + shortest), len(self._stops) - 1)
                ]
                self._advance(end if stop > end - shortest else stop, shortest)
                progress.reach(self._population.time)
        return self

    def _enter(self, rates: Sampler) -> None:
        """Begin a period."""
        population = self._population.within(rates.last_edge, rates.columns.max_age)
        self._rates, self._population, self._sizes = rates, population, (population.people[0] @ WEIGHTS).sum(0)
        if self._variables:
            self._variables.least = rates.columns.least
        if self._last is None:
            totals = np.tile(self._problem.totals, (FEWEST_TERMS, 1))
            self._size.begin(rates, rates.field(0.0, self._instant(), FEWEST_TERMS, totals, False), self._problem.life)
            if self._n > 2 and fills_by_generations(rates.links, self._sizes > 0):
                self._size.width *= 1e-7
        else:
            self._size.restart(self._last)

    def _shortest(self) -> float:
        return 16 * EPS * (self._problem.life + self._population.time)

    def _instant(self) -> float:
        """A time too short to matter, within which a switch may be misplaced."""
        problem = self._problem
        fastest = max(1 / min(problem.life, problem.until), self._variables.pace if self._variables else 0.0)
        for function in self._rates.functions:
            fastest = max(fastest, function.largest) if function.is_rate else fastest
        return max(0.03 * self._tolerance / fastest, 4 * self._shortest() + 4 * EPS * abs(problem.origin))

    def _advance(self, stop: float, shortest: float) -> None:
        """Take one step, as often as it takes."""
        time, size, rates, instant = self._population.time, self._size, self._rates, self._instant()
        end = first_end = size.first_end(self._population, rates, self._last, stop, shortest)
        terms, most = size.terms(rates, end - time)
        failures: list[tuple[float, float]] = []
        while True:
            self._check_pace()
            span = end - time
            sliver = span <= 2 * instant
            try:
                attempt = self._attempt(end, terms, sliver)
                error = attempt.error
                if error <= self._tolerance or sliver:
                    arrived, sizes, error = self._finish(attempt, sliver, instant)
                    if error <= self._tolerance or sliver:
                        return self._accept(attempt, arrived, sizes, error)
                if terms < most and error < 1e6 * self._tolerance:
                    terms = min(size.more_terms(terms, error), most)
                    continue
                if end < first_end or error > 1e3 * self._tolerance:  # or a shorter step costs less than the search
                    find_break(rates, attempt.field, self._tolerance)
                    if self._variables and self._variables.is_rough(attempt.series, self._tolerance):
                        self._blame("the environment changes too fast")
                        self._variables.find_break(attempt.field, attempt.totals)
                if rates.functions and attempt.passage.reach <= MILD:  # a fast transient would look like noise
                    failures.append((span, error))
                    self._allow_for_noise(failures[-6:])
                end, terms = size.earlier_end(self._population, attempt, end, error, shortest), most
            except InputError as fault:
                if sliver:  # otherwise it may lie later than now, or only in a guess at E
                    raise self._blow_up() or fault from fault.__cause__
                end, size.width = time + span / 4, span / 4
            except Again as reason:
                self._blame(str(reason))
            except Shorten as reason:
                self._blame(reason.cause)
                if sliver:
                    raise self._failure() from None
                if reason.time is None or reason.time >= end:
                    end, size.width = time + 0.4 * span, 0.4 * span
                else:
                    end = max(reason.time, time + instant)
                    if reason.lasting:
                        insort(self._stops, reason.time)
                        self.history.breaks.append(reason.time)

    def _blame(self, cause: str) -> None:
        """A switch in E shows all the other symptoms too, so it stays the cause until a long step succeeds."""
        if KEEPS_JUMPING not in self._cause or KEEPS_JUMPING in cause:
            self._cause = cause

    def _allow_for_noise(self, failures: list[tuple[float, float]]) -> None:
        """A small error that no shorter step cures becomes the tolerance, and so shows in the estimate."""
        (longest, first), (shortest, last) = failures[0], failures[-1]
        if len(failures) == 6 and first < 5 * last < 1e-4 and shortest < longest / 10:
            self._tolerance = self._size.tolerance = min(3 * max(error for _, error in failures), 1e-3)
            self.noisy = True

    def _jitter(self, end: float) -> float:
        """The rounding of ages and times, as a share of the step."""
        clock = abs(self._problem.origin) if self._rates.functions else 0.0
        return 8 * EPS * (self._problem.life + end + clock) / (end - self._population.time)

    def _attempt(self, end: float, terms: int, sliver: bool) -> Attempt:
        rates, limits = self._rates, (self._tolerance, self._jitter(end), sliver)
        attempt = self._feedback.solve(self._population, rates, self._last, end, terms, limits)
        in_time, culprit = rates.error(self._sizes, attempt.field.duration)
        if culprit is not None and in_time > self._tolerance:
            self._blame(f"{culprit.name} changes too fast in time, or is noisy")
        attempt.error, attempt.fewer = max(attempt.error, in_time), max(attempt.fewer, 30 * in_time)
        attempt.shared = 1e-3 * in_time
        if self._tolerance / 1e3 < in_time <= self._tolerance and not sliver:
            self.history.briefest = min(self.history.briefest, attempt.field.duration)
        if abs(self._problem.origin) > 1e3 * self._problem.until:
            attempt.shared += rates.blur(attempt.field)
        if sliver:
            attempt.lasting[:] = attempt.lasting_in_totals[:] = 0.0
            attempt.shared = sum(x.exposure for function, x in rates.verdicts.items() if function.is_rate) / 10
        return attempt

    def _finish(self, attempt: Attempt, sliver: bool, instant: float) -> tuple[Population, Array, float]:
        """Check a step between its nodes, and take everyone to its end."""
        passage, field, series, rates = attempt.passage, attempt.field, attempt.series, self._rates
        if sliver and not np.isfinite(series.sum()):
            raise self._failure()
        if (rates.functions or self._variables) and not sliver:
            gap, moved = self._problem.gap or self._problem.until / WATCHES, 1e-30
            for k in range(2 * self._n, len(series) if rates.feedback else 0):
                moved = max(moved, 2 * sum(map(abs, series[k].tolist()[1:-1])) / float(attempt.scales[k]))
            gaps = gap, max(gap, field.duration * E_GAP / moved)
            watch(rates, field, gaps, instant)
            if self._variables:
                self._variables.watch(field, series, attempt.scales, gaps, (self._tolerance, instant))
        passage.give_birth(field, series, len(attempt.totals))
        fields = [field]
        if len(passage.people) > 1:
            fields.append(self._twin.follow(attempt, rates, self._feedback, sliver))
        elif self._variables:
            self._variables.share()
        history = self.history
        if len(history.steps) < 20 or len(history.steps) % 8 == 0 or history.faint < 1e-3 * FAINT:
            history.faint = min(history.faint, FAINT * faintest(field, attempt.scales))
        arrived, sizes, doubt = passage.arrival(fields, history.grain(len(history.steps)))
        if sliver:
            series[:, 1:-1] = 0.0
        elif doubt > 30 * max(self._tolerance, 1e-12) and len(self._population.ages) < len(arrived.ages) < MOST_AGES:
            self._population.ages = arrived.ages
            raise Again("the rates change too fast with age")
        gap = pin(series, self._sizes, sizes, attempt.scales, self._jitter(arrived.time))
        return arrived, sizes, attempt.error if sliver else max(attempt.error, gap / 3)

    def _accept(self, attempt: Attempt, arrived: Population, sizes: Array, error: float) -> None:
        problem, rates, span, resolved = self._problem, self._rates, attempt.field.duration, error <= self._tolerance
        step = Step(attempt.field, rates.kind, arrived.time, attempt.series[:, :-1].copy())
        inherited, rounding = rates.settle(), EPS * (2 + attempt.passage.reach / 4)
        errors = attempt.lasting + (attempt.shared + self._pending + rounding + inherited * 2 * span / problem.life)
        magnified = 1.0
        if self._variables:
            self._variables.settle(attempt.scales, attempt.lasting_in_totals + rounding, resolved)
        if rates.columns.leaving:  # errors were made on what was there before
            shrinking = np.maximum(self._sizes / np.where(sizes > 0, sizes, np.inf), 1.0)
            errors, magnified = errors * 2 * shrinking, max(float(shrinking.max()) / 30, 1.0)
        if rates.feedback or rates.columns.leaving or len(arrived.people) > 1:
            if len(arrived.people) == 1:
                arrived.people, errors = np.repeat(arrived.people, 2, 0), errors + self._drift
            self._drift = max(magnified * self._twin.disturb(arrived, errors, self._tolerance), *errors.tolist())
        else:
            self._drift += max(errors.tolist())
        self.error = max(self.error, min(self._drift + inherited + (error if resolved else 0.0), 1e100))
        if rates.columns.leaving:
            self._check_sign(step, arrived)
        self._population = self.history.add(step, self._population, arrived)
        self._sizes, self._last, self._pending = sizes, attempt, 0.0
        if 8 * self.history.size > MEMORY_LIMIT:
            what = f"the projection up to time {problem.origin + arrived.time:g}"
            check_memory(what, self.history.size, "shorten `until`")
        if resolved:
            self._size.succeed(attempt, error, problem.until)
            if self._cause and span > 1e6 * self._instant():
                self._cause = ""
        else:
            self._slivers.append(arrived.time)
            if len(self._slivers) == MOST_SLIVERS and arrived.time - self._slivers[0] < 1e6 * self._instant():
                raise self._failure()

    def _check_sign(self, step: Step, arrived: Population) -> None:
        """Emigration must not take more people than there are."""
        start = self._population.first_copy()
        sizes = np.maximum(start.extremes()[1], (found := arrived.extremes())[1])
        limits = -max(10 * self._tolerance, 1e-11, 30 * self._drift) * np.maximum(sizes, -found[0])
        if not (found[0] < limits).any() or self._drift > 0.01:
            self.error = max(self.error, min(float((-found[0] / (sizes + 1e-290)).max()), 1.0))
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
        self._attempts, self._rates.effort = self._attempts + 1 + self._rates.effort, 0
        if self._attempts >= PATIENCE:
            self._attempts = 0
            gained, self._checked = self._population.time - self._checked, self._population.time
            slow = (self._problem.until - self._population.time) * PATIENCE > MOST_STEPS * gained
            if slow and gained < 0.9 * self._population.time:  # steps that grow with the time will get there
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
