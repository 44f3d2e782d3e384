"""B(t) under rates that are constant within periods: on a lattice if there is one, or else on a mesh of its own."""

import math

import numpy as np

from .._errors import InputError, check_memory
from .._model import LIFETIMES, Density, Schedule, rounding_error
from .._numerics import EPS, Array, Indices
from .._numerics.cohorts import FAINTEST, Weights, tabulate
from .._numerics.curves import CUT, Fit, Piecewise, integrate, mesh, refine
from .._numerics.matrices import perron
from .._numerics.renewal import Kinks, least_gap, volterra
from .._stable import Maternity
from .characteristics import Cohorts
from .on_lattice import Births, Lattice

NARROWEST = 1e-5  # of the ages reached: rounding in t - a costs a narrower cohort its digits
CHECKED_STEPS = 48
MOST_REMEMBERED = 300  # generations
FAINT_FALL = -math.log(FAINTEST)
UNBOUNDED = 1e6  # fertility times the fertile ages, as where all cells divide before some age
LONGEST_CHAIN = 6  # births in a state further from everyone begin too steeply for the own mesh


def fertile_ages(schedules: list[Schedule]) -> tuple[float, float]:
    """The first and the last age with births under any schedule; (0, 0) if there are none."""
    windows = [window for schedule in schedules if (window := schedule.fertile_ages)[1] > 0] or [(0.0, 0.0)]
    return min(windows)[0], max(window[1] for window in windows)


def solve_births(lattice: Lattice, fertile: tuple[float, float], until: float, rtol: float) -> Births | None:
    """None for narrow cohorts, for timelines and inflows that fit no lattice, and where some state misses `rtol`."""
    schedules, initial, n, (first, last) = lattice.schedules, lattice.initial, lattice.n, fertile
    constant = len(lattice.periods) == 1 and not lattice.inflows
    given_error = initial.error + max([inflow.error for inflow in lattice.inflows], default=0.0)
    if last == 0:
        error = max(schedule.error for schedule in schedules) + given_error
        nobody = Piecewise(np.array([0.0, 2 * until]), np.zeros((1, 1, n)))
        return None if _has_narrow_cohort(lattice, until) else Births(nobody, error)
    span, reach = last, 0.0
    if last == np.inf:
        reach = _open_reach(schedules[0]) if constant else math.inf
        ends = [density.curve.edges[-1] for density in [initial, *lattice.inflows]]
        span = float(max(*ends, *(x.last_edge for x in schedules)) + min(reach, until))
    pace, fertility = lattice.paces(span)
    if fertility * span > UNBOUNDED and any(schedule.has_functions for schedule in schedules):
        return None
    generations = until * min(1 / first if first > 0 else math.inf, fertility + 1 / span)
    check_memory(f"a projection over {until:g}", 4 * generations * 3 * volterra.TERMS * n, "shorten `until`")
    if _has_narrow_cohort(lattice, until):
        return None
    found = lattice.births(span, last < np.inf, pace, until, rtol)
    if found is None:
        # Where every past birth matters, the own mesh takes time as the square of the horizon.
        endless = reach == math.inf and generations > MOST_REMEMBERED
        if not constant or endless or _longest_chain(schedules[0], initial) > LONGEST_CHAIN:
            return None
        if n > 1 and pace * span > FAINT_FALL and _a_line_ends_at_once(schedules[0], span):
            return None
    curve, error = found or _on_own_mesh(schedules[0], initial, span, until, rtol)
    if error == np.inf:
        raise overflow(curve.edges[-1])
    residual = 0.0
    if n > 1 and (found is None or 0 < reach < until):
        # The kernel's series and the open cell's reach are chosen for the largest state.
        residual = _residual(Cohorts(schedules[0], initial.curve, curve), until)
        if not residual <= max(rtol / 2, 50 * _tolerance(schedules[0], rtol)):
            return None
    exits = pace * span if pace * span < 100 else min(pace * span, 4 * max(x.error for x in schedules) / EPS)
    # An error in the rates is made again in every generation.
    inherited = max([x.fit_error() for x in schedules]) + rounding_error(exits, len(schedules[0].Q.coef))
    return Births(curve, max(error + inherited * (1 + generations / 2), residual) + given_error)


def _has_narrow_cohort(lattice: Lattice, until: float) -> bool:
    """Whether the first density has a very narrow cell, as a singular one does too."""
    curve, breaks, _ = lattice.initial
    least = NARROWEST * min(max(curve.edges[-1], until), lattice.max_age)
    if least_gap(curve.edges) >= least:
        return False
    # Fast moves leave narrow cells in the spread of an open group, across which it hardly changes.
    narrow = np.diff(curve.edges) < least
    values, following = curve.coef[narrow, 0], curve(curve.edges[1:][narrow])
    return bool(least_gap(breaks) < least or (np.abs(following - values) > 1e-3 * np.abs(values)).any())


def _longest_chain(schedule: Schedule, initial: Density) -> int:
    """The most moves and births that it takes to reach a state from those that hold people at the start."""
    links = schedule.Q.coef.any((0, 1)) | (schedule.M.dense(np.abs(schedule.M.coef).sum((0, 1))) > 0)
    reached, length = initial.curve.coef.any((0, 1)), 0
    while (links @ reached & ~reached).any():
        reached, length = reached | links @ reached, length + 1
    return length


def _a_line_ends_at_once(schedule: Schedule, span: float) -> bool:
    """Whether births in some state fall below what stiff steps follow, within one span of the fertile ages."""
    maternity, fed = Maternity(schedule), np.zeros(schedule.n, bool)
    reach = perron.reachable(maternity.K)
    for root in maternity.roots():
        if root.growth_rate * span > -FAINT_FALL:
            fed |= reach[:, root.members].any(1)
    return not fed[schedule.M.rows[schedule.M.coef.any((0, 1))]].all()


def _residual(cohorts: Cohorts, until: float) -> float:
    """How far births are from meeting their equation, state by state, within the first steps and a spread of others."""
    edges = cohorts.birth_curve.between(0.0, until).edges
    # Where births only begin, the own mesh takes steps too short to have any digits.
    steps = np.flatnonzero(np.diff(edges) > NARROWEST * edges[1:])
    steps = steps[np.unique(np.geomspace(1, len(steps), CHECKED_STEPS).astype(int)) - 1] if len(steps) else steps
    times = edges[steps, None] + np.diff(edges)[steps, None] * [0.1, CUT, 0.9]
    births = cohorts.birth_curve(times)
    gaps = np.abs(cohorts.births(times[:, 1].copy()) - births[:, 1])
    return float((gaps / (np.abs(births).max(1) + 1e-290)).max(initial=0.0))


def overflow(time: float) -> InputError:
    return InputError(
        f"the solution passes the largest floating-point number at about time {time:g} from the start; "
        "shorten `until`, or start from smaller numbers"
    )


def _open_reach(schedule: Schedule) -> float:
    """How far into a fertile open cell mothers become too few to matter."""
    maternity = Maternity(schedule)
    roots, (_, Q, _) = maternity.roots(), maternity.class_tail(np.arange(schedule.n))
    if schedule.open_cell is None or not (len(roots) == 1 and len(roots[0].members) == len(Q) == schedule.n):
        return math.inf
    gap = float(roots[0].growth_rate - schedule.open_cell.abscissas().max())
    return LIFETIMES / gap if gap > 0 else math.inf


def distinct(points: Array, scale: float = 0.0) -> Array:
    """Sorted points without those that differ from a neighbour only by rounding. The ends stay."""
    apart = np.diff(points) > 64 * EPS * max(abs(points[0]), abs(points[-1]), scale)
    kept = points[np.append(True, apart)]
    return np.append(kept[: max(len(kept) - 1, 1)], points[-1])


def _forcing(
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
    which is the schedule's, perhaps cut finer. Each entry is held to its own size.
    """
    entries = Piecewise(Q.edges, W.coef)
    first, span, moving = entries.support()[0], delays[-1], np.union1d(initial.edges, cohorts)

    def values(times: Array) -> Array:
        def weighted(index: Indices, ages: Array) -> Array:
            spans = np.minimum(times[index], ages)
            return W.times(entries(ages), schedule.flow(ages, spans, initial(ages - spans)[..., None]))

        oldest = np.minimum(times + initial.edges[-1], span)
        return integrate(weighted, np.maximum(times, first), oldest, Q.edges, moving, times, W.height, W.height - 1)

    kinks = distinct(mesh([np.subtract.outer(delays, cohorts).ravel()], 0.0, min(span, until)), span)
    return refine(values, kinks, kinks, tolerance=tolerance, floor=floor, ahead=1.0)


def _tolerance(schedule: Schedule, rtol: float) -> float:
    return max(rtol / 100, 2e-14, min(schedule.error, 1e-9))


def _on_own_mesh(schedule: Schedule, initial: Density, span: float, until: float, rtol: float) -> Births:
    tolerance = _tolerance(schedule, rtol)
    psi = tabulate(schedule.Q, schedule.M, np.eye(schedule.n), np.array([0.0, min(span, until)])).curve
    delays = mesh([schedule.breaks], 0.0, span)
    cohorts = mesh([delays, initial.breaks], 0.0, span)
    # The tail of G matters only as far as the births of later generations may fall.
    slowest = min((root.growth_rate for root in Maternity(schedule).roots()), default=-math.inf)
    floor = 1e-6 * math.exp(min(max(slowest * min(span, until), -55.0), 0.0))
    G = _forcing(schedule, schedule.Q, schedule.M, initial.curve, delays, cohorts, until, tolerance, floor)
    orders = np.minimum(np.arange(len(G.breaks), dtype=float), 1.0)
    curve, error = volterra.solve(psi, G.curve, Kinks(G.breaks, orders, delays), until, tolerance, signed=False)
    return Births(curve, 2 * error + G.relative_error() + 1e-13)
