"""A smooth rate that keeps each age group's published figure.

The logarithm of the rate is a quadratic spline with its knots at the groups' edges, so it has a continuous slope and
needs no breaks but the table's. Its mean in each group is adjusted until the group's figure is met. Where the table
is too rough for that to settle, a bump that vanishes at the group's edges makes up the rest. A group that even so
cannot be met stays constant.
"""

from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from ..arrays import Array, Indices, Mask
from .polynomials import gauss, running_integral

_NODES = 64
_SWEEPS = 60
_SETTLED = 1e-13
_KEPT = 1e-11  # the largest relative miss of a group's figure, checked with twice the nodes
# Where mortality falls from birth, the spline is in age + _STRETCH * ln(age + _ONSET), in units of the first group.
_STRETCH = 10.0
_ONSET = 0.1
_TILT = np.array([5.0, 12.0])  # the most: more would put a wave in the curve


def _tilt(group: Indices, t: Array) -> Array:
    """A shape that moves deaths towards a group's start, and leaves value and slope alone at edges past birth."""
    return np.where(group == 0, (1 - t) ** 3, (t * (1 - t)) ** 2 * (1 - 2 * t))


@dataclass(frozen=True, eq=False)
class Spline:
    edges: Array  # finite; past the last, the rate stays as it is there
    infancy: float  # the first group's width if age is stretched near birth, and otherwise 0
    alive: Mask  # the groups with a positive rate
    rises: Mask  # from zero at the group's start
    falls: Mask  # to zero at its end
    tail: bool  # the last group stands for an open one, so its bump is a ramp
    logs: Array  # (3, groups): ln(rate) at each group's start, on average, and at its end
    bumps: Array
    tilts: Array  # zero but in the groups 0 and 1-4 of a human life table

    def stretched(self, ages: Array) -> Array:
        return ages + _STRETCH * self.infancy * np.log(ages + _ONSET * self.infancy) if self.infancy else ages

    def position(self, group: Indices, ages: Array) -> Array:
        low, high = self.stretched(self.edges[group]), self.stretched(self.edges[group + 1])
        return np.clip((self.stretched(ages) - low) / (high - low), 0.0, 1.0)

    def within(self, group: Indices, ages: Array) -> Array:
        t = self.position(group, ages)
        start, mean, end = self.logs[:, group]
        bump = np.where(self.tail & (group == len(self.alive) - 1), t * t * (3 - 2 * t), 16 * (t * (1 - t)) ** 2)
        log = start + (end - start) * t + (6 * mean - 3 * (start + end)) * t * (1 - t) + self.bumps[group] * bump
        log += self.tilts[group] * _tilt(group, t)
        taper = np.where(self.rises[group], t * (2 - t), 1.0) * np.where(self.falls[group], 1 - t * t, 1.0)
        return np.asarray(self.alive[group] * taper * np.exp(np.minimum(log, 600.0)))

    def __call__(self, ages: Array) -> Array:
        group = np.clip(np.searchsorted(self.edges, ages, "right") - 1, 0, len(self.alive) - 1)
        return self.within(group, ages)


@cache
def _rule(count: int) -> tuple[Array, Array, Array]:
    """Gauss nodes and weights on [0, 1], and the matrix that integrates from 0 to each node."""
    nodes, weights = gauss(count)
    return nodes, weights, running_integral(nodes)


def _misses(spline: Spline, rates: Array, kind: str, nodes: int = _NODES) -> Array:
    """ln(found / published) in each group."""
    x, weights, integral = _rule(nodes)
    widths, last = np.diff(spline.edges), np.array([len(rates) - 1])
    values = spline.within(np.arange(len(rates))[:, None], spline.edges[:-1, None] + widths[:, None] * x)
    found = values @ weights
    hazard = found * widths
    if kind == "mortality" or spline.tail:
        lived = widths * (np.exp(-widths[:, None] * np.maximum(values @ integral.T, 0.0)) @ weights)
        if kind == "mortality":
            found = -np.expm1(-hazard) / lived
        if spline.tail:
            found[-1] = 1 / (lived[-1] + np.exp(-hazard[-1]) / spline.within(last, spline.edges[-1:])[0])
    return np.where(spline.alive, np.nan_to_num(np.log(found / rates), nan=700.0, posinf=700.0, neginf=-700.0), 0.0)


def _tilted(spline: Spline, m0: float) -> Spline:
    """A Newton step towards Coale and Demeny's mean ages at death in the groups 0 and 1-4.

    Two rates cannot show how early in childhood deaths come, so abridged life tables take that from these figures.
    They are the mean of the sexes' (Preston, Heuveline and Guillot 2001), with a floor for today's low mortality.
    """
    wanted = np.array([np.clip(0.049 + 2.742 * m0, 0.12, 0.34), 1 + max(1.5865 - 2.167 * m0, 1.3565)])
    x, weights, integral = _rule(_NODES)
    group, widths = np.array([[0], [1]]), np.array([[1.0], [4.0]])
    ages = group + widths * x
    values, shape = spline.within(group, ages), _tilt(group, spline.position(group, ages))
    deaths = weights * values * np.exp(-widths * (values @ integral.T))
    deaths /= deaths.sum(1, keepdims=True)
    found = (deaths * ages).sum(1)
    tilts = spline.tilts.copy()
    tilts[:2] = np.clip(tilts[:2] + (wanted - found) / (deaths * (ages - found[:, None]) * shape).sum(1), -_TILT, _TILT)
    return replace(spline, tilts=tilts)


def _edge_logs(means: Array, widths: Array, alive: Mask, end: float | None) -> Array:
    """The quadratic spline with these means. Each run of positive groups is straight in its first and last."""
    from scipy.linalg import solve_banded

    logs = np.array([means, means, means])
    bounds = np.flatnonzero(np.diff(np.concatenate([[0], alive, [0]])))
    for first, stop in bounds.reshape(-1, 2):
        z, k = means[first:stop], 1 / widths[first:stop]
        bands, right = (
            np.ones((3, len(z) + 1)),
            np.concatenate([2 * z[:1], 3 * (z * k)[:-1] + 3 * (z * k)[1:], 2 * z[-1:]]),
        )
        bands[0, 2:], bands[1, 1:-1], bands[2, :-2] = k[1:], 2 * (k[:-1] + k[1:]), k[:-1]
        if end is not None and stop == len(means):
            bands[2, -2], right[-1] = 0.0, end
        elif len(z) == 1:
            continue
        at_edges = solve_banded((1, 1), bands, right)
        logs[0, first:stop], logs[2, first:stop] = at_edges[:-1], at_edges[1:]
    return logs


def graduated(edges: Array, rates: Array, kind: str) -> tuple[Spline, Array]:
    """The spline, and the first ages of the groups that were too rough for it."""
    deaths, is_open = kind in ("mortality", "survival"), edges[-1] == np.inf
    tail, end = False, None
    if len(rates) == 1 and is_open:
        flat, none = np.log(np.full((3, 1), rates[0] or 1.0)), np.zeros(1, bool)
        return Spline(
            np.array([edges[0], 2 * edges[0] + 1]), 0.0, rates > 0, none, none, False, flat, *np.zeros((2, 1))
        ), edges[:0]
    if is_open and rates[-1] > 0 and not deaths and rates[-2] > 0:
        edges, rates, end = edges[:-1], rates[:-1], float(np.log(rates[-1]))  # the mean over all later ages
    elif is_open:
        # The rate goes on changing for about twice the group's life expectancy.
        width, tail = edges[-2] - edges[-3], deaths and rates[-1] > 0
        span = np.clip(np.round(2 / (rates[-1] * width)), 1, 5) if tail else 1
        edges = np.append(edges[:-1], edges[-2] + span * width)
    alive, widths = rates > 0, np.diff(edges)
    rises = alive & ~np.append(kind != "fertility" or edges[0] == 0, alive[:-1])
    falls = alive & ~np.append(alive[1:], kind != "fertility" or is_open)
    if is_open and end is None and not tail:
        rises[-1] = False  # a constant for ever has no room to rise
    falling = deaths and edges[0] == 0 and 15 * widths[0] <= edges[-1] and rates[0] > rates[1] > 0
    infancy = widths[0] if falling else 0.0
    abridged = falling and edges[:4].tolist() == [0, 1, 5, 10] and edges[-1] >= 60
    means = np.log(np.where(alive, rates, 1.0))
    spline = Spline(edges, infancy, alive, rises, falls, tail, np.empty(0), *np.zeros((2, len(rates))))
    widths = np.diff(spline.stretched(edges))
    with np.errstate(all="ignore"):
        best, least = spline, np.inf
        for sweep in range(_SWEEPS):
            spline = replace(spline, logs=_edge_logs(means, widths, alive, end))
            if abridged and sweep < _SWEEPS // 4:
                spline = _tilted(spline, rates[0])
            misses = _misses(spline, rates, kind)
            if np.abs(misses).max() < least:
                best, least = spline, np.abs(misses).max()
            if least < _SETTLED:
                break
            means = means - np.clip(misses, -1.0, 1.0)
        spline = best if least < _SETTLED else _bumped(best, rates, kind)
        rough = np.abs(_misses(spline, rates, kind, 2 * _NODES)) > _KEPT
    constant = edges[:-1][rough]
    if end is not None:
        spline, rough = _extended(spline), np.append(rough, True)
        rates = np.append(rates, np.exp(end))
    return _flattened(spline, rates, rough), constant


def _extended(spline: Spline) -> Spline:
    """With one more group, like its last."""
    longer: dict[str, Any] = {
        name: np.concatenate([values, values[..., -1:]], -1)
        for name, values in vars(spline).items()
        if isinstance(values, np.ndarray)
    }
    longer["edges"][-1] += spline.edges[-1] - spline.edges[-2]
    return replace(spline, **longer)


def _flattened(spline: Spline, rates: Array, flat: Mask) -> Spline:
    """A constant keeps every kind of figure exactly."""
    logs = np.where(flat, np.log(np.where(flat, rates, 1.0)), spline.logs)
    bumps, tilts = spline.bumps * ~flat, spline.tilts * ~flat
    return replace(spline, logs=logs, rises=spline.rises & ~flat, falls=spline.falls & ~flat, bumps=bumps, tilts=tilts)


def _bumped(spline: Spline, rates: Array, kind: str) -> Spline:
    """Each group's bump, by bisection: no group's figure depends on another's bump."""
    low, high = np.full(len(rates), -16.0), np.full(len(rates), 16.0)
    for _ in range(64):
        spline = replace(spline, bumps=np.where(spline.alive, (low + high) / 2, 0.0))
        over = _misses(spline, rates, kind) > 0
        low, high = np.where(over, low, spline.bumps), np.where(over, spline.bumps, high)
    return spline
