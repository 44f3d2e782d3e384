"""The unit of a column: per how many people its rates are, or how many people a count of 1 stands for."""

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._numerics import Array
from .._tables.selection import Selection, Series
from .._tables.words import measures_in, per_of, unit_of
from .measure import MEASURES

_RATES = ("m", "q", "p", "fertility", "births")
_COUNTS = ("population", "exposures", "deaths", "births")


class Unit(NamedTuple):
    size: float | None
    doubt: str = ""  # what to tell the user, unless the numbers confirm it

    def told(self, chosen: Selection) -> float | None:
        if self.doubt:
            chosen.request.warn(self.doubt)
        return self.size


def rate_unit(chosen: Selection, measure: str, advice: str = "per= (--per)") -> Unit:
    return _unit(chosen, measure, per_of, _RATES, "per", advice)


def count_unit(chosen: Selection, measure: str, advice: str = "unit= (--unit)") -> Unit:
    return _unit(chosen, measure, unit_of, _COUNTS, "in units of", advice)


def _unit(
    chosen: Selection, measure: str, read: Callable[[str], float | None], kin: tuple[str, ...], how: str, advice: str
) -> Unit:
    """The unit in the values' own header or labels. One in the title is for the measure that it stands nearest to."""
    header, keys, title = chosen.words()
    what = MEASURES.get(measure, "values")
    if size := read(header) or next(filter(None, map(read, keys.split("\n"))), None):
        return Unit(size)
    if not (per_of(header) or unit_of(header)) and (
        figure := re.search(r"(?<![\d.,])1[ ,.']?0{0,2}[ ,.']?000\b", header)
    ):
        return Unit(None, f"{figure[0]} in the header {header!r:.80} may be a unit, and was not applied; give {advice}")
    ours = {measure, *{"fertility": ["births"], "births": ["fertility"], "exposures": ["population"]}.get(measure, [])}
    found: list[tuple[float, list[str]]] = []
    for line in title.split("\n"):
        clauses = re.split(r"(?i);|,\s|\b(?:and|und|et)\b", line)
        for k, clause in enumerate(clauses):
            if size := read(clause):
                # What follows "per" is the denominator.
                named = (
                    measures_in(re.split(r"(?i)\b(?:per|je|pour)\b", x)[0] + " per" * (how == "per"))
                    for x in clauses[k::-1]
                )
                found.append((size, next(filter(None, named), [])))
    stated = [size for size, owners in found if ours & set(owners)]
    sizes = stated or [size for size, owners in found if not owners]
    others = {owner for _, owners in found for owner in owners} & set(kin) - ours
    if not sizes:
        if others and ours & set(measures_in(title)):
            return Unit(
                None,
                f"the title's unit was taken to be for the {MEASURES[min(others)]} alone, and not the {what}; if it "
                "is for both, say so in their headers, as in '(thousands)' or 'per 1,000'",
            )
        return Unit(None)
    if stated and len(set(stated)) == 1 and chosen.measures() == {""}:
        return Unit(stated[0])  # the title is these values' only header
    doubt = (
        f"the {what} were read as {how} {sizes[0]:,.0f}, which only the title says; confirm or change it with {advice}"
    )
    return Unit(sizes[0], doubt * (sizes[0] != 1))


def per_person(chosen: Selection, series: Series, per: float) -> Array:
    """A cell that a workbook shows as 5% holds 0.05 already."""
    shown = chosen.table.grid.percentages
    if per != 100 or not shown:
        return series.values / per
    fractions = [place in shown for place in zip(series.rows.tolist(), series.columns.tolist(), strict=True)]
    return np.where(fractions, series.values, series.values / per)
