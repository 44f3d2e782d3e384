"""The unit of age, as far as a source says it."""

import os
import re
from dataclasses import replace

from ..io._request import Request
from ..io._tables.cells import folded
from ..io._tables.selection import tables
from ..io._tables.words import period

LARGEST_FILE = 5 * 2**20  # bytes; a larger one is not worth reading twice for a word
_WORDS = {
    "years": r"years?|yrs?|y|\w*jahr(en?)?|ans?|anos?|ann[io]|jaar|歳|才|岁|세",
    "months": r"months?",
    "weeks": r"weeks?",
    "days": r"days?",
    "hours": r"hours?",
}


def _named(texts: list[str]) -> str | None:
    """The one unit that these texts name, if there is just one."""
    words = re.findall(r"[^\W\d]+", folded(" ".join(texts)))
    units = [unit for unit, pattern in _WORDS.items() if any(re.fullmatch(pattern, word) for word in words)]
    return units[0] if len(units) == 1 else None


def stated_unit(request: Request, year: str | None) -> str | None:
    """The unit in the header or the labels of a table's ages; failing that, years if it is for a calendar year.

    The request must have been read already, so that its notes keep its warnings from being repeated.
    """
    years = [year or ""]
    if request.path and os.path.isfile(request.path) and os.path.getsize(request.path) <= LARGEST_FILE:
        table = tables(replace(request, notes=request.notes.copy()), every_year=request.year is None)[0]
        column = table.header.age_column
        header = [] if column is None else [table.names[column]]
        if unit := _named(header) or _named(table.age.labels if table.age else []):
            return unit
        years += table.year.labels if table.year else []
    return "years" if any(map(period, years)) else None
