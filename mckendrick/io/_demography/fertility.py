"""Fertility rates, as daughters per woman."""

import numbers
import os
import re
from typing import Any, NamedTuple

import numpy as np

from ..._errors import InputError, finite_number, positive_number
from ..._model import SEX_RATIO, Steps
from ..._numerics import Array
from .._request import Request, Source, Where, Year
from .._tables.ages import Groups
from .._tables.cells import folded, listing, text
from .._tables.selection import Selection, Series
from .._tables.words import is_share, sex_of, sexes_in
from .age import exact_ages
from .choices import check_alike, in_year, of_sex, tables
from .measure import candidates
from .plausible import MOST_CHILDREN, check_fertility, says_human
from .schedules import at_risk, complete_series, counted, second_table, zero_outside
from .unit import per_person, rate_unit
from .years import year_at, years_of

_FEWEST_CHILDREN = 0.05


class Fertility(NamedTuple):
    daughters: Steps
    sex_ratio: float  # by which births were divided; 0 if the table counts daughters only


def read_fertility(
    path: Source,
    *,
    year: Year = None,
    sex: str | None = None,
    column: str | None = None,
    sheet: str | int | None = None,
    where: Where = None,
    sex_ratio: float | Source | None = None,
    per: float | None = None,
    tfr: float | Source | None = None,
    exposures: Source | None = None,
    unit: float | None = None,
    age: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Steps:
    """Daughters per woman and year, by age, from a table as it is published.

    Parameters
    ----------
    path
        A path, an open file, a DataFrame or a Series.
    year, sex, column, sheet, where
        Which schedule, if the table has several. `where` maps columns to values.
    sex_ratio
        Boys born per girl, or a table of that by year. Births of both sexes are divided by one plus this, which is
        1.05 by default. Give 0 for a table of daughters whose header does not say so.
    per
        1000 for rates per 1,000 women, if the table does not say.
    tfr
        The total fertility rate, or a table of it by year, for a table of each age group's percentage of it.
    exposures, unit
        The table of women, if `path` has only births; and 1000 if the women are in thousands.
    age
        The kind of age: "completed", "reached" in the year, a group's "midpoint", or "exact".
    decimal, encoding
        The decimal mark and the text's encoding, where the file does not show them.

    Returns
    -------
    Steps
        The rates, with a closed last group. Its `notes` say what was assumed.

    Examples
    --------
    >>> import io, mckendrick as mk
    >>> births, women = io.StringIO("age,births\\n20-39,205\\n"), io.StringIO("age,women\\n20-39,2000\\n")
    >>> mk.io.read_fertility(births, exposures=women).values.round(9).tolist()
    [0.05]
    """
    request = Request(path, year, sex, column, sheet, where, decimal, encoding, age)
    return fertility(request, sex_ratio, per, tfr, exposures, unit).daughters


def fertility(
    request: Request, sex_ratio: Any, per: float | None, tfr: Any, exposures: Source | None, unit: float | None
) -> Fertility:
    with request.naming_file():
        if exposures is not None and (per is not None or tfr is not None):
            raise InputError("with exposures, the values are births; leave out per= and tfr= (--per, --tfr)")
        whole, companion = Selection.of(tables(request)[0]), second_table(request, exposures)
        measure, chosen = next(candidates(whole.column(), ["births"] if companion else ["fertility", "births"]))
        chosen = in_year(chosen, request.year)
        facet = chosen.table.sex
        sexes = [] if facet is None else list(filter(None, chosen.labels(facet)))
        # One sex alone is the mothers', and a sex meant for several files is not theirs.
        fathers = sex_of(text(request.sex)) == "male" and "sex" not in request.shared
        stated = list(map(sex_of, sexes)) or (sexes_in(chosen.table.title) if request.sex else [])
        if len(sexes) > 1 or (sexes and fathers):
            chosen = of_sex(chosen, request.sex)
        elif stated == ["male"] and not fathers:
            chosen = of_sex(chosen, "female")
        elif stated == ["female"] and fathers:
            request.warn("the title speaks of women, and the table was read as theirs; leave out sex= if that is meant")
        series = complete_series(chosen)
        edges = _closed(series.groups, request)
        series = series._replace(values=zero_outside(chosen, series, "fertility", young=True))
        request.note(f"fertility is from {chosen.describe()}")
        if measure == "births" and per is None and tfr is None and (companion or not rate_unit(chosen, measure).size):
            if not companion and not whole.measures() & {"exposures", "population"} and not facet:
                raise InputError(
                    "the table holds births, which give no rates alone; add exposures= (--exposures fertility=FILE)"
                )
            women = at_risk(
                companion or whole, chosen, series.groups._replace(edges=edges), "female", unit, mothers=True
            )
            births = counted(chosen, series, measure)
            for age in edges[:-1][(births > 0) & ~(women > 0)][:1]:
                raise InputError(f"there are births at age {age:g}{chosen.of_year}, but no women")
            rates, advice = births / np.where(births > 0, women, 1.0), "check unit= (--unit fertility=N)"
        else:
            rates, advice = _per_woman(chosen, series, np.diff(edges), per, tfr), "check per= (--per)"
        edges = exact_ages(chosen, series.groups, edges)
        check_fertility(chosen, edges, rates * np.diff(edges), advice, of_people=sex_ratio is None)
        ratio = _boys_per_girl(whole, chosen, sex_ratio, sexes, edges[:-1][rates > 0])
        steps = Steps(edges, rates / (1 + ratio))
        steps.notes = request.account()
        return Fertility(steps, ratio)


def _closed(groups: Groups, request: Request) -> Array:
    """An end group such as 12- or 55+ is as wide as its neighbour, which is how total fertility counts it."""
    edges = groups.edges.copy()
    if len(edges) == 2 and not np.isfinite(edges[-1]):
        raise InputError(f"the only age group, from {edges[0]:g}, has no end; label it with one, as in 15-49")
    if groups.under and len(edges) > 2 and np.isfinite(edges[2]):
        edges[0] = max(0.0, 2 * edges[1] - edges[2])
        request.note(f"the first age group was taken to run from {edges[0]:g} to {edges[1]:g}")
    if not np.isfinite(edges[-1]):
        edges[-1] = 2 * edges[-2] - edges[-3]
        request.note(f"the last age group was taken to run from {edges[-2]:g} to {edges[-1]:g}")
    return edges


def _per_woman(chosen: Selection, series: Series, widths: Array, per: float | None, tfr: Any) -> Array:
    request, values, total = chosen.request, series.values, float(series.values.sum())
    if tfr is not None:
        whole = next((whole for whole in (1, 100) if abs(total / whole - 1) < 0.01), None)
        if whole is None or per is not None:
            raise InputError(
                f"tfr is for shares of total fertility, without per; these values sum to {total:.6g}, not to 100 or 1"
            )
        children = positive_number("tfr", _figure(chosen, "tfr", tfr))
        request.note(f"the values were read as shares of a total fertility rate of {children:g}")
        return values / total * children / widths
    if per is not None:
        request.note(f"the rates were read as per {positive_number('per', per):,g} women")
        return per_person(chosen, series, positive_number("per", per))
    unit = rate_unit(chosen, "fertility")
    stated, shares = unit.size, is_share(" ".join([*chosen.words(), request.name]))
    if (stated in (None, 100) and abs(total - 100) < 0.5) or (shares and abs(total - 1) < 0.005):
        companion = os.path.join(os.path.dirname(request.path or ""), "tfr.txt")
        raise InputError(
            f"the values sum to {total:.4g}, so they seem to be each age group's percentage of total fertility; give "
            f"the TFR, or a file of it, with tfr= (--tfr {companion if os.path.isfile(companion) else 'NUMBER'}), "
            "or give per= (--per) if they are rates"
        )
    if not stated and abs(total - 1) < 2e-4 and len(values) > 4:
        request.warn("the values sum to 1, and were read as rates; confirm that with per=1, or give tfr= for shares")
    rates = per_person(chosen, series, stated or 1.0)
    children = float(rates @ widths)
    if children > MOST_CHILDREN or (stated and stated > 1 and 0 < children < _FEWEST_CHILDREN):
        per_what = f"per {stated:,g} women" if stated and stated > 1 else "per woman"
        raise InputError(
            f"the unit is in doubt: as rates {per_what}, the values{chosen.of_year} make {children:.4g} children in a "
            "lifetime; give per=1000 (--per 1000) for rates per 1,000 women, or per=1 for rates per woman"
        )
    request.note(f"the rates were read as per {f'{stated:,g} women' if stated and stated > 1 else 'woman'}")
    unit.told(chosen)
    return rates


def _boys_per_girl(whole: Selection, chosen: Selection, sex_ratio: Any, sexes: list[str], fertile: Array) -> float:
    request, (header, *others) = chosen.request, map(folded, chosen.words())
    daughters = (
        r"daughter|female (live )?(births|offspring|eggs|young|progeny|calves)|girls|filles|hijas|tochter|madchen|女児"
    )
    both = r"both sexes|\bboys|\bsons\b|\bmale (live )?births"
    said = next((words for words in (header, *others) if re.search(f"{daughters}|{both}", words)), "")
    if said and not re.search(both, said):
        request.note("the table counts daughters only")
        return 0.0
    if sex_ratio is None:
        if len(sexes) > 1 and sex_of(chosen.sex) != "total":
            raise InputError(
                f"fertility is given by sex ({listing(sexes)}), which may be the child's or the parent's; give "
                "sex_ratio=0 (--sex-ratio 0) if these are daughters, or sex_ratio=1.05 if they are all births"
            )
        if chosen.measures() == {"m"}:
            raise InputError("mx may count daughters or all births; give sex_ratio=0 or sex_ratio=1.05 (--sex-ratio)")
        if _is_model_table(whole, chosen, header):
            request.warn("this is a model table, so its fertility was taken to count daughters only")
            return 0.0
        if len(fertile) and not 10 <= np.median(fertile) <= 50 and not says_human(chosen):
            request.warn(
                f"births were taken to be of both sexes, with {SEX_RATIO} boys to a girl as in people; confirm or "
                "change that with sex_ratio= (--sex-ratio), which is 0 for daughters"
            )
    ratio = SEX_RATIO if sex_ratio is None else _figure(chosen, "sex_ratio", sex_ratio)
    if not (ratio == 0 or 0.5 < ratio < 2):
        raise InputError(f"sex_ratio is {ratio:g}; give boys per girl, such as 1.05, or 0 for a table of daughters")
    if ratio and sex_ratio is not None and _is_model_table(whole, chosen, header):
        request.warn("a model table counts daughters, but its fertility was split between the sexes, as sex_ratio asks")
    request.note(
        f"births were taken to be of both sexes, with {ratio:g} boys to a girl"
        if ratio
        else "births are daughters only"
    )
    return ratio


def _is_model_table(whole: Selection, chosen: Selection, header: str) -> bool:
    table = whole.table
    names = set(map(folded, [*table.own_names, *whole.labels(table.quantity[0])]))
    if not table.header.across and header not in names:
        header = folded(table.own_names[table.columns[chosen.index[1][0]]])
    return (header == "fertility" and "mortality" in names) or (header == "births" and {"deaths", "population"} < names)


def _figure(like: Selection, name: str, given: Any) -> float:
    """A number, or the figure for the same year and place in a table without ages."""
    if isinstance(given, numbers.Number):
        return finite_number(name, given)
    request = like.request.for_file(given)
    year = like.year or request.year
    if request.time is not None and len(years := years_of(request, by_age=False)) > 1:
        year = year_at(years, request.time)
    with request.naming_file():
        chosen = Selection.of(tables(request, by_age=False)[0])
        chosen = in_year(chosen.measuring(name if name in chosen.measures() else ""), year)
        if not len(chosen.index[1]):
            raise InputError(f"found no column of {name}")
        check_alike(chosen, like)
        return finite_number(f"{name}{chosen.of_year}", chosen.figure())
