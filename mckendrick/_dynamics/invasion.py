"""`invasion`: whether some states grow while they are rare."""

import math
from collections.abc import Hashable

import numpy as np
from numpy.typing import ArrayLike

from .._errors import (
    RTOL,
    DataWarning,
    InputError,
    check_accuracy,
    check_rtol,
    finite_number,
    positive_number,
    warn,
)
from .._model import ByState, Chosen, DynamicModel, Snapshot, States
from .._numerics import EPS, Array, Indices, Mask
from .._numerics.cohorts import NODES
from .._numerics.curves import Piecewise
from .._numerics.matrices import radius, reachable
from .._storable import Storable
from .equilibrium import Equilibrium, checked_dynamic
from .floquet import Floquet
from .linearised import Linearised
from .seasonal import Invader, at_time, changing, checked_period
from .stationary import Point, Stationary, weighed


class Invasion(Storable):
    """How some states fare while they are rare, from `invasion`.

    Examples
    --------
    >>> import mckendrick as mk
    >>> model = mk.DynamicModel({"old": 1, "new": 1}, {"old": 1, "new": 3}, max_age=float("inf"))
    >>> mutant = mk.invasion(model, "new", {"old": mk.Counts([0, 1], [50])})
    >>> mutant.states, round(mutant.R0, 9), round(mutant.growth_rate, 9)
    (('new',), 3.0, 2.0)
    """

    def __init__(self, states: tuple[Hashable, ...], R0: float, growth_rate: float, error: float) -> None:
        self._states, self._R0, self._growth_rate, self._error = states, R0, growth_rate, error

    @property
    def states(self) -> tuple[Hashable, ...]:
        """Those that were named, and any other empty ones through which their offspring pass."""
        return self._states

    @property
    def R0(self) -> float:
        """The growth per generation, where each birth into the states and each entry that they cause is one."""
        return self._R0

    @property
    def growth_rate(self) -> float:
        """The growth per unit of time. It is minus infinity if nobody is left after a limited time."""
        return self._growth_rate

    @property
    def error(self) -> float:
        """An estimate of the relative error. That of `growth_rate` is against at least one over a generation."""
        return self._error

    def __repr__(self) -> str:
        return f"Invasion(R0={self._R0:.10g}, growth_rate={self._growth_rate:.10g}, error={self._error:.0e})"


def _abscissa(matrix: Array) -> float:
    return float(np.linalg.eigvals(matrix).real.max(initial=-math.inf))


class NextGeneration:
    """K(z), on the invader's own births and the totals that are `felt`."""

    def __init__(self, linearised: Linearised, felt: Mask) -> None:
        self._linearised, k = linearised, linearised.k
        self._totals, self._y = np.flatnonzero(felt[:k]), np.flatnonzero(felt[k:])
        self._rows = np.append(np.arange(linearised.n), linearised.n + self._totals)
        self._passing = linearised.slopes.environment[np.ix_(self._y, k + self._y)]
        self.floor = _abscissa(self._passing)  # at and below which K is infinite
        if linearised.open is not None:
            Q, C, _ = linearised.open
            lasting = reachable(np.abs(Q))[C[self._rows].any(0)].any(0)
            self.floor = max(self.floor, _abscissa(Q[np.ix_(lasting, lasting)]))

    def radius(self, z: float, nodes: int = NODES) -> float:
        linearised, n, k, own = self._linearised, self._linearised.n, self._linearised.k, self._totals
        cells = linearised.transport.cells(complex(z), nodes) if z > self.floor else None
        if cells is None:
            return math.inf
        totals, inputs = (
            np.eye(len(linearised.point.totals))[:, own],
            np.eye(n + len(linearised.point.totals))[:, self._rows],
        )
        fed = linearised.slopes.environment[np.ix_(self._y, own)]
        totals[k + self._y] = np.linalg.solve(z * np.eye(len(self._y)) - self._passing, fed)
        inputs[:n, n:], inputs[n:, n:] = linearised.direct @ totals, totals
        with np.errstate(all="ignore"):
            K = linearised.outputs(cells, z)[self._rows] @ inputs
        if not np.isfinite(K).all():
            return math.inf
        return radius(np.maximum(K, 0.0)) if (-1e-14 * K.max(0) <= K).all() else max(_abscissa(K), 0.0)

    def growth_rate(self, R0: float) -> float:
        from scipy.optimize import brentq

        def excess(z: float) -> float:
            return min(max(math.log(self.radius(z) + 1e-300), -50.0), 50.0)

        side, unit = 1.0 if R0 > 1 else -1.0, self._linearised.unit
        near, stride = max(self.floor, 0.0), 0.1 * unit
        while R0 != 1:
            far = near + side * stride
            far = far if far > self.floor else self.floor + (near - self.floor) / 30
            if side * excess(far) <= 0:
                return float(brentq(excess, near, far, xtol=1e-3 * EPS * unit, rtol=4 * EPS))
            if abs(far - near) <= 4 * EPS * abs(far) or abs(far) > 1e12 * unit:
                return self.floor
            near, stride = far, 4 * stride
        return 0.0


def _arranged(resident: Equilibrium, states: States, invader: Indices) -> Snapshot:
    """By name, since it may be of a model that lacks the invader."""
    names, density, others = resident._states.names, resident._density, np.setdiff1d(range(states.count), invader)
    if not names and len(others) > 1:
        raise InputError(
            "resident has no states, so which of the model's it fills is unclear; give {state: its density}"
        )
    coef = np.zeros((*density.coef.shape[:2], states.count))
    coef[..., [states.index(name, "resident") for name in names] or (others if len(others) else [0])] = density.coef
    return Snapshot(resident._t, Piecewise(density.edges, coef), states, resident.error)


def _check_closed(stationary: Stationary, point: Point, kept: Indices) -> None:
    """Nobody may enter the invader's states without it."""
    Q, names = point.schedule.Q, stationary.states.names
    moves = weighed(Piecewise(Q.edges, Q.coef[:, :, kept].copy()), point.density, point.older)
    pace = np.abs(weighed(Piecewise(Q.edges, np.abs(Q.coef[:, :1])), point.density, point.older)).sum()
    for flux, how in ((moves, "move into"), (point.image[kept], "are born or recruited into")):
        if flux.max() > 1e-12 * pace:
            state = f"the state {names[kept[flux.argmax()]]!r}" if names else "the population"
            raise InputError(
                f"at time {stationary.t:g}, {flux.max():.3g} people per unit of time {how} {state} while it is empty, "
                "so it cannot be rare; leave out what brings them, or take the invader's other states from the resident"
            )


def _cycle(graph: Mask, point: Point, named: Indices) -> tuple[Indices, Mask]:
    """The empty states, and the totals, that lie on a way from the named states back to them."""
    n = len(point.births)
    free = np.append(point.people == 0, np.ones(len(point.totals), bool))
    graph = graph & free & free[:, None]
    reach = reachable(graph.astype(float))
    returning = named[(graph & reach.T).any(1)[named]]
    inside = reach[:, returning].any(1) & reach[returning].any(0)
    return np.flatnonzero(inside[:n]), inside[n:]


def _warn_of_seasons(stationary: Stationary, point: Point) -> None:
    for name, values in changing(stationary, point):
        try:
            found = values(stationary.t + np.append(0.0, np.geomspace(1e-3, 1e3, 400)))
        except InputError:
            continue
        if not np.allclose(found, found[0], 1e-12, 0):
            message = (
                f"{name} changes with time, and was held at time {stationary.t:g}; give period=, or choose with t="
            )
            return warn(message, DataWarning)


def _under_seasons(
    invader: Invader, linear: list[Linearised], kept: Indices, felt: Mask, period: float, rtol: float
) -> tuple[float, float, float]:
    invader.edges += [x.slopes.M.edges for x in linear[1:]]
    growth, R0, error = Floquet(invader.seasons(period), rtol).solve()
    if newborn := invader.newborn():  # its quadrature has not seen the first time's edges
        sizes = linear[0].slopes.sizes * felt
        exact, found = linear[0].direct[kept] @ sizes, newborn([linear[0].stationary.t], sizes[None])[0]
        error += float(
            np.abs(found - exact).max() / (max(np.abs(x.direct[kept] @ sizes).max() for x in linear) + 1e-300)
        )
    return float(R0), float(growth.rate), float(error)


def invasion(
    model: DynamicModel,
    states: Chosen,
    resident: Equilibrium | ByState,
    *,
    environment: ArrayLike | None = None,
    period: float | None = None,
    t: float | None = None,
    rtol: float = RTOL,
) -> Invasion:
    """R0 and the growth rate of some states while they are rare, in a resident population held still.

    Their offspring are their own births into those states, and the entries from other states that they cause, such as
    infections. Each such entry is a generation, so a disease with a vector among the states has two in a round trip.
    A way through the environment adds none.

    Parameters
    ----------
    model
        The model of the resident and the invader together.
    states
        The invader's state, or several. Other empty states through which its offspring pass are added.
    resident
        An `Equilibrium`, or anything that may be an `initial`. It must not hold the invader.
    environment
        The resident's y. By default, that of its `Equilibrium`.
    period
        The time after which the rates repeat. R0 is then the number by which all offspring must be divided to stop
        growth (Bacaër 2007).
    t
        The time at which the rates are held, or a period begins. By default the resident's own, or 0.
    rtol
        The relative error to aim at.

    Returns
    -------
    Invasion
        With `R0`, `growth_rate` and `error`.

    Examples
    --------
    >>> import mckendrick as mk
    >>> force = mk.Mixing([0, float("inf")], [[3.0]], "I", per_capita=True)
    >>> model = mk.DynamicModel(0.25, 0, {("S", "I"): force, ("I", "R"): 1.0}, max_age=float("inf"))
    >>> outbreak = mk.invasion(model, "I", {"S": mk.Counts([0, 50], [1000])})
    >>> round(outbreak.R0, 9), round(outbreak.growth_rate, 9)
    (2.4, 1.75)
    """
    check_rtol(rtol)
    model, span = checked_dynamic("model", model), None if period is None else positive_number("period", period)
    own_time = (
        resident._t if isinstance(resident, Equilibrium) else resident.time if isinstance(resident, Snapshot) else 0
    )
    if environment is None and isinstance(resident, Equilibrium) and model._environment and len(resident.environment):
        environment = resident.environment
    y = model._checked_y(environment)
    stationary = Stationary(model, finite_number("t", own_time if t is None else t), y)
    named, names = stationary.states.indices(states), stationary.states.names
    people = _arranged(resident, stationary.states, named) if isinstance(resident, Equilibrium) else resident
    density, totals = model._population(people, stationary.t, y, stationary.states, "resident")
    point = stationary.resident(density.curve, totals)
    if point.people[named].any():
        j = named[point.people[named].argmax()]
        raise InputError(
            f"resident already holds the invader: it has {point.people[j]:.3g} people"
            f"{f' in the state {names[j]!r}' if names else ''}. Give one in which the invader's states are empty, "
            "such as equilibrium(..., without=states)"
        )
    if span is None and t is None:
        _warn_of_seasons(stationary, point)
    times = [stationary.t] if span is None else checked_period(stationary, point, span)
    linear = [Linearised(x, x.resident(density.curve, totals)) for x in (at_time(stationary, time) for time in times)]
    kept, felt = _cycle(np.any([x.effects() for x in linear], 0), point, named)
    for x in linear:
        _check_closed(x.stationary, x.point, np.union1d(named, kept))
    error = density.error + max(x.slopes.error + x.point.schedule.error for x in linear)
    if not len(kept):
        R0, rate, own = 0.0, -math.inf, 0.0
        if stationary.is_open:  # those who are there only die
            rate = _abscissa(np.mean([x.open[0][np.ix_(named, named)] for x in linear if x.open], 0))
            own = float(
                not all(x.open and linear[0].open and np.array_equal(x.open[0], linear[0].open[0]) for x in linear)
            )
    elif span is None:
        generation = NextGeneration(Linearised(stationary, point, kept, linear[0].slopes), felt)
        R0 = generation.radius(0.0)
        rate = generation.growth_rate(R0)
        own = max(
            (abs(generation.radius(z, 16) / r - 1) for z in (0.0, rate) if 0 < (r := generation.radius(z)) < math.inf),
            default=0.0,
        )
    else:
        R0, rate, own = _under_seasons(Invader(stationary, point, kept, felt, times), linear, kept, felt, span, rtol)
    check_accuracy("invasion", error + own, rtol)
    return Invasion(tuple(names[j] for j in np.union1d(named, kept)) if names else (), R0, rate, error + own)
