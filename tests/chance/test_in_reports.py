"""The report's figures on chance."""

import json

import pytest

from mckendrick._cli import main


def test_the_spread_of_lifespan_and_extinction(tmp_path, capsys):
    """Under constant rates they are 1 / mortality, and mortality / fertility."""
    path = tmp_path / "model.csv"
    path.write_text("age,mortality,fertility\n0-9,0.1,0.25\n10+,0.1,0.25\n")
    assert main(["report", str(path), "--json"]) == 0
    figures = json.loads(capsys.readouterr().out)
    assert [figures["lifespan_standard_deviation"], figures["extinction"]] == pytest.approx([10, 0.4], 1e-10)
    assert main(["report", str(path)]) == 0
    assert "line dies out" in capsys.readouterr().out
