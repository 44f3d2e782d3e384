"""Fill a public object from the state that an old pickle holds for it."""

import threading
from collections.abc import Callable
from typing import Any

from ..kinds import Data, kind_of, set_attributes, without
from . import models, projections, results
from .records import Unfinished, namespace

_FORECAST = "_ages _years _fit _walk _method"
_STABLE_CACHES = "error _separation _entered _generation _at_root _all_modes _shape _size _value"

# For each kind, its converter and its old attributes. Any other attribute was the user's.
# Without a converter, the data are just those attributes, less their underscores.
_FORMS: dict[str, tuple[Callable[[Any], Data] | None, str]] = {
    "Steps": (None, "_edges _values"),
    "Counts": (None, "_edges _values"),
    "Curve": (models.curve, "_edges function"),
    "Model": (models.model, "_schedule _birth_states"),
    "Timeline": (None, "_models"),
    "DynamicModel": (models.dynamic_model, "_max_age _names _born_into _breaks _time_breaks _given _several _weights"),
    "Survival": (results.survival, "_model _schedule"),
    "Stable": (
        results.stable,
        f"_model _schedule _rtol _maternity _roots _rate _leaders _rate_error _growth_error {_STABLE_CACHES}",
    ),
    "StableBatch": (results.stable_batch, "_figures _has_states _error _columns"),
    "Sensitivity": (results.sensitivity, "_solved _schedule _proportional _what _gradient"),
    "ByGroup": (results.by_group, "_what _states _edges _parts _error"),
    "Equilibrium": (results.equilibrium, "_stationary _totals _density _error _root"),
    "Projection": (projections.projection, "_history _states _start _until _error"),
    "Renewal": (projections.renewal, "_curve _until _error"),
    "discrete.MatrixModel": (models.matrix_model, "_A _split _step _sparse _states _by_age _source"),
    "discrete.Stable": (results.matrix_stable, "_model _spectrum _lineages R0 error"),
    "discrete.Modes": (None, "_values _vectors _weights _early _error"),
    "forecast.LeeCarter": (results.lee_carter, f"{_FORECAST} _jump"),
    "forecast.AgeShift": (results.age_shift, f"{_FORECAST} _curves _base _join _nodes _spline _open _last_level"),
    "forecast.AgeTransformation": (None, "_base _curve _stretch _young _old"),
    "forecast.Logistic": (None, "_slope _shift _background"),
    "forecast.CompletedFertility": (None, "_ages _year _born _intended _realised _carried _paths"),
    "io.graduated": (models.graduated, "splines shape kind"),
    "verify.Problem": (results.problem, "model initial until oldest name description _density _total _states"),
    "verify.shelf": (results.shelf, "_makers _made"),
    "verify.Comparison": (
        results.comparison,
        "_leslie _layout _matrix _model _initial _until _found _truth _R0 _findings "
        "distribution_error trajectory_error",
    ),
    "verify.Convergence": (None, "_solver _problem _steps _errors _seconds"),
}


class _Waiting(threading.local):
    """Objects whose parts are unfinished, with their states. The outermost object of a circle is converted last."""

    def __init__(self) -> None:
        self.items: list[tuple[Any, Any]] = []


_WAITING = _Waiting()


def _filled(item: Any, state: Any) -> bool:
    cls: type = type(item)
    kind, old = kind_of(cls), namespace(state)
    converter, attributes = _FORMS[kind.name]
    try:
        data = converter(old) if converter else {name[1:]: getattr(old, name) for name in attributes.split()}
    except Unfinished:
        return False
    kind.restored(1, data, item)
    set_attributes(item, without(state, frozenset(attributes.split())))
    return True


def convert(item: Any, state: Any) -> None:
    if not _filled(item, state):
        _WAITING.items.append((item, state))
        return
    while _WAITING.items:
        waiting, _WAITING.items = _WAITING.items, []
        _WAITING.items = [entry for entry in waiting if not _filled(*entry)]
        if len(_WAITING.items) == len(waiting):
            break
