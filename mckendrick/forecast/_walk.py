"""A random walk with drift, in one or several correlated series."""

import numpy as np

from .._numerics import Array, Mask


def interval(paths: Array, level: float) -> Array:
    """The lower and upper bounds that hold the middle share `level` of the paths, which are on the first axis."""
    return np.quantile(paths, [(1 - level) / 2, (1 + level) / 2], axis=0)


class RandomWalk:
    """Estimated from `values[year, series]` at years that need not be evenly spaced.

    A series that is not `moving` keeps its last value.
    """

    def __init__(self, years: Array, values: Array, moving: Mask | bool = True) -> None:
        self.years, self.values = years, values
        self.span = years[-1] - years[0]
        self.drift: Array = moving * (values[-1] - values[0]) / self.span
        gaps = np.diff(years)[:, None]
        self.freedom = len(gaps) - 1
        # Scaled so that shocks.T @ shocks estimates the covariance per year.
        self.shocks: Array = moving * (np.diff(values, axis=0) - gaps * self.drift) / np.sqrt(gaps * self.freedom)

    def expected(self, years: Array) -> Array:
        """`[year, series]`: the estimates up to the last year, and then the drift."""
        past = np.stack([np.interp(years, self.years, series) for series in self.values.T], -1)
        path: Array = past + np.maximum(years - self.years[-1], 0.0)[:, None] * self.drift
        return path

    def sample(self, years: Array, count: int, random: np.random.Generator) -> Array:
        """`[path, year, series]`. Each path draws its own variance and drift, which makes it Student's t.

        That is the exact predictive distribution of a Gaussian walk, so intervals hold for short series too.
        """
        horizons, order = np.unique(np.maximum(years - self.years[-1], 0.0), return_inverse=True)
        # Unlike Cholesky's, this root also exists for a singular covariance.
        root = np.asarray(np.linalg.qr(self.shocks, mode="r"))
        root *= np.where(np.diag(root) < 0, -1.0, 1.0)[:, None]
        scale = np.sqrt(self.freedom / random.chisquare(self.freedom, count))
        drift = random.standard_normal((count, len(root))) / np.sqrt(self.span)
        # Time is the slowest axis, so that a longer horizon extends the same paths.
        steps = random.standard_normal((len(horizons), count, len(root)))
        steps *= np.sqrt(np.diff(horizons, prepend=0.0))[:, None, None]
        noise = (steps.cumsum(0) + horizons[:, None, None] * drift) * scale[:, None] @ root
        paths: Array = self.expected(years) + noise[order].transpose(1, 0, 2)
        return paths
