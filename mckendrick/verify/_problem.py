"""`Problem`: a model, an initial population, and the solution that a solver should find."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._errors import InputError, positive_number
from .._model import ByState, DynamicModel, Model, States, Timeline, broadcast, checked_ages, initial_density
from .._numerics import Array, Values
from .._numerics.curves import gauss
from .._projection import elapsed, project
from .._storable import Storable

# From flat arrays of times, or of times and ages, to values with a state axis last.
OfTime = Callable[[Array], Array]
OfTimeAndAge = Callable[[Array, Array], Array]


class Problem(Storable):
    """A population to be followed from time 0 to `until`, with its solution. State axes come last.

    Those in `problems` have exact solutions. `Problem(model, initial, until)` makes one of any
    model, and takes the solution from `project`.

    Attributes
    ----------
    model, initial, until
        The arguments of `project`.
    oldest
        A finite age past which nobody counts, for schemes that need their grid to end.
    name, description
        What the problem is, and what it tries a solver on.

    Examples
    --------
    >>> import mckendrick as mk
    >>> problem = mk.verify.Problem(mk.Model(0.1, 0.1), mk.Counts([0, 1], [100]), until=5)
    >>> round(problem.total(5), 6)
    100.0
    """

    _listed = False

    def __init__(
        self, model: Model | Timeline[Model] | DynamicModel, initial: ByState, until: float, *, name: str = "own model"
    ) -> None:
        until = positive_number("until", until)
        if isinstance(model, DynamicModel) and model._is_coupled:
            raise InputError(
                "model has an environment, recruitment, a Mixing or no max_age, which the schemes here do not take; "
                "compare your own results with those of mckendrick.project"
            )
        solution = project(model, initial, until, start=0.0)
        models = list(model.values()) if isinstance(model, Timeline) else [model]
        oldest = max(x.max_age for x in models)
        if oldest == np.inf:
            first = model.at(0.0) if isinstance(model, Timeline) else model
            assert isinstance(first, Model)
            oldest = float(initial_density(first._schedule, initial).curve.edges[-1]) + until
        self._fill(model, initial, until, oldest, solution.density, solution.total)
        self.name, self.description = name, f"Solved by project, to an estimated {solution.error:.0e}."

    def _fill(
        self, model: Any, initial: Any, until: float, oldest: float, density: OfTimeAndAge, total: OfTime
    ) -> None:
        self.model, self.initial, self.until, self.oldest = model, initial, float(until), float(oldest)
        self._density, self._total, self._states = density, total, States(model.states)

    def _shaped(self, values: Array, shape: tuple[int, ...]) -> Values:
        return self._states.shaped(np.reshape(values, (*shape, self._states.count)))

    def density(self, t: ArrayLike, a: ArrayLike) -> Values:
        """p(t, a), by state."""
        times, ages = broadcast("t and a", elapsed(t, 0.0, self.until), checked_ages(a))
        return self._shaped(self._density(times.ravel(), ages.ravel()), times.shape)

    def births(self, t: ArrayLike) -> Values:
        """B(t), by state. At time 0 it is the births just after, which need not be the initial density at age 0."""
        return self.density(np.maximum(elapsed(t, 0.0, self.until), 1e-300), 0.0)

    def total(self, t: ArrayLike) -> Values:
        """The people of all ages, by state."""
        times = elapsed(t, 0.0, self.until)
        return self._shaped(self._total(times.ravel()), times.shape)

    def __repr__(self) -> str:
        return f"Problem({self.name!r}, until={self.until:g}: {self.description})"


def exact(model: Any, initial: Any, until: float, density: OfTimeAndAge, total: OfTime, oldest: float = 0) -> Problem:
    """A problem with a known solution. `initial` may be None for the solution at time 0; `oldest` is for open ages."""
    problem = Problem.__new__(Problem)
    max_age = (model.at(0.0) if isinstance(model, Timeline) else model).max_age

    def living(t: Array, a: Array) -> Array:
        alive = a < max_age
        return np.asarray(density(t, np.where(alive, a, 0.0)) * alive[:, None])

    problem._fill(model, initial, until, oldest or max_age, living, total)
    if initial is None:
        problem.initial = lambda a: problem.density(0.0, a)
    return problem


def rule(cuts: ArrayLike) -> tuple[Array, Array]:
    """Ages and weights that integrate, to rounding, a function that is analytic and mild between the cuts."""
    edges, (nodes, weights) = np.unique(np.asarray(cuts, float)), gauss(20)
    widths = np.diff(edges)[:, None]
    return (edges[:-1, None] + widths * nodes).ravel(), (widths * weights).ravel()


def summed(density: OfTimeAndAge, cuts: ArrayLike, cohorts: ArrayLike = ()) -> OfTime:
    """The total of a density that is smooth between the ages `cuts` and the birth times `cohorts`."""
    fixed = np.asarray(cuts, float)

    def one(t: float) -> Array:
        ages, weights = rule(np.append(fixed, np.clip(t - np.asarray(cohorts, float), 0.0, fixed.max())))
        return weights @ density(np.full(len(ages), t), ages)

    return lambda times: np.array([one(t) for t in times.tolist()])
