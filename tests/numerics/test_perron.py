import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from mckendrick._numerics.matrices import perron


@given(st.integers(0, 10**6), st.integers(1, 12), st.floats(0.1, 1))
def test_against_a_dense_eigensolver(seed, n, filled):
    rng = np.random.default_rng(seed)
    A = rng.random((n, n)) * (rng.random((n, n)) < filled) + np.diag(rng.random(n))
    root = perron.radius(A)
    assert root == pytest.approx(np.linalg.eigvals(A).real.max(), 1e-11)
    ((right, left),) = perron.modes(A)
    assert_allclose([A @ right, left @ A], [root * right, root * left], 1e-12)


def test_a_cycle_of_very_different_entries():
    A = np.roll(np.diag([1e-60, 1e30, 1e30, 16]), 1, 0)
    assert perron.radius(A) == pytest.approx(2, 1e-14)


def test_nilpotent_and_infinite():
    assert perron.radius(np.tri(3, k=-1)) == 0
    assert perron.radius(np.array([[2, 0], [np.inf, 1]])) == 2
    assert perron.radius(np.array([[2, 1], [np.inf, 1]])) == np.inf
