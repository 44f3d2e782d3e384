"""A reading is right, warned of or refused, and what is assumed is said."""

import contextlib
import copy
import io
import pickle
import re
import warnings
from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import mckendrick as mk
from mckendrick.io import read_fertility, read_matrix, read_model, read_mortality, read_population, read_surface

AGES = np.arange(0, 100, 5)
RATES = 4e-4 + 3e-5 * np.exp(0.095 * (AGES + 2.5))
ALIVE = 1e5 * np.exp(-np.append(0, np.cumsum(5 * RATES[:-1])))
DYING = -np.expm1(-5 * RATES)
LEFT = np.cumsum((np.append(DYING[:-1], 1) * ALIVE / RATES)[::-1])[::-1] / ALIVE


def read(reader, text, **options):
    return reader(io.StringIO(text), **options)


def csv(title="", **columns):
    return title + "\n" * bool(title) + pd.DataFrame({"age": AGES} | columns).to_csv(index=False)


def warns(words):
    return pytest.warns(mk.DataWarning, match=words) if words else contextlib.nullcontext()


@pytest.mark.parametrize(
    ("reader", "text", "message"),
    [
        (read_population, "age,population\n#NAME?,7\n10-19,8\n20+,9\n", r"'#NAME\?' in row 2"),
        (read_population, "age,population\n0-9,#VALUE!\n10-19,8\n20+,9\n", "'#VALUE!' in row 2"),
        (read_population, "age,population\n0-9,7\n10-19,8\n,9\n", "row 4"),
        (read_population, "age,population\n,7\n10-19,8\n20+,9\n", "row 2"),
        (read_fertility, "age,asfr\n20,0.l1\n25,0.1\n30,0.1\n", "'0.l1' in row 2"),
        (read_model, "x,lx,mx\n0,1,0\n1,0.4,1\n2,0.1,4\n", "fecundity"),
        (read_model, csv(mortality=DYING, lx=ALIVE), "not the death rate"),
        (read_mortality, csv(value=LEFT), "life expectancies"),
    ],
)
def test_refused(reader, text, message):
    with pytest.raises(mk.InputError, match=message), warnings.catch_warnings(action="ignore"):
        read(reader, text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("age,population\n0-9,7\n10+,8\n,15\n", "total in row 4"),
        ("age,population\n# 0-4,7\n0-9,7\n10+,8\n", "remark.*row 2"),
        ("age,,population\n0-9,1.5,7\n10+,2.5,8\n", None),
        ("age,population\n1,2\n0-9,7\n10+,8\n", "columns' numbers"),
        ("age,population,age,men\n0-9,7,20-29,1\n10+,8,30+,1\n", "ages of their own"),
    ],
)
def test_figures_that_are_set_aside_are_named(text, message):
    with warns(message or "no header"):
        assert read(read_population, text).counts.tolist() == [7, 8]


def test_a_table_in_parts_side_by_side():
    text = "Women\nage,population,,age,population\n0-9,1,,30-39,4\n10-19,2,,40+,5\n20-29,3,,,\n\nSource: census,,,,\n"
    assert read(read_population, text, sex="female").counts.tolist() == [1, 2, 3, 4, 5]
    with pytest.raises(mk.InputError, match="'five' in row 4"):
        read(read_population, text.replace(",5", ",five"))


def test_a_matrix_under_numbers():
    with warns("row 1 was taken to number"):
        assert read(read_matrix, "1,2\n0,3\n0.5,0\n").tolist() == [[0, 3], [0.5, 0]]


@pytest.mark.parametrize("witness", [{"lx": ALIVE.round()}, {"zorp": ALIVE.round()}, {"ex": LEFT.round(2)}], ids=min)
@pytest.mark.parametrize("values", [RATES, DYING, 1 - DYING], ids=list("mqp"))
@pytest.mark.parametrize(("header", "per"), [("blick", 1), ("blick per 1000", 1000), ("blick", 100000)])
def test_the_numbers_decide_the_measure_and_the_unit(witness, values, header, per):
    with warns("per 100,000" if per == 100000 else None):
        found = read(read_mortality, csv(**{header: values * per}, **witness), column=header)
    assert_allclose(found.values[:-1], RATES[:-1], 1e-9)


def test_the_numbers_overrule_the_words_but_not_the_user():
    text = csv(**{"death rate": DYING, "lx": ALIVE})
    with warns("read as probabilities of dying"):
        assert_allclose(read(read_mortality, text).values[:-1], RATES[:-1])
    with warns("shows that the values are probabilities"):
        assert_allclose(read(read_mortality, text, measure="m").values, DYING)


def test_survivors_that_end_in_zero():
    with warns("nobody outlives"):
        steps = read(read_mortality, "age,lx\n0,50\n2,40\n4,30\n6,0\n")
    assert_allclose(steps.values, [np.log(5 / 4) / 2, np.log(4 / 3) / 2, 0.5, 0.5])


@pytest.mark.parametrize(
    ("title", "header", "per", "message"),
    [
        ("Death rates per 1,000", "2020", 1000, None),
        ("Death rates per 1,000", "mx", 1000, "only the title.*per="),
        ("Unit: per 1,000", "mx", 1000, "only the title.*per="),
        ("Survivors per 100,000 born", "mx", 1, None),
        ("Death rates per 100,000", "mx per 1,000", 1000, None),
    ],
)
def test_a_unit_in_a_title(title, header, per, message):
    with warns(message):
        assert_allclose(read(read_mortality, csv(f'"{title}"', **{header: RATES * per})).values, RATES)


def test_a_unit_belongs_to_one_count():
    text = csv("Deaths; population in thousands", deaths=5000 * RATES, population=5)
    with warns("title"):
        assert_allclose(read(read_mortality, text).values, RATES)
    assert read(read_population, "A nation of 5 millions\nage,population\n0+,5e6\n").counts == 5e6


@pytest.mark.parametrize(
    ("reader", "text", "options", "message"),
    [
        (read_fertility, "age,asfr\n20,40\n30,60\n", {"per": 1}, "1000 births"),
        (read_fertility, "age,asfr\n20,.04\n30,.06\n", {"per": 1000}, "0.001 births"),
        (read_fertility, csv(asfr=RATES / 2), {}, "mothers are aged 0 to 100"),
        (read_mortality, csv(mx=1000 * RATES), {"per": 1}, "life expectancy of 2"),
        (read_mortality, csv(mx=RATES).replace("95,", "95+,"), {"per": 1000}, "life expectancy of"),
        (read_mortality, csv(deaths=5000 * RATES, population=5), {}, "life expectancy of 2"),
        (read_surface, csv(year=2000, mx=1000 * RATES), {"per": 1}, "life expectancy of 2"),
        (read_model, csv(mortality=1000 * RATES), {}, "life expectancy of 2"),
        (read_population, "age,men,women\n0,10,9\n15,31,30\n65,8,12\n", {"sex": "female"}, "shares"),
        (read_population, "age,value\n0,.2\n15,.6\n65,.2\n", {}, "shares"),
    ],
)
def test_implausible_results_are_warned_of(reader, text, options, message):
    with warns(message):
        read(reader, text, **options)


def test_insects_and_trees_are_not_held_to_human_limits():
    flies = pd.DataFrame({"age (days)": range(0, 70, 10), "mortality": 0.2, "fertility": [0, 9, 30, 30, 9, 0, 0]})
    assert read_model(flies)[0].M(25) == 30
    trees = pd.DataFrame({"age": [0, 1, 10, 50, 100], "mortality": [6, 0.05, 0.01, 0.01, 0.02]})
    assert read_model(trees.assign(fertility=[0, 0, 20, 300, 500]))[0].M(60) == 300


@pytest.mark.parametrize(
    ("text", "choice", "message"),
    [
        ("Population in 2010\nage,population\n0+,5\n", {"year": 2020}, "no year 2020"),
        ("age,population 2010,area\n0+,5,3\n", {"year": 2020}, "no year 2020"),
        ("group,age,population\nAll men,0+,5\n", {"sex": "female"}, "no sex 'female'"),
        ("what,age,2000\nDeath rates of men,0+,.1\nTasso women,0+,.2\n", {"sex": "female"}, "no sex 'female'"),
    ],
)
def test_a_choice_that_the_table_gainsays_is_refused(text, choice, message):
    with pytest.raises(mk.InputError, match=message):
        read(read_mortality if "Death" in text else read_population, text, **choice)


@pytest.mark.parametrize(("choice", "label"), [({"sex": "female"}, "Miehet"), ({"year": 2000}, "H27")])
@pytest.mark.parametrize("text", ["Miehet\nage,population\n0+,5\n", "age,Miehet\n0+,5\n", "zorp,age,n\nMiehet,0+,5\n"])
def test_a_label_that_may_gainsay_a_choice_is_warned_of(text, choice, label):
    with warns(f"'{label}' may say otherwise.*{min(choice)}="):
        read(read_population, text.replace("Miehet", label), **choice)


def test_one_wrong_cell_in_a_life_table():
    wrong = np.where(AGES == 30, 10, 1)
    with warns("at the ages 30 do not agree"):
        read(read_mortality, csv(qx=(DYING * wrong).round(5), lx=ALIVE.round(), ex=LEFT.round(2)))
    with warns("life expectancy comes to"):
        read(read_mortality, csv(lx=ALIVE.round() * np.where(AGES, 1, 10), ex=LEFT.round(2)).replace("95,", "95+,"))


def test_sheets_that_gainsay_their_titles_or_have_no_year(workbook):
    rows = [["age", "mx"], ["0+", 0.1]]
    path = workbook({"2020": [["Death rates, 2019"], *rows], "2021": rows, "Sheet3": rows})
    with warns("'2019' may say otherwise"):
        read_mortality(path, year=2020)
    with warns("'Sheet3' has no year"):
        read_surface(path)
    with warns("the title says male"):
        read_mortality(workbook({"Females": [["Males"], *rows]}), sex="female")


def test_a_place_is_not_dropped_in_a_second_table():
    women = io.StringIO("land,age,women\nB,20-39,100\n")
    with warns("'land' has B"):
        read(read_fertility, "country,age,births\nA,20-39,5\n", where={"country": "A"}, exposures=women)


@pytest.mark.parametrize(
    ("header", "labels", "kind", "edges", "message"),
    [
        ("age reached during the year", [20, 21, 22], "reached", [19.5, 20.5, 21.5, 22.5], "reached"),
        ("age", ["(15, 20]", "(20, 25]"], "exact", [15, 20, 25], "cut exact"),
        ("age", ["(14, 19]", "(19, 24]"], "completed", [15, 20, 25], "cut completed"),
        ("age", ["(14.999, 20.0]", "(20.0, 25.0]"], "exact", [15, 20, 25], "cut exact"),
        ("ikä", [20, 21, 22], "completed", [20, 21, 22, 23], "'ikä'"),
    ],
)
def test_kinds_of_age(header, labels, kind, edges, message):
    frame = pd.DataFrame({header: labels, "asfr": 0.1})
    with warns(f"{message}.*age="):
        assert read_fertility(frame).edges.tolist() == edges
    assert read_fertility(frame, age=kind).edges.tolist() == edges


def test_midpoints_and_row_numbers():
    frame = pd.DataFrame({"age": [17.5, 22.5, 27.5], "asfr": 0.1})
    with warns("midpoints"):
        read_fertility(frame)
    assert read_fertility(frame, age="midpoint").edges.tolist() == [15, 20, 25, 30]
    with warns("only count the rows"):
        read_population(pd.Series([5, 6, 7], name="population"))


def test_results_carry_their_notes():
    steps = read(read_mortality, csv(**{"mx per 1000": 1000 * RATES, "lx": ALIVE, "zorp": 3.5}))
    assert re.search("per 1,000.*'mx per 1000'.*zorp were not used", " ".join(steps.notes))
    timeline, people = read(read_model, csv(year=2000, mortality=RATES, population=50))
    for result in (steps, timeline, people, read(read_model, csv(mortality=RATES))[0]):
        assert result.notes == pickle.loads(pickle.dumps(result)).notes == copy.copy(result).notes != ()
    assert "death rates" in " ".join(read(read_surface, csv(year=2000, mx=RATES)).notes)
    assert mk.Steps([0, 1], [1]).notes == mk.Model(1).notes == ()


REFUSALS = [
    (read_mortality, "land,year,sex,age,mx\n" + "".join(",".join(k) + ",0+,.1\n" for k in product("AB", "12", "fm"))),
    (read_mortality, "age,zorp,blick\n0,.1,.2\n5,.1,.2\n"),
    (read_mortality, "age,mx,mx\n0,.1,.2\n5,.1,.2\n"),
    (read_mortality, "0,.1,.2\n5,.1,.2\n10,.1,.2\n"),
    (read_mortality, f"age,{'long ' * 30}a,{'long ' * 30}b\n0,.1,.2\n5,.1,.2\n"),
    (read_mortality, "age,mx\n0,20\n5,30\n"),
    (read_mortality, "age,qx\n0,20\n5,30\n"),
    (read_mortality, "age,value\n0,.1\n1,.5\n2,1\n"),
    (read_mortality, "Death rates and probabilities of dying\nage,value\n0,.1\n1,.5\n"),
    (read_mortality, "age,deaths\n0,20\n5,30\n"),
    (read_mortality, "age,population,zorp\n0,20,.1\n5,30,.1\n"),
    (read_mortality, "x,lx,mx\n0,1,0\n1,.5,.1\n2,.25,.8\n"),
    (read_fertility, "age,asfr\n20,50\n30,70\n"),
    (read_fertility, "age,asfr\n20,40\n30,60\n"),
    (read_fertility, "age,births\n20,40\n30,70\n"),
    (read_fertility, "x,lx,mx\n0,1,0\n1,.5,2\n"),
    (read_fertility, "age,female,male\n20,.04,.04\n30,.1,.1\n"),
    (read_population, "age;population\n0;67.801\n5;12.002\n"),
    (read_population, "land,age,population\nМосква,0+,5\n".encode("cp1251")),
]  # fmt: skip


def follow(message):
    """The keyword that a refusal names first, with the first choice that it lists."""
    if where := re.search(r"where=\{'(.*?)': '(.*?)'\}", message):
        return {"where": {where[1]: where[2]}}
    name, value = re.search(r"(\w+)=('\w+'|[\d.]*\d)?", message).groups()
    if value:
        return {name: value.strip("'") if "'" in value else float(value)}
    people = pd.DataFrame({"age": range(0, 45, 5), "population": 1000})
    supplied = {"exposures": people, "tfr": 2, "decimal": ".", "encoding": "cp1251"}
    if name in supplied:
        return {name: supplied[name]}
    choices = re.search(r": ([^:]*); choose one", message)[1].split(", ")
    return {
        name: next(
            (choice for choice in choices if choice in ("mx", "zorp") and "fecundity" not in message), choices[0]
        )
    }


@pytest.mark.parametrize(("reader", "content"), REFUSALS, ids=range(len(REFUSALS)))
def test_the_advice_of_a_refusal_leads_to_a_result(file, reader, content):
    path, options, seen = file(content), {}, []
    while True:
        try:
            with warnings.catch_warnings(action="ignore"):
                reader(path, **options)
            break
        except mk.InputError as error:
            assert str(error) not in seen
            seen.append(str(error))
            options |= follow(str(error))
    assert seen


WORDS = st.text("bkrzvuoi", min_size=4, max_size=7).map(lambda word: "z" + word)
FAULTS = ["#REF!", "#DIV/0!", "", "?", "O.5", "1..2", "see note", "12-Mar", "-3", "1 2x"]


@settings(max_examples=300)
@given(data=st.data())
def test_random_layouts_are_never_silently_different(data):
    def pick(*choices):
        return data.draw(st.sampled_from(choices))

    def word(known):
        return known if pick(True, False) else data.draw(WORDS)

    kind = pick("m", "q", "fertility", "population")
    ages = AGES[3:10] if kind == "fertility" else AGES
    right = {"fertility": np.array([10, 60, 110, 95, 40, 8, 1]) / 1e3, "population": ALIVE.round() * 7}.get(kind, RATES)
    size, unit = pick((1, ""), (1000, " (thousands)" if kind == "population" else " per 1000"))
    if kind != "population" and unit:
        unit = pick(unit, " " + data.draw(WORDS))  # a count's unit in an unknown word leaves no trace
    values = (DYING if kind == "q" else right) * size ** (-1 if kind == "population" else 1)
    name, in_title = word({"m": "death rate", "q": "qx"}.get(kind, kind)), pick(True, False)
    labels = pick([*map(str, ages)], [f"{a}-{a + 4}" for a in ages])
    table = [[word("age"), *labels], [name + unit * (not in_title), *map(repr, values.tolist())]]
    options = {}
    if kind in "mq" and pick(True, False):
        table.append([word("lx"), *map(repr, ALIVE.round().tolist())])
        options = pick({}, {"column": table[1][0]})
    if pick(True, False):
        table[pick(*range(len(table)))][pick(1, 2, len(ages) // 2, len(ages))] = pick(*FAULTS)
    rows = table if pick(False, False, True) else zip(*table, strict=True)
    title = [pick(name, data.draw(WORDS)) + unit] if in_title else pick([], [data.draw(WORDS)])
    text = "\n".join([*title, *map(pick(",", ";", "\t").join, rows), *pick([], ["", data.draw(WORDS)])]) + "\n"
    reader = {"fertility": read_fertility, "population": read_population}.get(kind, read_mortality)
    try:
        found = read(reader, text, **options)
    except (mk.InputError, mk.DataWarning):
        return
    assert found.edges[:-1].tolist() == ages.tolist(), text
    numbers = found.counts if kind == "population" else found.values * (2.05 if kind == "fertility" else 1)
    last = -1 if len(table) > 2 else None  # survivors do not give the last rate
    assert_allclose(numbers[:last], right[:last], 2e-2 if last else 1e-9, err_msg=text)
