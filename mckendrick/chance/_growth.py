"""`growth_rate`: the long-run growth when each step draws one of several models."""

import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._errors import (
    AccuracyWarning,
    DataWarning,
    InputError,
    interruptible,
    positive_number,
    warn,
    whole_number,
)
from .._model import DynamicModel, Model, Schedule, Timeline, checked_model, is_pandas, matched
from .._numerics import Indices
from .._numerics.matrices import perron
from ..discrete import Entries, Matrix, MatrixModel, checked_matrix
from ._environment import Environment, in_order
from ._galerkin import TERMS, as_matrices, held_ages, panels
from ._leslie import as_leslie
from ._paths import FINEST, Estimate, Paths
from ._products import Matrices, packed
from ._results import Growth
from ._seeds import Seed

POOR = 1e-4  # of the best model's fertility
MOST_UNKNOWNS = 500  # of a continuous model: once there are more, ages are refined no further
RARE_LINK = (
    "growth_rate: some classes are linked only by a model that most paths never draw, so the rate may be too high "
    "by more than its standard error; give more steps"
)


def _together(models: Sequence[Entries]) -> Entries:
    return reduce(Entries.plus, models)


def _of_matrices(models: Sequence[Entries], paths: Paths) -> list[Estimate]:
    """For each group of classes that all lead to one another, since the best of them sets the rate."""
    every = _together(models)
    groups, found = every.classes(), []
    for group in np.unique(groups[every.rows[groups[every.rows] == groups[every.columns]]]):
        inside = groups == group
        places, blocks = inside.cumsum() - 1, [A.where(inside[A.rows] & inside[A.columns]) for A in models]
        size = int(inside.sum())
        matrices = packed(size, [(places[A.rows], places[A.columns], A.values) for A in blocks])
        found.append(paths.settled(matrices))
        usual = [A for A, is_usual in zip(blocks, paths.usual(found[-1]), strict=True) if is_usual]
        if 0 < len(usual) < len(blocks) and np.ptp(_together(usual).classes()[inside]) and found[-1].value > -np.inf:
            warn(RARE_LINK, AccuracyWarning)
    return found


def _discretization(
    schedules: list[Schedule], states: Indices, environment: Environment, step: float
) -> tuple[Callable[[int], Matrices], float]:
    """The matrices at each level of refinement, and the last age that they hold apart."""
    count = 8 if len(states) < 4 else 4 if len(states) < 16 else 2
    last, is_open = held_ages(schedules)
    if not is_open:
        totals = [x.M.dense(x.birth_entries.between(0.0, last).integrals().sum(0)) for x in schedules]
        fertility = np.array([total[np.ix_(states, states)].sum() for total in totals])
        poor = fertility < POOR * fertility.max()
        if poor.any() and last / step * len(states) <= MOST_UNKNOWNS:
            parts = 2 ** max(math.ceil(math.log2(TERMS * count * step / last)), 0)
            return lambda level: as_leslie(schedules, states, last, step, parts * 2**level), last
        if poor.any() and environment.staying(poor) ** (last / step / 4) > 1e-6:
            warn(
                "growth_rate: births may all but stop for much of a life, which steps so short do not resolve; "
                "the rate may be too high, so use longer steps or matrices",
                AccuracyWarning,
            )
    shares = environment.shares
    return lambda level: as_matrices(schedules, states, panels(schedules, states, count * 2**level), step, shares), last


def _refined(at_level: Callable[[int], Matrices], last: float, step: float, paths: Paths) -> Estimate:
    """Ages are refined until that changes the rate by much less than chance does."""
    level, coarse = 0, at_level(0)
    estimate = paths.settled(coarse)
    if last == 0 or estimate.value == -np.inf:
        return estimate
    while True:
        fine = at_level(level + 1)
        gap = 2 * paths.gap(coarse, fine)
        if gap == np.inf:  # the finer ages show a sequence that leaves nobody
            return Estimate(-np.inf, 0.0, estimate.steps)
        if gap < max(estimate.error / 2, FINEST * step / last) or len(fine.start) > MOST_UNKNOWNS:
            break
        level, coarse = level + 1, fine
    if level:
        estimate = paths.settled(coarse)
    return estimate._replace(error=math.hypot(estimate.error, gap)) if estimate.value > -np.inf else estimate


def _of_schedules(schedules: list[Schedule], environment: Environment, step: float, paths: Paths) -> list[Estimate]:
    """The same by groups of states."""
    births = np.array([x.M.dense(np.abs(x.M.coef).sum((0, 1))) for x in schedules])
    links, found = births + [np.abs(x.Q.coef).sum((0, 1)) for x in schedules], []
    for states in perron.classes(perron.reachable(links.sum(0))):
        if not births.sum(0)[np.ix_(states, states)].any():
            continue
        estimate = _refined(*_discretization(schedules, states, environment, step), step, paths)
        usual = links[paths.usual(estimate)]
        if len(usual) and estimate.value > -np.inf and not perron.reachable(usual.sum(0)[np.ix_(states, states)]).all():
            warn(RARE_LINK, AccuracyWarning)
        found.append(estimate)
    return found


def _by_key(models: Any) -> dict[Hashable, Any]:
    if isinstance(models, Mapping) or (is_pandas(models) and models.ndim == 1 and models.index.is_unique):
        found = dict(models.items())
    else:
        found = dict(enumerate(models)) if isinstance(models, Iterable) and not isinstance(models, str) else {}
    if not found:
        raise InputError(f"models is {models!r:.80}; give a list of models or of matrices")
    return found


def _checked_matrices(given: list[object], step: float | None) -> tuple[list[Entries], float]:
    own = [x.step for x in given if isinstance(x, MatrixModel)]
    step = step or (own[0] if own else 1.0)
    if (other := next((x for x in own if not math.isclose(x, step, rel_tol=1e-12)), None)) is not None:
        raise InputError(f"one of the matrices has a step of {other:g}, and not {step:g}; give them all the same step")
    matrices, entries = [checked_matrix(x, step) for x in given], []
    for k, matrix in enumerate(matrices):
        if matrix.size != matrices[0].size:
            raise InputError(f"models[{k}] has {matrix.size} classes, but the first has {matrices[0].size}")
        A, names = matrix._A, matrices[0]._names
        entries.append(
            A.in_order_of(matched(f"models[{k}]", matrix._names, names, "the classes"))
            if names and matrix._names
            else A
        )
    return entries, step


def growth_rate(
    models: Iterable["Model | MatrixModel | Matrix"] | Mapping[str, "Model | MatrixModel | Matrix"],
    chances: ArrayLike | Mapping[str, float] | None = None,
    *,
    step: float | None = None,
    seed: Seed = None,
    steps: int | None = None,
) -> Growth:
    """The long-run growth rate when each step draws one of the models, estimated from random sequences.

    It is the limit of ln N(t) / t, which almost every sequence has, and is below the growth rate of the mean.

    Parameters
    ----------
    models
        Continuous models with the same states, or matrices of one size, as a list or a dict.
    chances
        Each model's probability, by default equal. Or a Markov matrix, whose entry `[i, j]` is the chance that model i
        follows model j. The labels of a dict, a Series or a DataFrame are matched to the models' keys or indices.
    step
        The time for which each draw holds. By default 1, or the step of a `MatrixModel`.
    seed
        Anything that `numpy.random.default_rng` takes.
    steps
        How many steps to draw in all, of which there are at least 6,400.
        The standard error falls with their square root.

    Returns
    -------
    Growth
        `value` and `standard_error`, per unit of time.

    Examples
    --------
    >>> import mckendrick as mk
    >>> found = mk.chance.growth_rate([[[2, 1], [1, 1]], [[3, 1], [2, 1]]], seed=1)
    >>> round(found.value, 4), found.standard_error < 1e-5
    (1.1433, True)
    """
    keyed = _by_key(models)
    given, step = list(keyed.values()), None if step is None else positive_number("step", step)
    environment = Environment(in_order(chances, list(keyed)), len(given))
    paths = Paths(environment, seed, None if steps is None else whole_number("steps", steps))
    if any(isinstance(x, Model | DynamicModel | Timeline) for x in given):
        for k, model in enumerate(given):
            if not isinstance(model, Model):
                raise InputError(
                    f"models[{k}] is {model!r:.80}; give a mckendrick.Model each time, or else matrices alone"
                )
        schedules, step = [checked_model(x) for x in given], step or 1.0
        for k, schedule in enumerate(schedules):
            if schedule.states.names != schedules[0].states.names:
                raise InputError(
                    f"models[{k}] has the states {list(schedule.states.names)!r:.200}, but the first has "
                    f"{list(schedules[0].states.names)!r:.200}; give every model the same states, in the same order"
                )
        with interruptible():
            found = _of_schedules([schedules[k] for k in environment.kept], environment, step, paths)
    else:
        entries, step = _checked_matrices(given, step)
        with interruptible():
            found = _of_matrices([entries[k] for k in environment.kept], paths)
    best = max(found, default=Estimate(-np.inf, 0.0, 0))
    if found and best.value == -np.inf:
        warn(
            f"growth_rate is -inf: within {best.steps:,} steps, a sequence of models was drawn that leaves nobody. "
            "To measure the growth until then, give the worst models a little survival or fertility",
            DataWarning,
        )
    # A group that seems a little behind may be the best after all.
    rivals = [x for x in found if x.value + 2 * (x.error + x.drift) > best.value]
    if drift := max((x.drift for x in rivals), default=0.0):
        warn(
            "growth_rate: the paths still remember how they began, so the standard error is widened; give more steps",
            AccuracyWarning,
        )
    error = math.hypot(max((x.error for x in rivals), default=0.0), 2 * drift)
    return Growth(best.value / step, error / step, best.steps)
