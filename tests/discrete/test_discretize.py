"""Matrices from continuous models, and back."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import Smooth, random_tables, relative

import mckendrick as mk
from mckendrick import discrete

METHODS = ("point", "averaged", "rogers", "matched")
MODELS = {
    "japan": (lambda: mk.examples.japan()[0], 0.25),
    "three tables": (lambda: random_tables(3, 3).model(), 1 / 16),
    "one smooth": (lambda: Smooth(1, 1).model(), 1 / 16),
    "three smooth": (lambda: Smooth(1, 3).model(), 1 / 16),
    "fertile from birth": (lambda: mk.Model(0.5, 1.5), 1 / 32),
}


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize(("method", "order"), [("point", 1), ("averaged", 2), ("rogers", 2)])
def test_order_in_the_growth_rate(name, method, order):
    model, step = MODELS[name][0](), MODELS[name][1]
    rates = [discrete.stable(discrete.from_model(model, h, method=method)).growth_rate for h in (step, step / 2)]
    coarse, fine = np.array(rates) - mk.stable(model).growth_rate
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.1)


@pytest.mark.parametrize(("method", "order"), [("point", 1), ("averaged", 2), ("rogers", 2)])
def test_steps_that_do_not_divide_the_groups(method, order):
    model = random_tables(5, 2, whole=False).model()
    for step in (0.37, 0.1, 0.013):
        rate = discrete.stable(discrete.from_model(model, step, method=method)).growth_rate
        assert abs(rate - mk.stable(model).growth_rate) < 0.05 * step**order


def assert_matched(model, step, **options):
    m, truth = discrete.from_model(model, step, method="matched", **options), mk.stable(model)
    result = discrete.stable(m)
    assert result.multiplier == pytest.approx(np.exp(truth.growth_rate * step), rel=1e-10)
    np.testing.assert_allclose(result.distribution, truth.counts([*m.ages, np.inf]).ravel(), rtol=1e-10, atol=1e-20)


@pytest.mark.parametrize("example", [mk.examples.japan, mk.examples.urban_rural, mk.examples.medfly])
@pytest.mark.parametrize("step", [5, 7.3, 20])
def test_matched_has_the_models_growth_and_counts(example, step):
    assert_matched(example()[0], step)


def test_matched_on_harder_models():
    assert_matched(Smooth(2, 3).model(), 5)
    assert_matched(mk.Model(0.5, 1.5), 5)
    assert_matched(mk.Model([0.1, 2], [0.3, 0.8], {(0, 1): 25}, max_age=8, born_into=0), 2.7)
    assert_matched(mk.Model(lambda a: 0.5 / (1 - a), 2, max_age=1), 0.3)
    assert_matched(mk.Model([0.1, 0.2], [0, 0.5], {(0, 1): mk.Steps([7, 20], [0.3])}, born_into=0), 2)
    assert_matched(mk.examples.urban_rural()[0], 5, classes=6)


def test_matched_on_real_tables(data):
    for name in ("japan_2015", "yugoslavia_1961"):
        assert_matched(mk.io.read_model(data / f"tables/{name}.csv")[0], 5)


def test_a_matched_column_is_the_flow_of_its_class():
    model, step, x, j = random_tables(7, 2, whole=False).model(), 2.5, 1, 1
    m, density = discrete.from_model(model, step, method="matched"), mk.stable(model).density
    start = mk.Curve([x * step, (x + 1) * step], lambda a: density(a) * np.eye(2)[j])
    future = mk.project(model, start, step)
    flow = future.counts(step, [*m.ages, np.inf]).ravel() / future.total(0).sum()
    assert relative(m.A[:, 2 * x + j], flow) < 1e-10


def test_entries_under_constant_mortality():
    model, P = mk.Model(0.1, mk.Steps([2, 6], [0.5])), np.exp(-0.2)
    point, averaged = (discrete.from_model(model, 2, method=method) for method in METHODS[:2])
    np.testing.assert_allclose(point.A, discrete.leslie([0, 1, 1, 0], [P] * 3, open_survival=P).A, rtol=1e-14)
    first_row = (1 - P) / 0.1 * 0.5 * np.array([P, 1 + P, 1, 0]) / 2
    np.testing.assert_allclose(averaged.A, discrete.leslie(first_row, [P] * 3, open_survival=P).A, rtol=1e-14)


def test_averaged_is_the_life_tables_matrix():
    model, edges = mk.examples.urban_rural()[0], [*range(0, 81, 5), np.inf]
    years = mk.survival(model).to_frame(edges).person_years.to_numpy().reshape(-1, 2, 2).transpose(0, 2, 1)
    table = discrete.from_life_table(years, model.M(np.array(edges[:-1])), step=5)
    np.testing.assert_allclose(discrete.from_model(model, 5).A[:-2], table.A[:-2], rtol=1e-11)


@pytest.mark.parametrize("classes", [4, 17, 30])
def test_any_number_of_classes_keeps_the_life_expectancy(classes):
    model = mk.examples.japan()[0]
    m, table = discrete.from_model(model, 5, classes=classes), mk.survival(model).to_frame([0, 5])
    years = np.linalg.inv(np.eye(classes) - m.U)[:, 0].sum() * table.person_years[0]
    assert years == pytest.approx(table.life_expectancy[0], rel=1e-12)


@pytest.mark.parametrize("method", METHODS)
def test_classes_past_max_age_are_empty(method):
    m = discrete.from_model(mk.Model(0.1, mk.Steps([1, 3], [1]), max_age=3), 1, method=method, classes=6)
    assert list(discrete.stable(m).distribution[4:]) == [0, 0]


def test_a_step_of_a_tenth_leaves_no_slivers():
    m = discrete.from_model(mk.Model(0.1, mk.Steps([0.3, 0.7], [1]), max_age=0.9), 0.1, method="point")
    assert list(m.A[0] > 0) == [False] * 3 + [True] * 4 + [False] * 2


def test_rates_too_fast_for_the_step():
    model = mk.Model([0.02, 0.01], mk.Steps([20, 40], [0.1]), [[0, 300], [500, 0]], max_age=60)
    assert_matched(model, 5)
    rate = discrete.stable(discrete.from_model(model, 5)).growth_rate
    assert rate == pytest.approx(mk.stable(model).growth_rate, rel=0.01)
    with pytest.warns(mk.DataWarning, match="negative"):
        assert discrete.from_model(mk.Model(0.5, max_age=20), 5, method="rogers").A.min() == 0


def test_counts_are_regrouped_by_the_source_model():
    model, initial = mk.examples.japan()
    m = discrete.from_model(model, 0.5)
    assert discrete.project(m, initial, 0).sum() == pytest.approx(initial.counts.sum(), rel=1e-13)
    assert discrete.momentum(m, initial) == pytest.approx(0.944905623281, rel=1e-4)


@given(st.integers(0, 10**6))
def test_to_model_keeps_the_growth_rate(seed):
    rng = np.random.default_rng(seed)
    classes, n = int(rng.integers(1, 7)), int(rng.integers(1, 4))
    survival = rng.random((classes, n, n)) * (rng.random((classes, n, n)) < 0.8) * 1.1 / n
    survival[-1] *= rng.choice([0, 0.2])
    m = discrete.leslie(rng.random((classes, n, n)) + 0.3, survival[:-1], open_survival=survival[-1], step=2.5)
    assert mk.stable(discrete.to_model(m)).growth_rate == pytest.approx(discrete.stable(m).growth_rate, abs=1e-12)


def test_to_model_keeps_survival():
    model = discrete.to_model(mk.examples.squirrels())
    assert (model.states, model.max_age) == ((), 7)
    np.testing.assert_allclose(mk.survival(model)([1, 2]), [0.46, 0.46 * 0.77], rtol=1e-14)
    regions = mk.examples.urban_rural()[0]
    again = discrete.to_model(discrete.from_model(regions, 1, method="point"))
    np.testing.assert_allclose(again.Q([0, 20, 90]), regions.Q([0, 20, 90]), rtol=1e-9)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: discrete.from_model(mk.Model(0.1), 1, method="exact"), "choose from"),
        (lambda: discrete.from_model(mk.Model(0.1), -1), "step is -1"),
        (lambda: discrete.from_model(mk.Model(0.1), 1, classes=2.5), "whole number"),
        (lambda: discrete.from_model(mk.Model(0.1, max_age=100), 1e-12), "memory"),
        (lambda: discrete.from_model(mk.Model(0.1, 1), 5), "shorter step"),
        (lambda: discrete.from_life_table([497487, 497138], [0, 1], step=5), "radix=100000"),
        (lambda: discrete.from_life_table([4.9, 4.8], [1], step=5), "same classes"),
        (lambda: discrete.to_model([[0.5, 1, 0], [0.5, 0.2, 0], [0, 1, 0]]), r"A\[1, 1\] is positive"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(mk.InputError, match=message):
        call()
