"""Properties that hold for every model."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from oracles import random_tables, relative

import mckendrick as mk

seeds = st.integers(0, 10**6)
fractions = st.floats(0, 0.999)
few = settings(max_examples=8)


@given(seeds, fractions)
def test_without_deaths_columns_sum_to_one(seed, x):
    tables = random_tables(seed, n=3, whole=False)
    L = mk.survival(replace(tables, mortality=0 * tables.mortality).model())
    assert_allclose(L(x * tables.edges[-1]).sum(0), 1, 1e-13)


@given(seeds, st.tuples(fractions, fractions, fractions))
def test_survival_composes(seed, xs):
    tables = random_tables(seed, whole=False)
    L, (a, b, c) = mk.survival(tables.model()), np.sort(xs) * tables.edges[-1]
    assert relative(L(c, b) @ L(b, a), L(c, a)) < 1e-13


@given(seeds, st.permutations(range(3)))
def test_relabelling_permutes_results(seed, p):
    t = random_tables(seed, n=3)
    u = replace(
        t,
        mortality=t.mortality[:, p],
        fertility=t.fertility[:, p],
        moves=t.moves[:, p][:, :, p],
        density=t.density[:, p],
    )
    before, after = mk.stable(t.model()), mk.stable(u.model())
    assert_allclose(after.K, before.K[p][:, p], 1e-12)
    assert_allclose(after.birth_values, before.birth_values[p], 1e-11)
    totals = [mk.project(x.model(), x.initial(), 20).total(20) for x in (t, u)]
    assert_allclose(totals[1], totals[0][p], 1e-10)


@given(seeds)
def test_identical_states_act_as_one(seed):
    t = random_tables(seed, n=3)
    many = replace(t, mortality=t.mortality[:, [0, 0, 0]], fertility=t.fertility[:, [0, 0, 0]]).model()
    one = mk.Model(mk.Steps(t.edges, t.mortality[:, 0]), mk.Steps(t.edges, t.fertility[:, 0]))
    pooled = mk.Steps(t.edges, t.density.sum(1))
    assert mk.stable(many).growth_rate == pytest.approx(mk.stable(one).growth_rate, abs=1e-14)
    assert mk.momentum(many, t.initial()) == pytest.approx(mk.momentum(one, pooled), 1e-11)
    assert mk.project(many, t.initial(), 20).total(17.3).sum() == pytest.approx(
        mk.project(one, pooled, 20).total(17.3), 1e-10
    )


@few
@given(seeds, fractions, st.booleans())
def test_a_stable_start_stays_stable(seed, x, whole):
    tables = random_tables(seed, whole=whole)
    stable, ages = mk.stable(tables.model()), np.linspace(0, tables.edges[-1], 17)
    future = mk.project(tables.model(), stable.density, 25)
    assert relative(future.density(25 * x, ages), np.exp(stable.growth_rate * 25 * x) * stable.density(ages)) < 1e-10


def test_a_stable_start_stays_stable_with_an_open_group():
    model = mk.examples.urban_rural()[0]
    stable = mk.stable(model)
    assert mk.project(model, stable.density, 120).total(120).sum() == pytest.approx(
        np.exp(120 * stable.growth_rate), 1e-10
    )


@given(seeds)
def test_a_long_projection_at_replacement_ends_at_momentum(seed):
    tables = random_tables(seed)
    tables.fertility += 0.05  # a wide fertile span damps the waves of births
    model = tables.model()
    future = mk.project(model.scale_fertility(1 / mk.stable(model).R0), tables.initial(), 2000)
    assert future.total(2000).sum() / future.total(0).sum() == pytest.approx(mk.momentum(model, tables.initial()), 1e-9)


@few
@given(seeds)
def test_totals_balance_births_and_deaths(seed):
    tables = random_tables(seed)
    future, top = mk.project(tables.model(), tables.initial(), 6), tables.edges[-1]
    x, w = np.polynomial.legendre.leggauss(10)
    times = np.arange(6)[:, None] + (x + 1) / 2
    deaths = (future.counts(times, tables.edges) * tables.mortality).sum((2, 3))
    leaving = future.density(times, top * (1 - 1e-15)).sum(2)
    change = ((future.births(times).sum(2) - deaths - leaving) @ w).sum() / 2
    assert future.total(0).sum() + change == pytest.approx(future.total(6).sum(), 1e-10)
