"""Whether a result could be true of what the table says it is. Only tables that look human are held to human limits."""

import re

import numpy as np

from ..._numerics import Array
from .._tables.cells import folded
from .._tables.selection import Selection
from .._tables.words import is_share, period
from .age import age_unit

MOST_CHILDREN = 15.0  # no population's total fertility comes near this
_FEWEST_CHILDREN = 0.2
_PEOPLE = re.compile(r"wom[ae]n|mother|asfr|frauen|mutter|femmes|mujer|child")


def _in_years(chosen: Selection) -> bool:
    return age_unit(chosen) in (None, "years")


def says_human(chosen: Selection) -> bool:
    years = chosen.table.year.labels if chosen.table.year else [chosen.year]
    return any(map(period, years)) or bool(_PEOPLE.search(folded(" ".join([*chosen.words(), *chosen.table.own_names]))))


def highest_rates(ages: Array) -> Array:
    """The death rates at these ages above which a table cannot be per person."""
    return np.where(ages < 80, 1.0, 50.0)


def check_mortality(chosen: Selection, ages: Array, rates: Array, advice: str, published: float = np.nan) -> None:
    """`published` is the table's own life expectancy at its first age."""
    if not 40 <= ages[-1] <= 130 or ages[0] > 20 or not rates[-1] > 0:
        return
    hazards = np.append(rates[:-1] * np.diff(ages), np.inf)
    alive = np.exp(-np.append(0, np.cumsum(hazards[:-1])))
    lived = np.divide(-np.expm1(-hazards), rates, np.append(np.diff(ages), 0.0), where=rates > 0)
    life = float(alive @ lived)
    if abs(life - published) > 0.02 * life + 0.1 * np.diff(ages).max(initial=0) + 0.5:
        chosen.request.warn(
            f"the life expectancy comes to {life:.4g}, and the table says {published:.4g}; check its cells"
        )
    # Most seedlings and larvae die at once, but then the adults live on.
    adult = np.interp(min(ages[-1], 50), ages, np.append(0, np.cumsum(hazards[:-1]))) - hazards[ages < 1].sum()
    short = life < 10 and (adult > 5 or says_human(chosen))
    if (short or (life > 150 and (ages[-1] >= 60 or says_human(chosen)))) and _in_years(chosen):
        chosen.request.warn(
            f"the death rates{chosen.of_year} give a life expectancy of {life:.3g}, in a table that runs to age "
            f"{ages[-1]:g}; if it is of people, {advice}"
        )


def check_fertility(
    chosen: Selection, edges: Array, children: Array, advice: str, of_people: bool = False, several: bool = False
) -> None:
    """`children` are born to one who lives through each group. In one of `several` states there may be few."""
    total, fertile = float(children.sum()), np.flatnonzero(children > 0)
    if not len(fertile):
        return
    first, last = edges[fertile[0]], edges[fertile[-1] + 1]
    unlikely = children[(edges[1:] <= 10) | (edges[:-1] >= 60)].sum() > 0.05 * total
    if unlikely and (says_human(chosen) or (of_people and 60 <= edges[-2] <= 130)) and _in_years(chosen):
        mean = children @ (edges[:-1] + edges[1:]) / 2 / total
        chosen.request.warn(
            f"the mothers{chosen.of_year} are aged {first:g} to {last:g}, and {mean:.3g} on average; if they are "
            "women, these are not their ages, or the values are not fertility"
        )
    few = total < _FEWEST_CHILDREN and not several and first <= 20 and last >= 35
    if 10 <= first <= 25 and 30 <= last <= 65 and (total > MOST_CHILDREN or few) and _in_years(chosen):
        chosen.request.warn(
            f"the rates{chosen.of_year} make {total:.4g} births in a lifetime; if they are of women, {advice}"
        )


def check_counts(chosen: Selection, every_sex: Selection, counts: Array, column: int) -> None:
    """Shares sum to 100 or 1, alone or with those of the other sex."""
    totals = [float(counts.sum())]
    sexes = chosen.table.sex
    if len(counts) > 3 and abs(2 * max(counts[0], counts[-1]) - totals[0]) < 1e-5 * totals[0]:
        chosen.request.warn(f"an end age group{chosen.of_year} is the sum of the others; if it is a total, label it so")
    if totals[0] < 101 and sexes is not None and chosen.sex:
        with chosen.request.unheard():
            parts = [part.by_age() for _, part in every_sex.split(sexes)]
            totals += sorted(float(np.nansum(part.block())) for part in parts)
        totals.append(sum(totals[1:3]))
    whole = [total for total in totals if min(abs(total - 100), 100 * abs(total - 1)) < 0.5 and len(counts) > 2]
    if whole or (totals[0] < 101 and is_share(" ".join([chosen.table.names[column], *chosen.words()[1:]]))):
        chosen.request.warn(
            f"the values{chosen.of_year} sum to {(whole or totals)[0]:.4g}, and may be shares rather than people; "
            "choose the counts with column= (--column), or give unit= (--unit) if they are meant"
        )
