"""What the report says about states and replacement."""

import json

import pytest

import mckendrick as mk
from mckendrick._cli import main
from mckendrick._report.findings import examine
from mckendrick._report.text import summary


def words(model):
    return " ".join(summary(examine("title", model, None)).split())


def test_each_state_has_its_number_and_its_way_to_replacement():
    said = words(mk.Model(1.0, [[0.75, 0.5], [0.25, 1]], states=["urban", "rural"]))
    assert "cut all fertility by 20.0%" in said
    assert "urban infinite cannot: the others sustain themselves" in said
    assert "rural 1.5 cut its fertility by 33.3%" in said


def test_a_model_by_duration_is_worded_as_one():
    said = words(mk.Model([0.3, 0.1], [[0, 0.12], [0.2, 0]], states=["single", "married"], birth_states="single"))
    assert "Each generation is 20.0% smaller" in said and "Mean stay" in said
    assert "single 0.8 raise births into it by 25.0%" in said and "married 0.8 raise its fertility by 25.0%" in said


def test_small_changes_do_not_read_as_none():
    assert "raise all fertility by 0.0020%" in words(mk.Model(1.0, 0.99998))


def test_json_gives_the_reason_for_each_missing_factor(capsys):
    assert main(["report", "urban_rural", "--json"]) == 0
    figures = json.loads(capsys.readouterr().out, parse_constant=pytest.fail)
    (uu, ur), (ru, rr) = figures["K"]
    assert figures["type_reproduction"] == [None, pytest.approx(rr + ru * ur / (1 - uu), rel=1e-13)]
    assert figures["replacement_factor_by_residence"][0] is None
    assert "sustain themselves" in figures["undefined"]["replacement_factor_by_residence[0]"]
