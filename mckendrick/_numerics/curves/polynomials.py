"""Nodes, weights and changes of basis on the unit interval."""

from functools import cache
from math import comb

import numpy as np
from numpy.polynomial import legendre

from ..arrays import Array


@cache
def gauss(count: int) -> tuple[Array, Array]:
    nodes, weights = legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


def _polished_roots(series: Array) -> Array:
    roots = np.sort(legendre.legroots(series).real)
    for _ in range(2):
        roots -= legendre.legval(roots, series) / legendre.legval(roots, legendre.legder(series))
    return np.asarray((roots + 1) / 2, float)


@cache
def lobatto(count: int) -> tuple[Array, Array]:
    """Gauss-Lobatto nodes and weights. Both ends are nodes, so no jump can hide beside an end."""
    last = np.eye(count)[-1]
    nodes = np.concatenate([[0.0], _polished_roots(np.asarray(legendre.legder(last), float)), [1.0]])
    weights = 1 / legendre.legval(2 * nodes - 1, last) ** 2
    return nodes, weights / weights.sum()


def radau(count: int) -> Array:
    """The nodes of the Radau IIA rule, whose last node is the right end."""
    basis = np.eye(count + 1)
    nodes = _polished_roots(basis[-1] - basis[-2])
    nodes[-1] = 1.0
    return nodes


def to_legendre(nodes: Array) -> Array:
    """The matrix from values at the nodes to Legendre coefficients."""
    return np.ascontiguousarray(np.linalg.inv(legendre.legvander(2 * nodes - 1, len(nodes) - 1)), float)


@cache
def to_powers(count: int) -> Array:
    """The matrix from Legendre coefficients to those of 1, x, x², ...

    Its entries are large, so it is applied only after `to_legendre`, never multiplied into it:
    decaying coefficients then keep the rounding error small.
    """
    return np.array(
        [[(-1) ** (k + j) * comb(k, j) * comb(k + j, j) for k in range(count)] for j in range(count)], float
    )


@cache
def from_powers(count: int) -> Array:
    """The reverse, for coefficients along a row. Its entries are at most 1."""
    return np.array(
        [
            [(2 * j + 1) * comb(2 * k + 1, k - j) / (2 * k + 1) / comb(2 * k, k) if j <= k else 0 for j in range(count)]
            for k in range(count)
        ]
    )


def lagrange(nodes: Array, x: Array) -> Array:
    """The nodes' Lagrange polynomials at x, along a new last axis."""
    apart = nodes[:, None] - nodes + np.eye(len(nodes))
    factors = np.where(np.eye(len(nodes), dtype=bool), 1.0, (x[..., None, None] - nodes) / apart)
    return np.asarray(factors.prod(-1))


def running_integral(nodes: Array) -> Array:
    """The matrix from a polynomial's values at the nodes to its integrals from 0 to each of them."""
    integrals = legendre.legint(to_legendre(nodes), lbnd=-1, scl=0.5)
    return np.ascontiguousarray(legendre.legvander(2 * nodes - 1, len(nodes)) @ integrals, float)


@cache
def upwind(count: int) -> tuple[Array, Array]:
    """The discontinuous Galerkin rule for u′ = f: at the Gauss nodes u = u(0) + S f, and at the end u = e·u.

    Returns S and e. It is as stable as Radau's, and of the same order, but never samples an end.
    """
    nodes, weights = gauss(count)
    first, last = lagrange(nodes, np.array([0.0, 1.0]))
    slopes = legendre.legvander(2 * nodes - 1, count - 2) @ legendre.legder(to_legendre(nodes), scl=2)
    return np.linalg.inv(slopes + np.outer(first / weights, first)), last
