"""The small dense kernels against NumPy, at every way that a size can miss a whole tile."""

import os
import subprocess
import sys

import numba
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import expm

from mckendrick._numerics.cohorts import tabulation
from mckendrick._numerics.curves import Piecewise
from mckendrick._numerics.matrices import dense

SIZES = st.integers(1, 27)


@numba.njit
def convolve(A, X, count, out, scale):
    dense.convolve(A, 1, X, count, count, out, 1, scale)


@settings(max_examples=300, deadline=None, derandomize=True)
@given(SIZES, SIZES, SIZES, st.integers(1, 3), st.booleans())
def test_products_are_right_and_write_nowhere_else(m, n, k, count, square):
    random = np.random.default_rng([m, n, k])
    m, n = (m % 4 + 1,) * 2 if square else (m, n)
    A, X, out = random.normal(size=(4, m, n)), random.normal(size=(4, n, k)), np.full((3, m, k), 7.0)
    convolve(A, X, count, out, 0.5)
    assert_allclose(out[1], 0.5 * sum(A[1 + j] @ X[count - j] for j in range(count)), 0, 1e-13)
    assert_array_equal(out[[0, 2]], 7.0)


@pytest.mark.parametrize("n", [1, 2, 7, 8, 9, 15, 16, 17, 47])
def test_elimination(n):
    random = np.random.default_rng(n)
    A, X = np.eye(n) - random.random((n, n)) / (n + 1), random.random((n, 3))
    expected = np.linalg.solve(A, X)
    assert dense.eliminate(A, X)
    assert_allclose(X, expected, 1e-13)


@pytest.mark.parametrize("dead", [False, True], ids=["alike", "one half is empty"])
def test_columns_on_two_threads(dead):
    n, random = tabulation.HALVED_FROM + 1, np.random.default_rng(0)
    Q = random.random((2, 1, n, n)) / n - 2 * np.eye(n)
    rates, start = Piecewise(np.array([0.0, 1, 3]), Q), random.random((n, n))
    start[:, : n // 2] *= not dead
    table = tabulation.tabulate(rates, tabulation.identity(rates), start, np.array([0.0, 3]))
    assert_allclose(table.curve(np.array(2.2)), expm(1.2 * Q[1, 0]) @ expm(Q[0, 0]) @ start, 1e-13)
    assert_allclose(table.ends[0], expm(2 * Q[1, 0]) @ expm(Q[0, 0]) @ start, 1e-13)


def test_the_kernels_also_run_as_python():
    code = "import mckendrick as mk; print(round(mk.stable(mk.Model(0.5, 1, 0.1, max_age=2, states=9)).R0, 12))"
    run = subprocess.run([sys.executable, "-c", code], env=os.environ | {"NUMBA_DISABLE_JIT": "1"}, capture_output=True)
    assert float(run.stdout) == round(2 * (1 - np.exp(-1)), 12), run.stderr
