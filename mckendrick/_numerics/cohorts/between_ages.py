"""Solutions of Y' = Q(a) Y between many pairs of points."""

import math

import numpy as np

from ..arrays import Array
from ..compiling import LANES, WIDE, kernel, leaf, load, plus, store, zeros
from ..curves import Piecewise, refind
from ..matrices import copy, multiply, norm
from .within_cell import INVERSES, cross, finish, localise, taylor, workspace_by_entry

STRIDES = 24
BUNDLE = 2 * LANES  # vectors between the same two cells that are carried as the columns of one matrix
MILD = 12.0  # norm times span, up to which a bundle's Taylor steps beat crossing with each vector

Cells = tuple[int, int, int]  # the first cell of a span, the first that it may cross whole, and its last
Work = tuple[Array, Array, Array]  # from `workspace_by_entry`


class Flow:
    """Carries vectors or matrices from any age to any later one.

    Whole cells are crossed with a binary tree of products of their propagators. Nothing is ever
    inverted: with fast transitions the propagator from age 0 is singular to rounding. The open
    cell is crossed in strides that are powers of two.
    """

    def __init__(self, Q: Piecewise) -> None:
        self._Q = Q
        # One state has kernels of its own, which compile in a fraction of the time.
        self._tree, self._stride, self._strides = (_propagators if Q.shape[0] > 1 else _survivals)(Q.edges, Q.coef)

    def __call__(self, stop: Array, span: Array, Y: Array) -> Array:
        """Carry each Y[p], of shape (n, k), over span[p] up to stop[p], in place. Past Q's end it is zero.

        Given the span, and not the start, a short one keeps its digits at a late age.
        """
        if Y.shape[1] == 1:
            _survive(self._Q.edges, self._Q.coef, self._tree, stop, span, Y)
        else:
            _carry(self._Q.edges, self._Q.coef, self._tree, self._stride, self._strides, stop, span, Y)
        return Y


@leaf
def _exponent(edges: Array, Q: Array, c: int, start: float, span: float) -> float:
    """The integral of one state's rate over a span from `start` within cell c, with no difference of integrals."""
    size = edges[c + 1] - edges[c]
    low = max(start - edges[c], 0.0) / size
    high, power, quotient, mean = low + span / size, 1.0, 1.0, Q[c, 0, 0, 0]
    for k in range(1, Q.shape[1]):
        power *= low
        quotient = quotient * high + power
        mean += Q[c, k, 0, 0] * quotient * INVERSES[k + 1]
    return float(mean * span)


@kernel
def _survivals(edges: Array, Q: Array) -> tuple[Array, float, Array]:
    """`_propagators` for one state, which needs no strides."""
    cells = len(Q)
    tree = np.empty((2 * cells, 1, 1))
    for c in range(cells):
        width = edges[c + 1] - edges[c]
        tree[cells + c, 0, 0] = math.exp(_exponent(edges, Q, c, edges[c], width)) if width < np.inf else 1.0
    for node in range(cells - 1, 0, -1):
        tree[node, 0, 0] = tree[2 * node + 1, 0, 0] * tree[2 * node, 0, 0]
    return tree, 0.0, tree[:0]


@kernel
def _survive(edges: Array, Q: Array, tree: Array, stop: Array, spans: Array, Y: Array) -> None:
    """`_carry` for one state."""
    first = last = 0
    known, between = (-1, -1), 1.0
    for p in range(len(stop)):
        start, factor = stop[p] - spans[p], 0.0
        first, last = refind(edges, first, max(start, edges[0])), refind(edges, last, stop[p])
        if first >= 0 and 0 <= last < len(Q):
            whole = first if start <= edges[first] else first + 1
            if (whole, last) != known:
                known, between = (whole, last), _product(tree, whole, last)
            early, late = _parts(edges, (first, whole, last), stop[p], spans[p])
            exponent = _exponent(edges, Q, first, start, early) + _exponent(edges, Q, last, start, late)
            factor = between * math.exp(exponent)
        for j in range(Y.shape[2]):
            Y[p, 0, j] = Y[p, 0, j] * factor if factor else 0.0


@kernel
def _propagators(edges: Array, Q: Array) -> tuple[Array, float, Array]:
    """The tree, a stride in the open cell, and the propagators over 1, 2, 4, ... strides.

    Node i of the tree is the product of nodes 2i + 1 and 2i; the leaves are the cells.
    """
    cells, n, size = len(Q), Q.shape[2], norm(Q[-1], 0)
    tree = np.zeros((2 * cells, n, n))
    strides = np.zeros((STRIDES if edges[cells] == np.inf and size > 1e-300 else 0, n, n))
    q, series, bounds = workspace_by_entry(Q.shape[1], n, n)
    for c in range(cells):
        for i in range(n):
            tree[cells + c, i, i] = 1.0
        copy(tree, cells + c, series, 0)
        if edges[c + 1] < np.inf:
            cross(Q, c, 0.0, 1.0, edges[c + 1] - edges[c], q, series, bounds)
            copy(series, 0, tree, cells + c)
        elif len(strides):
            cross(Q, c, 0.0, 0.0, 0.5 / size, q, series, bounds)
            copy(series, 0, strides, 0)
    for node in range(cells - 1, 0, -1):
        multiply(tree, 2 * node + 1, tree, 2 * node, tree, node)
    for k in range(1, len(strides)):
        if norm(strides, k - 1) > 1e-152:  # or else the rest are zero
            multiply(strides, k - 1, strides, k - 1, strides, k)
    return tree, 0.5 / size, strides


@kernel
def _carry(
    edges: Array, Q: Array, tree: Array, stride: float, strides: Array, stop: Array, spans: Array, Y: Array
) -> None:
    terms, n, width = Q.shape[1], Y.shape[1], Y.shape[2]
    alone, bundled = workspace_by_entry(terms, n, width), workspace_by_entry(terms, n, BUNDLE)
    _carry_all(edges, Q, tree, stride, strides, stop, spans, Y, alone, bundled, np.empty((n + 4, BUNDLE)))


@leaf
def _carry_all(
    edges: Array,
    Q: Array,
    tree: Array,
    stride: float,
    strides: Array,
    stop: Array,
    spans: Array,
    Y: Array,
    alone: Work,
    bundled: Work,
    room: Array,
) -> None:
    """A quadrature's points come in runs between the same two cells, and each run shares its work."""
    n, width, table = Y.shape[1], Y.shape[2], Q.shape[1] == 1
    low = first = last = 0
    while low < len(stop):
        first, last = refind(edges, first, max(stop[low] - spans[low], edges[0])), refind(edges, last, stop[low])
        high, at_edge = low + 1, stop[low] - spans[low] <= edges[max(first, 0)]
        if first < 0 or last >= len(Q):
            for e in range(n * width):
                Y[low].flat[e] = 0.0
            low = high
            continue
        while high < min(low + BUNDLE, len(stop)) and edges[last] <= stop[high] < edges[last + 1]:
            age = max(stop[high] - spans[high], edges[0])
            if not edges[first] <= age < edges[first + 1] or (age == edges[first]) != at_edge:
                break
            high += 1
        cells = first, first if at_edge else first + 1, last
        together = BUNDLE >= WIDE and width == 1 and high - low > 2 and (table or at_edge)
        run = slice(low, high)
        if not (together and _carry_bundle(edges, Q, tree, cells, stop[run], spans[run], Y[run], bundled, room)):
            for p in range(low, high):
                copy(Y, p, alone[1], 0)
                _carry_one(edges, Q, tree, stride, strides, cells, stop[p], spans[p], alone)
                copy(alone[1], 0, Y, p)
        low = high


@leaf
def _parts(edges: Array, cells: Cells, end: float, span: float) -> tuple[float, float]:
    """How much of a span lies before the cells that it crosses whole, and how much after."""
    first, whole, last = cells
    if first == last:
        return 0.0, span
    return max(span - (end - edges[whole]), 0.0) if first < whole else 0.0, end - edges[last]


@leaf
def _widest(cells: int, low: int, high: int) -> tuple[int, int]:
    """The node for the most cells from `low` on and below `high`, and the cell after them."""
    node, size = cells + low, 1
    while node % 2 == 0 and low + 2 * size <= high:
        node, size = node // 2, 2 * size
    return node, low + size


@leaf
def _product(tree: Array, low: int, high: int) -> float:
    product = 1.0
    while low < high:
        node, low = _widest(len(tree) // 2, low, high)
        product *= tree[node, 0, 0]
    return product


@leaf
def _through(tree: Array, low: int, high: int, series: Array) -> None:
    while low < high:
        node, low = _widest(len(tree) // 2, low, high)
        multiply(tree, node, series, 0, series, 1)
        copy(series, 1, series, 0)


@leaf
def _carry_one(
    edges: Array,
    Q: Array,
    tree: Array,
    stride: float,
    strides: Array,
    cells: Cells,
    end: float,
    span: float,
    work: Work,
) -> None:
    (first, whole, last), (q, series, bounds) = cells, work
    early, late = _parts(edges, cells, end, span)
    if early > 0:
        size = edges[whole] - edges[first]
        cross(Q, first, (end - span - edges[first]) / size, early / size, early, q, series, bounds)
    _through(tree, whole, last, series)
    if last == len(Q) - 1 and len(strides) and late < stride * 2.0**STRIDES:
        count = int(late / stride)
        late -= count * stride
        for k in range(STRIDES):
            if (count >> k) & 1:
                multiply(strides, k, series, 0, series, 1)
                copy(series, 1, series, 0)
    if late > 0:
        size = edges[last + 1] - edges[last]
        cross(Q, last, max(end - span - edges[last], 0.0) / size, late / size, late, q, series, bounds)


@leaf
def _carry_bundle(
    edges: Array,
    Q: Array,
    tree: Array,
    cells: Cells,
    stop: Array,
    spans: Array,
    Y: Array,
    work: Work,
    room: Array,
) -> bool:
    """False, and nothing done, if the rates are too fast."""
    (first, whole, last), series, n = cells, work[1], Y.shape[1]
    early, late = room[0], room[1]
    earliest = latest = 0.0
    for j in range(BUNDLE):
        early[j], late[j] = _parts(edges, cells, stop[j], spans[j]) if j < len(Y) else (0.0, 0.0)
        earliest, latest = max(earliest, early[j]), max(latest, late[j])
        for i in range(n):
            series[0, i, j] = Y[j, i, 0] if j < len(Y) else 0.0
    reach = norm(Q[first], 0) * earliest if earliest > 0 else 0.0
    for k in range(Q.shape[1]):
        reach += norm(Q[last], k) * latest
    if not reach <= MILD:
        return False
    _fan_out(Q, first, edges[first + 1] - edges[first], early, earliest, work, room[2:])
    _through(tree, whole, last, series)
    _fan_out(Q, last, edges[last + 1] - edges[last], late, latest, work, room[2:])
    for j in range(len(Y)):
        for i in range(n):
            Y[j, i, 0] = series[0, i, j]
    return True


@leaf
def _fan_out(Q: Array, c: int, size: float, spans: Array, longest: float, work: Work, room: Array) -> None:
    """Carry each column of series[0] over its own span from the start of cell c, or from anywhere if Q is constant."""
    (q, series, bounds), done, out = work, 0.0, room[2:]
    for i in range(len(out)):
        for j in range(BUNDLE):
            out[i, j] = series[0, i, j] if spans[j] == 0 else 0.0
    while done < longest:
        left = longest - done
        fraction, terms = taylor(q, localise(Q, c, done / size, left / size, left, q), series, bounds)
        end = longest if fraction == 1.0 else done + fraction * left
        for j in range(BUNDLE):  # whether the column's span ends within this step, and where
            room[0, j] = done < spans[j] <= end
            room[1, j] = (spans[j] - done) / (end - done) * room[0, j]
        for j in range(0, BUNDLE, LANES):
            for i in range(len(out)):
                values = zeros()
                for k in range(terms - 1, -1, -1):
                    values = plus(load(series[k], i, j), load(room, 1, j), values)
                store(out, i, j, plus(load(out, i, j), load(room, 0, j), values))
        if end < longest:
            finish(series, terms)
        done = end
    copy(out.reshape(1, *out.shape), 0, series, 0)
