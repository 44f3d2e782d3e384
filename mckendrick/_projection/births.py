"""B(t) under constant rates: on a lattice where the breaks allow one, and otherwise on a mesh of its own."""

import math
from typing import NamedTuple

import numpy as np

from .._errors import InputError, check_memory
from .._model.initial import Density
from .._model.schedule import LIFETIMES, Schedule, rounding_error
from .._numerics import lattice, volterra
from .._numerics.arrays import EPS, Array, Indices
from .._numerics.fitting import refine
from .._numerics.flow import identity, tabulate
from .._numerics.jit import kernel
from .._numerics.kinks import Kinks
from .._numerics.piecewise import Piecewise, mesh
from .._numerics.polynomials import gauss
from .._numerics.quadrature import integrate
from .._stable.maternity import Maternity
from .epoch import survivors

HIGHEST_ORDER = 14
SMOOTH_ORDER = 12  # the first try for rates or densities that are functions
WIDEST = 2.0  # a lattice cell's width times the largest rate
MOST_LATTICE_CELLS = 400  # or eight for each break, if that is more


class Births(NamedTuple):
    curve: Piecewise
    error: float


def solve_births(schedule: Schedule, initial: Density, until: float, rtol: float) -> Births:
    first, last = schedule.birth_entries.support()
    if not first < last:
        return Births(Piecewise(np.array([0.0, until]), np.zeros((1, 1, schedule.n))), schedule.error)
    span = last if last < np.inf else _open_span(schedule, initial, until)
    pace, fertility = paces(schedule.Q.edges, schedule.Q.coef, schedule.M.coef, schedule.M.columns, span)
    per_time = min(1 / first if first > 0 else math.inf, fertility + 1 / span)
    check_memory(f"a projection over {until:g}", 4 * until * per_time * 3 * 13 * schedule.n, "shorten `until`")
    breaks = mesh([schedule.breaks, initial.breaks], 0.0, span)
    found = _on_lattice(schedule, initial, breaks if last < np.inf else breaks[:-1], span, pace, until, rtol)
    curve, error = found or _on_own_mesh(schedule, initial, breaks, span, until, rtol)
    if error == np.inf:
        raise overflow(curve.edges[-1])
    # An error in the rates is made again in every generation.
    inherited = schedule.fit_error() + rounding_error(min(pace * span, 4 * schedule.error / EPS), len(breaks))
    return Births(curve, error + initial.error + inherited * (1 + until * per_time / 2))


def overflow(time: float) -> InputError:
    return InputError(
        f"the solution passes the largest floating-point number about {time:g} after the start; "
        "shorten `until`, or start from smaller numbers"
    )


@kernel
def paces(edges: Array, Q: Array, M: Array, mothers: Indices, span: float) -> tuple[float, float]:
    """The largest rate of exits and births together, and of births alone, at ages below `span`."""
    n = Q.shape[2]
    fertility = np.empty(n)
    largest = most_fertile = 0.0
    for c in range(len(Q)):
        if edges[c] < span:
            for x in (0.0, 1.0):
                for j in range(n):
                    fertility[j] = 0.0
                for e in range(len(mothers)):
                    for k in range(M.shape[1] if x else 1):
                        fertility[mothers[e]] += M[c, k, e]
                for j in range(n):
                    exits = 0.0
                    for k in range(Q.shape[1] if x else 1):
                        exits -= Q[c, k, j, j]
                    largest, most_fertile = (
                        max(largest, exits + fertility[j]),
                        max(most_fertile, fertility[j]),
                    )
    return largest, most_fertile


def _open_span(schedule: Schedule, initial: Density, until: float) -> float:
    """Where the open cell is fertile: an age past which mothers are absent, or too few to matter."""
    maternity = Maternity(schedule)
    roots, (_, Q, _) = maternity.roots(), maternity.class_tail(np.arange(schedule.n))
    reach = until
    if len(roots) == 1 and len(roots[0].members) == len(Q) == schedule.n and schedule.open_cell is not None:
        gap = roots[0].growth_rate - schedule.open_cell.abscissas().max()
        reach = min(until, LIFETIMES / gap) if gap > 0 else until
    return float(max(schedule.last_edge, initial.curve.edges[-1]) + reach)


def lattice_order(reach: float, rtol: float) -> int:
    """The nodes in a cell that should give `rtol`, where rates times the cell's width are `reach`."""
    order, term = 3, (reach / 3) ** 2 / 3
    while term > rtol and order < HIGHEST_ORDER:
        term *= reach / 3 / (2 * order - 1)
        order += 1
    return order


def _narrowest(curve: Piecewise, span: float) -> float:
    """The narrowest cell below `span` on which a function needed a polynomial."""
    if curve.coef.shape[1] == 1:
        return math.inf
    curved = curve.flat[:, 1:].any((1, 2)) & (curve.edges[:-1] < span)
    return float(np.diff(curve.edges)[curved].min(initial=math.inf))


def _on_lattice(
    schedule: Schedule, initial: Density, breaks: Array, span: float, pace: float, until: float, rtol: float
) -> Births | None:
    most = max(MOST_LATTICE_CELLS, 8 * len(breaks))
    coarsest = lattice.spacing(breaks, most) if len(breaks) > 1 else span
    sources = schedule.mortality + schedule.transitions + schedule.fertility
    # Nodes much further apart than the fit's own could step over a feature.
    detail = min([_narrowest(source.curve, span) for source in sources] + [_narrowest(initial.curve, span)])
    if coarsest == 0:
        return None
    width = coarsest / math.ceil(coarsest * max(pace / WIDEST, 0.4 / detail))
    order = max(lattice_order(pace * width, rtol), SMOOTH_ORDER if detail < 8 * width else 0)
    for _ in range(5):
        cells = math.ceil(span / width * (1 - 1e-12))
        if cells > most or 4 * cells * order * schedule.n**2 > 1.5e8:
            break
        result = _march(schedule, initial.curve, width, cells, order, until)
        if result.error <= max(rtol / 2, 2e-14) or (result.error == np.inf and len(result.curve.coef) > 1):
            return result
        order, width = (min(order + 2, HIGHEST_ORDER), width) if order < SMOOTH_ORDER else (order, width / 2)
    return None


class Cells(NamedTuple):
    """A model on a lattice: within each cell, from its lower edge, at the Gauss nodes."""

    ages: Array
    Phi: Array
    psi: Array
    P: Array  # across the whole cell


def lattice_cells(schedule: Schedule, width: float, cells: int, order: int) -> Cells:
    stops = np.arange(cells + 1.0) * width
    ages = stops[:-1, None] + width * gauss(order)[0]
    stops[-1] = min(stops[-1], schedule.max_age)
    table = tabulate(schedule.Q, identity(schedule.Q), np.eye(schedule.n), stops, restart=True)
    Phi = table.curve(ages)
    return Cells(ages, Phi, schedule.M.times(schedule.birth_entries(ages), Phi), table.ends)


def _march(schedule: Schedule, initial: Piecewise, width: float, cells: int, order: int, until: float) -> Births:
    steps = math.ceil(until / width) + 1  # one more than is needed, to judge the last one by
    check_memory(f"a projection over {until:g}", 3.0 * steps * order * schedule.n, "shorten `until`")
    ages, Phi, psi, P = lattice_cells(schedule, width, cells, order)
    flux = lattice.entering_flux(Phi, initial(ages))
    error = 0.3 * (lattice.roughness(psi) + lattice.roughness(flux))
    births = np.empty((steps, order, schedule.n))
    lattice.march(psi, P, flux, width, births)
    coef, worst = lattice.expand(births)
    return Births(Piecewise(np.arange(len(coef) + 1.0) * width, coef), error + worst)


def _on_own_mesh(schedule: Schedule, initial: Density, breaks: Array, span: float, until: float, rtol: float) -> Births:
    n, tolerance = schedule.n, max(rtol / 100, 2e-14, min(schedule.error, 1e-9))
    psi = tabulate(schedule.Q, schedule.M, np.eye(n), np.array([0.0, min(span, until)])).curve
    entries = schedule.birth_entries
    first, cohorts = entries.support()[0], np.union1d(initial.curve.edges, breaks)

    def forcing(times: Array) -> Array:
        def births(index: Indices, ages: Array) -> Array:
            mothers = survivors(schedule, initial.curve, times[index], ages)
            return schedule.M.times(entries(ages), mothers[..., None])

        oldest = np.minimum(times + initial.curve.edges[-1], span)
        return integrate(births, np.maximum(times, first), oldest, schedule.Q.edges, cohorts, times, n)

    # G kinks whenever a cohort that started on a break reaches a break in the rates.
    delays = np.append(schedule.breaks[schedule.breaks < span], span)
    stop = min(span, until)
    kinks = distinct(mesh([np.subtract.outer(delays, breaks).ravel()], 0.0, stop))
    G = refine(forcing, kinks, kinks, tolerance=tolerance, floor=1e-30)
    orders = np.minimum(np.arange(len(kinks), dtype=float), 1.0)
    curve, error = volterra.solve(psi, G.curve, Kinks(kinks, orders, delays), until, tolerance)
    return Births(curve, 2 * error + G.relative_error() + 1e-13)


def distinct(times: Array) -> Array:
    """Sorted times without those that differ from a neighbour only by rounding. The ends stay."""
    apart = np.diff(times) > 64 * EPS * max(abs(times[0]), abs(times[-1]))
    kept = times[np.append(True, apart)]
    return np.append(kept[: max(len(kept) - 1, 1)], times[-1])
