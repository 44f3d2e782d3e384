"""The linear system u_t + u_a = Q(a) u + S(a) e, with u = b at age 0, seen through its outputs ∫ C(a) u da.

Inputs are b and then e. Outputs are those of C and then u at the last age. Both forms here are Galerkin's, on cells
whose inflow is taken from the left: a fine one for one z at a time, and a coarse one as a matrix.
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray

from ..arrays import Array, Mask
from ..curves import Piecewise, gauss, mesh, running_integral, upwind
from ..matrices import Blocks

NODES = 12
REACH = 5.0  # a rate times a width, up to which a cell of so many nodes keeps twelve digits
GRADING = 2.5  # between the depths of the cuts after a break, which hold the layer that fast rates leave there
SPENT = 40.0  # the hazard after which what a break set off is below rounding error
MOST_CELLS = 30_000
VALUES_AT_ONCE = 2_000_000

Matrix = NDArray[Any]  # real or complex, as z is


class Cells(NamedTuple):
    """The coefficients at [cell, node]."""

    widths: Array
    Q: Array
    C: Array
    S: Array
    resolved: bool = True  # or else there were too few cells to follow an oscillation


def _even_cells(Q: Piecewise, edges: Array) -> Array:
    """Halve cells until the rates at each one's middle can stand for it."""
    for _ in range(12 if Q.coef.shape[1] > 1 and len(edges) > 1 else 0):
        widths = np.diff(edges)
        exits = np.abs(
            Q(edges[:-1, None] + widths[:, None] * np.array([0.01, 0.25, 0.5, 0.75, 0.99])).diagonal(0, 2, 3)
        )
        changes = np.ptp(exits, axis=1)
        uneven = ((changes * widths[:, None] > 1) & (changes > 0.7 * exits.min(1))).any(1)
        if not uneven.any():
            break
        edges = mesh([edges, (edges[:-1] + widths / 2)[uneven]], 0.0, edges[-1])
    return edges


class Transport:
    """All three coefficients are smooth between `edges`, which are finite, and jump or kink only at `breaks`.

    The ages up to `needed` count however little is left there of what enters the states `born`.
    """

    def __init__(
        self,
        Q: Piecewise,
        C: Piecewise,
        S: Callable[[Array], Array],
        edges: Array,
        breaks: Array,
        needed: float,
        born: Mask,
    ) -> None:
        self._Q, self._C, self._S, self.edges, self._breaks = Q, C, S, _even_cells(Q, edges), breaks
        self._needed, self._born = needed * born.any(), born | (not born.any())
        self.n, self.outputs = Q.shape[0], C.shape[0]

    @property
    def fastest(self) -> float:
        """The fastest rate of a typical age."""
        return float(np.median(self._rates[2])) if len(self.edges) > 1 else 0.0

    @cached_property
    def _rates(self) -> tuple[Array, Array, Array]:
        """By cell, among the eigenvalues of Q: the largest real part, imaginary part and modulus."""
        values = np.linalg.eigvals(self._Q((self.edges[:-1] + self.edges[1:]) / 2))
        return values.real.max(1), values.imag.max(1), np.abs(values).max(1)

    @cached_property
    def narrowest(self) -> float:
        """The least span of ages that any output rests on."""
        edges = self.measure.edges
        widths = np.diff(edges)
        sizes = np.abs(self._C(edges[:-1] + widths / 2)).sum(2)
        sizes = sizes[:, sizes.any(0)] / sizes.max(0)[sizes.any(0)]
        return float(((widths @ sizes) ** 2 / (widths @ sizes**2)).min(initial=edges[-1]))

    def _losses(self, ages: Array, Q: Array) -> Array:
        """The rate at which each state that is born into loses people, up to the age `needed`."""
        return np.asarray(np.maximum(-Q.sum(-2)[..., self._born], 0.0) * (ages < self._needed)[..., None])

    def cells(self, z: complex, nodes: int = NODES) -> Cells | None:
        """Fine enough for any z near this one. None if solutions would overflow."""
        (slowest, turning, fastest), edges, breaks = self._rates, self.edges, self._breaks
        resolved = True
        if len(edges) > 1:
            pace = np.maximum.reduceat(fastest, np.searchsorted(edges, breaks[:-1])) + abs(z)
            depths = REACH * GRADING ** np.arange(45) / np.maximum(pace, 1e-200)[:, None]
            edges = mesh([edges, (breaks[:-1, None] + depths)[1.3 * depths < np.diff(breaks)[:, None]]], 0.0, edges[-1])
            home, widths = np.searchsorted(self.edges, edges[:-1], "right") - 1, np.diff(edges)
            gains = np.maximum((slowest[home] - z.real) * widths, -2 * SPENT)
            before = gains.cumsum() - gains
            since = before - before[np.searchsorted(edges, breaks)[np.searchsorted(breaks, edges[:-1], "right") - 1]]
            speed = np.abs(slowest[home] - z) + turning[home]
            parts = (
                np.where(
                    (since > -SPENT) | (edges[:-1] < self._needed),
                    np.ceil(np.minimum(speed * widths, 1e6) / REACH),
                    1,
                )
                .clip(1)
                .astype(int)
            )
            parts = np.minimum(parts, np.where(gains == -2 * SPENT, 50 + abs(z.imag) * widths, np.inf)).astype(int)
            if gains.cumsum().max() > 600:
                return None
            most = max(MOST_CELLS // self.n**2, 500) + len(parts)
            resolved, parts = bool(parts.sum() <= most), np.ceil(parts * min(most / parts.sum(), 1)).astype(int)
            place = np.arange(parts.sum()) - np.repeat(parts.cumsum() - parts, parts)
            edges = np.append(np.repeat(edges[:-1], parts) + place * np.repeat(widths / parts, parts), edges[-1])
        return self._sampled(edges, nodes)[1]._replace(resolved=resolved)

    def _sampled(self, edges: Array, nodes: int) -> tuple[Array, Cells]:
        ages = edges[:-1, None] + np.diff(edges)[:, None] * gauss(nodes)[0]
        return ages, Cells(np.diff(edges), self._Q(ages), self._C(ages), self._S(ages))

    def transfer(self, cells: Cells, z: complex, slope: bool = False) -> Matrix:
        """The outputs for inputs that go as exp(z t), and with `slope` their derivative in z, along a first axis."""
        (_, m, n, k), o = cells.S.shape, self.outputs
        z, used = z if z.imag else z.real, np.flatnonzero(cells.S.any((0, 1, 2)))
        (rule, last), shares = upwind(m), gauss(m)[1]
        found = np.zeros((1 + slope, o + n, n + len(used)), type(z))
        found[0, o:, :n], stride = np.eye(n), VALUES_AT_ONCE // (m * n) ** 2 + 1
        for first in range(0, len(cells.widths), stride):
            h, Q, C, S = (part[first : first + stride] for part in cells[:4])
            count, h = len(h), h[:, None, None, None]
            blocks = rule[:, None, :, None] * np.swapaxes(h * (Q - z * np.eye(n)), 1, 2)[:, None]
            inverse = np.linalg.inv(np.eye(m * n) - blocks.reshape(count, m * n, m * n))
            carried = inverse.reshape(count, m * n, m, n).sum(2)
            across = (last @ carried.reshape(count, m, n * n)).reshape(count, n, n)
            weights = np.swapaxes(h * C * shares[:, None, None], 1, 2).swapaxes(0, 1).reshape(o, -1)
            sources = np.concatenate([np.zeros((count, m, n, n)), S[..., used]], 3)
            for part in found:  # the derivative obeys the same equation, with minus the solution as its source
                own = inverse @ (rule @ (h * sources).reshape(count, m, -1)).reshape(count, m * n, -1)
                gains = (last @ own.reshape(count, m, -1)).reshape(count, n, -1)
                entering = np.empty(gains.shape, found.dtype)
                for c in range(count):
                    entering[c], part[o:] = part[o:], across[c] @ part[o:] + gains[c]
                own = own + carried @ entering
                part[:o] += weights @ own.reshape(count * m * n, -1)
                sources = -own.reshape(count, m, n, -1)
        out = np.zeros((len(found), o + n, n + k), found.dtype)
        out[..., np.append(np.arange(n), n + used)] = found
        return out

    @cached_property
    def measure(self) -> Piecewise:
        """How closely each age deserves to be held: less where few of those who started are left."""
        widths = np.diff(self.edges)
        cuts = (self.edges[:-1, None] + widths[:, None] * np.array([0, 0.01, 0.03, 0.1, 0.2, 0.4, 0.7])).ravel()
        edges = mesh([cuts], 0.0, self.edges[-1])
        slowest = np.minimum(self._rates[0], 0)[np.searchsorted(self.edges, edges[:-1], "right") - 1]
        gains = slowest * np.diff(edges) * (edges[:-1] >= self._needed)
        return Piecewise(edges, (np.exp((gains.cumsum() - gains / 2) / 10) + 0.03)[:, None])

    @cached_property
    def _shares(self) -> Array:
        """Of the nodes, up to each edge of the `measure`. Steep losses and narrow sources get some beyond the whole."""
        edges = self.measure.edges
        widths, shares = np.diff(edges), self.measure.integrals()
        ages, span, shares = edges[:-1] + widths / 2, shares.sum(), shares / shares.sum()
        losses = self._losses(ages, self._Q(ages))
        sources = np.abs(self._S(ages)).sum(1) * np.exp(np.minimum((losses.min(1) * widths).cumsum(), 600))[:, None]
        sources = (sources / (sources.max(0) + 1e-300)).max(1, initial=0.0)
        for shape, counts in ((losses.max(1), losses.max(1) @ widths > 2), (sources, sources.any())):
            parts = shape**0.3 * widths
            if counts and (parts.sum() ** 2 / (parts**2 / widths).sum() < span / 3):
                shares = shares + 0.5 * parts / parts.sum()
        return np.append(0.0, shares.cumsum())

    def _panels(self, nodes: int) -> tuple[Array, list[int]]:
        """Edges and numbers of terms that share out so many nodes, with as many of the breaks as they can afford."""
        ages, breaks, share = self.measure.edges, self._breaks, self._shares / self._shares[-1]
        nodes = round(nodes * self._shares[-1])
        places = np.interp(breaks, ages, share)
        if len(breaks) > nodes / 2.5:
            wanted = np.linspace(0, 1, nodes // 6 + 2)
            kept = np.unique([0, *np.abs(places[:, None] - wanted).argmin(0), len(breaks) - 1])
            breaks, places = breaks[kept], places[kept]
        edges, terms = [0.0], []
        for low, high, end in zip(places[:-1], places[1:], breaks[1:], strict=True):
            count = math.ceil(nodes * (high - low) / 16) or 1
            edges += [*np.interp(np.linspace(low, high, count + 1)[1:-1], share, ages), end]
            terms += [max(round(nodes * (high - low) / count), min(nodes // len(breaks), 8), 2)] * count
        return np.array(edges), terms

    def matrices(self, nodes: int) -> tuple[Blocks, Array, Array]:
        """A, B and C of x′ = A x + B inputs, outputs = C x, with about so many unknowns for each state."""
        panels, terms = self._panels(nodes)
        n, o, firsts = self.n, self.outputs, self.n * np.cumsum([0, *terms])
        edges = mesh([self.edges, panels], 0.0, self.edges[-1])
        ages, cells = self._sampled(edges, max(max(terms) + 2, 10))
        # Polynomials cannot hold a steep decay, so what all newborns lose before `needed` is taken out of u.
        losses = self._losses(ages, cells.Q).min(-1)
        lost = cells.widths * (losses @ gauss(ages.shape[1])[1])
        within = cells.widths[:, None] * (losses @ running_integral(gauss(ages.shape[1])[0]).T)
        left_over = np.exp(-(lost.cumsum() - lost)[:, None] - within)[..., None, None]
        cells = cells._replace(
            Q=cells.Q + losses[..., None, None] * np.eye(n), C=cells.C * left_over, S=cells.S / left_over
        )
        shares, bounds = cells.widths[:, None] * gauss(ages.shape[1])[1], np.searchsorted(edges, panels)
        A, B = Blocks(), np.zeros((firsts[-1], n + cells.S.shape[3]))
        C, leaving, same = np.zeros((o + n, firsts[-1])), np.eye(n), np.eye(n)
        for p, m in enumerate(terms):
            inside, own = slice(bounds[p], bounds[p + 1]), slice(firsts[p], firsts[p + 1])
            width, degrees = panels[p + 1] - panels[p], np.arange(m)
            right = np.sqrt((2 * degrees + 1) / width)  # orthonormal polynomials, at the panel's ends
            left = right * (-1.0) ** degrees
            basis = legendre.legvander(2 * (ages[inside].ravel() - panels[p]) / width - 1, m - 1) * right
            tests = basis * shares[inside].reshape(-1, 1)
            Q, seen, S = (part[inside].reshape(len(basis), -1) for part in cells[1:4])
            moments = ((tests[:, :, None] * basis[:, None]).reshape(len(basis), -1).T @ Q).reshape(m, m, n, n)
            ageing = np.where(degrees[:, None] > degrees, -np.outer(left, left), -np.outer(right, right))
            A.append((own, own, (moments + ageing[:, :, None, None] * same).swapaxes(1, 2).reshape(m * n, m * n)))
            B[own, n:] = (tests.T @ S).reshape(m * n, -1)
            C[:o, own] = (tests.T @ seen).reshape(m, o, n).swapaxes(0, 1).reshape(o, m * n)
            entering = (left[:, None, None] * leaving).reshape(m * n, -1)
            if p:
                A.append((own, slice(firsts[p - 1], firsts[p]), entering))
            else:
                B[own, :n] = entering
            leaving = (right[:, None] * same[:, None]).reshape(n, m * n)
        C[o:, firsts[-2] :] = leaving * math.exp(-lost.sum())
        return A, B, C
