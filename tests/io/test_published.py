"""Real files, against their publishers' own figures and against independent computation."""

import warnings

import numpy as np
import pandas as pd
import pytest
from oracles import shown

import mckendrick as mk
from mckendrick.io import (
    graduate,
    read_fertility,
    read_matrix,
    read_model,
    read_mortality,
    read_population,
    read_surface,
)


def e0(mortality):
    return mk.survival(mk.Model(mortality)).life_expectancy()


def tfr(daughters):
    return 2.05 * daughters.values @ np.diff(daughters.edges)


def japan(data, year):
    choice = {"year": year, "sex": "female"}
    mortality = read_mortality(data / "japan/JPN_Mx_1x1.txt", **choice)
    fertility = read_fertility(data / "japan/JPNasfrRR.txt", **choice)
    return mk.Model(mortality, fertility), read_population(data / "japan/JPN_Population.csv", **choice)


def figures(model, people):
    stable = mk.stable(model)
    life = mk.survival(model).life_expectancy()
    return [stable.R0, stable.growth_rate, life, stable.mean_age_of_mothers, mk.momentum(model, people)]


def test_japan_1947(data):
    expected = "1.702011843901 0.0177918357049 53.633112397 29.580038886 1.3043409661"
    assert figures(*japan(data, 1947)) == list(map(shown, expected.split()))


def test_japan_1970(data):
    with pytest.warns(mk.DataWarning, match="107, 108, 109"):
        source = japan(data, 1970)
    assert figures(*source) == list(
        map(shown, ["1.018554006581", "0.0006630012975", "74.667", "27.723037723", "1.2745"])
    )


@pytest.mark.parametrize("raw", [True, False])
def test_japan_2015(data, raw):
    source = japan(data, 2015) if raw else read_model(data / "tables/japan_2015.csv")
    expected = "0.698125031335 -0.0114646855047 86.966858685 31.493338056 0.7752067570"
    assert figures(*source) == list(map(shown, expected.split()))
    future = mk.project(*source, until=100)
    totals = ["61,723,217.38735", "41,189,336.63163", "22,833,334.42366"]
    assert future.total([10, 50, 100]).tolist() == list(map(shown, totals))
    assert future.births([0.5, 49.5]).tolist() == [shown("490,792.9299131"), shown("268,595.2990423")]


def test_yugoslavia(data):
    model, people = read_model(data / "tables/yugoslavia_1961.csv")
    stable = mk.stable(model)
    found = [*stable.K.ravel(), stable.R0, stable.growth_rate, *mk.survival(model).life_expectancy()]
    found += [*stable.birth_shares, mk.momentum(model, people), *mk.project(model, people, 50).total(50)]
    expected = """0.961806016299 0.010694475014 0.122435258145 1.174936797779 1.180912791928 0.006101375543005
        72.43998571291 66.22196806739 0.045796799339 0.954203200661 1.294447895158 1,134,360.750385 13,564,069.50972"""
    assert found == list(map(shown, expected.split()))


@pytest.mark.parametrize("sex", ["female", "male"])
def test_every_year_of_japan(data, sex):
    path = data / "japan/JPN_Mx_1x1.txt"
    with pytest.warns(mk.DataWarning, match="oldest ages"):
        ages, years, rates = read_surface(path, sex=sex)
    with pytest.warns(mk.DataWarning, match="oldest ages"):
        counted = read_surface(
            data / "japan/JPN_Deaths_1x1.txt", sex=sex, exposures=data / "japan/JPN_Exposures_1x1.txt"
        )
    plain = pd.read_csv(path, sep=r"\s+", skiprows=2, na_values=".")[sex.title()].to_numpy().reshape(78, 111).T
    assert (ages.tolist(), years.tolist()) == (list(range(111)), list(range(1947, 2025)))
    assert (rates == plain)[plain > 0].all()
    assert np.allclose(counted[2][:95], rates[:95], rtol=1e-4, atol=1e-6)
    with warnings.catch_warnings(action="ignore", category=mk.DataWarning):
        for k, year in enumerate(years):
            steps = read_mortality(path, year=year, sex=sex)
            assert (steps.values == rates[:, k]).all()
            assert 49 < e0(steps) < 88


@pytest.mark.parametrize(
    ("name", "choice", "published", "in_manual"),
    [
        *(("hmd/USA.fltper_1x1.txt", {"year": 2019, "column": column}, 81.48, None) for column in ("qx", "lx")),
        ("hmd/USA.fltper_1x1.txt", {"year": 2019}, 81.48, "81.476"),
        ("official/statistik_austria_1947-2024.ods", {"year": 2019, "sex": "female"}, 84.21, "84.199"),
        ("official/destatis_12621-0001_2022-2024.csv", {"sex": "male"}, 78.47, "78.460"),
        ("official/destatis_12621-0001_2022-2024.csv", {"sex": "female"}, 83.19, "83.179"),
        ("official/ons_nationallifetables3yearuk.xlsx", {"year": "2016-2018", "sex": "male"}, 79.25, "79.245"),
        ("official/ons_nationallifetables3yearuk.xlsx", {"sheet": "2016-2018", "sex": "female"}, 82.92, "82.930"),
        ("official/ssa_PerLifeTables_F_Hist_TR2020.csv", {"year": 2017, "sex": "female"}, 80.96, "80.958"),
    ],
)
def test_life_expectancy_of_single_year_tables(data, name, choice, published, in_manual):
    found = e0(read_mortality(data / name, **choice))
    assert found == pytest.approx(published, abs=0.012)
    assert in_manual is None or found == shown(in_manual)


def test_life_expectancy_of_abridged_tables(data):
    for column, kind in (("mx", "mortality"), ("qx", "survival")):
        steps = read_mortality(data / "hmd/USA.fltper_5x1.txt", year=2010, column=column)
        assert e0(graduate(steps, kind)) == (shown("81.226") if column == "mx" else pytest.approx(81.22, abs=0.011))
    published = pd.read_csv(data / "wpp2019/e0F.txt", sep="\t", index_col="name").filter(like="-")
    for country, row in published.iterrows():
        ages, _, rates = read_surface(data / "wpp2019/mxF.txt", where={"name": country})
        found = [e0(graduate(mk.Steps([*ages, np.inf], rates[:, k]))) for k in range(len(row))]
        assert found == pytest.approx(row.tolist(), abs=0.0115), country


@pytest.mark.parametrize("name", ["japan/JPN", "hfd/USA"])
def test_total_fertility(data, name):
    published = pd.read_csv(data / f"{name}tfrRR.txt", sep=r"\s+", skiprows=2, index_col="Year").TFR
    ages, years, rates = read_surface(data / f"{name}asfrRR.txt", measure="fertility")
    assert ages.tolist() == list(range(12, 56))
    assert rates.sum(0) == pytest.approx(published[years].to_numpy(), abs=0.0006)
    for year in published.index[::10]:
        assert tfr(read_fertility(data / f"{name}asfrRR.txt", year=year)) == pytest.approx(published[year], abs=0.0006)


def test_fertility_with_ages_across(data):
    steps = read_fertility(
        data / "official/un_WPP2017_FERT_F07_ASFR.csv", year="2010-2015", where={"country code": 392}
    )
    assert (steps.edges.tolist(), tfr(steps)) == (list(range(15, 55, 5)), pytest.approx(1.4085))


@pytest.mark.parametrize(
    ("code", "published"), {392: 0.662, 562: 2.942, 566: 2.076, 356: 1.002, 840: 0.855, 752: 0.892, 410: 0.536}.items()
)
@pytest.mark.parametrize("smooth", [False, True])
def test_net_reproduction_rates_of_the_un(data, code, published, smooth):
    folder, choice = data / "wpp2019", {"year": "2015-2020", "where": {"country_code": code}}
    mortality = read_mortality(folder / "mxF.txt", **choice)
    fertility = read_fertility(
        folder / "percentASFR.txt", tfr=folder / "tfr.txt", sex_ratio=folder / "sexRatio.txt", **choice
    )
    model = (
        mk.Model(graduate(mortality), graduate(fertility, "fertility")) if smooth else mk.Model(mortality, fertility)
    )
    assert pytest.approx(published, abs=0.001 if smooth else 0.0035) == mk.stable(model).R0


def test_the_other_populations(data):
    people = read_population(data / "hmd/USA.Population5.txt", year=1933, sex="male")
    assert (people.edges[[1, 2, -2, -1]].tolist(), people.counts[1]) == ([1, 5, 110, np.inf], 4496175.64)
    people = read_population(data / "wpp2019/popF.txt", year=1950, where="Niger", unit=1000)
    assert people.counts[0] == pytest.approx(285796)


def test_textbook_tables(data):
    turtles = read_matrix(data / "textbook/crouse1987_loggerhead.csv")
    assert np.abs(np.linalg.eigvals(turtles)).max() == shown("0.945031")
    sweden = data / "textbook/preston_sweden1993.csv"
    assert read_population(sweden, year=1993).counts[0] == 293395
    assert tfr(read_fertility(sweden)) == pytest.approx(2.085)
    with pytest.warns(mk.DataWarning, match="approximate"):
        mortality = read_mortality(sweden)
    lived = read_population(sweden, column="nLx").counts.sum() / 1e5
    assert e0(graduate(mortality, "survival")) == pytest.approx(lived, abs=0.05)
