"""The net maternity function Psi = M L, its Laplace transform, and the real root of each class of states."""

import math
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from .._model import Schedule, Source, rounding_error
from .._numerics import EPS, Array, Indices, Mask
from .._numerics.cohorts import UNDERFLOW, Weights, tabulate
from .._numerics.curves import Piecewise
from .._numerics.matrices import perron, times
from .._numerics.renewal import Points, Transform, laplace
from .._numerics.renewal import Tail as Tail
from .derived import Derived

MAGNIFIED_FROM = 5.0  # -z times the last fertile age
FAINT = 1e-270
LEAST = 1e-290
FAINT_FROM = 100.0  # powers of e, somewhat short of those below which stiff steps let an entry go
UNDERFLOW_FROM = 550.0  # the same for underflow


class Root(NamedTuple):
    """For one class of states that all descend from one another."""

    members: Indices
    growth_rate: float
    mean_age: float  # minus the slope of ln r there
    log_radius: float  # at z = 0
    settled: bool


@lru_cache(maxsize=64)
def _constants(n: int) -> tuple[Array, Indices, Tail]:
    return np.eye(n), np.arange(n), (np.empty((n, 0)), np.empty((0, 0)), np.empty((0, n)))


def _fit_errors(source: Source, edges: Array) -> Array:
    """A bound on the source's error in each of these cells, as a table of the source's own shape."""
    errors = np.zeros(len(edges) - 1)
    if source.fitted is not None:
        errors = Piecewise(source.fitted.curve.edges, source.fitted.error[:, None])(edges[:-1])
    return np.multiply.outer(errors, source.curve.coef.any((0, 1)))[:, None]


def fertility_errors(schedule: Schedule) -> Weights | None:
    """A bound on the error of M in each cell, if it comes from fitted functions."""
    if isinstance(schedule, Derived) or all(source.fitted is None for source in schedule.fertility):
        return None
    edges = schedule.Q.edges
    errors = [_fit_errors(source, edges) for source in schedule.fertility]
    return schedule.M._replace(coef=schedule.layout.M(errors, (len(edges) - 1, 1)) * schedule.fertility_factors)


def lead_to_births(schedule: Schedule) -> Mask:
    """The states from which one may yet become a mother."""
    Q, M = schedule.Q, schedule.M
    states: Mask = M.dense(np.abs(M.coef).sum((0, 1))).any(0) @ perron.reachable(np.abs(Q.coef).sum((0, 1)))
    return states


class _Discounted(Derived):
    """A schedule whose survival is multiplied by exp(-σ a)."""


class Maternity:
    """`curve` is Psi over the fertile ages; where the open cell is fertile, `tail` continues it."""

    def __init__(self, schedule: Schedule, faint: bool = False) -> None:
        self.schedule = schedule
        self._tabulate(faint)
        self._shifted: tuple[float, Maternity] | None = None  # σ, and this for exp(-σ a) Psi(a)
        self.lost = False  # whether mothers who count are lost in underflow; known after `roots`

    def _tabulate(self, faint: bool) -> None:
        schedule, self._faint = self.schedule, faint
        stop = schedule.fertile_ages[1]
        ages = np.array((0.0, min(stop, schedule.last_edge)))
        self.curve, ends, self._reach = tabulate(schedule.Q, schedule.M, _constants(schedule.n)[0], ages, faint=faint)
        self._ends = ends[0]
        self.tail: Tail | None = None
        if stop == np.inf:
            # However few reach a fertile open group, the population cannot fall faster than they die.
            alive = np.maximum(ends[0], LEAST * _constants(schedule.n)[0])
            self.tail = schedule.open_fertility, schedule.Q.coef[-1, 0], alive

    def _deepen(self, z: float) -> bool:
        """Tabulate again if exp(-z a) would magnify entries that stiff steps have let go, and say whether it did."""
        magnified = -z * self.curve.edges[-1] > FAINT_FROM or (z < 0 and self.tail is not None)
        if self._faint or not (self._reach > FAINT_FROM and magnified):
            return False
        self._tabulate(True)
        vars(self).pop("K", None)
        return True

    def _rescue(self, rate: float) -> bool:
        """If exp(-rate a) would magnify underflow, tabulate Psi again with a discount, and say whether it did."""
        schedule, last = self.schedule, float(self.curve.edges[-1])
        magnified = -rate * last > UNDERFLOW_FROM
        if self._shifted or not (self._reach > UNDERFLOW_FROM and (magnified or self.tail is not None)):
            return False
        Q, M = schedule.Q.coef, schedule.M
        reach, bears = perron.reachable(np.abs(Q).sum((0, 1))), M.dense(np.abs(M.coef).sum((0, 1)))
        lines = (bears > 0) @ reach
        lasting = (perron.reachable(lines.astype(float)) @ lines).diagonal()
        if not lasting.any():
            return False
        if self.tail is not None and not magnified:
            mothers = self.tail[0][lasting].any(0) @ perron.reachable(self.tail[1])
            self.lost = rate < self._pole(mothers & (reach @ lasting)) * (1 + 1e-12)
            return False
        if self.tail is not None or isinstance(schedule, _Discounted):
            self.lost = bool(self._ends.diagonal()[bears.any(0)].min() < FAINT)
            return False
        # Without the states that lead to no mother, which the discount would make overflow.
        kept = lead_to_births(schedule)
        cells = np.searchsorted(schedule.Q.edges, last)
        rates = Piecewise(schedule.Q.edges[: cells + 1], Q[:cells] * np.outer(kept, kept))
        folds = np.linalg.eigvals(rates.integrals()[:, kept][:, :, kept]).real.max(1).cumsum()
        shift = float(folds[-1] / last)
        # Survival may swing too widely for any one discount to keep all ages in range.
        if np.abs(folds - shift * rates.edges[1:]).max() > -math.log(UNDERFLOW):
            self.lost = True
            return False
        rates.coef[:, 0] -= shift * np.diag(kept)
        shifted = Maternity(_Discounted(rates, M._replace(coef=M.coef[:cells]), np.empty(0), 0.0), True)
        self.lost = not np.isfinite(shifted.curve.coef).all() or shifted.curve.edges[-1] < last
        self._shifted = None if self.lost else (shift, shifted)
        vars(self).pop("K", None)
        return not self.lost

    def error(self, mean_age: float) -> float:
        """The relative error of Psi, up to the ages that count for a root with this mean age of mothers."""
        reach = self._reach
        if self.tail is not None:
            reach += np.abs(self.tail[1]).sum(0).max() * mean_age
        return self.schedule.fit_error() + rounding_error(reach, len(self.curve.coef))

    def pole_error(self, root: Root) -> float:
        """The relative error of λ0's distance from the pole of a fertile open group, by which that group is divided."""
        if self.tail is None or root.growth_rate >= 0 or not len(states := self._tail_states(root.members)):
            return 0.0
        Q = self.tail[1][np.ix_(states, states)]
        shift = self.error(0.0) / root.mean_age + 2 * EPS * float(np.abs(Q).sum(0).max())
        return shift / max(root.growth_rate - self._pole(states), shift)

    def doubt(self, z: float) -> Array | None:
        """What the transform may lack where exp(-z a) magnifies fitted tails and underflow, or else None."""
        schedule, curve = self.schedule, self.curve
        if not len(curve.coef) or not -z * curve.edges[-1] > MAGNIFIED_FROM:
            return None
        # What is about to underflow stands for what has.
        faint = np.abs(curve.coef[:, :1]) < FAINT
        faint &= np.abs(curve.coef.sum(1, keepdims=True)) < FAINT
        doubt = np.abs(laplace.transform(Piecewise(curve.edges, curve.coef * faint), z)[0])
        if self._shifted:
            left = self._shifted[1].doubt(z - self._shifted[0])
            doubt = np.zeros(doubt.shape) if left is None else left
        if (errors := fertility_errors(schedule)) is not None:
            table = tabulate(schedule.Q, errors, np.eye(schedule.n), curve.edges[[0, -1]], faint=True)
            doubt += np.abs(laplace.transform(table.curve, z)[0])
        return np.asarray(doubt)

    def root_error(self, root: Root) -> float:
        """How far the `doubt` moves the radius of the transform at a root."""
        doubt, block = self.doubt(root.growth_rate), np.ix_(root.members, root.members)
        if doubt is None:
            return 0.0
        plain = self.transform(root.growth_rate)[0][block]
        if not np.isfinite(plain + doubt[block]).all():
            return 1.0 if not np.isfinite(doubt[block]).all() else 0.0
        radius = perron.radius(plain)
        return min(max(perron.radius(plain + doubt[block]) / radius - 1, 0.0), 1.0) if radius > 0 else 1.0

    def transform(self, z: float) -> Array:
        """The integrals of exp(-z a) Psi(a) and of a times that, for real z; `inf` where they diverge."""
        self._deepen(z)
        if self._shifted:
            return self._shifted[1].transform(z - self._shifted[0])
        out: Array = np.maximum(laplace.transform(self.curve, z), 0.0)
        if self.tail is not None and self.schedule.open_cell is not None:
            M, _, L = self.tail
            age, years = self.schedule.last_edge, self.schedule.open_cell.integral(z)
            lived = times(years, L * np.exp(-z * age))
            out[0] += times(M, lived)
            out[1] += times(M, times(years + age * np.eye(len(M)), lived))
        return out

    def continuation(self, z: Points) -> Points:
        """The first of those integrals at complex points, continued analytically past the open cell's poles."""
        self._deepen(float(z.real.min(initial=0.0)))
        if self._shifted:
            return self._shifted[1].continuation(z - self._shifted[0])
        out: Points = Transform(self.curve)(z)[0]
        M, Q, L = self.class_tail(_constants(self.schedule.n)[1])
        if len(Q):
            z = z[:, None, None]
            out += M @ np.linalg.solve(z * np.eye(len(Q)) - Q, L) * np.exp(-z * self.schedule.last_edge)
        return out

    @cached_property
    def K(self) -> Array:
        return np.asarray(self.transform(0.0)[0])

    def _tail_states(self, members: Indices) -> Indices:
        assert self.tail is not None
        M, Q, L = self.tail
        reach = perron.reachable(Q)
        return np.flatnonzero((reach @ L[:, members].any(1)) & (M[members].any(0) @ reach))

    def _pole(self, states: Mask | Indices) -> float:
        """The rate at which the oldest people in these states die out, as a growth rate."""
        assert self.schedule.open_cell is not None
        return float(self.schedule.open_cell.abscissas()[states].max(initial=-math.inf))

    def class_tail(self, members: Indices) -> Tail:
        """The tail within a class, over just the states that lie between its births and its mothers."""
        if self.tail is None:
            return _constants(len(members))[2]
        M, Q, L = self.tail
        kept = self._tail_states(members)
        return M[np.ix_(members, kept)], Q[np.ix_(kept, kept)], L[np.ix_(kept, members)]

    @property
    def underflows(self) -> bool:
        """Whether `curve` lacks mothers who count at the leading root; known after `roots`."""
        return self.lost or self._shifted is not None

    def _block(self, members: Indices) -> Array:
        coef = self.curve.coef
        if len(members) < self.schedule.n:
            coef = np.ascontiguousarray(coef[:, :, members[:, None], members])
        return coef.reshape(len(coef), coef.shape[1], len(members) ** 2)

    def _arguments(self, members: Indices) -> tuple[Tail | None, Array | None]:
        tail = None if self.tail is None else self.class_tail(members)
        vectors = np.ones((2, len(members))) if len(members) > 1 else None
        return tail if tail is not None and len(tail[1]) else None, vectors

    def _classes(self) -> list[Indices]:
        """The classes of states that may reproduce themselves."""
        n, coef = self.schedule.n, self.curve.coef
        # Most models show at any one fertile age that every state leads to every other.
        if self.tail is None and (n == 1 or (len(coef) and coef[len(coef) // 2, 0].min() > 0)):
            return [_constants(n)[1]]
        groups = perron.classes(perron.reachable(self.K))
        return [members for members in groups if len(members) > 1 or self.K[members[0], members[0]] > 0]

    def roots(self) -> list[Root]:
        """The real root of each class that reproduces itself."""
        if self._shifted:
            shift, shifted = self._shifted
            roots, self.lost = shifted.roots(), shifted.lost
            return [
                x._replace(growth_rate=x.growth_rate + shift, log_radius=self.log_radius(x.members, 0.0)[0])
                for x in roots
            ]
        roots = []
        for members in self._classes():
            root = Root(members, *laplace.real_root(self.curve.edges, self._block(members), *self._arguments(members)))
            if root.growth_rate > -math.inf:
                roots.append(root)
        if self._reach > FAINT_FROM:
            rate = max([root.growth_rate for root in roots], default=-math.inf)
            if self._deepen(rate) or self._rescue(rate):
                return self.roots()
        return [root._replace(settled=False) for root in roots] if self.lost else roots

    def log_radius(self, members: Indices, z: float) -> tuple[float, float]:
        """ln r(z) within a class, and minus its slope."""
        if self._shifted:
            return self._shifted[1].log_radius(members, z - self._shifted[0])
        block, (tail, vectors) = self._block(members), self._arguments(members)
        return laplace.log_radius(self.curve.edges, block, laplace.survey(block), tail, z, vectors)
