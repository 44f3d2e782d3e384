"""What the report says about states and replacement."""

import base64
import json
import re
import subprocess
import sys
from html.parser import HTMLParser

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


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_the_page_is_self_contained_and_names_stay_text(tmp_path, capsys):
    names = ["<script>", "=1+1", "$x^$"]
    rows = [f"{age},{name},0.1,{0.2 + i / 10},5" for age in (0, 10) for i, name in enumerate(names)]
    (tmp_path / "<b>.csv").write_text("\n".join(["age,state,mortality,fertility,population", *rows]))
    assert main(["report", str(tmp_path / "<b>.csv"), "--json", "--out", str(tmp_path / "out.HTML")]) == 0
    assert json.loads(capsys.readouterr().out)["states"] == names
    page = Page(tmp_path / "out.HTML")
    assert not page.tags & {"script", "b", "link"} and all(name in page.text for name in names)
    assert len(page.links) == 6 and all(link.startswith("data:image/svg+xml;base64,") for link in page.links)
    assert re.search(r">\$x\^\$</text>", base64.b64decode(page.links[0].partition(",")[2]).decode())


def test_the_page_lists_what_was_assumed_and_repaired(data, tmp_path, capsys):
    files = {"mortality": "JPN_Mx_1x1.txt", "fertility": "JPNasfrRR.txt", "population": "JPN_Population.csv"}
    flags = [x for role, name in files.items() for x in (f"--{role}", str(data / "japan" / name))]
    assert main(["report", *flags, "--year", "1970", "--sex", "female", "--json", "--out", f"{tmp_path}/j.html"]) == 0
    printed, text = capsys.readouterr(), Page(tmp_path / "j.html").text
    notes, warned = json.loads(printed.out)["notes"], re.findall(r"warning: (.*)", printed.err)
    assert notes and warned and all(note in text for note in notes + warned)
    assert "1.019" in text and "years" in text


def test_a_picture_that_does_not_exist_gives_way_to_the_reason(tmp_path):
    (tmp_path / "m.csv").write_text("age,mortality,fertility\n0,0.1,0\n")
    assert main(["report", str(tmp_path / "m.csv"), "--out", str(tmp_path / "m.html")]) == 0
    assert "Not drawn: the sensitivity is undefined: R0 is 0" in Page(tmp_path / "m.html").text
    assert main(["report", str(tmp_path / "m.csv"), "--out", str(tmp_path / "m.pdf")]) == 0
    assert (tmp_path / "m.pdf").read_bytes().startswith(b"%PDF")


def test_png(tmp_path):
    assert main(["report", "japan", "--out", str(tmp_path / "j.png")]) == 0
    assert (tmp_path / "j.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(("source", "out"), [("japan", "old.docx"), ("atlantis", "old.html"), ("japan", "no/x.png")])
def test_a_failure_writes_nothing(source, out, tmp_path, capsys):
    (tmp_path / "old.html").write_text("old")
    assert main(["report", source, "--out", str(tmp_path / out)]) == 2
    printed = capsys.readouterr()
    assert (printed.out, printed.err.count("\n")) == ("", 1)
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("old.html", "old")]


def test_figures_alone_load_nothing_heavy():
    script = """
import sys, mckendrick.plot
from mckendrick._cli import main
main(["report", "japan", "--json"])
sys.exit(" ".join({"pandas", "matplotlib", "scipy.optimize", "scipy.integrate"} & set(sys.modules)) or None)
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (run.returncode, run.stderr) == (0, "")


def report(tmp_path, capsys, table, *flags):
    (tmp_path / "m.csv").write_text(table)
    assert main(["report", str(tmp_path / "m.csv"), *flags]) == 0
    return " ".join(capsys.readouterr().out.split())


THIRDS = "age,mortality,fertility,population\n0,0.3,0.7,1234567.8\n"  # R0 = 7/3, and a life lasts 10/3


def test_the_title_is_the_files_name_and_json_keeps_the_path(tmp_path, capsys):
    assert report(tmp_path, capsys, THIRDS, "--out", str(tmp_path / "m.html")).startswith("m.csv Each")
    page = (tmp_path / "m.html").read_text("utf-8")
    assert "<h1>m.csv</h1>" in page and tmp_path.name not in page and "<td>2.333</td>" in page
    figures = json.loads(report(tmp_path, capsys, THIRDS, "--json", "--digits", "2"))
    assert (figures["source"], figures["R0"]) == (str(tmp_path / "m.csv"), pytest.approx(7 / 3, rel=1e-14))


def test_digits(tmp_path, capsys):
    said = report(tmp_path, capsys, THIRDS)
    assert "R0 2.333 " in said and "birth 3.333 " in said and "Population 1,234,568 " in said
    said = report(tmp_path, capsys, THIRDS, "--digits", "8")
    assert "R0 2.3333333 " in said and "every 1.732868 units of age" in said  # ln 2 / 0.4
    assert "R0 0.99998 " in words(mk.Model(1.0, 0.99998))
    assert main(["report", "japan", "--digits", "0"]) == 2


@pytest.mark.parametrize(
    ("table", "flags", "unit"),
    [
        ("age,mortality,fertility\n0,0.3,0.7", ["--age-unit", "years"], "year"),
        ("Age (years),mortality,fertility\n0,0.3,0.7", [], "year"),
        ("age,mortality,fertility\n0-4 years,0.3,0.7\n5 years and over,0.3,0.7", [], "year"),
        ("year,age,mortality,fertility\n2000,0,0.3,0.7", [], "year"),
        ("year,age_days,mortality,fertility\n2000,0,0.3,0.7", ["--year", "2000"], "day"),
    ],
)
def test_the_unit_of_age_is_named_where_it_is_known(table, flags, unit, tmp_path, capsys):
    said = report(tmp_path, capsys, table, *flags)
    assert f"every 1.733 {unit}s" in said and f"rate 0.4 per {unit} " in said and f"birth 3.333 {unit}s" in said


def test_japan_is_in_years_and_thousands(tmp_path, capsys):
    assert main(["report", "japan", "--out", str(tmp_path / "j.html")]) == 0
    people = f"{mk.examples.japan()[1].counts.sum():,.0f} thousand"
    page = Page(tmp_path / "j.html")
    assert people in capsys.readouterr().out and people in page.text and "unit of age" not in page.text
    drawn = [base64.b64decode(link.partition(",")[2]).decode() for link in page.links]
    assert "Thousands per year of age" in drawn[0] and "Age (years)" in drawn[0]
    assert "Population (thousands)" in drawn[1] and "Thousands per year of age" in drawn[-1]
