"""Products and solves for the small dense matrices inside kernels.

Matrices are passed as a stack and an index, because slicing costs more than a 3 by 3 product.
"""

from typing import Any

import numpy as np

from ..arrays import Array
from ..compiling import BROAD, LANES, WIDE, broad_zeros, inlined, kernel, leaf, load, load_like, plus, store, zeros


@leaf
def _in_tiles(A: Array, a: int, X: Array, x: int, count: int, out: Array, scale: float, zero: Any, lanes: int) -> None:
    """Six rows by `lanes` columns at a time, which stay in registers. The last tiles overlap those before them.

    At these sizes BLAS spends much of its time on copying, and its threads would contend with the caller's.
    """
    last, n, k = A.shape[1] - 1, A.shape[2], X.shape[2]
    for column in range(0, k, lanes):
        c = min(column, k - lanes)
        for row in range(0, last + 1, 6):
            i0, i1, i2 = np.uint64(row), np.uint64(min(row + 1, last)), np.uint64(min(row + 2, last))
            i3, i4, i5 = np.uint64(min(row + 3, last)), np.uint64(min(row + 4, last)), np.uint64(min(row + 5, last))
            t0 = t1 = t2 = t3 = t4 = t5 = zero
            for term in range(count):
                B, Y = A[a + term], X[x - term]
                for j in range(n):
                    y = load_like(Y, j, c, zero)
                    t0, t1, t2 = plus(t0, B[i0, j], y), plus(t1, B[i1, j], y), plus(t2, B[i2, j], y)
                    t3, t4, t5 = plus(t3, B[i3, j], y), plus(t4, B[i4, j], y), plus(t5, B[i5, j], y)
            for i, total in ((i0, t0), (i1, t1), (i2, t2), (i3, t3), (i4, t4), (i5, t5)):
                store(out, i, c, plus(zero, scale, total))


@leaf
def convolve(A: Array, a: int, X: Array, x: int, count: int, out: Array, o: int, scale: float) -> None:
    """out[o] = scale (A[a] X[x] + A[a + 1] X[x - 1] + ...), to `count` terms. X may have rows to spare."""
    m, n, k = A.shape[1], A.shape[2], X.shape[2]
    w = np.uint64(o)
    if k >= BROAD:
        _in_tiles(A, a, X, x, count, out[o], scale, broad_zeros(), 2 * LANES)
    elif k >= WIDE:
        _in_tiles(A, a, X, x, count, out[o], scale, zeros(), LANES)
    elif m == n <= 3:  # written out, since a loop this short costs more to enter than to run
        c, middle, last = 0, np.uint64(min(1, n - 1)), np.uint64(n - 1)
        while c < k:
            first = second = third = 0.0
            for term in range(count):
                u, v = np.uint64(a + term), np.uint64(x - term)
                for j in range(3):
                    if j < n:
                        y = X[v, j, c]
                        first, second, third = (
                            first + A[u, 0, j] * y,
                            second + A[u, middle, j] * y,
                            third + A[u, last, j] * y,
                        )
            out[w, 0, c], out[w, middle, c], out[w, last, c] = scale * first, scale * second, scale * third
            c += 1
    else:
        for i in range(m):
            for c in range(k):
                total = 0.0
                for term in range(count):
                    u, v = np.uint64(a + term), np.uint64(x - term)
                    for j in range(n):
                        total += A[u, i, j] * X[v, j, c]
                out[w, i, c] = scale * total


@inlined
def multiply(A: Array, a: int, X: Array, x: int, out: Array, o: int) -> None:
    """out[o] = A[a] X[x]."""
    convolve(A, a, X, x, 1, out, o, 1.0)


@leaf
def add_pivot_row(A: Array, i: int, p: int, factor: float) -> None:
    """Add `factor` times row p to row i, after column p. It may spoil the columns that elimination is done with."""
    stop = A.shape[1]
    while stop > p + 1 and stop >= WIDE:
        stop -= LANES
        store(A, i, stop, plus(load(A, i, stop), factor, load(A, p, stop)))
    while stop > p + 1:
        stop -= 1
        A[i, stop] += factor * A[p, stop]


@leaf
def copy(X: Array, x: int, out: Array, o: int) -> None:
    source, target = X[x].flat, out[o].flat
    for e in range(X.shape[1] * X.shape[2]):
        target[e] = source[e]


@leaf
def norm(A: Array, a: int) -> float:
    """The largest absolute row sum of A[a]."""
    largest = 0.0
    for i in range(A.shape[1]):
        total = 0.0
        for j in range(A.shape[2]):
            total += abs(A[a, i, j])
        largest = max(largest, total)
    return largest


@kernel
def eliminate(A: Array, X: Array) -> bool:
    """Overwrite X with the solution of A Y = X, destroying A. False if a pivot is not positive.

    There is no pivoting: the matrices here are M-matrices or near the identity, and keeping
    the rows apart keeps exact zeros zero and tiny entries accurate.
    """
    n, k = X.shape
    for p in range(n):
        if not A[p, p] > 0.0:
            return False
        for i in range(p + 1, n):
            factor = A[i, p] / A[p, p]
            if factor != 0.0:
                add_pivot_row(A, i, p, -factor)
                for c in range(k):
                    X[i, c] -= factor * X[p, c]
    for p in range(n - 1, -1, -1):
        for j in range(p + 1, n):
            factor = A[p, j]
            for c in range(k):
                X[p, c] -= factor * X[j, c]
        for c in range(k):
            X[p, c] /= A[p, p]
    return True
