"""Leslie matrices from a continuous model or from a life table."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._errors import RTOL, DataWarning, InputError, check_accuracy, check_memory, positive_number, warn, whole_number
from .._model import Model, Schedule, checked_model
from .._numerics import Array
from .._numerics.cohorts import identity, tabulate
from .._numerics.curves import Piecewise
from .._numerics.matrices import eliminate
from .._stable import TABLE_VALUES, stable
from ._leslie import Blocks, by_class, state_blocks
from ._matched import matched
from ._matrix import MatrixModel
from ._stable import Stable

METHODS = ("point", "averaged", "rogers", "matched")
NOTICEABLE = 1e-6  # of a cohort: a negative survival ratio that touches fewer is repaired in silence


def class_edges(schedule: Schedule, step: float, least: int = 0) -> Array:
    """Classes up to `max_age`, or up to and including one that lies wholly within the open age group."""
    is_open = schedule.max_age == np.inf
    wanted = max(schedule.last_edge / step * (1 - 1e-12) + is_open, least, 2)
    check_memory(f"a step of {step:g}", 30 * wanted * schedule.n**2, "use a longer step or fewer classes")
    edges: Array = np.arange(math.ceil(wanted) + 1, dtype=np.float64) * step
    # 3 × 0.1 is not 0.3, and a sliver of the next age group would show as a tiny entry.
    own = schedule.Q.edges[np.isfinite(schedule.Q.edges)]
    nearest = np.minimum(np.rint(own / step), len(edges) - 1).astype(np.int64)
    close = np.abs(edges[nearest] - own) <= 1e-12 * own
    edges[nearest[close]] = own[close]
    return edges


def _means(schedule: Schedule, rate: Piecewise, edges: Array) -> Array:
    """A rate's integral over each class, divided by the step."""
    return rate.between(0.0, min(float(edges[-1]), schedule.max_age)).totals(edges) / float(edges[1])


def point(schedule: Schedule, edges: Array) -> Blocks:
    fertility = schedule.M.dense(_means(schedule, schedule.birth_entries, edges))
    return Blocks(np.maximum(fertility, 0.0) * edges[1], schedule.survival(edges[1:], edges[:-1]))


def exposure(schedule: Schedule, edges: Array) -> tuple[Array, Array]:
    """Each class's person-years for someone who enters it, and its births per person-year by the mother's state."""
    n, Q, M = schedule.n, schedule.Q, schedule.M
    years, births = np.zeros((len(edges) - 1, n, n)), np.zeros((len(edges) - 1, len(M.rows)))
    alive = np.unique(np.minimum(edges, schedule.max_age))
    by_entry = M._replace(rows=np.arange(len(M.rows)), height=len(M.rows))
    every = max(TABLE_VALUES // n**2 // math.ceil(len(Q.coef) / len(alive)), 1)
    for x in range(0, len(alive) - 1, every):
        stops = alive[x : x + every + 1]
        part = slice(x, x + len(stops) - 1)
        years[part] = tabulate(Q, identity(Q), np.eye(n), stops, restart=True).curve.totals(stops)
        if len(M.rows):
            births[part] = tabulate(Q, by_entry, np.ones((n, 1)), stops, restart=True).curve.totals(stops)[..., 0]
    years = np.maximum(years, 0.0)
    lived = years.sum(2)[:, M.columns]
    return years, M.dense(np.maximum(births, 0.0) / np.where(lived > 0, lived, 1.0))


def _linear(schedule: Schedule, edges: Array) -> tuple[Array, Array]:
    """Rogers' survival across each class, and its trapezoidal person-years."""
    half, eye = _means(schedule, schedule.Q, edges) * edges[1] / 2, np.eye(schedule.n)
    onward = np.linalg.solve(eye - half, eye + half)
    return onward, np.diff(np.minimum(edges, schedule.max_age))[:, None, None] / 2 * (eye + onward)


def _ratio(later: Array, earlier: Array) -> Array:
    """later earlier⁻¹ for each class, with nothing for a state that nobody lives in."""
    empty = np.eye(earlier.shape[1]) * (np.abs(earlier).sum(1) == 0)[:, None]
    try:
        return np.asarray(np.linalg.solve((earlier + empty).mT, later.mT).mT, float)
    except np.linalg.LinAlgError:
        return np.asarray(later @ np.linalg.pinv(earlier), float)


def _repaired(survival: Array, step: float) -> tuple[Array, str]:
    """Ratios with no negative entry and the same column sums, and a note if that made a difference."""
    if not (survival < 0).any():
        return survival, ""
    kept = np.maximum(survival, 0.0)
    kept *= (np.maximum(survival.sum(1), 0.0) / np.where(kept.any(1), kept.sum(1), 1.0))[:, None]
    alive = np.cumprod(np.append(1.0, np.minimum(kept.sum(1).max(1), 1.0)[:-1]))
    noticed = np.flatnonzero(-survival.min((1, 2)) * alive > NOTICEABLE)
    if not len(noticed):
        return kept, ""
    return kept, (
        f"a survival ratio from age {noticed[0] * step:g} is negative ({survival[noticed[0]].min():.3g}), because the "
        f"rates there are too fast for a step of {step:g}; every such ratio was set to 0"
    )


def birth_flow(newborn: Array, fertility: Array, survival: Array) -> Array:
    """The mean of a class's fertility and of its survivors' next, times the person-years of a newborn."""
    return newborn @ (fertility + np.concatenate([fertility[1:], fertility[-1:]]) @ survival) / 2


class LifeTable(NamedTuple):
    """What the `averaged` matrix is made of."""

    newborn: Array  # the people at a step's end, for each birth per unit of time within it
    fertility: Array  # by class, per person and unit of time
    survival: Array

    def blocks(self) -> Blocks:
        return Blocks(birth_flow(*self), self.survival)


def averaged(schedule: Schedule, edges: Array, linear: bool = False) -> tuple[LifeTable, str]:
    years, fertility = exposure(schedule, edges)
    onward, step = schedule.survival(edges[1:], edges[:-1]), float(edges[1])
    if linear:
        closed = slice(None, -1 if schedule.max_age == np.inf else None)
        onward[closed], years[closed] = (x[closed] for x in _linear(schedule, edges))
    # Both person-years are those of someone who enters the earlier class, so L(a) is never inverted.
    survival = np.concatenate([_ratio(years[1:] @ onward[:-1], years[:-1]), onward[-1:]])
    if schedule.max_age < np.inf:
        survival[-1] = 0.0
    survival, note = _repaired(survival, step)
    # Where the first class is fertile, the step's newborn add to its births, which makes them implicit.
    newborn = years[0].copy()
    if not eliminate(np.eye(schedule.n) - newborn @ fertility[0] / 2, newborn):
        raise InputError(
            f"step is {step:g}, within which the newborn would more than replace themselves; "
            "use a shorter step, or from_model with method='matched'"
        )
    return LifeTable(np.maximum(newborn, 0.0), fertility, survival), note


def pooled(blocks: Blocks, classes: int, counts: Array | None = None) -> Blocks:
    """The first classes, of which the last takes in the rest, weighted as `counts` or as a life table's cohort."""
    if classes == len(blocks.survival):
        return blocks
    tail = Blocks(*(x[classes - 1 :] for x in blocks))
    weights = tail.cohort(np.ones(tail.survival.shape[1])) if counts is None else counts[classes - 1 :].copy()
    weights[0, ~weights.any(0)] = 1.0
    shares = (weights / weights.sum(0))[:, None]
    return Blocks(*(np.concatenate([x[: classes - 1], (x[classes - 1 :] * shares).sum(0)[None]]) for x in blocks))


def discretized(model: Model, step: float, method: str, classes: int | None) -> tuple[Blocks, str]:
    """The blocks, and a note of anything that had to be repaired."""
    schedule = model._schedule
    edges, counts, note = class_edges(schedule, step, classes or 0), None, ""
    if method == "matched":
        blocks, counts = matched(model, edges)
    elif method == "point":
        blocks = point(schedule, edges)
    else:
        table, note = averaged(schedule, edges, method == "rogers")
        blocks = table.blocks()
    return pooled(blocks, classes or len(edges) - 1, counts), note


def from_model(model: Model, step: float, *, method: str = "averaged", classes: int | None = None) -> MatrixModel:
    """The Leslie matrix of a continuous model, with age classes one step wide.

    Parameters
    ----------
    model
        The rates.
    step
        The width of an age class, which is also the time that one step takes.
    method
        `"point"` (first order), `"averaged"` or `"rogers"` (second order), or `"matched"`, which
        has the model's own growth rate and stable counts at any step.
    classes
        The number of age classes; the last takes in all older ages. By default they reach
        `max_age`, or end with an open class in which the rates are constant.

    Returns
    -------
    MatrixModel
        The matrix, with survival and births told apart.

    References
    ----------
    The method `"rogers"` is that of Rogers (1975), *Introduction to Multiregional Mathematical Demography*.

    Examples
    --------
    >>> import mckendrick as mk
    >>> model = mk.Model(1 / 80, mk.Steps([20, 45], [0.1]))
    >>> matrix = mk.discrete.from_model(model, 5, method="matched")
    >>> round(mk.discrete.stable(matrix).growth_rate, 9)
    0.016357985
    """
    schedule, step = checked_model(model), positive_number("step", step)
    if method not in METHODS:
        raise InputError(f"method is {method!r}; choose from {', '.join(map(repr, METHODS))}")
    blocks, note = discretized(model, step, method, None if classes is None else whole_number("classes", classes, 2))
    if note:
        warn(note, DataWarning)
    matrix = blocks.matrix(step, schedule.states)
    matrix._source = model
    if method == "matched":
        gap = abs(Stable(matrix).growth_rate - stable(model).growth_rate) * step
        check_accuracy("the multiplier of the matched matrix", gap, RTOL)
    return matrix


def from_life_table(
    person_years: ArrayLike, fertility: ArrayLike, *, step: float, radix: float = 1, open_class: bool = True
) -> MatrixModel:
    """The textbook birth-flow Leslie matrix.

    Parameters
    ----------
    person_years
        nLx for classes of equal width `step`. With states, `[x, i, j]` is lived in `i` by those born in `j`.
    fertility
        Daughters per woman and unit of time, in each class. The columns of DataFrames are matched by name.
    step
        The width of an age class, which is also the time that one step takes.
    radix
        The life table's l(0).
    open_class
        Whether the last nLx is that of all older ages. The last two classes then survive into the
        last by the ratio of their T(x). Otherwise nobody outlives the last class.

    Returns
    -------
    MatrixModel
        The matrix, with survival and births told apart.

    References
    ----------
    Preston, Heuveline and Guillot (2001), *Demography: Measuring and Modeling Population Processes*.

    Examples
    --------
    >>> import mckendrick as mk
    >>> mk.discrete.from_life_table([4, 2], [0, 0.5], step=5, open_class=False).A.tolist()
    [[0.5, 1.0], [0.5, 0.0]]
    """
    step, cohort = positive_number("step", step), positive_number("radix", radix)
    given: dict[str, Any] = {"person_years": person_years, "fertility": fertility}
    (years, rates), states = state_blocks({name: by_class(name, x, step) for name, x in given.items()}, None)
    if len(years) != len(rates) or len(years) < 2:
        raise InputError(
            f"person_years has {len(years)} classes and fertility has {len(rates)}; "
            "give both for the same classes, at least two, with a fertility of 0 outside the fertile ages"
        )
    years = years / cohort
    if (first := float(years[0].sum(0).max())) > step * (1 + 1e-6):
        raise InputError(
            f"person_years[0] is {first * cohort:g}, more than radix × step = {cohort * step:g}; "
            "pass the life table's radix, such as radix=100000, and the width of its classes as step"
        )
    if first < step * 1e-3:
        warn(f"person_years[0] is only {first / step:.2g} of radix × step; check radix={cohort:g}", DataWarning)
    survival = np.concatenate([_ratio(years[1:], years[:-1]), np.zeros_like(years[:1])])
    if open_class:
        survival[-2:] = _ratio(years[-1:], years[-2:].sum(0)[None])
    survival, note = _repaired(survival, step)
    if note:
        warn(note, DataWarning)
    return Blocks(birth_flow(years[0], rates, survival), survival).matrix(step, states)
