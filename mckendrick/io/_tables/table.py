"""The one form of every table: a block of values, whose rows and columns are told apart by facets.

Age, year, sex, measure and place are each a facet, and any of them may run down the rows or across the columns.
"""

import re
from collections import Counter
from collections.abc import Callable
from functools import cached_property

import numpy as np

from ..._errors import InputError
from ..._numerics import Array
from .._request import Request
from .ages import Form, Groups, age_groups, date_error
from .body import Body
from .cells import folded, is_fault, is_figure, is_missing, is_number, listing, text
from .delimited import SPACES
from .facets import COLUMNS, ROWS, Facet, facet, filled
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
        self._body = body = Body(grid, header, request)
        self.rows, self._headings, self.footer = body.rows, body.headings, body.footer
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
        headless = [
            c for c in range(len(self.names)) if named and c not in (0, header.age_column) and not header.columns[c]
        ]
        figures = {c + 1: self.grid.column(self.rows[:2000], c) for c in headless if c < self._width}
        headless = [
            c for c in figures if any(is_figure(cell) and not period(text(cell)) for cell in figures[c] if cell != "")
        ]
        if headless and (not self.grid.separator or headless[0] <= named[-1]):  # in a text, it is a cell too many
            self.request.warn(f"set aside, as they have no header: the figures in the columns {listing(headless)}")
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
            self._keys[c] = filled(facet(name, ROWS, self.grid.column(self.rows, c)))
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
        return Facet("age", ROWS, self._body.ages.labels, self._body.ages.codes[self.rows - self.header.rows.stop])

    @cached_property
    def age_groups(self) -> Array:
        """For each age label, its first age, last age and form. The form is NaN for totals and unknown ages."""
        assert self.age is not None
        groups = age_groups(self.age.labels) if self.header.across else self._body.groups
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
