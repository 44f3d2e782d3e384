"""What kind of age a table has, and in what unit."""

import re

import numpy as np

from ..._errors import InputError
from ..._numerics import Array
from .._tables.ages import Form, Groups
from .._tables.cells import folded, is_number, number
from .._tables.facets import ROWS
from .._tables.selection import Selection
from .._tables.words import is_age_name, period

_REACHED = re.compile(
    r"(reached|attained) (in|during)|age reached|\batteint|\bardy\b|erreichte|geburtsjahrmethode|\banb\b|"
    r"age nearest|nearest (birthday|age)|en difference de millesime"
)
_AT_YEAR_END = re.compile(r"\b(age|alter|alder|leeftijd)\b.{0,12}(31 de[cz]|end of (the )?year|year end|arets slut)")
_COMPLETED = re.compile(r"completed|revolu|vollendet|last birthday|exact")
_END = re.compile(r"n|width|age ?(gro?u?p ?)?(to|end|max|upper|span|width)|(to|end|max|upper) age")
_UNITS = {
    "years": r"years?|yrs?|y|\w*jahr(en?)?|ans?|anos?|ann[io]|jaar|歳|才|岁|세",
    "months": r"months?",
    "weeks": r"weeks?",
    "days": r"days?",
    "hours": r"hours?",
}


def _header(chosen: Selection) -> str:
    table = chosen.table
    return "" if table.header.age_column is None else table.names[table.header.age_column]


def age_unit(chosen: Selection) -> str | None:
    """The unit in the ages' header or labels; failing that, years if the table is for a calendar year."""
    table = chosen.table
    for texts in ([_header(chosen)], table.age.labels if table.age else []):
        words = set(re.findall(r"[^\W\d]+", folded(" ".join(texts))))
        units = [unit for unit, pattern in _UNITS.items() if any(re.fullmatch(pattern, word) for word in words)]
        if len(units) == 1:
            return units[0]
    years = [chosen.year, str(chosen.request.year), *(table.year.labels if table.year else [])]
    return "years" if any(map(period, years)) else None


def _kind(chosen: Selection, groups: Groups, events: bool) -> str:
    """The kind that the table has, with a warning unless that is plainly completed age."""
    table, header, low = chosen.table, _header(chosen), groups.edges[:-1]
    bare = not table.age or all(is_number(table.age.labels[code]) for code in table.age.codes[:3])
    steps = set(np.diff(low).tolist())
    kind, doubt = "completed", ""
    near = " ".join([header, *chosen.words()[:2]])
    said = folded(near if _COMPLETED.search(folded(near)) else " ".join([near, table.title, *table.footer]))
    if groups.right:
        kind = "completed" if low[0] == -1 or (low[1:] % 5 == 4).all() else "exact"
        doubt = f"labels such as ({low[0]:g}, {groups.edges[1]:g}] were taken to cut {kind} ages"
    elif _REACHED.search(said) or (events and _AT_YEAR_END.search(said)):
        kind, doubt = "reached", "the ages were taken as those reached in the year, which start half a year earlier"
    elif bare and len(steps) == 1 and len(low) > 2 and (low[0] % 1 == 0.5 or (steps == {5} and low[0] % 5 == 2)):
        doubt = "the ages were taken as lower bounds, but may be midpoints"
    elif re.search(r"upper|next", folded(header)) or (
        re.search("gro?u?p", folded(header)) and bare and steps == {1} and low[-1] < 25
    ):
        doubt = (
            f"the numbers under {header!r:.60} were taken as the ages at which groups start, but may be codes or ends"
        )
    elif table.header.age_column is not None and not is_age_name(table.own_names[table.header.age_column]):
        if header and not any(map(is_age_name, [header, *table.header.columns[table.header.age_column]])):
            doubt = f"the column {header!r:.60} was taken to hold completed ages"
        elif bare and steps == {1} and low[0] <= 1 and not any(table.header.columns[table.header.age_column]):
            doubt = f"the unnamed numbers {low[0]:g}, {low[1]:g}, ... were taken as ages, but may only count the rows"
    if doubt:
        advice = "age='completed', 'reached', 'midpoint' or 'exact' (--age)"
        chosen.request.warn(f"{doubt}; confirm or change that with {advice}")
    return kind


def _check_ends(chosen: Selection, edges: Array) -> None:
    """Against a column of the groups' ends or widths."""
    table, index = chosen.table, chosen.index[ROWS]
    for c in (c for c, name in enumerate(table.own_names) if _END.fullmatch(folded(name)) and not table.header.across):
        assert table.age is not None
        low, _, form = table.age_groups[table.age.codes[index]].T
        given = np.array([number(cell, ".") for cell in table.grid.column(table.rows[index], c)], float)
        high = np.append(edges, np.inf)[np.searchsorted(edges[:-1], low, "right")]
        known = np.isfinite(high + given + low) & (given > 0) & (form == Form.BOUND)
        odd = known & ~(np.isclose(given, high) | (given == high - 1) | np.isclose(given, high - low))
        if table.own_names[c].lower() == "n" and 2 * odd.sum() >= known.sum():
            continue  # a count, and no width
        for i in np.flatnonzero(odd)[:1]:
            chosen.request.warn(
                f"the age group from {low[i]:g} was taken to end at {high[i]:g}, though {table.own_names[c]!r} is "
                f"{given[i]:g}; add any missing row, or label the groups as in 15-19"
            )


def _check_time(chosen: Selection, edges: Array) -> None:
    """Rates are read as per unit of age, and probabilities as for their own group."""
    header, ours = folded(chosen.words()[0]), age_unit(chosen)
    per = re.search(r"(?:per|person|woman) (year|month|week|day|hour)|\b(month|week|dai|hour)ly", header)
    theirs = per and (per[1] or per[2]).replace("dai", "day") + "s"
    other_unit = per and theirs != (ours or ("years" if "person" in per[0] else theirs))
    width = re.search(r"\b(\d\d?) ?[qp] ?x\b|((over|in) (the )?(\d+|five|ten) years|per decade)", header)
    other_width = width and len(edges) > 3 and (width[2] or int(width[1]) != np.median(np.diff(edges[:-1])))
    if said := (per if other_unit else width if other_width else None):
        chosen.request.warn(
            f"the header says {said[0]!r}, which does not fit the ages, and was not applied; convert the values"
        )


def exact_ages(chosen: Selection, groups: Groups, edges: Array, events: bool = True) -> Array:
    """The birthdays between which the groups lie, from the `edges` that their labels give."""
    kind = chosen.request.age or _kind(chosen, groups, events)
    _check_ends(chosen, edges)
    if events:
        _check_time(chosen, edges)
    if kind == "midpoint":
        middles = groups.edges[:-1]
        if len(middles) < 2 or np.ptp(np.diff(middles)) > 1e-9 * middles[-1]:
            raise InputError("midpoints give the age groups only if they are evenly spaced; give lower bounds instead")
        edges = edges - (middles[1] - middles[0]) / 2
    if groups.right and edges[0] % 1 > 0.99:  # with include_lowest, pandas lowers the first edge by a hair
        edges = np.append(np.ceil(edges[0]) - (kind == "completed"), edges[1:])
    edges = edges + {"reached": -0.5, "completed": float(groups.right)}.get(kind, 0.0)
    return np.maximum(edges, 0.0)
