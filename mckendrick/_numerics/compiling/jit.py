"""The one way that kernels are compiled."""

import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])

# Not `fastmath=True`, which would delete the checks for NaN and infinity.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz"},
    "no_cfunc_wrapper": True,
}


@cache
def _digest(lexis: bool) -> str:
    """Of the sources that a kernel may call. Only its own kernels call those in `lexis`."""
    digest = 0
    for path in sorted(Path(__file__).parent.parent.rglob("*.py")):
        if lexis or path.parent.name != "lexis":
            digest = zlib.crc32(path.read_bytes(), digest)
    return f"{digest:08x}"


def _compiled(function: F, **options: Any) -> F:
    dispatcher = numba.njit(**_OPTIONS, **options)(function)
    resolve = getattr(dispatcher, "get_call_template", None)  # absent when NUMBA_DISABLE_JIT is set
    if resolve is not None:
        # Otherwise a call with a constant argument compiles the function once more for that value.
        dispatcher.get_call_template = lambda args, kws: resolve(tuple(map(numba.types.unliteral, args)), kws)
    return cast(F, dispatcher)


def kernel(function: F) -> F:
    """Compile on first call, and cache wherever something is writable."""
    # Numba notices edits only in a function's own file, but names its cache after the function.
    function.__qualname__ += "_" + _digest(".lexis." in str(function.__module__))
    try:
        return _compiled(function, cache=True, _nrt=True)
    except RuntimeError:
        return _compiled(function, _nrt=True)


def inner(function: F) -> F:
    """A piece of a kernel: called only by kernels, and cached as part of them."""
    return _compiled(function, no_cpython_wrapper=True, _nrt=True)


def leaf(function: F) -> F:
    """An inner piece that allocates nothing, so it skips the reference counts that dwarf a 3 by 3 product."""
    return _compiled(function, no_cpython_wrapper=True, _nrt=False)


def small(function: F) -> F:
    """A leaf that is copied into its callers, because passing its arguments would cost more than its work."""
    return _compiled(function, no_cpython_wrapper=True, _nrt=False, forceinline=True)


def inlined(function: F) -> F:
    """A thin wrapper around leaves. Compiled on its own, it would have them all optimised once more."""
    return _compiled(function, no_cpython_wrapper=True, _nrt=False, inline="always")
