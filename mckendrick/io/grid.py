"""A text file, a worksheet or a DataFrame as a rectangle of cells."""

import csv
import io
import re
import warnings
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from .._errors import InputError
from .._numerics.arrays import Array, Indices
from .ages import age_group
from .cells import Cells, decimal_mark, folded, is_number, listing, number, text
from .files import SIZE_LIMIT, contents, decode, is_workbook
from .request import Request
from .words import is_age_name

if TYPE_CHECKING:
    import pandas as pd

SPACES = " "
_SAMPLE = 60  # lines from each end that tell the separator
_MOST_CELLS = SIZE_LIMIT // 2
_PHRASE = re.compile(r"(?i)(?<=\d) (?:(?:years? )?(?:and|or|und) [a-zäü]+|years?|jahre?|ans?)\b|\bunder (?=\d)")


@dataclass
class Grid:
    cells: Cells
    separator: str = ""  # none for workbooks and DataFrames
    sheet: str = ""
    decimal: str | None = None  # if the user gave it
    first_row: int = 1  # the number that the user sees beside the top row

    def row_name(self, row: int) -> str:
        return f"row {row + self.first_row}" + (f" of the sheet {self.sheet!r}" if self.sheet else "")

    def numbers(self, rows: Indices, column: int, name: str) -> Array:
        """These cells of a column as numbers, with NaN for what is marked as missing."""
        cells = self.cells[rows, column]
        written = "\n".join([cell for cell in cells.tolist() if type(cell) is str])
        mark = "."
        if "." in written or "," in written:
            mark = self.decimal or decimal_mark(cells) or self._mark_elsewhere(rows, column, name)
        with suppress(TypeError, ValueError):  # most columns are plain numbers, which NumPy converts in one go
            if "_" not in written and mark == ".":
                return cells.astype(np.float64)
            if "_" not in written and "." not in written:
                return np.array(written.replace(",", ".").split("\n"), np.float64).reshape(len(cells))
        values = np.empty(len(cells))
        for i, cell in enumerate(cells):
            value = number(cell, mark)
            if value is None:
                fault = f"but the decimal mark is {mark!r}" if is_number(cell) else "not a number"
                raise InputError(f"{name} is {text(cell)!r:.60} in {self.row_name(rows[i])}, {fault}")
            values[i] = value
        return values

    def _mark_elsewhere(self, rows: Indices, column: int, name: str) -> str:
        """The decimal mark for cells that do not show it themselves."""
        cells = self.cells[rows, column]
        doubtful = [i for i, c in enumerate(cells) if type(c) is str and ("." in c or "," in c) and is_number(c)]
        if not doubtful:
            return "."
        below = self.cells[rows.min() :]
        mark = decimal_mark(below[:2000, column]) or decimal_mark(below[:200].ravel())
        if mark:
            return mark
        cell = text(cells[doubtful[0]])
        if "." in cell:
            # A program that writes 417 without decimals does not write 67.800 with them.
            whole = any(text(c).isdigit() and int(text(c)) > 0 for c in cells)
            if self.separator != ";" and not (whole and any(text(cells[i]).endswith("0") for i in doubtful)):
                return "."
        elif self.separator == ",":
            return "."
        raise InputError(
            f"{name} is {cell!r} in {self.row_name(rows[doubtful[0]])}, and nothing shows whether that is a decimal "
            "mark or a thousands separator; give the decimal mark, '.' or ',', with decimal= (--decimal)"
        )


def sheets(request: Request) -> dict[str, Callable[[], Grid]]:
    """The source's grids by name, each parsed when called; only the chosen one if the request names a sheet."""
    found: dict[str, Callable[[], Grid]]
    if request.path is None:
        found = {"": partial(_of_frame, request.source)}  # type: ignore[arg-type]
    elif is_workbook(data := contents(request.path)):
        found = _of_workbook(data)
    else:
        words, guess = decode(data, request.encoding)
        if guess:
            request.note(f"the text is not UTF-8, and was read as {guess}")
        found = {"": partial(_of_text, words)}
    if request.sheet is not None:
        wanted = request.sheet
        names = [name for name in found if name == str(wanted)]
        names = names or [name for name in found if name and folded(name) == folded(str(wanted))]
        if not names and isinstance(wanted, int) and 0 <= wanted < len(found):
            names = [list(found)[wanted]]
        if names:
            request.found.add("sheet")
            found = {names[0]: found[names[0]]}
        elif "sheet" not in request.shared:
            choices = "it is not a workbook" if "" in found else f"its sheets are {listing(found)}"
            raise InputError(f"there is no sheet {wanted!r}; {choices}")

    def opened(parse: Callable[[], Grid]) -> Grid:
        grid = parse()
        grid.decimal = request.decimal
        return grid

    return {name: partial(opened, parse) for name, parse in found.items()}


def _of_frame(frame: "pd.DataFrame") -> Grid:
    import pandas as pd

    # An unnamed index of whole numbers counts the rows, unless nothing else could be the ages.
    counts_rows = frame.index.names == [None] and frame.index.dtype.kind in "iu"
    across = [np.asarray(frame.columns.get_level_values(k), object) for k in range(frame.columns.nlevels)]
    if counts_rows and list(across[0]) == list(range(frame.shape[1])):
        across = []  # read with header=None
    body = frame.to_numpy(object, copy=True)
    body[pd.isna(body)] = ""
    cells = np.vstack([*across, body])
    if across:
        levels = [
            np.array([""] * (len(across) - 1) + [text(x) for x in (name, *frame.index.get_level_values(k))], np.object_)
            for k, name in enumerate(frame.index.names)
            if not counts_rows or not any(is_age_name(text(cell)) for cell in cells[:20].ravel())
        ]
        cells = np.column_stack([*levels, cells])
    return Grid(cells, first_row=1 - len(across))


def _of_workbook(data: bytes) -> dict[str, Callable[[], Grid]]:
    import openpyxl

    def guarded(read: Callable[[], Any]) -> Any:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # about styles and drawings, which are not read
                return read()
        except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise
            raise InputError(f"the workbook is truncated or damaged ({error})") from None

    def grid(sheet: Any) -> Grid:
        sheet.reset_dimensions()  # some programs state a wrong size
        rows = guarded(lambda: list(sheet.values))
        width = max(map(len, rows), default=0)
        _check_cells(len(rows), width)
        cells = np.full((len(rows), width), "", object)
        for cell_row, row in zip(cells, rows, strict=True):
            cell_row[: len(row)] = ["" if x is None else str(x) if isinstance(x, bool) else x for x in row]
        return Grid(cells, sheet=sheet.title)

    book = guarded(lambda: openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True))
    return {sheet.title: partial(grid, sheet) for sheet in book.worksheets}


def _check_cells(rows: int, width: int) -> None:
    if rows * width > _MOST_CELLS:
        raise InputError(f"the table is too large: {rows:,} rows of up to {width:,} cells; cut out the part you need")


def _of_text(words: str) -> Grid:
    import pandas as pd

    if re.match(r"\w+(,\w+)+\\\w+\t", words):  # Eurostat joins its keys with commas before the first tab
        words = words.replace(",", "\t")
    if "\xa0" in words:  # as copied from a web page; between thousands it is no separator
        words = re.sub(r"(?<!\d)\xa0|\xa0(?!\d{3}\b)", " ", words)
    lines = words[:100_000].split("\n")[:_SAMPLE]
    if len(words) > sum(map(len, lines)) + len(lines):
        lines += words[-100_000:].split("\n")[1:][-_SAMPLE:]
    lines = [line for line in lines if line.strip()]
    if max(map(len, lines), default=100_000) >= 100_000 and "\n" not in words.strip()[:1_000_000]:
        raise InputError("the file has no rows: it is one long line of text")
    separator = _separator(lines)
    if separator == SPACES and (aligned := _aligned(words, lines)) is not None:
        words, lines = aligned
    if not words.endswith("\n") and len(lines) > 2:
        *_, before, last = (_split(line, separator) for line in lines[-2:])
        if len(last) < len(before) and all(map(_is_value, last[:1])) and sum(map(_is_value, before)) > 1:
            raise InputError(f"the file is truncated: its last line, {lines[-1].strip()!r:.60}, breaks off")

    def parse(width: int) -> Cells:
        _check_cells(words.count("\n"), width)
        # A first line of full width keeps pandas from taking surplus cells for an index.
        stream = io.BytesIO((separator.join("x" * width) + "\n" + words).encode("utf-8", "replace"))
        frame = pd.read_csv(
            stream,
            sep=r"\s+" if separator == SPACES else separator,
            header=None,
            dtype=object,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
            low_memory=False,
        )
        return _over_row_numbers(np.require(frame.to_numpy(object), requirements="W")[1:])

    try:
        return Grid(parse(max(len(_split(line, separator)) for line in lines)), separator)
    except pd.errors.ParserError:
        widest = max(len(line.split(None if separator == SPACES else separator)) for line in words.split("\n"))
    try:
        return Grid(parse(widest), separator)
    except pd.errors.ParserError as error:
        raise InputError(f"the file is truncated, or a quotation mark is never closed ({str(error).strip()})") from None


def _over_row_numbers(cells: Cells) -> Cells:
    """R and pandas print no name over their row numbers, which leaves every other name one column too far left."""
    numbered = len(cells) > 2 and cells[1:4, 0].tolist() in (["0", "1", "2"], ["1", "2", "3"])
    if numbered and cells[0, -1] == "" and all(cells[0, :-1]) and all(cells[1:4].ravel()):
        ages = [cells[1:4, c + 1] for c, name in enumerate(cells[0]) if is_age_name(name)]
        if ages and len({age_group(age) for age in ages[0]} - {None}) == 3 and "." not in ages[0][1]:
            cells[0] = np.roll(cells[0], 1)
    return cells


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
    if len(widths(wide_gaps)) == 1 and widths(wide_gaps) not in ({1}, widths(str.split)):
        change = partial(re.compile(r"(?<!\S)\S+(?: \S+)+").sub, quoted)
    elif any(_PHRASE.search(line) for line in lines):
        change = partial(_PHRASE.sub, lambda match: match[0].replace(" ", "\xa0"))
    else:
        return None
    return change(words), list(map(change, lines))
