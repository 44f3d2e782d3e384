"""Reading models, rates and populations from files as they are published."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ._fertility import read_fertility
    from ._graduation import graduate
    from ._matrix import read_matrix
    from ._model_table import read_model
    from ._mortality import read_mortality
    from ._population import read_population
    from ._surface import read_surface

__all__ = [
    "graduate",
    "read_fertility",
    "read_matrix",
    "read_model",
    "read_mortality",
    "read_population",
    "read_surface",
]

_MODULES = {"graduate": "graduation", "read_model": "model_table"}


def __getattr__(name: str) -> Any:
    """Load a reader on first use: every command imports this package to write, and most read nothing."""
    if name in __all__:
        module = _MODULES.get(name, name.removeprefix("read_"))
        return getattr(importlib.import_module(f"._{module}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
