"""Births and counts where every break, and every change of period, falls on a lattice in the Lexis diagram."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._errors import check_memory
from .._model import Density
from .._numerics import Array, Indices
from .._numerics.curves import Piecewise, mesh
from .._numerics.renewal import lattice, narrowest, paces, placement, spacing
from .periods import Period

HIGHEST_ORDER = 14
SMOOTH_ORDER = 13  # the first try for births, where rates or densities are functions
WIDEST = 2.0  # a cell's width times the largest rate
MOST_CELLS = 400  # for births; or eight for each break, if that is more
MOST_COUNTED_CELLS = 4000
MOST_VALUES = 1.5e8
MOST_KEPT = 2e6
# Gauss's rule is exact to twice the degree that its nodes show. A count's error is at most this share of the
# density's last Legendre coefficient.
GAUSS_GAIN = 1e-8
FAINT = 1e-6  # of a fitted density's peak: the fit holds smaller values only to an absolute tolerance
NO_POINTS = np.empty(0)


class Births(NamedTuple):
    curve: Piecewise  # it stops short, with an infinite error, where births overflow
    error: float

    @property
    def limit(self) -> float:
        """The largest last Legendre coefficient of a density, against its mean, that leaves counts as accurate."""
        return min(max(self.error, 1e-13) / GAUSS_GAIN, 1e-3)


class Grid(NamedTuple):
    width: float
    cells: int
    order: int


def _order(reach: float, rtol: float) -> int:
    """The nodes in a cell that should give births to `rtol`, where rates times the cell's width are `reach`."""
    order, term = 3, (reach / 3) ** 2 / 3
    while term > rtol and order < HIGHEST_ORDER:
        term *= reach / 3 / (2 * order - 1)
        order += 1
    return order


def _counting_order(reach: float, limit: float) -> int:
    """The nodes at which the last Legendre coefficient of exp(reach x) is below `limit` times its mean."""
    order, term = 6, reach**5 / 30240
    while term > limit and order < HIGHEST_ORDER:
        term *= reach / (4 * order - 2)
        order += 1
    return order


def _narrowest(curve: Piecewise, span: float) -> float:
    """The narrowest cell below `span` on which a function needed a polynomial."""
    return math.inf if curve.coef.shape[1] == 1 else narrowest(curve.edges, curve.flat, span)


class Lattice:
    """What a problem asks of any lattice, and its solutions on one. Each method returns None if none serves."""

    def __init__(self, periods: list[Period], initial: Density) -> None:
        self.periods, self.initial, self.n = periods, initial, periods[0].schedule.n
        self.schedules = [periods[0].schedule]
        self.inflows: list[Density] = []
        meshes = {}
        for _, schedule, inflow in periods:
            if schedule is not self.schedules[-1]:
                self.schedules.append(schedule)
            meshes[schedule.breaks.tobytes()] = schedule.breaks
            if inflow is not None:
                self.inflows.append(inflow)
                meshes[inflow.curve.edges.tobytes()] = inflow.curve.edges
        self.max_age = max([schedule.max_age for schedule in self.schedules])
        self._breaks, self._starts = [initial.breaks, *meshes.values()], [period.start for period in periods]
        # The mean density by [step, cell, state], if `magnification` has carried every cohort already.
        self._kept: dict[Grid, Array] = {}

    def paces(self, span: float) -> tuple[float, float]:
        """The largest rate of exits and births together, and of births alone, at ages below `span`."""
        pace = fertility = 0.0
        for schedule in self.schedules:
            fastest, most_fertile = paces(schedule.Q.edges, schedule.Q.coef, schedule.M.coef, schedule.M.columns, span)
            pace, fertility = max(pace, fastest), max(fertility, most_fertile)
        return pace, fertility

    @cached_property
    def _pace(self) -> float:
        return self.paces(np.inf)[0]

    def _detail(self, span: float) -> float:
        """The narrowest cell of any fit. Nodes much further apart than its own could step over a feature."""
        detail = _narrowest(self.initial.curve, span)
        for schedule in self.schedules:
            if schedule.has_functions:
                sources = schedule.mortality + schedule.transitions + schedule.fertility
                detail = min(detail, *(_narrowest(source.curve, span) for source in sources))
        return detail

    def _stretches(self, width: float, steps: int) -> list[lattice.Stretch]:
        firsts = [min(round(period.start / width), steps) for period in self.periods]
        return [
            lattice.Stretch(first, last, schedule.Q, schedule.M, None if inflow is None else inflow.curve)
            for first, last, (_, schedule, inflow) in zip(firsts, [*firsts[1:], steps], self.periods, strict=True)
            if first < last
        ]

    def births(self, span: float, closed: bool, pace: float, until: float, rtol: float) -> Births | None:
        """Solve for the ages up to `span`, which is itself a break if `closed`."""
        breaks = mesh(self._breaks, 0.0, span)
        breaks = breaks if closed else breaks[:-1]
        most = max(MOST_CELLS, 8 * len(breaks))
        points = np.concatenate([breaks, self._starts]) if len(self.periods) > 1 else breaks
        coarsest = spacing(points, span / most) if len(points) > 1 else span
        if coarsest == 0:
            return None
        detail = self._detail(span)
        width = coarsest / max(math.ceil(coarsest * max(pace / WIDEST, 0.4 / detail)), 1)
        order = max(_order(pace * width, rtol), SMOOTH_ORDER if detail < 8 * width else 0)
        for _ in range(6):
            cells = math.ceil(span / width * (1 - 1e-12))
            if cells > most or 4 * cells * order * self.n**2 > MOST_VALUES:
                break
            result = self._renew(Grid(width, cells, order), until)
            if result.error <= max(0.8 * rtol, 2e-14) or (result.error == np.inf and len(result.curve.coef) > 1):
                return result
            # Halving the cells costs four times as much, so a near miss takes more nodes even in smooth ones.
            raised = order < (HIGHEST_ORDER if result.error < 10 * rtol or detail == np.inf else SMOOTH_ORDER)
            rise = 2 if result.error < 1e4 * rtol else 4
            order, width = (min(order + rise, HIGHEST_ORDER), width) if raised else (order, width / 2)
        return None

    def _renew(self, grid: Grid, until: float) -> Births:
        steps = math.ceil(until / grid.width) + 1  # one more, so that a narrower lattice can count up to `until`
        check_memory(f"a projection over {until:g}", 3.0 * steps * grid.order * self.n, "shorten `until`")
        stretches = self._stretches(grid.width, steps)
        coef, error = lattice.renew(stretches, grid.width, lattice.cohorts(self.initial.curve, *grid))
        edges: Array = np.arange(len(coef) + 1.0) * grid.width
        if len(stretches) == len(self.periods) > 1 and len(coef) == steps:
            edges[[x.first for x in stretches]] = self._starts  # births jump there, so rounding must not move them
        return Births(Piecewise(edges, coef), error)

    def counts(self, births: Births, times: Array, edges: Array, most_work: float) -> Array | None:
        """People by [time, group, state], on a lattice of at most `most_work` cells in age and time together."""
        latest = float(times.max())
        grid = self._all_ages(births, times, edges, latest)
        if grid is None or latest / grid.width * grid.cells > most_work:
            return None
        at, slots, groups = placement(times, edges, grid.width, grid.cells)
        if len(slots) <= len(self._kept.get(grid, ())):
            return grid.width * lattice.grouped(self._kept[grid], at, groups, len(edges) - 1)
        while True:
            means = np.zeros((len(times), len(edges) - 1, self.n))
            if self._count(grid, births, slots, groups, means, np.empty((0, 0))):
                return grid.width * means.take(slots[at], 0)  # a time may be asked for twice
            if grid.order >= HIGHEST_ORDER:
                return None
            grid = grid._replace(order=min(grid.order + 4, HIGHEST_ORDER))

    def magnification(self, births: Births, fertile: tuple[float, float], until: float) -> float | None:
        """How much leavers can magnify a relative error. None too if they could come near emptying any cohort."""
        coarse = self._all_ages(births, NO_POINTS, NO_POINTS, until)
        if coarse is None:
            return None
        # Narrower cells give a sharper bound.
        for grid in coarse, Grid(coarse.width / 4, 4 * coarse.cells, max(coarse.order, 10)):
            width, cells, _ = grid
            steps = math.ceil(until / width) + 1
            if steps * cells > MOST_VALUES:
                break
            kept = steps if steps * cells * self.n <= MOST_KEPT else 0
            losses, means, slots = np.zeros((steps, cells)), np.zeros((kept, cells, self.n)), np.arange(steps)
            slots[kept:] = -1
            smooth = self._count(grid, births, slots, np.arange(cells), means, losses)
            # Within a step, deaths and moves may thin a cohort before the leavers go.
            if smooth and losses.max() < 0.7 * math.exp(-self._pace * width):
                self._kept = {grid: means}
                youngest, oldest = (min(age / width, cells) for age in fertile)
                return lattice.magnification(losses, math.floor(youngest), math.ceil(oldest))
        return None

    def _all_ages(self, births: Births, times: Array, edges: Array, latest: float) -> Grid | None:
        """A lattice that holds these times and edges too. If some live on for ever, its last cell is the open one."""
        top, is_open = self.max_age, self.max_age == np.inf
        if is_open:
            ends = [x.last_edge for x in self.schedules] + [x.curve.edges[-1] for x in self.inflows]
            top = max(*ends, edges[edges < np.inf].max(initial=0.0))
        points = np.concatenate([mesh([*self._breaks, edges], 0.0, top), self._starts, times])
        least = max(top / MOST_COUNTED_CELLS, latest * self.n * HIGHEST_ORDER / MOST_VALUES)
        coarsest = spacing(points, least) if top > 0 or points.any() else latest or 1.0
        detail = self._detail(top)
        finest = max(self._pace / WIDEST, 1 / detail, (1 - 1e-9) / _narrowest(births.curve, np.inf))
        width = coarsest / max(math.ceil(coarsest * finest), 1)
        if width == 0 or width < least:
            return None
        order = max(
            _counting_order(self._pace * width, births.limit),
            births.curve.coef.shape[1] // 2 + 3,
            7 if self.n > 6 else 0,  # a long chain of moves makes a density like a high power of age
            10 if detail < 4 * width else 0,
        )
        return Grid(width, round(top / width) + is_open, order)

    def _count(self, grid: Grid, births: Births, slots: Indices, groups: Indices, means: Array, losses: Array) -> bool:
        width, cells, order = grid
        if 4 * cells * order * self.n**2 > MOST_VALUES:
            return False
        initial = self.initial.curve
        density, faint = lattice.cohorts(initial, *grid), np.full(self.n, 1e-290)
        if initial.coef.shape[1] > 1:
            faint += FAINT * density.max((0, 1))
        last = (cells - 1) * width
        if self.schedules[0].max_age == np.inf and initial.edges[-1] > last:
            # All in the open cell have the same rates, so only their number matters.
            density[-1] = initial.totals(np.array([last, np.inf])) / width
        stretches = self._stretches(width, len(slots))
        return lattice.count(stretches, width, density, births.curve, slots, groups, births.limit, faint, means, losses)
