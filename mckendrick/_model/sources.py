"""One number, table or function given by the user, checked and turned into a piecewise polynomial."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._errors import DataWarning, InputError, warn
from .._numerics import Array, Values, floats, read_only
from .._numerics.compiling import first_outside
from .._numerics.curves import Fit, Piecewise, fit, joined, mesh
from .._storable import Storable
from .functions import Frozen, Vectorised, meant
from .labels import Labels, arranged, as_dict, is_by_age, read
from .rounding import MOST_EVENTS, UNDERSHOOT, size_of
from .tables import LOWEST, Counts, Steps, checked_ages, checked_edges

# Raises if the values, one row for each age, are not allowed. It may return mended ones instead.
Check = Callable[["Source", Array, Array], Array | None]

_ALL_AGES = np.array([0.0, np.inf])


class Position(NamedTuple):
    """A state given by its place in a list, which a state's name cannot shadow."""

    place: int
    of: int


# A rate or a population as users give it: a number, an array, `Steps`, `Counts` or a function, or those by state.
ByState: TypeAlias = ArrayLike | Counts | Callable[..., object] | Mapping[Any, object] | Sequence[object]
Key = tuple[Hashable, ...]  # the states that a source is for: none, one, or (from, to)


class Source:
    """A part of an argument. `curve` exists once `prepare` has run."""

    check: Check | None = None
    names: Sequence[Hashable] | None = None  # of the states, once they are known
    is_rate = True  # and not a density, whose unit is its own
    warned = False
    fitted: Fit | None = None
    variable = "age"
    curve: Piecewise

    def __init__(self, name: str, edges: Array | None, signed: bool) -> None:
        self.name, self.edges, self.signed = name, edges, signed

    def prepare(self, max_age: float, breaks: Array) -> None:
        raise NotImplementedError

    def exact(self, ages: Array) -> Array:
        """The values as the user gave them."""
        raise NotImplementedError

    @property
    def labels(self) -> Labels | None:
        """The states that pandas labels give to the axes of `curve`."""
        raise NotImplementedError

    def is_rounding(self, lowest: float, ages: Array, values: Array) -> bool:
        """Whether this negative value among `values` is too small to be anything else."""
        raise NotImplementedError

    def _size(self, values: Array, span: float) -> float:
        return size_of(np.abs(values) if self.signed else values, span if self.is_rate else None)

    @property
    def breaks(self) -> Array:
        return self.curve.edges if self.fitted is None else self.fitted.breaks

    def _age(self, ages: Array, row: Any) -> float:
        return float(ages[row])

    def place(self, ages: Array, row: Any, entry: Sequence[Any]) -> str:
        states = [repr(self.names[i]) if self.names and i < len(self.names) else str(i) for i in entry]
        where = f"at {self.variable} {self._age(ages, row):g}"
        if len(states) == 2:
            return f"{where}, from state {states[1]} to state {states[0]}"
        return f"{where}, state {states[0]}" if len(states) == 1 else where

    def validate(self, ages: Array, values: Array) -> Array:
        """The values, with zero for any that rounding has made negative."""
        flat = values.ravel()
        i = first_outside(flat, LOWEST if self.signed else 0.0)
        if i >= 0 and not self.signed and np.isfinite(flat).all():
            if self.is_rounding(float(flat.min()), ages, values):
                values, i = np.maximum(values, 0.0), -1
            else:  # name a real fault, and not noise that comes before it
                i = first_outside(flat, 1e-9 * float(flat.min()))
        if i >= 0:
            row, *entry = np.unravel_index(i, values.shape)
            fault = "negative" if flat[i] < 0 else "NaN" if np.isnan(flat[i]) else "infinite"
            raise InputError(
                f"{self.name} is {fault} ({flat[i]:g}) {self.place(ages, row, entry)}; "
                f"it must be finite{'' if self.signed else ' and 0 or more'}"
            )
        mended = None if self.check is None else self.check(self, ages, values)
        return values if mended is None else mended


class TableSource(Source):
    by_age = False  # whether its labels, which it takes for states, could be ages

    def __init__(self, name: str, edges: Array, values: Array, signed: bool, labels: Labels | None = None) -> None:
        self.name, self.edges, self.signed, self.values, self._labels = name, edges, signed, values, labels
        self.curve = Piecewise(edges, values[:, None])

    @property
    def labels(self) -> Labels | None:
        return self._labels

    def prepare(self, max_age: float, breaks: Array) -> None:
        values = self.values if self._labels is None else self._by_name(self._labels)
        values = self.validate(self.curve.edges, values)
        if values is not self.values:
            self.values, self.curve = values, Piecewise(self.curve.edges, values[:, None])

    def _by_name(self, labels: Labels) -> Array:
        if self.by_age and len(labels) != len(self.names or ()):
            raise InputError(
                f"{self.name} is a Series whose labels, {list(labels)!r:.60}, look like ages, but a Series is read by "
                "state; give a table by age as Steps(edges, series), or people as Counts(edges, series). "
                "If the labels are states, pass them as states=[...]"
            )
        self._labels = tuple(self.names or labels)
        return arranged(self.name, self.values, labels, self.names, 1)

    def is_rounding(self, lowest: float, ages: Array, values: Array) -> bool:
        span = float(ages[ages < np.inf][-1]) or 1.0
        return -lowest <= UNDERSHOOT * self._size(values, span)

    def exact(self, ages: Array) -> Array:
        return self.curve(ages)


def far_ages(closed: float, count: int, seed: float = 0.0) -> Array:
    """Ages in an open last group, from just inside it to very old. Each seed gives others."""
    powers = (np.arange(count) + 1e3 * seed % 1) / count
    return np.asarray(closed + closed * 10 ** (7 * powers - 4) if closed else 10 ** (10 * powers - 5))


class FunctionSource(Source):
    closed: float | None = None  # in a model without `max_age`: the age past which it must not change
    reach = 0.0  # the highest age at which it may be called, where that is known
    _fitted_for: object = None
    undershoot = 0.0  # the most that has been found to be rounding

    def __init__(self, name: str, edges: Array | None, function: Callable[..., Any], signed: bool) -> None:
        Source.__init__(self, name, edges, signed)
        self.function = Vectorised(name, function)

    def _age(self, ages: Array, row: Any) -> float:
        return meant(float(ages[row]), ages)

    def sample(self, ages: Array) -> Array:
        self.function.variable, self.function.states = self.variable, self.names
        return self.validate(ages, self.function(ages))

    @property
    def labels(self) -> Labels | None:
        return self.function.labels and tuple(self.function.states or self.function.labels)

    def is_rounding(self, lowest: float, ages: Array, values: Array) -> bool:
        """A sample may hold nothing but noise, so the function's size is sought at all ages, and at other times."""
        if -lowest <= self.undershoot:
            return True
        first, last = 0.0, max(self.reach, float(ages.max()))
        if self.edges is not None:
            first, last = float(self.edges[0]), float(self.edges[self.edges < np.inf][-1])
        everywhere = np.linspace(first, last, 1000)[1:-1]
        size, given = self._size(self.function(everywhere), last), self.function.function
        if -lowest > UNDERSHOOT * size and isinstance(given, Frozen) and last:
            for other in given.nearby(last):
                with suppress(InputError):  # it need not be defined there
                    there = self._size(Vectorised(self.name, other)(everywhere), last)
                    size = max(size, min(there, MOST_EVENTS / last))
        self.undershoot = max(self.undershoot, UNDERSHOOT * size)
        return -lowest <= max(self.undershoot, UNDERSHOOT * self._size(values, last))

    def check_open(self, ages: Array, values: Array) -> None:
        """Raise if the values differ between these ages of the open group."""
        flat = values.reshape(len(ages), -1)
        differs = ~(np.abs(flat - flat[0]) <= 1e-12 * np.abs(flat[0])).all(1)
        if differs.any() and np.isfinite(flat[0]).all():
            where = f"past the last of breaks, {self.closed:g}" if self.closed else "and there are no breaks"
            raise InputError(
                f"{self.name} depends on age {where}: it differs between the ages {ages[0]:.6g} and "
                f"{ages[differs][0]:.6g}. With max_age=inf, end breaks=[...] with an age from which it is constant, "
                "or give a finite max_age"
            )

    def open_value(self) -> Array:
        """Its value in the open group, on an axis of one age, once it is seen to be constant there."""
        assert self.closed is not None
        ages = np.append(self.closed * (1 + 1e-9) + 1e-9 * (not self.closed), far_ages(self.closed, 4000))
        self.function.states = self.names
        values = self.function(ages)
        self.check_open(ages, values)
        return self.validate(ages[:1], values[:1])

    def prepare(self, max_age: float, breaks: Array) -> None:
        """Fit it, unless that has been done for these ages and states."""
        if self._fitted_for != (key := (max_age, breaks.tobytes(), self.names)):
            self._fit(max_age, breaks)
            self._fitted_for = key

    def _fit(self, max_age: float, breaks: Array) -> None:
        if self.edges is None and self.closed is not None:
            self.reach, curves = self.closed, [Piecewise(np.array([self.closed, np.inf]), self.open_value()[:, None])]
            if self.closed:
                self.fitted = fit(self.sample, mesh([breaks], 0.0, self.closed), scan=len(breaks) < 2)
                curves.insert(0, self.fitted.curve)
            self.curve = joined(curves)
            return
        if self.edges is None:
            if max_age == np.inf:
                raise InputError(
                    f"{self.name} is a function of age, so the model needs a finite max_age; "
                    "pass max_age=, an age that nobody outlives"
                )
            self.reach = max_age
            self.fitted = fit(self.sample, mesh([breaks], 0.0, max_age), scan=not len(breaks))
            self.curve = self.fitted.curve
            return
        is_open = self.edges[-1] == np.inf
        start, stop = self.edges[0], min(self.edges[-2 if is_open else -1], max_age)
        curves = []
        if start < stop:
            self.fitted = fit(self.sample, mesh([self.edges, breaks], start, stop), scan=False)
            curves.append(self.fitted.curve)
        if not curves or (is_open and stop < max_age):
            edges = self.edges[-2:] if is_open else self.edges[:2]
            curves.append(Piecewise(edges.copy(), self.sample(edges[:1])[:, None]))
        self.curve = joined(curves)

    def exact(self, ages: Array) -> Array:
        flat = ages.ravel()
        if self.edges is None:
            values = self.sample(flat)
        else:
            inside = (flat >= self.edges[0]) & (flat < self.edges[-1])
            found = self.sample(np.minimum(flat[inside], self.edges[np.isfinite(self.edges)][-1]))
            values = np.zeros((len(flat), *found.shape[1:]))
            values[inside] = found
        return values.reshape(ages.shape + values.shape[1:])


class Curve(Storable):
    """A function of age that carries its own breaks and ends, so that a model needs no `max_age` for it.

    It is `function` from the first edge to the last, and zero outside. Where the last edge is
    `inf`, it keeps the value that it has at the edge before.

    Parameters
    ----------
    edges
        The ages at which the function begins, jumps or kinks, and ends.
    function
        It takes an array of ages.

    Examples
    --------
    >>> import mckendrick as mk
    >>> rate = mk.Curve([0, 10], lambda a: 0.1 * a)
    >>> rate([5, 20]).tolist()
    [0.5, 0.0]
    """

    def __init__(self, edges: ArrayLike, function: Callable[..., object]) -> None:
        self._edges = checked_edges(edges)
        if not callable(function):
            raise InputError(f"function is {function!r:.80}; give a function of age")
        if isinstance(function, Steps) and function._labels:
            warn(f"a Curve has no labels, so its states are read by position: {function._labels!r:.200}", DataWarning)
        self.function = function

    @property
    def edges(self) -> Array:
        """The first age, the breaks, and the last age, which may be `inf`."""
        edges: Array = read_only(self._edges)
        return edges

    def __call__(self, a: ArrayLike) -> Values:
        return read_only(source("function", self, signed=True).exact(checked_ages(a)))

    def __repr__(self) -> str:
        return f"Curve({np.array2string(self._edges, separator=', ', threshold=12)}, {self.function!r})"


def source(name: str, rate: Any, *, signed: bool = False) -> Source:
    if isinstance(rate, Steps):
        return TableSource(name, rate._edges, rate._values, signed, rate._labels)
    if isinstance(rate, Curve):
        return FunctionSource(name, rate._edges, rate.function, signed)
    if isinstance(rate, Counts):
        raise InputError(f"{name} is a Counts, which holds people; give a rate as Steps(edges, values)")
    if callable(rate):
        return FunctionSource(name, None, rate, signed)
    if hasattr(rate, "_contacts"):
        raise InputError(
            f"{name} is a Mixing, which can only be a mortality, fertility or transition of a DynamicModel"
        )
    if isinstance(rate, str | bytes):
        raise InputError(f"{name} is the text {rate!r:.60}; give a number, an array, Steps or a function of age")
    if type(rate) in (np.ndarray, float, int):
        return TableSource(name, _ALL_AGES, floats(name, rate)[None], signed)
    values, labels = read(name, rate)
    table = TableSource(name, _ALL_AGES, values[None], signed, labels)
    table.by_age = is_by_age(rate)
    return table


def split(name: str, argument: Any, key: Key = ()) -> list[tuple[Key, str, Any]]:
    """An argument's parts by state, each with its key and its name in messages."""
    if isinstance(argument, Steps) or type(argument) in (np.ndarray, float, int):
        return [(key, name, argument)]
    argument = as_dict(name, argument)
    if isinstance(argument, Mapping):
        if type(argument) is not dict and hasattr(argument, "times"):
            raise InputError(f"{name} is a Timeline; only the model and the inflow of `project` may be one")
        return [
            part
            for state, rate in argument.items()
            for part in split(f"{name}[{state!r}]", rate, key + (state if type(state) is tuple else (state,)))
        ]
    if isinstance(argument, list | tuple) and _holds_schedules(argument):
        # Rows of a matrix are destinations, so each level goes before the last.
        return [
            part
            for i, rate in enumerate(argument)
            for part in _listed(f"{name}[{i}]", rate, (Position(i, len(argument)), *key))
        ]
    return [(key, name, argument)]


def _listed(name: str, rate: Any, key: Key) -> list[tuple[Key, str, Any]]:
    if isinstance(rate, list | tuple):
        return [(((Position(j, len(rate)), *key)), f"{name}[{j}]", x) for j, x in enumerate(rate)]
    return [(key, name, rate)]


def _holds_schedules(items: Sequence[Any]) -> bool:
    return any(
        callable(item)
        or isinstance(item, Counts)
        or hasattr(item, "_contacts")
        or (isinstance(item, list | tuple) and _holds_schedules(item))
        for item in items
    )
