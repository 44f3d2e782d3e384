"""Writing files whole or not at all, with users' text kept as text."""

import os
import stat
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

from .._errors import InputError

if TYPE_CHECKING:
    import pandas as pd

MOST_LINKS = 40  # as Linux allows in one path


def check_file_name(path: str) -> None:
    if not path:
        raise InputError("cannot write a file with an empty name; give a name such as result.csv")
    if os.path.isdir(path) or os.path.basename(path) in ("", os.curdir, os.pardir):
        raise InputError(f"cannot write {path}: it names a folder; add a file's name")


def _named_descriptor(path: str) -> int | None:
    """The 3 of /dev/fd/3, or of a link to it. `realpath` would go on to the file behind it."""
    for _ in range(MOST_LINKS):
        folder, name = os.path.split(path)
        if (
            name.isdecimal()
            and os.path.lexists(path)
            and os.path.realpath(folder) in ("/dev/fd", f"/proc/{os.getpid()}/fd")
        ):
            return int(name)
        if not os.path.islink(path):
            break
        path = os.path.join(folder, os.readlink(path))
    return None


def descriptor_of(path: str) -> int | None:
    """The open descriptor that a path stands for. Opening it anew would wipe out a log that is being added to."""
    for standard in (1, 2):
        with suppress(OSError):
            found = os.stat(path)
            # Unrelated streams may share a device, such as /dev/null.
            if not stat.S_ISCHR(found.st_mode) and os.path.samestat(found, os.fstat(standard)):
                return standard
    return _named_descriptor(path)


def is_stream(path: str) -> bool:
    """Whether the path is a pipe, a device or an open descriptor, which must not be replaced."""
    return descriptor_of(path) is not None or (os.path.exists(path) and not os.path.isfile(path))


@contextmanager
def _replacing(path: str) -> Iterator[BinaryIO]:
    target = Path(os.path.realpath(path))
    with tempfile.TemporaryDirectory(dir=target.parent, prefix=".mckendrick-") as folder:
        temporary = Path(folder, target.name)
        with temporary.open("wb") as file:
            yield file
        if target.is_file():
            temporary.chmod(stat.S_IMODE(target.stat().st_mode))
        os.replace(temporary, target)


@contextmanager
def writing(path: str) -> Iterator[BinaryIO]:
    """A file to write. A regular one is replaced only if the block succeeds, and anything else is written through."""
    check_file_name(path)
    try:
        if is_stream(path):
            descriptor = descriptor_of(path)
            with open(path if descriptor is None else descriptor, "wb", closefd=descriptor is None) as stream:
                yield stream
        else:
            with _replacing(path) as file:
                yield file
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from None


def write_file(path: str, parts: Iterable[bytes]) -> None:
    with writing(path) as file:
        file.writelines(parts)


def as_text(value: Any) -> Any:
    """A cell that no spreadsheet will take for a formula."""
    return "'" + value if isinstance(value, str) and value.lstrip(" ").startswith(tuple("=+-@\t\r")) else value


def csv_text(frame: "pd.DataFrame") -> str:
    safe = frame.rename(columns=as_text)
    for column in safe.select_dtypes(exclude="number"):
        safe[column] = safe[column].map(as_text)
    return safe.to_csv(index=False, lineterminator="\n")
