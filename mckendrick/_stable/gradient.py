"""The derivatives of λ0 by age, which are products of the stable shape w and the reproductive value v."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from .._errors import UndefinedError
from .._model.schedule import Schedule
from .._numerics.adjoint import Discounted
from .._numerics.arrays import Array
from .._numerics.exponential import times
from .._numerics.perron import Mode
from .._numerics.piecewise import Piecewise, mesh
from .._numerics.polynomials import gauss
from .results import Rates

NODES = 16  # exact for the product of two solutions and a rate, to rounding
VALUES_AT_ONCE = 1_000_000

Weight = Callable[[Array], Rates]


def rates_at(schedule: Schedule, ages: Array, exact: bool = False) -> Rates:
    """The rates at a flat array of ages: as the solvers see them, or exactly as the user gave them."""
    alive, n = ages < schedule.max_age, schedule.n
    given = [source.exact(ages[alive]) if exact else source.curve(ages[alive]) for source in schedule.mortality]
    mortality = np.zeros((len(ages), n))
    mortality[alive] = schedule.layout.mortality(given, (int(alive.sum()),))
    M = schedule.exact_M(ages) if exact else schedule.M.dense(schedule.birth_entries(ages), n)
    return Rates(mortality, M, (schedule.exact_Q(ages) if exact else schedule.Q(ages)) * (1 - np.eye(n)))


def product(derivative: Array, rate: Array) -> Array:
    """Entry by entry, with nothing where either is zero, even if the other is infinite."""
    out = np.zeros(np.broadcast_shapes(derivative.shape, rate.shape))
    return np.asarray(np.multiply(derivative, rate, out=out, where=(derivative != 0) & (rate != 0)))


class Gradient:
    """v is divided by the mean age T, so that the integral of v·w is 1."""

    def __init__(self, schedule: Schedule, rate: float, mode: Mode, mean_age: float) -> None:
        self._schedule, self._rate, self._births, self._values = schedule, rate, mode.right, mode.left / mean_age
        self._system = Discounted(schedule.Q, rate)
        self._fertile_until = schedule.birth_entries.support()[1]
        self._known: tuple[float, Piecewise, Array] | None = None

    def _shape(self, age: float) -> tuple[Piecewise, Array]:
        """w from 0 to at least this finite age, or to `max_age`, and its value at the end."""
        age = min(age, self._schedule.max_age)
        if self._known is None or self._known[0] < age:
            curve, last = self._system.forward(self._births, age)
            if not last.max() < 1e300:
                raise UndefinedError(
                    f"the sensitivity to fertility passes the largest float below age {age:g}, because λ0 is "
                    f"{self._rate:.6g}; ask only for younger ages"
                )
            self._known = age, curve, last
        return self._known[1:]

    @cached_property
    def _value(self) -> tuple[Piecewise, Array | None]:
        """v up to the last fertile age, or up to the open cell and then its constant value there."""
        schedule, final = self._schedule, None
        if self._fertile_until == np.inf and schedule.open_cell is not None:
            source = self._values @ schedule.M.dense(schedule.M.coef[-1, 0], schedule.n)
            final = times(source, schedule.open_cell.integral(self._rate))
            if np.isinf(final).any():
                raise UndefinedError(
                    "the sensitivity is undefined: in some state that the stable population does not reach, "
                    "mothers outlive its decline, so the least move into it would make λ0 jump"
                )
        stop = min(self._fertile_until, schedule.last_edge)
        start = np.zeros(schedule.n) if final is None else final
        return self._system.backward(schedule.M, self._values, start, stop), final

    def _w(self, ages: Array, until: float = np.inf) -> Array:
        """w at these ages; past `until`, where it is not needed, it may be given as zero."""
        oldest = min(float(ages.max(initial=0.0)) * 1.0001 + 1e-290, until)
        return np.maximum(self._shape(oldest)[0](ages), 0.0)

    def _v(self, ages: Array) -> Array:
        curve, final = self._value
        v = np.maximum(curve(ages), 0.0)
        if final is not None:
            v[ages >= self._schedule.last_edge] = final
        return v

    def mortality(self, ages: Array) -> Array:
        return 0.0 - self._v(ages) * self._w(ages, self._fertile_until)

    def fertility(self, ages: Array, until: float = np.inf) -> Array:
        return self._values[:, None] * self._w(ages, until)[..., None, :]

    def transitions(self, ages: Array) -> Array:
        v = self._v(ages)
        return (v[..., :, None] - v[..., None, :]) * self._w(ages, self._fertile_until)[..., None, :] + 0.0

    def at(self, ages: Array, until: float = np.inf) -> Rates:
        return Rates(self.mortality(ages), self.fertility(ages, until), self.transitions(ages))

    def totals(self, groups: Array, weight: Weight | None = None) -> Rates:
        """The integral of each derivative over each group, times a weight that is smooth on the model's cells.

        A weight has no fertility where the model has none.
        """
        schedule, n = self._schedule, self._schedule.n
        stop = min(groups[-1], schedule.max_age, np.inf if weight is None else self._fertile_until)
        end = stop if stop < np.inf else max(groups[-2], schedule.last_edge)
        shape = self._shape(end)[0]
        out = Rates(*(np.zeros((len(groups) - 1, *axes)) for axes in ((n,), (n, n), (n, n))))
        edges = mesh([shape.edges, self._value[0].edges, groups], min(groups[0], end), end)
        nodes, weights = gauss(NODES)
        batch = max(VALUES_AT_ONCE // (NODES * n * n), 1)
        for first in range(0, len(edges) - 1, batch):
            cells = edges[first : first + batch + 1]
            widths, group = np.diff(cells)[:, None], np.searchsorted(groups, cells[:-1], "right") - 1
            ages = (cells[:-1, None] + widths * nodes).ravel()
            parts = self.at(ages, end)
            if weight is not None:
                parts = Rates(*(part * rate for part, rate in zip(parts, weight(ages), strict=True)))
            for total, part in zip(out, parts, strict=True):
                by_cell = (weights @ part.reshape(len(widths), NODES, -1)) * widths
                np.add.at(total, group, by_cell.reshape(-1, *total.shape[1:]))
        if stop == np.inf:
            parts = self._open_group(end)
            if weight is not None:
                parts = Rates(*(product(x, rate[0]) for x, rate in zip(parts, weight(np.array([end])), strict=True)))
            for total, part in zip(out, parts, strict=True):
                total[-1] += part
        return out

    def _open_group(self, age: float) -> Rates:
        """The integrals over all later ages, where v and the rates are constant."""
        assert self._schedule.open_cell is not None
        v, w = self._v(np.array([age]))[0], self._w(np.array([age]))[0]
        lived = times(self._schedule.open_cell.integral(self._rate), w)
        return Rates(0.0 - product(v, lived), product(self._values[:, None], lived), product(v[:, None] - v, lived))
