"""The kernel cache: shared safely between processes, and optional."""

import os
import subprocess
import sys

import pytest

from mckendrick._cli import notice
from mckendrick._numerics.compiling import jit, progress

# Small kernels are enough to fill a cache, and keep this quick.
SCRIPT = """
import mckendrick as mk
from mckendrick._numerics.compiling import first_unsorted
assert mk.Model(mk.Steps([0, 1, 2], [3, 4])).Q(1.5) == -4
print(sum(first_unsorted.stats.cache_hits.values()))
"""


def test_processes_that_start_together_on_an_empty_cache(tmp_path):
    def start():
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
        return subprocess.Popen([sys.executable, "-c", SCRIPT], env=environment, stdout=subprocess.PIPE, text=True)

    together = [start() for _ in range(3)]
    assert [(process.communicate(), process.returncode)[1] for process in together] == [0, 0, 0]
    assert start().communicate()[0] == "1\n"


def test_a_kernel_that_cannot_be_cached_still_runs():
    space = {}
    exec("def double(x): return 2 * x", space)  # it has no file to be cached beside
    assert jit.kernel(space["double"])(4) == 8


@pytest.mark.parametrize("terminal", [True, False])
def test_only_a_terminal_is_told_of_compiling_and_progress(terminal, monkeypatch, capsys):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    monkeypatch.setattr(progress, "DELAY", -1)
    space = {}
    exec("def double(x): return 2 * x", space)
    with notice.compile_notice(), progress.Progress(10) as bar:
        jit.kernel(space["double"])(4)
        bar.reach(5)
    printed = capsys.readouterr().err
    assert ("compiling" in printed, "50%" in printed) == (terminal, terminal)
