"""The model's Leslie matrix, as CSV."""

import argparse
import csv
import io
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from ..._errors import InputError
from ..._stable import stable
from ..choices import LoadedPulses
from ..output import check_out, is_stdout, show, write_data
from ..source import add_source, load_any

if TYPE_CHECKING:
    from ...discrete import MatrixModel


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_source(parser)
    parser.add_argument("--step", type=float, help="the width of a class, in the unit of age (1)")
    parser.add_argument("--method", help="point, averaged (the default), rogers or matched")
    parser.add_argument("--classes", type=int, metavar="N", help="pool the oldest ages, to leave N age classes")
    parser.add_argument(
        "--census",
        choices=("before", "after"),
        help="for a table of lx and mx: count just before (the default) or after breeding",
    )
    parser.add_argument("--labels", action="store_true", help="name each class in a header row and a first column")
    parser.add_argument("--out", metavar="FILE", help="write the CSV here instead of printing it (-)")


def _labels(matrix: "MatrixModel") -> list[str]:
    """Each starts with a word, so that no spreadsheet takes it for a date or a state's name for a formula."""
    ages = [f"age {age:.10g}" for age in matrix.ages]
    ages[-1] += "+" * bool(matrix.U[-(len(matrix.states) or 1) :, -(len(matrix.states) or 1) :].sum())
    return [f"{age} {state}" for age in ages for state in matrix.states] or ages


def _lines(matrix: "MatrixModel", labelled: bool) -> Iterator[str]:
    """A row at a time, since a large matrix is held sparse."""
    A, labels = matrix._A.sparse(), _labels(matrix)
    if labelled:
        yield _line(["to", *labels])
    for i, label in enumerate(labels):
        values = [x or 0 for x in A[[i]].toarray()[0].tolist()]
        yield _line([label, *values] if labelled else values)


def _line(cells: Sequence[object]) -> str:
    line = io.StringIO()
    csv.writer(line, lineterminator="\n").writerow(cells)
    return line.getvalue()


def run(arguments: argparse.Namespace) -> int:
    from ... import discrete
    from ...discrete import check_dense

    source, step = load_any(arguments), arguments.step
    check_out(arguments.out, source.files)
    if isinstance(source, LoadedPulses):
        if arguments.method or arguments.classes is not None or step not in (None, source.step):
            raise InputError(f"{source.title} is a table of lx and mx; leave out --step, --method and --classes")
        matrix = discrete.from_schedule(source.lx, source.mx, census=arguments.census or "before", step=source.step)
    elif arguments.census:
        raise InputError(f"--census is for a table of lx and mx, and in {source.title} births are continuous")
    else:
        method = "averaged" if arguments.method is None else arguments.method
        matrix = discrete.from_model(
            source.model, 1.0 if step is None else step, method=method, classes=arguments.classes
        )
    check_dense(f"a table of {matrix.size} by {matrix.size} numbers", matrix.size)
    if is_stdout(arguments.out):
        write_data(None, _lines(matrix, arguments.labels))
        return 0
    found = discrete.stable(matrix)
    truth = found if isinstance(source, LoadedPulses) else stable(source.model)
    write_data(arguments.out, _lines(matrix, arguments.labels))
    show(
        f"Wrote a {matrix.size} by {matrix.size} matrix to {arguments.out}; entry [i, j] is from class j to class i.\n"
        f"It multiplies the population by {found.multiplier:.10g} in each step of {matrix.step:g}: "
        f"a growth rate of {found.growth_rate:.10g}, where the model has {truth.growth_rate:.10g}."
    )
    return 0
