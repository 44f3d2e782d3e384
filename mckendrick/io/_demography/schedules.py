"""What the readers of mortality, fertility and population share: companion columns, and gaps."""

from collections.abc import Sequence
from contextlib import nullcontext

import numpy as np

from ..._errors import InputError, positive_number
from ..._numerics import Array
from .._request import Request, Source
from .._tables.ages import Form, Groups
from .._tables.cells import decimal_mark, listing, number
from .._tables.facets import ROWS
from .._tables.selection import Selection, Series
from .._tables.words import period
from .choices import alongside, check_alike, in_year, of_sex, stated_years, tables
from .measure import MEASURES, candidates
from .unit import count_unit, scaled

OLD_AGE = 95.0  # from here on, published tables run out of people


def companion(whole: Selection, like: Selection, groups: Groups, measures: Sequence[str]) -> Array | None:
    """Another of the table's measures, for the same year, sex and ages."""
    for measure in measures:
        if measure in whole.measures() and all(map(len, (chosen := alongside(whole.measuring(measure), like)).index)):
            return matched(chosen.series(), groups, MEASURES[measure])
    return None


def second_table(request: Request, source: Source | None) -> Selection | None:
    if source is None:
        return None
    companion = request.for_file(source)
    with companion.naming_file():
        return Selection.of(tables(companion)[0])


def check_unmerged(chosen: Selection, series: Series, what: str) -> None:
    """Only a rate can stand for several age groups at once."""
    merged = chosen.table.grid.merged
    for i, place in enumerate(zip(series.rows, series.columns, strict=True) if merged else ()):
        if place in merged and series.values[i] > 0:
            raise gap(chosen, series, i, f"the cell of {what}", "merged with another")


def counted(chosen: Selection, series: Series, measure: str, unit: float | None = None, advice: str = "") -> Array:
    """Counts of people or events, multiplied out."""
    what = MEASURES.get(measure, "moves")
    check_unmerged(chosen, series, what)
    advice = advice or ("unit= (--unit)" if measure in ("population", "exposures") else "'(thousands)' in their header")
    size = count_unit(chosen, measure, advice).told(chosen) if unit is None else positive_number("unit", unit)
    grid = chosen.table.grid
    cells = grid.cells[series.rows[:99], series.columns[:99]]
    dotted = [x for x in cells if isinstance(x, str) and "." in x and (number(x, ".") or np.nan) in series.values]
    if dotted and not (
        size or grid.decimal or grid.floats or decimal_mark(grid.cells[chosen.table.rows[:200]].ravel())
    ):
        chosen.request.warn(
            f"{dotted[0]!r} was read with a decimal point, which may set off thousands; confirm or change that with "
            "decimal= (--decimal)"
        )
    by_format = scaled(chosen, series)
    if not size and by_format.any() and series.values.max() <= 1:
        chosen.request.warn(
            f"the {what} are shown as percentages, and may be shares; choose counts with column= (--column)"
        )
    if size and size != 1:
        chosen.request.note(f"the counts of {what} were read in units of {size:,.10g}")
    return np.where(by_format, series.values, series.values * (size or 1.0))


def at_risk(
    whole: Selection, like: Selection, groups: Groups, sex: str | None, unit: float | None, mothers: bool = False
) -> Array:
    """The exposures, or else the population, that go with a series of events."""
    measure, chosen = next(candidates(whole, ["exposures", "population"]))
    year, facet, stated = like.year or like.request.year, chosen.table.year, "".join(stated_years(like)[:1])
    if (years := period(stated)) and years[0] < years[1] and measure == "population":
        like.request.warn(f"the events of {stated} were taken to be a year's; if they are a sum, divide them first")
        year = None if facet and len(chosen.labels(facet)) == 1 else year
    with nullcontext() if chosen.table is like.table else chosen.request.naming_file():
        chosen = of_sex(in_year(chosen, year), sex)
        series = chosen.series()
    check_alike(chosen, like)
    if mothers and not chosen.sex and series.groups.edges[0] < 10 and not like.request.sex:
        chosen.request.warn(f"the {measure} names no sex, and was taken to be women; confirm that with sex='female'")
    chosen.request.note(f"events were divided by the {measure} to give rates")
    return matched(series._replace(values=counted(chosen, series, measure, unit)), groups, MEASURES[measure])


def matched(series: Series, groups: Groups, what: str) -> Array:
    """The values for these groups: as they are, or summed over finer groups."""
    ours, theirs = groups.edges, series.groups.edges
    if np.array_equal(ours[:-1], theirs[:-1]):
        return series.values
    for age in np.setdiff1d(ours[:-1], theirs[:-1])[:1]:
        raise InputError(f"the {what} have no age group that starts at {age:g}; give them the same age groups")
    stop = np.searchsorted(theirs[:-1], ours[-1]) if np.isfinite(ours[-1]) else len(series.values)
    return np.add.reduceat(series.values[:stop], np.searchsorted(theirs[:-1], ours[:-1]))


def gap(chosen: Selection, series: Series, i: int, what: str, fault: str = "missing") -> InputError:
    row = chosen.table.grid.row_name(series.rows[i])
    return InputError(f"{what} is {fault} at {series.groups.name(i)}{chosen.of_year} ({row}); fill it in")


def zero_outside(chosen: Selection, series: Series, what: str, young: bool, never: bool = False) -> Array:
    """Blanks at the oldest ages are zero; with `young`, all before and after the ages with a positive value.

    Any other blank is an error, and so is a wholly blank series unless the event may `never` happen.
    """
    missing = np.isnan(series.values)
    if not missing.any():
        return series.values
    if missing.all() and not never:
        raise InputError(f"{what} is missing at every age{chosen.of_year}")
    ages, positive = series.groups.edges[:-1], series.values > 0
    outside = (np.cumsum(positive) == 0) | (np.cumsum(positive[::-1])[::-1] == 0) if young else ages >= OLD_AGE
    for i in np.flatnonzero(missing & ~outside)[:1]:
        raise gap(chosen, series, int(i), what)
    chosen.request.warn(f"{what} is blank at ages {listing(f'{a:g}' for a in ages[missing])}, and was taken as zero")
    return np.where(missing, 0.0, series.values)


def broken_off(chosen: Selection, groups: Groups) -> str:
    """What shows that a schedule has lost its end: the table's others have an open group, or this ends the file."""
    table, labels = chosen.table, chosen.table.age_groups
    if groups.edges[-1] == np.inf or table.age is None or table.age.axis != ROWS:
        return ""
    ends = labels[labels[:, 2] == Form.OPEN, 0]
    last_row = chosen.index[ROWS][-1] == len(table.rows) - 1
    oldest = ends.min() if len(ends) else np.nanmax(labels[table.age.codes, 0]) if last_row else 0
    if oldest <= groups.edges[-2] or oldest < groups.edges[-1]:
        return ""
    return (
        f"the rows{chosen.of_year} stop at age {groups.edges[-2]:g}, though others in the table go on to {oldest:g}; "
        "the file may be truncated"
    )


def check_complete(chosen: Selection, groups: Groups) -> None:
    table, rows = chosen.table, chosen.index[ROWS]
    if table.age is not None and table.age.axis == ROWS and rows[-1] - rows[0] == len(rows) - 1 > 0:
        for r in (r for r in (rows[0] - 1, rows[-1] + 1) if 0 <= r < len(table.rows)):
            low = table.age_groups[table.age.codes[r], 0]
            if low < groups.edges[0] if r < rows[0] else low > groups.edges[-2]:
                row = table.grid.row_name(table.rows[r])
                chosen.request.warn(
                    f"{row} carries on the ages{chosen.of_year}, but has other labels, and was left out"
                )
    if fault := broken_off(chosen, groups):
        raise InputError(f"{fault}. If it is not, put those rows in a table of their own")


def complete_series(chosen: Selection) -> Series:
    series = chosen.series()
    check_complete(chosen, series.groups)
    return series
