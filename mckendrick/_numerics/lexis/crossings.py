"""Where a step should end: when a rough place in the population reaches a rough place in the rates."""

import math

import numpy as np

from ..arrays import EPS, Array
from ..compiling import ROW, kernel, largest, row, small, summed
from ..curves import find
from .field import DEATH, MILD, Field, at_edges, meeting
from .legendre import TO_TERMS

# The cuts beside an edge where fast rates leave a thin layer, times the pace. The wide ones are for slower rates.
_DEPTHS = np.concatenate([[MILD, 9.0, 16.0, 26.0], 40 * 3.0 ** np.arange(30)])
ORDERS = 4  # of derivatives
# [order, term]: the Taylor coefficients of the Legendre polynomials at their right end
_AT_END = np.array([[math.comb(k, d) * math.comb(k + d, d) for k in range(2 * ROW)] for d in range(ORDERS)], float)
_FROM_NODES = np.array([_AT_END[:, :ROW] @ TO_TERMS.T, _AT_END[:, :ROW] @ TO_TERMS.T[:, ::-1]])


@small
def _rate_jump(field: Field, edge: int, column: int, reach: float) -> float:
    """How far a column's two sides of an edge differ, within `reach` of it."""
    fixed, jump = field.fixed.shape[1], 0.0
    if column < fixed and edge < len(field.home) and field.home[edge] == field.home[edge - 1]:
        return 0.0
    for c in range(edge - 1, min(edge + 1, len(field.home))):
        reach = min(reach, (field.edges[c + 1, 0] - field.edges[c, 0]) / 8)
    terms = field.fixed.shape[2] if column < fixed else field.varying.shape[2]
    for d in range(min(terms, ORDERS)):
        gap = noise = 0.0
        for c in range(edge - 1, min(edge + 1, len(field.home))):
            home, sign = field.home[c], 1.0 if c < edge else -1.0
            width = (
                field.grid[home + 1] - field.grid[home] if column < fixed else field.edges[c + 1, 0] - field.edges[c, 0]
            )
            for i in range(terms):
                coef = field.fixed[home, column, i] if column < fixed else field.varying[c, column - fixed, i, 0]
                gap += coef * _AT_END[d, i] * sign ** (i + d + 1) * (reach / width) ** d
                noise += 1e-12 * abs(coef) * _AT_END[d, terms - 1] * (reach / width) ** d
        jump += max(abs(gap) - noise, 0.0)
    return jump


@small
def _density_jump(edges: Array, people: Array, b: int, i: int, reach: float, orders: int) -> float:
    """The same for a state's density, at the edge before band b."""
    jump, left, right = (
        0.0,
        row(people, (b - 1, i)) / (edges[b] - edges[b - 1]),
        row(people, (min(b, len(people) - 1), i)),
    )
    width = edges[b + 1] - edges[b] if b < len(people) else np.inf
    right, before, after = right / width, 1.0, 1.0
    reach = min(reach, width, edges[b] - edges[b - 1])
    sizes = largest(abs(left)), largest(abs(right))
    for d in range(orders):
        gap = summed(left * row(_FROM_NODES, (0, d)) * before - right * row(_FROM_NODES, (1, d)) * after)
        jump += max(
            abs(gap) - max(1e-13 * _AT_END[d, ROW - 1], 2e-11) * (sizes[0] * before + sizes[1] * abs(after)), 0.0
        )
        before, after = before * reach / (edges[b] - edges[b - 1]), -after * reach / width
    return jump


@kernel
def layers(field: Field, pace: Array, span: float) -> Array:
    """[pace, pace times stay] beside each edge where people start off or Q jumps, and so leave a layer. Otherwise 0."""
    out = np.zeros((len(pace), 2))
    for edge in range(len(pace)):
        jumps = edge == 0
        for k in range(len(field.links) if edge else 0):
            jumps = jumps or (field.links[k, 2] < field.states and _rate_jump(field, edge, field.links[k, 0], 0.0) > 0)
        for c in range(max(edge - 1, 0), edge + 1 if jumps else 0):
            reach = pace[c] * min(field.edges[c + 1, 0] - field.edges[c, 0], span)
            if reach > out[edge, 1]:
                out[edge, 0], out[edge, 1] = pace[c], reach
    return out


def with_layers(edges: Array, found: Array) -> Array:
    """The cohorts at the `edges` at both times, in order, and more in each layer that is `found` at the second."""
    cuts = [edges.ravel()]
    for edge in np.flatnonzero(found[:, 1] > MILD):
        cuts.append(edges[1, edge] + _DEPTHS[found[edge, 1] > _DEPTHS] / found[edge, 0])
    return np.sort(np.concatenate(cuts))


@kernel
def next_kink(
    field: Field, edges: Array, people: Array, scales: Array, window: tuple[float, float, float], threshold: float
) -> tuple[float, float]:
    """The first time in the window at which some output will kink by more than `threshold`, and by how much.

    window[2] is the step in view. With no threshold it is the strongest kink. If there is none, it is the window's end.
    """
    n, links, (start, end, step) = field.states, field.links, window
    if field.edges.shape[1] > 1:
        end = min(end, field.start + 3 * field.duration)
    cuts, jumps, best, strength = at_edges(field, start, end), np.empty(n), window[1], 0.0
    for edge in range(1, len(field.edges)):
        here, there = cuts[0, edge], cuts[1, edge]
        slack = 8 * EPS * (abs(here) + abs(start))
        for b in range(min(find(edges, max(here, there)), len(people)), max(find(edges, min(here, there)), 0), -1):
            wait = meeting(field, edge, here - edges[b], start, end - start, there < here)
            if not slack < wait < (best if threshold else end) - start - slack:
                continue
            reach, rough = min(wait, end - start - wait, step / 24), 0.0
            # At an edge the density has a kink that heals as the cohort moves on.
            healing = (
                threshold > 0
                and wait < step / 8
                and edges[b] - cuts[0, max(find(cuts[0], edges[b] + slack), 0)] < slack
            )
            for i in range(n):
                jumps[i] = _density_jump(edges, people, b, i, reach, 1 if healing else ORDERS)
                rough += jumps[i]
            effect = 0.0
            for k in range(len(links) if rough > 0 else 0):
                column, source, target = links[k, 0], links[k, 1], links[k, 2]
                if source < n and jumps[source] > 0:
                    jump, size = (
                        _rate_jump(field, edge, column, reach),
                        scales[target - n if target >= n else n + source],
                    )
                    if target < n:
                        jump, size = min(jump * reach, 1.0), size if target == DEATH else min(size, scales[n + target])
                    effect = max(effect, jump * jumps[source] * reach / size)
            if effect > (threshold or strength):
                best, strength = start + wait, effect
    return best, strength
