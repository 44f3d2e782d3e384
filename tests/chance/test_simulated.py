"""Simulated individuals against the solvers, with which they share only the rates."""

import tracemalloc

import numpy as np
import pytest
from chance_models import drawn
from numpy import inf

import mckendrick as mk
from mckendrick.chance import simulate


def assert_mean(samples, right, powerful=True):
    """Within 4.5 standard errors, which are small enough that a bias of 1% would fail."""
    error = samples.std(0) / len(samples) ** 0.5
    assert (np.abs(samples.mean(0) - right) <= 4.5 * error + 1e-9).all()
    assert not powerful or (6 * error < 0.01 * np.asarray(right)).all()


def newborn(model, state):
    return {model.states[state]: mk.Counts([0, 1e-12], [1])}


@pytest.mark.parametrize("seed", range(6))
def test_means_under_timelines_and_inflows(seed):
    n = 1 + seed % 3
    models = [drawn(seed + 6 * k, n)[0] for k in range(2)] + [drawn(seed + 1, n)[0]]
    timeline = mk.Timeline(dict(zip([2000, 2000.7, 2001.9], models, strict=True)))
    people, times = mk.Counts([0, 0.5, 2, inf], np.full((3, n), 500 // n)), [2000, 2000.7, 2001.3, 2004]
    inflow = mk.Timeline({2000: mk.Counts([1, 2], [np.arange(n) * 90 + 50]), 2002: 0})
    runs = simulate(timeline, people, times, runs=1000, seed=seed, inflow=inflow, edges=[0, 0.4, 1.5, inf])
    future = mk.project(timeline, people, 2004, inflow=inflow, rtol=1e-6)
    assert_mean(runs.sum(2), future.total(times))
    assert_mean(runs, future.counts(times, [0, 0.4, 1.5, inf]) * (1 - 1e-14), False)


def test_an_inflow_that_is_a_function_of_time():
    def inflow(t, a):
        return 40 * (1 + np.sin(3 * t)) * np.exp(-a)

    runs = simulate(mk.Model(0.3, 0.5, max_age=3), {}, [1, 2], runs=200, seed=1, inflow=inflow)
    assert_mean(runs, mk.project(mk.Model(0.3, 0.5, max_age=3), {}, 2, inflow=inflow).total([1, 2]), False)


@pytest.mark.parametrize("seed", [1, 2, 3, 9])
def test_extinction(seed):
    model, times = drawn(seed)[0], [3, 4.2]
    runs = simulate(model, newborn(model, -1), times, runs=1_300_000, seed=seed)
    assert_mean(runs.sum(2) == 0, mk.chance.extinction(model, times)[:, -1])


@pytest.mark.parametrize("seed", range(4))
def test_the_variance_of_offspring(seed):
    """Offspring enter a state of their own, and stay there."""
    rng, edges = np.random.default_rng(seed), [0, 0.6, 1.5, inf]
    deaths = {state: mk.Steps(edges, rng.uniform(0.5, 1, 3)) for state in "ab"} | {"child": 0}
    births = {state: mk.Steps([0.2, 1, 2.5], rng.uniform(0.5, 2, 2)) for state in "ab"}
    model = mk.Model(deaths, births, {("a", "b"): 0.8, ("b", "a"): mk.Steps([0, 1], [2])}, born_into="child")
    born = simulate(model, newborn(model, 0), 3, runs=2_500_000, seed=seed)[:, 2]
    found = mk.chance.offspring(model)
    assert_mean(np.column_stack([born, (born - found.mean[0]) ** 2]), [found.mean[0], found.variance[0]])


@pytest.mark.parametrize("seed", [1, 3])
def test_the_variance_of_lifespan(seed):
    model, times = drawn(seed)[0].scale_fertility(0), np.arange(0.025, 4, 0.05)
    runs = simulate(model, {0: mk.Counts([0, 1e-12], [100_000])}, times, runs=40, seed=seed).sum(2) / 100_000
    life = mk.chance.lifespan(model)
    first, second = 0.05 * runs.sum(1), 0.05 * runs @ (2 * times)
    assert_mean(np.column_stack([first, second - first**2]), [life.mean[0], life.variance[0]])


def test_the_variance_of_a_birth_and_death_process():
    totals, grown = simulate(mk.Model(1, 1.5), mk.Counts([0, 1], [1]), 1, runs=4_000_000, seed=1), np.exp(0.5)
    assert_mean((totals - grown) ** 2, grown * (grown - 1) * 2.5 / 0.5)


def test_unbounded_mortality():
    runs = simulate(
        mk.Model(lambda a: 1 / (1 - a), max_age=1), mk.Counts([0, 1e-9], [10**4]), [0.5, 1], runs=99, seed=1
    )
    assert_mean(runs, [5000, 0], False)


def test_a_seed_gives_the_same_runs_on_any_number_of_threads():
    def runs(seed, threads):
        return simulate(mk.Model(1, 1.1), mk.Counts([0, 1], [300]), [3, 1], runs=400, seed=seed, threads=threads)

    assert np.array_equal(runs(1, 1), runs(1, 3)) and not np.array_equal(runs(1, 1), runs(2, 1))
    assert len(np.unique(runs(1, 2), axis=0)) > 380


def test_memory_does_not_follow_all_who_lived():
    simulate(mk.Model(1, 1), mk.Counts([0, 1], [1]), 1)
    tracemalloc.start()
    totals = simulate(mk.Model(1, 1), mk.Counts([0, 1], [20_000]), 200, seed=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert totals[0] > 5000 and peak < 8e6


def test_a_fan_adds_up_the_states():
    runs = simulate(mk.Model([0, 0]), mk.Counts([0, 1], [[3, 4]]), [0, 1], runs=5, edges=[0, 1, inf])
    assert mk.plot.fan([0, 1], runs).lines[0].get_ydata().tolist() == [7, 7]


@pytest.mark.parametrize(
    "changes, cause",
    [
        ({"initial": mk.Counts([0, 1, 2], [3, 2.5])}, "2.5 people at ages 1 to 2"),
        ({"initial": 5}, "whole individuals"),
        ({"model": mk.DynamicModel(1, 1, max_age=5)}, "DynamicModel"),
        ({"model": mk.Model(1, 2), "times": 1e5}, r"by time 19\.4"),
        ({"inflow": mk.Counts([0, 1], [-1])}, "add emigration to mortality"),
        ({"times": [-1, 1]}, "before the start"),
        ({"runs": 0}, "runs"),
        ({"runs": 10**10}, "fewer runs"),
        ({"seed": "one"}, "seed"),
    ],
)
def test_bad_input(changes, cause):
    with pytest.raises(mk.InputError, match=cause):
        simulate(**{"model": mk.Model(1, 1), "initial": mk.Counts([0, 1], [1]), "times": [1]} | changes)


@pytest.mark.parametrize("founders, runs, edges", [(200, 30, None), (1, 300, None), (3, 100, [0, 1, 2, 6, 9, inf])])
def test_right_runs_seldom_fail_the_check(founders, runs, edges):
    model, people, times = mk.Model(0.5, 0.7), mk.Counts([0, 1], [founders]), np.arange(8)
    samples = (simulate(model, people, times, runs=runs, seed=seed, edges=edges) for seed in range(40))
    p = np.array([mk.verify.check_runs(model, people, times, x, edges=edges).p_value for x in samples])
    assert (p < 0.01).sum() <= 2 and (p < 0.5).sum() >= 10


def test_the_check_sees_a_bias_of_one_in_a_hundred():
    people, times = mk.Counts([0, 1], [[500, 500]]), [0, 1, 2]
    runs = simulate(mk.Model([0.5, 0.4], 0.505), people, times, runs=2000, seed=1)
    check = mk.verify.check_runs(mk.Model([0.5, 0.4], 0.5), people, times, runs.sum(2))
    assert not check.is_consistent and "is more than chance" in repr(check) and len(check.to_frame()) == 3
    assert not mk.verify.check_runs(mk.Model([0.5, 0.4]), people, times, 0 * runs).is_consistent
    with pytest.raises(mk.InputError, match="depend on the population"):
        mk.verify.check_runs(mk.DynamicModel(lambda t, a, E: E + a, 1, max_age=2), people, times, runs)
    with pytest.raises(mk.InputError, match=r"shape \(2, 2\)"):
        mk.verify.check_runs(mk.Model([0.5, 0.4]), people, [1, 2], runs)


def test_runs_without_a_rare_event_pass_the_check():
    assert mk.verify.check_runs(mk.Model(1e-3), mk.Counts([0, 1], [20]), [1], np.full((100, 1), 20)).is_consistent


def test_arrivals_in_a_narrow_band_of_ages():
    def inflow(t, a):
        return 100.0 * ((a > 1.1) & (a < 1.2)) + 0 * t

    assert_mean(
        simulate(mk.Model(0, max_age=100), {}, [2001, 2002], runs=50, seed=1, inflow=inflow, start=2000),
        [10, 20],
        False,
    )


def test_newborns_keep_their_age_on_a_late_clock():
    runs = simulate(
        mk.Model(0.1, 0), mk.Counts([0, 1e-9], [999]), 1e9 + np.arange(3), seed=1, start=1e9, edges=[0, 1, 2, 3]
    )
    assert not (runs[0] * (1 - np.eye(3))).any() and runs[0, 2, 2] > 700
