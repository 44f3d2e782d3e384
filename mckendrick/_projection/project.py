"""`project`: the population's whole future."""

from typing import Any

from .._errors import RTOL, InputError, check_accuracy, check_rtol, finite_number
from .._model.initial import initial_density
from .._model.model import Model, checked_model
from .births import solve_births
from .epoch import Epoch
from .result import Projection


def project(model: Model, initial: Any, until: float, *, start: float | None = None, rtol: float = RTOL) -> Projection:
    """Solve the McKendrick equation from `initial` at time `start` up to the time `until`."""
    check_rtol(rtol)
    schedule = checked_model(model)
    begin, end = 0.0 if start is None else finite_number("start", start), finite_number("until", until)
    if end < begin:
        raise InputError(f"until is {end:g}, before the start at {begin:g}; it is a time, not a duration")
    density = initial_density(schedule, initial)
    births, error = solve_births(schedule, density, end - begin or 1e-6 * density.curve.edges[-1], rtol)
    check_accuracy("project", error, rtol)
    return Projection(Epoch(schedule, density.curve, births), schedule.states, begin, end, error)
