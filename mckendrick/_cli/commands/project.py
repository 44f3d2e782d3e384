"""The future population, as a table or a page."""

import argparse
import math
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..._errors import DataWarning, InputError, check_memory, finite_number, positive_number, warn
from ..._model import Counts, Timeline, printable
from ..._numerics import Array
from ..._projection import Projection, project
from ..._report import number
from ..choices import YEARS, Loaded
from ..output import check_out, is_stdout, keeping_warnings, show, write_data
from ..source import add_nation, add_source, load
from ..writing import csv_text

if TYPE_CHECKING:
    import pandas as pd


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_source(parser)
    add_nation(parser)
    add = parser.add_argument
    add("--years", type=float, help="how far to project from the start, in the unit of age (100; UN: to 2100)")
    add("--every", type=float, default=1.0, help="the time between rows (1)")
    table = parser.add_mutually_exclusive_group().add_argument
    table("--by-age", action="store_true", help="a row for each of the population's age groups")
    table("--summary", action="store_true", help="the total, births, deaths, migration, median age and dependency")
    add("--out", metavar="FILE", help="write the CSV here instead of printing it (-); or a page, if it ends with .html")


def _table(arguments: argparse.Namespace, source: Loaded, future: Projection, times: Array) -> "pd.DataFrame":
    if arguments.summary:
        return future.summary(times)
    if arguments.by_age and isinstance(source.initial, Counts):
        return future.to_frame(times, np.union1d(source.initial.edges, [0.0, np.inf]))
    frame = future.to_frame(times).drop(columns=["age", "width"])
    frame["births"] = future.births(times).ravel()
    return frame


def _start(source: Loaded) -> float:
    """The time of the population. Where only the migration has years, it is their first."""
    if source.start is not None:
        return finite_number("--start", source.start)
    if source.timeline is not None:
        return source.timeline.times[0]
    if not isinstance(source.inflow, Timeline):
        return 0.0
    first = source.inflow.times[0]
    warn(f"The population names no year, and was taken to be that of {first:g}; give --start.", DataWarning)
    return first


def run(arguments: argparse.Namespace) -> int:
    for flag, value in (("--years", arguments.years), ("--every", arguments.every)):
        if value is not None:
            positive_number(flag, value)
    out = arguments.out
    is_page = out is not None and Path(out).suffix.lower() in (".html", ".htm")
    with keeping_warnings() as warned:
        source = load(arguments, timeline=True)
        if source.initial is None:
            raise InputError(
                f"{source.title} has no population to project; add a population column, "
                "or with --mortality give --population"
            )
        check_out(out, source.files)
        start = _start(source)
        if isinstance(source.inflow, Timeline) and source.inflow.times[0] > start:
            raise InputError(
                f"{arguments.migration} begins in {source.inflow.times[0]:g}, after the start at {start:g}; add rows "
                f"for {start:g}, of zeros if nobody moves, or start later"
            )
        years = arguments.years or (YEARS if source.until is None else source.until - start)
        check_memory("this table", 50 * years / arguments.every, "lower --years or raise --every")
        steps = math.ceil(years / arguments.every * (1 - 1e-12))
        rates = source.timeline or source.model
        future = project(rates, source.initial, start + years, start=start, inflow=source.inflow)
        times = np.append(future.start + np.arange(steps) * arguments.every, future.until)
        if is_page:
            from ..._report.future import Origin, future_page  # it loads matplotlib

            origin = Origin(source.title, source.notes, source.age_unit, source.thousands, source.inflow is not None)
            text, written = future_page(future, times, source.initial.edges, origin, warned), "a page"
        else:
            frame = _table(arguments, source, future, times)
            text, written = csv_text(frame), f"{len(frame):,} rows"
    write_data(out, [text])
    if is_stdout(out):
        return 0
    first, last = (float(np.sum(future.total(t))) for t in (future.start, future.until))
    unit = " thousand" if source.thousands else ""
    show(
        f"Wrote {written} to {printable(out)}. The population goes from {number(first)}{unit} at time {future.start:g} "
        f"to {number(last)}{unit} at time {future.until:g} (estimated relative error {future.error:.0e})."
    )
    return 0
