"""What a time step asks of a model: Q, M and the inflow over the step, given a guess at the totals E."""

from typing import Any, NamedTuple

import numpy as np

from .._errors import InputError
from .._model import (
    Counts,
    Curve,
    DynamicModel,
    Layout,
    Part,
    Schedule,
    Steps,
    Surface,
    Varying,
    by_state,
    classified,
    extent,
    slots,
    split,
)
from .._numerics import Array
from .._numerics.curves import Piecewise, mesh

NONE = np.empty(0)


class Rates(NamedTuple):
    """Functions of age whose first own axis is time; its length is 1 where nothing varies."""

    Q: Piecewise  # by Legendre term in time
    M: Piecewise  # the entries of M, by node in time: they are never needed between nodes
    breaks: Array


def aligned(curves: list[Piecewise], stop: float, nodal: bool = False) -> tuple[Array, list[Array], tuple[int, ...]]:
    """Common edges, and the curves' coefficients on them with the same terms in age and in time."""
    edges = curves[0].edges if curves else NONE
    if not curves or edges[0] != 0 or edges[-1] != stop or any(x.edges is not edges for x in curves):
        edges = mesh([curve.edges for curve in curves], 0.0, stop)
    lead = (len(edges) - 1, *(max((curve.coef.shape[k] for curve in curves), default=1) for k in (1, 2)))
    coefs = []
    for curve in curves:
        coef = curve.on(edges).coef
        if coef.shape[:3] != lead:
            full = np.zeros(lead + coef.shape[3:])
            full[:, : coef.shape[1], : None if nodal else coef.shape[2]] = coef
            coef = full
        coefs.append(coef)
    return edges, coefs, lead


class Conditions:
    """The rates of a `Model`. The subclasses let them vary."""

    layout: Layout
    weights: Piecewise | None = None  # of shape (totals, states), if any rate depends on E
    varies = False

    def __init__(self, schedule: Schedule) -> None:
        self.layout, self.max_age, self.last_edge = schedule.layout, schedule.max_age, schedule.last_edge
        self.breaks, self._error = schedule.breaks, schedule.error
        Q, M = (Piecewise(schedule.Q.edges, coef[:, :, None]) for coef in (schedule.Q.coef, schedule.M.coef))
        self._rates = Rates(Q, M, self.breaks)

    def rates(self, times: Array, totals: Array, basis: Array) -> Rates:
        return self._rates

    def error(self) -> float:
        """The relative error of the rates over one life."""
        return self._error


class Blend(Conditions):
    """Fertility that moves linearly from one schedule's to another's, which is the first one scaled."""

    def __init__(self, before: Schedule, after: Schedule, span: float) -> None:
        super().__init__(before)
        self._change = (after.M.coef - before.M.coef)[:, :, None] / span

    def rates(self, times: Array, totals: Array, basis: Array) -> Rates:
        M = self._rates.M
        return self._rates._replace(M=Piecewise(M.edges, M.coef + self._change * times[:, None]))


class Dynamic(Conditions):
    def __init__(self, model: DynamicModel, layout: Layout, start: float, totals: Array) -> None:
        self.layout, self.max_age, self.last_edge, self._model = layout, model.max_age, model.max_age, model
        self._deaths, self._births, self._moves = ([rate for _, rate in group] for group in model._surfaces())
        self.surfaces = self._deaths + self._moves + self._births
        for rate in self.surfaces:
            rate.prepare(start, model._as_given(totals), model.max_age, model._breaks)
        self.varies = any(rate.varying for rate in self._deaths + self._moves)
        self._weight_breaks = NONE
        if any(rate.varying and rate.varying.takes_totals for rate in self.surfaces):
            self.weights, self._weight_breaks = model._weight_curves(layout.states)

    @property
    def breaks(self) -> Array:  # type: ignore[override]
        return mesh([self._weight_breaks, *(rate.lasting_breaks for rate in self.surfaces)], 0.0, self.max_age)

    def rates(self, times: Array, totals: Array, basis: Array) -> Rates:
        given = [self._model._as_given(row) if len(row) else None for row in totals]
        edges, coefs, lead = aligned([x.over(times, given, basis) for x in self._deaths + self._moves], self.max_age)
        Q = Piecewise(edges, self.layout.Q(coefs[: len(self._deaths)], coefs[len(self._deaths) :], lead))
        edges, coefs, lead = aligned([x.over(times, given, None) for x in self._births], self.max_age, nodal=True)
        breaks = mesh([self._weight_breaks, *(rate.breaks for rate in self.surfaces)], 0.0, self.max_age)
        return Rates(Q, Piecewise(edges, self.layout.M(coefs, lead)), breaks)

    def error(self) -> float:
        return sum(rate.error for rate in self.surfaces) + 4e-15


class Inflow:
    """Arrivals per unit of age and time, of either sign."""

    def __init__(self, inflow: Any, schedule: Schedule, max_age: float, start: float, until: float) -> None:
        self.surfaces: list[Surface] = []
        self._n, parts, reach = schedule.n, [], 0.0
        for key, name, given in split("inflow", inflow):
            if isinstance(given, Counts):
                given = _spread(name, given, max_age)
            rate = Surface(name, classified(name, given, 2), signed=True)
            rate.source.names, stop = schedule.states.names, max_age
            if max_age == np.inf and callable(given) and not isinstance(given, Steps | Curve):
                stop = extent(name, _envelope(rate, np.linspace(start, until, 201)), schedule)
            rate.prepare(start, None, stop, NONE)
            last = stop if rate.varying else min(rate.source.curve.support()[1], max_age)
            if last == np.inf:
                raise InputError(
                    f"{name} goes on up to age inf, which is infinitely many arrivals; "
                    "end it at a finite age with Steps, or give the model a max_age"
                )
            if isinstance(given, Steps) and max_age < rate.source.curve.support()[1] < np.inf:
                raise InputError(f"{name} has arrivals past max_age = {max_age:g}; end it there, or raise max_age")
            reach = max(reach, last)
            self.surfaces.append(rate)
            parts.append(Part(key, name, rate.shape))
        self._where, self.reach = slots(parts, schedule.states, (1,)), reach
        self.varies = any(rate.varying for rate in self.surfaces)

    @property
    def breaks(self) -> Array:
        return mesh([rate.lasting_breaks for rate in self.surfaces], 0.0, self.reach)

    def over(self, times: Array, basis: Array) -> Piecewise:
        edges, coefs, lead = aligned([x.over(times, [None] * len(times), basis) for x in self.surfaces], self.reach)
        return Piecewise(edges, by_state(coefs, self._where, lead, self._n))


def _spread(name: str, arrivals: Counts, max_age: float) -> Steps:
    edges = np.append(arrivals.edges[:-1], max_age if arrivals.edges[-1] == np.inf else arrivals.edges[-1])
    if not edges[-2] < edges[-1] < np.inf:
        raise InputError(f"{name} has an open age group, which cannot be spread; end it at a finite age")
    return Steps(edges, (arrivals.counts.T / np.diff(edges)).T)


def _envelope(rate: Surface, times: Array) -> Any:
    """The largest size that a function takes at each age."""
    if not isinstance(rate.varying, Varying):
        return rate.source.exact

    def largest(ages: Array) -> Array:
        sizes = [np.abs(rate.sample(t, None, ages)).reshape(len(ages), -1).max(1) for t in times.tolist()]
        return np.asarray(np.max(sizes, 0))

    return largest
