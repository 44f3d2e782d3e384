"""Net migration by age and sex, as an inflow."""

import re
from typing import NamedTuple

import numpy as np

from ..._errors import InputError, finite_number, positive_number
from ..._model import SEXES, Counts, Timeline
from ..._numerics import Array
from .._request import Request, Source, Where, Year
from .._tables.cells import folded, listing, text
from .._tables.header import NoTable
from .._tables.selection import Selection
from .._tables.words import is_share, per_of, sex_of
from .age import exact_ages
from .choices import in_year, of_sex, sexes_of_sheets, span, tables
from .migrants import USUAL_WORDS, Shape, is_by_sex, shares_by_age
from .schedules import check_complete, counted, zero_outside
from .unit import count_unit
from .years import every_year, years_of

_NET = r"\b(net|netto?|neta|nette|saldo|solde|balance)\b|netmig|nettowand|wanderungssaldo|転入超過|純移動"
_IN = r"immigra|inmigra|\bin ?migra|inflows?\b|arrivals?\b|zuzug|entrees|転入者"
_OUT = r"\bemigra|\bout ?migra|outflows?\b|departures?\b|fortzug|sorties|転出者"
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
        For a table without sexes, the share of women, by which it is split between the sexes, or cut down to `sex`.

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
    return migration(request, Options(unit, over, ages, female_share))


class Options(NamedTuple):
    unit: float | None
    over: float | None
    ages: Shape | None
    female_share: float | None
    both: bool = False  # whether two sexes are needed, so that a table without them is halved


def migration(request: Request, options: Options) -> Counts | Timeline[Counts]:
    request.signed = True
    reader = _Reader(request, options)
    result: Counts | Timeline[Counts]
    if request.year is None and len(reader.years) > 1:
        result = Timeline(every_year(request, reader.years, reader.year, None))
    else:
        result = reader.year()
    result.notes = request.account()
    return result


def shape_of_ages(request: Request) -> Counts:
    """Migrants by age, or by age and sex, in any unit: shares will do."""
    with request.blamed():
        whole = in_year(Selection.of(tables(request)[0]), None)
        has_both = whole.table.sex is not None and set(SEXES) <= set(map(sex_of, whole.labels(whole.table.sex)))
        parts = [of_sex(whole, sex).series() for sex in SEXES] if has_both else [whole.series()]
        edges = parts[0].groups.open() if np.isnan(parts[0].groups.edges[-1]) else parts[0].groups.edges
        if not np.array_equal(parts[-1].groups.edges[:-1], edges[:-1]):
            raise InputError("the sexes have different age groups; give them the same")
        return Counts(edges, np.column_stack([part.values for part in parts]) if has_both else parts[0].values)


def _has_ages(request: Request) -> bool:
    with request.blamed():
        try:
            return tables(request, every_year=True)[0].age is not None
        except NoTable:
            return False


class _Reader:
    def __init__(self, request: Request, options: Options) -> None:
        self.request, self.options, self.sex = request, options, request.sex
        if options.female_share is not None and not 0 <= finite_number("female_share", options.female_share) <= 1:
            raise InputError(f"female_share is {options.female_share:g}; give a share from 0 to 1")
        with request.blamed():
            self.by_sheet = self.sex is None and set(SEXES) <= set(sexes_of_sheets(request).values())
        request.sex = SEXES[0] if self.by_sheet else self.sex
        self.by_age = _has_ages(request)
        self.years = years_of(request, self.by_age)
        if self.by_age and options.ages is not None:
            raise InputError(f"{request.name} has its own ages; leave out ages= (--migration-ages)")
        self.shape = None if self.by_age else shares_by_age(options.ages, "ages")

    def _parts(self, sex: str | None) -> list[tuple[float, Selection]]:
        self.request.sex = sex
        whole = Selection.of(tables(self.request, by_age=self.by_age)[0]).column()
        return [(sign, in_year(chosen, self.request.year)) for sign, chosen in _directions(whole)]

    def year(self) -> Counts:
        with self.request.blamed():
            first = self._parts(SEXES[0] if self.by_sheet else self.sex)[0][1]
            labels = [] if first.table.sex is None else first.labels(first.table.sex)
            has_both = self.by_sheet or set(SEXES) <= set(map(sex_of, labels))
            sexes: list[str | None] = [*SEXES] if has_both and self.sex is None else [self.sex]
            read = [[self._signed(sign, self._of_sex(part, sex)) for sign, part in self._parts(sex)] for sex in sexes]
            edges = read[0][0][0]
            if any(not np.array_equal(own, edges) for row in read for own, _ in row):
                raise InputError(
                    f"the sexes or directions{first.of_year} have different age groups; give them the same"
                )
            counts = np.column_stack([sum(values for _, values in row) for row in read]) / self._length(first)
            if len(sexes) == 1 and self._of_sex(first, self.sex).sex not in SEXES:
                counts = self._split(counts)
            elif self.options.female_share is not None:
                self.request.warn("the table has its own sexes, so the share of women was not used")
            elif len(sexes) == 1 and self.options.both:
                raise InputError("the migrants are all of one sex, and the model has two")
        migrants = Counts(edges, counts if counts.shape[1] == 2 else counts[:, 0])
        migrants._labels = SEXES if counts.shape[1] == 2 else None
        return migrants

    def _of_sex(self, chosen: Selection, sex: str | None) -> Selection:
        """What a table without sexes is taken for is said once, when it is split."""
        with self.request.unheard():
            if chosen.table.sex is None and not of_sex(chosen, sex).sex:
                return chosen
        return of_sex(chosen, sex)

    def _split(self, counts: Array) -> Array:
        """From one column for both sexes together to those that were asked for."""
        share, wanted, shaped = self.options.female_share, sex_of(text(self.sex)), is_by_sex(self.options.ages)
        if share is None and not shaped and not self.options.both:
            if wanted in SEXES:
                self.request.warn(
                    f"the table has no sexes, and all its migrants were taken to be {wanted}; if it counts both, give "
                    "female_share= (--migration-female-share)"
                )
            return counts
        if shaped and self.shape is not None:
            shares = self.shape[1]
            share = float(shares[:, 0].sum()) if share is None else share
            counts = counts.sum() * np.column_stack([_whole(shares, k) for k in (0, 1)])
        share = 0.5 if share is None else share
        self.request.note(f"{share:.1%} of the migrants were taken to be women")
        counts = counts * [share, 1 - share]
        return counts[:, [SEXES.index(wanted)]] if wanted in SEXES else counts

    def _signed(self, sign: float, chosen: Selection) -> tuple[Array, Array]:
        edges, values = self._by_age(chosen)
        if sign < 0 and values.min() < 0 and not re.search(_NET, folded(" ".join(chosen.words()))):
            if values.max() > 0:
                raise InputError(f"the emigrants{chosen.of_year} are of both signs; give them one")
            self.request.warn("the emigrants are negative numbers, and were read as a loss")
            sign = 1.0
        return edges, sign * values

    def _by_age(self, chosen: Selection) -> tuple[Array, Array]:
        (header, keys, title), unit = chosen.words(), self.options.unit
        said = f"{header} {keys}" if re.search(f"{_NET}|{_ANY}", folded(f"{header} {keys}")) else f"{header} {title}"
        if unit is None and (per_of(said) or is_share(said) or re.search(r"\brates?\b", folded(said))):
            raise InputError(f"{said.strip()!r:.80} seems to be a rate; give counts, or unit=1 (--unit) if these are")
        if "cumul" in folded(f"{header} {title}"):
            self.request.warn("the figures are cumulative, and were read as if they were not; take differences first")
        self.request.note(f"migration is from {chosen.describe()}")
        if self.shape is None:
            series = chosen.series()
            check_complete(chosen, series.groups)
            series = series._replace(values=zero_outside(chosen, series, "migration", young=False))
            edges = series.groups.open() if np.isnan(series.groups.edges[-1]) else series.groups.edges
            return exact_ages(chosen, series.groups, edges), counted(chosen, series, "population", unit)
        for axis in (0, 1):
            if len(chosen.index[axis]) > 1:
                raise chosen.undecided(axis)
        size = count_unit(chosen, "population").told(chosen) if unit is None else positive_number("unit", unit)
        total = finite_number(f"migration{chosen.of_year}", float(chosen.block()[0, 0])) * (size or 1.0)
        if self.options.ages is None:
            self.request.warn(f"the table has no ages, so {USUAL_WORDS}; give others with ages= (--migration-ages)")
        edges, shares = self.shape
        return edges, total * (_whole(shares, SEXES.index(chosen.sex)) if chosen.sex in SEXES else shares.sum(1))

    def _length(self, chosen: Selection) -> float:
        """The years that a figure counts."""
        if self.options.over is not None:
            return positive_number("over", self.options.over)
        words, (first, last) = folded(" ".join(chosen.words())), span(chosen.year) or (0.0, 0.0)
        if re.search(r"annual|yearly|\b(per|a) year|per annum|jahrlich|pro jahr|par an\b", words):
            return 1.0
        if first == last:
            if re.search(r"(five|ten|\d+) year (total|period|sum)|quinquenn", words) or min(
                np.diff([*self.years, np.inf]), default=1
            ) in (5, 10):
                self.request.warn(
                    "each figure was taken to count one year; confirm or change that with over= (--migration-over)"
                )
            return 1.0
        others = [x for x in map(span, self.years.values()) if x]
        # Periods such as 2020-2024 and 2025-2029 count their last year, and 2020-2025 and 2025-2030 do not.
        inclusive = any(a[1] + 1 == b[0] for a, b in zip(others, others[1:], strict=False))
        length = last - first + (inclusive or (len(others) < 2 and (last - first) % 5 == 4))
        if length != 1:
            self.request.warn(
                f"the figures for {chosen.year} were taken to count all its {length:g} years; confirm that with "
                f"over={length:g}, or give over=1 (--migration-over) if they are a year's"
            )
        return length


def _whole(shares: Array, sex: int) -> Array:
    """One sex's shape, with a sum of 1. A sex that has none takes the other's."""
    own = shares[:, sex] if shares[:, sex].any() else shares[:, 1 - sex]
    return np.asarray(own / own.sum())


def _net_sign(request: Request, *texts: str) -> float:
    """-1 if the first words that tell say net emigration, or emigrants less immigrants."""
    for words in map(folded, texts):
        if re.search(rf"({_OUT})\w* (minus|less) \w*({_IN})|net (\w+ )?({_OUT})", words):
            request.warn("the figures are net emigration, so their signs were turned round")
            return -1.0
        if re.search(rf"({_IN})\w* (minus|less) |net (\w+ )?({_IN})", words):
            break
    return 1.0


def _directions(whole: Selection) -> list[tuple[float, Selection]]:
    """The parts of the table that make up net migration, each with its sign."""
    table, request = whole.table, whole.request
    for facet in [table.heads, *table.keys]:
        labels = whole.labels(facet)
        net, inward, outward = ([x for x in labels if re.search(kind, folded(x))] for kind in (_NET, _IN, _OUT))
        if net := [x for x in net if not re.search(r"\brates?\b", folded(x)) and not per_of(x)] or net:
            return [(_net_sign(request, net[0], table.title, *table.footer), whole.keep(facet, net))]
        if inward and outward and not set(inward) & set(outward):
            request.note("net migration is the immigrants less the emigrants")
            return [(1.0, whole.keep(facet, inward)), (-1.0, whole.keep(facet, outward))]
        if inward and inward == outward:
            return [(_net_sign(request, inward[0]), whole.keep(facet, inward))]
        if inward or outward:
            return [_one_way(whole.keep(facet, inward or outward), not inward)]
    named = [x for x in whole.labels(table.heads) if re.search(_ANY, folded(x))]
    chosen = whole.keep(table.heads, named) if named else whole if whole.pinned else whole.measuring("")
    if not all(map(len, chosen.index)):
        columns = listing(whole.labels(table.quantity[0]))
        raise InputError(f"found no migration among the columns: {columns}; choose one with column= (--column)")
    title = folded(f"{table.title} {request.name}")
    if not re.search(_NET, title) and bool(re.search(_IN, title)) != bool(re.search(_OUT, title)):
        return [_one_way(chosen, re.search(_OUT, title) is not None)]
    if not named and not whole.pinned and not re.search(f"{_NET}|{_ANY}", title):
        request.warn("the table does not say what its values are, and they were read as net migration")
    return [(_net_sign(request, title, *table.footer), chosen)]


def _one_way(chosen: Selection, leaving: bool) -> tuple[float, Selection]:
    chosen.request.warn(
        "the table has only emigrants, so they were read as a loss, and nobody arrives"
        if leaving
        else "the table has only immigrants, so nobody leaves"
    )
    return -1.0 if leaving else 1.0, chosen
