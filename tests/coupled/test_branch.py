"""Branches of equilibria, and their pictures."""

import numpy as np
import pytest
from coupled_models import blowflies, consumer, sir
from matplotlib.figure import Figure
from numpy import inf
from numpy.testing import assert_allclose

import mckendrick as mk


def near(kind, parameter):
    return kind, pytest.approx(parameter, 1e-8)


@pytest.mark.parametrize("frequency", [1.7, 2.5])
def test_the_blowflies_hopf_curve(frequency):
    mortality = -frequency / np.tan(frequency)
    critical = mortality * np.exp(1 - 1 / np.cos(frequency))
    found = mk.branch(lambda x: blowflies(mortality, x), critical / 2, 1.3 * critical, 2)
    assert found.events == [near("hopf", critical)]
    assert_allclose(found.E, np.log(found.parameters / mortality), 1e-10)
    assert np.array_equal(found.is_stable, found.parameters < critical)


@pytest.fixture(scope="module")
def enrichment():
    return mk.branch(consumer, 5, 0.5, 1, environment=[1])


def test_the_paradox_of_enrichment(enrichment):
    assert enrichment.events == [near("hopf", 3), near("transcritical", 1)]
    assert_allclose(enrichment.environment[:, 0], np.minimum(enrichment.parameters, 1), 1e-10)
    assert_allclose(enrichment.E, np.maximum(2 - 2 / enrichment.parameters, 0), 1e-9, 1e-11)
    assert list(enrichment.to_frame()) == ["parameter", "E", "y[0]", "is_stable"]


def test_round_a_fold():
    """Births m E exp(-E) balance deaths of 1 at two sizes, which meet at m = e."""
    found = mk.branch(lambda m: mk.DynamicModel(1, lambda t, a, E: m * E * np.exp(-E), max_age=inf), 5, 2, 3)
    assert found.events == [near("fold", np.e)]
    assert found.parameters[0] == found.parameters[-1] == 5
    assert_allclose(found.parameters * found.E * np.exp(-found.E), 1, 1e-10)
    assert np.array_equal(found.is_stable, found.E > 1)


@pytest.mark.parametrize(("start", "stop"), [(60, 10), (10, 60)])
def test_the_threshold_of_an_infection_from_either_side(start, stop):
    assert mk.branch(sir, start, stop, 1).events == [near("transcritical", 26.02)]


def test_it_returns_what_it_has():
    with pytest.warns(mk.AccuracyWarning, match="without bound"):
        found = mk.branch(lambda m: mk.DynamicModel(1, m, max_age=inf, recruitment=1), 0.5, 2, 2)
    assert_allclose(found.E[:20], 1 / (1 - found.parameters[:20]), 1e-10)
    assert 0.99 < found.parameters[-1] < 1


def test_the_diagram(enrichment):
    lines = {line.get_label(): line for line in mk.plot.branch(enrichment, "y[0]", ax=Figure().subplots()).lines}
    assert (lines["Stable"].get_linestyle(), lines["Unstable"].get_linestyle()) == ("-", "--")
    assert_allclose([lines["Stable"].get_xdata().max(), lines["Unstable"].get_xdata().min()], 3, 1e-8)
    assert_allclose(lines["Hopf point"].get_xydata(), [[3, 1]], 1e-8)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: mk.branch(consumer(2), 1, 2, 1), "give a function"),
        (lambda: mk.branch(lambda m: mk.Model(1, m), 1, 2, 1), "DynamicModel"),
        (lambda: mk.branch(consumer, 2, 2, 1, environment=[1]), "interval"),
        (lambda: mk.plot.branch([1, 2]), "result of mckendrick.branch"),
    ],
)
def test_bad_input(call, cause):
    with pytest.raises(mk.InputError, match=cause):
        call()


def sis(contact, extra_deaths=0.0):
    moves = {("S", "I"): mk.Mixing([0, inf], [[contact]], "I"), ("I", "S"): 0.9}
    return mk.DynamicModel({"S": 0.1, "I": 0.1 + extra_deaths}, 0, moves, max_age=inf, recruitment={"S": 0.1})


@pytest.mark.parametrize("middle", [0.213, 0.377, 0.52])
def test_a_brief_stretch_of_invasion(middle):
    found = mk.branch(lambda x: sis(0.5 + np.exp(-(((x - middle) / 0.012) ** 2))), 0, 1, 1)
    assert found.events == [near("transcritical", middle + side * 0.012 * np.log(2) ** 0.5) for side in (-1, 1)]


@pytest.mark.parametrize("ends", [(0, 1000), (1000, 0)])
def test_events_among_the_small_values_of_a_wide_interval(ends):
    found = mk.branch(lambda v: sis(6 * v / (1 + v), v), *ends, 1)
    assert_allclose(sorted(x for _, x in found.events), [2 - 3**0.5, 2 + 3**0.5], 1e-8)
