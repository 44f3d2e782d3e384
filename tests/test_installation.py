"""The kernel cache, which is shared, optional and never trusted; and what is said of waits."""

import errno
import importlib.util
import os
import subprocess
import sys
from pathlib import Path

import numba
import pytest

from mckendrick._cli import main
from mckendrick._numerics.compiling import cache, jit, progress

# Small kernels are enough to fill a cache, and keep this quick. Each process saves another signature first.
SCRIPT = """
import sys
import numpy as np
from mckendrick._numerics.compiling import first_unsorted
for kind in np.roll(["f8", "i4", "f4"], int(sys.argv[1])):
    assert first_unsorted(np.array([0, 1, 3, 2, 5], kind)) == 3
print(sum(first_unsorted.stats.cache_hits.values()))
"""


def test_processes_that_start_together_on_an_empty_cache(tmp_path):
    def start(turn):
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
        return subprocess.Popen(
            [sys.executable, "-c", SCRIPT, turn], env=environment, stdout=subprocess.PIPE, text=True
        )

    together = [start(turn) for turn in "012"]
    assert [(process.communicate(), process.returncode)[1] for process in together] == [0, 0, 0]
    assert start("0").communicate()[0] == "3\n"


@pytest.fixture
def halved(tmp_path, monkeypatch):
    """Halve an integer and a float with a new kernel, and return how many signatures came from the cache."""
    monkeypatch.setattr(cache, "folders", lambda: [tmp_path / "first", tmp_path / "second"])
    monkeypatch.setattr(cache, "unsaved", [])
    (tmp_path / "halving.py").write_text("def half(x):\n    return x / 2\n")
    spec = importlib.util.spec_from_file_location("halving", tmp_path / "halving.py")
    module = importlib.util.module_from_spec(spec)
    monkeypatch.setitem(sys.modules, "halving", module)
    spec.loader.exec_module(module)

    def run():
        half = jit.kernel(module.half)
        assert (half(3), half(5.0)) == (1.5, 2.5)
        return sum(half.stats.cache_hits.values())

    return run


DAMAGE = {
    "swapped": lambda own, other: other,
    "empty": lambda own, other: b"",
    "truncated": lambda own, other: own[: len(own) // 2],
    "one bit": lambda own, other: own[:999] + bytes([own[999] ^ 1]) + own[1000:],
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_file_is_compiled_anew(damage, halved, tmp_path):
    assert halved() == 0
    files = sorted((tmp_path / "first").iterdir())
    contents = [file.read_bytes() for file in files]
    for file, own, other in zip(files, contents, contents[::-1], strict=True):
        file.write_bytes(DAMAGE[damage](own, other))
    assert [halved(), halved()] == [0, 2]


def test_a_full_disk_leaves_nothing_behind(halved, tmp_path, monkeypatch):
    def full(path, contents):
        path.touch()
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", full)
    assert [halved(), halved()] == [0, 0]
    assert not [*(tmp_path / "first").iterdir()] and cache.unsaved


def test_a_folder_that_takes_nothing_is_passed_over(halved, tmp_path):
    (tmp_path / "first").touch()
    assert [halved(), halved()] == [0, 2]


def test_an_edited_source_is_compiled_anew(halved, tmp_path):
    halved()
    (tmp_path / "halving.py").write_text("def half(x):\n    return x * 0.5\n")
    assert halved() == 0


def test_a_kernel_that_cannot_be_cached_still_runs(monkeypatch):
    monkeypatch.setattr(cache, "unsaved", [])
    space = {}
    exec("def double(x): return 2 * x", space)  # it has no file
    assert jit.kernel(space["double"])(4) == 8


@pytest.mark.parametrize("terminal", [True, False])
def test_only_a_terminal_is_told_of_compiling_and_progress(terminal, monkeypatch, capsys):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    monkeypatch.setattr(progress, "DELAY", -1)
    monkeypatch.setattr(jit, "compiling", progress._Notice())
    space = {}
    exec("def double(x): return 2 * x", space)
    with progress.Progress(10) as bar:
        double = jit.kernel(space["double"])
        assert (double(4), double(4.5)) == (8, 9)
        bar.reach(5)
    printed = capsys.readouterr().err
    assert (printed.count("compiling"), "50%" in printed) == (terminal, terminal)


def test_compile_needs_a_folder_to_write_to(tmp_path, monkeypatch, capsys):
    (tmp_path / "file").touch()
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "file"))
    assert main(["compile"]) == 2
    assert "NUMBA_CACHE_DIR" in capsys.readouterr().err


def test_after_compile_the_usual_jobs_compile_nothing(capsys):
    assert main(["compile", "--workers", "1"]) == 0
    assert "The kernels are in" in capsys.readouterr().out
    script = """
import mckendrick as mk
from numba.core import event
with event.install_recorder("numba:compile") as compiled:
    for model, people in (mk.examples.japan(), mk.examples.urban_rural(), mk.examples.medfly()):
        mk.stable(model).to_frame(), mk.momentum(model, people), mk.project(model, people, 10).flows([0, 5])
print(*{x.data["dispatcher"].__name__ for _, x in compiled.buffer})
"""
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout == "\n"
