"""`Projection`: the population at any time and age."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from .._errors import InputError, check_memory
from .._model import States, Tabular, broadcast, checked_ages, checked_edges, group_columns
from .._numerics import EPS, Array, Values, first_outside, floats
from .epoch import History
from .linear import LinearSolution

if TYPE_CHECKING:
    import pandas as pd


def elapsed(t: ArrayLike, start: float, until: float) -> Array:
    """Times since the start, once they are known to lie in the solved span."""
    times = floats("t", t)
    slack = 4 * EPS * max(abs(start), abs(until))
    flat = times.ravel()
    i = first_outside(flat, start - slack)
    if i < 0:
        i = first_outside(-flat, -until - slack)
    if i >= 0:
        raise InputError(
            f"t is {flat[i]:.12g}, outside the solved span from {start:.12g} to {until:.12g}; "
            "nothing is extrapolated, so solve over a longer span"
        )
    flat -= start
    np.maximum(flat, 0.0, out=flat)
    return times


class Projection(Tabular):
    """The solution from `start` to `until`. Times and ages broadcast, and state axes come last."""

    def __init__(
        self, history: History | LinearSolution, states: States, start: float, until: float, error: float
    ) -> None:
        self._history, self._states = history, states
        self._start, self._until, self._error = start, until, error

    @property
    def start(self) -> float:
        """The time of the initial population."""
        return self._start

    @property
    def until(self) -> float:
        """The last time that was solved for."""
        return self._until

    @property
    def error(self) -> float:
        """An estimate of the relative error: of totals against the total, and of densities against the largest."""
        return self._error

    def _shaped(self, values: Array, shape: tuple[int, ...]) -> Values:
        # Where the truth is zero, a polynomial may undershoot by its error.
        return self._states.shaped(np.maximum(values, 0.0).reshape(*shape, self._states.count))

    def births(self, t: ArrayLike) -> Values:
        """B(t): births per unit of time, by the newborn's state."""
        times = elapsed(t, self._start, self._until)
        return self._shaped(self._history.births(times.ravel()), times.shape)

    def density(self, t: ArrayLike, a: ArrayLike) -> Values:
        """p(t, a): people per unit of age, by state."""
        times, ages = broadcast("t and a", elapsed(t, self._start, self._until), checked_ages(a))
        density = self._history.density(times.ravel(), ages.ravel())
        assert density is not None
        return self._shaped(density, times.shape)

    def _counts(self, t: ArrayLike, groups: Array) -> tuple[Array, tuple[int, ...]]:
        times, count = elapsed(t, self._start, self._until), len(groups) - 1
        check_memory("these counts", times.size * count * (self._states.count + 8), "ask for fewer times or groups")
        if isinstance(self._history, LinearSolution):
            counts = self._history.counts(times.ravel(), groups)
            assert counts is not None
            return counts, times.shape
        low, high = np.tile(groups[:-1], times.size), np.tile(groups[1:], times.size)
        return self._history.counts(np.repeat(times.ravel(), count), low, high), times.shape

    def total(self, t: ArrayLike) -> Values:
        """The people of all ages, by state."""
        return self._shaped(*self._counts(t, np.array([0.0, np.inf])))

    def counts(self, t: ArrayLike, edges: ArrayLike) -> Values:
        """The people in each age group, with shape `(times..., groups, states)`. The last edge may be `inf`."""
        groups = checked_edges(edges)
        counts, shape = self._counts(t, groups)
        return self._shaped(counts, (*shape, len(groups) - 1))

    def to_frame(self, times: ArrayLike | None = None, edges: ArrayLike = (0.0, np.inf)) -> "pd.DataFrame":
        """A row for each time, age group and state, with the columns time, age, width, state and population.

        By default, eleven evenly spaced times and one group of all ages.
        """
        import pandas as pd

        when = np.linspace(self._start, self._until, 11) if times is None else floats("times", times).ravel()
        groups = checked_edges(edges)
        columns = {"time": np.repeat(when, (len(groups) - 1) * self._states.count)}
        columns |= group_columns(groups, self._states, len(when))
        return pd.DataFrame(columns | {"population": self.counts(when, groups).ravel()})

    def __repr__(self) -> str:
        states = f", {self._states.count} states" if self._states.count > 1 else ""
        return f"Projection(from {self._start:g} to {self._until:g}{states}, error={self._error:.0e})"
