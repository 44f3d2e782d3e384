"""Following equilibria as a parameter changes, by steps along the curve, and locating what happens between them."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from .._errors import InputError, UndefinedError
from .._model import DynamicModel
from .._numerics import Array, Mask
from .balance import Equations, Pin, supported
from .spectrum import Spectrum
from .stationary import Point, Stationary

MOST_ROUNDS = 14  # of Broyden's method
MOST_HALVINGS = 14  # of a step in which several things happen
SETTLED = 1e-12


class Lost(Exception):
    """No equilibrium was found where one was expected. The message says why."""


class Station:
    """One equilibrium. Its `place` is its unknowns and then the parameter."""

    def __init__(self, parameter: float, equations: Equations, neutral: int) -> None:
        self.parameter, self.equations, self._neutral = parameter, equations, neutral
        self.place = np.append(equations.point.unknowns, parameter)

    @cached_property
    def spectrum(self) -> Spectrum:
        return Spectrum(self.equations.linearised, self._neutral)

    @cached_property
    def roots(self) -> list[complex]:
        return self.spectrum.critical()

    @cached_property
    def unstable(self) -> list[complex]:
        return [z for z in self.roots if z.real > -1e-11 * max(abs(z), self.spectrum.unit)]

    @property
    def counts(self) -> Array:
        """Of the unstable roots: those that are real, and the complex pairs."""
        return np.bincount([z.imag > 0 for z in self.unstable], minlength=2).astype(float)


class Curve:
    """The equilibria of `make_model(parameter)` within an interval."""

    def __init__(
        self, make_model: Callable[[float], DynamicModel], ends: tuple[float, float], t: float, pin: Pin | None
    ) -> None:
        self._make_model, (self.low, self.high), self._t, self._pin = make_model, sorted(ends), t, pin

    def begin(self, stationary: Stationary, point: Point, parameter: float) -> Station:
        self._first, self._y = stationary, point.totals[stationary.count :]
        self._positive: Mask = self._y > 0
        for j in np.flatnonzero(self._positive):  # only a variable that stays zero once it is zero can be lost
            totals = (point.totals * (np.arange(len(point.totals)) != stationary.count + j))[None]
            assert stationary.equations is not None
            try:
                self._positive[j] = (
                    stationary.equations.slopes([self._t], totals, totals[:, stationary.count :])[0, j] == 0
                )
            except InputError:
                continue
        return Station(parameter, Equations(stationary, point, self._positive, self._pin), self._pin is not None)

    def _point(self, unknowns: Array, parameter: float) -> tuple[Stationary, Point]:
        if not self.low <= parameter <= self.high:
            raise Lost("the branch leaves the interval")
        try:
            stationary = Stationary(self._make_model(parameter), self._t, self._y)
        except Exception as error:
            raise Lost(f"make_model({parameter:.9g}) raised {type(error).__name__}: {error}") from error
        if (stationary.states.names, stationary.count) != (self._first.states.names, self._first.count):
            raise Lost(f"make_model({parameter:.9g}) has other states or totals than the first model")
        point = supported(stationary, unknowns)
        if point is None:
            try:
                stationary.point(unknowns)
            except (InputError, UndefinedError) as error:
                raise Lost(str(error)) from error
            raise Lost("the population is not finite there")
        return stationary, point

    def _equations(self, stationary: Stationary, point: Point) -> Equations:
        try:
            return Equations(stationary, point, self._positive, self._pin)
        except (InputError, UndefinedError) as error:
            raise Lost(str(error)) from error

    def _matrix(self, equations: Equations, parameter: float) -> Array:
        """With a last column for the parameter, whose unit is the interval."""
        span = self.high - self.low
        step = min(1e-7 * max(abs(parameter), 1e-3 * span), 1e-3 * span) * (
            1 if 2 * parameter < self.low + self.high else -1
        )
        change = equations.residual(self._point(equations.point.unknowns, parameter + step)[1]) - equations.residual(
            equations.point
        )
        if not np.isfinite(change).all():
            raise Lost("the model jumps with the parameter")
        return np.column_stack([equations.matrix, change * span / step])

    def tangent(self, station: Station) -> Array:
        """The direction of the curve, of any length and either sign."""
        equations = station.equations
        matrix = self._matrix(equations, station.parameter)
        null, tangent = np.linalg.svd(matrix)[2][-1] if len(matrix) else np.ones(1), np.zeros(len(station.place))
        tangent[np.append(equations.active, True)] = null
        return np.asarray(tangent * np.append(equations.sizes, self.high - self.low))

    def corrected(self, guess: Array, normal: Array | None = None) -> Station:
        """The equilibrium in the plane through a place, or by default at its own parameter."""
        span, parameter, fixed = self.high - self.low, float(guess[-1]), normal is None
        stationary, point = self._point(guess[:-1], parameter)
        equations, normal = (
            self._equations(stationary, point),
            np.eye(len(guess))[-1] / span if normal is None else normal,
        )
        row = (normal * np.append(equations.sizes, span))[np.append(equations.active, True)]
        matrix = np.pad(equations.matrix, ((0, 0), (0, 1))) if fixed else self._matrix(equations, parameter)
        length = np.linalg.norm(row)
        matrix, step, before = np.vstack([matrix, row / length]), row, math.inf
        for attempt in range(MOST_ROUNDS):
            gaps = np.append(
                equations.residual(point), normal @ (np.append(point.unknowns, parameter) - guess) / length
            )
            size = float(np.abs(gaps).max())
            if not np.isfinite(size) or size > 3 * before + SETTLED:
                break
            if (
                size < 1e-2 * SETTLED
                or before / 3 < size < 300 * SETTLED
                or (attempt and np.abs(step).max() < 30 * SETTLED)
            ):
                final = self._equations(stationary, point) if attempt else equations
                return Station(parameter, final, self._pin is not None)
            if attempt:
                matrix += np.outer(gaps, step) / (step @ step)
            step, before = -np.linalg.lstsq(matrix, gaps, 1e-13)[0], size
            if np.abs(step).max() > 3:
                break
            parameter += 0.0 if fixed else float(step[-1] * span)
            stationary, point = self._point(equations.moved(step[:-1], point.unknowns), parameter)
        raise Lost("Newton's method finds no equilibrium nearby")

    def crossing(self, at: Callable[[float], Station], roots: tuple[complex, complex]) -> Station | None:
        """Where a root that has these values at the shares 0 and 1 of a step reaches the imaginary axis.

        None if the search was led to another root on the way, so that the sign changed by a jump.
        """
        from scipy.optimize import brentq

        stations: dict[float, Station] = {}

        def real_part(share: float) -> float:
            if share in (0, 1):
                return roots[int(share)].real
            stations[share] = stations.get(share) or at(share)
            root = stations[share].spectrum.polished((1 - share) * roots[0] + share * roots[1])
            if root is None:
                raise Lost("a root was lost on its way to the imaginary axis")
            return root.real

        if roots[0].real * roots[1].real >= 0:
            return at(float(abs(roots[1].real) < abs(roots[0].real)))
        share = brentq(real_part, 0.0, 1.0, xtol=1e-10)
        if abs(real_part(share)) > 1e-4 * abs(roots[0].real - roots[1].real) + 1e-9 * abs(roots[0]):
            return None
        return stations.get(share) or at(share)

    def events(self, first: Station, last: Station, scales: Array, depth: int = 0) -> list[tuple[str, Station]]:
        """In order, between two stations that are close together."""
        real, pairs = last.counts - first.counts
        if real == -2 * pairs:  # nothing crossed, though two real roots may have met
            return []
        chord = last.place - first.place

        def at(share: float) -> Station:
            return (
                self.corrected(first.place + share * chord, chord / scales**2)
                if 0 < share < 1
                else (first, last)[int(share)]
            )

        more, fewer = (last, first) if real + 2 * pairs > 0 else (first, last)
        kind = [z for z in more.unstable if bool(z.imag) == bool(pairs)]
        if kind and (abs(real) + abs(pairs) == 1 or depth == MOST_HALVINGS):
            other = fewer.spectrum.polished(kind[-1])
            if (
                other is not None
                and bool(other.imag) == bool(pairs)
                and all(abs(other - z) > 1e-3 * abs(other - kind[-1]) for z in fewer.unstable)
                and other.real < 0
                and (station := self.crossing(at, (kind[-1], other) if more is first else (other, kind[-1])))
            ):
                if pairs:
                    return [("hopf", station)]
                turns = math.prod(x[-1] * (x @ (chord / scales**2)) for x in map(self.tangent, (first, last))) < 0
                return [("fold" if turns else "transcritical", station)]
        if depth == MOST_HALVINGS:
            raise Lost("its stability changes at a jump, and not by a root that crosses the imaginary axis")
        middle = at(0.4871)
        return self.events(first, middle, scales, depth + 1) + self.events(middle, last, scales, depth + 1)

    def boundary(self, station: Station, vanishing: Mask, parameter: float) -> tuple[Station, Station] | None:
        """Where the curve meets one that lacks these unknowns, if it does near the parameter; and a station beyond."""
        place, here = np.where(np.append(vanishing, False), 0.0, station.place), station.parameter
        beyond = min(max(here + 3 * (parameter - here), self.low), self.high)

        def at(share: float) -> Station:
            return self.corrected(np.append(place[:-1], beyond if share == 1 else here + share * (beyond - here)))

        try:
            ends = at(0.0), at(1.0)
            roots = [x.spectrum.polished(0j) for x in ends]
            if ends[0].place[:-1][vanishing].all() or roots[0] is None or roots[1] is None:
                return None
            if roots[0].imag or (roots[0].real * roots[1].real > 0 and abs(roots[1]) > 1e-6 * abs(roots[0])):
                return None
            crossing = self.crossing(at, (roots[0], roots[1]))
            return None if crossing is None else (crossing, ends[1])
        except Lost:
            return None
