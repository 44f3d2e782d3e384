"""One measure by age and year."""

import numpy as np

from ..._errors import InputError, positive_number
from ..._numerics import Array
from .._request import Request, Source, Where
from .._tables.cells import listing
from .._tables.facets import COLUMNS
from .._tables.selection import Selection, Series
from .age import exact_ages
from .choices import by_year, check_alike, of_sex, span, tables
from .measure import MEASURES, candidates
from .mortality import ADVICE, MORTALITY, DeathRates, repair, report_repairs
from .plausible import check_counts, check_fertility, check_mortality
from .schedules import complete_series, counted, zero_outside
from .unit import per_person, rate_unit

_AS_PUBLISHED = ("deaths", "exposures", "population", "fertility")


class Surface(tuple[Array, Array, Array]):
    """`(ages, years, values)`, with the `notes` of what was assumed in reading them."""

    notes: tuple[str, ...] = ()

    def __reduce__(self) -> tuple[object, ...]:
        return tuple, (tuple(self),)  # so that a pickle names nothing private


def read_surface(
    path: Source,
    *,
    sex: str | None = None,
    column: str | None = None,
    sheet: str | int | None = None,
    where: Where = None,
    measure: str | None = None,
    per: float | None = None,
    exposures: Source | None = None,
    unit: float | None = None,
    age: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Surface:
    """Every year's death rates, or another measure by age and year.

    Parameters
    ----------
    path, sex, column, sheet, where, per, exposures, unit, age, decimal, encoding
        As in `read_mortality`, which also says how the oldest ages are repaired.
    measure
        As there. With "deaths", "exposures", "population" or "fertility", and no `exposures`, the surface is of
        those values instead, as they are published.

    Returns
    -------
    tuple
        `(ages, years, rates)` with `rates[age, year]`. `ages` are lower bounds, and a period counts as its first
        year. The tuple's `notes` say what was assumed.

    Examples
    --------
    >>> import io, mckendrick as mk
    >>> ages, years, rates = mk.io.read_surface(io.StringIO("year,age,mx\\n2000,0+,0.02\\n2001,0+,0.01\\n"))
    >>> years.tolist(), rates.tolist()
    ([2000.0, 2001.0], [[0.02, 0.01]])
    """
    request = Request(path, None, sex, column, sheet, where, decimal, encoding, age)
    with request.naming_file():
        if measure is not None and measure not in MORTALITY + _AS_PUBLISHED:
            raise InputError(f"measure is {measure!r}; give one of {listing(dict.fromkeys(MORTALITY + _AS_PUBLISHED))}")
        published = measure if measure in _AS_PUBLISHED and exposures is None else None
        reader = None if published else DeathRates(request, measure, per, exposures, unit)
        found: dict[float, Series] = {}
        repaired: dict[str, Array] = {}
        for table in tables(request, every_year=True):
            whole = Selection.of(table)
            if reader is None:
                what, every = next(candidates(whole.column(), [str(published)]))
            else:
                what, every = reader.best(whole, lambda chosen: next(iter(by_year(chosen).values())))
            every = of_sex(every, request.sex)
            first = None
            for year, chosen in by_year(every).items():
                if reader is None:
                    series = _published(chosen, what, per, unit)
                else:
                    series, _ = reader.convert(whole, chosen, what)
                    rates, repaired[chosen.year] = repair(chosen, series)
                    series = series._replace(values=rates)
                    check_mortality(chosen, series.groups.edges[:-1], rates, ADVICE)
                found[year] = series
                check_alike(chosen, first := first or chosen)
        request.note(f"the values were read as {MEASURES[what]}{', ' * bool(every.sex)}{every.sex}")
        if table.year and table.year.axis == COLUMNS:
            for name in whole.keep(table.year, [""]).labels(table.heads):
                if any(map(str.isdigit, name)):
                    request.warn(f"the column {name!r} names no year, and was left out")
        report_repairs(request, repaired)
        years = sorted(found)
        if table.year and (left := [x for x in whole.labels(table.year) if x and (span(x) or (0,))[0] not in found]):
            request.warn(f"the years {listing(left)} have no such values, and were left out")
        groups = found[years[0]].groups
        ages = groups.edges[:-1]
        for year in years:
            others = found[year].groups.edges[:-1]
            if not np.array_equal(others, ages):
                odd = np.setxor1d(ages, others)[0]
                raise InputError(f"{years[0]:g} and {year:g} have different age groups: only one has age {odd:g}")
        if published == "fertility" and groups.under and len(ages) > 2:
            ages = np.append(max(0.0, 2 * ages[1] - ages[2]), ages[1:])
        ages = exact_ages(chosen, groups, ages, events=published != "population")
        surface = Surface((ages, np.array(years, float), np.column_stack([found[year].values for year in years])))
        surface.notes = request.account()
        return surface


def _published(chosen: Selection, measure: str, per: float | None, unit: float | None) -> Series:
    series = complete_series(chosen)
    series = series._replace(values=zero_outside(chosen, series, MEASURES[measure], young=measure == "fertility"))
    if measure != "fertility":
        counts = counted(chosen, series, measure, unit)
        if unit is None and measure != "deaths":
            check_counts(chosen, chosen, counts, series.columns[0])
        return series._replace(values=counts)
    size = rate_unit(chosen, measure).told(chosen) if per is None else positive_number("per", per)
    rates, ages = per_person(chosen, series, size or 1.0), series.groups.edges[:-1]
    if len(ages) > 2:
        edges = np.concatenate([[2 * ages[1] - ages[2]], ages[1:], [2 * ages[-1] - ages[-2]]])
        check_fertility(chosen, edges, rates * np.diff(edges), "check per= (--per)")
    return series._replace(values=rates)
