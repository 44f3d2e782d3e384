import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, optimize, stats

import mckendrick as mk
from mckendrick.forecast import age_shift, lee_carter, life_expectancy

AGES, YEARS, FUTURE = np.arange(111), np.arange(1970, 2005), np.arange(2005, 2035)
ABRIDGED = np.array([0, 1, *range(5, 101, 5)])
both = pytest.mark.parametrize("method", [lee_carter, age_shift])


def bilinear(ages, k):
    b = 2 - ages / 100
    return np.exp((-9 + 0.08 * ages)[:, None] + np.outer(b / b.sum(), k))


def logistic(x, shift, slope=0.12, background=2e-4):
    return 1 / (1 + np.exp(-slope * (x - shift))) + background


def shifting(ages, years):
    return logistic(ages[:, None] + 0.5, 100 + 0.2 * (years - 2004))


def counts(rates, people, seed):
    exposures = np.broadcast_to(people * np.exp(-((np.arange(len(rates)) / 75) ** 5))[:, None], rates.shape)
    return {"deaths": np.random.default_rng(seed).poisson(rates * exposures).astype(float), "exposures": exposures}


@pytest.mark.parametrize("poisson", [False, True])
@pytest.mark.parametrize("ages, years", [(AGES, YEARS), (ABRIDGED, np.array([1950, 1955, 1960, 1975, 1977, 2000]))])
def test_lee_carter_recovers_its_own_surface(ages, years, poisson):
    k = -0.5 * (years - years.mean())
    rates, exposures = bilinear(ages, k), np.full((len(ages), len(years)), 1e4)
    fit = lee_carter(ages, years, rates, **({"deaths": rates * exposures, "exposures": exposures} if poisson else {}))
    assert fit.a == pytest.approx(-9 + 0.08 * ages, abs=1e-10)
    assert fit.b == pytest.approx((2 - ages / 100) / (2 - ages / 100).sum(), rel=1e-9)
    assert fit.k == pytest.approx(k, abs=1e-9)
    assert fit.drift == pytest.approx(-0.5, rel=1e-10)
    truth = bilinear(ages, -0.5 * (FUTURE - years.mean()))
    assert fit.predict(FUTURE) == pytest.approx(truth, rel=1e-10)
    assert fit.simulate(FUTURE, 2, 0)[1] == pytest.approx(truth, rel=1e-8)
    assert fit.predict(years) == pytest.approx(rates, rel=1e-10)


def test_lee_carter_with_noise_is_within_sampling_error():
    k, sigma = -2.0 * (YEARS - YEARS.mean()), 0.05
    fit = lee_carter(AGES, YEARS, bilinear(AGES, k) * np.random.default_rng(2).lognormal(0, sigma, (111, 35)))
    b = (2 - AGES / 100) / (2 - AGES / 100).sum()
    for z in (
        (fit.a + 9 - 0.08 * AGES) * np.sqrt(35) / sigma,
        (fit.b - b) * np.linalg.norm(k) / sigma,
        (fit.k - k) * np.linalg.norm(b) / sigma,
    ):
        assert 0.6 < np.sqrt(np.mean(z**2)) < 1.4


@given(st.integers(0, 100), st.sampled_from([(3e3, 2.0), (1e6, 2.0), (1e6, 0.0)]))
def test_the_poisson_fit_satisfies_its_score_equations(seed, population):
    people, trend = population
    given = counts(bilinear(AGES, -trend * (YEARS - YEARS.mean())), people, seed)
    fit = lee_carter(AGES[:100], YEARS, **{name: table[:100] for name, table in given.items()})
    deaths = given["deaths"][:100]
    excess = deaths - given["exposures"][:100] * fit.predict(YEARS)
    assert (np.abs(excess.sum(1)) < 1e-10 * deaths.sum(1)).all()
    assert (np.abs(excess @ fit.k) < 1e-10 * deaths.sum(1) * np.abs(fit.k).max()).all()
    assert (np.abs(fit.b @ excess) < 1e-10 * np.abs(fit.b) @ deaths).all()
    assert (fit.b.sum(), fit.k.sum() / np.abs(fit.k).max()) == pytest.approx((1, 0), abs=1e-10)


def test_the_poisson_fit_is_the_maximum_that_a_general_optimiser_finds():
    exposures = np.full((4, 6), 200.0)
    deaths = np.random.default_rng(3).poisson(exposures * np.exp(-3 - np.outer([1, 2, 1, 3], np.arange(6)) / 8))
    deaths, seen = np.where(np.arange(24).reshape(4, 6) == 8, np.nan, deaths), np.arange(24).reshape(4, 6) != 8

    def log_rates(p):
        return p[:4, None] + np.outer(p[4:8], p[8:])

    start = np.r_[np.full(4, -3.0), np.ones(4), -np.arange(6) / 5]
    best = optimize.minimize(lambda p: (exposures * np.exp(log_rates(p)) - deaths * log_rates(p))[seen].sum(), start)
    with pytest.warns(mk.DataWarning, match="age 1 in 2"):
        fit = lee_carter(range(4), range(6), deaths=deaths, exposures=exposures)
    assert np.log(fit.predict(range(6))) == pytest.approx(log_rates(best.x), abs=1e-4)


def test_a_likelihood_without_a_maximum_is_refused():
    """The first age fits best if its rate in the first year is zero, which no finite b gives."""
    with pytest.raises(mk.InputError, match="does not settle.*age 0"):
        lee_carter([0, 1], range(3), deaths=[[0, 5, 5], [7, 7, 7]], exposures=np.full((2, 3), 100))


def test_the_poisson_fit_takes_japans_oldest_men(data):
    ages, years, deaths = mk.io.read_surface(data / "japan/JPN_Deaths_1x1.txt", sex="male", measure="deaths")
    exposures = mk.io.read_surface(data / "japan/JPN_Exposures_1x1.txt", sex="male", measure="exposures")[2]
    fit = lee_carter(ages, years, deaths=deaths, exposures=exposures)
    assert (exposures * fit.predict(years)).sum(1) == pytest.approx(np.where(exposures > 0, deaths, 0).sum(1), 1e-10)


@pytest.mark.parametrize("first", [0, 50])
@pytest.mark.parametrize("poisson", [False, True])
def test_a_pure_shift_is_forecast_exactly_at_old_ages_and_beats_lee_carter(first, poisson):
    ages = AGES[first:]
    rates, truth, old = shifting(ages, YEARS), shifting(ages, FUTURE), ages >= 70
    given = {"deaths": 1e5 * rates, "exposures": 1e5 + 0 * rates} if poisson else {"rates": rates}
    fit = age_shift(ages, YEARS, **given)
    assert fit.curves.shift == pytest.approx(100 + 0.2 * (YEARS - 2004), rel=1e-11)
    assert fit.shift_drift == pytest.approx(0.2, rel=1e-10)
    assert fit.predict(FUTURE)[old] == pytest.approx(truth[old], rel=1e-9)
    errors = [np.log(f.predict(FUTURE) / truth)[ages >= 50].std() for f in (fit, lee_carter(ages, YEARS, **given))]
    assert errors[0] < errors[1] / 2


def own_surface(ages, years, slope_growth=0.0):
    """The age-shift model written out, with a trend among the young that fades by age 50."""
    columns = []
    for t in years - 2004:
        slope = 0.12 * np.exp(slope_growth * t)
        shift = 100 + 0.15 * t + 2 / slope - 2 / 0.12
        y = np.interp(ages + 0.5, [0, 25, *(shift + 0.12 / slope * (np.array([50, 200]) - 100))], [0, 25, 50, 200])
        young = np.maximum(1 - y / 50, 0) ** 4
        columns.append(logistic(y, 100) * np.exp(young * (1 - 0.03 * t)))
    return np.transpose(columns)


@pytest.mark.parametrize("growth", [0.0, 0.003])
def test_age_shift_recovers_its_own_surface(growth):
    fit = age_shift(AGES, YEARS, own_surface(AGES, YEARS, growth), slope_trend=growth > 0)
    assert fit.curves.slope == pytest.approx(0.12 * np.exp(growth * (YEARS - 2004)), rel=1e-10)
    young = np.maximum(1 - (AGES[:-1] + 0.5) / 50, 0) ** 4
    assert fit.b == pytest.approx(young / young.sum(), abs=1e-7)
    assert fit.drift == pytest.approx(-0.03 * young.sum(), rel=1e-6)
    found, truth = fit.predict(FUTURE), own_surface(AGES, FUTURE, growth)
    assert found[75:] == pytest.approx(truth[75:], rel=1e-10)
    assert found == pytest.approx(truth, rel=1e-6)  # cubic interpolation between single ages


def test_age_shift_with_noise_is_unbiased_and_within_sampling_error():
    fits = [age_shift(AGES, YEARS, **counts(own_surface(AGES, YEARS), 1e6, seed)) for seed in range(24)]
    drifts = [fit.shift_drift for fit in fits]
    assert abs(np.mean(drifts) - 0.15) < 3 * stats.sem(drifts) < 1e-3
    errors = np.log([fit.predict(2020) / own_surface(AGES, np.array([2020]))[:, 0] for fit in fits])[:, :100]
    assert (np.abs(errors.mean(0)) < 5 * stats.sem(errors)).all() and errors.std() < 0.03


def open_rate(age, shift):
    def survival(x):
        return np.exp(-integrate.quad(logistic, age, x, (shift,))[0])

    return 1 / integrate.quad(survival, age, age + 60)[0]


def test_age_shift_tells_an_open_last_group():
    ages = np.array([0, 1, *range(5, 86, 5)])
    shifts = 100 + 0.2 * (np.append(YEARS, 2030) - 2004)
    rates = logistic((ages + np.diff(ages, append=90) / 2)[:, None], shifts)
    rates[-1] = [open_rate(85, shift) for shift in shifts]
    assert age_shift(ages, YEARS, rates[:, :-1]).predict(2030)[-4:] == pytest.approx(rates[-4:, -1], rel=1e-3)


@both
def test_an_upper_age_ignores_the_ages_above_and_closes_the_table(method):
    rates = logistic(AGES[:, None] + 0.5, 100 + 0.2 * (YEARS - 2004), background=0)
    rates[103, 5], rates[107, 0] = 0, np.nan
    with pytest.raises(mk.InputError, match=r"0 at age 103 in 1975.*upper_age=103.*Poisson"):
        method(AGES, YEARS, rates)
    found = method(AGES, YEARS, rates, upper_age=95, start="observed").predict(2004)
    assert found[:110] == pytest.approx(rates[:110, -1], rel=1e-8)
    assert found[110] == pytest.approx(open_rate(110, 100), rel=5e-3)


@both
def test_a_start_from_observed_rates_has_no_jump(method):
    rates = shifting(AGES, YEARS) * np.random.default_rng(4).lognormal(0, 0.03, (111, 35))
    assert method(AGES, YEARS, rates, start="observed").predict(2004) == pytest.approx(rates[:, -1], rel=1e-12)
    assert np.log(method(AGES, YEARS, rates).predict(2004) / rates[:, -1]).std() > 0.02


@both
def test_a_surface_that_never_changes_stays(method):
    rates = np.tile(shifting(AGES, YEARS[:1]), 35)
    assert method(AGES, YEARS, rates).simulate(2050, 3, 0) == pytest.approx(np.tile(rates[:, 0], (3, 1)), rel=1e-9)


def test_trends_that_cancel_are_still_forecast():
    rates = 0.1 * np.exp(np.outer([1, -1], np.arange(8)) / 10)
    assert lee_carter([0, 1], range(5), rates[:, :5]).predict([5, 6, 7]) == pytest.approx(rates[:, 5:], rel=1e-12)


def test_paths_follow_students_t():
    years, k = np.array([0, 1, 3, 4, 8, 10]), np.array([5, 3, 2.5, -1, -4, -5.5])
    fit = lee_carter([0], years, np.exp([k]))
    variance = np.sum((np.diff(k) + 1.05 * np.diff(years)) ** 2 / np.diff(years)) / 4
    assert fit.volatility == pytest.approx(np.sqrt(variance))
    paths = np.log(fit.simulate([30, 11], 20_000, 5)[:, 0])
    for h, column in zip((20, 1), paths.T, strict=True):
        assert stats.kstest(column, stats.t(4, -5.5 - 1.05 * h, np.sqrt(variance * (h + h**2 / 10))).cdf).pvalue > 0.01


@pytest.mark.parametrize("method, trials", [(lee_carter, 1000), (age_shift, 200)])
def test_ninety_percent_intervals_cover_ninety_percent(method, trials):
    random, ages, covered = np.random.default_rng(6), np.arange(0, 101, 5), 0
    for _ in range(trials):
        walk = np.cumsum(random.normal(0.2, 0.15, 25))
        rates = bilinear(ages, -walk) if method is lee_carter else logistic(ages[:, None] + 2.5, 97 + walk)
        paths = method(ages, range(10), rates[:, :10]).simulate(24, 300, random)
        low, high = np.quantile(life_expectancy(ages, paths[..., None], 65), [0.05, 0.95])
        covered += low < life_expectancy(ages, rates[:, 24], 65) < high
    assert abs(covered / trials - 0.9) < 2.5 * np.sqrt(0.09 / trials)


@pytest.fixture(scope="module", params=[lee_carter, age_shift])
def fit(request):
    walk = np.cumsum(np.random.default_rng(7).normal(0.2, 0.1, 35))
    return request.param(AGES, YEARS, logistic(AGES[:, None] + 0.5, 95 + walk))


def test_seeds_repeat_and_a_longer_horizon_extends_the_same_paths(fit):
    paths = fit.simulate(FUTURE, 4, 1)
    assert paths.shape == (4, 111, 30) and not paths.flags.writeable
    assert pickle.loads(pickle.dumps(fit)).simulate(FUTURE[:9], 4, 1) == pytest.approx(paths[..., :9], rel=1e-12)
    assert not np.allclose(fit.simulate(FUTURE, 4, 2), paths)


def test_the_table_of_life_expectancy(fit):
    frame = fit.to_frame([2010, 2050])
    assert (frame.lower < frame.life_expectancy).all() and (frame.life_expectancy < frame.upper).all()
    model = mk.Model(mk.Steps([*AGES, np.inf], fit.predict(2050)))
    assert frame.life_expectancy[1] == pytest.approx(mk.survival(model).life_expectancy(), rel=1e-12)
    assert "life_expectancy" in fit._repr_html_()


@pytest.mark.parametrize("age", [0, 3.5, 7])
def test_life_expectancy_matches_the_solver(age):
    model = mk.Model(mk.Steps([0, 1, 5, np.inf], [0.1, 0, 0.2]))
    assert life_expectancy([0, 1, 5], [0.1, 0, 0.2], age) == pytest.approx(mk.survival(model).life_expectancy(age))


def test_a_timeline_carries_a_cohort_through_the_forecast_rates(fit):
    timeline = fit.timeline(2015, {1990: 0.0, 2010: mk.Steps([20, 40], [0.05])})
    assert timeline.times == tuple(range(2005, 2016))
    assert (timeline.at(2009.5).M(30), timeline.at(2010).M(30)) == (0, 0.05)
    future, rates = mk.project(timeline, mk.Counts([70, 71], [1.0]), 2015), fit.predict(range(2005, 2015))
    hazard = (np.diag(rates[70:80]) + np.diag(rates[71:81])).sum() / 2
    assert future.density(2015, 80.5) == pytest.approx(np.exp(-hazard), rel=1e-10)


def test_random_timelines_are_the_simulated_paths(fit):
    last = [timeline[2010].Q(80.5) for timeline in fit.timelines(2010, 3, 8)]
    assert last == pytest.approx(-fit.simulate(range(2005, 2011), 3, 8)[:, 80, -1], rel=1e-12)


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda fit: fit.predict(30), "calendar years"),
        (lambda fit: fit.predict([np.nan]), "calendar years"),
        (lambda fit: fit.simulate(FUTURE, 0, 1), "count"),
        (lambda fit: fit.simulate(FUTURE, 10**9, 1), "memory"),
        (lambda fit: fit.simulate(FUTURE, 2, -1), "seed"),
        (lambda fit: fit.to_frame(level=90), "level"),
        (lambda fit: fit.timeline(50), "until is 50"),
        (lambda fit: fit.timeline(2050, {2020: 0.1}), "no schedule for 2005"),
    ],
)
def test_bad_requests(fit, call, message):
    with pytest.raises(mk.InputError, match=message):
        call(fit)


@both
@pytest.mark.parametrize(
    "change, message",
    [
        ({"rates": shifting(AGES, YEARS).T}, "transposed"),
        ({"rates": -shifting(AGES, YEARS)}, "at age 0 in 1970"),
        ({"ages": [*AGES[:-1], np.inf]}, "lower bound"),
        ({"years": YEARS[::-1]}, "rise strictly"),
        ({"years": YEARS[:2]}, "at least 3"),
        ({"deaths": shifting(AGES, YEARS)}, "both deaths and exposures"),
        ({"deaths": shifting(AGES, YEARS) * (AGES != 9)[:, None], "exposures": np.ones((111, 35))}, "age 9 has deaths"),
        ({"start": "actual"}, "'fitted' or 'observed'"),
        ({"upper_age": 1}, "upper_age"),
    ],
)
def test_bad_surfaces(method, change, message):
    with pytest.raises(mk.InputError, match=message):
        method(**{"ages": AGES, "years": YEARS, "rates": shifting(AGES, YEARS)} | change)
