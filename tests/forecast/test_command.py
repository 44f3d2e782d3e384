import runpy
import sys
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from matplotlib.image import imread

import mckendrick as mk
from mckendrick._cli import main
from mckendrick.plot import fan

ROOT = Path(__file__).parents[2]
AGES = np.arange(100)


def truth(ages, years):
    return 1 / (1 + np.exp(-0.12 * (ages + 0.5 - 100 - 0.2 * (years - 2000)))) + 2e-4


@pytest.fixture
def table(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frame = pd.DataFrame({"year": np.repeat(np.arange(1990, 2001), 100), "age": np.tile(AGES, 11)})
    rates = truth(frame.age, frame.year)
    frame.assign(mortality=rates).to_csv("m.csv", index=False)
    frame.assign(mortality=rates * (frame.age != 95)).to_csv("zero.csv", index=False)
    frame.assign(deaths=rates * 1e5).to_csv("deaths.csv", index=False)
    frame.assign(exposures=1e5).to_csv("exposures.csv", index=False)


@pytest.mark.parametrize("source", ["m.csv", "deaths.csv --exposures exposures.csv"])
def test_it_writes_rates_life_expectancy_and_a_chart(table, source, capsys):
    assert main(f"forecast {source} --method age-shift --until 2020 --paths 20".split()) == 0
    rates, spans = pd.read_csv("forecast/rates.csv"), pd.read_csv("forecast/life_expectancy.csv")
    old = rates[rates.age >= 70]
    assert old.mortality.to_numpy() == pytest.approx(truth(old.age, old.year).to_numpy(), rel=1e-8)
    assert list(spans.year) == list(range(2001, 2021))
    model = mk.Model(mk.Steps([*AGES, np.inf], rates.mortality[rates.year == 2020]))
    last = spans.iloc[-1]
    assert last.life_expectancy == pytest.approx(mk.survival(model).life_expectancy(), rel=1e-12)
    assert last.lower < last.life_expectancy < last.upper
    assert f"{last.life_expectancy:.2f} in 2020" in capsys.readouterr().out
    assert imread("forecast/fan.png").std() > 0
    assert mk.io.read_mortality("forecast/rates.csv", year=2020)(80) == pytest.approx(truth(80, 2020), rel=1e-8)


@pytest.mark.parametrize(
    "arguments, message",
    [
        ("m.csv --until 1995", "run to 2000"),
        ("m.csv --until 1e12", "memory"),
        ("m.csv --until 2020 --first-year 1999", "at least three years"),
        ("m.csv --until 2020 --level 90", "--level"),
        ("m.csv --until 2020 --seed -1", "seed"),
        ("m.csv --until 2020 --slope-trend", "age-shift"),
        ("m.csv --until 2020 --out m.csv", "cannot make the folder"),
        ("zero.csv --until 2020", "--upper-age 95"),
        ("absent.csv --until 2020", "absent.csv"),
    ],
)
def test_bad_input_gives_one_message_and_no_files(table, arguments, message, capsys):
    assert main(["forecast", *arguments.split()]) == 2
    error = capsys.readouterr().err
    assert message in error and error.count("\n") == 1 and not Path("forecast").exists()


def test_it_does_not_overwrite_its_source(table):
    before = Path("m.csv").rename("rates.csv").read_bytes()
    assert main(["forecast", "rates.csv", "--until", "2020", "--out", "."]) == 2
    assert Path("rates.csv").read_bytes() == before


def test_the_fan_spans_the_quantiles():
    ax = fan([2, 1], np.outer(np.arange(101), [2, 1]), levels=[0.8], label="$x$", ax=Figure().subplots())
    assert ax.lines[0].get_xydata().tolist() == [[1, 50], [2, 100]]
    corners = np.unique(ax.collections[0].get_paths()[0].vertices.round(9), axis=0)
    assert corners.tolist() == [[1, 10], [1, 90], [2, 20], [2, 180]] and ax.get_ylabel() == r"\$x\$"
    with pytest.raises(mk.InputError, match=r"\[path, time\]"):
        fan([1, 2, 3], np.ones((3, 2)))


@pytest.mark.filterwarnings("ignore::mckendrick.DataWarning")
def test_the_japan_example(data, tmp_path, monkeypatch):
    monkeypatch.setenv("MPLBACKEND", "Agg")
    monkeypatch.setattr(sys, "argv", ["", str(data / "japan"), "--paths", "4", "--out", str(tmp_path / "fan.png")])
    found = runpy.run_path(str(ROOT / "docs/examples/japan_forecast.py"), run_name="__main__")
    # An independent cohort-component projection, in yearly steps, on the same rates.
    women, births = found["women"].counts.copy(), found["fertility"](np.arange(111) + 0.5)
    for rates in found["mortality"].predict(range(2020, 2070)).T:
        alive = women * np.exp(-(rates + np.append(rates[1:], rates[-1])) / 2)
        older = np.r_[0, alive[:-2], alive[-2:].sum()]
        women = np.r_[births @ (women + older) / 2 * np.exp(-rates[0] / 2), older[1:]]
    assert found["central"][-1] == pytest.approx(women.sum() / 1e6, rel=1e-3)
    assert found["paths"].shape == (4, 51) and (tmp_path / "fan.png").exists()


def test_the_back_test_prints_the_table_in_the_manual(data, capsys):
    runpy.run_path(str(ROOT / "benchmarks/backtest.py"))["main"]([str(data)])
    rows = capsys.readouterr().out.splitlines()
    manual = (ROOT / "docs/forecasts.md").read_text("utf-8")
    assert len(rows) == 11 and all(row.rsplit("|", 3)[0] in manual for row in rows)


def test_the_chart_ignores_the_users_settings(table):
    line = "forecast m.csv --until 2003 --paths 5 --out"
    assert main([*line.split(), "plain"]) == 0
    with matplotlib.rc_context({"text.usetex": True, "savefig.facecolor": "black", "savefig.bbox": "tight"}):
        assert main([*line.split(), "styled"]) == 0
        assert matplotlib.rcParams["text.usetex"]
    assert Path("styled/fan.png").read_bytes() == Path("plain/fan.png").read_bytes()


def test_piped_rates_are_alone(table, capsys):
    assert main(["forecast", "m.csv", "--until", "2003", "--paths", "5", "--out", "-"]) == 0
    out, err = capsys.readouterr()
    assert out.startswith("year,age,mortality,") and out.count("\n") == 1 + 3 * 100
    assert "Life expectancy" in err and not Path("-").exists()


def test_a_reader_flag_may_name_its_role(table, capsys):
    printed = []
    for column in ("mortality", "mortality=mortality"):
        assert main(f"forecast m.csv --column {column} --until 2003 --paths 5 --out -".split()) == 0
        printed.append(capsys.readouterr().out)
    assert printed[0] == printed[1] and printed[0].startswith("year,age,mortality")
