"""Projections, and solutions of renewal equations.

A projection's `history` has one of two forms. Times count from its start. `initial` and `births` are the pairs
(edges, coef) of a `Piecewise` with a state axis, by age and by time.

Under models that do not change, it is a dict:

    starts, models     each `Model` holds from its start until the next; the first start is 0
    initial, births    the first density, and births over the whole span, which they may overshoot

Otherwise it is a list with a dict for each step, within which times count from the step's own start:

    start, duration    of the step
    edges, coef        Q(t, a) is the sum of `coef[c, i, j] x**i y**j` on the age cell c, where x and y run from 0 to 1
                       across the cell and the step. Steps under the same constant rates share these arrays.
    unit               if it is not 0, Q has one more state, constant at this level, whose column is the inflow over it
    max_age            the age that nobody outlives
    cuts               the ages at which densities may be rough or sharp
    initial, births    the density at the step's start, and births during it
"""

from typing import Any

from .._model import Model, Schedule, States
from .._numerics.cohorts import Field
from .._numerics.curves import Piecewise
from .._projection import Chain, Constant, Epoch, Moving, Projection, Renewal, Succession, TimelineEpoch
from .kinds import Data, register
from .models import Names, Pair, pair


def _model_of(schedule: Schedule) -> Model:
    model = Model.__new__(Model)
    model._schedule, model._birth_states = schedule, None
    return model


def _save_step(start: float, epoch: Any) -> Data:
    field, unit, max_age, cuts = epoch.rates
    return {
        "start": start,
        "duration": float(epoch.birth_curve.edges[-1]),
        "edges": field._edges,
        "coef": field._coef,
        "unit": unit,
        "max_age": max_age,
        "cuts": cuts,
        "initial": pair(epoch.initial),
        "births": pair(epoch.birth_curve),
    }


def _save_history(history: Any) -> Data | list[Data]:
    if isinstance(history, Chain):
        return [_save_step(*step) for step in zip(history.starts.tolist(), history.epochs, strict=True)]
    starts, schedules = history.rates if isinstance(history, TimelineEpoch) else ([0.0], [history.rates.schedule])
    models = [_model_of(schedule) for schedule in schedules]
    return {"starts": starts, "models": models, "initial": pair(history.initial), "births": pair(history.birth_curve)}


def _epoch(step: Data) -> Epoch:
    field = Field(Piecewise(step["edges"], step["coef"]), step["duration"])
    rates = Moving(field, step["unit"], step["max_age"], step["cuts"])
    return Epoch(rates, Piecewise(*step["initial"]), Piecewise(*step["births"]))


def _history(history: Data | list[Data]) -> Chain | Epoch:
    if isinstance(history, list):
        return Chain([step["start"] for step in history], [_epoch(step) for step in history])
    schedules = [model._schedule for model in history["models"]]
    curves = Piecewise(*history["initial"]), Piecewise(*history["births"])
    if len(schedules) == 1:
        return Epoch(Constant(schedules[0]), *curves)
    return TimelineEpoch(Succession(history["starts"], schedules), *curves)


def _save_projection(result: Projection) -> Data:
    span = {"start": result._start, "until": result._until}
    return {"history": _save_history(result._history), "states": result._states.names, "error": result._error} | span


def _load_projection(
    result: Projection, history: Data | list[Data], states: Names, start: float, until: float, error: float
) -> None:
    Projection.__init__(result, _history(history), States(states), start, until, error)


def _save_renewal(result: Renewal) -> Data:
    return {"curve": pair(result._curve), "until": result._until, "error": result._error}


def _load_renewal(result: Renewal, curve: Pair, until: float, error: float) -> None:
    Renewal.__init__(result, Piecewise(*curve), until, error)


register("Projection", Projection, _save_projection, _load_projection, "_history _states _start _until _error")
register("Renewal", Renewal, _save_renewal, _load_renewal, "_curve _until _error")
