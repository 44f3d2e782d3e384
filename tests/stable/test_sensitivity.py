"""Sensitivities, elasticities and contributions."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import Smooth, random_tables, relative, shown
from pytest import approx

import mckendrick as mk

EVERY_AGE = [0, np.inf]


def rate(model):
    return mk.stable(model).growth_rate


@given(st.integers(0, 10_000), st.booleans())
def test_groups_agree_with_central_differences(seed, open_ended):
    tables, rng = random_tables(seed, 3, whole=False), np.random.default_rng(seed)
    if open_ended:
        tables.edges[-1], tables.fertility[-1] = np.inf, 0.05
    plain, proportional = (f(tables.model()).by_group(tables.edges) for f in (mk.sensitivity, mk.elasticity))
    for field, name in (("mortality", "mortality"), ("fertility", "fertility"), ("moves", "transitions")):
        values = getattr(tables, field)
        direction = rng.random(values.shape)
        up, down = (rate(replace(tables, **{field: values * (1 + h * direction)}).model()) for h in (1e-5, -1e-5))
        parts = [getattr(result, name) for result in (plain, proportional)]
        if name == "fertility":
            parts = [part.diagonal(0, 1, 2) for part in parts]
        expected = approx((up - down) / 2e-5, rel=1e-7, abs=1e-10)
        assert (parts[0] * values * direction).sum() == expected
        assert (parts[1] * direction).sum() == expected


def test_functions_of_age_follow_the_formulas():
    smooth, ages = Smooth(3), np.array([0.0, 1.3, 6.0])
    model = smooth.model()
    stable, found = mk.stable(model), mk.sensitivity(model)
    w = np.array([np.exp(-stable.growth_rate * a) * smooth.L(a) @ stable.birth_shares for a in ages])
    w, v = w / stable.mean_age_of_mothers, stable.reproductive_value(ages)
    assert relative(found.mortality(ages), -v * w) < 1e-11
    assert relative(found.fertility(ages), stable.birth_values[:, None] * w[:, None]) < 1e-11
    assert relative(found.transitions(ages), (v[:, :, None] - v[:, None]) * w[:, None]) < 1e-11
    assert relative(mk.elasticity(model).mortality(ages), -v * w * smooth.mortality(ages)) < 1e-11
    assert relative(mk.elasticity(model).fertility(1.3), found.fertility(1.3) * model.M(1.3)) < 1e-14
    assert not found.fertility(10.0).any() and found.mortality(np.zeros((4, 0))).shape == (4, 0, 2)
    assert pickle.loads(pickle.dumps(found)).by_group(EVERY_AGE).mortality.sum() == approx(-1, rel=1e-12)


def test_smooth_elasticities_by_group_are_the_integrals_of_the_functions():
    smooth, (nodes, weights) = Smooth(4), np.polynomial.legendre.leggauss(30)
    for model in (smooth.model(), mk.Model.from_matrices(smooth.Q, smooth.fertility, max_age=10)):
        found = mk.elasticity(model)
        parts = found.by_group([1, 2.5, 6.5, 12, 20])
        for name in ("mortality", "fertility", "transitions"):
            expected = np.tensordot(2 * weights, getattr(found, name)(4.5 + 2 * nodes), 1)
            assert relative(getattr(parts, name)[1], expected) < 1e-12
            assert not getattr(parts, name)[3].any()
        assert found.by_group([11, 12]).total == 0


def test_medfly():
    parts = mk.elasticity(mk.examples.medfly()[0]).by_group(EVERY_AGE)
    assert parts.fertility.sum() / 47 == shown("0.001615871107")
    assert parts.mortality.sum() / 0.00095 == shown("-1.526365988")


@pytest.mark.parametrize("unit", [1e-6, 1.0, 1e6])
def test_constant_rates_in_any_unit(unit):
    found = mk.sensitivity(mk.Model(0.5 * unit, unit))
    assert found.fertility(3 / unit) == approx(unit * np.exp(-3), rel=1e-12)
    assert found.mortality(3 / unit) == approx(-unit * np.exp(-3), rel=1e-12)
    assert found.transitions(1.0) == 0
    assert found.by_group([0, 1 / unit, np.inf]).fertility == approx([1 - np.exp(-1), np.exp(-1)], rel=1e-12)


def test_a_steep_decline():
    """Fertility at old ages would count without limit, but the other derivatives are ordinary."""
    model = mk.Model(0.01, mk.Steps([0, 1], [1e-3]), max_age=100)
    assert mk.elasticity(model).by_group(EVERY_AGE).mortality.sum() == approx(-0.01, rel=1e-12)
    assert mk.sensitivity(model).mortality(99) == 0
    with pytest.raises(mk.UndefinedError, match="younger ages"):
        mk.sensitivity(model).fertility(99)
    parts = mk.sensitivity(mk.Model(0.01, mk.Steps([0, 1], [1e-3]))).by_group([0, 1, np.inf])
    assert (parts.fertility[1], parts.mortality.tolist()) == (np.inf, approx([-1, 0]))


def test_reducible_models():
    assert mk.sensitivity(mk.Model(0.1, [0.2, 0.3])).by_group(EVERY_AGE).mortality[0] == approx([0, -1])
    for model in (mk.Model(0.1, [0.2, 0.2]), mk.Model(0.1)):
        with pytest.raises(mk.UndefinedError):
            mk.sensitivity(model)


def japan(data, year):
    def column(name, heading):
        frame = pd.read_csv(data / "japan" / name, sep=r"\s+", skiprows=2, na_values=".")
        return frame[frame.Year == year][heading].to_numpy(float)

    return mk.Model(
        mk.Steps(np.arange(101), column("JPN_Mx_1x1.txt", "Female")[:100]),
        mk.Steps(np.arange(12, 57), column("JPNasfrRR.txt", "ASFR") / 2.05),
    )


def test_japan_by_age(data):
    early, level, late = (mk.sensitivity(japan(data, y)).fertility(np.arange(15, 50)) for y in (1947, 1970, 2015))
    assert (np.diff(early) < 0).all() and (np.diff(late) > 0).all()
    assert level.max() / level.min() < 1.1 < min(early[0] / early[-1], late[-1] / late[0])
    change = mk.contributions(japan(data, 1947), japan(data, 2015), np.arange(0, 101, 5))
    assert change.total == approx(-0.0114646855047 - 0.0177918357049, abs=1e-12)


@given(st.integers(0, 10_000), st.integers(1, 3))
def test_contributions_sum_to_the_change(seed, n):
    before, after = (random_tables(seed + k, n, whole=False).model() for k in (0, 1))
    parts = mk.contributions(before, after, [0, 2, 7.5, np.inf])
    assert parts.total == approx(rate(after) - rate(before), abs=1e-12)
    assert parts.to_frame().contribution.sum() == approx(parts.total, abs=1e-14)


def test_contributions_go_to_what_changed():
    tables = random_tables(5, 2)
    moves = tables.moves.copy()
    moves[0, 1, 0] += 0.4
    after = replace(tables, moves=moves).model()
    frame = mk.contributions(tables.model(), after, tables.edges).to_frame().query("contribution != 0")
    assert frame[["rate", "age", "state", "to"]].to_numpy().tolist() == [["transitions", 0, 0, 1]]
    assert frame.contribution.item() == approx(rate(after) - rate(tables.model()), rel=1e-11)


def test_contributions_with_constant_rates():
    """λ0 is m - μ, so each part is that rate's own change."""
    parts = mk.contributions(mk.Model(0.1, 0.3), mk.Model(0.25, 0.2), EVERY_AGE)
    assert (parts.mortality[0], parts.fertility[0]) == approx((-0.15, -0.1), rel=1e-12)
    assert mk.contributions(mk.Model(0.1, 0.3), mk.Model(0.1, 0.3), EVERY_AGE).total == 0


def test_contributions_where_the_lead_changes_hands():
    """The first region leads for a third of the way."""
    before, after = (mk.Model(0.1, m) for m in ([0.4, 0.3], [0.3, 0.5]))
    parts = mk.contributions(before, after, EVERY_AGE)
    assert parts.fertility[0].diagonal() == approx([-0.1 / 3, 0.4 / 3], rel=1e-10)


def test_contributions_between_different_forms():
    before, after = Smooth(1).model(), mk.Model([0.1, 0.2], mk.Steps([2, 14], [[0.3, 0.2]]), 0.1, born_into=0)
    assert mk.contributions(before, after, EVERY_AGE).total == approx(rate(after) - rate(before), abs=1e-12)


def test_contributions_refuse_what_would_not_add_up():
    model = mk.Model(0.1, 0.3)
    with pytest.raises(mk.InputError, match="other ages"):
        mk.contributions(model, mk.Model(0.2, 0.3), [0, 5])
    with pytest.raises(mk.InputError, match="same states"):
        mk.contributions(model, mk.Model([0.1, 0.1], 0.3), EVERY_AGE)
    with pytest.raises(mk.UndefinedError, match="R0 is 0 in after"):
        mk.contributions(model, mk.Model(0.1), EVERY_AGE)
    with pytest.raises(mk.UndefinedError, match="jump to -0.1,"):  # any births in the open group keep λ0 above -μ
        mk.contributions(mk.Model(0.1, mk.Steps([0, 1], [0.1])), model, EVERY_AGE)


def test_the_recovered_of_a_shrinking_epidemic_do_not_overflow_what_is_finite():
    model = mk.Model({"I": 0, "R": 0}, {"I": 0.1}, {("I", "R"): 0.5}, born_into="I", max_age=3650)
    assert mk.sensitivity(model).mortality(5) == pytest.approx([-0.1 * np.exp(-0.5), 0], rel=1e-10)
    assert mk.elasticity(model).by_group([0, 14, np.inf]).fertility.sum() == pytest.approx(0.1, rel=1e-10)
    parts = mk.contributions(model, model.scale_fertility(2), [0, 14, np.inf])
    assert parts.fertility.sum() == pytest.approx(0.1, rel=1e-10)
