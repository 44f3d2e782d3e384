"""Age-structured population models in continuous time, to ten digits."""

import importlib
from typing import TYPE_CHECKING, Any

from ._errors import AccuracyWarning, DataWarning, InputError, UndefinedError
from ._model.dynamic import DynamicModel
from ._model.model import Model
from ._model.tables import Counts, Curve, Steps
from ._model.timeline import Timeline
from ._projection.equilibrium import Equilibrium, equilibrium
from ._projection.momentum import momentum
from ._projection.project import project
from ._projection.renewal import Renewal, solve_renewal
from ._projection.result import Projection
from ._stable.batch import StableBatch, stable_batch
from ._stable.contributions import contributions
from ._stable.generations import Generations, generations
from ._stable.reproduction import replacement_factor, self_reproduction, type_reproduction
from ._stable.results import ByGroup
from ._stable.roots import Roots, roots
from ._stable.sensitivity import Sensitivity, elasticity, sensitivity
from ._stable.stable import Stable, stable
from ._stable.survival import Survival, survival
from ._sweep import SweepError, sweep

if TYPE_CHECKING:
    from . import discrete, examples, forecast, io, laws, plot, verify

__version__ = "0.1.0"

_SUBPACKAGES = ("discrete", "examples", "forecast", "io", "laws", "plot", "verify")

__all__ = [
    "AccuracyWarning",
    "ByGroup",
    "Counts",
    "Curve",
    "DataWarning",
    "DynamicModel",
    "Equilibrium",
    "Generations",
    "InputError",
    "Model",
    "Projection",
    "Renewal",
    "Roots",
    "Sensitivity",
    "Stable",
    "StableBatch",
    "Steps",
    "Survival",
    "SweepError",
    "Timeline",
    "UndefinedError",
    "contributions",
    "discrete",
    "elasticity",
    "equilibrium",
    "examples",
    "forecast",
    "generations",
    "io",
    "laws",
    "momentum",
    "plot",
    "project",
    "replacement_factor",
    "roots",
    "self_reproduction",
    "sensitivity",
    "solve_renewal",
    "stable",
    "stable_batch",
    "survival",
    "sweep",
    "type_reproduction",
    "verify",
]


def __getattr__(name: str) -> Any:
    """Load a subpackage on first use, so that importing the solver stays quick."""
    if name in _SUBPACKAGES:
        return importlib.import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
