"""Growth while rare, and growth under seasons."""

import numpy as np
import pytest
from coupled_models import consumer, sir
from numpy import inf
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import mckendrick as mk

UNEXPOSED = {"S": mk.Counts([0, 50], [1])}


def test_an_infection_has_its_own_R0():
    model = sir(312.24, edges=(0, 5, 15, inf))
    found = mk.invasion(model, "I", mk.equilibrium(model, 1, without="I"))
    assert_allclose([found.R0, found.growth_rate], [12, 286.22], 1e-10)
    assert found.error < 1e-10


def test_latent_states_are_added():
    moves = {("S", "E"): mk.Mixing([0, inf], [[6]], "I"), ("E", "I"): 2, ("I", "R"): 1}
    found = mk.invasion(mk.DynamicModel(0.5, 0, moves, max_age=inf), "I", UNEXPOSED)
    assert found.states == ("E", "I")
    assert_allclose([found.R0, found.growth_rate], [3.2, np.linalg.eigvals([[-2.5, 6], [2, -1.5]]).max()], 1e-10)


def test_an_infection_that_ends_with_life():
    """With no recovery, someone infected at age a is infectious for 10 - a."""
    model = mk.DynamicModel(0, 0, {("S", "I"): mk.Mixing([0, 10], [[0.6]], "I")}, max_age=10)
    found = mk.invasion(model, "I", {"S": mk.Counts([0, 10], [1])})
    rate = brentq(lambda z: 0.06 * (10 + np.expm1(-10 * z) / z) / z - 1, 0.01, 5, xtol=1e-15)
    assert_allclose([found.R0, found.growth_rate], [3, rate], 1e-10)


def test_a_consumer_invades_its_resource():
    found = mk.invasion(consumer(3), 0, {}, environment=[3])
    assert_allclose([found.R0, found.growth_rate], [1.5, 0.25], 1e-10)


def test_bacaers_chikungunya():
    moves = {
        ("s", "e"): lambda t, a, E: 1.2 / 7 * (0.53 + 0.47 * np.cos(2 * np.pi * t / 365)) * E[0],
        ("S", "E"): lambda t, a, E: E[1] / 4,
        ("e", "i"): 1 / 7,
        ("E", "I"): 1 / 4,
        ("I", "R"): 1 / 7,
    }
    deaths = dict.fromkeys("SEIR", 0) | dict.fromkeys("sei", 1 / 30)
    model = mk.DynamicModel(deaths, 0, moves, max_age=inf, states=list("seiSEIR"), weights=[{"I": 1}, {"i": 1}])
    found = mk.invasion(model, ["e", "i", "E", "I"], dict.fromkeys("sS", mk.Counts([0, 1], [1])), period=365)
    assert found.growth_rate == pytest.approx(0.0326102086, abs=1e-10)
    assert pytest.approx(1.8408860209, abs=3e-10) == found.R0


def drawn_infection(seed):
    rng = np.random.default_rng(seed)
    edges, is_open = np.array([0, *np.sort(rng.uniform(0.5, 4, 2)), 5]), seed % 2
    groups = [*edges[:-1], inf] if is_open else edges
    season = (lambda t: 1 + 0.8 * np.cos(np.pi * t)) if seed % 3 == 0 else None
    force = mk.Mixing(groups, rng.uniform(0, 2, (3, 3)) * rng.uniform(0.3, 2), "I", per_capita=True, season=season)
    moves = {("S", "E"): force, ("E", "I"): rng.uniform(2, 6), ("I", "R"): mk.Steps(groups, rng.uniform(1, 3, 3))}
    deaths = mk.Steps(groups, rng.uniform(0.2, 0.6, 3))
    return mk.DynamicModel(deaths, 0, moves, max_age=groups[-1], recruitment={"S": 1}), 2 if season else None


@pytest.mark.parametrize("seed", range(12))
def test_R0_is_above_one_just_when_there_is_growth(seed):
    model, period = drawn_infection(seed)
    found = mk.invasion(model, "I", mk.equilibrium(model, 1, without=["E", "I"]), period=period, rtol=1e-7)
    assert np.sign(found.R0 - 1) == np.sign(found.growth_rate)


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_a_trace_of_infection_grows_as_it_says(seed):
    model, period = drawn_infection(seed)
    resident = mk.equilibrium(model, 1, without=["E", "I"])
    first = {"S": lambda a: resident.density(a)[:, 0], "I": mk.Counts([0, 4], [1e-60])}
    before, after = mk.project(model, first, 20, rtol=1e-8).total([18, 20])[:, 2]
    found = mk.invasion(model, "I", resident, period=period, rtol=1e-8)
    assert found.growth_rate == pytest.approx(np.log(after / before) / 2, abs=1e-6)


def test_seasons_average_out_where_age_does_not_matter():
    cycle = mk.periodic(mk.DynamicModel(0.5, lambda t, a: 0.8 * (1 + np.cos(2 * np.pi * t)), max_age=inf), 1)
    assert_allclose([cycle.growth_rate, cycle.R0], [0.3, 1.6], 1e-10)

    def births(t):
        return (1 + np.cos(2 * np.pi * t)) * np.exp(0.8 * np.sin(2 * np.pi * t) / (2 * np.pi))

    times = np.array([0.1, 0.37, 5.8])
    scale = births(np.arange(64) / 64).mean()
    assert_allclose(cycle.births(times), births(times) / scale, 1e-9)
    assert_allclose(cycle.density(times, 2.2), births(times - 2.2) / scale * np.exp(-0.8 * 2.2), 1e-9)


def test_two_stages_against_their_monodromy_matrix():
    def fertility(t):
        return 3 * (1 + np.sin(np.pi * t / 2))

    def growth(divisor):
        def slopes(t, x):
            return ([[-1.3, fertility(t) / divisor], [1, -0.7]] @ x.reshape(2, 2)).ravel()

        turn = solve_ivp(slopes, (0, 4), np.eye(2).ravel(), "DOP853", rtol=3e-14, atol=1e-16).y[:, -1]
        return np.log(np.linalg.eigvals(turn.reshape(2, 2)).max()) / 4

    model = mk.DynamicModel([0.3, 0.7], {(1, 0): lambda t, a: fertility(t)}, {(0, 1): 1}, max_age=inf)
    cycle = mk.periodic(model, 4)
    assert_allclose([cycle.growth_rate, cycle.R0], [growth(1), brentq(growth, 1, 9, xtol=1e-14)], 1e-10)


def test_a_timeline_grows_as_a_long_projection_does():
    summer = mk.Model(0.3, mk.Steps([0.5, 3], [2.5]), max_age=3)
    winter = mk.Model(mk.Steps([0, 0.5, 3], [2, 0.4]), mk.Steps([0.5, 3], [0.4]), max_age=3)
    years = mk.Timeline({k / 2: winter if k % 2 else summer for k in range(160)})
    before, after = mk.project(years, mk.Counts([0, 3], [1]), 80).total([79, 80])
    for timeline in (years, mk.Timeline({0: summer, 0.5: winter})):
        assert mk.periodic(timeline, 1).growth_rate == pytest.approx(np.log(after / before), 1e-9)


def test_seasons_without_a_period_are_warned_of():
    with pytest.warns(mk.DataWarning, match="give period="):
        mk.invasion(sir(100, season=lambda t: 1 + np.sin(t) / 2), "I", UNEXPOSED)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: mk.invasion(sir(400), "I", mk.equilibrium(sir(400), 1)), "already holds the invader"),
        (lambda: mk.invasion(sir(400), "X", UNEXPOSED), "'X'"),
        (lambda: mk.invasion(sir(400, season=lambda t: 2 + np.sin(t)), "I", UNEXPOSED, period=1), "not repeat"),
        (lambda: mk.periodic(mk.DynamicModel(1, lambda t, a: 2 + np.sin(t), max_age=5), 6.28), "not repeat"),
        (lambda: mk.periodic(mk.Timeline({k: mk.Model(1, k) for k in range(3)}), 2), "not repeat"),
        (lambda: mk.periodic(mk.DynamicModel(lambda t, a, E: E, 1, max_age=5), 1), "depends on E"),
        (lambda: mk.periodic(consumer(2), 1), "an environment"),
    ],
)
def test_bad_input(call, cause):
    with pytest.raises(mk.InputError, match=cause):
        call()
