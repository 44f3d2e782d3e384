"""Reading every year of a table that is parsed once, with one note for what recurs."""

import math
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from ..._errors import DataWarning, warn
from .._request import Request
from .._tables.selection import Selection
from .._tables.words import periods_in
from .choices import by_year, span, stated_years, tables

T = TypeVar("T")


def years_of(
    request: Request, by_age: bool = True, narrowed: Callable[[Selection], Selection] = Selection.column
) -> dict[float, str]:
    """The years or periods of the source, by their start, in order. Empty if it names none."""
    found: dict[float, str] = {}
    with request.naming_file():
        for table in tables(request, by_age=by_age, every_year=True):
            whole = narrowed(Selection.of(table))
            labels = [] if table.year is None else list(filter(None, whole.labels(table.year)))
            if table.year is not None and labels:
                with request.unheard():  # without its mark, a change of territory is warned of when its year is read
                    found |= {t: x.year.rstrip("+-") for t, x in by_year(whole.keep(table.year, labels)).items()}
            else:
                stated = periods_in(table.grid.sheet)[:1] or stated_years(whole)[:1]
                found |= {years[0]: label for label in stated if (years := span(label))}
    return dict(sorted(found.items()))


def year_at(years: dict[float, str], time: float) -> str:
    """The label that holds at a time, or the first."""
    return years[max((start for start in years if start <= time), default=min(years))]


def every_year(
    request: Request, years: dict[float, str], read: Callable[[], T], start: float | None, until: float = math.inf
) -> dict[float, T]:
    """What `read` gives for each year, from the one that holds at `start` to the last that begins before `until`."""
    start = min(years) if start is None else start
    first = max(time for time in years if time <= start)
    found = {}
    with merged_notes(request):
        for time, label in years.items():
            if time == first or first < time < until:
                request.year, request.time = label or None, max(time, start)
                found[request.time] = read()
    last = request.year or f"{max(found):g}"
    request.note(f"each year's values hold from its start until the next, and those of {last} hold on")
    return found


@contextmanager
def merged_notes(request: Request) -> Iterator[None]:
    """Notes and warnings that differ only in their figures are given once."""
    before, held = len(request.notes), list[str]()
    request.held.append(held)
    try:
        yield
    finally:
        request.held.pop()
    alike: dict[str, list[str]] = {}
    for note in request.notes[before:]:
        alike.setdefault(re.sub(r"[\d.,+\- ]+(\(\d+ in all\))?", " ", note), []).append(note)
    del request.notes[before:]
    for first, *others in alike.values():
        request.notes.append(f"{first[:-1]} (and likewise {len(others)} more)." if others else first)
        if first in held:
            warn(request.notes[-1], DataWarning)
