"""People by age."""

import numpy as np

from ..._errors import positive_number
from ..._model import Counts
from .._request import Request, Source, Where, Year
from .._tables.selection import Selection, tables
from .._tables.words import unit_of
from .schedules import candidates, check_complete, stated_unit, zero_outside


def read_population(
    path: Source,
    *,
    year: Year = None,
    sex: str | None = None,
    column: str | None = None,
    sheet: str | int | None = None,
    where: Where = None,
    unit: float | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Counts:
    """People by age from a file or DataFrame. The last group is open, unless its label gives its end.

    Parameters
    ----------
    year, sex, column, sheet, where
        Which population, if the table has several. `where` maps columns to values.
    unit
        1000 for a table in thousands, if it does not say so itself.
    decimal, encoding
        The decimal mark and the text's encoding, where the file does not show them.
    """
    return population(Request(path, year, sex, column, sheet, where, decimal, encoding), unit)


def population(request: Request, unit: float | None) -> Counts:
    with request.blamed():
        whole = Selection.of(tables(request)[0])
        _, chosen = next(candidates(whole.column(), ["population", "exposures"]))
        chosen = chosen.in_year(request.year, starts=True).of_sex(request.sex)
        series = chosen.series()
        check_complete(chosen, series.groups)
        counts = zero_outside(chosen, series, "population", young=False)
        people = stated_unit(chosen, unit_of) if unit is None else positive_number("unit", unit)
        scale = f"in units of {people:,.10g} people" if people else "in the table's own unit"
        request.note(f"the population is from {chosen.describe()}, {scale}")
        edges = series.groups.edges
        if np.isnan(edges[-1]):
            edges = series.groups.open()
            request.note(f"the population's last age group, from {edges[-2]:g}, was taken as open")
        return Counts(edges, counts * (people or 1.0))
