"""Exact solutions under rates that do not change in time. Each docstring is the problem's description."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._model import Model, Steps
from .._numerics import Array
from ._problem import OfTime, OfTimeAndAge, Problem, exact, rule, summed

OfAge = Callable[[Array], Array]

UNTIL = 2.0


def waves(cohort: OfAge, fertility: OfAge, cuts: ArrayLike, wave: bool = True) -> tuple[OfTimeAndAge, OfTime]:
    """p = B(t - a) l(a), where all are born into one state and B is a sum over roots of Lotka's equation.

    Any such sum solves the renewal equation. This one has the real root and the first complex pair.
    `cohort` is l by state, in closed form, and `fertility` is by the mother's state.
    """
    ages, weights = rule(cuts)
    maternity = weights * (fertility(ages) * cohort(ages)).sum(1)

    def root(z: complex) -> complex:
        for _ in range(40):
            terms = maternity * np.exp(-z * ages)
            z += np.log(terms.sum()) * terms.sum() / (terms @ ages)
        return z

    rate = root(0.0).real
    pair = root(rate - 1 + 2j * np.pi * float(maternity.sum() / (maternity @ ages))) if wave else rate
    # Small enough for the oldest cohort, in which the wave is largest, to stay positive.
    size = 0.9 * math.exp((pair.real - rate) * ages[-1]) * wave

    def density(t: Array, a: Array) -> Array:
        births = np.exp(rate * (t - a)) + size * np.exp(pair * (t - a)).real
        return np.asarray(births[:, None] * cohort(a))

    return density, summed(density, cuts)


def column(function: Any) -> OfAge:
    return lambda a: np.asarray(function(a))[:, None]


def hump(a: Array) -> Array:
    return np.asarray(np.sin(np.pi * a / 2) ** 4)


def survivors(mortality: Steps) -> OfAge:
    low, high = mortality.edges[:-1], mortality.edges[1:]
    return column(lambda a: np.exp(-(np.clip(a[:, None], low, high) - low) @ mortality.values))


def smooth() -> Problem:
    """Gompertz mortality and a smooth hump of fertility, with a damped wave of births."""

    def fertility(a: Array) -> Array:
        return 3 * hump(a)

    model = Model(lambda a: 0.2 * np.exp(a), fertility, max_age=2)
    cohort = column(lambda a: np.exp(-0.2 * np.expm1(a)))
    return exact(model, None, UNTIL, *waves(cohort, column(fertility), [0, 1, 2]))


def stable_growth() -> Problem:
    """Constant rates from birth to max_age, and the stable population that grows under them."""
    # The fertility is that which makes the growth rate 1/2.
    model = Model(0.5, 1 / -math.expm1(-2.0), max_age=2)

    def total(t: Array) -> Array:
        return -math.expm1(-2.0) * np.exp(t / 2)

    return exact(model, None, UNTIL, lambda t, a: np.exp(t / 2 - a)[:, None], total)


def tables(mortality: Steps, fertility: Steps) -> tuple[OfTimeAndAge, OfTime]:
    return waves(survivors(mortality), column(fertility), np.union1d(mortality.edges, fertility.edges))


LIFE_TABLE = Steps([0, 0.5, 1.5, 2], [0.6, 0.1, 1.2]), Steps([0.5, 1, 1.5], [2.4, 1.2])


def life_table() -> Problem:
    """Mortality and fertility that jump at multiples of 1/2."""
    return exact(Model(*LIFE_TABLE), None, UNTIL, *tables(*LIFE_TABLE))


def irregular_breaks() -> Problem:
    """Rates that jump at irrational ages, which no grid holds."""
    rates = Steps([0, 1 / math.pi, math.sqrt(2), 2], [0.8, 0.1, 1.5]), Steps([1 / math.sqrt(3), math.e / 2], [2.5])
    return exact(Model(*rates), None, UNTIL, *tables(*rates))


def open_age_group() -> Problem:
    """A life table whose last age group is open and still fertile."""
    mortality, fertility = Steps([0, 0.5, 1, np.inf], [0.6, 0.2, 3]), Steps([0.5, 1, np.inf], [2.5, 1.5])
    density, total = waves(survivors(mortality), column(fertility), [0, 0.5, *range(1, 16)], wave=False)
    return exact(Model(mortality, fertility), None, UNTIL, density, total, oldest=12)


def fertility_window() -> Problem:
    """A flat initial density that does not match its births; the jump returns as a kink in each generation."""
    mortality, m, first, width = 0.3, 2.0, 0.5, 1.0

    def density(t: Array, a: Array) -> Array:
        # exp(mortality t) p is 1 for cohorts born before time 0. Its excess over 1 is a step at 0,
        # convolved once with the window for each generation, which gives truncated powers.
        born, excess = t - a, np.ones(len(t))
        for k in range(1, int(UNTIL / first) + 1):
            for j in range(k + 1):
                power = np.maximum(born - k * first - j * width, 0.0) ** k / math.factorial(k)
                excess += (-1) ** j * math.comb(k, j) * m**k * power
        return np.asarray(np.exp(-mortality * t) * (1 + (m * width - 1) * excess * (born > 0)))[:, None]

    model = Model(mortality, Steps([first, first + width], [m]), max_age=2)
    return exact(model, Steps([0, 2], [1.0]), UNTIL, density, summed(density, [0, 2], np.arange(0, UNTIL, 0.5)))


def unbounded_mortality() -> Problem:
    """Mortality 1 / (1 - a), unbounded at max_age, from an initial density with two humps."""

    def density(t: Array, a: Array) -> Array:
        s = t - a
        later = np.exp(s) * (396 * np.sin(s) - 216 * np.cos(s)) + 217 - s * (186 + s * (372 + 248 * s))
        earlier = np.abs(1 + 2 * s) ** 3 * np.where(s > -0.5, 1, 31)
        return np.asarray((1 - a) * np.where(s > 0, later, earlier))[:, None]

    model = Model(lambda a: 1 / (1 - a), 2, max_age=1)
    return exact(model, None, 0.5, density, summed(density, [0, 1], [-0.5, 0]))


def square_root_survival() -> Problem:
    """Survival √(1 - a), whose slope is infinite at max_age."""
    # The integral of exp(-a) √(1 - a), as a series; fertility is its inverse, so the growth rate is 1.
    people = math.fsum(1 / (math.factorial(k) * (k + 1.5)) for k in range(25)) / math.e
    model = Model(lambda a: 0.5 / (1 - a), 1 / people, max_age=1)
    return exact(model, None, 1, lambda t, a: (np.exp(t - a) * np.sqrt(1 - a))[:, None], lambda t: people * np.exp(t))


def noncommuting() -> Problem:
    """Two states with smooth Q(a) that do not commute, so that exp(∫Q) is wrong."""

    def fertility(a: Array) -> Array:
        return np.multiply.outer(hump(a), [1, 12])

    def cohort(a: Array) -> Array:
        return np.asarray(np.exp(-a / 4 - a**2 / 2) * [np.exp(-a), -np.expm1(-a) - a * np.exp(-a)]).T

    model = Model([1.25, lambda a: 0.25 + a], fertility, {(0, 1): lambda a: a}, max_age=2, born_into=0)
    return exact(model, None, UNTIL, *waves(cohort, fertility, [0, 1, 2]))


def stiff() -> Problem:
    """Two states that exchange people a thousand times faster than they die."""
    out, back, first, second = 1000.0, 500.0, 0.2, 1.0
    trace, determinant = out + back + first + second, out * second + back * first + first * second
    fast = -(trace + math.sqrt(trace**2 - 4 * determinant)) / 2
    slow = determinant / fast

    def fertility(a: Array) -> Array:
        return np.multiply.outer(hump(a), [2, 6])

    def cohort(a: Array) -> Array:
        lasting, fleeting = np.exp(slow * a), np.exp(fast * a)
        stayed = (slow + back + second) * lasting + (slow + out + first) * fleeting
        return np.array([stayed, out * (lasting - fleeting)]).T / (slow - fast)

    model = Model([first, second], fertility, [[0, back], [out, 0]], max_age=2, born_into=0)
    return exact(model, None, UNTIL, *waves(cohort, fertility, [0, *2.0 ** np.arange(-9, 2)]))


def exponential(A: Array, spans: Array) -> Array:
    """exp(A s) for each span, where A has distinct real eigenvalues."""
    values, vectors = np.linalg.eig(A)
    return np.asarray((vectors * np.exp(spans[:, None, None] * values) @ np.linalg.inv(vectors)).real)


def ageless(model: Any, periods: dict[float, tuple[Array, Array]], start: Array) -> Problem:
    """Q and M do not depend on age, and hold from each time in `periods` on. Everyone starts under age 1.

    The totals then obey P' = (Q + M) P, births are M P, and each cohort is carried by Q alone.
    """
    begins, (Q, M) = np.array([*periods, np.inf]), np.array(list(periods.values())).swapaxes(0, 1)

    def carried(rates: Array, people: Array, since: Array, t: Array) -> Array:
        for A, low, high in zip(rates, begins[:-1], begins[1:], strict=True):
            people = exponential(A, np.clip(t, low, high) - np.clip(since, low, high)) @ people
        return people

    def total(t: Array) -> Array:
        return carried(Q + M, start[:, None], 0 * t, t)[..., 0]

    def density(t: Array, a: Array) -> Array:
        born = np.maximum(t - a, 0.0)
        births = M[np.searchsorted(begins, born, "right") - 1] @ total(born)[..., None]
        people = np.where((a < t)[:, None, None], births, (a < t + 1)[:, None, None] * start[:, None])
        return np.maximum(carried(Q, people, born, t)[..., 0], 0.0)

    initial = Steps([0, 1], [start if model.states else start[0]])
    return exact(model, initial, UNTIL, density, total, oldest=1 + UNTIL)


def mismatch() -> Problem:
    """Constant rates on an open age span, from a block of people whose two edges travel as jumps."""
    return ageless(Model(0.5, 1.5), {0: (np.array([[-0.5]]), np.array([[1.5]]))}, np.ones(1))


def three_regions() -> Problem:
    """Three states on an open age span, with births into each and a start far from the stable mix."""
    Q = np.array([[-0.9, 0.1, 0.0], [0.5, -0.6, 0.4], [0.0, 0.3, -1.2]])
    M = np.diag([1.4, 0.5, 0.9])
    return ageless(Model.from_matrices(Q, M), {0: (Q, M)}, np.array([0.0, 1.0, 2.0]))
