"""Projections against exact solutions and an independent scheme."""

import numpy as np
import pytest
from numpy import inf, pi
from numpy.testing import assert_allclose
from oracles import Smooth, random_tables, relative, shown, window_births
from scipy.linalg import expm

import mckendrick as mk


@pytest.mark.parametrize("rtol", [1e-5, 1e-10])
@pytest.mark.parametrize("seed", range(10))
def test_tables_and_an_honest_error(seed, rtol):
    tables = random_tables(seed, n=9 if seed == 9 else None)
    births, totals = tables.trajectory(30)
    future = mk.project(tables.model(), tables.initial(), 30, rtol=rtol)
    times = np.arange(1.0, 31)
    largest = future.density(times[:, None] - 0.5, np.linspace(0, tables.edges[-1], 200)).max((1, 2))
    errors = [
        np.abs(future.births(times - 0.5) - births).max(1) / largest,
        np.abs(future.total(times) - totals).max(1) / totals.sum(1),
    ]
    assert np.max(errors) <= min(max(10 * future.error, 1e-13), rtol)


@pytest.mark.parametrize("window", [(20, 45), (pi, 11.37), (11.37, 45), (0.5, 30)])
def test_breaks_on_and_off_a_lattice(window):
    model = mk.Model(0.0125, mk.Steps(window, [0.1]), max_age=80)
    until = min(200, 40 * window[0])
    future = mk.project(model, 1.0, until)
    times = np.append(np.random.default_rng(0).uniform(0, until, 25), [0, until, window[0]])
    truth = np.array([window_births(0.0125, 0.1, *window, t) for t in times])
    assert np.abs(future.births(times) / truth - 1).max() <= min(max(10 * future.error, 1e-13), 1e-10)
    assert future.density(until, 7.7) == pytest.approx(
        window_births(0.0125, 0.1, *window, until - 7.7) * np.exp(-7.7 / 80), 1e-10
    )


def test_exact_solution_with_unbounded_mortality():
    def initial(a):
        return (1 - a) * np.where(a < 0.5, (1 - 2 * a) ** 3, 31 * (2 * a - 1) ** 3)

    future = mk.project(mk.Model(lambda a: 1 / (1 - a), 2, max_age=1), initial, 12)
    t = np.linspace(0, 0.5, 41)
    truth = np.exp(t) * (396 * np.sin(t) - 216 * np.cos(t)) + 217 - 186 * t - 372 * t**2 - 248 * t**3
    assert_allclose(future.births(t), truth, 1e-10)
    assert list(future.births([1, 12])) == [shown("0.497586792934141"), pytest.approx(0.5, 1e-10)]
    assert future.total(12) == pytest.approx(0.25, 1e-10)


@pytest.mark.parametrize("c", [0.5, 2])
def test_survival_with_an_infinite_slope(c):
    future = mk.project(mk.Model(lambda a: c / (1 - a), c + 1, max_age=1), lambda a: (1 - a) ** c, 3)
    times = np.array([0, 0.37, 1, 1.001, 3])
    assert_allclose(future.births(times), 1, 1e-10)
    assert_allclose(future.total(times), 1 / (c + 1), 1e-10)
    assert_allclose(future.density(0.4, [0.1, 0.7, 0.9999]), np.array([0.9, 0.3, 1e-4]) ** c, 1e-10)


def test_people_right_up_to_unbounded_mortality():
    future = mk.project(mk.Model(lambda a: 1 / (1 - a), 0.0, max_age=1), 1.0, 1)
    t = np.array([1e-6, 0.2, 0.9])
    assert_allclose(future.total(t), 1 - t + t * np.log(t), 1e-10)
    future = mk.project(mk.Model(lambda a: 1 / (1 - a), 2.0, max_age=1), 1.0, 2)
    assert_allclose(future.births([1e-6, 0.4, 1.7]), 2 * future.total([1e-6, 0.4, 1.7]), 1e-10)


@pytest.mark.parametrize("speed", [0.2, 1000])
def test_constant_rates_at_all_ages(speed):
    model = mk.Model([0.05, 0.02], [0.01, 0.07], [[0, speed], [2 * speed, 0]])
    future = mk.project(model, mk.Counts([0, 10, inf], [[5, 0], [1, 2]]), 150)
    for t in (0.0004, 3.3, 150):
        totals = expm((model.Q(0) + model.M(0)) * t) @ [6, 2]
        assert_allclose(
            [future.total(t), future.births(t)], [totals, model.M(0) @ totals], 1e-10 if speed < 1 else 1e-9
        )


@pytest.mark.filterwarnings("ignore::mckendrick.AccuracyWarning")
@pytest.mark.parametrize("rate", [1000, lambda a: 1000 + 3 * a])
def test_fast_transitions_between_like_states(rate):
    model = mk.Model(0.0125, mk.Steps([20, 45], [0.1]), {(0, 1): rate, (1, 0): 500}, max_age=80)
    future = mk.project(model, {0: 1.0}, 100)
    times = [0.0005, 20.0003, 44, 100]
    assert_allclose(future.births(times).sum(1), [window_births(0.0125, 0.1, 20, 45, t) for t in times], 1e-9)


def test_smooth_rates_keep_a_stable_start():
    model = Smooth(4).model()
    stable = mk.stable(model)
    future = mk.project(model, stable.density, 37.7)
    ages = np.array([0, 1.23, 9.99])
    for t in (0.31, 8.8, 37.7):
        growth = np.exp(stable.growth_rate * t)
        assert relative(future.density(t, ages), growth * stable.density(ages)) < 1e-10
        assert relative(future.counts(t, [1, 2.5, inf]), growth * stable.counts([1, 2.5, inf])) < 1e-10


def test_medfly_approaches_its_amplitude():
    model, initial = mk.examples.medfly()
    stable, future = mk.stable(model), mk.project(model, initial, 1200)
    assert future.births(9.9) == 0
    assert future.births(1200) == pytest.approx(stable.amplitude(initial) * np.exp(1200 * stable.growth_rate), 1e-9)


@pytest.mark.parametrize("m", [1e-41, 4e4])
def test_extreme_reproduction(m):
    future = mk.project(mk.Model(0.0125, mk.Steps([20, 45], [m]), max_age=80), 1.0, 110)
    times = np.array([3, 21, 44, 51, 85.5])
    assert_allclose(future.births(times), [window_births(0.0125, m, 20, 45, t) for t in times], 1e-8, 1e-70)


@pytest.mark.parametrize("scale", [1e-200, 1e200])
@pytest.mark.parametrize("first", [20, 6 * pi])
def test_any_size_of_population(scale, first):
    model = mk.Model(1 / 80, mk.Steps([first, 45], [0.1]))
    one, other = (mk.Counts([0, 20, inf], [s, 2 * s]) for s in (1, scale))
    assert mk.project(model, other, 90).total(90) / scale == pytest.approx(mk.project(model, one, 90).total(90), 1e-12)
    assert mk.momentum(model, other) == pytest.approx(mk.momentum(model, one), 1e-13)


def test_an_open_group_is_spread_by_the_life_table():
    model = mk.Model(mk.Steps([0, 70, inf], [0.01, 0.2]))
    future = mk.project(model, mk.Counts([0, 60, inf], [60, 10]), 5)
    years = -np.expm1(-0.1) / 0.01 + np.exp(-0.1) / 0.2
    assert_allclose(future.density(0, [59, 60, 80]), [1, 10 / years, 10 / years * np.exp(-2.1)], 1e-13)


def test_start_shapes_and_frames():
    model, initial = mk.examples.urban_rural()
    future, shifted = mk.project(model, initial, 30), mk.project(model, initial, 2030, start=2000)
    assert_allclose(shifted.total(2017.5), future.total(17.5), 1e-13)
    assert_allclose(future.counts(0, initial.edges), initial.counts, 1e-13)
    assert future.density(np.zeros((4, 1)), np.ones(3)).shape == (4, 3, 2)
    assert future.births([]).shape == future.total([]).shape == (0, 2)
    frame = future.to_frame([0, 10], [0, 15, inf]).set_index(["time", "age", "state"])
    assert frame.population[0, 0, "rural"] == pytest.approx(1300, 1e-13)
    assert_allclose(mk.project(model, initial, 0).total(0), initial.counts.sum(0), 1e-13)


@pytest.mark.parametrize("t", [-0.1, 10.001, np.nan, inf])
def test_times_outside_the_span_are_refused(t):
    future = mk.project(*mk.examples.japan(), 10)
    for ask in (future.births, future.total, lambda t: future.density(t, 1)):
        with pytest.raises(mk.InputError, match="outside the solved span"):
            ask([1, t])


@pytest.mark.parametrize("fertility", [0.1, mk.Steps([20, 45], [0.1]), mk.Steps([pi, 11.37], [0.1])])
def test_a_job_too_large_is_refused(fertility):
    with pytest.raises(mk.InputError, match="limit is 4 GiB"):
        mk.project(mk.Model(0.1, fertility), mk.Counts([0, 50], [1]), 1e13)


@pytest.mark.parametrize("first", [1, pi / 3])
def test_overflow_is_refused(first):
    with pytest.raises(mk.InputError, match="largest floating-point"):
        mk.project(mk.Model(0, mk.Steps([first, 3], [3])), mk.Counts([0, 3], [1e250]), 1000)


def test_an_rtol_out_of_reach_is_reported():
    with pytest.warns(mk.AccuracyWarning, match="rtol=1e-17"):
        mk.project(*mk.examples.japan(), 50, rtol=1e-17)


@pytest.mark.parametrize("n", [1, 2, 5, 9])
@pytest.mark.parametrize("youngest", [0, 2])
def test_long_and_short_periods_of_a_timeline_in_any_number_of_states(n, youngest):
    """With the same birth and death rates in every state, the sum over states is the one-state solution."""
    edges, random = np.arange(7.0), np.random.default_rng(n)
    rates = random.uniform(0.1, 0.3, (4, 2, 6)) * [np.ones(6), 2.5 * (edges[:-1] >= youngest)]
    moves, people = 0.3 * random.random((4, 6, n, n)) * (1 - np.eye(n)) / n, random.random((6, n))
    starts = [0, 3, 70, 71]
    timeline = mk.Timeline(
        {
            t: mk.Model(*(mk.Steps(edges, x) for x in (mu, m, q)))
            for t, (mu, m), q in zip(starts, rates, moves, strict=True)
        }
    )
    found = mk.project(timeline, mk.Steps(edges, people), 140).births(np.arange(140) + 0.5).sum(1)

    def midpoint(s):
        mu, m = np.repeat(rates, s, 2).swapaxes(0, 1)
        # Densities at the cells' middles and the steps' ends; each cohort is on an edge at the half step.
        p, births = np.repeat(people.sum(1), s), []
        for step in range(140 * s):
            k = np.searchsorted(starts, step // s, "right") - 1
            half = np.exp(-mu[k] / (2 * s))
            crossing = p * half
            births.append((crossing @ (m[k] + np.append(m[k, 1:], 0)) / (2 * s)) / (1 - m[k, 0] / (2 * s)))
            p = np.append(births[-1], crossing[:-1]) * half
        return np.array(births[s // 2 :: s])

    x = 1 / np.array([7, 11, 15, 21, 29]) ** 2
    expected = sum(midpoint(round(u**-0.5)) * np.prod([v / (v - u) for v in x if v != u]) for u in x)
    assert_allclose(found, expected, 1e-10)
