"""Jumps and kinks in age that a function brings during a run. Those that move become edges that are series in time."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.polynomial import legendre

from .._numerics import EPS, Array
from .._numerics.curves import CUT, mesh, refine
from .._numerics.lexis import MARGIN, sign_changes, transform
from .columns import WATCHED_AGES, Function
from .retry import Shorten

if TYPE_CHECKING:
    from .sampler import Sampler

SAME = 1e-12  # of the ages: jumps closer than this are one


def _breaks_at(rates: "Sampler", function: Function, time: float, E: Any) -> Array:
    """The ages off the grid at which a function is rough."""
    grid = rates.grid[rates.grid <= function.reach]
    cells = mesh([grid, (np.arange(WATCHED_AGES) + CUT) * (function.reach / WATCHED_AGES)], 0.0, function.reach)
    found = refine(
        partial(function.rate.sample, time, E), cells, grid, locate=True, floor=function.floor, ahead=function.ahead
    )
    function.noise = max(function.noise, 3 * found.relative_error(singular_end=True))
    rates.effort += 2
    new = np.setdiff1d(found.breaks, grid)
    return np.asarray(new[np.abs(new[:, None] - grid).min(1) > 2 * EPS * new])


def survey(rates: "Sampler", function: Function, totals: Array) -> None:
    """Find a function's jumps and kinks at each node. Those that stand still join the grid."""
    times, same = rates.times, SAME * function.reach
    found = [_breaks_at(rates, function, *x) for x in zip(times, function.rate.given(totals), strict=True)]
    pairs = zip(
        found[: len(found) // 2 - 1] + found[len(found) // 2 : -1],
        found[1 : len(found) // 2] + found[len(found) // 2 + 1 :],
        strict=True,
    )
    still = np.concatenate([np.intersect1d(one, other) for one, other in pairs])
    if len(still):
        function.cells = np.union1d(function.cells, still)
        found = [ages[np.abs(ages[:, None] - still).min(1) > same] for ages in found]
    rates.regrid()
    counts = [len(ages) for ages in found]
    function.moves = any(counts)
    if min(counts) < max(counts):
        k = next(k for k in range(len(counts)) if counts[k + 1] != counts[k])
        low, high = times[k], times[k + 1]
        start, end, _ = rates.step or (0.0, 0.0, 0)
        while high - low > max(SAME * (end - start), 8 * EPS * abs(high)):
            middle = (low + high) / 2
            E = rates.given(function, np.array([middle - rates.origin]))[0]
            unchanged = len(_breaks_at(rates, function, middle, E)) == counts[k]
            low, high = (middle, high) if unchanged else (low, middle)
        raise Shorten(f"jumps in {function.name} keep appearing or vanishing", high - rates.origin)
    rates.jumps.pop(function, None)
    rates.tracks.pop(function, None)
    if function.moves:
        rates.jumps[function] = np.array(found)
        rates.tracks[function] = np.array(times), rates.jumps[function]


def track(rates: "Sampler", function: Function, given: Sequence[Any]) -> None:
    """Close in on jumps where they are expected, which is quicker than a survey. The fit tells if it worked."""
    (before, ages), times = rates.tracks[function], np.array(rates.times)
    if not np.array_equal(before, times):
        speeds, last = (ages[-1] - ages[0]) / (before[-1] - before[0] + 1e-300), ages[-1]
        if np.abs(ages - last - np.outer(before - before[-1], speeds)).max() < 0.1 * SAME * function.reach:
            start, end, _ = rates.step or (0.0, 0.0, 0)
            meetings = before[-1] - rates.origin + np.subtract.outer(rates.grid, last) / speeds
            meetings = meetings[np.abs(meetings - (start + end) / 2) < (end - start) / 2 - MARGIN * function.reach]
            if len(meetings):
                raise Shorten("jumps in the rates keep meeting", float(meetings.min()))
        else:
            speeds = (last - ages[-3]) / (before[-1] - before[-3] + 1e-300)
        ages = last + np.outer(times - before[-1], speeds)
    if not (ages.min() > 0 and ages.max() < function.reach):
        return
    cell, width = np.searchsorted(rates.grid, ages) - 1, min([0.03 * function.reach, *(np.diff(ages).ravel() / 2)])
    low, high = (
        np.maximum(ages - width, rates.grid[cell] * (1 + 8 * EPS)),
        np.minimum(ages + width, rates.grid[cell + 1] * (1 - 8 * EPS)),
    )
    for attempt in range(10):
        points = low[..., None] + (high - low)[..., None] * np.linspace(0, 1, 65)
        values = function.rate.over(rates.times, given, points.reshape(len(times), -1), checked=False)
        changes = np.diff(values.reshape(*points.shape, -1), axis=2)
        changes -= np.median(changes, 2, keepdims=True) if attempt < 2 else 0.0
        k = np.abs(changes).max(3).argmax(2)[..., None]
        low, high = np.take_along_axis(points, k, 2)[..., 0], np.take_along_axis(points, k + 1, 2)[..., 0]
        if (high - low <= EPS * high).all():
            break
    if _is_smooth(rates, high) and np.abs(changes).max(3).max(2).min() > 1e-11 * np.abs(values).max():
        rates.jumps[function], rates.tracks[function] = high, (times, high)
        rates.values.clear()


def _is_smooth(rates: "Sampler", jumps: Array) -> bool:
    terms = len(jumps)
    tails = (jumps - jumps[0]).T @ transform(terms, True)[:, terms - 2 : terms]
    return bool(
        np.abs(tails).max() <= max(0.02 * rates.tolerance, 100 * EPS) * rates.last_edge + 8 * EPS * abs(rates.origin)
    )


def moving_edges(rates: "Sampler", start: float, end: float) -> tuple[Array, Any, Array]:
    """The edges as series in time, the cell of the grid that holds each cell, and the edges at each node."""
    jumps, terms = np.hstack(list(rates.jumps.values())), len(rates.times)
    by_node = np.hstack([np.tile(rates.grid, (terms, 1)), jumps])
    order = np.argsort(by_node[terms // 2], kind="stable")
    by_node, fixed = by_node[:, order], order < len(rates.grid)
    kept = fixed | np.append(True, np.abs(np.diff(by_node)).max(0) > SAME * rates.last_edge)
    by_node, fixed = np.ascontiguousarray(by_node[:, kept]), fixed[kept]
    edges = np.zeros((len(fixed), terms))
    edges[~fixed] = (by_node[:, ~fixed] - by_node[0, ~fixed]).T @ transform(terms, True)[:, :terms]
    edges[np.abs(edges) < 32 * EPS * by_node[0, :, None] + 4 * EPS * abs(rates.origin)] = 0.0
    edges[:, 0] += by_node[0]
    turns = legendre.legder(edges[~fixed], axis=1, scl=2) - np.eye(1, terms - 1) * (end - start)
    gaps = (edges[~fixed, None] - edges[np.isfinite(edges[:, 0])]).reshape(-1, terms)
    found = sign_changes(gaps, rates.last_edge + abs(rates.origin) / 100) + sign_changes(turns, 100 * rates.last_edge)
    if not _is_smooth(rates, jumps):
        raise Shorten("the age of a jump in a rate does not move smoothly")
    if found:
        raise Shorten("jumps in the rates keep meeting", start + min(found) * (end - start))
    edges = np.ascontiguousarray(edges[:, : max(np.flatnonzero(edges.any(0))[-1] + 1, 2)])
    return edges, np.cumsum(fixed)[:-1] - 1, np.maximum.accumulate(by_node, 1)
