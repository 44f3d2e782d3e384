"""Step by step through time: for rates that vary, inflows, and timelines that fit no lattice."""

import math
from bisect import bisect_right
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander

from .._errors import InputError, UndefinedError, check_memory
from .._model import Density
from .._numerics import EPS, Array
from .._numerics.compiling import Progress
from .._numerics.curves import NODES, Piecewise, mesh, refine, sample_points
from .._numerics.renewal import Kinks
from .conditions import NONE, Conditions, Inflow
from .epoch import Chain, Epoch, distinct
from .step import Step, Stepper, landmarks

MOST_STEPS = 200_000
PATIENCE = 150  # attempts between checks that the end is within reach
MOST_SLIVERS = 6  # in a row: one or two may hold a jump
COHORT_KINKS = 3  # up to this order, a kink in E is followed into the cohorts then at a break in the rates


class Problem(NamedTuple):
    """Times count from `origin`."""

    origin: float
    until: float
    starts: list[float]
    conditions: list[Conditions]
    initial: Density
    totals: Array  # E at the start, if any rate depends on it
    inflow: Inflow | None = None
    time_breaks: Array = NONE
    time_cells: Array = NONE  # rates are smooth in time between these, so no step should span many

    def life(self) -> float:
        """The scale of ages."""
        ages = [x.last_edge for x in self.conditions] + [float(self.initial.breaks[-1])]
        return max(ages) or float(self.initial.curve.edges[-1])

    def check_size(self) -> None:
        numbers = 4e3 * self.initial.curve.shape[0] * self.until / self.life()
        check_memory(f"a projection over {self.until:g}", numbers, "shorten `until`")


class Run:
    """One solution, from the start to the end."""

    def __init__(self, problem: Problem, nodes: int, tolerance: float, guide: "Run | None" = None) -> None:
        """A `guide` is a rougher run, from which the iterations start."""
        self._problem, self._nodes, self._tolerance, self._guide = problem, nodes, tolerance, guide
        self.starts: list[float] = []
        self.steps: list[Step] = []
        self.density, self.error = problem.initial.curve, 0.0
        if self.density.coef.shape[1] > 1:  # it was sampled on more cells than are worth carrying along
            cells = mesh([problem.initial.breaks, landmarks(self.density)], 0.0, self.density.edges[-1])
            self.density = refine(self.density, cells, cells, floor=1e-3).curve
        self._time, self._attempts, self._checked, self._slivers, self._stored = 0.0, 0, 0.0, 0, 0.0
        self._refit_error = 0.0
        self._life = problem.life()
        self._width = min(self._life / 4, problem.until) if guide is None else guide.steps[0].epoch.birth_curve.edges[1]
        problem.check_size()
        self._cohorts = self.density.edges  # where the density is cut, by age at time 0
        self._kinks = Kinks(-problem.initial.breaks[::-1], np.zeros(len(problem.initial.breaks)), NONE)
        self._values = np.concatenate([self.density.coef[0, 0], problem.totals, [problem.initial.size()]])

    @property
    def history(self) -> Chain:
        return Chain(self.starts, [step.epoch for step in self.steps])

    def values(self, times: Array) -> Array:
        """B, E and the total at these times."""
        owner = [bisect_right(self.starts, time) - 1 for time in times.tolist()]
        starts, durations = np.array([(self.starts[k], self.steps[k].epoch.birth_curve.edges[1]) for k in owner]).T
        x = 2 * (times - starts) / durations - 1
        series = np.array([self.steps[k].series for k in owner])
        return np.asarray(np.einsum("tk,tke->te", legvander(x, self._nodes - 1), series))

    def solve(self, progress: Progress, offset: float = 0.0) -> "Run":
        problem = self._problem
        ends = [*problem.starts[1:], problem.until]
        for start, end, conditions in zip(problem.starts, ends, problem.conditions, strict=True):
            stepper = Stepper(conditions, problem.inflow, problem.origin, self._nodes)
            for stop in distinct(mesh([problem.time_breaks], start, end), abs(problem.origin))[1:].tolist():
                self._mark(stepper, 0.0)
                fresh = True
                while self._time < stop:
                    self._advance(stepper, stop, fresh)
                    progress.reach(offset + self._time)
                    fresh = False
                self._mark(stepper, 0.0)
        inherited = max(conditions.error() for conditions in problem.conditions)
        inherited += 0.0 if problem.inflow is None else sum(rate.error for rate in problem.inflow.surfaces)
        self.error += problem.initial.error + self._refit_error + inherited * (1 + 2 * problem.until / self._life)
        self.error += 4 * EPS * len(self.steps)
        return self

    def _breaks(self, stepper: Stepper) -> Array:
        breaks = stepper.conditions.breaks
        return breaks if stepper.inflow is None else np.union1d(breaks, stepper.inflow.breaks)

    def _mark(self, stepper: Stepper, order: float) -> None:
        """The rates change abruptly now, which kinks births and every cohort that stands at a break."""
        breaks = self._breaks(stepper)
        self._kinks.add(np.array([self._time]), order)
        self._kinks.add(self._time - breaks, order + 1)
        self._cohorts = np.concatenate([self._cohorts, breaks - self._time])

    def _advance(self, stepper: Stepper, stop: float, fresh: bool) -> None:
        problem, time, tolerance = self._problem, self._time, self._tolerance
        self._kinks.delays = self._breaks(stepper)
        ahead = np.searchsorted(problem.time_cells, time, "right") + 2
        limit = min(stop, problem.time_cells[ahead]) if ahead < len(problem.time_cells) else stop
        end = self._kinks.first_end(time, limit if time + 1.2 * self._width >= limit else time + self._width)
        shortest = max(1e-3 * tolerance * min(self._life, problem.until), 256 * EPS * abs(problem.origin + time))
        while True:
            self._check_pace()
            last = None if fresh or self._slivers else self.steps[-1]
            guess = stepper.forecast(last, (end - time) / (time - self.starts[-1]) if last else 0.0, self._values)
            if self._guide is not None:
                guide = self._guide.values(stepper.times(time, end))
                # It is no use once the two runs have drifted apart.
                guess = guide if fresh or abs(guide[0, -1] - self._values[-1]) < 1e-4 * self._values[-1] else guess
            sliver = end - time <= shortest
            try:
                with np.errstate(all="ignore"):
                    step = stepper(self._padded(), time, end, guess, tolerance)
            except InputError as error:
                # The fault may lie later than now, or only in a guess at E: a shorter step tells.
                if sliver:
                    raise self._blow_up() or error from error.__cause__
                end = time + (end - time) / 4
                self._width = end - time
                continue
            if step.error <= tolerance or sliver:
                break
            end, echo = self._kinks.earlier_end(time, end, (tolerance / step.error) ** (1 / (self._nodes - 1)))
            self._width = max(end - time, 0.8 * self._width) if echo else end - time
        self._slivers = self._slivers + 1 if step.error > tolerance else 0
        if self._slivers > MOST_SLIVERS or not np.isfinite(step.series).all():
            raise self._failure("no step is short enough for its iteration to converge")
        self._accept(stepper, step, end)
        growth = min(2.5, 0.9 * (tolerance / (step.error + 1e-30)) ** (1 / (self._nodes - 1)))
        growth = 1.0 if step.iterations > 14 or self._slivers else growth
        span = end - time
        self._width = max(self._width, span * growth) if span < 0.9 * self._width else span * max(growth, 0.8)

    def _padded(self) -> Piecewise:
        """The density, on ages that reach as far as the arrivals do."""
        inflow, density = self._problem.inflow, self.density
        return density if inflow is None or inflow.reach <= density.edges[-1] else density.between(0.0, inflow.reach)

    def _accept(self, stepper: Stepper, step: Step, end: float) -> None:
        epoch, time, conditions = step.epoch, self._time, stepper.conditions
        if self._slivers:
            step.series[1:] = 0.0
            epoch.birth_curve.coef[0, 0], epoch.birth_curve.coef[0, 1:] = step.series[0, : self.density.shape[0]], 0.0
        else:
            self.error = max(self.error, step.error)
        oldest = float(epoch.oldest(end - time))
        self._cohorts = distinct(mesh([self._cohorts, np.array([-time])], -end, oldest - end), oldest)
        cuts = np.concatenate([epoch.rates.cuts()[0], self._cohorts + end])
        open_from = max(conditions.last_edge, 0.0 if stepper.inflow is None else stepper.inflow.reach)
        fitted = epoch.snapshot(end - time, cuts, max(self._tolerance / 10, 1e-13), open_from)
        self._check_sign(epoch, min(step.lowest, float(fitted.curve.coef[:, 0].min())), float(fitted.size.max()), end)
        if len(fitted.curve.edges) > len(fitted.breaks):
            stepper.cuts = np.union1d(stepper.cuts, np.setdiff1d(fitted.curve.edges, fitted.breaks))
        self._refit_error = math.hypot(self._refit_error * math.exp((time - end) / self._life), fitted.relative_error())
        self.starts.append(time)
        self.steps.append(step)
        self.density, self._time, self._values = fitted.curve, end, step.series.sum(0)
        order = self._kinks.record(end)
        if conditions.weights is not None and order <= COHORT_KINKS:
            self._mark(stepper, order + 1)
        self._kinks.forget(end - max(oldest, float(self._kinks.delays[-1])))
        self._stored += self.density.coef.size + step.own_numbers
        check_memory(f"the projection up to time {self._problem.origin + end:g}", self._stored, "shorten `until`")

    def _check_sign(self, epoch: Epoch, lowest: float, largest: float, end: float) -> None:
        """Emigration must not take more people than there are."""
        limit = -max(100 * self._tolerance, 1e-11) * max(largest, float(np.abs(self.density.coef[:, 0]).max()))
        if self._problem.inflow is None or lowest >= limit:
            return

        def least(time: float) -> tuple[float, float, int]:
            ages, cohorts = epoch.cuts()
            cells = mesh([ages, cohorts + time], 0.0, float(epoch.oldest(time)))
            points = sample_points(cells[:-1], cells[1:], NODES).ravel()
            values = epoch.density(np.full(len(points), time), points)
            point, state = np.unravel_index(values.argmin(), values.shape)
            return float(values.min()), float(points[point]), int(state)

        times = np.linspace(0, end - self._time, 33)
        first = next((k for k in range(1, len(times)) if least(times[k])[0] < limit), None)
        if first is None:
            return
        low, high = times[first - 1 : first + 1]
        for _ in range(24):
            middle = (low + high) / 2
            low, high = (low, middle) if least(middle)[0] < limit else (middle, high)
        _, age, state = least(high)
        names = self._problem.conditions[0].layout.states.names
        raise InputError(
            f"inflow makes the density negative at time {self._problem.origin + self._time + high:.6g}, age {age:.6g}"
            f"{f', state {names[state]!r}' if names else ''}: more people leave than are there; "
            "lessen the outflow, or give emigration as a rate, added to mortality"
        )

    def _check_pace(self) -> None:
        self._attempts += 1
        if self._attempts % PATIENCE == 0:
            gained, self._checked = self._time - self._checked, self._time
            if (self._problem.until - self._time) * PATIENCE > MOST_STEPS * gained:
                raise self._failure(f"the last {PATIENCE} steps gained only {gained:.1e}, so the end is out of reach")

    def _blow_up(self) -> UndefinedError | None:
        sizes = [abs(step.series[0, -1]) for step in self.steps[-30:]]
        if len(sizes) < 2 or not (sizes[-1] > 100 * min(sizes) > 0 or sizes[-1] > 1e290):
            return None
        if sizes[-1] < 1e290 and self._time - self.starts[-len(sizes)] > 1e-4 * self._time:
            return None
        when = self._problem.origin + self._time
        return UndefinedError(f"the solution blows up near time {when:.7g}, where the population is {sizes[-1]:.3g}")

    def _failure(self, symptom: str) -> UndefinedError:
        when = f"time {self._problem.origin + self._time:.7g}"
        return self._blow_up() or UndefinedError(
            f"the solution cannot be continued past {when}: {symptom}. A rate may be unbounded there, may jump "
            "back and forth with E, or may be mortality, a transition or an inflow with a jump that moves across ages"
        )


def march(problem: Problem, rtol: float) -> tuple[Run, float]:
    """The solution and its estimated error."""
    rtol = min(max(rtol, 1e-12), 1e-4)
    if problem.conditions[0].weights is None:
        with Progress(problem.until) as progress:
            run = Run(problem, 12, rtol / 5).solve(progress)
        return run, run.error
    # Feedback can magnify errors without bound, so a local estimate is not enough: solve twice.
    with Progress(2 * problem.until) as progress:
        rough = Run(problem, 11, rtol).solve(progress)
        run = Run(problem, 13, rtol / 5, rough).solve(progress, problem.until)
    difference = _difference(rough, run)
    if difference > rtol and rtol > 2e-12:
        with Progress(problem.until) as progress:
            rough, run = run, Run(problem, 14, max(rtol * min(0.02, rtol / difference), 2e-13), run).solve(progress)
        difference = _difference(rough, run)
    return run, max(run.error, difference)


def _difference(rough: Run, fine: Run) -> float:
    """How far births and totals differ between two runs, at two times within each of the finer one's steps."""
    worst = 0.0
    for start, step in zip(fine.starts, fine.steps, strict=True):
        duration, n = step.epoch.birth_curve.edges[1], step.epoch.initial.shape[0]
        if duration > 1e-6 * start:  # a shorter step may hold a jump, which the two runs place a little apart
            shares = np.array([0.3, 0.7])
            own = legvander(2 * shares - 1, len(step.series) - 1) @ step.series
            gap = np.abs(own - rough.values(start + shares * duration)).max(0)
            largest = max(step.scale[:n].max(), np.abs(step.epoch.initial.coef[:, 0]).max())
            worst = max(worst, gap[:n].max() / largest, gap[-1] / step.scale[-1])
    return float(worst)
