"""Habits of publishers that look like something else."""

import io
import warnings

import openpyxl
import pytest

import mckendrick as mk
from mckendrick.io import read_fertility, read_matrix, read_mortality, read_population, read_surface

PEOPLE = "age,population/0-14,12/15+,34/"
BY_SEX = "age,sexo,population/0+,H,1/0+,M,2/"


def read(reader, text, **options):
    """The numbers, and all that was warned of. A slash ends a line."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        found = reader(io.StringIO(text.replace("/", "\n")), **options)
    numbers = found[2] if reader is read_surface else getattr(found, "counts", getattr(found, "values", found))
    return numbers.ravel().tolist(), " ".join(str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    ("reader", "text", "options", "right", "warning"),
    [
        (read_population, "age,pop/0,1/1,2/2,4/999,7/", {}, [1, 2, 4], "999"),
        (read_population, "age,pop/0,1/1,2/2,3/3,4/4,10/", {}, [1, 2, 3, 4, 10], "sum of the others"),
        (read_population, "age,Male¹,Female¹/0-14²,1,12³/15+,1,34/", {"sex": "female"}, [12, 34], ""),
        (read_population, BY_SEX, {"sex": "M"}, [2], ""),
        (read_population, "age,Female number,Female %/0-14,12,26/15+,34,74/", {}, [12, 34], ""),
        (read_population, PEOPLE.replace("population", "population (10³)"), {}, [12e3, 34e3], ""),
        (read_population, PEOPLE.replace("population", "Bevölkerung in Tsd."), {}, [12e3, 34e3], ""),
        (read_population, PEOPLE.replace("population", "population (tuhatta)"), {}, [12, 34], "unit="),
        (read_population, "age,UNIT_MULT,OBS_VALUE/Y0T14,3,12/Y_GT14,3,34/", {}, [12e3, 34e3], ""),
        (read_population, PEOPLE + "/Numbers are in thousands./", {}, [12, 34], "footnote"),
        (read_population, PEOPLE + "/Gender: Male/", {"sex": "female"}, [12, 34], "Gender: Male"),
        (read_population, PEOPLE + "/Year: 2019/", {"year": 2015}, [12, 34], "Year: 2019"),
        (read_population, "Population to the nearest 10/" + PEOPLE, {}, [12, 34], ""),
        (read_population, "land,Infants,1-14,15-64,65+/A,1,10,40,12/", {}, [10, 40, 12], "Infants"),
        (read_population, "periodo,age,pop/1 de enero de 2020,0+,1/1 de enero de 2021,0+,2/", {"year": 2021}, [2], ""),
        (read_fertility, "age,Female eggs per female/0,0/1,2/2,3/", {}, [0, 2, 3], ""),
        (read_fertility, "age,fecundity/0,0/1,2.05/", {}, [0, 1], "sex_ratio="),
        (read_fertility, "age,births,Total population/20-39,41,200/", {}, [0.1], "Total population"),
        (read_fertility, "year,age,asfr/2020,20,.205/2020,25,.205/2002,30,.1/", {"year": 2020}, [0.1, 0.1], "row 4"),
        (read_mortality, "age,rate per 100K/0,500/1+,900/", {"measure": "m"}, [0.005, 0.009], ""),
        (read_mortality, "age,Death rate x 1000/0,5/1+,9/", {}, [0.005, 0.009], ""),
        (read_mortality, "age,Mortality (%)/0,5/1+,9/", {}, [0.05, 0.09], "measure="),
        (read_mortality, "age,Annual probability of dying/0-4,.5/5+,.75/", {}, [0.693147, 1.386294], "one year"),
        (read_mortality, "age,Deaths 2018-2020,Population 2019/0+,3,100/", {}, [0.03], "a year's"),
        (read_surface, "year,sex,age,mx/2018,F,0+,.1/2019,Female,0+,.2/", {"sex": "female"}, [0.1, 0.2], ""),
        (read_surface, "year,land,age,mx/2018,JAPAN,0+,.1/2019,Japan,0+,.2/", {"where": "Japan"}, [0.2], "JAPAN"),
        (read_mortality, "age,sx,mx/0,.6,0/1,.75,.2/2,.5,.4/", {}, [0, 0.2, 0.4], "fecundity"),
        (read_mortality, "age,at risk,deaths/0,200,20/5,180,36/10,144,72/", {}, [0.1, 0.2, 0.5], "measure='l'"),
        (read_mortality, "Deaths 2018-2020/age,deaths,population/0+,3,100/", {}, [0.03], "a year's"),
        (read_mortality, "age (weeks),daily death rate/0,.1/1,.2/", {}, [0.1, 0.2], "'daily'"),
        (read_mortality, "age,mx_m/0+,.1/", {"sex": "female"}, [0.1], "'m' may say otherwise"),
        (read_fertility, "age_min,age_max,asfr/20,24,.205/35,39,.205/40,44,.205/", {}, [0.1] * 3, "end at 35"),
        (read_population, "agegrp,pop/0,9/1,4/2,3/3,2/", {}, [9, 4, 3, 2], "sum of the others"),
        (
            read_population,
            "age;pop/0;250,000/5;480,120/10;24,91/15;180,300/",
            {},
            [250, 480.12, 24.91, 180.3],
            "decimal=",
        ),
        (read_population, "age,cumulative population/0,3/5,7/", {}, [3, 7], "cumulative"),
        (read_surface, "year,country,age,mx/2018,A,0+,.1/2019,B,0+,.2/", {}, [0.1, 0.2], "B were put together"),
        (read_mortality, "age,qx,mx/0,.7,.05/1,.5,.3/2,.4,.6/3,1,.5/", {}, [0.05, 0.3, 0.6, 0.5], "fecundity"),
        (read_population, "age,population/0-14,410.470/15+,923.118/", {}, [410.47, 923.118], "decimal="),
        (read_population, "Population: homens/" + PEOPLE, {"sex": "female"}, [12, 34], "homens"),
        (read_fertility, "age,births,population/0,0,9/20,41,200/40,0,9/", {}, [0, 0.1, 0], "taken to be women"),
        (read_matrix, ",a,b,Total/a,0,2,2/b,.5,0,.5/Total,.5,2,2.5/", {}, [0, 2, 0.5, 0], "a total"),
        (read_matrix, "from\\to,a,b/a,0,2/b,.5,0/", {}, [0, 2, 0.5, 0], "transpose"),
    ],
)
def test_read_rightly_or_with_a_warning(reader, text, options, right, warning):
    numbers, said = read(reader, text, **options)
    assert numbers == pytest.approx(right, rel=1e-6)
    assert warning in said
    assert warning or not said


@pytest.mark.parametrize(
    ("reader", "text", "options", "message"),
    [
        (read_population, BY_SEX, {"sex": "male"}, "has H, M.*sex="),
        (read_population, "age,unit,population/0-14,thousands,1.2/15+,persons,900/", {}, "different units"),
        (read_population, 'age,population/0,"1,200"/5,2.200/10,"1,320"/', {}, "'2.200' in row 3"),
        (read_population, "age,Residents,Population change/0+,5,1/", {}, "column="),
        (read_mortality, "age,M,V/0,.4,.3/1+,.3,.2/", {"sex": "female"}, "M, V.*column="),
        (read_population, "Bevölkerung am 31.12.2019/" + PEOPLE, {"year": 2005}, "is for 2019"),
        (read_population, "人口 令和元年/" + PEOPLE, {"year": 2005}, "is for 2019"),
        (read_population, "vuosi,age,population/2019,0,1/2019,5,2/", {"year": 2020}, "is for 2019"),
        (read_matrix, "0.1 (0.02),1,5/0.3 (0.1),0,0/0 (0),0.5,0.8/", {}, "plain number"),
        (read_matrix, ",a,b/a,10%,2/b,50%,80%/", {}, "'10%' in row 2"),
        (read_matrix, "from,to,value/1,2,.5/2,1,3/2,2,.1/", {}, "pivot"),
    ],
)
def test_refused(reader, text, options, message):
    with pytest.raises(mk.InputError, match=message):
        read(reader, text, **options)


@pytest.mark.parametrize(
    ("deaths", "people"),
    [
        ("land,age,deaths/A,0+,1", "land,age,population/B,0+,50"),
        ("Deaths, 2019/age,n/0+,1", "Census, 1990/age,n/0+,50"),
    ],
)
def test_two_tables_of_different_places_or_years(deaths, people):
    numbers, said = read(read_mortality, deaths + "/", exposures=io.StringIO(people.replace("/", "\n") + "\n"))
    assert numbers == [0.02]
    assert "put together" in said


def test_cells_that_are_shown_in_thousands_or_are_texts(tmp_path):
    book = openpyxl.Workbook()
    for row in (["age", "population (thousands)"], ["0-14", 120_000], ["15-64", "2201"], ["65+", 30]):
        book.active.append(row)
    book.active["B2"].number_format = "#,##0,"
    book.save(tmp_path / "book.xlsx")
    with pytest.warns(mk.DataWarning, match="'2201' in row 3.*text among numbers"):
        assert read_population(tmp_path / "book.xlsx").counts.tolist() == [120e3, 2201e3, 30e3]
