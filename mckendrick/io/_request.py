"""What the user asked of a file, and the record of what was assumed in reading it."""

import os
from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import IO, TYPE_CHECKING, Any, TypeAlias, Union

from .._errors import DataWarning, InputError, warn
from .._model import is_pandas

if TYPE_CHECKING:
    import pandas as pd

Source: TypeAlias = Union[str, "os.PathLike[str]", IO[str], IO[bytes], "pd.DataFrame", "pd.Series[float]"]
Year: TypeAlias = float | str | None
Where: TypeAlias = Mapping[str, object] | str | int | None

AGE_KINDS = ("completed", "reached", "midpoint", "exact")


@dataclass
class Request:
    source: Source
    year: Year = None
    sex: str | None = None
    column: str | None = None
    sheet: str | int | None = None
    where: Where = None
    decimal: str | None = None
    encoding: str | None = None
    age: str | None = None
    notes: list[str] = field(default_factory=list)
    # Choices meant for several files. A file may lack them; one that has them adds them to `found`.
    shared: frozenset[str] = frozenset()
    found: set[str] = field(default_factory=set)
    takes_column: bool = True  # whether the user could choose one
    member: str = ""  # the file that was read from an archive
    age_unit: str | None = None  # as far as the table says
    accounts: list[Callable[[], None]] = field(default_factory=list)  # each notes what a table left unused
    time: float | None = None  # in reading every year, since a companion table may have years of its own
    signed: bool = False  # whether values may be negative
    parsed: dict[Hashable, Any] = field(default_factory=dict)  # grids and tables, for reading one year after another
    held: list[list[str]] = field(default_factory=list)  # any last list takes the warnings, also of companion tables
    _deaf: bool = False

    def __post_init__(self) -> None:
        if self.path is None and not is_pandas(self.source) and not hasattr(self.source, "read"):
            raise InputError(f"path is {self.source!r:.60}; give a path, an open file, a DataFrame or a Series")
        if self.decimal not in (None, ".", ","):
            raise InputError(f"decimal is {self.decimal!r}; give '.' or ','")
        if not isinstance(self.where, Mapping | str | int | None):
            raise InputError(f"where is {self.where!r:.60}; give a dict from columns to values")
        if self.age not in (None, *AGE_KINDS):
            raise InputError(f"age is {self.age!r:.60}; give one of {', '.join(AGE_KINDS)}")

    @property
    def path(self) -> str | None:
        return os.path.expanduser(self.source) if isinstance(self.source, str | os.PathLike) else None

    @property
    def name(self) -> str:
        name = self.path or (None if is_pandas(self.source) else getattr(self.source, "name", None))
        return os.path.basename(name) if isinstance(name, str) else type(self.source).__name__

    @property
    def conditions(self) -> list[tuple[str, object]]:
        """Each column and the value that it must have. The column "" is whichever holds the value."""
        if isinstance(self.where, str | int):
            return [("", self.where)]
        return [(str(column), value) for column, value in (self.where or {}).items()]

    def for_file(self, source: Source) -> "Request":
        """The same year, sex and place in a companion file."""
        shared = self.shared | {f"where {column}" for column, _ in self.conditions}
        return replace(self, source=source, column=None, sheet=None, shared=shared, takes_column=False, member="")

    def note(self, sentence: str) -> bool:
        """Record an assumption, and tell whether it is new."""
        note = f"{self.name}: {sentence}."
        if note in self.notes or self._deaf:
            return False
        self.notes.append(note)
        return True

    def warn(self, sentence: str) -> None:
        """Record a repair, or an assumption that could change the numbers, and say so now."""
        if not self.note(sentence):
            return
        if self.held:
            self.held[-1].append(self.notes[-1])
        else:
            warn(self.notes[-1], DataWarning)

    def contradicted(self, choice: str, sentence: str) -> None:
        """Refuse a choice that the table gainsays, unless other files need it, so that the user cannot drop it."""
        if choice not in self.shared:
            raise InputError(f"{sentence}; leave out {choice}= (--{choice}) to read the table as it is")
        self.warn(f"{sentence}; it was read as it is, whatever --{choice} says")

    def account(self) -> tuple[str, ...]:
        """All notes, once the reading is done."""
        while self.accounts:
            self.accounts.pop(0)()
        return tuple(self.notes)

    @contextmanager
    def unheard(self) -> Iterator[None]:
        """For a look at something that will not be part of the result."""
        before, self._deaf = self._deaf, True
        try:
            yield
        finally:
            self._deaf = before

    @contextmanager
    def naming_file(self) -> Iterator[None]:
        """Put the file's name before any error."""
        try:
            yield
        except InputError as error:
            raise InputError(f"{self.path or self.name}: {error}") from None
