"""Products and solves for the small dense matrices inside kernels.

Matrices are passed as a stack and an index, because slicing costs more than a 3 by 3 product.
"""

import numpy as np

from .arrays import Array
from .jit import inner, kernel

BLAS_FROM = 10  # states from which a BLAS call beats plain loops


@inner
def multiply(A: Array, a: int, X: Array, x: int, out: Array, o: int, scale: float, add: bool) -> None:
    """out[o] = scale A[a] X[x], or that added to out[o]."""
    n, k = X.shape[1], X.shape[2]
    if k >= BLAS_FROM and not add:
        np.dot(A[a], X[x], out[o])
        if scale != 1.0:
            for i in range(n):
                for c in range(k):
                    out[o, i, c] *= scale
    elif k >= BLAS_FROM:
        product = np.empty((n, k))
        np.dot(A[a], X[x], product)
        for i in range(n):
            for c in range(k):
                out[o, i, c] += scale * product[i, c]
    elif k == 1:
        for i in range(n):
            total = 0.0
            for j in range(n):
                total += A[a, i, j] * X[x, j, 0]
            out[o, i, 0] = out[o, i, 0] + scale * total if add else scale * total
    else:
        for i in range(n):
            for c in range(k):
                total = 0.0
                for j in range(n):
                    total += A[a, i, j] * X[x, j, c]
                out[o, i, c] = out[o, i, c] + scale * total if add else scale * total


@inner
def copy(X: Array, x: int, out: Array, o: int) -> None:
    for i in range(X.shape[1]):
        for c in range(X.shape[2]):
            out[o, i, c] = X[x, i, c]


@inner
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
                for j in range(np.uint64(p + 1), np.uint64(n)):
                    A[i, j] -= factor * A[p, j]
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
