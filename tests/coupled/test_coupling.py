"""Projections with environments, recruits, contacts and no last age."""

import numpy as np
import pytest
from coupled_models import consumer, sir
from numpy import inf
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import mckendrick as mk

FIRST = mk.Counts([0, 1], [0.5])


@pytest.mark.parametrize("speed", [1, 1000])
def test_a_consumer_obeys_its_differential_equations(speed):
    def slopes(t, x):
        N, y = x
        return N * (y / (1 + y) - 0.5), speed * (y * (1 - y / 1.5) - N * y / (1 + y))

    right = solve_ivp(slopes, (0, 5), [0.5, 0.3], "DOP853", rtol=3e-14, atol=1e-18, max_step=0.5 / speed).y[:, -1]
    future = mk.project(consumer(1.5, speed), FIRST, 5, environment=[0.3])
    assert_allclose([future.total(5), *future.environment(5)], right, 1e-10)
    assert future.environment([1, 2, 3]).shape == (3, 1)


def test_recruits_fill_an_empty_population():
    future = mk.project(mk.DynamicModel(0.1, 0, max_age=50, recruitment=lambda t: 2 + np.sin(t)), {}, 8)
    assert future.density(8, 1) == pytest.approx((2 + np.sin(7)) * np.exp(-0.1), 1e-10)
    assert future.density(8, 9) == 0
    flows = future.flows([0, 8])
    assert (flows.births.sum(), flows.arrivals.sum()) == (0, pytest.approx(17 - np.cos(8), 1e-10))


@pytest.mark.parametrize(
    "recruitment",
    [[3, 0], {"a": 3}, lambda t: [3, 0], lambda t, E: np.array([3, 0]), {"a": lambda t, E, y: y[0]}, 3],
)
def test_the_forms_of_recruitment(recruitment):
    options = {"states": ["a", "b"], "born_into": "a", "environment": lambda t, E, y: 0 * y}
    model = mk.DynamicModel(1, 0, max_age=inf, recruitment=recruitment, **options)
    assert_allclose(mk.project(model, {}, 2, environment=[3]).total(2), [3 * (1 - np.exp(-2)), 0], 1e-10)


@pytest.mark.parametrize("per_capita", [False, True])
def test_mixing_is_its_formula_and_leaves_E_alone(per_capita):
    edges, contacts = np.array([0, 1, 2.5, 6]), np.array([[3, 1, 0], [0.5, 2, 1], [0.2, 0, 1.5]])

    def by_hand(t, a, E):
        infectious = E[1:4] / (E[4:] if per_capita else 1)
        return (1 + np.sin(t) / 2) * (contacts @ infectious)[np.searchsorted(edges[1:-1], a, "right")]

    groups = [mk.Steps(edges[g : g + 2], [1]) for g in range(3)]
    weights = [1, *({"I": x, "R": mk.Steps(x.edges, [0.25])} for x in groups), *groups]
    force = mk.Mixing(edges, contacts, {"I": 1, "R": 0.25}, per_capita=per_capita, season=lambda t: 1 + np.sin(t) / 2)
    first, options = {"S": mk.Counts([0, 6], [1]), "I": mk.Counts([1, 2], [0.1])}, {"max_age": 6, "born_into": "S"}
    ours, theirs = (
        mk.project(mk.DynamicModel(0.1, 0.3, {("S", "I"): rate, ("I", "R"): 1}, weights=w, **options), first, 2)
        for rate, w in ((force, None), (by_hand, weights))
    )
    assert_allclose(ours.counts(2, edges), theirs.counts(2, edges), 1e-9)
    assert ours.E(2) == pytest.approx(ours.total(2).sum(), 1e-10)


def test_an_equilibrium_is_an_initial_and_brings_its_environment():
    future = mk.project(consumer(2), mk.equilibrium(consumer(2), 3, environment=[1.5]), 10)
    assert_allclose([future.total(10), *future.environment(10)], 1, 1e-10)


def test_results_are_smooth_enough_for_finite_differences():
    """The infected of an SIS model are logistic, so their slope in the contact rate is known."""

    def infected(contact):
        moves = {("S", "I"): mk.Mixing([0, inf], [[contact]], "I"), ("I", "S"): 1}
        first = {"S": mk.Counts([0, 1], [0.99]), "I": mk.Counts([0, 1], [0.01])}
        return mk.project(mk.DynamicModel(0, 0, moves, max_age=inf), first, 4).total(4)[1]

    def exact(contact):
        level = 1 - 1 / contact
        return level / (1 + (level / 0.01 - 1) * np.exp(-4 * (contact - 1)))

    for contact in np.linspace(1.5, 3, 6):
        slope = (infected(contact * (1 + 1e-6)) - infected(contact)) / (1e-6 * contact)
        assert slope == pytest.approx(exact(contact + 1e-20j).imag / 1e-20, 1e-4)


@pytest.mark.parametrize("edges", [(0, inf), (0, 5, 15, 40, inf)])
def test_a_stiff_endemic_state_and_its_root(edges):
    found, S = mk.equilibrium(sir(400, edges=edges), 2), 26.02 / 400
    infected = 0.02 * (1 - S) / 26.02
    assert_allclose(found.counts([0, inf])[0], [S, infected, 1 - S - infected], 1e-10)
    roots = np.linalg.eigvals([[-0.02 - 400 * infected, -400 * S], [400 * infected, 0]])
    assert found.leading_root == pytest.approx(max(-0.02, *roots, key=lambda z: (z.real, z.imag)), 1e-8)
    assert_allclose(mk.equilibrium(sir(400, edges=edges), 2, without="I").counts([0, inf])[0], [1, 0, 0], 1e-10)


@pytest.mark.parametrize("capacity", [1.5, 2.9, 3.1, 8])
def test_the_root_of_a_consumer(capacity):
    found, N = mk.equilibrium(consumer(capacity), 3, environment=[2]), 2 * (1 - 1 / capacity)
    assert_allclose([found.E, *found.environment], [N, 1], 1e-10)
    roots = np.linalg.eigvals([[0, N / 4], [-0.5, 1 - 2 / capacity - N / 4]])
    assert found.leading_root == pytest.approx(max(roots, key=lambda z: (z.real, z.imag)), 1e-8)
    assert found.is_stable == (capacity < 3)


def test_a_family_of_equilibria_is_named_and_can_be_pinned():
    force = mk.Mixing([0, inf], [[4]], "I", per_capita=True)
    model = mk.DynamicModel(0.5, 0.5, {("S", "I"): force, ("I", "R"): 0.5}, max_age=inf, born_into="S")
    with pytest.warns(mk.DataWarning, match="form a family.*total="):
        mk.equilibrium(model, 10)
    pinned = mk.equilibrium(model, 10, total=80)
    assert_allclose(pinned.counts([0, inf])[0], [20, 30, 30], 1e-10)
    assert pinned.is_stable


def fed(**options):
    options = {"fertility": 1, "max_age": 5, "environment": lambda t, E, y: -y} | options
    return mk.project(mk.DynamicModel(1, **options), FIRST, 1, environment=[1, 2])


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: fed(environment=lambda t, y: -y), r"environment.*f\(t, E, y\)"),
        (lambda: fed(fertility=lambda t, a, E, y, z: 1), "fertility.*arguments"),
        (lambda: fed(recruitment=lambda t, a, E, y: 1), "recruitment.*arguments"),
        (lambda: mk.DynamicModel(lambda t, a, E, y: 1, 1, max_age=5), "environment"),
        (lambda: fed(environment=lambda t, E, y: [1, 2, 3]), "length"),
        (lambda: fed(fertility=lambda t, a, E, y: y[2]), "length 2"),
        (lambda: mk.project(consumer(2), FIRST, 1), "environment="),
        (lambda: mk.project(mk.Model(1, 1), FIRST, 1, environment=[1]), "environment"),
        (lambda: mk.Mixing([0, 5, 10], np.ones((3, 3)), "I"), "2 age groups"),
        (lambda: mk.Mixing([0, 5], [[-1]], "I"), "0 or more"),
        (lambda: mk.Mixing([0, 5], [[1]], "I", season=lambda t, a: 1), "one argument"),
        (lambda: fed(fertility=lambda t, a: np.exp(-a), max_age=inf, breaks=[2]), "past.*breaks"),
        (lambda: mk.DynamicModel(1, 0, {(0, 1): 1}, max_age=5, recruitment=1).states, "names no state"),
    ],
)
def test_bad_input(call, cause):
    with pytest.raises(mk.InputError, match=cause):
        call()


@pytest.mark.parametrize("R0", [50, 80])
def test_an_infection_that_hardly_reaches_the_old(R0):
    force = mk.Mixing([0, 5, 15, 65, inf], np.full((4, 4), R0 * (26 + 1 / 70) / 7e4), "I")
    model = mk.DynamicModel(1 / 70, 0, {("S", "I"): force, ("I", "R"): 26}, max_age=inf, recruitment={"S": 1000})
    assert mk.equilibrium(model, 7e4).counts([0, inf])[0, 1] == pytest.approx(
        1000 * (1 - 1 / R0) / (26 + 1 / 70), 1e-10
    )


@pytest.mark.parametrize("shape", [np.square, lambda x: x**2 / (1 + x**2)])
def test_incidence_with_no_slope_at_zero(shape):
    moves = {("S", "I"): lambda t, a, E: 9 * shape(E[0]), ("I", "S"): 1}
    model = mk.DynamicModel(0.1, 0, moves, max_age=inf, recruitment={"S": 0.1}, weights=[{"I": 1}])
    found = mk.invasion(model, "I", mk.equilibrium(model, [0], without="I"))
    assert (found.R0, found.growth_rate) == (0, pytest.approx(-1.1, 1e-10))


def test_without_empties_the_vectors_too():
    model = mk.DynamicModel(
        0.1,
        0,
        {("S", "I"): lambda t, a, E, y: 3 * y[1], ("I", "S"): 1},
        max_age=inf,
        recruitment={"S": 0.1},
        weights=[{"I": 1}],
        environment=lambda t, E, y: [4 * E[0] * y[2] - y[0], y[0] - y[1], 1 - y[2] - E[0] * y[2]],
    )
    assert_allclose(mk.equilibrium(model, [0.5], environment=[0.1, 0.1, 0.5], without="I").environment, [0, 0, 1])


@pytest.mark.parametrize("hazard", [1, 30])
def test_the_root_does_not_depend_on_how_few_larvae_survive(hazard):
    def births(t, a, E):
        return 60 * np.exp(hazard - E[0]) * (a >= 1)

    deaths, adults = mk.Steps([0, 1, inf], [hazard, 0.9]), [mk.Steps([1, inf], [1])]
    root = mk.equilibrium(mk.DynamicModel(deaths, births, max_age=inf, breaks=[1], weights=adults), [1]).leading_root
    assert root.real > 0 and abs(root + 0.9 - 0.9 * (1 - np.log(60 / 0.9)) * np.exp(-root)) < 1e-9


@pytest.mark.parametrize("pace, hazard", [(10, 5), (30, 10)])
def test_the_root_under_smooth_larval_mortality(pace, hazard):
    def discounted(z):
        return (np.exp(-4 * (z + 0.2)) - np.exp(-30 * (z + 0.2))) / (z + 0.2)

    model = mk.DynamicModel(
        lambda t, a: 0.2 + hazard * pace * np.exp(-pace * a),
        lambda t, a, E: 200 / discounted(0) * np.exp(hazard - E[0]) * (a >= 4),
        max_age=30,
        weights=[mk.Steps([4, 30], [1])],
        breaks=[4],
    )
    root = mk.equilibrium(model, [5]).leading_root
    assert root.real > 0.09 and abs(discounted(root) / discounted(0) * (1 - np.log(200)) - 1) < 1e-9


def test_the_root_of_an_infection_that_everyone_has_young():
    """Hardly anyone is still susceptible at 100, so S and I obey the equations without age."""
    size, contact = (1 - np.exp(-1.25)) / 0.0125, 60 * 26
    moves = {("S", "I"): mk.Mixing([0, 100], [[contact]], "I", per_capita=True), ("I", "R"): 26}
    root = mk.equilibrium(mk.DynamicModel(0.0125, 0, moves, max_age=100, recruitment={"S": 1}), size).leading_root
    leaving = contact / size / 26.0125
    assert root == pytest.approx(max(np.roots([1, leaving, (leaving - 0.0125) * 26.0125]), key=np.imag), 1e-9)


def strains(second):
    moves = {("I", "R"): 26, ("J", "R"): 26}
    for state, contacts in ("I", [[300, 50], [50, 100]]), ("J", second * np.array([[300, 50], [50, 100]])):
        moves["S", state] = mk.Mixing([0, 15, 100], contacts, state, per_capita=True)
    return mk.DynamicModel(0.01, 0, moves, max_age=100, states=list("SIJR"), recruitment={"S": 1000})


def test_the_better_strain_wins():
    people = mk.equilibrium(strains(1.05), 7e4).counts([0, 100])[0]
    assert people[1] == 0 < people[2]
    found = mk.branch(strains, 0.9, 1.00001, 7e4, without="J")
    assert found.events == [("transcritical", pytest.approx(1, 1e-8))]


def test_fast_cycles_from_two_narrow_classes_of_cannibals():
    def discounted(z, young, old):
        return (np.exp(-young * (z + 0.1)) - np.exp(-old * (z + 0.1))) / (z + 0.1)

    cannibals = [(0.78, 0.79), (2.24, 2.25)]
    model = mk.DynamicModel(
        0.1,
        lambda t, a, E: (a >= 2) / discounted(0, 2, 10) * np.exp(1.04 - E.sum()),
        max_age=10,
        breaks=[2],
        weights=[mk.Steps(ages, [0.5 / discounted(0, *ages)]) for ages in cannibals],
    )
    root = mk.equilibrium(model, [0.5, 0.5]).leading_root
    eaten = sum(0.52 * discounted(root, *ages) / discounted(0, *ages) for ages in cannibals)
    assert root.real > 0.01 and abs(discounted(root, 2, 10) / discounted(0, 2, 10) - eaten - 1) < 1e-9


@pytest.mark.parametrize("unit, pace", [(1, 1e-3), (1e9, 1e-3), (1, 1e-12)])
def test_an_empty_equilibrium_in_any_units(unit, pace):
    eating = mk.Steps([8, 13], [0.1 / unit])
    model = mk.DynamicModel(
        0.01,
        lambda t, a, E, y: eating(a) * y[0],
        max_age=13,
        breaks=[8],
        weights=[eating],
        environment=lambda t, E, y: pace * y * (1 - y / unit) * (y / unit - 0.3) - y * E,
    )
    found = mk.equilibrium(model, [0], environment=[0.31 * unit])
    assert found.environment[0] == pytest.approx(0.3 * unit, 1e-10)
    assert pace < 1e-3 or found.leading_root == pytest.approx(0.21 * pace, 1e-8)
