"""`equilibrium`: where a population that limits itself can stand still, and whether it stays there."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from .._errors import RTOL, InputError, UndefinedError, check_accuracy, check_rtol, finite_number
from .._model import DynamicModel, Schedule, Tabular, checked_ages, checked_edges
from .._numerics import EPS, Array, Values
from .._numerics.cohorts import identity, tabulate
from .._numerics.curves import Piecewise, inner_product
from .._numerics.matrices import perron
from .._stable import Maternity
from .linearised import leading_root, renewal_kernel

if TYPE_CHECKING:
    import pandas as pd

SOLVED = 1e-9  # the largest residual that still counts as an equilibrium
MOST_TRIES = 40  # on each side of the guess


class _Stationary:
    """The stationary populations of a dynamic model frozen at any totals."""

    def __init__(self, model: DynamicModel, t: float) -> None:
        self.model, self.t, self.states = model, t, model._layout(t).states
        self.weights = model._weight_curves(self.states)[0]

    def schedule(self, totals: Array) -> Schedule:
        return self.model.at(self.t, totals)._schedule

    def excess(self, totals: Array) -> float:
        """(R0 - 1) / (R0 + 1), which stays finite."""
        return math.tanh(max((x.log_radius for x in Maternity(self.schedule(totals)).roots()), default=-math.inf) / 2)

    def lines(self, totals: Array, count: int) -> tuple[Array, Array, Piecewise] | None:
        """For the `count` most fertile classes of states: ln R0, the totals per birth, and the densities per birth."""
        maternity = Maternity(self.schedule(totals))
        best = sorted(maternity.roots(), key=lambda root: -root.log_radius)[:count]
        best.sort(key=lambda root: root.members[0])
        modes = perron.modes(maternity.K, [root.members for root in best]) if len(best) == count else []
        if not modes:
            return None
        Q, births = maternity.schedule.Q, np.column_stack([mode.right for mode in modes])
        curve = tabulate(Q, identity(Q), births, np.array([0.0, self.model.max_age])).curve
        each = [inner_product(self.weights, Piecewise(curve.edges, curve.coef[..., c].copy())) for c in range(count)]
        return np.array([root.log_radius for root in best]), np.column_stack(each), curve


def _along_ray(excess: Callable[[float], float]) -> float | None:
    """The logarithm of the factor on the guess, nearest 0, at which `excess` changes sign."""
    from scipy.optimize import brentq

    first = excess(0.0)
    if abs(first) < 4 * EPS:
        return 0.0
    reached, strides = [0.0, 0.0], [0.1, -0.1]
    for _ in range(MOST_TRIES):
        for side in (0, 1):
            trial = reached[side] + strides[side]
            if abs(trial) > 60 or abs(strides[side]) < 1e-6:
                continue
            try:
                crossed = excess(trial) * first <= 0
            except InputError:  # the rates do not exist that far out, so close in on where they end
                strides[side] /= 2
                continue
            if crossed:
                return float(brentq(excess, reached[side], trial, xtol=1e-16, rtol=4 * EPS))
            reached[side], strides[side] = trial, 1.3 * strides[side]
    return None


def _balance(stationary: _Stationary, guess: Array, count: int) -> tuple[Array, Piecewise, float] | None:
    """Solve for the totals and the births of `count` classes. Returns the totals, the density and the error."""
    from scipy.optimize import root

    start = stationary.lines(guess, count)
    if start is None or not start[1].any():
        return None
    k, level = len(guess), np.abs(guess).sum() / np.abs(start[1]).sum()
    sizes = np.maximum(np.abs(guess), level * np.abs(start[1]).sum(1))
    sizes[sizes == 0] = sizes.max()

    def residual(x: Array) -> Array:
        try:
            lines = stationary.lines(x[:k] * sizes, count)
        except InputError:
            lines = None
        if lines is None:
            return np.full(len(x), 1e3)
        return np.append(lines[0], lines[1] @ (level * x[k:]) / sizes - x[:k])

    x = np.append(guess / sizes, np.ones(count))
    for method in ("hybr", "lm"):
        found = x if np.abs(residual(x)).max() < 1e-14 else root(residual, x, method=method, tol=1e-14).x
        gap, totals = residual(found), found[:k] * sizes
        if np.abs(gap).max() < SOLVED and found[k:].min() > 0 and stationary.excess(totals) < SOLVED:
            curve = stationary.lines(totals, count)[2]  # type: ignore[index]
            slopes = np.column_stack([(residual(found + 1e-6 * e) - gap) / 1e-6 for e in np.eye(len(x))])
            least = np.linalg.svd(slopes, compute_uv=False)[-1]
            error = (np.abs(gap).max() + stationary.schedule(totals).error) / max(least, 1e-300) / found.max()
            return totals, Piecewise(curve.edges, curve.coef @ (level * found[k:])), float(error)
    return None


class Equilibrium(Tabular):
    """A population that does not change: R0 is 1 at its own totals."""

    def __init__(self, stationary: _Stationary, totals: Array, density: Piecewise, error: float) -> None:
        self._stationary, self._totals, self._density, self._error = stationary, totals, density, error

    @property
    def E(self) -> Values:
        """The total population, or the array of weighted totals."""
        return self._stationary.model._as_given(self._totals)

    @property
    def error(self) -> float:
        """An estimate of the relative error of E and the density."""
        return self._error

    @property
    def births(self) -> Values:
        """Births per unit of time, by state."""
        return self.density(0.0)

    def density(self, a: ArrayLike) -> Values:
        """People per unit of age, by state."""
        return self._stationary.states.shaped(np.maximum(self._density(checked_ages(a)), 0.0))

    def counts(self, edges: ArrayLike) -> Values:
        """The people in each age group, by state."""
        return self._stationary.states.shaped(np.maximum(self._density.totals(checked_edges(edges)), 0.0))

    @cached_property
    def _root(self) -> complex:
        stationary, people = self._stationary, self._density.integrals().sum()
        largest = np.abs(stationary.weights.coef[:, 0]).max((0, 2))
        sizes = np.where(self._totals != 0, np.abs(self._totals), np.where(largest > 0, largest, 1.0) * people)
        arguments = self._totals, sizes, stationary.weights, self._density
        root = leading_root(renewal_kernel(stationary.schedule, *arguments))
        if math.isnan(root.real):
            raise UndefinedError("the stability of this equilibrium is undefined: its roots are lost in rounding")
        return root

    @property
    def leading_root(self) -> complex:
        """The root of the linearised problem with the largest real part, and Im ≥ 0: disturbances go as exp(z t).

        The rates' slopes in E come from differences, so it has about eight digits.
        """
        if math.isinf(self._root.real):
            raise UndefinedError("leading_root is undefined: disturbances die out faster than any root can be found")
        return self._root

    @property
    def is_stable(self) -> bool:
        """Whether every small disturbance dies out."""
        return bool(self._root.real * self._stationary.model.max_age < -1e-9)

    def to_frame(self, edges: ArrayLike | None = None) -> "pd.DataFrame":
        """The people in each age group, with a column for each state. By default, ten equal groups."""
        import pandas as pd

        groups = np.linspace(0, self._stationary.model.max_age, 11) if edges is None else checked_edges(edges)
        columns = list(self._stationary.states.names) or ["population"]
        return pd.DataFrame(np.array(self.counts(groups)), pd.Index(groups[:-1], name="age"), columns)

    def __repr__(self) -> str:
        return f"Equilibrium(E={np.array2string(np.asarray(self.E), precision=10)}, error={self._error:.0e})"


def equilibrium(dynamic_model: DynamicModel, guess: ArrayLike, *, t: float = 0.0, rtol: float = RTOL) -> Equilibrium:
    """Find a positive equilibrium near `guess`, a value of E, under the rates of time `t`."""
    check_rtol(rtol)
    if not isinstance(dynamic_model, DynamicModel):
        raise InputError(f"dynamic_model is {dynamic_model!r:.80}; give a mckendrick.DynamicModel")
    stationary = _Stationary(dynamic_model, finite_number("t", t))
    given = dynamic_model._checked_totals(guess, "guess")
    given = given if given.any() else given + 1.0
    shift = _along_ray(lambda x: stationary.excess(given * math.exp(x)))
    starts = [] if shift is None else [given * math.exp(shift)]
    starts += [given] if len(given) > 1 else []
    # Groups of states that do not descend from one another, such as species, can coexist on separate totals.
    classes = len(Maternity(stationary.schedule(given)).roots())
    for count in range(max(min(classes, len(given)), 1), 0, -1):
        for start in starts:
            found = _balance(stationary, start, count)
            if found is not None:
                check_accuracy("equilibrium", found[2], rtol)
                return Equilibrium(stationary, *found)
    side = "above" if stationary.excess(given) > 0 else "below"
    why = f"R0 stays {side} 1 at every multiple of it" if shift is None else "try a closer guess"
    raise UndefinedError(f"no positive equilibrium was found from the guess {guess!r:.80}: {why}")
