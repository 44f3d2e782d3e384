"""What only rounding has made negative is taken as zero, and nothing else is."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.interpolate import PchipInterpolator

import mckendrick as mk
from mckendrick import Counts, DynamicModel, Model, Steps

HUMP = PchipInterpolator([0, 15, 30, 50, 100], [0, 0, 0.1, 0, 0])
AREA = 0.1 * 35 / 2  # each half is a cubic with level ends
NEAR_ITS_END = 50 - np.geomspace(1e-14, 1e-6, 400)
UNDER = NEAR_ITS_END[HUMP(NEAR_ITS_END) < 0]


def dipping(x):
    """The hump, with noise wherever it is zero."""
    return HUMP(x) - 2e-17


@pytest.mark.parametrize("size", [1e-20, 1, 1e9])
def test_a_spline_as_fertility(size):
    model = Model(0.01, lambda a: size * HUMP(a), max_age=100)
    right = quad(lambda a: HUMP(a) * np.exp(-0.01 * a), 15, 50, points=[30], epsabs=1e-14)[0]
    assert_allclose(mk.stable(model).R0, size * right, 1e-11)
    assert not model.M(UNDER).any()


def test_a_spline_as_mortality_and_as_a_move():
    model = pickle.loads(pickle.dumps(Model([dipping, 0], 0, {(0, 1): dipping}, max_age=100)))
    assert_allclose(mk.survival(model)(60)[:, 0], [np.exp(-2 * AREA), -np.expm1(-2 * AREA) / 2], 1e-11)
    assert not model.Q(70).any()


@pytest.mark.filterwarnings("error::mckendrick.DataWarning")
def test_a_spline_in_a_generator():
    model = Model.from_matrices(lambda a: np.multiply.outer(HUMP(a), [[-2, 0], [1, 0]]), 0, max_age=100)
    assert_allclose(mk.survival(model)(60)[:, 0], [np.exp(-2 * AREA), -np.expm1(-2 * AREA) / 2], 1e-11)
    assert not model.Q(UNDER).any()


@pytest.mark.parametrize("max_age", [120, np.inf])
def test_a_spline_as_a_density(max_age):
    def people(a):
        return 1e9 * dipping(np.minimum(a, 100)) * (a < 100)

    for initial in (people, mk.Curve([0, 15, 30, 50, 100], people)):
        assert_allclose(mk.project(Model(0.1, max_age=max_age), initial, 1).total(1), 1e9 * AREA * np.exp(-0.1), 1e-10)


def test_a_spline_as_a_weight_and_as_an_inflow():
    model = DynamicModel(lambda t, a, E: 0 * E, 0, max_age=100, weights=dipping)
    future = mk.project(model, Steps([0, 60], [1]), 1, inflow=HUMP)
    assert_allclose([future.E(0), future.total(1)], [AREA, 60 + AREA], 1e-10)


def test_a_spline_in_time_or_in_the_total():
    model = DynamicModel(lambda t, a: dipping(t), 0, max_age=100, time_breaks=[15, 30, 50])
    assert_allclose(mk.project(model, Counts([0, 10], [1]), 55, start=10).total(55), np.exp(-AREA), 1e-10)
    assert model.at(50, 1).Q(5) == 0
    assert DynamicModel(0.1, lambda t, a, E: dipping(E), max_age=100).at(0, 50).M(5) == 0


def test_a_spline_in_age_within_a_dynamic_rate():
    model = DynamicModel(lambda t, a, E: HUMP(a), 0, max_age=100, breaks=[15, 30, 50])
    assert_allclose(mk.project(model, Counts([0, 10], [1]), 60).total(60), np.exp(-AREA), 1e-10)


def test_a_spline_read_into_a_table():
    edges, values = [0, 10, 20, 30], dipping([5, 30, 70])
    table = Steps(edges, values)
    assert_allclose(mk.stable(Model(0, table, max_age=30)).R0, 1, 1e-14)
    assert_allclose([mk.project(Model(0), x, 1).total(1) for x in (table, Counts(edges, values))], [1, 0.1], 1e-13)
    assert table.values[0] < 0
    assert Model(values).Q(0)[0, 0] == 0


@pytest.mark.parametrize(
    "build",
    [
        lambda: Model(0.1, lambda a: HUMP(a) - 1e-10, max_age=100),
        lambda: Model(lambda a: -1e-30, max_age=100),
        lambda: Model(lambda a: 1e-4 * np.exp(0.1 * a) - 1e-3, max_age=500),
        lambda: Model(lambda a: (100 - a) ** -8 - 1e-3, max_age=100),
        lambda: Model(Steps([0, 1, 2, 3, 4], [0.1, -0.01, 0.1, 1e20])),
        lambda: Model(Steps([0, 1, 2], [-0.01, 1e20])),
        lambda: DynamicModel(lambda t, a, E: -E, 0, max_age=9).at(0, 1e-30),
        lambda: DynamicModel(lambda t, a: np.exp(t) - 1.001, 0, max_age=900).at(0, 1),
    ],
)
def test_a_truly_negative_rate_is_refused(build):
    with pytest.raises(mk.InputError, match="is negative"):
        build()


ROUNDED = np.array([[-0.0333, 0.0200, 0], [0.0167, -0.0700, 0], [0.0167, 0.0100, -0.05]])


@pytest.mark.parametrize("Q", [ROUNDED, Steps([0, 5, 90], [ROUNDED] * 2), lambda a: ROUNDED])
def test_a_rounded_generator_has_no_negative_mortality(Q):
    with pytest.warns(mk.DataWarning, match="rounding of its entries") as caught:
        model = Model.from_matrices(Q, 0, max_age=90)
        assert_allclose(model.Q(7), ROUNDED - np.diag([1e-4, 0, 0]), 1e-14)
    assert len(caught) == 1
    assert ROUNDED[0, 0] == -0.0333


@pytest.mark.filterwarnings("ignore::mckendrick.DataWarning")
@given(st.integers(0, 10**6), st.sampled_from(["{:.4f}", "{:.3e}", "{:.7f}", "single"]))
def test_any_rounded_generator_keeps_everyone_alive_or_less(seed, form):
    moves = np.random.default_rng(seed).random((5, 5)) * 0.1 * (1 - np.eye(5))
    exact = moves - np.diag(moves.sum(0))
    Q = exact.astype(np.float32) if form == "single" else [[float(form.format(x)) for x in row] for row in exact]
    found = Model.from_matrices(Q, 0).Q(0)
    assert found.sum(0).max() < 1e-15
    assert_allclose(found, exact, 0, 2.5e-4)
    with pytest.raises(mk.InputError, match="transposed"):
        Model.from_matrices(np.transpose(Q), 0)


@pytest.mark.parametrize("Q", [[[-0.1, 0.3], [0.2, -0.1]], [[-0.1231, 0.3], [0.1235, -0.3]]])
def test_a_gain_is_called_a_transpose_only_if_the_rows_show_it(Q):
    with pytest.raises(mk.InputError, match="negative mortality. The diagonal must"):
        Model.from_matrices(Q, 0)


def test_a_rounded_generator_in_single_precision():
    Q = np.float32([[-0.1234, 0.2001], [0.1235, -0.3001]])
    with pytest.warns(mk.DataWarning):
        model = mk.Model.from_matrices(Q, np.eye(2), max_age=1)
    assert model.Q(0).sum(0) == pytest.approx([0, -0.1], abs=1e-7)
