"""Which of a table's values are migrants, and whether they come or go."""

import re

import numpy as np

from ..._errors import InputError
from .._request import Request
from .._tables.cells import folded, listing
from .._tables.selection import Selection
from .._tables.words import per_of, sex_of

NET = r"\b(net|netto?|neta|nette|saldo|solde|balance)\b|netmig|nettowand|wanderungssaldo|転入超過|純移動"
_IN = r"immigra|inmigra|\bin ?migra|inflows?\b|arrivals?\b|zuzug|entrees|転入者"
_OUT = r"\bemigra|\bout ?migra|outflows?\b|departures?\b|fortzug|sorties|転出者"
ANY = r"migra|wanderung"
# Words beside which a net figure is still that of all migrants.
_PLAIN = re.compile(
    r"total|all|international|overseas|external|long|term|number|no|of|in|out|value|count|flows?|n|x|both|sexes|"
    r"persons?|people|annual|average|per|year|thousands?|millions?|estimated?s?|minus|less|[\d ]+|.?"
)


def _is_plain(label: str) -> bool:
    others = [word for word in folded(label).split() if not re.search(f"{NET}|{_IN}|{_OUT}|{ANY}", word)]
    return all(_PLAIN.fullmatch(word) or sex_of(word) for word in others)


def _net_sign(request: Request, *texts: str) -> float:
    """-1 if the first words that tell say net emigration, or emigrants less immigrants."""
    for words in map(folded, texts):
        if re.search(rf"({_OUT})\w* (minus|less) \w*({_IN})|net (\w+ )?({_OUT}|loss)", words):
            request.warn("the figures are net emigration, so their signs were turned round")
            return -1.0
        if re.search(rf"({_IN})\w* (minus|less) |net (\w+ )?({_IN})", words):
            break
    return 1.0


def directions(whole: Selection) -> list[tuple[float, Selection]]:
    """The parts of the table that make up net migration, each with its sign."""
    table, request = whole.table, whole.request
    for facet in [table.heads, *table.keys]:
        labels = whole.labels(facet)
        net, inward, outward = ([x for x in labels if re.search(kind, folded(x))] for kind in (NET, _IN, _OUT))
        plain, paired = list(filter(_is_plain, net)), inward and outward and not set(inward) & set(outward)
        net = [x for x in net if re.search(f"{ANY}|{_IN}|{_OUT}", folded(x))]
        net = plain or [x for x in net if not re.search(r"\brates?\b", folded(x)) and not per_of(x)] or net
        if net and not plain and not whole.pinned and (paired or len(labels) > len(net)):
            read = "not used" if paired else "read as all of it"
            request.warn(
                f"{net[0]!r} may be only a part of net migration, and was {read}; choose with column= (--column)"
            )
        if plain or (net and not paired):
            sign, chosen = _net_sign(request, net[0], table.title, *table.footer), whole.keep(facet, net)
            rest = [x for x in labels if x not in net and re.search(r"domestic|internal", folded(x))]
            if rest and re.search(r"international|overseas|external", folded(net[0])):
                request.warn(f"{net[0]!r} was read and {rest[0]!r} was not; for a region, give their sum in one column")
            if paired and not _agree(chosen, sign, whole.keep(facet, inward), whole.keep(facet, outward)):
                request.warn(f"{net[0]!r} is not the immigrants less the emigrants; check its sign and its cells")
            return [(sign, chosen)]
        if paired:
            request.note("net migration is the immigrants less the emigrants")
            return [(1.0, whole.keep(facet, inward)), (-1.0, whole.keep(facet, outward))]
        if inward and inward == outward:
            return [(_net_sign(request, inward[0]), whole.keep(facet, inward))]
        if inward or outward:
            return [_one_way(whole.keep(facet, inward or outward), not inward)]
    named = [x for x in whole.labels(table.heads) if re.search(ANY, folded(x))]
    chosen = whole.keep(table.heads, named) if named else whole if whole.pinned else whole.measuring("")
    if not all(map(len, chosen.index)):
        columns = listing(whole.labels(table.quantity[0]))
        raise InputError(f"found no migration among the columns: {columns}; choose one with column= (--column)")
    title = folded(f"{table.title} {request.name}")
    if not re.search(NET, title) and bool(re.search(_IN, title)) != bool(re.search(_OUT, title)):
        return [_one_way(chosen, re.search(_OUT, title) is not None)]
    told = re.search(f"{NET}|{ANY}", title) and all(map(_is_plain, chosen.labels(table.heads)))
    if not named and not whole.pinned and not told:
        request.warn("nothing shows that the values are net migration; confirm that with column= (--column)")
    return [(_net_sign(request, title, *table.footer), chosen)]


def _agree(net: Selection, sign: float, inward: Selection, outward: Selection) -> bool:
    """As far as can be told."""
    used = net.table.used.copy()
    try:
        with net.request.unheard():
            balance, arrivals, leavers = (float(np.nansum(part.block())) for part in (net, inward, outward))
    except InputError:
        return True
    finally:
        net.table.used = used
    return abs(sign * balance - arrivals + abs(leavers)) <= 0.05 * (abs(arrivals) + abs(leavers))


def _one_way(chosen: Selection, leaving: bool) -> tuple[float, Selection]:
    chosen.request.warn(
        "the table has only emigrants, so they were read as a loss, and nobody arrives"
        if leaving
        else "the table has only immigrants, so nobody leaves"
    )
    return -1.0 if leaving else 1.0, chosen
