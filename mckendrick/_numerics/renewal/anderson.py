"""Fixed points by Anderson's acceleration."""

import numpy as np

from ..arrays import Array

DEPTH = 8


class Anderson:
    """Given x and its image, proposes the next x from the least-squares mix of the last few."""

    def __init__(self) -> None:
        self._images: list[Array] = []
        self._residuals: list[Array] = []

    def __call__(self, x: Array, image: Array, scale: Array) -> Array:
        self._images = [*self._images[-DEPTH:], image.ravel()]
        self._residuals = [*self._residuals[-DEPTH:], (image - x).ravel()]
        if len(self._images) == 1:
            return image
        residuals = np.array(self._residuals) / np.broadcast_to(scale, x.shape).ravel()
        changes = np.diff(residuals, axis=0)
        lengths = np.abs(changes).max(1) + 1e-300
        if not np.isfinite(lengths).all():  # the scale has collapsed, so the earlier iterates say nothing
            self._images, self._residuals = [], []
            return image
        mix = np.linalg.lstsq(changes.T / lengths, residuals[-1], rcond=1e-10)[0] / lengths
        return np.asarray(image - (mix @ np.diff(self._images, axis=0)).reshape(x.shape))
