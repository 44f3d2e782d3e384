import numpy as np
import pandas as pd
import pytest

import mckendrick as mk
from mckendrick import Counts, Model, Steps, Timeline, discrete


def by_hand(people, migrants, arrive):
    """One five-year step under a hazard of 0.02 to age 20, with 0.1 daughters a year from 5 to 15."""
    lived = -np.diff(np.exp(-0.02 * np.arange(0, 21, 5))) / 0.02
    before = people + migrants / 2 if arrive == "evenly" else people
    after = np.append(0, before[:-1] * lived[1:] / lived[:-1]) + migrants * (arrive == "end")
    after[0] += lived[0] * 0.1 * (before + after)[1:3].sum() / 2
    return after + migrants / 2 * (arrive == "evenly")


@pytest.mark.parametrize("arrive", ["evenly", "end"])
def test_the_offices_arithmetic(arrive):
    model, edges = Model(0.02, Steps([5, 15], [0.1]), max_age=20), [0, 5, 10, 15, 20]
    people, yearly = np.array([100.0, 80, 60, 40]), np.array([1, 4, -2, 0.5])
    found = discrete.cohort_component(
        model, Counts(edges, people), 10, step=5, inflow=Counts(edges, yearly), arrive=arrive
    )
    first = by_hand(people, 5 * yearly, arrive)
    assert found == pytest.approx(np.array([people, first, by_hand(first, 5 * yearly, arrive)]), rel=1e-13)


@pytest.mark.parametrize("inflow", [Counts([0, 4], [3]), lambda t, a: np.exp(-a) * (2 + np.sin(t))])
def test_it_closes_at_second_order(inflow):
    early = Model(lambda a: 0.1 + 0.02 * a, Steps([2, 5], [0.5]), max_age=8)
    rates, people = Timeline({0: early, 3: early.scale_fertility(1.4)}), Counts([0, 6], [50])
    right = mk.project(rates, people, 6, inflow=inflow).total(6)
    errors = [discrete.cohort_component(rates, people, 6, step=h, inflow=inflow)[-1].sum() - right for h in (0.5, 0.25)]
    assert errors[0] / errors[1] == pytest.approx(4, abs=0.1)


def test_changes_within_a_step_count_by_their_time():
    rates = Timeline({0: Model(0), 2: Model(0.1)})
    inflow = Timeline({0: 0, 4: Counts([0, 5], [7])})
    found = discrete.cohort_component(rates, Counts([0, 5], [100]), 5, step=5, inflow=inflow, arrive="end")
    assert found[1] == pytest.approx([7, 100 * np.exp(-0.3)], rel=1e-12)


def test_the_populations_groups_are_kept():
    found = discrete.cohort_component(Model(0.02), Counts([0, 10, 20, np.inf], [3, 2, 1]), 0, step=10)
    assert found == pytest.approx(np.array([[3, 2, 1]]))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"until": 12}, "give 10 or 15"),
        ({"arrive": "start"}, "arrive is 'start'"),
        ({"inflow": Counts([0, 10], [-50])}, "more people than there are: by time 5"),
        ({"model": mk.DynamicModel(0, 0, max_age=9)}, "give a mckendrick.Model"),
    ],
)
def test_errors(options, cause):
    with pytest.raises(mk.InputError, match=cause):
        discrete.cohort_component(
            **{"model": Model(0), "initial": Counts([0, 10], [9]), "until": 10, "step": 5} | options
        )


def test_a_matrix_with_an_inflow():
    m = discrete.leslie([0, 2], [0.5])
    assert discrete.project(m, [4, 1], 2, inflow=[1, -1]).tolist() == [[4, 1], [3, 1], [3, 0.5]]
    assert discrete.project(m, [4, 1], 2, inflow=[[1, 0], [0, 3]]).tolist() == [[4, 1], [3, 2], [4, 4.5]]
    for inflow, cause in (
        ([0, -3], "only 2"),
        ([[1, 1]] * 3, "3 rows for 2 steps"),
        ([1, np.nan], "finite"),
        (1, "shape"),
    ):
        with pytest.raises(mk.InputError, match=cause):
            discrete.project(m, [4, 1], 2, inflow=inflow)


def test_both_censuses():
    lx, mx = [1000, 200, 180, 108, 0], [0, 0, 3, 6, 0]
    before, after = (discrete.from_schedule(lx, mx, census=census, step=2) for census in ("before", "after"))
    assert pytest.approx(np.array([[0, 0.6, 1.2], [0.9, 0, 0], [0, 0.6, 0]])) == before.A
    assert after.A[0] == pytest.approx([0, 2.7, 3.6, 0])
    assert (before.ages.tolist(), after.ages.tolist()) == ([2, 4, 6], [0, 2, 4, 6])
    for m in before, after:
        assert discrete.stable(m).multiplier == pytest.approx(1.070261, abs=5e-7)
        assert pytest.approx(0.18 * 3 + 0.108 * 6) == discrete.stable(m).R0
    for table, cause in (
        (([1, 0.5, 0.6], [0, 1, 1]), "rises"),
        (([1, 0.5], [1, 1]), "age 0"),
        (([1, 0.5], [0]), "shape"),
    ):
        with pytest.raises(mk.InputError, match=cause):
            discrete.from_schedule(*table)


def test_survival_is_the_fundamental_matrix():
    U = np.array([[0.2, 0.1, 0], [0.5, 0.3, 0.2], [0, 0.4, 0.7]])
    found, series = discrete.survival(discrete.MatrixModel(U, 0 * U, step=2)), np.zeros((3, 3))
    for k in range(400):
        series += 2 * np.linalg.matrix_power(U, k)
    assert found.time_in_stage == pytest.approx(series, rel=1e-12)
    assert found.life_expectancy == pytest.approx(series.sum(0), rel=1e-12)
    lasting = discrete.survival(discrete.MatrixModel([[0.5, 0, 0], [0.25, 1, 0], [0.1, 0, 0.75]], np.zeros((3, 3))))
    assert lasting.life_expectancy.tolist() == [np.inf, np.inf, 4]
    assert lasting.time_in_stage == pytest.approx(np.array([[2, 0, 0], [np.inf, np.inf, 0], [0.8, 0, 4]]))
    with pytest.raises(mk.UndefinedError, match="which entries are births"):
        discrete.survival(U)


def test_a_schedule_is_read_by_its_ages():
    lx, mx = pd.Series([1, 0.2, 0.18, 0.108]), pd.Series({0: 0, 3: 6, 2: 3, 1: 0})
    before = discrete.from_schedule(lx, mx)
    assert before.A[0] == pytest.approx([0, 0.6, 1.2])
    after = discrete.from_schedule(lx[:3], mx.loc[[0, 1, 2]], census="after")
    for call, cause in [
        (lambda: discrete.from_schedule(lx.set_axis([0, 5, 10, 15]), [0, 0, 3, 6]), "step=1"),
        (lambda: discrete.from_schedule(lx, mx.set_axis([1, 2, 3, 4])), "different indexes"),
        (lambda: discrete.project([before, after], [1, 1, 1], 2), "one census"),
        (lambda: discrete.to_model(before), "census='after'"),
    ]:
        with pytest.raises(mk.InputError, match=cause):
            call()
