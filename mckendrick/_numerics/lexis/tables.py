"""A whole step where rates are constant in age within cells, nobody arrives or changes state, and no cell is skipped.

All cohorts in a cell then share one survival S(s). With U the people about to leave the cell, by the time s at
which they do, and F those who enter it, its count is S(s) [N + ∫ (F / S - U)], and the next cell's F is S U.
Rows run with age, so backwards in s.
"""

import numpy as np

from ..arrays import Array
from ..compiling import ROW, exp, filled, kernel, largest, put, row, summed
from ..curves import running_integral
from .characteristics import MOST_ROUNDS
from .field import Field
from .legendre import AT_NODES, NODES, WEIGHTS, combine

_SINCE = np.ascontiguousarray(running_integral(NODES)[::-1, ::-1].T)  # [node, node]: integrals from s = 0
_IN_TIME = np.ascontiguousarray(AT_NODES[:, ::-1])
_INTEGRATED = _IN_TIME @ _SINCE
_MOMENTS = (2 * np.arange(ROW)[:, None] + 1) * _IN_TIME * WEIGHTS


@kernel
def cross_tables(
    field: Field, tolerance: float, edges: Array, strips: Array, people: Array, series: Array, shares: Array
) -> float:
    """As `follow` over the whole step, given the cohorts at the `edges`. It fills the `shares` that survive.

    It returns -1, and leaves the series alone, if someone crosses two edges or those who cross one are not one strip.
    """
    n, links, cells, terms, fixed = (
        field.states,
        field.links,
        len(field.home),
        series.shape[1] - 1,
        field.fixed.shape[1],
    )
    survival, leaving, present = np.empty((cells, n, ROW)), np.zeros((cells + 1, n, ROW)), np.zeros((cells, n))
    inverse, in_rows = np.empty((cells, n, ROW)), np.zeros((cells * n // ROW + 1, ROW))
    rates = in_rows.reshape(-1)[: cells * n].reshape(cells, n)  # the mean rates, and then the shares that outlive them
    varying = field.varying.reshape(-1, field.varying.shape[3])
    for c in range(cells):
        if edges[0, c + 1] - edges[0, c] < (1 - 1e-9) * field.duration:
            return -1.0
        for i in range(n):  # the first links are the deaths, state by state
            column = links[i, 0]
            if column < fixed:
                rates[c, i] = field.fixed[c, column, 0]
                hazard = rates[c, i] * row(_INTEGRATED, (0,))
            else:
                k = c * field.varying.shape[1] + column - fixed
                rates[c, i], hazard = varying[k, 0], combine(varying, k, varying.shape[1], _INTEGRATED)
            put(survival, (c, i), exp(hazard * -field.duration))
            put(inverse, (c, i), 1.0 / row(survival, (c, i)))
    for k in range(len(in_rows)):
        put(in_rows, (k,), exp(row(in_rows, (k,)) * -field.duration))
    c = -1
    for k in range(len(people)):
        middle = (strips[k] + strips[k + 1]) / 2
        while c < cells and edges[0, c + 1] <= middle:
            c += 1
        crosses = c < cells and edges[1, c + 1] <= middle
        if crosses and not abs((strips[k + 1] - strips[k]) / field.duration - 1) < 1e-9:
            return -1.0
        for i in range(n):
            share = filled(1.0 if c < 0 else 0.0)
            if 0 <= c < cells:
                present[c, i] += summed(row(people, (k, i)) * row(WEIGHTS, ()))
                share = row(survival, (c, i)) if crosses else filled(rates[c, i])
            if crosses:
                put(leaving, (c + 1, i), row(people, (k, i)))
                share = share * rates[c + 1, i] * row(inverse, (c + 1, i)) if c + 1 < cells else filled(0.0)
            put(shares, (0, k, i), share)
    # The first cell comes last, and again until its own births settle.
    counts, outputs, older = np.empty((n + 1, ROW)), np.zeros((2, len(series), ROW)), np.empty((2, len(series), ROW))
    change = 0.0
    for turn in range(cells + MOST_ROUNDS):
        c = max(cells - 1 - turn, 0)
        for i in range(n):
            if c > 0:
                entering = row(leaving, (c, i)) * row(survival, (c - 1, i))
            else:
                entering = field.duration * combine(series, i, terms, _IN_TIME)
            put(counts, (n,), entering * row(inverse, (c, i)) - row(leaving, (c + 1, i)))
            put(counts, (i,), row(survival, (c, i)) * (present[c, i] + combine(counts, n, ROW, _SINCE)))
        for o in range(len(series) if c == 0 else 0):
            for part in range(2):
                if turn == cells - 1:
                    put(older, (part, o), row(outputs, (part, o)))
                put(outputs, (part, o), row(older, (part, o)))
        put(counts, (n,), 1.0 if c == 0 else 0.0)  # for recruits
        for link in range(n, len(links)):
            column, o, flow = links[link, 0], links[link, 2] - n, row(counts, (links[link, 1],))
            if column < fixed:
                flow = flow * field.fixed[c, column, 0]
            else:
                k = c * field.varying.shape[1] + column - fixed
                if varying[k, 0] == 0.0:  # as in most cells of a fertility
                    continue
                flow = flow * combine(varying, k, varying.shape[1], _IN_TIME)
            put(outputs, (0, o), row(outputs, (0, o)) + flow)
            put(outputs, (1, o), row(outputs, (1, o)) + abs(flow))
        if c == 0:
            change = 0.0
            for o in range(len(series)):
                found = row(outputs, (0, o))
                before = combine(series, o, terms, _IN_TIME)
                series[o, terms] = summed(row(outputs, (1, o)) * row(WEIGHTS, ()))
                for j in range(terms):
                    series[o, j] = summed(found * row(_MOMENTS, (j,)))
                moved = largest(abs(combine(series, o, terms, _IN_TIME) - before))
                if o < n and moved > 0:
                    change = max(change, moved / (series[o, terms] + 1e-290))
            if not change > max(1e-4 * tolerance, 5e-15):
                break
    return change
