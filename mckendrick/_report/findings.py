"""The figures of a report, each with the reason if it does not exist."""

import json
import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from .._errors import DataWarning, InputError, UndefinedError
from .._model import Model, initial_density
from .._numerics import Array
from .._projection import momentum
from .._stable import Control, Reproduction, Stable, stable, survival

if TYPE_CHECKING:
    from ..discrete import MatrixModel

DIGITS = 4  # significant ones, in text and on the page

_OF_STABLE = (
    *("K", "R0", "net_reproduction_rate", "growth_rate", "irreducible", "birth_shares", "birth_values"),
    *("birth_rate", "generation_time", "cohort_generation_time", "mean_age_of_mothers"),
)
_OF_CHANCE = ("lifespan_standard_deviation", "extinction")


@dataclass
class Findings:
    title: str
    figures: dict[str, Any] = field(default_factory=dict)  # None where undefined
    undefined: dict[str, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()  # the assumptions made in reading
    unit: str | None = None  # of age and time, in the plural, where it is known
    thousands: bool = False  # whether the population is counted in them
    digits: int = DIGITS
    by_duration: bool = False  # whether the clock is the time in the present state

    def add(self, name: str, compute: Callable[..., Any], *arguments: Any) -> None:
        try:
            self.figures[name] = compute(*arguments)
        except UndefinedError as error:
            self.figures[name], self.undefined[name] = None, str(error)

    def to_json(self, source: str) -> str:
        return strict_json({"source": source, **self.figures, "notes": self.notes}, self.undefined)


def strict_json(figures: dict[str, Any], reasons: dict[str, str]) -> str:
    """What is infinite or undefined is null, and the key `undefined` says which and why."""
    undefined = dict(reasons)

    def plain(name: str, value: Any) -> Any:
        if isinstance(value, np.ndarray | np.generic):
            return plain(name, value.tolist())
        if isinstance(value, list | tuple):
            return [plain(name, item) for item in value]
        if isinstance(value, float) and not math.isfinite(value):
            undefined.setdefault(name, f"{name} is {'minus infinity' if value < 0 else 'infinite'}")
            return None
        return value

    whole = {name: plain(name, value) for name, value in figures.items()}
    return json.dumps(whole | {"undefined": undefined}, indent=2, allow_nan=False)


def _add_control(findings: Findings, result: Stable) -> None:
    """Each state's reproduction numbers, and the factors on its fertility alone that reach replacement."""
    numbers, targets = Reproduction.of(result), np.arange(result._schedule.n)[:, None]
    findings.figures |= {
        "birth_states": list(result.birth_states),
        "type_reproduction": [numbers.type_number(target) for target in targets],
        "self_reproduction": [numbers.self_number(target) for target in targets],
    }
    kinds: tuple[Control, ...] = ("newborn", "residence")
    for by in kinds:
        name, factors = f"replacement_factor_by_{by}", Findings("")
        for target in targets:
            factors.add(f"{name}[{target[0]}]", numbers.factor, target, by)
        findings.figures[name] = list(factors.figures.values())
        findings.undefined |= factors.undefined


def _add_chance(findings: Findings, model: "Model | MatrixModel", founders: slice | int) -> None:
    from .. import chance

    def of_founders(values: Any) -> Any:
        return np.asarray(values)[founders] if np.ndim(values) else float(values)

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)  # about those who never die, which the life expectancy shows
        try:
            life, extinction = chance.lifespan(model, rtol=1e-6), chance.extinction(model, rtol=1e-6)
        except InputError as reason:
            findings.figures |= dict.fromkeys(_OF_CHANCE)
            findings.undefined |= dict.fromkeys(
                _OF_CHANCE, f"the spread of lifespan and extinction are undefined: {reason}"
            )
        else:
            findings.figures |= dict(
                zip(_OF_CHANCE, map(of_founders, (life.standard_deviation, extinction)), strict=True)
            )


def examine(title: str, model: Model, initial: Any, notes: tuple[str, ...] = ()) -> Findings:
    findings = Findings(title, {"states": list(model.states)}, notes=notes)
    result, life = stable(model), survival(model)
    for name in _OF_STABLE:
        findings.add(name, getattr, result, name)
    findings.by_duration = result._by_duration
    findings.add("replacement_factor", Reproduction.of(result).factor, None, "newborn")
    if len(model.states) > 1:
        _add_control(findings, result)
    findings.add("life_expectancy", life.life_expectancy)
    _add_chance(findings, model, slice(None))
    if initial is None:
        findings.figures |= {"population": None, "momentum": None}
        findings.undefined["momentum"] = "momentum needs a population, and the source has none"
    else:
        people = initial_density(model._schedule, initial).curve.integrals().sum(0)
        findings.figures["population"] = model._schedule.states.shaped(people)
        findings.add("momentum", momentum, model, initial)
    findings.figures["error"] = result.error
    return findings


def examine_pulses(title: str, lx: Array, mx: Array, step: float, notes: tuple[str, ...]) -> Findings:
    """The same figures for an ecologist's table, from the sums that stand for their integrals."""
    from .. import discrete

    findings, result = (
        Findings(title, {"states": []}, notes=notes),
        discrete.stable(discrete.from_schedule(lx, mx, step=step)),
    )
    for name in _OF_STABLE:
        if name in ("K", "net_reproduction_rate"):
            findings.figures[name] = result.R0
        elif name in ("birth_shares", "birth_values", "irreducible"):
            findings.figures[name] = True if name == "irreducible" else 1.0
        elif name != "birth_rate":
            findings.add(name, getattr, result, name)
    findings.figures |= {"birth_rate": None, "replacement_factor": 1 / result.R0 if result.R0 else None}
    findings.figures |= {"life_expectancy": step * (lx.sum() - 0.5), "population": None, "momentum": None}
    # Those who reach an age bear at it, and then take their chance of reaching the next.
    survivors = np.divide(lx[1:], lx[:-1], out=np.zeros(len(lx) - 1), where=lx[:-1] > 0)
    births = np.outer(np.eye(len(lx))[0], mx)
    _add_chance(findings, discrete.MatrixModel(np.diag(survivors, -1), births, step=step), 0)
    findings.figures["error"] = result.error
    findings.undefined["birth_rate"] = "the birth rate is undefined: births come in pulses"
    findings.undefined["momentum"] = "momentum needs a population, which a table of lx and mx does not give"
    if not result.R0:
        findings.undefined["replacement_factor"] = "no factor brings R0 to 1: nobody is born"
    return findings
