"""Degenerate models answer what can be answered, and say why not for the rest."""

import numpy as np
import pytest
from numpy import inf
from numpy.testing import assert_allclose

import mckendrick as mk

WINDOW = mk.Steps([20, 45], [0.1])
TODAY = mk.Counts([0, 20, 45, 80], [300, 400, 300])


def test_no_fertility():
    model = mk.Model(0.1)
    assert (mk.stable(model).K, mk.stable(model).growth_rate) == (0, -inf)
    future = mk.project(model, TODAY, 30)
    assert (future.births(3), future.total(30)) == (0, pytest.approx(1000 * np.exp(-3), 1e-13))
    with pytest.raises(mk.UndefinedError, match="R0 is 0"):
        mk.momentum(model, TODAY)


def test_empty_population():
    model, nobody = mk.Model(1 / 80, WINDOW), mk.Counts([0, 50, inf], [0, 0])
    future = mk.project(model, nobody, 100)
    assert (future.total(50), future.births(50), mk.stable(model).amplitude(nobody)) == (0, 0, 0)
    with pytest.raises(mk.UndefinedError, match="empty"):
        mk.momentum(model, nobody)


def test_only_the_old_are_left():
    assert mk.momentum(mk.Model(1 / 80, WINDOW), mk.Counts([50, 60], [5])) == 0


def test_a_density_that_cannot_be_normalised():
    stable = mk.stable(mk.Model(0.01, mk.Steps([20, 45], [0.01])))
    assert stable.growth_rate < -0.01
    assert stable.reproductive_value(0) == pytest.approx(1, 1e-13)
    for ask in (lambda: stable.density(1), lambda: stable.counts([0, 1]), lambda: stable.birth_rate):
        with pytest.raises(mk.UndefinedError, match="normalised"):
            ask()


def test_immortals_at_replacement():
    model = mk.Model(0, mk.Steps([20, 45], [0.04]))
    assert mk.momentum(model, TODAY) == inf
    with pytest.raises(mk.UndefinedError, match="normalised"):
        mk.stable(model).density(1)
    with pytest.warns(mk.DataWarning, match="never die"):
        future = mk.project(mk.Model(0, 0.1), mk.Counts([0, 5, inf], [1, 2]), 20)
    assert future.total(20) == pytest.approx(3 * np.exp(2), 1e-11)


def test_infinite_entries_stay_where_they_belong():
    model = mk.Model([0.1, 0, 0.2], [0.3, 0.05, 0.1], {(0, 1): 0.1})
    assert_allclose(mk.stable(model).K, [[1.5, 0, 0], [inf, inf, 0], [0, 0, 0.5]], 1e-14)
    assert_allclose(mk.survival(model).life_expectancy(), [inf, inf, 5], 1e-14)
    assert mk.stable(model).growth_rate == pytest.approx(0.1, 1e-13)
    assert_allclose(mk.stable(model).birth_shares, [0.75, 0.25, 0], 1e-13)


def test_reducible_with_the_lead_upstream_or_downstream():
    for fertility in ([0.5, 0.2], [0.2, 0.5]):
        model = mk.Model(0.1, fertility, {(0, 1): 0.1})
        stable = mk.stable(model)
        # With constant rates the totals obey N' = (Q + M) N.
        rates, vectors = np.linalg.eig(model.Q(0) + model.M(0))
        lead = rates.argmax()
        births = model.M(0) @ vectors[:, lead]
        left = np.linalg.inv(vectors)[lead]
        shares, values = births / births.sum(), left / (left @ births) * births.sum()
        assert not stable.irreducible
        assert stable.growth_rate == pytest.approx(rates[lead], 1e-13)
        assert_allclose([stable.birth_shares, stable.birth_values], [shares, values], 1e-12)


def test_states_that_nobody_is_born_into():
    model = mk.Model(
        0.02,
        {"married": 0.1},
        {("single", "married"): 0.05},
        states=["single", "married"],
        born_into="single",
    )
    stable = mk.stable(model)
    assert pytest.approx(5 * 0.05 / 0.07, 1e-13) == stable.R0
    assert stable.growth_rate == pytest.approx(np.linalg.eigvals(model.Q(0) + model.M(0)).max(), 1e-13)
    assert list(stable.birth_shares) == [1, 0]
    assert stable.birth_values[1] == pytest.approx(0.1 / (0.02 + stable.growth_rate), 1e-13)


def test_separate_regions_that_tie():
    one, two = mk.Model(1 / 80, WINDOW), mk.Model(1 / 80, WINDOW, states=["a", "b"])
    assert mk.stable(two).generation_time == pytest.approx(mk.stable(one).generation_time, 1e-13)
    split = mk.Counts(TODAY.edges, TODAY.counts[:, None] * [0.3, 0.7])
    assert mk.momentum(two, split) == pytest.approx(mk.momentum(one, TODAY), 1e-13)
    with pytest.raises(mk.UndefinedError, match="depends on the initial population"):
        _ = mk.stable(two).birth_shares


def test_a_leading_region_that_feeds_its_equal():
    stable = mk.stable(mk.Model(0.1, [[0.2, 0], [0.1, 0.2]]))
    assert stable.growth_rate == pytest.approx(0.1, 1e-13)
    with pytest.raises(mk.UndefinedError, match="never settle"):
        stable.amplitude(mk.Counts([0, 1], [[1, 1]]))


@pytest.mark.parametrize("m", [1e-3, 1e-40])
def test_a_root_beside_the_open_cells_pole(m):
    stable = mk.stable(mk.Model(0.5, m))
    with pytest.warns(mk.AccuracyWarning) if m < 1e-10 else np.errstate():
        assert abs(stable.mean_age_of_mothers * m - 1) < 10 * stable.error
    assert (stable.R0, stable.growth_rate) == (pytest.approx(2 * m, 1e-13, 0), pytest.approx(m - 0.5, 1e-14))
    assert stable.laplace(-0.6) == inf
