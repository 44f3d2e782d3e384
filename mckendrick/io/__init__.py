"""Reading models, rates and populations from files as they are published."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .fertility import read_fertility
    from .graduation import graduate
    from .matrix import read_matrix
    from .model_table import read_model
    from .mortality import read_mortality
    from .population import read_population
    from .surface import read_surface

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
        return getattr(importlib.import_module(f".{module}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
