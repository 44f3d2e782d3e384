"""The sheets of .xlsx, .xls and OpenDocument workbooks, with what their cells' formats and merges say."""

import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple
from xml.etree import ElementTree

import numpy as np

from ..._errors import InputError
from .cells import UNCALCULATED, Cells, is_fault
from .files import check_cells

Place = tuple[int, int]

_CELL = re.compile(rb'<(?:\w+:)?c(?:\s[^>]*?\br="([A-Z]+\d+)")?(?:\s[^>]*)?(?<!/)>(?!</)(.*?)</(?:\w+:)?c>', re.S)
_FORMULA = re.compile(rb"<(?:\w+:)?f[\s/>]")
_RESULT = re.compile(rb"<(?:\w+:)?v>([^<]*)")
_MERGE = re.compile(rb'<(?:\w+:)?mergeCell\s[^>]*?ref="(\w+:\w+)"')
_TABLE, _OFFICE = (f"{{urn:oasis:names:tc:opendocument:xmlns:{name}:1.0}}" for name in ("table", "office"))


class Sheet(NamedTuple):
    cells: Cells
    scaled: set[Place]  # cells that hold 0.05 and show 5%, or hold 120000 and show 120
    merges: list[tuple[int, int, int, int]]  # the first row, the row after the last, and the same for columns


@contextmanager
def _guarded() -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and drawings, which are not read
            yield
    except InputError:
        raise
    except Exception as error:  # the libraries pass on whatever their parsers raise
        raise InputError(f"the workbook is truncated, damaged or locked with a password ({error})") from None


def _blank(rows: int, width: int) -> Cells:
    check_cells(rows, width)
    return np.full((rows, width), "", object)


def _scales(style: str | None) -> bool:
    return style not in (None, "General") and bool(re.search(r"%|0,+(?![#0])", re.sub(r'"[^"]*"|\\.', "", style or "")))


def worksheets(data: bytes, kind: str) -> dict[str, Callable[[], Sheet]]:
    """Each sheet by name, read when called."""
    with _guarded():
        return {name: _guarded()(read) for name, read in {"xlsx": _xlsx, "xls": _xls, "ods": _ods}[kind](data).items()}


def _xlsx(data: bytes) -> dict[str, Callable[[], Sheet]]:
    import openpyxl
    from openpyxl.utils import coordinate_to_tuple, range_boundaries

    def read(sheet: Any) -> Sheet:
        # openpyxl pads every row to its last styled cell, and in this mode tells of neither merges nor formulas.
        xml, rows, width, results = sheet._get_source().read(), 0, 0, {}
        for name, inside in map(re.Match.groups, _CELL.finditer(xml)):
            r, c = coordinate_to_tuple(name.decode()) if name else (0, 0)
            rows, width = max(rows, r), max(width, c)
            if name and _FORMULA.search(inside):
                results[r - 1, c - 1] = (found := _RESULT.search(inside)) and found[1]
        sheet.reset_dimensions()  # some programs state a wrong size
        if not width:  # cells need not say where they are
            rows, width = np.max([(0, 0), *((r, len(row)) for r, row in enumerate(sheet.values, 1))], 0)
        found_sheet = Sheet(_blank(rows, width), set(), [])
        for r, row in enumerate(sheet.iter_rows(max_row=rows, max_col=width) if width else ()):
            for c, cell in enumerate(row):
                if (value := cell.value) is not None:
                    found_sheet.cells[r, c] = str(value) if isinstance(value, bool) else value
                    if cell.data_type == "n" and _scales(cell.number_format):
                        found_sheet.scaled.add((r, c))
                elif cell.data_type == "str":  # a formula whose result is the empty text
                    results.pop((r, c), None)
        # A program that cannot calculate writes no result, or 0 for all and a request to calculate them.
        zeros = set(results.values()) == {b"0"} and b'fullCalcOnLoad="1"' in settings
        for place in (place for place, result in results.items() if zeros or not result):
            found_sheet.cells[place] = UNCALCULATED
        for name in _MERGE.findall(xml):
            left, top, right, bottom = (int(x or 1) for x in range_boundaries(name.decode()))
            found_sheet.merges.append((top - 1, bottom, left - 1, right))
        return found_sheet

    book, archive = openpyxl.load_workbook(io.BytesIO(data), True, data_only=True), zipfile.ZipFile(io.BytesIO(data))
    settings = b"".join(archive.read(name) for name in archive.namelist() if name.endswith("workbook.xml"))
    return {sheet.title: partial(read, sheet) for sheet in book.worksheets}


def _xls(data: bytes) -> dict[str, Callable[[], Sheet]]:
    import xlrd

    def read(name: str) -> Sheet:
        sheet = book.sheet_by_name(name)
        found = Sheet(_blank(sheet.nrows, sheet.ncols), set(), sheet.merged_cells)
        for r, c, cell in ((i, k, cell) for i in range(sheet.nrows) for k, cell in enumerate(sheet.row(i))):
            found.cells[r, c] = str(bool(cell.value)) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value
            if cell.ctype == xlrd.XL_CELL_ERROR:
                found.cells[r, c] = xlrd.error_text_from_code[cell.value]
            elif cell.ctype == xlrd.XL_CELL_DATE:
                found.cells[r, c] = xlrd.xldate_as_datetime(cell.value, book.datemode)
            elif cell.ctype == xlrd.XL_CELL_NUMBER:
                style = book.format_map.get(book.xf_list[cell.xf_index].format_key)
                found.scaled.update([(r, c)] * _scales(style and style.format_str))
        return found

    options = {"formatting_info": True, "on_demand": True, "ragged_rows": True, "logfile": io.StringIO()}
    book = xlrd.open_workbook(file_contents=data, **options)
    return {name: partial(read, name) for name in book.sheet_names()}


def _ods(data: bytes) -> dict[str, Callable[[], Sheet]]:
    from python_calamine import CalamineWorkbook

    def read(name: str) -> Sheet:
        rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
        faults, scaled, merges = marks[name]
        height, width = np.max([(len(rows), len(rows[0]) if rows else 0), *np.add(list(faults) or [(-1, -1)], 1)], 0)
        cells = _blank(height, width)
        for r, row in enumerate(rows):
            cells[r, : len(row)] = [str(x) if isinstance(x, bool) else x for x in row]
        for place, fault in faults.items():
            cells[place] = fault
        return Sheet(cells, scaled, merges)

    marks = dict(_ods_marks(data))
    book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    return {name: partial(read, name) for name in book.sheet_names}


def _ods_marks(data: bytes) -> Iterator[tuple[str, Any]]:
    """What calamine does not tell: faults, scaled and merges. And the size, before it holds every repeat."""
    marks: Any = {}, set(), []
    r = width = held = rows = 0
    for _, element in ElementTree.iterparse(io.BytesIO(zipfile.ZipFile(io.BytesIO(data)).read("content.xml"))):
        if element.tag == _TABLE + "table-row":
            down, c = int(element.get(_TABLE + "number-rows-repeated", 1)), 0
            for cell in element:
                along, kind = int(cell.get(_TABLE + "number-columns-repeated", 1)), cell.get(_OFFICE + "value-type")
                formula, error = cell.get(_TABLE + "formula"), "error" in cell.attrib.values()
                error = error or bool(formula and is_fault("".join(cell.itertext())))
                if kind or formula:
                    rows, width = r + down, max(width, c + along)
                    check_cells(held // width + rows, width)
                if kind == "percentage":
                    marks[1].update((r + i, c + j) for i in range(down) for j in range(along))
                elif error or (formula and not kind and not len(cell)):
                    marks[0][r, c] = "".join(cell.itertext()) if error else UNCALCULATED
                if tall := cell.get(_TABLE + "number-rows-spanned"):
                    marks[2].append((r, r + int(tall), c, c + int(cell.get(_TABLE + "number-columns-spanned", 1))))
                c += along
            r += down
            element.clear()
        elif element.tag == _TABLE + "table":
            yield element.get(_TABLE + "name", ""), marks
            marks, r, held, rows, width = ({}, set(), []), 0, held + rows * width, 0, 0
