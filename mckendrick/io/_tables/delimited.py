"""Cutting a text into cells, whatever separates them."""

import csv
import io
import re
from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..._errors import InputError
from ..._numerics import Array
from .ages import age_group
from .cells import Cells, decimal_mark, is_number
from .files import check_cells
from .words import is_age_name

if TYPE_CHECKING:
    import pandas as pd

TOP = 120  # rows in which a header is sought
SPACES = " "
_SAMPLE = 60  # lines from each end that tell the width
_VOTES = 16  # lines from all over that tell the separator
_PHRASE = re.compile(r"(?i)(?<=\d) (?:(?:years? )?(?:and|or|und) [a-zäü]+|years?|jahre?|ans?)\b|\bunder (?=\d)")
_LONG = 200_000  # bytes
_FLOATS = re.compile(r"(?:(?:\.|\d+(?:\.\d+)?(?:[eE][-+]?\d+)?)(?: |$))+")


class Parsed(NamedTuple):
    cells: Cells
    separator: str
    floats: dict[int, Array]  # by column; in `float_rows` these stand for the cells, which are None
    float_rows: range = range(0)


def parse(words: str, quick: bool) -> Parsed:
    """With `quick`, a long file's columns of decimals go straight to floats."""
    import pandas as pd

    if re.match(r"\w+(,\w+)+\\\w+\t", words[:500]):  # Eurostat joins its keys with commas before the first tab
        words = words.replace(",", "\t")
    if not words.isascii() and "\xa0" in words:  # as copied from a web page; between thousands it is no separator
        words = re.sub(r"(?<!\d)\xa0|\xa0(?!\d{3}\b)", " ", words)
    lines = words[:100_000].split("\n", _SAMPLE)[:_SAMPLE]
    if len(words) > sum(map(len, lines)) + len(lines):
        lines += words[-100_000:].rsplit("\n", _SAMPLE)[1:]
    lines = [line for line in lines if line.strip()]
    if max(map(len, lines), default=100_000) >= 100_000 and "\n" not in words.strip()[:1_000_000]:
        raise InputError("the file has no rows: it is one long line of text")
    separator = _separator(_spread_over(words) if len(lines) > _VOTES else lines)
    if separator == SPACES and (aligned := _aligned(words, lines)) is not None:
        words, lines = aligned
    if not words.endswith("\n") and len(lines) > 2:
        *_, before, last = (_split(line, separator) for line in lines[-2:])
        if len(last) < len(before) and all(map(_is_value, last[:1])) and sum(map(_is_value, before)) > 1:
            raise InputError(f"the file is truncated: its last line, {lines[-1].strip()!r:.60}, breaks off")

    width = max(len(_split(line, separator)) for line in lines)
    data = words.encode("utf-8", "replace")
    check_cells(data.count(b"\n"), width)
    if quick and len(data) > _LONG and (parsed := _in_three(data, separator, width)):
        return parsed
    try:
        return Parsed(_texts(data, separator, width), separator, {})
    except pd.errors.ParserError:
        width = max(len(line.split(None if separator == SPACES else separator)) for line in words.split("\n"))
    check_cells(data.count(b"\n"), width)
    try:
        return Parsed(_texts(data, separator, width), separator, {})
    except pd.errors.ParserError as error:
        raise InputError(f"the file is truncated, or a quotation mark is never closed ({str(error).strip()})") from None


def _frame(data: bytes, separator: str, width: int, **options: Any) -> "pd.DataFrame":
    import pandas as pd

    # A first line of full width keeps pandas from taking surplus cells for an index.
    stream = io.BytesIO(separator.join("0" * width).encode() + b"\n" + data)
    layout: dict[str, Any] = {"header": None, "skip_blank_lines": False, "skipinitialspace": True, "low_memory": False}
    frame: pd.DataFrame = pd.read_csv(stream, sep=r"\s+" if separator == SPACES else separator, **layout, **options)
    return frame.iloc[1:]


def _texts(data: bytes, separator: str, width: int) -> Cells:
    cells = _frame(data, separator, width, dtype=object, na_filter=False).to_numpy(object)
    return _over_row_numbers(np.require(cells, requirements="W"))


def _in_three(data: bytes, separator: str, width: int) -> Parsed | None:
    """The two ends as texts, and between them the columns of decimals as floats, or None if some cell is no float.

    Making a Python string of every number takes several times as long as reading it.
    """
    import pandas as pd

    start = len(data) - len(data.split(b"\n", TOP)[-1])
    stop = len(data.rsplit(b"\n", _SAMPLE)[0]) + 1
    if start >= stop:
        return None
    try:
        head, tail = (_texts(part, separator, width) for part in (data[:start], data[stop:]))
        typed = [c for c in range(width) if _holds_decimals(head[:, c])]
        if not typed:
            return None
        types = {c: np.float64 if c in typed else object for c in range(width)}
        exact = {} if tuple(map(int, pd.__version__.split(".")[:2])) >= (3, 1) else {"float_precision": "round_trip"}
        missing = {"keep_default_na": False, "na_values": {c: ["."] for c in typed}}
        middle = _frame(data[start:stop], separator, width, dtype=types, **missing, **exact)
    except ValueError:
        return None
    cells = np.empty((len(head) + len(middle) + len(tail), width), object, order="F")
    rows = slice(len(head), len(head) + len(middle))
    cells[: rows.start], cells[rows.stop :] = head, tail
    floats = {}
    for c in range(width):
        if c in typed:
            floats[c] = np.full(len(cells), np.nan)
            floats[c][rows] = middle[c].to_numpy()
        else:
            cells[rows, c] = middle[c].to_numpy(object)
    return Parsed(cells, separator, floats, range(rows.start, rows.stop))


def _holds_decimals(column: Cells) -> bool:
    if not _FLOATS.fullmatch(" ".join(column[-20:])):
        return False
    return decimal_mark(column[-20:]) == "." and "state" not in "\n".join(column).lower()


def _over_row_numbers(cells: Cells) -> Cells:
    """R and pandas print no name over their row numbers, which leaves every other name one column too far left."""
    numbered = len(cells) > 2 and cells[1:4, 0].tolist() in (["0", "1", "2"], ["1", "2", "3"])
    if numbered and cells[0, -1] == "" and all(cells[0, :-1]) and all(cells[1:4].ravel()):
        ages = [cells[1:4, c + 1] for c, name in enumerate(cells[0]) if is_age_name(name)]
        if ages and len({age_group(age) for age in ages[0]} - {None}) == 3 and "." not in ages[0][1]:
            cells[0] = np.roll(cells[0], 1)
    return cells


def _spread_over(words: str) -> list[str]:
    if len(words) < 100_000:
        lines = [line for line in words.split("\n") if re.search(r"\d", line)]
        return lines[:: max(1, len(lines) // _VOTES)]
    starts = (words.find("\n", k * len(words) // _VOTES) + 1 for k in range(_VOTES))
    return [words[start : start + 300].partition("\n")[0] for start in starts]


def _split(line: str, separator: str) -> list[str]:
    if separator == SPACES:
        line = line.replace("\t", " ").strip(" ")
    return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])


def _is_value(cell: str) -> bool:
    return is_number(cell) or age_group(cell) is not None


def _separator(lines: list[str]) -> str:
    """The separator that leaves numbers whole. Commas and spaces come last, as they also occur within numbers."""
    rows: Counter[str] = Counter()
    score: Counter[str] = Counter()
    for separator in "\t;|," + SPACES:
        for line in (line[:300] for line in lines if separator in line):
            cells = _split(line, separator)
            values = [_is_value(cell) for cell in cells[:12] if re.search(r"\d", cell)]
            if len(cells) > 1 and any(values):
                rows[separator] += 1
                score[separator] += 2 * sum(values) - len(values)
    for separator in "\t;|":
        if rows[separator] > max(rows.values(), default=0) / 2:
            return separator
    return SPACES if score[SPACES] > score[","] and 2 * rows[SPACES] > rows[","] else ","


def _aligned(words: str, lines: list[str]) -> tuple[str, list[str]] | None:
    """Where columns are set off by spaces, put quotes round the cells that have a single space inside."""

    def widths(split: Callable[[str], list[str]]) -> set[int]:
        return {len(split(line)) for line in lines if is_number(line.split()[-1]) and len(line.split()) > 1}

    def quoted(match: re.Match[str]) -> str:
        return f'"{match[0]}"'

    def wide_gaps(line: str) -> list[str]:
        return re.split(r"\s{2,}|\t", line.strip())

    change: Callable[[str], str]
    if '"' in words:
        return None
    # Numbers with one space between them are columns too, unless together they spell one number.
    runs = [cell for line in lines for cell in wide_gaps(line) if " " in cell and all(map(is_number, cell.split()))]
    if len(widths(wide_gaps)) == 1 and widths(wide_gaps) not in ({1}, widths(str.split)) and all(map(is_number, runs)):
        change = partial(re.compile(r"(?<!\S)\S+(?: \S+)+").sub, quoted)
    elif any(_PHRASE.search(line) for line in lines):
        change = partial(_PHRASE.sub, lambda match: match[0].replace(" ", "\xa0"))
    else:
        return None
    return change(words), list(map(change, lines))
