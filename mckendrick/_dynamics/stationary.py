"""A dynamic model held still: the population that given births make under the rates of given totals."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._errors import UndefinedError
from .._model import LIFETIMES, DynamicModel, Schedule, by_state
from .._numerics import Array, Mask
from .._numerics.cohorts import identity, tabulate
from .._numerics.curves import Piecewise, inner_product, on_common_cells
from .._numerics.matrices import times
from .._projection import is_signed

_AT_BIRTH = np.zeros(1)


class Point(NamedTuple):
    """A population under the rates of its `totals`, which end with y."""

    births: Array
    totals: Array
    schedule: Schedule
    density: Piecewise  # up to the open group
    older: Array  # the people in the open group, by state
    image: Array  # the births and the totals that these people make, and then y′

    @property
    def unknowns(self) -> Array:
        return np.append(self.births, self.totals)

    @property
    def people(self) -> Array:
        """By state."""
        return np.asarray(self.density.integrals().sum(0) + self.older)


def stacked(curves: list[Piecewise], stop: float, axis: int) -> Piecewise:
    edges, coefs, _ = on_common_cells(curves, stop)
    return Piecewise(edges, np.concatenate(coefs, axis))


def weighed(weights: Piecewise, density: Piecewise, older: Array) -> Array:
    """The integral of weights[..., state] over a population."""
    total = weights.coef[-1, 0] @ older
    if weights.coef.shape[1] == 1 and len(density.coef):
        return np.asarray(total + np.einsum("c...s,cs->...", weights.coef[:, 0], density.totals(weights.edges)))
    return np.asarray(total + inner_product(weights, density) if len(density.coef) else total)


class Stationary:
    """The model at the time t. `y` is any value of its environment."""

    def __init__(self, model: DynamicModel, t: float, y: Array) -> None:
        self.model, self.t, self.groups, self.equations = model, t, model._rates(), model._equations
        self.layout = model._layout(t, y, self.groups)
        self.states, self.n, self.count = self.layout.states, self.layout.states.count, model._count
        self.weights, self.weight_breaks = model._weight_curves(self.states)
        self.is_open = model.max_age == np.inf

    @cached_property
    def signed(self) -> Mask:
        """Of the births and the totals before y: whether each may be negative."""
        return np.append(np.zeros(self.n, bool), is_signed(self.weights))

    def schedule(self, totals: Array) -> Schedule:
        return self.model._at(self.t, totals, self.groups)._schedule

    def last_age(self, schedule: Schedule) -> float:
        """Where the open group begins, or life ends."""
        if not self.is_open:
            return self.model.max_age
        return max(schedule.last_edge, float(self.weights.edges[-2]), self.model._closed or 0.0)

    def observed(self, schedule: Schedule) -> Piecewise:
        """The rows of M, the weights, and last a row that counts everyone."""
        fertility = Piecewise(schedule.Q.edges, schedule.M.dense(schedule.M.coef))
        everyone = Piecewise(np.array([0.0, np.inf]), np.ones((1, 1, 1, self.n)))
        return stacked([fertility, self.weights, everyone], schedule.max_age, 2)

    def recruits(self, totals: Array) -> Array:
        parts = [
            rate.sample(self.t, rate.given(totals[None])[0], _AT_BIRTH)
            if rate.varying
            else rate.source.exact(_AT_BIRTH)
            for _, rate in self.groups[3]
        ]
        return self.recruited(parts)

    def recruited(self, parts: list[Array]) -> Array:
        """By state, from each part of the recruitment at one age."""
        return np.asarray(by_state(parts, list(self.layout.recruits), (1,), self.n)[0])

    def survivors(self, schedule: Schedule, births: Array, stop: float) -> tuple[Piecewise, Array]:
        """The density up to an age, and there."""
        if stop == 0 or not births.any():
            edges = np.unique([0.0, stop])
            return Piecewise(edges, np.zeros((len(edges) - 1, 1, self.n))), births
        table = tabulate(schedule.Q, identity(schedule.Q), births[:, None].copy(), np.array([0.0, stop]))
        return Piecewise(table.curve.edges, table.curve.coef[..., 0].copy()), np.maximum(table.ends[-1, :, 0], 0.0)

    def point(self, unknowns: Array, schedule: Schedule | None = None) -> Point:
        """Given the births and then the totals."""
        births, totals = unknowns[: self.n].copy(), unknowns[self.n :].copy()
        schedule = schedule or self.schedule(totals)
        density, oldest = self.survivors(schedule, births, self.last_age(schedule))
        older = times(schedule.open_cell.integral(), oldest) if schedule.open_cell else np.zeros(self.n)
        if not np.isfinite(older).all():
            raise UndefinedError("some people never die, so their number cannot stand still; give them a mortality")
        return self._with_image(births, totals, schedule, density, older)

    def resident(self, density: Piecewise, totals: Array) -> Point:
        """Any population, which need not be stationary."""
        schedule = self.schedule(totals)
        last = self.last_age(schedule)
        older = density.totals(np.array([last, np.inf]))[0] * self.is_open
        younger = density.between(0.0, last) if last else self.survivors(schedule, np.zeros(self.n), 0.0)[0]
        return self._with_image(np.zeros(self.n), totals, schedule, younger, older)

    def _with_image(self, births: Array, totals: Array, schedule: Schedule, density: Piecewise, older: Array) -> Point:
        image = weighed(self.observed(schedule), density, older)[:-1]
        image[: self.n] += self.recruits(totals)
        image = np.where(self.signed, image, np.maximum(image, 0.0))
        if self.equations:
            image = np.append(image, self.equations.slopes([self.t], totals[None], totals[None, self.count :])[0])
        return Point(births, totals, schedule, density, older, image)

    def whole_density(self, point: Point) -> Piecewise:
        """With the open group, as far as anyone is left."""
        if point.schedule.open_cell is None:
            return point.density
        lifetimes = point.schedule.open_cell.integral().sum(0)
        longest = lifetimes[np.isfinite(lifetimes)].max(initial=0.0) or 1.0
        return self.survivors(point.schedule, point.births, point.density.edges[-1] + LIFETIMES * longest)[0]
