"""Characteristic roots, against Lambert's function, eigenvalues and projections."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import Smooth, random_tables
from pytest import approx
from scipy.optimize import brentq
from scipy.special import lambertw

import mckendrick as mk
from mckendrick._numerics.renewal.zeros import Zeros


def delayed(mortality, m, age, count):
    """The roots where fertility is m from `age` on: (z + μ) exp((z + μ) age) = m."""
    return lambertw(m * age, np.arange(count)) / age - mortality


def leading(count, *sets):
    roots = np.concatenate(sets)
    return roots[np.argsort(-roots.real)][:count]


def generator_roots(tables, nodes=30):
    """The eigenvalues of the McKendrick operator, by Chebyshev collocation on each age group."""
    x = (1 - np.cos(np.pi * np.arange(nodes + 1) / nodes)) / 2
    basis = np.linalg.inv(np.polynomial.chebyshev.chebvander(2 * x - 1, nodes))
    D = 2 * np.polynomial.chebyshev.chebval(2 * x - 1, np.polynomial.chebyshev.chebder(basis)).T
    weights = np.polynomial.chebyshev.chebval(1, np.polynomial.chebyshev.chebint(basis, lbnd=-1)) / 2
    groups, n = tables.mortality.shape
    size = (groups * nodes + 1) * n
    A, births = np.zeros((size, size)), np.zeros((n, size))
    for g, width in enumerate(np.diff(tables.edges)):
        own = slice(g * nodes * n, ((g + 1) * nodes + 1) * n)
        A[own.start + n : own.stop, own] = (np.kron(np.eye(nodes + 1), tables.Q[g]) - np.kron(D / width, np.eye(n)))[n:]
        births[:, own] += np.kron(weights * width, np.diag(tables.fertility[g]))
    found = np.linalg.eigvals(A[n:, n:] + A[n:, :n] @ np.linalg.solve(np.eye(n) - births[:, :n], births[:, n:]))
    return found[found.imag >= 0]


@pytest.mark.parametrize("unit", [1e-5, 1.0, 1e5])
def test_an_open_fertile_group_in_any_unit(unit):
    found = mk.roots(mk.Model(0.02 * unit, mk.Steps([15 / unit, np.inf], [0.1 * unit])), 12)
    expected = delayed(0.02, 0.1, 15, 12) * unit
    assert found == approx(expected, rel=1e-12, abs=0)
    assert found.damping_rate == approx((expected[0] - expected[1]).real, rel=1e-12)
    assert found.cycle_length == approx(2 * np.pi / expected[1].imag, rel=1e-12)
    assert np.abs(found / expected - 1)[1:].max() <= found.error < 1e-12


@pytest.mark.parametrize("move", [0.0, 1e-12, 1e-8, 1e-5, 0.01, 100])
def test_repeated_and_nearly_repeated_roots(move):
    """Three like regions: their sum has the roots of one, and each of two differences those of higher mortality."""
    model = mk.Model(np.full(3, 0.02), mk.Steps([15, np.inf], [0.1]), move)
    differences = delayed(0.02 + 3 * move, 0.1, 15, 9)
    assert mk.roots(model, 9) == approx(leading(9, delayed(0.02, 0.1, 15, 9), differences, differences), abs=1e-11)


def test_an_intrinsic_rate_beside_a_pole():
    """A trace of fertility at all later ages holds λ0 just above -μ, and barely moves the roots of the rest."""
    found = mk.roots(mk.Model(0.02, mk.Steps([1, 3, np.inf], [0.1, 1e-13])), 5)
    closed = mk.roots(mk.Model(0.02, mk.Steps([1, 3], [0.1])), 4)
    assert found == approx([-0.02, *closed], abs=1e-11)


@pytest.mark.parametrize("age", [1e-4, 1e3])
def test_an_open_group_that_starts_very_early_or_very_late(age):
    assert mk.roots(mk.Model(0.02, mk.Steps([age, np.inf], [0.1])), 4) == approx(delayed(0.02, 0.1, age, 4), rel=1e-11)


def test_separate_groups_of_states():
    model = mk.Model([0.02, 0.01], {0: mk.Steps([15, np.inf], [0.1]), 1: mk.Steps([25, np.inf], [0.04])})
    assert mk.roots(model, 8) == approx(leading(8, delayed(0.02, 0.1, 15, 8), delayed(0.01, 0.04, 25, 8)), abs=1e-13)


def test_modes_of_the_open_group_that_births_never_show_are_no_roots():
    model = mk.Model([0.02, 0.02], mk.Steps([15, np.inf], [0.1]), {(0, 1): 0.03}, born_into=0)
    assert mk.roots(model, 6) == approx(delayed(0.02, 0.1, 15, 6), abs=1e-13)


def test_rates_that_do_not_depend_on_age_have_few_roots():
    Q, M = np.array([[-0.3, 0.05], [0.2, -0.1]]), np.diag([0.1, 0.2])
    found = mk.roots(mk.Model.from_matrices(mk.Steps([0, 10, 50, np.inf], [Q] * 3), M), 5)
    assert found == approx(np.sort(np.linalg.eigvals(Q + M))[::-1], abs=1e-14)
    with pytest.raises(mk.UndefinedError, match="no more"):
        _ = found.cycle_length


@settings(max_examples=8)
@given(st.integers(0, 10_000), st.integers(1, 2))
def test_none_is_skipped(seed, n):
    tables = random_tables(seed, n, whole=False)
    found, others = mk.roots(tables.model(), 6), generator_roots(tables)
    assert found == approx(leading(6, others[np.abs(others) < 10]), abs=1e-7)
    residuals = np.linalg.svd(np.eye(n) - mk.stable(tables.model()).laplace(found).reshape(6, n, n))[1][:, -1]
    assert residuals.max() < 1e-11


def test_smooth_rates():
    model = Smooth(2).model()
    assert np.abs(np.linalg.det(np.eye(2) - mk.stable(model).laplace(mk.roots(model, 8)))).max() < 1e-10


def test_a_gamma_kernel_has_its_roots_on_a_circle():
    """(2 / (z + 1))**12 = 1. Cutting it off at age 90 adds roots only further left."""
    model = mk.Model(1.0, lambda a: 2**12 * a**11 / 39916800, max_age=90)
    found = mk.roots(model, 3)
    assert found == approx(2 * np.exp(2j * np.pi * np.arange(3) / 12) - 1, rel=found.error)


def test_a_short_breeding_season():
    found = mk.roots(mk.Model(0.0, mk.Steps([1, 1.02], [100]), max_age=2), 5)
    assert 100 * (np.exp(-found) - np.exp(-1.02 * found)) / found == approx(np.ones(5), abs=1e-11)
    assert found.imag == approx(2 * np.pi * np.arange(5) / 1.01, rel=1e-3)


def test_the_slowest_wave_of_a_projection_decays_as_the_second_root_says():
    model, people = mk.examples.japan()
    stable, found, future = mk.stable(model), mk.roots(model, 2), mk.project(model, people, 500)
    amplitude = stable.amplitude(people)

    def wave(t):
        return future.births(t) * np.exp(-stable.growth_rate * t) / amplitude - 1

    times = np.arange(350.0, 450.0)
    crossings = [brentq(wave, t, t + 1) for t in times[wave(times) * wave(times + 1) < 0]]
    assert crossings[2] - crossings[0] == approx(found.cycle_length, rel=1e-5)
    crest = (crossings[0] + crossings[1]) / 2
    decay = np.log(wave(crest) / wave(crest + found.cycle_length)) / found.cycle_length
    assert decay == approx(found.damping_rate, rel=1e-5)


def test_halving_alone_finds_simple_and_double_zeros():
    """Those of (z - 1)² sin(z) (z² + 4), with no starting points."""

    def function(z):
        parts = np.array([(z - 1) ** 2, np.sin(z), z**2 + 4])
        slope = 2 * (z - 1) * parts[1] * parts[2] + parts[0] * (np.cos(z) * parts[2] + parts[1] * 2 * z)
        return np.array([parts.prod(0), slope])[..., None, None]

    zeros = Zeros(function, 1.0, lambda x: 1e-15)
    zeros.complete(-1 - 0.1j, 4 + 3j)
    found = zeros.within(-1 - 0.1j, 4 + 3j)
    assert found[np.argsort(found.real + 0.01 * found.imag)] == approx([0, 2j, 1, 1, np.pi], abs=1e-6)


def test_the_result_is_an_array_with_a_table():
    found = pickle.loads(pickle.dumps(mk.roots(mk.examples.medfly()[0], 3)))
    assert (found.shape, found[0], found.flags.writeable) == ((3,), approx(0.419056619994413, abs=1e-13), False)
    assert found.to_frame().cycle_length.tolist()[:2] == [np.inf, found.cycle_length]
    assert "<table" in found._repr_html_() and type(np.sort(found)) is np.ndarray


def test_roots_that_underflow_would_move_are_left_out():
    """The true waves have Im z = 2π k / 2000, but survival is zero in floats from about age 1400."""
    with pytest.warns(mk.AccuracyWarning, match="only the first 1 of 4"):
        assert mk.roots(mk.Model(0.5, 1.0, max_age=2000), 4) == approx([0.5])


def test_no_births_no_roots():
    with pytest.raises(mk.UndefinedError, match="R0 is 0"):
        mk.roots(mk.Model(0.1), 3)
