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
    """So many of those nearest the shift, which must be no eigenvalue of A. Fewer if some are ill-defined."""
    from scipy.sparse import coo_array, eye_array
    from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigs, splu

    size, entries = len(B), [(values.nonzero(), rows.start, columns.start, values) for rows, columns, values in A]
    rows, columns, values = map(
        np.concatenate, zip(*[(i + r, j + c, x[i, j]) for (i, j), r, c, x in entries], strict=True)
    )
    factors = splu((coo_array((values, (rows, columns)), (size, size)) - shift * eye_array(size)).tocsc(), "NATURAL")
    felt = B.any(0) & F.any(1)
    spread, F = factors.solve(B[:, felt].astype(complex)), F[felt]
    correction = np.linalg.solve(np.eye(len(F)) + F @ spread, F)  # Woodbury's

    def solved(x: Complex) -> Complex:
        plain = factors.solve(x)
        return np.asarray(plain - spread @ (correction @ plain))

    inverse, first = LinearOperator((size, size), solved, dtype=complex), spread @ (1 + 0.618 * np.arange(len(F)) % 1)
    try:
        found = eigs(inverse, count, v0=first, ncv=min(4 * count, size), maxiter=4, tol=1e-6, return_eigenvectors=False)
    except ArpackNoConvergence as partly:
        found = partly.eigenvalues
    return np.asarray(shift + 1 / found)
