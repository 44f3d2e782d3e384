"""`check_runs`: whether someone's stochastic runs have the exact mean."""

import math
from collections.abc import Hashable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._errors import InputError, finite_number
from .._model import ByState, DynamicModel, Model, Tabular, Timeline, checked_edges, printable
from .._numerics import Array, Values, floats, read_only
from .._projection import project

if TYPE_CHECKING:
    import pandas as pd

FEWEST_RUNS = 10
RESAMPLES = 2000
MOST_BATCHES = 400  # more runs are resampled in batches
SPARSE = 30  # runs that differ from the median, below which their own spread is not trusted


class RunCheck(Tabular):
    """Stochastic runs against the exact mean, from `check_runs`. Arrays have the shape of one run.

    Examples
    --------
    >>> import mckendrick as mk
    >>> model, people = mk.Model(0.1), mk.Counts([0, 1], [100])
    >>> runs = mk.chance.simulate(mk.Model(0.11), people, [5], runs=200, seed=1)
    >>> mk.verify.check_runs(model, people, [5], runs).is_consistent
    False
    """

    _labels: dict[str, list[Hashable]]  # the values along each axis
    _shape: tuple[int, ...]
    _mean: Array
    _expected: Array
    _standard_error: Array
    _p_value: float
    _level: float
    _runs: int

    @property
    def mean(self) -> Values:
        """Of the runs."""
        return read_only(self._mean.reshape(self._shape))

    @property
    def expected(self) -> Values:
        """The exact mean."""
        return read_only(self._expected.reshape(self._shape))

    @property
    def standard_error(self) -> Values:
        """Of `mean`. A bias of less than about four times this would pass unseen."""
        return read_only(self._standard_error.reshape(self._shape))

    @property
    def z(self) -> Values:
        """`mean` less `expected`, in standard errors."""
        return read_only(((self._mean - self._expected) / self._standard_error).reshape(self._shape))

    @property
    def p_value(self) -> float:
        """How often chance alone would give so large a gap, at any of the times, groups and states."""
        return self._p_value

    @property
    def is_consistent(self) -> bool:
        """Whether chance explains the gap, in that `p_value` is above the `level`."""
        return self._p_value > self._level

    def __bool__(self) -> bool:
        return self.is_consistent

    def to_frame(self) -> "pd.DataFrame":
        """A row for each time, age group and state, with the mean, the exact mean, the standard error and z."""
        import pandas as pd

        frame = pd.MultiIndex.from_product(list(self._labels.values()), names=list(self._labels)).to_frame(index=False)
        return frame.assign(
            mean=self._mean, expected=self._expected, standard_error=self._standard_error, z=np.ravel(self.z)
        )

    def __repr__(self) -> str:
        z = np.ravel(self.z)
        worst = int(np.abs(z).argmax())
        indices = np.unravel_index(worst, [len(x) for x in self._labels.values()])
        place = ", ".join(
            f"{name} {printable(x[i])}" for (name, x), i in zip(self._labels.items(), indices, strict=True)
        )
        return (
            f"RunCheck({self._runs} runs: the gap is {'no ' if self.is_consistent else ''}more than chance, "
            f"p={self._p_value:.2g}; largest at {place}: {self._mean[worst]:.6g} for {self._expected[worst]:.6g}, "
            f"z={z[worst]:.1f})"
        )


class _Floor(NamedTuple):
    """What is added to the variance of each cell's mean."""

    per_gap: Array  # where few runs differ from the rest, rare events that were not seen may explain a gap
    rounding: float

    @classmethod
    def of(cls, runs: Array, error: float) -> "_Floor":
        means = runs.mean(0)
        clumping = max(float((runs.var(0) / np.where(means > 0, means, np.inf)).max()), 1.0)
        sparse = (runs != np.median(runs, 0)).sum(0) < min(SPARSE, len(runs) / 3)
        return cls(sparse * clumping / len(runs), error**2 + 1e-280)

    def __call__(self, gaps: Array) -> Array:
        return np.abs(gaps) * self.per_gap + self.rounding


def _p_value(runs: Array, floor: _Floor, largest: float) -> float:
    """By the bootstrap of the largest t statistic, which allows for skew and for cells that move together."""
    count, batches = len(runs), min(len(runs), MOST_BATCHES)
    sums = np.add.reduceat(runs - runs.mean(0), np.arange(batches) * count // batches) / count
    rng, beyond = np.random.default_rng(0), 0
    for _ in range(RESAMPLES // 100):
        weights = rng.multinomial(batches, np.full(batches, 1 / batches), 100).astype(float)
        gaps = weights @ sums
        variances = np.maximum(weights @ sums**2 - gaps**2 / batches, 0.0) * batches / (batches - 1)
        beyond += int(((gaps**2 / (variances + floor(gaps))).max(1) >= largest**2).sum())
    return (1 + beyond) / (1 + RESAMPLES)


def check_runs(
    model: Model | Timeline[Model] | DynamicModel,
    initial: ByState,
    times: ArrayLike,
    runs: ArrayLike,
    *,
    inflow: ByState | None = None,
    edges: ArrayLike | None = None,
    start: float | None = None,
    level: float = 0.01,
) -> RunCheck:
    """Say whether the mean of your own stochastic runs differs from the exact mean by more than chance.

    Parameters
    ----------
    model, initial, inflow, start
        As for `project`. Rates that depend on the population are refused, since their mean obeys no such equation.
    times
        When the runs were counted.
    runs
        Counts `[run, time, state]` from at least ten independent runs, or with `edges` `[run, time, group, state]`.
        Without a state axis they are totals over the states.
    edges
        The bounds of the age groups.
    level
        How often right runs may be called wrong.

    Returns
    -------
    RunCheck
        `is_consistent`, `p_value`, and the gap at each time.

    Examples
    --------
    >>> import numpy as np
    >>> import mckendrick as mk
    >>> survivors = np.random.default_rng(1).binomial(100, np.exp(-0.5), (200, 1))
    >>> mk.verify.check_runs(mk.Model(0.1), mk.Counts([0, 1], [100]), [5], survivors).is_consistent
    True
    """
    if isinstance(model, DynamicModel) and any(rate.takes_totals for group in model._rates() for _, rate in group):
        raise InputError(
            "the model's rates depend on the population, so the mean of stochastic runs is not the deterministic "
            "solution; check the runs with that feedback switched off"
        )
    moments, given = floats("times", times), floats("runs", runs)
    if not (moments.size and np.isfinite(moments).all()):
        raise InputError(f"times is {times!r:.80}; give one or more finite times")
    if not 1 / RESAMPLES < finite_number("level", level) < 1:
        raise InputError(f"level is {level:g}; give a chance between {1 / RESAMPLES:g} and 1, such as 0.01")
    future = project(model, initial, float(moments.max()), start=start, inflow=inflow, rtol=1e-8)
    labels: dict[str, list[Hashable]] = {"time": [*moments.ravel().tolist()]}
    if edges is not None:
        labels["age"] = checked_edges(edges)[:-1].tolist()
    expected, states = (
        np.asarray(future.total(moments) if edges is None else future.counts(moments, edges)),
        future._states.names,
    )
    if states and given.ndim == expected.ndim:
        expected = expected.sum(-1)
    elif states:
        labels["state"] = list(states)
    if given.shape[1:] != expected.shape or not given.ndim:
        raise InputError(
            f"runs has shape {given.shape}, but each run must have shape {expected.shape}: [run, {', '.join(labels)}]"
        )
    if len(given) < FEWEST_RUNS or not np.isfinite(given).all():
        raise InputError(
            f"runs holds {len(given)} runs; give at least {FEWEST_RUNS}, with no missing or infinite count"
        )
    counts, result = given.reshape(len(given), -1), RunCheck()
    result._labels, result._shape, result._level, result._runs = labels, expected.shape, float(level), len(counts)
    result._mean, result._expected = counts.mean(0), expected.ravel().copy()
    floor = _Floor.of(counts, 10 * max(future.error, 1e-10) * float(np.abs(expected).max()))
    result._standard_error = np.sqrt(counts.var(0, ddof=1) / len(counts) + floor(result._mean - result._expected))
    largest = float(np.abs(result.z).max())
    # The bootstrap cannot draw what no run shows, so for rare events a bound on the tail stands in for it.
    unseen = np.count_nonzero((floor.per_gap > 0) & ((result._mean - result._expected) ** 2 > floor.rounding))
    result._p_value = max(_p_value(counts, floor, largest), min(2 * unseen * math.exp(-(largest**2) / 2), 1.0))
    return result
