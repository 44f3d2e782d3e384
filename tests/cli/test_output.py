"""Where output goes, and how the command ends when it cannot go there or is interrupted."""

import io
import os
import stat
import subprocess
import sys
import threading
from contextlib import redirect_stdout

import pytest

from mckendrick._cli import main

posix = pytest.mark.skipif(os.name != "posix", reason="needs /dev and POSIX signals")
full_disk = pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")

PROJECT, LESLIE = ["project", "m.csv", "--years", "2"], ["leslie", "m.csv", "--classes", "3", "--labels"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "m.csv").write_text("age,state,mortality,fertility,population\n0,東京é,0.5,1,5\n", "utf-8")


def command(*arguments, **options):
    return subprocess.run([sys.executable, "-m", "mckendrick", *arguments], stderr=subprocess.PIPE, **options)


def written(arguments, tmp_path):
    assert main([*arguments, "--out", "plain.csv"]) == 0
    return (tmp_path / "plain.csv").read_bytes()


@posix
def test_a_log_behind_dev_stdout_is_added_to_in_utf_8(tmp_path):
    log, plain = tmp_path / "log.txt", {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    log.write_bytes(b"earlier\n")
    with log.open("ab") as file:
        run = command(*PROJECT, "--out", "/dev/stdout", stdout=file, env=os.environ | plain)
    assert (run.returncode, run.stderr) == (0, b"")
    assert log.read_bytes() == b"earlier\n" + written(PROJECT, tmp_path)


@posix
@pytest.mark.parametrize("linked", [False, True])
def test_any_open_descriptor_is_written_through(linked, tmp_path):
    with open("log.txt", "ab", buffering=0) as log:
        log.write(b"earlier\n")
        os.symlink(f"/dev/fd/{log.fileno()}", "link")
        assert main([*LESLIE, "--out", "link" if linked else os.readlink("link")]) == 0
        log.write(b"later\n")
    assert (tmp_path / "log.txt").read_bytes() == b"earlier\n" + written(LESLIE, tmp_path) + b"later\n"


@posix
def test_a_named_pipe_stays_one(tmp_path):
    os.mkfifo("pipe")
    read = []
    reader = threading.Thread(target=lambda: read.append((tmp_path / "pipe").read_bytes()), daemon=True)
    reader.start()
    assert main([*PROJECT, "--out", "pipe"]) == 0
    reader.join(30)
    assert read == [written(PROJECT, tmp_path)] and stat.S_ISFIFO(os.stat("pipe").st_mode)


@pytest.mark.parametrize("out", [[], ["--out", "-"]])
@pytest.mark.parametrize("arguments", [PROJECT, LESLIE])
def test_piped_csv_is_utf_8_and_nothing_else(arguments, out, tmp_path):
    with redirect_stdout(io.TextIOWrapper(io.BytesIO(), "latin-1", newline="\r\n")) as pipe:
        assert main([*arguments, *out]) == 0
    with redirect_stdout(io.StringIO()) as text:
        assert main([*arguments, *out]) == 0
    assert pipe.buffer.getvalue() == text.getvalue().encode() == written(arguments, tmp_path)
    assert "東京é" in text.getvalue() and not os.path.exists("-")


def test_a_piped_page_is_alone(capsys):
    assert main(["report", "m.csv", "--out", "-"]) == 0
    page = capsys.readouterr().out
    assert page.startswith("<!DOCTYPE html>") and page.endswith("</html>\n")
    assert main(["report", "m.csv", "--out", "-", "--json"]) == 2
    assert "both write to standard output" in capsys.readouterr().err


def test_without_standard_error_no_message_joins_the_data(capsys, monkeypatch):
    monkeypatch.setattr(sys, "stderr", None)
    assert main(["project", "atlantis"]) == 2
    assert capsys.readouterr().out == ""


@pytest.mark.parametrize("out", ["new/", "new/.", "old", "old/", "m.html/"])
@pytest.mark.parametrize("arguments", [PROJECT, LESLIE, ["report", "m.csv"]])
def test_a_folder_is_refused(arguments, out, capsys):
    os.mkdir("old")
    assert main([*arguments, "--out", out]) == 2
    assert "names a folder" in capsys.readouterr().err
    assert (sorted(os.listdir()), os.listdir("old")) == (["m.csv", "old"], [])


@full_disk
@pytest.mark.parametrize(
    "arguments", [PROJECT, LESLIE, ["report", "m.csv"], ["--help"], [*LESLIE, "--out", "/dev/full"]]
)
def test_a_failed_write_gives_one_message(arguments, capsys):
    with open("/dev/full", "w") as full, redirect_stdout(full):
        assert main(arguments) == 2
    (message,) = capsys.readouterr().err.splitlines()
    assert "cannot write" in message and "No space left" in message


def test_closed_standard_output_is_a_failed_write(capsys):
    with redirect_stdout(None):
        assert main(PROJECT) == 2
    assert "closed" in capsys.readouterr().err


@posix
def test_a_reader_that_has_left_is_no_error(capsys):
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "w") as pipe, redirect_stdout(pipe):
        assert main([*PROJECT, "--out", "-"]) == 141
    assert capsys.readouterr().err == ""


# A real signal, from one of LLVM's callbacks, where Python drops exceptions.
WHILE_COMPILING = """
from numba.core.codegen import JITCodeLibrary
JITCodeLibrary._object_compiled_hook = classmethod(lambda *_: signal.raise_signal(signal.SIGINT))
def run(_):
    numba.njit(lambda: 1)()
    print("carried on")
"""
AS_ANOTHER_ERROR = """
def run(_):
    try:
        signal.raise_signal(signal.SIGINT)
    except KeyboardInterrupt:
        raise ImportError("initialization failed") from None
"""


@posix
@pytest.mark.parametrize("code", [WHILE_COMPILING, AS_ANOTHER_ERROR], ids=["compiling", "disguised"])
def test_ctrl_c_has_status_130(code):
    start = "import numba, signal, sys\nsignal.signal(signal.SIGINT, signal.default_int_handler)"
    end = "from mckendrick._cli import script\nfrom mckendrick._cli.commands import report\nreport.run = run"
    script = f"{start}{code}{end}\nsys.exit(script())"
    run = subprocess.run([sys.executable, "-c", script, "report", "japan"], capture_output=True, text=True)
    assert (run.returncode, run.stdout, run.stderr) == (130, "", "")
