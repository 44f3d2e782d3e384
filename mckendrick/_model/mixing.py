"""`Mixing`: a force of infection from a matrix of contacts between age groups."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._errors import InputError, finite_number
from .._numerics import Array, floats
from .._numerics.curves import Piecewise, mesh
from .._storable import Storable
from .labels import is_pandas
from .states import Chosen, States
from .tables import Steps, checked_edges
from .varying import Rate, Varying, arguments_of


class Mixing(Storable):
    """A rate for a `DynamicModel`: in age group g, `season(t)` × Σ_h `contacts[g, h]` × the infectious in group h.

    It keeps its own totals, and leaves the model's `E` alone. Outside the groups it is zero.

    Parameters
    ----------
    edges
        The bounds of the age groups. The last may be `inf`.
    contacts
        Entry `[g, h]` is the rate at which someone in group g is infected from group h.
    infectious
        A state, a list of states, or a dict of weights by state.
    per_capita
        Whether to divide the infectious in each group by everyone in it. An empty group infects nobody.
    season
        A function of time, by which all contacts are multiplied.

    Examples
    --------
    >>> import mckendrick as mk
    >>> force = mk.Mixing([0, float("inf")], [[0.5]], "I", per_capita=True)
    >>> model = mk.DynamicModel(0, 0, {("S", "I"): force, ("I", "S"): 0.1}, max_age=float("inf"))
    >>> first = {"S": mk.Counts([0, 50], [99]), "I": mk.Counts([0, 50], [1])}
    >>> mk.project(model, first, 100).total(100).round(6).tolist()
    [20.0, 80.0]
    """

    def __init__(
        self,
        edges: ArrayLike,
        contacts: ArrayLike,
        infectious: Chosen | Mapping[str, float] | Mapping[int, float],
        *,
        per_capita: bool = False,
        season: Callable[[float], float] | None = None,
    ) -> None:
        self._edges = checked_edges(edges)
        self._contacts = _checked_contacts(contacts, len(self._edges) - 1)
        self._infectious = _checked_weights(infectious)
        if season is not None and (not callable(season) or arguments_of(season, 1) > 1):
            raise InputError(f"season is {season!r:.80}; give a function of one argument, the time")
        self._per_capita, self._season = bool(per_capita), season

    @property
    def _count(self) -> int:
        """Its totals: the infectious by group, and then everyone by group if it divides by them."""
        return len(self._contacts) * (2 if self._per_capita else 1)

    def _counts_as(self, other: "Mixing") -> bool:
        same = self._per_capita == other._per_capita and self._infectious == other._infectious
        return same and np.array_equal(self._edges, other._edges)

    def _weights(self, states: States, max_age: float) -> Piecewise:
        """By [total, state]."""
        infectious = np.zeros(states.count)
        for state, weight in self._infectious.items():
            infectious[states.index(state, "infectious")] = weight
        by_state = [infectious, np.ones(states.count)] if self._per_capita else [infectious]
        coef = np.concatenate([np.eye(len(self._contacts))[:, :, None] * row for row in by_state], 1)
        return Piecewise(self._edges, coef[:, None]).between(0.0, max_age)

    def _force(self, totals: Array) -> Array:
        """By [time, group], out of season, from its own totals by time."""
        groups = len(self._contacts)
        infectious = totals[:, :groups]
        if self._per_capita:
            everyone, most = totals[:, groups:], max(self._infectious.values())
            infectious = np.minimum(infectious / np.where(everyone > 0, everyone, np.inf), 2 * most)
        return np.asarray(infectious @ self._contacts.T)

    def _seasons(self, times: Sequence[float]) -> Array:
        factors = np.ones(len(times))
        for k, t in enumerate(times if self._season else ()):
            try:
                factors[k] = self._season(t)  # type: ignore[misc]
            except Exception as error:
                raise InputError(f"at time {t:.9g}, season gave no number: {type(error).__name__}: {error}") from error
        if not 0 <= factors.min() <= factors.max() < np.inf:
            k = int((~((factors > -1e-15) & (factors < np.inf))).argmax())
            if not -1e-15 < factors[k] < np.inf:
                raise InputError(f"at time {times[k]:.9g}, season is {factors[k]:g}; it must be finite and 0 or more")
        return np.maximum(factors, 0.0)

    def __repr__(self) -> str:
        form = ", per capita" * self._per_capita + ", seasonal" * (self._season is not None)
        return f"Mixing({len(self._contacts)} age groups, infectious={self._infectious!r:.200}{form})"


def _checked_contacts(contacts: Any, groups: int) -> Array:
    if is_pandas(contacts) and contacts.ndim == 2 and set(contacts.index) == set(contacts.columns):
        contacts = contacts[list(contacts.index)]
    matrix = floats("contacts", contacts)
    if groups == 1 == matrix.size:
        matrix = matrix.reshape(1, 1)
    if matrix.shape != (groups, groups):
        hint = "; edges must end with the last group's upper bound" if matrix.shape == (groups + 1,) * 2 else ""
        raise InputError(
            f"contacts has shape {matrix.shape}, but the {groups + 1} edges make {groups} age groups, "
            f"so it must have shape ({groups}, {groups}){hint}"
        )
    wrong = np.argwhere(~((matrix >= 0) & (matrix < np.inf)))
    if len(wrong):
        g, h = wrong[0]
        raise InputError(f"contacts[{g}, {h}] is {matrix[g, h]:g}; it must be finite and 0 or more")
    return matrix


def _checked_weights(infectious: Any) -> dict[Hashable, float]:
    if not isinstance(infectious, Mapping) and not is_pandas(infectious):
        infectious = dict.fromkeys(infectious if isinstance(infectious, list | tuple | set) else [infectious], 1.0)
    weights = {state: finite_number(f"infectious[{state!r}]", weight) for state, weight in infectious.items()}
    if not weights or min(weights.values()) < 0:
        raise InputError(f"infectious is {weights!r:.80}; give a state, or a dict of weights, 0 or more, by state")
    return weights


class MixingRate(Rate):
    """It is given the force by group in place of E. Its own totals begin at the place `first` among the model's."""

    def __init__(self, name: str, mixing: Mixing, first: int) -> None:
        super().__init__(name, Varying(self._by_age, True))
        self._mixing, self.cells, self.own = mixing, mixing._edges, slice(first, first + mixing._count)
        self.takes_time, self.takes_totals, self.is_smooth = mixing._season is not None, True, True
        self._times: list[float] = []
        self._factors = np.empty(0)

    def given(self, totals: Array) -> Any:
        return self._mixing._force(totals[:, self.own])

    def _by_age(self, t: float, ages: Array, force: Array) -> Array:
        return self.over([t], [force], np.ravel(ages), checked=True).reshape(np.shape(ages))

    def frozen(self, t: float, force: Any) -> Steps:
        edges = mesh([self._mixing._edges], 0.0, np.inf)
        return Steps(edges, self._by_age(t, edges[:-1], force))

    def over(self, times: list[float], totals: Sequence[Any], ages: Array, *, checked: bool) -> Array:
        if times != self._times:  # a step asks again for each guess at the totals
            self._times, self._factors = times, self._mixing._seasons(times)
        force = np.zeros((len(times), len(self._mixing._contacts) + 2))
        force[:, 1:-1] = self._factors[:, None] * np.asarray(totals)
        group = np.searchsorted(self._mixing._edges, ages, "right")
        found = force.take(group, 1) if ages.ndim == 1 else np.take_along_axis(force, group, 1)
        return found[:, :, None]
