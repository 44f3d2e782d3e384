"""The initial population, in any of its forms, as a density with finite support."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from .._errors import DataWarning, InputError, warn
from .._numerics import EPS, Array
from .._numerics.cohorts import Weights, tabulate
from .._numerics.curves import FLOOR, Piecewise, fit, joined, mesh, on_common_cells
from .layout import Part, by_state, slots
from .rounding import UNDERSHOOT, size_of
from .schedule import LIFETIMES, Schedule
from .singular import DensitySource, mended
from .snapshot import Snapshot, Standing
from .sources import Curve, FunctionSource, source, split
from .tables import Counts


class Density(NamedTuple):
    curve: Piecewise  # on finite edges from 0, with a state axis
    breaks: Array
    error: float

    def size(self) -> float:
        return float(self.curve.integrals().sum())


def initial_density(schedule: Schedule, initial: Any, floor: float = FLOOR, name: str = "initial") -> Density:
    """A function is fitted to relative accuracy down to `floor` times its values at younger ages."""
    states, n = schedule.states, schedule.n
    if isinstance(initial, Snapshot | Standing):
        return _from_snapshot(schedule, initial if isinstance(initial, Snapshot) else initial.snapshot())
    given = split(name, initial)
    densities = []
    for key, name, part in given:
        if isinstance(part, Counts):
            part = _people(name, part._for_states(name, states.names))
            where = slots([Part(key, name, part._values.shape[1:])], states, (1,))[0]
            densities.append(from_counts(schedule, name, part, list(where or range(n))))
        else:
            densities.append(_from_density(schedule, name, part, floor))
    parts = [Part(key, name, d.curve.shape) for (key, name, _), d in zip(given, densities, strict=True)]
    found = slots(parts, states, (1,))
    if found == [()]:
        curve, breaks, error = densities[0]
        if n > 1 and not curve.shape and curve.coef.any():
            raise InputError(
                f"initial has no state axis, but the model has {n} states; "
                f"give values of shape (groups, {n}), or a dict by state"
            )
        if curve.edges[0] == 0:
            return Density(
                Piecewise(curve.edges, by_state([curve.coef], found, curve.coef.shape[:2], n)), breaks, error
            )
    stop = max((density.curve.edges[-1] for density in densities), default=min(1.0, schedule.max_age))
    edges, coefs, lead = on_common_cells([density.curve for density in densities], stop)
    return Density(
        Piecewise(edges, by_state(coefs, found, lead, n)),
        mesh([density.breaks for density in densities], 0.0, stop),
        max((density.error for density in densities), default=0.0),
    )


def _people(name: str, counts: Counts) -> Counts:
    """With zero for any count that rounding has made negative."""
    if counts._values.min(initial=0.0) == 0:
        return counts
    least = -UNDERSHOOT * size_of(counts._values, None)
    counts._check(name, least, "a population is not negative, and only an inflow may be")
    return Counts(counts._edges, np.maximum(counts._values, 0.0))


def _from_density(schedule: Schedule, name: str, density: Any, floor: float) -> Density:
    rate = source(name, density)
    if isinstance(rate, FunctionSource):
        rate = DensitySource(name, rate.edges, rate.function.function, signed=False)
    rate.names, rate.is_rate = schedule.states.names, False
    if isinstance(rate, FunctionSource) and not isinstance(density, Curve):
        bounded = schedule.max_age < np.inf
        stop = schedule.max_age if bounded else _open_extent(rate, schedule)
        rate.reach = stop
        # A density that came from this model has its kinks where the model has its breaks.
        fitted = fit(rate.sample, mesh([schedule.breaks], 0.0, stop), scan=True, floor=floor)
        curve, error = mended(rate, fitted)
        return Density(curve, fitted.breaks if bounded else fitted.breaks[:-1], error)
    rate.prepare(np.inf, np.empty(0))
    curve, error = rate.curve, 0.0
    if isinstance(rate, FunctionSource) and rate.fitted is not None:
        closed, error = mended(rate, rate.fitted)
        curve.coef[: len(closed.coef)] = closed.coef  # an open group may follow
    if curve.edges[-1] > schedule.max_age or curve.edges[-1] == np.inf:
        is_number = not callable(density)
        if is_number and curve.coef.size > 1 and curve.shape != (schedule.n,):
            raise InputError(f"{name} is a bare array; give Counts(edges, counts), or a density as Steps or a function")
        stop = schedule.max_age if is_number else curve.support()[1]
        if stop == np.inf and curve.coef.any():
            raise InputError(
                f"{name} is a density that stays positive up to age inf, which is infinitely many people; "
                "give an open age group as Counts(edges, counts)"
            )
        if not is_number:
            _check_alive(name, stop, schedule.max_age)
        curve = curve.between(0.0, stop if 0 < stop < np.inf else min(1.0, schedule.max_age))
    return Density(curve, curve.edges if rate.fitted is None else rate.breaks, error)


def _open_extent(rate: FunctionSource, schedule: Schedule) -> float:
    try:
        return extent(rate.name, rate.sample, schedule)
    except InputError:
        # The search starts at young ages, where an undershoot may be all there is. The fit will judge it.
        with suppress(InputError):
            return extent(rate.name, DensitySource(rate.name, None, rate.function.function, True).sample, schedule)
        raise


def _from_snapshot(schedule: Schedule, snapshot: Snapshot) -> Density:
    curve, names, states = snapshot._curve, snapshot._states.names, schedule.states
    if curve.shape != (states.count,):
        raise InputError(f"initial is a snapshot of {curve.shape[0]} states, but the model has {states.count}")
    if states.count > 1 and names != tuple(range(states.count)) != states.names:
        order = np.argsort([states.index(name, "initial") for name in names])
        curve = Piecewise(curve.edges, np.ascontiguousarray(curve.coef[..., order]))
    stop = curve.support()[1]
    _check_alive("initial", stop * (1 - 1e-12), schedule.max_age)
    curve = curve.between(0.0, min(stop or 1.0, schedule.max_age))
    return Density(curve, curve.edges, snapshot.error / 10)


def _check_alive(name: str, oldest: float, max_age: float) -> None:
    if oldest > max_age:
        raise InputError(
            f"{name} has people up to age {oldest:g}, but nobody in the model outlives max_age = {max_age:g}; "
            "raise max_age, or give mortality an open last group"
        )


def extent(name: str, function: Callable[[Array], Array], schedule: Schedule) -> float:
    """An age past which a function on an open age span is negligible."""
    pace = np.abs(schedule.Q.coef[-1, 0].sum(0)).max() + schedule.M.coef[-1].sum()
    scale = schedule.last_edge or (1 / pace if pace > 0 else 1.0)
    low, high, largest, last = 0.0, scale, 0.0, scale
    for _ in range(64):
        ages = np.linspace(low, high, 1025)[1:] * (1 - 1e-9)
        mass = np.abs(function(ages)).reshape(len(ages), -1).max(1) * ages
        largest = max(largest, mass.max())
        present = ages[mass > 0.01 * EPS * largest]
        if len(present):
            last = present[-1] + (high - low) / 512
        elif high >= (8 * last if largest > 0 else 1e4 * scale):
            # Rounded up to the model's last age groups, so that it brings no new break into a lattice.
            unit = np.diff(schedule.breaks[-2:]).sum() or last
            return (
                float(schedule.last_edge + unit * np.ceil((last - schedule.last_edge) / unit))
                if unit < last
                else float(last)
            )
        low, high = high, 2 * high
    raise InputError(
        f"{name} does not fall to zero at high ages, which is infinitely many people; give the model a max_age"
    )


def from_counts(schedule: Schedule, name: str, population: Counts, states: list[int]) -> Density:
    edges, counts = population._edges, population._values
    widths = np.diff(edges).reshape(-1, *[1] * (counts.ndim - 1))
    curve = Piecewise(edges, (counts / widths)[:, None])
    if edges[-1] == np.inf and counts[-1].any():
        if edges[-2] >= schedule.max_age:
            _check_alive(name, np.inf, schedule.max_age)
        shape = _survivors(schedule, name, float(edges[-2]))
        spread = (shape.coef[:, :, 0] / shape.integrals().sum(0))[:, :, states if counts.ndim > 1 else states[0]]
        tail = Piecewise(shape.edges, np.ascontiguousarray(spread * counts[-1]))
        breaks = mesh(
            [edges[:-1], schedule.breaks[schedule.breaks > edges[-2]]],
            0.0,
            max(schedule.last_edge, edges[-2]),
        )
        return Density(joined([Piecewise(edges[:-1], curve.coef[:-1]), tail]), breaks, 0.0)
    stop = curve.support()[1]
    _check_alive(name, stop, schedule.max_age)
    curve = curve.between(0.0, stop or min(1.0, schedule.max_age))
    return Density(curve, curve.edges, 0.0)


def _survivors(schedule: Schedule, name: str, age: float) -> Piecewise:
    """The survival from `age` on of someone in each state then, as a row."""
    n, Q, stop = schedule.n, schedule.Q, schedule.max_age
    if schedule.open_cell is not None:
        lifetime = float(schedule.open_cell.integral().sum(0).max())
        if lifetime == np.inf:
            lifetime = max(age, schedule.last_edge) or 1 / (schedule.M.coef[-1].sum() or 1.0)
            warn(
                f"{name} has an open age group, but some people in the model never die, so its life table cannot "
                f"spread that group; it is spread as if mortality there were higher by {1 / lifetime:.3g}",
                DataWarning,
            )
            Q = Piecewise(Q.edges, Q.coef.copy())
            Q.coef[-1, 0] -= np.eye(n) / lifetime
        stop = max(age, schedule.last_edge) + LIFETIMES * lifetime
    everyone = Weights(np.zeros(n, np.int64), np.arange(n), np.ones((len(Q.coef), 1, n)), 1)
    return tabulate(Q, everyone, np.eye(n), np.array([age, stop])).curve
