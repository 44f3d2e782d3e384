"""A negative growth rate magnifies what is faint at old ages."""

import numpy as np
import pytest
from numpy import exp
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import mckendrick as mk
from mckendrick import Model


def shrinking():
    return Model(0, lambda a: 0.1 * exp(-a), max_age=400)


@pytest.mark.parametrize(("shape", "R"), [(1, 0.1), (1.5, 0.02), (2, 0.01), (5, 1e-4)])
def test_a_shrinking_epidemic(shape, R):
    model = Model(0, lambda a: R * stats.gamma.pdf(a, shape), max_age=650)
    assert mk.stable(model).growth_rate == pytest.approx(R ** (1 / shape) - 1, 1e-12)


def test_all_that_is_discounted():
    assert mk.roots(shrinking(), 1)[0] == pytest.approx(-0.9, 1e-12)
    assert mk.stable(shrinking()).laplace(-0.9) == pytest.approx(1, 1e-12)
    assert_allclose(mk.sensitivity(shrinking()).fertility([1, 100]), 0.1 * exp([0.9, 90]), 1e-10)
    assert_allclose(
        mk.project(shrinking(), mk.Counts([0, 1], [1]), 100).births(100), 0.1 * (exp(-90) - exp(-91)), 1e-10
    )


def test_a_move_that_fades_with_age():
    model = Model([0, 5], [0, 1], {(0, 1): lambda a: exp(-a)}, born_into=0, max_age=600)
    right = optimize.brentq(
        lambda z: special.hyp1f1(z + 1, z + 2, 1) * exp(-1) - (z + 1) * (z + 5), -0.99, 0, xtol=1e-15
    )
    assert mk.stable(model).growth_rate == pytest.approx(right, 1e-11)


@pytest.mark.parametrize(
    ("mortality", "fertility", "max_age"),
    [
        (0, lambda a: 0.03 * exp(-a), 1300),
        (7, mk.Steps([110, np.inf], [0.1]), None),
        (0, lambda a: 0.1 * (1 - (1 - exp(-a))), 400),
    ],
)
def test_a_tail_that_underflows_or_is_noise_warns(mortality, fertility, max_age):
    with pytest.warns(mk.AccuracyWarning):
        assert mk.stable(Model(mortality, fertility, max_age=max_age)).error > 1e-3


def test_cell_division_needs_no_warning():
    right = optimize.brentq(lambda r: 2 * -np.expm1(-r) / r - 1, 1, 2, xtol=1e-15)
    model = Model(lambda a: 1 / (1 - a), lambda a: 2 / (1 - a), max_age=1)
    assert mk.stable(model).growth_rate == pytest.approx(right, 1e-11)


@pytest.mark.parametrize(("recovery", "contacts", "max_age"), [(4.5, 0.5, 80), (5, 0.02, 60), (50, 5, 10)])
def test_those_who_have_recovered_do_not_hide_the_last_infectious(recovery, contacts, max_age):
    model = Model([0, 0.01], {0: contacts}, {(0, 1): recovery}, max_age=max_age)
    x = optimize.brentq(lambda x: -contacts * np.expm1(-x * max_age) / x - 1, 1e-4, 2 * contacts, xtol=1e-16)
    stable = mk.stable(model)
    assert stable.growth_rate == pytest.approx(x - recovery, 1e-12)
    assert mk.roots(model, 1)[0] == pytest.approx(x - recovery, 1e-12)
    mean_age = contacts * (1 - exp(-x * max_age) * (1 + x * max_age)) / x**2
    ages = np.array([0.1, 0.9]) * max_age
    assert_allclose(mk.sensitivity(model).fertility(ages)[:, 0, 0], exp(-x * ages) / mean_age, 1e-9)


def test_a_transform_far_to_the_left_of_a_growing_epidemic():
    stable = mk.stable(Model([0, 0.01], {0: 9}, {(0, 1): 4.5}, max_age=80))
    assert stable.laplace(-4.5)[0, 0] == pytest.approx(9 * 80, 1e-10)


def test_a_line_that_ends_at_once_beside_one_that_goes_on():
    fertility, people = mk.Steps([15, 45], [0.06]), mk.Counts([0, 50], [[0, 1]])
    both = mk.project(Model([0.01, 0.01], fertility, {(0, 1): 73}, max_age=90), mk.Counts([0, 50], [[1, 0]]), 10)
    # The mothers are alike in either state, and their children end in the second.
    one = mk.project(Model([0.01, 0.01], fertility, max_age=90), people, 10)
    assert both.total(10).sum() == pytest.approx(one.total(10).sum(), 1e-10)


@pytest.mark.parametrize(
    ("mortality", "edges", "fertility"),
    [
        (2, [0, 365], [1e-3]),
        (1, [0, 2000], [1e-3]),
        (7, [0, 100, 110], [0, 0.1]),
        (7, [0, 1, 100, 110], [1e-5, 0, 0.1]),
    ],
)
def test_mothers_whose_survival_underflows(mortality, edges, fertility):
    def lotka(x):
        return (exp(-x * np.array(edges[:-1])) * np.diff(edges) * special.exprel(-x * np.diff(edges))) @ fertility - 1

    right = optimize.brentq(lotka, -0.05, 0.0513, xtol=1e-16) - mortality
    rates = mk.Steps(edges, fertility)
    dying = Model(mortality, rates, max_age=edges[-1])
    recovering = Model([0, 0.01], {0: rates}, {(0, 1): mortality}, max_age=edges[-1])
    for model in (dying, recovering):
        assert [mk.stable(model).growth_rate, mk.roots(model, 1)[0]] == pytest.approx([right] * 2, 1e-12)
    assert mk.stable(dying).laplace(right) == pytest.approx(1, 1e-9)
    assert mk.stable_batch(edges, [[mortality] * len(fertility)], [fertility]).growth_rate == pytest.approx(
        right, 1e-12
    )


def test_dividing_cells_are_projected():
    model = Model(lambda a: 1 / (1 - a), lambda a: 2 / (1 - a), max_age=1)
    assert mk.project(model, mk.Counts([0, 0.5], [1]), 0.4, rtol=1e-9).births(0.3) == pytest.approx(
        4 * np.log(2) * exp(0.6), 1e-10
    )


@pytest.mark.parametrize("hazard", [5, 12, 25, 45, 100, 800, 3000])
def test_rare_mothers_in_an_open_group(hazard):
    """λ0 is above -0.1 by the gap, which solves body(λ0) + 0.1 exp(-hazard - 2 λ0) / gap = 1."""
    edges, gap = [0, 1, 2, np.inf], 0.0
    for _ in range(60):
        z = gap - 0.1
        share = 1 + 0.5 * np.expm1(-z) / z
        gap = 0.1 * np.exp(-hazard - 2 * z) / share
    result = mk.stable(mk.Model(mk.Steps(edges, [0, hazard, 0.1]), mk.Steps(edges, [0.5, 0, 0.1])))
    assert result.growth_rate == pytest.approx(gap - 0.1, rel=1e-12)
    if hazard > 20:
        with pytest.warns(mk.AccuracyWarning):
            assert result.mean_age_of_mothers > 0
    if hazard < 40:
        assert result.error > 1e-17 / gap
    else:
        assert result.error > 0.1


def test_a_reproductive_value_that_rests_on_the_end_of_a_tail_warns():
    stable = mk.stable(Model(0, lambda a: 0.1 * exp(-a), max_age=700))
    assert stable.reproductive_value(70) == pytest.approx(exp(-70), 1e-10, 0)
    with pytest.warns(mk.AccuracyWarning, match="reproductive value"):
        stable.reproductive_value(490)
    with pytest.warns(mk.AccuracyWarning, match="reproductive value"):
        stable.amplitude(mk.Counts([490, 491], [1]))


def after_a_gauntlet(age, hazard):
    """Nobody dies but in the year from this age, and the survivors bear children until 110."""
    edges = [0, age, age + 1, 110]
    return Model(mk.Steps(edges, [0, hazard, 0]), mk.Steps(edges, [0, 0, 0.1]))


@pytest.mark.parametrize("age", [1, 50, 100])
@pytest.mark.parametrize("hazard", [500, 600, 700])
def test_a_fast_rate_at_a_late_age(age, hazard):
    def log_lotka(z):
        return np.log(0.1 * (109 - age) * special.exprel(z * (109 - age))) - hazard - 110 * z

    stable = mk.stable(after_a_gauntlet(age, hazard))
    assert stable.growth_rate == pytest.approx(optimize.brentq(log_lotka, -10, 0, xtol=1e-15), 1e-14, 0)
    assert stable.reproductive_value(0) == pytest.approx(1, 10 * stable.error, 0)


@pytest.mark.parametrize("age", [1, 50, 100])
def test_mothers_whom_no_discount_brings_into_range_warn(age):
    with pytest.warns(mk.AccuracyWarning):
        assert mk.stable(after_a_gauntlet(age, 5000)).error == 1


def test_a_stable_population_that_underflows_and_grows_back_warns():
    model = Model(mk.Steps([0, 1, 2, 200], [0, 800, 0]), mk.Steps([0, 1], [1e-3]))
    with pytest.warns(mk.AccuracyWarning, match="underflows at age 1.8"):
        assert mk.stable(model).birth_rate >= 0
    with pytest.warns(mk.AccuracyWarning, match="underflows"):
        mk.sensitivity(model).fertility(100)
