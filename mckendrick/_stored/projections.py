"""Projections, what is taken from them, and solutions of renewal equations.

Times count from a projection's start. A curve is the pair (edges, coef) of a `Piecewise` with a state axis, and a
density is a curve, its breaks and its error. The `solution` has one of two forms. From a quick route:

    starts, models, inflows   each `Model`, and each density or None, holds from its start until the next
    initial, births           a density, and a curve in time that may overshoot the span

From a run by steps:

    initial, life, tolerance, several, sharp, faint, parts   as in `History`
    steps                     for each: the parts of its `Field` by name, its `end`, and its `series` of outputs
    kept                      by step, the (edges, people, ages) of the bands at its start
"""

from typing import Any

from .._model import Density, Model, Schedule, Snapshot, States
from .._numerics import Array
from .._numerics.curves import Piecewise
from .._numerics.lexis import Field, Kind, Population
from .._projection import Flows, History, LinearSolution, Period, Projection, Renewal, Step
from .kinds import Data, register
from .models import Names, Pair, pair


def _model_of(schedule: Schedule) -> Model:
    model = Model.__new__(Model)
    model._covered, model._birth_states = schedule, None
    return model


def _save_density(density: Density | None) -> tuple[Pair, Array, float] | None:
    return density and (pair(density.curve), density.breaks, density.error)


def _density(data: Any) -> Any:
    return data and Density(Piecewise(*data[0]), *data[1:])


def save_step(step: Step) -> Data:
    return step.field._asdict() | {"end": step.end, "series": step.series}


def load_step(data: Data) -> Step:
    field = Field(*(data[name] for name in Field._fields))
    return Step(field, Kind.of(field.links, field.states), data["end"], data["series"])


def _save_solution(solution: LinearSolution | History) -> Data:
    if isinstance(solution, LinearSolution):
        starts, schedules, inflows = zip(*solution.periods, strict=True)
        models = {schedule: _model_of(schedule) for schedule in schedules}
        return {
            "starts": starts,
            "models": [models[schedule] for schedule in schedules],
            "inflows": [_save_density(inflow) for inflow in inflows],
            "initial": _save_density(solution.initial),
            "births": pair(solution.birth_curve),
        }
    return {name: getattr(solution, name) for name in ("life", "tolerance", "several", "sharp", "faint", "parts")} | {
        "initial": pair(solution.initial),
        "steps": [save_step(step) for step in solution.steps],
        "kept": {k: (x.edges, x.people, x.ages) for k, x in solution.kept.items()},
    }


def _solution(data: Data, error: float) -> LinearSolution | History:
    if "models" in data:
        parts = zip(data["starts"], data["models"], data["inflows"], strict=True)
        periods = [Period(start, model._covered, _density(inflow)) for start, model, inflow in parts]
        return LinearSolution(periods, _density(data["initial"]), Piecewise(*data["births"]), error)
    history = History(Piecewise(*data["initial"]), data["life"], data["tolerance"])
    history.several, history.sharp, history.faint = data["several"], data["sharp"], data["faint"]
    history.parts = data.get("parts")
    history.steps += map(load_step, data["steps"])
    history.kept = {k: Population(history.steps[k].field.start, *bands) for k, bands in data["kept"].items()}
    return history


def _save_projection(result: Projection) -> Data:
    numbers = {name: getattr(result, f"_{name}") for name in ("start", "until", "error", "rtol")}
    return {"solution": _save_solution(result._solution), "states": result._states.names} | numbers


def _load_projection(result: Projection, solution: Data, states: Names, **numbers: float) -> None:
    Projection.__init__(result, _solution(solution, numbers["error"]), States(states), **numbers)


def _save_flows(result: Flows) -> Data:
    return {name: getattr(result, f"_{name}") for name in ("times", "edges", "flows", "error")} | {
        "states": result._states.names
    }


def _load_flows(result: Flows, states: Names, **rest: Any) -> None:
    Flows.__init__(result, states=States(states), **rest)


def _save_snapshot(result: Snapshot) -> Data:
    return {"time": result.time, "curve": pair(result._curve), "states": result._states.names, "error": result.error}


def _load_snapshot(result: Snapshot, time: float, curve: Pair, states: Names, error: float) -> None:
    Snapshot.__init__(result, time, Piecewise(*curve), States(states), error)


def _save_renewal(result: Renewal) -> Data:
    return {"curve": pair(result._curve), "until": result._until, "error": result._error}


def _load_renewal(result: Renewal, curve: Pair, until: float, error: float) -> None:
    Renewal.__init__(result, Piecewise(*curve), until, error)


register(
    "Projection",
    Projection,
    _save_projection,
    _load_projection,
    "_solution _history _states _start _until _error _rtol",
)
register("Flows", Flows, _save_flows, _load_flows, "_times _edges _flows _states _error")
register("Snapshot", Snapshot, _save_snapshot, _load_snapshot, "_time _curve _states _error")
register("Renewal", Renewal, _save_renewal, _load_renewal, "_curve _until _error")
