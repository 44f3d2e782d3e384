"""The environment's variables y through one step, given the totals: an implicit rule on the step's own Gauss times."""

import math

import numpy as np

from .._errors import InputError
from .._model import Environment
from .._numerics import EPS, Array
from .._numerics.curves import gauss, locate, upwind
from .._numerics.lexis import Field, at_nodes, evaluate, resolution, transform
from .retry import Shorten
from .watch import KEEPS_JUMPING

MOST_ROUNDS = 14  # of Newton's method
NUDGE = 1e-7  # of a variable or a total, in the differences that give the slopes
TINY = 1e-290


class Variables:
    """y at the start of the next step, for the population and its twin. They are the last of a step's outputs."""

    def __init__(self, equations: Environment, totals: Array, count: int, origin: float) -> None:
        self._equations, self._origin, self._count, self._totals = equations, origin, count, len(totals)
        self._y = np.tile(totals[-count:], (2, 1))
        self._ends, self._step = self._y.copy(), (0.0, 0.0, 0)
        self.least = np.zeros(len(totals))  # that each total can be; this keeps the entries of y up to date
        self.errors, self._scales, self.pace = np.zeros(count), np.zeros(count), 0.0
        self._jump = 0.0

    def _linearise(self, times: list[float], totals: Array, y: Array, slopes: Array, span: float) -> None:
        """Newton's matrix, in units of each variable's size, and what an error in the totals does to y′."""
        (terms, count), rule = y.shape, upwind(len(y))[0]
        sizes = np.abs(y).max(0)
        sizes = np.where(sizes > TINY, sizes, np.maximum(span * np.abs(slopes).max(0), TINY))
        self._sizes = sizes = np.where(sizes > TINY, sizes, max(NUDGE * sizes.max(), 1e-200))
        nodes = np.arange(terms) if count < 4 else np.array([0, terms // 2, terms - 1])
        steps = NUDGE * np.maximum(np.abs(y[nodes]), 1e-3 * sizes)
        moved = (y[nodes, None] + steps[:, None] * np.eye(count)).reshape(-1, count)
        rows = np.repeat(nodes, count)
        found = self._equations.slopes([times[k] for k in rows.tolist()], totals[rows], moved) - slopes[rows]
        jacobians = np.swapaxes(found.reshape(len(nodes), count, count) / steps[:, :, None], 1, 2)
        jacobians = jacobians[np.abs(np.arange(terms)[:, None] - nodes).argmin(1)]
        self._largest = np.abs(jacobians).max(0)
        scaled = jacobians * (span * sizes / sizes[:, None])
        system = np.eye(terms * count) - np.einsum("pq,qij->piqj", rule, scaled).reshape(terms * count, -1)
        self._inverse, self._felt = np.linalg.inv(system), np.zeros(count)
        if self._equations.takes_totals:
            k, shares = terms // 2, 1 + NUDGE * (1 - 0.618 * np.arange(totals.shape[1]) % 0.7)
            other = self._equations.slopes([times[k]], totals[k : k + 1] * shares, y[k : k + 1])[0]
            self._felt = np.abs(other - slopes[k]) / NUDGE

    def solve(self, field: Field, series: Array, guess: Array, tolerance: float, copy: int = 0) -> float:
        """Fill the last of the `series`, from guess[node, total]. Returns how far they miss y at the start."""
        (terms, count), span, first = (len(guess), self._count), field.duration, self._y[copy]
        times = (self._origin + field.start + span * gauss(terms)[0]).tolist()
        totals = np.maximum(at_nodes(terms)[:-1].T @ series[-self._totals :, :terms].T, self.least)
        fresh = self._step != (field.start, span, terms)
        if fresh:  # a stiff variable is far from its extrapolation, and near where it started
            self._step, self._values = (field.start, span, terms), np.tile(first, (terms, 1))
        y, (rule, last) = guess[:, -count:].copy() if fresh and self.pace * span < 1 else self._values, upwind(terms)
        change = before = math.inf
        for attempt in range(MOST_ROUNDS):
            slopes = self._equations.slopes(times, totals, y)
            if (fresh and attempt == 0) or (attempt > 1 and change > 0.1 * before):
                try:
                    self._linearise(times, totals, y, slopes, span)
                except np.linalg.LinAlgError:
                    break
            move = self._inverse @ ((first - y + span * (rule @ slopes)) / self._sizes).ravel()
            move = move.reshape(y.shape) * self._sizes
            y, before = y + move, change
            # What was subtracted to make a variable limits its digits, unless its own decay forgets that.
            gross = np.abs(y).max(0)
            gross += (self._felt + self._largest @ gross) / (1 / span + self._largest.diagonal())
            change = float((np.abs(move).max(0) / (np.maximum(np.abs(y).max(0), 1e-4 * gross) + TINY)).max())
            settled = change * min(change / before if attempt else 1.0, 1.0) < 1e-3 * tolerance
            if settled or not change < 1e6 or (attempt > 1 and tolerance > change > before / 3):
                break
        else:
            change = math.inf
        if not change < 1e-3:
            self._step, self._jump, series[-count:] = (0.0, 0.0, 0), math.inf, 0.0
            series[-count:, 0], self._ends[copy] = first, first
            return math.inf
        own = series[-count:]
        own[:, :terms] = (y - y[0]).T @ transform(terms, True)[:, :terms]
        own[:, 0] += y[0]
        own[:, terms], self._ends[copy] = gross, y[0] + last @ (y - y[0])
        if copy:
            return 0.0
        # A polynomial may undershoot a variable that only comes near zero.
        self._values, self._slopes, sizes = y, slopes, np.maximum(np.abs(y).max(0) / 10, 1e-4 * gross) + TINY
        self.least[-count:] = np.where(np.minimum(y.min(0), first) < -tolerance * sizes, -np.inf, 0.0)
        jumps = np.abs(y[0] + last[::-1] @ (y - y[0]) - first) - 100 * EPS * gross
        self._jump = float((jumps / np.maximum(np.abs(first), sizes)).max()) / 5
        return self._jump

    def is_rough(self, series: Array, tolerance: float) -> bool:
        """Whether the variables are to blame for a step's error."""
        own = series[-self._count :].copy()
        return not max(self._jump, resolution(own, 0.0, np.empty(len(own)), np.empty(len(own)))[0]) <= tolerance

    def _along(self, field: Field, series: Array, times: Array) -> Array:
        """y′ at these times, with the totals and y that the series give."""
        totals = evaluate(series, (times - self._origin - field.start) / field.duration, self.least)
        return self._equations.slopes(times.tolist(), totals, totals[:, -self._count :])

    def _locate(self, field: Field, series: Array, low: float, high: float) -> None:
        """Raise `Shorten` at a jump or a kink in y′. One that shows with the totals held still is a matter of time."""
        for lasting in (True, False) if self._equations.takes_time else (False,):
            held = series[:, :1].copy() if lasting else series
            try:
                time = locate(lambda t, x=held: self._along(field, x, t), self._origin + low, self._origin + high)  # type: ignore[misc]
            except InputError:  # a poor guess may lie where the function is not defined
                continue
            if time is not None:
                cause = "jumps too often in time" if lasting else f"{KEEPS_JUMPING}, or as y does"
                raise Shorten(f"environment {cause}", time - self._origin, lasting)

    def find_break(self, field: Field, totals: Array) -> None:
        """After a failed step, with the totals[node, total] that it tried."""
        series = totals.T @ transform(len(totals), True)[:, : len(totals)]
        if self._jump == math.inf:  # there is no y to look along, so take its tangent
            slopes = self._equations.slopes([self._origin + field.start], totals[:1], self._y[:1])[0]
            series[-self._count :] = 0.0
            series[-self._count :, :2] = (
                np.column_stack([self._y[0], 0 * slopes]) + field.duration / 2 * slopes[:, None]
            )
        self._locate(field, series, field.start, field.start + field.duration)

    def watch(
        self, field: Field, series: Array, scales: Array, gaps: tuple[float, float], limits: tuple[float, float]
    ) -> None:
        """Check y′ between the nodes, as `watch` does the rates. `limits` are the tolerance and an instant."""
        (tolerance, instant), terms, span = limits, series.shape[1] - 1, field.duration
        shares = np.linspace(0, 1, math.ceil(span / gaps[not self._equations.takes_time]) + 1)
        times, own = field.start + instant + shares * (span - 2 * instant), series[-self._totals :, :terms].copy()
        found = self._along(field, own, self._origin + times)
        slopes = self._slopes.T @ transform(terms, True)[:, :terms]
        expected = evaluate(slopes, (times - field.start) / span, np.full(self._count, -np.inf))
        tolerance = max(tolerance, 1e-12) + 32 * EPS * (abs(self._origin) + field.start) / span
        doubt = tolerance * scales[-self._count :]
        allowed = 10 * np.abs(slopes[:, -2:]).sum(1) + 30 * (
            doubt / span + self._largest @ doubt + tolerance * self._felt
        )
        wrong = np.flatnonzero((np.abs(found - expected) > allowed).any(1))
        if len(wrong):
            k, nodes = wrong[0], field.start + span * gauss(terms)[0]
            if k == 0:
                self._locate(field, own, times[0], nodes[0])
            else:
                self._locate(field, own, max(times[k - 1], nodes[nodes < times[k]].max(initial=0.0)), times[k])
            raise Shorten("environment changes too abruptly", times[k] if 0 < k < len(times) - 1 else None)

    def settle(self, scales: Array, errors: Array, resolved: bool) -> None:
        """Accept the step, given the sizes of its outputs and the lasting errors of its totals."""
        self._y, self._scales = np.where(np.abs(self._ends) > TINY, self._ends, 0.0), scales[-self._count :]
        self.errors = errors[-self._count :]
        if resolved:
            self.pace = float(max(self._largest.diagonal().max(), (np.abs(self._slopes) / self._scales).min(0).max()))

    def disturb(self, keep: float, gain: float) -> None:
        """As `Twin.disturb` does the people."""
        first, twin = self._y
        shares = 1.1 - 0.618 * np.arange(self._count) % 0.7
        self._y[1] = first + keep * (twin - first) + gain * self.errors * shares * first

    def share(self) -> None:
        """Let the twin take the step that the first has taken."""
        self._ends[1] = self._ends[0]
