"""Population momentum after an abrupt move to replacement."""

from typing import Any

import numpy as np

from .._errors import RTOL, UndefinedError, check_accuracy, check_rtol
from .._model.initial import Density, initial_density
from .._model.model import Model, checked_model
from .reproduction import Reproduction, fertility_entries
from .stable import Stable, stable


def at_replacement(model: Model, rtol: float, states: Any = None) -> Model:
    """The model with fertility scaled so that R0 = 1: everyone's, or that of mothers now in `states`."""
    mothers = None if states is None else model._schedule.states.indices(states)
    solved = Stable(model, rtol)
    try:
        factor = Reproduction.of(solved).factor(mothers, "residence")
    except UndefinedError as error:
        raise UndefinedError(f"momentum is undefined: {error}") from None
    return model._scaled(np.where(fertility_entries(solved, mothers), factor, 1.0))


def present_size(density: Density) -> float:
    size = density.size()
    if not size > 0:
        raise UndefinedError("momentum is undefined: the initial population is empty")
    return size


def momentum(model: Model, initial: Any, *, states: Any = None, rtol: float = RTOL) -> float:
    """Final size over present size, once fertility is brought to replacement at once.

    Everyone's fertility changes by one factor, or only that of mothers living in `states`.
    It is `inf` where some people never die.
    """
    check_rtol(rtol)
    density = initial_density(checked_model(model), initial)
    size = present_size(density)
    check_accuracy("momentum", density.error, rtol)
    return stable(at_replacement(model, rtol, states), rtol=rtol)._equivalent(density) / size
