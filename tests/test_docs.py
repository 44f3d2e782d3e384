"""The code in the manual runs. Each page's Python blocks are one program, and so is each example."""

import re
import runpy
import subprocess
import sys
from pathlib import Path

import matplotlib
import pytest

ROOT = Path(__file__).parent.parent
BLOCK = re.compile(r"^```python\n(.*?)^```", re.S | re.M)
MANUAL = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
PAGES = [p for p in MANUAL if BLOCK.search(p.read_text("utf-8"))]
# An example that takes arguments has a test of its own.
EXAMPLES = [p for p in sorted(ROOT.glob("docs/examples/*.py")) if "argparse" not in p.read_text("utf-8")]

matplotlib.use("Agg")


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_page(page, tmp_path, monkeypatch):
    """A line `expression  # -> 1.234` also checks the value, to the digits shown."""
    monkeypatch.chdir(tmp_path)
    code = "\n".join(BLOCK.findall(page.read_text("utf-8")))
    code = re.sub(r"^(\S.*?)  +# -> (-?[\d,]+\.?\d*)(?=\s).*$", r'assert (\1) == shown("\2")', code, flags=re.M)
    exec(compile("from oracles import shown\n" + code, str(page), "exec"), {"__name__": "__main__"})


@pytest.mark.parametrize("script", EXAMPLES, ids=lambda path: path.name)
def test_example(script, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(script), run_name="__main__")
    assert capsys.readouterr().out.strip()


def test_every_example_checks_its_result_and_is_in_the_gallery():
    gallery = (ROOT / "docs/gallery.md").read_text("utf-8")
    for script in ROOT.glob("docs/examples/*.py"):
        assert re.search(r"^ *assert ", script.read_text("utf-8"), re.M) and script.name in gallery, script.name


def test_the_gallery_of_plots_is_drawn(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(ROOT / "docs/images/plots.py"))
    assert sorted(path.name for path in tmp_path.iterdir()) == ["plots.png", "readme.png"]


def test_links_lead_somewhere():
    for page in MANUAL:
        for target in re.findall(r"\]\((?!https?:|#)([^)#\s]+)", BLOCK.sub("", page.read_text("utf-8"))):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"


def test_the_scripts_that_start_processes(tmp_path):
    """They are fenced as `py`, since each must be a program of its own. The one for SLURM needs a cluster."""
    page = (ROOT / "docs/parallel.md").read_text("utf-8")
    scripts = [code for code in re.findall(r"^```py\n(.*?)^```", page, re.S | re.M) if "SLURM" not in code]
    assert len(scripts) == 2
    for code in scripts:
        code = code.replace('host="127.0.0.1"', 'host="127.0.0.1", dashboard_address=None')
        (tmp_path / "script.py").write_text(f"{BLOCK.search(page)[1]}\n{code}    print(round(rates[-1], 9))\n", "utf-8")
        run = subprocess.run([sys.executable, tmp_path / "script.py"], capture_output=True, text=True, timeout=200)
        assert run.stdout == "0.016357985\n", run.stderr
