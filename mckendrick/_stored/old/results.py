"""Old results other than projections."""

from typing import Any

from ..kinds import Data
from .records import fields, pair, state_names, whole


def _known(old: Any, **attributes: str) -> Data:
    return {key: getattr(old, attribute) for key, attribute in attributes.items() if hasattr(old, attribute)}


def survival(old: Any) -> Data:
    return {"model": whole(old._model)}


def stable(old: Any) -> Data:
    keys = ("members", "growth_rate", "mean_age", "log_radius", "settled")
    return {
        "model": whole(old._model),
        "rtol": old._rtol,
        "roots": [dict(zip(keys, root, strict=True)) for root in old._roots],
        "rate_error": old._rate_error,
        "growth_error": old._growth_error,
    }


def stable_batch(old: Any) -> Data:
    return {"figures": old._figures, "has_states": old._has_states, "error": old._error}


def sensitivity(old: Any) -> Data:
    gradient = fields(old._gradient)
    vectors = {"births": gradient._births, "values": gradient._values}
    return {"stable": whole(old._solved), "proportional": old._proportional} | vectors


def by_group(old: Any) -> Data:
    parts = dict(zip(("mortality", "fertility", "transitions"), old._parts, strict=True))
    states = state_names(old._states)
    return {"what": old._what, "states": states, "edges": old._edges, "parts": parts, "error": old._error}


def equilibrium(old: Any) -> Data:
    stationary = fields(old._stationary)
    return {
        "model": whole(stationary.model),
        "t": stationary.t,
        "states": state_names(stationary.states),
        "totals": old._totals,
        "density": pair(old._density),
        "error": old._error,
        "known": _known(old, root="_root"),
    }


def matrix_stable(old: Any) -> Data:
    return {"model": old._model, "multiplier": fields(old._spectrum).root, "known": _known(old, R0="R0", error="error")}


def _mortality_forecast(old: Any) -> Data:
    walk, (a, b, k) = fields(old._walk), old._fit
    series = {"series": walk.values, "drift": walk.drift, "shocks": walk.shocks}
    return {"ages": old._ages, "years": old._years, "method": old._method, "a": a, "b": b, "k": k} | series


def lee_carter(old: Any) -> Data:
    return {"shared": _mortality_forecast(old), "jump": old._jump}


def age_shift(old: Any) -> Data:
    return {
        "shared": _mortality_forecast(old),
        "curves": old._curves,
        "join": old._join,
        "nodes": old._nodes,
        "spline": old._spline.c,
        "is_open": old._open,
        "last_level": old._last_level,
    }


def problem(old: Any) -> Data:
    data = {key: getattr(old, key) for key in ("model", "initial", "until", "oldest", "name", "description")}
    return data | {"solution": old._density.__self__, "states": state_names(old._states)}


def shelf(old: Any) -> Data:
    return {"name": "problems"}  # that of the schemes did not pickle


def comparison(old: Any) -> Data:
    errors = _known(old, distribution_error="distribution_error", trajectory_error="trajectory_error")
    return {
        "found": whole(old._found),
        "truth": whole(old._truth),
        "initial": old._initial,
        "until": old._until,
        "known": errors | _known(old, R0="_R0", findings="_findings"),
    }
