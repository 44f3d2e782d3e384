import threading

import numpy as np
import pytest
from numpy import inf
from numpy.testing import assert_allclose, assert_array_equal
from oracles import radius, random_tables, shown

import mckendrick as mk
from mckendrick._stable import batch


def test_reference_values():
    result = mk.stable_batch(
        [0, 20, 45, inf], [[1 / 80] * 3, [0.5] * 3, [0] * 3, [1] * 3], [[0, 0.1, 0], [1] * 3, [0.1] * 3, [0] * 3]
    )
    assert list(result.R0) == [shown("1.672143667"), pytest.approx(2, 1e-14), inf, 0]
    assert list(result.growth_rate) == [
        shown("0.016357985"),
        pytest.approx(0.5, 1e-14),
        pytest.approx(0.1, 1e-14),
        -inf,
    ]
    assert_allclose(result.life_expectancy, [80, 2, inf, 1], 1e-14)


@pytest.mark.parametrize("last", [60, inf])
def test_the_closed_form_agrees_with_the_general_solver(last):
    rng, edges = np.random.default_rng(0), [0, 0.5, 7, 20, 45, last]
    mortality = 10 ** rng.uniform(-4, 0, (60, 5))
    fertility = 10 ** rng.uniform(-3, 0, (60, 5)) * (rng.random((60, 5)) < 0.7) * 10 ** rng.uniform(-1, 4, (60, 1))
    fertility[:, 2] += 0.01
    fertility[:10, :-1] *= 1e-40
    fertility[:10, -1] = 0
    result = mk.stable_batch(edges, mortality, fertility)
    models = [mk.Model(mk.Steps(edges, mu), mk.Steps(edges, m)) for mu, m in zip(mortality, fertility, strict=True)]
    assert_allclose(result.R0, [mk.stable(model).R0 for model in models], 1e-12)
    assert_allclose(result.growth_rate, [mk.stable(model).growth_rate for model in models], 1e-12)
    assert_allclose(result.life_expectancy, [mk.survival(model).life_expectancy() for model in models], 1e-12)


def test_states_and_a_shared_table():
    tables, factors = random_tables(0, n=3), np.linspace(0.5, 2, 9)
    result = mk.stable_batch(
        tables.edges, [tables.mortality], factors[:, None, None] * tables.fertility, [tables.moves]
    )
    assert_allclose(result.R0, factors * radius(tables.laplace(0)), 1e-12)
    assert result.life_expectancy.shape == (9, 3) and len(result.to_frame()) == 9


def test_threads_change_nothing(monkeypatch):
    rng = np.random.default_rng(1)
    arguments = np.arange(41), rng.uniform(0, 0.1, (7000, 40)), rng.uniform(0, 0.1, (7000, 40))
    results = []
    for cores in (1, 3):
        monkeypatch.setattr(batch, "cores", lambda cores=cores: cores)
        results.append(mk.stable_batch(*arguments).to_frame())
    assert_array_equal(*results)


def test_bad_input():
    with pytest.raises(mk.InputError, match="model 1 of the batch: mortality is negative .* age 5"):
        mk.stable_batch([0, 5, 9], [[1, 1], [1, -1]], [[1, 1]])
    with pytest.raises(mk.InputError, match=r"fertility has shape \(2,\)"):
        mk.stable_batch([0, 5, 9], [[1, 1]], [1, 1])
    with pytest.raises(mk.InputError, match="same number"):
        mk.stable_batch([0, 5], [[1]] * 2, [[1]] * 3)


@pytest.mark.parametrize("last", [60, inf])
@pytest.mark.parametrize("n", [2, 3, 9])
@pytest.mark.parametrize("form", ["by state", "matrix", "scalar"])
def test_several_states_agree_with_the_general_solver(last, n, form, monkeypatch):
    """Among ordinary models are stiff, reducible and barren ones, immortals, and mothers in the open group."""
    rng, edges, count = np.random.default_rng(n), [0, 0.5, 7, 20, 45, last], 40
    mortality = 10 ** rng.uniform(-3, -0.5, (count, 5, n))
    fertility = rng.uniform(0, 0.2, (count, 5, *{"by state": [n], "matrix": [n, n], "scalar": []}[form]))
    moves = rng.uniform(0, 0.1, (count, 5) if form == "scalar" else (count, 5, n, n))
    moves *= 1 if form == "scalar" else 1 - np.eye(n)
    fertility[4:, -1], fertility[5], moves[6], mortality[7, -1] = 0, 0, 0, 0
    moves[8] *= 300
    results = []
    for cores in (1, 3):
        monkeypatch.setattr(batch, "cores", lambda cores=cores: cores)
        results.append(mk.stable_batch(edges, mortality, fertility, moves).to_frame().to_numpy())
    assert_array_equal(*results)
    for found, *tables in zip(results[0], mortality, fertility, moves, strict=True):
        model = mk.Model(*(mk.Steps(edges, table) for table in tables))
        expected = mk.stable(model).R0, mk.stable(model).growth_rate, *mk.survival(model).life_expectancy()
        assert_allclose(found, expected, 1e-12)


@pytest.mark.parametrize(
    "cell, value, cause", [((0, 1), -1, "negative"), ((1, 0), np.nan, "NaN"), ((1, 1), 1, "diagonal")]
)
def test_bad_transitions_name_their_model(cell, value, cause):
    moves = np.full((30, 2, 2, 2), 0.1) * (1 - np.eye(2))
    moves[17, 1, *cell] = value
    with pytest.raises(mk.InputError, match=f"model 17 of the batch: transitions .*{cause}"):
        mk.stable_batch([0, 5, 9], np.full((1, 2, 2), 0.1), [[0.2, 0.2]], moves)


@pytest.fixture
def two_threads(monkeypatch):
    monkeypatch.setattr(batch, "cores", lambda: 2)
    monkeypatch.setattr("mckendrick._numerics.compiling.threads.cores", lambda: 2)


def solve_one_by_one():
    """Models without births are left to the general solver."""
    mk.stable_batch([0, inf], np.ones((40, 1)), [[0.0]])


def test_after_ctrl_c_a_thread_starts_no_other_model(two_threads, monkeypatch):
    stop, busy, started = threading.Event(), threading.Event(), []

    def single(_, index):
        started.append(index)
        if threading.current_thread() is threading.main_thread():
            assert busy.wait(30)
            raise KeyboardInterrupt
        busy.set()
        assert stop.wait(30)
        return 0.0

    monkeypatch.setattr(batch, "Event", lambda: stop)
    monkeypatch.setattr(batch._Batch, "_single", single)
    with pytest.raises(KeyboardInterrupt):
        solve_one_by_one()
    assert sorted(started) == [0, 20]


def test_errstate_reaches_the_threads(two_threads, monkeypatch):
    seen = {}
    monkeypatch.setattr(batch._Batch, "_single", lambda *_: seen.update({threading.get_ident(): np.geterr()}) or 0.0)
    with np.errstate(over="raise"):
        solve_one_by_one()
    assert [state["over"] for state in seen.values()] == ["raise", "raise"]


def test_the_labels_of_frames_are_matched():
    import pandas as pd

    mortality = pd.DataFrame([[0.1, 0.1], [0.2, 0.2]], ["a", "b"], ["0-9", "10+"])
    fertility = pd.DataFrame([[0.3, 0.0], [0.5, 0.0]], ["b", "a"], ["10+", "0-9"])
    found = mk.stable_batch([0, 10, np.inf], mortality, fertility).R0
    np.testing.assert_allclose(found, [5 * np.exp(-1), 1.5 * np.exp(-2)], 1e-12)
