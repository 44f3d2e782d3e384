import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import mckendrick as mk
from mckendrick.laws import GompertzMakeham, Hadwiger, Kannisto, RogersCastro, Siler

AGES = np.array([0, 0.5, 20, 60, 95])


@pytest.mark.parametrize(
    ("law", "hazard"),
    [
        (GompertzMakeham(3e-5, 0.1, 0.002), 0.002 * AGES + 3e-4 * np.expm1(0.1 * AGES)),
        (Siler(0.1, 2, 0.002, 3e-5, 0.1), -0.05 * np.expm1(-2 * AGES) + 0.002 * AGES + 3e-4 * np.expm1(0.1 * AGES)),
        (Kannisto(3e-5, 0.1), 10 * np.log((1 + 3e-5 * np.exp(0.1 * AGES)) / (1 + 3e-5))),
    ],
)
def test_survival_has_its_closed_form(law, hazard):
    model = pickle.loads(pickle.dumps(mk.Model(law, max_age=110)))
    assert_allclose(mk.survival(model)(AGES), np.exp(-hazard), rtol=1e-10)


def test_hadwiger_is_an_inverse_gaussian_density():
    shape = 2 * 3.5**2 * 28
    assert_allclose(Hadwiger(0.9, 3.5, 28)(AGES), 0.9 * stats.invgauss(28 / shape, scale=shape).pdf(AGES), rtol=1e-12)


def test_rogers_castro_peaks_where_it_should():
    ages = np.linspace(0, 100, 100_001)
    work = RogersCastro(a1=0, alpha1=0, a2=0.06, alpha2=0.1, mu2=20, lambda2=0.4)
    assert ages[work(ages).argmax()] == pytest.approx(20 + np.log(4) / 0.4, abs=1e-3)
    full = RogersCastro(
        0.02, 0.1, 0.06, 0.1, 20, 0.4, 0.003, a3=0.01, alpha3=0.5, mu3=65, lambda3=0.5, a4=1e-5, lambda4=0.05
    )
    assert full(65) == pytest.approx(0.02 * np.exp(-6.5) + work(65) + 0.003 + 0.01 / np.e + 1e-5 * np.exp(3.25))


def test_extreme_ages_are_quiet():
    assert (Kannisto(1e-5, 0.1)(1e6), Hadwiger(1, 3, 28)(0), GompertzMakeham(0, 1, 0.1)(1e6)) == (1, 0, 0.1)


@pytest.mark.parametrize(
    "build", [lambda: Kannisto(0, 0.1), lambda: Siler(-1, 1, 0, 0, 0), lambda: Hadwiger(1, "x", 28)]
)
def test_bad_parameters(build):
    with pytest.raises(mk.InputError):
        build()
