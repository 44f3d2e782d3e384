"""One measure by age and year."""

from dataclasses import replace

import numpy as np

from ..._errors import InputError, positive_number
from ..._numerics import Array
from .._request import Request, Source, Where
from .._tables.cells import listing
from .._tables.selection import Selection, Series, choose_year, span, tables
from .._tables.words import per_of, periods_in, unit_of
from .mortality import MORTALITY, DeathRates, repair, report_repairs
from .schedules import MEASURES, candidates, check_complete, stated_unit, zero_outside

_AS_PUBLISHED = ("deaths", "exposures", "population", "fertility")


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
    decimal: str | None = None,
    encoding: str | None = None,
) -> tuple[Array, Array, Array]:
    """Every year's death rates, as `(ages, years, rates)` with `rates[age, year]`.

    `ages` are lower bounds, and a period counts as its first year. The arguments and the repair of the oldest ages
    are those of `read_mortality`. With `measure` "deaths", "exposures", "population" or "fertility", and no
    `exposures`, the surface is of those values instead, as they are published.
    """
    return surface(Request(path, None, sex, column, sheet, where, decimal, encoding), measure, per, exposures)


def surface(
    request: Request, measure: str | None = None, per: float | None = None, exposures: Source | None = None
) -> tuple[Array, Array, Array]:
    with request.blamed():
        if measure is not None and measure not in MORTALITY + _AS_PUBLISHED:
            raise InputError(f"measure is {measure!r}; give one of {listing(dict.fromkeys(MORTALITY + _AS_PUBLISHED))}")
        published = measure if measure in _AS_PUBLISHED and exposures is None else None
        reader = None if published else DeathRates(request, measure, per, exposures)
        found: dict[float, Series] = {}
        repaired: dict[str, Array] = {}
        for table in tables(request, every_year=True):
            whole = Selection.of(table)
            if reader is None:
                what, every = next(candidates(whole.column(), [str(published)]))
            else:
                what, every = reader.best(whole, lambda chosen: next(iter(by_year(chosen).values())))
            every = every.of_sex(request.sex)
            for year, chosen in by_year(every).items():
                if reader is None:
                    series = _published(chosen, what, per)
                else:
                    series, _ = reader.convert(whole, chosen, what)
                    rates, repaired[chosen.year] = repair(chosen, series)
                    series = series._replace(values=rates)
                found[year] = series
        request.note(f"the values were read as {MEASURES[what]}{', ' * bool(every.sex)}{every.sex}")
        report_repairs(request, repaired)
        years = sorted(found)
        ages = found[years[0]].groups.edges[:-1]
        for year in years:
            others = found[year].groups.edges[:-1]
            if not np.array_equal(others, ages):
                age = np.setxor1d(ages, others)[0]
                raise InputError(f"{years[0]:g} and {year:g} have different age groups: only one has age {age:g}")
        if published == "fertility" and found[years[0]].groups.under and len(ages) > 2:
            ages = np.append(max(0.0, 2 * ages[1] - ages[2]), ages[1:])
        return ages, np.array(years, float), np.column_stack([found[year].values for year in years])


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


def _published(chosen: Selection, measure: str, per: float | None) -> Series:
    series = chosen.series()
    check_complete(chosen, series.groups)
    values = zero_outside(chosen, series, MEASURES[measure], young=measure == "fertility")
    if measure == "fertility":
        return series._replace(
            values=values / (stated_unit(chosen, per_of) or 1 if per is None else positive_number("per", per))
        )
    return series._replace(values=values * (stated_unit(chosen, unit_of) or 1.0))
