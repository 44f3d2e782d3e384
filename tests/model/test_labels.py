"""pandas labels are matched to the states by name."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy import exp, inf
from numpy.testing import assert_allclose, assert_array_equal

import mckendrick as mk
from mckendrick import Counts, DynamicModel, Model, Steps

STATES = ["a", "b", "c"]
EDGES = [0, 5, 20]
DEATHS = pd.DataFrame([[0.1, 0.2, 0.3], [0.4, 0.5, 0.6]], columns=STATES)
MOVES = pd.DataFrame([[0, 0.01, 0.02], [0.03, 0, 0.04], [0.05, 0.06, 0]], STATES, STATES)
BIRTHS = 10 * MOVES + 0.07
Q_AT_7 = MOVES.to_numpy() - np.diag([0.48, 0.57, 0.66])
ORDERS = st.permutations(STATES)
OTHER = ["c", "a", "b"]


def stored(item):
    return pickle.loads(pickle.dumps(item))


def deaths_by_age(a):
    return pd.DataFrame({state: np.where(a < 5, *DEATHS[state]) for state in OTHER})


def moves_at_one_age(a):
    return MOVES.loc[OTHER, STATES[::-1]] * (1 if a >= 0 else 0)


@given(ORDERS, ORDERS, ORDERS, ORDERS)
def test_the_order_of_labels_changes_nothing(one, two, three, four):
    mortality = stored(Steps(EDGES, DEATHS[one]))
    fertility = Steps(EDGES, [BIRTHS.loc[two, three], BIRTHS.loc[four, one]])
    Q = pd.DataFrame(Q_AT_7, STATES, STATES).loc[one, two]
    for model in (
        Model(mortality, fertility, MOVES.loc[three, four], states=STATES),
        Model.from_matrices(Q, BIRTHS.loc[three, four], states=STATES),
        Model({x: Steps(EDGES, DEATHS[x]) for x in STATES}, fertility, MOVES.loc[three, four]),
        DynamicModel(mortality, fertility, MOVES.loc[three, four], max_age=20, states=STATES).at(0, 1),
    ):
        assert_allclose([stored(model).Q(7), stored(model).M(7)], [Q_AT_7, BIRTHS], 1e-15)
    named = Model(mortality, fertility, MOVES.loc[three, four])
    assert named.states == tuple(one)
    assert_array_equal(named.M(7), BIRTHS.loc[one, one])


@pytest.mark.parametrize(
    "mortality", [deaths_by_age, lambda a: deaths_by_age(a).T, lambda a: DEATHS.loc[1, OTHER], DEATHS.loc[1, OTHER]]
)
def test_functions_may_return_labels(mortality):
    model = Model(mortality, 0, MOVES, max_age=20, states=STATES, breaks=[5])
    for ages in (7, [7, 8, 9]):
        assert_allclose(model.Q(ages) - Q_AT_7, 0, atol=1e-15)


def test_a_function_is_matched_to_states_that_another_rate_names():
    model = stored(Model(Steps(EDGES, DEATHS), deaths_by_age, breaks=[5]))
    assert_allclose(np.diag(model.M(7)), [0.4, 0.5, 0.6])
    first, second = DEATHS.to_numpy()
    assert_allclose(np.diag(mk.stable(model).K), 1 - exp(-5 * first - 15 * second), 1e-12)
    assert_allclose(Model(DEATHS.loc[1], 0, moves_at_one_age, max_age=20, breaks=[5]).Q(7), Q_AT_7, 1e-15)


def test_what_names_the_states():
    assert Model(0.1, deaths_by_age, max_age=20).states == tuple(OTHER)
    assert Model(0.1, {"c": 1}, MOVES).states == tuple(STATES)
    assert Model(Steps(EDGES, DEATHS), dict.fromkeys(OTHER, 1)).states == tuple(OTHER)
    assert Model(pd.Series([0.1, 0.2], pd.Index([1, 2], name="parity"))).states == (1, 2)
    assert Model(pd.Series([0.1, 0.2], ["0", "1+"])).states == ("0", "1+")


def test_numbers_as_labels():
    assert_array_equal(Model(pd.Series([0.1, 0.2], [7, 3]), states=[3, 7]).Q(0), np.diag([-0.2, -0.1]))
    assert_array_equal(Model(pd.Series([0.1, 0.2]), states=[1, 0]).Q(0), np.diag([-0.1, -0.2]))
    assert_array_equal(Model(Steps(EDGES, pd.DataFrame(DEATHS.to_numpy())), states=OTHER).Q(0).min(0), -DEATHS.loc[0])
    assert Model(Steps(EDGES, DEATHS[["a"]]), Steps(EDGES, DEATHS[["b"]])).M(0) == 0.2


def test_rows_go_by_age_only_where_their_labels_are_the_edges():
    assert Steps(EDGES, pd.Series([2, 1], [5, 0])).values.tolist() == [1, 2]
    assert Steps(EDGES, pd.Series([2, 1], ["5-19", "0-4"])).values.tolist() == [1, 2]
    assert Steps([0, 1, 2], pd.Series([2, 1], pd.Index([1, 0], name="age"))).values.tolist() == [1, 2]
    assert Steps([0, 1, 2], pd.Series([2, 1]).sort_values()).values.tolist() == [1, 2]
    assert Steps(EDGES, pd.Series([1, 2], [5, 20])).values.tolist() == [1, 2]


PEOPLE = pd.DataFrame({"c": [3.0], "a": [1.0], "b": [2.0]})
RATES = np.array([0.1, 0.2, 0.3])


def density(a):
    return pd.DataFrame(np.outer(a < 10, [0.3, 0.1, 0.2]), columns=PEOPLE.columns)


@pytest.mark.parametrize(
    "people", [Counts([0, 10], PEOPLE), Counts([5, inf], PEOPLE), Steps([0, 10], PEOPLE / 10), density]
)
def test_initial_populations_and_inflows(people):
    model, people = Model(DEATHS.loc[0]), stored(people)
    assert_allclose(mk.project(model, people, 2).total(2), [1, 2, 3] * exp(-2 * RATES), 1e-10)
    assert_allclose(mk.project(model, {}, 2, inflow=people).total(2), 10 * -np.expm1(-2 * RATES), 1e-10)


def test_labels_that_appear_only_later():
    def rate(t, a):
        return np.zeros((len(a), 3)) if t < 1.9 else 10 * density(a)

    future = mk.project(Model(0, max_age=20, states=STATES, breaks=[10]), {}, 2, inflow=rate)
    assert_allclose(future.total(2), [1, 2, 3], 1e-10)
    model = DynamicModel(rate, 0, max_age=20, states=STATES, breaks=[10], time_breaks=[1.9])
    assert_allclose(mk.project(model, Counts([0, 1], [[1, 1, 1]]), 2).total(2), exp(-RATES), 1e-10)


@pytest.mark.parametrize("states", [STATES, None])
def test_dynamic_rates_and_weights(states):
    weights = [Steps([0, 20], PEOPLE), density, PEOPLE.loc[0]]
    model = DynamicModel(DEATHS.loc[0], 0, max_age=20, states=states, weights=weights)
    assert_allclose(mk.project(stored(model), {"a": Counts([0, 1], [1])}, 1).E(1), exp(-0.1) * np.array([1, 0.1, 1]))
    model = DynamicModel(lambda t, a: density(a), 0, 0 * MOVES, max_age=20, states=states, breaks=[10])
    total = mk.project(model, Counts([0, 1], PEOPLE), 2).total(2)
    assert_allclose(pd.Series(total, model.states)[STATES], [1, 2, 3] * exp(-2 * RATES), 1e-10)


def test_names_for_states_that_have_none_are_read_by_position():
    with pytest.warns(mk.DataWarning, match="read by position"):
        assert_allclose(mk.project(Model(RATES), Counts([0, 1], PEOPLE), 1).total(0), [3, 1, 2])


@pytest.mark.parametrize(
    "ages",
    [[0, 1], [15, 20], [0.5, 1.5], ["0-4", "5+"], pd.RangeIndex(2, name="age"), pd.interval_range(0, 10, 2)],
)
def test_a_series_by_age_is_no_list_of_states(ages):
    series = pd.Series([0.1, 0.2], ages)
    for build in (
        lambda: Model(series),
        lambda: Model(0.1, series),
        lambda: Model({"a": series}),
        lambda: DynamicModel(0.1, 0, max_age=9, weights=series),
        lambda: mk.project(Model(0.1, max_age=9), series, 1),
        lambda: mk.project(Model(0.1, max_age=9), {}, 1, inflow=series),
    ):
        with pytest.raises(mk.InputError, match=r"look like ages.*Steps\(edges, series\)"):
            build()


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Model(Steps(EDGES, DEATHS), states=["a", "b", "x"]), "mortality has the label 'c'"),
        (lambda: Model(DEATHS.loc[0], Steps(EDGES, DEATHS[["a", "b"]])), "fertility lacks the label 'c'"),
        (lambda: Model(deaths_by_age, max_age=9, states=["a", "b", "x"]), "mortality has the label 'c'"),
        (lambda: Model(0.1, 0, MOVES.rename(index={"a": "x"})), "the index of transitions has the label 'x'"),
        (lambda: Model(0.1, 0, MOVES.rename_axis("from")), "pass its transpose"),
        (lambda: Model(pd.Series([1, 2], ["a", "a"])), "label 'a' twice"),
        (lambda: Steps(EDGES, [MOVES, MOVES.to_numpy()]), "label all or none"),
        (lambda: Model(0.1, [BIRTHS.loc[x] for x in STATES]), "give one DataFrame"),
        (lambda: mk.project(Model(0.1, states=["a", "b", "x"]), Counts([0, 1], PEOPLE), 1), "initial has the label"),
    ],
)
def test_labels_that_do_not_match(build, message):
    with pytest.raises(mk.InputError, match=message):
        build()


def test_forecasts_match_ages_and_years():
    ages, years = [0, 20, 60], [2000, 2001, 2002]
    rates = pd.DataFrame(np.outer([0.01, 0.02, 0.1], [1, 0.9, 0.81]), ages, years)
    for table in (rates.iloc[::-1, ::-1], rates.rename(columns=str).iloc[:, [1, 2, 0]]):
        fit = mk.forecast.lee_carter(ages, years, table)
        assert_allclose(fit.predict([2003]).ravel(), 0.729 * rates[2000], 1e-12)
    assert_allclose(mk.forecast.life_expectancy([0, 20], pd.Series([0.1, 0], [20, 0])), 30)
    for table in (rates.T, rates.set_axis([2001, 2002, 2003], axis=1)):
        with pytest.raises(mk.InputError, match="where years has"):
            mk.forecast.lee_carter(ages, years, table)


def test_lists_of_frames_in_a_batch():
    deaths, births = pd.DataFrame({"u": [0.01] * 2, "r": [0.05] * 2}), pd.DataFrame({"r": [0, 0.02], "u": [0, 0.1]})
    right = pytest.approx(10 * (np.exp(-0.2) - np.exp(-0.5)), 1e-12)
    assert right == mk.stable_batch([0, 20, 50], [deaths], [births]).R0
    assert right == mk.stable_batch([0, 20, 50], [[0.01, 0.01]], [pd.Series([0.1, 0], [20, 0])]).R0


@pytest.mark.parametrize("names", [("to", "from"), ("destination", "origin"), ("target", "source"), ("to_state", None)])
def test_named_axes_say_which_way_people_move(names):
    moves = pd.Series({("r", "u"): 0.1}).rename_axis(names)
    assert mk.Model({"u": 0, "r": 0}, 0, moves).Q(1).tolist() == [[-0.1, 0], [0.1, 0]]
    matrix = pd.DataFrame([[0, 0.1], [0, 0]], ["u", "r"], ["u", "r"]).rename_axis(index=names[1], columns=names[0])
    with pytest.raises(mk.InputError, match="transpose"):
        mk.Model({"u": 0, "r": 0}, 0, matrix)


@pytest.mark.parametrize(
    "labels", ["<1|1-4|5+", "Under 1|1 to 4|5 and over", "age 0|age 1-4|age 5+", "Y_LT1|Y1-4|Y_GE5", "0.5|3|10"]
)
def test_age_labels_in_any_order(labels):
    rates = pd.Series([0.02, 0.001, 0.01], labels.split("|")).iloc[[1, 2, 0]]
    assert mk.Steps([0, 1, 5, np.inf], rates).values.tolist() == [0.02, 0.001, 0.01]
    with pytest.warns(mk.DataWarning, match="by position"):
        mk.Steps([20, 30, 40, 50], rates)


def test_labels_that_cannot_be_kept_are_warned_of():
    A = pd.DataFrame([[0, 2], [0.5, 0]], ["j", "a"], ["j", "a"])
    with pytest.warns(mk.DataWarning, match="by position"):
        mk.discrete.project([A.to_numpy(), A], [1, 0], 2)
    with pytest.warns(mk.DataWarning, match="by position"):
        mk.Curve([0, 1], mk.Steps([0, 1, 2], A))


def test_ages_in_a_level_or_a_tally():
    index = pd.MultiIndex.from_tuples([(2020, 40), (2020, 0), (2020, 20)], names=["year", "age"])
    assert mk.Counts([0, 20, 40, 60], pd.Series([3, 1, 2], index)).counts.tolist() == [1, 2, 3]
    assert mk.Counts([0, 1, 2, 3], pd.Series([2, 2, 2, 0, 1, 1]).value_counts()).counts.tolist() == [1, 2, 3]


def test_ages_that_are_read_by_position_are_warned_of():
    with pytest.warns(mk.DataWarning, match="by position"):
        mk.Counts(np.arange(4) / 12, pd.Series([1, 2, 3], [0.1666, 0.0833, 0]))
    with pytest.warns(mk.DataWarning, match="by position"):
        mk.discrete.leslie(pd.Series([1.0, 2, 1], pd.Index([15, 20, 25], name="age")), [0.9, 0.8], step=5)


def test_a_stacked_matrix_must_name_its_axes():
    moves = pd.DataFrame([[0, 1.0], [2, 0]], list("ab"), list("ab"))
    with pytest.warns(mk.DataWarning, match="stacked"):
        mk.Model(1, transitions=moves.stack())
    named = moves.rename_axis(index="to", columns="from").stack()
    assert mk.Model(1, transitions=named).Q(0).tolist() == [[-3, 1], [2, -2]]


def test_born_into_as_a_series():
    model = mk.Model(1, {"a": 1, "b": 2}, born_into=pd.Series({"b": "a", "a": "b"}))
    assert model.M(0).tolist() == [[0, 2], [1, 0]]
