"""Age-structured population models in continuous time, to ten digits."""

import importlib
from typing import TYPE_CHECKING, Any

from . import _storable, _stored  # noqa: F401
from ._dynamics import Branch, Equilibrium, Invasion, Periodic, branch, equilibrium, invasion, periodic
from ._errors import AccuracyWarning, DataWarning, InputError, UndefinedError
from ._model import Counts, Curve, DynamicModel, Mixing, Model, Snapshot, Steps, Timeline, two_sexes
from ._projection import Flows, Projection, Renewal, momentum, project, solve_renewal
from ._stable import (
    ByGroup,
    Generations,
    Roots,
    Sensitivity,
    Stable,
    StableBatch,
    Survival,
    contributions,
    elasticity,
    generations,
    replacement_factor,
    roots,
    self_reproduction,
    sensitivity,
    stable,
    stable_batch,
    survival,
    type_reproduction,
)
from ._sweep import SweepError, sweep

if TYPE_CHECKING:
    from . import chance, discrete, examples, forecast, io, laws, plot, verify

__version__ = "0.1.0"

_SUBPACKAGES = ("chance", "discrete", "examples", "forecast", "io", "laws", "plot", "verify")

__all__ = [
    "AccuracyWarning",
    "Branch",
    "ByGroup",
    "Counts",
    "Curve",
    "DataWarning",
    "DynamicModel",
    "Equilibrium",
    "Flows",
    "Generations",
    "InputError",
    "Invasion",
    "Mixing",
    "Model",
    "Periodic",
    "Projection",
    "Renewal",
    "Roots",
    "Sensitivity",
    "Snapshot",
    "Stable",
    "StableBatch",
    "Steps",
    "Survival",
    "SweepError",
    "Timeline",
    "UndefinedError",
    "branch",
    "chance",
    "contributions",
    "discrete",
    "elasticity",
    "equilibrium",
    "examples",
    "forecast",
    "generations",
    "invasion",
    "io",
    "laws",
    "momentum",
    "periodic",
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
    "two_sexes",
    "type_reproduction",
    "verify",
]

_storable.answer_old_names(f"{__name__}._")


def __getattr__(name: str) -> Any:
    """Load a subpackage on first use, so that importing the solver stays quick."""
    if name in _SUBPACKAGES:
        return importlib.import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
