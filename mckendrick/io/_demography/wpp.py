"""The tables of the UN's World Population Prospects, as one country's rates, people and migrants."""

import difflib
import os
from copy import copy
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..._errors import InputError, finite_number
from ..._model import Counts, Model, Steps, Timeline, counts_by_sex, two_sexes
from ..._numerics import Indices
from ..._numerics.curves import Piecewise, graduated
from .._request import Request
from .._tables.cells import folded, is_number, listing, text
from .._tables.facets import COLUMNS, ROWS
from .._tables.selection import Selection
from .._tables.table import Table
from .choices import by_year, choose_year, span, tables
from .migrants import USUAL_WORDS, Period, Shape, in_narrow_groups, shares_by_age, within_means
from .mortality import repair, report_repairs
from .plausible import highest_rates
from .schedules import complete_series, gap, zero_outside
from .years import merged_notes

THOUSAND = 1000.0
FILES = {
    "popF": "the women",
    "popM": "the men",
    "popFprojMed": "the women after the last estimate",
    "popMprojMed": "the men after the last estimate",
    "mxF": "women's death rates",
    "mxM": "men's death rates",
    "percentASFR": "the ages of mothers",
    "tfr": "total fertility in the past",
    "tfrprojMed": "total fertility in the future",
    "sexRatio": "the sex ratio at birth",
    "migration": "net migration",
}
_WITHOUT_AGES = ("tfr", "tfrprojMed", "sexRatio", "migration")


class Place(NamedTuple):
    code: str
    name: str


class _File(NamedTuple):
    table: Table
    rows: dict[Place, Indices]
    remarks: list[str]  # the warnings of parsing it


def read_wpp(
    folder: "str | os.PathLike[str]",
    country: str | int,
    *,
    start: float = 2020,
    smooth: bool = True,
    migration_ages: Shape | None = None,
) -> tuple[Timeline[Model], Counts, Timeline[Counts]]:
    """One country's rates, people and migrants, for both sexes, from the UN's World Population Prospects 2019.

    Parameters
    ----------
    folder
        It holds the tables of the R package wpp2019: popF.txt, popM.txt, mxF.txt, mxM.txt, percentASFR.txt,
        tfrprojMed.txt, sexRatio.txt and migration.txt; and tfr.txt for a start before 2020. Each is parsed only once.
    country
        Its name, in any letter case, or its code.
    start
        The year of the population, and of the first rates. The UN's years are at 1 July.
    smooth
        Whether mortality is graduated into single years of age. Otherwise it is constant within the UN's groups.
    migration_ages
        The shape of migrants' ages, which the tables lack: `Counts`, `Steps`, or a function of age, which is used up
        to 80; or a dict of these by sex. By default `RogersCastro(0.02, 0.1, 0.06, 0.1, 20, 0.4, 0.003)` for each sex.
        Emigrants who would be more than half of a cohort are taken from the other ages.

    Returns
    -------
    timeline : Timeline
        The medium variant's models, with the states "female" and "male". Its `notes` say what was assumed.
    people : Counts
        By age and sex, in persons.
    migration : Timeline
        Net migrants per year, as an `inflow`.

    Examples
    --------
    >>> import mckendrick as mk
    >>> rates, people, migration = mk.io.read_wpp("wpp2019", "Japan")  # doctest: +SKIP
    >>> mk.project(rates, people, 2100, inflow=migration).summary([2020, 2050, 2100])  # doctest: +SKIP
    """
    begin, source = finite_number("start", start), _Country(folder, country)
    people = source.people(begin)
    women, men, ages, ratios, totals = (
        source.by_period(name, begin) for name in ("mxF", "mxM", "percentASFR", "sexRatio", "migration")
    )
    children = source.by_period("tfrprojMed", begin)
    if begin not in children:
        children = source.by_period("tfr", begin) | children
    source.check_periods(begin, mxF=women, mxM=men, percentASFR=ages, sexRatio=ratios, migration=totals, tfr=children)
    models, periods, single = {}, [], np.arange(people.edges[-2] + 1)
    for time, chosen in women.items():
        ratio, (first, last) = _figure(ratios[time], 0.5, 2), span(chosen.year) or (0, 0)
        births = _births(ages[time], _figure(children[time], 0, 15) / (1 + ratio))
        deaths = [_deaths(x[time], smooth) for x in (women, men)]
        models[time] = two_sexes(Model(deaths[0], births), Model(deaths[1]), sex_ratio=ratio)
        rates = np.column_stack([x(single) for x in deaths]), np.outer(births(single), [1, ratio])
        periods.append(Period(max(round(last - first), 1), *rates, THOUSAND * _figure(totals[time], -np.inf, np.inf)))
    timeline = Timeline(models)
    migration = Timeline(dict(zip(models, _migrants(source, people, periods, migration_ages, timeline), strict=True)))
    if smooth:
        source.request.note("mortality was graduated into single years of age, and is constant in the open group")
    source.request.note(f"the rates are the medium variant's, and those of {chosen.year} hold on")
    timeline.notes = people.notes = migration.notes = tuple(source.request.notes)
    return timeline, people, migration


def name_of(folder: str, country: str) -> str:
    """The country as the tables spell it."""
    return _Country(folder, country).place.name


def period_of(folder: str, country: str, year: str) -> float:
    """The start of the period that a year or a period names."""
    source = _Country(folder, country)
    starts = {chosen.year: time for time, chosen in source.by_period("mxF", -np.inf).items()}
    return starts[choose_year(list(starts), year, source.request)]


@lru_cache(maxsize=2 * len(FILES))
def _parsed(path: str, by_age: bool, version: tuple[int, ...]) -> _File:
    """`version` changes whenever the file does."""
    remarks: list[str] = []
    request = Request(path, held=[remarks], signed=not by_age)
    with request.naming_file():
        table = tables(request, by_age=by_age)[0]
        if table.year is None or table.year.axis != COLUMNS or not table.keys:
            raise InputError("this is not one of the UN's tables, with rows for countries and columns for years")
        codes = next((key for key in table.keys if all(map(is_number, key.labels))), None)
        names = next((key for key in table.keys if key is not codes), table.keys[0])
        codes = codes or names
        pairs, owners = np.unique(np.column_stack([codes.codes, names.codes]), axis=0, return_inverse=True)
        order = np.argsort(owners.ravel(), kind="stable")
        parts = np.split(order, np.flatnonzero(np.diff(owners.ravel()[order])) + 1)
        rows = {Place(codes.labels[c], names.labels[n]): x for (c, n), x in zip(pairs, parts, strict=True)}
    return _File(table, rows, [note.removeprefix(f"{request.name}: ").removesuffix(".") for note in remarks])


class _Country:
    def __init__(self, folder: "str | os.PathLike[str]", country: str | int) -> None:
        if not isinstance(folder, str | os.PathLike):
            raise InputError(f"folder is {folder!r:.80}; give the path of the folder with the UN's tables")
        self.folder = os.path.expanduser(folder)
        if not os.path.isdir(self.folder):
            raise InputError(f"{self.folder} is no folder; give the one that holds mxF.txt, popF.txt and the rest")
        self.request = Request(os.path.abspath(self.folder))
        self.place = _find(list(self._file("popF").rows), country)
        self.request.note(f"the figures are for {self.place.name} ({self.place.code}), and were read as thousands")

    def _path(self, name: str) -> str | None:
        paths = (os.path.abspath(os.path.join(self.folder, name + ending)) for ending in (".txt", ".txt.gz", ".csv"))
        return next(filter(os.path.isfile, paths), None)

    def _file(self, name: str) -> _File:
        if (path := self._path(name)) is None:
            raise InputError(f"{self.folder} has no {name}.txt, which gives {FILES[name]}")
        state = os.stat(path)
        return _parsed(
            path, name not in _WITHOUT_AGES, (state.st_ino, state.st_size, state.st_mtime_ns, state.st_ctime_ns)
        )

    def by_period(self, name: str, start: float) -> dict[float, Selection]:
        file = self._file(name)
        same = [x for x in file.rows if x == self.place] or [x for x in file.rows if x.code == self.place.code]
        if len(same) != 1:
            raise InputError(f"{file.table.request.path} has no rows for {self.place.name} ({self.place.code})")
        table = copy(file.table)  # the parsed table is shared, and the notes are this country's
        table.request = Request(file.table.request.source, notes=self.request.notes, signed=name == "migration")
        for remark in file.remarks:
            table.request.warn(remark)
        assert table.year is not None
        chosen = Selection(table, (file.rows[same[0]], np.arange(len(table.columns))))
        with table.request.naming_file():
            parts = by_year(chosen.keep(table.year, list(filter(None, table.year.labels))))
        return {time: part for time, part in sorted(parts.items()) if time >= start}

    def people(self, start: float) -> Counts:
        columns, edges = [], []
        for name in "popF", "popM":
            years = self.by_period(name, -np.inf)
            if start > max(years) and self._path(f"{name}projMed"):
                years |= self.by_period(f"{name}projMed", -np.inf)
            if start not in years:
                choices = listing(f"{year:g}" for year in years)
                raise InputError(f"start is {start:g}, for which {name}.txt has no population; its years are {choices}")
            with years[start].request.naming_file():
                series = complete_series(years[start])
                columns.append(THOUSAND * zero_outside(years[start], series, "population", young=False))
                edges.append(series.groups.open())
        if not np.array_equal(edges[0], edges[1]):
            raise InputError(f"popF.txt and popM.txt have different age groups for {self.place.name}")
        return counts_by_sex(edges[0], np.column_stack(columns))

    def check_periods(self, start: float, **periods: dict[float, Selection]) -> None:
        wanted = {start: f"{start:g}"} | {time: chosen.year for time, chosen in periods["mxF"].items()}
        for name, found in periods.items():
            for time, label in wanted.items():
                if time not in found or span(found[time].year) != span(label):
                    file = "tfr.txt and tfrprojMed.txt have" if name == "tfr" else f"{name}.txt has"
                    raise InputError(
                        f"in {self.folder}, {file} no figures for the period {'from ' * (label == f'{start:g}')}{label}"
                    )


def _find(places: list[Place], country: str | int) -> Place:
    asked = folded(text(country))
    found = [
        x for x in places if asked in (folded(x.name), x.code) or (asked.isdigit() and asked.lstrip("0") == x.code)
    ]
    if len(found) == 1:
        return found[0]
    if found:
        raise InputError(
            f"several places are named {country!r}; give one of their codes: {listing(x.code for x in found)}"
        )
    names = {folded(place.name): place.name for place in places}
    words = {word for word in asked.split() if len(word) > 3} - {"north", "south", "republic", "islands", "united"}
    near = [x for x in names if asked and (asked in x or words & set(x.split()) or _initials(x).startswith(asked))]
    near = list(dict.fromkeys(difflib.get_close_matches(asked, names, 3, 0.75) + sorted(near, key=len)))[:5]
    near = near or difflib.get_close_matches(asked, names, 3, 0.5)
    hint = (
        f"did you mean {' or '.join(repr(names[x]) for x in near)}?" if near else f"there are {listing(names.values())}"
    )
    raise InputError(f"the UN's tables have no country {country!r}; {hint}")


def _initials(name: str) -> str:
    return "".join(word[0] for word in name.split() if word not in ("of", "the", "and"))


def _figure(chosen: Selection, least: float, most: float) -> float:
    with chosen.request.naming_file():
        value = chosen.figure()
        if not least < value < most:
            row = chosen.table.grid.row_name(chosen.table.rows[chosen.index[ROWS][0]])
            fault = "missing" if np.isnan(value) else f"{value:g}, and not between {least:g} and {most:g}"
            raise InputError(f"the figure for {chosen.year} in {row} is {fault}")
        return value


def _births(chosen: Selection, daughters: float) -> Steps:
    with chosen.request.naming_file():
        series = complete_series(chosen)
        for i in np.flatnonzero(np.isnan(series.values))[:1]:
            raise gap(chosen, series, int(i), "fertility")
        if abs(series.values.sum() - 100) > 1 or not np.isfinite(series.groups.edges[-1]):
            raise InputError(
                f"the shares{chosen.of_year} sum to {series.values.sum():.4g}; give closed groups of 100 in all"
            )
    return Steps(series.groups.edges, daughters * series.values / series.values.sum() / np.diff(series.groups.edges))


def _deaths(chosen: Selection, smooth: bool) -> Steps:
    with chosen.request.naming_file():
        series = complete_series(chosen)
        rates, repaired = repair(chosen, series)
        report_repairs(chosen.request, {chosen.year: repaired})
        edges = series.groups.open()
        for i in np.flatnonzero(rates > highest_rates(edges[:-1]))[:1]:
            raise gap(chosen, series, int(i), "mortality", f"{rates[i]:g}, which is no rate per person,")
    if not smooth:
        return Steps(edges, rates)
    single = np.union1d(np.arange(edges[-2]), edges[:-1])
    hazards = graduated(edges, rates, "mortality")[0].integrals(single)
    return Steps(np.append(single, np.inf), np.append(hazards / np.diff(single), rates[-1]))


def _migrants(
    source: _Country, people: Counts, periods: list[Period], shape: Shape | None, timeline: Timeline[Model]
) -> list[Counts]:
    request, oldest = source.request, float(people.edges[-2])
    edges, shares = in_narrow_groups(*shares_by_age(shape, "migration_ages", oldest))
    if shape is None:
        request.note(f"{USUAL_WORDS}, and half are women")
    closed = np.append(people.edges[:-1], oldest + 1)
    single = Piecewise(closed, (people.counts / np.diff(closed)[:, None])[:, None]).totals(np.arange(oldest + 2))
    found = []
    with merged_notes(request):
        for time, period, migrants in zip(timeline, periods, within_means(single, periods, edges, shares), strict=True):
            if abs(migrants.sum() - period.migrants) > 1e-9 * abs(period.migrants):
                request.warn(
                    f"from {time:g}, the ages of migrants can spare only {-migrants.sum():,.0f} of the "
                    f"{-period.migrants:,.0f} emigrants, and the rest stay; give other migration_ages="
                )
            elif not np.allclose(migrants, period.migrants * shares, 1e-9, 0):
                say = request.note if shape is None else request.warn
                moved = np.abs(migrants / period.migrants - shares).sum() / 2
                say(
                    f"from {time:g}, {moved:.1%} of the emigrants were taken from other ages, since theirs have too few"
                )
            found.append(counts_by_sex(edges, migrants / period.years))
    return found
