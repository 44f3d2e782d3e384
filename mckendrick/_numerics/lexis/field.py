"""Rates over one time step, as polynomials in age and time on cells of the Lexis diagram."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from ..arrays import Array, Indices
from ..compiling import kernel, small
from .legendre import value

DEATH = -1
MILD = 4.0  # a rate times a span, up to which one row of cohorts can hold what it does to them


class Field(NamedTuple):
    """The rates are columns, the fixed ones first. All series are Legendre's, on a cell and on the step.

    A link (column, source, target) takes that column times the density in the state `source`, or times 1 if
    `source` is the number of states n. It moves that to the state `target`, or to `DEATH`. From n on, a target is
    an output instead, which is an integral over age and takes nobody away: n births, n totals, and then E.
    A link from `source` n to the births is recruitment, whose column is the same at all ages.
    """

    start: float
    duration: float
    states: int
    edges: Array  # [edge, term in time]: an edge may move
    home: Indices  # for each cell, the cell of `grid` that holds it
    grid: Array  # the edges that stand still
    fixed: Array  # [cell of the grid, column, term in age]
    varying: Array  # [cell, column, term in age, term in time]
    links: Indices  # in the order of their targets


@kernel
def at_edges(field: Field, start: float, end: float) -> Array:
    """The cohort at each edge, at two times. A cohort is named by its age at time 0."""
    out = np.empty((2, len(field.edges)))
    for side, time in enumerate((start, end)):
        for k in range(len(field.edges)):
            out[side, k] = value(field.edges, k, (time - field.start) / field.duration) - time
            out[side, k] = max(out[side, k], out[side, max(k - 1, 0)])
    return out


@small
def meeting(field: Field, edge: int, gap: float, start: float, span: float, rises: bool) -> float:
    """How long after `start` a cohort that is then `gap` below an edge meets it."""
    moves = False
    for j in range(1, field.edges.shape[1]):
        moves = moves or field.edges[edge, j] != 0.0
    if not moves:
        return gap
    begun, time, stride = start - field.start, span / 2, span / 4
    at_first = value(field.edges, edge, begun / field.duration)
    for _ in range(50):
        ahead = gap + value(field.edges, edge, (begun + time) / field.duration) - at_first > time
        time, stride = time + (stride if ahead == rises else -stride), stride / 2
    return time


@small
def size_of(field: Field, c: int, column: int) -> float:
    """A bound on a column's values in cell c."""
    size, fixed = 0.0, field.fixed.shape[1]
    if column < fixed:
        for i in range(field.fixed.shape[2]):
            size += abs(field.fixed[field.home[c], column, i])
    else:
        for i in range(field.varying.shape[2]):
            for j in range(field.varying.shape[3]):
                size += abs(field.varying[c, column - fixed, i, j])
    return size


@kernel
def paces(field: Field) -> Array:
    """For each cell, a bound on the eigenvalues of Q."""
    n, links = field.states, field.links
    out, exits = np.zeros(len(field.home)), np.zeros(n + 1)
    for c in range(len(out)):
        moves = 0.0
        for k in range(len(links)):
            if links[k, 2] < n and links[k, 1] < n:
                size = size_of(field, c, links[k, 0])
                exits[links[k, 1]] += size
                moves += size if links[k, 2] != DEATH else 0.0
        for i in range(n):
            out[c], exits[i] = max(out[c], exits[i] + min(exits[i], max(moves - exits[i], 0.0))), 0.0
    return out


@kernel
def faintest(field: Field, scales: Array) -> float:
    """The least share of a state that some output comes from, given the outputs' sizes."""
    n, links, least = field.states, field.links, 1.0
    for k in range(len(links)):
        if links[k, 1] < n and (links[k, 2] >= 3 * n or n <= links[k, 2] < 2 * n):
            most = 0.0
            for c in range(len(field.home)):
                most = max(most, size_of(field, c, links[k, 0]))
            if scales[links[k, 2] - n] > 1e-289 and most > 0:
                least = min(least, scales[links[k, 2] - n] / (most * scales[n + links[k, 1]]))
    return max(least, 1e-40)


@kernel
def outline(field: Field, start: float, end: float) -> tuple[Array, float, Array, Array]:
    """The `paces` and the largest; the cohorts `at_edges` at both times, and all of those in order."""
    pace, edges, fastest, k, j = paces(field), at_edges(field, start, end), 0.0, 0, 0
    for c in range(len(pace)):
        fastest = max(fastest, pace[c])
    cuts = np.empty(edges.size)
    for c in range(len(cuts)):
        later = k == edges.shape[1] or (j < edges.shape[1] and edges[1, j] <= edges[0, k])
        cuts[c], k, j = (edges[1, j], k, j + 1) if later else (edges[0, k], k + 1, j)
    return pace, fastest, edges, cuts


def sign_changes(gaps: Array, scale: float) -> list[float]:
    """The shares of the step at which one of these series, by row, changes sign by more than rounding."""
    found = []
    for series in gaps[np.abs(gaps[:, 0]) < np.abs(gaps[:, 1:]).sum(1)]:
        for root in legendre.legroots(legendre.legtrim(series)):
            either_side = legendre.legval([(root.real - 1) / 2, (root.real + 1) / 2], series)
            if abs(root.imag) < 1e-9 and abs(root.real) < 1 and np.abs(either_side).min() > 1e-12 * scale:
                found.append(float(root.real + 1) / 2)
    return sorted(found)
