"""Reproduction, growth, life expectancy and momentum."""

import argparse
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..._errors import InputError
from ..._model import printable
from ..._report.findings import Findings, examine
from ..._report.text import summary
from ..._report.words import assumptions
from ...io._writing import replacing
from ..source import Loaded, add_source, load

KINDS = {".html": "html", ".htm": "html", ".png": "png", ".pdf": "pdf"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_source(parser)
    parser.add_argument("--json", action="store_true", help="print the figures as JSON")
    parser.add_argument("--out", metavar="FILE", help="also write a whole page (.html), or its pictures (.png, .pdf)")


@contextmanager
def _keeping_warnings() -> Iterator[list[str]]:
    """Warnings are shown as usual, and also kept for the page."""
    kept: list[str] = []
    with warnings.catch_warnings():
        show = warnings.showwarning

        def keep(message: Warning | str, *where: Any, **more: Any) -> None:
            kept.append(str(message))
            show(message, *where, **more)

        warnings.showwarning = keep
        yield kept


def _kind(out: str) -> str:
    if Path(out).suffix.lower() not in KINDS:
        raise InputError(f"--out is {out!r}; end its name with .html, .png or .pdf")
    return KINDS[Path(out).suffix.lower()]


def _unit(arguments: argparse.Namespace, source: Loaded) -> str | None:
    """The unit of age: an example's own, or years for published tables that are chosen by calendar year."""
    if arguments.source is not None and not source.files:
        return "days" if arguments.source.lower() == "medfly" else "years"
    return "years" if arguments.mortality is not None and arguments.year is not None else None


def _document(kind: str, source: Loaded, findings: Findings, warned: list[str]) -> bytes:
    from ..._report import page, pictures  # these load matplotlib

    panels = pictures.pictures(source.model, source.initial)
    if kind != "html":
        return pictures.sheet(source.title, panels, kind)
    figures = [page.figure(panel) for panel in panels]
    unlisted = [message for message in warned if not any(message.rstrip(".") in note for note in findings.notes)]
    return page.page(findings, figures, assumptions(source.model, source.initial), unlisted).encode()


def run(arguments: argparse.Namespace) -> int:
    kind = None if arguments.out is None else _kind(arguments.out)
    with _keeping_warnings() as warned:
        source = load(arguments)
        source.check_output(arguments.out)
        findings = examine(source.title, source.model, source.initial, source.notes)
        findings.unit = _unit(arguments, source) or findings.unit
        if kind is not None:
            with replacing(arguments.out) as temporary:
                temporary.write_bytes(_document(kind, source, findings, warned))
    print(findings.to_json() if arguments.json else summary(findings))
    if kind is not None and not arguments.json:
        print(f"\nWrote {printable(arguments.out)}.")
    return 0
