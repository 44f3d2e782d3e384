"""Products and solves for the small dense matrices inside kernels.

Matrices are passed as a stack and an index, because slicing costs more than a 3 by 3 product.
"""

import numpy as np

from .arrays import Array
from .jit import inner, kernel, leaf

BLAS_FROM = 10  # states from which a BLAS call beats plain loops


@inner
def _product(A: Array, a: int, X: Array, x: int, out: Array, o: int, scale: float, add: bool) -> None:
    product = np.empty((X.shape[1], X.shape[2])) if add else out[o]
    np.dot(A[a], X[x], product)
    flat, target = product.reshape(-1), out[o].reshape(-1)
    if add:
        for e in range(len(flat)):
            target[e] += scale * flat[e]
    else:
        for e in range(len(flat)):
            flat[e] *= scale


@leaf
def multiply(A: Array, a: int, X: Array, x: int, out: Array, o: int, scale: float, add: bool) -> None:
    """out[o] = scale A[a] X[x], or that added to out[o]."""
    n, k = X.shape[1], X.shape[2]
    u, v, w = np.uint64(a), np.uint64(x), np.uint64(o)
    if n == k == 1:
        out[w, 0, 0] = scale * A[u, 0, 0] * X[v, 0, 0] + (out[w, 0, 0] if add else 0.0)
    elif n <= 3:  # written out, since a loop this short costs more to enter than to run
        c = 0
        while c < k:
            first = scale * X[v, 0, c]
            second = scale * X[v, 1, c] if n > 1 else 0.0
            third = scale * X[v, 2, c] if n > 2 else 0.0
            for i in range(3):
                if i < n:
                    total = A[u, i, 0] * first + (out[w, i, c] if add else 0.0)
                    total += A[u, i, 1] * second if n > 1 else 0.0
                    out[w, i, c] = total + (A[u, i, 2] * third if n > 2 else 0.0)
            c += 1
    elif k >= BLAS_FROM:
        _product(A, a, X, x, out, o, scale, add)
    else:
        for i in range(n):
            for c in range(k):
                total = 0.0
                for j in range(n):
                    total += A[u, i, j] * X[v, j, c]
                out[w, i, c] = scale * total + (out[w, i, c] if add else 0.0)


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
