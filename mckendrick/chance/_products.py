"""The growth of a vector under a random sequence of matrices."""

import math
from typing import NamedTuple

import numpy as np

from .._numerics import Array, Indices
from .._numerics.compiling import kernel
from .._numerics.curves import find

FAINT = 1e-140  # of the whole: two such factors still multiply without underflow


class Matrices(NamedTuple):
    """Matrices of one size, each divided by exp(`logs`). A row holds only the columns from its first to its last."""

    starts: Indices  # by row, and one more: its place in `values`
    columns: Indices  # by row: the first
    values: Array  # [matrix, place]
    logs: Array
    signed: bool  # whether entries may be negative
    start: Array  # the first vector
    worth: Array  # of each entry of a vector, in its size
    mixes: bool = False  # whether a path is known to forget its first vector


def packed(size: int, entries: list[tuple[Indices, Indices, Array]]) -> Matrices:
    """From each matrix's rows, columns and values, which are not negative."""
    low, high = np.full(size, size), np.zeros(size, np.int64)
    for rows, columns, _ in entries:
        np.minimum.at(low, rows, columns)
        np.maximum.at(high, rows, columns + 1)
    starts = np.append(0, np.maximum(high - low, 0).cumsum())
    values = np.zeros((len(entries), starts[-1]))
    for own, (rows, columns, given) in zip(values, entries, strict=True):
        np.add.at(own, starts[rows] + columns - low[rows], given)
    return Matrices(starts, low, values, np.zeros(len(entries)), False, np.full(size, 1 / size), np.ones(size))


@kernel
def draw_path(running: Array, first: int, draws: Array) -> Indices:
    """The states of a Markov chain after `first`. running[j] holds the running sums of the chances from j, from 0."""
    path = np.empty(len(draws), np.int64)
    for step in range(len(draws)):
        first = find(running[first], draws[step])
        path[step] = first
    return path


@kernel
def _grow(matrices: Matrices, path: Indices, x: Array, growth: Array) -> bool:
    """Fill `growth` with the logarithm of each step's factor on the size of x. False if an entry may underflow."""
    starts, columns, values, logs, signed, _, worth, _ = matrices
    y = np.empty(len(x))
    for step in range(len(path)):
        k, size, gross = np.uint64(path[step]), 0.0, 0.0
        for i in range(len(x)):
            total, start, first = 0.0, np.uint64(starts[i]), np.uint64(columns[i])
            for j in range(np.uint64(starts[i + 1] - starts[i])):
                total += values[k, start + j] * x[first + j]
            y[i], size, gross = total, size + worth[i] * total, gross + abs(total)
        size = max(abs(size), 1e-30 * gross)
        if size == 0:
            growth[step] = -np.inf
            return True
        growth[step] = math.log(size) + logs[k]
        for i in range(len(x)):
            x[i] = y[i] / size
            if 0 < abs(x[i]) < FAINT:
                if not signed:
                    return False
                x[i] = 0.0
    return True


@kernel
def _grow_in_logs(matrices: Matrices, entries: Array, path: Indices, x: Array, growth: Array) -> None:
    """The same with the logarithms of the entries and of x. It is slower, but a class may return from any rarity."""
    starts, columns, logs = matrices.starts, matrices.columns, matrices.logs
    y = np.empty(len(x))
    for step in range(len(path)):
        k, largest = path[step], -np.inf
        for i in range(len(x)):
            top, total, shift = -np.inf, 0.0, columns[i] - starts[i]
            for place in range(starts[i], starts[i + 1]):
                top = max(top, entries[k, place] + x[place + shift])
            for place in range(starts[i], starts[i + 1] if top > -np.inf else 0):
                total += math.exp(entries[k, place] + x[place + shift] - top)
            y[i] = top + math.log(total) if total > 0 else -np.inf
            largest = max(largest, y[i])
        growth[step] = largest + logs[k]
        if largest == -np.inf:
            return
        for i in range(len(x)):
            x[i] = y[i] - largest


def _from(matrices: Matrices, path: Indices, start: Array) -> tuple[Array, Array]:
    """The logarithm of the growth in each step, and the shares at the end."""
    growth, values, x = np.zeros(len(path)), matrices.values, start.copy()
    moderate = matrices.signed or (values.max(initial=0) < 1 / FAINT and values[values > 0].min(initial=1) > FAINT)
    if not (moderate and _grow(matrices, path, x, growth)):
        with np.errstate(divide="ignore"):
            x = np.log(start)
            _grow_in_logs(matrices, np.log(values), path, x, growth)
        x = np.exp(x) / (np.exp(x).sum() or 1.0)
    return growth, x


def _one_class(shares: Array) -> Array:
    return np.eye(1, len(shares), int(shares.argmax())).ravel()


def warmed(matrices: Matrices, path: Indices) -> Matrices:
    """To start where this path ends, if that is the same from one class as from them all."""
    if matrices.signed:
        return matrices
    growth, shares = _from(matrices, path, matrices.start)
    own = _from(matrices, path, _one_class(shares))[1]
    if growth.min() > -np.inf and shares.min() > FAINT and np.allclose(own, shares, 1e-3, 0.0):
        return matrices._replace(start=shares, mixes=True)
    return matrices


def growth_along(matrices: Matrices, path: Indices, lead: int) -> Array:
    """The logarithm of the growth in each step of a path after the first `lead`.

    Where cohorts never mix, as in a strict biennial, the whole follows the luckiest of them, which flatters the rate.
    So the lead only chooses a class, and then that class's own line is followed, unless it dies out.
    """
    if not (matrices.signed or matrices.mixes):
        early, shares = _from(matrices, path[:lead], matrices.start)
        if early.min() > -np.inf:
            growth = _from(matrices, path[lead:], _one_class(shares))[0]
            if growth.min() > -np.inf:
                return growth
    growth = _from(matrices, path, matrices.start)[0]
    return growth[lead:] if growth.min() > -np.inf else np.full(len(path) - lead, -np.inf)
