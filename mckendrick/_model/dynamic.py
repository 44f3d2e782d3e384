"""`DynamicModel`: rates that vary with time and with weighted totals of the population."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._errors import InputError, finite_number, positive_number
from .._numerics import Array, floats, read_only
from .._numerics.curves import Piecewise, mesh, on_common_cells
from .._storable import Storable
from .labels import arranged
from .layout import Layout, Part, by_state, infer_states, slots
from .model import Keyed, Model, checked_transitions, covered_age
from .schedule import first_age
from .sources import ByState, FunctionSource, Key, Source, source, split
from .states import States, checked_names
from .tables import checked_ages
from .varying import Rate, Varying, classified

Given = list[tuple[Key, str, Any]]

_PROBES = (1.0, 1e3, 1e-3, 1e9)  # values of E at which a function's shape is asked for


class DynamicModel(Storable):
    """A model whose rates are functions `f(t, a, E)`, or ordinary rates as for `Model`.

    A function is called with one time `t`, an array of ages `a`, and `E` at that time. `E` is the
    total population or, given a list of `weights`, the array of totals weighted by each of them.

    Parameters
    ----------
    weights
        A rate, or a list of them. Each may differ by age and state.
    time_breaks
        Times at which a rate jumps or kinks. Like `breaks`, they save a search.
    mortality, fertility, transitions, max_age, states, born_into, breaks
        As for `Model`. The labels of a Series or DataFrame that a function returns are matched to the states too.

    Examples
    --------
    >>> import mckendrick as mk
    >>> crowded = mk.DynamicModel(lambda t, a, E: 0.001 * E, 0.1, max_age=80)
    >>> crowded.at(0, E=250).Q(30)
    -0.25
    """

    _found: tuple[Hashable, ...] | None = None  # the names that the rates gave the states, by which labels then go

    def __init__(
        self,
        mortality: ByState,
        fertility: ByState,
        transitions: ByState | None = None,
        *,
        max_age: float,
        states: Iterable[Hashable] | None = None,
        born_into: object = None,
        weights: ByState | None = None,
        breaks: ArrayLike = (),
        time_breaks: ArrayLike = (),
    ) -> None:
        self._max_age = positive_number("max_age", max_age)
        self._names = None if states is None else checked_names(states)
        self._born_into = born_into
        self._breaks = checked_ages(breaks, "breaks").ravel()
        self._time_breaks = np.array([finite_number("time_breaks", t) for t in floats("time_breaks", time_breaks).flat])
        named = {"mortality": mortality, "fertility": fertility, "transitions": transitions}
        self._given: list[Given] = [
            [] if rate is None and name == "transitions" else _classified(name, rate) for name, rate in named.items()
        ]
        self._several = isinstance(weights, list | tuple | np.ndarray)
        listed = (
            list(weights) if isinstance(weights, list | tuple | np.ndarray) else [1.0 if weights is None else weights]
        )
        if not listed:
            raise InputError("weights is empty; give a list of rates, or leave it out for the total population")
        self._weights = [
            [(key, self._prepared(source(name, part, signed=True))) for key, name, part in split(label, weight)]
            for label, weight in ((f"weights[{k}]" if self._several else "weights", w) for k, w in enumerate(listed))
        ]
        covered_age([(key, rate.source) for key, rate in self._rates()[0]], self._max_age)

    def _prepared(self, rate: Source) -> Source:
        rate.names = self._names or self._found
        rate.prepare(self._max_age, self._breaks)
        return rate

    def _rates(self) -> list[list[tuple[Key, Rate]]]:
        """Mortality, fertility and transitions, fresh for one run."""
        groups = [[(key, Rate(name, rate)) for key, name, rate in given] for given in self._given]
        checked_transitions([(key, rate.source) for key, rate in groups[2]])
        for _, rate in (pair for group in groups for pair in group):
            rate.source.names = self._names or self._found
            if rate.varying is None:
                self._prepared(rate.source)
            elif isinstance(rate.source, FunctionSource):
                rate.source.reach = self._max_age
        return groups

    @property
    def _first_age(self) -> float:
        """The age from which mortality is known."""
        return first_age([Rate(name, rate).source for _, name, rate in self._given[0]])

    def _layout(self, t: float) -> Layout:
        groups = self._rates()
        parts = [[Part(key, rate.source.name, self._shape(rate, t)) for key, rate in group] for group in groups]
        weights = [Part(key, rate.name, rate.curve.shape) for weight in self._weights for key, rate in weight]
        rates = [rate.source for group in groups for _, rate in group] + [x for w in self._weights for _, x in w]
        states = infer_states(self._names or self._found, parts[0] + parts[1] + parts[2] + weights, rates)
        if states.names != tuple(range(len(states.names))) or any(rate.labels for rate in rates):
            self._found = states.names
        return Layout(states, parts[0], parts[1], parts[2], self._born_into, False)

    def _shape(self, rate: Rate, t: float) -> tuple[int, ...]:
        if rate.varying is None:
            return rate.source.curve.shape
        ages, errors = np.linspace(0, self._max_age, 400)[1:-1], []
        for level in _PROBES:
            try:
                return rate.sample(t, self._as_given(np.full(len(self._weights), level)), ages, checked=False).shape[1:]
            except InputError as error:
                errors.append(error)
        raise errors[0]

    def _as_given(self, totals: Array) -> Any:
        """E as the user's functions take it."""
        return read_only(totals) if self._several else float(totals[0])

    def _by_time(self, totals: Array) -> list[Any]:
        """The same for a row of totals at each time."""
        return list(read_only(totals.copy())) if self._several else list(totals[:, 0].tolist())

    def _weight_curves(self, states: States) -> tuple[Piecewise, Array]:
        """The weights as one function of shape (totals, states), and its breaks."""
        rates = [rate for weight in self._weights for _, rate in weight]
        edges, coefs, lead = on_common_cells([rate.curve for rate in rates], self._max_age)
        coefs = [arranged(x.name, coef, x.labels, states.names, 2) for x, coef in zip(rates, coefs, strict=True)]
        rows = []
        for weight in self._weights:
            where = slots([Part(key, rate.name, rate.curve.shape) for key, rate in weight], states, (1,))
            rows.append(by_state([coefs.pop(0) for _ in weight], where, lead, states.count))
        return Piecewise(edges, np.stack(rows, 2)), mesh([rate.breaks for rate in rates], 0.0, self._max_age)

    def _checked_totals(self, E: ArrayLike, name: str = "E") -> Array:
        totals = floats(name, E).ravel()
        if len(totals) != len(self._weights) or not np.isfinite(totals).all():
            count = len(self._weights)
            raise InputError(f"{name} is {E!r:.80}; give {count} finite number{'s' * (count > 1)}, one for each total")
        return totals

    @property
    def states(self) -> tuple[Hashable, ...]:
        """The states' names, or their indices if they have none. Empty if the model has no state axes."""
        return self._names or self._layout(0.0).states.names

    @property
    def max_age(self) -> float:
        """The age that nobody outlives."""
        return self._max_age

    def at(self, t: float, E: ArrayLike) -> Model:
        """The `Model` with the rates of time t, at the totals E."""
        time, totals = finite_number("t", t), self._as_given(self._checked_totals(E))
        rates: list[Keyed] = [
            [(key, source(name, x.at(time, totals) if isinstance(x, Varying) else x)) for key, name, x in given]
            for given in self._given
        ]
        names = self._names or self._found
        if names is None and any(key or rate.curve.shape for weight in self._weights for key, rate in weight):
            names = self._layout(time).states.names
        model = Model.__new__(Model)
        try:
            groups = (rates[0], rates[1], checked_transitions(rates[2]))
            model._build(groups, self._max_age, names, self._born_into, None, self._breaks, False)
        except InputError as error:
            raise InputError(f"at time {time:.9g} and E = {totals}, {error}") from error.__cause__
        return model

    def __repr__(self) -> str:
        states = f"states={list(self._names)!r:.200}, " if self._names else ""
        totals = f"{len(self._weights)} weighted total{'s' * (len(self._weights) > 1)}"
        return f"DynamicModel({states}ages {self._first_age:g} to {self._max_age:g}, {totals})"


def _classified(name: str, argument: Any) -> Given:
    return [(key, label, classified(label, rate, 3)) for key, label, rate in split(name, argument)]
