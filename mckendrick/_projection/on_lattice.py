"""Births and counts where every break, and every change of period, falls on a lattice in the Lexis diagram."""

import math
from typing import NamedTuple

import numpy as np

from .._errors import check_memory
from .._model import Density
from .._numerics import Array, Indices
from .._numerics.curves import Piecewise, mesh
from .._numerics.renewal import lattice, narrowest, paces, spacing
from .periods import Period

HIGHEST_ORDER = 14
SMOOTH_ORDER = 12  # the first try for births, where rates or densities are functions
WIDEST = 2.0  # a cell's width times the largest rate
MOST_CELLS = 400  # for births; or eight for each break, if that is more
MOST_COUNTED_CELLS = 4000
MOST_VALUES = 1.5e8
# Gauss's rule is exact to twice the degree that its nodes show. A count's error is at most this share of the
# density's last Legendre coefficient.
GAUSS_GAIN = 1e-8
FAINT = 1e-6  # of a fitted density's peak: the fit holds smaller values only to an absolute tolerance
NO_POINTS = np.empty(0)


class Births(NamedTuple):
    curve: Piecewise  # it stops short, with an infinite error, where births overflow
    error: float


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
        self.schedules = list({id(period.schedule): period.schedule for period in periods}.values())
        self.inflows = [period.inflow for period in periods if period.inflow is not None]
        meshes = [schedule.breaks for schedule in self.schedules] + [inflow.curve.edges for inflow in self.inflows]
        self._breaks = [initial.breaks, *{edges.tobytes(): edges for edges in meshes}.values()]
        self._starts = np.array([period.start for period in periods])

    def paces(self, span: float) -> tuple[float, float]:
        """The largest rate of exits and births together, and of births alone, at ages below `span`."""
        pace = fertility = 0.0
        for schedule in self.schedules:
            fastest, most_fertile = paces(schedule.Q.edges, schedule.Q.coef, schedule.M.coef, schedule.M.columns, span)
            pace, fertility = max(pace, fastest), max(fertility, most_fertile)
        return pace, fertility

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
        limit = min(max(births.error, 1e-13) / GAUSS_GAIN, 1e-3)
        latest = float(times.max())
        found = self._all_ages(births.curve, times, edges, latest, limit)
        if found is None:
            return None
        width, cells, order = found[0]
        steps = round(latest / width) + 1
        if steps * cells > most_work:
            return None
        at, slots = np.rint(times / width).astype(np.int64), np.full(steps, -1)
        slots[at] = np.arange(len(at))
        groups = edges.searchsorted(np.arange(0.5, cells) * width) - 1
        groups[groups == len(edges) - 1] = -1
        for nodes in range(order, HIGHEST_ORDER + 5, 4):
            means = np.zeros((len(times), len(edges) - 1, self.n))
            if self._count(Grid(width, cells, nodes), births.curve, slots, groups, limit, means, np.empty((0, 0))):
                means = means.take(slots[at], 0)  # a time may be asked for twice
                means *= width
                return means
        return None

    def magnification(self, birth_curve: Piecewise, fertile: tuple[float, float], until: float) -> float | None:
        """How much leavers can magnify a relative error. None too if they could come near emptying any cohort."""
        found = self._all_ages(birth_curve, NO_POINTS, NO_POINTS, until, 1e-3)
        if found is None:
            return None
        (width, cells, order), pace = found
        for _ in range(2):  # narrower cells give a sharper bound
            steps = math.ceil(until / width) + 1
            if steps * cells > MOST_VALUES:
                break
            losses, nowhere = np.zeros((steps, cells)), np.full(max(steps, cells), -1)
            grid, no_means = Grid(width, cells, order), np.empty((0, 0, 0))
            if not self._count(grid, birth_curve, nowhere[:steps], nowhere[:cells], 0.0, no_means, losses):
                break
            # Within a step, deaths and moves may thin a cohort before the leavers go.
            if losses.max() < 0.7 * math.exp(-pace * width):
                youngest, oldest = (min(age / width, cells) for age in fertile)
                return lattice.magnification(losses, math.floor(youngest), math.ceil(oldest))
            width, cells = width / 4, 4 * cells
        return None

    def _all_ages(
        self, birth_curve: Piecewise, times: Array, edges: Array, latest: float, limit: float
    ) -> tuple[Grid, float] | None:
        """A lattice that holds these times and edges too, and the largest rate on it."""
        top = max(schedule.last_edge for schedule in self.schedules)
        is_open = any(schedule.max_age == np.inf for schedule in self.schedules)
        if is_open:
            top = max(top, edges[edges < np.inf].max(initial=0.0), *(x.curve.edges[-1] for x in self.inflows))
        points = np.concatenate([mesh([*self._breaks, edges], 0.0, top), self._starts, times])
        # Births kink at echoes of the breaks, which may lie past `top` where the open group is fertile.
        if is_open and any(schedule.fertile_ages[1] > top for schedule in self.schedules):
            points = np.concatenate([points, self.initial.breaks])
        least = max(top / MOST_COUNTED_CELLS, latest * self.n * HIGHEST_ORDER / MOST_VALUES)
        coarsest = spacing(points, least) if points.any() else latest or 1.0
        pace, detail = self.paces(np.inf)[0], self._detail(top)
        finest = max(pace / WIDEST, 1 / detail, (1 - 1e-9) / _narrowest(birth_curve, np.inf))
        width = coarsest / max(math.ceil(coarsest * finest), 1)
        if width == 0 or width < least:
            return None
        # Births are polynomials already. A long chain of moves makes a density like a high power of age.
        order = max(_counting_order(pace * width, limit), birth_curve.coef.shape[1] // 2 + 3, 7 if self.n > 6 else 0)
        return Grid(width, round(top / width) + is_open, max(order, 10 if detail < 4 * width else 0)), pace

    def _count(
        self, grid: Grid, births: Piecewise, slots: Indices, groups: Indices, limit: float, means: Array, losses: Array
    ) -> bool:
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
        return lattice.count(stretches, width, density, births, slots, groups, limit, faint, means, losses)
