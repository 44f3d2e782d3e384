"""A report's sentences and tables, which the terminal and the page both show."""

import math
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._model import Counts, Model, men_among, printable
from .findings import DIGITS, Findings

MATRIX_STATES = 6  # K is shown for up to this many states
PULSE_ASSUMPTIONS = [
    "The schedule stays as it is, and nobody enters or leaves the population except by birth and death.",
    "One sex is followed: mx counts only the children of the parent's own sex.",
    "Births come in one pulse at each age. For life expectancy, deaths fall halfway between two ages.",
    "For the chance that a line dies out, the size of each brood has a Poisson distribution.",
]


class Table(NamedTuple):
    caption: str
    headings: list[str]  # none for a list of named figures
    rows: list[list[str]]


def number(value: float | None, digits: int = DIGITS) -> str:
    """With this many digits, or more where rounding would hide a whole part or a difference from 1."""
    if value is None:
        return "undefined"
    if not math.isfinite(value):
        return "infinite" if value > 0 else "-infinite"
    if 10**digits - 0.5 <= abs(value) < 1e15:
        return f"{value:,.0f}"
    if abs(value - 1) >= 1e-9 and f"{value:.{digits}g}" == "1":
        digits = 2 - math.floor(math.log10(abs(value - 1)))
    return f"{value:,.{digits}g}"


def one_unit(unit: str | None) -> str:
    return unit.removesuffix("s") if unit else "unit of age"


def _quantity(findings: Findings, value: float | None, unit: str | None) -> str:
    shown = number(value, findings.digits)
    return f"{shown} {unit}" if unit and value is not None and math.isfinite(value) else shown


def percent(share: float) -> str:
    """With enough digits that it reads as neither nothing nor all."""
    nearest = min(abs(share), abs(1 - share)) or 1.0
    return f"{abs(share):.{min(max(1, -math.floor(math.log10(nearest)) - 1), 8)}%}"


def change(factor: float, what: str) -> str:
    if abs(factor - 1) < 1e-9:
        return f"keep {what} unchanged"
    if factor >= 10:
        return f"multiply {what} by {number(factor)}"
    if factor < 0.01:
        return f"divide {what} by {number(1 / factor)}"
    return f"{'raise' if factor > 1 else 'cut'} {what} by {percent(factor - 1)}"


def verdict(findings: Findings) -> list[str]:
    """The main findings as sentences."""
    figures = findings.figures
    R0, rate, momentum = figures["R0"], figures["growth_rate"], figures["momentum"]
    if R0 == 0:
        return ["No line of descent lasts, so births die out."]
    if abs(R0 - 1) < 1e-9:
        sentences = ["Each generation exactly replaces the last, so the population becomes stationary."]
    else:
        size = f"{number(R0, findings.digits)} times"
        if R0 < 2:
            size = f"{percent(R0 - 1)} {'larger' if R0 > 1 else 'smaller'} than"
        start = f"Each generation is {size} the last" if math.inf > R0 else "Lifetime births are unbounded"
        if rate:
            start += (
                f", so in the long run births {'double' if rate > 0 else 'halve'} "
                f"every {number(math.log(2) / abs(rate), findings.digits)} {findings.unit or 'units of age'}"
            )
        sentences = [f"{start}."]
        if figures["replacement_factor"] is not None:
            sentences.append(f"To reach replacement, {change(figures['replacement_factor'], 'all fertility')}.")
    if momentum is not None and math.isfinite(momentum):
        side = f"{percent(momentum - 1)} {'above' if momentum >= 1 else 'below'}" if abs(momentum - 1) > 1e-9 else "at"
        sentences.append(f"If fertility moved to replacement now, the population would settle {side} its present size.")
    return sentences


def _way_to_replacement(findings: Findings, i: int) -> str:
    figures = findings.figures
    newborn, residence = (figures[f"replacement_factor_by_{by}"][i] for by in ("newborn", "residence"))
    ways = [] if residence is None else [change(residence, "its fertility")]
    if newborn is not None and (residence is None or not math.isclose(newborn, residence, rel_tol=1e-9)):
        born = figures["states"][i] in figures["birth_states"]
        ways.append(change(newborn, "births into it" if born else "moves into it"))
    if ways:
        return ", or ".join(ways)
    if figures["type_reproduction"][i] == 0:
        return "cannot: no lasting descent comes from it"
    if figures["R0"] == math.inf:
        return "cannot: lifetime births are unbounded"
    return "cannot: the others sustain themselves"


def tables(findings: Findings) -> list[Table]:
    figures = findings.figures
    states = [printable(state) for state in figures["states"]]
    digits, unit = findings.digits, findings.unit
    per_unit = unit and f"per {one_unit(unit)}"
    rows = [["Net reproduction R0", number(figures["R0"], digits)]]
    if findings.by_duration:
        rows.append(["Spectral radius of K", number(figures["net_reproduction_rate"], digits)])
    rows.append(["Intrinsic growth rate", _quantity(findings, figures["growth_rate"], per_unit)])
    if not states:
        rows.append(["Life expectancy at birth", _quantity(findings, figures["life_expectancy"], unit)])
        rows.append(
            ["Standard deviation of lifespan", _quantity(findings, figures["lifespan_standard_deviation"], unit)]
        )
        rows.append(["Chance that a newborn's line dies out", number(figures["extinction"], digits)])
    rows += [
        ["Mean age of mothers", _quantity(findings, figures["mean_age_of_mothers"], unit)],
        ["Generation time", _quantity(findings, figures["generation_time"], unit)],
        ["Stable birth rate", _quantity(findings, figures["birth_rate"], per_unit)],
    ]
    if figures["population"] is not None:
        people = float(np.sum(figures["population"]))
        rows.append(["Population", _quantity(findings, people, "thousand" if findings.thousands else None)])
    rows += [["Momentum", number(figures["momentum"], digits)], ["Estimated relative error", f"{figures['error']:.0e}"]]
    found = [Table("", [], rows)]
    if states:
        caption, headings = "By state of birth", ["Life expectancy", "Share of births", "Newborn's value"]
        if findings.by_duration:
            caption, headings = "By state entered", ["Mean stay", "Share of entries", "Entrant's value"]
        cells = [[state] for state in states]
        for key, its_unit in (("life_expectancy", unit), ("birth_shares", None), ("birth_values", None)):
            for i, row in enumerate(cells):
                row.append(_quantity(findings, None if figures[key] is None else figures[key][i], its_unit))
        found.append(Table(caption, ["", *headings], cells))
    if states and figures["extinction"] is not None:
        pairs = zip(states, figures["lifespan_standard_deviation"], figures["extinction"], strict=True)
        cells = [[state, _quantity(findings, spread, unit), number(chance, digits)] for state, spread, chance in pairs]
        found.append(Table("Chance, by state of birth", ["", "Standard deviation of lifespan", "Line dies out"], cells))
    if len(states) > 1:
        cells = [
            [state, number(figures["type_reproduction"][i], digits), _way_to_replacement(findings, i)]
            for i, state in enumerate(states)
        ]
        headings = ["", "Type reproduction number", "To reach replacement"]
        found.append(Table("Changing one state alone", headings, cells))
    if 1 < len(states) <= MATRIX_STATES:
        caption = "K: lifetime births into each row's state, by the mother's state of birth"
        if findings.by_duration:
            caption = "K: births and moves into each row's state, during a stay in each column's"
        cells = [[state, *(number(x, digits) for x in row)] for state, row in zip(states, figures["K"], strict=True)]
        found.append(Table(caption, ["", *states], cells))
    return found


def caveats(findings: Findings) -> list[str]:
    """Why figures are missing, except where a table already says it."""
    reasons = [why for name, why in findings.undefined.items() if not name.startswith("replacement_factor_by")]
    return [f"{printable(why)}." for why in dict.fromkeys(reasons)]


def on_sexes(states: Sequence[Hashable]) -> str:
    if men_among(states) is None:
        return "One sex is followed: fertility counts only the children of the parent's own sex."
    return "Births follow the women alone, however few men there are."


def assumptions(model: Model, initial: Any) -> list[str]:
    """What the figures take for granted, whatever they were read from."""
    schedule = model._schedule
    found = [
        "The rates stay as they are, and nobody enters or leaves the population except by birth and death.",
        on_sexes(model.states),
        "Time is in the same unit as age.",
        "For the chance that a line dies out, births come one at a time and at random.",
    ]
    for name, sources in zip(
        ("Death", "Birth", "Transition"), (schedule.mortality, schedule.fertility, schedule.transitions), strict=True
    ):
        if sources and all(source.fitted is None for source in sources):
            found.append(f"{name} rates are constant within each age group.")
    if schedule.max_age < math.inf:
        found.append(f"Nobody lives past age {schedule.max_age:g}.")
    else:
        births = ", births included" if schedule.fertile_ages[1] == math.inf else ""
        found.append(f"The rates at age {schedule.last_edge:g} hold at all later ages{births}.")
    if isinstance(initial, Counts):
        found.append("The population is spread evenly within each age group.")
        if initial.edges[-1] == math.inf:
            found.append(f"Those aged {initial.edges[-2]:g} and over are spread as the life table would spread them.")
    return found
