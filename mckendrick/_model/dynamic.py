"""`DynamicModel`: rates that vary with time, with weighted totals of the population, and with an environment.

Solvers hold what the rates see as one vector of "totals": the user's E, then each `Mixing`'s own, and last y.
"""

from collections.abc import Callable, Hashable, Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._errors import InputError, finite_number, positive_number
from .._numerics import Array, floats, read_only
from .._numerics.curves import FLOOR, Piecewise, inner_product, mesh, on_common_cells
from .._storable import Storable
from .environment import Environment, checked_equations, checked_variables, newborn_state, recruitment_rate, recruits
from .initial import Density, initial_density
from .labels import arranged
from .layout import Layout, Part, by_state, infer_states, slots
from .mixing import Mixing, MixingRate
from .model import Keyed, Model, checked_transitions, covered_age
from .schedule import Schedule, first_age
from .sources import ByState, FunctionSource, Key, Source, source, split
from .states import States, checked_names
from .tables import Counts, checked_ages
from .varying import Rate, classified, reads

Given = list[tuple[Key, str, Any]]
Rates = list[tuple[Key, Rate]]

_PROBES = (1.0, 1e3, 1e-3, 1e9)  # values of E at which a function's shape is asked for
_NO_Y = np.empty(0)


class DynamicModel(Storable):
    """A model whose rates are functions `f(t, a, E)` or `f(t, a, E, y)`, a `Mixing`, or ordinary rates as for `Model`.

    A function is called with one time `t`, an array of ages `a`, and `E` at that time. `E` is the
    total population or, given a list of `weights`, the array of totals weighted by each of them.

    Parameters
    ----------
    max_age
        The age that nobody outlives. If it is `inf`, functions must not depend on age past the last of `breaks`.
    weights
        A rate, or a list of them. Each may differ by age and state.
    time_breaks
        Times at which a rate jumps or kinks. Like `breaks`, they save a search.
    environment
        A function `f(t, E, y)` that returns y′, for variables without age such as a resource. y is a 1-D array.
    recruitment
        Newborns per unit of time from outside: a number, an array or dict by state, or a function `f(t)`, `f(t, E)`
        or `f(t, E, y)`. With several states, one number goes to the state `born_into`.
    mortality, fertility, transitions, states, born_into, breaks
        As for `Model`. The labels of a Series or DataFrame that a function returns are matched to the states too.

    Examples
    --------
    >>> import mckendrick as mk
    >>> crowded = mk.DynamicModel(lambda t, a, E: 0.001 * E, 0.1, max_age=80)
    >>> crowded.at(0, E=250).Q(30)
    -0.25
    >>> stocked = mk.DynamicModel(0.5, 0, max_age=float("inf"), recruitment=10)
    >>> round(mk.project(stocked, {}, 60).total(60), 9)
    20.0
    """

    _found: tuple[Hashable, ...] | None = None  # the names that the rates gave the states, by which labels then go

    def __init__(
        self,
        mortality: ByState | Mixing,
        fertility: ByState | Mixing,
        transitions: ByState | None = None,
        *,
        max_age: float,
        states: Iterable[Hashable] | None = None,
        born_into: object = None,
        weights: ByState | None = None,
        breaks: ArrayLike = (),
        time_breaks: ArrayLike = (),
        environment: Callable[..., ArrayLike] | None = None,
        recruitment: ByState | None = None,
    ) -> None:
        is_open = isinstance(max_age, float) and max_age == np.inf
        self._max_age = np.inf if is_open else positive_number("max_age", max_age)
        self._names = None if states is None else checked_names(states)
        self._born_into = born_into
        ages = floats("breaks", breaks).ravel()
        self._breaks = checked_ages(ages[ages != np.inf], "breaks")
        self._time_breaks = np.array([finite_number("time_breaks", t) for t in floats("time_breaks", time_breaks).flat])
        self._environment = checked_equations(environment)
        self._recruitment = recruits(recruitment, environment is not None)
        named = {"mortality": mortality, "fertility": fertility, "transitions": transitions}
        most = 4 if environment else 3  # arguments of a function
        self._given: list[Given] = [
            [] if rate is None and name == "transitions" else _classified(name, rate, most)
            for name, rate in named.items()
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
        mortalities = [(key, rate.source) for key, rate in self._rates()[0]]
        if covered_age(mortalities, self._max_age) < self._max_age:
            raise InputError(
                f"mortality ends at age {covered_age(mortalities, np.inf):g}, but max_age is inf; "
                "give that age as max_age, or end the table's edges with inf"
            )

    @property
    def _closed(self) -> float | None:
        """Without a `max_age`, the age past which functions are constant."""
        return float(self._breaks.max(initial=0.0)) if self._max_age == np.inf else None

    @property
    def _mixings(self) -> list[Mixing]:
        """One of each that has totals of its own."""
        found: list[Mixing] = []
        for _, _, rate in (part for given in self._given for part in given):
            if isinstance(rate, Mixing) and not any(map(rate._counts_as, found)):
                found.append(rate)
        return found

    @property
    def _count(self) -> int:
        """Of the totals before y."""
        return len(self._weights) + sum(mixing._count for mixing in self._mixings)

    @property
    def _is_coupled(self) -> bool:
        """Whether it has more to it than rates of E up to a last age."""
        return bool(self._environment or self._recruitment or self._mixings or self._max_age == np.inf)

    def _prepared(self, rate: Source) -> Source:
        rate.names = self._names or self._found
        if isinstance(rate, FunctionSource):
            rate.closed = self._closed
        rate.prepare(self._max_age, self._breaks)
        return rate

    def _rate(self, name: str, given: Any) -> Rate:
        if not isinstance(given, Mixing):
            return Rate(name, given)
        own = next(k for k, mixing in enumerate(self._mixings) if given._counts_as(mixing))
        return MixingRate(name, given, len(self._weights) + sum(mixing._count for mixing in self._mixings[:own]))

    def _rates(self) -> list[Rates]:
        """Mortality, fertility, transitions and recruitment, fresh for one run."""
        groups = [[(key, self._rate(name, rate)) for key, name, rate in given] for given in self._given]
        groups.append([(key, recruitment_rate(name, part)) for key, name, part in self._recruitment])
        checked_transitions([(key, rate.source) for key, rate in groups[2]])
        by_time, first = self._by_time, self._count

        def with_y(totals: Array) -> list[Any]:
            return list(zip(by_time(totals), read_only(totals[:, first:].copy()), strict=True))

        for _, rate in (pair for group in groups for pair in group):
            rate.source.names = self._names or self._found
            if rate.varying is None:
                self._prepared(rate.source)
            elif isinstance(rate.source, FunctionSource):
                rate.source.closed = self._closed
                rate.source.reach = self._max_age if self._closed is None else self._closed
                if not reads(rate.varying.function, 1):
                    rate.ignore_ages()
                if rate.varying.takes_totals:
                    rate.as_given = with_y if rate.varying.takes_environment else by_time
        return groups

    @property
    def _equations(self) -> Environment | None:
        return self._environment and Environment(self._environment, self._by_time)

    def _checked_y(self, y: ArrayLike | None, name: str = "environment") -> Array:
        return checked_variables(y, self._environment is not None, name)

    @property
    def _first_age(self) -> float:
        """The age from which mortality is known."""
        return first_age([self._rate(name, rate).source for _, name, rate in self._given[0]])

    def _layout(self, t: float, y: Array | None = None, groups: list[Rates] | None = None) -> Layout:
        groups = groups or self._rates()
        parts = [[Part(key, rate.source.name, self._shape(rate, t, y)) for key, rate in group] for group in groups]
        weights = [Part(key, rate.name, rate.curve.shape) for weight in self._weights for key, rate in weight]
        rates = [rate.source for group in groups for _, rate in group] + [x for w in self._weights for _, x in w]
        states = infer_states(self._names or self._found, [x for group in parts for x in group] + weights, rates)
        if states.names != tuple(range(len(states.names))) or any(rate.labels for rate in rates):
            self._found = states.names
        layout = Layout(states, parts[0], parts[1], parts[2], self._born_into, False)
        layout.recruits = slots(parts[3], states, (1,))
        if layout.recruits == [()] and not parts[3][0].shape and states.count > 1:
            state = newborn_state(self._born_into)
            if state is None:
                raise InputError(
                    f"recruitment names no state, but the model has {states.count}; "
                    "give a dict by state, or the state that newborns enter as born_into="
                )
            layout.recruits = [(states.index(state, "born_into"),)]
        return layout

    def _shape(self, rate: Rate, t: float, y: Array | None) -> tuple[int, ...]:
        if rate.varying is None:
            return rate.source.curve.shape
        if rate.is_smooth:
            return ()
        ages, errors = np.linspace(0, self._max_age if self._closed is None else self._closed or 1.0, 400)[1:-1], []
        unknown = [np.ones(length) for length in range(1, 65)] if rate.varying.takes_environment else [_NO_Y]
        for variables in unknown if y is None else [y]:
            for level in _PROBES:
                try:
                    given = rate.given(np.append(np.full(self._count, level), variables)[None])[0]
                    rate.shape = rate.sample(t, given, ages, checked=False).shape[1:]
                    return rate.shape
                except InputError as error:
                    errors.append(error)
        if (
            y is not None
            and rate.varying.takes_environment
            and isinstance(errors[0].__cause__, IndexError | ValueError)
        ):
            raise InputError(f"{errors[0]}; is y, of length {len(y)}, as long as the function expects?")
        raise errors[0]

    def _as_given(self, totals: Array) -> Any:
        """E as the user's functions take it."""
        return read_only(totals[: len(self._weights)]) if self._several else float(totals[0])

    def _by_time(self, totals: Array) -> list[Any]:
        """The same for a row of totals at each time."""
        return list(read_only(totals[:, : len(self._weights)].copy())) if self._several else totals[:, 0].tolist()

    def _weight_curves(self, states: States) -> tuple[Piecewise, Array]:
        """The weights as one function of shape (totals, states), and its breaks."""
        rates = [rate for weight in self._weights for _, rate in weight]
        edges, coefs, lead = on_common_cells([rate.curve for rate in rates], self._max_age)
        coefs = [arranged(x.name, coef, x.labels, states.names, 2) for x, coef in zip(rates, coefs, strict=True)]
        rows = []
        for weight in self._weights:
            where = slots([Part(key, rate.name, rate.curve.shape) for key, rate in weight], states, (1,))
            rows.append(by_state([coefs.pop(0) for _ in weight], where, lead, states.count))
        curves = [Piecewise(edges, np.stack(rows, 2)), *(x._weights(states, self._max_age) for x in self._mixings)]
        breaks = mesh([*(rate.breaks for rate in rates), *(x.edges for x in curves[1:])], 0.0, self._max_age)
        if len(curves) == 1:
            return curves[0], breaks
        edges, coefs, _ = on_common_cells(curves, self._max_age)
        return Piecewise(edges, np.concatenate(coefs, 2)), breaks

    def _frame(self, states: States) -> Schedule:
        """A model without rates, by which populations and inflows are read."""
        frame = Model(0.0, max_age=self._max_age, states=states.names or None)._schedule
        frame.breaks = np.unique(np.clip([0.0, *self._breaks, frame.last_edge], 0, self._max_age))
        frame.last_edge = float(frame.breaks[-1])
        return frame

    def _population(
        self, initial: Any, t: float, y: Array, states: States, name: str = "initial"
    ) -> tuple[Density, Array]:
        """Its density, and the totals that the rates then see."""
        floor = 1e-30 if self._count > 1 or self._several else FLOOR  # a weight may single out a thin tail
        weights, parts = self._weight_curves(states)[0], [part for _, _, part in split(name, initial)]
        spread = any(isinstance(part, Counts) and part.edges[-1] == np.inf for part in parts)
        frame = self._frame(states)
        if spread and self._max_age == np.inf:  # any life table will do for a first guess
            frame = Model(1 / (frame.last_edge or 1.0), states=states.names or None)._schedule
        density = initial_density(frame, initial, floor, name)
        totals = np.append(inner_product(weights, density.curve), y)
        for _ in range(50 if spread else 0):  # an open age group is spread by a life table that depends on the totals
            density, before = initial_density(self._at(t, totals)._covered, initial, name=name), totals
            totals = np.append(inner_product(weights, density.curve), y)
            if np.allclose(totals, before, 1e-13, 0):
                break
        return density, totals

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

    def at(self, t: float, E: ArrayLike, y: ArrayLike | None = None, *, population: ByState | None = None) -> Model:
        """The `Model` with the rates of one time. It has no recruitment.

        Parameters
        ----------
        t, E
            The time and the totals.
        y
            The environment, if the model has one.
        population
            Anything that may be an `initial`, in which any `Mixing` counts the infectious.

        Returns
        -------
        Model

        Examples
        --------
        >>> import mckendrick as mk
        >>> fed = mk.DynamicModel(0.1, lambda t, a, E, y: y[0], max_age=80, environment=lambda t, E, y: 1 - E * y)
        >>> fed.at(0, E=5, y=[0.25]).M(30)
        0.25
        """
        time, given, variables = finite_number("t", t), self._checked_totals(E), self._checked_y(y, "y")
        if not self._mixings:
            return self._at(time, np.append(given, variables))
        if population is None:
            raise InputError("this model has a Mixing, which E does not settle; give the people as population= too")
        totals = self._population(population, time, variables, self._layout(time, variables).states, "population")[1]
        return self._at(time, np.append(given, totals[len(given) :]))

    def _at(self, time: float, totals: Array, groups: list[Rates] | None = None) -> Model:
        """Rates of age alone are fitted once if the same `groups` are given again."""
        groups, y = groups or self._rates(), totals[self._count :]
        rates: list[Keyed] = [[(key, self._frozen(rate, time, totals)) for key, rate in group] for group in groups[:3]]
        names = self._names or self._found
        shaped = any(key or rate.curve.shape for weight in self._weights for key, rate in weight)
        if names is None and (shaped or self._recruitment):
            names = self._layout(time, y).states.names or None
        model = Model.__new__(Model)
        try:
            keyed = (rates[0], rates[1], checked_transitions(rates[2]))
            model._build(keyed, self._max_age, names, self._born_into, None, self._breaks, False)
        except InputError as error:
            place = f"at time {time:.9g} and E = {self._as_given(totals)}" + f" and y = {y}" * bool(len(y))
            raise InputError(f"{place}, {error}") from error.__cause__
        return model

    def _frozen(self, rate: Rate, time: float, totals: Array) -> Source:
        if rate.varying is None:
            return rate.source
        frozen = source(rate.source.name, rate.frozen(time, rate.given(totals[None])[0]))
        if isinstance(frozen, FunctionSource):
            frozen.closed = self._closed
        return frozen

    def __repr__(self) -> str:
        states = f"states={list(self._names)!r:.200}, " if self._names else ""
        totals = f"{len(self._weights)} weighted total{'s' * (len(self._weights) > 1)}"
        parts = {"mixing": self._mixings, "recruitment": self._recruitment, "an environment": self._environment}
        coupled = "".join(f", {name}" for name, part in parts.items() if part)
        return f"DynamicModel({states}ages {self._first_age:g} to {self._max_age:g}, {totals}{coupled})"


def _classified(name: str, argument: Any, most: int) -> Given:
    return [(key, label, classified(label, rate, most)) for key, label, rate in split(name, argument)]
