"""One time step under rates that vary: births and totals by collocation in time.

The unknowns are B and E at the step's Lobatto times. Given a guess at them, the rates become
polynomials in age and time, every cohort follows its characteristic, and integrals over age
give B and E again.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from .._numerics import EPS, Array, Indices
from .._numerics.cohorts import Field, Weights
from .._numerics.curves import FIRST_CELLS, Piecewise, integrate, lobatto, mesh, sample_points, to_legendre, to_powers
from .._numerics.renewal import SHORT, Anderson, own_error
from .conditions import NONE, Conditions, Inflow, Rates, aligned
from .epoch import Epoch

MOST_ITERATIONS = 30
FLOOR = 1e-4  # births below this share of the density up to the last fertile age are held to an absolute tolerance
SHARP = 12  # terms from which a cell of a rate is taken to hold a narrow feature


class Moving(NamedTuple):
    """Characteristics through one step. An inflow rides along as one more state, constant at `unit`."""

    field: Field
    unit: float
    max_age: float
    ages: Array

    def carry(self, times: Array, ages: Array, spans: Array, people: Array) -> Array:
        if not self.unit:
            return self.field(times, ages, spans, people)
        extended = np.column_stack([people, np.full(len(people), self.unit)])
        return self.field(times, ages, spans, extended)[:, :-1]

    def cuts(self) -> tuple[Array, Array]:
        return self.ages, NONE


class Step(NamedTuple):
    epoch: Epoch
    series: Array  # Legendre coefficients in time of B, then E, then the total population
    scale: Array  # what the error of each is measured against
    error: float  # infinite if the iteration failed
    iterations: int
    lowest: float = 0.0  # the least density that was seen
    own_numbers: int = 0  # the size of its rates, unless other steps share them


@cache
def _rule(nodes: int) -> tuple[Array, Array]:
    return lobatto(nodes)[0], to_legendre(lobatto(nodes)[0])


def landmarks(curve: Piecewise) -> Array:
    """Enough of a rate's edges that a quadrature cut at them cannot step over anything in it."""
    if curve.coef.shape[1] == 1:
        return NONE
    edges = curve.edges[np.isfinite(curve.edges)]
    widths, to_go = np.diff(edges), edges[-1] - edges[1:]
    # Cells that shrink towards the last age hold unbounded mortality, which quadrature finds by itself.
    graded = (to_go < 5 * widths) & (to_go < edges[-1] / 8)
    sharp = curve.flat[: len(widths), SHARP:].any((1, 2)) & ~graded
    spaced = edges[np.searchsorted(edges, np.arange(1, FIRST_CELLS // 8) * (8 * edges[-1] / FIRST_CELLS))]
    return np.concatenate([spaced, edges[:-1][sharp], edges[1:][sharp]])


def _tail(curve: Piecewise, duration: float) -> float:
    """What a rate's last terms in time add up to along a characteristic."""
    if curve.coef.shape[2] == 1:
        return 0.0
    last = curve.coef[:, :, -2:]
    sizes = np.maximum(np.abs(last[:, 0]), np.abs(last.sum(1))).reshape(len(last), -1).max(1)
    return 0.1 * float((sizes * np.minimum(FIRST_CELLS * np.diff(curve.edges), duration)).max())


class Stepper:
    """Takes steps under one model. `cuts` are ages at which densities have proved rough."""

    def __init__(self, conditions: Conditions, inflow: Inflow | None, origin: float, nodes: int) -> None:
        self.conditions, self.inflow, self._origin = conditions, inflow, origin
        self._nodes, self._basis = _rule(nodes)
        self.cuts = NONE
        self._fixed: tuple[Field, float] | None = None
        layout = conditions.layout
        self._n, self._M = layout.states.count, Weights(layout.rows, layout.columns, NONE, layout.states.count)

    def _field(self, Q: Piecewise, arrivals: Piecewise | None, duration: float) -> tuple[Field, float]:
        if self._fixed is not None:
            return self._fixed
        unit, n = 0.0, self._n
        if arrivals is not None and arrivals.coef.any():
            unit = float(np.abs(arrivals.coef[:, :2]).max() * arrivals.edges[-1]) or 1.0
            edges, (rates, source), lead = aligned([Q, arrivals], self.conditions.max_age)
            Q = Piecewise(edges, np.zeros((*lead, n + 1, n + 1)))
            Q.coef[..., :n, :n], Q.coef[..., :n, n] = rates, source / unit
        coef = np.moveaxis(np.tensordot(Q.coef, to_powers(Q.coef.shape[2]), (2, 1)), -1, 2)
        field = Field(Piecewise(Q.edges, coef), duration), unit
        if not self.conditions.varies and not (self.inflow and self.inflow.varies):
            self._fixed = field
        return field

    def _observe(self, epoch: Epoch, rates: Rates, times: Array) -> tuple[Array, float]:
        """B, E and the total at each time, and the least density met on the way."""
        n, W, lowest = self._n, self.conditions.weights, 0.0
        size = n + 1 + (0 if W is None else W.shape[0])

        def integrand(index: Indices, ages: Array) -> Array:
            nonlocal lowest
            people, out = epoch.density(times[index], ages), np.empty((len(ages), size))
            lowest = min(lowest, float(people.min()))
            fertility = rates.M.rows(ages, index if rates.M.shape[0] > 1 else 0 * index)
            out[:, :n] = self._M.times(fertility, people[..., None])[..., 0]
            if W is not None:
                out[:, n:-1] = np.einsum("pks,ps->pk", W(ages), people)
            out[:, -1] = people.sum(1)
            return out

        oldest = epoch.oldest(times)
        return integrate(integrand, np.zeros(len(times)), oldest, *epoch.cuts(), times, size, apart=size - n), lowest

    def __call__(self, density: Piecewise, start: float, end: float, guess: Array, tolerance: float) -> Step:
        """`guess` has a row for each node, as `Step.series` has for each term."""
        n, duration, conditions, basis = self._n, end - start, self.conditions, self._basis
        clock = self.times(self._origin + start, self._origin + end)
        times, powers = self._nodes * duration, to_powers(len(clock))
        arrivals = None if self.inflow is None else self.inflow.over(clock, basis)
        largest, mix, before, x = np.abs(density.coef[:, 0]).max(), Anderson(), np.inf, guess
        for iteration in range(1, MOST_ITERATIONS + 1):
            if iteration == 1 or conditions.weights is not None:
                rates = conditions.rates(clock, x[:, n:-1], basis)
                field, unit = self._field(rates.Q, arrivals, duration)
            if iteration == 1 or len(rates.breaks) > len(conditions.breaks):
                shaped = [curve for curve in (rates.Q, rates.M, conditions.weights, arrivals) if curve is not None]
                known = [rates.breaks, self.cuts, *map(landmarks, shaped)]
                known += [] if self.inflow is None else [rate.breaks for rate in self.inflow.surfaces]
                cuts = mesh(known, 0.0, conditions.max_age)
            births = Piecewise(np.array([0.0, duration]), (powers @ (basis @ x[:, :n]))[None])
            epoch = Epoch(Moving(field, unit, conditions.max_age, cuts), density, births)
            image, lowest = self._observe(epoch, rates, times)
            if not np.isfinite(image).all():
                return Step(epoch, image, image[0], np.inf, iteration)
            first, last = rates.M.support()
            mothers = np.abs(density.coef[: np.searchsorted(density.edges, last), 0]).max(initial=FLOOR * unit)
            series, scale = basis @ image, self._scale(image, mothers)
            sizes, own = np.abs(series), np.abs(image).max(0)
            # Rounding the clock moves the values by their slope times that much.
            tails = np.maximum(0.5 * sizes[-1] + 0.1 * sizes[-2] - 4 * EPS * abs(clock[-1]) / duration * sizes[1], 0.0)
            error, change = float((tails / scale).max()), float((np.abs(image - x) / scale)[:, :-1].max())
            if n > 1 and duration > SHORT * min(last or np.inf, density.edges[-1]):
                error = max(error, own_error(tails[:n], own[:n]))
            explicit = conditions.weights is None and first >= min(duration, last)
            if iteration == 1:
                # Even a good guess is improved on. A run that only followed its guide could not show how errors grow.
                goal = max(min(tolerance, change) / 10, 2e-14)
            # Once the iterate is good enough to show that the step is too long, going on is a waste.
            if explicit or change <= goal or (error > tolerance and change < error / 3):
                break
            if iteration > 3 and change > 10 * before:
                return Step(epoch, series, scale, np.inf, iteration)
            before, x = min(change, before), mix(x, image, scale)
            x[:, n:-1] = np.where(image[:, n:-1] >= 0, np.maximum(x[:, n:-1], 0.0), x[:, n:-1])
        else:
            return Step(epoch, series, scale, np.inf, iteration)
        epoch.birth_curve = Piecewise(births.edges, (powers @ series[:, :n])[None])
        error = max(error, _tail(rates.Q, duration))
        if arrivals is not None and unit:
            error = max(error, _tail(arrivals, duration) / max(largest, FLOOR * unit))
        return Step(epoch, series, scale, error, iteration, lowest, 0 if self._fixed else field.size)

    def _scale(self, values: Array, mothers: float) -> Array:
        scale, n, W = np.abs(values).max(0), self._n, self.conditions.weights
        scale[:n] = max(scale[:n].max(), FLOOR * mothers)
        if W is not None:
            scale[n:-1] = np.maximum(scale[n:-1], FLOOR**2 * scale[-1] * np.abs(W.coef[:, 0]).max((0, 2)))
        return np.asarray(scale + 1e-290)

    def times(self, start: float, end: float) -> Array:
        """The nodes of a step, with its ends moved just inside."""
        return np.asarray(sample_points(np.array([start]), np.array([end]), self._nodes)[0])

    def forecast(self, last: Step | None, ratio: float, values: Array) -> Array:
        """A guess at the nodes of the next step, which is `ratio` times as long as the last and starts at `values`."""
        if last is None:
            return np.tile(values, (len(self._nodes), 1))
        # Extrapolation magnifies the high terms, so stop where they would start to grow.
        x = 1 + 2 * ratio * np.append(0.0, self._nodes)
        terms = np.polynomial.legendre.legvander(x, len(self._nodes) - 1)
        sizes = (np.abs(last.series) / last.scale).max(1) * terms[-1]
        kept = int(np.maximum(sizes[1:-1], sizes[2:]).argmin()) + 1
        curve = terms[:, :kept] @ last.series[:kept]
        guess = values + curve[1:] - curve[0]
        return np.asarray(np.where(values > 0, np.maximum(guess, 0.1 * values), guess))
