"""The rightmost roots of a linearised model: eigenvalues show where they are, and Newton's method finds them."""

import math

import numpy as np

from .._numerics.cohorts import NODES
from .._numerics.matrices import all_eigenvalues, eigenvalues_near, reachable
from .._numerics.renewal import Points, steps
from .linearised import Linearised

UNKNOWNS, FEWEST_NODES = 110, 44  # of the matrix at its smallest, and for each state
MOST_DENSE = 1300  # unknowns, where more are tried because guesses led nowhere
MOST_UNKNOWNS = 20_000  # of the sparse matrix for one band of frequencies
RESOLVED = 0.85  # the radians of an oscillation in age that one node can hold
DAMPING = 0.08  # of its frequency: how far too few nodes may move a root to the left
NARROW = 1 / 30  # of the ages
STRONG = 0.7  # a gain near which others may pass 1
MOST_ECHOES = 2500  # unknowns, up to which every root of high frequency is sought
MOST_PEAKS = 8
MOST_TRIES = 14  # eigenvalues to follow


class Spectrum:
    """Roots have Im ≥ 0. The `neutral` ones nearest 0 only lead to other equilibria, and are left out."""

    def __init__(self, linearised: Linearised, neutral: int = 0) -> None:
        graph, n = linearised.effects(), linearised.n
        still = linearised.unmoved()
        graph[n + np.flatnonzero(still)] = False
        returns = np.any(graph & reachable(graph.astype(float)).T, 1)[:n]
        # Other states have no roots but those of the open group, and their rounding errors would hide the rest.
        rest = np.zeros((0, 0)) if linearised.open is None else linearised.open[0][np.ix_(~returns, ~returns)]
        self._exact: Points = np.linalg.eigvals(rest).astype(complex)
        if not returns.any():
            self._exact = np.append(self._exact, np.linalg.eigvals(linearised.slopes.environment[:, linearised.k :]))
        elif still.any() or not returns.all():
            kept = np.flatnonzero(returns)
            linearised = Linearised(linearised.stationary, linearised.point, kept, linearised.slopes, still)
        self.has_ages = bool(returns.any()) and len(linearised.transport.edges) > 1
        if returns.any() and not self.has_ages:
            self._exact = np.append(self._exact, all_eigenvalues(*linearised.generator(0)))
        self._linearised, self._neutral, self.unit = linearised, neutral, linearised.unit
        self._nodes = max(UNKNOWNS // linearised.n, min(FEWEST_NODES, max(600 // linearised.n, 16)))
        self.doubtful: list[complex] = []  # roots, and guesses at them, that could not be made sure of

    def _sorted(self, values: Points) -> Points:
        values = values[np.argsort(np.abs(values))[self._neutral :]]
        values = values[values.imag >= 0]
        return values[np.argsort(-values.real)]

    def _guesses(self, nodes: int, bar: float | None = None) -> Points:
        """From right to left, and well placed where they may lie right of the `bar`, which by default is the first."""
        if not self.has_ages:
            return self._sorted(self._exact)
        values = self._sorted(np.append(self._exact, all_eigenvalues(*self._linearised.generator(nodes))))
        span, bar = self._linearised.transport.measure.integrals().sum(), values[0].real if bar is None else bar
        # Echoes through the ages are damped where there are too few nodes, but a resonance still stands out.
        neighbours = np.abs(values.imag[:, None] - values.imag) < 0.25 * values.imag[:, None]
        peaks = values[(neighbours.argmax(1) == np.arange(len(values))) & (values.imag * span > RESOLVED * nodes)]
        for peak in peaks[peaks.real + DAMPING * peaks.imag > bar][:MOST_PEAKS].tolist():
            for _ in range(MOST_PEAKS):  # climb along the chain of roots
                finer = min(math.ceil(1.3 * peak.imag * span / RESOLVED), MOST_UNKNOWNS // self._linearised.n)
                near = eigenvalues_near(*self._linearised.generator(finer), peak + 1 / span, 7)
                if not len(near):
                    break
                top, reach = near[near.real.argmax()], np.abs(near.imag - peak.imag).max()
                stale = (np.abs(values.imag - peak.imag) <= reach + 1e-3 / span) | (values == peak)
                values = np.append(values[~stale], near[near.imag > 0])
                if abs(top.imag - peak.imag) < 0.6 * reach or len(near) < 3 or top.imag < 0.5 * peak.imag:
                    break
                peak = complex(top.real, top.imag + 0.5 * (top.imag - peak.imag))
        low = RESOLVED * nodes / span
        if len(echoes := self._echoes(low, span, bar)):
            values = np.append(
                values[(values.imag <= 0.7 * low) | (values.imag > echoes.imag.max() + 1 / span)], echoes
            )
        return values[np.argsort(-values.real)]

    def _gain(self, z: complex) -> float:
        """The most by which a disturbance that goes as exp(z t) comes back magnified. At a root it is 1 or more."""
        cells = self._linearised.transport.cells(z, 8)
        with np.errstate(all="ignore"):
            T = self._linearised.matrix(cells, z)[0] if cells else np.zeros((1, 1))
            own = np.where(np.arange(len(T)) < self._linearised.n + self._linearised.k, 1.0, T.diagonal())
            loop = np.eye(len(T)) - T / own[:, None]
        return float(np.abs(np.linalg.eigvals(loop)).max()) if np.isfinite(loop).all() else 0.0

    def _echoes(self, low: float, span: float, bar: float) -> Points:
        """Roots above the frequency `low`, where feedback through a narrow band of ages keeps its strength."""
        width, found = self._linearised.transport.narrowest, list[complex]()
        if width > NARROW * span or low * width > np.pi:
            return np.array(found)
        most = MOST_ECHOES * RESOLVED / span / self._linearised.n
        bar = max(bar, -1 / span)
        heights = np.geomspace(low, max(min(np.pi / width, 3 * most), 2 * low), 25)
        strong = heights[[self._gain(complex(bar, height)) > STRONG for height in heights.tolist()]]
        height, top = 0.7 * low, 1.3 * strong.max(initial=0.0)
        if top > most:
            self.doubtful.append(complex(max(bar, 0.0), top))
        while height < min(top, most):
            nodes = math.ceil(1.3 * (height + 60 / span) * span / RESOLVED)
            near = eigenvalues_near(*self._linearised.generator(nodes), complex(bar + 1 / span, height), 16)
            for z in near[(near.imag > 0.7 * low) & (near.real > bar - 0.5 / span)].tolist():
                found += [z] if all(abs(z - other) > 0.05 / span for other in found) else []
            height += max(1.6 * float(np.abs(near.imag - height).max(initial=0.0)), 6 / span)
        return np.array(found)

    def _margin(self, guess: complex) -> float:
        """How far a guess may be from its root. A real one may be the small difference of fast rates."""
        return 0.03 * max(abs(guess), self.unit) + (0.0 if guess.imag else 2e-3 * self._linearised.transport.fastest)

    def polished(self, guess: complex, nodes: int = NODES) -> complex | None:
        """The root near a guess, if there is one."""
        if not self.has_ages:
            return min(self._guesses(0).tolist(), key=lambda z: abs(z - guess), default=None)
        if guess in self._exact:
            return guess
        scale, z, before = max(abs(guess), self.unit, 4 * self._margin(guess)), guess, math.inf
        cells = self._linearised.transport.cells(complex(guess.real, 1.1 * guess.imag), nodes)
        for _ in range(12 if cells else 0):
            assert cells is not None
            with np.errstate(all="ignore"):
                T = self._linearised.matrix(cells, z)
                move = complex(steps(T[:1], T[1:])[0, 0]) if np.isfinite(T).all() else math.inf
            z, size = z + move, abs(move) / scale
            z = complex(z.real, abs(z.imag) if abs(z.imag) > 1e-9 * scale else 0.0)
            if not abs(z - guess) < 0.5 * scale + self.unit:
                break
            if size < 1e-12 or size * size < 1e-12 * before < math.inf or before / 2 < size < 1e-6:
                self.doubtful += [] if cells.resolved else [z]
                return z if abs(z - guess) < 0.2 * scale else self.polished(z, nodes)
            before = size
        return None

    def _leading(self, nodes: int) -> tuple[complex, list[complex]]:
        """Also the guesses to its right that led to no root."""
        guesses = self._guesses(nodes)
        best, doubt, lost, tries, coarser = complex(-math.inf), 0.0, list[complex](), 0, guesses[:0]
        for guess in guesses.tolist():
            if guess.real < best.real - doubt or tries == MOST_TRIES:
                break
            if len(lost) > 1 and guess.real < 0:  # rounding makes clouds of eigenvalues, which no other size repeats
                coarser = coarser if len(coarser) else self._guesses(nodes // 2, math.inf)
                if np.abs(coarser - guess).min() > 0.01 * abs(guess):
                    continue
            root, tries = self.polished(guess), tries + 1
            if root is None:
                lost.append(guess)
            elif not (self._neutral and abs(root) < 1e-7 * self.unit):
                best, doubt = max(best, root, key=lambda z: z.real), max(doubt, 3 * abs(root - guess))
        return best, [guess for guess in lost if guess.real > best.real]

    def leading(self) -> complex:
        """Minus infinity if there is none to be found. What may lie to its right is added to `doubtful`."""
        best, lost = self._leading(2 * self._nodes)
        if lost and 4 * self._nodes * self._linearised.n <= MOST_DENSE:
            finer, lost = self._leading(4 * self._nodes)
            best = max(best, finer, key=lambda z: z.real)
        self.doubtful += lost
        if self.has_ages and best.real > -math.inf:
            checked = self.polished(best, NODES + 7)
            if checked is None or abs(checked - best) > 1e-8 * max(abs(best), self.unit):
                self.doubtful.append(checked or best)
            best = best if checked is None else checked
        return best

    def critical(self) -> list[complex]:
        """The roots that are unstable or nearly so, and at least the first. Only those near the axis are polished."""
        roots: list[complex] = []
        for k, guess in enumerate(self._guesses(self._nodes, 0.0).tolist()):
            margin = self._margin(guess)
            if k and guess.real < -margin:
                continue
            root = self.polished(guess) if abs(guess.real) < margin else guess
            if root is not None and all(abs(root - other) > 1e-7 * margin or guess in self._exact for other in roots):
                roots.append(root)
        return sorted(roots, key=lambda z: -z.real)
