"""The one form of every table: a block of values, whose rows and columns are told apart by facets.

Age, year, sex, measure and place are each a facet, and any of them may run down the rows or across the columns.
"""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._errors import InputError
from ..._numerics import Array, Indices
from .._request import Request
from .ages import Form, Groups, age_groups, date_error, is_aside, is_date
from .cells import Cells, folded, is_comment, is_fault, is_figure, is_missing, is_number, listing, number, text
from .delimited import SPACES
from .grid import Grid
from .header import NoTable, find_header, unfolded
from .words import (
    destination,
    is_age_name,
    is_key_name,
    is_sex_name,
    is_year_name,
    measure_of,
    period,
    periods_in,
    sex_in,
    sex_of,
    sexes_in,
    sexes_of_headers,
)

ROWS, COLUMNS = 0, 1


@dataclass(frozen=True, eq=False)
class Facet:
    name: str
    axis: int
    labels: list[str]  # "" where a row or column has none
    codes: Indices  # the label of each of the body's rows, or of each column of values


def facet(name: str, axis: int, cells: Cells | Sequence[str]) -> Facet:
    import pandas as pd

    codes, distinct = pd.factorize(np.asarray(cells, object), use_na_sentinel=False)
    with suppress(TypeError):  # texts that need no tidying, as a long column of ages is
        if re.fullmatch(r"[!-~]*", "".join(distinct)):
            return Facet(name, axis, distinct.tolist(), codes.astype(np.int64))
    merged, labels = pd.factorize(np.array([text(cell) for cell in distinct], object))
    return Facet(name, axis, list(labels), merged[codes].astype(np.int64))


def _filled(key: Facet) -> Facet:
    """Carry labels down, if each is written only at the top of its block, as merged cells leave them."""
    if "" not in key.labels:
        return key
    written = key.codes != key.labels.index("")
    if (written[1:] & (key.codes[1:] == key.codes[:-1])).any():
        return key
    last = np.maximum.accumulate(np.where(written, np.arange(len(written)), 0))
    return Facet(key.name, key.axis, key.labels, key.codes[last])


def _own_names(columns: list[tuple[str, ...]]) -> list[str]:
    """Of each column's stacked names, the one that says what it is: not its group's name, nor its unit."""
    uses = Counter(part for parts in columns for part in set(parts))

    def tells(part: str) -> bool:
        if is_year_name(part) or is_sex_name(part) or is_age_name(part) or folded(part) == "state":
            return uses[part] == 1
        return uses[part] == 1 and destination(part) is not None

    def own(parts: tuple[str, ...]) -> str:
        last = parts[-1] if parts else ""
        if len(parts) < 2:
            return last
        if measure_of(parts[-2]) and not measure_of(last) and not tells(last):
            return parts[-2]
        return next((part for part in parts[-2:] if tells(part) and not measure_of(parts[-1])), last)

    return [own(parts) for parts in columns]


class Table:
    def __init__(self, grid: Grid, request: Request, by_age: bool = True) -> None:
        header = find_header(grid, by_age)
        if (whole := unfolded(grid, header)) is not None:
            request.note("the table's parts, which stand side by side, were read one after the other")
            grid, header = whole, find_header(whole, by_age)
        self.grid, self.request, self.header = grid, request, header
        self.used: set[int] = set()  # the columns whose numbers were read
        self.names = [" ".join(parts) for parts in header.columns]
        self.own_names = _own_names(header.columns)
        self._keys: dict[int, Facet] = {}
        self.tilings: dict[tuple[bytes, bytes, bool], Groups] = {}
        self.rows, self._headings = self._body()
        foot = grid.cells[self.rows[-1] + 1 :][:200] if len(self.rows) else ()
        self.footer = [line for row in foot if (line := " ".join(filter(None, map(text, row))))]
        if not len(self.rows):
            raise NoTable("the table has no rows of numbers")
        self._sample = grid.take(self.rows[np.unique(np.linspace(0, len(self.rows) - 1, 24).astype(int))])
        self._width = len(self.names)  # of the table itself, without another beside it
        self.columns = np.array(self._value_columns(), np.int64)
        if not len(self.columns):
            raise NoTable(f"no column holds numbers; the columns are {listing(filter(None, self.names))}")
        self._check_widths()
        self.title = "\n".join([header.title, grid.sheet, *(h.labels[0] for h in self._headings if len(h.labels) == 1)])
        self.parts = [header.columns[c][: -1 if header.across else None] for c in self.columns]
        # The name of a state that people move to may look like a sex or a year.
        self._telling = [tuple(part for part in parts if not destination(part)) for parts in self.parts]
        self.heads = facet("column", COLUMNS, [" ".join(parts) for parts in self.parts])
        request.accounts.append(self._account)

    def _account(self) -> None:
        unused = [c for c in self.columns if c not in self.used and any(map(is_figure, self._sample[:, c]))]
        if unused and self.used:
            self.request.note(f"the columns {listing(self.names[c] or c + 1 for c in unused)} were not used")

    def _body(self) -> tuple[Indices, list[Facet]]:
        """The rows of data, and the facets made by headings between them."""
        grid, header, c = self.grid, self.header, self.header.age_column
        start = header.rows.stop
        if c is None:
            valued = [k for k, label in enumerate(header.across) if label] or list(range(1, len(self.names)))
            is_data = (grid.cells[start:, valued] != "").any(1)
        else:
            self._ages = ages = facet("age", ROWS, grid.column(np.arange(start, len(grid.cells)), c))
            self._groups = age_groups(ages.labels)
            kinds = ~np.isnan(self._groups[:, 2])
            kinds[~kinds] = [is_aside(ages.labels[i]) for i in np.flatnonzero(~kinds)]
            is_data = kinds[ages.codes]
            alone = is_data & (grid.cells[start:, (c + 1) % len(self.names)] == "")
            for i in np.flatnonzero(alone):  # 2015 or Total with nothing beside it is a heading
                label = ages.labels[ages.codes[i]]
                is_data[i] = not (period(label) or is_aside(label)) or (grid.cells[start + i] != "").sum() > 1
        rows = np.flatnonzero(is_data) + start
        if len(rows) > 1 and c is not None:
            first = [text(cell).strip("()") for cell in grid.cells[rows[0]] if text(cell)]
            older = self._groups[ages.codes[rows[1] - start], 0] >= 2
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
        is_older = bool((self._groups[:, 0] > float(first)).any())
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
        return bool((self._groups[:, 2] == Form.OPEN).any() or np.isclose(np.nansum(above), last, 1e-3))

    def _sections(self, name: str, headings: dict[int, str], rows: Indices) -> Facet:
        """Each row under the last heading above it. The first block's heading may be above the header."""
        first = self.header.title.strip().rpartition("\n")[2]
        above = {"sex": sexes_in(first), "year": periods_in(first), "heading": [first]}[name]
        labels = np.array([above[0] if len(above) == 1 else "(first block)", *headings.values()], object)
        return facet(name, ROWS, labels[np.searchsorted(list(headings), rows)])

    def _value_columns(self) -> list[int]:
        header = self.header
        if header.across:
            columns = [c for c, label in enumerate(header.across) if label]
            self._check_beside(columns)
            return columns
        columns = []
        for c, name in enumerate(self.own_names):
            if columns and header.age_column is not None and self._has_other_ages(c, header.age_column, columns[-1]):
                self.request.warn(f"set aside, as they have ages of their own: the columns from {c + 1} on")
                self._width = c
                break
            if c == header.age_column or is_age_name(name) or is_year_name(name) or is_sex_name(name):
                continue
            if (is_key_name(name) and destination(name) is None) or folded(name) == "state":
                continue
            cells = self._sample[:, c]
            blank = all(map(is_missing, cells))
            if not blank and all(period(text(cell)) or is_missing(cell) for cell in cells) and self._holds_years(c):
                continue
            # A column of flags takes the name of the column before it.
            alone = name and self.names.count(self.names[c]) == 1
            if any(is_number(cell) or is_fault(cell) for cell in cells) or (alone and (measure_of(name) or blank)):
                columns.append(c)
        named = [c for c in columns if header.columns[c]]
        beside = [
            c for c in range(len(self.names)) if named and c not in (0, header.age_column) and not header.columns[c]
        ]
        figures = {c + 1: self.grid.column(self.rows[:2000], c) for c in beside if c < self._width}
        beside = [
            c for c in figures if any(is_figure(cell) and not period(text(cell)) for cell in figures[c] if cell != "")
        ]
        if beside and (not self.grid.separator or beside[0] <= named[-1]):  # in a text, it is a cell too many
            self.request.warn(f"set aside, as they have no header: the figures in the columns {listing(beside)}")
        return named or columns

    def _has_other_ages(self, c: int, first: int, valued: int) -> bool:
        """Whether this is the age column of another table, whose rows are not in line with the first's."""
        if not first < valued < c or not is_age_name(self.own_names[c]):
            return False
        ours, theirs = (age_groups(list(map(text, self._sample[:, k])))[:, 0] for k in (first, c))
        return bool((np.abs(ours - theirs) > 0).any())

    def _holds_years(self, c: int) -> bool:
        """Whether numbers near 2000, under a name that says nothing, repeat as years do and counts do not."""
        name = self.names[c]
        if c == len(self.names) - 1 or measure_of(name) or sex_of(name) or sexes_in(name) or periods_in(name):
            return False
        return not name or 1 < len(self.key(c).labels) <= len(self.rows) / 3

    def _check_beside(self, columns: list[int]) -> None:
        """A column of figures next to those for ages may be an age whose label is spoilt."""
        for c in sorted(set(range(max(columns[0] - 1, 0), len(self.names))) - set(columns)):
            label, cells = text(self.grid.cells[self.header.rows[-1], c]), list(map(text, self._sample[:, c]))
            if (
                not any(is_number(cell) and not period(cell) for cell in cells)
                or (is_key_name(label) and all(cell.isdigit() or not cell for cell in cells))
                or not (c or label)
            ):
                continue
            if c <= columns[-1] + 1 and (is_missing(label) or re.search(r"[\d#]|^inf", label)):
                raise InputError(f"the age is {label!r:.60} over column {c + 1}; give a label such as 15 or 15-19")
            if not is_year_name(label) and not is_sex_name(label):
                self.request.warn(f"set aside as no age group: {label!r:.60}")

    def _check_widths(self) -> None:
        """A row with a cell too many or, between spaces, too few has its numbers in the wrong columns."""
        if not self.grid.separator or not any(self.names):
            return
        last = max(c for c, name in enumerate(self.names) if name)
        if last + 1 < len(self.names):
            for r in self.rows[self.grid.cells[self.rows, last + 1] != ""]:
                if self.grid.separator == SPACES or any(map(is_number, self.grid.take([r])[0, last + 1 :])):
                    raise InputError(
                        f"{self.grid.row_name(r)} has more cells than the header has names; "
                        "a number or a name that contains the separator needs quotation marks"
                    )
        if self.grid.separator == SPACES:
            for r in self.rows[self.grid.cells[self.rows, last] == ""][:1]:
                raise InputError(
                    f"{self.grid.row_name(r)} has fewer cells than the header has names, and with spaces between "
                    "them there is no telling which is missing; mark a missing value with '.'"
                )

    def key(self, c: int) -> Facet:
        if c not in self._keys:
            name = self.own_names[c] or f"column {c + 1}"
            self._keys[c] = _filled(facet(name, ROWS, self.grid.column(self.rows, c)))
        return self._keys[c]

    @cached_property
    def key_columns(self) -> list[int]:
        valued = {self.names[c] for c in self.columns} - {""}
        flags = [c for c, name in enumerate(self.names) if name in valued]
        taken = {self.header.age_column, *self.columns.tolist(), *flags}
        return [
            c
            for c, name in enumerate(self.names[: self._width])
            if c not in taken and (name or any(self._sample[:, c]))
        ]

    @cached_property
    def keys(self) -> list[Facet]:
        return [*map(self.key, self.key_columns), *self._headings]

    def _find_key(self, named: Callable[[str], bool], fits: Callable[[str], object]) -> Facet | None:
        """The key with such a name and such labels; failing that, with either."""
        ranked = []
        for c in self.key_columns:
            labels = [text(cell) for cell in self._sample[:, c] if text(cell)]
            fit = bool(labels) and all(map(fits, labels))
            name = self.own_names[c]
            if labels and (named(name) or (fit and not is_key_name(name) and folded(name) != "state")):
                ranked.append((not named(name), not fit, c))
        if ranked:
            return self.key(min(ranked)[2])
        return next((heading for heading in self._headings if named(heading.name)), None)

    @cached_property
    def age(self) -> Facet | None:
        if self.header.across:
            return facet("age", COLUMNS, [self.header.across[c] for c in self.columns])
        if self.header.age_column is None:
            return None
        return Facet("age", ROWS, self._ages.labels, self._ages.codes[self.rows - self.header.rows.stop])

    @cached_property
    def age_groups(self) -> Array:
        """For each age label, its first age, last age and form. The form is NaN for totals and unknown ages."""
        assert self.age is not None
        groups = age_groups(self.age.labels) if self.header.across else self._groups
        used = np.flatnonzero(np.bincount(self.age.codes))
        if (groups[used, 2] == Form.RANGE).any() and np.median(groups[used, 0]) < 200:
            for code in used[groups[used, 0] > 20_000][:1]:  # a date's serial number
                raise date_error(self.age.labels[code], "the table")
        return groups

    @cached_property
    def year(self) -> Facet | None:
        found = [
            [p for part in parts for p in ([part] if period(part) else periods_in(part))] for parts in self._telling
        ]
        across = facet("year", COLUMNS, [labels[-1] if labels else "" for labels in found])
        if len(set(across.labels) - {""}) > 1:
            return across
        down = self._find_key(is_year_name, period)
        return down or (across if all(found) else None)

    @cached_property
    def sex(self) -> Facet | None:
        across = sexes_of_headers(self._telling)
        down = self._find_key(is_sex_name, lambda label: len(label) > 1 and sex_of(label))
        if down is not None and (is_sex_name(down.name) or {"female", "male"} & set(map(sex_of, down.labels))):
            return down
        if any(across):
            return facet("sex", COLUMNS, across)
        for c in self.key_columns:  # labels that name the sex among other things
            if folded(self.own_names[c]) != "state" and any(sexes_in(text(cell)) for cell in self._sample[:, c]):
                sexes = facet("sex", ROWS, list(map(sex_in, self.key(c).labels)))
                if 2 * sum(map(bool, sexes.labels)) > len(sexes.labels) and {"female", "male"} & set(sexes.labels):
                    return Facet("sex", ROWS, sexes.labels, sexes.codes[self.key(c).codes])
        return None

    @cached_property
    def quantity(self) -> tuple[Facet, list[str]]:
        """The facet whose labels name what is measured, and each label's measure ("" if it is not known)."""
        measures = {}
        for parts, sex in zip(self.parts, sexes_of_headers(self.parts), strict=True):
            named = [measure_of(part) for part in reversed(parts) if not (sex and sex_of(part))]
            measures[" ".join(parts)] = next(filter(None, named), "")
        if any(
            len(name) == 1 and not measure and name.isalpha() and name.lower() not in "nxdeap"
            for name, measure in measures.items()
        ):
            measures = {name: measure * (name.lower() != "m") for name, measure in measures.items()}  # M is a sex here
        heads = self.heads
        if not any(measures.values()):
            for c in self.key_columns:
                if not any(measure_of(text(cell)) for cell in self._sample[:, c]):
                    continue
                key = self.key(c)
                named = [measure_of(label) for label in key.labels[:200]] + [""] * (len(key.labels) - 200)
                if key is not self.sex and 2 * sum(map(bool, named)) >= len(set(key.labels) - {""}) > 0:
                    return key, _resolved(named)
        # In one letter case lx and Lx are the same word, and lx comes first.
        names = [heads.labels[code] for code in heads.codes]
        found = [measures[name] for name in names]
        for k, name in enumerate(names):
            if found[k] in ("l", "L") and names.count(name) == 2:
                found[k] = "l" if names.index(name) == k else "L"
        return Facet("column", COLUMNS, names, np.arange(len(names))), _resolved(found)


def _resolved(measures: list[str]) -> list[str]:
    """Outside a life table, Dx, Ex and Nx are deaths, exposures and population."""
    if "d" in measures and not {"q", "l"} & set(measures):
        return [{"d": "deaths", "e": "exposures", "n": "population"}.get(measure, measure) for measure in measures]
    return measures
