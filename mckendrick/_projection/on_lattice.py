"""Births under one schedule or a succession of them, where every break and change falls on a lattice."""

import math
from typing import NamedTuple

import numpy as np

from .._errors import check_memory
from .._model import Density
from .._numerics import Array
from .._numerics.curves import Piecewise, gauss, mesh
from .._numerics.renewal import lattice, narrowest, spacing
from .succession import Succession

HIGHEST_ORDER = 14
SMOOTH_ORDER = 12  # the first try for rates or densities that are functions
WIDEST = 2.0  # a cell's width times the largest rate
MOST_CELLS = 400  # or eight for each break, if that is more
MOST_VALUES = 1.5e8


class Births(NamedTuple):
    curve: Piecewise  # it stops short, with an infinite error, where births overflow
    error: float


def _order(reach: float, rtol: float) -> int:
    """The nodes in a cell that should give `rtol`, where rates times the cell's width are `reach`."""
    order, term = 3, (reach / 3) ** 2 / 3
    while term > rtol and order < HIGHEST_ORDER:
        term *= reach / 3 / (2 * order - 1)
        order += 1
    return order


def _narrowest(curve: Piecewise, span: float) -> float:
    """The narrowest cell below `span` on which a function needed a polynomial."""
    return math.inf if curve.coef.shape[1] == 1 else narrowest(curve.edges, curve.flat, span)


def on_lattice(
    rates: Succession, initial: Density, span: float, closed: bool, pace: float, until: float, rtol: float
) -> Births | None:
    """Solve for the ages up to `span`, which is itself a break if `closed`. None if no lattice serves."""
    schedules, n = rates.schedules, rates.schedules[0].n
    meshes = {schedule.breaks.tobytes(): schedule.breaks for schedule in schedules}
    breaks = mesh([initial.breaks, *meshes.values()], 0.0, span)
    breaks = breaks if closed else breaks[:-1]
    most = max(MOST_CELLS, 8 * len(breaks))
    points = np.concatenate([breaks, rates.starts]) if len(schedules) > 1 else breaks
    coarsest = spacing(points, span / most) if len(points) > 1 else span
    if coarsest == 0:
        return None
    # Nodes much further apart than the fit's own could step over a feature.
    detail = _narrowest(initial.curve, span)
    for schedule in schedules:
        if schedule.has_functions:
            sources = schedule.mortality + schedule.transitions + schedule.fertility
            detail = min(detail, *(_narrowest(source.curve, span) for source in sources))
    width = coarsest / math.ceil(coarsest * max(pace / WIDEST, 0.4 / detail))
    order = max(_order(pace * width, rtol), SMOOTH_ORDER if detail < 8 * width else 0)
    for _ in range(6):
        cells = math.ceil(span / width * (1 - 1e-12))
        if cells > most or 4 * cells * order * n**2 > MOST_VALUES:
            break
        result = _march(rates, initial.curve, width, cells, order, until)
        if result.error <= max(0.8 * rtol, 2e-14) or (result.error == np.inf and len(result.curve.coef) > 1):
            return result
        # Halving the cells costs four times as much, so a near miss takes more nodes even in smooth ones.
        raised = order < (HIGHEST_ORDER if result.error < 10 * rtol else SMOOTH_ORDER)
        order, width = (min(order + 2, HIGHEST_ORDER), width) if raised else (order, width / 2)
    return None


def _march(rates: Succession, initial: Piecewise, width: float, cells: int, order: int, until: float) -> Births:
    steps, n = math.ceil(until / width) + 1, initial.shape[0]  # one more than is needed, to judge the last one by
    check_memory(f"a projection over {until:g}", 3.0 * steps * order * n, "shorten `until`")
    density = initial((np.arange(cells)[:, None] + gauss(order)[0]) * width)
    births, error = np.empty((steps, order, n)), 0.0
    firsts = [round(start / width) for start in rates.starts]
    for first, last, schedule in zip(firsts, [*firsts[1:], steps], rates.schedules, strict=True):
        error = max(error, lattice.advance(schedule.Q, schedule.M, width, density, births[first:last]))
    coef, worst = lattice.expand(births)
    edges: Array = np.arange(len(coef) + 1.0) * width
    if len(firsts) > 1 and len(coef) == steps:
        edges[firsts] = rates.starts  # births jump there, so rounding must not move them
    return Births(Piecewise(edges, coef), 0.3 * error + worst)
