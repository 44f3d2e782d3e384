"""A smooth rate that keeps each age group's published figure.

The logarithm of the rate is a quadratic spline with its knots at the groups' edges, so it has a continuous slope and
needs no breaks but the table's. Its mean in each group is adjusted until the group's figure is met. Where the table
is too rough for that to settle, a bump that vanishes at the group's edges makes up the rest. A group that even so
cannot be met stays constant.
"""

from collections.abc import Callable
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
    return np.where(group == 0, (1 - t) ** 2 * (1 - t), (t * (1 - t)) ** 2 * (1 - 2 * t))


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

    def shapes(self, group: Indices, ages: Array) -> tuple[Array, Array]:
        """What multiplies the three logs, the bump and the tilt, along a first axis; and the taper of the rate."""
        t = self.position(group, ages)
        arch = t * (1 - t)
        bump = np.where(self.tail & (group == len(self.alive) - 1), t * t * (3 - 2 * t), 16 * arch**2)
        taper = np.where(self.rises[group], t * (2 - t), 1.0) * np.where(self.falls[group], 1 - t * t, 1.0)
        return np.array([1 - t - 3 * arch, 6 * arch, t - 3 * arch, bump, _tilt(group, t)]), self.alive[group] * taper

    def __call__(self, ages: Array) -> Array:
        group = np.clip(np.searchsorted(self.edges, ages, "right") - 1, 0, len(self.alive) - 1)
        shapes, taper = self.shapes(group, ages)
        start, mean, end = self.logs[:, group]
        # About the mean, so that a constant group is exactly constant.
        log = mean + (start - mean) * shapes[0] + (end - mean) * shapes[2]
        log += self.bumps[group] * shapes[3] + self.tilts[group] * shapes[4]
        return np.asarray(taper * np.exp(np.minimum(log, 600.0)))

    def integrals(self, edges: Array) -> Array:
        """Over groups that each lie within one of its own."""
        x, weights, _ = _rule(_NODES // 4)
        widths = np.diff(edges)
        return np.asarray(self(edges[:-1, None] + widths[:, None] * x) @ weights * widths)


@cache
def _rule(count: int) -> tuple[Array, Array, Array]:
    """Gauss nodes and weights on [0, 1], and the matrix that integrates a row from 0 to each node."""
    nodes, weights = gauss(count)
    return nodes, weights, running_integral(nodes).T.copy()


class _Figures:
    """The groups' figures under any terms of a spline, whose rows are the three logs, the bumps and the tilts."""

    def __init__(self, spline: Spline, rates: Array, kind: str, nodes: int = _NODES) -> None:
        x, self.weights, self.integral = _rule(nodes)
        self.spline, self.rates, self.kind, self.widths = spline, rates, kind, np.diff(spline.edges)
        self.ages = spline.edges[:-1, None] + self.widths[:, None] * x
        self.shapes, self.taper = spline.shapes(np.arange(len(rates))[:, None], self.ages)

    def _values(self, terms: Array, groups: slice) -> Array:
        logs = np.einsum("kg,kgq->gq", terms[:, groups], self.shapes[:, groups])
        return np.asarray(self.taper[groups] * np.exp(np.minimum(logs, 600.0)))

    def misses(self, terms: Array) -> Array:
        """ln(found / published) in each group."""
        values, widths, tail = self._values(terms, slice(None)), self.widths, self.spline.tail
        found = values @ self.weights
        hazard = found * widths
        if self.kind == "mortality" or tail:
            lived = widths * (np.exp(-widths[:, None] * np.maximum(values @ self.integral, 0.0)) @ self.weights)
            if self.kind == "mortality":
                found = -np.expm1(-hazard) / lived
            if tail:
                final = np.exp(min(terms[2, -1] + terms[3, -1], 600.0))
                found[-1] = 1 / (lived[-1] + np.exp(-hazard[-1]) / final)
        return np.asarray(self.spline.alive * np.maximum(np.fmin(np.log(found / self.rates), 700.0), -700.0))

    def tilts(self, terms: Array) -> Array:
        """A Newton step towards Coale and Demeny's mean ages at death in the groups 0 and 1-4.

        Two rates cannot show how early in childhood deaths come, so abridged life tables take that from these figures.
        They are the mean of the sexes' (Preston, Heuveline and Guillot 2001), with a floor for today's low mortality.
        """
        m0, young = self.rates[0], slice(2)
        wanted = np.array([min(max(0.049 + 2.742 * m0, 0.12), 0.34), 1 + max(1.5865 - 2.167 * m0, 1.3565)])
        values, ages = self._values(terms, young), self.ages[young]
        deaths = self.weights * values * np.exp(-self.widths[young, None] * (values @ self.integral))
        deaths /= deaths.sum(1, keepdims=True)
        found = (deaths * ages).sum(1)
        slope = (deaths * (ages - found[:, None]) * self.shapes[4, young]).sum(1)
        return np.asarray(np.minimum(np.maximum(terms[4, young] + (wanted - found) / slope, -_TILT), _TILT))


def _logs_from_means(widths: Array, alive: Mask, end: float | None) -> Callable[[Array], None]:
    """What sets the logs at the edges to those of the quadratic spline with the terms' means.

    Each run of positive groups is straight in its first and last.
    """
    from scipy.linalg.lapack import dgtsv

    runs = []
    for first, stop in np.flatnonzero(np.diff(np.concatenate([[0], alive, [0]]))).reshape(-1, 2):
        k, pinned = 1 / widths[first:stop], end is not None and stop == len(alive)
        bands = np.append(k[:-1], 0.0 if pinned else 1.0), np.r_[1.0, 2 * (k[:-1] + k[1:]), 1.0], np.append(1.0, k[1:])
        if pinned or len(k) > 1:
            runs.append((slice(first, stop), 3 * k, bands, pinned, np.empty(len(k) + 1)))

    def fill(terms: Array) -> None:
        terms[0] = terms[2] = terms[1]
        for run, weights, bands, pinned, right in runs:
            means = terms[1, run]
            weighted = means * weights
            right[0], right[1:-1], right[-1] = (
                2 * means[0],
                weighted[:-1] + weighted[1:],
                end if pinned else 2 * means[-1],
            )
            at_edges = dgtsv(*bands, right)[3]
            terms[0, run], terms[2, run] = at_edges[:-1], at_edges[1:]

    return fill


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
    terms = np.zeros((5, len(rates)))
    terms[1] = np.log(np.where(alive, rates, 1.0))
    spline = Spline(edges, infancy, alive, rises, falls, tail, terms[:3], terms[3], terms[4])
    figures, set_logs = _Figures(spline, rates, kind), _logs_from_means(np.diff(spline.stretched(edges)), alive, end)
    with np.errstate(all="ignore"):
        best, least = terms, np.inf
        for sweep in range(_SWEEPS):
            set_logs(terms)
            if abridged and sweep < _SWEEPS // 4:
                terms[4, :2] = figures.tilts(terms)
            misses = figures.misses(terms)
            if (worst := np.abs(misses).max()) < least:
                best, least = terms.copy(), worst
            if least < _SETTLED:
                break
            terms[1] -= np.minimum(np.maximum(misses, -1.0), 1.0)
        if not least < _SETTLED:
            _add_bumps(figures, best)
        rough = np.abs(_Figures(spline, rates, kind, 2 * _NODES).misses(best)) > _KEPT
    spline = replace(spline, logs=best[:3], bumps=best[3], tilts=best[4])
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


def _add_bumps(figures: _Figures, terms: Array) -> None:
    """Each group's bump, by bisection: no group's figure depends on another's bump."""
    low, high = np.full(terms.shape[1], -16.0), np.full(terms.shape[1], 16.0)
    for _ in range(64):
        terms[3] = np.where(figures.spline.alive, (low + high) / 2, 0.0)
        over = figures.misses(terms) > 0
        low, high = np.where(over, low, terms[3]), np.where(over, terms[3], high)
