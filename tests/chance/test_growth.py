"""Growth in a random environment."""

import numpy as np
import pytest

import mckendrick as mk
from mckendrick.chance import growth_rate

PAIR, RATE = np.array([[[2, 1], [1, 1]], [[3, 1], [2, 1]]]), 1.143311035103


def assert_covers(found, right, widest):
    assert abs(found.value - right) < 4 * found.standard_error < widest


def slow(change):
    return [[1 - change, 3 * change], [change, 1 - 3 * change]]


def test_the_standard_error_has_its_coverage():
    found = [growth_rate(PAIR, seed=seed, steps=10_000) for seed in range(150)]
    z = np.array([(x.value - RATE) / x.standard_error for x in found])
    assert np.mean(np.abs(z) < 2) > 0.9 and 0.85 < z.std() < 1.15


@pytest.mark.parametrize("change", [1e-2, 1e-3, 1e-5])
def test_coverage_under_a_slow_chain(change):
    """The matrices have rank one, so each step's growth depends on its model and the one before."""
    right, left = np.array([[1, 5], [4, 0.5]]), np.array([[2, 0.1], [0.03, 0.2]])
    exact = np.sum(np.log(left @ right.T) * slow(change) * [0.75, 0.25])
    models = [np.outer(u, v) for u, v in zip(right, left, strict=True)]
    found = [growth_rate(models, slow(change), seed=seed, steps=50_000) for seed in range(60)]
    assert np.mean([abs(x.value - exact) < 2 * x.standard_error for x in found]) > 0.87


@pytest.mark.parametrize("scale", [1e-300, 1e300])
def test_it_never_overflows(scale):
    assert_covers(growth_rate(scale * PAIR, seed=1, steps=50_000), RATE + np.log(scale), 1e-3)
    assert_covers(growth_rate([mk.Model(1, 1.5), mk.Model(1, 0.7)], step=1e4, seed=1), 0.1, 1e-9)


def test_a_class_returns_from_any_rarity():
    """Each patch shrinks by turns for a hundred steps, and the other leads only by way of a trickle."""
    first, link = np.diag([1, 1e-5]), 1e-280 * (1 - np.eye(2))
    chain = np.roll(np.eye(100), 1, 0)
    found = growth_rate([first + link] * 50 + [first[::-1, ::-1] + link] * 50, chain, seed=1, steps=640_000)
    assert found.value == pytest.approx(np.log(1e-5) / 2, 1e-5)


def test_the_fastest_group_sets_the_rate():
    assert_covers(growth_rate([np.diag([4, 0.9]), np.diag([0.2, 1.2])], seed=1), np.log(1.08) / 2, 1e-9)
    with pytest.warns(mk.DataWarning, match="leaves nobody"):
        assert growth_rate([[[0, 1], [0, 0]], np.ones((2, 2))], seed=1).value == -np.inf


def test_continuous_models():
    first = mk.Model(0.1, mk.Steps([2, 5.3], [1]))
    second = mk.Model(mk.Steps([0, 1, 4.5], [0.6, 0.2]), mk.Steps([1.5, 4], [2]))
    assert_covers(growth_rate([first, second], [1, 0], seed=1), mk.stable(first).growth_rate, 1e-5)
    cycle = mk.periodic(mk.Timeline({0: first, 1.5: second}), 3).growth_rate
    assert_covers(growth_rate([first, second], [[0, 1], [1, 0]], step=1.5, seed=1), cycle, 1e-3)


def test_continuous_models_without_age_are_their_exponentials():
    from scipy.linalg import expm

    models = [mk.Model([0.2, x], [[0, 2], [0, 0]], [[0, 0], [1 / x, 0]]) for x in (0.3, 2)]
    matrices = [mk.discrete.MatrixModel(expm(2 * (x.Q(0) + x.M(0))), step=2) for x in models]
    assert_covers(growth_rate(models, step=2, seed=1), growth_rate(matrices, seed=2).value, 1e-3)


@pytest.mark.parametrize(
    "arguments, cause",
    [
        ((PAIR, [0.5, 0.6]), "sum to 1.1"),
        ((PAIR, [[0.9, 0.1], [0.5, 0.5]]), "transposed"),
        ((PAIR, np.eye(2)), "depends on where they start"),
        ((PAIR, [1]), "shape"),
        (([],), "give a list"),
        (([np.eye(2), np.eye(3)],), "3 classes"),
        (([mk.Model(1), np.eye(2)],), "matrices alone"),
        (([mk.Model(1), mk.Model([1, 1])],), "same states"),
        (([mk.discrete.MatrixModel([[1]], step=x) for x in (1, 5)],), "same step"),
    ],
)
def test_bad_input(arguments, cause):
    with pytest.raises(mk.InputError, match=cause):
        growth_rate(*arguments)


def test_cohorts_that_never_mix():
    biennial = [[[0, 4], [0.5, 0]], [[0, 1], [0.2, 0]]]
    assert_covers(growth_rate(biennial, seed=1), np.log(4 * 0.5 * 0.2) / 4, 1e-2)
    # When the years alternate, one cohort is always the lucky one.
    assert_covers(growth_rate(biennial, [[0, 1], [1, 0]], seed=1), np.log(4 * 0.2) / 2, 1e-6)


def test_barren_years():
    def year(fertility, life):
        return mk.Model(0.2, mk.Steps([1, life], [fertility]), max_age=life)

    with pytest.warns(mk.DataWarning, match="leaves nobody"):
        assert growth_rate([year(3, 5), year(0, 5)], [0.7, 0.3], seed=1).value == -np.inf
    cycle = mk.periodic(mk.Timeline({0: year(3, 4), 1: year(0, 4)}), 2).growth_rate
    assert_covers(growth_rate([year(3, 4), year(0, 4)], [[0, 1], [1, 0]], seed=1), cycle, 1e-3)


def test_labels_on_chances_are_matched():
    import pandas as pd

    models, right = {"good": [[2.0]], "bad": [[0.5]]}, 0.8 * np.log(2)
    chain = pd.DataFrame([[0.9, 0.9], [0.1, 0.1]], list(models), list(models)).sort_index()
    for chances in {"bad": 0.1, "good": 0.9}, pd.Series({"bad": 0.1, "good": 0.9}), chain:
        assert_covers(growth_rate(models, chances, seed=1), right, 1e-9)
    assert_covers(growth_rate(list(models.values()), pd.Series({1: 0.1, 0: 0.9}), seed=1), right, 1e-9)
    with pytest.raises(mk.InputError, match="has the labels"):
        growth_rate(list(models.values()), chain)


def test_a_link_too_rare_for_the_paths():
    with pytest.warns(mk.AccuracyWarning, match="linked only by"):
        growth_rate([np.diag([2, 0.5]), [[0, 1], [1, 0]]], [1 - 1e-7, 1e-7], seed=1)


def test_a_long_lived_tree_forgets_how_it_began():
    """The noise is so small that the rate is within 1e-7 of the mean matrix's."""
    U = np.array([[0.9975, 0, 0], [0.0005, 0.99, 0], [0, 0.002, 0.999]])
    F = np.outer([1, 0, 0], [0, 0, 0.01])
    right = np.log(np.linalg.eigvals(U + F / 2).real.max())
    for seed in range(4):
        found = growth_rate([U, U + F], seed=seed)
        assert abs(found.value - right) < 4 * found.standard_error + 1e-7 < 1e-6
