import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad

import mckendrick as mk
from mckendrick import Counts, Model, Steps, Timeline

INF = np.inf
AGES = np.array([0, 0.5, 17, 20, 33.3, 49.9, 50, 64, 79.5])
WOMEN, MEN = Model(0.02, Steps([20, 40], [0.1])), Model(Steps([0, 50, INF], [0.025, 0.05]))


def regions(kind, bears):
    """Models of two regions, in each form that rates can take."""
    moves = np.array([[0, 0.02], [0.01, 0]])
    births = {"a": Steps([20, 40], [0.08]), "b": lambda a: 0.1 * np.exp(-(((a - 30) / 8) ** 2))} if bears else 0
    if kind == "tables":
        return Model(Steps([0, 33, 80], [[0.01, 0.02], [0.03, 0.04]]), births, moves, states=["a", "b"], born_into="b")
    if kind == "functions":
        deaths = {"a": mk.laws.GompertzMakeham(1e-3, 0.05), "b": 0.01}
        return Model(deaths, births, {("a", "b"): lambda a: 0.05 / (1 + a)}, max_age=80).scale_fertility(1.5, "a")

    def Q(a):
        return moves - np.diag(moves.sum(0) + [0.02 + 0.01 * np.sin(a / 9), 0.02])

    return Model.from_matrices(Q, births, max_age=80, states=["a", "b"])


@pytest.mark.parametrize("hers", ["tables", "functions", "matrices"])
@pytest.mark.parametrize("his", ["tables", "functions", "matrices"])
def test_regions_combine_with_sexes(hers, his):
    women, men = regions(hers, True), regions(his, False)
    both = mk.two_sexes(women, men, sex_ratio=1.1)
    assert both.states == ("female a", "female b", "male a", "male b")
    Q, M = np.zeros((2, len(AGES), 4, 4))
    Q[:, :2, :2], Q[:, 2:, 2:] = women.Q(AGES), men.Q(AGES)
    M[:, :2, :2], M[:, 2:, :2] = women.M(AGES), 1.1 * women.M(AGES)
    assert both.Q(AGES) == pytest.approx(Q, rel=1e-13)
    assert both.M(AGES) == pytest.approx(M, rel=1e-13)
    assert mk.stable(both).growth_rate == pytest.approx(mk.stable(women).growth_rate, abs=1e-12)
    assert mk.survival(both)(70)[2:, 2:] == pytest.approx(mk.survival(men)(70), rel=1e-11)
    people = Counts([0, 40], [[3, 1, 2, 2]])
    alone = mk.project(women, Counts([0, 40], [[3, 1]]), 60).births(60)
    assert mk.project(both, people, 60).births(60) == pytest.approx([*alone, *(1.1 * alone)], rel=1e-9)


def test_the_mens_regions_are_matched_by_name():
    both = mk.two_sexes(Model({"a": 1, "b": 2}, 1), Model({"b": 4, "a": 3}, 0, {("b", "a"): 5}))
    assert both.Q(0)[2:, 2:].tolist() == [[-3, 5], [0, -9]]


def test_the_stable_population_momentum_and_sensitivities():
    women, men = Model(0.02, 0.05), Model(0.04)
    both = mk.two_sexes(women, men, sex_ratio=1.5)
    solved = mk.stable(both)
    assert (solved.R0, solved.growth_rate, solved.mean_age_of_mothers) == pytest.approx((2.5, 0.03, 20))
    sizes = np.array([1 / 0.05, 1.5 / 0.07])
    assert solved.counts([0, INF])[0] == pytest.approx(sizes / sizes.sum(), rel=1e-12)
    assert solved.birth_rate == pytest.approx(2.5 / sizes.sum(), rel=1e-12)
    assert solved.reproductive_value(10)[1] == 0
    # At replacement the women stay as many, and each bears 0.02 × 1.5 sons a year, who live 25 years.
    assert mk.momentum(both, Counts([0, 30], [[60, 40]])) == pytest.approx(0.6 * (1 + 0.75), rel=1e-11)
    found = mk.sensitivity(both)
    assert found.mortality(10) == pytest.approx([-0.05 * np.exp(-0.5), 0], rel=1e-11)
    assert found.fertility(10)[:, 0] == pytest.approx([0.05 * np.exp(-0.5), 0], rel=1e-11)
    assert mk.elasticity(both).fertility(10)[0, 0] == pytest.approx(mk.elasticity(women).fertility(10), rel=1e-11)


def test_timelines_of_different_times_combine():
    women = Timeline({2000: WOMEN, 2012.5: WOMEN.scale_fertility(2)})
    men = Timeline({2000: MEN, 2007: Model(0.01)})
    both = mk.two_sexes(women, men, sex_ratio={2000: 1.0, 2020: 1.2})
    assert both.times == (2000, 2007, 2012.5, 2020)
    assert both.at(2010).Q(60).tolist() == [[-0.02, 0], [0, -0.01]]
    assert both.at(2030).M(30) == pytest.approx(np.array([[0.2, 0], [0.24, 0]]))
    assert mk.two_sexes(WOMEN, men).times == (2000, 2007)
    with pytest.warns(mk.DataWarning, match="men begins at time 2007"):
        assert mk.two_sexes(women, Timeline({2007: MEN})).times == (2007, 2012.5)


@pytest.mark.parametrize(
    ("women", "men", "ratio", "cause"),
    [
        (WOMEN, WOMEN, 1, "men has fertility"),
        (WOMEN, Timeline({0: MEN, 5: WOMEN}), 1, "men has fertility from time 5"),
        (WOMEN, Model({"a": 1, "b": 1}), 1, "same states"),
        (WOMEN, Model(0.1, max_age=90), 1, "max_age"),
        (WOMEN, 0.1, 1, "men is 0.1"),
        (WOMEN, MEN, -1, "negative"),
        (WOMEN, MEN, {}, "empty"),
        (Model([1, 1], [[1, 1], [1, 0]], birth_states=0), Model([1, 1]), 1, "birth_states"),
    ],
)
def test_errors_name_the_cause(women, men, ratio, cause):
    with pytest.raises(mk.InputError, match=cause):
        mk.two_sexes(women, men, sex_ratio=ratio)


@given(st.floats(0, 45))
def test_a_cohort_meets_the_rates_along_its_diagonal(born):
    rates = {
        0: Model(mk.laws.GompertzMakeham(0.01, 0.03), Steps([20, 40], [0.1]), max_age=100),
        12.5: Model(Steps([0, 17, INF], [0.03, 0.02]), Steps([15, 31], [0.05])),
        40: Model(0.04, Steps([18, 45], [0.2])),
    }
    timeline, points = Timeline(rates), [x for x in (12.5 - born, 40 - born, 15, 17, 18, 20, 31, 40, 45) if x > 0]

    def alive(age):
        return np.exp(quad(lambda a: timeline.at(born + a).Q(a), 0, age, points=[x for x in points if x < age])[0])

    cohort = pickle.loads(pickle.dumps(timeline.cohort(born)))
    assert mk.survival(cohort)(70) == pytest.approx(alive(70), rel=1e-10)
    R0 = quad(lambda a: alive(a) * timeline.at(born + a).M(a), 0, 46, points=points)[0]
    assert pytest.approx(R0, rel=1e-10) == mk.stable(cohort).R0


def test_a_cohort_ends_where_it_meets_a_max_age():
    timeline = Timeline({0: Model(0, max_age=50), 30: Model(0, max_age=20), 40: Model(0, max_age=70)})
    lives = [mk.survival(timeline.cohort(born)).life_expectancy() for born in (0, 15, 25, 50)]
    assert lives == pytest.approx([30, 20, 70, 70])
    with pytest.raises(mk.InputError, match="before the timeline's first"):
        timeline.cohort(-1)


def test_quantiles_and_the_summary_of_a_stationary_population():
    mu, both = 0.02, mk.two_sexes(Model(0.02, 0.02), Model(0.02), sex_ratio=1)
    future = mk.project(both, Counts([0, INF], [[500, 500]]), 30)
    shares = np.array([1e-6, 0.25, 0.5, 1 - 1e-6])
    assert future.quantile(17.3, shares) == pytest.approx(-np.log1p(-shares) / mu, rel=1e-9)
    table, young, old = future.summary([0, 10, 30]), 1 - np.exp(-15 * mu), np.exp(-65 * mu)
    right = {"total": 1000, "female": 500, "male": 500, "births": 400, "deaths": 400, "net_migration": 0}
    right |= {"crude_birth_rate": mu, "crude_death_rate": mu, "net_migration_rate": 0, "median_age": np.log(2) / mu}
    right |= {"child_dependency": young / (1 - young - old), "old_age_dependency": old / (1 - young - old)}
    assert table.iloc[1].to_dict() == pytest.approx(right | {"time": 10, "total_dependency": 1 / (1 - young - old) - 1})
    assert table["births"].isna().tolist() == [False, False, True]


def test_the_summary_balances_and_its_median_halves_the_people():
    rates, people, migration = mk.examples.nation()
    future = mk.project(rates, people, 2060, inflow=migration)
    table = future.summary([2020, 2027.3, 2060])
    gain = (table["births"] - table["deaths"] + table["net_migration"])[:-1]
    assert np.diff(table["total"]) == pytest.approx(gain, abs=1e-10 * 1e7)
    assert table["net_migration"][:-1].tolist() == pytest.approx([-73_000, -27_000 + 600_000])
    younger, older = future.counts(2060, [0, table["median_age"][2], INF]).sum(1)
    assert younger == pytest.approx(older, rel=1e-9)


def test_quantiles_of_nobody_and_of_a_gap():
    future = mk.project(Model(0, max_age=50), Counts([0, 10, 30, 40], [5, 0, 5]), 60)
    assert future.quantile(3) == pytest.approx(13)
    assert np.isnan(future.summary(60)["median_age"][0])
    with pytest.raises(mk.UndefinedError, match="nobody at time 60"):
        future.quantile([0, 60])
    with pytest.raises(mk.InputError, match="share is 50"):
        future.quantile(0, 50)


def test_pyramids_have_men_on_the_left():
    import matplotlib.figure

    both = mk.two_sexes(WOMEN, MEN)
    people = Counts([0, 20, 40], [[40, 80], [20, 10]])
    for source in (both, people), (mk.project(both, people, 5), 0):
        ax = mk.plot.pyramid(*source, edges=[0, 20, 40], ax=matplotlib.figure.Figure().add_subplot())
        bars = {patch.get_label(): patch.get_data().values for patch in ax.patches}
        assert bars["male"] == pytest.approx([-4, -0.5])
        assert bars["female"] == pytest.approx([2, 1])


def test_a_snapshot_put_at_another_time_is_warned_of():
    rates = Timeline({2000: WOMEN})
    with pytest.warns(mk.DataWarning, match="start=2010"):
        mk.project(rates, mk.project(rates, Counts([0, 9], [1]), 2010).snapshot(2010), 2020)
