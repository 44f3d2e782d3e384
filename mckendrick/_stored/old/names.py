"""Every name that an old pickle may hold, and what stands for it once it is gone from its module."""

from collections.abc import Callable
from functools import cache, partial
from importlib import import_module
from typing import Any

from .. import restore
from ..kinds import named, set_attributes
from .records import Record, state_names

# The classes that are public, by module, and the kinds that they are now.
_KINDS = {
    "_errors": "InputError UndefinedError AccuracyWarning DataWarning",
    "_sweep": "SweepError",
    "_model.dynamic": "DynamicModel",
    "_model.model": "Model",
    "_model.tables": "Counts Curve Steps",
    "_model.timeline": "Timeline",
    "_projection.equilibrium": "Equilibrium",
    "_projection.renewal": "Renewal",
    "_projection.result": "Projection",
    "_stable.batch": "StableBatch",
    "_stable.generations": "Generations",
    "_stable.results": "ByGroup",
    "_stable.roots": "Roots",
    "_stable.sensitivity": "Sensitivity",
    "_stable.stable": "Stable",
    "_stable.survival": "Survival",
    "discrete._matrix": "MatrixModel",
    "discrete._modes": "Modes",
    "discrete._stable": "Stable",
    "forecast._age_shift": "AgeShift AgeTransformation",
    "forecast._intentions": "CompletedFertility",
    "forecast._lee_carter": "LeeCarter",
    "forecast._logistic": "Logistic",
    "verify._compare": "Comparison",
    "verify._convergence": "Convergence",
    "verify._problem": "Problem",
}
_RENAMED_KINDS = {
    "io._graduation._Graduated": "io.graduated",
    "io._header.NoTable": "InputError",
    "io._mortality.UnitInDoubt": "InputError",
    "verify._shelf.Shelf": "verify.shelf",
}
# Private classes, and private functions that were only referred to.
_RECORDS = {
    "_model.functions": "Vectorised",
    "_model.layout": "Layout check_generator check_no_move check_transitions",
    "_model.schedule": "Schedule",
    "_model.sources": "FunctionSource Position TableSource",
    "_model.states": "States",
    "_model.varying": "Varying _frozen",
    "_numerics.adjoint": "Discounted",
    "_numerics.exponential": "Exponential",
    "_numerics.field": "Field",
    "_numerics.fitting": "Fit",
    "_numerics.flow": "Flow",
    "_numerics.perron": "Mode",
    "_numerics.piecewise": "Piecewise",
    "_numerics.tabulation": "Weights",
    "_projection.epoch": "Chain Constant Epoch",
    "_projection.equilibrium": "_Stationary",
    "_projection.step": "Moving",
    "_projection.succession": "Succession TimelineEpoch",
    "_stable.gradient": "Gradient",
    "_stable.maternity": "Maternity Root",
    "_stable.next_generation": "NextGeneration",
    "_stable.profiles": "Shape Value",
    "_stable.results": "Rates",
    "discrete._entries": "Entries",
    "discrete._spectrum": "Reduced Spectrum",
    "discrete._unstructured": "Unstructured",
    "forecast._bilinear": "Bilinear",
    "forecast._walk": "RandomWalk",
    "io._graduation": "_Spline",
    "verify._catalogue": "_made",
    "verify._constant": (
        "fertility_window irregular_breaks life_table mismatch noncommuting open_age_group smooth "
        "square_root_survival stable_growth stiff three_regions unbounded_mortality"
    ),
    "verify._varying": "changing_regimes crowding logistic mortality_crisis seasonal",
}


def _array(cls: type, values: Any, attributes: dict[str, Any]) -> Any:
    data = {"values": values, "error": attributes.pop("error")}
    if "_asked" in attributes:
        result = restore("Roots", 1, data | {"asked": attributes.pop("_asked")})
    else:
        result = restore("Generations", 1, data | {"states": state_names(attributes.pop("_states"))})
    set_attributes(result, attributes)
    return result


def _listed(name: str) -> Any:
    return restore("verify.Problem", 1, {"listed": name})


# Functions that are called, each behind a function that finds it.
_FUNCTIONS: dict[str, Callable[[], Any]] = {
    "_stable.results._restored": lambda: _array,
    "verify._catalogue.listed": lambda: _listed,
    "_projection.equilibrium.equilibrium": lambda: import_module("mckendrick").equilibrium,
    "examples._populations._medfly_mortality": partial(restore, "examples.rate", 1, {"name": "medfly mortality"}),
    "examples._populations._medfly_fertility": partial(restore, "examples.rate", 1, {"name": "medfly fertility"}),
}


def had_module(module: str) -> bool:
    prefix = module.removeprefix("mckendrick.") + "."
    return any(f"{path}.".startswith(prefix) for path in [*_KINDS, *_RECORDS, *_RENAMED_KINDS, *_FUNCTIONS])


@cache
def _record(name: str) -> type:
    return type(name, (Record,), {"__module__": __name__})


def lookup(module: str, name: str) -> Any:
    """None if no old pickle holds this name."""
    module = module.removeprefix("mckendrick.")
    path = f"{module}.{name}"
    if name in _RECORDS.get(module, "").split():
        return _record(name)
    if name in _KINDS.get(module, "").split():
        return named(name if module.startswith("_") else f"{module.partition('.')[0]}.{name}").cls
    if path in _RENAMED_KINDS:
        return named(_RENAMED_KINDS[path]).cls
    return _FUNCTIONS[path]() if path in _FUNCTIONS else None
