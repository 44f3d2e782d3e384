"""Coupled models with known answers."""

import numpy as np
from numpy import inf

import mckendrick as mk


def consumer(capacity, speed=1.0):
    """It rests at y = 1, and has a Hopf point at a capacity of 3."""
    return mk.DynamicModel(
        0.5,
        lambda t, a, E, y: y[0] / (1 + y[0]),
        max_age=inf,
        environment=lambda t, E, y: speed * (y * (1 - y / capacity) - E * y / (1 + y)),
    )


def sir(contact, recovery=26.0, death=0.02, edges=(0, inf), season=None):
    """With a total of 1. Groups change nothing, since all mix alike."""
    force = mk.Mixing(edges, np.full((len(edges) - 1,) * 2, contact), "I", season=season)
    moves = {("S", "I"): force, ("I", "R"): recovery}
    return mk.DynamicModel(death, 0, moves, max_age=inf, recruitment={"S": death})


def blowflies(mortality, fertility):
    def births(t, a, E):
        return fertility * np.exp(mortality - E) * (a >= 1)

    return mk.DynamicModel(mortality, births, max_age=inf, weights=mk.Steps([1, inf], [1]), breaks=[1])
