"""The Laplace transform of one piecewise polynomial at many complex points."""

import numpy as np
from numpy.typing import NDArray

from ..arrays import Array
from ..compiling import kernel
from ..curves import Piecewise
from .laplace import power_moments

Points = NDArray[np.complex128]


@kernel
def _transforms(edges: Array, coef: Array, z: Points, out: Points) -> None:
    """`coef[e]` runs over the terms of every cell. BLAS would be slower here wherever its threads must share cores."""
    cells = len(edges) - 1
    terms = coef.shape[1] // max(cells, 1)
    weights, moments = np.empty((4, cells * terms)), np.empty(terms + 1, np.complex128)
    for p in range(len(z)):
        last_width = -1.0
        for c in range(cells):
            width = edges[c + 1] - edges[c]
            if width != last_width:
                power_moments(z[p] * width, moments)
                last_width = width
            exponent = -z[p] * (edges[c + 1] if z[p].real < 0 else edges[c])
            factor = np.exp(exponent - max(exponent.real - 690.0, 0.0)) * width
            plain = moments[0] * factor
            for k in range(terms):
                following, j = moments[k + 1] * factor, c * terms + k
                weights[0, j], weights[1, j] = plain.real, plain.imag
                weights[2, j] = plain.real * edges[c] + following.real * width
                weights[3, j] = plain.imag * edges[c] + following.imag * width
                plain = following
        for e in range(len(coef)):
            real = imag = aged_real = aged_imag = 0.0
            for j in range(cells * terms):
                real += weights[0, j] * coef[e, j]
                imag += weights[1, j] * coef[e, j]
                aged_real += weights[2, j] * coef[e, j]
                aged_imag += weights[3, j] * coef[e, j]
            out[0, p, e], out[1, p, e] = complex(real, imag), complex(aged_real, aged_imag)


class Transform:
    """The complex counterpart of `laplace.transform`, with its coefficients arranged once for long sums."""

    def __init__(self, curve: Piecewise) -> None:
        cells, terms, entries = curve.flat.shape
        self._edges, self._shape = curve.edges, curve.shape
        coef = curve.flat.reshape(cells * terms, entries).T
        self._entries, self._present = entries, np.flatnonzero(coef.any(1))
        self._coef = np.ascontiguousarray(coef[self._present])

    def __call__(self, z: Points) -> Points:
        """The integrals of exp(-z a) f(a) and of a times that, with shape `(2, points, ...)`."""
        out, found = np.zeros((2, len(z), self._entries), complex), np.empty((2, len(z), len(self._coef)), complex)
        _transforms(self._edges, self._coef, np.array(z, complex), found)
        out[..., self._present] = found
        return out.reshape(2, len(z), *self._shape)
