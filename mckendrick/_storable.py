"""The hooks by which pickling reaches `_stored`. That package is on the top floor, so it is found by name."""

import sys
from functools import cache, partial
from importlib import import_module
from typing import Any


@cache
def _stored(module: str) -> Any:
    return import_module(f"._stored.{module}", __package__)


class Storable:
    """An object that pickles as a kind, a version and plain data."""

    __slots__ = ()

    def __reduce__(self) -> Any:
        return _stored("kinds").reduced(self)

    def __setstate__(self, state: Any) -> None:
        _stored("kinds").set_state(self, state)

    def __copy__(self) -> Any:
        return _stored("kinds").copied(self)


def old_name(module: str, name: str) -> Any:
    """What stands for a name that an old pickle asks for, and that its module no longer has."""
    found = None if name.startswith("__") else _stored("old").lookup(module, name)
    if found is None:
        raise AttributeError(f"module {module!r} has no attribute {name!r}")
    return found


def answer_old_names(prefix: str) -> None:
    """Let the loaded modules under `prefix` drop or rename whatever old pickles name in them."""
    for name, module in sys.modules.copy().items():
        if name.startswith(prefix) and not hasattr(module, "__path__"):
            vars(module).setdefault("__getattr__", partial(old_name, name))
