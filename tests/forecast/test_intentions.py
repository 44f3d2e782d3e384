import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mckendrick as mk
from mckendrick.forecast import completed_fertility, lee_carter

AGES = np.arange(20, 50)


def live(age, born, intended, years):
    """Women who each year realise a share of their intentions and keep a share, both set by age."""
    for a in range(age, age + years):
        born, intended = born + 0.15 * np.exp(-(((a - 30) / 9) ** 2)) * intended, (1.02 - 0.008 * (a - 20)) * intended
    return born, intended


def survey(year, ages=AGES):
    """Later cohorts set out with smaller hopes."""
    return np.transpose([live(20, 0.1, 2.4 - 0.02 * (year - age - 1950), age - 20) for age in ages])


def tables(interval, ages=AGES):
    born, intended = np.stack([survey(2005 - interval, ages), survey(2005, ages)], -1)
    return {"ages": ages, "years": (2005 - interval, 2005), "born": born, "intended": intended}


@given(st.integers(1, 10))
def test_cohorts_with_a_known_outcome(interval):
    fit = completed_fertility(**tables(interval))
    for cohort, (age, born, intended) in enumerate(zip(AGES, *survey(2005), strict=True)):
        reached = range(0, 50 - age, interval)
        truth = [live(age, born, intended, years)[0] for years in reached]
        assert fit.paths[cohort, cohort::interval] == pytest.approx(truth, rel=1e-12)
        assert np.isnan(fit.paths[cohort, :cohort]).all()
    assert fit.adjustment_factor == pytest.approx(fit.completed / survey(2005).sum(0))
    assert fit.carried_over[0] == pytest.approx(np.prod(1.02 - 0.008 * np.arange(interval)))


def test_the_last_interval_is_prorated():
    born, intended = [[1.0, 1.1], [1.2, 1.3], [1.5, 1.4], [1.6, 1.5]], [[0.8, 0.7], [0.5, 0.6], [0.3, 0.4], [0.1, 0.1]]
    fit = completed_fertility([46, 47, 48, 49], (2000, 2002), born, intended)
    assert fit.realised == pytest.approx([0.5, 0.6, 0.6, 0.6])
    assert fit.carried_over == pytest.approx([0.5, 0.2, 0.2, 0.2])
    assert fit.completed == pytest.approx([1.1 + 0.35 + 0.6 * 0.35 / 2, 1.3 + 0.36, 1.4 + 0.24 / 2, 1.5])
    assert list(fit.to_frame().completed) == list(fit.completed)


def test_five_year_groups():
    ages = np.arange(20, 50, 5)
    truth = [live(age, *answers, 45 - age)[0] for age, answers in zip(ages, survey(2005, ages).T, strict=True)]
    assert completed_fertility(**tables(5, ages)).completed == pytest.approx(truth, rel=1e-12)


@pytest.mark.filterwarnings("ignore::mckendrick.DataWarning")
def test_sampling_error_leaves_no_bias_and_no_negative_rate():
    random, exact, errors = np.random.default_rng(0), tables(3), []
    for _ in range(300):
        noisy = {name: exact[name] * random.normal(1, 0.02, (30, 2)) for name in ("born", "intended")}
        fit = completed_fertility(**exact | noisy)
        errors.append(fit.completed - completed_fertility(**exact).completed)
        assert (fit.schedule(2005).values >= 0).all()
    young = np.array(errors)[:, :15]
    assert (np.abs(young.mean(0)) < 4 * young.std(0) / np.sqrt(300)).all()


def test_no_intentions_left_means_no_more_births():
    given = tables(1)
    given["intended"][25:] = 0
    with pytest.warns(mk.DataWarning, match="no intentions left at ages 45, 46"):
        fit = completed_fertility(**given)
    assert fit.completed[25:] == pytest.approx(given["born"][25:, 1])
    assert (fit.realised[25:] == 0).all() and (fit.adjustment_factor[25:] == 1).all()


def test_a_missing_answer_is_filled_from_the_ages_beside():
    given, filled = tables(3), tables(3)
    given["intended"][7, 0], filled["intended"][7, 0] = np.nan, given["intended"][[6, 8], 0].mean()
    with pytest.warns(mk.DataWarning, match="intended is missing at age 27 in 2002"):
        assert completed_fertility(**given).completed == pytest.approx(completed_fertility(**filled).completed)
    assert np.isnan(given["intended"][7, 0])


def test_schedules_add_up_to_the_cohorts_children():
    fit, born = completed_fertility(**tables(3)), survey(2005)[0]

    def daughters(schedule):
        return mk.stable(mk.Model(0, schedule, max_age=60)).R0

    assert daughters(fit.cohort_schedule(28)) == pytest.approx((fit.completed[8] - born[8]) / 2.05)
    assert daughters(fit.cohort_schedule(49)) == 0
    assert daughters(fit.schedule(2100, sex_ratio=0)) == pytest.approx(fit.completed[0])
    along_the_cohort = sum(fit.schedule(2005 + n, sex_ratio=0)(29 + n) for n in range(21))
    assert along_the_cohort == pytest.approx(fit.completed[8] - born[8])


def test_a_timeline_takes_each_years_schedule():
    fit = completed_fertility(**tables(3))
    timeline = lee_carter([0], [2002, 2003, 2004], [[0.03, 0.02, 0.015]]).timeline(2030, fit)
    assert timeline[2012].M(AGES) == pytest.approx(fit.schedule(2012)(AGES))


@pytest.mark.parametrize(
    "change, message",
    [
        ({"years": (2002, 2004.5)}, "whole number"),
        ({"years": (2005, 2002)}, "rise strictly"),
        ({"years": (1950, 2005)}, "no cohort is in both"),
        ({"ages": AGES - 5}, "last_age=44"),
        ({"ages": [18, *AGES[1:]]}, "evenly spaced"),
        ({"born": np.ones((2, 30))}, "transposed"),
        ({"born": -np.ones((30, 2))}, "born is -1 at age 20 in 2002"),
        ({"intended": np.full((30, 2), np.nan)}, "missing at most ages"),
    ],
)
def test_bad_surveys(change, message):
    with pytest.raises(mk.InputError, match=message):
        completed_fertility(**tables(3) | change)
