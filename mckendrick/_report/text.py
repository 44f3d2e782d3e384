"""A report for the terminal."""

import textwrap

from .._model import printable
from .findings import Findings
from .words import caveats, tables, verdict


def table(rows: list[list[str]]) -> list[str]:
    widths = [max(len(row[i]) for row in rows) for i in range(len(rows[0]))]
    return ["  " + "   ".join(c.ljust(w) for c, w in zip(row, widths, strict=True)).rstrip() for row in rows]


def summary(findings: Findings) -> str:
    lines = [printable(findings.title), "", *textwrap.wrap(" ".join(verdict(findings)), 88)]
    for caption, headings, rows in tables(findings):
        lines += ["", *([caption] if caption else []), *table([headings, *rows] if headings else rows)]
    if notes := caveats(findings):
        lines += ["", *(f"Note: {note}" for note in notes)]
    if findings.notes:
        lines += ["", "Assumptions made in reading"]
        for note in findings.notes:
            lines += textwrap.wrap(printable(note), 88, initial_indent="  - ", subsequent_indent="    ")
    return "\n".join(lines)
