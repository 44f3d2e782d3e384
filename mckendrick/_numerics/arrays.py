"""Array types, and the conversions made at the package's boundary."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._errors import InputError

Array: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.int64]
Mask: TypeAlias = NDArray[np.bool_]
# A float or an array, as the arguments and the model's state axes decide.
Values: TypeAlias = Any

EPS = 2.0**-52
_FLOAT = np.dtype(np.float64)


def floats(name: str, value: ArrayLike) -> Array:
    """A private, writable, C-ordered copy: the one kind of array that kernels are compiled for."""
    if type(value) is np.ndarray and value.dtype is _FLOAT:
        return value.copy()
    try:
        given = np.asarray(value)
        if given.dtype.kind in "cmM" or value is None:
            raise TypeError
        if type(value) is np.ma.MaskedArray:
            given = np.where(np.ma.getmaskarray(value), np.nan, given)
        return given.astype(np.float64, order="C")
    except (TypeError, ValueError):
        raise InputError(f"{name} must be real numbers in a regular array, not {value!r:.80}") from None


def read_only(array: NDArray[Any]) -> Values:
    """A float for no axes, and otherwise a view that cannot be written to."""
    if array.ndim == 0:
        return array.item()
    view = array.view()
    view.flags.writeable = False
    return view
