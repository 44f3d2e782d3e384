"""Chance: how much lives vary, whether a line dies out, simulated individuals, and growth when years differ.

Given a life's path through the states, its births are a Poisson process.
"""

from ._extinction import extinction
from ._growth import growth_rate
from ._moments import lifespan, offspring
from ._results import Growth, Moments, Probabilities, Probability
from ._simulate import simulate

__all__ = [
    "Growth",
    "Moments",
    "Probabilities",
    "Probability",
    "extinction",
    "growth_rate",
    "lifespan",
    "offspring",
    "simulate",
]
