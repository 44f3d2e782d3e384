"""Narrowing a table to one schedule by age, or saying what is left to choose."""

import difflib
import re
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..._errors import InputError
from ..._numerics import Array, Indices, Mask
from .._request import Request
from .ages import Groups, tile
from .cells import folded, is_missing, is_number, listing, number, plain, text
from .facets import COLUMNS, ROWS, Facet
from .table import Table
from .words import is_share


class Series(NamedTuple):
    groups: Groups
    values: Array  # NaN where missing
    rows: Indices  # in the grid
    columns: Indices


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
        return list(dict.fromkeys([facet.labels[code] for code in present.tolist()]))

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

    def _holding(self, value: Any) -> list[Facet]:
        """The first facet that has this label. One that only counts the rows comes last."""
        keys = [key for key in [*self.table.keys, self.table.heads] if _matches(self.labels(key), value)]
        keys = [key for key in keys if not re.fullmatch(r"index|row|no|unnamed \d+", folded(key.name))] or keys
        parts = [self.keep(key, _matches(self.labels(key), value)).index for key in keys]
        if any(not all(map(np.array_equal, part, parts[0])) for part in parts):
            self.request.warn(
                f"{text(value)!r} is in {listing(repr(key.name) for key in keys)}, and was sought in the first; name "
                "the column in where= (--where COLUMN=VALUE)"
            )
        return keys[:1]

    def _where(self, column: str, value: Any) -> "Selection":
        table, request = self.table, self.request
        names = {c: name for c, name in enumerate(table.own_names) if name and c != table.header.age_column}
        if not column:
            keys = self._holding(value)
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
                said = folded(f"{table.title} {request.name}")
                if not places and table.header.title.strip() and folded(text(value)) not in said:
                    request.warn(
                        f"nothing shows that the table is for {text(value)!r}, and its title may say otherwise"
                    )
                asked = {name for name, _ in request.conditions if name != column}
                for key in (key for key in places if asked.isdisjoint([key.name, ""]) and any(key.labels)):
                    if not _matches(self.labels(key), value):
                        request.warn(
                            f"there is no column {column!r} to find {text(value)!r} in, and {key.name!r} has "
                            f"{listing(self.labels(key), 6)}; name that column too in where= (--where) to confirm it"
                        )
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
        if others := [label for label in labels if label not in found and folded(label) == folded(found[0]) != ""]:
            request.warn(
                f"the rows with {keys[0].name} = {listing(others)} were left out; spell them {found[0]} if not"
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
        if (place := re.fullmatch(r"#(\d+)", text(asked))) and int(place[1]) - 1 in table.columns:
            self.request.found.add("column")
            return replace(self.along(COLUMNS, np.flatnonzero(table.columns == int(place[1]) - 1)), pinned=True)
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

    def constants(self) -> list[tuple[Facet, str]]:
        """The keys that have one label throughout these rows, apart from the year."""
        keys = (key for key in self.table.keys if key is not self.table.year)
        return [(key, labels[0]) for key in keys if len(labels := self.labels(key)) == 1 and labels[0]]

    def words(self) -> list[str]:
        """What the table says of these values: in their header, in their rows' labels, and in its title."""
        header = " ".join(self.labels(self.table.quantity[0]))
        return [header, "\n".join(label for _, label in self.constants()), self.table.title]

    def describe(self) -> str:
        names = [name for name in self.labels(self.table.quantity[0]) if name and name != self.year]
        which = [f"the column {names[0]!r}" if len(names) == 1 else "the values"]
        return ", ".join(which + [x for x in (self.year, self.sex) if x and folded(x) not in folded(which[0])])

    def block(self) -> Array:
        """The values, in the table's own arrangement."""
        table, (rows, columns) = self.table, self.index
        values = np.empty((len(rows), len(columns)))
        table.used.update(table.columns[columns].tolist())
        for k, c in enumerate(table.columns[columns]):
            values[:, k] = table.grid.numbers(table.rows[rows], c, table.names[c] or "the value")
            if table.grid.sheet and not table.grid.separator:
                self._doubt_texts(c, values[:, k])
            elif table.grid.separator == ";" and not self.request.decimal:
                self._doubt_mark(c)
        faults = np.argwhere(np.isinf(values) if self.request.signed else (values < 0) | np.isinf(values))
        for i, k in faults[:1]:
            name = table.names[table.columns[columns[k]]] or "the value"
            raise InputError(
                f"{name} is {values[i, k]:g} in {table.grid.row_name(table.rows[rows[i]])}; "
                f"it must be a finite number{'' if self.request.signed else ', 0 or more'}"
            )
        return values

    def _doubt_texts(self, c: int, values: Array) -> None:
        """In a workbook, a raised footnote mark makes a number a text, and passes for its last digit."""
        grid, rows = self.table.grid, self.table.rows[self.index[ROWS]]
        cells = grid.cells[rows, c]
        texts = [i for i, cell in enumerate(cells) if isinstance(cell, str) and values[i] >= 0]
        if 0 < 2 * len(texts) < len(cells):
            cell, place = cells[texts[0]], grid.row_name(rows[texts[0]])
            self.request.warn(f"{cell!r} in {place} is a text among numbers; check that no footnote mark is in it")

    def _doubt_mark(self, c: int) -> None:
        """One cell that has lost a digit would turn a column's thousands into decimals."""
        cells = map(text, self.table.grid.column(self.table.rows[:200], c))
        marked = [cell for cell in cells if "," in cell or "." in cell]
        odd = [cell for cell in marked if not re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", cell)]
        if len(odd) == 1 < len(marked) / 3 and len(re.findall("[.,]", odd[0])) == 1 and not odd[0].startswith("0"):
            self.request.warn(f"only {odd[0]!r} shows the decimal mark; confirm it with decimal= (--decimal)")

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
            places = listing(f"#{c + 1}" for c in table.columns[index])
            if not self.request.takes_column:
                return InputError(f"several columns could be meant: {listing(names)}; keep one, or name its measure")
            if len(names) > 1 and all(names) and (table.header.across or len(names) == len(index)):
                return InputError(
                    f"several columns could be meant: {listing(names)}; choose one with column= (--column)"
                )
            if table.header.across:
                return InputError(f"the columns {places} have the same header or the same age; give each its own")
            return InputError(
                f"several columns could be meant, and some have the same header or none: {places}; choose one with "
                "column= (--column)"
            )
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

    def figure(self) -> float:
        """The one value that is left, in a table without ages; NaN if it is missing."""
        for axis in (ROWS, COLUMNS):
            if len(self.index[axis]) > 1:
                raise self.undecided(axis)
        return float(self.block()[0, 0])

    def series(self) -> Series:
        """The one schedule that is left."""
        table = self.table
        assert table.age is not None
        chosen, other = self.by_age(), 1 - table.age.axis
        if other == COLUMNS and len(index := chosen.index[COLUMNS]) > 1:  # the others are remarks on the values
            filled = [not all(map(is_missing, table.grid.column(table.rows[:500], c))) for c in table.columns[index]]
            named = [re.fullmatch("(obs )?value", folded(table.names[c])) is not None for c in table.columns[index]]
            plainly = [not is_share(table.names[c]) for c in table.columns[index]]
            one = next((x for x in (named, filled, plainly) if sum(x) == 1), slice(None))
            chosen = chosen.along(COLUMNS, index[one])
        if len(chosen.index[other]) > 1:
            raise chosen.undecided(other)
        values = chosen.block().ravel()
        groups = chosen.tiled(~np.isnan(values))
        rows, columns = np.broadcast_arrays(table.rows[chosen.index[ROWS]], table.columns[chosen.index[COLUMNS]])
        return Series(groups, values[groups.order], rows[groups.order], columns[groups.order])
