"""The derivatives of λ0 by age, which are products of the stable shape w and the reproductive value v."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from .._errors import UndefinedError
from .._model import Schedule
from .._numerics import Array
from .._numerics.cohorts import Discounted, products, weighted_products
from .._numerics.curves import Piecewise, mesh, padded
from .._numerics.matrices import Mode, times
from .maternity import lead_to_births
from .profiles import check_underflow, value_curve
from .results import Rates

Weight = Callable[[Array], Rates]  # from the edges of cells to the coefficients on them

_UNWEIGHTED = np.empty((0, 1, 0)), np.empty((0, 1, 0, 0)), np.empty((0, 1, 0, 0))


def rates_at(schedule: Schedule, ages: Array) -> Rates:
    """The rates as the user gave them, at a flat array of ages."""
    alive, n = ages < schedule.max_age, schedule.n
    given, mortality = [source.exact(ages[alive]) for source in schedule.mortality], np.zeros((len(ages), n))
    mortality[alive] = schedule.layout.mortality(given, (int(alive.sum()),))
    return Rates(mortality, schedule.exact_M(ages), schedule.exact_Q(ages) * (1 - np.eye(n)))


def rates_on(schedule: Schedule, edges: Array, terms: int = 1) -> Rates:
    """The rates as polynomials with at least this many terms, on cells that each lie within one of the model's."""
    terms, n = max(terms, schedule.Q.coef.shape[1], schedule.M.coef.shape[1]), schedule.n
    Q = padded(schedule.Q.on(edges).coef, terms)
    if schedule.layout.from_matrices and schedule.Q.coef.shape[1] > 1:
        mortality = -Q.sum(2)
    else:  # Q's diagonal holds mortality only to the rounding of the transitions
        given = [padded(source.curve.on(edges).coef, terms) for source in schedule.mortality]
        mortality = np.array(schedule.layout.mortality(given, Q.shape[:2]))
    return Rates(mortality, schedule.M.dense(padded(schedule.birth_entries.on(edges).coef, terms)), Q * (1 - np.eye(n)))


def product(derivative: Array, rate: Array) -> Array:
    """Entry by entry, with nothing where either is zero, even if the other is infinite."""
    out = np.zeros(np.broadcast_shapes(derivative.shape, rate.shape))
    return np.asarray(np.multiply(derivative, rate, out=out, where=(derivative != 0) & (rate != 0)))


class Gradient:
    """v is divided by the mean age T, so that the integral of v·w is 1."""

    def __init__(self, schedule: Schedule, rate: float, mode: Mode, mean_age: float) -> None:
        self._schedule, self._rate, self._births, self._values = schedule, rate, mode.right, mode.left / mean_age
        self._system = Discounted(schedule.Q, rate)
        self._fertile_until = schedule.fertile_ages[1]
        self._known: tuple[float, Piecewise, Array] | None = None

    def _shape(self, age: float) -> tuple[Piecewise, Array]:
        """w from 0 to at least this finite age, or to `max_age`, and its value at the end."""
        age = min(age, self._schedule.max_age)
        if self._known is None or self._known[0] < age:
            curve, last = self._system.forward(self._births, 0.0, age)
            if not last.max() < 1e300:
                raise UndefinedError(
                    f"the sensitivity to fertility passes the largest float below age {age:g}, because λ0 is "
                    f"{self._rate:.6g}; ask only for younger ages"
                )
            check_underflow(self._schedule, self._rate, curve, age)
            self._known = age, curve, last
        return self._known[1:]

    def _shape_of_mothers(self, age: float) -> Piecewise:
        """w without the states that lead to no birth. A rate times a derivative is zero there, however large w is."""
        Q, kept = self._schedule.Q, lead_to_births(self._schedule)
        system = Discounted(Piecewise(Q.edges, Q.coef * np.outer(kept, kept)), self._rate)
        curve, last = system.forward(self._births * kept, 0.0, age)
        return curve if last.max() < 1e300 else self._shape(age)[0]

    @cached_property
    def _value(self) -> Piecewise:
        """v, which is zero past the last fertile age, and constant in an open cell."""
        return value_curve(self._schedule, self._system, self._rate, self._values)

    def _w(self, ages: Array) -> Array:
        """w at a flat array of ages."""
        return self._shape(float(ages.max(initial=0.0)) * 1.0001 + 1e-290)[0](ages)

    def within_fertile_ages(self, ages: Array) -> Rates:
        """The derivatives at a flat array of ages. Past the last fertile age, that of fertility may be left out."""
        until = self._fertile_until
        try:
            w = self._shape(until)[0](ages) if until < np.inf else self._w(ages)
        except UndefinedError:  # w overflows, but perhaps only after these ages
            w = self._w(ages)
        return Rates(*products(self._value(ages), w, self._values))

    def fertility(self, ages: Array) -> Array:
        """That derivative at any age, which needs no v."""
        w = self._w(ages)
        return products(w, w, self._values)[1]

    def totals(self, groups: Array, weight: Weight | None = None) -> Rates:
        """The integral of each derivative over each group, times a weight that is smooth on the model's cells.

        A weight has no fertility where the model has none.
        """
        schedule = self._schedule
        stop = min(groups[-1], schedule.max_age, np.inf if weight is None else self._fertile_until)
        end = stop if stop < np.inf else max(groups[-2], schedule.last_edge)
        try:
            shape = self._shape(end)[0]
        except UndefinedError:
            if weight is None or stop == np.inf:
                raise
            shape = self._shape_of_mothers(end)
        edges = mesh([shape.edges, self._value.edges, groups], min(groups[0], end), end)
        if len(edges) == len(shape.edges) and (edges == shape.edges).all():
            edges = shape.edges  # so that w is not copied
        v, w = self._value.on(edges).coef, shape.on(edges).coef
        weights = _UNWEIGHTED if weight is None else weight(edges)[:3]
        out = Rates(*weighted_products(edges, v, w, self._values, weights, groups))
        if stop == np.inf:
            parts = self._open_group(end)
            if weight is not None:
                rates = weight(np.array([end, np.inf]))
                parts = Rates(*(product(part, rate[0, 0]) for part, rate in zip(parts, rates, strict=True)))
            for total, part in zip(out, parts, strict=True):
                total[-1] += part
        return out

    def _open_group(self, age: float) -> Rates:
        """The integrals over all later ages, where v and the rates are constant."""
        assert self._schedule.open_cell is not None
        v, w = (np.maximum(curve(np.array([age]))[0], 0.0) for curve in (self._value, self._w))
        lived = times(self._schedule.open_cell.integral(self._rate), w)
        return Rates(0.0 - product(v, lived), product(self._values[:, None], lived), product(v[:, None] - v, lived))
