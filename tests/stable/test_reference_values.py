"""Published and independently computed figures."""

import numpy as np
import pytest
from numpy import inf
from numpy.testing import assert_allclose
from oracles import shown

import mckendrick as mk


def test_japan_2015(data):
    model, initial = mk.io.read_model(data / "tables/japan_2015.csv")
    stable = mk.stable(model)
    assert shown("0.698125031335") == stable.R0
    assert stable.growth_rate == shown("-0.0114646855047")
    assert stable.mean_age_of_mothers == shown("31.493338056")
    assert mk.survival(model).life_expectancy() == shown("86.966858685")
    assert mk.momentum(model, initial) == shown("0.7752067570")
    future = mk.project(model, initial, 100)
    totals = ["61,723,217.38735", "41,189,336.63163", "22,833,334.42366"]
    assert list(future.total([10, 50, 100])) == [shown(x) for x in totals]
    assert list(future.births([0.5, 49.5])) == [shown("490,792.9299131"), shown("268,595.2990423")]


def test_yugoslavia_1961(data):
    model, initial = mk.io.read_model(data / "tables/yugoslavia_1961.csv")
    stable = mk.stable(model)
    assert model.states == ("Slovenia", "Rest")
    K = ["0.961806016299", "0.010694475014", "0.122435258145", "1.174936797779"]
    assert list(stable.K.ravel()) == [shown(x) for x in K]
    assert shown("1.180912791928") == stable.R0
    assert stable.growth_rate == shown("0.006101375543005")
    assert list(stable.birth_shares) == [shown("0.045796799339"), shown("0.954203200661")]
    assert list(mk.survival(model).life_expectancy()) == [shown("72.43998571291"), shown("66.22196806739")]
    assert mk.momentum(model, initial) == shown("1.294447895158")
    assert list(mk.project(model, initial, 50).total(50)) == [
        shown("1,134,360.750385"),
        shown("13,564,069.50972"),
    ]


def test_bundled_japan():
    model, initial = mk.examples.japan()
    stable = mk.stable(model)
    assert shown("0.681316384315") == stable.R0
    assert stable.growth_rate == shown("-0.012864840283751")
    assert mk.survival(model).life_expectancy() == shown("85.141833546")
    assert mk.momentum(model, initial) == shown("0.944905623281")
    future = mk.project(model, initial, 200)
    totals = ["65,035.3761043", "48,088.5010003", "7,029.36973051"]
    assert list(future.total([10, 50, 200])) == [shown(x) for x in totals]
    assert future.total(np.arange(20)).argmax() == 6


def test_constant_mortality_and_a_fertile_window():
    stable = mk.stable(mk.Model(1 / 80, mk.Steps([20, 45], [0.1])))
    assert (stable.R0, stable.growth_rate) == (shown("1.672143667"), shown("0.016357985"))
    assert type(stable.K) is type(stable.birth_shares) is type(stable.density(3)) is float


def test_medfly():
    stable = mk.stable(mk.examples.medfly()[0])
    assert stable.growth_rate == shown("0.419056619994413")
    assert shown("961.784802537") == stable.R0
    assert stable.mean_age_of_mothers == shown("13.167260469216")


def test_open_last_group():
    L = mk.survival(mk.Model(mk.Steps([0, 1, 5, inf], [0.1, 0.01, 0.2])))
    assert (L(5), L.life_expectancy()) == (shown("0.869358"), shown("8.846335"))
    L = mk.survival(mk.Model(mk.Steps([0, 5, inf], [0, 0.1])))
    assert_allclose(L.life_expectancy([0, 2, 5, 1e3]), [15, 13, 10, 10], 1e-14)


def test_nobody_dies():
    model = mk.Model(0, 0.1)
    stable = mk.stable(model)
    assert stable.growth_rate == pytest.approx(0.1, 1e-14)
    assert stable.R0 == stable.K == mk.survival(model).life_expectancy() == inf
    assert stable.density(7) == pytest.approx(0.1 * np.exp(-0.7), 1e-13)
    with pytest.raises(mk.UndefinedError, match="infinite"):
        _ = stable.generation_time


def test_three_generation_times():
    stable = mk.stable(mk.Model(0, mk.Steps([1, 3], [1]), max_age=3))
    assert (stable.R0, stable.growth_rate) == (pytest.approx(2, 1e-14), shown("0.357159"))
    assert stable.cohort_generation_time == pytest.approx(2, 1e-14)
    assert (stable.generation_time, stable.mean_age_of_mothers) == (shown("1.940725"), shown("1.881947"))


@pytest.mark.parametrize("excess", [0, 1e-15, -1e-13, 1e-11])
def test_generation_times_at_replacement(excess):
    stable = mk.stable(mk.Model(0, mk.Steps([1, 3], [0.5 + excess]), max_age=3))
    assert_allclose([stable.cohort_generation_time, stable.generation_time, stable.mean_age_of_mothers], 2, 1e-11)


def test_constant_rates_at_all_ages():
    stable = mk.stable(mk.Model(0.5, 1))
    assert_allclose(
        [stable.R0, stable.growth_rate, stable.birth_rate, stable.reproductive_value(9)],
        [2, 0.5, 1, 1],
        1e-14,
    )


def test_matrices_act_on_columns():
    model = mk.Model.from_matrices([[-0.3, 0], [0.2, -0.1]], np.diag([0.1, 0.2]))
    assert_allclose(mk.survival(model).years_lived()[:, 0], [10 / 3, 20 / 3], 1e-14)
    assert pytest.approx(2, 1e-14) == mk.stable(model).R0


def test_rates_that_do_not_commute():
    L = mk.survival(mk.Model([0, 1], transitions={(0, 1): lambda a: a}, max_age=5))
    assert list(L(2)[:, 0]) == [shown("0.13533528"), shown("0.38183122")]


def test_the_fertile_state_is_never_reached():
    stable = mk.stable(mk.Model(0.1, [0, 1], born_into=0))
    assert (stable.R0, stable.growth_rate, stable.irreducible) == (0, -inf, False)
    for name in (
        "generation_time",
        "cohort_generation_time",
        "mean_age_of_mothers",
        "birth_shares",
        "birth_rate",
    ):
        with pytest.raises(mk.UndefinedError, match="R0 is 0"):
            getattr(stable, name)


def test_a_single_precision_point_is_transformed_in_double():
    z, result = np.complex64(0.3 + 2j), mk.stable(mk.Model(0.5, mk.Steps([1, np.inf], [1.0])))
    shifted = complex(z) + 0.5
    assert result.laplace(z) == pytest.approx(np.exp(-shifted) / shifted, rel=1e-14, abs=0)
