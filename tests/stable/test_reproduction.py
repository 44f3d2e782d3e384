"""Reproduction numbers, replacement and generations."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import radius, random_tables, shown
from pytest import approx

import mckendrick as mk

ROGERS = np.array([[3 / 4, 1 / 2], [1 / 4, 1]])
PEOPLE = mk.Counts([0, 20, 50], [[3, 1], [2, 4]])


def having(K, **options):
    """A continuous model with this K: deaths at 0.02, no moves, and births from age 20 to 40."""
    years = (np.exp(-0.4) - np.exp(-0.8)) / 0.02
    return mk.Model(0.02, mk.Steps([20, 40], [np.divide(K, years)]), **options)


def marriage(p, theta=0.05, R=0.65):
    return np.array([[theta * R, (1 - theta) * R / p], [p, 0]])


either = pytest.mark.parametrize("form", [np.array, having])


@either
def test_urban_and_rural(form):
    K = form(ROGERS)
    assert mk.type_reproduction(K, [0, 1]) == approx(5 / 4, rel=1e-13)
    assert mk.type_reproduction(K, 1) == approx(3 / 2, rel=1e-13)
    assert mk.type_reproduction(K, 0) == np.inf
    assert mk.self_reproduction(K, 0) == approx(3 / 4, rel=1e-13)
    assert mk.replacement_factor(K) == approx(4 / 5, rel=1e-13)
    for by in ("newborn", "birthplace"):
        assert mk.replacement_factor(K, 1, by=by) == approx(2 / 3, rel=1e-13)
        with pytest.raises(mk.UndefinedError, match="sustain themselves"):
            mk.replacement_factor(K, 0, by=by)


@either
def test_type_number_above_R0(form):
    K = form([[0.5, 2], [0.5, 0.5]])
    assert (1 / mk.replacement_factor(K), mk.type_reproduction(K, [0])) == approx((1.5, 2.5), rel=1e-13)


@either
@pytest.mark.parametrize("p", [0.1, 0.85])
def test_single_and_married(form, p):
    K = form(marriage(p))
    assert mk.type_reproduction(K, 0) == approx(0.65, rel=1e-13)
    assert mk.type_reproduction(K, 1) == shown("0.638242894")
    assert 100 * (mk.replacement_factor(K, 1) - 1) == shown("56.68")


def test_R0_by_duration_is_not_the_radius_of_K():
    model = having(marriage(0.85), states=["single", "married"], birth_states="single")
    stable = mk.stable(model)
    assert (stable.R0, stable.net_reproduction_rate) == approx((0.65, radius(marriage(0.85))), rel=1e-13)
    assert (stable.birth_states, stable.next_generation_matrix) == (("single",), approx(np.array([[0.65]])))
    assert mk.replacement_factor(model) == approx(1 / 0.65, rel=1e-13)
    # Marriages are no births, so the factor for the single is on their own births alone.
    assert mk.replacement_factor(model, "single", by="residence") == approx((1 - 0.6175) / 0.0325, rel=1e-12)


def test_parity_progression():
    k = [0.9, 0.7, 0.3, 0.2]
    K = np.diag(k[:-1], -1)
    K[0] = k
    assert approx(np.cumprod(k).sum(), rel=1e-13) == mk.stable(having(K, birth_states=[0])).R0


@pytest.mark.parametrize("m", [0.1, 0.14, 0.1401, 0.5])
def test_a_model_by_duration_agrees_with_its_twin_by_age(m):
    """With constant rates the clock does not matter. At m = 0.14 both are at replacement."""
    by_age = mk.Model([0.1, 0.1], [0.02, m], {(0, 1): 0.2}, born_into=0)
    by_duration = mk.Model([0.3, 0.1], [[0.02, m], [0.2, 0]], birth_states=0)
    one, other = mk.stable(by_age), mk.stable(by_duration)
    for name in ("R0", "growth_rate", "generation_time", "cohort_generation_time", "mean_age_of_mothers", "birth_rate"):
        assert getattr(other, name) == approx(getattr(one, name), rel=1e-12, abs=1e-15), name
    assert other.next_generation_matrix == approx(one.next_generation_matrix, rel=1e-13)
    for states in (None, 0, 1) if m < 0.15 else (None, 1):
        expected = mk.momentum(by_age, PEOPLE, states=states)
        assert mk.momentum(by_duration, PEOPLE, states=states) == approx(expected, rel=1e-11)


@given(st.integers(0, 10_000), st.integers(1, 6))
def test_each_factor_reaches_replacement(seed, chosen):
    tables, among = random_tables(seed, 3, whole=False), np.array([chosen & 1, chosen & 2, chosen & 4]) > 0
    rng = np.random.default_rng(seed)
    M = tables.fertility[:, None, :] * rng.dirichlet(np.ones(3), 3).T

    def build(M):
        return mk.Model(*(mk.Steps(tables.edges, x) for x in (tables.mortality, M, tables.moves)))

    M *= rng.uniform(0.5, 1.6) / mk.stable(build(M)).R0
    model, states = build(M), np.flatnonzero(among)
    stable = mk.stable(model)
    assert np.sign(mk.type_reproduction(model, states) - 1) == np.sign(stable.R0 - 1) == np.sign(stable.growth_rate)
    applied = {
        "newborn": lambda f: mk.stable(build(M * np.where(among, f, 1)[:, None])).R0,
        "birthplace": lambda f: radius(stable.K * np.where(among, f, 1)),
        "residence": lambda f: mk.stable(model.scale_fertility(f, states)).R0,
    }
    for by, R0 in applied.items():
        if R0(0.0) < 1:
            assert R0(mk.replacement_factor(model, states, by=by)) == approx(1, abs=1e-12)
        else:
            with pytest.raises(mk.UndefinedError):
                mk.replacement_factor(model, states, by=by)


def test_momentum_of_some_states_is_the_limit_of_the_projection():
    model, people = mk.examples.urban_rural()
    level = model.scale_fertility(mk.replacement_factor(model, "rural", by="residence"), "rural")
    limit = mk.project(level, people, 4000).total(4000).sum() / people.counts.sum()
    assert mk.momentum(model, people, states="rural") == approx(limit, rel=1e-10)
    with pytest.raises(mk.UndefinedError, match="momentum is undefined.*'urban'.*sustain"):
        mk.momentum(model, people, states=["urban"])


def test_reducible_and_infinite_matrices():
    assert mk.type_reproduction([[0.5, 0], [np.inf, 0.8]], 0) == 0.5  # state 1 never leads back
    assert mk.type_reproduction([[0.5, 1], [np.inf, 0.8]], 0) == np.inf
    assert mk.type_reproduction([[0.5, 0], [0, 1.2]], 0) == np.inf
    assert mk.replacement_factor(0.8) == 1.25
    for K, why in (([[0, 1], [0, 0.8]], "no lasting line"), ([[np.inf, 0], [0, 0.5]], "infinitely many")):
        with pytest.raises(mk.UndefinedError, match=why):
            mk.replacement_factor(K, 0)


def test_a_nearly_self_sustaining_rest_is_warned_of():
    with pytest.warns(mk.AccuracyWarning):
        mk.type_reproduction(having([[0.5, 0.5], [0.5, 1 - 1e-9]]), 0)


def test_a_labelled_K_takes_names():
    K = pd.DataFrame(ROGERS, ["urban", "rural"], ["urban", "rural"]).iloc[::-1]
    assert mk.type_reproduction(K, "rural") == approx(1.5)


@pytest.mark.parametrize(
    ("K", "states", "by", "cause"),
    [
        (ROGERS, 2, "newborn", "unknown state 2"),
        (ROGERS, [], "newborn", "empty"),
        (ROGERS, 1, "residence", "needs a model"),
        (ROGERS, 1, "mother", "by is 'mother'"),
        ([[1, -1], [0, 1]], 0, "newborn", r"K\[0, 1\] is -1"),
        ([[np.nan]], 0, "newborn", "nan"),
        ([1, 2], 0, "newborn", "square"),
    ],
)
def test_bad_input(K, states, by, cause):
    with pytest.raises(mk.InputError, match=cause):
        mk.replacement_factor(K, states, by=by)


@pytest.mark.parametrize("size", [1e-200, 1.0, 1e200])
def test_generations_with_constant_rates(size):
    """Everyone has 0.3 / 0.2 daughters still to come, at any age."""
    found = mk.generations(mk.Model(0.2, 0.3), mk.Counts([0, 5, np.inf], [size, size]), 4)
    assert found == approx(2 * size * 1.5 ** np.arange(1, 5), rel=1e-12, abs=0)
    assert type(found[1:]) is type(2 * found) is np.ndarray and not found.flags.writeable
    assert pickle.loads(pickle.dumps(found)).to_frame().generation.tolist() == [1, 2, 3, 4]


@pytest.mark.parametrize("seed", [1, 2])
def test_generations_add_up_to_all_future_births(seed):
    tables = random_tables(seed, 2)
    tables = replace(tables, fertility=tables.fertility * 0.3 / radius(tables.laplace(0.0)))
    found = mk.generations(tables.model(), tables.initial(), 40)
    nodes, weights = np.polynomial.legendre.leggauss(10)
    births = mk.project(tables.model(), tables.initial(), 400).births(np.arange(400)[:, None] + (nodes + 1) / 2)
    assert found.sum(0) == approx((weights / 2 @ births).sum(0), rel=1e-10)
    assert found[1] == approx(tables.laplace(0.0) @ found[0], rel=1e-12)


def test_generations_at_the_extremes():
    assert mk.generations(mk.Model(0, 0.1), mk.Counts([0, 1], [1]), 2).tolist() == [np.inf, np.inf]
    assert mk.generations(mk.Model(0.1), mk.Counts([0, 1], [1]), 2).tolist() == [0, 0]
    for count, cause in ((0, "whole number"), (2.5, "whole number"), (5000, "largest float")):
        with pytest.raises(mk.InputError, match=cause):
            mk.generations(mk.Model(0.1, 0.3), mk.Counts([0, 1], [1]), count)


def test_stable_as_a_table():
    frame = mk.stable(mk.Model(0.5, 1.0)).to_frame([0, 1, np.inf])
    assert frame.share.tolist() == approx([1 - np.exp(-1), np.exp(-1)])
    assert frame.reproductive_value.tolist() == approx([1, 1])
    assert "&lt;script&gt;" in mk.stable(having(ROGERS, states=["<script>", "b"]))._repr_html_()
    assert "R0 is 0" in mk.stable(mk.Model(0.1))._repr_html_()
