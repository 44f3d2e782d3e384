"""Runs by steps: rare states, brief and moving features, narrow cohorts, stiffness, and runs that must stop."""

import _thread
import threading

import numpy as np
import pytest
from numpy import exp, inf, pi
from numpy.testing import assert_allclose
from scipy import integrate, interpolate, special, stats

import mckendrick as mk
from mckendrick import Counts, DynamicModel, Model, Steps, project

PEOPLE = Counts([0, 10], [1])


def ode(slope, start, times):
    return integrate.solve_ivp(slope, (0, times[-1]), start, "DOP853", times, rtol=1e-13, atol=1e-14).y


def close(future, got, right):
    assert_allclose(got, right, min(max(10 * future.error, 1e-12), 1e-10))


@pytest.mark.parametrize("seed", [1e-30, 1e-200])
def test_a_rare_state_keeps_its_own_digits(seed):
    people = {0: Counts([0, 100], [1]), 1: Counts([0, 1], [seed])}
    future, times = project(DynamicModel(0.1, [0.1, 3], max_age=200), people, 25), np.array([0.3, 9, 25])
    close(future, future.total(times)[:, 1], seed * exp(2.9 * times))


def test_an_epidemic_from_a_trace():
    moves = {("S", "I"): lambda t, a, E: 3 * E[0] + 0 * a, ("I", "R"): 1}
    model, times = DynamicModel(0, 0, moves, max_age=200, states=list("SIR"), weights=[{"I": 1}]), [10, 34, 36]
    future = project(model, {"S": Counts([0, 80], [1]), "I": Counts([0, 80], [1e-30])}, 36)
    S, log_I = ode(lambda t, y: [-3 * y[0] * exp(y[1]), 3 * y[0] - 1], [1, np.log(1e-30)], times)
    assert_allclose([future.total(times)[:, 0], future.E(times)[:, 0]], [S, exp(log_I)], 1e-10)


@pytest.mark.parametrize("n", [6, 12, 20])
def test_a_chain_of_empty_states_soon_after_the_start(n):
    model = DynamicModel(0, 0, {(i, i + 1): 0.1 for i in range(n)}, states=n + 1, max_age=100)
    future, times = project(model, {0: PEOPLE}, 10), np.array([0.001, 0.02, 0.3, 2.77])
    assert_allclose(future.total(times)[:, :n], stats.poisson.pmf(np.arange(n), 0.1 * times[:, None]), 1e-10)


def test_a_chain_of_generations_soon_after_the_start():
    future = project(Model(1, {(i, i + 1): 1 for i in range(7)}, states=8), {0: PEOPLE}, 20)
    times = np.array([0.01, 0.1, 1, 20])
    assert_allclose(future.total(times), stats.poisson.pmf(np.arange(8), times[:, None]), 1e-10)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("kind", ["mortality", "fertility", "inflow", "when large"])
def test_a_week_in_a_century_is_seen_anywhere(kind, seed):
    opens, week = np.random.default_rng([seed, len(kind)]).uniform(20, 99), 7 / 365.25

    def pulse(t):
        return opens <= t < opens + week

    model, inflow, right = {
        "mortality": (DynamicModel(lambda t, a: 0.1 + 9 * pulse(t) + 0 * a, 0.1, max_age=111), None, exp(-9 * week)),
        "fertility": (DynamicModel(0, lambda t, a: 9.0 * pulse(t), max_age=111), None, exp(9 * week)),
        "inflow": (Model(0.02, 0.02), lambda t, a: pulse(t) * (a >= 20) * (a < 30) * 4.0, 1 + 40 * week),
        "when large": (
            DynamicModel(lambda t, a, E: 0.1 + 2 * pulse(t) * (E > 1.1) + 0 * a, 0.11, max_age=111),
            None,
            exp(1 - 2 * week),
        ),
    }[kind]
    assert project(model, PEOPLE, 100, inflow=inflow).total(100) == pytest.approx(right, 1e-10)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("groups", "run", "ages"), [(1, 5300, 300), (120, 500, 300), (120, 5300, 120)])
def test_what_is_brief_and_narrow_is_seen_as_the_manual_says(groups, run, ages, seed):
    opens, young = np.random.default_rng(seed).uniform([1, 30], [19, 100])
    span, width = 20 / run, 120 / ages
    model = DynamicModel(
        lambda t, a: 5.0 * (opens <= t < opens + span) * (a >= young) * (a < young + width),
        0,
        max_age=120,
        breaks=np.linspace(0, 120, groups + 1),
    )
    deaths = project(model, Steps([0, 101], [1]), 20).flows([0, 20]).deaths.sum()
    # Cohorts stay in the box for a time that rises from 0 to `span` at its two ends.
    killed = (width - span) * -np.expm1(-5 * span) + 2 * (span + np.expm1(-5 * span) / 5)
    assert deaths == pytest.approx(killed + 1, 1e-10)


@pytest.mark.parametrize("level", np.random.default_rng(0).uniform(1.5, 6, 4))
def test_a_narrow_range_of_totals_is_seen_anywhere(level):
    top = level * 1.0006
    model = DynamicModel(lambda t, a, E: 0.1 + 0.05 * (level < E < top) + 0 * a, 0.2, max_age=40)
    assert project(model, PEOPLE, 20).total(20) == pytest.approx(exp(2) / 1.0006, 1e-10)


def test_a_harvest_every_year():
    model = DynamicModel(lambda t, a: 0.1 + 15.6 * (0.5 <= t % 1 < 0.5 + 1 / 52) + 0 * a, 0.4, max_age=31)
    assert project(model, PEOPLE, 20).total(20) == pytest.approx(1, 1e-10)


@pytest.mark.parametrize("width", [1e-6, 1e-9, 1e-15])
@pytest.mark.parametrize("kind", [Model, DynamicModel])
def test_a_narrow_cohort_and_its_descendants(kind, width):
    future, k = project(kind(0.1, Steps([1, 40], [0.5]), max_age=40), Counts([0, width], [1]), 10), np.arange(11)
    right = ((0.5 * (10 + width / 2 - k)) ** k / special.factorial(k)).sum() * exp(-1)
    assert future.total(10) == pytest.approx(right, 1e-10)
    assert future.counts(10, [9.99, 10.01])[0] == pytest.approx(exp(-1), 1e-10)


@pytest.mark.parametrize("shape", [0.2, 0.5])
def test_a_singular_first_density(shape):
    future = project(Model(1, 1, max_age=60), stats.gamma(shape).pdf, 1)
    assert_allclose(future.counts(1, [0, 1, 1.5]), [-np.expm1(-1), exp(-1) * stats.gamma(shape).cdf(0.5)], 1e-10)


@pytest.mark.parametrize("power", [0.2, -0.5])
def test_a_power_of_age_at_birth(power):
    future = project(DynamicModel(lambda t, a: 0.1 * a**power + 0.01 * t, 0, max_age=20), Steps([0, 2], [1]), 5)

    def alive(a):
        return exp(-0.1 * ((a + 5) ** (power + 1) - a ** (power + 1)) / (power + 1) - 0.125)

    right = integrate.quad(lambda x: 2 * x * alive(x * x), 0, 2**0.5, epsabs=1e-14)[0]
    assert future.total(5) == pytest.approx(right, 1e-10)


def test_cancellation_shows_in_the_error():
    def density(t, a):
        return exp(-0.4 * t - 0.03 * a)

    model = Model(0.01, 0.03 / (1 - exp(-3)), max_age=100)
    with pytest.warns(mk.AccuracyWarning):
        future = project(model, lambda a: density(0, a), 50, inflow=lambda t, a: -0.42 * density(t, a))
    assert abs(future.total(50) / (exp(-20) * (1 - exp(-3)) / 0.03) - 1) < 10 * future.error < 1e-3


def test_the_rounding_of_a_late_clock_shows_in_the_error():
    start, model = 1.7e9, DynamicModel(lambda t, a: 0.1 + 0.05 * np.sin(t - 1.7e9), 0.2, max_age=100)
    with pytest.warns(mk.AccuracyWarning):
        future = project(model, PEOPLE, start + 20, start=start)
    assert abs(future.total(start + 20) / exp(2 + 0.05 * (np.cos(20) - 1)) - 1) < 10 * future.error < 1e-5


def test_mortality_by_birth_cohort():
    future = project(DynamicModel(lambda t, a: 0.02 + 0.001 * ((a - t) // 5), 0, max_age=100), Steps([0, 50], [1]), 30)
    assert_allclose(future.counts(30, np.arange(30, 81, 5)), 5 * exp(-0.6 - 0.03 * np.arange(10)), 1e-10)


def test_a_retirement_age_that_rises():
    model = DynamicModel(0, 0, {("work", "rest"): lambda t, a: 0.5 * (a > 60 + t / 6)}, max_age=100)
    future = project(model, {"work": Steps([40, 60], [1.0])}, 12)
    assert future.total(12)[0] == pytest.approx(10 + (1 - exp(-6)) / 0.6, 1e-10)
    # Whoever reaches 61 before the age does, at time 6, has already been able to retire.
    young = integrate.quad(lambda x: -np.expm1(-0.5 * (61 - x - 1.2 * (60 - x))), 55, 60, epsabs=1e-14)[0]
    assert future.flows([0, 12], [0, 61, inf]).moves[0, 0, 1, 0] == pytest.approx(young, 1e-10)


def test_an_inflow_whose_ages_move():
    future = project(Model(0.1, max_age=100), {}, 8, inflow=lambda t, a: 2.0 * (a < 10 + 2 * t))
    assert future.total(8) == pytest.approx(ode(lambda t, y: 20 + 4 * t - 0.1 * y, [0], [8])[0, 0], 1e-10)


def test_a_childhood_infection():
    moves = {("S", "I"): lambda t, a, E: 520 * E[0] + 0 * a, ("I", "R"): 52}
    model = DynamicModel(1 / 80, 1 / 80, moves, max_age=91, states=list("SIR"), born_into="S", weights=[{"I": 1}])
    S, I = 54 / 520, 2e-4
    future = project(model, Counts([0, 80], [[S, I, 1 - S - I]]), 10)
    right = ode(
        lambda t, y: [(1 - y[0]) / 80 - 520 * y[0] * exp(y[1]), 520 * y[0] - 52 - 1 / 80], [S, np.log(I)], [3, 10]
    )
    assert_allclose(future.total([3, 10])[:, :2].T, [right[0], exp(right[1])], 1e-10)


def test_very_fast_transitions_take_long_steps():
    calls = []
    model = DynamicModel(
        lambda t, a, E: calls.append(t) or 0.1 * E, 0.5, {(0, 1): 1e5, (1, 0): 5e4}, max_age=40, born_into=0
    )
    future = project(model, Counts([0, 1], [[1, 0]]), 20, rtol=1e-7)
    assert future.total(20).sum() == pytest.approx(5 / (1 + 4 * exp(-10)), 1e-7)
    assert len(calls) < 30_000


def test_weekly_rates_on_yearly_tables():
    """Deaths that rise and fall in proportion leave a kink in every cohort at every change."""
    edges, times = np.arange(41.0), 7 / 365.25 * np.arange(260)
    mu, levels = 0.01 * 1.1 ** edges[:-1], 1 + 0.3 * np.cos(np.arange(260) / 8.3)
    timeline = mk.Timeline({t: Model(Steps(edges, mu * x)) for t, x in zip(times, levels, strict=True)})
    future, first = project(timeline, Steps([0, 30], [1]), 5), np.random.default_rng(0).uniform(0, 30, 5)
    hazards = np.interp(first[:, None] + np.append(times, 5), edges, np.append(0, mu.cumsum()))
    assert_allclose(future.density(5, first + 5), exp(-np.diff(hazards) @ levels), 1e-11)
    assert_allclose(future.snapshot(5)(first + 5), exp(-np.diff(hazards) @ levels), 1e-10)


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (DynamicModel(lambda t, a, E: 0.1 + 0.3 * (E > 1.1), 0.11, max_age=111), "mortality keeps jumping as E"),
        (DynamicModel(lambda t, a: 0.1 * np.sqrt(np.maximum(a - 10 - t / 2, 0)), 0, max_age=99), "jumps in mortality"),
        (DynamicModel(lambda t, a: 1 + np.sin(1e7 * t), 0, max_age=99), "mortality changes too fast in time"),
    ],
)
def test_a_run_that_cannot_succeed_names_the_cause(model, cause):
    with pytest.raises(mk.UndefinedError, match=cause):
        project(model, PEOPLE, 50)


def test_ctrl_c_stops_a_long_run():
    model = DynamicModel(0.1, lambda t, a: 0.1 + 0.1 * np.sin(2 * pi * t), max_age=5)
    project(model, Counts([0, 1], [1]), 1)
    timer = threading.Timer(0.3, _thread.interrupt_main)
    timer.start()
    with pytest.raises(KeyboardInterrupt):
        project(model, Counts([0, 1], [1]), 2e4)
    timer.join()


def test_the_stability_of_a_stiff_endemic_state():
    moves = {("S", "I"): lambda t, a, E: 156 * E[0] + 0 * a, ("I", "R"): 52}
    model = DynamicModel(
        lambda t, a, E: 0.05 + 0.05 * E[1] + 0 * a,
        0.1,
        moves,
        max_age=500,
        born_into="S",
        weights=[{"I": 1}, 1],
        states=list("SIR"),
    )
    assert mk.equilibrium(model, [1.3e-3, 1]).leading_root == pytest.approx(-0.05, abs=1e-8)


@pytest.mark.parametrize("kind", [Model, DynamicModel])
def test_breaks_show_a_narrow_inflow(kind):
    model = kind(0, 0, max_age=200, breaks=[6.36, 6.61])
    future = project(model, {}, 100, inflow=lambda t, a: 4.0 * (66.13 <= t < 66.15) * (a >= 6.36) * (a < 6.61))
    assert future.total(100) == pytest.approx(0.02, 1e-10)


def test_edges_a_rounding_apart_let_everyone_through():
    weights = [Steps(np.arange(11) * 0.1, np.ones(10))]  # one edge is 0.30000000000000004
    model = DynamicModel(lambda t, a, E: 0.5 * E[0] + 0 * (a > 0.3), 0, max_age=1, weights=weights, breaks=[0.3])
    assert project(model, Counts([0, 0.2], [1]), 0.7).total(0.7) == pytest.approx(1 / 1.35, 1e-10)


@pytest.mark.parametrize("onset", [0, 5])
def test_a_spline_in_age_that_touches_zero(onset):
    spline = interpolate.PchipInterpolator([0, 15, 30, 50, 100], [0, 0, 0.1, 0, 0])
    future = project(DynamicModel(0, lambda t, a: spline(a) * (t >= onset), max_age=100), Steps([0, 60], [1]), 14)
    assert future.total(14) == pytest.approx(60 + (14 - onset) * spline.integrate(0, 100), 1e-10)


def test_a_spline_in_time_that_touches_zero():
    spline = interpolate.PchipInterpolator([0, 15, 30, 50, 100], [0, 0, 0.1, 0, 0])
    future = project(DynamicModel(lambda t, a: spline(t) + 0 * a, 0, max_age=100), PEOPLE, 60)
    assert future.total(60) == pytest.approx(exp(-spline.integrate(0, 60)), 1e-10)


def test_a_total_of_the_very_oldest():
    def survival(a):
        return exp(-1e-4 / 0.09 * np.expm1(0.09 * a))

    fertility = 1 / integrate.quad(survival, 0, 125, epsabs=0, epsrel=1e-13)[0]
    model = DynamicModel(lambda a: 1e-4 * exp(0.09 * a), fertility, max_age=125, weights=[Steps([116, 125], [1])])
    right = integrate.quad(survival, 116, 125, epsabs=0, epsrel=1e-13)[0]
    future = project(model, survival, 140)
    assert_allclose(future.E([0, 14, 65.5, 130.5]), right, 10 * max(future.error, 1e-10))
