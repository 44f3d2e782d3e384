import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import shown
from scipy.optimize import curve_fit

import mckendrick as mk
from mckendrick.forecast import AgeTransformation, Logistic, fit_logistic, greville

AGES = np.arange(111)
curves = st.builds(Logistic, st.floats(0.07, 0.2), st.floats(85, 120), st.floats(0, 0.01))


def logistic(x, slope, shift, background):
    return 1 / (1 + np.exp(-slope * (x - shift))) + background


def test_greville_has_hendersons_weights_and_keeps_cubics():
    response = greville(np.eye(17)[8])[4:13]
    assert response == pytest.approx(np.array([-99, -24, 288, 648, 805, 648, 288, -24, -99]) / 2431, abs=1e-6)
    # Rounded to six digits, the weights have a second moment of -8e-6, which is all that a cubic feels.
    cubics, curvature = np.stack([1 + AGES**3.0, AGES**2.0], -1), np.stack([6 * AGES, 2 + 0 * AGES], -1)
    curvature[:4] = curvature[-4:] = 0
    assert greville(cubics) == pytest.approx(cubics - 4e-6 * curvature, rel=1e-13)


@pytest.fixture(scope="module")
def japan(data):
    with pytest.warns(mk.DataWarning, match="oldest ages"):
        return mk.io.read_surface(data / "japan/JPN_Mx_1x1.txt", sex="female")


@pytest.mark.parametrize(
    "year, slope, shift, background",
    [
        (1950, "0.113195", "98.3608", "0.005676"),
        (1975, "0.120681", "99.7939", "-0.002444"),
        (2000, "0.131431", "105.4427", "0.000179"),
    ],
)
def test_japanese_women(japan, year, slope, shift, background):
    ages, years, rates = japan
    fit = fit_logistic(ages, rates[:, list(years).index(year)], upper_age=100)
    assert (fit.slope, fit.shift, fit.background) == (shown(slope), shown(shift), shown(background))


@given(curves, st.booleans(), st.sampled_from([1, 5]))
def test_an_exact_curve_is_recovered(curve, smooth, width):
    ages = np.arange(0, 101, width)
    fit = fit_logistic(ages, logistic(ages + width / 2, curve.slope, curve.shift, curve.background), smooth=smooth)
    assert (fit.slope, fit.shift) == pytest.approx((curve.slope, curve.shift), rel=1e-10)
    assert fit.background == pytest.approx(curve.background, abs=1e-12)


def test_a_noisy_fit_is_the_least_squares_one():
    x = AGES[50:100]
    rates = logistic(x + 0.5, 0.12, 100, 0.002) * np.random.default_rng(1).lognormal(0, 0.1, 50)
    for smooth, target in ((False, rates), (True, greville(rates))):
        expected = curve_fit(logistic, x + 0.5, target, (0.1, 95, 0), xtol=1e-14, ftol=1e-14)[0]
        fit = fit_logistic(x, rates, smooth=smooth)
        assert [fit.slope, fit.shift] == pytest.approx(expected[:2], rel=1e-3 if smooth else 1e-7)


@given(curves)
def test_the_two_properties_at_the_shift(curve):
    h = 1e-3
    below, at, above = curve(curve.shift + h * np.array([-1, 0, 1]))
    assert (below - 2 * at + above) / h**2 == pytest.approx(0, abs=1e-8)
    assert np.log(above / below) / (2 * h) == pytest.approx(curve.slope / (2 + 4 * curve.background), rel=1e-7)


def test_transformed_senescent_mortality_does_not_change_over_time():
    slope, shift, background = np.linspace(0.1, 0.14, 9), np.linspace(95, 106, 9), np.linspace(5e-3, 1e-4, 9)
    fits = fit_logistic(AGES, logistic(AGES[:, None] + 0.5, slope, shift, background))
    moved = logistic(AgeTransformation(fits[-1], fits)(AGES), slope, shift, 0)
    assert moved == pytest.approx(np.tile(logistic(AGES[:, None], 0.14, 106, 0), 9), rel=1e-9)


@given(curves, curves)
def test_the_join_is_monotone_and_inverts(base, curve):
    joined, y = AgeTransformation(base, curve, (25, 50)), np.linspace(0, 150, 601)
    x = joined(y)
    assert (np.diff(x) > 0).all() and (x[y <= 25] == y[y <= 25]).all()
    assert joined.inverse(x) == pytest.approx(y, rel=1e-12)
    assert curve.senescent(joined(110)) == pytest.approx(base.senescent(110), rel=1e-12)


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: greville(np.ones(8)), "at least nine"),
        (lambda: greville([1.0] * 9 + [np.nan]), r"rates\[9\] is nan"),
        (lambda: fit_logistic(AGES, np.ones(5)), "111 ages"),
        (lambda: fit_logistic(AGES[:40], np.ones(40)), "from_age"),
        (lambda: fit_logistic(AGES, np.where(AGES == 107, np.nan, 0.1)), "missing at age 107"),
        (lambda: fit_logistic(AGES, np.full(111, 0.1)), "no rising"),
        (lambda: fit_logistic(AGES, 0.5 * np.exp(-AGES / 30)), "no rising"),
        (lambda: fit_logistic(AGES, 1000 * logistic(AGES, 0.1, 100, 0)), "per thousand"),
        (lambda: Logistic(-0.1, 100), "positive slope"),
        (lambda: AgeTransformation(Logistic(0.1, 100), Logistic(0.1, 90), (50, 25)), "join"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(mk.InputError, match=message):
        call()
