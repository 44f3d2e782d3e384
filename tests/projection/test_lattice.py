"""The quick routes for linear problems, state by state, against answers that share nothing with them."""

import pickle
from typing import NamedTuple

import numpy as np
import pytest
from numpy import inf, pi
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats

import mckendrick as mk
from mckendrick._model import Density, initial_density
from mckendrick._numerics.curves import Piecewise
from mckendrick._projection.characteristics import Cohorts
from mckendrick._projection.linear import LinearSolution, solve_linear
from mckendrick._projection.periods import Period

ALL = np.array([0, inf])


def table(edges, values):
    edges = np.array(edges, float)
    return Density(Piecewise(edges, np.array(values, float).reshape(len(edges) - 1, 1, -1)), edges, 0.0)


def solve(model, initial, until, inflow=None, rtol=1e-10):
    schedule = model._schedule
    return solve_linear([Period(0.0, schedule, inflow)], initial_density(schedule, initial), float(until), rtol)


def worst(got, right):
    """The largest error of an entry against its own size. Where the truth is zero, so must the answer be."""
    return (np.abs(got - right) / (np.abs(right) + 1e-290)).max()


def assert_honest(solution, got, right, rtol=1e-10):
    assert solution.error <= rtol
    assert worst(got, right) <= min(max(10 * solution.error, 2e-12), rtol)


def exponential(A):
    """exp(A) with every entry accurate: shifted, its series has no negative terms but an inflow's."""
    shift = np.abs(np.diagonal(A, 0, -2, -1)).max()
    halvings = int(np.log2(shift + 1))
    positive = (A + shift * np.eye(A.shape[-1])) / 2**halvings
    term = total = np.eye(A.shape[-1]) + 0 * A
    for k in range(1, 60):
        term = term @ positive / k
        total = total + term
    return np.linalg.matrix_power(total * np.exp(-shift / 2**halvings), 2**halvings)


class Era(NamedTuple):
    start: int
    deaths: np.ndarray  # [age, state]; the last age is an open group if `is_open`
    births: np.ndarray  # [age, newborn, mother]
    moves: np.ndarray
    inflow: np.ndarray | None
    is_open: bool

    def period(self):
        edges = np.arange(len(self.deaths) + 1.0)
        inflow = None if self.inflow is None else table(edges[: len(self.inflow) + 1], self.inflow)
        edges = np.append(edges[:-1], inf) if self.is_open else edges
        model = mk.Model(*(mk.Steps(edges, x) for x in (self.deaths, self.births, self.moves)))
        return Period(float(self.start), model._schedule, inflow)

    def half_steps(self, ages, h):
        """By year of age: who is there, what half a step does to them, what it adds, and their fertility."""
        n, year = self.deaths.shape[1], np.minimum(np.arange(ages), len(self.deaths) - 1)
        alive = (self.is_open | (np.arange(ages) < len(self.deaths)))[:, None, None]
        A = np.zeros((ages, n + 1, n + 1))
        A[:, :n, :n] = (self.moves - (self.deaths + self.moves.sum(1))[..., None] * np.eye(n))[year]
        if self.inflow is not None:
            A[: len(self.inflow), :n, n] = self.inflow
        half = exponential(A * h / 2) * alive
        return alive, half[:, :n, :n].swapaxes(1, 2), half[:, None, :n, n], self.births[year] * alive


def midpoint(eras, people, until, s):
    """Counts by year and year of age, and births at half years, from `s` cohorts a year. `s` is odd."""
    ages, n = max(len(era.deaths) for era in eras) + until + 1, people.shape[1]
    p, counts, births = np.zeros((ages, s, n)), [], []
    p[: len(people)] = people[:, None]
    for year in range(until + 1):
        for era in eras:
            if era.start == year:
                alive, half, gain, M = era.half_steps(ages, 1 / s)
                p, M = p * alive, np.repeat(M, s, 0)
                on_edges, own = (M[:-1] + M[1:]) / (2 * s), np.eye(n) - M[0] / (2 * s)
        counts.append(p.mean(1))
        for step in range(s * (year < until)):
            crossing = (p @ half + gain).reshape(-1, n)[:-1]
            born = known = np.einsum("aij,aj->i", on_edges, crossing)
            for _ in range(15 * M[0].any()):  # a solve with pivots would mix large states into small ones
                born = known + (np.eye(n) - own) @ born
            p = np.vstack([born, crossing]).reshape(p.shape) @ half + gain
            births += [born] * (step == s // 2)
    return np.array(counts), np.array(births)


def extrapolated(eras, people, until, steps=(5, 7, 11, 15, 21, 29, 41)):
    x = 1 / np.array(steps) ** 2
    weights = [np.prod([v / (v - u) for v in x if v != u]) for u in x]
    runs = [midpoint(eras, people, until, s) for s in steps]
    return [sum(weight * run[part] for weight, run in zip(weights, runs, strict=True)) for part in (0, 1)]


def random_problem(seed):
    random = np.random.default_rng(seed)
    n, ages, until = 1 + seed % 12, random.integers(4, 8), int(random.integers(8, 20))
    sizes = 10.0 ** (-20 * random.integers(0, 4, n) * random.integers(2))
    # No state is fed much faster than befits its size, so the rare ones stay rare.
    feeds = np.minimum(sizes[:, None] / sizes, 1.0)
    linked = (random.random((n, n)) < random.choice([0, 0.3, 1])) * (1 - np.eye(n))
    heirs = np.eye(n) + (random.random((n, n)) < 0.2) * feeds / n
    least, first, eras = random.choice([np.nan, 0, -0.002]), random.integers(3), []
    for start in [0, *np.unique(random.integers(1, until + 1, random.choice([0, 2, 8])))]:
        count, is_open = ages + random.integers(-1, 2) * (start > 0), random.random() < 0.4
        fertile = (np.arange(count) >= first) & (np.arange(count) < count - (is_open or random.integers(2)))
        births = (random.uniform(0.2, 0.6, count) * fertile)[:, None, None] * heirs
        moves = random.uniform(0, 0.5, (count, n, n)) * linked * feeds / n
        inflow = None if np.isnan(least) else random.uniform(0, 0.1, (ages - 1, n)) * sizes
        if inflow is not None:
            inflow[1] = least * sizes
        eras.append(Era(start, random.uniform(0, 0.3, (count, n)), births, moves, inflow, is_open))
    return eras, random.uniform(0.5, 1, (ages, n)) * sizes, until


@pytest.mark.parametrize("seed", range(48))
def test_random_timelines_with_inflows_and_rare_states(seed):
    eras, people, until = random_problem(seed)
    counts, births = extrapolated(eras, people, until)
    rtol, years = [1e-10, 1e-6][seed % 5 == 4], np.arange(until + 1.0)
    found = solve_linear([era.period() for era in eras], table(range(len(people) + 1), people), float(until), rtol)
    assert_honest(found, found.births(years[:-1] + 0.5), births, rtol)
    assert_honest(found, found.counts(years, np.arange(10.0)), counts[:, :9], rtol)
    assert_honest(found, found.counts(years, ALL)[:, 0], counts.sum(1), rtol)
    grouped = np.add.reduceat(counts, [1, 3], 1)[[5, 2, 5]]
    assert_honest(found, found.counts(years[[5, 2, 5]], np.array([1, 3, inf])), grouped, rtol)


@pytest.fixture
def no_quadrature(monkeypatch):
    monkeypatch.delattr(Cohorts, "counts")


@pytest.mark.parametrize("n", [1, 3, 9])
@pytest.mark.parametrize("arrivals", [0, 0.02])
def test_rates_that_ignore_age(n, arrivals):
    random = np.random.default_rng(n)
    moves = 0.2 / n * random.random((n, n)) * (1 - np.eye(n))
    model = mk.Model(random.uniform(0.05, 0.1, n), random.uniform(0.05, 0.1, n), moves)
    people, inflow, times = random.random((1, n)), arrivals * random.random(n), np.arange(0, 60.5, 0.5)
    found = solve(model, mk.Steps([0, 10], people), 60, table([0, 5], inflow) if arrivals else None)
    A = np.zeros((n + 1, n + 1))
    A[:n, :n], A[:n, n] = model.Q(0) + model.M(0), 5 * inflow
    totals = (exponential(A * times[:, None, None]) @ np.append(10 * people, 1))[:, :n]
    assert_honest(found, found.counts(times, ALL)[:, 0], totals)
    assert_honest(found, found.births(times), totals @ model.M(0).T)


@pytest.mark.parametrize("n", [4, 7, 12, 20])
@pytest.mark.parametrize("rate", [1e-4, 0.02, 1])
@pytest.mark.parametrize("times", [np.arange(1.0, 9), np.array([pi / 3, 2 * pi])])
def test_counts_at_the_end_of_a_chain(n, rate, times):
    model = mk.Model(0.01, 0, {(i, i + 1): rate for i in range(n - 1)}, max_age=40, states=list(range(n)))
    found = solve(model, {0: mk.Steps([0, 10], [0.1])}, 8)
    moves = stats.poisson(rate * times[:, None])
    right = np.hstack([moves.pmf(np.arange(n - 1)), moves.sf(n - 2)]) * np.exp(-0.01 * times[:, None])
    assert_honest(found, found.counts(times, ALL)[:, 0], right)


@pytest.mark.parametrize("n", [3, 5, 8, 12, 16])
@pytest.mark.parametrize("edge", [10, 3 * pi])
def test_births_at_the_end_of_a_chain_are_right_or_declined(n, edge):
    model = mk.Model(0.01, 0.03, {(i, i + 1): 0.02 for i in range(n - 1)}, max_age=40, states=list(range(n)))
    found, times = solve(model, {0: mk.Steps([0, edge], [1 / edge])}, 25), np.array([10, 17.5, 25])
    assert found is not None or n > 5
    if found is not None:
        totals = exponential((model.Q(0) + model.M(0)) * times[:, None, None])[:, :, 0]
        assert_honest(found, found.births(times), 0.03 * totals)
        assert_honest(found, found.counts(times, ALL)[:, 0], totals)


@pytest.mark.parametrize("seed", [1e-30, 1e-200])
@pytest.mark.parametrize("edge", [1, pi / 3])
@pytest.mark.parametrize("fertility", [3, 0.01])
def test_a_rare_state_with_quicker_rates(seed, edge, fertility):
    model = mk.Model([0.1, 1.5], [0.1, fertility], max_age=60)
    found, times = solve(model, {0: mk.Counts([0, 30], [1]), 1: mk.Counts([0, edge], [seed])}, 25), np.arange(26.0)
    totals = [1, seed] * np.exp(np.outer(times, [0, fertility - 1.5]))
    assert_honest(found, found.births(times), totals * [0.1, fertility])
    assert_honest(found, found.counts(times, ALL)[:, 0], totals)


def test_a_faint_move_that_depends_on_age():
    model = mk.Model(0.02, 0, {(0, 1): lambda a: 1e-30 * np.exp(a / 5)}, max_age=40, states=[0, 1])
    found = solve(model, {0: mk.Steps([0, 10], [1.0])}, 20)
    for times in (np.arange(1.0, 21), np.array([pi])):
        right = 25e-30 * np.expm1(2) * np.expm1(times / 5) * np.exp(-0.02 * times)
        assert_honest(found, found.counts(times, ALL)[:, 0, 1], right)


def test_a_rare_state_does_not_cut_short_the_mothers_of_an_open_group():
    model = mk.Model(0.1, [0.1, 3], [[0, 1e-80], [1e-80, 0]])
    found = solve(model, {0: mk.Counts([0, 5], [1])}, 40)
    if found is not None:
        assert_honest(found, found.births(np.array([30.0]))[0, 0], 0.1)


@pytest.mark.usefixtures("no_quadrature")
@pytest.mark.parametrize("kind", ["five years", "open", "smooth"])
def test_yearly_counts_of_a_stable_population_stay_on_the_lattice(kind):
    edges = np.append(np.arange(0, 100.0, 5), inf if kind == "open" else 100)
    ages = edges[:-1, None]
    deaths, births = 1e-4 * np.exp(0.085 * ages) * [1, 1.3], 0.04 * ((ages >= 15) & (ages < 45)) * [1, 0.8]
    if kind == "smooth":
        deaths = lambda a: 1e-4 * np.exp(0.085 * a)[:, None] * [1, 1.3]  # noqa: E731
        model = mk.Model(deaths, mk.Steps(edges, births), 0.02, max_age=100)
    else:
        model = mk.Model(mk.Steps(edges, deaths), mk.Steps(edges, births), 0.02)
    stable, years, groups = mk.stable(model), np.arange(151.0), np.append(np.arange(91.0), inf)
    found = solve(model, stable.density, 150)
    assert_honest(
        found, found.counts(years, groups), np.exp(stable.growth_rate * years)[:, None, None] * stable.counts(groups)
    )


def test_an_inflow_under_smooth_mortality():
    model = mk.Model(lambda a: 0.002 * a, max_age=60)
    found = solve(model, 0.0, 50, table([0, 20, 30], [0, 1]))

    def survivors(years, age):
        return np.exp(-0.001 * ((age + years) ** 2 - age**2))

    right = integrate.dblquad(survivors, 20, 30, 0, 25, epsabs=0, epsrel=1e-13)[0]
    assert_honest(found, found.counts(np.array([25.0]), ALL), right)


@pytest.mark.parametrize("first", [20, 6 * pi])
def test_totals_of_an_open_group_over_a_long_horizon(first):
    model = mk.Model(mk.Steps([0, 60, inf], [0.01, 0.002]), mk.Steps([first, 45], [0.055]))
    stable, times = mk.stable(model), np.arange(0, 3001.0, 3)
    found = solve(model, stable.density, 3000)
    right = np.exp(stable.growth_rate * times)[:, None] * stable.counts([0, 70, inf])
    assert_honest(found, found.counts(times, np.array([0, 70, inf]))[..., 0], right)


@pytest.mark.parametrize(
    ("model", "initial"),
    [
        (mk.Model(0.05, 0.02), mk.Counts([0, 1e-9], [1])),
        (mk.Model(0.05), mk.Counts([0, 1e-9], [1])),
        (mk.Model(1, 1, max_age=60), lambda a: np.exp(-a) / np.sqrt(pi * a)),
        (mk.Model(0.01, mk.Steps([20, 40], [0.05]), max_age=100), mk.Counts([0, 70, 70 + 1e-8], [1, 1])),
    ],
)
def test_narrow_and_singular_cohorts_are_declined(model, initial):
    assert solve(model, initial, 10) is None


@pytest.mark.parametrize("n", [1, 9])
@pytest.mark.parametrize("ages", [(0, 10), (25, 35), (70, 80)])
@pytest.mark.parametrize(("share", "accepted"), [(0.001, True), (0.0999, False), (0.2, False)])
def test_leavers_who_could_empty_a_cohort_are_declined(n, ages, share, accepted):
    model = mk.Model(np.zeros(n), mk.Steps([20, 40], [0.05]), max_age=100)
    leavers = np.outer([0, -share], np.arange(n) == n - 1)
    inflow = table([0, *ages], leavers) if ages[0] else table(ages, leavers[1])
    assert (solve(model, mk.Steps([0, 100], np.ones((1, n))), 15, inflow) is not None) == accepted


def test_leavers_from_nobody_are_declined():
    model = mk.Model(0.01, max_age=100)
    assert solve(model, mk.Steps([0, 100], [1.0]), 15, table([0, 20, 21], [0, -1e-9])) is not None
    assert solve(model, mk.Steps([0, 100], [1.0]), 21, table([0, 20, 21], [0, -1e-9])) is None


def test_leavers_who_offset_growth_for_generations_are_declined():
    model, inflow = mk.Model(0, mk.Steps([1, 2], [1 / 0.98]), max_age=2), table([0, 1], [-0.02])

    def steady(a):
        return 1 - 0.02 * np.minimum(a, 1)

    found = solve(model, steady, 30, inflow)
    assert_honest(found, found.births(np.arange(30.0)), 1.0)
    assert solve(model, steady, 1000, inflow) is None


def test_what_fits_no_lattice_is_left_to_the_general_engine():
    schedule, people = mk.Model(0.01, mk.Steps([20, 40], [0.05]), max_age=80)._schedule, table([0, 50], [1])
    assert solve_linear([Period(0.0, schedule, None), Period(pi, schedule, None)], people, 10.0, 1e-10) is None
    assert solve_linear([Period(0.0, schedule, table([0, pi], [1]))], people, 10.0, 1e-10) is None
    found = solve_linear([Period(0.0, schedule, table([0, 3], [1]))], people, 10.0, 1e-10)
    assert found.counts(np.array([pi]), ALL) is None
    assert found.counts(np.array([1.0]), np.array([0, pi])) is None
    assert found.density(np.ones(1), np.ones(1)) is None


def test_four_attributes_rebuild_a_solution():
    eras, people, until = random_problem(13)
    found = solve_linear([era.period() for era in eras], table(range(len(people) + 1), people), float(until), 1e-10)
    rebuilt = LinearSolution(
        *pickle.loads(pickle.dumps((found.periods, found.initial, found.birth_curve, found.error)))
    )
    for times in (np.arange(5.0), np.zeros(1), np.empty(0)):
        assert_array_equal(rebuilt.counts(times, ALL), found.counts(times, ALL))
    assert_allclose(found.counts(np.zeros(1), ALL)[0, 0], people.sum(0), 1e-14)


@pytest.mark.parametrize("n", [2, 9])
def test_long_periods_with_leavers_between_short_ones(n):
    random, ages = np.random.default_rng(n), np.arange(5)[:, None, None]
    moves, inflow = 0.1 / n * random.random((5, n, n)) * (1 - np.eye(n)), np.outer([0.1, -0.003, 0.05], np.ones(n))
    eras = [
        Era(start, random.uniform(0, 0.2, (5, n)), 0.3 * (ages >= first) * np.eye(n), moves, inflow, False)
        for start, first in [(0, 0), (40, 2), (41, 1)]
    ]
    counts, births = extrapolated(eras, np.ones((5, n)), 80)
    found = solve_linear([era.period() for era in eras], table([0, 5], np.ones(n)), 80.0, 1e-10)
    assert_honest(found, found.births(np.arange(80) + 0.5), births)
    assert_honest(found, found.counts(np.arange(81.0), np.arange(6.0)), counts[:, :5])


def test_long_horizons_that_must_remember_every_birth_are_declined():
    model, people = mk.Model([0.05, 0.06], [0.051, 0.06]), mk.Counts([0, 10], [[1, 1]])
    assert solve(model, people, 3000) is not None
    assert solve(model, people, 30_000) is None
