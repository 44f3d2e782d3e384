"""Extinction by a given time.

A life's fate depends on y(s): the chance that a newborn's line is alive a time s later. That function is found by
collocation, step by step in s. Each of its values is one life, carried backwards from the end of the time to birth.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Callable

import numpy as np

from .._errors import UndefinedError, interruptible
from .._model import Schedule
from .._numerics import EPS, Array, Indices, Mask
from .._numerics.cohorts import cross, workspace_by_entry
from .._numerics.compiling import Progress, kernel
from .._numerics.curves import find, radau, substitute, to_legendre, to_powers, vanishes
from ._life import deaths

# Each solve has these many nodes to a step, and this multiple of `rtol` as its tolerance. It checks the one before.
SOLVES = ((5, 1e3), (8, 30.0), (11, 0.1), (13, 1e-3))
MOST_ITERATIONS = 40
MOST_KINKS = 20_000
MOST_STEPS = 200_000
LEAST = 1e-50  # a smaller chance is measured against this
FORGOTTEN = 90.0  # the hazard after which the rest of a life is left out

Rates = tuple[Array, Array, Indices, Indices, Array]  # edges, the backward system, and M's rows, columns and entries


@kernel
def _carry_back(
    rates: Rates, knots: Array, y: Array, times: Array, old: Array, young: Array, chances: Array, of_lasting: bool
) -> None:
    """Carry chances[p], by state, from the age old[p] down to young[p].

    They are the chances that a line is gone at times[p], or with `of_lasting` that it is not. Either may be tiny.
    """
    edges, system, rows, columns, M = rates
    n, terms = chances.shape[1], max(system.shape[1], M.shape[1] + y.shape[1] - 1)
    q, series, bounds = workspace_by_entry(terms, n + 1, 1)
    local, m, lasting = np.empty(terms * (n + 1) ** 2), np.empty((1, *M.shape[1:])), np.empty((1, *y.shape[1:]))
    for p in range(len(times)):
        for j in range(n + 1):
            series[0, j, 0] = chances[p, j] if j < n else 1.0
        age, c = old[p], min(find(edges, old[p]), len(M) - 1)
        k = min(max(find(knots, times[p] - age), 0), len(y) - 1)
        while age > young[p]:
            while age <= edges[c]:
                c -= 1
            while k < len(y) - 1 and times[p] - knots[k + 1] >= age:
                k += 1
            low, fertile = max(edges[c], young[p]), not vanishes(M, c)
            if fertile and k < len(y) - 1:
                low = max(low, times[p] - knots[k + 1])
            width, span, used = edges[c + 1] - edges[c], age - low, terms if fertile else system.shape[1]
            place, given = (age - edges[c]) / width, system[c].reshape(-1)
            for e in range(used * (n + 1) ** 2):
                local[e] = given[e] if e < len(given) else 0.0
            substitute(local[: len(given)].reshape(1, system.shape[1], (n + 1) ** 2), 0, place, -span / width)
            piece = local[: used * (n + 1) ** 2].reshape(1, used, n + 1, n + 1)
            for i in range(used if of_lasting else 0):
                for j in range(n):
                    piece[0, i, j, n] = 0.0
            if fertile:
                for e in range(m.size):
                    m.flat[e] = M[c].flat[e]
                for e in range(lasting.size):
                    lasting.flat[e] = y[k].flat[e]
                step = knots[k + 1] - knots[k]
                substitute(m, 0, place, -span / width)
                substitute(lasting, 0, (times[p] - knots[k] - age) / step, span / step)
                for e in range(len(rows)):
                    for i in range(m.shape[1]):
                        for j in range(lasting.shape[1]):
                            term = m[0, i, e] * lasting[0, j, rows[e]]
                            piece[0, i + j, columns[e], columns[e]] -= term
                            piece[0, i + j, columns[e], n] += term if of_lasting else 0.0
            cross(piece, 0, 0.0, 1.0, span, q, series, bounds)
            age = low
        for j in range(n):
            chances[p, j] = series[0, j, 0]


def _kinks(schedule: Schedule, until: float) -> list[list[float]]:
    """The times at which y may not be smooth, by the generations that have smoothed them."""
    breaks = schedule.breaks[schedule.breaks < until]
    first, last = schedule.fertile_ages
    jumps, found = breaks[(breaks >= first) & (breaks <= last)], [breaks]
    while len(found) < 8 and 0 < len(found[-1]) * len(jumps) < 50 * MOST_KINKS:
        sums = np.sort((found[-1][:, None] + jumps).ravel())
        sums = sums[(np.diff(sums, prepend=0.0) > 1e-12 * sums) & (sums < until)]
        if len(sums) > MOST_KINKS:
            break
        found.append(sums)
    return [times.tolist() for times in found]


def _settled(image: Callable[[Array], Array], guess: Array, tolerance: float, generations: float) -> tuple[Array, int]:
    """The fixed point, by Anderson's acceleration, and the iterations taken.

    Over many generations a plain iteration moves too little to show the map's slopes, so its move is magnified.
    """
    tried, residuals, best = [], [], guess.ravel()
    for iteration in range(1, MOST_ITERATIONS):
        tried.append(guess.ravel())
        residuals.append(image(guess).ravel() - tried[-1])
        if not np.abs(residuals[-1]).max() < 1e3:
            break
        before, best, left = best, tried[-1], residuals[-1]
        if iteration > 1:
            changes = np.diff(residuals, axis=0).T
            lengths = np.abs(changes).max(0) + 1e-300
            weights = np.linalg.lstsq(changes / lengths, left, 1e-13)[0] / lengths
            best, left = best - weights @ np.diff(tried, axis=0), left - changes @ weights
        size, gap = float(best.max()), float(np.abs(left).max())
        is_sure = np.abs(residuals[-1]).max() <= 8 * EPS * size + 1e-290
        if is_sure or max(gap * max(generations / 10, 1), np.abs(best - before).max()) < tolerance:
            return (best + left).reshape(guess.shape).clip(0.0), iteration
        boost = max(1.0, min(generations / 30, 0.01 * size / (gap + 1e-300)))
        guess = (best + boost * left).reshape(guess.shape).clip(0.0)
    return guess, MOST_ITERATIONS


class _Lives:
    """The rates, as lives carried backwards meet them."""

    def __init__(self, schedule: Schedule) -> None:
        n, Q, M = schedule.n, schedule.Q, schedule.M
        system = np.zeros((*Q.coef.shape[:2], n + 1, n + 1))
        system[..., :n, :n], system[..., :n, n] = Q.coef.swapaxes(2, 3), deaths(schedule).coef
        self.born, rows = np.unique(M.rows, return_inverse=True)
        self.rates: Rates = Q.edges, system, rows.astype(np.int64), M.columns, np.ascontiguousarray(M.coef)
        self.n, self.max_age, (self.first, self.last) = n, schedule.max_age, schedule.fertile_ages
        self.oldest, self.pace = schedule.max_age, float(np.abs(M.coef[:, 0]).sum(1).max(initial=0.0))
        if schedule.open_cell is not None and (decay := -schedule.open_cell.abscissas().max()) > 0:
            self.oldest = schedule.last_edge + FORGOTTEN / decay
        # A smaller chance is negligible, even times all of a mother's offspring.
        self.least = 1e-3 / min(max(self.pace * min(self.last, self.oldest), 1.0), 1e30)

    def ends(self, times: Array, outlived: Mask) -> tuple[Array, Array]:
        """The age from which to carry each life, and the chances there. `outlived` says whether `oldest` is past."""
        return np.where(outlived, min(self.last, self.oldest), times), np.outer(outlived, np.ones(self.n))


class _Solution:
    """y as a piecewise polynomial, over the states that anyone is born into."""

    def __init__(self, lives: _Lives, nodes: int, tolerance: float) -> None:
        self._lives, self._tolerance, self._nodes = lives, tolerance, np.append(0.0, radau(nodes))
        self._to_legendre, self._to_powers = to_legendre(self._nodes), to_powers(nodes + 1)
        self._knots, self._y, self._steps = np.zeros(65), np.zeros((64, nodes + 1, len(lives.born))), 0

    def _carry(self, times: Array, old: Array, young: Array, lasting: Array) -> Array:
        """With the step that is being tried."""
        steps = self._steps + 1
        _carry_back(self._lives.rates, self._knots[: steps + 1], self._y[:steps], times, old, young, lasting, True)
        return lasting

    def _try(self, end: float) -> tuple[float, int]:
        """Solve the next step. Returns its error in tolerances, and the iterations taken."""
        lives, k = self._lives, self._steps
        start, self._knots[k + 1] = self._knots[k], end
        times = start + (end - start) * self._nodes
        old, gone = lives.ends(times, np.full(len(times), start >= lives.oldest))
        near, zeros = np.minimum(times - start, old), np.zeros(len(times))
        far = self._carry(times, old, near, 1 - gone)
        guess = np.tile(self._y[k - 1].sum(0) if k else np.ones(len(lives.born)), (len(times), 1))
        sizes = np.clip(10 * guess[0], lives.least, 1.0)

        def image(values: Array) -> Array:
            self._y[k] = self._to_powers @ (self._to_legendre @ np.minimum(values * sizes, 1.0))
            return np.asarray(self._carry(times, near, zeros, far.copy())[:, lives.born] / sizes)

        if end - start <= lives.first:  # nobody born in the step bears within it
            values, iterations = image(guess / sizes), 1
        else:
            values, iterations = _settled(image, guess / sizes, 1e-3 * self._tolerance, (end - start) * lives.pace)
        legendre = self._to_legendre @ values
        self._y[k] = self._to_powers @ legendre * sizes
        tail = float(np.abs(legendre[-1]).max() + 0.1 * np.abs(legendre[-2]).max())
        return tail / self._tolerance if iterations < MOST_ITERATIONS else np.inf, iterations

    def _is_flat(self) -> bool:
        last = self._y[self._steps - 1]
        return bool((np.abs(last[1:].sum(0)) < 1e-3 * self._tolerance * np.maximum(last[0], self._lives.least)).all())

    def solve(self, until: float, kinks: list[list[float]], width: float, progress: Progress) -> None:
        stops, patience = sorted({*kinks[0], min(self._lives.oldest, until), until}), 0
        while (start := float(self._knots[self._steps])) < until:
            if self._steps == len(self._y):
                if self._steps > MOST_STEPS:
                    raise UndefinedError(f"extinction cannot be followed past the time {start:g}: it changes too fast")
                self._knots, self._y = np.append(self._knots, self._knots[1:]), np.concatenate([self._y, self._y])
            end = min(start + width, stops[bisect_right(stops, start)])
            if end == start + width:
                end = _kink_between(kinks, start + width / 2, start + 1.01 * width, end)
                end = min(end, stops[bisect_right(stops, start)])
            error, iterations = self._try(end)
            while error > 1 and end - start > 1e-12 * end:
                middle = (start + end) / 2
                end = _kink_between(kinks, start + 1e-6 * (end - start), end - 1e-6 * (end - start), middle)
                (error, iterations), width, patience = self._try(end), max(end, middle) - start, 4
            if error == np.inf:
                raise UndefinedError(f"extinction cannot be followed past the time {start:g}: it changes too fast")
            self._steps, patience = self._steps + 1, patience - 1
            if patience <= 0 and error < 0.05 and iterations < 25:
                width = max(width, (end - start) * (4 if error < 1e-5 else 2))
            progress.reach(end)
            if end - start > 100 * self._lives.oldest and self._is_flat():
                self._y[self._steps - 1, 1:], self._knots[self._steps] = 0.0, max(until, end)

    def __call__(self, times: Array) -> Array:
        old, gone = self._lives.ends(times, times >= self._lives.oldest)
        steps = max(self._steps, 1)
        _carry_back(self._lives.rates, self._knots[: steps + 1], self._y[:steps], times, old, 0 * old, gone, False)
        return gone.clip(0.0, 1.0)


def _kink_between(kinks: list[list[float]], low: float, high: float, wanted: float) -> float:
    """Of the sharpest kinks between two times, the one nearest to the time `wanted`; or that, if there are none."""
    for times in kinks:
        if inside := times[bisect_right(times, low) : bisect_left(times, high)]:
            return min(inside, key=lambda time: abs(time - wanted))
    return wanted


def extinct_by(schedule: Schedule, times: Array, rtol: float) -> tuple[Array, float]:
    """The chances at these finite times, which are in order, by [time, state]; and their relative error."""
    if not len(times):
        return np.empty((0, schedule.n)), 0.0
    lives = _Lives(schedule)
    until = float(times[-1]) - lives.first if lives.last > 0 else 0.0  # later births are too late to matter
    rounding, found, error = 2 * schedule.error + 64 * EPS, None, 0.0
    kinks = _kinks(schedule, until)
    with interruptible():
        for nodes, share in SOLVES:
            solution = _Solution(lives, nodes, min(max(share * rtol, 2e-14, rounding / 10), share * 1e-6))
            with Progress(until) as progress:
                if until > 0:
                    solution.solve(until, kinks, min(until, max(1 / (lives.pace + 1e-300), lives.first)), progress)
            found, before = solution(times), found
            if until <= 0:
                break
            if before is not None:
                error = float((np.abs(found - before) / np.maximum(found, LEAST)).max())
                if error + rounding <= max(rtol, 2 * rounding):
                    break
    assert found is not None
    return found, error + rounding * (1 - float(np.log(found[found > 0].min(initial=1.0))) / 10)
