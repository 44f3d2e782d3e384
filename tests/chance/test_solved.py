"""Variances and extinction against closed forms and plain integration."""

import numpy as np
import pytest
from chance_models import backwards, drawn, moments
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy import inf
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.special import lambertw

import mckendrick as mk
from mckendrick.chance import extinction, lifespan, offspring
from mckendrick.discrete import MatrixModel


def test_constant_rates():
    life, born = lifespan(mk.Model(0.25, 0.75)), offspring(mk.Model(0.25, 0.75))
    assert_allclose([life.mean, life.variance, born.mean, born.variance], [4, 16, 3, 12], 1e-14)


@pytest.mark.parametrize("seed", range(8))
def test_generated_models(seed):
    model, edges = drawn(seed)
    life, born, q = lifespan(model), offspring(model), extinction(model)
    assert_allclose([life.mean, life.variance, born.mean, born.variance], moments(model, edges), 1e-10)
    y = backwards(model, edges, lambda Q, M, y: y @ Q + (1 - y) * ((1 - q) @ M), np.zeros(len(q)))
    assert_allclose(1 - q, y, 1e-11)
    assert q.max() < 0.95 and max(life.error, born.error, q.error) < 1e-11
    assert_allclose(extinction(model, 600), q, 1e-10)


def test_lives_that_hardly_vary():
    assert lifespan(mk.Model(0, transitions=3, states=["a", "b"], max_age=7)).variance.tolist() == [0, 0]
    # Deaths at the rate x are nearly uniform over the span.
    assert lifespan(mk.Model(1e-12, max_age=3)).variance == pytest.approx(9e-12, 1e-10)


def test_unbounded_mortality():
    uniform = mk.Model(lambda a: 1 / (1 - a), 3, max_age=1)
    assert_allclose([lifespan(uniform).variance, offspring(uniform).variance], [1 / 12, 1.5 + 9 / 12], 1e-10)
    q = extinction(uniform)
    assert q < 0.9 and q == pytest.approx(-np.expm1(-3 * (1 - q)) / (3 * (1 - q)), 1e-10)


def test_those_who_never_die():
    model = mk.Model({"mortal": 1, "risky": 1, "immortal": 0}, {"mortal": 2}, {("risky", "immortal"): 1e-9})
    assert lifespan(model).variance.tolist() == [pytest.approx(1), inf, inf]
    assert offspring(model).variance.tolist() == [pytest.approx(6), 0, 0]
    with pytest.warns(mk.DataWarning, match="never die"):
        assert_allclose(extinction(model), [0.5, 1, 1])
    assert_allclose(extinction(mk.Model(mk.Steps([0, 2, inf], [0.5, 0]), mk.Steps([2, inf], [1]))), 1 - np.exp(-1))


@settings(derandomize=True, deadline=None, max_examples=25)
@given(st.floats(-12, 6), st.floats(-3, 3))
def test_extinction_under_constant_rates(excess, scale):
    deaths, births = 10.0**scale, 10.0**scale * (1 + 10.0**excess)
    found = extinction(mk.Model(deaths, births))
    assert abs(found * births / deaths - 1) <= found.error < 1e-12


@pytest.mark.parametrize("R0", [0, 0.5, 1, 1 + 1e-7, 2, 80])
def test_a_fixed_life_has_poisson_offspring(R0):
    found = extinction(mk.Model(0, mk.Steps([1, 2], [R0]), max_age=3))
    if R0 == 1 + 1e-7:
        assert 1 - found == pytest.approx(2e-7, 1e-6)
    else:
        assert found == (1 if R0 <= 1 else pytest.approx(-lambertw(-R0 * np.exp(-R0)).real / R0, 1e-12, 0))


def test_a_line_lasts_only_through_states_that_sustain_themselves():
    model = mk.Model([1, 1, 1], [[0, 0, 0], [1, 2, 0], [0, 1, 0.5]])
    assert_allclose(extinction(model), [2 / 3, 1 / 2, 1], 1e-13)


@pytest.mark.parametrize("births", [0.5, 1, 1.001, 3])
def test_extinction_by_a_time_under_constant_rates(births):
    times, r = np.array([1e-8, 0.3, 10, 200]), births - 1
    right = np.expm1(r * times) / (births * np.expm1(r * times) + r) if r else times / (1 + times)
    found = extinction(mk.Model(1, births), times)
    assert np.abs(found / right - 1).max() < max(3 * found.error, 1e-13) < 3e-10


def test_extinction_by_a_time_with_states():
    model = mk.Model([0.2, 1], [[0, 3], [0.1, 0]], [[0, 0.1], [40, 0]])
    Q, M = model.Q(0), model.M(0)
    y = solve_ivp(lambda t, y: y @ Q + (1 - y) * (y @ M), (0, 5), [1, 1], "DOP853", [1, 5], rtol=1e-13, atol=1e-15).y
    assert_allclose(extinction(model, [1, 5]), 1 - y.T, 1e-10)


def test_extinction_by_a_time_with_a_delay():
    """Until the first children bear, a line is gone if the mother and all her children are dead."""
    from scipy.integrate import quad

    def gone(age):
        return 0.7 * np.exp(-0.7 * age - 2 * np.exp(-0.7 * 1.9) * (np.exp(0.7 * max(age, 1)) - np.exp(0.7)) / 0.7)

    model = mk.Model(0.7, mk.Steps([1, 3], [2]))
    assert extinction(model, 1.9) == pytest.approx(quad(gone, 0, 1.9, points=[1], epsabs=1e-14)[0], 1e-11)
    assert extinction(mk.Model(0, max_age=2), [[0, 1.999], [2, inf]]).tolist() == [[0, 0], [1, 1]]


def test_matrices():
    model = MatrixModel([[0.75]], [[0.5]], step=2)
    life, born = lifespan(model), offspring(model)
    assert_allclose([life.mean, life.variance, born.mean, born.variance], [[8], [48], [2], [5]], 1e-14)
    U, F = np.array([[0.1, 0, 0], [0.5, 0.3, 0.1], [0, 0.4, 0.6]]), np.array([[0, 1, 2], [0, 0, 0.2], [0, 0, 0]])
    q = [np.zeros(3)]
    for _ in range(300):
        q.append((1 - (1 - q[-1]) @ U) * np.exp(-(1 - q[-1]) @ F))
    assert_allclose(extinction(MatrixModel(U, F, step=0.1), [0, 0.3, 0.79, inf]), [q[0], q[3], q[7], q[-1]], 1e-13)
    N = np.linalg.inv(np.eye(3) - U)
    assert_allclose(lifespan(MatrixModel(U, F)).variance, (N @ (2 * N - np.eye(3))).sum(0) - N.sum(0) ** 2, 1e-13)
    assert 1 - extinction(MatrixModel([[0]], [[1 + 1e-7]]))[0] == pytest.approx(2e-7, 1e-6)
    assert extinction(MatrixModel([[0.5]], [[0.5]]))[0] == 1
    assert lifespan(MatrixModel([[0.5, 0], [0, 1]], np.zeros((2, 2)))).mean.tolist() == [2, inf]


@pytest.mark.parametrize(
    "call, error, cause",
    [
        (lambda: lifespan(mk.DynamicModel(1, 1, max_age=2)), mk.InputError, "held still"),
        (lambda: extinction(mk.Model(1), -1), mk.InputError, "0 or more"),
        (lambda: extinction(mk.Model(1), np.nan), mk.InputError, "0 or more"),
        (lambda: offspring(mk.Model([1, 1], [[0, 2], [1, 0]], birth_states=0)), mk.InputError, "birth_states"),
        (lambda: extinction(MatrixModel([[1.2]], [[1]])), mk.InputError, "no probability"),
        (lambda: extinction(MatrixModel([[1.2]])), mk.UndefinedError, "which entries are births"),
        (lambda: lifespan(mk.Model(mk.Steps([20, 60], [0.1]))), mk.UndefinedError, "ages 0 to 20"),
    ],
)
def test_bad_input(call, error, cause):
    with pytest.raises(error, match=cause):
        call()


def test_extinction_under_a_weak_pole():
    """Life is a beta variable, whose transform is Kummer's function."""
    from scipy.special import hyp1f1

    q = extinction(mk.Model(lambda a: 0.1 / (1 - a), 2, max_age=1))
    assert q < 0.5 and q == pytest.approx(hyp1f1(1, 1.1, -2 * (1 - q)), 1e-10)


def test_a_time_beyond_all_change():
    assert extinction(mk.Model(1, 2), 1e300) == pytest.approx(0.5, 1e-10)


def test_the_table_of_extinction_names_its_rows():
    table = extinction(mk.Model({"north": 1, "south": 2}), [1, 2]).to_frame().set_index(["by", "state"]).extinction
    assert table[1, "south"] == pytest.approx(-np.expm1(-2)) == table[2, "north"]
