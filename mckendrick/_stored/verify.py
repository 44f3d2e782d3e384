"""Problems, comparisons and convergence studies."""

from typing import Any

from .. import discrete
from .._model import States
from .._stable import Stable
from ..verify import Catalogue, Comparison, Convergence, Problem, RunCheck, as_leslie, problems, schemes
from .kinds import Data, computed, register, register_plain, set_computed

_CATALOGUES: dict[str, Catalogue[Any]] = {"problems": problems, "schemes": schemes}
_PUBLIC = ("model", "initial", "until", "oldest", "name", "description")
_KNOWN = {
    "R0": "_R0",
    "distribution_error": "distribution_error",
    "trajectory_error": "trajectory_error",
    "findings": "_findings",
}


def _save_problem(problem: Any) -> Data:
    """A problem of the catalogue is made of closures, so it is stored as its name."""
    if problem._listed:
        return {"listed": problem.name}
    solution = {"solution": problem._density.__self__, "states": problem._states.names}
    return {key: getattr(problem, key) for key in _PUBLIC} | solution


def _load_problem(problem: Problem, **data: Any) -> Problem:
    if "listed" in data:
        return problems[data["listed"]]
    vars(problem).update({key: data[key] for key in _PUBLIC})
    problem._density, problem._total = data["solution"].density, data["solution"].total
    problem._states = States(data["states"])
    return problem


def _save_catalogue(catalogue: Catalogue[Any]) -> Data:
    return {"name": next(name for name, known in _CATALOGUES.items() if known._makers is catalogue._makers)}


def _load_catalogue(catalogue: Catalogue[Any], name: str) -> None:
    vars(catalogue).update(vars(_CATALOGUES[name]))


def _save_comparison(result: Comparison) -> Data:
    given = {"initial": result._initial, "until": result._until}
    return {"found": result._found, "truth": result._truth, "known": computed(result, **_KNOWN)} | given


def _load_comparison(
    result: Comparison, found: discrete.Stable, truth: Stable, initial: Any, until: float | None, known: Data
) -> None:
    result._found, result._truth, result._initial, result._until = found, truth, initial, until
    result._matrix, result._model = found._model, truth._model
    result._leslie, result._layout = as_leslie(result._matrix._A, truth._schedule.n)
    set_computed(result, known, **_KNOWN)


register(
    "verify.Problem", Problem, _save_problem, _load_problem, f"{' '.join(_PUBLIC)} _density _total _states _listed"
)
register("verify.shelf", Catalogue, _save_catalogue, _load_catalogue, "_makers _made")
register(
    "verify.Comparison",
    Comparison,
    _save_comparison,
    _load_comparison,
    "_found _truth _initial _until _matrix _model _leslie _layout",
)
register_plain("verify.Convergence", Convergence, "solver problem steps errors seconds")
register_plain("verify.RunCheck", RunCheck, "labels shape mean expected standard_error p_value level runs")
