"""Writing files whole or not at all, with users' text kept as text."""

import os
import stat
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .._errors import InputError

if TYPE_CHECKING:
    import pandas as pd


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """A temporary file to write, which takes the place of `path` only if the block succeeds."""
    try:
        if os.path.exists(path) and not os.path.isfile(path) and not os.path.isdir(path):
            yield Path(path)  # a pipe or a device, which must not be replaced
            return
        target = Path(os.path.realpath(path))
        with tempfile.TemporaryDirectory(dir=target.parent, prefix=".mckendrick-") as folder:
            temporary = Path(folder, target.name)
            yield temporary
            if target.is_file():
                temporary.chmod(stat.S_IMODE(target.stat().st_mode))
            os.replace(temporary, target)
    except OSError as error:
        raise InputError(f"cannot write {os.fspath(path)}: {error.strerror or error}") from None


def as_text(value: Any) -> Any:
    """A cell that no spreadsheet will take for a formula."""
    return "'" + value if isinstance(value, str) and value.lstrip(" ").startswith(tuple("=+-@\t\r")) else value


def csv_text(frame: "pd.DataFrame") -> str:
    safe = frame.rename(columns=as_text)
    for column in safe.select_dtypes(exclude="number"):
        safe[column] = safe[column].map(as_text)
    return safe.to_csv(index=False, lineterminator="\n")


def write_text(path: str | os.PathLike[str], text: str) -> None:
    with replacing(path) as temporary:
        temporary.write_text(text, encoding="utf-8", newline="")
