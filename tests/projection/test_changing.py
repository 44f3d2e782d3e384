"""Timelines, dynamic models and inflows."""

import pickle

import numpy as np
import pytest
from numpy import inf, pi
from numpy.testing import assert_allclose
from oracles import Smooth, random_tables, relative, window_births
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import mckendrick as mk
from mckendrick import DynamicModel

ALPHA = 2.55692908552214759


def honest(error, future):
    assert error <= min(max(10 * future.error, 1e-13), 1e-10)


def test_the_nonlinear_exact_solution():
    model = DynamicModel(lambda t, a, E: 1 / (1 - a) + E, lambda t, a, E: 4, max_age=1)
    future = mk.project(model, lambda a: 4 * (1 - a) * np.exp(-ALPHA * a), 4)
    t, a = np.linspace(0, 4, 23), np.array([0, 0.2, 0.77, 0.999])
    total = ALPHA / (1 + (ALPHA - 1) * np.exp(-ALPHA * t))
    honest(np.abs(future.total(t) / total - 1).max(), future)
    honest(relative(future.density(t[:, None], a), 4 * (1 - a) * np.exp(-ALPHA * a) * total[:, None]), future)


class Manufactured:
    """Two states. The inflow is whatever makes a chosen density solve the equation."""

    def density(self, t, a):
        a = np.asarray(a)
        return np.stack([(2 + np.sin(t)) * np.exp(-a), (1 + 0.5 * np.cos(2 * t)) * (3 - a)], -1)

    def totals(self, t):
        return np.array([(2 + np.sin(t)) * -np.expm1(-2), (1 + 0.5 * np.cos(2 * t)) * 1.5])

    def mortality(self, t, a, E):
        return np.stack([0.1 * E[1] + a * np.cos(t) ** 2, 0.2 + 0.1 * E[0] * a], -1)

    def fertility(self, t, a, E):
        return self.density(t, 0) / [self.totals(t)[0], 4 * (1 + 0.5 * np.cos(2 * t))] * self.totals(t)[0] / E[0]

    def move(self, t, a, E):
        return 0.3 * (1 + np.sin(t + a)) + 0.05 * E[1]

    def inflow(self, t, a):
        p, E = self.density(t, a), self.totals(t)
        slope = np.stack([np.cos(t) * np.exp(-a) - p[:, 0], -np.sin(2 * t) * (3 - a) - 1 - 0.5 * np.cos(2 * t)], -1)
        flow = self.move(t, a, E) * p[:, 0] - 0.4 * p[:, 1]
        return slope + self.mortality(t, a, E) * p + np.stack([flow, -flow], -1)

    def model(self):
        weights = [{"x": 1}, {"y": mk.Steps([1, 2], [1])}]
        moves = {("x", "y"): self.move, ("y", "x"): 0.4}
        return DynamicModel(self.mortality, self.fertility, moves, max_age=2, states=["x", "y"], weights=weights)


def test_a_manufactured_solution_with_two_states():
    exact = Manufactured()
    future = mk.project(exact.model(), lambda a: exact.density(0.5, a), 4, start=0.5, inflow=exact.inflow)
    ages = np.array([0, 0.4, 1, 1.99])
    for t in (0.5, 0.9, 2.5, 4):
        honest(relative(future.density(t, ages), exact.density(t, ages)), future)
    assert pickle.loads(pickle.dumps(future)).total(3).tolist() == future.total(3).tolist()


@pytest.mark.parametrize("times", [(0, 3, 11), (0, pi, 11.37)])
@pytest.mark.parametrize("seed", range(3))
def test_a_timeline_of_equal_models(seed, times):
    tables = random_tables(seed)
    constant = mk.project(tables.model(), tables.initial(), 20)
    future = mk.project(mk.Timeline({2000 + t: tables.model() for t in times}), tables.initial(), 2020)
    t = np.linspace(0, 20, 9)
    assert relative(future.births(2000 + t), constant.births(t)) < 1e-10
    assert relative(future.total(2000 + t), constant.total(t)) < 1e-10
    assert relative(future.total(2019.5), constant.total(19.5)) < 1e-10
    assert relative(future.density(2012, t + 0.1), constant.density(12, t + 0.1)) < 1e-10


def test_a_dynamic_model_that_ignores_time_and_totals():
    rates, initial = Smooth(1), mk.Counts([0, 2.5, 6, inf], [[1, 2], [3, 0], [1, 1]])
    model = DynamicModel(
        lambda t, a, E: rates.mortality(a), lambda t, a, E: rates.fertility(a), rates.transitions, max_age=10
    )
    future, constant = mk.project(model, initial, 12), mk.project(rates.model(), initial, 12)
    t = np.linspace(0, 12, 7)
    assert relative(future.counts(t, [0, 3, inf]), constant.counts(t, [0, 3, inf])) < 1e-10
    assert_allclose(model.at(3, 1).Q(2), rates.Q(2), 1e-14)


def test_breaks_off_any_lattice_in_a_dynamic_model():
    model = DynamicModel(0.0125, lambda t, a, E: 0.1 * ((a >= pi) & (a < 11.37)), max_age=20)
    future, times = mk.project(model, 1.0, 30), np.linspace(0, 30, 13)
    honest(relative(future.births(times), [window_births(0.0125, 0.1, pi, 11.37, t) for t in times]), future)


@pytest.mark.parametrize("change", [4, 3.7123])
def test_rates_that_jump_in_time(change):
    """With rates the same at all ages, the totals obey N' = (Q + M) N."""
    first, second = mk.Model([0.5, 0.7], [0.2, 0.9], [[0, 0.1], [0.3, 0]]), mk.Model([0.6, 0.4], 0.3, 0.2)
    future = mk.project(mk.Timeline({0: first, change: second}), mk.Counts([0, 2], [[1, 2]]), 9)
    then = expm((first.Q(0) + first.M(0)) * change) @ [1, 2]
    assert_allclose(future.total(9), expm((second.Q(0) + second.M(0)) * (9 - change)) @ then, 1e-10)
    assert_allclose(future.births(change), 0.3 * then, 1e-10)
    assert_allclose(
        mk.project(mk.Timeline({0: first, change: second}), mk.Counts([0, 2], [[1, 2]]), change).births(change),
        0.3 * then,
        1e-10,
    )


@pytest.mark.parametrize("declared", [(), (1.3, 1.35)])
def test_a_short_boom_is_found(declared):
    model = DynamicModel(0.1, lambda t, a, E: 3.0 if 1.3 <= t < 1.35 else 0.1, max_age=50, time_breaks=declared)
    future = mk.project(model, mk.Counts([0, 5], [1]), 10)
    assert future.total(10) == pytest.approx(np.exp(2.9 * 0.05), 1e-10)


def test_a_timeline_with_different_groups_and_life_spans():
    timeline = mk.Timeline(
        {0: mk.Model(mk.Steps([0, 4, 10], [0.1, 0.2]), mk.Steps([1, 9], [0])), 2: mk.Model(0.3, max_age=6)}
    )
    future = mk.project(timeline, mk.Steps([0, 10], [1]), 3)
    assert_allclose(future.density(3, [4, 5.5, 6.5]), [np.exp(-0.5), np.exp(-0.55), 0], 1e-13)
    assert_allclose(future.total([0, 1, 2, 3])[2:], [future.total(2), future.total(3)], 1e-12)


def test_a_fertile_span_that_moves():
    """Births are then a delay equation: B(t) = 0.5 times the births of the last `age` units of time."""
    model = DynamicModel(0, lambda t, a, E: 0.5 * (a < 2 + 0.5 * t), max_age=9)
    future = mk.project(model, 1.0, 1)
    # While the oldest mothers are of the initial population, N' = B - 1/2.
    assert future.births(1) == pytest.approx(0.5 * (1 + np.exp(0.5)), 1e-10)


@pytest.mark.parametrize("kind", ["model", "timeline", "dynamic"])
def test_a_restart_gives_the_same_future(kind):
    tables = random_tables(5, n=1)
    mortality, fertility = (mk.Steps(tables.edges, x[:, 0]) for x in (tables.mortality, tables.fertility))
    model = mk.Model(mortality, fertility)
    if kind == "timeline":
        model = mk.Timeline({0: model, 3: model.scale_fertility(2), 8: model})
    elif kind == "dynamic":
        model = DynamicModel(mortality, lambda t, a, E: fertility(a) * 50 / (20 + E + t), max_age=tables.edges[-1])
    future = mk.project(model, mk.Steps(tables.edges, tables.density[:, 0]), 12)
    again = mk.project(model, lambda a: future.density(5.5, a), 12, start=5.5)
    assert_allclose([again.total(12), again.births(9.3)], [future.total(12), future.births(9.3)], 1e-10)


@pytest.mark.parametrize("timeline", [False, True])
def test_inflow_by_age_state_and_time(timeline):
    model = mk.Model([0.5, 0.7], [0.2, 0.4], [[0, 0.1], [0.3, 0]])
    inflow = {0: mk.Steps([1, 3], [2]), 1: lambda t, a: (1 + np.sin(t)) * np.exp(-a)}
    future = mk.project(mk.Timeline({0: model, 2.2: model}) if timeline else model, {}, 8, inflow=inflow)
    A = model.Q(0) + model.M(0)
    truth = solve_ivp(lambda t, N: A @ N + [4, 1 + np.sin(t)], (0, 8), [0, 0], "DOP853", [1, 8], rtol=1e-13, atol=1e-15)
    honest(relative(future.total([1, 8]), truth.y.T), future)


def test_fast_transitions_in_a_dynamic_model():
    model = DynamicModel(lambda t, a, E: 0.1 * E, 0.5, {(0, 1): 1000, (1, 0): 500}, max_age=6)
    future = mk.project(model, mk.Counts([0, 1], [[1, 0]]), 2, rtol=1e-8)
    assert future.total(2).sum() == pytest.approx(5 / (1 + 4 * np.exp(-1)), 1e-8)


def test_emigration_of_people_who_are_not_there():
    with pytest.raises(mk.InputError, match=r"negative at time 2002\.5, age (1[2-9]|20).*state 'b'"):
        model = mk.Model(0, states=["a", "b"], max_age=50)
        mk.project(model, mk.Steps([0, 50], [[1, 1]]), 2010, start=2000, inflow={"b": mk.Steps([10, 20], [-0.4])})


def test_a_blow_up_gives_its_time():
    with pytest.raises(mk.UndefinedError, match=r"blows up near time (0\.49999|0\.5)"):
        mk.project(DynamicModel(0, lambda t, a, E: E, max_age=5), mk.Counts([0, 1], [2]), 1)


def test_a_rate_that_chatters_gives_its_time():
    with pytest.raises(mk.UndefinedError, match=r"past time 0\.693"):
        mk.project(DynamicModel(0.5, lambda t, a, E: 1.5 * (E < 2), max_age=5), mk.Counts([0, 1], [1]), 2)


@pytest.mark.parametrize(
    ("rate", "fault"), [(lambda t, a, E: 0.3 - 0.1 * t, "negative"), (lambda t, a, E: np.nan if t > 3 else 0.1, "NaN")]
)
def test_a_rate_that_goes_wrong_gives_its_time(rate, fault):
    with pytest.raises(mk.InputError, match=rf"at time 3(\.0000\d*)? .*mortality is {fault}"):
        mk.project(DynamicModel(rate, 0.1, max_age=5), mk.Counts([0, 1], [1]), 9)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: mk.Timeline({0: mk.Model(1), 1: mk.Model([1, 1])}), "same states"),
        (lambda: mk.project(mk.Timeline({5: mk.Model(1)}), {}, 9, start=1), "before the timeline"),
        (lambda: DynamicModel(1, 1, max_age=-inf), "max_age"),
        (lambda: DynamicModel(-1, 1, max_age=1), "mortality is negative"),
        (lambda: DynamicModel(lambda w, x, y, z: 1, 1, max_age=1), "4 arguments"),
        (lambda: DynamicModel(1, 1, max_age=1, weights=[1, 1]).at(0, 1), "2 finite numbers"),
        (lambda: mk.project(mk.Model(1), {}, 1, inflow=1), "infinitely many arrivals"),
        (lambda: mk.project(DynamicModel(1, lambda t, a, E: 1, max_age=1), 1.0, 1e13), "limit"),
    ],
)
def test_bad_input(build, message):
    with pytest.raises(mk.InputError, match=message):
        build()


@pytest.mark.parametrize("kind", [mk.Model, DynamicModel])
def test_a_tiny_group_that_grows_to_lead(kind):
    steady, window = 1 / (11.37 - pi), [pi, 11.37]
    future = mk.project(kind(0, mk.Steps(window, [[steady, 0.9]]), max_age=12), mk.Steps([0, 12], [[1, 1e-20]]), 150)
    truth = window_births(0, 0.9, *window, 150)
    honest(relative(future.births(150), [1, 1e-20 * truth]), future)
    future = mk.project(kind(0, mk.Steps(window, [0.9]), max_age=300), mk.Steps([0, 12, 20], [1e-14, 1]), 150)
    honest(relative(future.births(150), 1e-14 * truth), future)


@pytest.mark.filterwarnings("ignore::mckendrick.AccuracyWarning")
@pytest.mark.parametrize("rtol", [1e-6, 1e-10])
def test_the_error_shows_what_an_unstable_equilibrium_magnifies(rtol):
    """N' = N (N - 1), from just below 1."""
    gap, until = 1e-7, 17
    future = mk.project(DynamicModel(1, lambda t, a, E: E, max_age=60), mk.Counts([0, 1], [1 - gap]), until, rtol=rtol)
    truth = 1 / (1 + (1 - (1 - gap)) / (1 - gap) * np.exp(until))
    assert abs(future.total(until) / truth - 1) <= 10 * future.error


def test_a_vast_crowded_population_that_dies_out():
    size, mu, c = 3e70, 0.2, 8e-71
    model = DynamicModel(lambda t, a, E: mu + c * E, 0, max_age=2)
    future = mk.project(model, mk.Steps([0, 2], [size]), 2005, start=2000)
    # Without crowding the total is size (2 - t) exp(-mu t); crowding divides it by 1 + c times its integral.
    lived = size * ((2 - np.exp(-mu)) / mu + np.expm1(-mu) / mu**2)
    assert_allclose(future.total([2001, 2003]), [size * np.exp(-mu) / (1 + c * lived), 0], 1e-10)
