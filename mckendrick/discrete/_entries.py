"""The internal form of a matrix: its positive entries, row by row."""

import sys
from typing import Any, NamedTuple

import numpy as np

from .._errors import DataWarning, InputError, warn
from .._numerics import Array, Indices, Mask, floats
from .._numerics.compiling import first_outside

MOST_SURVIVAL = 1.5  # migration may take a ratio of survivors a little above 1


class Entries(NamedTuple):
    """`rows` is sorted. Entries at the same place add up."""

    size: int
    rows: Indices
    columns: Indices
    values: Array

    def where(self, kept: Mask) -> "Entries":
        return Entries(self.size, self.rows[kept], self.columns[kept], self.values[kept])

    def scaled(self, factor: float) -> "Entries":
        return self._replace(values=self.values * factor)

    def plus(self, other: "Entries") -> "Entries":
        return in_order(self.size, *(np.concatenate(pair) for pair in zip(self[1:], other[1:], strict=True)))

    def transposed(self) -> "Entries":
        return in_order(self.size, self.columns, self.rows, self.values)

    def in_order_of(self, order: Indices) -> "Entries":
        """With the class `order[k]` as class k."""
        places = np.argsort(order)
        return in_order(self.size, places[self.rows], places[self.columns], self.values)

    def times(self, vector: Array) -> Array:
        return np.asarray(np.bincount(self.rows, self.values * vector[self.columns], self.size), float)

    def dense(self) -> Array:
        flat = np.bincount(self.rows * self.size + self.columns, self.values, self.size**2)
        return np.asarray(flat, float).reshape(self.size, self.size)

    def sparse(self) -> Any:
        from scipy.sparse import csr_array

        places = self.rows.astype(np.int32), self.columns.astype(np.int32)  # older graph routines take no other
        return csr_array((self.values, places), shape=(self.size, self.size))

    def reached(self, sources: Mask, backwards: bool = False) -> Mask:
        """The indices that `sources` lead to, or that lead to them; themselves too."""
        origins, ends = (self.rows, self.columns) if backwards else (self.columns, self.rows)
        reached = sources.copy()
        while not reached[ends[reached[origins]]].all():
            reached[ends[reached[origins]]] = True
        return reached

    def classes(self) -> Indices:
        """A label for each index, shared by those that all lead to one another."""
        from scipy.sparse.csgraph import connected_components

        return np.asarray(connected_components(self.sparse(), connection="strong")[1], np.int64)


def in_order(size: int, rows: Any, columns: Any, values: Any) -> Entries:
    order = np.argsort(rows, kind="stable")
    return Entries(size, rows[order].astype(np.int64), columns[order].astype(np.int64), values[order])


def is_sparse(matrix: Any) -> bool:
    return "scipy.sparse" in sys.modules and bool(sys.modules["scipy.sparse"].issparse(matrix))


def refuse_cell(name: str, index: Any, value: float, place: str = "") -> InputError:
    fault = "NaN" if np.isnan(value) else f"negative ({value:g})" if value < 0 else "infinite"
    cell = f"[{', '.join(str(i) for i in index)}]" if len(index) else ""
    return InputError(f"{name}{cell} is {fault}{place}; every entry must be finite and 0 or more")


def non_negative(name: str, values: Any) -> Array:
    array = floats(name, values)
    i = first_outside(array.ravel(), 0.0)
    if i >= 0:
        raise refuse_cell(name, np.unravel_index(i, array.shape), array.flat[i])
    return array


def check_survival(name: str, U: Entries, n: int = 1) -> None:
    """Warn if one member of a class leaves far more than one survivor. Each age class has n states."""
    survivors = np.bincount(U.columns, U.values, U.size)
    if survivors.max() <= MOST_SURVIVAL:
        return
    # The ratio into an open last class can be large. Percentages would show in the classes before it as well.
    into_last = (U.rows >= U.size - n) & (U.columns < U.size - n) & (U.columns >= U.size - 2 * n)
    if (U.columns < U.size - 2 * n).any():
        survivors = np.bincount(U.columns, U.values * ~into_last, U.size)
    if survivors.max() > MOST_SURVIVAL:
        j = int(np.argmax(survivors > MOST_SURVIVAL))
        warn(
            f"{name} gives one member of class {j // n} as many as {survivors[j]:g} survivors; "
            "survival is a share, so divide percentages by 100",
            DataWarning,
        )


def misplaced(A: Entries, n: int) -> tuple[int, int] | None:
    """A positive cell where a Leslie matrix with n states has none."""
    to, origin = A.rows // n, A.columns // n
    wrong = np.flatnonzero((to != 0) & (to != np.minimum(origin + 1, A.size // n - 1)))
    return (int(A.rows[wrong[0]]), int(A.columns[wrong[0]])) if len(wrong) else None


def checked_entries(name: str, matrix: Any) -> Entries:
    """The entries of a user's matrix, dense or sparse, once it is known to be square and non-negative."""
    sparse = is_sparse(matrix)
    given = matrix if sparse else floats(name, matrix)
    if len(given.shape) != 2 or given.shape[0] != given.shape[1] or not given.shape[0]:
        raise InputError(
            f"{name} has shape {given.shape}; give a square matrix, with a row and a column for each class"
        )
    size = int(given.shape[0])
    if sparse:
        listed = matrix.tocoo(copy=True)
        listed.sum_duplicates()
        entries = in_order(size, listed.row, listed.col, floats(name, listed.data))
        entries = entries.where(entries.values != 0)
    else:
        places = (given.ravel() != 0).nonzero()[0]
        entries = Entries(size, places // size, places % size, given.ravel()[places])
    e = first_outside(entries.values, 0.0)
    if e >= 0:
        i, j = entries.rows[e], entries.columns[e]
        raise refuse_cell(name, (i, j), entries.values[e], f" in row {i}, column {j}, counting from 0")
    return entries
