"""What the user asked of a file, and the record of what was assumed in reading it."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, TypeAlias, Union

from .._errors import DataWarning, InputError, warn

if TYPE_CHECKING:
    import pandas as pd

Source: TypeAlias = Union[str, "os.PathLike[str]", "pd.DataFrame"]
Year: TypeAlias = float | str | None
Where: TypeAlias = Mapping[str, Any] | str | None


@dataclass
class Request:
    source: Source
    year: Year = None
    sex: str | None = None
    column: str | int | None = None
    sheet: str | int | None = None
    where: Where = None
    decimal: str | None = None
    encoding: str | None = None
    notes: list[str] = field(default_factory=list)
    # Choices meant for several files. A file may lack them; one that has them adds them to `found`.
    shared: frozenset[str] = frozenset()
    found: set[str] = field(default_factory=set)

    def __post_init__(self) -> None:
        if not isinstance(self.source, str | os.PathLike) and not hasattr(self.source, "columns"):
            raise InputError(f"path is {self.source!r:.60}; give a file's path or a pandas DataFrame")
        if self.decimal not in (None, ".", ","):
            raise InputError(f"decimal is {self.decimal!r}; give '.' or ','")
        if not isinstance(self.where, Mapping | str | None):
            raise InputError(f"where is {self.where!r:.60}; give a dict from columns to values")

    @property
    def path(self) -> str | None:
        return os.fspath(self.source) if isinstance(self.source, str | os.PathLike) else None

    @property
    def name(self) -> str:
        return "DataFrame" if self.path is None else os.path.basename(self.path)

    @property
    def conditions(self) -> list[tuple[str, Any]]:
        """Each column and the value that it must have. The column "" is whichever holds the value."""
        if isinstance(self.where, str):
            return [("", self.where)]
        return [(str(column), value) for column, value in (self.where or {}).items()]

    def beside(self, source: Source) -> "Request":
        """The same year, sex and place in a companion file."""
        shared = frozenset(f"where {column}" for column, _ in self.conditions)
        return replace(self, source=source, column=None, sheet=None, shared=shared)

    def note(self, sentence: str) -> bool:
        """Record an assumption, and tell whether it is new."""
        note = f"{self.name}: {sentence}."
        if note in self.notes:
            return False
        self.notes.append(note)
        return True

    def warn(self, sentence: str) -> None:
        """Record something that was repaired or set aside, and say so now."""
        if self.note(sentence):
            warn(self.notes[-1], DataWarning)

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Put the file's name before any error."""
        try:
            yield
        except InputError as error:
            raise InputError(f"{self.path or 'DataFrame'}: {error}") from None
