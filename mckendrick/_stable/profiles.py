"""The stable population's two age profiles: its density, and the reproductive value."""

import numpy as np

from .._errors import RTOL, UndefinedError, check_accuracy
from .._model import Density, Schedule
from .._numerics import Array
from .._numerics.cohorts import Discounted
from .._numerics.curves import Piecewise, inner_product, joined, mesh
from .._numerics.matrices import perron, times
from .maternity import FAINT_FROM, LEAST, MAGNIFIED_FROM, fertility_errors

LARGEST_EXPONENT = 300.0  # of the growth over one stretch of ages, well short of overflow
SMALLEST_VALUE = 1e-250  # below it, v has only absolute accuracy


def check_underflow(schedule: Schedule, rate: float, w: Piecewise, until: float) -> None:
    """Warn if w underflows, and a negative rate might bring it back into range by the age `until`."""
    if rate >= 0:
        return
    lost = w.edges[:-1][w.coef[:, 0].max(1) < LEAST]
    if len(lost) and lost[0] < until:
        # An open group is followed for as long as this rate takes to matter.
        stop = until if until < np.inf else schedule.last_edge - 1e6 / rate
        Q = schedule.Q.on(mesh([schedule.Q.edges], lost[0], stop))
        folds = np.append(0.0, (Q.integrals().sum(1).max(1) - rate * np.diff(Q.edges)).cumsum())
        if (folds - np.minimum.accumulate(folds)).max() > FAINT_FROM:
            check_accuracy(f"the stable population, which underflows at age {lost[0]:.4g}", 1.0, RTOL)


class Shape:
    """w(a) = exp(-rate a - log_scale) L(a) u. `log_scale` is 0 unless w would overflow."""

    def __init__(self, schedule: Schedule, rate: float, births: Array) -> None:
        self._schedule, self._rate = schedule, rate
        self._system = Discounted(schedule.Q, rate)
        stretches = int(max(-rate, 0.0) * schedule.last_edge / LARGEST_EXPONENT) + 1
        stops = np.linspace(0.0, schedule.last_edge, stretches + 1)
        curves, scales, w = [], [0.0], births.copy()
        for k in range(stretches):
            if k and w.any():
                scales.append(scales[-1] + float(np.log(w.max())))
                w = w / w.max()
            elif k:
                scales.append(scales[-1])
            curve, w = self._system.forward(w, stops[k], stops[k + 1])
            curves.append(curve)
        check_underflow(schedule, rate, joined(curves), schedule.max_age)
        self.log_scale = max(scales)
        factors = np.exp(np.array(scales) - self.log_scale)
        self._curve = joined([Piecewise(c.edges, c.coef * f) for c, f in zip(curves, factors, strict=True)])
        self._last = np.maximum(w * factors[-1], 0.0)

    def up_to(self, age: float) -> tuple[Piecewise, Array]:
        """w from 0 to at least this finite age, or to `max_age`, and its value at the end."""
        schedule = self._schedule
        if schedule.open_cell is None or age < schedule.last_edge:
            return self._curve, self._last
        curve, last = self._system.forward(self._last, schedule.last_edge, age * 1.0001 + 1e-290)
        return joined([self._curve, curve]), np.maximum(last, 0.0)

    def __call__(self, ages: Array) -> Array:
        return np.maximum(self.up_to(float(ages.max(initial=0.0)))[0](ages), 0.0)

    def totals(self, edges: Array, margin: float = 0.0) -> Array:
        """The integral of w over each group. States that decay no faster than `margin` give `inf`."""
        finite = edges[np.isfinite(edges)]
        curve, last = self.up_to(float(finite[-1]) if finite[-1] > self._schedule.last_edge else -1.0)
        out = np.maximum(curve.totals(edges), 0.0)
        if edges[-1] == np.inf and self._schedule.open_cell is not None:
            out[-1] += times(self._schedule.open_cell.integral(self._rate, margin), last)
        return out


def value_curve(schedule: Schedule, system: Discounted, rate: float, birth_values: Array) -> Piecewise:
    """v(a), which solves v' = -(Q - rate)ᵀ v - Mᵀ v0 backwards from the last fertile age."""
    fertile_until, final = schedule.fertile_ages[1], np.zeros(schedule.n)
    if fertile_until == np.inf and schedule.open_cell is not None:
        source = birth_values @ schedule.open_fertility
        final = times(source, schedule.open_cell.integral(rate))
        if np.isinf(final).any():
            raise UndefinedError(
                "reproductive value is infinite, so what rests on it is undefined: in some state that the stable "
                "population does not reach, or reaches too rarely for floats to tell, mothers outlive its decline"
            )
    stop = min(fertile_until, schedule.last_edge)
    curve = system.backward(schedule.M, birth_values, final, stop)
    if fertile_until < np.inf:
        return curve
    return joined([curve, Piecewise(np.array([stop, np.inf]), final[None, None])])


def _value_doubt(schedule: Schedule, system: Discounted, rate: float, birth_values: Array) -> Piecewise | None:
    """What v may lack where a negative rate magnifies fitted tails and underflow, or else None."""
    M, stop = schedule.M, min(schedule.fertile_ages[1], schedule.last_edge)
    if not -rate * stop > MAGNIFIED_FROM:
        return None
    bears_later = M.dense(np.abs(M.coef).sum(1)).sum(1)[::-1].cumsum(0)[::-1] > 0
    source: Array = LEAST * (bears_later @ perron.reachable(np.abs(schedule.Q.coef).sum((0, 1))))
    if (errors := fertility_errors(schedule)) is not None:
        source += birth_values @ errors.dense(errors.coef[:, 0])
    n = schedule.n
    weights = M._replace(rows=np.arange(n), columns=np.arange(n), coef=source[:, None])
    return system.backward(weights, np.ones(n), np.zeros(n), stop)


class Value:
    """The reproductive value by age."""

    def __init__(self, schedule: Schedule, rate: float, birth_values: Array, rtol: float) -> None:
        system, self._rtol = Discounted(schedule.Q, rate), rtol
        self.curve = value_curve(schedule, system, rate, birth_values)
        self._doubt = _value_doubt(schedule, system, rate, birth_values)

    def _check(self, doubt: Array | float, value: Array | float) -> None:
        error = np.max(np.abs(doubt) / (value + SMALLEST_VALUE), initial=0.0)
        check_accuracy("reproductive value", float(error), self._rtol)

    def __call__(self, ages: Array) -> Array:
        values = np.maximum(self.curve(ages), 0.0)
        if self._doubt is not None:
            self._check(self._doubt(ages), values)
        return values

    def total(self, initial: Density) -> float:
        """The integral of v(a)·p0(a)."""
        total = max(float(inner_product(self.curve, initial.curve)), 0.0)
        if self._doubt is not None:
            self._check(float(inner_product(self._doubt, initial.curve)), total)
        return total
