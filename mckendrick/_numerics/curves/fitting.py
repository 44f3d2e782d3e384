"""Turn a function into a piecewise polynomial, finding its jumps, kinks and singular ends."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ..arrays import EPS, Array, Mask
from ..compiling import kernel, leaf
from .piecewise import Piecewise, mesh
from .polynomials import lobatto, to_legendre, to_powers

Function = Callable[[Array], Array]

TERMS = 17
FIRST_CELLS = 32  # cells over the whole span in the first round of sampling
SCAN_POINTS = 8192  # evenly spaced checks for features narrower than that round sees
SCAN_VALUES = 2_000_000  # fewer checks where each returns a large matrix
MOST_CELLS = 40_000
MOST_VALUES = 30_000_000
TOLERANCE = 1e-13
FLOOR = 1e-6  # of a function's typical size: smaller values are held to an absolute tolerance
# A tail below that floor may count all the same, as under a negative growth rate. So it is held to its own size too,
# down to cells of this share of their age. An exponential underflows before it needs narrower ones.
TAIL_CELLS = 1 / 300
# A function may grow by many orders, as Gompertz mortality does, and still matter most where it is small.
AHEAD = 1e-24
# Off centre, so that a cut never falls on a round number and hides a jump there.
CUT = 0.4871
NUDGE = 4 * EPS  # ends are sampled this far inside, so either side may own the value at a jump
SLIVER = 512 * EPS
SMALLEST = 1e-30  # of the span: the narrowest cell next to zero, where floats allow more

NODES = lobatto(TERMS)[0]
_TO_LEGENDRE = to_legendre(NODES)
_TO_POWERS = to_powers(TERMS)
_ZOOM = np.linspace(0, 1, 33)


class Fit(NamedTuple):
    curve: Piecewise
    breaks: Array  # where the function is not smooth, ends included
    error: Array  # by cell: the largest absolute error, beyond that of rounding the argument
    size: Array  # by cell: the largest absolute value

    def relative_error(self, singular_end: bool = False) -> float:
        """The error of the integral, against the integral of the function's size.

        With `singular_end`, what lies within rounding of the last edge is left out.
        """
        edges = self.curve.edges
        widths = edges[1:] - edges[:-1]
        if singular_end:
            widths[edges[:-1] >= edges[-1] * (1 - 4 * SLIVER)] = 0.0
        whole = self.size @ widths
        return float(self.error @ widths / whole) if whole > 0 else 0.0


def fit(
    function: Function,
    breaks: Array,
    *,
    scan: bool,
    cells: Array | None = None,
    floor: float = FLOOR,
    ahead: float = AHEAD,
    tails: bool = True,
) -> Fit:
    """Fit a function that may be rough at places other than `breaks`, whose ends are the span.

    `cells` are further edges to start from. With `scan`, or on any sign of a function that is
    rougher than declared, the fit is checked at many more points.
    """
    start, stop = breaks[0], breaks[-1]
    extra = [] if cells is None else [cells]
    first = _first_cells(breaks, FIRST_CELLS)
    refined = partial(refine, function, locate=True, floor=floor, ahead=ahead, tails=tails)
    result = refined(mesh([first, *extra], start, stop) if extra else first, breaks)
    if scan or len(result.breaks) > len(breaks) or not result.size.any():
        missed = _missed(function, result)
        if len(missed):
            extra.append(missed)
            result = refined(mesh([result.curve.edges, missed], start, stop), result.breaks)
    if len(result.breaks) > len(breaks):
        # Starting again from the true breaks leaves no trace of the search in the mesh.
        first = _first_cells(result.breaks, FIRST_CELLS)
        clean = refined(mesh([first, *extra[: cells is not None]], start, stop), result.breaks)
        if not len(_missed(function, clean)):
            return clean
    return result


def refine(
    function: Function,
    cells: Array,
    breaks: Array,
    *,
    locate: bool = False,
    tolerance: float = TOLERANCE,
    floor: float = FLOOR,
    ahead: float = AHEAD,
    tails: bool = False,
) -> Fit:
    """Split `cells` until each holds a polynomial.

    Values below `floor` times an entry's typical size are held to an absolute tolerance; the
    sizes in later cells count towards that times `ahead`. With `tails`, falling values have no such floor.
    With `locate`, a cell that fails is searched for a break to cut at.
    """
    low, high = cells[:-1].copy(), cells[1:].copy()
    narrowest = SMALLEST * (cells[-1] - cells[0])
    before = np.full(len(low), np.inf)
    parts: list[tuple[Array, ...]] = []
    typical, count = cells[:0], 0
    while True:
        values = function(sample_points(low, high, NODES).ravel())
        shape = values.shape[1:]
        values = np.ascontiguousarray(values).reshape(len(low), TERMS, -1)
        if not parts:
            typical = _typical(values, low, high, ahead)
        coef = _TO_LEGENDRE @ values
        count += len(low)
        spent = count > MOST_CELLS or count * values[0].size > MOST_VALUES
        verdict = np.empty((3, len(low)))
        limits = (tolerance, floor, narrowest, float(spent), TAIL_CELLS if tails else np.inf)
        terms, failures = _judge(values, coef, low, high, before, typical, limits, _TO_POWERS, verdict)
        error, size, excess = verdict
        if not failures and not parts:
            coef = np.ascontiguousarray(coef[:, :terms]).reshape(len(low), terms, *shape)
            return Fit(Piecewise(cells, coef), breaks, error, size)
        failed = excess > 0
        parts.append((low[~failed], coef[~failed], error[~failed], size[~failed]))
        if not failures:
            break
        low, high, before = low[failed], high[failed], excess[failed]
        cuts, rough = low + CUT * (high - low), np.zeros(len(low), bool)
        if locate and (len(parts) > 1 or before.max() > 1e-11):  # a near miss only needs a finer cell
            sizes = np.abs(values[failed]).max(1)
            cuts, found, rough = _cuts(function, low, high, sizes, narrowest)
            breaks = mesh([breaks, found], breaks[0], breaks[-1])
        starts = np.union1d(low, cuts)
        parent = np.searchsorted(low, starts, "right") - 1
        # Noise shows in neighbouring cells alike, and splitting does not lower it.
        alike = (high[:-1] == low[1:]) & (np.abs(np.log(before[1:] / before[:-1])) < 3)
        before = np.where((np.append(alike, False) | np.append(False, alike)) & ~rough, before, np.inf)[parent]
        typical = typical[failed][parent]
        low, high = starts, np.minimum(np.append(starts[1:], np.inf), high[parent])
    low, coef, error, size = (np.concatenate(part) for part in zip(*parts, strict=True))
    order = np.argsort(low)
    terms = 1 + int(np.flatnonzero(coef.any((0, 2))).max(initial=0))
    coef = coef[order, :terms].reshape(len(low), terms, *shape)
    return Fit(Piecewise(np.append(low[order], cells[-1]), coef), breaks, error[order], size[order])


@kernel
def sample_points(low: Array, high: Array, nodes: Array) -> Array:
    points = np.empty((len(low), len(nodes)))
    for c in range(len(low)):
        width = high[c] - low[c]
        first = low[c] + min(NUDGE * max(abs(low[c]), width / 8), width / 4)
        last = high[c] - min(NUDGE * max(abs(high[c]), width / 8), width / 4)
        for j in range(len(nodes)):
            points[c, j] = min(max(low[c] + width * nodes[j], first), last)
    return points


@kernel
def _first_cells(breaks: Array, count: int) -> Array:
    edges = np.empty(count + 2 * len(breaks))
    used = 0
    for b in range(len(breaks) - 1):
        width = breaks[b + 1] - breaks[b]
        pieces = int(count * width / (breaks[-1] - breaks[0])) + 1
        for p in range(pieces):
            edges[used] = breaks[b] + (width * (p + CUT - 0.5) / pieces if p else 0.0)
            used += 1
    edges[used] = breaks[-1]
    return edges[: used + 1]


@kernel
def _typical(values: Array, low: Array, high: Array, ahead: float) -> Array:
    """Each entry's size up to each cell, leaving out spikes and singular ends. Later sizes count times `ahead`."""
    cells, terms, entries = values.shape
    typical = np.zeros((cells, entries))
    for c in range(cells):
        wide = high[c] - low[c] > 1e-3 * (high[-1] - low[0])
        for e in range(entries):
            own = min(abs(values[c, terms // 2, e]), abs(values[c, 1, e])) if wide else 0.0
            typical[c, e] = max(typical[max(c - 1, 0), e], own)
    for c in range(cells - 1):
        for e in range(entries):
            typical[c, e] = max(typical[c, e], ahead * typical[cells - 1, e])
    return typical


@kernel
def _judge(
    values: Array,
    coef: Array,
    low: Array,
    high: Array,
    before: Array,
    typical: Array,
    limits: tuple[float, float, float, float, float],
    to_powers: Array,
    verdict: Array,
) -> tuple[int, int]:
    """Accept or fail each cell, and turn its Legendre coefficients into those of powers."""
    tolerance, floor, narrowest, spent, tail_cells = limits
    cells, terms, entries = values.shape
    most_terms = failures = 0
    for c in range(cells):
        width, reach = high[c] - low[c], max(abs(low[c]), abs(high[c]))
        sliver = width <= max(SLIVER * reach, narrowest)
        error = size = excess = 0.0
        for e in range(entries):
            least = most = values[c, 0, e]
            for j in range(1, terms):
                least, most = min(least, values[c, j, e]), max(most, values[c, j, e])
            largest = max(most, -least)
            tail = max(abs(coef[c, terms - 1, e]), 0.2 * abs(coef[c, terms - 2, e]))
            # Rounding the argument moves the values by about this much. The spread of the
            # inner nodes gives the slope, so that a singular end cannot excuse itself.
            noise = 6 * EPS * reach / width * abs(values[c, terms - 3, e] - values[c, 2, e]) + 1e-300
            falling = abs(values[c, terms - 1, e]) < abs(values[c, 0, e]) and width > tail_cells * reach
            scale = max(largest, 1e-280 if falling else floor * typical[c, e])
            cut = 5 * EPS * scale + noise / 4
            kept = terms
            if least == most or sliver:
                coef[c, 0, e], kept = values[c, terms // 2, e], 1
                tail = min(most - least, 10 * abs(coef[c, 0, e]))
                largest, noise = abs(coef[c, 0, e]), 0.0
            elif tail > tolerance * scale + noise:
                relative = tail / max(scale, typical[c, e])
                if spent or (0.3 * before[c] < relative < 1e-6 and _level(coef, c, e, tail)):
                    cut = 3 * tail
                    tail *= 10
                else:
                    excess = max(excess, relative)
            while kept > 1 and abs(coef[c, kept - 1, e]) <= cut:
                kept -= 1
                tail = max(tail, abs(coef[c, kept, e]) - 20 * EPS * largest)
            for k in range(terms):
                total = 0.0
                for j in range(np.uint64(k), np.uint64(kept)):
                    total += to_powers[k, j] * coef[c, j, e]
                coef[c, k, e] = total
            most_terms = max(most_terms, kept)
            error, size = max(error, tail - noise), max(size, largest)
        verdict[0, c], verdict[1, c], verdict[2, c] = error, size, excess
        failures += excess > 0
    return most_terms, failures


@leaf
def _level(coef: Array, c: int, e: int, tail: float) -> bool:
    """Whether the upper coefficients have levelled off, as those of noise do."""
    terms = coef.shape[1]
    return bool(max(abs(coef[c, terms - 5, e]), abs(coef[c, terms - 6, e])) < 10 * tail)


def _zoom(function: Function, low: Array, high: Array, size: Array, narrowest: float) -> tuple[Array, Array, Mask]:
    """Close in on each cell's roughest point. The mask says where it stayed sharp to the end."""
    low, high = low.copy(), high.copy()
    rough = np.zeros(len(low), bool)
    live = np.arange(len(low))
    scale = np.where(size > 0, size, 1.0)[:, None]
    for _ in range(18):
        points = sample_points(low[live], high[live], _ZOOM)
        values = function(points.ravel()).reshape(*points.shape, -1) / scale[live]
        bumps = np.abs(np.diff(values, 4, axis=1)).max(2)
        rows, peak = np.arange(len(live)), bumps.argmax(1)
        height = bumps[rows, peak]
        noise = 100 * EPS * np.abs(values).max((1, 2))
        sharp = height > 30 * np.median(bumps, axis=1) + noise
        # A kink sinks into rounding noise while still sharp; a steep smooth rise levels out first.
        rough[live] = sharp | (rough[live] & (height < 300 * noise))
        rows, peak, live = rows[sharp], peak[sharp], live[sharp]
        low[live] = np.where(peak == 0, low[live], points[rows, peak])
        high[live] = np.where(peak + 5 == len(_ZOOM), high[live], points[rows, peak + 4])
        live = live[high[live] - low[live] > np.maximum(SLIVER / 2 * np.abs(high[live]), narrowest)]
        if not len(live):
            break
    return low, high, rough


def _cuts(function: Function, low: Array, high: Array, size: Array, narrowest: float) -> tuple[Array, Array, Mask]:
    """Where to cut each failed cell, which of those cuts are breaks, and which cells are rough."""
    left, right, rough = _zoom(function, low, high, size, narrowest)
    cuts, found = list((low + CUT * (high - low))[~rough]), []
    for c in np.flatnonzero(rough):
        width, window = high[c] - low[c], right[c] - left[c]
        if left[c] > low[c] and right[c] < high[c]:
            found.append(_pinpoint(function, left[c], right[c], size[c]))
        else:
            distances = width * 0.5 ** np.arange(1, 17)
            distances = distances[distances >= min(window, width / 2)]
            cuts.extend(low[c] + distances if left[c] == low[c] else high[c] - distances)
    return np.array(cuts + found), np.array(found), rough


def locate(function: Function, low: float, high: float) -> float | None:
    """The roughest point between two others, if it is a jump or a kink."""
    ends = np.array([low]), np.array([high])
    size = np.abs(function(sample_points(*ends, NODES)[0])).reshape(TERMS, -1).max(0, keepdims=True)
    left, right, rough = _zoom(function, *ends, size, SMALLEST * (high - low))
    return _pinpoint(function, left[0], right[0], size[0]) if rough[0] and low < left[0] and right[0] < high else None


def _pinpoint(function: Function, left: float, right: float, size: Array) -> float:
    """The place of a break within a narrow window, as a short decimal if one fits."""
    if right - left <= SLIVER * abs(right):
        points = np.unique(np.linspace(left, right, 1025))
        steps = np.abs(np.diff(function(points).reshape(len(points), -1), axis=0))
        heights = (steps / np.where(size > 0, size, 1.0)).max(1)
        if heights.max() > 0.25 * heights.sum():
            place = points[heights.argmax() + 1]
            left, right = place - 2 * EPS * abs(place), place + 2 * EPS * abs(place)
    middle = (left + right) / 2
    return next(x for x in (float(f"{middle:.{digits}e}") for digits in range(17)) if left <= x <= right)


def _missed(function: Function, result: Fit) -> Array:
    """Cuts that expose the features which a dense scan sees and the fit does not."""
    curve = result.curve
    start, stop = curve.edges[[0, -1]]
    count = min(SCAN_POINTS, max(SCAN_VALUES // curve.flat.shape[2], 512))
    points = start + (stop - start) / count * (np.arange(count) + CUT)
    gaps = np.abs(function(points) - curve(points)).reshape(count, -1)
    typical = np.maximum.accumulate(result.size * (np.diff(curve.edges) > 1e-3 * (stop - start)))
    floor = FLOOR * np.maximum(typical, AHEAD * typical[-1])
    allowed = 1e-10 * np.maximum(result.size, floor) + 100 * result.error + 1e-290
    if gaps.max() <= allowed.min():
        return np.empty(0)
    return np.asarray(points[(gaps > Piecewise(curve.edges, allowed[:, None])(points)[:, None]).any(1)])
