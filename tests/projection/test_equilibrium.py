"""Equilibria, their stability, and momentum after a gradual change."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import random_tables
from scipy.special import lambertw

import mckendrick as mk


def blowflies(mortality, fertility, max_age=45):
    def births(t, a, E):
        return fertility * np.exp(mortality - E[0]) * (a >= 1)

    return mk.DynamicModel(mortality, births, max_age=max_age, weights=[mk.Steps([1, np.inf], [1])], breaks=[1])


def test_the_blowflies_stability_boundary():
    found = mk.equilibrium(blowflies(0.9153151087, 27.5089407453), [2])
    assert_allclose(found.E, [np.log(27.5089407453 / 0.9153151087)], 1e-11)
    assert found.leading_root == pytest.approx(2j, abs=1e-9)


@pytest.mark.parametrize(("mortality", "fertility"), [(0.9, 1.5), (0.9, 20), (0.9, 40), (3, 3000)])
def test_blowflies_against_lamberts_function(mortality, fertility):
    found = mk.equilibrium(blowflies(mortality, fertility, 80), 100)
    adults = np.log(fertility / mortality)
    root = complex(lambertw(mortality * (1 - adults) * np.exp(mortality))) - mortality
    assert found.leading_root == pytest.approx(root, abs=1e-9)
    assert found.is_stable == (root.real < 0)
    assert found.density(2) == pytest.approx(adults * mortality * np.exp(-mortality), 1e-11)


def test_crowding_that_kills():
    alpha = 2.55692908552214759
    found = mk.equilibrium(mk.DynamicModel(lambda t, a, E: 1 / (1 - a) + E, 4, max_age=1), 0.1)
    assert (found.E, found.counts([0, 1])[0]) == (pytest.approx(alpha, 1e-12), pytest.approx(alpha, 1e-12))
    assert found.density(0.5) == pytest.approx(2 * alpha * np.exp(-alpha / 2), 1e-12)
    assert found.leading_root == pytest.approx(-alpha, 1e-8)


def test_two_species_that_compete():
    """With rates the same at all ages, these are Lotka and Volterra's equations."""
    A = np.array([[1, 0.3], [0.4, 0.8]])
    model = mk.DynamicModel(lambda t, a, E: 0.5 + A @ E, [1.5, 1.7], max_age=30, weights=[[1, 0], [0, 1]])
    found, truth = mk.equilibrium(model, [1, 1]), np.linalg.solve(A, [1, 1.2])
    assert_allclose(found.E, truth, 1e-11)
    assert found.leading_root == pytest.approx(np.linalg.eigvals(-truth[:, None] * A).max(), 1e-8)


def test_two_totals_and_two_states_stand_still():
    model = mk.DynamicModel(
        lambda t, a, E: 0.1 * a[:, None] * [E[0], 1],
        lambda t, a, E: 3 / (1 + E[1]) * (a > 1),
        {(0, 1): lambda t, a, E: 0.1 * E[0], (1, 0): 0.2},
        max_age=4,
        weights=[1, {1: lambda a: a}],
    )
    found = mk.equilibrium(model, [1, 30])
    future = mk.project(model, found.density, 3)
    assert_allclose(future.counts(3, [0, 1, 4]), found.counts([0, 1, 4]), 1e-10)
    assert found.to_frame().to_numpy().sum() == pytest.approx(found.E[0], 1e-12)


def test_a_population_that_cannot_persist():
    with pytest.raises(mk.UndefinedError, match="stays below 1"):
        mk.equilibrium(mk.DynamicModel(lambda t, a, E: 1 + E, 0.5, max_age=9), 1)


def test_gradual_momentum_with_rates_the_same_at_all_ages():
    assert mk.momentum(mk.Model(0.5, 0.8), mk.Counts([0, 3], [1]), over=7) == pytest.approx(np.exp(0.15 * 7), 1e-10)


def test_gradual_momentum_tends_to_the_abrupt():
    model, initial = mk.examples.japan()
    abrupt = mk.momentum(model, initial)
    gaps = [mk.momentum(model, initial, over=span) - abrupt for span in (1e-2, 1e-4, 1e-9)]
    assert gaps[0] < 0 and gaps[1] == pytest.approx(gaps[0] / 100, 1e-2) and abs(gaps[2]) < 1e-10


def test_gradual_momentum_in_some_states_ends_where_a_projection_does():
    tables = random_tables(3, n=2)
    tables.fertility = 0.3 * tables.fertility + [0.1, 0.02]
    model, fertility = tables.model(), mk.Steps(tables.edges, tables.fertility)
    factor = mk.replacement_factor(model, 0, by="residence")
    dynamic = mk.DynamicModel(
        mk.Steps(tables.edges, tables.mortality),
        lambda t, a: fertility(a) * [1 + (factor - 1) * t / 4, 1],
        mk.Steps(tables.edges, tables.moves),
        max_age=tables.edges[-1],
    )
    first = mk.project(dynamic, tables.initial(), 4)
    final = mk.project(model.scale_fertility(factor, 0), lambda a: first.density(4, a), 1500).total(1500).sum()
    assert mk.momentum(model, tables.initial(), states=0, over=4) == pytest.approx(final / first.total(0).sum(), 1e-9)


def test_a_leading_root_among_many_close_ones():
    """The roots solve z + 3/2 = exp(-60 (z + 1/2)), and crowd along Re z = -1/2."""
    found = mk.equilibrium(mk.DynamicModel(0.5, lambda t, a, E: 2 * (1 - E / 10), max_age=60), 9.9)
    root = found.leading_root
    assert pytest.approx(7.5, 1e-11) == found.E
    roots = [complex(lambertw(60 * np.exp(60), k)) / 60 - 1.5 for k in (1, 2)]
    assert root == pytest.approx(roots[0], abs=1e-6) and root.real > roots[1].real


def test_an_allee_threshold_is_unstable():
    model = mk.DynamicModel(1, lambda t, a, E: E * np.exp(-E / 4), max_age=40)
    low, high = (mk.equilibrium(model, guess) for guess in (1, 10))
    assert_allclose([low.E, high.E], [-4 * lambertw(-0.25, k).real for k in (0, -1)], 1e-11)
    assert low.leading_root == pytest.approx(1 - low.E / 4, 1e-8)
    assert (low.is_stable, high.is_stable) == (False, True)
