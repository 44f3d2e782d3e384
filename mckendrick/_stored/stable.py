"""Results of the stable theory. They keep what was solved for, and find the rest on demand."""

from typing import Any

import numpy as np

from .._model import Model, States
from .._numerics import Array
from .._numerics.matrices import Mode
from .._stable import (
    ByGroup,
    Generations,
    Gradient,
    Rates,
    Root,
    Roots,
    Sensitivity,
    Stable,
    StableBatch,
    Survival,
    leading,
)
from .kinds import Data, register, register_plain
from .models import Names


def _save_survival(result: Survival) -> Data:
    return {"model": result._model}


def _save_stable(result: Stable) -> Data:
    return {
        "model": result._model,
        "rtol": result._rtol,
        "roots": [root._asdict() for root in result._roots],
        "rate_error": result._rate_error,
        "growth_error": result._growth_error,
    }


def _load_stable(
    result: Stable, model: Model, rtol: float, roots: list[Data], rate_error: float, growth_error: float
) -> None:
    result._model, result._schedule, result._rtol = model, model._schedule, rtol
    result._roots = [Root(**root) for root in roots]
    result._rate, result._dominant = leading(result._roots)
    result._rate_error, result._growth_error = rate_error, growth_error


def _save_sensitivity(result: Sensitivity) -> Data:
    """`values` is v0 over the mean age of mothers."""
    vectors = {"births": result._gradient._births, "values": result._gradient._values}
    return {"stable": result._solved, "proportional": result._proportional} | vectors


def _load_sensitivity(result: Sensitivity, stable: Stable, proportional: bool, births: Array, values: Array) -> None:
    result._solved, result._schedule, result._proportional = stable, stable._schedule, proportional
    result._what = "elasticity" if proportional else "sensitivity"
    result._gradient = Gradient(stable._schedule, stable.growth_rate, Mode(births, values), 1.0)


def _save_by_group(result: ByGroup) -> Data:
    parts = {"edges": result._edges, "parts": result._parts._asdict()}
    return {"what": result._what, "states": result._states.names, "error": result._error} | parts


def _load_by_group(result: ByGroup, what: str, states: Names, edges: Array, parts: Data, error: float) -> None:
    ByGroup.__init__(result, what, States(states), edges, Rates(**parts), error)


def _save_roots(result: Roots) -> Data:
    return {"values": np.asarray(result), "error": result.error, "asked": result._asked}


def _load_roots(_: None, values: Any, error: float, asked: int) -> Roots:
    return Roots._of(values, error=error, _asked=asked)


def _save_generations(result: Generations) -> Data:
    return {"values": np.asarray(result), "error": result.error, "states": result._states.names}


def _load_generations(_: None, values: Array, error: float, states: Names) -> Generations:
    return Generations._of(values, error=error, _states=States(states))


register("Survival", Survival, _save_survival, Survival.__init__, "_model _schedule")
register(
    "Stable",
    Stable,
    _save_stable,
    _load_stable,
    "_model _schedule _rtol _roots _rate _dominant _rate_error _growth_error",
)
register_plain("StableBatch", StableBatch, "figures has_states error")
register(
    "Sensitivity", Sensitivity, _save_sensitivity, _load_sensitivity, "_solved _schedule _proportional _what _gradient"
)
register("ByGroup", ByGroup, _save_by_group, _load_by_group, "_what _states _edges _parts _error")
register("Roots", Roots, _save_roots, _load_roots, "error _asked")
register("Generations", Generations, _save_generations, _load_generations, "error _states")
