"""Call a user's function on an array of ages, however it was written."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._errors import InputError
from .._numerics import Array

_FEW = 300  # up to this many ages, an axis of states could be mistaken for the axis of ages


def meant(age: float, ages: Array) -> float:
    """One of the sampled `ages`, for a message. A function is sampled just inside its ends, so a trace stands for 0."""
    return 0.0 if age < 1e-15 * ages.max() else age


class Vectorised:
    """Takes a flat array of ages and returns `(len(ages), ...)`.

    The first call finds out whether the function takes arrays, and on which axis it returns ages.
    """

    def __init__(self, name: str, function: Callable[..., Any], variable: str = "age") -> None:
        self.name, self.function, self.variable = name, function, variable
        self.age_axis: int | None = None  # None: one age at a time
        self._shape: tuple[int, ...] | None = None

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
        singles = self._singly(ages)
        if values is not None and values.shape == singles.shape[1:] and (singles == values).all():
            self.age_axis = 0  # it takes arrays, and ignores them
        return singles

    def _whole(self, ages: Array) -> Array | None:
        try:
            return _real(self.function(ages.copy()))
        except Exception:  # it may be written for one age; if it is broken, `_singly` says where
            return None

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
            return _real(self.function(age))
        except Exception as error:
            alone = self._whole(np.array([age]))
            if alone is not None and alone.shape[:1] == (1,):
                return np.asarray(alone[0])
            cause = error
            if alone is None and self.age_axis is not None:
                try:
                    self.function(np.array([age]))
                except Exception as on_array:
                    cause = on_array
            raise InputError(
                f"{self.name} raised {type(cause).__name__} at {self.variable} {meant(age, ages):g}: {cause}"
            ) from cause


def _real(value: Any) -> Array:
    array = np.asarray(value)
    if array.dtype.kind not in "fiub" and (array.dtype.kind != "O" or value is None):
        raise TypeError(f"it returned {value!r:.60}, and must return real numbers")
    return array.astype(np.float64, order="C")
