"""A period's rates as the columns of a field, and the links that say what each column does."""

import math
from collections.abc import Callable
from copy import copy
from functools import partial

import numpy as np

from .._model import (
    Density,
    DynamicModel,
    FunctionSource,
    Inflow,
    Layout,
    Rate,
    Rates,
    Schedule,
    by_state,
    check_no_move,
)
from .._numerics import EPS, Array, Indices, Mask
from .._numerics.curves import AHEAD, NODES, Fit, Piecewise, fit, mesh, refine
from .._numerics.lexis import DEATH, SLIGHT

_ONES = Piecewise(np.array([0.0, np.inf]), np.ones((1, 1, 1)))
MOST_NODES = 17
NOISY = 0.02  # the floor of a function whose small values are noisy: its tolerance is then 1e-14 of its largest value
WATCHED_AGES = 300  # at least, at every time that a function is checked


class Function:
    """A rate that varies, with what a run has learnt of its shape in age."""

    def __init__(self, rate: Rate, reach: float, time: float, totals: Array, breaks: Array, role: str) -> None:
        """A rate with an open last group is sampled up to `reach`, and holds on from there."""
        assert rate.varying is not None and isinstance(rate.source, FunctionSource)
        self.rate, self.reach, self.name, self.is_open = rate, reach, rate.source.name, rate.source.closed is not None
        self.takes_time, self.takes_totals = rate.takes_time, rate.takes_totals
        # Whether a jump in time may come from E.
        self.switches = rate.takes_totals and not (rate.is_smooth or rate.is_linear)
        self.kind = self.takes_time, self.takes_totals, rate if rate.is_smooth else rate.as_given
        self.floor = SLIGHT  # the share of its size below which tolerances are absolute
        self.nodes, self.noise, self.cells = 2, 0.0, mesh([] if rate.cells is None else [rate.cells], 0.0, reach)
        if rate.cells is None:
            values = partial(rate.sample, time, rate.given(totals[None])[0])
            if self.is_open:
                values(np.array([reach]))
                rate.source.open_value()
            self._learn_shape(values, breaks, len(breaks) <= self.is_open or role == "inflow")
        self.entries = math.prod(rate.shape)
        self.moves = False  # whether a jump or a kink was last seen moving across ages
        self.largest = 0.0
        self.role = role  # "exit", "fertility", "inflow" or "recruitment"
        self.is_rate = role in ("exit", "fertility")  # and so has the unit of one over time

    def _learn_shape(self, values: Callable[[Array], Array], breaks: Array, scan: bool) -> None:
        reach = self.reach
        fitted = partial(fit, values, mesh([breaks], 0.0, reach), scan=scan, tails=False)
        found = fitted(floor=SLIGHT)
        if _has_rounding(found):
            found, self.floor = fitted(floor=NOISY, ahead=1.0), NOISY
        self.rate.shape, self.cells, terms = found.curve.shape, found.breaks, found.curve.coef.shape[1]
        if terms > 1:  # as few cells as will do, but for the narrow ones, which may hold a feature
            narrow = np.diff(found.curve.edges) < reach / 200
            kept = [found.breaks, found.curve.edges[:-1][narrow], found.curve.edges[1:][narrow]]
            coarse = refine(values, mesh(kept, 0.0, reach), found.breaks, floor=self.floor, ahead=self.ahead)
            self.cells, terms = coarse.curve.edges, coarse.curve.coef.shape[1]
        self.nodes, self.noise = nodes_for(terms), 3 * found.relative_error(singular_end=True)

    @property
    def ahead(self) -> float:
        """Rounding in a function's large values shows in its small ones at any age."""
        return 1.0 if self.floor == NOISY else AHEAD

    def is_plain(self, values: Array) -> bool:
        """Whether values[time, age, entry] lead from no state to itself, if they are transitions."""
        check, shape = self.rate.source.check, self.rate.shape
        if len(shape) == 2 and check is not None:
            return not values[..., :: shape[0] + 1].any()
        return check is not check_no_move or not values.any()


def _has_rounding(found: Fit) -> bool:
    """Whether small values carry the rounding of the largest, as where a spline touches zero."""
    most = found.size.max()
    rough = found.error > 1e-11 * np.maximum(found.size, SLIGHT * most)
    return bool((rough & (found.error < 100 * EPS * most)).sum() > 4)


def _falls_below_zero(curve: Piecewise) -> bool:
    """Whether it is below zero anywhere by more than its fit's error."""
    values = np.einsum("cke,qk->cqe", curve.flat, NODES[:, None] ** np.arange(curve.coef.shape[1]))
    return bool((values.min(1) < -1e-10 * np.abs(values).max(1)).any())


def nodes_for(terms: int) -> int:
    """The ages in each cell at which to sample a function, with two terms to spare as a check."""
    return 2 if terms == 1 else min(terms + 3, MOST_NODES)


def fills_by_generations(links: Indices, present: Mask) -> bool:
    """Whether some state is two births away from everyone present or arriving.

    It then fills as a high power of time, which only steps that start very short hold to its own size.
    """
    n = len(present)
    leads = np.zeros((2 * n + 1, n + 1), bool)
    leads[np.minimum(links[:, 2], 2 * n), links[:, 1]] = True  # deaths and totals go to the last row
    reached, counts = np.append(present, True), []
    for _ in range(3):
        while (leads[:n] @ reached > reached[:n]).any():
            reached[:n] |= leads[:n] @ reached
        counts.append(reached.sum())
        reached[:n] |= leads[n : 2 * n] @ reached
    return bool(counts[2] > counts[1])


class Columns:
    """Fixed columns are numbered from 1 up and varying ones from -1 down, until `links` joins them."""

    def __init__(self, states: int, max_age: float) -> None:
        self.states, self.max_age, self.error = states, max_age, 0.0
        self.curves: list[Piecewise] = []
        self.functions: list[Function] = []
        self.least = np.zeros(1)  # that each total can be
        self.variables = 0  # of the environment, which are the last totals
        self.leaving = False  # whether the inflow is negative, or has been
        self.trending = np.empty(0, np.int64)  # fixed columns that, times t, are the varying ones
        self._links: list[Indices] = []
        every = np.arange(states)
        self.ones = int(self.add(_ONES)[0])
        self.link(self.ones, every, 2 * states + every)

    @property
    def feedback(self) -> bool:
        """Whether the totals must be found by iteration."""
        return self.variables > 0 or any(function.takes_totals for function in self.functions)

    def add(self, part: Piecewise | Function) -> Indices:
        """The part's new columns, in its own shape."""
        if isinstance(part, Function):
            first = sum(function.entries for function in self.functions)
            self.functions.append(part)
            return -1 - first - np.arange(part.entries).reshape(part.rate.shape)
        first = sum(curve.shape[0] for curve in self.curves)
        edges, coef = part.edges, part.flat
        if coef.shape[1] == 1 < len(coef):  # every edge costs a cut in every path
            kept = np.flatnonzero(np.append(True, (coef[1:, 0] != coef[:-1, 0]).any(1)))
            edges, coef = np.append(edges[kept], edges[-1]), coef[kept]
        self.curves.append(Piecewise(edges, np.ascontiguousarray(coef)))
        return 1 + first + np.arange(part.flat.shape[2]).reshape(part.shape)

    def link(self, columns: Indices | int, sources: Indices | int, targets: Indices | int) -> None:
        links = np.empty((max(np.size(columns), np.size(sources)), 3), np.int64)
        links[:, 0], links[:, 1], links[:, 2] = columns, sources, targets
        self._links.append(links)

    def links(self) -> Indices:
        links, fixed = np.concatenate(self._links), sum(curve.shape[0] for curve in self.curves)
        links = links[links[:, 0] != 0]
        links[:, 0] = np.where(links[:, 0] > 0, links[:, 0] - 1, fixed - 1 - links[:, 0])
        return np.asarray(links[np.argsort(links[:, 2], kind="stable")])

    def rate(self, rate: Rate, role: str, reach: float, start: tuple[float, Array, Array]) -> Array:
        """Add a rate. Its columns come as floats on one age, which a `Layout` can arrange as it would values."""
        if rate.varying is not None:
            return self.add(Function(rate, reach, *start, role))[None].astype(float)
        if rate.source.fitted is not None:
            self.error += rate.source.fitted.relative_error(singular_end=True)
        return self.add(rate.source.curve)[None].astype(float)

    def weigh(self, weights: Piecewise) -> None:
        total, state = np.nonzero(weights.coef.any((0, 1)))
        self.link(self.add(Piecewise(weights.edges, weights.coef[:, :, total, state])), state, 3 * self.states + total)

    def among(self, kept: Indices, felt: Mask) -> "Columns":
        """For these states alone, which those who move elsewhere leave for good, and the totals that are `felt`."""
        n, m, (columns, sources, targets) = self.states, len(kept), np.concatenate(self._links).T
        new, places = copy(self), np.full(n + 1, -1)
        places[kept] = np.arange(m)
        kinds, states = np.divmod(np.minimum(targets, 3 * n), n)
        inside = np.where(kinds == 3, felt[np.maximum(targets - 3 * n, 0)], (places[states] >= 0) | (kinds <= 0))
        moved = np.where(kinds == 3, targets - 3 * (n - m), np.where(kinds < 0, DEATH, kinds * m + places[states]))
        new.states, new._links = (
            m,
            [np.column_stack([columns, places[sources], moved])[inside & (places[sources] >= 0)]],
        )
        first = len(felt) - self.variables
        new.variables = self.variables * bool(felt[first:].any())
        new.least = self.least[: first + new.variables].copy()
        return new

    def with_inflow(self, inflow: Inflow | Density | None, breaks: Array, time: float) -> "Columns":
        if inflow is None:
            return self
        new, every = copy(self), np.arange(self.states)
        new.curves, new.functions, new._links = self.curves.copy(), self.functions.copy(), self._links.copy()
        if isinstance(inflow, Density):
            new.link(new.add(inflow.curve), self.states, every)
            new.error += inflow.error
        else:
            for rate, where, reach in zip(inflow.rates, inflow.where, inflow.reaches, strict=True):
                columns = new.rate(rate, "inflow", min(reach, self.max_age), (time, self.least, breaks))
                states = np.array(where) if where else every
                new.link(np.resize(columns.astype(np.int64), len(states)), self.states, states)
        new.leaving = any(_falls_below_zero(curve) for curve in new.curves[len(self.curves) :])
        return new

    @classmethod
    def of_schedule(cls, schedule: Schedule, trend: Array | None = None) -> "Columns":
        """`trend` is how fast the coefficients of M change with time. E is everyone."""
        n, Q, M = schedule.n, schedule.Q, schedule.M
        self, every = cls(n, schedule.max_age), np.arange(n)
        to, origin = np.nonzero(Q.coef.any((0, 1)) & (every != every[:, None]))
        columns = self.add(Piecewise(Q.edges, np.concatenate([-Q.coef.sum(2), Q.coef[:, :, to, origin]], 2)))
        born = self.add(schedule.birth_entries) * M.coef.any((0, 1))
        if trend is not None:
            self.trending = self.add(Piecewise(Q.edges, trend)) - 1
            self.link(-1 - np.arange(len(born)), M.columns, n + M.rows)
        self.link(columns[:n], every, DEATH)
        self.link(columns[n:], origin, to)
        self.link(born, M.columns, n + M.rows)
        self.link(self.ones, every, 3 * n)
        self.error = schedule.fit_error()
        return self

    @classmethod
    def of_dynamic(
        cls, model: DynamicModel, layout: Layout, time: float, totals: Array, life: float, groups: list[Rates]
    ) -> "Columns":
        """`groups` are the model's rates, whose shapes the layout has found."""
        n, start = layout.states.count, (time, totals, model._breaks)
        self, every = cls(n, model.max_age), np.arange(n)
        deaths, births, moves, recruits = (
            [self.rate(rate, role, reach_of(rate, model, life), start) for _, rate in group]
            for role, group in zip(("exit", "fertility", "exit", "recruitment"), groups, strict=True)
        )
        self.link(layout.mortality(deaths, (1,))[0].astype(np.int64), every, DEATH)
        Q = layout.Q([0 * part for part in deaths], moves, (1,))[0].astype(np.int64)
        to, origin = np.nonzero(Q * (every != every[:, None]))
        self.link(Q[to, origin], origin, to)
        self.link(layout.M(births, (1,))[0].astype(np.int64), layout.columns, n + layout.rows)
        if recruits:
            self.link(by_state(recruits, list(layout.recruits), (1,), n)[0].astype(np.int64), n, n + every)
        weights = model._weight_curves(layout.states)[0]
        self.weigh(weights)
        self.variables = len(totals) - model._count
        self.least = np.append(np.where(is_signed(weights), -np.inf, 0.0), np.full(self.variables, -np.inf))
        return self


def is_signed(weights: Piecewise) -> Mask:
    """Whether each total has a negative weight."""
    values = np.einsum("ck...,qk->cq...", weights.coef, NODES[:, None] ** np.arange(weights.coef.shape[1]))
    return np.asarray((values < 0).any((0, 1, 3)))


def reach_of(rate: Rate, model: DynamicModel, life: float) -> float:
    """How far a rate is sampled. Of an open last group one piece will do, as wide as the group before."""
    if model.max_age < np.inf:
        return model.max_age
    edges = mesh([model._breaks if rate.cells is None else rate.cells], 0.0, np.inf)[:-1]
    return float(2 * edges[-1] - edges[-2]) if len(edges) > 1 else life
