"""Eigenvalues of A + B F, where A is sparse and B has few columns."""

import numpy as np
from numpy.typing import NDArray

from ..arrays import Array

Blocks = list[tuple[slice, slice, Array]]  # the rows, the columns and the values of each part of A
Complex = NDArray[np.complex128]


def all_eigenvalues(A: Blocks, B: Array, F: Array) -> Complex:
    matrix = B @ F
    for rows, columns, values in A:
        matrix[rows, columns] += values
    return np.linalg.eigvals(matrix).astype(complex)


def eigenvalues_near(A: Blocks, B: Array, F: Array, shift: complex, count: int) -> Complex:
    """Up to so many of those nearest the shift, by Arnoldi's method. A's blocks come in order, none above the diagonal.

    SciPy's ARPACK would take ten times as long, as its BLAS threads and NumPy's keep each other waiting.
    """
    felt = B.any(0) & F.any(1)
    diagonal = {
        rows.start: (rows, np.linalg.inv(values - shift * np.eye(len(values))))
        for rows, columns, values in A
        if rows == columns
    }
    below = {rows.start: (columns, values) for rows, columns, values in A if rows != columns}

    def solved(x: Complex) -> Complex:
        out = x / -shift
        for start, (rows, inverse) in diagonal.items():
            out[rows] = inverse @ (x[rows] - below[start][1] @ out[below[start][0]] if start in below else x[rows])
        return out

    spread, size = solved(B[:, felt].astype(complex)), min(5 * count, len(B) - 1)
    correction = np.linalg.solve(np.eye(felt.sum()) + F[felt] @ spread, F[felt])  # Woodbury's
    basis, H = np.zeros((size + 1, len(B)), complex), np.zeros((size + 1, size), complex)
    x = spread @ (1 + 0.618 * np.arange(felt.sum()) % 1)
    for k in range(size):
        basis[k] = x / np.linalg.norm(x)
        x = solved(basis[k])
        x -= spread @ (correction @ x)
        for _ in range(2):
            shares = basis[: k + 1].conj() @ x
            H[: k + 1, k], x = H[: k + 1, k] + shares, x - shares @ basis[: k + 1]
        H[k + 1, k] = np.linalg.norm(x)
    values, vectors = np.linalg.eig(H[:-1])
    order = np.argsort(-np.abs(values))[:count]
    found = np.logical_and.accumulate(np.abs(H[-1, -1] * vectors[-1, order]) < 1e-4 * np.abs(values[order]))
    return np.asarray(shift + 1 / values[order[found]])
