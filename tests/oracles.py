"""Slow, obvious solutions that share no code with the package, and random models to try them on."""

from dataclasses import dataclass
from math import comb

import mpmath as mp
import numpy as np
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from scipy.optimize import brentq

import mckendrick as mk


def shown(text):
    """Equal to a printed figure: to its last digit or to 1e-10, whichever is looser."""
    import pytest

    text = text.replace(",", "")
    return pytest.approx(float(text), rel=1e-10, abs=0.5000001 * 10.0 ** -len(text.partition(".")[2]))


def relative(found, truth):
    """The largest error against the largest true value."""
    return np.abs(np.asarray(found) - truth).max() / np.abs(truth).max()


def radius(A):
    return np.abs(np.linalg.eigvals(A)).max()


@dataclass
class Tables:
    """Rates by age group; `moves[g, i, j]` is from j to i."""

    edges: np.ndarray
    mortality: np.ndarray
    fertility: np.ndarray
    moves: np.ndarray
    density: np.ndarray

    @property
    def Q(self):
        return self.moves - (self.mortality + self.moves.sum(1))[:, None] * np.eye(self.moves.shape[1])

    def model(self):
        return mk.Model(*(mk.Steps(self.edges, x) for x in (self.mortality, self.fertility, self.moves)))

    def initial(self):
        return mk.Steps(self.edges, self.density)

    def L(self, b, a=0.0):
        L = np.eye(self.moves.shape[1])
        for Q, span in zip(self.Q, np.diff(np.clip(self.edges, a, b)), strict=True):
            L = expm(Q * span) @ L
        return L

    def laplace(self, z):
        """In 40 digits, so that stiff rates lose nothing."""
        n = self.moves.shape[1]
        with mp.workdps(40):
            L, total = mp.eye(n), mp.zeros(n)
            for g in range(len(self.moves)):
                A = mp.matrix(self.moves[g].tolist())
                for j in range(n):
                    A[j, j] = -(mp.fsum(A[:, j]) + self.mortality[g, j] + z)
                E = mp.expm(A * (mp.mpf(self.edges[g + 1]) - self.edges[g]))
                total += mp.diag(self.fertility[g].tolist()) * A**-1 * (E - mp.eye(n)) * L
                L = E * L
            return np.array(total.tolist(), float)

    def growth_rate(self, near):
        """One secant step from beside the answer under test, which is then exact to second order."""
        step = 1e-6 / self.edges[-1]
        low, high = (np.log(radius(self.laplace(near + d))) for d in (-step, step))
        return near - (low + high) / 2 / ((high - low) / (2 * step))

    def midpoint(self, until, per_unit):
        """Cohorts of width h moved on by half steps: births at half units and totals at whole ones."""
        h = 1 / per_unit
        group = np.searchsorted(self.edges, (np.arange(self.edges[-1] * per_unit) + 0.5) * h) - 1
        half, m = expm(self.Q * h / 2)[group], self.fertility[group]
        n, p, births, totals = m.shape[1], self.density[group], [], []
        for _ in range(until * per_unit):
            edge = np.einsum("cij,cj->ci", half, p)
            others = h / 2 * ((m + np.vstack([m[1:], np.zeros(n)])) * edge).sum(0)
            B = others / (1 - h / 2 * m[0])
            p = np.einsum("cij,cj->ci", half, np.vstack([B, edge[:-1]]))
            births.append(B)
            totals.append(h * p.sum(0))
        return np.array([births[per_unit // 2 :: per_unit], totals[per_unit - 1 :: per_unit]])

    def trajectory(self, until):
        """The midpoint scheme extrapolated in h², for whole-number edges."""
        steps = (3, 5, 7, 11, 15)
        x = [1 / s**2 for s in steps]
        weights = [np.prod([xj / (xj - xi) for xj in x if xj != xi]) for xi in x]
        return sum(w * self.midpoint(until, s) for w, s in zip(weights, steps, strict=True))


def random_tables(seed, n=None, whole=True):
    rng = np.random.default_rng(seed)
    n, groups = n or int(rng.integers(1, 4)), int(rng.integers(3, 7))
    widths = rng.integers(1, 6, groups) if whole else rng.uniform(0.5, 5, groups)
    fertility = rng.uniform(0, 0.4, (groups, n)) * (rng.random((groups, 1)) < 0.6)
    fertility[groups // 2] += 0.05
    moves = rng.uniform(0, 0.3, (groups, n, n)) * (1 - np.eye(n))
    edges = np.append(0.0, np.cumsum(widths))
    return Tables(edges, rng.uniform(0.01, 0.2, (groups, n)), fertility, moves, rng.uniform(0, 9, (groups, n)))


class Smooth:
    """Random smooth rates on ages 0 to 10, whose Q(a) do not commute."""

    max_age = 10.0

    def __init__(self, seed, n=2):
        rng = np.random.default_rng(seed)
        self.n, self.level, self.phase = n, rng.uniform(0.3, 1, (3, n)), rng.uniform(0, 6, (n, n))

    def mortality(self, a):
        return 0.1 * self.level[0] * np.exp(0.3 * a[:, None] * self.level[1])

    def fertility(self, a):
        return self.level[2] * np.exp(-(((a[:, None] - 4) / 2) ** 2))

    def transitions(self, a):
        return 0.3 * (1 + np.sin(a[:, None, None] + self.phase)) * (1 - np.eye(self.n))

    def model(self):
        return mk.Model(self.mortality, self.fertility, self.transitions, max_age=self.max_age)

    def Q(self, a):
        moves = self.transitions(np.array([a]))[0]
        return moves - np.diag(self.mortality(np.array([a]))[0] + moves.sum(0))

    def L(self, b, a=0.0):
        return self._solve(0.0, a, b)[0]

    def _solve(self, z, a, b):
        def slope(x, y):
            L = y.reshape(2, self.n, self.n)[0]
            return np.ravel([self.Q(x) @ L - z * L, self.fertility(np.array([x])).T * L])

        start = np.ravel([np.eye(self.n), np.zeros((self.n, self.n))])
        return solve_ivp(slope, (a, b), start, "DOP853", rtol=3e-14, atol=1e-18).y[:, -1].reshape(2, self.n, -1)

    def laplace(self, z):
        return self._solve(z, 0.0, self.max_age)[1]

    def growth_rate(self):
        return brentq(lambda z: np.log(radius(self.laplace(z))), -1, 1, xtol=1e-15)


def window_births(mortality, m, first, last, t):
    """Births where mortality is constant, fertility is m on [first, last), and p0 = 1.

    exp(mortality t) B is a finite sum of truncated powers, one group of terms for each generation.
    """
    with mp.workdps(80):
        t, first, last, m = map(mp.mpf, (t, first, last, m))

        def power(k, j, degree):
            return max(t - (k - j) * first - j * last, 0) ** degree / mp.factorial(degree)

        # Its past is 1, so the excess over 1 is driven by a step of height R - 1 at time 0.
        excess = 1 + mp.fsum(
            m**k * (-1) ** j * comb(k, j) * power(k, j, k) for k in range(1, int(t / first) + 1) for j in range(k + 1)
        )
        return float((1 + (m * (last - first) - 1) * excess) * mp.exp(-mortality * t))
