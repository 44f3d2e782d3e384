"""`branch`: equilibria as a parameter changes, with their stability and bifurcations."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from .._errors import AccuracyWarning, InputError, UndefinedError, finite_number, interruptible, warn
from .._model import Chosen, DynamicModel, Tabular
from .._numerics import Array, Mask, Values, read_only
from .._numerics.compiling import Progress
from .continuation import Curve, Lost, Station
from .equilibrium import FAMILY, checked_dynamic, solved

if TYPE_CHECKING:
    import pandas as pd

LONGEST = 0.02  # step, as a share of the interval or of the range of the unknowns
SHORTEST = 1e-8
WARY = LONGEST / 40  # the shortest step that is taken only to look for events
MOST_POINTS = 1500
BEND = 0.3  # radians, by which the curve may turn in a step


class Branch(Tabular):
    """Equilibria in the order in which `branch` met them. Arrays have a first axis for its points.

    Examples
    --------
    >>> import mckendrick as mk
    >>> found = mk.branch(lambda m: mk.DynamicModel(lambda t, a, E: 1 + E, m, max_age=float("inf")), 2, 3, guess=1)
    >>> bool(abs(found.E - (found.parameters - 1)).max() < 1e-10), bool(found.is_stable.all()), found.events
    (True, True, [])
    """

    def __init__(self, points: Array, is_stable: Mask, events: list[tuple[str, int, Array]], count: int | None) -> None:
        """A point is the parameter, E and y. An event has its kind, the points before it, and its own point.

        `count` is the number of totals in E, or None if E is one number.
        """
        self._points, self._is_stable, self._events, self._count = points, is_stable, events, count

    @property
    def parameters(self) -> Values:
        """The parameter at each point. It turns back at a fold."""
        return read_only(self._points[:, 0])

    @property
    def E(self) -> Values:
        """The total population, or with a list of `weights` the totals along a last axis."""
        return read_only(self._points[:, 1] if self._count is None else self._points[:, 1 : 1 + self._count])

    @property
    def environment(self) -> Values:
        """The variables y along a last axis, which is empty if the model has no environment."""
        return read_only(self._points[:, 1 + (self._count or 1) :])

    @property
    def is_stable(self) -> Values:
        """Whether every small disturbance dies out."""
        return read_only(self._is_stable)

    @property
    def events(self) -> list[tuple[str, float]]:
        """(kind, parameter) in order, with the kinds "hopf", "fold" and "transcritical"."""
        return [(kind, float(point[0])) for kind, _, point in self._events]

    @property
    def _columns(self) -> list[str]:
        totals = ["E"] if self._count is None else [f"E[{k}]" for k in range(self._count)]
        return ["parameter", *totals, *(f"y[{k}]" for k in range(self.environment.shape[1]))]

    def to_frame(self) -> "pd.DataFrame":
        """A row for each point: the parameter, E, y and `is_stable`."""
        import pandas as pd

        return pd.DataFrame(self._points.copy(), columns=self._columns).assign(is_stable=self._is_stable)

    def __repr__(self) -> str:
        events = ", ".join(f"{kind} at {parameter:.9g}" for kind, parameter in self.events) or "no events"
        return f"Branch({len(self._points)} points from {self._points[0, 0]:g} to {self._points[-1, 0]:g}; {events})"


class Walk:
    """Steps are measured with each unknown against its largest size so far, and the parameter against the interval."""

    def __init__(self, curve: Curve, first: Station, stop: float) -> None:
        self._curve, self.stations, self.events = curve, [first], list[tuple[str, int, Station]]()
        self._largest, self._step = np.abs(first.place), LONGEST / 4
        self._heading = np.eye(len(first.place))[-1] * (stop - first.parameter)
        self._distances = [0.0]

    def _scales(self, tangent: Array) -> Array:
        span = self._curve.high - self._curve.low
        # Something that starts near zero is judged by where it is going.
        ahead = np.abs(tangent) * span / (abs(tangent[-1]) + 1e-300) if len(self.stations) == 1 else 0.0
        sizes = np.abs(self.stations[-1].place)
        equations = self.stations[-1].equations
        # A total over ages that few reach may change many times over while nothing else does.
        totals = slice(equations.first_y - len(equations.at_most), equations.first_y)
        sizes[totals] = np.maximum(sizes[totals], 1e-3 * equations.at_most * (sizes[totals] > 0))
        self._largest = np.maximum(self._largest, np.maximum(sizes, np.minimum(0.1 * ahead, 1e3 * sizes)))
        scales = np.where(self._largest > 0, self._largest, np.append(equations.sizes, 1.0))
        return np.append(1.5 * scales[:-1] * math.sqrt(max(equations.active.sum(), 1)), span)

    def _until_crossing(self) -> float:
        """How far the leading root may go, so that a short stretch of the other stability is not passed over."""
        if len(self.stations) < 2 or not all(x.roots for x in self.stations[-2:]):
            return math.inf
        before, now = (min(x.roots, key=lambda z: abs(z.real)).real for x in self.stations[-2:])
        ahead = self._distances[-1] * now / (before - now) if before != now else -1.0
        return max(1.3 * ahead, LONGEST / 16) if ahead > 0 else math.inf

    def _is_surprise(self, found: Station, distance: float) -> bool:
        """Whether the root nearest the axis has left its course by enough to have crossed and come back."""
        stations = [*self.stations[-2:], found]
        if not all(x.roots for x in stations):
            return False
        *before, now, then = (min(x.roots, key=lambda z: abs(z.real)).real for x in stations)
        trend = (now - before[0]) * distance / self._distances[-1] if before and self._distances[-1] else 0.0
        share = 0.3 if found.spectrum.has_ages else 0.03  # with ages, roots far from the axis are known only roughly
        return now * then > 0 and abs(then - now - trend) > share * max(abs(now), abs(then), abs(trend))

    def _vanished(self, station: Station, tangent: Array, ahead: Array) -> bool:
        """Cross over to the equilibria that lack what is about to reach zero, if something is."""
        found = self._curve.boundary(station, ahead < 2.5 * ahead.min(), station.parameter + ahead.min() * tangent[-1])
        if found is not None:
            self.events.append(("transcritical", len(self.stations), found[0]))
            self.stations.append(found[1])
            self._heading, self._step = np.eye(len(tangent))[-1] * tangent[-1], LONGEST / 4
        return found is not None

    def advance(self) -> None:
        """Add a station, or raise `Lost`."""
        curve, station = self._curve, self.stations[-1]
        tangent = curve.tangent(station)
        scales = self._scales(tangent)
        tangent /= math.copysign(np.linalg.norm(tangent / scales), tangent @ (self._heading / scales**2))
        with np.errstate(all="ignore"):
            ahead = np.where(station.equations.logs & (tangent[:-1] < 0), -station.place[:-1] / tangent[:-1], np.inf)
        end = curve.high if tangent[-1] > 0 else curve.low
        left = (end - station.parameter) / tangent[-1] if tangent[-1] else math.inf
        if ahead.min() < LONGEST / 8 and ahead.min() < 1.5 * left and self._vanished(station, tangent, ahead):
            return
        step = min(self._step, self._until_crossing(), math.inf if left < 1.001 * ahead.min() else 0.75 * ahead.min())
        if tangent[-1]:  # in an interval of many orders of magnitude, much may happen among the small values
            step = min(step, 0.6 * (abs(station.parameter) / abs(tangent[-1]) + WARY))
        while True:
            lands = left < 1.2 * step and left < 1.001 * ahead.min()
            guess = station.place + (left if lands else step) * tangent
            guess[:-1] = np.where(station.equations.logs, np.maximum(guess[:-1], 1e-3 * station.place[:-1]), guess[:-1])
            guess[-1] = end if lands else guess[-1]
            try:
                found = curve.corrected(guess, None if lands else tangent / scales**2)
                self._largest = np.where(self._largest > 0, self._largest, np.abs(found.place))
                moved, known = (found.place - station.place) / scales, station.place != 0
                bend = float(np.linalg.norm(((found.place - guess) / scales)[known]) / np.linalg.norm(moved))
                if bend > BEND / 2 and (step > 1e-5 or np.linalg.norm(moved) > 1e-3):
                    raise Lost("the equilibrium jumps")
                if step > WARY and self._is_surprise(found, float(np.linalg.norm(moved))):
                    raise Lost("a root changes too fast")
                events = curve.events(station, found, scales)
                break
            except Lost:
                step = min(step, left) / 2.5
                if step < SHORTEST:
                    raise
        self.events += [(kind, len(self.stations), x) for kind, x in events]
        self.stations.append(found)
        self._distances.append(float(np.linalg.norm(moved)))
        self._heading, self._step = found.place - station.place, min(step * min(BEND / 4 / (bend + 1e-9), 2.0), LONGEST)
        self._step = max(self._step, step / 2, 1e-6)

    def finish(self, progress: Progress) -> str | None:
        """Go on to an end of the interval. Returns why not, if it cannot."""
        curve, first = self._curve, self.stations[0]
        while len(self.stations) == 1 or curve.low < self.stations[-1].parameter < curve.high:
            try:
                self.advance()
            except Lost as reason:
                return str(reason)
            last, span = self.stations[-1], curve.high - curve.low
            progress.reach(abs(last.parameter - first.parameter))
            if len(self.stations) > 30:
                earlier = self.stations[-30]
                if abs(last.parameter - earlier.parameter) < 1e-5 * span:
                    if np.abs(last.place).max() > 2 * np.abs(earlier.place).max():
                        return "the equilibrium grows without bound"
                    if sum(self._distances[-30:]) < 1e-4:
                        return "its steps have become too short to get further"
            if len(self.stations) == MOST_POINTS:
                return f"it has not left the interval in {MOST_POINTS} points"
        return None


def branch(
    make_model: Callable[[float], DynamicModel],
    start: float,
    stop: float,
    guess: ArrayLike,
    *,
    environment: ArrayLike | None = None,
    t: float = 0.0,
    without: Chosen | None = None,
    total: float | None = None,
) -> Branch:
    """Follow equilibria from the parameter `start` towards `stop`, and round folds, until they leave that interval.

    Where some states die out, at a transcritical point, it goes on with the equilibria that lack them. Where absent
    ones become able to invade, it notes that point and goes on without them. If it cannot go on, it returns what it
    has, with an `AccuracyWarning` that says why.

    Parameters
    ----------
    make_model
        A function from the parameter to a `DynamicModel`. It is called only within the interval.
    start, stop
        The ends of the interval, in either order.
    guess, environment, t, without, total
        As for `equilibrium`, at `start`.

    Returns
    -------
    Branch
        `parameters`, `E`, `environment`, `is_stable`, and `events`, which are located to eight digits or more.

    Examples
    --------
    >>> import mckendrick as mk
    >>> def enriched(capacity):
    ...     return mk.DynamicModel(
    ...         0.5,
    ...         lambda t, a, E, y: y[0] / (1 + y[0]),
    ...         max_age=float("inf"),
    ...         environment=lambda t, E, y: y * (1 - y / capacity) - E * y / (1 + y),
    ...     )
    >>> found = mk.branch(enriched, 4, 0.5, guess=1, environment=[1])
    >>> [(kind, round(capacity, 8)) for kind, capacity in found.events]
    [('hopf', 3.0), ('transcritical', 1.0)]
    """
    ends = finite_number("start", start), finite_number("stop", stop)
    if not callable(make_model):
        raise InputError(f"make_model is {make_model!r:.80}; give a function from the parameter to a DynamicModel")
    if ends[0] == ends[1]:
        raise InputError(f"start and stop are both {ends[0]:g}; give an interval, or use `equilibrium` for one model")
    model = checked_dynamic(f"make_model({ends[0]:g})", make_model(ends[0]))
    stationary, equations = solved(model, guess, environment, t, without, total)
    if len(equations.freedom) > (total is not None):
        raise UndefinedError(f"at {ends[0]:g}, unless that is a bifurcation, {FAMILY.format(what='all of its sizes')}")
    curve = Curve(make_model, ends, stationary.t, equations.pin)
    walk = Walk(curve, curve.begin(stationary, equations.point, ends[0]), ends[1])
    with Progress(abs(ends[1] - ends[0])) as progress, interruptible():
        why = walk.finish(progress)
    if why is not None:
        warn(f"branch stopped at the parameter {walk.stations[-1].parameter:.9g}: {why}", AccuracyWarning)
    count, first = len(model._weights), stationary.n + stationary.count

    def row(x: Station) -> Array:
        return np.concatenate([[x.parameter], x.place[stationary.n :][:count], x.place[first:-1]])

    return Branch(
        np.array([row(x) for x in walk.stations]),
        np.array([not x.unstable for x in walk.stations]),
        [(kind, before, row(x)) for kind, before, x in walk.events],
        count if model._several else None,
    )
