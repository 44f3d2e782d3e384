"""`equilibrium`: where a population that limits itself can stand still, and whether it stays there."""

import math
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from .._errors import (
    RTOL,
    AccuracyWarning,
    DataWarning,
    InputError,
    UndefinedError,
    check_accuracy,
    check_rtol,
    finite_number,
    positive_number,
    warn,
)
from .._model import Chosen, DynamicModel, Snapshot, Standing, States, Tabular, checked_ages, checked_edges
from .._numerics import Array, Values, read_only
from .._numerics.curves import Piecewise
from .balance import EVERYONE, Equations, Pin, balance
from .linearised import Linearised
from .search import Search
from .spectrum import Spectrum
from .stationary import Point, Stationary

if TYPE_CHECKING:
    import pandas as pd

FAMILY = (
    "the equilibria form a family, since nothing in the model sets {what}. To pin one, give total=, the number of "
    "people; or give births as recruitment=, let a rate depend on E, or leave out a variable that the others conserve"
)


class Equilibrium(Tabular, Standing):
    """A population that does not change, from `equilibrium`.

    Examples
    --------
    >>> import mckendrick as mk
    >>> stocked = mk.DynamicModel(0.5, 0, max_age=float("inf"), recruitment=10)
    >>> balance = mk.equilibrium(stocked, guess=1)
    >>> round(balance.E, 9), balance.leading_root, balance.is_stable
    (20.0, (-0.5+0j), True)
    """

    def __init__(
        self,
        model: DynamicModel,
        t: float,
        states: States,
        totals: Array,
        density: Piecewise,
        error: float,
        neutral: int = 0,
    ) -> None:
        self._model, self._t, self._states, self._totals = model, t, states, totals
        self._density, self._error, self._neutral = density, error, neutral

    @cached_property
    def _point(self) -> tuple[Stationary, Point]:
        stationary = Stationary(self._model, self._t, self._totals[self._model._count :])
        return stationary, stationary.point(np.append(np.maximum(self._density(np.zeros(1))[0], 0.0), self._totals))

    @property
    def E(self) -> Values:
        """The total population, or the array of weighted totals."""
        return self._model._as_given(self._totals)

    @property
    def environment(self) -> Values:
        """The variables y, as a 1-D array. It is empty if the model has no environment."""
        return read_only(self._totals[self._model._count :])

    @property
    def error(self) -> float:
        """An estimate of the relative error of E, the environment and the density."""
        return self._error

    @property
    def births(self) -> Values:
        """Births per unit of time, by state, with any recruits."""
        return self.density(0.0)

    def density(self, a: ArrayLike) -> Values:
        """People per unit of age, by state."""
        ages = checked_ages(a)
        density, far = self._density(ages), (ages >= self._density.edges[-1]) & (self._model.max_age == np.inf)
        if far.any():
            point = self._point[1]
            density[far] = point.schedule.survival(ages[far]) @ point.births
        return self._states.shaped(np.maximum(density, 0.0))

    def counts(self, edges: ArrayLike) -> Values:
        """The people in each age group, by state. The last edge may be `inf`."""
        return self._states.shaped(np.maximum(self._density.totals(checked_edges(edges)), 0.0))

    def snapshot(self) -> Snapshot:
        """The population alone, without its model or environment.

        Examples
        --------
        >>> import mckendrick as mk
        >>> stocked = mk.DynamicModel(0.5, 0, max_age=float("inf"), recruitment=10)
        >>> round(mk.equilibrium(stocked, guess=1).snapshot()(0), 9)
        10.0
        """
        return Snapshot(self._t, self._density, self._states, self._error)

    @cached_property
    def _root(self) -> complex:
        spectrum = Spectrum(Linearised(*self._point), self._neutral)
        root = spectrum.leading()
        if any(z.real >= root.real for z in spectrum.doubtful):
            near = max(spectrum.doubtful, key=lambda z: z.real)
            warn(
                f"leading_root: a root near {near:.4g} could not be resolved over all ages, so it may be off",
                AccuracyWarning,
            )
        return 0j if abs(root) < 1e-9 * spectrum.unit else root

    @property
    def leading_root(self) -> complex:
        """The root of the linearised problem with the largest real part, and Im ≥ 0: disturbances go as exp(z t).

        The rates' slopes in E come from differences, so it has eight digits or more.
        """
        if math.isinf(self._root.real):
            raise UndefinedError("leading_root is undefined: disturbances die out faster than any root can be found")
        return self._root

    @property
    def is_stable(self) -> bool:
        """Whether every small disturbance dies out, or with `total` leads to another of the family."""
        return bool(self._root.real < -1e-10 * abs(self._root.imag))

    def to_frame(self, edges: ArrayLike | None = None) -> "pd.DataFrame":
        """The people in each age group, with a column for each state. By default, ten groups."""
        import pandas as pd

        groups = np.linspace(0, self._model.max_age, 11) if self._model.max_age < np.inf else self._open_groups()
        groups = groups if edges is None else checked_edges(edges)
        columns = list(self._states.names) or ["population"]
        return pd.DataFrame(np.array(self.counts(groups)), pd.Index(groups[:-1], name="age"), columns)

    def _open_groups(self) -> Array:
        people = self._density.integrals().sum(1).cumsum()
        oldest = self._density.edges[1 + np.searchsorted(people, 0.95 * people[-1])]
        return np.append(float(f"{oldest / 9:.1g}") * np.arange(10), np.inf)

    def __repr__(self) -> str:
        y = f", environment={np.array2string(self.environment, precision=10)}" if len(self.environment) else ""
        return f"Equilibrium(E={np.array2string(np.asarray(self.E), precision=10)}{y}, error={self._error:.0e})"


def checked_dynamic(name: str, model: object) -> DynamicModel:
    if not isinstance(model, DynamicModel):
        raise InputError(f"{name} is {model!r:.80}; give a mckendrick.DynamicModel")
    return model


def solved(
    model: DynamicModel,
    guess: ArrayLike,
    environment: ArrayLike | None,
    t: float,
    without: Chosen | None,
    total: float | None,
) -> tuple[Stationary, Equations]:
    """The equations at an equilibrium near the guess."""
    y, E = model._checked_y(environment), model._checked_totals(guess, "guess")
    pin = None if total is None else Pin(EVERYONE, positive_number("total", total))
    stationary = Stationary(model, finite_number("t", t), y)
    empty, weighs = np.zeros(stationary.n, bool), np.any(stationary.weights.coef[:, :, : len(E)], (0, 1))
    if stationary.equations:  # the search would take a fault in the function for a bad place to look
        totals = np.concatenate([E if E.any() else E + 1.0, np.zeros(stationary.count - len(E)), y])
        stationary.equations.slopes([stationary.t], totals[None], y[None])
    if without is not None:
        empty[stationary.states.indices(without, "without")] = True
    zeros, found, invadable = empty | weighs[E == 0].any(0), None, False
    if model._is_coupled and (zeros != empty).any() and (len(y) or not zeros.all()):
        found = Search(stationary, E, y, zeros, pin).found()[0]
    if found is None:
        search = Search(stationary, E if E.any() else E + 1.0, y, empty, pin)
        found, invadable = search.found()
    if found is None or (invadable and not model._is_coupled):
        why = "leave out total=, unless the equilibria form a family" if pin else search.why
        why += ", or check that the states in without= can stay empty" * (without is not None)
        raise UndefinedError(f"no positive equilibrium was found from the guess {guess!r:.80}: {why}")
    if invadable:
        warn(
            "no equilibrium was found with everything present, though what this one lacks could invade it; "
            "try a closer guess, such as E at the end of a projection",
            DataWarning,
        )
    return stationary, found


def _nearest_of_family(stationary: Stationary, found: Equations, guess: Array) -> Equations:
    """The one with the guess's own value of a total that varies in the family, if there is such a total."""
    varies = np.zeros(len(found.active))
    varies[found.active] = np.abs(found.freedom).max(0)
    for j in np.flatnonzero((varies[stationary.n :][: len(guess)] > 1e-3) & (guess > 0)).tolist():
        pinned, is_solved = balance(stationary, found.point.unknowns, Pin(stationary.n + j, guess[j]))
        if pinned and is_solved:
            return pinned
    return found


def equilibrium(
    dynamic_model: DynamicModel,
    guess: ArrayLike,
    *,
    t: float = 0.0,
    environment: ArrayLike | None = None,
    without: Chosen | None = None,
    total: float | None = None,
    rtol: float = RTOL,
) -> Equilibrium:
    """Find a population that stands still, with as many of its species and infections present as can be.

    Parameters
    ----------
    dynamic_model
        The model, whose rates are held at those of the time `t`.
    guess
        A guess at E. A `Mixing` needs none.
    t
        The time.
    environment
        A guess at y, if the model has an environment.
    without
        States to keep empty, such as the infected ones for the resident of an `invasion`.
    total
        The number of people, where the equilibria form a family, as they do if the host's R0 is 1 at any size.
        Without it, such a model gets the one nearest the guess, and a `DataWarning`.
    rtol
        The relative error above which to warn.

    Returns
    -------
    Equilibrium
        With E, the environment, the density, and the leading root. `UndefinedError` is raised if none is found.

    Examples
    --------
    >>> import mckendrick as mk
    >>> model = mk.DynamicModel(
    ...     0.5,
    ...     lambda t, a, E, y: y[0] / (1 + y[0]),
    ...     max_age=float("inf"),
    ...     environment=lambda t, E, y: y * (1 - y / 2) - E * y / (1 + y),
    ... )
    >>> balance = mk.equilibrium(model, guess=3, environment=[1.5])
    >>> round(balance.E, 9), balance.environment.round(9).tolist(), balance.is_stable
    (1.0, [1.0], True)
    """
    check_rtol(rtol)
    model = checked_dynamic("dynamic_model", dynamic_model)
    stationary, found = solved(model, guess, environment, t, without, total)
    freedom = len(found.freedom)
    if freedom > (total is not None):
        found = found if total else _nearest_of_family(stationary, found, model._checked_totals(guess))
        what = "the population's size" if freedom == 1 and not model._environment else "all of its sizes"
        warn(FAMILY.format(what=what) + ". This is the one nearest the guess", DataWarning)
    error, density = found.error(), stationary.whole_density(found.point)
    check_accuracy("equilibrium", error, rtol)
    neutral = min(freedom, total is not None)
    return Equilibrium(model, stationary.t, stationary.states, found.point.totals, density, error, neutral)
