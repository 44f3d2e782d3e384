"""Net arrivals per unit of age and time, in any of their forms."""

from bisect import bisect_right
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from .._errors import DataWarning, InputError, warn
from .._numerics import EPS, Array
from .._numerics.curves import Piecewise, fit, mesh, on_common_cells
from .initial import Density, extent, from_counts
from .layout import Part, by_state, slots
from .schedule import Schedule
from .sources import Curve, split
from .tables import Counts, Steps
from .timeline import Timeline
from .varying import WATCHES, Rate, classified, reads

_NO_BREAKS = np.empty(0)


class Inflow:
    """The inflow of one period. Each of its `rates` is for the states in `where`, and ends at its age in `reaches`."""

    def __init__(self, name: str, inflow: Any, schedule: Schedule, max_age: float, start: float, end: float) -> None:
        self.rates: list[Rate] = []
        self.reaches: list[float] = []
        self._n, self.varies, parts = schedule.n, False, []
        self.oldest_in_tables = 0.0
        for key, label, given in split(name, inflow):
            if isinstance(given, Counts):
                given = given._for_states(label, schedule.states.names)
            top = schedule.max_age if _is_open(given) and given._edges[-2] < schedule.max_age else max_age
            table = _as_steps(label, given, top) if isinstance(given, Counts) else given
            rate = Rate(label, table if isinstance(table, Steps) else classified(label, given, 2), signed=True)
            rate.source.names, stop = schedule.states.names, max_age
            if max_age == np.inf and callable(given) and not isinstance(given, Steps | Curve):
                stop = _extent(rate, schedule, start, end)
            if rate.varying:
                self.varies = True
                rate.shape = rate.sample(start, None, np.linspace(0, stop, 400)[1:-1]).shape[1:]
            else:
                rate.source.prepare(stop, _NO_BREAKS)
                rate.shape = rate.source.curve.shape
            parts.append(Part(key, label, rate.shape))
            if _is_open(given) and top == np.inf:
                states = list(slots(parts[-1:], schedule.states, (1,))[0] or range(self._n))
                if not rate.shape and len(states) > 1:
                    given, rate.shape = Counts(given._edges, np.outer(given._values, np.ones(self._n))), (self._n,)
                rate.source.curve = from_counts(schedule, label, given, states).curve
            self.reaches.append(stop if rate.varying else _reach(label, given, rate.source.curve, max_age))
            self.rates.append(rate)
            if isinstance(given, Counts) or (isinstance(given, Steps) and given._edges[-1] < np.inf):
                self.oldest_in_tables = max(self.oldest_in_tables, self.reaches[-1])
        self.where = slots(parts, schedule.states, (1,))
        self.unnamed = self._n > 1 and self.where == [()] and not parts[0].shape and self.reaches[0] > 0

    def density(self) -> Density:
        """All of it as one function of age, unless it `varies` in time."""
        first = self.rates[0].source
        if self.where == [()] and first.fitted is None and first.curve.shape == (self._n,) * (self._n > 1):
            edges, coef = first.curve.edges, first.curve.coef
            if edges[0] == 0 and edges[-1] < np.inf:
                return Density(Piecewise(edges, coef.reshape(len(coef), -1, self._n)), edges, 0.0)
        sources, stop = [rate.source for rate in self.rates], max(self.reaches)
        edges, coefs, lead = on_common_cells([x.curve for x in sources], stop)
        error = max(x.fitted.relative_error() if x.fitted else 0.0 for x in sources)
        curve = Piecewise(edges, by_state(coefs, self.where, lead, self._n))
        return Density(curve, mesh([x.breaks for x in sources], 0.0, stop), error)

    def totals(self, edges: Array, start: float, end: float) -> Array:
        """The arrivals in each age group between two times, by state, to about six digits."""
        from scipy.integrate import quad_vec

        def at(t: float) -> Array:
            found = []
            for rate, reach in zip(self.rates, self.reaches, strict=True):
                if rate.varying is None:
                    found.append(rate.source.curve.between(0.0, reach or 1.0).totals(edges))
                else:
                    found.append(
                        fit(partial(rate.sample, t, None), np.array([0.0, reach]), scan=True).curve.totals(edges)
                    )
            return by_state(found, self.where, (len(edges) - 1,), self._n)

        return np.asarray(quad_vec(at, start, end, epsrel=1e-6, norm="max", limit=200, quadrature="gk15")[0], float)


def inflows_by_period(
    inflow: Any, starts: list[float], schedules: list[Schedule], end: float
) -> tuple[list[float], list[Inflow | None]]:
    """The inflow from each time at which it changes. `schedules` hold from their `starts`, and spread open groups."""
    by_time = _by_time("inflow", inflow, starts[0], end)
    max_age = max(schedule.max_age for schedule in schedules)
    differ = min(schedule.max_age for schedule in schedules) < max_age
    parts = (part for _, given in by_time.values() for _, _, part in split("inflow", given))
    if (differ or max_age == np.inf) and any(map(_is_open, parts)):
        times = list(by_time)
        by_time = {t: by_time[times[np.searchsorted(times, t, "right") - 1]] for t in sorted({*times, *starts})}
    times, found = list(by_time), []
    owners = (np.searchsorted(starts, times, "right") - 1).tolist()
    for start, stop, owner, (name, given) in zip(times, [*times[1:], end], owners, by_time.values(), strict=True):
        found.append(Inflow(name, given, schedules[owner], max_age, start, stop))
    if any(x.unnamed for x in found):
        warn(
            f"inflow names no state, so each of the {schedules[0].n} states gets all of it; "
            "give a dict by state, or values with a state axis",
            DataWarning,
        )
    for time in sorted({*times, *starts}) if differ else []:
        limit = schedules[bisect_right(starts, time) - 1].max_age
        if time < end and found[bisect_right(times, time) - 1].oldest_in_tables > limit:
            warn(f"inflow has arrivals past max_age = {limit:g} from time {time:g}; they are left out", DataWarning)
            break
    return times, [x if any(x.reaches) else None for x in found]


def _by_time(name: str, inflow: Any, start: float, end: float) -> dict[float, tuple[str, Any]]:
    """Each period's name and argument. A timeline may hold dicts by state, or stand in one."""
    if isinstance(inflow, Timeline):
        if inflow._of_models:
            raise InputError(f"{name} is a timeline of models; give one of rates or Counts")
        if start < inflow.times[0]:
            raise InputError(
                f"{name} begins at time {inflow.times[0]:g}, after the start at {start:g}; "
                f"if nobody arrives before then, add {start:g}: 0 to its timeline"
            )
        periods = {start: inflow.at(start)} | {time: given for time, given in inflow.items() if start < time <= end}
        return {time: (f"{name} from time {time:g}", given) for time, given in periods.items()}
    if isinstance(inflow, Mapping) and any(isinstance(part, Timeline) for part in inflow.values()):
        times = sorted({t for state, part in inflow.items() for t in _by_time(f"{name}[{state!r}]", part, start, end)})
        return {t: (name, {key: x.at(t) if isinstance(x, Timeline) else x for key, x in inflow.items()}) for t in times}
    return {start: (name, inflow)}


def _is_open(part: Any) -> bool:
    return isinstance(part, Counts) and bool(part._edges[-1] == np.inf)


def _as_steps(name: str, arrivals: Counts, max_age: float) -> Steps:
    """Evenly within each group, and in an open one up to `max_age`."""
    edges = np.append(arrivals._edges[:-1], max_age if arrivals._edges[-1] == np.inf else arrivals._edges[-1])
    if edges[-1] <= edges[-2]:
        if arrivals._values[-1].any():
            raise InputError(f"{name} has arrivals past max_age = {max_age:g}; end it there, or raise max_age")
        edges[-1] = np.inf
    return Steps(edges, (arrivals._values.T / np.diff(edges)).T)


def _reach(name: str, given: Any, curve: Piecewise, max_age: float) -> float:
    last = curve.support()[1]
    if min(last, max_age) == np.inf:
        raise InputError(
            f"{name} goes on up to age inf, which is infinitely many arrivals; "
            "end it at a finite age with Steps, or give the model a max_age"
        )
    if isinstance(given, Steps | Counts) and max_age < last < np.inf:
        raise InputError(f"{name} has arrivals past max_age = {max_age:g}; end it there, or raise max_age")
    return min(last, max_age)


def _extent(rate: Rate, schedule: Schedule, start: float, end: float) -> float:
    """An age past which a function on an open span of ages is negligible at all times."""
    if rate.varying is None:
        return extent(rate.source.name, rate.source.exact, schedule)
    times = np.linspace(start, end, 17).tolist()
    if reads(rate.varying.function, 0):
        # A brief inflow may reach older ages than the rest do, so look often, at ages 3% apart.
        pace = np.abs(schedule.Q.coef[-1, 0]).max()
        ages = (schedule.last_edge or 1 / (pace or 1.0)) * np.geomspace(1e-3, 1e2, 400)
        rate.shape, watched = rate.sample(start, None, ages).shape[1:], np.linspace(start, end, WATCHES)
        largest, when = np.zeros(len(ages)), np.full(len(ages), start)
        for chunk in np.array_split(watched, 100):
            with suppress(InputError), np.errstate(all="ignore"):  # the run itself reports a fault, with its first time
                sizes = np.abs(rate.over(chunk.tolist(), [None] * len(chunk), ages, checked=False)).max(2)
                when, largest = (
                    np.where(sizes.max(0) > largest, chunk[sizes.argmax(0)], when),
                    np.fmax(largest, sizes.max(0)),
                )
        times += np.unique(when[largest * ages > 1e-3 * EPS * (largest * ages).max()][-20:]).tolist()

    def envelope(ages: Array) -> Array:
        return np.asarray(np.max([np.abs(rate.sample(t, None, ages)).reshape(len(ages), -1).max(1) for t in times], 0))

    return max(extent(rate.source.name, envelope, schedule), schedule.last_edge)
