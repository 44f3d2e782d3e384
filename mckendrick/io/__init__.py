"""Reading models, rates and populations from files as they are published."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ._demography.fertility import read_fertility
    from ._demography.matrix import read_matrix
    from ._demography.migration import read_migration
    from ._demography.model_table import read_model
    from ._demography.mortality import read_mortality
    from ._demography.population import read_population
    from ._demography.surface import read_surface
    from ._demography.timeline import read_timeline
    from ._demography.wpp import read_wpp
    from ._graduation import graduate

__all__ = [
    "graduate",
    "read_fertility",
    "read_matrix",
    "read_migration",
    "read_model",
    "read_mortality",
    "read_population",
    "read_surface",
    "read_timeline",
    "read_wpp",
]

_MODULES = {"graduate": "_graduation", "read_model": "_demography.model_table"}


def __getattr__(name: str) -> Any:
    """Load a reader on first use, so that `graduate` alone need not wait for them."""
    if name in __all__:
        module = _MODULES.get(name, "_demography." + name.removeprefix("read_"))
        return getattr(importlib.import_module(f".{module}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
