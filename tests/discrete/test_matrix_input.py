"""Labels, and input that would be misread."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import mckendrick as mk
from mckendrick import discrete
from mckendrick.discrete import MatrixModel, leslie

pytestmark = pytest.mark.filterwarnings("error::mckendrick.DataWarning")

STAGES = ["seed", "small", "large"]
U = pd.DataFrame([[0.1, 0, 0], [0.2, 0.3, 0.1], [0, 0.4, 0.8]], STAGES, STAGES)
F = pd.DataFrame([[0, 1, 5], [0, 0, 1], [0, 0, 0]], STAGES, STAGES)
PLANTS = pd.Series([100, 10, 1], STAGES)
ORDERS = st.permutations(STAGES)

BIRTHS = pd.DataFrame({"town": [1.0, 2], "land": [3.0, 4]}, [0, 5])
SURVIVAL = pd.DataFrame({"land": [0.25], "town": [0.5]})
PEOPLE = pd.DataFrame({"land": [20, 2], "town": [10, 1]}, [5, 0])


@given(ORDERS, ORDERS, ORDERS)
def test_the_order_of_labels_changes_nothing(one, two, three):
    m = pickle.loads(pickle.dumps(MatrixModel(U.loc[one], F.loc[two, three])))
    A = (U + F).to_numpy()
    assert_allclose(m.A, A)
    matrices = [(U + F).loc[two], (U + F).loc[one, three]]
    for form in (m, matrices, lambda step, vector: matrices[step]):
        assert_allclose(discrete.project(form, PLANTS[two], 2)[-1], A @ A @ PLANTS.to_numpy())


@pytest.mark.parametrize(
    "people", [PEOPLE, PEOPLE.stack(), mk.Counts([0, 5, 10], PEOPLE), pd.DataFrame([[1, 2], [10, 20]])]
)
def test_states_and_ages_are_matched(people):
    m = leslie(BIRTHS[::-1], SURVIVAL, open_survival=pd.Series({"land": 0.1, "town": 0}), step=5)
    assert m.states == ("town", "land")
    for form in (m, lambda step, vector: m):
        assert_allclose(discrete.project(form, people, 1), [[1, 2, 10, 20], [21, 86, 0.5, 2.5]])


def test_later_matrices_are_matched_to_the_first():
    first, second = leslie(BIRTHS, SURVIVAL), leslie(BIRTHS, SURVIVAL, states=["land", "town"])
    assert_allclose(discrete.project([first, second], [1, 0, 0, 0], 2)[-1], [2, 0, 0.5, 0])


def test_a_life_table_by_state():
    years = pd.DataFrame({"land": [4.0, 1], "town": [4.0, 2]})
    m = discrete.from_life_table(years, BIRTHS, step=5, open_class=False)
    assert_allclose(m.A[:2], [[2 * (3 + 4 / 4), 0, 2 * 4, 0], [0, 2 * (1 + 2 / 2), 0, 2 * 2]])


def test_a_function_is_called_once_a_step_and_may_return_bare_matrices():
    calls = []

    def doubling(step, vector):
        calls.append(step)
        return 2 * np.eye(4) if step else leslie(np.zeros((2, 2)), [1.0], step=5)

    assert_array_equal(discrete.project(doubling, [[1, 2], [3, 4]], 2)[-1], [0, 0, 2, 4])
    assert calls == [0, 1]
    assert_array_equal(discrete.project(lambda *_: 2 * np.eye(4), [[1, 2], [3, 4]], 1)[-1], [2, 4, 6, 8])


YEARLY, FIVE_YEARLY = leslie([0, 2], [0.5]), leslie([0, 2], [0.5], step=5)
BLOCKS = leslie(np.ones((3, 2)), [0.5, 0.5])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: discrete.to_model(MatrixModel([[0.3, 0], [0.5, 0]], [[0, 2], [0, 0]])), r"survival\[0, 0\].*stay"),
        (lambda: discrete.to_model(MatrixModel([[0, 0.1], [0.5, 0]], [[0, 2], [0, 0]])), r"survival\[0, 1\]"),
        (lambda: discrete.to_model(MatrixModel([[0, 0], [0.5, 0]], [[0, 2], [0, 1]])), "born into a later class"),
        (lambda: discrete.project([YEARLY, FIVE_YEARLY], [1, 1], 2), "step=5, but an earlier one has step=1"),
        (lambda: discrete.project(lambda k, _: [YEARLY, FIVE_YEARLY][k], [1, 1], 2), "age classes differ"),
        (lambda: discrete.project(lambda *_: YEARLY, mk.Counts([0, 5, 10], [1, 1]), 1), "not the matrix's 2 classes"),
        (lambda: discrete.project(lambda *_: BLOCKS, np.ones((2, 3)), 1), r"initial has shape \(2, 3\)"),
        (lambda: discrete.project(U, PLANTS.rename({"seed": "egg"}), 1), "initial has the label 'egg'"),
        (lambda: MatrixModel(U, F.rename(index=str.upper, columns=str.upper)), "fertility has the label 'SEED'"),
        (lambda: leslie(BIRTHS, SURVIVAL, states=["town", "city"]), "fertility has the label 'land'"),
    ],
)
def test_input_that_would_be_misread_is_refused(call, message):
    with pytest.raises(mk.InputError, match=message):
        call()


def test_seasons_may_differ_in_length():
    with pytest.warns(mk.DataWarning, match="not evenly spaced"):
        assert discrete.project([MatrixModel([[2]], step=0.25), MatrixModel([[3]], step=0.75)], [1], 2)[-1] == 6


@pytest.mark.parametrize(
    "build",
    [
        lambda: leslie([0, 1, 1], [46, 77]),
        lambda: leslie([0, 1], [46]),
        lambda: leslie([0, 1, 1], [0.4, 0.7], open_survival=50),
        lambda: MatrixModel(100 * U, F),
        lambda: discrete.stable([[0, 1, 1], [46, 0, 0], [0, 77, 0]]),
    ],
)
def test_percentages_are_warned_of(build):
    with pytest.warns(mk.DataWarning, match="divide percentages by 100"):
        build()


def test_migration_an_open_class_and_many_births_are_not():
    leslie([0, 900, 1], [1.1, 6.5])
    MatrixModel(U + 100 * F)


def test_a_generator_that_refills_one_array():
    def seasons(matrix):
        for k in (1, 2, 3):
            matrix[:] = k * np.eye(2)
            yield matrix

    assert mk.discrete.project(seasons(np.empty((2, 2))), [1, 2], 3)[-1].tolist() == [6, 12]
    assert mk.sweep(np.sum, seasons(np.empty((2, 2)))) == [2, 4, 6]


def test_a_function_that_is_asked_twice_and_answers_differently_is_warned_of():
    frames = (pd.DataFrame(k * np.eye(2), list("ab"), list("ab")) for k in (2, 3, 4))
    with pytest.warns(mk.DataWarning, match="called again"):
        discrete.project(lambda step, people: next(frames), pd.Series({"b": 1, "a": 2}), 2)
