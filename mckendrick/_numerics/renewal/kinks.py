"""Where to cut a time step: at the echoes of earlier kinks, as delay-equation solvers do."""

import numpy as np

from ..arrays import EPS, Array
from ..compiling import kernel
from ..curves import CUT, find

SMOOTH = 99.0  # the order of a cut that is no kink
STRONG = 2  # echoes up to this order always end a step
FAINT = 8  # echoes beyond this order are left to plain splitting


@kernel
def _echo(times: Array, orders: Array, delays: Array, low: float, high: float) -> tuple[float, float]:
    """The earliest of the strongest echoes strictly within (low, high), and its order."""
    margin = 64 * EPS * (abs(high) + delays[-1])
    best, order = high, SMOOTH
    for delay in delays[1 if delays[0] == 0 else 0 :]:
        k = find(times, low + margin - delay) + 1
        while k < len(times) and times[k] + delay < high - margin:
            if orders[k] + 1 < order or (orders[k] + 1 == order and times[k] + delay < best):
                best, order = times[k] + delay, orders[k] + 1
            k += 1
    return best, order


class Kinks:
    """The times at which a solution is not smooth. Each echoes after every delay, one order smoother."""

    def __init__(self, times: Array, orders: Array, delays: Array) -> None:
        self._times, self._orders, self.delays = times, orders, delays

    def add(self, times: Array, order: float) -> None:
        if order < FAINT:
            every, orders = np.concatenate([self._times, times]), np.append(self._orders, np.full(len(times), order))
            ranks = np.argsort(every, kind="stable")
            every = every[ranks]
            new = np.flatnonzero(np.diff(every, prepend=-np.inf) > 16 * EPS * np.abs(every[[0, -1]]).max())
            self._times, self._orders = every[new], np.minimum.reduceat(orders[ranks], new)

    def forget(self, before: float) -> None:
        """Drop the kinks whose last echo has passed."""
        k = max(int(np.searchsorted(self._times, before)) - 1, 0)
        self._times, self._orders = self._times[k:], self._orders[k:]

    def record(self, time: float) -> float:
        """Note the end of a step if it is an echo, and return its order."""
        margin = 256 * EPS * (abs(time) + self.delays[-1])
        order = _echo(self._times, self._orders, self.delays, time - margin, time + margin)[1]
        self.add(np.array([time]), order)
        return order

    def first_end(self, low: float, high: float) -> float:
        """The end for a new step that may reach `high`."""
        while True:
            time, order = _echo(self._times, self._orders, self.delays, low, high)
            if order > STRONG:
                return high
            high = time

    def earlier_end(
        self,
        low: float,
        high: float,
    ) -> tuple[float, bool]:
        """The end to try after (low, high) failed, and whether it is an echo."""
        time, order = _echo(self._times, self._orders, self.delays, low, high)
        return (time, True) if order <= FAINT else (low + 0.9 * CUT * (high - low), False)
