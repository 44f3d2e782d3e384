"""Death rates, from whichever measure of mortality a table has."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._errors import InputError, positive_number
from ..._model import Steps
from ..._numerics import Array
from .._request import Request, Source, Where, Year
from .._tables.cells import listing
from .._tables.selection import Selection, Series, tables
from .._tables.words import measures_in, per_of, unit_of
from .schedules import MEASURES, OLD_AGE, at_risk, candidates, check_complete, companion, gap, stated_unit

MORTALITY = ("m", "q", "l", "p", "deaths", "L")

_FEW_SURVIVORS = 0.01
_STEEPEST = 0.15  # the fastest rise of ln(mortality) per year that closes a life table


class Mortality(NamedTuple):
    rates: Steps
    kind: str  # what `graduate` must keep to keep the published figures
    year: str
    sex: str


class UnitInDoubt(InputError):
    """The values are too large for what their header says."""


def read_mortality(
    path: Source,
    *,
    year: Year = None,
    sex: str | None = None,
    column: str | None = None,
    sheet: str | int | None = None,
    where: Where = None,
    measure: str | None = None,
    per: float | None = None,
    exposures: Source | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Steps:
    """Death rates by age from a file or DataFrame, with an open last group.

    Parameters
    ----------
    year, sex, column, sheet, where
        Which schedule, if the table has several. `where` maps columns to values.
    measure
        What the values are, if the table does not say: "m", "q", "p", "l", "L" or "deaths".
    per
        1000 for rates per 1,000, if the table does not say.
    exposures
        The table of exposures, if `path` has only deaths.
    decimal, encoding
        The decimal mark and the text's encoding, where the file does not show them.
    """
    request = Request(path, year, sex, column, sheet, where, decimal, encoding)
    return mortality(request, measure, per, exposures).rates


def mortality(request: Request, measure: str | None, per: float | None, exposures: Source | None) -> Mortality:
    with request.blamed():
        whole = Selection.of(tables(request)[0])
        reader = DeathRates(request, measure, per, exposures)
        found, chosen = reader.best(whole, lambda chosen: chosen.in_year(request.year))
        chosen = chosen.in_year(request.year).of_sex(request.sex)
        series, found = reader.convert(whole, chosen, found)
        request.note(f"mortality is from {chosen.describe()}, read as {MEASURES[found]}")
        rates, repaired = repair(chosen, series)
        report_repairs(request, {chosen.year: repaired})
        edges = series.groups.open()
        if not rates.all():
            request.note(
                f"the death rates of zero at ages {listing(f'{a:g}' for a in edges[:-1][rates == 0])} were kept"
            )
        check_end(chosen, series, rates[-1])
        kind = "mortality" if found in ("m", "deaths") else "survival"
        return Mortality(Steps(edges, rates), kind, chosen.year, chosen.sex)


class DeathRates:
    """Turns the best measure that a table has into death rates, with NaN where there is none."""

    def __init__(self, request: Request, measure: str | None, per: float | None, exposures: Source | None) -> None:
        if measure is not None and measure not in MORTALITY:
            raise InputError(f"measure is {measure!r}; give one of {listing(MORTALITY)}")
        self.request, self.per = request, None if per is None else positive_number("per", per)
        self.measure = measure or (None if exposures is None else "deaths")
        self.exposures = None
        if exposures is not None:
            beside = request.beside(exposures)
            with beside.blamed():
                self.exposures = Selection.of(tables(beside)[0])

    def best(self, whole: Selection, one_year: Callable[[Selection], Selection]) -> tuple[str, Selection]:
        """The measure to read, and its part of the table."""
        found = list(candidates(whole.column(), MORTALITY, self.measure))
        if len(found) > 1 and found[0][0] == "m":
            chosen = one_year(found[0][1]).of_sex(self.request.sex)
            try:
                rates = self._per_person(chosen, series := chosen.series(), "m")
            except UnitInDoubt:  # an actuary's M(x) is no rate, and q(x) is beside it
                return found[1]
            if "l" in dict(found) and "q" not in dict(found):
                _check_against_survivors(whole, chosen, series._replace(values=rates))
        return found[0]

    def convert(self, whole: Selection, chosen: Selection, measure: str) -> tuple[Series, str]:
        series = chosen.series()
        check_complete(chosen, series.groups)
        values, widths = series.values, np.diff(series.groups.edges[:-1])
        if measure == "L" and values[0] > 0 and np.log10(values[0]) % 1 == 0:
            measure = "l"  # a radix: this is lx with a capital letter
        with np.errstate(all="ignore"):
            if measure == "m":
                return series._replace(values=self._per_person(chosen, series, measure)), measure
            if measure == "deaths":
                deaths = values * (stated_unit(chosen, unit_of) or 1.0)
                rates = deaths / self._exposures(whole, chosen, series)
                return series._replace(values=np.where(np.isinf(rates), np.nan, rates)), measure
            if len(values) < 2:
                raise InputError(f"one age group of {MEASURES[measure]} gives no rate")
            last = np.nan
            if measure in ("q", "p"):
                given = self._per_person(chosen, series, measure)
                hazards = -np.log1p(-given) if measure == "q" else -np.log(given)
                width = np.diff(series.groups.edges)[-1]
                if width != np.inf:
                    last = hazards[-1] / (widths[-1] if np.isnan(width) else width)
                hazards = hazards[:-1]
            else:
                alive = values if measure == "l" else self._survivors(chosen, series)
                for i in np.flatnonzero(np.diff(alive) > 0)[:1]:
                    raise InputError(f"survivors rise after {series.groups.name(int(i))}{chosen.of_year}; they cannot")
                hazards = np.log(alive[:-1] / alive[1:])
                last = alive[-1] / values[-1] if measure == "L" else np.nan
            rates = np.append(hazards / widths, last)
            rates[np.isinf(rates)] = np.nan
            rates[-1] = self._last_rate(whole, chosen, series, rates)
        self.request.note("each age group has the constant death rate that gives the table's survival across it")
        return series._replace(values=rates), measure

    def _per_person(self, chosen: Selection, series: Series, measure: str) -> Array:
        per = self.per or stated_unit(chosen, per_of) or 1.0
        values, ages = series.values / per, series.groups.edges[:-1]
        if per != 1:
            self.request.note(f"{MEASURES[measure]} were read as per {per:,g}")
        most = 1.0 if measure != "m" else np.inf if self.per else np.where(ages < 80, 1.0, 50.0)
        for i in np.flatnonzero(values > most)[:1]:
            raise UnitInDoubt(
                f"the unit is in doubt: {series.values[i]:g} at age {ages[i]:g}{chosen.of_year} is too large for "
                f"{MEASURES[measure]} per {'person' if per == 1 else format(per, ',g')}; give per=1000 or "
                "per=100000 (--per mortality=1000), per=1 if it is right, or exposures= (--exposures) for deaths"
            )
        unnamed = measure == "m" and not self.measure and "m" not in chosen.measures()
        if unnamed and values[-1] == 1 == np.nanmax(values) and "m" not in measures_in(chosen.table.title):
            raise UnitInDoubt(
                "the last value is exactly 1, as in probabilities of dying, and the table does not say what its "
                "values are; give measure='q' or measure='m' (--measure)"
            )
        return values

    def _exposures(self, whole: Selection, chosen: Selection, series: Series) -> Array:
        table = whole if self.exposures is None else self.exposures
        if self.exposures is None and not whole.measures() & {"exposures", "population"}:
            raise InputError("the table holds deaths, which give no rates alone; add exposures= (--exposures)")
        return at_risk(table, chosen, series, chosen.sex or self.request.sex)

    def _survivors(self, chosen: Selection, series: Series) -> Array:
        """l is the slope of the person-years still to be lived."""
        from scipy.interpolate import CubicSpline

        ages, lived = series.groups.edges[:-1], series.values
        for i in np.flatnonzero(np.isnan(lived))[:1]:
            raise gap(chosen, series, int(i), "Lx")
        if len(ages) < 5 or not lived[0] > 0:
            raise InputError("person-years give death rates only for five age groups or more")
        radix = 10 ** np.ceil(np.log10(lived[0] / (ages[1] - ages[0])))
        # The spline starts past infancy, which it could not follow.
        alive = -CubicSpline(ages[1:], np.cumsum(lived[::-1])[::-1][1:])(ages[1:], 1)
        self.request.warn(
            f"the table has only person-years, so survivors were interpolated from them, with a radix of {radix:,.0f}; "
            "the death rates are approximate"
        )
        return np.minimum.accumulate(np.append(radix, np.maximum(alive, 0.0)))

    def _last_rate(self, whole: Selection, chosen: Selection, series: Series, rates: Array) -> float:
        """The rate of the open group, which probabilities and survivors do not give."""
        groups, note = series.groups, f"the death rate from age {series.groups.edges[-2]:g} on"
        left = companion(whole, chosen, groups, ["e"])
        if left is None and "l" in whole.measures():
            lived = companion(whole, chosen, groups, ["T", "L"] if np.isnan(rates[-1]) else ["T"])
            alive = companion(whole, chosen, groups, ["l"])
            left = None if lived is None or alive is None else lived / alive
        if left is not None and 0 < left[-1] < np.inf:
            self.request.note(f"{note} is one over the table's life expectancy at that age")
            return float(1 / left[-1])
        if not np.isnan(rates[-1]) or not rates[-2] > 0:
            return float(rates[-1])
        widths = np.diff(groups.edges[:-1])
        slope = np.log(rates[-2] / rates[-3]) / widths[-2:].mean() if len(rates) > 2 and rates[-3] > 0 else 0.0
        slope = min(slope, _STEEPEST)
        rate = rates[-2]
        if slope > 1e-3 * rate:
            from scipy.special import hyperu

            rate = slope / hyperu(1, 1, rate * np.exp(slope * widths[-1] / 2) / slope)  # one over Gompertz's e(x)
        self.request.warn(
            f"the table does not give {note}; it was put at {rate:.4g} by carrying on the rise of the last two groups"
        )
        return float(rate)


def _check_against_survivors(whole: Selection, chosen: Selection, rates: Series) -> None:
    alive = companion(whole, chosen, rates.groups, ["l"])
    assert alive is not None
    with np.errstate(all="ignore"):
        hazards = np.log(alive[:-1] / alive[1:])
        misses = np.abs(rates.values[:-1] * np.diff(rates.groups.edges[:-1]) - hazards)
    many = (alive[1:] > _FEW_SURVIVORS * alive[0]) & np.isfinite(misses)
    if misses[many].sum() > 0.3 * hazards[many].sum():
        raise InputError(
            "the death rates do not agree with the survivors (in ecologists' tables mx is fertility); "
            "choose one with column= (--column)"
        )


def repair(chosen: Selection, series: Series, immortal: bool = False) -> tuple[Array, Array]:
    """The rates with the oldest ages repaired, and those ages.

    A run of missing or zero rates takes the last positive rate before it, if the run has a missing rate or reaches
    the open group. Other zeros stand: nobody died there. With `immortal`, so does a zero in a young open group.
    """
    rates, ages = series.values.copy(), series.groups.edges[:-1]
    faulty = np.isnan(rates)
    faulty[-1] |= rates[-1] == 0
    if not faulty.any():
        return rates, ages[:0]
    sound = rates > 0
    before = np.maximum.accumulate(np.where(sound, np.arange(len(rates)), -1))
    hazard = np.append(0, np.cumsum(np.nan_to_num(rates[:-1]) * np.diff(ages)))
    oldest = (ages >= OLD_AGE) | ((hazard > -np.log(_FEW_SURVIVORS)) & (ages >= 0.75 * ages[-1]))
    oldest &= before >= 0
    for i in np.flatnonzero(faulty & ~oldest):
        if np.isnan(rates[i]):
            raise gap(chosen, series, int(i), "mortality")
        if not immortal:
            raise gap(chosen, series, int(i), "mortality in the open last group", "zero")
    mended = ~sound & oldest & np.isin(before, before[faulty & oldest])
    rates[mended] = rates[before[mended]]
    return rates, ages[mended]


def report_repairs(request: Request, repaired: dict[str, Array]) -> None:
    """One warning for the ages that were repaired, by year or state."""
    repaired = {name: ages for name, ages in repaired.items() if len(ages)}
    if repaired:
        ages = listing(f"{age:g}" for age in np.unique(np.concatenate(list(repaired.values()))))
        request.warn(
            f"mortality is missing or zero at the oldest ages ({ages}){' in ' * any(repaired)}"
            f"{listing(filter(None, repaired))}, and there takes the last positive rate before it"
        )


def check_end(chosen: Selection, series: Series, rate: float) -> None:
    """Say that a last group was opened; aloud if its rate is too low for the end of a life table."""
    edges = series.groups.edges
    if edges[-1] == np.inf:
        return
    note = f"the last age group, from {edges[-2]:g}, was taken as open"
    if len(edges) > 8 and 0 < rate * edges[-2] < 1 and np.ptp(series.values[-4:]) != 0:
        chosen.request.warn(f"{note}, so its people live {1 / rate:.0f} more years; the table may be truncated")
    else:
        chosen.request.note(note)
