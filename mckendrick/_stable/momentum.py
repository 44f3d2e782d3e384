"""Population momentum after an abrupt move to replacement."""

import math
from typing import Any

from .._errors import RTOL, UndefinedError, check_accuracy
from .._model.initial import Density, initial_density
from .._model.model import Model, checked_model
from .stable import stable


def at_replacement(model: Model, rtol: float) -> Model:
    """The model with fertility scaled so that R0 = 1."""
    R0 = stable(model, rtol=rtol).R0
    if not 0 < R0 < math.inf:
        raise UndefinedError(f"momentum is undefined: R0 is {R0:g}, and no factor on fertility brings that to 1")
    return model.scale_fertility(1 / R0)


def present_size(density: Density) -> float:
    size = density.size()
    if not size > 0:
        raise UndefinedError("momentum is undefined: the initial population is empty")
    return size


def momentum(model: Model, initial: Any, *, rtol: float = RTOL) -> float:
    """Final size over present size, once fertility is brought to replacement at once.

    It is `inf` where some people never die.
    """
    density = initial_density(checked_model(model), initial)
    size = present_size(density)
    check_accuracy("momentum", density.error, rtol)
    return stable(at_replacement(model, rtol), rtol=rtol)._equivalent(density) / size
