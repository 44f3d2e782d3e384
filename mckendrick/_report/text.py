"""A report for the terminal."""

import math
import textwrap
from typing import Any

import numpy as np

from .findings import Findings

MATRIX_STATES = 6  # K is printed for up to this many states


def number(value: float | None, digits: int = 10) -> str:
    if value is None:
        return "undefined"
    return f"{value:.{digits}g}" if math.isfinite(value) else "infinite" if value > 0 else "-infinite"


def printable(name: Any) -> str:
    """Users' text, with anything that could steer a terminal spelled out."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(name))


def table(rows: list[list[str]]) -> list[str]:
    widths = [max(len(row[i]) for row in rows) for i in range(len(rows[0]))]
    return ["  " + "   ".join(c.ljust(w) for c, w in zip(row, widths, strict=True)).rstrip() for row in rows]


def verdict(figures: dict[str, Any]) -> list[str]:
    """The main findings as sentences. Time is in the unit of the ages."""
    R0, rate, momentum = figures["R0"], figures["growth_rate"], figures["momentum"]
    if R0 == 0:
        return ["No line of descent lasts, so births die out."]
    if abs(R0 - 1) < 1e-9:
        sentences = ["Each generation exactly replaces the last, so the population becomes stationary."]
    else:
        size = f"{abs(R0 - 1):.1%} {'larger' if R0 > 1 else 'smaller'} than" if R0 < 2 else f"{R0:,.4g} times"
        start = f"Each generation is {size} the last" if math.inf > R0 else "Lifetime births are unbounded"
        change = "double" if rate > 0 else "halve"
        sentences = [f"{start}, so in the long run births {change} every {math.log(2) / abs(rate):.4g} units of age."]
    if momentum is not None and math.isfinite(momentum):
        sentences.append(
            f"If fertility moved to replacement now, the population would settle {abs(momentum - 1):.1%} "
            f"{'above' if momentum >= 1 else 'below'} its present size."
        )
    return sentences


def summary(findings: Findings) -> str:
    figures = findings.figures
    states = [printable(state) for state in figures["states"]]
    rows = [
        ["Net reproduction R0", number(figures["R0"])],
        ["Intrinsic growth rate", number(figures["growth_rate"])],
        *([] if states else [["Life expectancy at birth", number(figures["life_expectancy"])]]),
        ["Mean age of mothers", number(figures["mean_age_of_mothers"])],
        ["Generation time", number(figures["generation_time"])],
        ["Stable birth rate", number(figures["birth_rate"])],
    ]
    if figures["population"] is not None:
        rows.append(["Population", f"{np.sum(figures['population']):,.10g}"])
    rows += [
        ["Momentum", number(figures["momentum"])],
        ["Estimated relative error", f"{figures['error']:.0e}"],
    ]
    lines = [printable(findings.title), "", *textwrap.wrap(" ".join(verdict(figures)), 88), "", *table(rows)]
    if states:
        columns = {
            "Life expectancy": "life_expectancy",
            "Share of births": "birth_shares",
            "Newborn's value": "birth_values",
        }
        cells = [
            [
                state,
                *(number(None if figures[key] is None else figures[key][i], 7) for key in columns.values()),
            ]
            for i, state in enumerate(states)
        ]
        lines += ["", "By state of birth", *table([["", *columns], *cells])]
    if 1 < len(states) <= MATRIX_STATES:
        cells = [[state, *(number(x, 7) for x in row)] for state, row in zip(states, figures["K"], strict=True)]
        lines += ["", "K: lifetime births into each row's state, by the mother's state of birth"]
        lines += table([["", *states], *cells])
    if findings.undefined:
        lines += ["", *(f"Note: {reason}." for reason in dict.fromkeys(findings.undefined.values()))]
    return "\n".join(lines)
