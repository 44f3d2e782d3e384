"""Reproduction, growth, life expectancy and momentum."""

import argparse
from pathlib import Path

from ..._errors import InputError
from ..._model import printable
from ..._report import PULSE_ASSUMPTIONS, Findings, assumptions, examine, examine_pulses, summary
from ..choices import Loaded, LoadedPulses
from ..digits import add_digits, checked_digits
from ..output import check_out, is_stdout, keeping_warnings, show, write_data
from ..source import add_source, load_any
from ..writing import is_stream

KINDS = {".html": "html", ".htm": "html", ".png": "png", ".pdf": "pdf"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_source(parser)
    parser.add_argument("--json", action="store_true", help="print the figures as JSON")
    parser.add_argument(
        "--out", metavar="FILE", help="also write a whole page (.html), or its pictures (.png, .pdf); - prints the page"
    )
    add_digits(parser)
    parser.add_argument(
        "--age-unit", choices=("years", "months", "weeks", "days", "hours"), help="if the source does not say"
    )


def _kind(out: str) -> str:
    """By the name's ending. A pipe or a device may have none, and then gets the page."""
    check_out(out, ())
    suffix = Path(out).suffix.lower()
    if suffix in KINDS:
        return KINDS[suffix]
    if out == "-" or is_stream(out):
        return "html"
    raise InputError(f"--out is {out!r}; end its name with .html, .png or .pdf")


def _origin(arguments: argparse.Namespace, source: Loaded | LoadedPulses) -> str:
    """The title with a model table's whole path, by which programs tell reports apart."""
    if arguments.source is None or not source.files:
        return source.title
    return ", ".join(filter(None, [arguments.source, arguments.year]))


def _document(kind: str, source: Loaded | LoadedPulses, findings: Findings, warned: list[str]) -> str | bytes:
    from ..._report import page, pictures  # these load matplotlib

    if isinstance(source, LoadedPulses):
        panels, assumed = pictures.of_pulses(source.lx, source.mx, source.step, findings.unit), PULSE_ASSUMPTIONS
    else:
        panels = pictures.pictures(source.model, source.initial, findings.unit, findings.thousands)
        assumed = assumptions(source.model, source.initial)
    if kind != "html":
        return pictures.sheet(source.title, panels, kind)
    figures = [page.figure(panel) for panel in panels]
    return page.page(findings, figures, assumed, warned)


def run(arguments: argparse.Namespace) -> int:
    out, digits = arguments.out, checked_digits(arguments)
    kind = None if out is None else _kind(out)
    piped = kind is not None and is_stdout(out)
    if piped and arguments.json:
        raise InputError(f"--json and --out {out} would both write to standard output; leave one out")
    with keeping_warnings() as warned:
        source = load_any(arguments)
        check_out(out, source.files)
        if isinstance(source, LoadedPulses):
            findings = examine_pulses(source.title, source.lx, source.mx, source.step, source.notes)
        else:
            findings = examine(source.title, source.model, source.initial, source.notes)
            findings.thousands = source.thousands
        findings.digits = digits
        if kind is not None or not arguments.json:
            findings.unit = arguments.age_unit or source.age_unit
        if kind is not None:
            write_data(out, [_document(kind, source, findings, warned)])
    if arguments.json:
        show(findings.to_json(_origin(arguments, source)))
    elif kind is None:
        show(summary(findings))
    elif not piped:
        show(f"{summary(findings)}\n\nWrote {printable(out)}.")
    return 0
