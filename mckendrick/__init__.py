"""Age-structured population models in continuous time, to ten digits."""

import importlib
from typing import TYPE_CHECKING, Any

from ._errors import AccuracyWarning, DataWarning, InputError, UndefinedError
from ._model.model import Model
from ._model.tables import Counts, Curve, Steps
from ._model.timeline import Timeline
from ._projection.project import project
from ._projection.renewal import Renewal, solve_renewal
from ._projection.result import Projection
from ._stable.momentum import momentum
from ._stable.stable import Stable, stable
from ._stable.survival import Survival, survival

if TYPE_CHECKING:
    from . import examples, io

__version__ = "0.1.0"

_SUBPACKAGES = ("discrete", "examples", "forecast", "io", "laws", "plot", "verify")

__all__ = [
    "AccuracyWarning",
    "Counts",
    "Curve",
    "DataWarning",
    "InputError",
    "Model",
    "Projection",
    "Renewal",
    "Stable",
    "Steps",
    "Survival",
    "Timeline",
    "UndefinedError",
    "examples",
    "io",
    "momentum",
    "project",
    "solve_renewal",
    "stable",
    "survival",
]


def __getattr__(name: str) -> Any:
    """Load a subpackage on first use, so that importing the solver stays quick."""
    if name in _SUBPACKAGES:
        return importlib.import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
