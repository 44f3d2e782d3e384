"""Tables, models and timelines. A function is stored with its fit, so that loading does not call it."""

from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import Any

import numpy as np

from .._model import (
    CombinedRate,
    Counts,
    Curve,
    DynamicModel,
    FunctionSource,
    Layout,
    Mixing,
    Model,
    Position,
    Schedule,
    Share,
    Source,
    States,
    Steps,
    TableSource,
    Timeline,
    Varying,
    check_generator,
    checked_transitions,
)
from .._numerics import Array, Indices
from .._numerics.curves import Fit, Piecewise
from ..examples import _medfly_fertility, _medfly_mortality
from .kinds import Call, Data, register, register_plain

Names = tuple[Hashable, ...]
Pair = tuple[Array, Array]  # the edges and the coefficients of a `Piecewise`
Placed = list[tuple[tuple[int, ...], Data]]  # each rate, after the indices of the states that it is for

_EXAMPLE_RATES = {
    "medfly mortality": _medfly_mortality,
    "medfly fertility": _medfly_fertility,
}


def pair(curve: Piecewise) -> Pair:
    return curve.edges, curve.coef


def _save_function(function: Callable[..., Any]) -> Data:
    """`frozen` is the time, and E and y if it takes those, at which `DynamicModel.at` holds the user's function."""
    if isinstance(function, partial) and getattr(function.func, "__module__", None) == Varying.__module__:
        given, t, totals = function.args
        return {"function": given, "frozen": (t, *totals)}
    for name, rate in _EXAMPLE_RATES.items():
        if function is rate:
            return {"function": Call("examples.rate", 1, {"name": name}), "frozen": None}
    return {"function": function, "frozen": None}


def _save_rate(rate: Any) -> Data:
    if isinstance(rate, TableSource):
        return {"name": rate.name, "edges": rate.edges, "values": rate.values, "labels": rate.labels}
    fit = rate.fitted
    return _save_function(rate.function.function) | {
        "name": rate.name,
        "edges": rate.edges,
        "age_axis": rate.function.age_axis,
        "labels": rate.function.labels,
        "curve": pair(rate.curve),
        "fit": None if fit is None else (pair(fit.curve), fit.breaks, fit.error, fit.size),
    }


def _rate(data: Data, names: Names | None, signed: bool = False) -> Source:
    rate: Source
    if "values" in data:
        rate = TableSource(data["name"], data["edges"], data["values"], signed, data.get("labels"))
    else:
        function, frozen, fit = data["function"], data["frozen"], data["fit"]
        if frozen is not None:
            varying = Varying(function, len(frozen) > 1, len(frozen) > 2)
            function = varying.at(frozen[0], frozen[1:] if varying.takes_environment else frozen[-1])
        rate = FunctionSource(data["name"], data["edges"], function, signed)
        rate.curve = Piecewise(*data["curve"])
        rate.fitted = None if fit is None else Fit(Piecewise(*fit[0]), *fit[1:])
        rate.function.age_axis, rate.function._shape = data["age_axis"], rate.curve.shape
        rate.function.labels, rate.reach = data.get("labels"), float(rate.curve.edges[rate.curve.edges < np.inf][-1])
    rate.names = names
    if isinstance(rate, FunctionSource):
        rate.function.states = names
    return rate


def _save_model(model: Model) -> Data:
    schedule, layout = model._covered, model._covered.layout
    return {
        "states": schedule.states.names,
        "max_age": schedule.max_age,
        "from_matrices": layout.from_matrices,  # then `mortality` is Q
        "mortality": list(zip(layout._deaths, map(_save_rate, schedule.mortality), strict=True)),
        "transitions": list(zip(layout._moves, map(_save_rate, schedule.transitions), strict=True)),
        "fertility": [_save_rate(rate) for rate in schedule.fertility],
        # These three are by entry of M.
        "newborn": layout.rows,
        "mothers": layout.columns,
        "factors": schedule.fertility_factors,
        "birth_states": model._birth_states,
        "breaks": schedule.hints,
    }


def _load_model(
    model: Model,
    states: Names,
    max_age: float,
    from_matrices: bool,
    mortality: Placed,
    transitions: Placed,
    fertility: list[Data],
    newborn: Indices,
    mothers: Indices,
    factors: Array | float,
    birth_states: Indices | None,
    breaks: Array = Schedule.hints,
) -> None:
    layout = Layout.__new__(Layout)
    layout.states, layout.from_matrices, layout.rows, layout.columns = States(states), from_matrices, newborn, mothers
    layout._deaths, layout._moves = [where for where, _ in mortality], [where for where, _ in transitions]
    deaths = [_rate(data, states, from_matrices) for _, data in mortality]
    if from_matrices:
        deaths[0].check = check_generator
    moves = [rate for _, rate in checked_transitions([(where, _rate(data, states)) for where, data in transitions])]
    schedule = Schedule(layout, deaths, [_rate(data, states) for data in fertility], moves, max_age)
    schedule.hints = breaks
    model._covered = schedule if isinstance(factors, float) else schedule.with_factors(factors)
    model._birth_states = birth_states


def _save_key(key: Names) -> tuple[Any, ...]:
    """A place in a list of states is stored as the list [place, length], which no state's name can be."""
    return tuple(list(state) if isinstance(state, Position) else state for state in key)


def _key(key: tuple[Any, ...]) -> Names:
    return tuple(Position(*state) if isinstance(state, list) else state for state in key)


def _save_given(key: Names, name: str, rate: Any) -> Data:
    """`arguments` is 2 for f(t, a), 3 for f(t, a, E), 4 with y, and 1 for any rate of age alone."""
    if isinstance(rate, Varying):
        count = 2 + rate.takes_totals + rate.takes_environment
        return {"key": _save_key(key), "name": name, "rate": rate.function, "arguments": count}
    return {"key": _save_key(key), "name": name, "rate": rate, "arguments": 1}


def _given(key: tuple[Any, ...], name: str, rate: Any, arguments: int) -> tuple[Names, str, Any]:
    return _key(key), name, rate if arguments == 1 else Varying(rate, arguments > 2, arguments > 3)


def _save_dynamic(model: DynamicModel) -> Data:
    return {
        "max_age": model._max_age,
        "states": model._names,
        "born_into": model._born_into,
        "breaks": model._breaks,
        "time_breaks": model._time_breaks,
        "rates": [[_save_given(*part) for part in given] for given in model._given],
        "several": model._several,
        "weights": [[(_save_key(key), _save_rate(rate)) for key, rate in weight] for weight in model._weights],
        "environment": model._environment,
        "recruitment": [_save_given(*part) for part in model._recruitment],  # counted as if they took an age too
    }


def _load_dynamic(
    model: DynamicModel,
    max_age: float,
    states: Names | None,
    born_into: Any,
    breaks: Array,
    time_breaks: Array,
    rates: list[list[Data]],
    several: bool,
    weights: list[list[tuple[tuple[Any, ...], Data]]],
    environment: Callable[..., Any] | None = None,
    recruitment: Sequence[Data] = (),
) -> None:
    model._environment, model._recruitment = environment, [_given(**part) for part in recruitment]
    model._max_age, model._names, model._born_into = max_age, states, born_into
    model._breaks, model._time_breaks, model._several = breaks, time_breaks, several
    model._given = [[_given(**part) for part in given] for given in rates]
    model._weights = [[(_key(key), _rate(data, states, signed=True)) for key, data in weight] for weight in weights]


def _save_table(table: Steps | Counts) -> Data:
    return {"edges": table._edges, "values": table._values, "labels": table._labels, "notes": table.notes}


def _load_table(
    table: Steps | Counts, edges: Array, values: Array, labels: Names | None = None, notes: tuple[str, ...] = ()
) -> None:
    table._edges, table._values, table._labels, table.notes = edges, values, labels, notes


def _save_curve(curve: Curve) -> Data:
    return {"edges": curve._edges, "function": curve.function}


def _load_curve(curve: Curve, edges: Array, function: Callable[[Any], Any]) -> None:
    curve._edges, curve.function = edges, function


def _save_combined(rate: CombinedRate) -> Data:
    return {"shares": [share._asdict() for share in rate.shares], "kind": rate.kind, "states": rate.n}


def _load_combined(rate: CombinedRate, shares: list[Data], kind: Any, states: int) -> None:
    CombinedRate.__init__(rate, [Share(**share) for share in shares], kind, states)


def _load_example_rate(_: object, name: str) -> Any:
    return _EXAMPLE_RATES[name]


register("Steps", Steps, _save_table, _load_table, "_edges _values _labels notes")
register("Counts", Counts, _save_table, _load_table, "_edges _values _labels notes")
register_plain("Timeline", Timeline, "models")
register("Curve", Curve, _save_curve, _load_curve, "_edges function")
register("Model", Model, _save_model, _load_model, "_covered _birth_states")
register(
    "DynamicModel",
    DynamicModel,
    _save_dynamic,
    _load_dynamic,
    "_max_age _names _born_into _breaks _time_breaks _given _several _weights _found _environment _recruitment",
)
register_plain("Mixing", Mixing, "edges contacts infectious per_capita season")
register("combined rate", CombinedRate, _save_combined, _load_combined, "shares kind n entries shape")
register("examples.rate", object, vars, _load_example_rate)  # `_save_function` writes these
