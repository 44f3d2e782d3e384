"""Compiled kernels on disk. Any trouble with a file means compiling anew.

Numba's own cache numbers its files in a shared index, so two processes that save at once can swap them. Here a
file's name is a hash of all that its code depends on, and the file begins with a hash of that name and its contents.
"""

import hashlib
import os
import pickle
import sys
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import caching, compiler, serialize
from numba.misc.appdirs import user_cache_dir

_NUMERICS = Path(__file__).parent.parent
_SEAL = hashlib.sha256().digest_size
unsaved: list[str] = []  # the kernels that no folder took


def folders() -> list[Path]:
    """Kernels are read from any of these, and written to the first that takes them."""
    if numba.config.CACHE_DIR:
        return [Path(numba.config.CACHE_DIR) / "mckendrick"]
    return [_NUMERICS / "__pycache__" / "kernels", Path(user_cache_dir("numba", False)) / "mckendrick"]


@cache
def _shared_sources(lexis: bool) -> bytes:
    """A hash of the sources that a kernel may call. Only its own kernels call those in `lexis`."""
    paths = [path for path in sorted(_NUMERICS.rglob("*.py")) if lexis or path.parent.name != "lexis"]
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).digest()


def _seal(name: str, contents: bytes) -> bytes:
    return hashlib.sha256(name.encode() + contents).digest()


class KernelCache(caching.NullCache):  # type: ignore[misc]
    """The cache of one function, in the form that a Numba dispatcher expects."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def _name(self, signature: Any, codegen: Any) -> str:
        source, config = Path(self._function.__code__.co_filename), numba.config
        versions = sys.implementation.cache_tag, numba.__version__, llvmlite.__version__, np.__version__
        settings = int(config.OPT), config.BOUNDSCHECK, codegen.magic_tuple()
        key = repr((self._function.__module__, self._function.__qualname__, signature, versions, settings))
        digest = hashlib.sha256(key.encode() + source.read_bytes() + _shared_sources(source.parent.name == "lexis"))
        return f"{self._function.__name__}-{digest.hexdigest()[:32]}.kernel"

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        for folder in folders():
            with suppress(Exception):
                name = self._name(signature, context.codegen())
                stored = (folder / name).read_bytes()
                if stored[:_SEAL] == _seal(name, stored[_SEAL:]):
                    return compiler.CompileResult._rebuild(context, *pickle.loads(stored[_SEAL:]))
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if compiled.library.has_dynamic_globals:  # addresses that only this process knows
            return
        for folder in folders():
            with suppress(Exception):
                name, contents = self._name(signature, compiled.codegen), serialize.dumps(compiled._reduce())
                return _write(folder / name, _seal(name, contents) + contents)
        unsaved.append(self._function.__name__)


def _write(path: Path, contents: bytes) -> None:
    """Others see the whole file or none of it."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_suffix(f".{uuid.uuid4().hex}")
    try:
        draft.write_bytes(contents)
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)
