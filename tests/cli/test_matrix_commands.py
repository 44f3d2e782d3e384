import json

import numpy as np
import pytest

import mckendrick as mk
from mckendrick._cli import main


@pytest.mark.parametrize("labels", [[], ["--labels"]])
@pytest.mark.parametrize("name", ["japan", "urban_rural"])
def test_leslie_writes_every_digit(name, labels, tmp_path, capsys):
    out, arguments = tmp_path / "A.csv", ["leslie", name, "--step", "5", *labels]
    assert main(arguments) == 0
    printed = capsys.readouterr().out
    assert main([*arguments, "--out", str(out)]) == 0
    assert out.read_text() == printed
    expected = mk.discrete.from_model(getattr(mk.examples, name)()[0], 5).A
    np.testing.assert_allclose(mk.io.read_matrix(out), expected, rtol=3e-16)


def test_validate_as_a_gate(tmp_path, capsys):
    path = tmp_path / "A.csv"
    validate = ["validate", str(path), "japan", "--step", "5"]
    assert main(["leslie", "japan", "--step", "5", "--method", "matched", "--out", str(path)]) == 0
    assert main([*validate, "--tolerance", "1e-10"]) == 0
    assert main(["validate", str(path), "--step", "5", "japan"]) == 0
    assert main([*validate, "--tolerance", "1e-10", "--check", "all"]) == 1
    np.savetxt(path, np.loadtxt(path, delimiter=",").T)
    assert (main(validate), main([*validate, "--tolerance", "1e-3"])) == (0, 1)
    assert "transposed" in capsys.readouterr().out


def test_json_stays_strict_for_a_matrix_without_births(tmp_path, capsys):
    (tmp_path / "A.csv").write_text("0,0\n0.5,0\n")
    assert main(["validate", str(tmp_path / "A.csv"), "japan", "--json", "--tolerance", "1"]) == 1
    figures = json.loads(capsys.readouterr().out, parse_constant=pytest.fail)
    assert (figures["growth_rate_error"], figures["R0_error"], figures["passed"]) == (None, 1, False)
    assert "nilpotent" in figures["undefined"]["distribution_error"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["leslie", "japan", "--step", "0", "--out", "A.csv"], "step is 0"),
        (["leslie", "japan", "--step", "2e-3", "--out", "A.csv"], "longer step"),
        (["leslie", "japan", "--method", "best", "--out", "A.csv"], "choose from"),
        (["validate", "A.csv", "japan"], "A[1, 0] is negative"),
        (["validate", "B.csv", "japan"], "B.csv"),
        (["validate", "A.csv", "japan", "--tolerance", "nan"], "--tolerance"),
    ],
)
def test_bad_input_gives_one_message_and_keeps_the_old_file(arguments, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "A.csv").write_text("0,1\n-0.5,0\n")
    assert main(arguments) == 2
    printed = capsys.readouterr()
    assert (printed.out, printed.err.count("\n"), (tmp_path / "A.csv").read_text()) == ("", 1, "0,1\n-0.5,0\n")
    assert message in printed.err


def test_checks_that_cannot_be_made_are_not_passed(tmp_path, capsys):
    np.savetxt(tmp_path / "stages.csv", np.full((3, 3), 1 / 3))  # λ = 1, and its classes are not ages
    validate = ["validate", str(tmp_path / "stages.csv"), "japan", "--tolerance", "1"]
    assert main([*validate, "--check", "all"]) == 1
    said = capsys.readouterr().out
    assert "Passed" not in said and "R0 and distribution and trajectory is undefined" in said
    assert main([*validate, "--check", "all", "--json"]) == 1
    assert json.loads(capsys.readouterr().out)["passed"] is False
    assert (main(validate), main([*validate, "--check", "growth_rate"]), main([*validate, "--check", "R0"])) == (
        0,
        0,
        2,
    )
