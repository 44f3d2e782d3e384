"""The one way that kernels are compiled."""

import os
import zlib
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])

# Not `fastmath=True`, which would delete the checks for NaN and infinity.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz"}}


def _folder_digest() -> str:
    folder, digest = os.path.dirname(__file__), 0
    for name in sorted(os.listdir(folder)) if os.path.isdir(folder) else ():
        if name.endswith(".py"):
            with open(os.path.join(folder, name), "rb") as source:
                digest = zlib.crc32(source.read(), digest)
    return f"{digest:08x}"


_DIGEST = _folder_digest()


def kernel(function: F) -> F:
    """Compile on first call, and cache wherever something is writable."""
    # Numba notices edits only in a function's own file, but names its cache after the function.
    function.__qualname__ += "_" + _DIGEST
    try:
        return cast(F, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:
        return cast(F, numba.njit(**_OPTIONS)(function))


def inner(function: F) -> F:
    """A piece of a kernel: called only by kernels, and cached as part of them."""
    return cast(F, numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)(function))
