"""How far a matrix file is from the continuous model, and why."""

import argparse
import math
import os
import textwrap
from typing import Any

from ..._errors import InputError, UndefinedError, positive_number
from ..._model import printable
from ..._report import number, strict_json, table
from ..choices import LoadedPulses
from ..digits import add_digits, checked_digits
from ..output import show
from ..source import add_source, load_any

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
    add("--step", type=float, help="the width of the matrix's classes, in the unit of age (1, or that of lx and mx)")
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
    add_digits(parser)


def _held(rows: list[dict[str, Any]], asked: list[str], mistaken: bool) -> list[dict[str, Any]]:
    """The measures to hold to the tolerance. One that was asked for by name must exist."""
    for row in rows:
        if row["measure"] in asked and row["undefined"]:
            raise UndefinedError(row["undefined"])
    by_default = ["growth_rate", "distribution"] if mistaken else ["growth_rate"]
    names = _NAMES if "all" in asked else asked or by_default
    return [row for row in rows if row["measure"] in names]


def _failures(held: list[dict[str, Any]], tolerance: float) -> list[str]:
    """Why the matrix does not pass. A check that cannot be made is not passed."""
    above = [row["measure"] for row in held if not row["undefined"] and not row["error"] <= tolerance]
    undefined = [row["measure"] for row in held if row["undefined"]]
    reasons = []
    if above:
        reasons.append(f"the error in {' and '.join(above)} is above the tolerance of {tolerance:g}")
    if undefined:
        reasons.append(f"the error in {' and '.join(undefined)} is undefined; name the checks that apply with --check")
    return reasons


def _json(rows: list[dict[str, Any]], findings: list[str], passed: bool | None, census: str | None) -> str:
    figures: dict[str, Any] = {} if census is None else {"census": census}
    undefined = {f"{row['measure']}_error": row["undefined"] for row in rows if row["undefined"]}
    for row in rows:
        for side in ("error", "matrix", "model") if row["measure"] in ("growth_rate", "R0") else ("error",):
            name = f"{row['measure']}_error" if side == "error" else f"{side}_{row['measure']}"
            figures[name] = row[side]
    return strict_json(figures | {"findings": findings, "passed": passed}, undefined)


def _summary(rows: list[dict[str, Any]], findings: list[str], digits: int) -> list[str]:
    cells = [["", "Matrix", "Model", "Error", ""]]
    for row in rows:
        name, unit = _NAMES[row["measure"]]
        values = ["" if row[side] is None else number(row[side], digits) for side in ("matrix", "model")]
        cells.append([name, *values, number(row["error"], 3), "" if row["undefined"] else unit])
    remarks = findings or ["None of the usual mistakes was found."]
    remarks = [*remarks, *(f"Note: {row['undefined']}." for row in rows if row["undefined"])]
    return [*table(cells), "", *(textwrap.fill(x, 88, subsequent_indent="  ") for x in remarks)]


def run(arguments: argparse.Namespace) -> int:
    from ...io import read_matrix
    from ...verify import against_schedule, compare

    tolerance, digits = arguments.tolerance, checked_digits(arguments)
    if tolerance is not None and not 0 <= tolerance < math.inf:
        raise InputError(f"--tolerance is {tolerance:g}; give a finite number, 0 or more")
    if tolerance is None and arguments.check:
        raise InputError("--check goes with --tolerance, which is not given")
    for flag, value in (("--step", arguments.step), ("--years", arguments.years)):
        if value is not None:
            positive_number(flag, value)
    matrix, source = read_matrix(arguments.matrix, sheet=arguments.matrix_sheet), load_any(arguments)
    step, census = arguments.step or (source.step if isinstance(source, LoadedPulses) else 1.0), None
    try:
        if not isinstance(source, LoadedPulses):
            result = compare(matrix, source.model, source.initial, step=step, until=arguments.years)
            rows, findings, census = result._rows(), result.findings, "before" if result._first else None
        elif math.isclose(step, source.step):
            rows, findings, census = against_schedule(matrix, source.lx, source.mx, step, arguments.years)
        else:
            raise InputError(f"--step is {step:g}, but the ages of {source.title} are {source.step:g} apart")
    except InputError as error:
        raise InputError(f"{arguments.matrix}: {error}") from None
    held = _held(rows, arguments.check or [], bool(findings))
    failures = [] if tolerance is None else _failures(held, tolerance)
    if arguments.json:
        show(_json(rows, findings, None if tolerance is None else not failures, census))
        return int(bool(failures))
    title = f"{os.path.basename(arguments.matrix)} ({len(matrix)} rows, step {step:g}) against {source.title}"
    lines = [printable(title), "", *_summary(rows, findings, digits)]
    if census is not None:
        lines.append(f"The matrix was taken to count just {census} breeding.")
    if failures:
        lines += ["", *(f"Failed: {reason}." for reason in failures)]
    elif tolerance is not None:
        lines += ["", f"Passed, at a tolerance of {tolerance:g}."]
    show("\n".join(lines))
    return int(bool(failures))
