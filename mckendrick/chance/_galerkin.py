"""Continuous models as matrices on one basis in age, so that each can take over from any other.

The basis is orthonormal polynomials on panels, whose inflow is taken from the left, and a count of the open group.
Only the ages up to the last fertile one are held, since the older cannot change the growth rate.
"""

import math

import numpy as np
from numpy.polynomial import legendre

from .._errors import check_memory
from .._model import Schedule
from .._numerics import Array, Indices, Mask
from .._numerics.curves import gauss, mesh
from ._products import Matrices

TERMS = 5


def held_ages(schedules: list[Schedule]) -> tuple[float, bool]:
    """The last age to hold, and whether a fertile open group follows it."""
    last = max(schedule.fertile_ages[1] for schedule in schedules)
    return (max(schedule.last_edge for schedule in schedules), True) if last == np.inf else (last, False)


def panels(schedules: list[Schedule], states: Indices, count: int) -> Array:
    """About so many, with the sharpest changes of the rates at their edges, and narrower where mortality is high."""
    last = held_ages(schedules)[0]
    if last == 0:
        return np.zeros(1)
    edges = mesh([*(x.Q.edges for x in schedules), np.linspace(0, last, 65)], 0.0, last)
    widths, pace, jumps = np.diff(edges), np.zeros(len(edges) - 1), np.zeros(len(edges) - 2)
    middles = edges[:-1] + widths / 2
    for schedule in schedules:
        Q = schedule.Q(middles)[:, states][:, :, states]
        M = schedule.M.dense(schedule.birth_entries(middles))[:, states][:, :, states]
        loss = np.minimum(-Q.sum(1).max(1), 40 / widths)
        pace, is_break = np.maximum(pace, loss), np.isin(edges[1:-1], schedule.breaks)
        for rate, scale in ((Q, last), (M, 1 / (np.abs(M).max() + 1e-300))):
            jumps = np.maximum(jumps, np.abs(np.diff(rate, axis=0)).max((1, 2)) * scale * is_break)
    measure = np.append(0.0, (widths * (1 / last + pace / max(float(pace @ widths), 3.0))).cumsum())
    sharpest = np.argsort(-jumps, kind="stable")[: count // 2]
    kept = [edges[1:-1][sharpest[jumps[sharpest] > 0]], np.array([x.max_age for x in schedules])]
    fixed = mesh(kept, 0.0, last)
    places, found = np.interp(fixed, edges, measure), [fixed]
    for low, high in zip(places[:-1], places[1:], strict=True):
        parts = math.ceil((high - low) / measure[-1] * max(count - len(fixed) / 2, count / 2))
        found.append(np.interp(np.linspace(low, high, parts + 1)[1:-1], measure, edges))
    return mesh(found, 0.0, last)


def _generator(schedule: Schedule, states: Indices, cuts: Array, is_open: bool) -> tuple[Array, Mask]:
    """The matrix of x′ = A x, and which unknowns are of ages that anyone reaches."""
    n, count, degrees = len(states), len(cuts) - 1, np.arange(TERMS)
    A = np.zeros((count * TERMS + is_open, n) * 2)  # [unknown, state, unknown, state]
    same, alive = np.eye(n), np.append(np.repeat(cuts[:-1], TERMS), cuts[-1:] if is_open else []) < schedule.max_age
    nodes, shares = gauss(TERMS + 8)
    entering = np.ones(1)  # how births show in the first unknowns
    for p in range(count):
        width, own = cuts[p + 1] - cuts[p], slice(p * TERMS, (p + 1) * TERMS)
        right = np.sqrt((2 * degrees + 1) / width)
        left = right * (-1.0) ** degrees
        entering = left if p == 0 else entering
        edges = mesh([schedule.Q.edges], cuts[p], cuts[p + 1])
        ages = (edges[:-1, None] + np.diff(edges)[:, None] * nodes).ravel()
        basis = legendre.legvander(2 * (ages - cuts[p]) / width - 1, TERMS - 1) * right
        tests = basis * np.outer(np.diff(edges), shares).reshape(-1, 1)
        Q, M = (x[:, states][:, :, states] for x in (schedule.Q(ages), schedule.M.dense(schedule.birth_entries(ages))))
        ageing = np.where(degrees[:, None] > degrees, -np.outer(left, left), -np.outer(right, right))
        A[own, :, own] += np.einsum("pk,pl,pij->kilj", tests, basis, Q) + np.einsum("kl,ij->kilj", ageing, same)
        A[:TERMS, :, own] += np.einsum("k,pl,pij->kilj", entering, tests, M)
        if p + 1 < count:
            following = np.sqrt((2 * degrees + 1) / (cuts[p + 2] - cuts[p + 1])) * (-1.0) ** degrees
            A[own.stop : own.stop + TERMS, :, own] += np.einsum("k,l,ij->kilj", following, right, same)
        elif is_open:
            A[-1, :, own] += np.einsum("l,ij->ilj", right, same)
    if is_open and schedule.max_age == np.inf:
        A[-1, :, -1] += schedule.Q.coef[-1, 0][np.ix_(states, states)]
        A[: len(entering), :, -1] += entering[:, None, None] * schedule.open_fertility[np.ix_(states, states)]
    return A.reshape(len(A) * n, -1), np.repeat(alive, n)


def _exponential(A: Array) -> tuple[Array, float]:
    """exp(A) divided by its largest entry, and the logarithm of that."""
    from scipy.linalg import expm

    halvings = max(math.ceil(math.log2(np.abs(A).sum(0).max() / 20 + 1e-300)), 0)
    P, log = np.asarray(expm(A / 2.0**halvings)), 0.0
    for _ in range(halvings):
        size = float(np.abs(P).max())
        P, log = (P / size) @ (P / size), 2 * (log + math.log(size))
    size = float(np.abs(P).max())
    return P / size, log + math.log(size)


def as_matrices(schedules: list[Schedule], states: Indices, cuts: Array, step: float, shares: Array) -> Matrices:
    """Each schedule over one step, among these states.

    Paths start from the stable population of the mean matrix, and are measured by its reproductive value.
    """
    is_open = held_ages(schedules)[1]
    size = ((len(cuts) - 1) * TERMS + is_open) * len(states)
    check_memory("the models' matrices", (len(schedules) + 8.0) * size**2, "use fewer models or states, or matrices")
    values, logs = np.zeros((len(schedules), size, size)), np.zeros(len(schedules))
    for k, schedule in enumerate(schedules):
        A, alive = _generator(schedule, states, cuts, is_open)
        values[k][np.ix_(alive, alive)], logs[k] = _exponential(A[np.ix_(alive, alive)] * step)
    mean = np.tensordot(shares * np.exp(np.maximum(logs - logs.max(), -3.0)), values, 1)
    for _ in range(24):
        mean = mean @ mean
        mean /= np.abs(mean).max() + 1e-300
    row, column = np.unravel_index(np.abs(mean).argmax(), mean.shape)
    start, worth = mean[:, column] + 1e-12, mean[row].copy()
    rows = size * np.arange(size + 1), np.zeros(size, np.int64)
    return Matrices(*rows, values.reshape(len(values), -1), logs, True, start / (worth @ start), worth)
