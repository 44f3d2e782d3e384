"""Where the command's output goes: data to standard output or --out, and remarks to standard error."""

import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, TextIO

from .._errors import InputError, diverting_warnings
from .writing import check_file_name, descriptor_of, write_file


def is_stdout(out: str | None) -> bool:
    """Whether --out is absent, is `-`, or is standard output by another name."""
    return out is None or out == "-" or descriptor_of(out) == 1


def check_out(out: str | None, sources: Iterable[str]) -> None:
    """Refuse, before the work is done, what is no file's name and a file that was read."""
    if out is None or out == "-":
        return
    check_file_name(out)
    if os.path.isfile(out) and any(os.path.samefile(out, source) for source in sources):
        raise InputError(f"--out {out} is the source itself; choose another file")


def _discard(stream: TextIO) -> None:
    """Python would try the failed write again as it exits, and complain."""
    with suppress(OSError), open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())


@contextmanager
def _stdout() -> Iterator[TextIO]:
    if sys.stdout is None:
        raise InputError("cannot write to standard output: it is closed")
    try:
        sys.stdout.flush()
        yield sys.stdout
        sys.stdout.flush()
    except OSError as error:
        _discard(sys.stdout)
        if isinstance(error, BrokenPipeError):
            raise
        raise InputError(f"cannot write to standard output: {error.strerror or error}") from None


def _send(stream: TextIO, data: bytes) -> None:
    while data:  # an unbuffered stream may take only a part
        data = data[stream.buffer.write(data) :]


def show(text: str) -> None:
    """Print words for a reader, in the reader's encoding."""
    with _stdout() as stream:
        if hasattr(stream, "buffer"):
            _send(stream, f"{text}\n".replace("\n", os.linesep).encode(stream.encoding, "backslashreplace"))
        else:
            print(text, file=stream)


def remark(text: str) -> None:
    """Print to standard error. If that fails there is nobody left to tell."""
    try:
        print(text, file=sys.stderr, flush=True)
    except OSError:
        _discard(sys.stderr)


def write_data(out: str | None, parts: Iterable[str | bytes]) -> None:
    """Write to --out or to standard output. Text is UTF-8 everywhere but on a terminal."""
    if out is not None and not is_stdout(out):
        write_file(out, (part.encode() if isinstance(part, str) else part for part in parts))
        return
    with _stdout() as stream:
        encoding = stream.encoding if stream.isatty() else "utf-8"
        for part in parts:
            if isinstance(part, bytes):
                _send(stream, part)
            elif hasattr(stream, "buffer"):
                _send(stream, part.encode(encoding, "backslashreplace"))
            else:
                stream.write(part)


@contextmanager
def keeping_warnings() -> Iterator[list[str]]:
    """Warnings are shown as usual, and also kept for the page."""
    kept: list[str] = []

    def keep(message: Warning | str, *where: Any, **more: Any) -> None:
        kept.append(str(message))
        usual(message, *where, **more)

    with diverting_warnings(keep) as usual:
        yield kept
