"""Call a user's function on an array of ages, however it was written."""

from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import Any

import numpy as np

from .._errors import InputError
from .._numerics import Array, Indices
from .labels import Labels, holds_labels, is_pandas, matched, read, reordered

_FEW = 300  # up to this many ages, an axis of states could be mistaken for the axis of ages


def meant(age: float, ages: Array) -> float:
    """One of the sampled `ages`, for a message. A function is sampled just inside its ends, so a trace stands for 0."""
    return 0.0 if age < 1e-15 * ages.max() else age


class Frozen(partial[Any]):
    """A function of time and more as one of age. Its `args` are the function, t, and (), (E,) or (E, y)."""

    def nearby(self, span: float) -> list["Frozen"]:
        """The same at other times and totals, on the scale of a life of this span."""
        function, t, totals = self.args
        earlier_and_later = [t + side * share * span for share in (1e-4, 1e-3, 1e-2, 0.1) for side in (-1, 1)]
        found = [Frozen(self.func, function, time, totals) for time in earlier_and_later]
        others = [tuple(factor * x for x in totals) for factor in (0.5, 0.9, 1.1, 2) if totals]
        return found + [Frozen(self.func, function, t, other) for other in others]


class Vectorised:
    """Takes a flat array of ages and returns `(len(ages), ...)`.

    The first call finds out whether the function takes arrays, and on which axis it returns ages.
    Labelled values are put in the order of `states` or, until those are known, of the first `labels` met.
    """

    states: Sequence[Hashable] | None = None
    labels: Labels | None = None
    ignores_ages = False  # as its code shows

    def __init__(self, name: str, function: Callable[..., Any], variable: str = "age") -> None:
        self.name, self.function, self.variable = name, function, variable
        self.age_axis: int | None = None  # None: one age at a time
        self._shape: tuple[int, ...] | None = None
        self._orders: dict[tuple[Labels, Labels], Indices] = {}

    def __call__(self, ages: Array) -> Array:
        with np.errstate(all="ignore"):
            return self._first(ages) if self._shape is None else self._again(ages)

    def _again(self, ages: Array) -> Array:
        values = self._whole(ages) if self.age_axis is not None and len(ages) else None
        if values is not None and self._shape is not None:
            if values.shape in ((), self._shape):
                return np.broadcast_to(values, (len(ages), *self._shape)).copy()
            values = np.moveaxis(values, -1, 0) if self.age_axis else values
            if values.shape == (len(ages), *self._shape):
                return np.ascontiguousarray(values)
        return self._singly(ages)

    def _first(self, ages: Array) -> Array:
        if len(ages) <= _FEW:
            return self._first(np.resize(ages if len(ages) else np.zeros(1), _FEW + 7))[: len(ages)]
        values = self._whole(ages)
        if values is not None and values.shape[:1] == ages.shape:
            self.age_axis, self._shape = 0, values.shape[1:]
            return values
        if values is not None and values.shape[-1:] == ages.shape:
            # `.T` on a matrix literal would also put ages last; single ages tell which was meant.
            values, sample = np.moveaxis(values, -1, 0), slice(None, None, len(ages) // 7)
            single = self._singly(ages[sample])
            if single.shape == values[sample].shape and np.allclose(single, values[sample], 1e-12, 0):
                self.age_axis = -1
                return np.ascontiguousarray(values)
            return self._singly(ages)
        if values is not None and self.ignores_ages:
            self.age_axis, self._shape = 0, values.shape
            return np.broadcast_to(values, (len(ages), *values.shape)).copy()
        singles = self._singly(ages)
        if values is not None and values.shape == singles.shape[1:] and (singles == values).all():
            self.age_axis = 0  # it takes arrays, and ignores them
        return singles

    def _whole(self, ages: Array) -> Array | None:
        try:
            given = self.function(ages.copy())
            values = _real(given)
        except Exception:  # it may be written for one age; if it is broken, `_singly` says where
            return None
        if type(given) is np.ndarray:
            return values
        if self._shape is not None and values.ndim == len(self._shape):
            return self._by_name(given, values, 0)
        if values.shape[:1] == ages.shape and self.age_axis != -1:
            return self._by_name(given, values, 1)
        if values.shape[-1:] == ages.shape:
            return self._by_name(given.T, values.T, 1).T if is_pandas(given) else values
        return self._by_name(given, values, 0)

    def _by_name(self, given: Any, values: Array, lead: int) -> Array:
        """`values` are the numbers of `given`, whose first `lead` axes are ages."""
        if values.ndim <= lead or not holds_labels(given):
            return values
        if not lead and not is_pandas(given):  # a list by state, of whatever its entries were computed from
            return values
        values, labels = read(self.name, given, lead)
        if labels is None:
            return values
        self.labels = self.labels or labels
        key = labels, tuple(self.states or self.labels)
        if key not in self._orders:
            # States without names keep the order that the function first had.
            first = matched(self.name, self.labels, key[1])
            self._orders[key] = matched(self.name, labels, self.labels, "its first labels")[first]
        return reordered(values, self._orders[key], lead)

    def _singly(self, ages: Array) -> Array:
        rows = []
        for age in ages.tolist():
            value = self._one(age, ages)
            if self._shape is None:
                self._shape = value.shape
            if value.shape != self._shape and value.ndim:
                if self._shape:
                    raise InputError(
                        f"{self.name} returned shape {value.shape} at {self.variable} {age:g} and "
                        f"{self._shape} before; it must return the same shape at every {self.variable}"
                    )
                self._shape = value.shape
            rows.append(value)
        out = np.empty((len(rows), *(self._shape or ())))
        for i, value in enumerate(rows):
            out[i] = value
        return out

    def _one(self, age: float, ages: Array) -> Array:
        try:
            given = self.function(age)
            values = _real(given)
        except Exception as error:
            alone = self._whole(np.array([age]))
            if alone is not None and alone.shape[:1] == (1,):
                return np.asarray(alone[0])
            if alone is not None and alone.shape[1:] == (1,):
                return alone[:, 0]
            cause = error
            if alone is None and self.age_axis is not None:
                try:
                    self.function(np.array([age]))
                except Exception as on_array:
                    cause = on_array
            raise InputError(
                f"{self.name} raised {type(cause).__name__} at {self.variable} {meant(age, ages):g}: {cause}"
            ) from cause
        return self._by_name(given, values, 0)


def _real(value: Any) -> Array:
    array = np.asarray(value)
    if array.dtype.kind not in "fiub" and (array.dtype.kind != "O" or value is None):
        raise TypeError(f"it returned {value!r:.60}, and must return real numbers")
    return array.astype(np.float64, order="C")
