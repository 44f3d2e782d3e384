"""The future population, as a table."""

import argparse
import math

import numpy as np

from ..._errors import InputError, check_memory, positive_number
from ..._model import Counts
from ..._projection import project
from ..._report.words import number
from ..output import check_out, is_stdout, show, write_data
from ..source import add_source, load
from ..writing import csv_text


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_source(parser)
    parser.add_argument(
        "--years", type=float, default=100.0, help="how far to project from the start, in the unit of age (100)"
    )
    parser.add_argument("--every", type=float, default=1.0, help="the time between rows (1)")
    parser.add_argument("--by-age", action="store_true", help="a row for each of the population's age groups")
    parser.add_argument("--out", metavar="FILE", help="write the CSV here instead of printing it (-)")


def run(arguments: argparse.Namespace) -> int:
    for flag, value in (("--years", arguments.years), ("--every", arguments.every)):
        positive_number(flag, value)
    source = load(arguments, timeline=True)
    if source.initial is None:
        raise InputError(f"{source.title} has no population to project; add a population column, or --population")
    out = arguments.out
    check_out(out, source.files)
    check_memory("this table", 50 * arguments.years / arguments.every, "lower --years or raise --every")
    steps = math.ceil(arguments.years / arguments.every * (1 - 1e-12))
    start = source.timeline.times[0] if source.timeline else 0.0
    future = project(source.timeline or source.model, source.initial, start + arguments.years)
    times = np.append(future.start + np.arange(steps) * arguments.every, future.until)
    if arguments.by_age and isinstance(source.initial, Counts):
        frame = future.to_frame(times, np.union1d(source.initial.edges, [0.0, np.inf]))
    else:
        frame = future.to_frame(times).drop(columns=["age", "width"])
        frame["births"] = future.births(times).ravel()
    write_data(out, [csv_text(frame)])
    if is_stdout(out):
        return 0
    first, last = (float(np.sum(future.total(t))) for t in (future.start, future.until))
    unit = " thousand" if source.thousands else ""
    show(
        f"Wrote {len(frame):,} rows to {out}. The population goes from {number(first)}{unit} at time {future.start:g} "
        f"to {number(last)}{unit} at time {future.until:g} (estimated relative error {future.error:.0e})."
    )
    return 0
