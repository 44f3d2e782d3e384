"""Newton's method for births and totals that reproduce themselves.

What is positive is solved for in logarithms, so that the solutions in which it is zero lie infinitely far away.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from .._errors import InputError, UndefinedError
from .._numerics import EPS, Array, Mask
from .linearised import Linearised
from .stationary import Point, Stationary

SOLVED = 1e-9  # the largest residual that still counts as an equilibrium
FLAT = 1e-9  # of the largest singular value: a direction with less changes nothing
MOST_ROUNDS = 160
MOST_IDLE = 12  # rounds that gain next to nothing
EVERYONE = -1
FAINT = 1e-7  # of `at_most`: below it, a total's slopes come from differences


class Pin(NamedTuple):
    """One more equation, which chooses among a family of equilibria."""

    unknown: int  # or EVERYONE, for the number of people
    value: float


class Equations:
    """The equations near one point, with unknowns and residuals as relative changes.

    Only the `active` unknowns take part: the others are zero, and nothing moves them. `positive` says which of the
    environment's variables to keep above zero.
    """

    def __init__(self, stationary: Stationary, point: Point, positive: Mask, pin: Pin | None) -> None:
        self.point, self.pin, self.linearised = point, pin, Linearised(stationary, point)
        self.slopes, self.first_y = self.linearised.jacobian(), stationary.n + stationary.count
        u, image, slopes = point.unknowns, point.image, self.slopes[:-1]
        self.is_y, self.active = np.arange(len(u)) >= self.first_y, (u != 0) | (image != 0)
        self.logs = np.append(~stationary.signed, positive) & (u > 0)
        # What each total would be if its largest weights held at all ages.
        self.at_most = np.abs(stationary.weights.coef[:, 0]).max(0) @ point.people
        self._mend_faint_slopes(stationary)
        # What was subtracted to make an unknown limits its digits.
        own = np.where(self.is_y, np.abs(slopes.diagonal()), 1.0)
        gross = (np.abs(slopes) @ np.abs(u) + np.abs(image)) / np.where(own > 0, own, np.inf)
        sizes = np.where(self.logs, u, np.maximum(np.abs(u), np.where(u == 0, 1.0, 1e-3) * gross))
        self.sizes = np.where(sizes > 0, sizes, 1.0)
        matrix = slopes * self.sizes - np.diag(np.where(self.logs, image, np.where(self.is_y, 0.0, self.sizes)))
        rows = np.where(
            self.is_y,
            np.abs(slopes) @ (self.sizes * self.active) + np.abs(image),
            np.where(self.logs, image, self.sizes),
        )
        self._rows = np.where(rows > 0, rows, 1.0)
        self.free = self.matrix = (matrix / self._rows[:, None])[np.ix_(self.active, self.active)]
        if pin is not None:
            row = (
                self.slopes[-1] / point.people.sum()
                if pin.unknown == EVERYONE
                else np.eye(len(u))[pin.unknown] / u[pin.unknown]
            )
            self.matrix = np.vstack([self.free, (row * self.sizes)[self.active]])

    def _mend_faint_slopes(self, stationary: Stationary) -> None:
        """The linearised model holds each state only against its largest density, and so not a total over ages that
        next to nobody in that state reaches.
        """
        point, u = self.point, self.point.unknowns
        made = point.image[stationary.n : self.first_y]
        rows = stationary.n + np.flatnonzero((made > 0) & (made < FAINT * self.at_most))
        for j in np.flatnonzero(u) if len(rows) else ():
            with suppress(InputError, UndefinedError):
                moved = stationary.point(u * (1 + 1e-7 * (np.arange(len(u)) == j))).image[rows]
                self.slopes[rows, j] = (moved - point.image[rows]) / (1e-7 * u[j])

    def residual(self, point: Point) -> Array:
        u, image = point.unknowns, point.image
        with np.errstate(all="ignore"):
            relative = np.where(self.is_y, image / u * self.sizes / self._rows, np.log(image / u))
            gaps = np.where(self.logs, np.where(u > 0, relative, 0.0), (image - u * ~self.is_y) / self._rows)
            if self.pin is None:
                return np.asarray(gaps[self.active])
            pinned = point.people.sum() if self.pin.unknown == EVERYONE else u[self.pin.unknown]
            return np.append(gaps[self.active], np.log(pinned / self.pin.value))

    def moved(self, step: Array, start: Array | None = None) -> Array:
        """The unknowns after a step."""
        u, whole = self.point.unknowns if start is None else start, np.zeros(len(self.active))
        whole[self.active] = step
        return np.where(self.logs, u * np.exp(np.clip(whole, -700, 700)), u + whole * self.sizes)

    @property
    def freedom(self) -> Array:
        """The directions, by row, in which the point can move and still solve the equations without the pin."""
        _, values, directions = np.linalg.svd(self.free)
        return np.asarray(directions[values < FLAT * values.max(initial=1.0)])

    def error(self) -> float:
        """Of the unknowns, relatively."""
        noise = np.abs(self.residual(self.point)) + self.point.schedule.error + 4 * EPS
        return float((np.abs(np.linalg.pinv(self.matrix, FLAT)) @ noise).max(initial=0.0) + self.point.schedule.error)

    def is_invadable(self) -> bool:
        """Whether something that is absent would grow."""
        absent = np.flatnonzero(~self.active)
        block = self.slopes[np.ix_(absent, absent)] - np.diag(~self.is_y[absent] * 1.0)
        return bool(len(absent) and np.linalg.eigvals(block).real.max() > SOLVED)


def supported(stationary: Stationary, unknowns: Array, keep_births: bool = False) -> Point | None:
    """The point, once whatever the people make is present, and nothing else. None if the rates do not exist there."""
    plain = np.flatnonzero(~stationary.signed)
    for _ in range(stationary.n + 6):
        try:
            point = stationary.point(unknowns)
        except (InputError, UndefinedError):
            return None
        if not np.isfinite(point.image).all():
            return None
        made = point.image[plain] > 1e-280
        changed = plain[made != (unknowns[plain] > 0)]
        if not len(changed):
            return point
        if keep_births and (unknowns[changed[changed < stationary.n]] > 0).any():
            return None
        unknowns = unknowns.copy()
        unknowns[changed] = np.where(point.image[changed] > 1e-280, point.image[changed], 0.0)
    return None


def _trusted_step(equations: Equations, gaps: Array, radius: float) -> Array:
    """The best step within the radius."""
    left, values, right = np.linalg.svd(equations.matrix, full_matrices=False)
    felt = values > FLAT * values.max(initial=1.0)
    parts, damping = -(left.T @ gaps)[felt], 0.0
    while np.linalg.norm(step := parts * values[felt] / (values[felt] ** 2 + damping)) > radius:
        damping = 3 * damping or 0.1 * values[felt].min() ** 2
    step = step @ right[felt]
    # Where the equations are flat, what makes more of itself than there is must grow, and the rest must shrink.
    drift = right[~felt].T @ (right[~felt] @ (left[:, ~felt] @ (left[:, ~felt].T @ gaps))[: len(step)])
    return np.asarray(step + radius * drift / np.linalg.norm(drift) if np.linalg.norm(drift) > 100 * SOLVED else step)


def balance(stationary: Stationary, start: Array, pin: Pin | None = None) -> tuple[Equations | None, bool]:
    """The equations where the search ended, and whether they are solved there."""
    point, positive = supported(stationary, start), start[stationary.n + stationary.count :] > 0
    equations, idle, widest = None, 0, 2.5 * np.sqrt(len(start))
    radius = widest / 2
    for _ in range(MOST_ROUNDS):
        if point is None or (pin is not None and not point.people.any()):
            break
        try:
            equations = Equations(stationary, point, positive, pin)
        except UndefinedError:
            if equations is None:
                raise
            break
        gaps, point = equations.residual(point), None
        size = float(np.linalg.norm(gaps))
        if size < 1e-14 or not np.isfinite(equations.matrix).all():
            break
        while point is None and radius > 1e-4 * min(size, 1.0):
            step = _trusted_step(equations, gaps, radius)
            point = supported(stationary, equations.moved(step), True)
            after = float(np.linalg.norm(equations.residual(point))) if point else np.inf
            if size < SOLVED and not after < size / 2:
                return equations, True
            if not after < size * (1 + 1e-7):
                point, radius = None, min(radius, float(np.linalg.norm(step))) / 3
        radius, idle = min(2 * radius, widest), idle + (point is not None and after > size * 0.995)
        if idle > MOST_IDLE:
            break
    return equations, equations is not None and bool(np.linalg.norm(equations.residual(equations.point)) < SOLVED)
