"""Published and independently computed figures for matrix models."""

import numpy as np
import pandas as pd
import pytest
from oracles import shown

import mckendrick as mk
from mckendrick import discrete


def figures(text):
    return [shown(x) for x in text.split()]


def test_squirrels():
    m = mk.examples.squirrels()
    result, slopes = discrete.stable(m), discrete.sensitivity(m)
    assert (result.multiplier, result.R0) == (shown("1.038502979708"), shown("1.109041100878"))
    assert list(result.distribution) == figures("0.442 0.196 0.145 0.091 0.059 0.036 0.031")
    assert (slopes[0, 2], slopes[3, 2]) == (shown("0.12228844"), shown("0.15972320"))


def test_japan_in_ten_year_classes():
    survival = [0.996, 0.999, 0.997, 0.995, 0.989, 0.974, 0.947, 0.854, 0.557, 0.156]
    m = discrete.leslie([0, 0.01375, 0.34875, 0.3145, 0.01, *[0] * 6], survival, step=10)
    result = discrete.stable(m)
    assert result.multiplier == shown("0.896161242441")
    assert result.growth_rate == pytest.approx(np.log(0.896161242441) / 10, rel=1e-10)
    totals = discrete.project(m, mk.examples.japan()[1], 20).sum(1)
    assert list(totals[[1, 2, 3, 20]]) == figures("67,301.126 67,131.104 64,026.305 10,566.991")


def scenario(early, late, delay=0):
    x = np.arange(1, 101)
    survival = np.select([x <= 4, x <= 19, x <= 49], [0.95, 0.98, 0.99], 0.98)[:-1]
    age = x - delay
    fertility = np.select([(age >= 20) & (age <= 30), (age >= 31) & (age <= 40)], [early, late])
    return discrete.leslie(fertility, survival, open_survival=0.8)


@pytest.mark.parametrize(
    ("rates", "multiplier"),
    [
        ((0.15, 0.1), "1.01340870934"),
        ((0.15, 0.1, 10), "1.00723736274"),
        ((0.2, 0.1), "1.02097283323"),
        ((0.1, 0.05), "0.99573458074"),
    ],
)
def test_fertility_scenarios(rates, multiplier):
    assert discrete.stable(scenario(*rates)).multiplier == shown(multiplier)


def test_a_baby_boom_echoes_a_generation_later():
    boom, bust = scenario(0.2, 0.1), scenario(0.1, 0.05)
    start = discrete.stable(bust).distribution
    path = discrete.project([boom] * 5 + [bust] * 55, start, 60)
    power = np.linalg.matrix_power
    np.testing.assert_allclose(path[-1], power(bust.A, 55) @ power(boom.A, 5) @ start, rtol=1e-13)
    excess = path[:, 0] / discrete.project(bust, start, 60)[:, 0]
    np.testing.assert_allclose(excess[1:21], [2] * 5 + [1] * 15, rtol=1e-13)
    assert 25 <= 6 + excess[6:].argmax() <= 31


def test_beetles_that_cycle():
    result = discrete.stable(discrete.MatrixModel([[0, 0, 6], [1 / 2, 0, 0], [0, 1 / 3, 0]]))
    assert (result.multiplier, result.period, result.damping_ratio) == (pytest.approx(1, rel=1e-15), 3, 1)
    assert result.oscillation_period == pytest.approx(3)
    np.testing.assert_allclose([result.distribution, result.reproductive_value], [[0.6, 0.3, 0.1], [1, 2, 6]], 1e-14)


def test_classes_past_the_last_fertile_age():
    result = discrete.stable(discrete.leslie([1, 2, 0, 0], [0.5, 0.5, 0.5]))
    assert result.multiplier == shown("1.618034")
    assert list(result.reproductive_value) == [1, shown("1.236068"), 0, 0]


def test_loggerheads():
    U = np.diag([0, 0.737, 0.661, 0.6907, 0, 0, 0.8089]) + np.diag([0.6747, 0.0486, 0.0147, 0.0518, 0.8091, 0.8091], -1)
    F = np.outer(np.eye(7)[0], [0, 0, 0, 0, 127, 4, 80])
    result = discrete.stable(discrete.MatrixModel(U, F))
    assert result.multiplier == shown("0.945031")
    assert list(result.reproductive_value) == figures("1 1.40067 5.99552 115.8445 568.7809 507.3730 587.6693")


def test_swedish_women(data):
    table = pd.read_csv(data / "textbook/preston_sweden1993.csv")
    m = discrete.from_life_table(table.nLx, table.asfr / 2.05, step=5, radix=100_000)
    path = discrete.project(m, table.pop1993, 2)
    assert [path[1].sum(), path[1, 0], path[2].sum()] == figures("4,449,570 293,574 4,478,712")


def test_rogers_rule_on_rogers_data(data):
    model, _ = mk.io.read_model(data / "tables/yugoslavia_1961.csv")
    m = discrete.from_model(model, 5, method="rogers")
    # The first class holds the person-years of those born, so the matrix gives K and e0 through them.
    newborn = 5 * np.linalg.inv(np.eye(2) - 2.5 * model.Q(0))
    years = np.linalg.inv(np.eye(m.size) - m.U)[:, :2] @ newborn
    K = np.linalg.solve(newborn, m.F[:2] @ years)
    assert list(K.ravel()) == figures("0.961875 0.010687 0.122364 1.174810")
    assert shown("1.180784") == discrete.stable(m).R0
    assert list(years.sum(0)) == figures("72.47807 66.24549")


def test_a_survival_ratio_above_one_is_no_error():
    assert discrete.stable(discrete.leslie([0, 0, 2], [0.5, 1.003])).multiplier == pytest.approx(1.003 ** (1 / 3))
