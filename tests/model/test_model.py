import math
import pickle

import numpy as np
import pytest
from numpy import inf, nan
from numpy.testing import assert_allclose

import mckendrick as mk
from mckendrick import Counts, Model, Steps

STATES = ["urban", "rural"]
Q_AT_30 = [[-0.04, 0.05], [0.03, -0.07]]


@pytest.mark.parametrize(
    "mortality",
    [
        [0.01, 0.02],
        {"rural": 0.02, "urban": Steps([0, 7.5, inf], [0.01, 0.01])},
        {0: lambda a: 0.01, "rural": lambda a: 0.02 + 0 * a},
        [0.01, lambda a: 0.02 * math.exp(0 * a)],
        lambda a: np.array([0.01 + 0 * a, 0.02 + 0 * a]),
        lambda a: np.array([0.01, 0.02]),
        Steps([0, 3, 80], [[0.01, 0.02]] * 2),
    ],
)
@pytest.mark.parametrize(
    "transitions",
    [
        {("urban", "rural"): lambda a: a / 1000, ("rural", "urban"): 0.05},
        {"urban": {"rural": lambda a: a / 1000 if a > 0 else 0}, "rural": {"urban": Steps([0, 90], [0.05])}},
        lambda a: np.array([[0, 0.05], [a / 1000, 0]]),
        lambda a: np.array([[0 * a, 0.05 + 0 * a], [a / 1000, 0 * a]]),
        lambda a: a[:, None, None] * [[0, 0], [0.001, 0]] + [[0, 0.05], [0, 0]],
        [[0, 0.05], [lambda a: a / 1000, 0]],
    ],
)
def test_every_form_of_rate_means_the_same(mortality, transitions):
    model = Model(mortality, 0, transitions, max_age=80, states=STATES, breaks=[40])
    assert_allclose(model.Q(30), Q_AT_30, 1e-14)
    assert_allclose(model.Q([30, 30]), [Q_AT_30] * 2, 1e-14)
    # Over a short span L is the exponential of the rate at its middle.
    assert_allclose(mk.survival(model)(30 + 5e-6, 30 - 5e-6), np.eye(2) + 1e-5 * np.array(Q_AT_30), 0, 1e-12)


def test_where_newborns_go():
    assert_allclose(Model(0.1, [1, 2]).M(3), [[1, 0], [0, 2]])
    assert_allclose(Model(0.1, [1, 2], states=STATES, born_into="rural").M(3), [[0, 0], [1, 2]])
    assert_allclose(Model(0.1, {("urban", "rural"): 1, "rural": 2}).M(3), [[0, 0], [1, 2]])
    scaled = Model(0.1, [[1, 2], [3, 4]], states=STATES).scale_fertility(10, "rural")
    assert_allclose([scaled.M(3), 0.1 * mk.stable(scaled).K], [[[1, 20], [3, 40]]] * 2)


def test_states_and_max_age_are_inferred():
    assert Model({"b": 0.1, "a": 0.2}).states == ("b", "a")
    assert (Model([0.1, 0.2]).states, Model(0.1).states) == ((0, 1), ())
    assert Model(0.1, states=["all"]).Q(1).shape == (1, 1)
    model = Model(Steps([0, 5, 50], [0.1, 0.2]), lambda a: a)
    assert (model.max_age, model.Q(5), model.M(50), mk.survival(model)(50)) == (50, -0.2, 0, 0)


def test_a_curve_carries_its_own_ends():
    model = Model(mk.Curve([0, 10, inf], lambda a: 0.01 * a), mk.Curve([2, 4], lambda a: a))
    assert_allclose([model.Q(30), *model.M([1, 3, 4])], [-0.1, 0, 3, 0])
    assert mk.survival(model)(30) == pytest.approx(math.exp(-2.5), 1e-13)


def test_models_own_their_arrays_and_pickle():
    values = np.array([0.1, 0.2])
    steps = Steps([0, 5, inf], values)
    values[0] = 9
    assert steps([0, 5]).tolist() == [0.1, 0.2]
    model, initial = mk.examples.urban_rural()
    stable, future = mk.stable(model), mk.project(*mk.examples.medfly(), 20)
    for array in (
        steps.values,
        steps.edges,
        initial.counts,
        stable.K,
        stable.density([1]),
        future.births([1]),
    ):
        assert not array.flags.writeable
    with pytest.raises(AttributeError):
        stable.R0 = 1
    for result in (steps, initial, model, stable, future, mk.survival(model), mk.solve_renewal(1, 1, 1)):
        assert repr(pickle.loads(pickle.dumps(result))) == repr(result)
        assert "object at" not in repr(result)
    assert pickle.loads(pickle.dumps(future)).total(15) == future.total(15)


def broken(a):
    if a > 40:
        raise KeyError("no rate")
    return 0.01


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Model(-0.1), "mortality is negative"),
        (lambda: Model(None), "mortality must be real numbers"),
        (lambda: Model("0.1"), "mortality is the text"),
        (
            lambda: Model(0.1, Steps([0, 5, 9], [[0, 0], [0, nan]]), states=STATES),
            "fertility is NaN .* age 5, state 'rural'",
        ),
        (lambda: Model(0.1, 0, [[0, -1], [0, 0]]), "transitions is negative .* from state 1 to state 0"),
        (lambda: Model(lambda a: 0.1 - a / 100, max_age=50), "mortality is negative .* at age 10"),
        (lambda: Model(Steps([0, 1, 2], [1, inf])), "mortality is infinite .* age 1"),
        (lambda: Model([0.1, 0.2], [1, 2, 3]), r"fertility has shape \(3,\)"),
        (lambda: Model(np.ones((2, 2))), "mortality has shape"),
        (lambda: Model([1, 1], 0, [1, 1]), "transitions has shape"),
        (lambda: Model(0.1, 0, np.ones((2, 2))), "transitions has 1 on its diagonal"),
        (lambda: Model(0.1, 0, {("a", "a"): 1}), "to itself"),
        (lambda: Model(0.1, 0, {"a": 1, "b": 1}), r"\(from, to\)"),
        (lambda: Model(0.1, 0, 0.3), "two states"),
        (lambda: Steps([0, 5, 3], [1, 1]), r"edges\[2\] = 3 follows 5"),
        (lambda: Steps([0, 5], [1, 1]), "one more edge"),
        (lambda: mk.project(Model(1), Counts([0, 5], [-1]), 1), "initial is -1 at age 0"),
        (lambda: Counts([0, 5], [np.nan]), "counts is nan at age 0"),
        (lambda: Model(Steps([9, inf], [0.1]), max_age=5), "mortality does not cover ages 0 to 5"),
        (lambda: Model(Steps([0, 50], [0.1]), max_age=80), "mortality does not cover ages 50 to 80"),
        (
            lambda: Model({"a": Steps([0, 50], [1]), "b": Steps([0, 60], [1])}),
            r"mortality\['a'\] does not cover",
        ),
        (lambda: Model({"urban": 0.1}, states=STATES), "no rate for state 'rural'"),
        (
            lambda: Model({"urban": 1, "rural": 1}, {"rurl": 1}),
            "fertility.*unknown state 'rurl'.*mean 'rural'",
        ),
        (lambda: Model(0.1, {"rurl": 1}, states=STATES), "fertility.*unknown state 'rurl'"),
        (lambda: Model(0.1, 1, states=STATES, born_into="town"), "born_into names the unknown state 'town'"),
        (lambda: Model(0.1, states=["a", "a"]), "twice"),
        (lambda: Model(lambda a: a), "finite max_age"),
        (lambda: Model(0.1, max_age=-1), "max_age"),
        (lambda: Model(broken, max_age=80), "mortality raised KeyError at age 40"),
        (lambda: Model(lambda a: None, max_age=80), "mortality raised .* real numbers"),
        (lambda: Model.from_matrices([[-0.3, 0.2], [0, -0.1]], 0), "column sum .* state 1.* transposed"),
        (lambda: Model.from_matrices([[-0.3, -0.1], [0, -0.1]], 0), "Q is negative"),
        (lambda: Model(0.1).scale_fertility(-1), "factor"),
        (lambda: Model(0.1).Q(-1), "a is -1"),
        (lambda: mk.survival(Model(0.1))(1, 2), "later age first"),
        (lambda: mk.stable(Model(0.1), rtol=0), "rtol"),
        (lambda: mk.stable("japan"), "give a mckendrick.Model"),
        (
            lambda: mk.project(Model(0.1, max_age=50), Counts([0, 60], [1]), 5),
            "initial has people up to age 60",
        ),
        (lambda: mk.project(Model(0.1), Steps([0, inf], [1]), 5), "infinitely many"),
        (lambda: mk.project(Model(0.1), lambda a: 1 + 0 * a, 5), "infinitely many"),
        (lambda: mk.project(Model([1, 1]), Counts([0, 1], [1]), 5), "initial has no state axis"),
        (lambda: mk.project(Model([1, 1]), Counts([0, 1], [[1, 1, 1]]), 5), "initial has shape"),
        (lambda: mk.project(Model(1), Steps([0, 1], [-1]), 5), "initial is negative"),
        (lambda: mk.project(Model(1), Counts([0, 1], [1]), 5, start=9), "not a duration"),
    ],
)
def test_bad_input_names_its_cause(build, message):
    with pytest.raises(mk.InputError, match=message):
        build()


def test_scaling_fertility_leaves_the_moves_of_a_model_by_duration():
    model = Model([0.3, 0.1], [[0, 0.12], [0.2, 0]], birth_states=0)
    assert_allclose(model.scale_fertility(2).M(1), [[0, 0.24], [0.2, 0]])
    assert pytest.approx(1, 1e-13) == mk.stable(model.scale_fertility(mk.replacement_factor(model))).R0


def test_a_fault_at_birth_is_placed_at_age_zero():
    with pytest.raises(mk.InputError, match=r"negative \(-1\) at age 0;"):
        mk.Model(lambda a: a - 1, max_age=9)
    with pytest.raises(mk.InputError, match="raised ZeroDivisionError at age 0:"):
        mk.Model(lambda a: 1 / int(a), max_age=9)
