"""Finding the table in a grid: where its ages are, and which rows are its title, its header and its body."""

import re
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from ..._errors import InputError
from .ages import Form, age_group, date_error, is_aside, is_date
from .cells import folded, is_comment, is_fault, is_figure, is_missing, is_number, listing, text
from .delimited import SPACES, TOP
from .grid import Grid
from .words import is_age_name, is_key_name, is_sex_name, is_year_name, measure_of, period

Rows = list[list[str]]


class NoTable(InputError):
    """The grid holds no table, as a workbook's sheet of notes does not."""


class Header(NamedTuple):
    title: str
    columns: list[tuple[str, ...]]  # each column's stacked names, from the top down
    rows: range  # of the header; the body follows
    age_column: int | None
    across: list[str]  # each column's age label, if the ages are across the columns


class _Top:
    """The grid's first rows as texts, converted when looked at."""

    def __init__(self, grid: Grid) -> None:
        self.grid, self.count = grid, min(len(grid.cells), TOP)
        self._rows: dict[int, list[str]] = {}

    def __getitem__(self, r: int) -> list[str]:
        if r not in self._rows:
            self._rows[r] = [text(cell) for cell in self.grid.cells[r]]
        return self._rows[r]

    def has_values(self, r: int, age_column: int) -> bool:
        return any(is_figure(cell) or (cell and is_missing(cell)) for c, cell in enumerate(self[r]) if c != age_column)


def find_header(grid: Grid, by_age: bool = True) -> Header:
    top = _Top(grid)
    if not by_age:
        for least, r in product((2, 1), range(top.count - 1)):
            if any(map(is_year_name, top[r])) or sum(period(cell) is not None for cell in top[r]) >= least:
                return _header(top, r + 1, r, None, [])
        raise NoTable("found no header with years")
    for r in range(top.count):
        if (across := _ages_across(top, r)) and r + 1 < len(grid.cells):
            return _header(top, r + 1, r, None, across)
        named = [(c, first) for c, name in enumerate(top[r]) if is_age_name(name) and (first := _first_age(top, r, c))]
        if named and not top[r][0].endswith(":"):  # as in "Rows:, Age", which is a setting
            # Of AgeGrp and AgeGrpStart, or of age and x, the first is the label.
            c, first = min(named, key=lambda found: folded(top[r][found[0]]) == "x")
            spans = top[r][c + 1 : c + 2] in ([""], [top[r][c]])
            if not spans or not any(any(_ages_across(top, k)[c : c + 1]) for k in range(r + 1, first + 1)):
                return _header(top, first, r, c, [])
    return _unnamed(top)


def unfolded(grid: Grid, header: Header) -> Grid | None:
    """A table that is printed in parts side by side, each with the same header and later ages, as one."""
    c, names, top = header.age_column, header.columns, header.rows.stop
    starts = [k for k in range(len(names)) if c is not None and names[c] and names[k] == names[c]]
    if len(starts) < 2 or grid.floats:
        return None
    width = max((k + 1 for k in range(starts[1] - starts[0]) if names[starts[0] + k]), default=1)
    parts = [grid.cells[top:, k : k + width] for k in starts]
    ages = [[age_group(text(cell)) is not None for cell in part[:, 0]] for part in parts]
    if width < 2 or not all(map(any, ages)) or any(names[k : k + width] != names[c:][:width] for k in starts):
        return None
    firsts = {text(part[found.index(True), 0]) for part, found in zip(parts, ages, strict=True)}
    if len(firsts) < len(parts) or any(names[: starts[0]]) or any(names[starts[-1] + width :]):
        return None
    end = int(np.flatnonzero(np.any(ages, 0))[-1]) + 1
    blocks = [
        (0, top + end, starts[0]),
        *((top, top + end, k) for k in starts[1:]),
        (top + end, len(grid.cells), starts[0]),
    ]
    places = [(r, k) for first, stop, k in blocks for r in range(first, stop)]
    cells = np.array([grid.cells[r, k : k + width] for r, k in places], object)
    for r, line in enumerate(header.title.split("\n")[: header.rows.start]):
        cells[r] = [line] + [""] * (width - 1)
    shown = {(i, j) for i, (r, k) in enumerate(places) for j in range(width) if (r, k + j) in grid.scaled}
    return replace(grid, cells=cells, scaled=shown, merged=set(), origins=np.array(places)[:, 0])


def _first_age(top: _Top, r: int, c: int) -> int | None:
    """The first row of data under what may be the name of the age column."""
    for below in range(r + 1, min(r + 13, top.count)):
        cell = top[below][c]
        if (is_age_name(cell) and top[below] == top[r]) or (measure_of(cell) and not is_aside(cell)):
            return None
        if (age_group(cell) or is_aside(cell) or is_date(cell)) and top.has_values(below, c):
            return _with_rows_above(top, below, c, r + 1)
        if top.grid.separator == SPACES and any(top[below]) and sum(map(bool, top[below])) > 1:
            return None  # the word was in a title
    return None


def _with_rows_above(top: _Top, first: int, c: int, limit: int) -> int:
    """Where the body starts. A row with an age or with figures is in it even if the rest is broken, lest it be lost."""

    def figures(r: int) -> int:
        return sum(is_figure(cell) and not period(cell) for k, cell in enumerate(top[r]) if k != c)

    def is_data(r: int) -> bool:
        label, filled = top[r][c], sum(map(bool, top[r]))
        if is_comment(top[r][0]) or "\\" in label:  # "Row\Column" is a header's corner
            return False
        if top.grid.separator == SPACES and filled != sum(map(bool, top[first])):
            return 2 * figures(r) >= max(filled, figures(first), 1) or is_figure(label) and filled <= 2 and limit > 0
        if is_fault(label) or (age_group(label) and not period(label) and (filled > 1 or limit > 0)):
            return True
        # Under a header that has its years or names, a count of 2000 is no year.
        named = limit > 0 and all(top[limit - 1][k] for k, cell in enumerate(top[r]) if cell) and bool(label)
        counts = named and not is_year_name(label) and not is_age_name(label) and len(set(top[limit - 1])) > filled - 1
        return 2 * (sum(map(is_number, top[r])) if counts else figures(r)) >= max(figures(first), 1)

    while above := [r for r in range(limit, first) if any(top[r])][-1:]:
        if not is_data(above[0]) or (not limit and above[0] < first - 1):
            break
        first = above[0]
    return first


def _ages_across(top: _Top, r: int) -> list[str]:
    """The row's age labels by column, or nothing if it is no header of ages."""
    row = top[r]
    groups = [None if period(cell) else age_group(cell) for cell in row]
    found = [group for group in groups if group]
    labelled = sum(group is not None and not is_number(cell) for group, cell in zip(groups, row, strict=True))
    lows = sorted({low for low, _, form in found if form != Form.REST})
    steps = np.diff(lows)
    regular = (
        len(lows) >= 4
        and lows[-1] <= 130
        and lows[0] <= 65
        and set(steps[2:]) <= {1, 5, 10}
        and min(steps.tolist()) >= 1
    )
    regular = regular and not np.mod(lows, 1).any() and len(set(steps[2:])) <= 2 and set(steps[:2]) <= {1, 4, 5, 10}
    if regular and len(lows) < 7:
        regular = bool((np.diff([low for low, _, _ in found[: len(lows)]]) > 0).all())
    if not regular and len(found) >= 4 and not is_number(row[0]) and (is_year_name(row[0]) or is_sex_name(row[0])):
        regular = lows == [low for low, _, _ in found] and lows[-1] <= 130 and not np.mod(lows, 1).any()
    named = len(found) > 1 and is_age_name(row[0]) and all(groups[c] or not row[c] for c in range(1, len(row)))
    if not (regular or named or (labelled >= 3 and len(lows) >= 3 and 2 * labelled >= len(found))):
        return []
    if top.grid.separator == SPACES and 2 * len(found) < sum(map(bool, row)):
        return []
    for cell in row:
        if is_date(cell):
            raise date_error(cell, top.grid.row_name(r))
    return [cell if group or is_aside(cell) else "" for cell, group in zip(row, groups, strict=True)]


def _unnamed(top: _Top) -> Header:
    """With no column named for age, the one whose labels run like ages."""
    found = []
    for c in range(top.grid.cells.shape[1]):
        rows = [r for r in range(top.count) if not period(top[r][c]) and age_group(top[r][c]) and top.has_values(r, c)]
        rows = [r for r in rows if not top[r][0].endswith(":")]
        groups = [group for r in rows if (group := age_group(top[r][c]))]
        lows = np.unique([low for low, _, form in groups if form != Form.REST])
        labelled = sum(not is_number(top[r][c]) for r in rows)
        if len(lows) < (2 if labelled else 3) or lows[-1] > 130 or np.mod(lows, 1).any():
            continue
        if labelled or (set(np.diff(lows)) <= {1, 4, 5, 10} and lows[0] in (0, *range(10, 66))):
            first = _with_rows_above(top, rows[0], c, 0)
            if not (first and is_key_name(top[first - 1][c])):
                # Numbers that merely count the rows are the last resort.
                found.append((not labelled, bool((np.diff(lows) == 1).all()), not top[first - 1][c], c, first))
    if found:
        *_, c, first = min(found)
        return _header(top, first, None, c, [])
    filled = [top[r] for r in range(top.count) if any(top[r])]
    if not filled:
        raise NoTable("the table is empty")
    if any(is_age_name(cell) for cell in filled[-1]) or not any(is_number(cell) for row in filled for cell in row):
        raise NoTable("the table has no rows of numbers")
    first = next((k for k, row in enumerate(filled) if 2 * sum(map(is_number, row)) >= sum(map(bool, row))), 1)
    raise NoTable(
        "found no ages, down a column named 'age' or across the header, with numbers beside them; "
        f"the header seems to be {listing(filter(None, filled[max(first - 1, 0)]))}"
    )


def _header(top: _Top, first: int, named: int | None, age_column: int | None, across: list[str]) -> Header:
    """The header is the rows above `first` that have a name over some column other than the first."""
    stop = first
    while stop > 0 and stop - 1 != named and _is_heading(top[stop - 1], age_column):
        stop -= 1
    start = stop if named is None else named
    if top.grid.separator == SPACES:  # spaces cut a title into words, and do not align a row with gaps
        if named is None and stop and sum(map(bool, top[stop - 1])) == sum(map(bool, top[first])):
            start = stop - 1
    else:
        start = _top_of_header(top, start, stop)
    stack = [
        [" ".join(re.sub(r"-\s*\n\s*", "", cell).split()) if "\n" in cell else cell for cell in top[r]]
        for r in range(start, stop)
        if any(top[r])
    ]
    for k in reversed(range(len(stack) - 1)):
        stack[k] = _spread(stack[k], stack[k + 1 :], age_column)
    columns = [tuple(filter(None, parts)) for parts in zip(*stack, strict=True)] or [()] * len(top[first])
    title = "\n".join(" ".join(filter(None, top[r])).replace("\n", " ") for r in range(start))
    return Header(title, columns, range(start, stop), age_column, across)


def _is_heading(row: list[str], age_column: int | None) -> bool:
    """Whether a row between header and data is blank, or heads the rows below it rather than a column."""
    filled = [c for c, cell in enumerate(row) if cell]
    return not filled or is_comment(row[0]) or (len(filled) == 1 and filled[0] <= (age_column or 0))


def _top_of_header(top: _Top, start: int, stop: int) -> int:
    for r in reversed(range(start)):
        names = [parts for parts in zip(*(top[k] for k in range(start, stop)), strict=True) if any(parts)]
        unsettled = not names or len(set(names)) < len(names)
        corner, *rest = top[r]
        if not corner and not any(rest) and unsettled and start - r < 4:
            continue
        # Words in the corner may start a title that commas have cut up, or a line such as "Unit:, per 1,000".
        is_name = not corner or is_age_name(corner) or is_year_name(corner) or is_sex_name(corner)
        is_remark = is_comment(corner) or (bool(names) and (corner.endswith(":") or len(corner.split()) > 3))
        is_remark = is_remark and not is_age_name(corner)
        if not any(rest) or is_remark or not (is_name or unsettled):
            break
        start = r
    return start


def _spread(row: list[str], below: Rows, age_column: int | None) -> list[str]:
    """Carry each name over the columns that it spans."""
    names = below[0]
    repeated = next((name for name in names if name and names.count(name) > 1), None)
    starts = [c for c, name in enumerate(names) if name == repeated and (c == 0 or names[c - 1] != name)]
    blocks = list(zip(starts, [*starts[1:], len(row)], strict=False))
    inside = [{name for name in row[a:b] if name and not is_age_name(name)} for a, b in blocks]
    spread = list(row)
    if len(blocks) > 1 and all(len(found) == 1 for found in inside):  # one name to a block, even if it is centred
        for (a, b), (name,) in zip(blocks, inside, strict=True):
            spread[a:b] = [row[c] if c == age_column else name for c in range(a, b)]
        return spread
    for c in range(1, len(row)):
        if not row[c] and not (c - 1 == age_column and is_age_name(row[c - 1])) and any(r[c] for r in below):
            spread[c] = spread[c - 1]
    return spread
