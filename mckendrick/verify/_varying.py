"""Exact solutions under rates that change with time or with the population. Docstrings are descriptions."""

import numpy as np

from .._model import DynamicModel, Model, Steps, Timeline
from .._numerics import Array, Values
from ._constant import LIFE_TABLE, UNTIL, ageless, tables
from ._problem import Problem, exact, rule, summed

ALPHA = 2.55692908552214759  # the root of α² = 4 (α - 1 + exp(-α)): Lotka's equation without the crowding


def logistic() -> Problem:
    """Mortality 1 / (1 - a) + P, where P is the total population, which grows logistically."""

    def total(t: Array) -> Array:
        return ALPHA / (1 + (ALPHA - 1) * np.exp(-ALPHA * t))

    model = DynamicModel(lambda t, a, P: 1 / (1 - a) + P, 4, max_age=1)
    return exact(model, None, 1, lambda t, a: (4 * (1 - a) * np.exp(-ALPHA * a) * total(t))[:, None], total)


# A manufactured solution: the densities and the moves are chosen, and mortality and fertility follow.
# The first state has the density b(t - a) exp(-H), and the second g times that. D is ∂/∂t + ∂/∂a.


def _ratio(t: Values, a: Array) -> Array:
    """g."""
    return np.asarray(1 + a * (0.5 + 0.15 * np.cos(t)))


def _density(t: Values, a: Array) -> Array:
    first = (2 + np.sin(3 * (t - a))) * np.exp((t - a) / 2 - a * (2.5 + 0.5 * np.sin(2 * t)))
    return np.stack([first, first * _ratio(t, a)], -1)


def _out(t: float, a: Array) -> Array:
    return np.asarray(0.3 + 0.5 * a + 0.2 * np.sin(t))


def _back(t: float, a: Array) -> Array:
    return np.asarray(0.4 * (1 - a) + 0.1 * (1 + np.cos(t)))


def _mortality(t: float, a: Array) -> Array:
    DH, Dg = 2.5 + 0.5 * np.sin(2 * t) + a * np.cos(2 * t), 0.5 + 0.15 * (np.cos(t) - a * np.sin(t))
    g, out, back = _ratio(t, a), _out(t, a), _back(t, a)
    return np.stack([DH - out + back * g, DH - back + (out - Dg) / g], -1)


def _fertility(t: float, a: Array) -> Array:
    """Each state's births are shared among the mothers' states, and over their ages as 30 a² (1 - a)²."""
    births = _density(t, np.zeros(1))[0, :, None] * [[0.7, 0.3], [0.2, 0.8]]
    return np.asarray(births * ((30 * (a * (1 - a)) ** 2)[..., None] / _density(t, a))[..., None, :])


def seasonal() -> Problem:
    """Two states whose mortality, fertility and moves all vary smoothly with age and time."""
    model = DynamicModel(
        lambda t, a, E: _mortality(t, a),
        lambda t, a, E: _fertility(t, a),
        {(0, 1): lambda t, a, E: _out(t, a), (1, 0): lambda t, a, E: _back(t, a)},
        max_age=1,
        states=[0, 1],
    )
    return exact(model, None, UNTIL, _density, summed(_density, [0, 1]))


def crowding() -> Problem:
    """Two states whose rates vary with age and time, and with two weighted totals."""
    ages, weights = rule([0, 1])

    def pressure(t: float, E: Array) -> Array:
        """The totals over their exact values. The rates are those of `seasonal` where both ratios are 1."""
        people = _density(t, ages)
        return np.asarray(E / [weights @ people.sum(1), weights @ (ages * people[:, 1])])

    model = DynamicModel(
        lambda t, a, E: _mortality(t, a) * (1 + pressure(t, E)[0]) / 2,
        lambda t, a, E: _fertility(t, a) * 2 / (1 + pressure(t, E)[1]),
        {(0, 1): lambda t, a, E: _out(t, a) * pressure(t, E)[0], (1, 0): lambda t, a, E: _back(t, a)},
        max_age=1,
        states=[0, 1],
        weights=[1, {1: lambda a: a}],
    )
    return exact(model, None, UNTIL, _density, summed(_density, [0, 1]))


def mortality_crisis() -> Problem:
    """A timeline of life tables, with mortality higher at all ages from time 1/2 to 1."""
    (mortality, fertility), excess = LIFE_TABLE, 1.5
    usual, crisis = Model(mortality, fertility), Model(Steps(mortality.edges, mortality.values + excess), fertility)
    undisturbed = tables(mortality, fertility)[0]

    def density(t: Array, a: Array) -> Array:
        return undisturbed(t, a) * np.exp(-excess * np.clip(t - 0.5, 0.0, 0.5))[:, None]

    timeline = Timeline({0: usual, 0.5: crisis, 1: usual})
    return exact(timeline, None, UNTIL, density, summed(density, np.arange(0, 2.5, 0.5)))


def changing_regimes() -> Problem:
    """A timeline of two states whose matrices do not commute; births jump at each change."""
    periods: dict[float, tuple[Array, Array]] = {
        0.0: (np.array([[-1.0, 0.1], [0.7, -0.4]]), np.diag([1.5, 0.4])),
        0.5: (np.array([[-0.5, 1.2], [0.1, -1.8]]), np.diag([0.3, 2.0])),
        1.5: (np.array([[-0.8, 0.3], [0.3, -0.5]]), np.array([[0.9, 0.6], [0.0, 0.2]])),
    }
    timeline = Timeline({time: Model.from_matrices(*rates) for time, rates in periods.items()})
    return ageless(timeline, periods, np.array([2.0, 1.0]))
