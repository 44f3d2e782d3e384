"""A model's states: their names, their indices, and whether results have axes for them."""

import difflib
from collections.abc import Hashable, Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._errors import InputError
from .._numerics import Indices, Values, read_only
from .sources import Position

Chosen: TypeAlias = Hashable | Iterable[Hashable]  # one state or several, by name or index


class States:
    """`names` is empty for a model with one unnamed state and no state axes."""

    __slots__ = ("count", "names")

    def __init__(self, names: tuple[Hashable, ...]) -> None:
        self.names = names
        self.count = len(names) or 1

    def index(self, state: Any, argument: str) -> int:
        """A state's index, from its name or, failing that, its index."""
        if isinstance(state, Position):
            if state.of != self.count:
                raise InputError(f"{argument} is one of a list of {state.of}, but there are {self.count} states")
            return state.place
        if isinstance(state, Hashable) and state in self.names:
            return self.names.index(state)
        if isinstance(state, int | np.integer) and not isinstance(state, bool) and 0 <= state < self.count:
            return int(state)
        close = difflib.get_close_matches(str(state), [x for x in self.names if isinstance(x, str)], 1)
        known = f"the states are {list(self.names)!r:.300}" if self.names else "the model names no states"
        hint = f" (did you mean {close[0]!r}?)" if close else ""
        raise InputError(f"{argument} names the unknown state {state!r}{hint}; {known}")

    def indices(self, states: Any, argument: str = "states") -> Indices:
        """The sorted indices of one state or of several; None means all."""
        if states is None:
            return np.arange(self.count)
        several = isinstance(states, Iterable) and not isinstance(states, str | bytes)
        chosen = {self.index(state, argument) for state in (states if several else [states])}
        if not chosen:
            raise InputError(f"{argument} is empty; name at least one state")
        return np.array(sorted(chosen), np.int64)

    def shaped(self, values: NDArray[Any], axes: int = 1) -> Values:
        """A result for the user: read-only, and without its last `axes` axes if there are no states."""
        return read_only(values if self.names else values.reshape(values.shape[: values.ndim - axes]))


NO_STATES = States(())


def checked_names(states: Any) -> tuple[Hashable, ...]:
    if isinstance(states, int | np.integer) and not isinstance(states, bool) and states > 0:
        return tuple(range(states))
    if isinstance(states, str | bytes | set | frozenset) or not isinstance(states, Iterable | Mapping):
        raise InputError(f"states is {states!r}; give a list of names, such as ['urban', 'rural']")
    names = tuple(name.item() if isinstance(name, np.generic) else name for name in states)
    if not names:
        raise InputError("states is empty; give at least one name, or leave it out")
    for i, name in enumerate(names):
        if not isinstance(name, Hashable) or isinstance(name, tuple):
            raise InputError(f"states[{i}] is {name!r}; a state's name is a string or a number")
        if name in names[:i]:
            raise InputError(f"states lists {name!r} twice; every state needs a name of its own")
    return names
