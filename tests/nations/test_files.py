import io
import json
import warnings

import numpy as np
import pandas as pd
import pytest

import mckendrick as mk
from mckendrick._cli import main
from mckendrick.io._tables import grid

PERIODS = [f"{year}-{year + 5}" for year in range(2020, 2100, 5)]
LOSSES = {"Calm": [10] * 16, "Exodus": [-140, -90] + [-5] * 14, "Côte d'Été": [-42] * 16, "Void": [-5000] * 16}


@pytest.fixture
def folder(tmp_path):
    """Invented countries of about a million, in the UN's layout."""

    def write(name, ages, columns, values):
        rows = [
            [code, country, *([] if age is None else [age]), *np.broadcast_to(values(country, k), len(columns))]
            for code, country in enumerate(LOSSES, 4)
            for k, age in enumerate(ages)
        ]
        names = ["country_code", "name", *([] if ages == [None] else ["age"]), *columns]
        pd.DataFrame(rows, columns=names).to_csv(tmp_path / f"{name}.txt", sep="\t", index=False)

    lower = [0, 1, *range(5, 101, 5)]
    for sex, level in ("F", 1.0), ("M", 1.3):
        write(
            f"mx{sex}",
            lower,
            PERIODS,
            lambda _, k, x=level: x * (0.01 * (k == 0) + 3e-4 + 2e-5 * np.exp(lower[k] / 10)),
        )
        groups = [f"{age}-{age + 4}" for age in range(0, 100, 5)] + ["100+"]
        write(f"pop{sex}", groups, [2015, 2020], lambda _, k: round(35 * np.exp(-((k / 16) ** 8)), 3))
    write("percentASFR", [f"{a}-{a + 4}" for a in range(15, 50, 5)], PERIODS, lambda _, k: [5, 20, 30, 25, 15, 4, 1][k])
    write("tfrprojMed", [None], PERIODS, lambda *_: 2.5)
    write("sexRatio", [None], PERIODS, lambda *_: 1.06)
    write("migration", [None], PERIODS, lambda country, _: LOSSES[country])
    return tmp_path


def run(capsys, *words):
    status = main(list(map(str, words)))
    out, err = capsys.readouterr()
    assert status == 0, err
    return out


@pytest.fixture
def parses(monkeypatch):
    calls, parse = [], grid.parse
    monkeypatch.setattr(grid, "parse", lambda *x: calls.append(1) or parse(*x))
    return calls


@pytest.mark.filterwarnings("error")
def test_the_tables_are_read_as_they_are(folder):
    rates, people, migration = mk.io.read_wpp(folder, "calm", smooth=False)
    assert rates.times == migration.times == tuple(range(2020, 2100, 5))
    assert people.counts[0].tolist() == [35_000, 35_000]
    assert rates[2050].M(27)[:, 0] == pytest.approx(np.array([1, 1.06]) * 2.5 * 0.3 / 5 / 2.06)
    assert rates[2050].Q(52).diagonal() == pytest.approx(-np.array([1, 1.3]) * (3e-4 + 2e-5 * np.exp(5)))
    assert migration[2020].counts.sum(0) == pytest.approx([1000, 1000])
    own = mk.io.read_wpp(
        folder, 4, migration_ages={"female": mk.Counts([20, 30], [1]), "male": mk.Steps([20, 40], [0.2])}
    )
    assert own[2][2020].counts == pytest.approx(np.array([[200, 400], [200, 400], [0, 400], [0, 400]]))
    life = mk.survival(own[0][2020])
    deaths = life(80)[0, 0] - life(85)[0, 0]
    lived = life(80)[0, 0] * life.life_expectancy(80)[0] - life(85)[0, 0] * life.life_expectancy(85)[0]
    assert deaths / lived == pytest.approx(3e-4 + 2e-5 * np.exp(8), rel=1e-3)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("country", ["Exodus", "cote d'ete"])
def test_countries_that_lose_many_run_by_every_method(folder, country):
    rates, people, migration = mk.io.read_wpp(folder, country)
    totals = 1000 * np.array(LOSSES["Exodus" if country == "Exodus" else "Côte d'Été"])
    table = mk.project(rates, people, 2100, inflow=migration).summary(np.arange(2020, 2101, 5))
    assert table["net_migration"][:-1].to_numpy() == pytest.approx(totals)
    for arrive in "end", "evenly":
        found = mk.discrete.cohort_component(rates, people, 2100, step=5, inflow=migration, arrive=arrive)
        assert found[4].sum() == pytest.approx(table["total"][4], rel=0.02)


def test_wide_groups_of_emigrants_keep_their_shares(folder):
    with pytest.warns(mk.DataWarning, match="other ages"):
        migrants = mk.io.read_wpp(folder, "cote d'ete", migration_ages=mk.Counts([0, 20, np.inf], [1, 3]))[2][2020]
    assert migrants.counts.sum() == pytest.approx(-42_000 / 5)
    assert migrants.counts[:4].sum() / migrants.counts.sum() == pytest.approx(0.25, abs=0.03)


def test_more_emigrants_than_people_are_warned_of(folder):
    with pytest.warns(mk.DataWarning, match="can spare only"):
        rates, people, migration = mk.io.read_wpp(folder, "Void")
    assert mk.project(rates, people, 2040, inflow=migration).total(2040).min() > 0


def test_a_folder_is_parsed_again_only_if_it_changes(folder, parses):
    mk.io.read_wpp(folder, "Calm")
    notes = mk.io.read_wpp(folder, "Exodus")[0].notes
    assert len(parses) == 8 and "Calm" not in str(notes)
    path = folder / "tfrprojMed.txt"
    path.write_text(path.read_text("utf-8").replace("2.5", "1.25"), "utf-8")
    assert mk.io.read_wpp(folder, "Calm")[0][2020].M(27).sum() == pytest.approx(1.25 * 0.06)
    assert len(parses) == 9


def test_errors_name_the_cause(folder):
    for options, cause in (
        ({"country": "Exodos"}, "did you mean 'Exodus'"),
        ({"start": 2022}, "2015, 2020"),
        ({"start": 2015}, "tfr.txt"),
    ):
        with pytest.raises(mk.InputError, match=cause):
            mk.io.read_wpp(**{"folder": folder, "country": "Calm"} | options)
    path = folder / "sexRatio.txt"
    path.write_text(path.read_text("utf-8").replace("1.06", "106"), "utf-8")
    with pytest.raises(mk.InputError, match="sexRatio.txt.*is 106"):
        mk.io.read_wpp(folder, "Calm")
    path.unlink()
    with pytest.raises(mk.InputError, match="no sexRatio.txt"):
        mk.io.read_wpp(folder, "Calm")


@pytest.mark.parametrize("country", ["Japan", "Niger", "India"])
def test_the_uns_own_projection(data, country):
    tables = (pd.read_csv(data / f"wpp2019/pop{sex}projMed.txt", sep="\t") for sex in "FM")
    un = 1000 * np.column_stack([table.loc[table["name"] == country, "2100"] for table in tables])
    rates, people, migration = mk.io.read_wpp(data / "wpp2019", country)
    found = mk.discrete.cohort_component(rates, people, 2100, step=5, inflow=migration, arrive="end")[-1]
    assert found.sum() == pytest.approx(un.sum(), rel=0.0015)
    assert np.add.reduceat(found, [0, 3, 13, 16]) == pytest.approx(np.add.reduceat(un, [0, 3, 13, 16]), rel=0.0053)
    if country == "Japan":
        assert mk.project(rates, people, 2050, inflow=migration).quantile(2050) == pytest.approx(54.7, abs=0.05)


DEATHS = "Death rates\nyear,age,female,male\n" + "".join(
    f"{year},0-49,0.002,0.003\n{year},50+,{0.04 - k / 200},0.05\n" for k, year in enumerate((2000, 2001, 2002))
)
BIRTHS = "year,age,asfr\n2000,20-39,0.1025\n2002,20-39,0.205\n"
PEOPLE = "Population\nyear,age,female,male\n2001,0-49,500,520\n2001,50+,200,150\n"


@pytest.mark.filterwarnings("error")
def test_every_year_in_one_reading(parses):
    rates = mk.io.read_timeline(io.StringIO(DEATHS), io.StringIO(BIRTHS), sex="female")
    assert len(parses) == 2
    assert [x.Q(60) for x in rates.values()] == pytest.approx([-0.04, -0.035, -0.03])
    assert [x.M(30) for x in rates.values()] == pytest.approx([0.05, 0.05, 0.1])
    assert sum("mortality is from" in note for note in rates.notes) == 1
    assert mk.io.read_timeline(io.StringIO(DEATHS), sex="male", start=2001.5).times == (2001.5, 2002)
    with pytest.warns(mk.DataWarning, match="before 2001 were left out"):
        mk.io.read_timeline(io.StringIO(DEATHS), io.StringIO(BIRTHS.replace("2000", "2001")), sex="female")


@pytest.mark.parametrize(
    ("table", "options", "right", "warning"),
    [
        ("age,net migration\n0-19,-5\n20-39,\u22127\n", {}, [-5, -7], None),
        ("age,immigrants,emigrants\n0-19,5,7\n20-39,9,1\n", {}, [-2, 8], None),
        ("age,Immigration,Emigration,Net\n0-19,5,7,-2\n20-39,9,1,8\n", {}, [-2, 8], None),
        ("flow,age,value\nImmigration,0-19,5\nEmigration,0-19,7\n", {}, [-2], None),
        ("age,emigrants\n0-19,5\n20-39,9\n", {}, [-5, -9], "only emigrants"),
        ("sex,age,net migration (thousands)\nmale,0-19,1\nfemale,0-19,-2\n", {}, [[-2000, 1000]], None),
        ("sex,age,net migration\nmale,0-19,1\nfemale,0-19,-2\n", {"sex": "male"}, [1], None),
        ("age,Net natural change,Immigration,Emigration\n0-19,100,1000,400\n", {}, [600], None),
        ("age,Net internal migration,Immigration,Emigration\n0-19,-9,10,4\n", {}, [6], "only a part"),
        ("Net migration, 2016 to 2021\nage,value\n0-19,10\n", {}, [2], "all its 5 years"),
        ("age,net migration\n0-19,5\n20-39,▲ 9\n", {}, [5, -9], None),
        ("age,net migration\n20,5\n25,9\n30,1\n", {}, [5, 9, 1], "from 30 to 35"),
        ("Annual report\nperiod,age,net migration\n2020-2025,0-19,10\n", {}, [2], "all its 5 years"),
        ("Net migrants per month\nage,value\n0-19,10\n", {}, [10], "count one year"),
        ("age,net migration loss\n0-19,10\n", {}, [-10], "turned round"),
        ("age,immigration,emigration,net\n0-19,100,30,-70\n", {}, [-70], "check its sign"),
        ("age,net international migration,net domestic migration\n0-19,9,-3\n", {}, [9], "for a region"),
        ("age,net out-migration\n0-19,5\n20-39,-9\n", {}, [-5, 9], "turned round"),
        ("Net migration (emigrants minus immigrants)\nage,value\n0-19,5\n", {}, [-5], "turned round"),
        ("age,immigrants,emigrants\n0-19,100,-30\n", {}, [70], "negative numbers"),
        ("age,net migration\n0-19,10\n", {"sex": "female"}, [10], "has no sexes"),
        ("age,net migration\n0-19,10\n", {"sex": "male", "female_share": 0.3}, [7], None),
        ("period,age,annual net migration\n2020-2025,0-19,10\n", {}, [10], None),
        ("Year ending June,net migration\n2020,100\n", {"ages": mk.Counts([20, 40], [[1, 9]])}, [[10, 90]], None),
        ("age,net migration\n0-19,10\n", {"female_share": 0.3}, [[3, 7]], None),
        ("period,age,net migration\n2020-2025,0-19,10\n", {}, [2], "all its 5 years"),
        ("period,age,net migration\n2020-2025,0-19,10\n", {"over": 1}, [10], None),
        (
            "year,net migration\n2020,-30\n2021,50\n",
            {"year": 2020, "ages": mk.Counts([0, 9, 20], [1, 2])},
            [-10, -20],
            None,
        ),
    ],
)
def test_migration(table, options, right, warning):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert mk.io.read_migration(io.StringIO(table), **options).counts == pytest.approx(np.array(right))
    assert [warning in str(x.message) for x in caught if warning] == [True] if warning else not caught


@pytest.mark.parametrize(
    "shares",
    [
        "age,percent\n20-29,75\n30-39,25\n",
        "year,age,percent\n2000,20-29,75\n2000,30-39,25\n2002,20-29,75\n2002,30-39,25\n",
    ],
)
def test_total_fertility_has_its_own_years(shares):
    totals = io.StringIO("year,tfr\n2000,2\n2001,1\n2002,4\n")
    options = {"tfr": totals, "sex_ratio": 1}
    rates = mk.io.read_timeline(io.StringIO(DEATHS), io.StringIO(shares), sex="female", fertility_options=options)
    assert [x.M(25) for x in rates.values()] == pytest.approx([0.075, 0.0375, 0.15])


def test_the_uns_year_is_one_of_its_periods(folder, capsys):
    table = run(capsys, "project", folder, "--country", 4, "--year", 2052, "--start", 2020, "--years", 1)
    assert table.splitlines()[1].startswith("2020.0,female")
    assert main(["project", str(folder), "--country", "4", "--year", "2020-2100"]) == 2
    assert "there is no year 2020-2100" in capsys.readouterr().err


def test_migration_with_a_sheet_for_each_sex(tmp_path):
    with pd.ExcelWriter(tmp_path / "m.xlsx") as book:
        for name, value in ("Persons", 1), ("Males", 4), ("Females", -3):
            pd.DataFrame({"age": ["0-19", "20-39"], "net migration": value}).to_excel(
                book, sheet_name=name, index=False
            )
    assert mk.io.read_migration(tmp_path / "m.xlsx").counts.tolist() == [[-3, 4], [-3, 4]]


def test_a_code_is_not_sought_among_the_row_numbers():
    table = "Index,Country code,age,mx\n4,8,0+,0.1\n8,4,0+,0.2\n"
    assert mk.io.read_mortality(io.StringIO(table), where=4)(0) == 0.2
    with pytest.warns(mk.DataWarning, match="sought in the first"):
        mk.io.read_mortality(io.StringIO(table.replace("Index", "Region code")), where=4)


@pytest.mark.parametrize("cell", ["(300)", "300-", "<5", "300k", "~600"])
def test_a_last_year_that_is_no_number_is_refused(cell):
    with pytest.raises(mk.InputError, match="number"):
        mk.io.read_migration(io.StringIO(f"Year,Net migration\n2020,500\n2021,600\n2022,{cell}\n"))


def test_migrants_keep_their_years_under_one_years_rates(tmp_path, capsys):
    files = {"mortality": DEATHS, "population": PEOPLE, "migration": "year,net migration\n2001,10\n2002,30\n"}
    flags = ["--two-sexes", "--year", 2001, "--years", 3, "--every", 3, "--summary"]
    for role, text in files.items():
        (tmp_path / f"{role}.csv").write_text(text)
        flags += [f"--{role}", tmp_path / f"{role}.csv"]
    table = pd.read_csv(io.StringIO(run(capsys, "project", *flags)))
    assert table.loc[0, ["time", "total", "net_migration"]].tolist() == pytest.approx([2001, 1370, 70])


def test_rates_of_migration_are_refused():
    with pytest.raises(mk.InputError, match="seems to be a rate"):
        mk.io.read_migration(io.StringIO("age,net migration per 1000\n0-19,2.5\n"))


def test_the_command_follows_both_sexes_through_every_year(tmp_path, capsys):
    files = {
        "mortality": DEATHS,
        "fertility": BIRTHS,
        "population": PEOPLE,
        "migration": "age,net migration\n20-29,8\n",
    }
    flags = []
    for role, text in files.items():
        (tmp_path / f"{role}.csv").write_text(text)
        flags += [f"--{role}", tmp_path / f"{role}.csv"]
    table = pd.read_csv(
        io.StringIO(run(capsys, "project", *flags, "--two-sexes", "--years", 9, "--every", 9, "--by-age"))
    )
    models = {
        year: mk.Model(
            mk.Steps([0, 50, np.inf], [[0.002, 0.003], [old, 0.05]]), mk.Steps([20, 40], [[[m, 0], [1.05 * m, 0]]])
        )
        for year, old, m in [(2001, 0.035, 0.05), (2002, 0.03, 0.1)]
    }
    people = mk.Counts([0, 50, np.inf], [[500, 520], [200, 150]])
    future = mk.project(mk.Timeline(models), people, 2010, inflow=mk.Counts([20, 30], [[4, 4]]))
    assert table["population"].to_numpy() == pytest.approx(future.counts([2001, 2010], people.edges).ravel(), rel=1e-10)
    assert table["state"][:2].tolist() == ["female", "male"]
    (tmp_path / "population.csv").write_text("age,population\n0-49,500\n50+,200\n")
    assert main(["project", *map(str, flags), "--two-sexes"]) == 2
    assert "count twice" in capsys.readouterr().err


def test_the_command_takes_the_uns_folder(folder, capsys):
    table = pd.read_csv(io.StringIO(run(capsys, "project", folder, "--country", "calm", "--summary", "--every", 40)))
    assert table["time"].tolist() == [2020, 2060, 2100]
    assert table["net_migration"][:2].tolist() == pytest.approx([80_000, 80_000])
    run(capsys, "project", folder, "--where", "cote d'ete", "--years", 10, "--out", folder / "page.html")
    page = (folder / "page.html").read_text("utf-8")
    assert "<h1>Côte d&#x27;Été" in page and "Not drawn" not in page
    assert all(f'alt="{title}"' in page for title in ("The total", "Births and deaths", "Dependency", "2020", "2030"))


def test_the_report_reads_an_ecologists_table(tmp_path, capsys):
    (tmp_path / "t.csv").write_text("x,Lx,mx,lxmx\n0,1,0,0\n1,0.5,2,1\n2,0.25,3,0.75\n3,0.125,2,0.25\n")
    found = json.loads(run(capsys, "report", tmp_path / "t.csv", "--json", "--out", tmp_path / "t.png"))
    assert (found["R0"], found["cohort_generation_time"]) == pytest.approx((2, 3.25 / 2))
    assert found["growth_rate"] == pytest.approx(0.455130, abs=5e-7)


@pytest.mark.parametrize(
    ("first", "below", "census", "finding"),
    [
        ([0, 0.6, 1.2], [0.9, 0.6], "before", None),
        ([0, 2.7, 3.6], [0.2, 0.9], "after", None),
        ([0, 2.7, 3.6, 0], [0.2, 0.9, 0.6], "after", None),
        ([0, 3, 6], [0.9, 0.6], "before", "Survival is left out"),
        ([0, 0, 3, 6], [0.2, 0.9, 0.6], "after", "one class too old"),
        ([0, 0.6, 1.2], [0.2, 0.9], "after", "census before breeding"),
    ],
)
def test_validate_knows_both_censuses(tmp_path, capsys, first, below, census, finding):
    (tmp_path / "t.csv").write_text("x,lx,mx\n0,1,0\n1,0.2,0\n2,0.18,3\n3,0.108,6\n")
    np.savetxt(tmp_path / "m.csv", mk.discrete.leslie(first, below).A, delimiter=",")
    found = json.loads(run(capsys, "validate", tmp_path / "m.csv", tmp_path / "t.csv", "--json"))
    assert found["census"] == census
    assert [finding in words for words in found["findings"]] == [True] if finding else not found["findings"]
    assert finding or found["distribution_error"] < 1e-14
    assert (found["growth_rate_error"] < 1e-14) == (finding is None)


@pytest.mark.parametrize("census", ["before", "after"])
def test_neither_census_is_a_mistake_against_a_continuous_model(census):
    model = mk.Model(mk.Steps([0, 1, 12], [1.2, 0.3]), mk.Steps([2, 9], [1.5]))
    ages = np.arange(12)
    matrix = mk.discrete.from_schedule(mk.survival(model)(ages), model.M(ages), census=census)
    assert mk.verify.compare(matrix, model).findings == []
