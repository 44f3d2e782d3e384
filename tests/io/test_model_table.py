import numpy as np
import pytest
from numpy.testing import assert_allclose

import mckendrick as mk


def read(tmp_path, text):
    (tmp_path / "model.csv").write_text(text, encoding="utf-8")
    return mk.io.read_model(tmp_path / "model.csv")


def test_rates_with_labels(tmp_path):
    model, initial = read(tmp_path, "age,mortality,fertility\n0,0.1,0\n5+,0.2,0\n1-4,0.01,0.3\n")
    assert (initial, model.states, model.max_age) == (None, (), np.inf)
    assert_allclose([model.Q([0.9, 4.9, 99]), model.M([0.9, 4.9, 5])], [[-0.1, -0.01, -0.2], [0, 0.3, 0]])


def test_counts_by_state(tmp_path):
    rows = "0,a,100,1,0,0,5\n0,b,200,4,0,2,0\n9,a,50,5,10,0,0\n9,b,10,2,3,1,0\n"
    model, initial = read(tmp_path, "age,state,population,deaths,births,to_a,to_b\n" + rows)
    assert_allclose([model.Q(0), model.M(9)], [[[-0.06, 0.01], [0.05, -0.03]], np.diag([0.2, 0.3])])
    assert initial.counts.tolist() == [[100, 200], [50, 10]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("age,mortality\n0,0.1\n5,-1\n", "mortality.*row 3"),
        ("age,mortality\n0,0.1\n0,0.2\n", "age"),
        ("age,mortality\n0-4,0.1\n10+,0.2\n", "age"),
        ("age,fertility\n0,0.1\n", "mortality"),
        ("age,mortality,fertilty\n0,0.1,1\n", "fertilty"),
        ("age,state,mortality,to_c\n0,a,0.1,1\n0,b,0.1,1\n", "'c'"),
    ],
)
def test_bad_tables(tmp_path, text, message):
    with pytest.raises(mk.InputError, match=message):
        read(tmp_path, text)


CLEAN = """age,state,mortality,fertility,to_town,to_farm,population
0,town,0.1,0,0,0.02,1200
5,town,0.2,0.3,0,0.04,800.5
0,farm,0.05,0,0.06,0,300
5,farm,0.25,0.5,0.08,0,100
"""


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        "\ufeffTwo regions, 2015\n\n" + CLEAN.replace(",", ";").replace(".", ",").replace("1200", "1.200"),
        CLEAN.replace("to_town,to_farm", "To Town,To Farm").replace("age,state,mortality", " Age , STATE ,Death rate"),
        CLEAN.replace("state", "region"),
        CLEAN.replace("\n0,", "\n0–4,").replace("\n5,", "\n5 and over,"),
        CLEAN.replace("0,0,0.02", "0,,0.02")
        .replace("0.3,0,", "0.3,-,")
        .replace("5,town", "5,")
        .replace("5,farm", "5,"),
        CLEAN.replace("population\n", "population\nyears,,per year,per year,per year,per year,people\n"),
        CLEAN.replace("fertility", "fertility per 1000").replace("0.3", "300").replace("0.5,0.08", "500,0.08"),
    ],
)
def test_a_table_typed_another_way(tmp_path, text):
    model, initial = read(tmp_path, text)
    assert (model.states, model.max_age) == (("town", "farm"), np.inf)
    assert_allclose(model.Q([0, 5]), [[[-0.12, 0.06], [0.02, -0.11]], [[-0.24, 0.08], [0.04, -0.33]]])
    assert_allclose(model.M([0, 5]), [np.zeros((2, 2)), np.diag([0.3, 0.5])])
    assert initial.counts.tolist() == [[1200, 300], [800.5, 100]]


@pytest.mark.parametrize(
    "names", [("NA", "01"), ("<script>", "=1+1"), ("$x^$", "Total"), ("female", "male"), ("1", "2")]
)
def test_any_name_is_a_state(tmp_path, names):
    model, _ = read(tmp_path, CLEAN.replace("town", names[0]).replace("farm", names[1]))
    assert (model.states, model.Q(0)[1, 0]) == (names, 0.02)


def test_states_may_have_their_own_age_groups(tmp_path):
    model, _ = read(tmp_path, "age,state,mortality,to_b\n0,a,0.1,0.2\n3,a,0.1,0.4\n0,b,0.3,0\n")
    assert_allclose(model.Q([2, 3])[:, 1], [[0.2, -0.3], [0.4, -0.3]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN.replace("5,town", "5,Town"), "spelled 'town' in row 2 and 'Town' in row 3"),
        (CLEAN.replace("0,town,0.1", "n/a,town,0.1"), "'n/a' in row 2"),
        (CLEAN.replace("0.1,", ","), "missing at age 0.*'town'.*row 2"),
        (CLEAN.replace("0.3,0,", "0.3,0.1,"), "staying"),
        (CLEAN.replace("fertility", "asfr"), "sons"),
        (CLEAN.replace("fertility", "births"), "mixes rates and counts"),
        ("age,deaths,population\n0,1,0\n5,1,9\n", "population is 0"),
    ],
)
def test_faults_are_placed(tmp_path, text, message):
    with pytest.raises(mk.InputError, match=message):
        read(tmp_path, text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("age,mortality,fertility\n0,0.1,\n5,0.1,0.3\n", "blank at ages 0"),
        ("age,mortality,weight\n0,0.1,4\n5,0.1,9\n", "'weight'"),
        ("age,mortality,fertility\n" + "".join(f"{a},0.1,{50 * (15 <= a < 50)}\n" for a in range(90)), "per 1,000"),
        ("age,mortality\n0-4,0.1\n5-9,0.1\n", "nobody outlives"),
    ],
)
def test_assumptions_are_said(tmp_path, text, message):
    with pytest.warns(mk.DataWarning, match=message):
        assert read(tmp_path, text)[0].Q(6) == -0.1


@pytest.mark.parametrize("years", [(2000, 2010), (0, 2.5)])
def test_years_make_a_timeline(tmp_path, years):
    first, second = years
    rows = f"{second},0,0.3,\n{second},9,0.4,\n{first},0,0.1,50\n{first},5,0.2,60\n"
    timeline, initial = read(tmp_path, "year,age,mortality,population\n" + rows)
    assert (timeline.times, initial.counts.tolist()) == (years, [50, 60])
    assert [model.Q(6) for model in timeline.values()] == [-0.2, -0.3]
    model, initial = mk.io.read_model(tmp_path / "model.csv", year=second)
    assert (model.Q(9), initial) == (-0.4, None)
