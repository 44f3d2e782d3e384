"""One schedule, written in many ways, always reads the same."""

import contextlib
import datetime
import gzip
import re
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mckendrick as mk
from mckendrick.io import read_mortality, read_population
from mckendrick.io._tables import files

EDGES = [0, 1, 5, 10, np.inf]
RATES = [0.02, 0.004, 0.001, 0.25]
CLEAN = "age,mx\n0,0.02\n1-4,0.004\n5-9,0.001\n10+,0.25\n"


def check(steps):
    assert steps.edges.tolist() == EDGES
    assert steps.values.tolist() == pytest.approx(RATES, rel=1e-15)


def warns_unless_named(text):
    named = re.search("mx|death|dx", text.lower())
    return contextlib.nullcontext() if named else pytest.warns(mk.DataWarning, match="measure=|age=")


def table(labels, separator=";", header="age{}mx"):
    return "\n".join([header.format(separator), *(f"{a}{separator}{m}" for a, m in zip(labels, RATES, strict=True))])


@pytest.mark.parametrize("separator", [";", "\t", "   "])
@pytest.mark.parametrize(
    "labels",
    [
        "0|1|5|10",
        "0.0|1.0|5.0|10.0",
        "<1|01–04|05–09|10 and over",
        "Under 1 year|1 to 4 years|5 to 9 years|10 years and older",
        "Y_LT1|Y1-4|Y5-9|Y_GE10",
        "Y_LT1|Y1-4|Y5-9|Y_OPEN",
        "0-1|1-5|5-10|10+",
        "0 年|1-4|5-9|over 10",
        "0|1|5|>9",
        "0-0|1-4|5-9|10-14",
        "0-|1-|5-|10-",
        "0|1 - 4|5 - 9|10-",
        "unter 1 Jahr|1 bis unter 5 Jahre|5 bis unter 10 Jahre|10 Jahre und mehr",
        "0歳|１～４歳|5〜9歳|10歳以上",
        "Moins de 1 an|1 à 4 ans|5 à 9 ans|10 ans ou plus",
        "Menos de 1 año|De 1 a 4 años|De 5 a 9 años|10 y más años",
        "[0,1)|[1,5)|[5,10)|[10,Inf)",
        "AGE 0|Age 1-4|aged 5-9|≥10",
        "'0|'1-4|'5-9|10 plus",
    ],
)
def test_age_labels(file, labels, separator):
    check(read_mortality(file(table(labels.split("|"), separator))))


LAYOUTS = {
    "titles and footer": "Deaths in Ruritania\nSource: the register, 2015\n\n" + CLEAN + "\nNotes:\n1,Provisional.\n",
    "a title with commas": "Ruritania, 2015, females\n" + CLEAN,
    "comments": "# made by a script, v2\n# 4 rows\n" + CLEAN + "# end, 4 rows\n",
    "excel's separator line": "sep=;\n" + CLEAN.replace(",", ";"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": 'age,mx\n0,"0,02"\n1-4,"0,004"\n5-9,"0,001"\n10+,"0,25"\n',
    "decimal commas between spaces": CLEAN.replace(",", " ").replace(".", ","),
    "single spaces in labels": "age mx\n0 0.02\n1-4 0.004\n5-9 0.001\n10 and over 0.25\n",
    "spaces after commas": CLEAN.replace(",", ", "),
    "markdown": "| age | mx |\n|---|---|\n" + "".join(f"| {r.replace(',', ' | ')} |\n" for r in CLEAN.split()[1:]),
    "capitals and empty rows": CLEAN.upper().replace("\n", "\r\n,\r\n\r\n"),
    "any order": "mx,age\n0.25,10+\n0.004,1-4\n0.02,0\n0.001,5-9\n",
    "no header": "0 0.02\n1 0.004\n5 0.001\n10 0.25\n",
    "an unknown language": ",vek,umrtnost\n0,0,0.02\n1,1,0.004\n2,5,0.001\n3,10,0.25\n",
    "R's row names": '"","age","mx"\n"1",0,0.02\n"2",1,0.004\n"3",5,0.001\n"4",10,0.25\n',
    "R's write.table": '"age" "mx"\n"1" 0 0.02\n"2" 1 0.004\n"3" 5 0.001\n"4" 10 0.25\n',
    "flags": "age;mx\n0;0.02 p\n1-4;0.004*\n5-9;0.001 [e]\n10+;2.5E-1\n",
    "a row of units": CLEAN.replace("mx\n", "mx\nyears,per year\n"),
    "per 1,000": 'age,"Deaths per 1,000"\n0,20\n1-4,4\n5-9,1\n10+,250\n',
    "per 100,000 in the title": 'Death rates, per 100,000\n\nage,rate\n0,"2,000"\n1-4,400\n5-9,100\n10+,"25,000"\n',
    "deaths and exposures": "age;Deaths;Exposure\n0;20;1 000\n1-4;16;4 000\n5-9;5;5 000\n10+;250.000;1.000.000\n",
    "Dx and Ex": "x,Dx,Ex\n0,20,1000\n1,16,4000\n5,5,5000\n10,25,100\n",
    "ages across": "age,0,1-4,5-9,10+\nmx,0.02,0.004,0.001,0.25\nex,9,9,9,4\n",
    "ages across under their name": ",Age,,,\nplace,0,1-4,5-9,10+\nRuritania,0.02,0.004,0.001,0.25\n",
    "measures down a column": "age,indicator,value\n"
    + "".join(f"{r.replace(',', ',mx,')}\n{r.split(',')[0]},qx,0.5\n" for r in CLEAN.split()[1:]),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(file, layout):
    with warns_unless_named(LAYOUTS[layout]):
        check(read_mortality(file(LAYOUTS[layout])))


def rows(pattern):
    return "".join(pattern.format(a=a, m=m) + "\n" for a, m in zip(["0", "1-4", "5-9", "10+"], RATES, strict=True))


SEVERAL = {
    "long": "Year,Sex,Age,Value\n" + rows("2000,F,{a},0.5\n2001,M,{a},0.5\n2001,F,{a},{m}"),
    "sexes across": "Year Age Female Male Total\n" + rows("2000 {a} 0.5 0.5 0.5\n2001 {a} {m} 0.5 0.5"),
    "short sexes": "year,age,m,f\n" + rows("2000,{a},0.5,0.5\n2001,{a},0.5,{m}"),
    "years across": "sex,age,X2000,X2001\n" + rows("women,{a},0.5,{m}\nmen,{a},0.5,0.5"),
    "stacked": ",2000,,2001,\nAge,Men,Women,Men,Women\n" + rows("{a},0.5,0.5,0.5,{m}"),
    "stacked with a gap": "Sex,Men,,Women,\n\nAge,2000,2001,2000,2001\n" + rows("{a},0.5,0.5,0.5,{m}"),
    "centred": ",,Males,,,Females,\nage,mx,qx,ex,mx,qx,ex\n" + rows("{a},0.5,0.5,1,{m},0.5,1"),
    "names at the right": ",Females,,Males,Age\nqx,mx,qx,mx,x\n" + rows("0.5,{m},0.5,0.5,{a}"),
    "joined names": "age,mx_male_2001,mx_female_2000,mx_female_2001\n" + rows("{a},0.5,0.5,{m}"),
    "headings": "age,male,female\n2000\n" + rows("{a},0.5,0.5") + "2001\n" + rows("{a},0.5,{m}"),
    "blocks": "Males\nage,2000,2001\n" + rows("{a},0.5,0.5") + "\nFemales\nage,2000,2001\n" + rows("{a},0.5,{m}"),
    "merged cells": "year,age,female,male\n2000" + rows(",{a},0.5,0.5") + "2001" + rows(",{a},{m},0.5"),
    "unknown name for year": "rok,age,female,male\n" + rows("2000,{a},0.5,0.5\n2001,{a},{m},0.5"),
    "japanese": "年次,年齢階級,男,女\n" + rows("2000年,{a},0.5,0.5\n2001年,{a},0.5,{m}"),
    "eurostat": "freq,indic_de,sex,age,geo\\TIME_PERIOD\t2000 \t2001 \n"
    + rows("A,DEATHRATE,F,Y{a},DE\t: \t{m} ep\nA,DEATHRATE,M,Y{a},DE\t0.5\t0.5\nA,LIFEXP,F,Y{a},DE\t80\t80"),
    "codes beside labels": "LocID,Location,Time,MidPeriod,SexID,Sex,AgeGrp,AgeGrpStart,AgeGrpSpan,mx\n"
    + rows("4,Here,2000-2005,2003,2,Female,{a},0,1,{m}\n4,Here,2000-2005,2003,1,Male,{a},0,1,0.5"),
    "ages across": "year,sex,0,1,5,10\n2000,female,.5,.5,.5,.5\n2001,male,.5,.5,.5,.5\n2001,female,.02,.004,.001,.25\n",
}


@pytest.mark.parametrize("layout", SEVERAL)
def test_one_of_several(file, layout):
    path = file(SEVERAL[layout])
    with warns_unless_named(SEVERAL[layout]):
        check(read_mortality(path, year=2001, sex="female"))
    check(read_mortality(path, year=2001, sex="female", measure="m"))
    with pytest.raises(mk.InputError, match="several sexes.*sex="):
        read_mortality(path, year=2001)


@pytest.mark.parametrize(
    ("encoding", "place"),
    [
        *((name, "Île-de-France") for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")),
        ("cp1252", "Baden-Württemberg"),
        ("cp1252", "Genève–Zürich"),
        ("cp932", "東京都"),
    ],
)
def test_encodings(file, encoding, place):
    data = ("place,age,mx\n" + rows(place + ",{a},{m}\nElsewhere,{a},0.5")).encode(encoding)
    check(read_mortality(file(data), where={"place": place}))
    check(read_mortality(file(gzip.compress(data), "table.csv.gz"), where=place))


def test_another_code_page_must_be_named(file):
    path = file("place,age,mx\n" + rows("Москва,{a},{m}"), encoding="cp1251")
    with pytest.raises(mk.InputError, match="encoding="):
        read_mortality(path)
    check(read_mortality(path, encoding="cp1251", where="Москва"))


def test_workbooks(workbook):
    def sheet(rates):
        return [["Life table"], [], ["Age", "Males", None, "Females"], ["x", "mx", "qx", "mx", "qx"]] + [
            [a, 0.5, 0.4, m, 0.1] for a, m in zip(EDGES, rates, strict=False)
        ]

    path = workbook({"Notes": [["Read me"]], "2001-2003": sheet([0.5] * 4), "2000-2002": sheet(RATES)})
    for choice in ({"year": "2000–2002"}, {"year": 2000}, {"sheet": "2000-2002"}, {"sheet": 2}):
        check(read_mortality(path, sex="F", **choice))
    for choice in ({}, {"year": 2002}, {"sheet": "2005"}):
        with pytest.raises(mk.InputError, match="2001-2003, 2000-2002"):
            read_mortality(path, sex="F", **choice)
    assert mk.io.read_surface(path, sex="F")[2].T.tolist() == [RATES, [0.5] * 4]
    check(read_mortality(workbook({"Notes": [["Read me"]], "Data": sheet(RATES)}), sex="F"))
    plain = [["age", "mx"], *map(list, zip(EDGES, RATES, strict=False))]
    check(read_mortality(workbook({"Men": plain[:3], "Women": plain}), sex="female"))
    with pytest.raises(mk.InputError, match="North, South.*sheet="):
        read_mortality(workbook({"North": plain, "South": plain}))


def test_data_frames():
    frame = pd.DataFrame({"age": EDGES[:-1], "mx": RATES})
    before = frame.copy()
    for form in (frame, frame.set_index("age"), frame.set_index("age").T, frame.astype(str), frame.convert_dtypes()):
        check(read_mortality(form))
    check(read_mortality(pd.DataFrame({"mx": RATES}, index=EDGES[:-1])))
    check(read_mortality(pd.DataFrame([["A title", None], ["age", "mx"], *frame.to_numpy().tolist()])))
    stacked = pd.concat({("male", 2000): frame.mx * 2, ("female", 2000): frame.mx}, axis=1).set_index(frame.age)
    check(read_mortality(stacked, sex="female", year=2000, measure="m"))
    pd.testing.assert_frame_equal(frame, before)


@pytest.mark.parametrize(
    "cells", ["1234567.5|800|12345", "1,234,567.5|800|12,345", "1.234.567,5|800|12.345", "1 234 567,5|800|12\u202f345"]
)
def test_thousands_separators(file, cells):
    for text in ("age;population\n0;67.800\n5;417\n", "age\tpopulation\n0\t67,800\n5\t417\n"):
        assert read_population(file(text)).counts.tolist() == [67800, 417]
    a, b, c = cells.split("|")
    people = read_population(file(f"age;population\n0;{c}\n5;{b}\n10;{a}\n"))
    assert people.counts.tolist() == [12345, 800, 1234567.5]


@pytest.mark.parametrize(
    ("mark", "separator", "whole"), [(".", ";", 0), (",", ";", 417), (",", "\t", 0), (".", "\t", 417)]
)
def test_a_mark_in_doubt(file, mark, separator, whole):
    path = file(f"age;population\n0;67{mark}800\n5;{whole}\n".replace(";", separator))
    with pytest.raises(mk.InputError, match="row 2.*decimal="):
        read_population(path)
    assert read_population(path, decimal=mark).counts[0] == 67.8
    assert read_population(path, decimal=".,".replace(mark, "")).counts[0] == 67800


@pytest.mark.parametrize(
    ("text", "aside"),
    [
        (CLEAN + "Total,0.1\n", "Total"),
        (CLEAN.replace("mx\n", "mx\nAll ages,0.1\n") + "Age unknown,0\n", "All ages.*Age unknown"),
        (CLEAN + "0-4,0.007\n5+,0.1\n", "0-4, 5\\+"),
        (CLEAN + "Median,7.5\n", "Median"),
    ],
)
def test_what_is_set_aside_is_said(file, text, aside):
    with pytest.warns(mk.DataWarning, match=aside):
        check(read_mortality(file(text)))


SINGLE_YEARS = "".join(f"2000,{a},0.01\n" for a in range(50))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        *((CLEAN.replace("1-4", date), "date") for date in ("04-Jan", "Jan-04", "1/4/2024", "2024-01-04", "45295")),
        ("age,0,04-Jan,09-May,Oct-14,15-19,20-24,25+\nmx,.1,.1,.1,.1,.1,.1,.1\n", "date"),
        ("x,about 0,1,5,10,15\nmx,.1,.1,.1,.1,.1\n", "'about 0'"),
        (CLEAN.replace("1-4,0.004\n", ""), "gap.*age 1"),
        ("year,age,mx\n" + SINGLE_YEARS.replace("2000,40,0.01\n", ""), "age 40.*2000"),
        ("year,age,mx\n" + SINGLE_YEARS.replace("40,0.01", "40,."), "age 40 in 2000"),
        (CLEAN.replace("1-4", "1-6"), "overlap"),
        (CLEAN + "1-4,0.1\n", "1-4.*twice.*row 3.*row 6"),
        (CLEAN.replace("0,0.02", "babies,0.02"), "'babies' in row 2"),
        (CLEAN.replace("10+", "10 ve üzeri"), "'10 ve üzeri' in row 5"),
        (CLEAN.replace("0.004", "about 0.004"), "row 3, not a number"),
        ("age,mx\n0,0.1\n1,0.1\n5,see below\n", "row 4, not a number"),
        (CLEAN.replace("0.004", "0_004"), "row 3, not a number"),
        (CLEAN.replace("0.004", "-0.004"), "row 3.*0 or more"),
        (CLEAN.replace("0.004", "0,004"), "row 3 has more cells"),
        ("age female male\n0 0.1 0.2\n1 0.1\n5 0.1 0.2\n", "row 3 has fewer cells"),
        ("age,mx,qx\n0,0.1,0.1\n1,0.1,0.1\n5,0.", "truncated"),
        ('age,mx\n0,0.1\n"1,0.1\n5,0.1\n', "truncated"),
        ("age,Japan,Sweden\n0,0.1,0.1\n5,0.2,0.2\n", "Japan, Sweden.*column="),
        ("land,age,mx\n" + rows("A,{a},{m}\nB,{a},{m}"), "'land': A, B.*where="),
        ("area,age,mx\n" + rows("7,{a},{m}\n8,{a},{m}"), "'area': 7, 8.*where="),
        ("year,age,mx\n" + rows("2000,{a},{m}\n2001,{a},{m}"), "2000, 2001.*year="),
        ("name,mx\nfirst,0.1\nsecond,0.2\n", "no ages"),
        ("age,mx\n", "no rows"),
        ("", "empty"),
        (" \n\n", "empty"),
        ("<!DOCTYPE html><p>Please log in", "web page"),
        (bytes(range(256)) * 40, "binary"),
        (bytes(5000), "binary"),
        (b"\xd0\xcf\x11\xe0" + bytes(500), "workbook is truncated"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-12], "truncated"),
        (b"PK\x03\x04" + bytes(100), "truncated"),
        (CLEAN.encode("utf-16")[:-1], "truncated"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_refusals_name_the_cause(file, text, message):
    with pytest.raises(mk.InputError, match=f"table.csv: .*{message}"):
        read_mortality(file(text))


def test_a_date_in_a_workbook(workbook):
    with pytest.raises(mk.InputError, match="row 3 .* date"):
        read_mortality(workbook({"a": [["age", "mx"], [0, 0.1], [datetime.datetime(2024, 1, 4), 0.1], ["5+", 0.1]]}))


def test_a_year_that_breaks_off(file):
    path = file("year,age,mx\n" + rows("2000,{a},{m}") + "2001,0,0.02\n2001,1-4,0.004\n")
    with pytest.raises(mk.InputError, match="2001.*truncated"):
        read_mortality(path, year=2001)


def test_the_size_limit_counts_unpacked_bytes(file, tmp_path, monkeypatch):
    monkeypatch.setattr(files, "SIZE_LIMIT", 10**6)
    large = (CLEAN + "\n" * 10**6).encode()
    with zipfile.ZipFile(tmp_path / "book.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", large)
    for path in (file(large), file(gzip.compress(large), "table.gz"), tmp_path / "book.xlsx"):
        with pytest.raises(mk.InputError, match="limit of 1 MB"):
            read_mortality(path)


def test_what_is_no_file(tmp_path):
    for path, message in ((tmp_path / "none.csv", "No such file"), (tmp_path, "directory"), (3, "path is 3")):
        with pytest.raises(mk.InputError, match=message):
            read_mortality(path)


@given(
    counts=st.lists(st.floats(0, 1e9), min_size=2, max_size=12),
    style=st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", ","), (" ", "."), ("|", ".")]),
    order=st.randoms(use_true_random=False),
)
def test_numbers_survive_to_the_last_bit(tmp_path_factory, counts, style, order):
    separator, mark = style
    lines = [f"{5 * i}-{5 * i + 4}{separator}{count:.17e}".replace(".", mark) for i, count in enumerate(counts)]
    order.shuffle(lines)
    path = tmp_path_factory.mktemp("random") / "table.txt"
    path.write_text("\n".join([f"age{separator}population", *lines]))
    assert read_population(path, unit=1).counts.tolist() == counts


@pytest.mark.parametrize("separator", [",", " "])
@pytest.mark.parametrize("odd", ["0.125", ".", "0.125*", "oops"])
def test_a_long_file_reads_like_a_short_one(file, separator, odd):
    """Long files take a quicker path, which must give way when a cell is no plain number."""
    rates = np.random.default_rng(1).uniform(0, 0.1, (101, 120))
    lines = [f"{1900 + year},{age},{rates[age, year]}" for year in range(120) for age in range(101)]
    lines[60 * 101 + 99] = f"1960,99,{odd}"
    rates[99, 60] = rates[98, 60] if odd == "." else 0.125
    path = file("\n".join(["A title", "", "year,age,mx", *lines, "", "Source: none"]).replace(",", separator))
    expected = {
        ".": pytest.warns(mk.DataWarning, match="99.*1960"),
        "oops": pytest.raises(mk.InputError, match="row 6163"),
    }
    with expected.get(odd, contextlib.nullcontext()):
        assert (mk.io.read_surface(path)[2] == rates).all()
