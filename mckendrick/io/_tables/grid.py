"""A text file, a worksheet or a DataFrame as a rectangle of cells."""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._errors import InputError
from ..._model import is_pandas
from ..._numerics import Array, Indices, Mask
from .._request import Request
from .ages import age_group
from .cells import UNCALCULATED, Cells, decimal_mark, folded, is_number, listing, number, text
from .delimited import parse
from .files import contents, decode, workbook_kind
from .words import is_age_name, period
from .workbooks import Place, Sheet, worksheets


@dataclass
class Grid:
    cells: Cells
    separator: str = ""  # none for workbooks and DataFrames
    floats: dict[int, Array] = field(default_factory=dict)  # as in `Parsed`
    float_rows: range = range(0)
    sheet: str = ""
    decimal: str | None = None  # if the user gave it
    first_row: int = 1  # the number that the user sees beside the top row
    scaled: set[Place] = field(default_factory=set)  # as in `Sheet`
    merged: set[Place] = field(default_factory=set)  # cells that took the value of the one they are merged with
    origins: Indices | None = None  # each row's place in the file, if rows were moved

    def row_name(self, row: int) -> str:
        row = row if self.origins is None else self.origins[row]
        return f"row {row + self.first_row}" + (f" of the sheet {self.sheet!r}" if self.sheet else "")

    def _are_floats(self, rows: Indices) -> Mask:
        return (rows >= self.float_rows.start) & (rows < self.float_rows.stop)

    def column(self, rows: Indices, column: int) -> Cells:
        cells: Cells = self.cells[rows, column]
        if column in self.floats:
            typed = self._are_floats(rows)
            cells[typed] = self.floats[column][rows[typed]]
        return cells

    def take(self, rows: ArrayLike) -> Cells:
        index = np.asarray(rows, np.int64)
        if not self.floats:
            return self.cells[index]
        return np.column_stack([self.column(index, c) for c in range(self.cells.shape[1])])

    def numbers(self, rows: Indices, column: int, name: str) -> Array:
        """These cells of a column as numbers, with NaN for what is marked as missing."""
        if column not in self.floats:
            return self._converted(rows, column, name, self.decimal)
        values, others = self.floats[column][rows], ~self._are_floats(rows)
        if others.any():
            values[others] = self._converted(rows[others], column, name, ".")
        return values

    def _converted(self, rows: Indices, column: int, name: str, decimal: str | None) -> Array:
        cells = self.cells[rows, column]
        written = "\n".join(cells.tolist() if self.separator else [c for c in cells.tolist() if type(c) is str])
        mark = "."
        if "." in written or "," in written:
            mark = decimal or decimal_mark(cells) or self._mark_elsewhere(rows, column, name)
        with suppress(TypeError, ValueError):  # most columns are plain numbers, which NumPy converts in one go
            if "_" not in written and mark == ".":
                return np.asarray(cells, np.float64)
            if "_" not in written and "." not in written and self.separator:
                return np.array(written.replace(",", ".").split("\n"), np.float64).reshape(len(cells))
        values = np.empty(len(cells))
        for i, cell in enumerate(cells):
            value = number(cell, mark)
            if value is None:
                if cell == UNCALCULATED:
                    raise InputError(
                        f"{name} in {self.row_name(rows[i])} is a formula that was never calculated; open the "
                        "workbook in a spreadsheet program and save it, or write values in place of formulas"
                    )
                fault = f"but the decimal mark is {mark!r}" if is_number(cell) else "not a number"
                raise InputError(f"{name} is {text(cell)!r:.60} in {self.row_name(rows[i])}, {fault}; correct it")
            values[i] = value
        return values

    def _mark_elsewhere(self, rows: Indices, column: int, name: str) -> str:
        """The decimal mark for cells that do not show it themselves."""
        cells = self.cells[rows, column]
        doubtful = [i for i, c in enumerate(cells) if type(c) is str and ("." in c or "," in c) and is_number(c)]
        if not doubtful:
            return "."
        below = self.cells[rows.min() :]
        mark = decimal_mark(below[:2000, column]) or decimal_mark(below[:200].ravel()) or ("." if self.floats else "")
        if mark:
            return mark
        cell = text(cells[doubtful[0]])
        for i in (i for i in doubtful if ("." in cells[i]) != ("." in cell)):
            raise InputError(
                f"{name} is {cells[i]!r} in {self.row_name(rows[i])}, and {cell!r} above it; correct one, or give "
                "the decimal mark, '.' or ',', with decimal= (--decimal)"
            )
        mark, other = (".", ",") if "." in cell else (",", ".")
        grouped = any(_has_thousands(cells, mark) for cells in (cells, *below[:200].T))
        if mark == "." and self.separator != ";" and not _has_thousands(cells, mark):
            return "."
        # Semicolons go with decimal commas, and the other separators with decimal points.
        if (mark, self.separator) == (",", ",") or (grouped and (mark == ".") == (self.separator == ";")):
            return other
        raise InputError(
            f"{name} is {cell!r} in {self.row_name(rows[doubtful[0]])}, and nothing shows whether that is a decimal "
            "mark or a thousands separator; give the decimal mark, '.' or ',', with decimal= (--decimal)"
        )


def _has_thousands(column: Cells, mark: str) -> bool:
    """A program that writes 417 without decimals does not write 67.800 with them."""
    texts = list(map(text, column))
    whole = any(re.fullmatch(r"[1-9]\d{0,2}", cell) for cell in texts)
    return whole and any(re.fullmatch(rf"\d+[{mark}]\d\d0", cell) for cell in texts)


def sheets(request: Request, quick: bool = True) -> dict[str, Callable[[], Grid]]:
    """The source's grids by name, each parsed when called; only the chosen one if the request names a sheet."""
    found: dict[str, Callable[[], Grid]] = {}
    files = {} if is_pandas(request.source) else contents(request)
    if len(files) == 1:
        request.member, data = files.popitem()
        files[""] = data
    for file, data in files.items():
        if (kind := workbook_kind(data)) in ("", "zip"):
            found[file] = partial(_of_text, data, file, request, quick)
        else:
            parts = {f"{file}/{name}" if file else name: read for name, read in worksheets(data, kind).items()}
            # A sheet that was looked at to choose among them is not parsed again.
            found |= {name: cache(partial(_of_sheet, read, name)) for name, read in parts.items()}
    if not files:
        found[""] = partial(_of_frame, request.source)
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

    def opened(make: Callable[[], Grid]) -> Grid:
        return replace(make(), decimal=request.decimal)

    return {name: partial(opened, make) for name, make in found.items()}


def _of_text(data: bytes, name: str, request: Request, quick: bool) -> Grid:
    words, guess = decode(data, None if hasattr(request.source, "encoding") else request.encoding)
    if guess:
        request.note(f"the text is not UTF-8, and was read as {guess}")
    return Grid(*parse(words, quick and request.decimal != ","), name)


def _of_frame(frame: Any) -> Grid:
    import pandas as pd

    if frame.ndim == 1:
        frame = frame.to_frame("value" if frame.name is None else frame.name)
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


def _of_sheet(read: Callable[[], Sheet], name: str) -> Grid:
    """A merged number or age fills its cells. Merged names are left to the header, which a title must not enter."""
    cells, scaled, merges = read()
    grid = Grid(cells, sheet=name, scaled=scaled)
    for top, bottom, left, right in (merge for merge in merges if merge[0] < len(cells) and merge[2] < cells.shape[1]):
        value = cells[top, left]
        is_value = (is_number(value) or value == UNCALCULATED) and not period(text(value))
        if is_value or (age_group(text(value)) and not period(text(value))):
            columns = range(left, min(right, cells.shape[1]) if is_value and left else left + 1)
            for place in ((r, c) for r in range(top, min(bottom, len(cells))) for c in columns):
                cells[place] = value
                grid.merged.update([place] * (place != (top, left)))
                scaled.update([place] * ((top, left) in scaled))
    return grid
