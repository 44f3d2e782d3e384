"""Where to cut a time step: at the echoes of earlier kinks, as delay-equation solvers do."""

import numpy as np

from .arrays import EPS, Array
from .fitting import CUT
from .jit import kernel
from .piecewise import find

SMOOTH = 99.0  # the order of a cut that is no kink
STRONG = 2  # echoes up to this order always end a step
FAINT = 8  # echoes beyond this order are left to plain splitting


@kernel
def _echo(times: Array, orders: Array, delays: Array, low: float, high: float) -> tuple[float, float]:
    """The earliest of the strongest echoes strictly within (low, high), and its order."""
    margin = 64 * EPS * abs(high)
    best, order = high, SMOOTH
    for delay in delays:
        k = find(times, low + margin - delay) + 1
        while k < len(times) and times[k] + delay < high - margin:
            if orders[k] + 1 < order or (orders[k] + 1 == order and times[k] + delay < best):
                best, order = times[k] + delay, orders[k] + 1
            k += 1
    return best, order


class Kinks:
    """The times at which a solution is not smooth. Each echoes after every delay, one order smoother."""

    def __init__(self, times: Array, orders: Array, delays: Array) -> None:
        self._times, self._orders, self._delays = times, orders, delays[delays > 0]

    def add(self, time: float, order: float) -> None:
        if order < FAINT:
            k = int(np.searchsorted(self._times, time))
            self._times, self._orders = np.insert(self._times, k, time), np.insert(self._orders, k, order)

    def record(self, time: float) -> None:
        """Note the end of a step, if it is an echo."""
        margin = 256 * EPS * abs(time)
        self.add(time, _echo(self._times, self._orders, self._delays, time - margin, time + margin)[1])

    def first_end(self, low: float, high: float) -> float:
        """The end for a new step that may reach `high`."""
        while True:
            time, order = _echo(self._times, self._orders, self._delays, low, high)
            if order > STRONG:
                return high
            high = time

    def earlier_end(self, low: float, high: float) -> tuple[float, bool]:
        """The end to try after (low, high) failed, and whether it is an echo."""
        time, order = _echo(self._times, self._orders, self._delays, low, high)
        return (time, True) if order <= FAINT else (low + CUT * (high - low), False)
