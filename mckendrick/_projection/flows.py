"""`Flows`: who was born, died, moved and arrived between times, by age group."""

from typing import TYPE_CHECKING

import numpy as np

from .._errors import interruptible
from .._model import States, Tabular, group_columns
from .._numerics import Array, Values, read_only
from .._numerics.lexis import DEATH
from .history import History

if TYPE_CHECKING:
    import pandas as pd

_BIRTHS, _DEATHS, _ARRIVALS, _PERSON_TIME, _UNUSED, _MOVES = range(6)  # and one more for each further state entered


@interruptible()
def tally(history: History, times: Array, groups: Array) -> Array:
    """flows[period, group, kind, state] between rising times."""
    n = history.steps[0].field.states
    out, links, places = np.zeros((len(times), len(groups) - 1, (_MOVES + n) * n)), None, np.empty(0, np.int64)
    for period, (_, counted) in zip(out, history.replay(times, groups), strict=True):
        for step, flows in counted.flows:
            if step.field.links is not links:
                links = step.field.links
                _, source, target = links.T
                cases = [target == DEATH, source == n, target < n, target < 2 * n, target < 3 * n]
                kind = np.select(cases, [_DEATHS, _ARRIVALS, _MOVES + target, _BIRTHS, _PERSON_TIME], _UNUSED)
                state = np.where((kind == _BIRTHS) | (kind == _ARRIVALS), target % n, source)
                places = np.append(kind * n + state, _DEATHS * n + np.arange(n))
            np.add.at(period.T, places, flows.T)
    return out[1:].reshape(len(times) - 1, len(groups) - 1, -1, n)


class Flows(Tabular):
    """What happened between consecutive times, from `Projection.flows`. Arrays are `[period, group, state]`.

    Over all ages, a state's total changes by its births and arrivals, less its deaths, plus the moves into it,
    less the moves out of it.

    Examples
    --------
    >>> import mckendrick as mk
    >>> flows = mk.project(mk.Model(0.02, 0.02), mk.Counts([0, 50], [100]), 10).flows([0, 4, 10])
    >>> flows.deaths.round(6).tolist(), flows.person_time.round(6).tolist()
    ([[8.0], [12.0]], [[400.0], [600.0]])
    """

    def __init__(self, times: Array, edges: Array, flows: Array, states: States, error: float) -> None:
        self._times, self._edges, self._flows, self._states, self._error = times, edges, flows, states, error

    def _part(self, kind: int) -> Values:
        return self._states.shaped(np.maximum(self._flows[:, :, kind], 0.0))

    @property
    def times(self) -> Values:
        """The bounds of the periods."""
        return read_only(self._times)

    @property
    def edges(self) -> Values:
        """The bounds of the age groups. An event counts in the group of the age at which it happens."""
        return read_only(self._edges)

    @property
    def error(self) -> float:
        """The projection's estimated relative error."""
        return self._error

    @property
    def births(self) -> Values:
        """By the mother's age group and the newborn's state."""
        return self._part(_BIRTHS)

    @property
    def deaths(self) -> Values:
        """With those who reach `max_age`, in the group that ends there or holds it."""
        return self._part(_DEATHS)

    @property
    def moves(self) -> Values:
        """Changes of state, as `[period, group, to, from]`."""
        return self._states.shaped(np.maximum(self._flows[:, :, _MOVES:], 0.0), 2)

    @property
    def arrivals(self) -> Values:
        """The net inflow, of either sign, and recruits in the group that holds age 0."""
        return self._states.shaped(self._flows[:, :, _ARRIVALS])

    @property
    def person_time(self) -> Values:
        """The time that people lived in each group and state: the exposure to which rates apply."""
        return self._part(_PERSON_TIME)

    def to_frame(self) -> "pd.DataFrame":
        """A row for each period, age group and state. With states, moves are summed as `moves_in` and `moves_out`."""
        import pandas as pd

        rows, moves = (len(self._edges) - 1) * self._states.count, np.maximum(self._flows[:, :, _MOVES:], 0.0)
        columns = {"time": np.repeat(self._times[:-1], rows), "until": np.repeat(self._times[1:], rows)}
        columns |= group_columns(self._edges, self._states, len(self._times) - 1)
        columns |= {name: getattr(self, name).ravel() for name in ("births", "deaths", "arrivals", "person_time")}
        if self._states.names:
            columns |= {"moves_in": moves.sum(3).ravel(), "moves_out": moves.sum(2).ravel()}
        return pd.DataFrame(columns)

    def __repr__(self) -> str:
        sums = f"births={self.births.sum():.6g}, deaths={self.deaths.sum():.6g}, arrivals={self.arrivals.sum():.6g}"
        return f"Flows(from {self._times[0]:g} to {self._times[-1]:g}; {sums}, error={self._error:.0e})"
