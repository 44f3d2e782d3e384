"""Strips of cohorts along their characteristics, sixteen cohorts to a strip, on Radau nodes in each cell.

The outputs are found as Legendre moments in time. Those are integrals along each cohort's own path, so an edge is
just a cut in that path, and nothing is ever inverted.
"""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Array, Indices, Mask
from ..compiling import ROW, exp, filled, higher, inner, kernel, largest, leaf, lower, put, row, small, summed
from ..curves import find, radau, running_integral, to_legendre
from .field import DEATH, MILD, Field, at_edges, meeting
from .legendre import NODES, WEIGHTS, basis, combine, value

FEWEST = 3  # stages
MOST_ROUNDS = 60  # of the iteration for births
STIFF_STAGES = 11
GROWTH = 1.0  # of the time already spent in a stiff cell: the length of the next part
_STAGES, _AT_START, _INTEGRALS = np.zeros((ROW + 1, ROW)), np.zeros((ROW + 1, ROW)), np.zeros((ROW + 1, ROW, ROW))
for _count in range(FEWEST, ROW + 1):
    _STAGES[_count, :_count] = radau(_count)
    _AT_START[_count, :_count] = (-1.0) ** np.arange(_count) @ to_legendre(radau(_count))
    _INTEGRALS[_count, :_count, :_count] = running_integral(radau(_count))
_FACTORIALS = np.array([float(math.factorial(k + 1)) for k in range(ROW + 1)])


# The start, the end, the tolerance, and the fewest stages and parts of a stay. A chain of empty states fills as
# high powers of time, which its rates do not show.
Window = tuple[float, float, float, int, int]


class Work(NamedTuple):
    start: float
    span: float
    tolerance: float
    stages: int
    parts: int
    pace: Array  # by cell
    reaches: Array  # by stages: the pace times span that they can take
    cuts: Array  # [edge of a cell, then of a group; at the start or the end]: the cohort that is there
    active: Indices  # [cell, :]: how many links are not zero, how many of them move people, and then those links
    terms: Indices  # [cell, column, term in age]: the terms in time; last, the terms in age
    slots: Indices  # [column]: its first row in `rates`, and 1 if it has one for each stage
    rates: Array
    times: Array  # the polynomials in time at each stage
    ages: Array
    path: Array  # [stage, state]; the last stage is the start, and the last state is the inflow's
    slopes: Array
    stale: Mask  # by state
    system: Array
    pattern: Indices  # which entries of the system are in use; last, a list of columns
    outputs: Array  # [output, term]; last, the integral of its size
    tallies: Array


@kernel
def follow(
    field: Field,
    pace: Array,
    window: Window,
    low: Array,
    high: Array,
    spans: Array,
    people: Array,
    series: Array,
    groups: Array,
    tallies: Array,
) -> float:
    """Carry people[strip, state, node] across the window, in place.

    Strips may stop sooner, after their own `spans`. The last state is the weight of the inflow.
    If series[output, term] has terms, it gets the outputs, and last their sizes. Its births are the guess from which
    the newborn are found, and what that search leaves open is returned.
    If there are `groups` of ages, tallies[group, link] gains each link's flow, and then those who leave the last cell.
    """
    n, terms = field.states, series.shape[1] - 1
    work = _prepare(field, pace, window, groups, tallies, series)
    born = 0
    while terms > 0 and born < len(low) and low[born] + high[born] < -2 * window[0]:
        born += 1
    older, change = np.zeros(series.shape), 0.0
    _recruit(field, older)
    for attempt in range(MOST_ROUNDS):
        first, last = (born, len(low)) if attempt == 0 else (0, born)
        for k in range(first, last):
            if attempt > 0:
                share = (-window[0] - low[k] - (high[k] - low[k]) * row(NODES, ())) / work.span
                basis(share, terms, work.ages, 0)
                for i in range(n):
                    put(people, (k, i), (high[k] - low[k]) * combine(series, i, terms, work.ages))
            _strip(field, work, low[k], high[k], spans[k] if len(spans) else work.span, people, k)
        change = 0.0
        for o in range(len(series)):
            moved = 0.0
            for j in range(terms + 1):
                found = older[o, j] + summed(row(work.outputs, (o, j))) * (2 * j + 1 if j < terms else 1) / work.span
                put(work.outputs, (o, j), 0.0)
                moved += abs(found - series[o, j]) if j < terms else 0.0
                if attempt == 0:
                    older[o, j] = found
                else:
                    series[o, j] = found
            if o < n and moved > 0:
                change = max(change, moved / (series[o, terms] + 1e-290))
        if born == 0 or (attempt > 0 and not change > max(1e-4 * window[2], 5e-15)) or (attempt > 12 and change > 0.1):
            break
    return change


@leaf
def _recruit(field: Field, series: Array) -> None:
    """Add the recruits to the births."""
    n, links, fixed, terms = field.states, field.links, field.fixed.shape[1], series.shape[1] - 1
    for k in range(len(links) if terms else 0):
        if links[k, 1] == n <= links[k, 2]:
            column, o = links[k, 0], links[k, 2] - n
            for j in range(1 if column < fixed else terms):
                part = field.fixed[0, column, 0] if column < fixed else field.varying[0, column - fixed, 0, j]
                series[o, j] += part
                series[o, terms] += part if j == 0 else 0.0


@inner
def _prepare(field: Field, pace: Array, window: Window, groups: Array, tallies: Array, series: Array) -> Work:
    n, links, cells, fixed = field.states, field.links, len(field.home), field.fixed.shape[1]
    columns, in_age = fixed + field.varying.shape[1], field.varying.shape[2]
    cuts = np.empty((4, max(cells + 1, len(groups))))
    edges = at_edges(field, window[0], window[1])
    for side in range(2):
        for k in range(cuts.shape[1]):
            cuts[side, k] = edges[side, k] if k <= cells else np.inf
            cuts[2 + side, k] = groups[k] - (window[1] if side else window[0]) if k < len(groups) else np.inf
    active, terms = np.zeros((cells, len(links) + 2), np.int64), np.zeros((cells, columns, in_age + 1), np.int64)
    slots, used, stiffest = np.zeros((columns, 2), np.int64), 0, 0.0
    for c in range(cells):
        stiffest = max(stiffest, pace[c] * (window[1] - window[0]))
        for column in range(columns):
            for i in range(field.fixed.shape[2] if column < fixed else in_age):
                if column < fixed and field.fixed[field.home[c], column, i] != 0.0:
                    terms[c, column, in_age] = i + 1
                for j in range(0 if column < fixed else field.varying.shape[3]):
                    if field.varying[c, column - fixed, i, j] != 0.0:
                        terms[c, column, i], terms[c, column, in_age] = j + 1, i + 1
            slots[column, 1] |= column >= fixed or terms[c, column, in_age] > 1
        for k in range(len(links)):
            counted = links[k, 1] < n and (series.shape[1] > 1 or len(groups) > 0)
            if terms[c, links[k, 0], in_age] > 0 and (links[k, 2] < n or counted):
                active[c, 2 + active[c, 0]] = k
                active[c, 0] += 1
                active[c, 1] += links[k, 2] < n
    for column in range(columns):
        slots[column, 0], used = used, used + 1 + slots[column, 1] * (ROW - 1)
    # The ends of a path are far more accurate than the stages, which only the high moments feel.
    reaches, allowed = np.zeros(ROW + 1), window[2] * (1e-4 if series.shape[1] > 1 else 0.02)
    for stages in range(ROW + 1):
        reaches[stages] = min(4 * (_FACTORIALS[stages] * allowed) ** (1 / (stages + 1)), MILD)
    unknowns = n * ROW if stiffest > _explicit(n) else 0
    return Work(
        window[0],
        window[1] - window[0],
        window[2],
        window[3],
        window[4],
        pace,
        reaches,
        cuts,
        active,
        terms,
        slots,
        np.empty((used, ROW)),
        np.empty((ROW * ROW, ROW)),
        np.empty((4 * ROW, ROW)),
        np.empty((ROW + 1, n + 1, ROW)),
        np.empty((ROW, n + 2, ROW)),
        np.empty(n, np.bool_),
        np.empty((unknowns, unknowns + 1, ROW)),
        np.empty((unknowns + 1, unknowns + 1), np.int64),
        np.zeros((len(series), series.shape[1], ROW)),
        tallies,
    )


@small
def _explicit(n: int) -> float:
    """The pace times span up to which many short parts cost less than a few that need elimination."""
    return 60.0 + 4.0 * n * n


@leaf
def _strip(field: Field, work: Work, low: float, high: float, span: float, people: Array, k: int) -> None:
    """All cohorts in a strip cross the same edges, in the order in which the middle one does."""
    n, cells, cuts, middle = field.states, len(field.home), work.cuts, low + (high - low) / 2
    size = 0.0
    for i in range(n + 1):
        put(work.path, (ROW, i), row(people, (k, i)))
        size += largest(abs(row(people, (k, i))))
    c, last_cell = find(cuts[0], middle), find(cuts[1], middle)
    g, last_group = find(cuts[2], middle), find(cuts[3], middle)
    offsets, entry, crossed = (high - low) * row(NODES, ()), filled(0.0), False
    while size != 0.0 and c < cells:
        edge, leave = c + 1 if last_cell > c else c, filled(work.span)
        if c != last_cell:
            leave = _crossing(field, work, edge, low, offsets)
        next_group = g < last_group and (c == last_cell or summed(leave - (cuts[2, g + 1] - low - offsets)) > 0)
        if next_group:
            leave = cuts[2, g + 1] - low - offsets
        last = (c == last_cell and not next_group) or (span < work.span and largest(leave) > span)
        leave = lower(higher(leave, entry), span)
        if c >= 0 and work.active[c, 0] > 0:
            # Taken from the cell's own edges where it can be, since times round away a narrow cell.
            depth, stay = filled(0.0) if crossed else low - cuts[0, c] + offsets + entry, leave - entry
            if crossed and not last and not next_group:
                stay = filled(field.grid[c + 1] - field.grid[c])
            if largest(stay) > 0:
                _cell(field, work, c, g, depth, entry, stay)
        if last:
            break
        entry, g, crossed = leave, g + next_group, not next_group and field.edges.shape[1] == 1
        c += 0 if next_group else 1 if last_cell > c else -1
    for i in range(n):
        put(people, (k, i), row(work.path, (ROW, i)) * (1.0 if c < cells else 0.0))
        if c >= cells and 0 <= g < len(work.tallies):
            work.tallies[g, len(field.links) + i] += summed(row(work.path, (ROW, i)) * row(WEIGHTS, ()))


@small
def _crossing(field: Field, work: Work, edge: int, low: float, offsets: Array) -> Array:
    """When each cohort meets an edge, counted from the window's start."""
    put(work.ages, (0,), work.cuts[0, edge] - low - offsets)
    rises = work.cuts[1, edge] < work.cuts[0, edge]
    for q in range(ROW if field.edges.shape[1] > 1 else 0):
        work.ages[0, q] = meeting(field, edge, work.ages[0, q], work.start, work.span, rises)
    return row(work.ages, (0,))


@small
def _link(field: Field, work: Work, c: int, k: int) -> tuple[int, int, int]:
    """The column, the source and the target of a cell's link."""
    link = np.uint64(work.active[c, 2 + k])
    return field.links[link, 0], field.links[link, 1], field.links[link, 2]


@small
def _shortened(terms: int, share: float) -> float:
    """The terms that a series needs on this share of its interval."""
    return terms if terms < 3 or share >= 1.0 else 30.0 / (30.0 / terms - math.log(share + 1e-30))


@small
def _cell(field: Field, work: Work, c: int, group: int, depth: Array, entry: Array, stay: Array) -> None:
    """One stay in cell c, by cohorts who begin it `depth` above where its lower edge was at the window's start."""
    n, in_age = field.states, field.varying.shape[2]
    age_terms = time_terms = 1
    moves = arrivals = False
    for k in range(work.active[c, 0]):
        column, source, target = _link(field, work, c, k)
        age_terms, time_terms = max(age_terms, work.terms[c, column, in_age]), max(time_terms, work.terms[c, column, 0])
        moves, arrivals = moves or (source < n and DEATH < target < n), arrivals or source == n
    longest, moments, moving = largest(stay), work.outputs.shape[1] - 1, field.edges.shape[1] > 1
    reach, width = work.pace[c] * longest, longest if moving else field.grid[c + 1] - field.grid[c]
    parts = (
        max(math.ceil(reach / work.reaches[ROW]), 1) if reach <= (_explicit(n) if moves or arrivals else 50.0) else 0
    )
    parts = max(parts, work.parts) if parts else 0
    # Parts that grow slowly hold any transient. A longer one is tried where there seems to be none.
    done, longer, daring = 0.0, 1.0 if moves or arrivals else 0.0, 30.0
    while done < 1.0 - 1e-14:
        safe = 1.0 / parts if parts else min(max(work.reaches[ROW] / reach, GROWTH * done), 1.0 - done)
        share = safe if parts else min(max(safe, longer), 1.0 - done)
        length, mild, span = stay * share, reach * share <= 1.01 * MILD, longest * share
        by_age, by_time = _shortened(age_terms, span / width), _shortened(time_terms, span / field.duration)
        least = int(0.6 * max(by_age, by_time) + 0.2 * min(by_age, by_time) + 2.5)
        stages = min(
            max(
                least,
                moments if span > 0.25 * work.span else 2 * moments // 3,
                work.stages if mild else STIFF_STAGES,
            ),
            ROW,
        )
        while mild and stages < ROW and reach * share > work.reaches[stages]:
            stages += 1
        _rates(
            field,
            work,
            c,
            stages,
            age_terms,
            max(moments, field.varying.shape[3]),
            depth + stay * done,
            entry + stay * done,
            length,
        )
        if mild or not (moves or arrivals):
            _substitute(field, work, c, stages, length)
        else:
            _eliminate(field, work, c, stages, length)
            defect = _defect(work.path, stages) / work.tolerance
            longer = share * (daring if defect < 0.01 else 0.8 * defect ** (-1 / stages) if defect < 1e4 else 0.0)
            if share > safe and not defect <= 1.0:
                daring = 1.5 if done > 0 else daring
                continue
        _observe(field, work, c, group, stages, length)
        size = 1.0 if arrivals else 0.0
        for i in range(n):
            left = largest(abs(row(work.path, (stages - 1, i))))
            put(work.path, (ROW, i), row(work.path, (stages - 1, i)) * (0.0 if left < 1e-300 else 1.0))
            size += left
        done = done + share if size >= 1e-300 else 1.0


@small
def _rates(
    field: Field, work: Work, c: int, stages: int, in_age: int, in_time: int, depth: Array, first: Array, length: Array
) -> None:
    """Every column that is not zero, at each stage."""
    fixed, last, home, moving = field.fixed.shape[1], field.varying.shape[2], field.home[c], field.edges.shape[1] > 1
    begun = work.start - field.start
    for g in range(stages):
        time = first + length * _STAGES[stages, g]
        basis((time + begun) / field.duration, max(in_time, field.edges.shape[1]), work.times, g * ROW)
        own = 0
        if in_age > 1:
            above = depth + length * _STAGES[stages, g]
            above = above + (value(field.edges, c, begun / field.duration) - field.grid[home] if moving else 0.0)
            basis(above / (field.grid[home + 1] - field.grid[home]), in_age, work.ages, 0)
            if moving:
                own, times = 2 * ROW, work.times[g * ROW :]
                low = combine(field.edges, c, field.edges.shape[1], times)
                width = combine(field.edges, c + 1, field.edges.shape[1], times) - low
                basis(lower(higher((above + field.grid[home] - low) / width, 0.0), 1.0), in_age, work.ages, own)
        for column in range(len(work.slots)):
            terms = work.terms[c, column, last]
            if terms > 0 and (g == 0 or work.slots[column, 1]):
                total = filled(0.0)
                for i in range(terms):
                    if column < fixed:
                        part, polynomial = filled(field.fixed[home, column, i]), i
                    else:
                        part, polynomial = filled(0.0), own + i
                        for j in range(work.terms[c, column, i]):
                            part = part + field.varying[c, column - fixed, i, j] * row(work.times, (g * ROW + j,))
                    total = total + (part * row(work.ages, (polynomial,)) if i else part)
                put(work.rates, (work.slots[column, 0] + g,), total)
        for i in range(field.states + 1):
            put(work.path, (g, i), row(work.path, (ROW, i)))


@small
def _integrate(slopes: Array, stages: int, i: int, spare: int) -> None:
    """Put the integrals of slopes[:, i] up to each stage into slopes[:, spare], four at a time to share the loads."""
    for g in range(0, stages, 4):
        first = second = third = fourth = filled(0.0)
        weights = _INTEGRALS[stages, g : g + 4]
        for h in range(stages):
            slope = row(slopes, (h, i))
            first, second = first + weights[0, h] * slope, second + weights[1, h] * slope
            third, fourth = third + weights[2, h] * slope, fourth + weights[3, h] * slope
        put(slopes, (g, spare), first)
        put(slopes, (g + 1, spare), second)
        put(slopes, (g + 2, spare), third)
        put(slopes, (g + 3, spare), fourth)


@small
def _substitute(field: Field, work: Work, c: int, stages: int, length: Array) -> None:
    """Each state is its own survival S times (its start + the integral of its gains over S).

    A state is solved again whenever one that feeds it has changed. Moves that run one way thus take one round,
    and nothing is subtracted, so the smallest state keeps its digits.
    """
    n, path, slopes, stale = field.states, work.path, work.slopes, work.stale
    for i in range(n):
        stale[i] = False
        for g in range(stages):
            put(slopes, (g, i), 0.0)
    for k in range(work.active[c, 1]):
        column, source, target = _link(field, work, c, k)
        slot, stride = work.slots[column, 0], work.slots[column, 1]
        if target != DEATH and largest(abs(row(path, (ROW, source)))) > 0:
            stale[target] = True
        for g in range(stages if source < n else 0):
            put(slopes, (g, source), row(slopes, (g, source)) + row(work.rates, (slot + g * stride,)))
    for i in range(n):
        _integrate(slopes, stages, i, n + 1)
        for g in range(stages):
            put(slopes, (g, i), exp((0.0 - length) * row(slopes, (g, n + 1))))
            put(path, (g, i), row(path, (ROW, i)) * row(slopes, (g, i)))
    allowed, rounds, busy = max(1e-6 * work.tolerance, 3e-16), 0, True
    while busy and rounds < n + MOST_ROUNDS:
        busy, rounds, fresh = False, rounds + 1, True
        for k in range(work.active[c, 1]):
            column, source, target = _link(field, work, c, k)
            if target == DEATH or not stale[target]:
                continue
            slot, stride = work.slots[column, 0], work.slots[column, 1]
            for g in range(stages):
                gain = row(work.rates, (slot + g * stride,)) * row(path, (g, source))
                put(slopes, (g, n), gain if fresh else row(slopes, (g, n)) + gain)
            fresh = k + 1 == work.active[c, 1] or _link(field, work, c, k + 1)[2] != target
            if fresh:
                for g in range(stages):
                    put(slopes, (g, n), row(slopes, (g, n)) / row(slopes, (g, target)))
                _integrate(slopes, stages, n, n + 1)
                before, start = row(path, (stages - 1, target)), row(path, (ROW, target))
                for g in range(stages):
                    put(path, (g, target), row(slopes, (g, target)) * (start + length * row(slopes, (g, n + 1))))
                end, stale[target] = row(path, (stages - 1, target)), False
                changed = largest(abs(end - before)) > allowed * largest(abs(end))
                for other in range(work.active[c, 1] if changed else 0):
                    _, origin, fed = _link(field, work, c, other)
                    if origin == target and fed != DEATH:
                        stale[fed], busy = True, True


@small
def _take(system: Array, filled_in: Indices, r: int, s: int, amount: Array) -> None:
    put(system, (r, s), (row(system, (r, s)) if filled_in[np.uint64(r), np.uint64(s)] else filled(0.0)) - amount)
    filled_in[np.uint64(r), np.uint64(s)] = 1


@leaf
def _eliminate(field: Field, work: Work, c: int, stages: int, length: Array) -> None:
    """Radau collocation, for a part that is stiff. Pivoting would mix a large state's rounding into a small one."""
    n, system, filled_in, columns = field.states, work.system, work.pattern, work.pattern[-1]
    size = n * stages  # state by state, so that moves which run one way leave most of the system empty
    for r in range(size):
        for s in range(size):
            filled_in[r, s] = 0
        for s in range(r // stages * stages, (r // stages + 1) * stages):
            filled_in[r, s] = 1
            put(system, (r, s), 1.0 if r == s else 0.0)
        put(system, (r, size), row(work.path, (ROW, r // stages)))
        filled_in[r, size] = 1
    for k in range(work.active[c, 1]):
        column, source, target = _link(field, work, c, k)
        slot, stride = work.slots[column, 0], work.slots[column, 1]
        for h in range(stages):
            rate, s = length * row(work.rates, (slot + h * stride,)), min(source * stages + h, size)
            for g in range(stages):
                flow = _INTEGRALS[stages, g, h] * (rate if source < n else 0.0 - rate * row(work.path, (ROW, n)))
                if source < n:
                    _take(system, filled_in, source * stages + g, s, 0.0 - flow)
                if target != DEATH:
                    _take(system, filled_in, target * stages + g, s, flow)
    for p in range(size):
        count, pivot = 0, 1.0 / row(system, (p, p))
        for s in range(p + 1, size + 1):
            if filled_in[p, s]:
                columns[count], count = s, count + 1
                put(system, (p, s), row(system, (p, s)) * pivot)
        for r in range(p + 1, size):
            for k in range(count if filled_in[r, p] else 0):
                _take(system, filled_in, r, columns[k], row(system, (r, p)) * row(system, (p, columns[k])))
    for p in range(size - 1, -1, -1):
        for s in range(p + 1, size):
            if filled_in[p, s]:
                _take(system, filled_in, p, size, row(system, (p, s)) * row(system, (s, size)))
        put(work.path, (p % stages, p // stages), row(system, (p, size)))


@small
def _defect(path: Array, stages: int) -> float:
    """How far the polynomial through a part's stages misses its start, against each state's lesser end."""
    worst = 0.0
    for i in range(path.shape[1] - 1):
        start, gap = row(path, (ROW, i)), filled(0.0)
        for g in range(stages):
            gap = gap + _AT_START[stages, g] * (row(path, (g, i)) - start)
        worst = max(worst, largest(abs(gap) / (lower(abs(start), abs(row(path, (stages - 1, i)))) + 1e-300)))
    return worst


@small
def _observe(field: Field, work: Work, c: int, group: int, stages: int, length: Array) -> None:
    """Add this part of the paths to the outputs' moments, and to the tallies."""
    n, links, outputs, moments = field.states, field.links, work.outputs, work.outputs.shape[1] - 1
    tallied, count, weights = 0 <= group < len(work.tallies), work.active[c, 0], length * row(WEIGHTS, ())
    fresh = True
    for k in range(0 if tallied else work.active[c, 1] if moments else count, count):
        link = work.active[c, 2 + k]
        slot, stride, o = work.slots[links[link, 0], 0], work.slots[links[link, 0], 1], links[link, 2] - n
        flow = gross = filled(0.0)
        for g in range(stages):
            part = row(work.rates, (slot + g * stride,)) * row(work.path, (g, links[link, 1]))
            part = part * weights * _INTEGRALS[stages, stages - 1, g]
            put(work.slopes, (g, 0), part if fresh else row(work.slopes, (g, 0)) + part)
            flow, gross = flow + part, gross + abs(part)
        fresh = k + 1 == count or links[work.active[c, 3 + k], 2] != o + n
        if tallied:
            work.tallies[group, link] += summed(flow)
            continue
        put(outputs, (o, moments), row(outputs, (o, moments)) + gross)
        for g in range(stages if fresh else 0):
            part = row(work.slopes, (g, 0))
            for j in range(moments):
                put(outputs, (o, j), row(outputs, (o, j)) + part * row(work.times, (g * ROW + j,)))
