"""The renewal equation when every break falls on a lattice of equal cells.

The unknown is the flux F_c(t) through the lower edge of each age cell, held at Gauss nodes within
each time step. One step later and one cell on it is F_(c+1) = P_c F_c, with P_c the cell's
propagator, and births are the sum over cells of psi_c convolved with F_c, where psi_c(x) is the
fertility of those who entered the cell x ago. The convolution is exact for the polynomials.

People present at the start are the flux that would have brought them there. Only single cells are
inverted for that, and a cell is too short to lose digits. A node in age is the cohort that entered
at the same node in time, so ages fall as the index rises. An inflow is one more state, whose density
is always 1 and whose column of Q is the inflow.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from ..arrays import Array, Indices
from ..cohorts import Weights
from ..compiling import kernel
from ..curves import Piecewise, gauss, lagrange, to_legendre, to_powers
from ..matrices import multiply
from .lattice_blocks import count_in_blocks, enter, enter_table, march_in_blocks, maternity
from .lattice_cells import fertility, next_term, on_cells, propagators, roughness
from .lattice_steps import Rates, count_by_steps, march, needs_series

_NO_PROPAGATORS = np.empty((0, 0, 0, 0)), np.empty((0, 0, 0))
BLOCKS_FROM = 8  # states from which the marches in blocks are the quicker


class Stretch(NamedTuple):
    """The steps from `first` up to `last`, and their rates. The inflow is a table."""

    first: int
    last: int
    Q: Piecewise
    M: Weights
    inflow: Piecewise | None


@cache
def _rules(order: int) -> tuple[Array, Array, Array]:
    """The nodes in age, the map from nodes to Legendre coefficients, and the convolution weights T[s, i, q, j].

    At node i, node q of psi meets node j of this step's flux (s = 0) or of the last step's (s = 1).
    """
    nodes, weights = gauss(order)
    ages, T = nodes[::-1].copy(), np.empty((2, order, order, order))
    for i, node in enumerate(nodes):
        for s, (low, high) in enumerate([(0.0, node), (node, 1.0)]):
            x = low + (high - low) * nodes
            T[s, i] = lagrange(ages, x).T * ((high - low) * weights) @ lagrange(nodes, s + node - x)
    return ages, to_legendre(nodes)[None].copy(), T


@cache
def _no_inflow(n: int) -> Piecewise:
    return Piecewise(np.zeros(1), np.zeros((0, 1, n)))


def cohorts(initial: Piecewise, width: float, cells: int, order: int) -> Array:
    """A density as [cell, node, state]."""
    return initial(_points(_rules(order)[0], width, cells))


@kernel
def _points(nodes: Array, width: float, count: int) -> Array:
    points = np.empty((count, len(nodes)))
    for c in range(count):
        for j in range(len(nodes)):
            points[c, j] = (c + nodes[j]) * width
    return points


def _laid_out(stretches: list[Stretch], density: Array, births: Array) -> tuple[bool, Array, Array]:
    """Whether the states are few, and the arrays as the marches take them, with a state for any inflow."""
    for stretch in stretches:
        if stretch.inflow is not None:
            density, births = (np.concatenate([x, np.ones((*x.shape[:2], 1))], 2) for x in (density, births))
            break
    few = density.shape[2] < BLOCKS_FROM
    return few, density.T.copy() if few else density, births


def renew(stretches: list[Stretch], width: float, density: Array) -> tuple[Array, float]:
    """Births as coefficients of powers [step, term, state], and the largest error of a state against its own size.

    Where births overflow they stop short, with an infinite error. `density` is used up.
    """
    _, order, n = density.shape
    rules = _, legendre, _ = _rules(order)
    births, error = np.zeros((stretches[-1].last, order, n)), 0.0
    few, density, births = _laid_out(stretches, density, births)
    for stretch in stretches:
        born = births[stretch.first : stretch.last]
        if few:
            rough = march(_rates(stretch, width, density), stretch.M[:3], width, rules, density, born)
        else:
            rough = _renew_in_blocks(stretch, width, density, born)
        error = max(error, rough)
    coef, worst = _expand(births, n, legendre, to_powers(order))
    return coef, 0.3 * error + worst


def _rates(stretch: Stretch, width: float, density: Array) -> Rates:
    """For few states. The series are a kernel of their own, so that tables without moves never wait for it."""
    (size, order, cells), Q = density.shape, stretch.Q
    inflow, series = stretch.inflow or _no_inflow(stretch.M.height), _NO_PROPAGATORS
    if needs_series(Q.coef):
        arrivals = width * on_cells(inflow.edges, inflow.coef, width, cells, round(min(Q.edges[-1] / width, cells)))
        series = propagators(Q.edges, Q.coef, arrivals, width, _rules(order)[0], size)
    return Q.edges, Q.coef, inflow.edges, inflow.coef, *series


def _enter_blocks(stretch: Stretch, width: float, density: Array) -> tuple[Array, Array, Array, Array]:
    """Phi, P, the arrivals in a step, and the last step's flux."""
    (cells, order, size), Q, n = density.shape, stretch.Q, stretch.M.height
    inflow, alive = stretch.inflow or _no_inflow(n), round(min(Q.edges[-1] / width, cells))
    density[alive:, :, :n] = 0.0
    arrivals = width * on_cells(inflow.edges, inflow.coef, width, cells, alive)
    problem = Q.edges, Q.coef, arrivals, width, _rules(order)[0]
    Phi, P = propagators(*problem, size)
    return Phi, P, arrivals, enter_table(*problem, density) if Q.coef.shape[1] == 1 else enter(Phi, density)


def _renew_in_blocks(stretch: Stretch, width: float, density: Array, births: Array) -> float:
    (ages, legendre, T), M, n = _rules(density.shape[1]), stretch.M, stretch.M.height
    Phi, P, _, flux = _enter_blocks(stretch, width, density)
    psi = maternity(M.rows, M.columns, fertility(stretch.Q.edges, M.coef, width, ages, len(density)), Phi)
    error = roughness(psi.reshape(*psi.shape[:2], -1), legendre, psi.shape[2], n) + roughness(flux, legendre, 1, 1)
    march_in_blocks(psi, P, T, flux, width, births)
    np.einsum("cjrs,cjs->cjr", Phi, flux, out=density)
    return error


@kernel
def _expand(births: Array, n: int, legendre: Array, powers: Array) -> tuple[Array, float]:
    """The first n states' coefficients of powers in each step, and the largest error against a step's own mean."""
    steps, order, _ = births.shape
    work = np.empty((2, order, n * steps))
    for j in range(order):
        for r in range(n):
            for k in range(steps):
                work[0, j, r * steps + k] = births[k, j, r]
    multiply(legendre, 0, work, 0, work, 1)
    multiply(powers.reshape(1, order, order), 0, work, 1, work, 0)
    by_power, series = work[0].reshape(order, n, steps), work[1].reshape(order, n, steps)
    coef, finite, worst = np.empty((steps, order, n)), steps, 0.0
    for r in range(n):
        for k in range(steps):
            size = abs(series[0, r, k])
            finite = finite if size < np.inf else min(finite, k)
            worst = max(worst, next_term(series[order - 1, r, k], series[order - 2, r, k]) / (size + 1e-290))
        for d in range(order):
            for k in range(steps):
                coef[k, d, r] = by_power[d, r, k]
    return coef[:finite], worst if finite == steps else np.inf


def count(
    stretches: list[Stretch],
    width: float,
    density: Array,
    birth_curve: Piecewise,
    slots: Indices,
    groups: Indices,
    limit: float,
    faint: Array,
    means: Array,
    losses: Array,
) -> bool:
    """Carry every cohort, given the births, and fill a `Tally`. False if a counted cell is not smooth.

    So too if the first flux is not, as at the end of a long chain of empty states, where it would cancel.
    The last cell keeps those who outlive it, unless it ends at Q's last edge. `density` is used up.
    """
    order = density.shape[1]
    ages, legendre, _ = _rules(order)
    births = birth_curve(_points(gauss(order)[0], width, len(slots)))
    few, density, births = _laid_out(stretches, density, births)
    for stretch in stretches:
        first, last = stretch.first, stretch.last
        born = births[first:last]
        tally = legendre, slots[first:last], groups, limit, faint, means, losses[first:last]
        if few:
            smooth = count_by_steps(_rates(stretch, width, density), width, ages, density, born, tally)
        else:
            Phi, P, arrivals, flux = _enter_blocks(stretch, width, density)
            smooth = count_in_blocks(Phi, P, arrivals, flux, density, born, tally)
            smooth = smooth and roughness(flux, legendre, 1, 1) <= limit
        if not smooth:
            return False
    return True


@kernel
def magnification(losses: Array, youngest: int, oldest: int) -> float:
    """How much the `losses` of a tally can magnify a relative error, along cohorts and from mothers in these cells."""
    cells = losses.shape[1]
    factors, largest = np.ones(cells + 1), 1.0
    for k in range(len(losses)):
        for c in range(cells - 1, -1, -1):
            factors[c + 1] = factors[c] / (1.0 - losses[k, c]) if losses[k, c] > 0 else factors[c]
            largest = max(largest, factors[c + 1])
        for c in range(youngest, min(oldest, cells) + 1):
            factors[0] = max(factors[0], factors[c])
    return largest


@kernel
def grouped(means: Array, steps: Indices, groups: Indices, count: int) -> Array:
    """The rows `steps` of means[step, cell, state], summed into so many groups of cells."""
    out = np.zeros((len(steps), count, means.shape[2]))
    for t in range(len(steps)):
        for r in range(means.shape[2]):
            for c in range(len(groups)):
                if groups[c] >= 0:
                    out[t, np.uint64(groups[c]), r] += means[steps[t], c, r]
    return out
