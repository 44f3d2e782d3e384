"""How public objects are pickled. `kinds` has the machinery, `old` the release 0.1.0, and the rest one subject each.

Every pickle names `mckendrick._stored.restore`, so that function must never move or change its arguments.
"""

import sys
from functools import partial
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

from .._storable import old_name


def restore(kind: str, version: int, data: dict[str, Any], into: Any = None) -> Any:
    """The object that was stored. Given `into`, a blank instance of a user's subclass, fill that instead."""
    from .kinds import named

    item = named(kind).restored(version, data, into)
    return item if into is None else None


class _OldModules:
    """Stands in for modules that old pickles name. Python asks it last, so only for those that are gone."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        if name.startswith("mckendrick.") and import_module(".old", __name__).had_module(name):
            return ModuleSpec(name, self, is_package=True)  # type: ignore[arg-type]
        return None

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = partial(old_name, module.__name__)


sys.meta_path.append(_OldModules())
