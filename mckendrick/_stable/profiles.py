"""The stable population's two age profiles: its density, and the reproductive value."""

import numpy as np

from .._errors import UndefinedError
from .._model.initial import Density
from .._model.schedule import Schedule
from .._numerics.arrays import Array
from .._numerics.exponential import times
from .._numerics.flow import Weights, identity, tabulate
from .._numerics.piecewise import Piecewise, inner_product, joined, padded

LARGEST_EXPONENT = 300.0  # of the growth over one stretch of ages, well short of overflow


def _discounted(Q: Piecewise, rate: float) -> Piecewise:
    coef = Q.coef.copy()
    coef[:, 0] -= rate * np.eye(coef.shape[2])
    return Piecewise(Q.edges, coef)


class Shape:
    """w(a) = exp(-rate a - log_scale) L(a) u. `log_scale` is 0 unless w would overflow."""

    def __init__(self, schedule: Schedule, rate: float, births: Array) -> None:
        self._schedule, self._rate = schedule, rate
        self._Q = Q = _discounted(schedule.Q, rate)
        stretches = int(max(-rate, 0.0) * schedule.last_edge / LARGEST_EXPONENT) + 1
        stops = np.linspace(0.0, schedule.last_edge, stretches + 1)
        curves, scales, w = [], [0.0], births[:, None].copy()
        for k in range(stretches):
            if k and w.any():
                scales.append(scales[-1] + float(np.log(w.max())))
                w = w / w.max()
            elif k:
                scales.append(scales[-1])
            curve, ends, _ = tabulate(Q, identity(Q), w, stops[k : k + 2])
            curves.append(curve)
            w = ends[0]
        self.log_scale = max(scales)
        factors = np.exp(np.array(scales) - self.log_scale)
        self._curve = joined([Piecewise(c.edges, c.coef[..., 0] * f) for c, f in zip(curves, factors, strict=True)])
        self._last = np.maximum(w * factors[-1], 0.0)

    def up_to(self, age: float) -> tuple[Piecewise, Array]:
        """w from 0 to at least this finite age, or to `max_age`, and its value at the end."""
        schedule = self._schedule
        if schedule.open_cell is None or age < schedule.last_edge:
            return self._curve, self._last[:, 0]
        stops = np.array([schedule.last_edge, age * 1.0001 + 1e-290])
        curve, ends, _ = tabulate(self._Q, identity(self._Q), self._last, stops)
        return joined([self._curve, Piecewise(curve.edges, curve.coef[..., 0])]), np.maximum(ends[0, :, 0], 0.0)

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


class Value:
    """v(a), which solves v' = -(Q - rate)ᵀ v - Mᵀ v0 backwards from the last fertile age."""

    def __init__(self, schedule: Schedule, rate: float, birth_values: Array) -> None:
        n, M = schedule.n, schedule.M
        stop = schedule.birth_entries.support()[1]
        # source[..., j] is the value of the births to one mother in state j.
        source = (M.coef * birth_values[M.rows]) @ np.eye(n)[M.columns]
        final = np.zeros(n)
        if stop == np.inf and schedule.open_cell is not None:
            final = times(source[-1, 0], schedule.open_cell.integral(rate))
            if np.isinf(final).any():
                raise UndefinedError(
                    "reproductive value is infinite: in some state that the stable population does not reach, "
                    "mothers outlive its decline"
                )
        end, cells = min(stop, schedule.last_edge), []
        if end > 0:
            Q = _discounted(schedule.Q, rate).between(0.0, end)
            forcing = Piecewise(schedule.Q.edges, source).on(Q.edges).coef
            terms = max(Q.coef.shape[1], forcing.shape[1])
            # The source rides along as one more state, constant, and sized so as not to shorten steps.
            size = np.abs(forcing[:, 0]).max() * end or 1.0
            system = np.zeros((len(Q.coef), terms, n + 1, n + 1))
            system[:, :, :n, :n] = padded(Q.coef, terms).transpose(0, 1, 3, 2)
            system[:, :, :n, n] = padded(forcing, terms) / size
            kept = Weights(np.arange(n), np.arange(n), np.ones((len(system), 1, n)), n)
            start = np.append(final, size)[:, None]
            table = tabulate(Piecewise(Q.edges, system).reflected(), kept, start, np.array([-end, 0.0]))
            cells.append(Piecewise(table.curve.edges, table.curve.coef[..., 0]).reflected())
        self.curve = joined([*cells, Piecewise(np.array([end, np.inf]), final[None, None])])

    def __call__(self, ages: Array) -> Array:
        return np.maximum(self.curve(ages), 0.0)

    def total(self, initial: Density) -> float:
        """The integral of v(a)·p0(a)."""
        return max(float(inner_product(self.curve, initial.curve)), 0.0)
