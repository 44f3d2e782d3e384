"""Small jobs that together call every kernel. Each has mostly its own, so that they can be compiled side by side."""

from collections.abc import Callable

import numpy as np

from .. import chance, discrete
from .._model import Counts, DynamicModel, Model, Steps
from .._numerics import Array
from .._projection import momentum, project, solve_renewal
from .._stable import roots, sensitivity, stable, stable_batch, survival

_EDGES = np.array([0.0, 20.0, 40.0, np.inf])


def _table(n: int, moves: float = 0.01, last_fertility: float = 0.0) -> Model:
    fertility = Steps(_EDGES, [0.0, 0.06, last_fertility])
    return Model(0.02, fertility) if n == 1 else Model(np.full(n, 0.02), fertility, moves * (1 - np.eye(n)))


def _people(n: int) -> Counts:
    return Counts(_EDGES, np.ones((3, n)) if n > 1 else np.ones(3))


def _smooth(n: int) -> Model:
    def mortality(a: Array) -> Array:
        return np.outer(0.01 + 1e-4 * a, np.ones(n))

    return Model(mortality, Steps([20, 40], [0.06]), 0.01 * (1 - np.eye(n)), max_age=60)


def _steps() -> None:
    def infection(t: float, a: Array, E: float) -> Array:
        return np.where(a > 10 + t / 2, 0.1 * E, 0.0)

    model = DynamicModel(0.02, 0.03, {(0, 1): infection, (1, 0): 50}, max_age=60, states=[0, 1])
    future = project(model, _people(2), 1, rtol=1e-6)
    future.flows([0, 1])
    future.density(0.5, 3)


def _crowding() -> None:
    model = DynamicModel(lambda t, a, E: 0.01 + 0.01 * E + 0 * a, Steps([20, 40], [0.1]), max_age=60)
    project(model, _people(1), 100).snapshot(50)


def _lattice() -> None:
    for n in (1, 2):
        future = project(_table(n), _people(n), 40, inflow={0: Steps([0, 20], [-1e-4])} if n > 1 else None)
        future.counts([0, 20], _EDGES)


def _blocks() -> None:
    for model in (_table(8), _smooth(8)):
        project(model, _people(8), 40).total(40)


def _stable() -> None:
    for model in (_table(1), _table(2), _table(1, 0, 0.01), _table(2, 0.01, 0.01), _table(2, 1e3), _smooth(2)):
        solved, n = stable(model), len(model.states or [0])
        solved.to_frame()
        assert solved.generation_time + solved.cohort_generation_time + solved.error > 0
        momentum(model, _people(n))
        sensitivity(model).by_group(_EDGES)
        sensitivity(model).fertility(30)


def _cohorts() -> None:
    for model in (_table(1), _table(2)):
        survival(model).life_expectancy(10)
        discrete.stable(discrete.from_model(model, 5, classes=12)).to_frame()
        project(model, _people(len(model.states or [0])), 3).counts(np.e, [0, np.pi, np.inf])
        roots(model, 2)


def _batches() -> None:
    rates = np.full((2, 3), 0.02)
    stable_batch(_EDGES, rates, rates)
    stable_batch(_EDGES, np.full((2, 3, 2), 0.02), np.full((2, 3, 2), 0.02), np.tile(1 - np.eye(2), (2, 3, 1, 1)))
    solve_renewal(lambda a: np.exp(-a) * (a < 1), 1, 3)


def _chance() -> None:
    matrix = discrete.leslie([0, 2], [0.9])
    for model in (_table(1), _table(2), _smooth(2), matrix):
        chance.offspring(model)
        chance.extinction(model, [50, np.inf], rtol=1e-6)
    chance.simulate(_table(1), _people(1), [10])
    chance.growth_rate([[[2.0]], [[1e-200]]], steps=1)


# The longest come first.
EXERCISES: dict[str, Callable[[], None]] = {
    "projections by steps": _steps,
    "stable populations": _stable,
    "projections on a lattice": _lattice,
    "cohorts, matrices and roots": _cohorts,
    "crowding": _crowding,
    "chance": _chance,
    "many states": _blocks,
    "batches and renewal equations": _batches,
}
