"""`growth_rate`: the long-run growth when each step draws one of several models."""

import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._errors import (
    AccuracyWarning,
    DataWarning,
    InputError,
    check_memory,
    interruptible,
    positive_number,
    warn,
    whole_number,
)
from .._model import DynamicModel, Model, Schedule, Timeline, checked_model, is_pandas, matched
from .._numerics import EPS, Array, Indices, Mask
from .._numerics.compiling import Progress
from .._numerics.matrices import perron
from ..discrete import Entries, Matrix, MatrixModel, checked_matrix
from ._environment import Environment, in_order
from ._galerkin import TERMS, as_matrices, held_ages, panels
from ._leslie import as_leslie
from ._products import Matrices, growth_along, packed, warmed
from ._results import Growth
from ._seeds import Seed, streams

PATHS = 64  # independent, each from the environment's stationary distribution
PILOTS = 8
STEPS, FEWEST_STEPS = 2_000_000, 64_000  # over all paths
WORK = 4e8  # products, from which large matrices get fewer steps
RARE = 30  # expected visits, below which a model's effect is not left to the paths to show
POOR = 1e-4  # of the best model's fertility
MOST_UNKNOWNS = 500  # of a continuous model: once there are more, ages are refined no further
FINEST = 1e-7  # of the rate, or over the fertile span: a change that is not worth more work
RARE_LINK = (
    "growth_rate: some classes are linked only by a model that most paths never draw, so the rate may be too high "
    "by more than its standard error; give more steps"
)


class Estimate(NamedTuple):
    """By step."""

    value: float
    error: float
    steps: int
    drift: float = 0.0  # between the halves of the paths, if it is more than chance


def _window(length: int) -> Array:
    """Weights that rise and fall smoothly, so that the first population and the last step's age structure cancel."""
    ramp = np.minimum(np.minimum(np.arange(length) + 0.5, length - 0.5 - np.arange(length)) / (0.2 * length), 1.0)
    weights = ramp**3 * (10 - 15 * ramp + 6 * ramp**2)
    return np.asarray(weights / weights.sum())


def _corrected(found: Array, luck: Array, size: float) -> tuple[float, float]:
    """The mean over paths, by regression on a luck whose mean should be 0; and its standard error."""
    centred = luck - luck.mean()
    if centred.std() <= 1e-12 * size + 1e-300 or abs(luck.mean()) >= centred.std():
        return float(found.mean()), float(found.std(ddof=1)) / PATHS**0.5
    left = found - luck * (centred @ found / (centred @ centred))
    return float(left.mean()), float(left.std(ddof=2) * (1 / PATHS + luck.mean() ** 2 / (centred @ centred)) ** 0.5)


class Paths:
    """The same random paths, for any matrices."""

    def __init__(self, environment: Environment, seed: Seed, steps: int | None) -> None:
        self._environment, self._generator, self._steps = environment, streams(seed), steps

    def length(self, matrices: Matrices) -> int:
        """Of each path: long enough to forget the first population, and to see a slow chain change."""
        if self._steps is not None:
            return max(self._steps // PATHS, 100)
        steps = min(max(WORK / (matrices.values.shape[1] + 15 * len(matrices.columns)), FEWEST_STEPS), STEPS)
        changes = float(self._environment.entries.sum())
        steps = min(max(steps, 3000 / changes if changes else 0.0), 8 * steps)
        return max(int(steps / PATHS), 0 if matrices.signed else 20 * len(matrices.columns))

    def _growth(self, matrices: Matrices, length: int, number: int) -> tuple[Indices, Array]:
        lead = length // 8 + 1
        path = self._environment.path(lead + length, self._generator(number))
        return path[lead:], growth_along(matrices, path, lead)

    def gap(self, first: Matrices, second: Matrices) -> float:
        """How far two versions of the same models may differ in their rate."""
        length = max(self.length(first) // 4, 100)
        rates = [[self._growth(x, length, k)[1] @ _window(length) for k in range(PILOTS)] for x in (first, second)]
        found = np.array(rates, float)
        if found.min() == -np.inf:
            return np.inf
        gaps = found[1] - found[0]
        return float(abs(gaps.mean()) + gaps.std() / PILOTS**0.5)

    def estimate(self, matrices: Matrices, length: int) -> Estimate:
        """The mean of the paths, corrected for how much better their models were than the stationary mix."""
        check_memory("a path", 8.0 * length, "ask for fewer steps")
        shares, count = self._environment.shares, len(self._environment.shares)
        weights, half, contrast = _window(length), _window(length // 2), np.zeros(length)
        contrast[: len(half)], contrast[-len(half) :] = half, -half
        sums, visits, rates = np.zeros(count), np.zeros(count), np.zeros((4, PATHS))
        with Progress(PILOTS + PATHS) as progress:
            for number in range(-PILOTS, PATHS):
                path, growth = self._growth(matrices, length, number + PILOTS)
                if growth.min() == -np.inf:
                    return Estimate(-np.inf, 0.0, length * (number + PILOTS + 1))
                if number < 0:  # other paths say how good each model is, which keeps the correction unbiased
                    sums += np.bincount(path, weights * growth, count)
                    visits += np.bincount(path, weights, count)
                    merits = np.where(visits > 0, sums / (visits + 1e-300), sums.sum() / visits.sum())
                    continue
                luck = merits[path] - merits @ shares
                rates[:, number] = growth @ weights, luck @ weights, growth @ contrast, luck @ contrast
                progress.reach(number + PILOTS)
        size = float(np.abs(merits).max())
        (value, error), (drift, noise) = _corrected(rates[0], rates[1], size), _corrected(rates[2], rates[3], size)
        changes = self._environment.entries * length * PATHS
        rare = (changes < RARE) & (count > 1)
        unseen = np.sqrt(changes[rare].sum()) / (length * PATHS) + shares[rare & (shares * PATHS < 10)].sum()
        error = math.hypot(error, unseen * (1 + _range(matrices, merits)), 64 * EPS * (1 + size))
        drift = abs(drift) if abs(drift) > max(3.3 * noise, error) else 0.0
        if drift < FINEST * size:  # not worth longer paths
            error, drift = math.hypot(error, 2 * drift), 0.0
        return Estimate(value, error, length * PATHS, float(drift))

    def usual(self, estimate: Estimate) -> Mask:
        """The models that a path holds for at least a few steps."""
        return self._environment.shares * estimate.steps / PATHS >= 3

    def settled(self, matrices: Matrices) -> Estimate:
        """With longer paths, for as long as their two halves disagree."""
        length = self.length(matrices)
        matrices = warmed(matrices, self._environment.path(length, self._generator(PILOTS + PATHS)))
        found = self.estimate(matrices, length)
        for factor in (4, 16) if self._steps is None else ():
            if found.drift:
                found = self.estimate(matrices, factor * length)
        return found


def _range(matrices: Matrices, merits: Array) -> float:
    """Of the logarithm of one step's growth, between the models."""
    with np.errstate(divide="ignore"):
        sizes = np.log(np.abs(matrices.values).max(1)) + matrices.logs
    return float(max(np.ptp(merits), np.ptp(np.maximum(sizes, sizes.max() - 700))))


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


def _of_schedules(schedules: list[Schedule], environment: Environment, step: float, paths: Paths) -> list[Estimate]:
    """The same by groups of states. Ages are refined until that changes the rate by much less than chance does."""
    born = np.any([x.M.dense(np.abs(x.M.coef).sum((0, 1))) for x in schedules], 0)
    each, found = [x.M.dense(np.abs(x.M.coef).sum((0, 1))) + np.abs(x.Q.coef).sum((0, 1)) for x in schedules], []
    for states in perron.classes(perron.reachable(np.sum(each, 0))):
        if not born[np.ix_(states, states)].any():
            continue
        at_level, last = _discretization(schedules, states, environment, step)
        first = coarse = at_level(0)
        estimate, gap, level = paths.settled(first), 0.0, 0
        while last > 0 and estimate.value > -np.inf:
            fine, level = at_level(level + 1), level + 1
            gap = 2 * paths.gap(coarse, fine)
            if gap == np.inf:  # the finer ages show a sequence that leaves nobody
                estimate, first = Estimate(-np.inf, 0.0, estimate.steps), coarse
            elif gap < max(estimate.error / 2, FINEST * step / last) or len(fine.start) > MOST_UNKNOWNS:
                break
            else:
                coarse = fine
        estimate = estimate if coarse is first else paths.settled(coarse)
        usual = [x for x, is_usual in zip(each, paths.usual(estimate), strict=True) if is_usual]
        if usual and estimate.value > -np.inf and not perron.reachable(np.sum(usual, 0)[np.ix_(states, states)]).all():
            warn(RARE_LINK, AccuracyWarning)
        found.append(estimate._replace(error=math.hypot(estimate.error, gap) if estimate.value > -np.inf else 0.0))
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
