"""Narrowing a table to one schedule by age, or saying what is left to choose."""

import difflib
import re
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..._errors import InputError
from ..._numerics import Array, Indices, Mask
from .._request import Request, Year
from .ages import Groups, tile
from .cells import folded, is_number, listing, number, plain, text
from .grid import sheets
from .header import NoTable
from .table import COLUMNS, ROWS, Facet, Table
from .words import period, periods_in, sex_of, sex_of_file, sexes_in


class Series(NamedTuple):
    groups: Groups
    values: Array  # NaN where missing
    rows: Indices  # in the grid


def span(label: str) -> tuple[float, float] | None:
    """A period, or any number: a model's time need not be a calendar year."""
    time = number(label, "." if "." in label else ",")
    return period(label) or (None if time is None or not np.isfinite(time) else (time, time))


def choose_year(labels: list[str], year: Year, request: Request, starts: bool = False) -> str:
    """The label that the year asks for. With `starts`, a period also asks for the year in which it starts."""
    if year is None:
        if len(labels) > 1:
            raise InputError(f"there are several years: {listing(labels)}; choose one with year= (--year)")
        return labels[0]
    asked = text(year)
    wanted = span(asked)
    same = [label for label in labels if plain(label) == plain(asked)]
    same = same or [label for label in labels if wanted and span(label) == wanted]
    if len(same) == 2 and {label[-1] for label in same} == {"-", "+"}:
        after = next(label for label in same if label.endswith("+"))
        request.warn(f"{asked} is given before and after a change of territory, and {after}, the later, was read")
        return after
    if not same and wanted:
        spans = {label: found for label in labels if (found := span(label))}
        if wanted[0] == wanted[1]:
            same = [label for label, (first, last) in spans.items() if first <= wanted[0] <= last]
            if len(same) == 2 and max(spans[x][0] for x in same) == min(spans[x][1] for x in same):
                same = [max(same, key=spans.__getitem__)]  # 2010-2015 ends where 2015-2020 starts
        elif starts:
            same = [label for label, found in spans.items() if found == (wanted[0], wanted[0])]
        if len(same) == 1:
            request.note(f"the year {asked} was taken to mean {same[0]}")
    if len(same) > 1:
        raise InputError(f"the year {asked} is in several periods: {listing(same)}; choose one with year= (--year)")
    if not same:
        raise InputError(f"there is no year {asked}; the years are {listing(labels)}")
    return same[0]


def _choose_sex(labels: list[str], sex: str | None) -> str:
    if sex is None:
        if len(labels) > 1:
            raise InputError(f"there are several sexes: {listing(labels)}; choose one with sex= (--sex)")
        return labels[0]
    asked = text(sex)
    for label in labels:
        if folded(label) == folded(asked) or (sex_of(asked) and sex_of(asked) in (sex_of(label), *sexes_in(label))):
            return label
    raise InputError(f"there is no sex {asked!r}; the table has {listing(labels)}")


def tables(request: Request, *, by_age: bool = True, every_year: bool = False) -> list[Table]:
    """The table that the request means; with `every_year`, all of a workbook's sheets for years."""
    grids = sheets(request)
    names = list(grids)
    if len(names) > 1:
        by_sex = {name: found[0] for name in names if len(found := sexes_in(name) or [sex_of(name)]) == 1 and found[0]}
        if request.sex is not None and sex_of(text(request.sex)) in by_sex.values():
            names = [name for name in by_sex if by_sex[name] == sex_of(text(request.sex))]
        by_year = {name: found[0] for name in names if len(found := periods_in(name)) == 1}
        if len(years := list(dict.fromkeys(by_year.values()))) > 1:
            if every_year and len(years) == len(by_year):
                return [Table(grids[name](), request, by_age) for name in by_year]
            year = choose_year(years, request.year, request)
            names = [name for name in by_year if by_year[name] == year]
    found_tables = []
    for name in names:
        try:
            found_tables.append(Table(grids[name](), request, by_age))
        except NoTable:
            if len(names) == 1:
                raise
    if len(found_tables) > 1:
        choices = listing(table.grid.sheet for table in found_tables)
        raise InputError(f"several sheets hold tables: {choices}; choose one with sheet= (--sheet)")
    if not found_tables:
        raise InputError(f"found no table with ages in any of the sheets {listing(names)}")
    if found_tables[0].grid.sheet:
        request.note(f"the sheet {found_tables[0].grid.sheet!r} was read")
    return found_tables


def _matches(labels: Iterable[str], value: Any) -> list[str]:
    labels, asked = list(labels), text(value)
    for same in (str, plain, folded, lambda label: number(label, ".") if is_number(label) else label):
        if found := [label for label in labels if same(label) == same(asked) and (same(asked) != "" or not asked)]:
            return found
    return []


def _hint(asked: Any, labels: Iterable[str]) -> str:
    names = {folded(label): label for label in labels}
    close = [name for name in names if folded(text(asked)) in name][:3]
    close = close or difflib.get_close_matches(folded(text(asked)), names, 1)
    return f" (did you mean {' or '.join(repr(names[name]) for name in close)}?)" if close else ""


@dataclass(frozen=True)
class Selection:
    """Some of a table's rows and columns of values."""

    table: Table
    index: tuple[Indices, Indices]
    year: str = ""
    sex: str = ""
    pinned: bool = False  # the user named the column

    @classmethod
    def of(cls, table: Table) -> "Selection":
        """The rows that meet the request's conditions."""
        chosen = cls(table, (np.arange(len(table.rows)), np.arange(len(table.columns))))
        for column, value in table.request.conditions:
            chosen = chosen._where(column, value)
        return chosen

    @property
    def request(self) -> Request:
        return self.table.request

    @property
    def of_year(self) -> str:
        return f" in {self.year}" if self.year else ""

    def labels(self, facet: Facet) -> list[str]:
        present = np.flatnonzero(np.bincount(facet.codes[self.index[facet.axis]]))
        return list(dict.fromkeys(facet.labels[code] for code in present))

    def keep(self, facet: Facet, labels: Collection[str]) -> "Selection":
        return self.keep_codes(facet, [label in labels for label in facet.labels])

    def keep_codes(self, facet: Facet, wanted: list[bool]) -> "Selection":
        index = self.index[facet.axis]
        return self.along(facet.axis, index[np.array(wanted)[facet.codes[index]]])

    def along(self, axis: int, index: Indices) -> "Selection":
        return replace(self, index=(index, self.index[1]) if axis == ROWS else (self.index[0], index))

    def split(self, facet: Facet) -> Iterator[tuple[str, "Selection"]]:
        index = self.index[facet.axis]
        index = index[np.argsort(facet.codes[index], kind="stable")]
        for part in np.split(index, np.flatnonzero(np.diff(facet.codes[index])) + 1):
            yield facet.labels[facet.codes[part[0]]], self.along(facet.axis, part)

    def _where(self, column: str, value: Any) -> "Selection":
        table, request = self.table, self.request
        names = {c: name for c, name in enumerate(table.own_names) if name and c != table.header.age_column}
        if not column:
            keys = [key for key in [*table.keys, table.heads] if _matches(self.labels(key), value)][:1]
        else:
            same = _matches(names.values(), column)
            same = same or [names[c] for c in table.key_columns if folded(column) in folded(names.get(c, ""))]
            keys = [table.key(c) for c in names if names[c] in same] or [
                key for key in (*table.keys, table.year, table.sex) if key and key.name == folded(column)
            ]
            keys = [key for key in keys if _matches(self.labels(key), value)] or keys
        if not keys:
            places = [key for key in table.keys if key not in (table.year, table.sex)]
            if f"where {column}" in request.shared and (column or not places):
                return self
            known = "; ".join(f"{key.name!r} has {listing(self.labels(key), 6)}" for key in table.keys)
            fault = f"there is no column {column!r}" if column else f"no column holds {value!r}"
            raise InputError(f"{fault} to choose rows by{'; ' if known else ''}{known}")
        labels = self.labels(keys[0])
        found = _matches(labels, value)
        if not found:
            raise InputError(
                f"no row has {keys[0].name} = {text(value)!r}{_hint(value, labels)}; the choices are {listing(labels)}"
            )
        request.found.add(f"where {column}")
        request.note(f"the rows with {keys[0].name} = {found[0]} were read")
        return self.keep(keys[0], found)

    def column(self) -> "Selection":
        """The columns that the request names, by their whole header or by one of its rows."""
        table, asked = self.table, self.request.column
        if asked is None:
            return self
        quantity, _ = table.quantity
        for same in (str, lambda name: re.sub(r"[\W_]", "", name), lambda name: folded(name).replace(" ", "")):
            wanted = same(text(asked))
            named = [
                wanted in map(same, [" ".join(parts), *parts, *re.findall(r"\[(.*?)\]", " ".join(parts))])
                for parts in table.parts
            ]
            index = self.index[COLUMNS][np.array(named)[self.index[COLUMNS]]]
            labels = [label for label in self.labels(quantity) if same(label) == wanted]
            if wanted and (len(index) or labels):
                self.request.found.add("column")
                return replace(self.along(COLUMNS, index) if len(index) else self.keep(quantity, labels), pinned=True)
        if "column" in self.request.shared:
            return self
        choices = self.labels(quantity)
        raise InputError(f"there is no column {asked!r}{_hint(asked, choices)}; the columns are {listing(choices)}")

    def measures(self) -> set[str]:
        quantity, measures = self.table.quantity
        return {measures[code] for code in np.unique(quantity.codes[self.index[quantity.axis]])}

    def measuring(self, measure: str) -> "Selection":
        quantity, measures = self.table.quantity
        chosen = self.keep_codes(quantity, [found == measure for found in measures])
        # Beside columns for years or sexes, other unnamed numbers are codes and remarks.
        for facet in (self.table.year, self.table.sex):
            if not measure and facet and facet.axis == COLUMNS and len(labels := set(chosen.labels(facet)) - {""}) > 1:
                chosen = chosen.keep(facet, labels)
        return chosen

    def in_year(self, year: Year, starts: bool = False) -> "Selection":
        facet, request = self.table.year, self.request
        labels = [] if facet is None else self.labels(facet)
        if facet is None or not any(labels):
            stated = periods_in(self.table.grid.sheet) or periods_in(self.table.title)
            wanted = None if year is None else span(text(year))
            if wanted and stated and not any(a <= wanted[0] <= b for a, b in filter(None, map(period, stated))):
                request.warn(f"the table has no years to choose {text(year)} from, and its title has {listing(stated)}")
            elif year is not None and not stated:
                request.note(f"the table names no year, and was taken to be for {text(year)}")
            return replace(self, year=self.year or "".join(periods_in(self.table.grid.sheet)[:1]))
        if "" in labels and facet.axis == ROWS:
            row = self.table.rows[self.keep(facet, [""]).index[ROWS][0]]
            raise InputError(f"{facet.name} is empty in {self.table.grid.row_name(row)}")
        if year is None and "" in labels and len(labels) == 2:
            return self  # one column has a year and another none, which is for `column` to settle
        label = choose_year(list(filter(None, labels)), year, request, starts)
        return replace(self.keep(facet, [label]), year=label)

    def of_sex(self, sex: str | None) -> "Selection":
        facet, request = self.table.sex, self.request
        labels = [] if facet is None else list(filter(None, self.labels(facet)))
        if facet is not None and labels:
            if sex is None and len(labels) == 1 and facet.axis == COLUMNS and "" in self.labels(facet):
                return self
            label = _choose_sex(labels, sex)
            return replace(self.keep(facet, [label]), sex=sex_of(label) or label)
        if sex is not None and not sex_of(text(sex)):
            raise InputError(f"sex is {sex!r}; give 'female', 'male' or 'total'")
        stated = sexes_in(self.table.grid.sheet) or sexes_in(self.table.title) or sex_of_file(request.name)
        if len(stated) == 1:
            return replace(self, sex=_choose_sex(stated, sex))
        totals = [name for name in self.labels(self.table.heads) if len(name) > 1 and sex_of(name) == "total"]
        if sex is not None and totals and sex_of(text(sex)) != "total":
            request.warn(f"the table has no column for the sex {text(sex)!r}, and {totals[0]!r} was read")
        elif sex is not None:
            request.note(f"the table names no sex, and was taken to be the {sex_of(text(sex))} one")
        return self

    def words(self) -> list[str]:
        """What the table says of these values, from the nearest words to the farthest."""
        table = self.table
        keys = (key for key in table.keys if key is not table.year)
        constant = [labels[0] for key in keys if len(labels := self.labels(key)) == 1]
        return [" ".join(self.labels(table.quantity[0])), "\n".join(constant), table.title]

    def describe(self) -> str:
        names = [name for name in self.labels(self.table.quantity[0]) if name and name != self.year]
        which = [f"the column {names[0]!r}" if len(names) == 1 else "the values"]
        return ", ".join(which + [x for x in (self.year, self.sex) if x and folded(x) not in folded(which[0])])

    def block(self) -> Array:
        """The values, in the table's own arrangement."""
        table, (rows, columns) = self.table, self.index
        values = np.empty((len(rows), len(columns)))
        for k, c in enumerate(table.columns[columns]):
            values[:, k] = table.grid.numbers(table.rows[rows], c, table.names[c] or "the value")
        faults = np.argwhere((values < 0) | np.isinf(values))
        for i, k in faults[:1]:
            name = table.names[table.columns[columns[k]]] or "the value"
            raise InputError(
                f"{name} is {values[i, k]:g} in {table.grid.row_name(table.rows[rows[i]])}; "
                "it must be a finite number, 0 or more"
            )
        return values

    def by_age(self) -> "Selection":
        """Without totals and unknown ages, and with one row or column for each age."""
        table, age = self.table, self.table.age
        assert age is not None
        chosen = self
        aside = np.isnan(table.age_groups[:, 2])
        if aside[age.codes[self.index[age.axis]]].any():
            names = listing(map(repr, self.keep_codes(age, aside.tolist()).labels(age)))
            chosen = self.keep_codes(age, (~aside).tolist())
            self.request.warn(f"set aside as no age group: {names}")
        codes = age.codes[chosen.index[age.axis]]
        if not len(codes):
            raise InputError(f"there are no age groups{self.of_year}")
        if np.bincount(codes).max() > 1:
            raise chosen.undecided(age.axis)
        return chosen

    def undecided(self, axis: int) -> InputError:
        """The error for rows or columns that are left to choose between."""
        table, index = self.table, self.index[axis]
        if axis == COLUMNS:
            names = self.labels(table.heads)
            if len(names) > 1:
                return InputError(
                    f"several columns could be meant: {listing(names)}; choose one with column= (--column)"
                )
            where = listing(table.columns[index] + 1)
            return InputError(f"the columns {where} have the same header or the same age; give each its own")
        ages = np.zeros(len(index), np.int64)
        if table.age is not None and table.age.axis == ROWS:
            ages = table.age.codes[index]
        twins = self.along(ROWS, index[ages == np.bincount(ages).argmax()])
        keys = [key for key in table.keys if len(twins.labels(key)) > 1]
        # A code that is not named as one is among the values, and holds for all of a place's ages.
        keys += [
            key
            for key in map(table.key, table.columns[:6])
            if 1 < len(twins.labels(key)) == len(self.labels(key)) < len(index) / 2 and not keys
        ]
        if keys:
            key = min(keys, key=lambda key: (all(map(is_number, twins.labels(key))), -len(twins.labels(key))))
            labels = twins.labels(key)
            return InputError(
                f"the rows differ in {key.name!r}: {listing(labels)}; choose one with "
                f"where={{{key.name!r}: {labels[0]!r}}} (--where COLUMN=VALUE)"
            )
        first, second = table.rows[twins.index[ROWS][:2]]
        what = f"age {twins.labels(table.age)[0]}" if table.age and table.age.axis == ROWS else "the schedule"
        return InputError(
            f"{what}{self.of_year} is given twice, in {table.grid.row_name(first)} and {table.grid.row_name(second)}"
        )

    def tiled(self, known: Mask, any_widths: bool = False) -> Groups:
        """The age groups, after `by_age`. `known` marks the ages that have a value."""
        table, age = self.table, self.table.age
        assert age is not None
        index = self.index[age.axis]
        codes = age.codes[index]

        def describe(i: int) -> str:
            row = f" ({table.grid.row_name(table.rows[index[i]])})" if age.axis == ROWS else ""
            return f"the age group {age.labels[codes[i]]}{self.of_year}{row}"

        # Years and states mostly repeat one set of labels.
        same = (codes.tobytes(), known.tobytes(), any_widths)
        if same not in table.tilings:
            table.tilings[same] = tile(table.age_groups[codes], known, describe, any_widths)
        groups = table.tilings[same]
        if len(groups.order) < len(codes):
            left = listing(age.labels[code] for code in np.delete(codes, groups.order))
            self.request.warn(f"the age groups {left} overlap the others, and were set aside")
        return groups

    def series(self) -> Series:
        """The one schedule that is left."""
        table = self.table
        assert table.age is not None
        chosen, other = self.by_age(), 1 - table.age.axis
        if len(chosen.index[other]) > 1:
            raise chosen.undecided(other)
        values = chosen.block().ravel()
        groups = chosen.tiled(~np.isnan(values))
        rows = np.broadcast_to(table.rows[chosen.index[ROWS]], values.shape)
        return Series(groups, values[groups.order], rows[groups.order])
