"""Matrix models and their results."""

from typing import Any

from .._model import Model, States
from ..discrete import Entries, MatrixModel, Modes, Stable, Survival
from .kinds import Data, computed, register, register_plain, set_computed
from .models import Names

_KNOWN = {"R0": "R0", "error": "error"}


def _save_matrix(m: MatrixModel) -> Data:
    """`parts` is U and F, or A alone, each as (size, rows, columns, values)."""
    return {
        "parts": [tuple(entries) for entries in m._split or [m._A]],
        "step": m._step,
        "sparse": m._sparse,
        "states": m._states.names,
        "by_age": m._by_age,
        "source": m._source,
        "names": m._names,
        "first_age": m._first_age,
    }


def _load_matrix(
    m: MatrixModel,
    parts: list[tuple[Any, ...]],
    step: float,
    sparse: bool,
    states: Names,
    by_age: bool,
    source: Model | None,
    names: Names | None = None,
    first_age: float = 0.0,
) -> None:
    m._fill(Entries(*parts[0]), Entries(*parts[1]) if len(parts) > 1 else None, step, sparse)
    m._states, m._by_age, m._source, m._names = States(states), by_age, source, names
    m._first_age = first_age


def _save_stable(result: Stable) -> Data:
    return {"model": result._model, "multiplier": result._multiplier, "known": computed(result, **_KNOWN)}


def _load_stable(result: Stable, model: MatrixModel, multiplier: float, known: Data) -> None:
    result._model, result._multiplier = model, multiplier
    set_computed(result, known, **_KNOWN)


register(
    "discrete.MatrixModel",
    MatrixModel,
    _save_matrix,
    _load_matrix,
    "_A _split _step _sparse _states _by_age _source _names _first_age",
)
register("discrete.Stable", Stable, _save_stable, _load_stable, "_model _multiplier")
register_plain("discrete.Survival", Survival, "model")
register_plain("discrete.Modes", Modes, "values vectors weights early error")
