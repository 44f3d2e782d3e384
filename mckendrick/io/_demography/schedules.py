"""What the readers of mortality, fertility and population share: finding the measure, its unit, and its gaps."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from ..._errors import InputError
from ..._numerics import Array
from .._tables.ages import Form, Groups
from .._tables.cells import listing
from .._tables.selection import Selection, Series
from .._tables.table import COLUMNS, ROWS
from .._tables.words import measures_in, unit_of

OLD_AGE = 95.0  # from here on, published tables run out of people

MEASURES = {
    "m": "death rates",
    "q": "probabilities of dying",
    "p": "probabilities of surviving",
    "l": "survivors",
    "L": "person-years lived",
    "T": "person-years left",
    "e": "life expectancies",
    "deaths": "deaths",
    "exposures": "exposures",
    "population": "population",
    "fertility": "fertility rates",
    "births": "births",
    "tfr": "total fertility",
}


def candidates(chosen: Selection, wanted: Sequence[str], stated: str | None = None) -> Iterator[tuple[str, Selection]]:
    """The wanted measures that the table has, best first, each with its rows and columns.

    Values under a header that names no measure are what the title says, or else the first that is wanted.
    """
    table, request = chosen.table, chosen.request
    present = chosen.measures()
    named = [measure for measure in ([stated] if stated else wanted) if measure in present]
    if named and request.sex and "" in present and table.sex and table.sex.axis == COLUMNS and not chosen.pinned:
        by_sex = chosen.measuring("")
        if {"female", "male"} <= set(by_sex.labels(table.sex)) and not any(
            chosen.measuring(named[0]).labels(table.sex)
        ):
            if named[0] == "population":  # of both sexes, beside its parts
                yield named[0], by_sex
                return
            if named[0] not in ("fertility", "births"):
                raise chosen.undecided(COLUMNS)
    if named:
        yield from ((measure, chosen.measuring(measure)) for measure in named)
        return
    what = MEASURES[stated or wanted[0]]
    columns = listing(chosen.labels(table.quantity[0]))
    if stated and (chosen.pinned or len(present) == 1):
        yield stated, chosen.measuring("") if present == {""} else chosen
    elif chosen.pinned and len(present) == 1 and "" not in present:
        # Any column of counts can be asked for by name, and ecologists call fertility mx.
        if wanted[0] != "population" and (wanted[0], present) != ("fertility", {"m"}):
            raise InputError(f"the column {columns} holds {MEASURES.get(min(present), 'something else')}, not {what}")
        yield wanted[0], chosen
    elif "" in present and (len(present) == 1 or _by_sex_or_year(chosen.measuring(""))):
        chosen = chosen.measuring("")
        titled = measures_in(table.title)
        hinted = titled or [m for m in measures_in(request.name.rpartition(".")[0]) if m in ("m", "q", "l")]
        fitting = [measure for measure in hinted if measure in wanted]
        if {"m", "q"} <= set(fitting):
            raise InputError("the title names both rates and probabilities; say which with measure= (--measure)")
        # The word "population" is in many a title and publisher's name, so it alone rules nothing out.
        others = [measure for measure in titled if measure != "population"]
        if others and not chosen.pinned and (not fitting or (wanted[0] == "population" and others[0] not in wanted)):
            raise InputError(f"the title says that the table holds {MEASURES[others[0]]}, not {what}")
        if not fitting:
            request.note(f"the table does not say what its values are, and they were taken as {what}")
        yield (fitting or wanted)[0], chosen
    else:
        raise InputError(f"found no {what} among {columns}; name the column with column= (--column)")


def _by_sex_or_year(chosen: Selection) -> bool:
    facets = (chosen.table.sex, chosen.table.year)
    return any(facet and facet.axis == chosen.table.quantity[0].axis and any(chosen.labels(facet)) for facet in facets)


def stated_unit(chosen: Selection, read: Callable[[str], float | None]) -> float | None:
    return next(filter(None, map(read, chosen.words())), None)


def companion(whole: Selection, like: Selection, groups: Groups, measures: Sequence[str]) -> Array | None:
    """Another of the table's measures, for the same year, sex and ages."""
    for measure in measures:
        if measure in whole.measures():
            chosen = whole.measuring(measure).in_year(like.year or None).of_sex(like.sex or None)
            return matched(chosen.series(), groups, MEASURES[measure])
    return None


def at_risk(whole: Selection, like: Selection, series: Series, sex: str | None) -> Array:
    """The exposures, or else the population, that go with a series of events."""
    measure, chosen = next(candidates(whole, ["exposures", "population"]))
    chosen = chosen.in_year(like.year or like.request.year).of_sex(sex)
    chosen.request.note(f"events were divided by the {measure} to give rates")
    return matched(chosen.series(), series.groups, MEASURES[measure]) * (stated_unit(chosen, unit_of) or 1.0)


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
    if fault := broken_off(chosen, groups):
        raise InputError(f"{fault}. If it is not, put those rows in a table of their own")
