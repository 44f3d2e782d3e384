"""The flags that say what to read."""

import argparse
import io
import json

import numpy as np
import pandas as pd
import pytest
from oracles import shown

from mckendrick._cli import main
from mckendrick._cli.source import add_source, load

FILES = {
    "deaths.csv": "place,year,sex,age,mx\nA,2000,F,0+,0.0125\nA,2000,M,0+,0.5\nB,2000,F,0+,0.5\nA,2001,F,0+,0.5\n",
    "births.csv": "age,low,high\n20-44,100,205\n",
    "people.csv": "age,female,male\n0,3,1\n20,4,1\n",
    "years.csv": "year,age,mortality,population\n2000,0,0.1,100\n2004,0,0.3,\n",
    "model.csv": "age,mortality,fertility\n0,0.05,0\n1,0.01,0\n10,0.02,0.1\n20,0.1,0.2\n30,0.3,0\n",
}
PUBLISHED = "--mortality deaths.csv --fertility births.csv --population people.csv --year 2000 --sex female "
CHOSEN = PUBLISHED + "--where place=A --column high --per 1000 "


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)


def loaded(line):
    parser = argparse.ArgumentParser()
    add_source(parser)
    return load(parser.parse_args(line.split()))


@pytest.mark.parametrize("line", [CHOSEN, PUBLISHED + "--where A --column fertility=high --per fertility=1000"])
def test_a_file_for_each_rate(line, capsys):
    assert main(["report", "--json", *line.split()]) == 0
    figures = json.loads(capsys.readouterr().out)
    assert (figures["R0"], figures["life_expectancy"]) == (shown("1.672143667"), pytest.approx(80))
    assert figures["population"] == pytest.approx(7)


def test_a_place_is_not_sought_among_flags(tmp_path):
    (tmp_path / "flagged.csv").write_text("age;mx;\n;rate;rate\n0+;0,5;e\n")
    (tmp_path / "places.csv").write_text("place,age,population\nA,0,3\nB,0,4\n")
    source = loaded("--mortality flagged.csv --population places.csv --where B")
    assert (source.model.Q(0), source.initial.counts.tolist()) == (-0.5, [4])


def test_assumptions_are_noted():
    notes = " ".join(loaded(CHOSEN + "--unit 1000").notes)
    for words in ("place = A", "per 1,000 women", "1.05 boys", "from 20, was taken as open", "units of 1,000"):
        assert words in notes


def test_smoothing_a_model_table():
    steps, smooth = loaded("model.csv"), loaded("model.csv --smooth")
    assert (steps.model.M(19.999999), steps.model.M(20)) == (0.1, 0.2)
    assert smooth.model.M(19.999999) == pytest.approx(smooth.model.M(20), rel=1e-5)
    assert "graduated" in smooth.notes[-1]


def test_project_follows_a_timeline(capsys):
    assert main(["project", "years.csv", "--years", "6", "--every", "3"]) == 0
    frame = pd.read_csv(io.StringIO(capsys.readouterr().out))
    assert frame.time.tolist() == [2000, 2003, 2006]
    assert frame.population.tolist() == pytest.approx(100 * np.exp([0, -0.3, -1.0]), rel=1e-10)
    assert loaded("years.csv --year 2004").model.Q(0) == -0.3


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("report", "give a model table"),
        ("report years.csv", "2000, 2004; choose one with --year"),
        ("report japan --year 2000", "is an example"),
        ("report japan --mortality deaths.csv", "not both"),
        ("report model.csv --tfr 2", "--tfr goes with --fertility"),
        ("report --mortality deaths.csv --sex female --where A", "--year"),
        ("report " + PUBLISHED, "--where"),
        ("report " + CHOSEN + "--where colour=red", "--where colour=red matches nothing"),
        ("report " + CHOSEN + "--sheet one", "--sheet one matches nothing"),
        ("report " + CHOSEN + "--column low", "given twice"),
        ("report " + CHOSEN + "--per population=5", "no rates"),
        ("report " + CHOSEN + "--per mortality=many", "per is 'many'"),
        ("project " + CHOSEN + "--out births.csv", "is the source itself"),
    ],
)
def test_bad_flags(line, message, capsys):
    assert main(line.split()) == 2
    printed = capsys.readouterr()
    assert (printed.out, printed.err.count("\n")) == ("", 1)
    assert message in printed.err


def test_the_files_of_the_un(data, capsys):
    names = {
        "mortality": "mxF",
        "fertility": "percentASFR",
        "population": "popF",
        "tfr": "tfr",
        "sex-ratio": "sexRatio",
    }
    flags = [f"--{flag}={data}/wpp2019/{name}.txt" for flag, name in names.items()]
    assert main(["report", "--json", *flags, "--where", "Niger", "--year", "2015-2020", "--smooth"]) == 0
    figures = json.loads(capsys.readouterr().out)
    assert figures["R0"] == pytest.approx(2.942, abs=0.005)
    assert figures["life_expectancy"] == pytest.approx(62.97, abs=0.03)


def test_births_with_their_women_and_a_kind_of_age(tmp_path):
    (tmp_path / "born.csv").write_text("age,births\n20-44,410\n")
    (tmp_path / "women.csv").write_text("age,women\n20-44,2\n")
    files = "--mortality model.csv --fertility born.csv --exposures fertility=women.csv "
    model = loaded(files + "--unit fertility=1000 --age fertility=reached").model
    assert model.M([19.4, 19.6, 44.4, 44.6]) == pytest.approx([0, 0.1, 0.1, 0])


def test_the_last_of_a_repeated_plain_flag_counts(tmp_path):
    assert loaded(CHOSEN + "--unit 10 --unit 1000").initial.counts.tolist() == [3000, 4000]
    (tmp_path / "died.csv").write_text("age,deaths\n0+,5\n")
    (tmp_path / "risk.csv").write_text("age,exposures\n0+,400\n")
    assert loaded("--mortality died.csv --exposures absent.csv --exposures risk.csv").model.Q(0) == -0.0125


@pytest.mark.parametrize("line", ["adults.csv", "--mortality adults.csv --population adults.csv"])
def test_a_table_of_adults_is_projected_but_has_no_report(line, tmp_path, capsys):
    (tmp_path / "adults.csv").write_text("age,mortality,population\n20,0.02,100\n60+,0.02,50\n")
    assert main(["project", *line.split(), "--years", "10", "--every", "10"]) == 0
    frame = pd.read_csv(io.StringIO(capsys.readouterr().out))
    assert frame.population.tolist() == pytest.approx(150 * np.exp([0, -0.2]), rel=1e-10)
    for command in ("report", "leslie"):
        assert main([command, *line.split()]) == 2
        assert "does not cover ages 0 to 20" in capsys.readouterr().err
