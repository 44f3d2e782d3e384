import numpy as np
import pytest
from numpy import pi
from numpy.testing import assert_allclose
from oracles import window_births
from scipy.linalg import expm
from scipy.special import erfc

import mckendrick as mk

TIMES = np.array([0, 0.013, 1, 2.71, 9.5, 10])


def test_a_constant_kernel():
    assert_allclose(mk.solve_renewal(0.7, 2, 10)(TIMES), 2 * np.exp(0.7 * TIMES), 1e-11)


def test_a_negative_kernel():
    assert_allclose(mk.solve_renewal(lambda a: -a, 1, 10)(TIMES), np.cos(TIMES), 0, 1e-11)


def test_the_renewal_density_of_gamma_waiting_times():
    def density(a):
        return a * np.exp(-a)

    B = mk.solve_renewal(density, density, 5000)
    times = np.array([0.5, 3, 5000])
    assert_allclose(B(times), -np.expm1(-2 * times) / 2, 1e-10)


def test_a_matrix_kernel():
    A = np.array([[0.1, -0.5], [0.8, 0.05]])
    B = mk.solve_renewal(A, [1, 2], 10)
    assert_allclose(B(TIMES), [expm(A * t) @ [1, 2] for t in TIMES], 0, 1e-10)


def test_a_singular_kernel():
    B = mk.solve_renewal(lambda a: -1 / np.sqrt(pi * a), 1, 10)
    assert_allclose(B(TIMES), np.exp(TIMES) * erfc(np.sqrt(TIMES)), 1e-10)


@pytest.mark.parametrize("breaks", [(), (pi, 11.37)])
def test_jumps_and_support(breaks):
    B = mk.solve_renewal(
        lambda a: 0.2 * (a > pi),
        lambda t: 0.2 * np.clip(11.37 - t, 0, 11.37 - pi),
        60,
        support=11.37,
        breaks=breaks,
    )
    times = np.linspace(0, 60, 23)
    error = np.abs(B(times) / [window_births(0, 0.2, pi, 11.37, t) for t in times] - 1).max()
    assert error <= min(max(10 * B.error, 1e-13), 1e-10)


def test_a_forcing_that_stops():
    B = mk.solve_renewal(1, mk.Steps([0, 1], [1]), 3)
    assert_allclose(B([0.5, 1, 3]), [np.exp(0.5), np.e - 1, (np.e - 1) * np.exp(2)], 1e-11)


def test_bad_input():
    with pytest.raises(mk.InputError, match="shape"):
        mk.solve_renewal(np.eye(2), [1, 2, 3], 1)
    with pytest.raises(mk.InputError, match="forcing is NaN .* at time"):
        mk.solve_renewal(1, lambda t: np.sqrt(1 - t), 2)
    with pytest.raises(mk.InputError, match="limit"):
        mk.solve_renewal(1, 1, 1e13, support=1)
    with pytest.raises(mk.InputError, match="outside"):
        mk.solve_renewal(1, 1, 1)(2)


@pytest.mark.parametrize("rate", [0.6, -0.6])
def test_a_forcing_that_spans_many_orders(rate):
    B = mk.solve_renewal(lambda a: 0.1 * np.exp(-2 * a), lambda t: np.exp(rate * t), 100)
    t = np.array([0.3, 5, 50, 100])
    assert_allclose(B(t), np.exp(rate * t) + 0.1 * (np.exp(rate * t) - np.exp(-1.9 * t)) / (rate + 1.9), 1e-10)
