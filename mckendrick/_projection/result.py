"""`Projection`: the population at any time and age."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from .._errors import InputError, UndefinedError, check_accuracy, check_memory, finite_number
from .._model import Snapshot, States, Tabular, broadcast, checked_ages, checked_edges, group_columns
from .._numerics import EPS, Array, Values, floats, read_only
from .._numerics.compiling import first_outside
from .flows import Flows, tally
from .history import History
from .linear import LinearSolution
from .stepping import INSTANT, Problem, solve_by_steps
from .summary import quantiles, summary_table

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
    """The solution from `start` to `until`, from `project`. Times and ages broadcast, and state axes come last.

    Examples
    --------
    >>> import mckendrick as mk
    >>> future = mk.project(mk.Model(0), mk.Counts([0, 10], [50]), 20)
    >>> future.counts(15, [0, 20, 30]).round(6).tolist()
    [25.0, 25.0]
    """

    def __init__(
        self, solution: LinearSolution | History, states: States, start: float, until: float, error: float, rtol: float
    ) -> None:
        self._solution, self._states = solution, states
        self._start, self._until, self._error, self._rtol = start, until, error, rtol

    @cached_property
    def _history(self) -> History:
        """The run by steps. A quick route keeps only births, so for what those cannot give it is run when asked."""
        if isinstance(self._solution, History):
            return self._solution
        periods, until = self._solution.periods, self._until - self._start
        until += INSTANT * max(self._solution.initial.curve.edges[-1], abs(self._until)) * (until == periods[-1].start)
        history, error = solve_by_steps(Problem.linear(self._start, until, self._solution.initial, periods), self._rtol)
        check_accuracy("project", error, max(self._rtol, self._error))
        return history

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
        """An estimate of the relative error, in each state against its own total, or its own largest density."""
        return self._error

    def _shaped(self, values: Array, shape: tuple[int, ...]) -> Values:
        # Where the truth is zero, a polynomial may undershoot by its error.
        return self._states.shaped(np.maximum(values, 0.0).reshape(*shape, self._states.count))

    def births(self, t: ArrayLike) -> Values:
        """B(t): births per unit of time, by the newborn's state, with any recruits."""
        times = elapsed(t, self._start, self._until)
        return self._shaped(self._solution.births(times.ravel()), times.shape)

    def density(self, t: ArrayLike, a: ArrayLike) -> Values:
        """p(t, a): people per unit of age, by state."""
        times, ages = broadcast("t and a", elapsed(t, self._start, self._until), checked_ages(a))
        found = self._solution.density(times.ravel(), ages.ravel())
        return self._shaped(self._history.density(times.ravel(), ages.ravel()) if found is None else found, times.shape)

    def _counts(self, t: ArrayLike, groups: Array) -> tuple[Array, tuple[int, ...]]:
        times, count = elapsed(t, self._start, self._until), len(groups) - 1
        check_memory("these counts", times.size * count * (self._states.count + 8), "ask for fewer times or groups")
        found = self._solution.counts(times.ravel(), groups)
        return self._history.counts(times.ravel(), groups) if found is None else found, times.shape

    def total(self, t: ArrayLike) -> Values:
        """The people of all ages, by state."""
        return self._shaped(*self._counts(t, np.array([0.0, np.inf])))

    def counts(self, t: ArrayLike, edges: ArrayLike) -> Values:
        """The people in each age group, with shape `(times..., groups, states)`. The last edge may be `inf`."""
        groups = checked_edges(edges)
        counts, shape = self._counts(t, groups)
        return self._shaped(counts, (*shape, len(groups) - 1))

    def _recorded(self, what: str) -> History:
        if not self._history.complete:
            raise UndefinedError(
                f"{what} cannot be had from this stored projection, which lacks its rates; project it again"
            )
        return self._history

    def E(self, t: ArrayLike) -> Values:
        """The totals that a `DynamicModel`'s rates see.

        Parameters
        ----------
        t
            One time, or an array of them.

        Returns
        -------
        float or ndarray
            With a list of `weights`, a last axis runs over them. Otherwise there is one total at each time,
            which for any other model is everyone.

        Examples
        --------
        >>> import mckendrick as mk
        >>> model = mk.DynamicModel(0, 0, max_age=80, weights=[1, mk.Steps([18, 80], [1])])
        >>> mk.project(model, mk.Counts([0, 20], [20]), 5).E(5).round(6).tolist()
        [20.0, 7.0]
        """
        if isinstance(self._solution, LinearSolution):
            return read_only(self._counts(t, np.array([0.0, np.inf]))[0].sum(2).reshape(np.shape(t)))
        times, history = elapsed(t, self._start, self._until), self._recorded("E")
        totals = history.outputs(times.ravel())[:, 2 * self._states.count :][:, : history.parts and history.parts[0]]
        return read_only(totals.reshape(times.shape + totals.shape[1:] * history.several))

    def environment(self, t: ArrayLike) -> Values:
        """The variables y of a `DynamicModel`'s environment.

        Parameters
        ----------
        t
            One time, or an array of them.

        Returns
        -------
        ndarray
            Its last axis runs over the variables.

        Examples
        --------
        >>> import mckendrick as mk
        >>> model = mk.DynamicModel(0, 0, max_age=80, environment=lambda t, E, y: [E])
        >>> mk.project(model, mk.Counts([0, 20], [20]), 5, environment=[1]).environment(5).round(6).tolist()
        [101.0]
        """
        history = self._solution
        if not isinstance(history, History) or not history.parts or not history.parts[1]:
            raise UndefinedError("environment is undefined: the model that was projected has none")
        times = elapsed(t, self._start, self._until)
        return read_only(history.outputs(times.ravel())[:, -history.parts[1] :].reshape(*times.shape, history.parts[1]))

    def flows(self, times: ArrayLike, edges: ArrayLike = (0.0, np.inf)) -> Flows:
        """Births, deaths, moves, arrivals and person-time between consecutive times.

        Parameters
        ----------
        times
            Two or more rising times.
        edges
            The bounds of age groups. The last may be `inf`.

        Returns
        -------
        Flows
            Arrays by period, age group and state.

        Examples
        --------
        >>> import mckendrick as mk
        >>> future = mk.project(mk.Model(0, max_age=50), mk.Counts([0, 50], [100]), 10)
        >>> future.flows([0, 10], [0, 25, 50]).deaths.round(6).tolist()
        [[0.0, 20.0]]
        """
        when, groups, n = floats("times", times), checked_edges(edges), self._states.count
        if when.ndim != 1 or len(when) < 2 or not (np.diff(when) > 0).all():
            raise InputError(f"times is {times!r:.80}; give a flat list of at least two times, which rise strictly")
        check_memory("these flows", len(when) * len(groups) * n * (n + 5), "ask for fewer times or groups")
        found = tally(self._recorded("flows"), elapsed(when, self._start, self._until), groups)
        return Flows(when, groups, found, self._states, self._error)

    def snapshot(self, t: float) -> Snapshot:
        """The population at one time.

        Parameters
        ----------
        t
            The time.

        Returns
        -------
        Snapshot
            It is callable at any age, and may be an `initial` without loss of accuracy.

        Examples
        --------
        >>> import mckendrick as mk
        >>> then = mk.project(mk.Model(0), mk.Counts([0, 1e-9], [7]), 20).snapshot(20)
        >>> round(mk.project(mk.Model(0), then, 30, start=20).total(30), 9)
        7.0
        """
        time = finite_number("t", t)
        return Snapshot(
            time, self._history.snapshot(float(elapsed(time, self._start, self._until))), self._states, self._error
        )

    def quantile(self, t: ArrayLike, share: ArrayLike = 0.5) -> Values:
        """The age below which a share of everyone lies: by default, the median age.

        Parameters
        ----------
        t, share
            Times, and shares between 0 and 1. They broadcast.

        Returns
        -------
        float or ndarray
            Of all states together. Where nobody is of the ages on either side of the share, the lowest of those.

        Examples
        --------
        >>> import mckendrick as mk
        >>> mk.project(mk.Model(0), mk.Counts([0, 10], [50]), 20).quantile(20, [0.1, 0.5]).round(9).tolist()
        [21.0, 25.0]
        """
        times, shares = broadcast("t and share", elapsed(t, self._start, self._until), floats("share", share))
        if not (inside := (shares > 0) & (shares < 1)).all():
            raise InputError(f"share is {shares[~inside][0]:g}; give a number between 0 and 1, such as 0.5")
        ages = quantiles(self._history, times.ravel(), shares.ravel())
        if np.isnan(ages).any():
            when = self._start + times.ravel()[np.isnan(ages)].min()
            raise UndefinedError(f"the quantile is undefined: there is nobody at time {when:g}")
        return read_only(ages.reshape(times.shape))

    def summary(self, times: ArrayLike, *, working_ages: tuple[float, float] = (15, 65)) -> "pd.DataFrame":
        """What statistical offices publish, for all states together.

        Parameters
        ----------
        times
            One or more rising times.
        working_ages
            The exact ages between which people are not dependent.

        Returns
        -------
        DataFrame
            A row for each `time`. The `total` (with `female` and `male`, if there are two sexes), `median_age`,
            `child_dependency`, `old_age_dependency` and `total_dependency` are at that time. `births`, `deaths` and
            `net_migration` are counted from then until the next time, so the last row has NaN. `crude_birth_rate`,
            `crude_death_rate` and `net_migration_rate` are those over the time lived. Ratios and rates are per person.

        Examples
        --------
        >>> import mckendrick as mk
        >>> table = mk.project(mk.Model(0.02, 0.02), mk.Counts([0, 50], [100]), 10).summary([0, 10])
        >>> table.loc[0, ["deaths", "crude_death_rate", "median_age"]].round(6).tolist()
        [20.0, 0.02, 25.0]
        """
        when, working = np.atleast_1d(floats("times", times)), checked_edges(working_ages, "working_ages")
        if when.ndim != 1 or not len(when) or not (np.diff(when) > 0).all():
            raise InputError(f"times is {times!r:.80}; give a flat list of times, which rise strictly")
        if len(working) != 2 or not 0 < working[0] < working[1] < np.inf:
            raise InputError(f"working_ages is {working_ages!r:.80}; give two finite ages above 0, such as (20, 65)")
        counts = self.counts(when, [0.0, *working, np.inf]).reshape(len(when), 3, -1)
        medians = quantiles(self._history, elapsed(when, self._start, self._until), np.full(len(when), 0.5))
        return summary_table(when, counts, medians, self.flows(when) if len(when) > 1 else None, self._states)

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
