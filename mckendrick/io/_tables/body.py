"""What each row below a header is: data, a heading, a footnote, something to set aside, or a fault."""

import re

import numpy as np

from ..._errors import InputError
from ..._numerics import Array, Indices
from .._request import Request
from .ages import Form, age_groups, date_error, is_aside, is_date
from .cells import UNCALCULATED, is_comment, is_fault, is_figure, is_missing, is_number, number, text
from .delimited import SPACES
from .facets import ROWS, Facet, facet
from .grid import Grid
from .header import Header
from .words import (
    is_age_name,
    period,
    periods_in,
    sex_of,
    sexes_in,
)


class Body:
    ages: Facet  # of every row below the header, if the ages run down
    groups: Array  # each of their labels, as `age_groups` gives it

    def __init__(self, grid: Grid, header: Header, request: Request) -> None:
        self.grid, self.header, self.request = grid, header, request
        self.rows, self.headings = self._rows()
        foot = grid.cells[self.rows[-1] + 1 :][:200] if len(self.rows) else ()
        self.footer = [line for row in foot if (line := " ".join(filter(None, map(text, row))))]

    def _rows(self) -> tuple[Indices, list[Facet]]:
        """The rows of data, and the facets made by headings between them."""
        grid, header, c = self.grid, self.header, self.header.age_column
        start = header.rows.stop
        if c is None:
            valued = [k for k, label in enumerate(header.across) if label] or list(range(1, len(header.columns)))
            is_data = (grid.cells[start:, valued] != "").any(1)
        else:
            self.ages = ages = facet("age", ROWS, grid.column(np.arange(start, len(grid.cells)), c))
            self.groups = age_groups(ages.labels)
            kinds = ~np.isnan(self.groups[:, 2])
            kinds[~kinds] = [is_aside(ages.labels[i]) for i in np.flatnonzero(~kinds)]
            is_data = kinds[ages.codes]
            alone = is_data & (grid.cells[start:, (c + 1) % len(header.columns)] == "")
            for i in np.flatnonzero(alone):  # 2015 or Total with nothing beside it is a heading
                label = ages.labels[ages.codes[i]]
                is_data[i] = not (period(label) or is_aside(label)) or (grid.cells[start + i] != "").sum() > 1
        rows = np.flatnonzero(is_data) + start
        if len(rows) > 1 and c is not None:
            first = [text(cell).strip("()") for cell in grid.cells[rows[0]] if text(cell)]
            older = self.groups[ages.codes[rows[1] - start], 0] >= 2
            if len(first) > 1 + 2 * older and first == [str(k + 1) for k in range(len(first))]:
                self.request.warn(f"set aside as the columns' numbers: {grid.row_name(rows[0])}")
                rows = rows[1:]
        while len(rows) and self._is_footnote(rows[-1]):
            rows = rows[:-1]
        headings: dict[str, dict[int, str]] = {}
        others = np.flatnonzero(~is_data) + start
        for r in others[(grid.cells[others] != "").any(1)] if len(rows) else ():
            cells = [text(cell) for cell in grid.take([r])[0]]
            if any(cells) and (words := self._heading(int(r), cells, r > rows[-1])):
                sexes, years = [sex_of(words)] if sex_of(words) else sexes_in(words), periods_in(words)
                for name, found in (("sex", sexes), ("year", years), ("heading", [] if sexes or years else [words])):
                    if len(found) == 1:
                        headings.setdefault(name, {})[int(r)] = found[0]
        return rows, [self._sections(name, found, rows) for name, found in headings.items()]

    def _is_footnote(self, r: int) -> bool:
        """Words alone, or words after the footnote's number, which is then no age."""
        first, *rest = list(filter(None, map(text, self.grid.take([r])[0]))) or [""]
        values = [is_number(cell) or is_missing(cell) for cell in rest]
        if self.header.age_column is None:
            return not any(values)
        if not rest or not re.fullmatch(r"\d\.?", first) or any([*values[:2], values[-1]]):
            return False
        is_older = bool((self.groups[:, 0] > float(first)).any())
        return is_older and not any(re.fullmatch(r"[\W\d]+", cell) for cell in rest)

    def _heading(self, r: int, cells: list[str], at_foot: bool) -> str:
        """The words of a row that has no age. Such a row must not hold data."""
        grid, c = self.grid, self.header.age_column
        words = " ".join(filter(None, cells))
        if c is None:
            return "" if at_foot else words
        if any(cells == [text(cell) for cell in grid.cells[k]] for k in self.header.rows):
            return ""
        label, numbers = cells[c], sum(is_number(cell) or (is_figure(cell) and k != c) for k, cell in enumerate(cells))
        is_prose = is_comment(words) and not is_fault(cells[0])
        is_prose |= grid.separator == SPACES and 2 * numbers < len(words.split())
        *before, last = filter(None, cells)
        ends_in_figure = is_figure(last) and not (period(last) and (before or not at_foot))
        if is_prose and ends_in_figure:
            self.request.warn(f"set aside as a remark, though it has figures: {grid.row_name(r)}, {words!r:.60}")
        if label == UNCALCULATED:
            grid.numbers(np.array([r]), c, "age")  # which says so
        if is_date(label) and numbers:
            raise date_error(label, grid.row_name(r))
        if is_age_name(label) and not is_prose:
            raise InputError(f"a second table, with another header, starts in {grid.row_name(r)}; keep one table")
        if not label and numbers and is_aside(total := next(filter(None, cells))):
            self.request.warn(f"set aside as no age group: {total!r}")
            return ""
        if numbers and not is_prose and (before or (ends_in_figure and not label)):
            if not before and at_foot and self._is_sum(r, cells.index(last)):
                self.request.warn(f"set aside as no age group: the total in {grid.row_name(r)}")
                return ""
            if (
                not at_foot
                or not label
                or re.search(r"\d", label)
                and len(label) < 25
                or is_missing(label)
                or is_fault(label)
            ):
                raise InputError(
                    f"age is {label!r:.60} in {grid.row_name(r)}; give a lower bound, or a label such as 1-4 or 85+"
                )
            self.request.warn(f"set aside as no age group: {label!r:.60} in {grid.row_name(r)}")
        return "" if at_foot else words

    def _is_sum(self, r: int, c: int) -> bool:
        """Whether a number without an age is a total: it follows an open group, or adds up those above it."""
        *above, last = (
            number(cell, ".") or 0.0 for cell in self.grid.column(np.arange(self.header.rows.stop, r + 1), c)
        )
        return bool((self.groups[:, 2] == Form.OPEN).any() or np.isclose(np.nansum(above), last, 1e-3))

    def _sections(self, name: str, headings: dict[int, str], rows: Indices) -> Facet:
        """Each row under the last heading above it. The first block's heading may be above the header."""
        first = self.header.title.strip().rpartition("\n")[2]
        above = {"sex": sexes_in(first), "year": periods_in(first), "heading": [first]}[name]
        labels = np.array([above[0] if len(above) == 1 else "(first block)", *headings.values()], object)
        return facet(name, ROWS, labels[np.searchsorted(list(headings), rows)])
