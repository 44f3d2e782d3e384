"""The one way that kernels are compiled."""

import gc
from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeVar, cast

import numba
from numba.core.registry import CPUDispatcher

from .cache import KernelCache
from .pieces import KernelCompiler, PieceCompiler
from .progress import compiling

F = TypeVar("F", bound=Callable[..., Any])

# Not `fastmath=True`, which would delete the checks for NaN and infinity.
_OPTIONS: dict[str, Any] = {
    "nopython": True,
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz"},
    "no_cfunc_wrapper": True,
}


class _Piece(CPUDispatcher):  # type: ignore[misc]
    def get_call_template(self, arguments: Any, keywords: Any) -> Any:
        """Numba would compile the function once more for each constant that it is called with."""
        return super().get_call_template(tuple(map(numba.types.unliteral, arguments)), keywords)


class _Kernel(CPUDispatcher):  # type: ignore[misc]
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function, targetoptions=_OPTIONS | {"_nrt": True}, pipeline_class=KernelCompiler)
        self._cache = KernelCache(function)

    def compile(self, signature: Any) -> Any:
        collecting = gc.isenabled()
        gc.disable()  # the compiler makes millions of objects, and searching them for garbage is a tenth of its time
        try:
            with compiling():
                return super().compile(signature)
        finally:
            if collecting:
                gc.enable()

    @cached_property
    def _numba_type_(self) -> Any:
        """What other kernels call."""
        return numba.typeof(self._piece)

    @cached_property
    def _piece(self) -> Any:
        return inner(self.py_func)


def _piece(function: F, **options: Any) -> F:
    if numba.config.DISABLE_JIT:
        return function
    options |= _OPTIONS | {"no_cpython_wrapper": True}
    return cast(F, _Piece(function, targetoptions=options, pipeline_class=PieceCompiler))


def kernel(function: F) -> F:
    """Compile on first call, and cache wherever something is writable."""
    return function if numba.config.DISABLE_JIT else cast(F, _Kernel(function))


def inner(function: F) -> F:
    """A piece of a kernel: called only by kernels, and cached as part of them."""
    return _piece(function, _nrt=True)


def leaf(function: F) -> F:
    """An inner piece that allocates nothing, so it skips the reference counts that dwarf a 3 by 3 product."""
    return _piece(function, _nrt=False)


def small(function: F) -> F:
    """A leaf that is copied into its callers, because passing its arguments would cost more than its work."""
    return _piece(function, _nrt=False, forceinline=True)


def inlined(function: F) -> F:
    """A thin wrapper around leaves. Compiled on its own, it would have them all optimised once more."""
    return _piece(function, _nrt=False, inline="always")
