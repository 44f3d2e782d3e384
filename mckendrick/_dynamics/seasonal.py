"""A dynamic model's rates over one period: whether they repeat, and what is left of them for a rare invader."""

from collections.abc import Callable, Iterator, Sequence
from copy import copy
from functools import partial
from typing import Any

import numpy as np

from .._errors import InputError
from .._model import Environment, Rate, Rates, Varying
from .._numerics import Array, Indices, Mask
from .._numerics.curves import CUT, Piecewise, derivative, gauss, joined, mesh
from .._projection import Columns, reach_of
from .floquet import Seasons
from .slopes import guarded, natural_sizes
from .stationary import Point, Stationary

CHECKS = 700  # times in a period at which functions are compared
Values = Callable[[list[float], Array], Array]  # [time, ...], given the times and totals[time, total]


def changing(stationary: Stationary, point: Point) -> Iterator[tuple[str, Callable[[Array], Array]]]:
    """Each function of time by name, as values[time, age, entry] at totals that are nowhere zero."""
    last, sizes = stationary.last_age(point.schedule), natural_sizes(stationary, point)
    edges = mesh([np.linspace(0, last, 60), point.schedule.breaks, stationary.weight_breaks], 0.0, last)
    ages = np.append(edges[:-1] + CUT * np.diff(edges), [2 * last + 1] * stationary.is_open)
    totals = point.totals + 1e-3 * sizes * (point.totals == 0)

    def of_rate(rate: Rate, times: Array) -> Array:
        return rate.over(times.tolist(), rate.given(np.tile(totals, (len(times), 1))), ages, checked=False)

    def of_environment(equations: Environment, times: Array) -> Array:
        rows = np.tile(totals, (len(times), 1))
        return equations.slopes(times.tolist(), rows, rows[:, stationary.count :])[:, None]

    yield from ((x.source.name, partial(of_rate, x)) for group in stationary.groups for _, x in group if x.takes_time)
    if stationary.equations and stationary.equations.takes_time:
        yield "environment", partial(of_environment, stationary.equations)


def checked_period(stationary: Stationary, point: Point, period: float) -> list[float]:
    """Raise unless the rates repeat. Returns times that between them show all that the rates can do."""
    breaks = mesh([(stationary.model._time_breaks - stationary.t) % period], 0.0, period)
    phases = np.append((np.arange(CHECKS) + CUT) * period / CHECKS, breaks[:-1] + CUT * np.diff(breaks))
    times, telling = stationary.t + phases, {int(k) for k in np.linspace(0, CHECKS, 3, False)}
    for name, values in changing(stationary, point):
        first = values(times)
        for turns, stride in ((1, 1), (2, 7), (13, 7)):
            later = values(times[::stride] + turns * period)
            gaps = np.abs(later - first[::stride]) / (np.abs(first).max((0, 1)) + 1e-300)
            if not gaps.max() < 1e-9 * turns:
                k, *entry = np.unravel_index(gaps.argmax(), gaps.shape)
                raise InputError(
                    f"{name} does not repeat with period={period:.12g}: it is {first[::stride][(k, *entry)]:.12g} at "
                    f"time {times[::stride][k]:.9g}, and {later[(k, *entry)]:.12g} at "
                    f"{times[::stride][k] + turns * period:.9g}"
                )
        telling |= {*np.abs(first).max(1).argmax(0).tolist()}
    return [float(times[k]) for k in sorted(telling)]


class Held(Rate):
    """A multiple of a rate whose totals stand still."""

    def __init__(self, rate: Rate, totals: Array, factor: float) -> None:
        vars(self).update(vars(rate))
        self.takes_totals, self.as_given, self.is_smooth = False, None, False
        self._rate, self._given, self._factor = rate, rate.given(totals[None])[0], factor

    def sample(self, t: float, E: Any, ages: Array, *, checked: bool = True) -> Array:
        values = self._rate.sample(t, self._given, ages, checked=checked)
        self._rate.shape = values.shape[1:]
        return np.asarray(self._factor * values)

    def over(self, times: list[float], totals: Sequence[Any], ages: Array, *, checked: bool) -> Array:
        return self._factor * self._rate.over(times, [self._given] * len(times), ages, checked=checked)


class Slope:
    """A function's slope at the resident's totals, along a direction that changes with time."""

    def __init__(self, totals: Array, sizes: Array, felt: Mask) -> None:
        self._totals, self._sizes, self._felt = totals, sizes, felt
        self._step: float | None = None  # of one difference, if that will do

    def tried(self, values: Values, times: list[float]) -> "Slope":
        """Most rates of entry vanish with the invader, or are linear in it."""
        directions = self._sizes * (1 - 0.618 * np.arange(len(times) * len(self._sizes)).reshape(len(times), -1) % 0.9)
        exact = self(values, times, directions)
        for step in (1e-25, 0.01):
            self._step = step
            if (np.abs(self(values, times, directions) - exact) <= 1e-11 * np.abs(exact).max(0)).all():
                return self
        self._step = None
        return self

    def __call__(self, values: Values, times: list[float], directions: Array) -> Array:
        directions = directions * self._felt
        lengths = np.abs(directions / self._sizes).max(1, keepdims=True)
        units, still = directions / np.where(lengths > 0, lengths, 1.0), np.tile(self._totals, (len(times), 1))
        if self._step is not None and self._step < 1e-20:
            slopes = values(times, still + self._step * units) / self._step
        elif self._step is not None:
            slopes = (values(times, still + self._step * units) - values(times, still)) / self._step
        else:
            base = values(times, still)
            flat = base.reshape(-1, 1)
            moved = lambda x: guarded(lambda: values(times, still + x * units), base).reshape(-1, 1)  # noqa: E731
            slopes = derivative(moved, flat, 0.01, False)[0].reshape(base.shape)
        return np.asarray((slopes.T * lengths[:, 0]).T)


class Entries(Rate):
    """Those whom an invader draws into its states from the resident's, given its totals in place of E."""

    def __init__(self, name: str, count: int, values: Callable[[list[float], Array, Array], Array]) -> None:
        super().__init__(name, Varying(self._by_age, True), signed=True)
        self.shape, self.takes_time, self.takes_totals, self._values = (count,), True, True, values
        self.as_given, self.is_linear = lambda totals: totals, True  # type: ignore[assignment,return-value]

    def _by_age(self, t: float, ages: Array, totals: Array) -> Array:
        return np.reshape(self._values([t], totals[None], np.ravel(ages)), (*np.shape(ages), -1))

    def over(self, times: list[float], totals: Sequence[Any], ages: Array, *, checked: bool) -> Array:
        return self._values(times, np.asarray(totals), ages)


class Passing(Environment):
    """The part of the environment through which an invader passes, linearised."""

    def __init__(self, equations: Environment, first: int, slope: Slope, felt: Mask, times: list[float]) -> None:
        self.takes_time, self.takes_totals, self._first = equations.takes_time, True, first

        def values(times: list[float], totals: Array) -> Array:
            return np.asarray(equations.slopes(times, totals, totals[:, first:]) * felt[first:])

        self._slope = partial(slope.tried(values, times), values)

    def slopes(self, times: list[float], totals: Array, y: Array) -> Array:
        return np.asarray(self._slope(times, np.hstack([totals[:, : self._first], y])))


class Invader:
    """The states `kept`, with the totals that are `felt`, among a resident that stands still."""

    def __init__(self, stationary: Stationary, point: Point, kept: Indices, felt: Mask, times: list[float]) -> None:
        self._stationary, self._point, self._kept, self._felt, self._times = stationary, point, kept, felt, times
        self._last, self._sizes = float(point.density.edges[-1]), natural_sizes(stationary, point)
        parts = [point.density] if self._last else []
        if stationary.is_open:  # nothing there depends on age, so any shape will do
            width = self._last or 1.0
            parts.append(Piecewise(np.array([self._last, self._last + width]), point.older[None, None] / width))
        self._resident, self.edges = joined(parts), [point.schedule.breaks, stationary.weight_breaks]
        self._present = self._resident.coef.any((0, 1))

    def _causes(self, group: int) -> list[tuple[Rate, Indices, Indices, Array]]:
        """Each rate of fertility (1), moves (2) or recruits (3) that can bring entries: its entries, their origins, and
        the matrix that sums them by the state entered."""
        stationary, found, n = self._stationary, [], self._stationary.n
        rates, layout = [rate for _, rate in stationary.groups[group]], stationary.layout
        shapes = [(1, *(x.shape if x.varying else x.source.curve.shape)) for x in rates]
        for k, rate in enumerate(rates):
            numbers = [np.zeros(shape) for shape in shapes]
            numbers[k] += 1 + np.arange(numbers[k].size).reshape(shapes[k])
            if group == 3:
                entries = stationary.recruited(numbers)[:, None] * np.eye(1, n, int(self._present.argmax()))
            elif group == 2:
                entries = layout.Q([np.zeros(1)] * len(stationary.groups[0]), numbers, (1,))[0] * (1 - np.eye(n))
            else:
                entries = self._point.schedule.M.dense(layout.M(numbers, (1,))[0])
            to, origin = np.nonzero(entries[self._kept] * (self._present | (group == 3)))
            if rate.takes_totals and len(to):
                found.append(
                    (rate, entries[self._kept][to, origin].astype(int) - 1, origin, np.eye(len(self._kept))[to])
                )
        return found

    def _flux(self, group: int) -> Callable[[list[float], Array, Array], Array] | None:
        """Entries by [time, age, state], given the times, the invader's totals and the ages."""
        causes = self._causes(group)

        def values(ages: Array, times: list[float], totals: Array) -> Array:
            people = self._resident(ages) if group < 3 else np.ones((*ages.shape, self._stationary.n))
            parts = (
                (rate.over(times, rate.given(totals), ages, checked=False)[..., entries] * people[..., origins]) @ sums
                for rate, entries, origins, sums in causes
            )
            return np.asarray(sum(parts))

        if not causes:
            return None
        ages = self._resident.edges[-1] * (np.arange(200) + CUT) / 200
        slope = Slope(self._point.totals, self._sizes, self._felt).tried(partial(values, ages), self._times)
        return lambda times, totals, ages: slope(partial(values, ages), times, totals)

    def newborn(self) -> Callable[[list[float], Array], Array] | None:
        """Entries at birth, by [time, state]."""
        born, recruited = self._flux(1), self._flux(3)
        edges = mesh([self._resident.edges, *self.edges], 0.0, self._resident.edges[-1])
        ages = (edges[:-1, None] + np.diff(edges)[:, None] * gauss(12)[0]).ravel()
        shares = np.outer(np.diff(edges), gauss(12)[1]).ravel()

        def values(times: list[float], totals: Array) -> Array:
            own = shares @ born(times, totals, ages) if born else 0.0
            return np.asarray(own + (recruited(times, totals, ages[:1])[:, 0] if recruited else 0.0))

        return values if born or recruited else None

    def _held(self, factor: float) -> list[Rates]:
        groups = self._stationary.model._rates()
        self._stationary.model._layout(self._stationary.t, self._point.totals[self._stationary.count :], groups)
        for k, group in enumerate(groups):
            for place, (key, rate) in enumerate(group):
                if rate.varying:
                    group[place] = key, Held(rate, self._point.totals, factor if k == 1 else 1.0)
                elif k == 1:
                    rate.source.curve = Piecewise(rate.source.curve.edges, factor * rate.source.curve.coef)
        return [*groups[:3], []]

    def seasons(self, period: float) -> Seasons:
        stationary, model, n, first = self._stationary, self._stationary.model, len(self._kept), self._stationary.count
        moved, newborn, every, felt = self._flux(2), self.newborn(), np.arange(n), self._felt
        life, breaks = self._last or period, mesh([self._resident.edges, *self.edges], 0.0, self._resident.edges[-1])

        def columns(factor: float) -> list[Columns]:
            whole = Columns.of_dynamic(
                model, stationary.layout, stationary.t, self._point.totals, life, self._held(factor)
            )
            own = whole.among(self._kept, felt)
            start = self._times[-1], self._sizes, breaks
            if moved:
                rate = Entries("the rate of entry", n, lambda *x: factor * moved(*x))
                own.link(own.rate(rate, "inflow", breaks[-1], start)[0].astype(np.int64), n, every)
            if newborn:
                rate = Entries(
                    "the rate of entry at birth",
                    n,
                    lambda t, x, a: np.repeat(factor * newborn(t, x)[:, None], a.shape[-1], 1),
                )
                rate.cells = np.empty(0)
                own.link(
                    own.rate(rate, "recruitment", reach_of(rate, model, life), start)[0].astype(np.int64), n, n + every
                )
            return [own]

        weights = stationary.weights.coef[..., self._kept] * felt[:first, None]
        passing = None
        if stationary.equations and felt[first:].any():
            passing = Passing(
                stationary.equations, first, Slope(self._point.totals, self._sizes, felt), felt, self._times
            )
        return Seasons(
            stationary.t,
            period,
            n,
            [0.0],
            columns,
            (model._time_breaks - stationary.t) % period,
            self._last,
            stationary.is_open,
            Piecewise(stationary.weights.edges, np.ascontiguousarray(weights)) if felt.any() else None,
            passing,
            np.zeros(len(felt) - first if passing else 0),
        )


def at_time(stationary: Stationary, t: float) -> Stationary:
    other = copy(stationary)
    other.t = t
    return other
