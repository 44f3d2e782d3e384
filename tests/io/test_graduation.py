import pickle
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.integrate import quad, solve_ivp

import mckendrick as mk
from mckendrick.io import graduate

ABRIDGED = np.array([0, 1, *range(5, 101, 5), np.inf])
SILER = mk.laws.Siler(0.15, 1.5, 0.002, 4e-5, 0.095)


def life_table(rate, edges):
    """Deaths over person-years in each group, by a general ODE solver."""
    found = []
    for low, high in zip(edges, edges[1:], strict=False):
        stop = min(high, low + 150)
        inside = np.nextafter(stop, 0)
        alive, lived = solve_ivp(
            lambda a, y, inside=inside: [-rate(min(a, inside)) * y[0], y[0]],
            (low, stop),
            [1, 0],
            "DOP853",
            rtol=1e-12,
            atol=1e-14,
        ).y[:, -1]
        found.append((1 - alive) / lived)
    return np.array(found)


def means(rate, edges):
    return [
        quad(rate, a, b, epsabs=0, epsrel=1e-11, limit=200)[0] / (b - a) for a, b in zip(edges, edges[1:], strict=False)
    ]


@pytest.fixture(scope="module")
def table():
    return mk.Steps(ABRIDGED, life_table(lambda a: SILER(min(a, 115)), ABRIDGED))


def test_mortality_keeps_deaths_over_person_years(table):
    assert_allclose(life_table(graduate(table).function, ABRIDGED), table.values, rtol=1e-8)


def test_survival_keeps_the_survivors(table):
    ages = ABRIDGED[:-1]
    smooth, steps = (mk.survival(mk.Model(rate)) for rate in (graduate(table, "survival"), table))
    assert_allclose(smooth(ages), steps(ages), rtol=1e-10)
    assert smooth.life_expectancy(100) == pytest.approx(1 / table.values[-1], rel=1e-10)


def test_the_law_behind_a_table_is_recovered_in_adults(table):
    ages = np.linspace(20, 100, 200)
    assert_allclose(graduate(table)(ages), SILER(ages), rtol=0.01)


def test_value_and_slope_are_continuous(table):
    rate, edges, h = graduate(table), ABRIDGED[1:-1], 1e-6
    assert_allclose(rate(edges - 1e-12), rate(edges), rtol=1e-10)
    assert_allclose((rate(edges) - rate(edges - h)) / h, (rate(edges + h) - rate(edges)) / h, rtol=1e-3, atol=1e-8)


def test_fertility_keeps_each_mean_and_ends_at_zero():
    steps = mk.Steps(range(15, 55, 5), [0.0055, 0.04, 0.1, 0.094, 0.032, 0.004, 0.0001])
    rate = graduate(steps, "fertility")
    assert_allclose(means(rate, steps.edges), steps.values, rtol=1e-10)
    assert_allclose(rate([14, 15, 50 - 1e-9, 50, 80]), 0, atol=1e-12)


@given(
    groups=st.lists(
        st.tuples(st.sampled_from([1, 4, 5, 10]), st.just(0.0) | st.floats(1e-5, 1)), min_size=1, max_size=8
    ),
    kind=st.sampled_from(["mortality", "survival", "fertility", "mean"]),
    is_open=st.booleans(),
)
def test_any_table_keeps_its_figures(groups, kind, is_open):
    widths, values = np.array(groups).T
    edges = np.append(0, np.cumsum(widths))
    steps = mk.Steps(np.append(edges[:-1], np.inf) if is_open else edges, values)
    with warnings.catch_warnings(action="ignore", category=mk.DataWarning):
        rate = graduate(steps, kind)
    closed = len(values) - is_open
    found = (life_table if kind == "mortality" else means)(rate.function, edges[: closed + 1])
    assert_allclose(found, values[:closed], rtol=1e-6, atol=1e-12)
    assert (rate(np.linspace(0, 2 * edges[-1], 500)) >= 0).all()
    if is_open and kind in ("fertility", "mean"):
        assert rate(1e4) == pytest.approx(values[-1])


def test_a_group_too_rough_to_smooth_stays_constant():
    with pytest.warns(mk.DataWarning, match="too rough"):
        rate = graduate(mk.Steps([0, 1, 11], [0, 30]))
    assert_allclose(rate([0.5, 1, 10]), [0, 30, 30])


def test_a_constant_stays_constant():
    for edges in ([0, np.inf], [0, 3, np.inf], ABRIDGED):
        assert_allclose(graduate(mk.Steps(edges, np.full(len(edges) - 1, 0.1)))([0, 0.5, 7, 300]), 0.1, rtol=1e-12)


def test_states_and_pickling(table):
    both = pickle.loads(pickle.dumps(graduate(mk.Steps(ABRIDGED, table.values[:, None] * [1, 0.5]))))
    half = graduate(mk.Steps(ABRIDGED, table.values / 2))
    ages = np.linspace(0, 130, 50)
    assert_allclose(both(ages), np.column_stack([graduate(table)(ages), half(ages)]))
    assert_allclose(pickle.loads(pickle.dumps(mk.Model(both))).Q(ages)[:, 1, 1], -half(ages))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [((0.1,), "Steps"), ((mk.Steps([0, 1], [1]), "deaths"), "kind"), ((mk.Steps([0, 1, 2], [1, -1]),), "negative")],
)
def test_bad_input(arguments, message):
    with pytest.raises(mk.InputError, match=message):
        graduate(*arguments)
