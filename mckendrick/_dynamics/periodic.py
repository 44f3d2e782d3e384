"""`periodic`: growth under rates that repeat."""

import math
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from .._errors import RTOL, InputError, check_accuracy, check_rtol, finite_number, interruptible, positive_number
from .._model import DynamicModel, Model, Schedule, States, Tabular, Timeline, broadcast, checked_ages
from .._numerics import Array, Values, floats
from .._numerics.curves import CUT, Piecewise, gauss, joined, mesh
from .._numerics.lexis import followed_singly
from .._projection import Columns, Step
from .floquet import Floquet, Seasons
from .seasonal import Invader, checked_period
from .stationary import Stationary

if TYPE_CHECKING:
    import pandas as pd


class Periodic(Tabular):
    """What any population tends to under rates that repeat: exp(`growth_rate` × t) times a periodic part.

    `births` and `density` are that periodic part, scaled so that births of all states average 1 over a period.

    Examples
    --------
    >>> import numpy as np
    >>> import mckendrick as mk
    >>> model = mk.DynamicModel(0.5, lambda t, a: 1 + np.cos(2 * np.pi * t), max_age=np.inf)
    >>> cycle = mk.periodic(model, 1)
    >>> round(cycle.births(7.25) / cycle.births(0.25), 9)
    1.0
    """

    def __init__(
        self,
        figures: tuple[float, float, float],
        start: float,
        states: States,
        births: Piecewise,
        steps: list[Step],
    ) -> None:
        """`steps` span one period from time 0, and each cell of `births` leaves out the growth up to its own start."""
        self._figures, self._start, self._states, self._births, self._steps = figures, start, states, births, steps

    @property
    def growth_rate(self) -> float:
        """The long-run growth per unit of time: Floquet's exponent."""
        return self._figures[0]

    @property
    def R0(self) -> float:
        """The number by which all fertility must be divided to stop growth (Bacaër 2007)."""
        return self._figures[1]

    @property
    def error(self) -> float:
        """An estimate of the relative error. That of `growth_rate` is against at least one over a generation."""
        return self._figures[2]

    @property
    def period(self) -> float:
        """The time after which the rates repeat."""
        return float(self._births.edges[-1])

    def _phases(self, times: Array) -> Array:
        if not np.isfinite(times).all():
            raise InputError(f"t is {times[~np.isfinite(times)].flat[0]:g}; give finite times")
        return np.minimum((times - self._start) % self.period, np.nextafter(self.period, 0))

    def _born(self, phases: Array) -> Array:
        since = phases - self._births.edges[np.searchsorted(self._births.edges, phases, "right") - 1]
        return np.asarray(np.maximum(self._births(phases), 0.0) * np.exp(-self.growth_rate * since)[..., None])

    def births(self, t: ArrayLike) -> Values:
        """The periodic part of births per unit of time, by the newborn's state."""
        return self._states.shaped(self._born(np.asarray(self._phases(floats("t", t)))))

    @interruptible()
    def density(self, t: ArrayLike, a: ArrayLike) -> Values:
        """The periodic part of people per unit of age, by state. Times and ages broadcast."""
        times, ages = broadcast("t and a", floats("t", t), checked_ages(a))
        born = self._phases((times - ages).ravel())
        people, ends, turn = self._born(born), born + ages.ravel(), 0.0
        while len(living := np.flatnonzero((ends > turn) & people.any(1))):
            for step in self._steps:
                first, last = (
                    np.maximum(born[living] - turn, step.field.start),
                    np.minimum(ends[living] - turn, step.end),
                )
                now = living[last > first]
                people[now] = followed_singly(
                    step.field, step.end, ends[now] - turn, turn - born[now], people[now], 1e-13, step.fewest
                ) * np.exp(-self.growth_rate * (last - first)[last > first, None])
            turn += self.period
        return self._states.shaped(np.maximum(people, 0.0).reshape(*times.shape, -1))

    def to_frame(self, times: ArrayLike | None = None) -> "pd.DataFrame":
        """`births`, with a column for each state. By default, at twelve times in a period."""
        import pandas as pd

        when = self._start + self.period * np.arange(12) / 12 if times is None else floats("times", times).ravel()
        columns = list(self._states.names) or ["births"]
        return pd.DataFrame(np.array(self.births(when)), pd.Index(when, name="time"), columns)

    def __repr__(self) -> str:
        return f"Periodic(growth_rate={self.growth_rate:.10g}, R0={self.R0:.10g}, error={self.error:.0e})"


def _same_rates(one: Schedule, other: Schedule) -> bool:
    if one is other or one.max_age != other.max_age:
        return one is other
    edges = mesh([one.Q.edges, other.Q.edges], 0.0, max(one.last_edge, other.last_edge))
    ages = np.append(edges[:-1] + CUT * np.diff(edges), edges[-1] + 1)
    pairs = (one.exact_Q(ages), other.exact_Q(ages)), (one.exact_M(ages), other.exact_M(ages))
    return all(np.allclose(x, y, 1e-9, 1e-12 * np.abs(x).max()) for x, y in pairs)


def _of_timeline(timeline: Timeline[Model], start: float, period: float) -> Seasons:
    """Its first period stands for all, once any later ones are seen to agree."""
    times, slack = np.array(timeline.times), 1e-9 * period
    phases = [0.0, *(times[(times > start) & (times < start + period - slack)] - start).tolist()]
    schedules = [
        timeline.at(max(start, times[np.searchsorted(times, start + x + slack) - 1]))._schedule for x in phases
    ]
    turns = np.arange(1, (times[-1] - start) / period + 1)[:, None] * period
    for time in np.union1d(times[times > start + period - slack], start + turns + phases).tolist():
        place = np.searchsorted(phases, (time + slack - start) % period) - 1
        if time <= times[-1] + slack and not _same_rates(timeline.at(time + slack)._schedule, schedules[place]):
            raise InputError(
                f"the timeline does not repeat with period={period:.12g}: its rates at time {time:.9g} are not those "
                f"at {start + phases[place]:.9g}"
            )

    def columns(factor: float) -> list[Columns]:
        return [Columns.of_schedule(x.scaled(np.full((x.n, x.n), factor))) for x in schedules]

    oldest, is_open = max(x.last_edge for x in schedules), any(x.max_age == math.inf for x in schedules)
    return Seasons(start, period, schedules[0].n, phases, columns, np.empty(0), oldest, is_open)


def _of_dynamic(model: DynamicModel, start: float, period: float) -> tuple[Seasons, States]:
    advice = "; periodic takes a linear model, and `invasion` with period= gives the growth of something rare"
    if model._environment or model._mixings or model._recruitment:
        part = "an environment" if model._environment else "a Mixing" if model._mixings else "recruitment"
        raise InputError(f"model has {part}{advice}")
    stationary = Stationary(model, start, np.empty(0))
    totals, nobody = np.ones(stationary.count), np.zeros(stationary.n)
    point = stationary.point(np.append(nobody, totals))
    ages = (2 * point.density.edges[-1] + 1 if stationary.is_open else model.max_age) * (np.arange(200) + CUT) / 200
    times = (start + period * (np.arange(90) + CUT) / 90).tolist()
    others = np.resize([1e-6, 0.3, 7.0, 1e3, 1e6, 1e12, 0.9], (len(times), stationary.count))
    for rate in (rate for group in stationary.groups for _, rate in group if rate.takes_totals):
        one, other = (rate.over(times, rate.given(x), ages, checked=False) for x in (0 * others + 1, others))
        if not np.allclose(one, other, 1e-13, 0):
            raise InputError(f"{rate.source.name} depends on E{advice}")
    telling, felt = checked_period(stationary, point, period), np.zeros(stationary.count, bool)
    return Invader(stationary, point, np.arange(stationary.n), felt, telling).seasons(period), stationary.states


def periodic(
    model: DynamicModel | Timeline[Model] | Model, period: float, *, start: float = 0.0, rtol: float = RTOL
) -> Periodic:
    """The long-run growth under linear rates that repeat, by Floquet's theory.

    Parameters
    ----------
    model
        A `DynamicModel` whose rates do not depend on E, or a `Timeline`. Of a timeline one period is enough, and any
        later entries must repeat it.
    period
        The time after which the rates repeat. `InputError` is raised if they do not.
    start
        When a period begins, or a timeline's first time if that is later.
    rtol
        The relative error to aim at.

    Returns
    -------
    Periodic
        `growth_rate`, `R0`, and the periodic parts `births(t)` and `density(t, a)`.

    Examples
    --------
    >>> import mckendrick as mk
    >>> seasons = mk.Timeline({0: mk.Model(0.5, 3.0), 0.25: mk.Model(0.5, 0.0)})
    >>> cycle = mk.periodic(seasons, period=1)
    >>> round(cycle.growth_rate, 9), round(cycle.R0, 9)
    (0.25, 1.5)
    """
    check_rtol(rtol)
    span, begin = positive_number("period", period), finite_number("start", start)
    if isinstance(model, DynamicModel):
        seasons, states = _of_dynamic(model, begin, span)
    elif isinstance(model, Model) or (isinstance(model, Timeline) and model._of_models):
        timeline = Timeline({begin: model}) if isinstance(model, Model) else model
        seasons, states = _of_timeline(timeline, max(begin, timeline.times[0]), span), States(timeline.states)
    else:
        raise InputError(f"model is {model!r:.80}; give a mckendrick.DynamicModel, or a Timeline of models")
    floquet = Floquet(seasons, rtol)
    growth, R0, error = floquet.solve(shaped=True)
    floquet.settle(growth)
    runs, own = floquet.runs(seasons.columns(1.0), span, rtol / 10)
    curves, steps = [], []
    for history, time, log in runs:
        edges = history.curve.edges + time
        factors = np.exp(log - runs[0].log - growth.rate * edges[:-1])[:, None, None]
        curves.append(Piecewise(edges, history.curve.coef[..., : seasons.states] * factors))
        steps += [
            x._replace(field=x.field._replace(start=x.field.start + time), end=x.end + time) for x in history.steps
        ]
    births, (nodes, shares) = joined(curves), gauss(24)
    births.edges[-1], widths = span, np.diff(births.edges)[:, None]
    result = Periodic((float(growth.rate), float(R0), float(error + own)), seasons.start, states, births, steps)
    births.coef /= (result._born(births.edges[:-1, None] + widths * nodes).sum(2) * widths * shares).sum() / span
    check_accuracy("periodic", result.error, rtol)
    return result
