"""Growth under linear rates that repeat: the engine runs period after period, and the limit is extrapolated."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from .._errors import UndefinedError
from .._model import WATCHES, Density, Environment, States
from .._numerics import Array
from .._numerics.curves import Piecewise, inner_product, joined, mesh, on_common_cells
from .._numerics.matrices import reachable
from .._projection import Columns, History, Problem, solve_by_steps

SAMPLES = 14  # from which one extrapolation is made
LONGEST = 200.0  # lives or periods in one round
RANGE = 200.0  # of the logarithm of the population, within one run
MOST_FACTORS = 30  # by which offspring are divided, in the search for R0


class Seasons(NamedTuple):
    """A linear model. `columns(factor)` are its rates from each of its `phases` on, with that multiple of offspring."""

    start: float
    period: float
    states: int
    phases: list[float]
    columns: Callable[[float], list[Columns]]
    breaks: Array  # phases at which a function jumps
    oldest: float  # where life ends, or an open group begins
    is_open: bool
    weights: Piecewise | None = None  # of the totals that act on the offspring
    environment: Environment | None = None
    y: Array = np.empty(0)


class Moment(NamedTuple):
    """A time in a run, whose people are to be multiplied by exp(log)."""

    history: History
    time: float
    log: float


class Growth(NamedTuple):
    rate: float
    error: float  # of the rate
    shape_error: float
    moments: list[Moment]
    shares: Array  # of those, in the population that only grows


def _constant(columns: Columns, time: float) -> Columns:
    return columns


def _dominant(vectors: Array) -> tuple[float, Array] | None:
    """The positive multiplier among columns that follow one another, and the shares of the later ones in its vector."""
    left, values, right = np.linalg.svd(vectors[:, :-1], full_matrices=False)
    kept = values > 3e-14 * values[0]
    back = right[kept].T / values[kept]
    multipliers, modes = np.linalg.eig(left[:, kept].T @ vectors[:, 1:] @ back)
    for k in np.argsort(-multipliers.real):
        shares = back @ modes[:, k].real
        mode = vectors[:, 1:] @ shares
        if multipliers[k].imag == 0 < multipliers[k].real and np.abs(mode).sum() < 1.01 * abs(mode.sum()):
            return float(multipliers[k].real), shares / mode.sum()
    return None


class Floquet:
    """It keeps the last population, at the start of a period, so that each search begins where the last ended."""

    def __init__(self, seasons: Seasons, rtol: float) -> None:
        self.seasons, self._rtol, self._stride, self._longest = seasons, rtol, 1, seasons.period
        self._life = seasons.oldest + seasons.is_open * (seasons.oldest or seasons.period)
        self._people = Piecewise(np.array([0.0, self._life]), np.ones((1, 1, seasons.states))), seasons.y
        self._breaks, self._gap = seasons.breaks, seasons.period / WATCHES
        self._fertile, self._last = np.ones(seasons.states, bool), math.inf  # who can still have offspring
        self._survey()

    def _survey(self) -> None:
        """One period, closely watched, shows where the rates jump, how briefly they change, and who is fertile."""
        seasons, n, people = self.seasons, self.seasons.states, self._people
        runs = self.runs(seasons.columns(1.0), seasons.period, self._rtol)[0]
        self._breaks = np.unique([*self._breaks, *(x + run.time for run in runs for x in run.history.breaks)])
        self._breaks = self._breaks[np.diff(self._breaks, prepend=-1.0) > 1e-11 * seasons.period]
        self._gap = max(self._gap, min(seasons.period / 8, *(run.history.briefest / 3 for run in runs)))
        leads, self._last = np.zeros((n + 1, n + 1)), 0.0
        for field in (step.field for run in runs for step in run.history.steps):
            cells = np.hstack([np.any(field.fixed, 2)[field.home], field.varying.any((2, 3))])[:, field.links[:, 0]]
            _, source, target = field.links.T
            gives_birth, is_felt = (n <= target) & (target < 2 * n), (target >= 3 * n) & (seasons.weights is not None)
            bears = (gives_birth | is_felt) & (source < n)
            acts = cells.any(0) & (bears | (target >= 0) & (target < n) & (source < n))
            leads[np.minimum(target[acts], n), source[acts]] = 1.0
            self._last = max(self._last, field.grid[field.home + 1][cells[:, bears].any(1)].max(initial=0.0))
        self._fertile = reachable(leads)[n, :n]
        if not self._last:
            raise UndefinedError("growth is undefined: nobody is ever born")
        top = min(self._last, seasons.oldest)
        edges = [np.linspace(0, top, 33), top * np.geomspace(1e-3, 0.1, 12), np.array([self._last])]
        self._groups = mesh(edges, 0.0, self._last)
        self._people = self._trimmed(*(self._people if self._size(self._people) else people))

    def _trimmed(self, density: Piecewise, y: Array) -> tuple[Piecewise, Array]:
        """Without those who can have no offspring, and with the open group as one block."""
        oldest, older = self.seasons.oldest, density.totals(np.array([self.seasons.oldest, np.inf]))[0]
        parts = [density.between(0.0, min(self._last, oldest))] if oldest else []
        if self.seasons.is_open and self._last > oldest:
            parts.append(Piecewise(np.array([oldest, self._life]), older[None, None] / (self._life - oldest)))
        density = joined(parts)
        return Piecewise(density.edges, density.coef * self._fertile), y

    @staticmethod
    def _size(people: tuple[Piecewise, Array]) -> float:
        return float(np.abs(people[0].integrals()).sum() or np.abs(people[1]).sum())

    def _run(self, columns: list[Columns], phase: float, span: float, rtol: float) -> tuple[History, float]:
        seasons, (density, y) = self.seasons, self._people
        turns = np.arange(math.ceil(span / seasons.period) + 2)[:, None] * seasons.period - phase
        starts, slack = (turns + seasons.phases).ravel(), 1e-12 * seasons.period
        first, last = np.searchsorted(starts, [slack, span - slack])
        owners = range(first - 1, last if len(columns) > 1 else first)
        totals = np.ones(len(columns[0].least) - len(y))
        totals = totals if seasons.weights is None else inner_product(seasons.weights, density)
        problem = Problem(
            seasons.start + phase,
            span,
            States(tuple(range(seasons.states))),
            Density(density, density.edges, 0.0),
            np.append(totals, y),
            [0.0, *starts[owners[1:]].tolist()],
            [partial(_constant, columns[k % len(columns)]) for k in owners],
            [t for t in (turns + self._breaks).ravel().tolist() if slack < t < span - slack],
            self._life,
            seasons.environment,
            len(y),
            self._gap,
        )
        return solve_by_steps(problem, rtol)

    def _at(self, history: History, time: float) -> tuple[Piecewise, Array]:
        outputs = history.outputs(np.array([time]))[0]
        return self._trimmed(history.snapshot(time), outputs[len(outputs) - len(self.seasons.y) :])

    def runs(self, columns: list[Columns], span: float, rtol: float) -> tuple[list[Moment], float]:
        """Go on for a span, in as many runs as keep the numbers in range. Returns their starts, and the error."""
        found, time, log, error, period = [], 0.0, 0.0, 0.0, self.seasons.period
        while time < span:
            size, (density, y) = self._size(self._people), self._people
            self._people, log = (Piecewise(density.edges, density.coef / size), y / size), log + math.log(size)
            length = self._longest if self._longest < period else period * (self._longest // period)
            length = span - time if length > 0.8 * (span - time) else length
            try:
                history, own = self._run(columns, time % period, length, rtol)
                totals = np.abs(
                    [x.series[self.seasons.states : 2 * self.seasons.states, 0].sum() for x in history.steps]
                )
                people = self._at(history, length)
                extent = max(abs(math.log(x + 1e-300)) for x in (totals.max(), totals.min(), self._size(people)))
            except UndefinedError as failure:
                if "blows up" not in str(failure) or length < 1e-6 * period:
                    raise
                extent = 4 * RANGE
            self._longest = length * min(RANGE / (extent + 1e-9), 1e3)
            if extent < 2.5 * RANGE:
                found.append(Moment(history, time, log))
                self._people, time, error = people, span if length == span - time else time + length, error + own
            elif length < 1e-6 * period:
                raise UndefinedError("growth is undefined: every line dies out within a limited time")
        return found, error

    def _features(self, runs: list[Moment], times: Array) -> tuple[Array, list[Moment]]:
        """Counts by age and state, and y, in a column for each time."""
        owners = np.searchsorted([run.time for run in runs], times, "right") - 1
        moments = [
            runs[k]._replace(time=t - runs[k].time) for k, t in zip(owners.tolist(), times.tolist(), strict=True)
        ]
        columns = []
        for k in np.unique(owners).tolist():
            history, own = runs[k].history, times[owners == k] - runs[k].time
            counts = history.counted(own, self._groups)[:, :, self._fertile].reshape(len(own), -1)
            outputs = history.outputs(own)
            columns.append(np.hstack([counts, np.abs(outputs[:, outputs.shape[1] - len(self.seasons.y) :])]))
        return np.vstack(columns).T, moments

    def _round(self, columns: list[Columns], stride: int, count: int, rtol: float) -> Growth:
        step, states = stride * self.seasons.period, int(self._fertile.sum())
        runs, error = self.runs(columns, count * step, rtol)
        vectors, moments = self._features(runs, step * np.arange(count + 1.0))
        sizes = np.abs(vectors).sum(0) + 1e-300
        logs = np.log(sizes) + [moment.log for moment in moments]
        rough = (logs[-1] - logs[count // 2]) / (count - count // 2)
        factors = np.exp(np.clip(logs - logs[-1] - rough * np.arange(-count, 1), -30, 30)) / sizes
        vectors, aged = vectors * factors, len(vectors) - len(self.seasons.y)
        scales = np.abs(vectors[:, count // 2 :]).max(1)
        scales[:aged] += 0.01 * np.tile(scales[:aged].reshape(-1, states).max(0), aged // states)
        vectors = vectors[scales > 0] / scales[scales > 0, None]
        # The plain iteration is what is left of the extrapolation where that finds nothing, or no better.
        shares, multiplier = np.eye(count)[-1], float(vectors[:, -1].sum() / vectors[:, -2].sum())
        gap = shape = float(np.abs(vectors[:, -1] - multiplier * vectors[:, -2]).max()) * max(
            2, 10 * self.memory / step
        )
        windows = [_dominant(part) for part in (vectors, vectors[:, 1:], vectors[:, :-1])] if count > 3 else [None]
        if whole := all(windows) and windows[0]:
            mode, parts = vectors[:, 1:] @ whole[1], (vectors[:, 2:], vectors[:, 1:-1])
            others = [(x[0], part @ x[1]) for x, part in zip(windows[1:], parts, strict=True) if x]
            apart = 2 * max(abs(math.log(other / whole[0])) for other, _ in others)
            if apart < gap:
                (multiplier, shares), gap = whole, apart
                shape = 2 * max(float(np.abs(other - mode).max() / mode.max()) for _, other in others)
        rate = (rough + math.log(multiplier)) / step
        return Growth(rate, (gap + error / count) / step, shape + error, moments[1:], shares * factors[1:])

    @property
    def memory(self) -> float:
        """The mean age of those who can still have offspring, outside any open group."""
        density = self._people[0]
        people, ages = np.abs(density.integrals()).sum(1), np.minimum(density.edges[1:], self.seasons.oldest)
        return float(people @ ages / (people.sum() + 1e-300))

    def growth(self, factor: float, tolerance: float, generation: float, shaped: bool = False) -> Growth:
        """With an error of `tolerance` in a generation, and if it is to be `shaped` in the population too."""
        columns, period, best, stride = self.seasons.columns(factor), self.seasons.period, None, 1
        counts = [2, 2] if self._stride == 1 else []

        def error(growth: Growth) -> float:
            return max(growth.error / max(1 / generation, abs(growth.rate)), growth.shape_error * shaped)

        while True:
            count = counts.pop() if counts else SAMPLES
            stride = 1 if count < SAMPLES else max(stride, self._stride // 6)
            found, before = self._round(columns, stride, count, tolerance / 10), best
            best = found if before is None or error(found) < error(before) else before
            stalls = before is not None and count == SAMPLES and error(before) / 2 < error(found) < 1e3 * tolerance
            if (
                error(best) <= tolerance
                or stalls
                or count * stride * period > LONGEST * max(self.memory, generation, period)
            ):
                self._stride = stride + (count == SAMPLES)
                return best
            stride = math.ceil(2.5 * stride) if count == SAMPLES else 1

    def settle(self, growth: Growth) -> None:
        """Become the population that only grows."""
        parts = [
            (share, *self._at(x.history, x.time))
            for x, share in zip(growth.moments, growth.shares, strict=True)
            if share
        ]
        edges, coefs, _ = on_common_cells([density for _, density, _ in parts], parts[0][1].edges[-1])
        coef = sum(share * own for (share, _, _), own in zip(parts, coefs, strict=True))
        self._people = Piecewise(edges, np.asarray(coef)), np.asarray(sum(share * y for share, _, y in parts))

    def solve(self, shaped: bool = False) -> tuple[Growth, float, float]:
        """The growth, R0, and the relative error of both."""
        first = self.growth(1.0, max(1e-5, self._rtol), self.memory or self.seasons.period)
        logs, rates, step, slope = [0.0], [first.rate], math.copysign(0.3, first.rate), -math.inf
        found, error = first, math.inf
        for _ in range(MOST_FACTORS):
            tolerance = min(max(1e-3 * step * step, self._rtol / 3), max(1e-5, self._rtol))
            logs.append(logs[-1] + step)
            found = self.growth(math.exp(-logs[-1]), tolerance, -1 / slope or self.memory or self.seasons.period)
            rates.append(found.rate)
            slope, step = _next_step(logs, rates, slope)
            doubt = abs(step) * min(abs(logs[-1] - logs[-2]) + 1e-3, 1.0)
            error = doubt + found.error / -slope
            if (tolerance <= self._rtol and doubt < self._rtol / 3) or (logs[-1] > 14 and step > 0.9):
                break
        R0 = math.inf if logs[-1] > 14 and step > 0.9 else math.exp(logs[-1] + step)
        generation = -1 / slope if math.inf > R0 else 1 / abs(first.rate)
        growth = self.growth(1.0, self._rtol / 2, generation, shaped)
        own = max(growth.error / max(1 / generation, abs(growth.rate)), growth.shape_error * shaped)
        return growth, R0, max(own, error if math.inf > R0 else 0.0)


def _next_step(logs: list[float], rates: list[float], slope: float) -> tuple[float, float]:
    """The slope of growth in ln R, and the step to its zero.

    Growth goes as ln R where offspring come late and as 1/R where they come early, so an exponential is fitted.
    """
    from scipy.optimize import brentq

    width, change = logs[-1] - logs[-2], rates[-1] - rates[-2]
    if abs(width) < 1e-7 or not change / width < 0:  # rounding would spoil a new slope
        slope = slope if slope > -math.inf else -abs(rates[-1])
        return slope, min(max(-rates[-1] / slope, -3.0), 3.0)

    def chord(bend: float, back: float) -> float:
        return math.expm1(bend * back) / (bend * back) if abs(bend * back) > 1e-12 else 1.0

    bend = 0.0
    if len(logs) > 2 and abs(far := logs[-1] - logs[-3]) > 1e-7:
        ratio = (rates[-1] - rates[-3]) / far / (change / width)
        gaps = [chord(x, far) / chord(x, width) - ratio for x in (0.0, 1.0)]
        if gaps[0] * gaps[1] < 0:
            bend = brentq(lambda x: chord(x, far) / chord(x, width) - ratio, 0.0, 1.0)
        else:
            bend = float(abs(gaps[1]) < abs(gaps[0]))
    slope = change / width / chord(bend, width)
    plain = -rates[-1] / slope
    step = plain if abs(bend * plain) < 1e-12 else -math.log1p(-min(bend * plain, 0.95)) / bend
    return slope, min(max(step, -3.0), 3.0)
