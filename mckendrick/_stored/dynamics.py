"""Equilibria, branches, invasions and periodic growth."""

from .._dynamics import Branch, Equilibrium, Invasion, Periodic
from .._model import DynamicModel, States
from .._numerics import Array
from .._numerics.curves import Piecewise
from .kinds import Data, computed, register, register_plain, set_computed
from .models import Names, Pair, pair
from .projections import load_step, save_step


def _save_equilibrium(result: Equilibrium) -> Data:
    return {
        "model": result._model,
        "t": result._t,
        "states": result._states.names,
        "totals": result._totals,
        "density": pair(result._density),
        "error": result._error,
        "neutral": result._neutral,
        "known": computed(result, root="_root"),
    }


def _load_equilibrium(
    result: Equilibrium,
    model: DynamicModel,
    t: float,
    states: Names,
    totals: Array,
    density: Pair,
    error: float,
    known: Data,
    neutral: int = 0,
) -> None:
    Equilibrium.__init__(result, model, t, States(states), totals, Piecewise(*density), error, neutral)
    set_computed(result, known, root="_root")


def _save_periodic(result: Periodic) -> Data:
    return {
        "figures": result._figures,
        "start": result._start,
        "states": result._states.names,
        "births": pair(result._births),
        "steps": [save_step(step) for step in result._steps],
    }


def _load_periodic(
    result: Periodic, figures: tuple[float, float, float], start: float, states: Names, births: Pair, steps: list[Data]
) -> None:
    Periodic.__init__(result, figures, start, States(states), Piecewise(*births), [load_step(x) for x in steps])


register(
    "Equilibrium",
    Equilibrium,
    _save_equilibrium,
    _load_equilibrium,
    "_model _t _states _totals _density _error _neutral",
)
register("Periodic", Periodic, _save_periodic, _load_periodic, "_figures _start _states _births _steps")
register_plain("Invasion", Invasion, "states R0 growth_rate error")
register_plain("Branch", Branch, "points is_stable events count")
