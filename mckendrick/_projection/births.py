"""B(t) under constant rates: on a lattice where the breaks allow one, and otherwise on a mesh of its own."""

import math

import numpy as np

from .._errors import InputError, check_memory
from .._model import LIFETIMES, Density, Schedule, rounding_error
from .._numerics import EPS, Array, Indices
from .._numerics.cohorts import Weights, tabulate
from .._numerics.curves import Fit, Piecewise, integrate, mesh, refine
from .._numerics.renewal import Kinks, paces, volterra
from .._stable import Maternity
from .epoch import distinct
from .on_lattice import Births, on_lattice
from .succession import Succession


def solve_births(rates: Succession, initial: Density, until: float, rtol: float) -> Births | None:
    """None for a timeline that fits no lattice."""
    schedules, n = rates.schedules, rates.schedules[0].n
    windows = [window for schedule in schedules if (window := schedule.fertile_ages)[1] > 0]
    if not windows:
        error = max(schedule.error for schedule in schedules) + initial.error
        return Births(Piecewise(np.array([0.0, 2 * until]), np.zeros((1, 1, n))), error)
    first, last = min(windows)[0], max(window[1] for window in windows)
    span = last if last < np.inf else _open_span(schedules, initial, until)
    pace = fertility = fit_error = 0.0
    for schedule in schedules:
        fastest, most_fertile = paces(schedule.Q.edges, schedule.Q.coef, schedule.M.coef, schedule.M.columns, span)
        pace, fertility = max(pace, fastest), max(fertility, most_fertile)
        fit_error = max(fit_error, schedule.fit_error())
    generations = until * min(1 / first if first > 0 else math.inf, fertility + 1 / span)
    check_memory(f"a projection over {until:g}", 4 * generations * 3 * volterra.TERMS * n, "shorten `until`")
    found = on_lattice(rates, initial, span, last < np.inf, pace, until, rtol)
    if found is None and len(schedules) > 1:
        return None
    curve, error = found or _on_own_mesh(schedules[0], initial, span, until, rtol)
    if error == np.inf:
        raise overflow(curve.edges[-1])
    reach = pace * span if pace * span < 100 else min(pace * span, 4 * max(x.error for x in schedules) / EPS)
    # An error in the rates is made again in every generation.
    inherited = fit_error + rounding_error(reach, len(schedules[0].Q.coef))
    return Births(curve, error + initial.error + inherited * (1 + generations / 2))


def overflow(time: float) -> InputError:
    return InputError(
        f"the solution passes the largest floating-point number at about time {time:g} from the start; "
        "shorten `until`, or start from smaller numbers"
    )


def _open_span(schedules: list[Schedule], initial: Density, until: float) -> float:
    """Where the open cell is fertile: an age past which mothers are absent, or too few to matter."""
    reach, schedule = until, schedules[0]
    if len(schedules) == 1 and schedule.open_cell is not None:
        maternity = Maternity(schedule)
        roots, (_, Q, _) = maternity.roots(), maternity.class_tail(np.arange(schedule.n))
        if len(roots) == 1 and len(roots[0].members) == len(Q) == schedule.n:
            gap = roots[0].growth_rate - schedule.open_cell.abscissas().max()
            reach = min(until, LIFETIMES / gap) if gap > 0 else until
    return float(max(initial.curve.edges[-1], *(x.last_edge for x in schedules)) + reach)


def forcing(
    schedule: Schedule,
    Q: Piecewise,
    W: Weights,
    initial: Piecewise,
    delays: Array,
    cohorts: Array,
    until: float,
    tolerance: float,
    floor: float,
) -> Fit:
    """G(t): the integral of W times those who were present at the start, over ages up to the last of `delays`.

    It kinks whenever a cohort that started on one of `cohorts` reaches one of `delays`. W is on the cells of Q,
    which is the schedule's, perhaps cut finer.
    """
    entries = Piecewise(Q.edges, W.coef)
    first, span, moving = entries.support()[0], delays[-1], np.union1d(initial.edges, cohorts)

    def values(times: Array) -> Array:
        def weighted(index: Indices, ages: Array) -> Array:
            spans = np.minimum(times[index], ages)
            return W.times(entries(ages), schedule.flow(ages, spans, initial(ages - spans)[..., None]))

        oldest = np.minimum(times + initial.edges[-1], span)
        return integrate(weighted, np.maximum(times, first), oldest, Q.edges, moving, times, W.height)

    kinks = distinct(mesh([np.subtract.outer(delays, cohorts).ravel()], 0.0, min(span, until)), span)
    return refine(values, kinks, kinks, tolerance=tolerance, floor=floor, ahead=1.0, pooled=True)


def _on_own_mesh(schedule: Schedule, initial: Density, span: float, until: float, rtol: float) -> Births:
    tolerance = max(rtol / 100, 2e-14, min(schedule.error, 1e-9))
    psi = tabulate(schedule.Q, schedule.M, np.eye(schedule.n), np.array([0.0, min(span, until)])).curve
    delays = mesh([schedule.breaks], 0.0, span)
    cohorts = mesh([delays, initial.breaks], 0.0, span)
    # The tail of G matters only as far as the births of later generations may fall.
    slowest = min((root.growth_rate for root in Maternity(schedule).roots()), default=-math.inf)
    floor = 1e-6 * math.exp(min(max(slowest * min(span, until), -55.0), 0.0))
    G = forcing(schedule, schedule.Q, schedule.M, initial.curve, delays, cohorts, until, tolerance, floor)
    orders = np.minimum(np.arange(len(G.breaks), dtype=float), 1.0)
    curve, error = volterra.solve(psi, G.curve, Kinks(G.breaks, orders, delays), until, tolerance)
    return Births(curve, 2 * error + G.relative_error() + 1e-13)
