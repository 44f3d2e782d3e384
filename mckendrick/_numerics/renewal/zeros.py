"""The zeros of det T(z) for an entire matrix function T that is real on the real axis.

The argument principle counts them and Newton's method finds them. Where the two disagree, the
region is halved until they agree, so none is skipped.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .transforms import Points

# T and its derivative at each point, with shape (2, points, n, n).
Function = Callable[[Points], Points]

MOST_POINTS = 200_000  # on one line
POINTS_AT_ONCE = 256
NEWTON_ROUNDS = 25
# These three are in units of the scale on which T varies.
CLUSTER = 3e-7  # zeros this close are found together, from one linear approximation of T
OFFSET = 1e-8  # T is singular at a zero, so that approximation is made this far beside it
FINEST = 1e-11


class Line(NamedTuple):
    """Points along a segment, with a continuous branch of ln det T and its derivative."""

    z: Points
    log: Points
    slope: Points

    @property
    def turn(self) -> float:
        return float((self.log[-1] - self.log[0]).imag)

    @property
    def moment(self) -> complex:
        """The integral of z d(ln det T), roughly."""
        return complex(0.5 * (self.z[1:] + self.z[:-1]) @ np.diff(self.log))


def quotients(T: Points, slope: Points) -> Points:
    """T⁻¹ T' at each point. Where T is singular to the last bit, that of a point just beside it."""
    singular = np.linalg.slogdet(T).sign == 0
    if singular.any():
        T = T.copy()
        T[singular] += 1e-15 * np.abs(T[singular].diagonal(0, 1, 2)).max(initial=1.0) * np.eye(T.shape[-1])
    return np.asarray(np.linalg.solve(T, slope))


def steps(T: Points, slope: Points) -> Points:
    """The steps from each point to the zeros of T's linear approximation, shortest first.

    Unlike Newton's method on the determinant, this converges quadratically to a repeated zero with
    independent null vectors, and shows how often it is repeated.
    """
    inverses = np.linalg.eigvals(quotients(T, slope))
    inverses = np.take_along_axis(inverses, np.argsort(-np.abs(inverses)), -1)
    return np.asarray(-1 / np.where(np.abs(inverses) > 1e-200, inverses, 1e-200))


class Zeros:
    """`found` holds the zeros met so far, in both half-planes and as often as they are repeated.

    T varies on the scale `scale`, and `rounding(x)` is its absolute error at the real part x. Far from the
    real axis, a line starts with points `spread` times their height apart; ripples between them show in the slope.
    """

    def __init__(
        self, function: Function, scale: float, rounding: Callable[[float], float], spread: float = 0.0
    ) -> None:
        self._spread = spread
        self._function, self.scale, self._rounding = function, scale, rounding
        self.found: Points = np.empty(0, complex)

    def _batches(self, z: Points) -> list[Points]:
        return [z[first : first + POINTS_AT_ONCE] for first in range(0, len(z), POINTS_AT_ONCE)]

    def _logs(self, z: Points) -> Points:
        """ln det T and its derivative."""
        out = []
        for T, slope in map(self._function, self._batches(z)):
            sign, size = np.linalg.slogdet(T)
            out.append([np.maximum(size, -1e300) + 1j * np.angle(sign), quotients(T, slope).trace(0, 1, 2)])
        return np.concatenate(out, 1)

    def _steps(self, z: Points) -> Points:
        return np.concatenate([steps(*self._function(batch)) for batch in self._batches(z)])

    def track(self, start: complex, stop: complex) -> Line | None:
        """Follow ln det T along a segment. None if it passes too close to a zero, or is too long."""
        count = math.ceil(abs(stop - start) / (1.5 * self.scale)) + 4
        heights = np.linspace(start.imag, stop.imag, 2)
        if self._spread and start.real == stop.real:
            unit = 1.5 * self.scale / self._spread
            low, high = np.arcsinh(heights / unit)
            heights = unit * np.sinh(np.linspace(low, high, math.ceil(abs(high - low) / self._spread) + 4))
            count = len(heights)
        if count > MOST_POINTS:
            return None
        z: Points = start.real + 1j * heights if len(heights) > 2 else np.linspace(start, stop, count).astype(complex)
        z[0], z[-1] = start, stop
        values = self._logs(z)
        while True:
            (log, slope), gaps = values, np.diff(z)
            expected, change = 0.5 * (slope[1:] + slope[:-1]) * gaps, np.diff(log)
            change += 2j * np.pi * np.round((expected - change).imag / (2 * np.pi))
            # A zero that hid between two points would bend the slope by 4 or more.
            rough = np.flatnonzero(~((np.abs(change - expected) < 0.3) & (np.abs(np.diff(slope) * gaps) < 1.5)))
            if not len(rough):
                return Line(z, np.append(0.0, change.cumsum()), slope)
            if len(z) + len(rough) > MOST_POINTS or np.abs(gaps[rough]).min() < FINEST * self.scale:
                return None
            middles = z[rough] + gaps[rough] / 2
            z, values = np.insert(z, rough + 1, middles), np.insert(values, rough + 1, self._logs(middles), 1)

    def _distinct(self, z: Points, apart: Points | float) -> NDArray[np.intp]:
        """One of each group of points that are about `apart` from one another, or closer."""
        cell = 2.0 ** np.floor(np.log2(np.abs(apart) + FINEST * self.scale))
        return np.unique(np.round(z / cell) * cell, return_index=True)[1]

    def search(self, near: Points, low: complex, high: complex, reach: float) -> None:
        """Newton's method from the points within `reach` of a zero, for as long as it stays near this box."""
        z, margin = near, min(reach, 4 * self.scale)
        for attempt in range(NEWTON_ROUNDS):
            if not len(z):
                break
            moves = self._steps(z)
            settled = np.abs(moves[:, 0]) < 1e-5 * self.scale
            settled[settled] = [self._record(point) for point in (z + moves[:, 0])[settled]]
            # At the start and beside a zero, the longer steps lead to other zeros close by.
            followed = np.abs(moves) < reach
            followed[~settled & (attempt > 0), 1:] = False
            followed[settled] &= (np.abs(moves[settled]) > CLUSTER * self.scale) & (np.abs(moves[settled]) < self.scale)
            followed[settled, 0] = False
            z, moves = (z[:, None] + moves)[followed], moves[followed]
            z = z.real + 1j * np.abs(z.imag)
            kept = (z.real > low.real - margin) & (z.real < high.real + margin) & (z.imag < high.imag + margin)
            if len(self.found):
                kept &= np.abs(z[:, None] - self.found).min(1) > 0.05 * np.abs(moves)
            z = z[kept][self._distinct(z[kept], 0.3 * moves[kept])]

    def _record(self, point: complex) -> bool:
        """Add all the zeros at this one, in place of any that were known there. False if it is not yet a zero."""
        close = max(0.1 * OFFSET, self._rounding(point.real)) * self.scale
        radius = max(CLUSTER * self.scale, 10 * close)
        if len(self.found) and np.abs(self.found - point).min() < close:
            return True
        centre = complex(point.real, abs(point.imag) if abs(point.imag) > radius else 0.0)
        nearby = centre + OFFSET * self.scale
        cluster = nearby + self._steps(np.array([nearby]))[0]
        if np.abs(cluster - complex(point.real, abs(point.imag))).min() > close:
            return False
        self._replace(centre, radius, cluster[np.abs(cluster - centre) < radius])
        return True

    def _replace(self, centre: complex, radius: float, cluster: Points) -> None:
        """These are all the zeros in a disc that lies on the real axis or wholly above it."""
        others = self.found[np.abs(self.found.real + 1j * np.abs(self.found.imag) - centre) >= radius]
        self.found = np.concatenate([others, cluster, cluster.conj() if centre.imag else cluster[:0]])

    def within(self, low: complex, high: complex) -> Points:
        x, y = self.found.real, self.found.imag
        return self.found[(x > low.real) & (x < high.real) & (y > low.imag) & (y < high.imag)]

    def count(self, low: complex, high: complex) -> tuple[int, complex] | None:
        """The number of zeros in a box, and roughly their sum."""
        corners = [low, complex(high.real, low.imag), high, complex(low.real, high.imag), low]
        turn, moment = 0.0, 0j
        for start, stop in zip(corners[:-1], corners[1:], strict=True):
            line = self.track(start, stop)
            if line is None:
                return None
            turn, moment = turn + line.turn, moment + line.moment - low * (line.log[-1] - line.log[0])
        count = round(turn / (2 * np.pi))
        return count, moment / (2j * np.pi) + count * low

    def complete(self, low: complex, high: complex, counted: tuple[int, complex] | None = None) -> None:
        """Find every zero in a box, as far as rounding allows."""
        counted = counted or self.count(low, high)
        if counted is None or counted[0] == len(self.within(low, high)):
            return
        (count, total), known, size = counted, self.within(low, high), high - low
        if count > len(known):
            mean = (total - known.sum()) / (count - len(known))
            guess = complex(np.clip(mean.real, low.real, high.real), np.clip(mean.imag, low.imag, high.imag))
            self.search(np.array([guess]), low, high, max(abs(size), self.scale))
            if count == len(self.within(low, high)):
                return
        along = size.real if size.real > size.imag else 1j * size.imag
        for share in (0.4871, 0.5637, 0.3719) if abs(size) > CLUSTER * self.scale else ():
            boxes = (low, high - (1 - share) * along), (low + share * along, high)
            first = self.count(*boxes[0])
            if first is not None:
                self.complete(*boxes[0], first)
                self.complete(*boxes[1], (count - first[0], total - first[1]))
                return
        if count > 0 and abs(size) < 0.01 * self.scale:  # no halving separates these zeros: they are one, repeated
            middle = total / count
            centre = complex(middle.real, abs(middle.imag) if abs(middle.imag) > abs(size) else 0.0)
            self._replace(centre, abs(size), np.full(count, centre))
