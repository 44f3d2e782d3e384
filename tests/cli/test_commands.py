import json
import subprocess
import sys

import pandas as pd
import pytest
from oracles import shown

from mckendrick._cli import main


@pytest.mark.parametrize("name", ["japan", "urban_rural", "medfly"])
def test_report_of_each_example(name, capsys):
    assert main(["report", name]) == 0
    assert "Each generation is" in capsys.readouterr().out


def test_report_as_json(capsys):
    assert main(["report", "japan", "--json"]) == 0
    figures = json.loads(capsys.readouterr().out)
    assert (figures["R0"], figures["momentum"]) == (shown("0.681316384315"), shown("0.944905623281"))
    assert {"states", "K", "growth_rate", "life_expectancy"} <= set(figures)


def test_json_stays_strict_when_figures_do_not_exist(tmp_path, capsys):
    (tmp_path / "m.csv").write_text("age,mortality,fertility\n0,0.1,0\n")
    assert main(["report", str(tmp_path / "m.csv"), "--json"]) == 0
    figures = json.loads(capsys.readouterr().out, parse_constant=pytest.fail)
    assert (figures["R0"], figures["growth_rate"], figures["momentum"]) == (0, None, None)
    assert "minus infinity" in figures["undefined"]["growth_rate"]
    assert main(["report", str(tmp_path / "m.csv")]) == 0


def test_project_writes_a_table(tmp_path):
    out = tmp_path / "future.csv"
    assert main(["project", "japan", "--years", "50", "--out", str(out)]) == 0
    assert pd.read_csv(out).set_index("time").population[50] == shown("48,088.5010003")
    assert main(["project", "japan", "--years", "10", "--every", "4", "--by-age", "--out", str(out)]) == 0
    assert pd.read_csv(out).groupby("time").population.sum()[10] == shown("65,035.3761043")


def test_a_states_name_is_no_formula(tmp_path, capsys):
    (tmp_path / "m.csv").write_text("age,state,mortality,population\n0,=1+1,0.1,5\n")
    assert main(["project", str(tmp_path / "m.csv"), "--years", "1"]) == 0
    assert ",'=1+1," in capsys.readouterr().out


@pytest.mark.parametrize(
    "arguments",
    [["atlantis"], ["japan", "--years", "1e13"], ["japan", "--years", "-1"], ["medfly", "--years", "3000"]],
)
def test_bad_input_gives_one_message_and_keeps_the_old_file(arguments, tmp_path, capsys):
    out = tmp_path / "future.csv"
    out.write_text("old")
    assert main(["project", *arguments, "--out", str(out)]) == 2
    printed = capsys.readouterr()
    assert (printed.out, printed.err.count("\n"), out.read_text()) == ("", 1, "old")
    assert list(tmp_path.iterdir()) == [out]


def test_import_and_help_compile_and_load_nothing_heavy():
    script = """
import contextlib, sys
from numba.core import event
with event.install_recorder("numba:compile") as compiled, contextlib.suppress(SystemExit):
    from mckendrick._cli import main
    main(["--help"])
sys.exit(len(compiled.buffer) + len({"pandas", "matplotlib"} & set(sys.modules)))
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (run.returncode, "report" in run.stdout) == (0, True)
