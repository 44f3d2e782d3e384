"""Old models. Named tuples are read by position, since a record does not know their fields."""

from functools import partial
from typing import Any

from ..kinds import Data
from .records import fields, pair, state_names, was


def _rate(source: Any) -> Data:
    old = fields(source)
    if was(source, "TableSource"):
        return {"name": old.name, "edges": old.edges, "values": old.values}
    vectorised, fit = fields(old.function), getattr(old, "fitted", None)
    function, frozen = vectorised.function, None
    if isinstance(function, partial) and _is_frozen(function.func):
        function, t, totals = function.args
        frozen = (t, *totals)
    return {
        "name": old.name,
        "edges": old.edges,
        "function": function,
        "frozen": frozen,
        "age_axis": vectorised._age_axis,
        "curve": pair(old.curve),
        "fit": None if fit is None else (pair(fit[0]), fit[1], fit[2], fit[3]),
    }


def _is_frozen(function: Any) -> bool:
    return getattr(function, "__name__", "") == "_frozen" and function.__module__.startswith("mckendrick.")


def of_schedule(schedule: Any, birth_states: Any = None) -> Data:
    old = fields(schedule)
    layout = fields(old.layout)
    return {
        "states": state_names(old.states),
        "max_age": old.max_age,
        "from_matrices": layout.from_matrices,
        "mortality": list(zip(layout._deaths, map(_rate, old.mortality), strict=True)),
        "transitions": list(zip(layout._moves, map(_rate, old.transitions), strict=True)),
        "fertility": [_rate(source) for source in old.fertility],
        "newborn": layout.rows,
        "mothers": layout.columns,
        "factors": old.fertility_factors,
        "birth_states": birth_states,
    }


def model(old: Any) -> Data:
    return of_schedule(old._schedule, old._birth_states)


def _key(key: tuple[Any, ...]) -> tuple[Any, ...]:
    return tuple([state[0], state[1]] if was(state, "Position") else state for state in key)


def _given(key: tuple[Any, ...], name: str, rate: Any) -> Data:
    if was(rate, "Varying"):
        return {"key": _key(key), "name": name, "rate": rate[0], "arguments": 3 if rate[1] else 2}
    return {"key": _key(key), "name": name, "rate": rate, "arguments": 1}


def dynamic_model(old: Any) -> Data:
    return {
        "max_age": old._max_age,
        "states": old._names,
        "born_into": old._born_into,
        "breaks": old._breaks,
        "time_breaks": old._time_breaks,
        "rates": [[_given(*part) for part in given] for given in old._given],
        "several": old._several,
        "weights": [[(_key(key), _rate(source)) for key, source in weight] for weight in old._weights],
    }


def curve(old: Any) -> Data:
    return {"edges": old._edges, "function": old.function}


def graduated(old: Any) -> Data:
    return {"splines": [vars(fields(spline)) for spline in old.splines], "shape": old.shape, "kind": old.kind}


def matrix_model(old: Any) -> Data:
    return {
        "parts": [tuple(entries) for entries in old._split or [old._A]],
        "step": old._step,
        "sparse": old._sparse,
        "states": state_names(old._states) if hasattr(old, "_states") else (),
        "by_age": getattr(old, "_by_age", False),
        "source": getattr(old, "_source", None),
    }
