"""How far a matrix file is from the continuous model, and why."""

import argparse
import math
import textwrap
from typing import Any

from ..._errors import InputError, UndefinedError, positive_number
from ..._model import printable
from ..._report.findings import strict_json
from ..._report.text import table
from ..._report.words import number
from ..source import add_source, load

_NAMES = {
    "growth_rate": ("Growth rate", "per unit of time"),
    "R0": ("R0", "relative"),
    "distribution": ("Stable distribution", "share in the wrong class"),
    "trajectory": ("Projected total", "relative, at its largest"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("matrix", help="a square matrix in a text file or workbook, with or without labels")
    add_source(parser)
    # As an optional positional the source would be taken to be absent as soon as a flag followed the matrix.
    source = next(action for action in parser._actions if action.dest == "source")
    source.nargs, source.required = None, False
    add = parser.add_argument
    add("--step", type=float, default=1.0, help="the width of the matrix's classes, in the unit of age (1)")
    add("--tolerance", type=float, metavar="ERROR", help="exit with status 1 if the error is larger")
    add(
        "--check",
        action="append",
        choices=[*_NAMES, "all"],
        help="an error to hold to the tolerance; may be repeated. By default the growth rate's, "
        "and the distribution's too if a mistake is found, since a transposed matrix has the right growth rate",
    )
    add("--years", type=float, help="how far to compare projections (three generations)")
    add("--matrix-sheet", metavar="NAME", help="the sheet that holds the matrix")
    add("--json", action="store_true", help="print the figures as JSON")


def _failures(rows: list[dict[str, Any]], arguments: argparse.Namespace, mistaken: bool) -> list[str]:
    """The measures past the tolerance. One that was asked for by name must exist."""
    if arguments.tolerance is None:
        return []
    asked = arguments.check or []
    held = _NAMES if "all" in asked else asked or ["growth_rate", *["distribution"] * mistaken]
    for row in rows:
        if row["measure"] in asked and row["undefined"]:
            raise UndefinedError(row["undefined"])
    return [row["measure"] for row in rows if row["measure"] in held and (row["error"] or 0) > arguments.tolerance]


def _json(rows: list[dict[str, Any]], findings: list[str], passed: bool | None) -> str:
    figures: dict[str, Any] = {}
    undefined = {f"{row['measure']}_error": row["undefined"] for row in rows if row["undefined"]}
    for row in rows:
        for side in ("error", "matrix", "model") if row["measure"] in ("growth_rate", "R0") else ("error",):
            name = f"{row['measure']}_error" if side == "error" else f"{side}_{row['measure']}"
            figures[name] = row[side]
    return strict_json(figures | {"findings": findings, "passed": passed}, undefined)


def _summary(rows: list[dict[str, Any]], findings: list[str]) -> list[str]:
    cells = [["", "Matrix", "Model", "Error", ""]]
    for row in rows:
        name, unit = _NAMES[row["measure"]]
        values = ["" if row[side] is None else number(row[side]) for side in ("matrix", "model")]
        cells.append([name, *values, number(row["error"], 3), "" if row["undefined"] else unit])
    remarks = findings or ["None of the usual mistakes was found."]
    remarks = [*remarks, *(f"Note: {row['undefined']}." for row in rows if row["undefined"])]
    return [*table(cells), "", *(textwrap.fill(x, 88, subsequent_indent="  ") for x in remarks)]


def run(arguments: argparse.Namespace) -> int:
    from ...io import read_matrix
    from ...verify import compare

    tolerance = arguments.tolerance
    if tolerance is not None and not 0 <= tolerance < math.inf:
        raise InputError(f"--tolerance is {tolerance:g}; give a finite number, 0 or more")
    if tolerance is None and arguments.check:
        raise InputError("--check goes with --tolerance, which is not given")
    for flag, value in (("--step", arguments.step), ("--years", arguments.years)):
        if value is not None:
            positive_number(flag, value)
    matrix, source = read_matrix(arguments.matrix, sheet=arguments.matrix_sheet), load(arguments)
    try:
        result = compare(matrix, source.model, source.initial, step=arguments.step, until=arguments.years)
    except InputError as error:
        raise InputError(f"{arguments.matrix}: {error}") from None
    rows, findings = result._rows(), result.findings
    failures = _failures(rows, arguments, bool(findings))
    if arguments.json:
        print(_json(rows, findings, None if tolerance is None else not failures))
        return int(bool(failures))
    title = f"{arguments.matrix} ({len(matrix)} rows, step {arguments.step:g}) against {source.title}"
    print(printable(title), "", *_summary(rows, findings), sep="\n")
    if failures:
        print(f"\nFailed: the error in {' and '.join(failures)} is above the tolerance of {tolerance:g}.")
    elif tolerance is not None:
        print(f"\nPassed, at a tolerance of {tolerance:g}.")
    return int(bool(failures))
