"""Death rates, from whichever measure of mortality a table has."""

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._errors import InputError, positive_number
from ..._model import Steps
from ..._numerics import Array
from .._request import Request, Source, Where, Year
from .._tables.cells import listing
from .._tables.selection import Selection, Series
from .age import age_unit, exact_ages
from .choices import in_year, of_sex, tables
from .measure import FEW_SURVIVORS, MEASURES, are_life_expectancies, are_survivors, candidates, is_named, witness
from .plausible import check_mortality, highest_rates
from .schedules import (
    OLD_AGE,
    at_risk,
    check_unmerged,
    companion,
    complete_series,
    counted,
    gap,
    second_table,
)
from .unit import per_person, rate_unit, scaled

MORTALITY = ("m", "q", "l", "p", "deaths", "L")
ADVICE = "check measure= (--measure) and per= (--per mortality=N)"

_STEEPEST = 0.15  # the fastest rise of ln(mortality) per year that closes a life table


class Mortality(NamedTuple):
    rates: Steps
    kind: str  # what `graduate` must keep to keep the published figures
    year: str
    sex: str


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
    unit: float | None = None,
    age: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Steps:
    """Death rates by age, from a table as it is published.

    Parameters
    ----------
    path
        A path, an open file, a DataFrame or a Series.
    year, sex, column, sheet, where
        Which schedule, if the table has several. `where` maps columns to values.
    measure
        What the values are, if the table does not say: "m", "q", "p", "l", "L" or "deaths".
    per
        1000 for rates per 1,000, if the table does not say.
    exposures, unit
        The table of exposures, if `path` has only deaths; and 1000 if the exposures are in thousands.
    age
        The kind of age: "completed", "reached" in the year, a group's "midpoint", or "exact".
    decimal, encoding
        The decimal mark and the text's encoding, where the file does not show them.

    Returns
    -------
    Steps
        The rates, with an open last group. Its `notes` say what was assumed.

    Examples
    --------
    >>> import io, mckendrick as mk
    >>> table = io.StringIO("age,deaths per 1000\\n0-64,2\\n65+,50\\n")
    >>> mk.io.read_mortality(table).values.tolist()
    [0.002, 0.05]
    """
    request = Request(path, year, sex, column, sheet, where, decimal, encoding, age)
    return mortality(request, measure, per, exposures, unit).rates


def mortality(
    request: Request, measure: str | None, per: float | None, exposures: Source | None, unit: float | None
) -> Mortality:
    with request.naming_file():
        whole = Selection.of(tables(request)[0])
        reader = DeathRates(request, measure, per, exposures, unit)
        found, chosen = reader.best(whole, lambda chosen: in_year(chosen, request.year))
        chosen = of_sex(in_year(chosen, request.year), request.sex)
        series, found = reader.convert(whole, chosen, found)
        request.note(f"mortality is from {chosen.describe()}, read as {MEASURES[found]}")
        rates, repaired = repair(chosen, series)
        report_repairs(request, {chosen.year: repaired})
        edges = exact_ages(chosen, series.groups, series.groups.open())
        if not rates.all():
            request.note(
                f"the death rates of zero at ages {listing(f'{a:g}' for a in edges[:-1][rates == 0])} were kept"
            )
        check_end(chosen, series, rates[-1])
        left = companion(whole, chosen, series.groups, ["e"]) if found in ("q", "p", "l") else None
        advice = "check unit= (--unit mortality=N)" if found == "deaths" else ADVICE
        check_mortality(
            chosen, edges[:-1], rates, advice, left[0] if left is not None and len(set(left)) > 2 else np.nan
        )
        if per is not None and found not in ("m", "q", "p"):
            request.warn(f"per= (--per) does not apply to {MEASURES[found]}")
        kind = "mortality" if found in ("m", "deaths") else "survival"
        steps = Steps(edges, rates)
        steps.notes, request.age_unit = request.account(), age_unit(chosen)
        return Mortality(steps, kind, chosen.year, chosen.sex)


class DeathRates:
    """Turns the best measure that a table has into death rates, with NaN where there is none."""

    def __init__(
        self, request: Request, measure: str | None, per: float | None, exposures: Source | None, unit: float | None
    ) -> None:
        if measure is not None and measure not in MORTALITY:
            raise InputError(f"measure is {measure!r}; give one of {listing(MORTALITY)}")
        self.request, self.unit = request, unit
        self.per = None if per is None else positive_number("per", per)
        self.measure = measure or (None if exposures is None else "deaths")
        self.exposures = second_table(request, exposures)
        self._shown_per: float | None = None  # by the survivors

    def best(self, whole: Selection, one_year: Callable[[Selection], Selection]) -> tuple[str, Selection]:
        """The measure to read, and its part of the table. One year's numbers check what the words say."""
        self._shown_per = None
        (measure, part), *others = candidates(whole.column(), MORTALITY, self.measure)
        if measure not in ("m", "q", "p"):
            return measure, part
        chosen = of_sex(one_year(part), self.request.sex)
        series, named = chosen.series(), self.measure or is_named(chosen, measure)
        per = self.per or rate_unit(chosen, measure).size or 1.0
        if per == 100 and scaled(chosen, series)[0]:
            series = series._replace(values=100 * per_person(chosen, series, per))
        seen = witness(whole, chosen, series)
        verdict = seen.verdict(series, measure, per) if seen else None
        if measure == "m" and others and not verdict and self._too_large(series, measure, per) is not None:
            return others[0]  # an actuary's M(x) is no rate, and q(x) is beside it
        sure = False
        if seen and verdict:
            found, unit, sure = verdict
            said = f"{MEASURES[found]}{f' per {unit:,.0f}' * (unit != 1)}"
            if (found != measure and self.measure) or (unit != per and self.per):
                self.request.warn(f"the column {seen.name!r} shows that the values are {said}; {ADVICE}")
                return measure, part
            if (found != measure and named) or unit != per:
                self.request.warn(f"the values were read as {said}, as the column {seen.name!r} shows; else {ADVICE}")
            if len(odd := seen.outliers(series, found, unit)):
                ages = listing(f"{age:g}" for age in series.groups.edges[odd])
                self.request.warn(f"the values at the ages {ages} do not agree with the column {seen.name!r}")
            self.request.note(f"the values were checked against the column {seen.name!r}")
            measure, self._shown_per = found, unit
        elif seen and seen.sure:
            fault = f"the {MEASURES[measure]} do not agree with the column {seen.name!r}"
            if measure == "m" and others and not (chosen.pinned or self.measure or "q" in dict(others)):
                choices = listing(whole.labels(whole.table.quantity[0]))
                raise InputError(
                    f"{fault} (in ecologists' tables mx is fertility, or fecundity); among the columns: {choices}; "
                    "choose one with column= (--column)"
                )
            self.request.warn(f"{fault}, and may be an ecologist's fecundity; choose another column= (--column)")
        if measure == "m" and not (sure or self.measure) and series.values[0] == 0 and "mx" in chosen.words()[0]:
            self.request.warn(
                f"mx starts at 0, as an ecologist's fecundity does, and was read as death rates; {ADVICE}"
            )
        if not named and not sure:
            measure = self._unnamed(series, measure, per)
        return measure, part

    def _unnamed(self, series: Series, measure: str, per: float) -> str:
        """What values are that neither words nor other columns explain."""
        if are_life_expectancies(series) and not are_survivors(series.values):
            raise InputError(
                "the values fall with age as life expectancies do, and those give no death rates; read the table of "
                "rates instead, or give measure='m' (--measure) if these are rates"
            )
        if series.values[-1] == per == np.nanmax(series.values):
            raise InputError(
                "the last value is exactly 1, as in probabilities of dying, and the table does not say what its "
                "values are; give measure='q' or measure='m' (--measure)"
            )
        measure = "l" if are_survivors(series.values) and not self.per else measure
        if measure == "l" or self._too_large(series, measure, self._shown_per or per) is None:
            self.request.warn(
                f"the table does not say what its values are, and they were read as {MEASURES[measure]}; confirm or "
                "change that with measure='m' for rates, 'q' or 'p' for probabilities of dying or surviving, or 'l' "
                "for survivors (--measure)"
            )
        return measure

    def _too_large(self, series: Series, measure: str, per: float) -> int | None:
        """The first group whose value cannot be this measure."""
        most = 1.0 if measure != "m" else np.inf if self.per else highest_rates(series.groups.edges[:-1])
        return next(iter(np.flatnonzero(series.values / per > most).tolist()), None)

    def convert(self, whole: Selection, chosen: Selection, measure: str) -> tuple[Series, str]:
        series = complete_series(chosen)
        values, widths = series.values, np.diff(series.groups.edges[:-1])
        if measure == "L" and values[0] > 0 and np.log10(values[0]) % 1 == 0:
            measure = "l"  # a radix: this is lx with a capital letter
        with np.errstate(all="ignore"):
            if measure == "m":
                return series._replace(values=self._per_person(chosen, series, measure)), measure
            if measure == "deaths":
                deaths, exposed = counted(chosen, series, measure), self._exposures(whole, chosen, series)
                leaving = -np.diff(exposed)  # by death or, in a study, by being lost from sight
                is_study = re.search(r"(?i)(number|n\W?) ?at risk|n.risk", " ".join(whole.table.names))
                if len(leaving) > 1 and (is_study or np.allclose(leaving, deaths[:-1], 1e-3, 0)):
                    self.request.warn(
                        "those at risk were read as person-years, but look like the number who enter each age group; "
                        "for a cohort's survivors give their column= and measure='l' (--column, --measure)"
                    )
                rates = deaths / exposed
                return series._replace(values=np.where(np.isinf(rates), np.nan, rates)), measure
            if len(values) < 2:
                raise InputError(f"one age group of {MEASURES[measure]} gives no rate")
            check_unmerged(chosen, series, MEASURES[measure])
            last = np.nan
            if measure in ("q", "p"):
                given = self._per_person(chosen, series, measure)
                hazards = -np.log1p(-given) if measure == "q" else -np.log(given)
                width = np.diff(series.groups.edges)[-1]
                if width != np.inf:
                    last = hazards[-1] / (widths[-1] if np.isnan(width) else width)
                hazards = hazards[:-1]
                if (widths != 1).any() and re.search(r"(?i)annual|yearly|(one|1).year", chosen.words()[0]):
                    self.request.warn("the probabilities were read as for one year of each group, as their header says")
                    hazards, last = hazards * widths, -np.log1p(-given[-1]) if measure == "q" else -np.log(given[-1])
            else:
                alive = values if measure == "l" else self._survivors(chosen, series)
                for i in np.flatnonzero(np.diff(alive) > 0)[:1]:
                    raise InputError(f"survivors rise after {series.groups.name(int(i))}{chosen.of_year}; they cannot")
                hazards = np.log(alive[:-1] / alive[1:])
                last = alive[-1] / values[-1] if measure == "L" else np.nan
            rates = np.append(hazards / widths, last)
            end = int(np.isinf(rates).argmax())
            rates[np.isinf(rates)] = np.nan
            early = series.groups.edges[end] < OLD_AGE and hazards[:end].sum() < -np.log(FEW_SURVIVORS)
            if 0 < end < len(hazards) and early and not np.isfinite(rates[end:]).any():
                rates[end:] = rate = np.clip(_closing_rate(rates[:end], widths[:end]), 1 / widths[end], 2 / widths[end])
                self.request.warn(
                    f"nobody outlives the group from {series.groups.name(end)}, which no constant rate gives; the "
                    f"death rate from there on was put at {rate:.4g}"
                )
            else:
                rates[-1] = self._last_rate(whole, chosen, series, rates)
        self.request.note("each age group has the constant death rate that gives the table's survival across it")
        return series._replace(values=rates), measure

    def _per_person(self, chosen: Selection, series: Series, measure: str) -> Array:
        per = self.per or self._shown_per or rate_unit(chosen, measure, "per= (--per mortality=N)").told(chosen) or 1.0
        values = per_person(chosen, series, per)
        if per != 1:
            self.request.note(f"{MEASURES[measure]} were read as per {per:,g}")
        if (i := self._too_large(series._replace(values=values), measure, 1.0)) is not None:
            raise InputError(
                f"the unit is in doubt: {series.values[i]:g} at {series.groups.name(i)}{chosen.of_year} is too large "
                f"for {MEASURES[measure]} per {'person' if per == 1 else format(per, ',g')}; give per=1000 or "
                f"per=100000 (--per mortality=1000){', per=1 if it is right,' * (measure == 'm')} or exposures= "
                "(--exposures) for deaths, or measure='l' for survivors"
            )
        return values

    def _exposures(self, whole: Selection, chosen: Selection, series: Series) -> Array:
        table = whole if self.exposures is None else self.exposures
        if self.exposures is None and not whole.measures() & {"exposures", "population"}:
            raise InputError("the table holds deaths, which give no rates alone; add exposures= (--exposures)")
        return at_risk(table, chosen, series.groups, chosen.sex or self.request.sex, self.unit)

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
        rate = _closing_rate(rates[:-1], np.diff(groups.edges[:-1]))
        self.request.warn(
            f"the table does not give {note}; it was put at {rate:.4g} by carrying on the rise of the last two groups"
        )
        return rate


def _closing_rate(rates: Array, widths: Array) -> float:
    """One over the life expectancy after these groups, if mortality goes on rising by Gompertz's law."""
    slope = np.log(rates[-1] / rates[-2]) / widths[-2:].mean() if len(rates) > 1 and rates[-2] > 0 else 0.0
    slope = min(slope, _STEEPEST)
    if not slope > 1e-3 * rates[-1]:
        return float(rates[-1])
    from scipy.special import hyperu

    return float(slope / hyperu(1, 1, rates[-1] * np.exp(slope * widths[-1] / 2) / slope))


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
    oldest = (ages >= OLD_AGE) | ((hazard > -np.log(FEW_SURVIVORS)) & (ages >= 0.75 * ages[-1]))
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
