"""What users describe age schedules with: `Steps`, `Counts` and `Curve`."""

from collections.abc import Hashable, Sequence
from copy import copy
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from .._errors import InputError
from .._numerics import Array, Values, floats, read_only
from .._numerics.compiling import first_outside, first_unsorted
from .._numerics.curves import Piecewise
from .._storable import Storable
from .labels import Labels, along, arranged, read

LOWEST = -float(np.finfo(float).max)
SEX_RATIO = 1.05  # boys born per girl, where a table counts both


def checked_edges(edges: ArrayLike, name: str = "edges") -> Array:
    array = floats(name, edges)
    if array.ndim != 1 or len(array) < 2:
        raise InputError(f"{name} has shape {array.shape}; give a flat list of at least two ages")
    i = first_unsorted(array)
    if i == 0:
        raise InputError(f"{name}[0] is {array[0]:g}; ages start at a finite number, 0 or more")
    if i > 0:
        raise InputError(
            f"{name} must be sorted and rise strictly, but {name}[{i}] = {array[i]:g} follows {array[i - 1]:g}"
        )
    return array


def checked_ages(a: ArrayLike, name: str = "a") -> Array:
    ages = floats(name, a)
    i = first_outside(ages.ravel(), 0.0)
    if i >= 0:
        raise InputError(f"{name} is {ages.flat[i]:g}; an age is a finite number, 0 or more")
    return ages


def broadcast(names: str, *arrays: Array) -> list[Array]:
    try:
        return [x.copy() for x in np.broadcast_arrays(*arrays)]
    except ValueError:
        shapes = " and ".join(str(x.shape) for x in arrays)
        raise InputError(f"{names} have shapes {shapes}, which do not broadcast") from None


class _Table(Storable):
    __slots__ = ("_edges", "_labels", "_values", "notes")
    notes: tuple[str, ...]  # what was assumed in reading it from a file
    _labels: Labels | None  # of the state axes

    def __init__(self, edges: ArrayLike, name: str, values: ArrayLike) -> None:
        self._edges, self.notes = checked_edges(edges), ()
        if type(values) is np.ndarray:
            self._values, self._labels = floats(name, values), None
        else:
            numbers, self._labels = read(name, values, 1)
            self._values = along(values, numbers, 0, self._edges[:-1])
        if self._values.shape[:1] != (len(self._edges) - 1,):
            raise InputError(
                f"{type(self).__name__} has {len(self._edges)} edges, so {name} needs {len(self._edges) - 1} rows, "
                f"but its shape is {self._values.shape}; give one more edge than {name} "
                "(the last edge may be inf), with age groups on the first axis"
            )

    def _for_states(self, name: str, states: Sequence[Hashable]) -> Self:
        """The table with its labelled states in this order."""
        if self._labels is None or not states:
            return self
        twin = copy(self)
        twin._values, twin._labels = arranged(name, self._values, self._labels, states, 1), tuple(states)
        return twin

    @property
    def edges(self) -> Array:
        """The bounds of the age groups; the last may be `inf`."""
        edges: Array = read_only(self._edges)
        return edges

    def __repr__(self) -> str:
        edges, values = (np.array2string(x, separator=", ", threshold=12) for x in (self._edges, self._values))
        labels = "" if self._labels is None else f" for the states {list(self._labels)!r:.200}"
        return f"{type(self).__name__}({edges}, {values}{labels})"


class Steps(_Table):
    """A rate or density that is constant within age groups and zero outside them.

    Parameters
    ----------
    edges
        The bounds of the age groups: one more than there are values. The last may be `inf`.
    values
        Of shape `(groups, ...)`, with any state axes last. The columns of a DataFrame are matched to a
        model's states by name, and so are the rows and columns in a list of one DataFrame for each group.

    Examples
    --------
    >>> import mckendrick as mk
    >>> mk.Steps([15, 30, 50], [0.04, 0.02])([10, 20, 40]).tolist()
    [0.0, 0.04, 0.02]
    """

    __slots__ = ()

    def __init__(self, edges: ArrayLike, values: ArrayLike) -> None:
        _Table.__init__(self, edges, "values", values)

    @property
    def values(self) -> Array:
        """The value in each age group."""
        values: Array = read_only(self._values)
        return values

    def __call__(self, a: ArrayLike) -> Values:
        ages = floats("a", a)
        if np.isnan(ages).any():
            raise InputError("a is nan; give an age")
        return read_only(Piecewise(self._edges, self._values[:, None])(ages))


class Counts(_Table):
    """People per age group, spread evenly within each.

    An open last group is spread as the model's life table would spread it: those in each state
    in proportion to the survival of someone in that state at the group's lower edge.

    Parameters
    ----------
    edges
        The bounds of the age groups. The last may be `inf`.
    counts
        The people in each group, with any state axis last. The columns of a DataFrame are matched to a
        model's states by name. As an inflow they are net arrivals per unit of time, and only then may
        they be negative.

    Examples
    --------
    >>> import mckendrick as mk
    >>> mk.Counts([20, 30, 40], [5, -2]).counts.tolist()
    [5.0, -2.0]
    """

    __slots__ = ()

    def __init__(self, edges: ArrayLike, counts: ArrayLike) -> None:
        _Table.__init__(self, edges, "counts", counts)
        self._check("counts", LOWEST, "it must be finite")

    def _check(self, name: str, least: float, rule: str) -> None:
        i = first_outside(self._values.ravel(), least)
        if i >= 0:
            group, *state = np.unravel_index(i, self._values.shape)
            place = f"at age {self._edges[group]:g}{f', state {state[0]}' if state else ''}"
            raise InputError(f"{name} is {self._values.flat[i]:g} {place}; {rule}")

    @property
    def counts(self) -> Array:
        """The people in each age group."""
        counts: Array = read_only(self._values)
        return counts
