"""`Model`: a population's rates, which do not change in time."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._errors import InputError, finite_number, positive_number
from .._numerics import Indices, Mask, Values
from .._storable import Storable
from .layout import Layout, Part, check_generator, check_no_move, check_transitions, infer_states
from .schedule import Schedule, too_young
from .sources import ByState, Key, Source, TableSource, source, split
from .states import Chosen, checked_names
from .tables import Steps, checked_ages

Keyed = list[tuple[Key, Source]]

_NO_BREAKS = np.empty(0)


class Model(Storable):
    """Mortality, fertility and transitions by age, over any number of states.

    Each rate is a number, an array over states, a `Steps`, a function of age, or a dict of these
    by state. Matrices act on column vectors: entry `[i, j]` is from `j` to `i`. The labels of a pandas
    Series or DataFrame are matched to the states by name.

    Parameters
    ----------
    mortality
        The force of mortality. It must reach `max_age`. If its table starts above age 0, whatever needs the
        earlier ages raises `UndefinedError`.
    fertility
        Daughters per mother and unit of time: by the mother's state, or the whole matrix M.
    transitions
        An `(n, n)` rate with a zero diagonal, or a dict keyed by `(from, to)`.
    max_age
        The age that nobody outlives. A mortality table that ends at a finite edge sets it.
        Functions of age need it finite, and mortality may be unbounded there.
    states
        The states' names, in order. By default, the keys of the dicts as they first appear, or else pandas labels.
    born_into
        The state that every newborn enters, or a dict from the mother's state to the newborn's.
        By default the newborn joins its mother's state.
    birth_states
        The states entered by true births, for a model whose clock is the time in the present state.
    breaks
        Ages at which a function jumps or kinks. They save the search for them.

    Examples
    --------
    >>> import mckendrick as mk
    >>> adults = mk.Model(mk.Steps([20, 60, float("inf")], [0.0, 0.05]))
    >>> round(mk.survival(adults).life_expectancy(20), 9)
    60.0
    """

    notes: tuple[str, ...] = ()  # what was assumed in reading it from a file

    def __init__(
        self,
        mortality: ByState,
        fertility: ByState = 0,
        transitions: ByState | None = None,
        *,
        max_age: float = np.inf,
        states: Iterable[Hashable] | None = None,
        born_into: object = None,
        birth_states: object = None,
        breaks: ArrayLike = (),
    ) -> None:
        rates = (
            sources("mortality", mortality),
            sources("fertility", fertility),
            [] if transitions is None else checked_transitions(sources("transitions", transitions)),
        )
        self._build(rates, max_age, states, born_into, birth_states, breaks, False)

    @classmethod
    def from_matrices(
        cls,
        Q: ByState,
        M: ByState,
        *,
        max_age: float = np.inf,
        states: Iterable[Hashable] | None = None,
        birth_states: object = None,
        breaks: ArrayLike = (),
    ) -> "Model":
        """A model from Q(a) and M(a). Each column of Q sums to minus that state's mortality.

        Parameters
        ----------
        Q
            The intensities, `[to, from]`, with minus all exits on the diagonal. A column whose sum is positive
            only by the rounding of its entries gets a mortality of 0, with a `DataWarning`.
        M
            Fertility, as for `Model`.
        max_age, states, birth_states, breaks
            As for `Model`.

        Examples
        --------
        >>> import mckendrick as mk
        >>> model = mk.Model.from_matrices([[-0.5, 0], [0.25, -0.125]], 0)
        >>> mk.survival(model).life_expectancy().round(9).tolist()
        [6.0, 8.0]
        """
        generator = source("Q", Q, signed=True)
        generator.check = check_generator
        model = cls.__new__(cls)
        model._build(([((), generator)], sources("M", M), []), max_age, states, None, birth_states, breaks, True)
        return model

    def _build(
        self,
        rates: tuple[Keyed, Keyed, Keyed],
        max_age: float,
        states: Iterable[Hashable] | None,
        born_into: Any,
        birth_states: Any,
        breaks: ArrayLike,
        from_matrices: bool,
    ) -> None:
        names = None if states is None else checked_names(states)
        max_age = covered_age(rates[0], max_age)
        hints = _NO_BREAKS if isinstance(breaks, tuple) and not breaks else checked_ages(breaks, "breaks").ravel()
        parts: list[list[Part]] = [[], [], []]
        groups: list[list[Source]] = [[], [], []]
        for keyed, described, group in zip(rates, parts, groups, strict=True):
            for key, rate in keyed:
                rate.names = names
                rate.prepare(max_age, hints)
                described.append(Part(key, rate.name, rate.curve.coef.shape[2:]))
                group.append(rate)
        every = groups[0] + groups[1] + groups[2]
        found = infer_states(names, parts[0] + parts[1] + parts[2], every)
        if names is None and found.names:
            for rate in every:
                rate.names = found.names
                if rate.labels and rate.labels != found.names:
                    rate.prepare(max_age, hints)
        layout = Layout(found, parts[0], parts[1], parts[2], born_into, from_matrices)
        self._covered = Schedule(layout, groups[0], groups[1], groups[2], max_age)
        self._covered.hints = hints
        self._birth_states: Indices | None = (
            None if birth_states is None else found.indices(birth_states, "birth_states")
        )

    @property
    def _schedule(self) -> Schedule:
        """The rates from birth on. Only code that keeps to the ages from `first_age` on may read `_covered` instead."""
        if self._covered.first_age:
            raise too_young("whatever follows people from birth", self._covered.first_age)
        return self._covered

    @property
    def _by_duration(self) -> bool:
        """Whether M also holds moves that restart the clock."""
        M = self._covered.M
        return self._birth_states is not None and not np.isin(M.rows[M.coef.any((0, 1))], self._birth_states).all()

    @property
    def states(self) -> tuple[Hashable, ...]:
        """The states' names, or their indices if they have none. Empty if the model has no state axes."""
        return self._covered.states.names

    @property
    def max_age(self) -> float:
        """The age that nobody outlives; `inf` if the last age group is open."""
        return self._covered.max_age

    def Q(self, a: ArrayLike) -> Values:
        """The transition intensities at age a, with minus all exits on the diagonal; zero from `max_age` on."""
        ages, schedule = checked_ages(a), self._covered
        if schedule.first_age and (ages < schedule.first_age).any():
            raise too_young(f"Q at age {ages.min():g}", schedule.first_age)
        return schedule.states.shaped(schedule.exact_Q(ages), 2)

    def M(self, a: ArrayLike) -> Values:
        """Fertility at age a: entry `[i, j]` is the rate at which someone in j bears newborns into i."""
        return self._covered.states.shaped(self._covered.exact_M(checked_ages(a)), 2)

    def scale_fertility(self, factor: float, states: Chosen | None = None) -> "Model":
        """A new model with fertility times `factor`: everyone's, or that of mothers now in `states`."""
        number = finite_number("factor", factor)
        if number < 0:
            raise InputError(f"factor is negative ({number:g}); it must be 0 or more")
        factors = np.where(self._true_births(self._covered.states.indices(states)), number, 1.0)
        model = type(self).__new__(type(self))
        model._covered, model._birth_states = self._covered.scaled(factors), self._birth_states
        return model

    def _true_births(self, mothers: Indices | None) -> Mask:
        """The entries of M that are true births, and not moves, to mothers in these states or in any."""
        every = np.arange(self._covered.n)
        entries = np.zeros((len(every), len(every)), bool)
        births = every if self._birth_states is None else self._birth_states
        entries[np.ix_(births, every if mothers is None else mothers)] = True
        return entries

    def __repr__(self) -> str:
        schedule = self._covered
        first, last = schedule.fertile_ages
        states = f"states={list(self.states)!r}" if len(self.states) <= 6 else f"{len(self.states)} states"
        fertile = f"fertile from {first:g} to {last:g}" if first < last else "no fertility"
        ages = f"ages {schedule.first_age:g} to {self.max_age:g}"
        return f"Model({states + ', ' if self.states else ''}{ages}, {fertile})"


def checked_model(model: Any, from_birth: bool = True) -> Schedule:
    if not isinstance(model, Model):
        raise InputError(f"model is {model!r:.80}; give a mckendrick.Model")
    return model._schedule if from_birth else model._covered


def sources(name: str, argument: Any) -> Keyed:
    if type(argument) is Steps:
        return [((), TableSource(name, argument._edges, argument._values, False, argument._labels))]
    return [(key, source(label, rate)) for key, label, rate in split(name, argument)]


def checked_transitions(keyed: Keyed) -> Keyed:
    for key, rate in keyed:
        rate.check = check_no_move if len(key) == 2 and key[0] == key[1] else check_transitions
    return keyed


def covered_age(mortality: Keyed, max_age: Any) -> float:
    """`max_age`, or the end of the mortality table, once mortality is known to reach it."""
    if max_age is None or (isinstance(max_age, float) and max_age == np.inf):
        age = max([np.inf if rate.edges is None else float(rate.edges[-1]) for _, rate in mortality] or [np.inf])
        if age == np.inf and len(mortality) > 1:  # numbers and functions go with whatever tables there are
            tables = [rate.edges for _, rate in mortality if rate.edges is not None]
            age = max([float(x[-1]) for x in tables if len(x) > 2 or x[-1] < np.inf] or [np.inf])
    else:
        age = positive_number("max_age", max_age)
    for _, rate in mortality:
        if rate.edges is not None and (rate.edges[0] >= age or rate.edges[-1] < age):
            low = 0 if rate.edges[0] >= age else rate.edges[-1]
            raise InputError(
                f"{rate.name} does not cover ages {low:g} to {age:g}; its edges must run up to max_age "
                "(end them with inf for an open last group)"
            )
    return age
