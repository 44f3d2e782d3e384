"""Mortality tables that start above age 0."""

import pickle

import numpy as np
import pytest
from numpy import exp, inf
from numpy.testing import assert_allclose

import mckendrick as mk
from mckendrick import Counts, DynamicModel, Model, Steps, Timeline

ADULT = Steps([20, 25, inf], [0.1, 0.1])
YOUNG_MOTHERS = Steps([20, 40], [0.1])
PEOPLE = Counts([0, 20, 30], [0, 100])


@pytest.mark.parametrize(
    "model",
    [
        Model(ADULT),
        Model(mk.Curve([20, 25, inf], np.poly1d([0.1]))),
        Model.from_matrices(Steps([20, inf], [-0.1]), 0),
        Model({"a": ADULT, "b": Steps([10, inf], [0.1])}).scale_fertility(2),
    ],
)
def test_survival_from_the_first_age_on(model):
    L = pickle.loads(pickle.dumps(mk.survival(model)))
    assert_allclose(L.life_expectancy([20, 33]), 10, 1e-13)
    assert_allclose([np.max(L(30, 22)), np.min(model.Q(20))], [exp(-0.8), -0.1], 1e-13)
    assert "life_expectancy(20)" in repr(L)
    assert "ages 20 to inf" in repr(model)


def test_the_life_table_has_its_radix_at_the_first_age():
    L = mk.survival(Model(ADULT))
    assert_allclose(L.to_frame()[["age", "survivors", "life_expectancy"]], [[20, 1, 10], [25, exp(-0.5), 10]], 1e-13)
    assert_allclose(L.to_frame([30, 40]).survivors, exp(-1), 1e-13)


@pytest.mark.parametrize(
    "ask",
    [
        lambda m: mk.survival(m)(30),
        lambda m: mk.survival(m).life_expectancy(),
        lambda m: mk.survival(m).years_lived([19, 30]),
        lambda m: mk.survival(m).to_frame([10, 30]),
        lambda m: m.Q(19),
        mk.stable,
        mk.sensitivity,
        mk.replacement_factor,
        lambda m: mk.roots(m, 3),
        lambda m: mk.generations(m, PEOPLE, 2),
        lambda m: mk.momentum(m, PEOPLE),
        lambda m: mk.contributions(m, m, [0, inf]),
        lambda m: mk.discrete.from_model(m, 5),
        lambda m: mk.equilibrium(DynamicModel(ADULT, lambda t, a, E: 1 / (1 + E), max_age=60), 1),
    ],
)
def test_what_needs_the_earlier_ages_is_undefined(ask):
    with pytest.raises(mk.UndefinedError, match="mortality does not cover ages 0 to 20"):
        ask(Model(ADULT, YOUNG_MOTHERS))


LATER = Timeline({0: Model(ADULT), 5: Model(Steps([25, inf], [0.1]))})


@pytest.mark.parametrize(
    ("model", "initial"),
    [
        (Model(ADULT), PEOPLE),
        (Model(ADULT), Counts([20, inf], [100])),
        (Model(ADULT), lambda a: 10.0 * ((a >= 20) & (a < 30))),
        (Model(ADULT, YOUNG_MOTHERS), Counts([40, 47.3], [100])),
        (LATER, PEOPLE),
        (DynamicModel(ADULT, lambda t, a: 0.1 * (a < 15), max_age=60), PEOPLE),
    ],
)
def test_people_within_the_table_are_projected(model, initial):
    future = pickle.loads(pickle.dumps(mk.project(model, initial, 10)))
    assert_allclose(future.total(10), 100 * exp(-1), 1e-10)


def test_so_are_arrivals_within_it():
    future = mk.project(Model(ADULT), {}, 10, inflow=Counts([20, 30], [1]))
    assert_allclose(future.total(10), 10 * (1 - exp(-1)), 1e-10)


@pytest.mark.parametrize(
    ("model", "initial", "inflow", "cause"),
    [
        (Model(ADULT), Counts([19, 20, 30], [1e-6, 1]), None, "initial population with people under 20"),
        (Model(ADULT, YOUNG_MOTHERS), PEOPLE, None, "births"),
        (Model(ADULT, YOUNG_MOTHERS).scale_fertility(1e-9), PEOPLE, None, "births"),
        (Model(ADULT), PEOPLE, Counts([15, 30], [1]), "arrivals under 20"),
        (
            Timeline({0: Model(0.1), 5: Model(ADULT)}),
            Counts([10, 30], [1]),
            None,
            "people under 20 between the times 5",
        ),
        (DynamicModel(ADULT, lambda t, a: 0.1 * (t > 8), max_age=60), PEOPLE, None, "births"),
    ],
)
def test_anyone_younger_makes_a_projection_undefined(model, initial, inflow, cause):
    with pytest.raises(mk.UndefinedError, match=cause):
        mk.project(model, initial, 10, inflow=inflow)


def test_a_forecast_of_the_old_ages_gives_a_timeline():
    years = np.arange(2000, 2005)
    fit = mk.forecast.lee_carter([60, 70], years, 0.1 * np.ones((2, 1)) * 0.9 ** (years - 2004))
    future = mk.project(fit.timeline(2006), Counts([60, 80], [1]), 2007)
    assert_allclose(future.total(2007), exp(-0.09 - 0.081), 1e-10)
