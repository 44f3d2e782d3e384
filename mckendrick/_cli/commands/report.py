"""Reproduction, growth, life expectancy and momentum."""

import argparse

from ..._report.findings import examine
from ..._report.text import summary
from ..source import add_source, load


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_source(parser)
    parser.add_argument("--json", action="store_true", help="print the figures as JSON")


def run(arguments: argparse.Namespace) -> int:
    source = load(arguments)
    findings = examine(source.title, source.model, source.initial)
    print(findings.to_json() if arguments.json else summary(findings))
    return 0
