"""Old projections, as the plain data that `_stored/projections.py` describes."""

from typing import Any

from .. import restore
from ..kinds import Data
from .models import of_schedule
from .records import fields, pair, state_names, was


def _step(start: float, epoch: Any) -> Data:
    old = fields(epoch)
    field, unit, max_age, cuts = old.rates  # a `Moving`
    births = pair(old.birth_curve)
    return {
        "start": start,
        # Not the field's own: one whose rates were constant in time served steps of any length.
        "duration": float(births[0][-1]),
        "edges": fields(field)._edges,
        "coef": fields(field)._coef,
        "unit": unit,
        "max_age": max_age,
        "cuts": cuts,
        "initial": pair(old.initial),
        "births": births,
    }


def history(record: Any) -> Data | list[Data]:
    """From an `Epoch` under a `Constant`, a `TimelineEpoch` under a `Succession`, or a `Chain` of steps."""
    old = fields(record)
    if was(record, "Chain"):
        return [_step(start, epoch) for start, epoch in zip(old.starts.tolist(), old.epochs, strict=True)]
    starts, schedules = old.rates if was(old.rates, "Succession") else ([0.0], [old.rates[0]])
    models = [restore("Model", 1, of_schedule(schedule)) for schedule in schedules]
    return {"starts": starts, "models": models, "initial": pair(old.initial), "births": pair(old.birth_curve)}


def projection(old: Any) -> Data:
    span = {"start": old._start, "until": old._until}
    return {"history": history(old._history), "states": state_names(old._states), "error": old._error} | span


def renewal(old: Any) -> Data:
    return {"curve": pair(old._curve), "until": old._until, "error": old._error}
