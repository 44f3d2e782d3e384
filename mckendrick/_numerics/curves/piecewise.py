"""Piecewise polynomials: the one internal form of a function of age or time."""

import math
from collections.abc import Iterable

import numpy as np

from ..arrays import Array
from ..compiling import kernel, leaf
from .polynomials import gauss


class Piecewise:
    """A function that is the sum of `coef[c, k] x**k` on cell c, and zero outside its edges.

    x runs from 0 to 1 across each cell. The last edge may be infinite, and that cell is then
    constant. Axes of `coef` after the second are the function's own. A table has one term.
    """

    __slots__ = ("coef", "edges")

    def __init__(self, edges: Array, coef: Array) -> None:
        self.edges = edges
        self.coef = coef

    @property
    def shape(self) -> tuple[int, ...]:
        return self.coef.shape[2:]

    @property
    def flat(self) -> Array:
        """The coefficients with the function's axes joined into one."""
        coef = self.coef
        return coef if coef.ndim == 3 else coef.reshape(*coef.shape[:2], math.prod(coef.shape[2:]))

    def __call__(self, x: Array) -> Array:
        flat = self.flat
        out = np.empty((x.size, flat.shape[2]))
        _evaluate(self.edges, flat, x.ravel(), out)
        return out.reshape(x.shape + self.shape)

    def on(self, edges: Array) -> "Piecewise":
        """The same function on cells that each lie within one of its own, or outside them all."""
        if edges is self.edges:
            return self
        flat = self.flat
        out = np.zeros((len(edges) - 1, *flat.shape[1:]))
        _restrict(self.edges, flat, edges, out)
        return Piecewise(edges, out.reshape(out.shape[:2] + self.shape))

    def between(self, start: float, stop: float) -> "Piecewise":
        return self.on(mesh([self.edges], start, stop))

    def integrals(self) -> Array:
        """The integral over each cell. Edges must be finite."""
        means = (1 / np.arange(1.0, self.coef.shape[1] + 1)) @ self.flat
        return np.asarray(means * np.diff(self.edges)[:, None]).reshape(len(means), *self.shape)

    def totals(self, groups: Array) -> Array:
        """The integral over each group. The function's own edges must be finite."""
        cut = self.on(mesh([self.edges, groups], self.edges[0], self.edges[-1]))
        group = np.searchsorted(groups, cut.edges[:-1], "right") - 1
        inside = (group >= 0) & (group < len(groups) - 1)
        out = np.zeros((len(groups) - 1, *self.shape))
        np.add.at(out, group[inside], cut.integrals()[inside])
        return out

    def support(self) -> tuple[float, float]:
        """The least span of cells outside which the function is zero; (0, 0) if it is zero everywhere."""
        return support_of(self.edges, self.flat)


def padded(coef: Array, terms: int) -> Array:
    """The same polynomials with this many terms."""
    if coef.shape[1] == terms:
        return coef
    out = np.zeros((len(coef), terms, *coef.shape[2:]))
    out[:, : coef.shape[1]] = coef
    return out


def on_common_cells(curves: list[Piecewise], stop: float) -> tuple[Array, list[Array], tuple[int, int]]:
    """Edges from 0 to `stop` that serve every curve, each one's coefficients there, and their cells and terms."""
    edges = mesh([curve.edges for curve in curves], 0.0, stop)
    terms = max((curve.coef.shape[1] for curve in curves), default=1)
    return edges, [padded(curve.on(edges).coef, terms) for curve in curves], (len(edges) - 1, terms)


def joined(curves: list[Piecewise]) -> Piecewise:
    """One function from several, each of which starts where the last one ends."""
    terms = max(curve.coef.shape[1] for curve in curves)
    edges = np.concatenate([curves[0].edges[:1], *(curve.edges[1:] for curve in curves)])
    return Piecewise(edges, np.concatenate([padded(curve.coef, terms) for curve in curves]))


def inner_product(weights: Piecewise, curve: Piecewise) -> Array:
    """The integral of `weights` times the vector function `curve`, whose edges are finite."""
    edges = mesh([weights.edges, curve.edges], curve.edges[0], curve.edges[-1])
    nodes, shares = gauss(14)
    widths = np.diff(edges)[:, None]
    points = (edges[:-1, None] + widths * nodes).ravel()
    return np.asarray(np.einsum("p...s,ps->...", weights(points), curve(points) * (widths * shares).reshape(-1, 1)))


def mesh(meshes: Iterable[Array], start: float, stop: float) -> Array:
    """All the given edges between `start` and `stop`, with those two, in order."""
    edges = np.concatenate([(start, stop), *meshes])
    edges.sort()
    return edges[: _distinct(edges, float(start), float(stop))]


@kernel
def _distinct(edges: Array, start: float, stop: float) -> int:
    count = 0
    for edge in edges:
        if start <= edge <= stop and (count == 0 or edge > edges[count - 1]):
            edges[count] = edge
            count += 1
    return count


@leaf
def find(edges: Array, x: float) -> int:
    """The last index with edges[index] <= x, or -1."""
    low, high = -1, len(edges)
    while high - low > 1:
        middle = (low + high) >> 1
        if edges[middle] <= x:
            low = middle
        else:
            high = middle
    return low


@leaf
def refind(edges: Array, c: int, x: float) -> int:
    """As `find`, trying cell c and the next first: points mostly come in order."""
    if 0 <= c < len(edges) - 2 and edges[c] <= x < edges[c + 2]:
        return c if x < edges[c + 1] else c + 1
    return find(edges, x)


@leaf
def substitute(coef: Array, c: int, origin: float, scale: float) -> None:
    """Rewrite the polynomial p = coef[c] as p(origin + scale x), in place."""
    terms, entries = coef.shape[1], coef.shape[2]
    if origin != 0.0:
        for low in range(terms - 1):
            for k in range(terms - 2, low - 1, -1):
                for e in range(entries):
                    coef[c, k, e] += origin * coef[c, k + 1, e]
    power = 1.0
    for k in range(1, terms):
        power *= scale
        for e in range(entries):
            coef[c, k, e] *= power


@kernel
def _evaluate(edges: Array, coef: Array, points: Array, out: Array) -> None:
    cells, terms, entries = len(coef), coef.shape[1], out.shape[1]
    c = 0
    for p in range(len(points)):
        c = refind(edges, c, points[p])
        if c < 0 or c >= cells:
            for e in range(entries):
                out[p, e] = 0.0
            continue
        x = (points[p] - edges[c]) / (edges[c + 1] - edges[c])
        cell = np.uint64(c)
        if entries < 8:
            for e in range(np.uint64(entries)):
                value = 0.0
                for k in range(terms - 1, -1, -1):
                    value = value * x + coef[cell, np.uint64(k), e]
                out[p, e] = value
        else:
            for e in range(entries):
                out[p, e] = 0.0
            for k in range(terms - 1, -1, -1):
                for e in range(np.uint64(entries)):
                    out[p, e] = out[p, e] * x + coef[cell, np.uint64(k), e]


@kernel
def _restrict(edges: Array, coef: Array, finer: Array, out: Array) -> None:
    cells, terms, entries = coef.shape
    for f in range(len(finer) - 1):
        c = find(edges, finer[f])
        if 0 <= c < cells:
            for k in range(terms):
                for e in range(entries):
                    out[f, k, e] = coef[c, k, e]
            width = edges[c + 1] - edges[c]
            if terms > 1 and width < np.inf:
                substitute(out, f, (finer[f] - edges[c]) / width, (finer[f + 1] - finer[f]) / width)


@kernel
def reflect(edges: Array, coef: Array) -> tuple[Array, Array]:
    """The function of minus the argument, for equations that run backwards. Edges must be finite."""
    cells, terms, entries = coef.shape
    mirrored, out, together = np.empty(cells + 1), np.empty(coef.shape), np.empty((1, terms, entries * cells))
    for c in range(cells + 1):
        mirrored[c] = -edges[cells - c]
    for k, e in np.ndindex(terms, entries):
        for c in range(cells):
            together[0, k, np.uint64(e * cells + c)] = coef[c, k, e]
    substitute(together, 0, 1.0, -1.0)  # all cells at once, which makes its loops long
    for k, e in np.ndindex(terms, entries):
        for c in range(cells):
            out[np.uint64(cells - 1 - c), k, e] = together[0, k, np.uint64(e * cells + c)]
    return mirrored, out


@leaf
def vanishes(coef: Array, c: int) -> bool:
    for k in range(coef.shape[1]):
        for e in range(coef.shape[2]):
            if coef[c, k, e] != 0.0:
                return False
    return True


@kernel
def support_of(edges: Array, coef: Array) -> tuple[float, float]:
    first, last = 0, len(coef)
    while first < last and vanishes(coef, first):
        first += 1
    while first < last and vanishes(coef, last - 1):
        last -= 1
    return (edges[first], edges[last]) if first < last else (0.0, 0.0)
