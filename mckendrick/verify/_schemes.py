"""The classical schemes, written to be read. Each is `scheme(problem, step)` and returns the final total by state."""

import numpy as np

from .._numerics import Array, Values
from ._catalogue import Catalogue
from ._problem import Problem
from ._rates import Grid

INSIDE = 1e-9  # of a step: how far within a cell its end is read, so that a jump there is seen from the right side


def _times(A: Array, x: Array) -> Array:
    return np.asarray(np.einsum("aij,aj->ai", A, x))


def _implicit(Q: Array, x: Array) -> Array:
    """(I - Q)⁻¹ x at each age."""
    n = x.shape[1]
    return x / (1 - Q[:, 0]) if n == 1 else np.asarray(np.linalg.solve(np.eye(n) - Q, x[..., None])[..., 0], float)


def upwind(problem: Problem, step: float) -> Values:
    """Finite volumes of width `step`, with upwind fluxes at a Courant number of 1/2 and implicit deaths. Order 1."""
    grid = Grid(problem, step)
    ages, dt = grid.middles, grid.step / 2
    people = grid.initial(ages) * grid.widths
    for t in np.arange(0.5, 2 * len(grid.times)) * dt:
        Q, M = grid.rates(t, ages, people)
        ageing = people * np.minimum(dt / grid.widths, 1.0)
        ageing[-1] *= 1 - grid.alive(t, grid.edges[-1:])[0]  # on an open age span, nobody leaves the last cell
        arriving = np.vstack([dt * _times(M, people).sum(0), ageing[:-1]])
        people = _implicit(dt * Q, people - ageing + arriving) * grid.alive(t, ages)
    return grid.total(people)


def leslie(problem: Problem, step: float) -> Values:
    """A Leslie matrix with survival exp(step Q) and first row step M, from the rates at mid-class. Order 1."""
    from scipy.linalg import expm

    grid = Grid(problem, step)
    ages, h, known, survival = grid.middles, grid.step, None, np.empty(0)
    people = grid.initial(ages) * grid.widths
    for t in grid.times + h / 2:
        Q, M = grid.rates(t, ages, people)
        if Q is not known:
            known, survival = Q, np.asarray(expm(h * Q), float)
        people = np.vstack([h * _times(M, people).sum(0), _times(survival, people)[:-1]]) * grid.alive(t, ages)
    return grid.total(people)


def trapezoidal(problem: Problem, step: float) -> Values:
    """Densities at grid points, with the trapezoidal rule along characteristics and for births. Order 2."""
    grid = Grid(problem, step)
    h, half = grid.step, np.tile(grid.widths / 2, (2, 1))
    cells = len(grid.widths)
    # Each cell holds the density at both its ends: all the lower ends come first, then all the upper.
    ends = np.concatenate([grid.edges[:-1] + INSIDE * half[:cells, 0], grid.edges[1:] - INSIDE * half[:cells, 0]])
    p = grid.initial(ends)
    for t in grid.times:
        Q, _ = grid.rates(t + INSIDE * h, ends, half * p)
        leaving = (p + half * _times(Q, p))[:cells]
        for _ in range(2):  # the new rates depend on the new totals: predict, then correct
            Q, M = grid.rates(t + (1 - INSIDE) * h, ends, half * p)
            upper = _implicit(half[cells:, None] * Q[cells:], leaving)
            p = np.vstack([np.zeros(grid.n), upper[:-1], upper]) * grid.alive(t + h / 2, ends)
            p[:1] = _implicit(half[0] * M[:1], (half * _times(M, p)).sum(0)[None])
    return grid.total(half * p)


def ebt(problem: Problem, step: float) -> Values:
    """The Escalator Boxcar Train: cohorts move at their mean ages, and a new one opens at each step. Order 2."""
    grid = Grid(problem, step)
    ages, dt = grid.middles, grid.step / 2
    people = grid.initial(ages) * grid.widths
    for start in grid.times:
        people, ages = np.vstack([np.zeros(grid.n), people]), np.append(0.0, ages)
        for t in start + dt * np.array([0.5, 1.5]):  # two steps of the implicit midpoint rule
            # The boundary cohort takes in births as it ages, so its mean age rises at half speed.
            ageing = np.append(dt / 2, np.full(len(ages) - 1, dt))
            alive = grid.alive(t, ages + ageing / 2)
            halfway = np.where(alive[:, 0], ages + ageing / 2, grid.middles[0])
            people = middle = people * alive
            for _ in range(2):  # births and totals at the midpoint: predict, then correct
                Q, M = grid.rates(t, halfway, middle)
                joined = people.copy()
                joined[0] += dt / 2 * _times(M, middle).sum(0)
                middle = _implicit(dt / 2 * Q, joined)
            people, ages = 2 * middle - people, ages + ageing
        people, ages = people[: len(grid.middles)], ages[: len(grid.middles)]
    return grid.total(people)


schemes = Catalogue({x.__name__: (lambda x=x: x) for x in (upwind, leslie, trapezoidal, ebt)})
