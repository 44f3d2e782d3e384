"""The births of each generation that descends from an initial population."""

from typing import TYPE_CHECKING, Any

import numpy as np

from .._errors import RTOL, InputError, check_accuracy, check_memory, check_rtol, whole_number
from .._model import ByState, Density, Model, Schedule, States, checked_model, initial_density
from .._numerics import Array
from .._numerics.cohorts import tabulate
from .._numerics.curves import Piecewise, on_common_cells
from .._numerics.matrices import times
from .maternity import Maternity
from .results import ResultArray

if TYPE_CHECKING:
    import pandas as pd


class Generations(ResultArray):
    """Row k holds the births of generation k + 1 by state. Row 0 is the initial population's own daughters.

    Examples
    --------
    >>> import mckendrick as mk
    >>> model = mk.Model(mortality=0.1, fertility=0.2)
    >>> mk.generations(model, mk.Counts([0, 1], [100]), 3).round(6).tolist()
    [200.0, 400.0, 800.0]
    """

    _states: States

    def to_frame(self) -> "pd.DataFrame":
        """A row for each generation and state, with the columns generation, state and births."""
        import pandas as pd

        columns: dict[str, Any] = {"generation": np.repeat(np.arange(len(self)) + 1, self._states.count)}
        if self._states.names:
            columns["state"] = np.tile(np.array(self._states.names, object), len(self))
        return pd.DataFrame(columns | {"births": np.asarray(self).ravel()})


def _daughters(schedule: Schedule, initial: Density) -> Array:
    """The integral of M y, where y' = Q y + p0 counts the initial people who will pass each age."""
    n, size, stop = schedule.n, initial.size(), schedule.fertile_ages[1]
    end = stop if stop < np.inf else max(schedule.last_edge, float(initial.curve.edges[-1]))
    if not (size > 0 and end > 0):
        return np.zeros(n)
    edges, (Q, people), lead = on_common_cells([schedule.Q, initial.curve], end)
    system = np.zeros((*lead, n + 1, n + 1))
    system[:, :, :n, :n], system[:, :, :n, n] = Q, people / size
    M = schedule.M._replace(coef=schedule.birth_entries.on(edges).coef)
    curve, ends, _ = tabulate(Piecewise(edges, system), M, np.eye(n + 1)[n].reshape(-1, 1), np.array([0.0, end]))
    births = np.maximum(curve.integrals().sum(0)[:, 0], 0.0)
    if stop == np.inf and schedule.open_cell is not None:
        lived = times(schedule.open_cell.integral(), np.maximum(ends[0, :n, 0], 0.0))
        births += times(schedule.open_fertility, lived)
    return np.asarray(births * size)


def generations(model: Model, initial: ByState, count: int, *, rtol: float = RTOL) -> Generations:
    """The total births of the first `count` generations, by state, whenever they are born.

    The first is the births still to come to the initial population, and each later one is K times the last.

    Parameters
    ----------
    model
        The rates.
    initial
        The population: `Counts`, a density as `Steps` or a function of age, or a dict of these by state.
    count
        How many generations.
    rtol
        The relative error above which to warn.

    Returns
    -------
    Generations
        An array `[generation, state]` with an `error`.

    Examples
    --------
    >>> import mckendrick as mk
    >>> model = mk.Model(mortality=0.1, fertility=0.2)
    >>> mk.generations(model, mk.Counts([0, 1], [100]), 3).round(6).tolist()
    [200.0, 400.0, 800.0]
    """
    check_rtol(rtol)
    schedule, count = checked_model(model), whole_number("count", count)
    check_memory("these generations", count * schedule.n, "lower count")
    density, maternity = initial_density(schedule, initial), Maternity(schedule)
    births = np.empty((count, schedule.n))
    births[0] = _daughters(schedule, density)
    for k in range(1, count):
        with np.errstate(over="ignore"):
            births[k] = times(maternity.K, births[k - 1])
        if np.isinf(births[k]).any() and np.isfinite(births[k - 1]).all() and np.isfinite(maternity.K).all():
            raise InputError(f"count is {count}, but generation {k + 1} passes the largest float; ask for fewer")
    error = density.error + schedule.error + (count - 1) * maternity.error(0.0)
    check_accuracy("generations", error, rtol)
    return Generations._of(schedule.states.shaped(births), error=error, _states=schedule.states)
