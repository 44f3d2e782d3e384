"""A growth rate and its standard error, from random paths of the environment."""

import math
from typing import NamedTuple

import numpy as np

from .._errors import check_memory
from .._numerics import EPS, Array, Indices, Mask
from .._numerics.compiling import Progress
from ._environment import Environment
from ._products import Matrices, growth_along, warmed
from ._seeds import Seed, streams

PATHS = 64  # independent, each from the environment's stationary distribution
PILOTS = 8
STEPS, FEWEST_STEPS = 2_000_000, 64_000  # over all paths
WORK = 4e8  # products, from which large matrices get fewer steps
RARE = 30  # expected visits, below which a model's effect is not left to the paths to show
FINEST = 1e-7  # of the rate, or over the fertile span: a change that is not worth more work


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
        weights = _window(length)
        rates = [[self._growth(x, length, k)[1] @ weights for k in range(PILOTS)] for x in (first, second)]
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
