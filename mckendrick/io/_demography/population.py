"""People by age."""

import numpy as np

from ..._model import Counts
from .._request import Request, Source, Where, Year
from .._tables.selection import Selection
from .age import exact_ages
from .choices import in_year, of_sex, tables
from .measure import candidates
from .plausible import check_counts
from .schedules import complete_series, counted, zero_outside


def read_population(
    path: Source,
    *,
    year: Year = None,
    sex: str | None = None,
    column: str | None = None,
    sheet: str | int | None = None,
    where: Where = None,
    unit: float | None = None,
    age: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Counts:
    """People by age, from a table as it is published.

    Parameters
    ----------
    path
        A path, an open file, a DataFrame or a Series.
    year, sex, column, sheet, where
        Which population, if the table has several. `where` maps columns to values.
    unit
        1000 for a table in thousands, if it does not say so itself.
    age
        The kind of age: "completed", "reached" in the year, a group's "midpoint", or "exact".
    decimal, encoding
        The decimal mark and the text's encoding, where the file does not show them.

    Returns
    -------
    Counts
        The last group is open, unless its label gives its end. Its `notes` say what was assumed.

    Examples
    --------
    >>> import io, mckendrick as mk
    >>> table = io.StringIO("age,population (thousands)\\n0-64,8\\n65+,2.5\\n")
    >>> mk.io.read_population(table).counts.tolist()
    [8000.0, 2500.0]
    """
    return population(Request(path, year, sex, column, sheet, where, decimal, encoding, age), unit)


def population(request: Request, unit: float | None) -> Counts:
    with request.naming_file():
        whole = Selection.of(tables(request)[0])
        measure, chosen = next(candidates(whole.column(), ["population", "exposures"]))
        every_sex = in_year(chosen, request.year, starts=True)
        chosen = of_sex(every_sex, request.sex)
        series = complete_series(chosen)
        series = series._replace(values=zero_outside(chosen, series, "population", young=False))
        counts = counted(chosen, series, measure, unit)
        as_given = ", in the table's own unit" * np.array_equal(counts, series.values)
        request.note(f"the population is from {chosen.describe()}{as_given}")
        if unit is None:
            check_counts(chosen, every_sex, counts, series.columns[0])
        edges = series.groups.edges
        if np.isnan(edges[-1]):
            edges = series.groups.open()
            request.note(f"the population's last age group, from {edges[-2]:g}, was taken as open")
        people = Counts(exact_ages(chosen, series.groups, edges, events=False), counts)
        people.notes = request.account()
        return people
