"""The unit of a column: per how many people its rates are, or how many people a count of 1 stands for."""

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._errors import InputError
from ..._numerics import Array, Mask
from .._tables.cells import folded, listing, plain
from .._tables.selection import Selection, Series
from .._tables.words import measures_in, per_of, sex_of, unit_of
from .measure import MEASURES

_RATES = ("m", "q", "p", "fertility", "births")
_COUNTS = ("population", "exposures", "deaths", "births")
_POWER = re.compile(r"(?<![\d.,])1[ ,.']?0{0,2}[ ,.']?000s?\b")
_REMARK = re.compile(r"\([^\W\d][^)\d]*\)")
_NO_UNIT = re.compile(
    r"^.[nx#].$|person|people|n[ou]mb|count|anzahl|unit|head|est|mid|cens|resid|proj|prov|sex|age|year|total"
)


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
    return _unit(chosen, measure, unit_of, _COUNTS, "in", advice)


def _unit(
    chosen: Selection, measure: str, read: Callable[[str], float | None], kin: tuple[str, ...], how: str, advice: str
) -> Unit:
    """The unit in the values' own header or labels. One in the title is for the measure that it stands nearest to."""
    header, keys, title = chosen.words()
    what = MEASURES.get(measure, "values")
    table = chosen.table
    powers = [c for c, name in enumerate(table.names) if folded(name) == "unit mult" and read is unit_of]  # as in SDMX
    for key in [*table.keys, *map(table.key, powers)]:
        labels, is_power = chosen.labels(key), folded(key.name) == "unit mult" and read is unit_of
        if is_power and len(labels) == 1 and labels[0].isdigit():
            return Unit(10.0 ** int(labels[0]))
        if 1 < len(labels) < 10 and (is_power or len(set(map(read, labels))) > 1):
            raise InputError(f"the rows have different units: {listing(labels)}; bring them to one")
    if size := read(header) or next(filter(None, map(read, keys.split("\n"))), None):
        return Unit(size)
    remark = _POWER.search(header) or (_REMARK.search(plain(header)) if read is unit_of else None)
    if remark and not (
        per_of(header) or unit_of(header) or _NO_UNIT.search(remark[0]) or sex_of(remark[0].strip("()"))
    ):
        return Unit(
            None, f"{remark[0]!r} in the header {header!r:.80} may be a unit, and was not applied; give {advice}"
        )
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
        lines = [line for line in chosen.table.footer if read(line) not in (None, 1.0, 100.0)]
        return Unit(
            None,
            "".join(f"the footnote {x!r:.80} may give a unit, which was not applied; give {advice}" for x in lines[:1]),
        )
    if stated and len(set(stated)) == 1 and chosen.measures() == {""}:
        return Unit(stated[0])  # the title is these values' only header
    doubt = f"the {what} had the unit '{how} {sizes[0]:,.0f}' applied, which only the title says"
    doubt += f"; confirm or change it with {advice}"
    return Unit(sizes[0], doubt * (sizes[0] != 1))


def scaled(chosen: Selection, series: Series) -> Mask:
    """The cells whose format applies the unit: one that shows 5% holds 0.05 already."""
    shown = chosen.table.grid.scaled
    if not shown:
        return np.zeros(len(series.values), bool)
    return np.array([place in shown for place in zip(series.rows.tolist(), series.columns.tolist(), strict=True)])


def per_person(chosen: Selection, series: Series, per: float) -> Array:
    return np.where(per == 100 and scaled(chosen, series), series.values, series.values / per)
