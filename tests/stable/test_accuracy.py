"""Survival and the stable population against independent solutions, on ordinary and hard models."""

import math

import numpy as np
import pytest
from numpy import inf, pi
from numpy.testing import assert_allclose
from oracles import Smooth, Tables, radius, random_tables, relative
from scipy.integrate import quad, solve_ivp
from scipy.optimize import brentq

import mckendrick as mk


def honest(error, estimate):
    assert error <= max(10 * estimate, 1e-13)
    assert max(error, estimate) <= 1e-10


@pytest.mark.parametrize("seed", range(12))
def test_tables(seed):
    tables = random_tables(seed, whole=False)
    stable, L = mk.stable(tables.model()), mk.survival(tables.model())
    honest(relative(stable.K, tables.laplace(0)), stable.error)
    honest(
        abs(stable.growth_rate - tables.growth_rate(stable.growth_rate)) * stable.mean_age_of_mothers,
        stable.error,
    )
    honest(relative(stable.laplace(0.7), tables.laplace(0.7)), stable.error)
    for a, b in np.sort(np.random.default_rng(seed).uniform(0, tables.edges[-1], (5, 2))):
        honest(relative(L(b, a), tables.L(b, a)), L.error)


@pytest.mark.parametrize("seed", range(3))
def test_smooth_rates(seed):
    rates = Smooth(seed, n=2 + seed % 2)
    stable, L = mk.stable(rates.model()), mk.survival(rates.model())
    honest(relative(stable.K, rates.laplace(0)), stable.error)
    honest(abs(stable.growth_rate - rates.growth_rate()) * stable.mean_age_of_mothers, stable.error)
    for a, b in [(0, 9.87), (3.3, 3.31), (1.234, 7.7)]:
        honest(relative(L(b, a), rates.L(b, a)), L.error)


@pytest.mark.parametrize("seed", range(3))
def test_profiles_follow_their_definitions(seed):
    tables = random_tables(seed, n=2, whole=False)
    stable = mk.stable(tables.model())
    rate, u, v = stable.growth_rate, stable.birth_shares, stable.birth_values
    A = tables.laplace(rate)
    assert_allclose([A @ u, v @ A], [u, v], 1e-12)
    assert_allclose([u.sum(), u @ v], 1, 1e-14)

    def integral(f, low, high):
        edges = np.unique(np.clip(tables.edges, low, high))
        x, w = np.polynomial.legendre.leggauss(20)
        pieces = zip(edges[:-1], np.diff(edges), strict=True)
        return sum(h / 2 * wi * f(a + h * (xi + 1) / 2) for a, h in pieces for xi, wi in zip(x, w, strict=True))

    def shape(a):
        return np.exp(-rate * a) * tables.L(a) @ u

    fertility, size = mk.Steps(tables.edges, tables.fertility), integral(shape, 0, inf).sum()
    assert stable.birth_rate == pytest.approx(1 / size, 1e-12)
    assert_allclose(stable.density(2.2), shape(2.2) / size, 1e-12)
    assert_allclose(stable.counts([0.4, 3.1, inf])[0], integral(shape, 0.4, 3.1) / size, 1e-12)
    value = integral(lambda x: np.exp(-rate * (x - 1.1)) * (v * fertility(x)) @ tables.L(x, 1.1), 1.1, inf)
    assert_allclose(stable.reproductive_value([0, 1.1]), [v, value], 1e-12)
    assert_allclose(stable.kernel(3.3), fertility(3.3)[:, None] * tables.L(3.3), 1e-12)
    z = 0.1 + 7j
    assert_allclose(stable.laplace(z / 9), integral(lambda a: np.exp(-z / 9 * a) * stable.kernel(a), 0, inf), 1e-11)


@pytest.mark.parametrize("z", [-0.3, 1e-9, 3.0, 40.0, 2j, -0.1 + 30j, 5 + 500j])
def test_laplace_transform(z):
    stable, k = mk.stable(mk.Model(0.0125, mk.Steps([0, 45], [0.1]))), z + 0.0125
    assert stable.laplace(z) == pytest.approx(-0.1 * np.expm1(-45 * k) / k, 1e-11)


def window_root(mortality, m, first, last):
    def log_transform(z):
        k = z + mortality
        return math.log(m) - k * (first if k > 0 else last) + math.log(-math.expm1(-abs(k) * (last - first)) / abs(k))

    return brentq(log_transform, -200.1, 1e7, xtol=1e-300, rtol=1e-15, maxiter=500)


@pytest.mark.parametrize(
    ("first", "last"), [(20, 45), (pi, 11.37), (0, 1e-3), (30, 30.05), (2.5, 79.999), (40.000001, 60)]
)
@pytest.mark.parametrize("vectorised", [True, False])
def test_undeclared_jumps(first, last, vectorised):
    def fertility(a):
        return 0.1 * ((a >= first) & (a < last)) if vectorised else 0.1 if first < a <= last else 0

    stable = mk.stable(mk.Model(0.0125, fertility, max_age=80))
    assert pytest.approx(8 * math.exp(-first / 80) * -math.expm1((first - last) / 80), 1e-10) == stable.R0


def test_undeclared_kinks_and_many_jumps():
    knots = np.linspace(0, 60, 38)
    rates = np.random.default_rng(0).uniform(0.01, 0.05, 38)
    L = mk.survival(mk.Model(lambda a: np.interp(a, knots, rates), max_age=61))
    assert L(60) == pytest.approx(np.exp(-np.trapezoid(rates, knots)), 1e-11)
    L = mk.survival(mk.Model(lambda a: 1e-3 * np.floor(12 * a), max_age=21))
    assert L(20) == pytest.approx(np.exp(-1e-3 * np.arange(240).sum() / 12), 1e-11)


def test_a_noisy_function_is_reported():
    model = mk.Model(lambda a: (0.01 * np.exp(0.05 * a)).astype(np.float32), mk.Steps([20, 45], [0.1]), max_age=80)
    with pytest.warns(mk.AccuracyWarning):
        L = mk.survival(model)
    assert abs(L(50) / math.exp(-0.2 * math.expm1(2.5)) - 1) < 10 * L.error < 1e-3


@pytest.mark.parametrize("back", [1000.0, 300.0, 0.0])
def test_fast_transitions(back):
    moves = np.tile([[0, back], [1000, 0]], (3, 1, 1))
    fertility = np.array([[0, 0], [0.02, 0.1], [0, 0]])
    tables = Tables(
        np.array([0, 20, 45, 80.0]),
        np.array([[0.01, 0.02], [0.005, 0.03], [0.04, 0.01]]),
        fertility,
        moves,
        None,
    )
    stable, L = mk.stable(tables.model()), mk.survival(tables.model())
    honest(relative(stable.K, tables.laplace(0)), stable.error)
    assert stable.growth_rate == pytest.approx(tables.growth_rate(stable.growth_rate), 1e-9)
    for a, b in [(70, 79), (75.5, 75.5004), (44.9999, 45.0002)]:
        assert relative(L(b, a), tables.L(b, a)) < 1e-10
    assert_allclose(stable.reproductive_value(0), stable.birth_values, 1e-9)
    assert stable.counts([0, 33, 80]).sum() == pytest.approx(1, 1e-12)


def test_fast_transitions_that_vary_with_age():
    def Q(a):
        out, back = 1000 * (1 + 0.5 * math.sin(a / 9)), 700.0
        return np.array([[-out - 1e-3 * math.exp(a / 20), back], [out, -back - 0.01]])

    L = mk.survival(mk.Model.from_matrices(Q, 0, max_age=80))
    for a, b in [(0, 79), (70, 70.001), (71.3, 78)]:
        truth = solve_ivp(lambda x, y: Q(x) @ y, (a, b), [1, 0], "Radau", jac=lambda x, y: Q(x), rtol=1e-11, atol=1e-13)
        assert_allclose(L(b, a)[:, 0], truth.y[:, -1], 1e-9)


@pytest.mark.parametrize("c", [0.1, 0.5, 1, 3])
@pytest.mark.parametrize("n", [1, 2])
def test_unbounded_mortality(c, n):
    model = mk.Model(lambda a: c / (1 - a), 2, 0.3 if n > 1 else None, max_age=1, states=range(n))
    stable, L = mk.stable(model), mk.survival(model)
    ages = np.array([0.3, 0.9, 0.999, 1 - 1e-6, 1])
    assert_allclose(L(ages).sum(1)[:, 0], (1 - ages) ** c, 1e-9)
    assert pytest.approx(2 / (c + 1), 1e-11) == stable.R0
    assert_allclose(L.life_expectancy(0.5), 0.5 / (c + 1), 1e-11)
    rate = stable.growth_rate
    assert quad(lambda a: 2 * np.exp(-rate * a), 0, 1, weight="alg", wvar=(0, c))[0] == pytest.approx(1, 1e-11)
    assert_allclose(stable.reproductive_value(0), stable.birth_values, 1e-10)


def test_mortality_unbounded_at_birth():
    L = mk.survival(mk.Model(lambda a: 0.1 / np.sqrt(a), max_age=50))
    assert_allclose(L([1e-6, 1, 49]), np.exp(-0.2 * np.sqrt([1e-6, 1, 49])), 1e-11)


@pytest.mark.parametrize("coupling", [1e-4, 1e-9, 1e-14, 1e-100])
def test_nearly_decoupled_regions(coupling):
    model = mk.Model(0.0125, mk.Steps([20, 45], [[0.1, 0.09]]), coupling * np.array([[0, 1], [2, 0]]), max_age=80)
    stable = mk.stable(model)
    A = stable.laplace(stable.growth_rate)
    assert stable.irreducible
    assert stable.birth_shares[1] / stable.birth_shares[0] == pytest.approx(A[1, 0] / (1 - A[1, 1]), 1e-11)
    assert abs(stable.growth_rate - window_root(0.0125, 0.1, 20, 45)) < 1e-15 + 2 * coupling


def test_sensitive_birth_shares_are_reported():
    stable = mk.stable(mk.Model(0.0125, mk.Steps([20, 45], [0.1]), [[0, 1e-12], [3e-12, 0]]))
    assert stable.growth_rate == pytest.approx(window_root(0.0125, 0.1, 20, 45), 1e-12)
    with pytest.warns(mk.AccuracyWarning):
        assert abs(stable.birth_shares[0] - 0.25) < 10 * stable.error


@pytest.mark.parametrize("m", [1e-41, 1e-12, 1e2, 1e5])
@pytest.mark.parametrize("window", [(0, 45), (20, 45), (0.5, 1)])
def test_extreme_reproduction(m, window):
    stable = mk.stable(mk.Model(0.0125, mk.Steps(window, [m]), max_age=100))
    assert stable.growth_rate == pytest.approx(window_root(0.0125, m, *window), 1e-12)
    k = stable.growth_rate + 0.0125
    age = 1 / k if k > 0 else 100 + 1 / k
    truth = abs(k) * math.exp(-1) / -math.expm1(-100 * abs(k))
    assert stable.density(age) == pytest.approx(truth, 1e-9)
    assert stable.reproductive_value(0) == pytest.approx(1, 1e-9)


def test_tiny_reproduction_through_a_state_that_empties():
    stable = mk.stable(mk.Model([0, 0.01], {0: mk.Steps([20, 80], [1])}, {(0, 1): 4.5}, max_age=80))
    assert pytest.approx(math.exp(-90) / 4.5, 1e-11, 0) == stable.R0


@pytest.mark.parametrize("unit", [31557600.0, 1e-9])
def test_no_unit_is_assumed(unit):
    def model(s):
        return mk.Model(
            lambda a: 1e-4 * np.exp(0.08 * a / s) / s,
            lambda a: 0.1 / s * ((a > 20 * s) & (a < 45 * s)),
            max_age=100 * s,
        )

    years, other = mk.stable(model(1)), mk.stable(model(unit))
    assert_allclose([other.R0, other.growth_rate * unit], [years.R0, years.growth_rate], 1e-11)
    assert other.density(30 * unit) * unit == pytest.approx(years.density(30), 1e-11)
    futures = [mk.project(model(s), mk.Counts([0, 50 * s], [1]), 99 * s).total(99 * s) for s in (1, unit)]
    assert futures[1] == pytest.approx(futures[0], 1e-10)


def test_many_states():
    tables = random_tables(1, n=14)
    stable = mk.stable(tables.model())
    ages, weights = np.polynomial.legendre.leggauss(30)
    A = sum(
        h / 2 * w * np.exp(-stable.growth_rate * x) * m[:, None] * tables.L(x)
        for a, h, m in zip(tables.edges, np.diff(tables.edges), tables.fertility, strict=False)
        for x, w in zip(a + h * (ages + 1) / 2, weights, strict=True)
    )
    assert radius(A) == pytest.approx(1, 1e-12)
    assert_allclose(A @ stable.birth_shares, stable.birth_shares, 1e-11)


def test_life_table():
    frame = mk.survival(mk.Model(mk.Steps([0, 1, 5, inf], [0.1, 0.01, 0.2]))).to_frame()
    survivors = np.exp([0, -0.1, -0.14])
    assert_allclose(frame.survivors, survivors, 1e-14)
    assert_allclose(frame.mortality, [0.1, 0.01, 0.2], 1e-13)
    assert_allclose(frame.life_expectancy * survivors, frame.person_years[::-1].cumsum()[::-1], 1e-14)
    L = mk.survival(mk.examples.urban_rural()[0])
    frame = L.to_frame([0, 20, 50]).set_index(["age", "born_in", "state"])
    assert frame.survivors[20, "rural", "urban"] == pytest.approx(L(20)[0, 1], 1e-14)
    assert frame.life_expectancy[20, "rural", "urban"] == pytest.approx(L.life_expectancy(20)[0], 1e-13)


@pytest.mark.parametrize("max_age", [130, 400, 1000, 2500])
def test_mortality_that_grows_by_many_orders(max_age):
    model = mk.Model(lambda a: 0.00095 * np.exp(0.0581 * a), max_age=max_age)
    with pytest.warns(mk.AccuracyWarning) if max_age > 2000 else np.errstate():
        L = mk.survival(model)
    assert abs(L(50) / math.exp(-0.00095 / 0.0581 * math.expm1(0.0581 * 50)) - 1) <= max(10 * L.error, 1e-13)
