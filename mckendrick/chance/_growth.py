"""`growth_rate`: the long-run growth when each step draws one of several models."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._errors import AccuracyWarning, InputError, check_memory, interruptible, positive_number, warn, whole_number
from .._model import DynamicModel, Model, Schedule, Timeline, checked_model, matched
from .._numerics import EPS, Array, Indices, floats
from .._numerics.compiling import Progress
from .._numerics.matrices import perron
from ..discrete import Entries, Matrix, MatrixModel, checked_matrix
from ._galerkin import as_matrices, panels
from ._products import Matrices, draw_path, growth_along, packed
from ._results import Growth
from ._seeds import Seed, streams

PATHS = 64  # independent, each from the environment's stationary distribution
PILOTS = 8
STEPS, FEWEST_STEPS = 2_000_000, 64_000  # over all paths
WORK = 4e8  # products, from which large matrices get fewer steps
RARE = 30  # expected visits, below which a model's effect is not left to the paths to show
MOST_UNKNOWNS = 500  # of a continuous model: once there are more, ages are refined no further
FINEST = 1e-7  # of the rate, or over the fertile span: a change that is not worth more work


class Environment:
    """A Markov chain over the models that it keeps returning to, `kept`."""

    def __init__(self, chances: ArrayLike | None, count: int) -> None:
        given = np.full(count, 1 / count) if chances is None else floats("chances", chances)
        if given.shape not in ((count,), (count, count)):
            raise InputError(
                f"chances has shape {given.shape}; with {count} models give ({count},) or ({count}, {count})"
            )
        if not (np.isfinite(given).all() and given.min() >= 0):
            raise InputError(f"chances is {chances!r:.80}; every chance must be between 0 and 1")
        sums = np.atleast_1d(given.sum(0))
        if np.abs(sums - 1).max() > 1e-6:
            j = int(np.abs(sums - 1).argmax())
            if given.ndim == 1:
                raise InputError(f"chances sum to {sums[j]:.9g}; they must sum to 1")
            hint = "; its rows do, so it seems transposed" if np.abs(given.sum(1) - 1).max() <= 1e-6 else ""
            raise InputError(
                f"column {j} of chances sums to {sums[j]:.9g}, but entry [i, j] is the chance of model i after "
                f"model j, so each column must sum to 1{hint}"
            )
        P = np.array(np.broadcast_to((given / sums).reshape(count, -1), (count, count)), order="C")
        reach = perron.reachable(P)
        closed = [members for members in perron.classes(reach) if reach[:, members[0]].sum() == len(members)]
        if len(closed) > 1:
            raise InputError(
                f"chances never lead from model {closed[0][0]} to model {closed[1][0]} or back, so the growth rate "
                "depends on where they start; give each group of models by itself"
            )
        self.kept = closed[0]
        P = P[np.ix_(self.kept, self.kept)]
        self.shares = _stationary(P)
        self.entries = (P - np.diag(P.diagonal())) @ self.shares  # into each model, in a step
        self._running = np.zeros((len(P) + 1, len(P)))  # the last row is for the first step
        self._running[:, 1:] = np.vstack([P.T, self.shares]).cumsum(1)[:, :-1]

    def path(self, length: int, rng: np.random.Generator) -> Indices:
        return draw_path(self._running, len(self.shares), rng.random(length))


def _stationary(P: Array) -> Array:
    """From the chances of change alone, which keep their digits however slow the chain is."""
    moves = P - np.diag(P.diagonal())
    if len(P) == 1:
        return np.ones(1)
    flows = np.ones(len(P))
    perron.irreducible_root(moves / moves.sum(0), False, flows)
    return np.asarray(flows / moves.sum(0) / (flows / moves.sum(0)).sum())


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
        path = self._environment.path(length, self._generator(number))
        return path, growth_along(matrices, path)

    def gap(self, first: Matrices, second: Matrices) -> float:
        """How far two versions of the same models may differ in their rate."""
        length = max(self.length(first) // 4, 100)
        rates = [[self._growth(x, length, k)[1] @ _window(length) for k in range(PILOTS)] for x in (first, second)]
        gaps = np.nan_to_num(np.diff(np.array(rates, float), axis=0))
        return float(abs(gaps.mean()) + gaps.std() / PILOTS**0.5)

    def estimate(self, matrices: Matrices, length: int) -> Estimate:
        """The mean of the paths, corrected for how much better their models were than the stationary mix."""
        check_memory("a path", 8.0 * length, "ask for fewer steps")
        shares, count = self._environment.shares, len(self._environment.shares)
        weights, half = _window(length), _window(length // 2)
        sums, visits, rates = np.zeros(count), np.zeros(count), np.zeros((3, PATHS))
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
                halves = (growth - luck)[: len(half)] @ half - (growth - luck)[-len(half) :] @ half
                rates[:, number] = growth @ weights, luck @ weights, halves
                progress.reach(number + PILOTS)
        (found, luck, halves), centred = rates, rates[1] - rates[1].mean()
        value, error = float(found.mean()), float(found.std(ddof=1)) / PATHS**0.5
        size = float(np.abs(merits).max())
        if centred.std() > 1e-12 * size + 1e-300 and abs(luck.mean()) < centred.std():
            slope = centred @ found / (centred @ centred)
            value = float(value - slope * luck.mean())
            spread = (found - slope * luck).std(ddof=2)
            error = float(spread * (1 / PATHS + luck.mean() ** 2 / (centred @ centred)) ** 0.5)
        changes = self._environment.entries * length * PATHS
        rare = (changes < RARE) & (count > 1)
        unseen = np.sqrt(changes[rare].sum()) / (length * PATHS) + shares[rare & (shares * PATHS < 10)].sum()
        error = math.hypot(error, unseen * (1 + _range(matrices, merits)), 64 * EPS * (1 + size))
        drift = abs(float(halves.mean()))
        drift *= drift > max(4 * halves.std() / PATHS**0.5, error)
        if drift < FINEST * size:  # not worth longer paths
            error, drift = math.hypot(error, 2 * drift), 0.0
        return Estimate(value, error, length * PATHS, float(drift))

    def settled(self, matrices: Matrices) -> Estimate:
        """With longer paths, for as long as their two halves disagree."""
        length = self.length(matrices)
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


def _of_matrices(models: Sequence[Entries], paths: Paths) -> list[Estimate]:
    """For each group of classes that all lead to one another, since the best of them sets the rate."""
    every = Entries(models[0].size, *(np.concatenate(x) for x in zip(*(A[1:] for A in models), strict=True)))
    groups, found = every.classes(), []
    for group in np.unique(groups[every.rows[groups[every.rows] == groups[every.columns]]]):
        inside = groups == group
        places, blocks = inside.cumsum() - 1, [A.where(inside[A.rows] & inside[A.columns]) for A in models]
        size = int(inside.sum())
        matrices = packed(size, [(places[A.rows], places[A.columns], A.values) for A in blocks])
        found.append(paths.settled(matrices))
    return found


def _of_schedules(schedules: list[Schedule], shares: Array, step: float, paths: Paths) -> list[Estimate]:
    """The same by groups of states. Ages are refined until that changes the rate by much less than chance does."""
    born = np.any([x.M.dense(np.abs(x.M.coef).sum((0, 1))) for x in schedules], 0)
    links, found = born | np.any([x.Q.coef.any((0, 1)) for x in schedules], 0), []
    for states in perron.classes(perron.reachable(links.astype(float))):
        if not born[np.ix_(states, states)].any():
            continue
        count = 8 if len(states) < 4 else 4 if len(states) < 16 else 2
        cuts = panels(schedules, states, count)
        first = coarse = as_matrices(schedules, states, cuts, step, shares)
        estimate, gap = paths.settled(first), 0.0
        while cuts[-1] > 0 and estimate.value > -np.inf:
            count *= 2
            fine = as_matrices(schedules, states, panels(schedules, states, count), step, shares)
            gap = 2 * paths.gap(coarse, fine)
            if gap < max(estimate.error / 2, FINEST * step / cuts[-1]) or len(fine.start) > MOST_UNKNOWNS:
                break
            coarse = fine
        estimate = estimate if coarse is first else paths.settled(coarse)
        found.append(estimate._replace(error=math.hypot(estimate.error, gap)))
    return found


def _listed(models: object) -> list[object]:
    if isinstance(models, Mapping):
        return list(models.values())
    if isinstance(models, str) or not isinstance(models, Iterable) or not (found := list(models)):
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
    models: Iterable[Model] | Iterable["MatrixModel | Matrix"],
    chances: ArrayLike | None = None,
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
        Continuous models with the same states, or matrices of one size.
    chances
        Each model's probability, by default equal. Or a Markov matrix, whose entry `[i, j]` is the chance that model i
        follows model j.
    step
        The time for which each draw holds. By default 1, or the step of a `MatrixModel`.
    seed
        Anything that `numpy.random.default_rng` takes.
    steps
        How many steps to draw in all. The standard error falls with its square root.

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
    given, step = _listed(models), None if step is None else positive_number("step", step)
    environment = Environment(chances, len(given))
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
            found = _of_schedules([schedules[k] for k in environment.kept], environment.shares, step, paths)
    else:
        entries, step = _checked_matrices(given, step)
        with interruptible():
            found = _of_matrices([entries[k] for k in environment.kept], paths)
    best = max(found, default=Estimate(-np.inf, 0.0, 0))
    # A group that seems a little behind may be the best after all.
    rivals = [x for x in found if x.value + 2 * (x.error + x.drift) > best.value]
    if drift := max((x.drift for x in rivals), default=0.0):
        warn(
            "growth_rate: the paths still remember how they began, so the standard error is widened; give more steps",
            AccuracyWarning,
        )
    error = math.hypot(max((x.error for x in rivals), default=0.0), 2 * drift)
    return Growth(best.value / step, error / step, best.steps)
