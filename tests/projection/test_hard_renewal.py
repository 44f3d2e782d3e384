"""Renewal equations that are singular at the start, or whose terms cancel."""

import numpy as np
import pandas as pd
import pytest
from numpy import exp
from numpy.testing import assert_allclose
from scipy import special, stats

import mckendrick as mk
from mckendrick import solve_renewal


@pytest.mark.parametrize("power", [0.5, 0.95])
def test_a_singular_forcing(power):
    t = np.array([1e-6, 0.1, 2])
    right = t**-power + exp(t) * special.gamma(1 - power) * special.gammainc(1 - power, t)
    assert_allclose(solve_renewal(1, lambda t: t**-power, 2)(t), right, 1e-11)


@pytest.mark.parametrize("shape", [0.2, 0.5])
def test_a_dispersed_generation_interval(shape):
    interval, t = stats.gamma(shape).pdf, np.array([0.01, 10, 20])
    right = stats.gamma.pdf(t[:, None], shape * np.arange(1, 2000)).sum(1)
    assert_allclose(solve_renewal(interval, interval, 20)(t), right, 1e-11)


def test_a_negative_abel_kernel():
    t = np.array([0.1, 3])
    assert_allclose(solve_renewal(lambda a: -(a**-0.5), 1, 3)(t), special.erfcx(np.sqrt(np.pi * t)), 1e-10)


@pytest.mark.parametrize(("kernel", "forcing", "until"), [(1, lambda t: 2 * exp(-t) - 1, 12), (-1, 1, 20)])
def test_a_decay_by_cancellation(kernel, forcing, until):
    assert solve_renewal(kernel, forcing, 4)(4) == pytest.approx(exp(-4), 1e-10)
    with pytest.warns(mk.AccuracyWarning):
        solved = solve_renewal(kernel, forcing, until)
    assert abs(solved(until) * exp(until) - 1) < solved.error < 1e-3


def test_the_labels_of_kernel_and_forcing_are_matched():
    kernel = pd.DataFrame([[1.0, 0], [0, 2]], ["a", "b"], ["a", "b"])
    assert_allclose(solve_renewal(kernel, pd.Series({"b": 5.0, "a": 1.0}), 1)(1), [exp(1), 5 * exp(2)], 1e-11)
