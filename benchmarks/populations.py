"""An invented, human-like population in any number of regions."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

import mckendrick as mk

Array = NDArray[np.float64]

OLDEST, FIRST, LAST = 110, 15, 50  # the life span and the fertile ages
EDGES = np.arange(OLDEST + 1.0)


@dataclass
class Regions:
    n: int

    def __post_init__(self) -> None:
        self.rank = np.linspace(0, 1, self.n) if self.n > 1 else np.full(1, 0.5)
        to, source = np.indices((self.n, self.n))
        pull = np.where(to == source, 0.0, (self.n + to) / (1 + np.abs(to - source)))
        self.destinations = pull / np.maximum(pull.sum(0), 1e-300)

    def mortality(self, a: Array) -> Array:
        return np.outer(2e-4 + 5e-3 * np.exp(-1.2 * a) + 1e-5 * np.exp(0.105 * a), 0.9 + 0.2 * self.rank)

    def fertility(self, a: Array) -> Array:
        through = np.clip((a - FIRST) / (LAST - FIRST), 0, 1)
        return np.outer(9 / 7 * through**2 * (1 - through) ** 3, 0.8 + 0.4 * self.rank)

    def transitions(self, a: Array) -> Array:
        return np.multiply.outer(0.02 + 0.08 * np.exp(-((a - 24) ** 2) / 36), self.destinations)

    def density(self, a: Array) -> Array:
        return np.outer((1000 + 300 * np.sin(a / 7)) * np.exp(-((a / 80) ** 4)), np.arange(1, self.n + 1) / self.n)

    @cached_property
    def tables(self) -> list[Array]:
        """Mortality, fertility, transitions and density by single year."""
        return [f(EDGES[:-1] + 0.5) for f in (self.mortality, self.fertility, self.transitions, self.density)]

    def table_model(self) -> mk.Model:
        mortality, fertility, transitions, _ = self.tables
        if self.n == 1:
            return mk.Model(mk.Steps(EDGES, mortality[:, 0]), mk.Steps(EDGES, fertility[:, 0]))
        return mk.Model(mk.Steps(EDGES, mortality), mk.Steps(EDGES, fertility), mk.Steps(EDGES, transitions))

    def table_initial(self) -> mk.Steps:
        return mk.Steps(EDGES, self.tables[3] if self.n > 1 else self.tables[3][:, 0])

    def smooth_model(self) -> mk.Model:
        return mk.Model(self.mortality, self.fertility, self.transitions, max_age=OLDEST, breaks=[FIRST, LAST])
