"""The kernel that lives out individuals, one event after another, and the tables that it reads."""

from typing import NamedTuple

import numpy as np

from .._errors import check_memory
from .._model import Schedule
from .._numerics import Array, Indices
from .._numerics.compiling import kernel, small
from .._numerics.curves import find, from_powers
from ._life import deaths

CERTAIN = 1e3  # a hazard that no draw outlasts. Cells are capped at it, so that the running sums keep their digits.
DEATH, MOVE, BIRTH = range(3)


def ceilings(coef: Array) -> Array:
    """No less than each polynomial [cell, term, ...] anywhere in its cell."""
    if coef.shape[1] == 1:
        return np.maximum(coef[:, 0], 0.0)
    legendre = np.moveaxis(coef, 1, -1) @ from_powers(coef.shape[1])
    return np.asarray(np.abs(legendre).sum(-1))


class Hazards(NamedTuple):
    """Each period's cells are followed by one more, which begins at its `max_age`.

    A channel is one kind of event for those in one state. Events are proposed at the rate `ceilings`, which is constant
    within a cell, and each is accepted with the true rate's share of that.
    """

    ends: Array  # of the periods
    first_cells: Indices  # by period, and one more
    edges: Array  # the lower one, by cell
    first_channels: Indices  # by state, and one more
    kinds: Indices  # by channel
    targets: Indices  # by channel: the state entered, or the newborn's
    rates: Array  # [cell, channel, term]
    ceilings: Array  # [state, cell]
    before: Array  # [state, cell]: the sum of the ceilings over the period's earlier ages


def hazards(schedules: list[Schedule], ends: Array) -> Hazards:
    n = schedules[0].n
    used = np.zeros((n, 3, n), bool)  # [state, kind, target]
    used[:, DEATH, 0] = True
    for schedule in schedules:
        used[:, MOVE] |= schedule.Q.coef.any((0, 1)).T & ~np.eye(n, dtype=bool)
        used[schedule.M.columns, BIRTH, schedule.M.rows] |= schedule.M.coef.any((0, 1))
    states, kinds, targets = (np.ascontiguousarray(x) for x in used.nonzero())
    first_channels = np.searchsorted(states, np.arange(n + 1))
    first_cells = np.cumsum([0, *(len(schedule.Q.edges) for schedule in schedules)])
    terms = max(max(schedule.Q.coef.shape[1], schedule.M.coef.shape[1]) for schedule in schedules)
    check_memory("the table of rates", float(first_cells[-1]) * len(states) * terms, "use fewer periods")
    rates = np.zeros((first_cells[-1], terms, len(states)))
    moves, born = kinds == MOVE, kinds == BIRTH
    for first, schedule in zip(first_cells, schedules, strict=False):
        Q, M, own = schedule.Q.coef, schedule.M, rates[first : first + len(schedule.Q.coef)]
        own[:, : Q.shape[1], kinds == DEATH] = deaths(schedule).coef
        own[:, : Q.shape[1], moves] = Q[:, :, targets[moves], states[moves]]
        own[:, : M.coef.shape[1], born] = M.dense(M.coef)[:, :, targets[born], states[born]]
    edges = np.concatenate([schedule.Q.edges for schedule in schedules])
    most = ceilings(np.add.reduceat(rates, first_channels[:-1], 2)).T.copy()
    before = np.zeros(most.shape)
    for first, last in zip(first_cells[:-1], first_cells[1:] - 1, strict=True):
        widths = np.minimum(np.diff(edges[first : last + 1]), 1e300)
        with np.errstate(over="ignore"):
            before[:, first + 1 : last + 1] = np.minimum(most[:, first:last] * widths, CERTAIN).cumsum(1)
    return Hazards(ends, first_cells, edges, first_channels, kinds, targets, rates.swapaxes(1, 2).copy(), most, before)


@small
def _last_below(values: Array, x: float, low: int, high: int) -> int:
    """The last index from `low` up to `high` whose value is at most x; `low` if there is none."""
    while low < high:
        middle = (low + high + 1) >> 1
        low, high = (middle, high) if values[middle] <= x else (low, middle - 1)
    return low


@small
def _first_from(times: Array, time: float, k: int) -> int:
    """The first index from k on whose time is no earlier."""
    if k == len(times) or times[k] >= time:
        return k
    high = len(times)
    while high - k > 1:
        middle = (k + high) >> 1
        k, high = (middle, high) if times[middle] < time else (k, middle)
    return high


@small
def _count(counts: Indices, run: int, state: int, times: Array, groups: Array, born: float, k: int, stop: int) -> None:
    """Add someone to the counts at times[k:stop], which are held as differences from one time to the next."""
    if len(groups) == 0:
        counts[run, k, 0, state] += 1
        counts[run, stop, 0, state] -= 1
        return
    while k < stop:
        group, last = find(groups, times[k] - born), k + 1
        if group == len(groups) - 1:
            return
        if last < stop:
            last = min(_first_from(times, born + groups[group + 1], last), stop)
        if group >= 0:
            counts[run, k, group, state] += 1
            counts[run, last, group, state] -= 1
        k = last


@kernel
def live(
    table: Hazards,
    rng: np.random.Generator,
    people: Array,
    waiting: int,
    budget: int,
    times: Array,
    groups: Array,
    counts: Indices,
) -> int:
    """Live out the first `waiting` rows of `people` and their descendants, and return how many rows are left.

    A row is a time, the age then, a state and a run. At a birth the mother's row waits while the child's line is lived
    out, so the rows number no more than the founders and the generations. It stops when they are full, or after
    `budget` events.
    """
    ends, first_cells, edges, first_channels, kinds, targets, rates, ceilings, before = table
    while 0 < waiting < len(people) and budget > 0:
        waiting -= 1
        now, age, state, run = people[waiting, 0], people[waiting, 1], int(people[waiting, 2]), int(people[waiting, 3])
        period, k = find(ends, now) + 1, _first_from(times, now, 0)
        last = first_cells[period + 1] - 1
        c = _last_below(edges, age, first_cells[period], last)
        while c < last and k < len(times):
            budget -= 1
            draw, rate, reached = rng.standard_exponential(), ceilings[state, c], edges[last]
            room = rate * (edges[c + 1] - age) if rate > 0 else 0.0
            if draw < room:
                reached = age + draw / rate
            else:
                hazard = before[state, c + 1] + (draw - room)
                c = _last_below(before[state], hazard, c + 1, last)
                if c < last:
                    rate = ceilings[state, c]
                    reached = edges[c] + (hazard - before[state, c]) / rate
            then = now + (reached - age)
            stop = _first_from(times, min(then, ends[period]), k)
            if stop > k:
                _count(counts, run, state, times, groups, now - age, k, stop)
            if stop == len(times):
                break
            if then >= ends[period]:  # the rates change first, and waiting has no memory
                now, age, period, k = ends[period], age + (ends[period] - now), period + 1, stop
                last = first_cells[period + 1] - 1
                c = _last_below(edges, age, first_cells[period], last)
                continue
            now, age, k = then, reached, stop
            if c == last:
                break
            place, left, kind = (age - edges[c]) / (edges[c + 1] - edges[c]), rng.random() * rate, -1
            for channel in range(first_channels[state], first_channels[state + 1]):
                share = 0.0
                for term in range(rates.shape[2] - 1, -1, -1):
                    share = share * place + rates[c, channel, term]
                left -= share
                if left < 0:
                    kind = kinds[channel]
                    break
            if kind == DEATH:
                break
            if kind == BIRTH or budget <= 0:
                people[waiting, 0], people[waiting, 1], people[waiting, 3] = now, age, run
                people[waiting, 2] = targets[channel] if kind == MOVE else state
                waiting += 1
                if kind != BIRTH:
                    break
                age, c = 0.0, first_cells[period]
                if waiting == len(people) - 1 or budget <= 0:
                    people[waiting, 0], people[waiting, 1], people[waiting, 3] = now, 0.0, run
                    people[waiting, 2] = targets[channel]
                    return waiting + 1
            if kind >= 0:
                state = targets[channel]
    return waiting
