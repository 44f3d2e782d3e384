"""Which sheet, year and sex to read. A choice is honoured, refused, or said to be in doubt."""

import re
from collections.abc import Callable
from contextlib import nullcontext, suppress
from dataclasses import replace

import numpy as np

from ..._errors import InputError
from .._request import Request, Year
from .._tables.cells import folded, is_number, listing, number, plain, text
from .._tables.facets import COLUMNS, ROWS
from .._tables.grid import Grid, sheets
from .._tables.header import NoTable
from .._tables.selection import Selection
from .._tables.table import Table
from .._tables.words import destination, measure_of, measures_in, period, periods_in, sex_of, sex_of_file, sexes_in

_PLACE = re.compile(r"country|region|area|place|loc|geo|name|land|pa[iy]s|iso|provinc|county|city|species|site")
_ANOTHER_SEX = re.compile(r"sexes combined|all persons|total population|\bensemble|ambos sexos|(?<=\()[mf](?=\))")
_HARMLESS = re.compile(
    r".*\b(country|region|area|place|location|geo|name|state|units?|uom|code|id|index|variant|notes?|flags?|status|"
    r"values?|rates?|counts?|number|n|sheet\d*|table|tables|scalar|freq|source|totals?|age\w*)\b.*|"
)


def span(label: str) -> tuple[float, float] | None:
    """A period, or any number: a model's time need not be a calendar year."""
    time = number(label, "." if "." in label else ",")
    if time is None and not period(label) and len(dates := periods_in(label)) == 1:
        return period(dates[0])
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


def _choose_sex(labels: list[str], sex: str | None) -> tuple[list[str], str]:
    """The labels of one sex, and that sex. Beside letters that are not understood, M may be for mujeres."""
    odd = [label for label in labels if not sex_of(label) and label.isalpha() and len(label) == 1]
    meant = {x: "" if odd and folded(x) == "m" else sex_of(x) for x in labels}
    asked = text(sex)
    same = [label for label in labels if folded(label) == folded(asked) or sex is None]
    wanted = meant[same[0]] if same else sex_of(asked)
    found = same + [label for label in labels if wanted and meant[label] == wanted]
    found = found or [label for label in labels if [wanted] == sexes_in(label)]
    if not found:
        advice = ", so give one of those as sex= (--sex)" * (not all(meant.values()))
        raise InputError(f"there is no sex {asked!r}; the table has {listing(labels)}{advice}")
    if len({meant[label] or label for label in found}) > 1:
        raise InputError(f"there are several sexes: {listing(dict.fromkeys(found))}; choose one with sex= (--sex)")
    return found, wanted or found[0]


def _grids(request: Request) -> dict[str, Callable[[], Grid]]:
    """The source's sheets. Its bytes are read only once for a request."""
    source = request.path or id(request.source), request.takes_column
    if source not in request.parsed:
        request.parsed[source] = sheets(request)
    grids: dict[str, Callable[[], Grid]] = request.parsed[source]
    return grids


def _table(request: Request, sheet: str, by_age: bool, heard: bool = True) -> Table:
    """A table whose warnings were not heard is kept apart, so that the one that is read gives them."""
    parse = _grids(request)[sheet]
    key = parse, by_age, heard
    if key not in request.parsed:
        with nullcontext() if heard else request.unheard():
            request.parsed[key] = Table(parse(), request, by_age)
    table: Table = request.parsed[key]
    return table


def sexes_of_sheets(request: Request) -> dict[str, str]:
    """The sheets whose names say one sex, and that sex."""
    names = _grids(request)
    return {name: found[0] for name in names if len(found := sexes_in(name) or [sex_of(name)]) == 1 and found[0]}


def _sheets_with_tables(request: Request, names: list[str], by_age: bool) -> list[Table]:
    found = []
    for name in names:
        with suppress(NoTable):
            found.append(_table(request, name, by_age, heard=False))
    return found


def tables(request: Request, *, by_age: bool = True, every_year: bool = False) -> list[Table]:
    """The table that the request means; with `every_year`, all of a workbook's sheets for years."""
    names = list(_grids(request))
    if len(names) > 1:
        by_sex = sexes_of_sheets(request)
        if request.sex is not None and sex_of(text(request.sex)) in by_sex.values():
            names = [name for name in by_sex if by_sex[name] == sex_of(text(request.sex))]
        by_year = {name: found[0] for name in names if len(found := periods_in(name)) == 1}
        if len(years := list(dict.fromkeys(by_year.values()))) > 1:
            if every_year and len(years) == len(by_year):
                for table in _sheets_with_tables(request, [x for x in names if x not in by_year], by_age):
                    request.warn(f"the sheet {table.grid.sheet!r} has no year in its name, and was left out")
                return [_table(request, name, by_age) for name in by_year]
            year = choose_year(years, request.year, request)
            names = [name for name in by_year if by_year[name] == year]
    if len(names) > 1:
        found_tables = _sheets_with_tables(request, names, by_age)
        if not found_tables:
            raise InputError(f"found no table with ages in any of the sheets {listing(names)}")
        wanted = span(text(request.year))
        dated = [x for x in found_tables if wanted and x.year and wanted in map(span, x.year.labels)]
        names = [table.grid.sheet for table in (dated if len(dated) == 1 else found_tables)]
    if len(names) > 1:
        raise InputError(f"several sheets hold tables: {listing(names)}; choose one with sheet= (--sheet)")
    if names[0]:
        request.note(f"the sheet {names[0]!r} was read")
    return [_table(request, names[0], by_age)]


def stated_years(chosen: Selection) -> list[str]:
    """The chosen year, or else those in the nearest words that have any."""
    header, keys, title = chosen.words()
    table = chosen.table
    fixed = [table.key(c).labels for c in table.columns[:3] if len(table.rows) > 1 and c != table.columns[-1]]
    keys = " ".join([keys, *(labels[0] for labels in fixed if len(labels) == 1 and period(labels[0]))])
    texts = chosen.year, header, table.grid.sheet, keys, title, table.names[table.header.age_column or 0]
    return next(filter(None, map(periods_in, texts)), [])


def check_alike(chosen: Selection, like: Selection) -> None:
    """Values that are put together should be of one place and time."""
    theirs = {folded(key.name): label for key, label in like.constants() if _PLACE.search(folded(key.name))}
    pairs = [(label, theirs.get(folded(key.name), label)) for key, label in chosen.constants()]
    years = [stated_years(part)[:1] for part in (chosen, like)] if chosen.table is not like.table else [[], []]
    if all(years) and not any(_within(span(a[0]) or (0, 0), b) for a, b in (years, years[::-1])):
        pairs.append((years[0][0], years[1][0]))
    for ours, other in (pair for pair in pairs if folded(pair[0]) != folded(pair[1])):
        chosen.request.warn(f"values for {ours} were put together with values for {other}")


def in_year(chosen: Selection, year: Year, starts: bool = False) -> Selection:
    table, facet, request = chosen.table, chosen.table.year, chosen.request
    labels = [] if facet is None else chosen.labels(facet)
    if facet is None or not any(labels):
        stated, wanted = stated_years(chosen), span(text(year))
        if wanted and (titled := periods_in(table.header.title)) and stated != titled and not _within(wanted, titled):
            _assume(chosen, "year", text(year), titled)
        if wanted and stated and not _within(wanted, stated):
            request.contradicted("year", f"there is no year {text(year)}: the table is for {listing(stated)}")
        elif wanted and stated and not _within(wanted, stated[:1]):
            _assume(chosen, "year", text(year), stated)
        elif wanted and not stated:
            lines = [request.member or request.name, *table.footer]
            dated = {line: _within(wanted, periods_in(line)) for line in lines if periods_in(line)}
            if not any(dated.values()):
                _assume(chosen, "year", text(year), list(dated))
        return replace(chosen, year=chosen.year or "".join(periods_in(table.grid.sheet)[:1]))
    if "" in labels and facet.axis == ROWS:
        row = table.rows[chosen.keep(facet, [""]).index[ROWS][0]]
        raise InputError(f"{facet.name} is empty in {table.grid.row_name(row)}")
    if year is None and "" in labels and len(labels) == 2:
        return chosen  # one column has a year and another none, which is for `column` to settle
    label = choose_year(list(filter(None, labels)), year, request, starts)
    return replace(chosen.keep(facet, [label]), year=label)


def alongside(chosen: Selection, like: Selection) -> Selection:
    """Of other values in the same table, those for the same year and sex."""
    for facet in filter(None, (chosen.table.year, chosen.table.sex)):
        if any(chosen.labels(facet)) and any(like.labels(facet)):
            chosen = chosen.keep(facet, like.labels(facet))
    return replace(chosen, year=like.year, sex=like.sex)


def _within(wanted: tuple[float, float], stated: list[str]) -> bool:
    return any(first <= wanted[0] <= last for first, last in filter(None, map(period, stated)))


def of_sex(chosen: Selection, sex: str | None) -> Selection:
    table, facet, request = chosen.table, chosen.table.sex, chosen.request
    labels = [] if facet is None else list(filter(None, chosen.labels(facet)))
    if facet is not None and labels:
        if sex is None and len(labels) == 1 and facet.axis == COLUMNS and "" in chosen.labels(facet):
            return chosen
        found, meant = _choose_sex(labels, sex)
        if labels == ["M"] and folded(facet.name) == "sexo" and sex not in (None, "M"):
            request.warn("M was taken for male, but may be for mujeres; give sex='M' (--sex M) to confirm the choice")
        return replace(chosen.keep(facet, found), sex=meant)
    if sex is not None and not sex_of(text(sex)):
        raise InputError(f"sex is {sex!r}; give 'female', 'male' or 'total'")
    _, keys, title = chosen.words()
    stated = sexes_in(table.grid.sheet) or sexes_in(keys) or sexes_in(title)
    stated = stated or sex_of_file(request.member or request.name)
    if len(stated) == 1 and len(titled := sexes_in(table.header.title)) == 1 and titled != stated:
        request.warn(f"the values are labelled {stated[0]}, but the title says {titled[0]}")
    if len(stated) == 1:
        return replace(chosen, sex=_choose_sex(stated, sex)[1])
    if sex is not None and (asked := sex_of(text(sex))) != "total":
        totals = [
            name
            for name in chosen.labels(table.heads)
            if len(name) > 1 and "total" in map(sex_of, [name, *re.findall(r"\w{4,}", name)[:1]])
        ]
        if totals:
            request.warn(f"the table has no column for the sex {text(sex)!r}, and {totals[0]!r} was read")
        elif facet is not None and any(facet.labels):
            request.warn(f"{chosen.describe()} names no sex, though others do, and was taken to be the {asked} one")
        else:
            others = [line for line in table.footer if sexes_in(line) and asked not in sexes_in(line)]
            header = chosen.words()[0]
            marks = _ANOTHER_SEX.findall(plain(f"{header} {title}")) + re.findall(r"(?<=_)[mft]$|(?<=x)[MFT]$", header)
            others += [mark for mark in marks if sex_of(mark) != asked]
            _assume(chosen, "sex", asked, [sex for sex in stated if sex != asked] or others)
    return chosen


def _assume(chosen: Selection, choice: str, asked: str, doubts: list[str]) -> None:
    """Take values that name no year or sex to be for the one asked; aloud, if a label may say otherwise."""
    table, request = chosen.table, chosen.request

    def is_known(words: str) -> bool:
        named = measure_of(words) or measures_in(words) or sex_of(words) or period(words) or is_number(words)
        return bool(named or destination(words) or _HARMLESS.fullmatch(folded(words)))

    chosen_by = {folded(text(value)) for _, value in request.conditions}
    title = table.header.title.strip()
    labels = [title]
    if choice == "sex" or not chosen.pinned:
        labels += [part for k in chosen.index[COLUMNS] for part in table.parts[k]]
    labels += [x for key, x in chosen.constants() if not is_known(key.name) and folded(x) not in chosen_by]
    unknown = [label for label in labels if not is_known(label) and (choice == "sex" or re.search(r"\d", label))]
    if choice == "sex" and len(title.split()) > 1:  # any of its words may be a sex in another language
        unknown.append(title)
    if doubts := doubts or unknown:
        request.warn(
            f"nothing shows that the values are for the {choice} {asked}, and the label {doubts[0]!r:.80} may say "
            "otherwise" + f"; if they are, leave out {choice}= (--{choice})" * (choice not in request.shared)
        )
    else:
        request.note(f"the table names no {choice}, and was taken to be for the {choice} {asked}")


def by_year(chosen: Selection) -> dict[float, Selection]:
    """Each year's part of a table, by the year in which it starts."""
    table = chosen.table
    parts = {} if table.year is None else dict(chosen.split(table.year))
    if not any(parts):
        parts = dict.fromkeys(periods_in(table.grid.sheet)[:1], chosen)
    if not parts:
        raise InputError("the table has no years; it needs a column of years, or a column or sheet for each")
    labels: dict[float, list[str]] = {}
    for label, part in parts.items():
        years = span(label)
        if years is None:
            raise InputError(
                f"the year is {label!r} in {table.grid.row_name(table.rows[part.index[0][0]])}; give a number"
            )
        labels.setdefault(years[0], []).append(label)
    found = {}
    for year, same in labels.items():
        if len(same) > 1 and {label[-1] for label in same} != {"-", "+"}:
            raise InputError(f"the periods {listing(same)} start in the same year; keep one")
        label = same[0] if len(same) == 1 else choose_year(same, year, chosen.request)
        found[year] = replace(parts[label], year=label)
    return found
