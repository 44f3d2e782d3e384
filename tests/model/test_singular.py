"""First densities that are unbounded at a point."""

import numpy as np
import pytest
from numpy import inf, pi
from numpy.testing import assert_allclose
from scipy import stats

import mckendrick as mk
from mckendrick._model import initial_density


def density(initial, max_age=60, **options):
    return initial_density(mk.Model(0.1, max_age=max_age, **options)._schedule, initial)


def pole(point, power):
    """A density, and its integral from 0 to 60."""
    return lambda a: abs(a - point) ** -power, (point ** (1 - power) + (60 - point) ** (1 - power)) / (1 - power)


def law(distribution):
    return distribution.pdf, distribution.cdf(60)


SINGULAR = {
    **{f"{power} at {point:.3g}": pole(point, power) for power in (0.1, 0.5, 0.9) for point in (0, 5, pi, 60)},
    **{f"gamma {shape}": law(stats.gamma(shape, scale=4)) for shape in (0.05, 0.5, 0.9)},
    **{f"Weibull {shape}": law(stats.weibull_min(shape, scale=4)) for shape in (0.2, 0.5, 0.9)},
    **{f"beta {p}, {q}": law(stats.beta(p, q, scale=60)) for p, q in ((2, 0.5), (0.5, 0.5), (3, 0.2), (0.3, 0.3))},
    "on one side": (lambda a: np.where(a > 11, abs(a - 11) ** -0.5, 1), 25),
    "logarithm": (lambda a: -np.log(a / 60), 60),
    "bounded, though steep": (lambda a: (a + 1e-20) ** -0.9, 10 * (60**0.1 - 0.01)),
}


@pytest.mark.parametrize("form", [lambda f: f, lambda f: mk.Curve([0, 60], f)], ids=["function", "Curve"])
@pytest.mark.parametrize("name", SINGULAR)
def test_the_integral_is_right(name, form):
    function, right = SINGULAR[name]
    found = density(form(function))
    assert found.error < 1e-11
    assert abs(found.size() / right - 1) <= max(found.error, 1e-13)
    assert found.curve.integrals().min() >= 0


def test_without_a_max_age():
    assert_allclose(density(stats.gamma(0.1).pdf, inf).size(), 1, 1e-12)
    ending = mk.Curve([3, 4, inf], lambda a: np.where(a < 4, (a - 3) ** -0.8, 0))
    assert_allclose(density(ending, inf).size(), 5, 1e-11)


def test_each_side_and_each_state_has_its_own_mass():
    def initial(a):
        return np.stack([1 + 0 * a, 1e-30 * abs(a - 5) ** np.where(a < 5, -0.5, -0.75)], -1)

    counts = density(initial, states=["common", "rare"]).curve.totals(np.array([0.0, 4, 5, 21]))
    assert_allclose(counts, [[4, 2e-30 * (5**0.5 - 1)], [1, 2e-30], [16, 8e-30]], 1e-11)


def test_a_mass_that_cannot_be_found_has_a_large_error():
    assert density(lambda a: 1 / (a * np.log(a / 120) ** 2)).error > 1e-5


@pytest.mark.parametrize("point", [0, 5, 60])
@pytest.mark.parametrize("power", [1, 1.5])
def test_infinitely_many_people_are_refused(point, power):
    with pytest.raises(mk.InputError, match=f"initial rises .* age {point} .* infinitely many people"):
        density(lambda a: 1 + abs(a - point) ** -power)


def test_a_density_that_is_infinite_over_a_span_is_refused():
    with pytest.raises(mk.InputError, match="initial is infinite"):
        density(lambda a: np.where(a > 30, inf, 1))
