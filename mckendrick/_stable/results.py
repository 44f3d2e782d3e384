"""The forms that results take: arrays that carry an error, and parts by age group."""

from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from .._model import States, Tabular
from .._numerics import Array, Values, read_only

if TYPE_CHECKING:
    import pandas as pd


class ResultArray(np.ndarray[Any, Any], Tabular):
    """A read-only array with an `error`. Whatever is taken from it or computed with it is a plain array."""

    error: float

    @classmethod
    def _of(cls, values: NDArray[Any], **attributes: Any) -> Self:
        result = values.view(cls)
        result.flags.writeable = False
        result.__dict__.update(attributes)
        return result

    def __array_finalize__(self, source: Any) -> None:
        self.__dict__.update(getattr(source, "__dict__", {}))

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return np.asarray(array)[()]

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        result = super().__array_function__(function, types, args, kwargs)
        return np.asarray(result) if isinstance(result, ResultArray) else result

    def __getitem__(self, key: Any) -> Any:
        return np.asarray(self)[key]

    __reduce__, __setstate__ = Tabular.__reduce__, Tabular.__setstate__  # NumPy's come first

    @property  # type: ignore[misc]
    def real(self) -> Any:
        return np.asarray(self).real

    @property  # type: ignore[misc]
    def imag(self) -> Any:
        return np.asarray(self).imag

    def __repr__(self) -> str:
        name = type(self).__name__
        values = np.array2string(np.asarray(self), separator=", ", prefix=f"{name}(", precision=10, threshold=40)
        return f"{name}({values}, error={self.error:.0e})"


class Rates(NamedTuple):
    """One value for each rate, along a first axis of ages or age groups."""

    mortality: Array
    fertility: Array
    transitions: Array


class ByGroup(Tabular):
    """A part of λ0's change for each rate, age group and state. Matrix entries `[g, i, j]` are from j to i.

    Examples
    --------
    >>> import mckendrick as mk
    >>> model = mk.Model(mortality=0.1, fertility=0.2)
    >>> parts = mk.elasticity(model).by_group([0, float("inf")])
    >>> parts.fertility.round(9).tolist(), parts.mortality.round(9).tolist()
    ([0.2], [-0.1])
    """

    def __init__(self, what: str, states: States, edges: Array, parts: Rates, error: float) -> None:
        self._what, self._states, self._edges, self._parts, self._error = what, states, edges, parts, error

    @property
    def edges(self) -> Values:
        """The bounds of the age groups."""
        return read_only(self._edges)

    @property
    def mortality(self) -> Values:
        """By age group and state."""
        return self._states.shaped(self._parts.mortality)

    @property
    def fertility(self) -> Values:
        """By age group, newborn's state and mother's state."""
        return self._states.shaped(self._parts.fertility, 2)

    @property
    def transitions(self) -> Values:
        """By age group, state entered and state left."""
        return self._states.shaped(self._parts.transitions, 2)

    @property
    def total(self) -> float:
        """The sum of all parts."""
        return float(sum(part.sum() for part in self._parts))

    @property
    def error(self) -> float:
        """An estimate of each part's error, against the sum of the parts' sizes."""
        return self._error

    def to_frame(self) -> "pd.DataFrame":
        """A row for each rate, age group and state: the columns are rate, age, width, state, to and the value.

        `state` is the present state, and `to` that of the newborn or of the mover. Without states, both are left out.
        """
        import pandas as pd

        names, frames = np.array(self._states.names, object), []
        for rate, part in zip(Rates._fields, self._parts, strict=True):
            group, state, *to = np.indices(part.shape).reshape(part.ndim, -1)
            if rate == "transitions":
                group, state, to[0] = (index[state != to[0]] for index in (group, state, to[0]))
            columns = {"rate": rate, "age": self._edges[group], "width": np.diff(self._edges)[group]}
            if len(names):
                columns |= {"state": names[state], "to": names[to[0]] if to else np.full(len(state), None)}
            if len(group):
                frames.append(pd.DataFrame(columns | {self._what: part[(group, *to, state)]}))
        return pd.concat(frames, ignore_index=True)

    def __repr__(self) -> str:
        sums = ", ".join(f"{rate}={part.sum():.6g}" for rate, part in zip(Rates._fields, self._parts, strict=True))
        return f"ByGroup({self._what} by age, {len(self._edges) - 1} rows; sums: {sums}, error={self._error:.0e})"
