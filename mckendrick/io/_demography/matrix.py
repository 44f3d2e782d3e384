"""Square matrices, with or without labels."""

import re

import numpy as np

from ..._errors import InputError
from ..._numerics import Array
from .._request import Request, Source
from .._tables.cells import folded, is_missing, is_number, listing, text
from .._tables.delimited import SPACES
from .._tables.grid import Grid, sheets
from .._tables.words import per_of

_ADORNED = re.compile(r"[\d.,]*\d ?(%|± ?[\d.,]+|[(\[][\d.,]+[)\]])|\d*\.\d+ ?[(\[].*")  # as 10% or 0.3 (0.1)


def read_matrix(
    path: Source, *, sheet: str | int | None = None, decimal: str | None = None, encoding: str | None = None
) -> Array:
    """A square matrix as it is written, so that entry `[i, j]` is from stage `j` to stage `i`.

    A title, a header row, columns of labels and a footer are passed over.

    Parameters
    ----------
    path, sheet, decimal, encoding
        As in `read_mortality`.

    Returns
    -------
    ndarray

    Examples
    --------
    >>> import io, mckendrick as mk
    >>> mk.io.read_matrix(io.StringIO(",young,old\\nyoung,0,2\\nold,0.5,0\\n")).tolist()
    [[0.0, 2.0], [0.5, 0.0]]
    """
    request = Request(path, sheet=sheet, decimal=decimal, encoding=encoding)
    with request.naming_file():
        grids = [parse() for parse in sheets(request, quick=False).values()]
        if len(grids) > 1:
            grids = [grid for grid in grids if sum(map(is_number, grid.cells[:50].ravel())) > 3] or grids
        if len(grids) > 1:
            choices = listing(grid.sheet for grid in grids)
            raise InputError(f"several sheets could hold the matrix: {choices}; choose one with sheet= (--sheet)")
        return _matrix(grids[0], request)


def _is_data(cells: list[str], spaced: bool) -> bool:
    filled = list(filter(None, cells))
    numbers = sum(is_number(cell) or is_missing(cell) for cell in filled[:12])
    if not any(map(is_number, filled)) or filled[0].startswith("#") or filled[0].endswith(":"):
        return False
    return not spaced or 2 * numbers >= len(filled[:12])


def _counts(labels: list[str]) -> bool:
    """Whether these numbers could name stages or ages: 1, 2, 3 or 0, 5, 10."""
    if not all(label.strip().isdecimal() for label in labels):
        return False
    steps = np.diff([int(label) for label in labels])
    return bool((steps > 0).all()) and len(set(steps[2:] if len(steps) > 3 else steps)) <= 1


def _matrix(grid: Grid, request: Request) -> Array:
    cells = grid.cells.tolist() if grid.separator else [[text(cell) for cell in row] for row in grid.cells]
    for r, c in ((r, c) for r, row in enumerate(cells[:200]) for c, x in enumerate(row[:200]) if _ADORNED.fullmatch(x)):
        raise InputError(f"the cell in column {c + 1} is {cells[r][c]!r} in {grid.row_name(r)}; write a plain number")
    rows = [r for r, row in enumerate(cells) if _is_data(row, grid.separator == SPACES)]
    widest = max((sum(map(is_number, cells[r][:30])) for r in rows[:20]), default=0)
    for end in (0, -1):  # a title or a footer may hold a year
        while widest > 2 and sum(map(bool, cells[rows[end]])) <= 2 and not is_number(cells[rows[end]][0]):
            del rows[end]
    if not rows:
        raise InputError("found no rows of numbers")
    data = set(rows)
    rows = [r for r in range(rows[0], rows[-1] + 1) if r in data or sum(map(bool, cells[r])) >= max(widest, 2)]
    if len(rows) > 1 and folded(cells[rows[-1]][0]) in ("total", "sum"):
        request.warn(f"{grid.row_name(rows.pop())}, a total, was set aside")
    above = [r for r in range(rows[0]) if any(cells[r])][-3:]
    shorter = len(rows) > 1 and cells[rows[0]].count("") == cells[rows[1]].count("") + 1
    if grid.separator == SPACES and shorter and _counts(list(filter(None, cells[rows[0]]))):
        above = [rows.pop(0)]  # numbered columns, with nothing over the row labels
    columns = [c for c in range(grid.cells.shape[1]) if any(is_number(cells[r][c]) for r in rows)]
    names = [folded(cell) for r in above for cell in cells[r]]
    if len(columns) > len(rows) and above and folded(cells[above[-1]][columns[-1]]) in ("total", "sum"):
        request.warn(f"column {columns.pop() + 1}, a total, was set aside")
    if above and {"from", "to"} <= set(map(folded, cells[above[-1]])):
        raise InputError("the table lists moves from and to, and is no square matrix; pivot it first")
    if any(re.match(r"(from|origin) (to|destination)$|to \w", name) for name in names):
        request.warn("the header says that rows are origins, but entry [i, j] is from j to i; take the transpose")
    if any(per_of(cell) for r in above for cell in cells[r]):
        request.warn("the title or header has a unit, which was not applied")
    if len(rows) > 1 and _counts([cells[rows[0]][c] for c in columns[1:]]):
        corner, down = cells[rows[0]][columns[0]], [cells[r][columns[0]] for r in rows[1:]]
        numbered = _counts([cells[rows[0]][c] for c in columns])
        if (not is_number(corner) and _counts(down)) or (numbered and len(rows) == len(columns) + 1):
            above = [rows.pop(0)]
            if is_number(cells[above[0]][0]) and not columns[0] and len(rows) == len(columns):
                request.warn(
                    f"{grid.row_name(above[0])} was taken to number the columns; if it is part of the matrix, there is "
                    "a row too many, and if not, give the columns names"
                )
        elif numbered and _counts(down) and len(rows) > 2:
            request.warn("the first row and column were read as entries; if they are labels, leave the corner empty")
    # Two numbered rows without a header could as well be a matrix that has lost its third.
    if len(columns) == len(rows) + 1 and (above or len(rows) > 2) and _counts([cells[r][columns[0]] for r in rows]):
        if not above:
            request.warn("the first column was taken to number the rows; if it is part of the matrix, a row is missing")
        del columns[0]
    if len(rows) != len(columns):
        widths = [sum(bool(cells[r][c]) for c in columns) for r in rows]
        usual = max(set(widths), key=widths.count)
        odd = [f"; {grid.row_name(r)} has {n} entries" for r, n in zip(rows, widths, strict=True) if n != usual]
        raise InputError(f"the matrix must be square, but has {len(rows)} rows of {usual} numbers{''.join(odd[:1])}")
    matrix = np.empty((len(rows), len(rows)))
    for k, c in enumerate(columns):
        matrix[:, k] = grid.numbers(np.array(rows), c, f"the cell in column {c + 1}")
    for i, k in np.argwhere(~np.isfinite(matrix))[:1]:
        cell = cells[rows[i]][columns[k]]
        raise InputError(
            f"the cell in column {columns[k] + 1} is {repr(cell) if cell else 'empty'} in "
            f"{grid.row_name(rows[i])}; every entry must be a finite number, so write 0 where there is no flow"
        )
    for outside in sorted(set(range(grid.cells.shape[1])) - set(columns)):
        down = [folded(cells[r][outside]) for r in rows]
        for across in ([folded(cells[r][c]) for c in columns] for r in above):
            if across != down and sorted(across) == sorted(down) and len(set(down)) == len(down):
                request.warn("the columns are not in the order of the rows, and were put in that order")
                return np.ascontiguousarray(matrix[:, [across.index(label) for label in down]])
    return matrix
