"""Checking a step's functions between its nodes, and finding their jumps and kinks in time."""

import math
from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from .._numerics import EPS, Array, read_only
from .._numerics.curves import CUT, gauss, locate
from .._numerics.lexis import MARGIN, NONE, Field, evaluate, first_surprise
from .columns import MOST_NODES, Function
from .retry import Again, Shorten
from .sampler import Sampler

VALUES_AT_ONCE = 60_000
KEEPS_JUMPING = "keeps jumping as E changes"


def find_break(rates: Sampler, field: Field, least: float) -> None:
    """Raise `Shorten` at any jump or kink in time of a function whose relative error is above `least`."""
    for function, verdict in rates.verdicts.items():
        if verdict.in_time > least:
            c, shares = verdict.roughest, np.array([[0.03], [CUT], [0.97]])
            _locate(
                rates,
                function,
                field,
                (1 - shares) * field.edges[c] + shares * field.edges[c + 1],
                field.start,
                field.start + field.duration,
            )


def _locate(rates: Sampler, function: Function, field: Field, paths: Array, low: float, high: float) -> None:
    """Look along `paths`, whose ages are series in time."""

    def signal(times: Array) -> Array:
        shares = (times - rates.origin - field.start) / field.duration
        ages = evaluate(paths, shares, np.zeros(len(paths))) if paths.shape[1] > 1 else read_only(paths[:, 0])
        given = rates.given(function, times - rates.origin)
        return function.rate.over(times.tolist(), given, ages, checked=False).reshape(len(times), -1)

    time = locate(signal, rates.origin + low, rates.origin + high)
    if time is not None:
        cause = KEEPS_JUMPING if function.switches else "jumps too often in time"
        raise Shorten(f"{function.name} {cause}", time - rates.origin, not function.switches)


@lru_cache(maxsize=256)
def _between(count: float, terms: int) -> Array:
    """Shares of a step, with its ends, that leave no gap wider than 1 / count, together with so many Gauss nodes."""
    if not terms:
        return np.linspace(0, 1, math.ceil(count) + 1)
    nodes = np.concatenate([[0.0], gauss(terms)[0], [1.0]])
    gaps = [np.linspace(low, high, math.ceil((high - low) * count) + 1)[1:-1] for low, high in pairwise(nodes)]
    return np.concatenate([[0.0], *gaps, [1.0]])


def watch(rates: Sampler, field: Field, gaps: tuple[float, float], instant: float) -> None:
    """Check the step between its nodes, at most `gaps` apart for functions with and without t."""
    moving, rounding = field.edges.shape[1] > 1, 16 * EPS * (abs(rates.origin) + field.start + field.duration)
    kind, times, clock = None, NONE, [0.0]
    given: Sequence[Any] = [None]
    for function, first in zip(rates.functions, rates.firsts, strict=False):
        if not function.takes_time and function.rate.is_smooth:
            continue
        if kind != function.kind:
            kind, margin = function.kind, instant if function.switches else rounding
            count, terms = math.ceil(8 * field.duration / gaps[not function.takes_time]) / 8, field.varying.shape[3]
            shares = _between(count, terms if rates.is_dense and not moving else 0)
            times = shares * (field.duration - 2 * margin) + (field.start + margin)
            clock, given = (times + rates.origin if rates.origin else times).tolist(), rates.given(function, times)
        ages = rates.standing(function, True)
        if moving:
            jumps = field.edges[field.edges[:, 1:].any(1)]
            ends = [jumps.sum(1), legendre.legval(-1, jumps.T)]
            near_ends = np.add.outer(ends, np.array([-3, 3]) * MARGIN * function.reach)
            ages = read_only(np.union1d(ages, near_ends[(near_ends > 0) & (near_ends < function.reach)]))
        allowance = max(rates.tolerance, 1e-11, 10 * function.noise) + 2 * rounding / field.duration
        limits = first, allowance, allowance * function.floor * rates.verdicts[function].largest + 1e-290
        stride = 1 if moving else VALUES_AT_ONCE // (len(ages) * function.entries) + 1
        for k in range(0, len(times), stride):
            values = function.rate.over(clock[k : k + stride], given[k : k + stride], ages, checked=False)
            time, age = first_surprise(values, times[k : k + stride], ages, field, *limits)
            if time >= 0:
                function.rate.sample(clock[k + time], given[k + time], ages)  # it may be no rate at all
                _explain(rates, function, field, times, k + time, ages[age : age + 1].copy(), limits)


def _explain(
    rates: Sampler, function: Function, field: Field, times: Array, k: int, age: Array, limits: tuple[int, float, float]
) -> None:
    """Raise `Shorten` for a surprise: a feature in age if the nodes have it too, or else one in time."""
    nodes, ages = np.array(rates.times) - rates.origin, rates.standing(function, True)
    values = function.rate.over(rates.times, function.rate.given(rates.totals), ages, checked=True)
    missed = max(
        first_surprise(values[j : j + 1], nodes[j : j + 1], ages, field, *limits)[1] for j in range(len(nodes))
    )
    if missed >= 0:
        function.cells, function.nodes = np.union1d(function.cells, ages[missed]), MOST_NODES
        rates.regrid()
        raise Again(f"{function.name} is rough in age")
    if k == 0:
        _locate(rates, function, field, age[:, None], times[0], nodes[0])
    else:
        _locate(
            rates, function, field, age[:, None], max(times[k - 1], nodes[nodes < times[k]].max(initial=0.0)), times[k]
        )
    cause = KEEPS_JUMPING if function.takes_totals and not function.takes_time else "changes too abruptly in time"
    raise Shorten(f"{function.name} {cause}", times[k] if 0 < k < len(times) - 1 else None)
