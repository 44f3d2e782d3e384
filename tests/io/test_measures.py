"""From each published measure to a rate."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad

import mckendrick as mk
from mckendrick.io import read_fertility, read_matrix, read_mortality, read_population, read_surface

AGES = np.array([0, 1, 5, 10, 15])
RATES = np.array([0.05, 0.01, 0.02, 0.04, 0.25])
ALIVE = 1e5 * np.exp(-np.append(0, np.cumsum(RATES[:-1] * np.diff(AGES))))
DYING = 1 - np.append(ALIVE[1:], 0) / ALIVE
LIVED = ALIVE * DYING / RATES
LEFT = np.cumsum(LIVED[::-1])[::-1]


@pytest.mark.parametrize(
    "columns",
    [
        {"nqx": DYING, "ex": LEFT / ALIVE},
        {"q(x)": DYING, "l(x)": ALIVE, "T(x)": LEFT},
        {"px": 1 - DYING, "Life expectancy": LEFT / ALIVE},
        {"qx per 1,000": 1000 * DYING, "e_x": LEFT / ALIVE},
        {"lx": ALIVE, "Lx": LIVED},
        {"Lx": ALIVE, "Ex": LEFT / ALIVE},
        {"Survivors": ALIVE / 1e5, "ex": LEFT / ALIVE},
        {"M(x)": LEFT / 9, "q(x)": DYING, "e(x)": LEFT / ALIVE},
        {"deaths": ALIVE * DYING, "Population (thousands)": LIVED / 1000},
    ],
    ids=" ".join,
)
def test_measures_of_mortality(columns):
    assert_allclose(read_mortality(pd.DataFrame({"age": AGES} | columns)).values, RATES, rtol=1e-12)


def test_a_life_table_in_capitals(file):
    text = pd.DataFrame({"age": AGES, "lx": ALIVE, "Lx": LIVED}).to_csv(index=False).upper()
    assert_allclose(read_mortality(file(text)).values, RATES, rtol=1e-12)


def test_the_title_or_the_caller_names_the_measure(file):
    rows = "age,female,male\n0,0.1,0.3\n1,0.2,0.3\n"
    hazards = -np.log([0.9, 0.8])
    assert_allclose(read_mortality(file("Probability of dying, Ruritania\n" + rows), sex="f").values, hazards)
    assert_allclose(read_mortality(file(rows, "qx.csv"), sex="f").values, hazards)
    assert_allclose(read_mortality(file(rows), sex="f", measure="q").values, hazards)
    assert_allclose(read_mortality(file(rows), sex="f", per=100, measure="m").values, [0.001, 0.002])


@pytest.mark.parametrize(
    ("text", "choice", "message"),
    [
        ("age,mx\n0,20\n1,4\n", {}, "unit is in doubt.*per=1000"),
        ("age,qx\n0,20\n1,4\n", {}, "unit is in doubt"),
        ("age,value\n0,0.1\n1,0.2\n2,1\n", {}, "measure='q'"),
        ("age,deaths\n0,20\n1,4\n", {}, "exposures="),
        ("age,lx\n0,100\n1,80\n2,90\n", {}, "survivors rise after age 1"),
        ("age,population\n0,20\n1,4\n", {}, "no death rates"),
        ("age,mx,ex\n0,0.1,9\n1,0.1,9\n", {"column": "ex"}, "life expectancies"),
        ("age,mx\n0,0.1\n1,0.1\n", {"column": "qx"}, "no column 'qx'.*mx"),
        ("Males\n\nage,mx\n0,0.1\n1,0.1\n", {"sex": "female"}, "has male"),
        ("year,age,mx\n2000,0,0.1\n", {"year": 1999}, "no year 1999.*2000"),
        ("name,age,mx\nNigeria,0,0.1\n", {"where": {"name": "Niger"}}, "did you mean 'Nigeria'"),
        ("age,mx\n0,0.1\n", {"where": {"name": "Niger"}}, "no column 'name'"),
        ("age,mx\n0,0.1\n5,0\n", {}, "zero at age 5"),
        ("age,Male,Total\n0,0.1,0.2\n5,0.1,0.2\n", {}, "several sexes"),
        ("age,Male,Overall\n0,0.1,0.2\n5,0.1,0.2\n", {}, "Male, Overall"),
        ("age,mx,female,male\n0,0.2,0.1,0.3\n5,0.2,0.1,0.3\n", {"sex": "female"}, "column="),
        ("x,lx,mx\n0,1,0\n1,0.5,0.4\n2,0.25,0.8\n", {}, "mx is fertility"),
        ("age,qx\n0,1.5%\n1,0.2%\n", {}, "'1.5%' in row 2"),
    ],
)
def test_mortality_in_doubt(file, text, choice, message):
    with pytest.raises(mk.InputError, match=message):
        read_mortality(file(text), **choice)


def test_an_open_group_without_a_rate_is_closed_by_gompertz():
    ages = np.arange(0, 90, 5)
    alive = np.exp(-5e-5 / 0.09 * np.expm1(0.09 * ages))
    with pytest.warns(mk.DataWarning, match="from age 85"):
        steps = read_mortality(pd.DataFrame({"age": ages, "lx": alive}))
    left = quad(lambda a: np.exp(-5e-5 / 0.09 * np.expm1(0.09 * a)), 85, 150)[0] / alive[-1]
    assert 1 / steps.values[-1] == pytest.approx(left, rel=0.01)


def test_person_years_alone_give_approximate_rates():
    ages = np.arange(0, 105, 5)
    lived = -np.diff(np.exp(-0.02 * np.append(ages, np.inf))) / 0.02 * 1e5
    with pytest.warns(mk.DataWarning, match="approximate"):
        assert_allclose(read_mortality(pd.DataFrame({"age": ages, "nLx": lived})).values, 0.02, rtol=0.005)


@pytest.mark.parametrize(
    ("last", "mended"),
    [
        ([0.5, 0, np.nan, np.nan, 3], [0.5, 0.5, 0.5, 0.5, 3]),
        ([0.5, 0, 0.6, 0, 0], [0.5, 0, 0.6, 0.6, 0.6]),
        ([np.nan, 0.5, 0.6, 0.7, np.nan], [0.01, 0.5, 0.6, 0.7, 0.7]),
    ],
)
def test_the_oldest_ages_are_repaired(last, mended):
    with pytest.warns(mk.DataWarning, match="oldest ages"):
        steps = read_mortality(pd.DataFrame({"age": range(105), "mx": [0.01] * 100 + last}))
    assert steps.values[100:].tolist() == mended


def test_a_life_table_that_stops_young_is_suspected():
    with pytest.warns(mk.DataWarning, match="truncated"):
        read_mortality(pd.DataFrame({"age": range(40), "mx": np.linspace(1e-3, 2e-3, 40)}))


def test_deaths_and_exposures_in_two_tables():
    deaths = pd.DataFrame({"age": ["0-1", "2+"], 2000: [3, 8], 2001: [6, 4]})
    people = pd.DataFrame({"age": ["0", "1", "2", "3+"], 2000: [10, 20, 30, 10], 2001: [20, 10, 10, 30]})
    assert read_mortality(deaths, year=2001, exposures=people).values.tolist() == [0.2, 0.1]
    assert read_surface(deaths, exposures=people)[2].tolist() == [[0.1, 0.2], [0.2, 0.1]]
    assert read_surface(deaths, measure="deaths")[2].tolist() == [[3, 6], [8, 4]]


def test_a_surface_is_by_age_and_year(file):
    text = "year,age,mx\n2005-2010,5+,0.4\n2005-2010,0-4,0.3\n2000-2005,0-4,0.1\n2000-2005,5+,0.2\n"
    assert [x.tolist() for x in read_surface(file(text))] == [[0, 5], [2000, 2005], [[0.1, 0.3], [0.2, 0.4]]]
    assert read_mortality(file(text), year=2005).values.tolist() == [0.3, 0.4]
    with pytest.raises(mk.InputError, match="different age groups"):
        read_surface(file(text + "2010,0+,0.1\n"))
    with pytest.raises(mk.InputError, match="no years"):
        read_surface(file("age,mx\n0,0.1\n"))


@pytest.mark.parametrize(
    ("text", "choice"),
    [
        ("age,asfr\n15,0.041\n20,0.205\n25,0.164\n", {}),
        ("age,asfr\n<20,0.041\n20-24,0.205\n25+,0.164\n", {"sex": "female"}),
        ("age,asfr\n19-,0.041\n20,0.205\n25+,0.164\n", {}),
        ('age,"Births per 1,000 females"\n15,41\n20,205\n25,164\n', {}),
        ("age,rate\n15,41\n20,205\n25,164\n", {"per": 1000}),
        ("age,Daughters per woman\n15,0.02\n20,0.1\n25,0.08\n", {}),
        ("age,rate\n15,0.02\n20,0.1\n25,0.08\n", {"sex_ratio": 0}),
        ("age,rate\n15,0.04\n20,0.2\n25,0.16\n", {"sex_ratio": 1}),
        ("age,share\n15,10\n20,50\n25,40\n", {"tfr": 2.05}),
        ("age,births,women\n15,41,1000\n20,410,2000\n25,82,500\n", {}),
        ("age,births,population\n15,41,1000\n20,410,2000\n25,82,500\n", {}),
        ("Age of mother,15-19,20-24,25-29\n2000,0.041,0.205,0.164\n2001,0,0,0\n", {"year": 2000}),
    ],
)
def test_forms_of_fertility(file, text, choice):
    steps = read_fertility(file(text), **choice)
    assert steps.edges.tolist() == [15, 20, 25, 30]
    assert_allclose(steps.values, [0.02, 0.1, 0.08], rtol=1e-14)


def test_total_fertility_and_sex_ratio_from_tables(file):
    shares = file("name\tage\t2000-2005\nA\t20-29\t75\nA\t30-39\t25\nB\t20-29\t50\nB\t30-39\t50\n")
    tfr = file("name,1995-2000,2000-2005\nB,5,6\nA,3,4.2\n", "tfr.csv")
    ratio = file("Year  ratio\n1995  1.0\n2000-2005  1.1\n", "ratio.txt")
    assert_allclose(read_fertility(shares, where="A", tfr=tfr, sex_ratio=ratio).values, [0.15, 0.05])


@pytest.mark.parametrize(
    ("text", "choice", "message"),
    [
        ("age,asfr\n15,41\n20,205\n", {}, "unit is in doubt.*per=1000"),
        ("age,asfr per 1000\n15,0.04\n20,0.2\n", {}, "unit is in doubt"),
        ("age,asfr\n15,40\n20,60\n", {}, "percentage.*tfr="),
        ("age,asfr\n15,0.04\n20,0.2\n", {"tfr": 2}, "sum to 0.24"),
        ("age,asfr\n15,0.04\n20,0.2\n", {"sex_ratio": 105}, "boys per girl"),
        ("age,asfr\n15,0.04\n20,\n25,0.1\n", {}, "missing at age 20"),
        ("year,age,asfr\n1990,15,.1\n1990,20,.1\n1990,25,.1\n1991,15,.1\n1991,20,.1\n", {"year": 1991}, "truncated"),
        ("x,lx,mx\n0,1,0\n1,0.5,0.4\n", {"column": "mx"}, "daughters or all births"),
        ("age,births\n15,4\n20,2\n", {}, "exposures"),
        ("age,female,male\n15,0.04,0.04\n20,0.1,0.1\n", {"sex": "female"}, "child's or the parent's"),
    ],
)
def test_fertility_in_doubt(file, text, choice, message):
    with pytest.raises(mk.InputError, match=message):
        read_fertility(file(text), **choice)


def test_populations(file):
    people = read_population(file("Population (thousands)\n\nage,2000\n0-4,1.5\n5-9,2\n"))
    assert (people.edges.tolist(), people.counts.tolist()) == ([0, 5, 10], [1500, 2000])
    people = read_population(file("age,n\n0,1.5\n5,2\n"), unit=100)
    assert (people.edges.tolist(), people.counts.tolist()) == ([0, 5, np.inf], [150, 200])
    assert read_population(file("age,population,female,male\n0,3,1,2\n5,7,3,4\n"), sex="f").counts.tolist() == [1, 3]
    assert read_population(file("age,a,b,c\n0,1,2,3\n1,5,6,7\n"), column="b").counts.tolist() == [2, 6]
    assert read_population(file("id,age_0,age_1_4,age_5plus\n7,1,2,3\n")).edges.tolist() == [0, 1, 5, np.inf]
    with pytest.warns(mk.DataWarning, match="'Total' was read"):
        read_population(file("age,Total\n0,3\n5,7\n"), sex="female")
    path = file("year,age,women\n1973-,0+,5\n1973+,0+,6\n")
    assert read_population(path, year="1973-").counts == 5
    with pytest.warns(mk.DataWarning, match="territory"):
        assert read_population(path, year=1973).counts == 6


MATRIX = [[0, 1.5, 4], [0.5, 0, 0], [0, 0.25, 0.75]]


@pytest.mark.parametrize(
    "text",
    [
        "0,1.5,4\n0.5,0,0\n0,0.25,0.75",
        " 0    1.5  4\n\n 0.5  0    0\n 0    0.25 0.75\n",
        "0;1,5;4\n0,5;0;0\n0;0,25;0,75\n",
        "a,b,c\n0,1.5,4\n0.5,0,0\n0,0.25,0.75\n",
        "a,0,1.5,4\nb,0.5,0,0\nc,0,0.25,0.75\n",
        "Turtles, 1987\n\nto,a,b,c\na,0,1.5,4\nb,0.5,0,0\nc,0,0.25,0.75\n\nSource: a survey,1987\n",
        "Matrix of 1987\na b c\na 0 1.5 4\nb 0.5 0 0\nc 0 0.25 0.75\n",
        ",0,1,2\n0,0,1.5,4\n1,0.5,0,0\n2,0,0.25,0.75\n",
        "age,0,5,10\n0,0,1.5,4\n5,0.5,0,0\n10,0,0.25,0.75\n",
        "stage,1,2,3\na,0,1.5,4\nb,0.5,0,0\nc,0,0.25,0.75\n",
        '"","V1","V2","V3"\n"1",0,1.5,4\n"2",0.5,0,0\n"3",0,0.25,0.75\n',
        "  1 2 3\n1 0 1.5 4\n2 0.5 0 0\n3 0 0.25 0.75\n",
    ],
)
def test_matrices(file, text):
    assert read_matrix(file(text)).tolist() == MATRIX


def test_matrices_from_frames_and_workbooks(file, workbook):
    for frame in (
        pd.DataFrame(MATRIX),
        pd.DataFrame(MATRIX, list("abc"), list("abc")),
        pd.DataFrame(MATRIX, None, list("abc")),
    ):
        assert read_matrix(frame).tolist() == MATRIX
    assert read_matrix(workbook({"Notes": [["Read me"]], "A": MATRIX})).tolist() == MATRIX
    assert read_matrix(file("0.5\n")).tolist() == [[0.5]]
    assert read_matrix(file("1,2\n3,4\n")).tolist() == [[1, 2], [3, 4]]
    with pytest.warns(mk.DataWarning, match="order"):
        assert read_matrix(file(",b,a\na,2,1\nb,4,3\n")).tolist() == [[1, 2], [3, 4]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0,1.5,4\n0.5,x,0\n0,0.25,0.75\n", "column 2 is 'x' in row 2"),
        ("x,1.5,4\n0.5,0,0\n0,0.25,0.75\n", "column 1 is 'x' in row 1"),
        ("0,1.5,4\n0.5,,0\n0,0.25,0.75\n", "column 2 is empty in row 2"),
        ("0,1.5,4\n0.5,0,0\n", "square.*2 rows of 3"),
        ("0,1.5,4\n1,0,0\n", "square"),
        ("0,1.5,4\n0.5,0,0,0\n0,0.25,0.75\n", "row 2 has 4"),
        ("a,b\n", "no rows"),
    ],
)
def test_bad_matrices(file, text, message):
    with pytest.raises(mk.InputError, match=message):
        read_matrix(file(text))
