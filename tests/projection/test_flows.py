"""What users ask of a run: flows, snapshots, E, and inflows by period."""

import doctest

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy import exp, inf, pi
from numpy.testing import assert_allclose
from oracles import random_tables

import mckendrick as mk
from mckendrick import Counts, DynamicModel, Model, Steps, Timeline, project


def test_flows_of_a_stationary_population_by_age():
    """The density is exp(-0.1 a) in each state, so each flow is a rate times an integral of that."""
    m = 0.1 / (exp(-1) - exp(-3))
    model = Model(0.1, {(0, 1): Steps([10, 30], [m]), (1, 0): Steps([10, 30], [m])}, 0.2, max_age=50, states=2)
    future = project(model, lambda a: np.outer(exp(-0.1 * a), [1, 1]), 9)
    edges, spans = np.array([0, pi, 17, 50]), np.array([2.5, 5.3])[:, None, None]
    flows, lived = future.flows([1.2, 3.7, 9], edges), np.outer(-10 * np.diff(exp(-0.1 * edges)), [1, 1])
    assert_allclose(flows.person_time, spans * lived, 1e-10)
    assert_allclose(flows.deaths, spans * (0.1 * lived + np.array([[0], [0], [exp(-5)]])), 1e-10)
    assert_allclose(flows.moves, spans[..., None] * 0.2 * lived[..., None] * (1 - np.eye(2)), 1e-10)
    assert_allclose(flows.births, spans * -10 * m * np.outer(np.diff(exp(-0.1 * edges.clip(10, 30))), [1, 1]), 1e-10)
    assert not flows.arrivals.any() and not flows.births.flags.writeable
    assert flows.to_frame().moves_in.sum() == pytest.approx(flows.moves.sum())


@given(seed=st.integers(0, 999), kind=st.sampled_from(["model", "timeline", "dynamic"]))
def test_flows_balance_every_state(seed, kind):
    tables = random_tables(seed, n=3)
    edges, model = tables.edges, tables.model()
    if kind == "timeline":
        shorter = Model(0.1, 0.2, 0.3, max_age=0.7 * edges[-1], states=3)
        model = Timeline({0: model, 2.3: shorter, 4: model})
    elif kind == "dynamic":
        model = DynamicModel(
            lambda t, a, E: 0.01 * E * (1 + np.sin(t + a)), [0.1, 0.2, 0], 0.3, max_age=edges[-1], states=3
        )
    inflow = Timeline({0: {0: Counts(edges[:2], [1])}, 1.7: {1: lambda t, a: t * exp(-a)}})
    future, times = project(model, tables.initial(), 6, inflow=inflow), [0, 0.4, 2.3, 4.9, 6]
    flows, totals = future.flows(times, [0, 1.3, inf]), future.total(times)
    change = flows.births - flows.deaths + flows.arrivals + flows.moves.sum(3) - flows.moves.sum(2)
    assert_allclose(totals[:-1] + change.sum(1), totals[1:], 1e-10)


@pytest.mark.parametrize("times", [[3], [3, 3], [5, 2], [[1, 2]], [0, 11]])
def test_flows_need_rising_times_within_the_span(times):
    with pytest.raises(mk.InputError, match="rise strictly|outside the solved span"):
        project(Model(0.1), Counts([0, 1], [1]), 10).flows(times)


def test_a_snapshot_keeps_a_narrow_cohort_and_matches_states_by_name():
    first = project(Model([0.1, 0.2], states=["a", "b"]), Counts([0, 1e-12], [[1, 1e-30]]), 30).snapshot(30)
    again = project(Model([0.2, 0.1], states=["b", "a"]), first, 40, start=30)
    assert_allclose(again.counts(40, [39.9, 40.1])[0], [1e-30 * exp(-8), exp(-4)], 1e-11)
    with pytest.raises(mk.InputError, match="unknown state 'a'"):
        project(Model(0.1, states=["b", "c"]), first, 1)
    with pytest.raises(mk.InputError, match="snapshot of 2 states"):
        project(Model(0.1), first, 1)


def test_a_snapshot_serves_every_solver():
    model = Model(0.5, 1)
    then = project(model, Counts([0, 1], [1]), 3).snapshot(3)
    assert then(0.7) == pytest.approx(exp(0.5 * 2.3 - 0.35), 1e-10)
    assert mk.stable(model).amplitude(then) == pytest.approx(exp(1.5), 1e-10)


def test_E_has_the_shape_that_the_rates_see():
    people, times = Counts([0, 10], [[1, 2]]), np.array([[0, 1.5]])
    everyone = 3 * exp(-0.1 * times)
    for model in (Model(0.1, states=2), DynamicModel(0.1, 0, max_age=50, states=2)):
        assert_allclose(project(model, people, 2).E(times), everyone, 1e-11)
    future = project(DynamicModel(0.1, 0, max_age=50, states=2, weights=[[1, -1], lambda a: a]), people, 2)
    assert_allclose(future.E(times), np.stack([-everyone / 3, everyone * (5 + times)], -1), 1e-11)


@pytest.mark.parametrize("change", [4, pi])
@pytest.mark.parametrize("kind", [Model, DynamicModel])
def test_net_migrants_by_period(kind, change):
    inflow = Timeline({0: Counts([20, 30, 40], [5, -2]), change: 0, 7: Steps([0, 5], [1])})
    future = project(kind(0.02, 0, max_age=100), Counts([0, 60], [6000]), 10, inflow=inflow)
    right = 6000 * exp(-0.2) + 150 * (exp(0.02 * (change - 10)) - exp(-0.2)) + 250 * (1 - exp(-0.06))
    assert future.total(10) == pytest.approx(right, 1e-10)
    assert_allclose(future.flows([0, 10], [0, 30, inf]).arrivals, [[5 * change + 15, -2 * change]], 1e-10)


def test_an_open_group_of_arrivals_is_spread_by_the_life_table():
    future = project(Model(0.1), {}, 5, inflow=Counts([60, inf], [2]))
    assert_allclose(future.counts(5, [0, 60, 70, inf]), [0, 20 * (1 - exp(-0.5)) - 10 * exp(-1), 10 * exp(-1)], 1e-10)


@pytest.mark.parametrize("until", [2, 8])
def test_an_open_group_of_arrivals_ends_at_its_own_period_s_max_age(until):
    """Half a person arrives at each age from 2 to 4, and those who came s ago from above 4 - s have gone."""
    timeline = Timeline({0: Model(0.1, max_age=4), 3: Model(0.1, max_age=10)})
    future = project(timeline, Counts([0, 1], [0]), until, inflow=Counts([2, inf], [1]))
    assert future.total(1) == pytest.approx(10 * (1 - exp(-0.1)) - 50 * (1 - 1.1 * exp(-0.1)), 1e-10)
    assert future.flows([0, 1], [0, inf]).arrivals.sum() == pytest.approx(1, 1e-10)


def test_arrivals_past_a_period_s_max_age_are_warned_of():
    timeline = Timeline({0: Model(0.1, max_age=10), 1: Model(0.1, max_age=4)})
    with pytest.warns(mk.DataWarning, match="arrivals past max_age = 4 from time 1"):
        project(timeline, Counts([0, 1], [0]), 2, inflow=Counts([2, 10], [1]))


def test_timelines_by_state():
    inflow = {"a": Timeline({0: Counts([0, 1], [1]), 2: 0}), "b": Counts([0, 1], [3])}
    assert_allclose(project(Model(0, states=["a", "b"]), {}, 5, inflow=inflow).total(5), [2, 15], 1e-12)


@pytest.mark.parametrize("inflow", [Counts([0, 1], [1]), lambda t, a: 1.0 * (a < 1), Counts([5, inf], [1])])
def test_an_inflow_that_names_no_state_goes_to_each_and_warns(inflow):
    with pytest.warns(mk.DataWarning, match="each of the 2 states gets all of it"):
        future = project(Model(0.1, states=2), {}, 5, inflow=inflow)
    assert_allclose(future.total(5), 10 * (1 - exp(-0.5)), 1e-10)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: project(Model(0), {}, 9, inflow=Timeline({5: Counts([0, 1], [1])})), "add 0: 0 to its timeline"),
        (lambda: project(Model(0), {}, 9, inflow=Timeline({0: Model(0)})), "timeline of models"),
        (lambda: project(Timeline({0: 0.1}), {}, 9), "a Timeline of models"),
        (lambda: Timeline({0: Model(0), 1: 0.1}), "Model at every time"),
        (lambda: Model(Timeline({0: 0.1, 1: 0.2})), "mortality is a Timeline"),
    ],
)
def test_a_timeline_in_the_wrong_place(build, message):
    with pytest.raises(mk.InputError, match=message):
        build()


@pytest.mark.parametrize("name", ["project", "Projection", "Flows", "Snapshot", "Timeline", "Counts"])
def test_the_examples_in_docstrings(name):
    runner = doctest.DocTestRunner()
    for example in doctest.DocTestFinder().find(getattr(mk, name)):
        runner.run(example)
    assert runner.tries and not runner.failures
