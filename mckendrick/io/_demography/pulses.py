"""An ecologist's life table: the survivors to each age, and what each of them bears there."""

import re
from typing import NamedTuple

import numpy as np

from ..._errors import InputError
from ..._numerics import Array
from .._request import Request
from .._tables.cells import folded
from .._tables.selection import Selection
from .._tables.words import measure_of
from .age import age_unit
from .choices import in_year, of_sex, tables
from .measure import are_survivors, witness
from .schedules import check_complete, gap, zero_outside


class Pulses(NamedTuple):
    lx: Array  # with a radix of 1
    mx: Array
    step: float


def _named(whole: Selection, names: tuple[str, ...]) -> list[str]:
    """The headers that are one of these symbols, perhaps with words beside it, and no product such as lxmx."""
    labels = whole.labels(whole.table.quantity[0])
    bare = {x: f" {folded(x).replace(' x', 'x')} " for x in labels}
    symbols = {
        x: [name for name in ("lx", "mx", "bx", "fx", "ax", "nx", "x") if f" {name} " in bare[x]] for x in labels
    }
    return [x for x in labels if len(symbols[x]) == 1 and symbols[x][0] in names]


def pulses(request: Request) -> Pulses | None:
    """None if the table is of another kind: without survivors and fecundity, or with death rates."""
    with request.naming_file():
        table = tables(request, every_year=request.year is None)[0]
        whole, quantity = Selection.of(table), table.quantity[0]
        labels = whole.labels(quantity)
        alive = [x for x in _named(whole, ("lx",)) if measure_of(x) == "l"]
        alive = alive or [x for x in labels if measure_of(x) == "l" and "mx" not in folded(x).replace(" ", "")]
        capital = not alive
        alive = alive or _named(whole, ("lx",))
        bearing = _named(whole, ("mx", "bx")) or _named(whole, ("fx",))
        bearing = bearing or [x for x in labels if measure_of(x) == "fertility"]
        if (
            len(alive) != 1
            or len(bearing) != 1
            or any(measure_of(x) in ("m", "deaths") for x in set(labels) - {*bearing})
        ):
            return None
        whole = of_sex(in_year(whole, request.year), request.sex)
        survivors, chosen = whole.keep(quantity, alive), whole.keep(quantity, bearing)
        lx, mx = survivors.series(), chosen.series()
        if capital and not are_survivors(lx.values):  # a demographer's Lx, which starts below its radix
            return None
        if measure_of(bearing[0]) == "m":
            seen = witness(whole, chosen, mx)
            fits = seen is not None and any(seen.miss(mx, "m", per) < 0.15 for per in (1, 100, 1e3, 1e5))
            none_die = len(lx.values) < 2 or not lx.values[1] < 0.99 * lx.values[0]
            if mx.values[0] > 0 or (fits and none_die):
                return None
        if folded(bearing[0]).startswith("fx") and _named(whole, ("ax", "nx")):
            raise InputError(
                f"beside the cohort's numbers, {bearing[0]!r} may be the offspring of all its survivors; give those of "
                "each survivor in a column named mx"
            )
        check_complete(survivors, lx.groups)
        for i in np.flatnonzero(np.isnan(lx.values))[:1]:
            raise gap(survivors, lx, int(i), "lx")
        ages = lx.groups.edges[:-1]
        if len(ages) < 2 or ages[0] != 0 or np.ptp(np.diff(ages)) > 1e-9 * ages[-1] or not lx.values[0] > 0:
            raise InputError("a table of lx and mx needs evenly spaced ages from 0, with survivors; add any that lack")
        births, step = zero_outside(chosen, mx, "mx", young=True), float(ages[1])
        request.note(
            f"the table was read as an ecologist's: each survivor in {alive[0]!r} bears the daughters in "
            f"{bearing[0]!r} at once, on reaching that age, and nobody outlives the last"
        )
        if step != 1 or measure_of(bearing[0]) == "fertility":
            request.warn(
                f"{bearing[0]!r} was read as all the daughters of one pulse, every {step:g}, and not as a rate; for "
                "rates, give the table as --mortality and --fertility, with --column fertility=NAME and --per 1"
            )
        if re.search(r"both sexes|litter|clutch|\bsons\b", folded(f"{bearing[0]} {table.title}")):
            request.warn(f"{bearing[0]!r} was read as daughters only; if it counts sons too, halve it")
        if lx.groups.edges[-1] == np.inf and lx.values[-1] > 0:
            request.warn(f"the last age is open, but nobody was taken to outlive {ages[-1]:g}; add rows for later ages")
        if lx.values[0] < 1:
            request.warn(f"lx starts at {lx.values[0]:g}, which was taken as the radix")
        request.age_unit = age_unit(chosen)
        request.account()
        return Pulses(lx.values / lx.values[0], births, step)
