"""Net migration by age and sex, as an inflow."""

import re

import numpy as np

from ..._errors import InputError, finite_number, positive_number
from ..._model import SEXES, Counts, Timeline
from ..._numerics import Array
from .._request import Request, Source, Where, Year
from .._tables.cells import folded, listing
from .._tables.header import NoTable
from .._tables.selection import Selection
from .._tables.words import is_share, per_of, sex_of
from .age import exact_ages
from .choices import in_year, of_sex, span, tables
from .migrants import USUAL_WORDS, Shape, shares_by_age
from .schedules import check_complete, counted, zero_outside
from .unit import count_unit
from .years import every_year, years_of

_NET = r"\b(net|netto?|neta|nette|saldo|solde|balance)\b|netmig|nettowand|wanderungssaldo|転入超過|純移動"
_IN = r"immigra|inmigra|\bin ?migra|inflows?\b|arrivals?\b|zuzug|entrees"
_OUT = r"\bemigra|\bout ?migra|outflows?\b|departures?\b|fortzug|sorties"
_ANY = r"migra|wanderung"


def read_migration(
    path: Source,
    *,
    year: Year = None,
    sex: str | None = None,
    column: str | None = None,
    sheet: str | int | None = None,
    where: Where = None,
    unit: float | None = None,
    over: float | None = None,
    ages: Shape | None = None,
    female_share: float | None = None,
    age: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Counts | Timeline[Counts]:
    """Net migrants per year, of either sign, as the `inflow` of a projection.

    The table has net migration, or both immigrants and emigrants; by age, or as totals.

    Parameters
    ----------
    path, year, sex, column, sheet, where, unit, age, decimal, encoding
        As in `read_population`. Without `year` every year is read, and without `sex` both sexes.
    over
        The years that each figure counts. By default 1, or the length of a period such as 2020-2025, with a warning.
    ages
        For a table without ages, their shape: `Counts`, `Steps`, or a function of age, which is used up to 80.
        By default `RogersCastro(0.02, 0.1, 0.06, 0.1, 20, 0.4, 0.003)`, with a warning.
    female_share
        For a table without sexes, the share of women, by which it is split for a model of two sexes.

    Returns
    -------
    Counts or Timeline
        A `Timeline` if there are several years. Two sexes are the states "female" and "male". Its `notes` say what
        was assumed.

    Examples
    --------
    >>> import io, mckendrick as mk
    >>> table = io.StringIO("Net migration\\nage,women,men\\n0-19,30,35\\n20-64,-10,80\\n")
    >>> mk.io.read_migration(table).counts.tolist()
    [[30.0, 35.0], [-10.0, 80.0]]
    """
    request = Request(path, year, sex, column, sheet, where, decimal, encoding, age)
    return migration(request, unit, over, ages, female_share)


def migration(
    request: Request, unit: float | None, over: float | None, ages: Shape | None, female_share: float | None
) -> Counts | Timeline[Counts]:
    request.signed = True
    if female_share is not None and not 0 <= finite_number("female_share", female_share) <= 1:
        raise InputError(f"female_share is {female_share:g}; give a share from 0 to 1")
    by_age = _has_ages(request)
    years = years_of(request, by_age)
    reader = _Reader(request, by_age, years, unit, over, ages, female_share)
    result: Counts | Timeline[Counts]
    if request.year is None and len(years) > 1:
        result = Timeline(every_year(request, years, reader.year, None))
    else:
        result = reader.year()
    result.notes = request.account()
    return result


def shape_of_ages(request: Request) -> Counts:
    """Migrants by age, or by age and sex, in any unit: shares will do."""
    with request.blamed():
        whole = in_year(Selection.of(tables(request)[0]), None)
        has_both = whole.table.sex is not None and set(SEXES) <= set(map(sex_of, whole.labels(whole.table.sex)))
        parts = [of_sex(whole, sex).series() for sex in SEXES] if has_both else [whole.series()] * 2
        edges = parts[0].groups.open() if np.isnan(parts[0].groups.edges[-1]) else parts[0].groups.edges
        if not np.array_equal(parts[1].groups.edges[:-1], edges[:-1]):
            raise InputError("the sexes have different age groups; give them the same")
        return Counts(edges, np.column_stack([part.values for part in parts]))


def _has_ages(request: Request) -> bool:
    with request.blamed():
        try:
            return tables(request, every_year=True)[0].age is not None
        except NoTable:
            return False


class _Reader:
    def __init__(
        self,
        request: Request,
        by_age: bool,
        years: dict[float, str],
        unit: float | None,
        over: float | None,
        ages: Shape | None,
        female_share: float | None,
    ) -> None:
        self.request, self.by_age, self.years, self.unit = request, by_age, years, unit
        self.over, self.female_share = None if over is None else positive_number("over", over), female_share
        if by_age and ages is not None:
            raise InputError(f"{request.name} has its own ages; leave out ages=")
        self.is_usual, self.shape = ages is None, None if by_age else shares_by_age(ages, "ages")

    def year(self) -> Counts:
        request = self.request
        with request.blamed():
            whole = Selection.of(tables(request, by_age=self.by_age)[0]).column()
            parts = [(sign, in_year(chosen, request.year)) for sign, chosen in _directions(whole)]
            first, facet = parts[0][1], whole.table.sex
            has_both = facet is not None and set(SEXES) <= set(map(sex_of, first.labels(facet)))
            sexes = list(SEXES) if has_both and request.sex is None else [request.sex]
            read = [[self._by_age(of_sex(x, sex)) for _, x in parts] for sex in sexes]
            edges = read[0][0][0]
            if any(not np.array_equal(own, edges) for row in read for own, _ in row):
                raise InputError(
                    f"the sexes or directions{first.of_year} have different age groups; give them the same"
                )
            counts = np.column_stack([sum(s * x for (s, _), (_, x) in zip(parts, row, strict=True)) for row in read])
            counts /= self._length(first.year)
            if len(sexes) == 1 and self.female_share is not None:
                if (own := of_sex(first, request.sex).sex) in SEXES:
                    raise InputError(f"the migrants are all {own}, and cannot be split between the sexes")
                request.note(f"{self.female_share:.0%} of the migrants were taken to be women")
                counts = counts * [self.female_share, 1 - self.female_share]
        migrants = Counts(edges, counts if counts.shape[1] == 2 else counts[:, 0])
        migrants._labels = SEXES if counts.shape[1] == 2 else None
        return migrants

    def _by_age(self, chosen: Selection) -> tuple[Array, Array]:
        header, keys, title = chosen.words()
        said = f"{header} {keys}" if re.search(f"{_NET}|{_ANY}", folded(f"{header} {keys}")) else f"{header} {title}"
        if self.unit is None and (per_of(said) or is_share(said) or re.search(r"\brates?\b", folded(said))):
            raise InputError(f"{said.strip()!r:.80} seems to be a rate; give counts, or unit=1 if these are counts")
        self.request.note(f"migration is from {chosen.describe()}")
        if self.shape is None:
            series = chosen.series()
            check_complete(chosen, series.groups)
            series = series._replace(values=zero_outside(chosen, series, "migration", young=False))
            edges = series.groups.open() if np.isnan(series.groups.edges[-1]) else series.groups.edges
            return exact_ages(chosen, series.groups, edges), counted(chosen, series, "population", self.unit)
        for axis in (0, 1):
            if len(chosen.index[axis]) > 1:
                raise chosen.undecided(axis)
        size = (
            count_unit(chosen, "population").told(chosen) if self.unit is None else positive_number("unit", self.unit)
        )
        total = finite_number(f"migration{chosen.of_year}", float(chosen.block()[0, 0])) * (size or 1.0)
        if self.is_usual:
            self.request.warn(f"the table has no ages, so {USUAL_WORDS}; give others with ages=")
        edges, shares = self.shape
        own = shares[:, SEXES.index(chosen.sex)] if chosen.sex in SEXES else shares.sum(1)
        return edges, total * own / own.sum()

    def _length(self, label: str) -> float:
        """The years that a figure counts."""
        first, last = span(label) or (0.0, 0.0)
        if self.over or first == last:
            return self.over or 1.0
        others = [x for x in map(span, self.years.values()) if x]
        # Periods such as 2020-2024 and 2025-2029 count their last year, and 2020-2025 and 2025-2030 do not.
        inclusive = any(a[1] + 1 == b[0] for a, b in zip(others, others[1:], strict=False))
        length = last - first + (inclusive or (len(others) < 2 and (last - first) % 5 == 4))
        if length != 1:
            self.request.warn(
                f"the figures for {label} were taken to count all its {length:g} years; confirm that with "
                f"over={length:g}, or give over=1 (--migration-over) if they are a year's"
            )
        return length


def _directions(whole: Selection) -> list[tuple[float, Selection]]:
    """The parts of the table that make up net migration, each with its sign."""
    table, request = whole.table, whole.request
    for facet in [table.heads, *table.keys]:
        labels = whole.labels(facet)
        net, inward, outward = ([x for x in labels if re.search(kind, folded(x))] for kind in (_NET, _IN, _OUT))
        if net := [x for x in net if not re.search(r"\brates?\b", folded(x)) and not per_of(x)] or net:
            return [(1.0, whole.keep(facet, net))]
        if inward and outward and not set(inward) & set(outward):
            request.note("net migration is the immigrants less the emigrants")
            return [(1.0, whole.keep(facet, inward)), (-1.0, whole.keep(facet, outward))]
        if inward or outward:
            return [_one_way(whole.keep(facet, inward or outward), bool(outward) and not inward)]
    named = [x for x in whole.labels(table.heads) if re.search(_ANY, folded(x))]
    chosen = whole.keep(table.heads, named) if named else whole if whole.pinned else whole.measuring("")
    if not all(map(len, chosen.index)):
        columns = listing(whole.labels(table.quantity[0]))
        raise InputError(f"found no migration among the columns: {columns}; choose one with column= (--column)")
    title = folded(f"{table.title} {request.name}")
    if not named and not re.search(_NET, title) and bool(re.search(_IN, title)) != bool(re.search(_OUT, title)):
        return [_one_way(chosen, re.search(_OUT, title) is not None)]
    if not named and not whole.pinned and not re.search(f"{_NET}|{_ANY}", title):
        request.warn("the table does not say what its values are, and they were read as net migration")
    return [(1.0, chosen)]


def _one_way(chosen: Selection, leaving: bool) -> tuple[float, Selection]:
    chosen.request.warn(
        "the table has only emigrants, so they were read as a loss, and nobody arrives"
        if leaving
        else "the table has only immigrants, so nobody leaves"
    )
    return -1.0 if leaving else 1.0, chosen
