"""Net migration by age and sex, as an inflow."""

import re
from typing import NamedTuple

import numpy as np

from ..._errors import InputError, finite_number, positive_number
from ..._model import SEXES, Counts, Timeline, counts_by_sex
from ..._numerics import Array
from .._request import Request, Source, Where, Year
from .._tables.ages import Groups
from .._tables.cells import folded, text
from .._tables.header import NoTable
from .._tables.selection import Selection
from .._tables.words import is_share, per_of, periods_in, sex_of
from .age import exact_ages
from .choices import in_year, of_sex, sexes_of_sheets, span, tables
from .directions import ANY, NET, directions
from .migrants import USUAL_WORDS, Shape, is_by_sex, shares_by_age
from .schedules import complete_series, counted, zero_outside
from .unit import count_unit
from .years import every_year, years_of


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
    sexes: int = 0  # of the model, if it is known. For two, a table without sexes is halved.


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
    with request.naming_file():
        whole = in_year(Selection.of(tables(request)[0]), None)
        has_both = _has_both_sexes(whole)
        parts = [of_sex(whole, sex).series() for sex in SEXES] if has_both else [whole.series()]
        edges = _ended(parts[0].groups, request)
        if not np.array_equal(parts[-1].groups.edges[:-1], edges[:-1]):
            raise InputError("the sexes have different age groups; give them the same")
        return Counts(edges, np.column_stack([part.values for part in parts]) if has_both else parts[0].values)


def _ended(groups: Groups, request: Request) -> Array:
    """A last group whose label gives no end is open if it is old, and otherwise as wide as the one before."""
    edges = groups.edges.copy()
    if np.isnan(edges[-1]):
        edges[-1] = np.inf if edges[-2] >= 75 or len(edges) < 3 else 2 * edges[-2] - edges[-3]
        say = request.note if edges[-2] >= 75 else request.warn
        say(f"the last age group was taken to run from {edges[-2]:g} to {edges[-1]:g}; label it to say otherwise")
    return edges


def _has_both_sexes(chosen: Selection) -> bool:
    return chosen.table.sex is not None and set(SEXES) <= set(map(sex_of, chosen.labels(chosen.table.sex)))


def _has_ages(request: Request) -> bool:
    with request.naming_file():
        try:
            table = tables(request, every_year=True)[0]
            return table.age is not None and not np.isnan(table.age_groups[table.age.codes, 2]).all()
        except NoTable:
            return False


def _migrants_in(whole: Selection) -> Selection:
    for line in whole.table.footer:
        if re.match(r"\s*[12]\d{3}\b\W.*\d", line) and not re.search(r"[^\W\d]{3}", line):
            raise InputError(f"the row {line!r:.60} has a figure that is not a plain number; write it as in -300")
    with whole.request.unheard():
        return directions(whole.column())[0][1]


class _Reader:
    def __init__(self, request: Request, options: Options) -> None:
        self.request, self.options, self.sex = request, options, request.sex
        if options.female_share is not None and not 0 <= finite_number("female_share", options.female_share) <= 1:
            raise InputError(f"female_share is {options.female_share:g}; give a share from 0 to 1")
        with request.naming_file():
            self.by_sheet = self.sex is None and set(SEXES) <= set(sexes_of_sheets(request).values())
        request.sex = SEXES[0] if self.by_sheet else self.sex
        self.by_age = _has_ages(request)
        self.years = years_of(request, self.by_age, _migrants_in)
        if self.by_age and options.ages is not None:
            raise InputError(f"{request.name} has its own ages; leave out ages= (--migration-ages)")
        self.shape = None if self.by_age else shares_by_age(options.ages, "ages")

    def _parts(self, sex: str | None) -> list[tuple[float, Selection]]:
        self.request.sex = sex
        whole = Selection.of(tables(self.request, by_age=self.by_age)[0]).column()
        return [(sign, in_year(chosen, self.request.year)) for sign, chosen in directions(whole)]

    def year(self) -> Counts:
        with self.request.naming_file():
            first = self._parts(SEXES[0] if self.by_sheet else self.sex)[0][1]
            has_both = self.by_sheet or _has_both_sexes(first)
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
            elif len(sexes) == 1 and self.options.sexes == 2:
                raise InputError("the migrants are all of one sex, and the model has two")
        return counts_by_sex(edges, counts) if counts.shape[1] == 2 else Counts(edges, counts[:, 0])

    def _of_sex(self, chosen: Selection, sex: str | None) -> Selection:
        """What a table without sexes is taken for is said once, when it is split."""
        with self.request.unheard():
            if chosen.table.sex is None and not of_sex(chosen, sex).sex:
                return chosen
        return of_sex(chosen, sex)

    def _split(self, counts: Array) -> Array:
        """From one column for both sexes together to those that were asked for."""
        share, wanted, shaped = self.options.female_share, sex_of(text(self.sex)), is_by_sex(self.options.ages)
        if share is None and not shaped and self.options.sexes < 2:
            if wanted in SEXES or (self.options.sexes and not wanted):
                self.request.warn(
                    f"the table has no sexes, and all its migrants were taken to be {wanted or 'of one'}; if it "
                    "counts both, give female_share= (--migration-female-share)"
                )
            return counts
        wanted = wanted or ("female" if self.options.sexes == 1 else "")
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
        if sign < 0 and values.min() < 0 and not re.search(NET, folded(" ".join(chosen.words()))):
            if values.max() > 0:
                raise InputError(f"the emigrants{chosen.of_year} are of both signs; give them one")
            self.request.warn("the emigrants are negative numbers, and were read as a loss")
            sign = 1.0
        return edges, sign * values

    def _by_age(self, chosen: Selection) -> tuple[Array, Array]:
        (header, keys, title), unit = chosen.words(), self.options.unit
        said = f"{header} {keys}" if re.search(f"{NET}|{ANY}", folded(f"{header} {keys}")) else f"{header} {title}"
        if unit is None and (per_of(said) or is_share(said) or re.search(r"\brates?\b", folded(said))):
            raise InputError(f"{said.strip()!r:.80} seems to be a rate; give counts, or unit=1 (--unit) if these are")
        if re.search(r"\bstocks?\b|foreign born|bestand", folded(f"{header} {keys}" if header else title)):
            raise InputError(
                "the figures are a stock of migrants, and no flow; choose the flow with column= (--column)"
            )
        if "cumul" in folded(f"{header} {title}"):
            self.request.warn("the figures are cumulative, and were read as if they were not; take differences first")
        self.request.note(f"migration is from {chosen.describe()}")
        if self.shape is None:
            series = complete_series(chosen)
            series = series._replace(values=zero_outside(chosen, series, "migration", young=False))
            edges = _ended(series.groups, self.request)
            return exact_ages(chosen, series.groups, edges), counted(chosen, series, "population", unit)
        figure = chosen.figure()
        size = count_unit(chosen, "population").told(chosen) if unit is None else positive_number("unit", unit)
        total = finite_number(f"migration{chosen.of_year}", figure) * (size or 1.0)
        if self.options.ages is None:
            self.request.warn(f"the table has no ages, so {USUAL_WORDS}; give others with ages= (--migration-ages)")
        edges, shares = self.shape
        return edges, total * (_whole(shares, SEXES.index(chosen.sex)) if chosen.sex in SEXES else shares.sum(1))

    def _length(self, chosen: Selection) -> float:
        """The years that a figure counts."""
        if self.options.over is not None:
            return positive_number("over", self.options.over)
        words = folded(" ".join(chosen.words()))
        label = chosen.year or "".join(
            periods_in(re.sub(r"(?<=\d{4}) (to|bis) (?=\d{4})", "-", " ".join(chosen.words())))[:1]
        )
        first, last = span(label) or (0.0, 0.0)
        yearly = r"\b(per|a) year|per annum|pro jahr|par an\b|(annual|yearly|jahrlich\w*)"
        # In a title the word may be of something else, as in "annual report".
        if re.search(yearly, folded(" ".join(chosen.words()[:2]))) or re.search(
            rf"{yearly} (average )?(net|\w*migra)", words
        ):
            return 1.0
        if first == last:
            if re.search(r"(five|ten|\b\d\d?) years?\b(?! age)|quinquenn|decade|month|quarter|week", words) or min(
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
                f"the figures for {label} were taken to count all its {length:g} years; confirm that with "
                f"over={length:g}, or give over=1 (--migration-over) if they are a year's"
            )
        return length


def _whole(shares: Array, sex: int) -> Array:
    """One sex's shape, with a sum of 1. A sex that has none takes the other's."""
    own = shares[:, sex] if shares[:, sex].any() else shares[:, 1 - sex]
    return np.asarray(own / own.sum())
