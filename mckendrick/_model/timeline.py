"""`Timeline`: models, or inflows, that follow one another."""

from bisect import bisect_right
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Generic, TypeVar

from .._errors import InputError, finite_number
from .._storable import Storable
from .dynamic import DynamicModel
from .model import Model

if TYPE_CHECKING:  # so that a plain `Timeline` is one of models
    import typing_extensions

    Entry = typing_extensions.TypeVar("Entry", default=Model)
else:
    Entry = TypeVar("Entry")


class Timeline(Storable, Mapping[float, Entry], Generic[Entry]):
    """A mapping from times to models, or to inflows. Each holds from its time until the next, and the last holds on.

    Parameters
    ----------
    models
        A dict by time. It holds `Model`s that share their states, though each may have its own age groups and
        `max_age`. For the `inflow` of `project` it holds rates or `Counts` instead, by state if need be.

    Examples
    --------
    >>> import mckendrick as mk
    >>> migrants = mk.Timeline({2020: mk.Counts([20, 40], [5]), 2030: 0})
    >>> future = mk.project(mk.Model(0), {}, 2050, start=2020, inflow=migrants)
    >>> round(future.total(2050), 6)
    50.0
    """

    notes: tuple[str, ...] = ()  # what was assumed in reading it from a file

    def __init__(self, models: Mapping[float, Entry]) -> None:
        if not isinstance(models, Mapping) or not models:
            raise InputError(f"models is {models!r:.80}; give a dict from times to models, such as {{2020: model}}")
        timed = {finite_number("a time in the timeline", time): model for time, model in models.items()}
        if len(timed) < len(models):
            raise InputError("the timeline has two models for the same time; keep one")
        self._models = dict(sorted(timed.items()))
        first = next((model for model in self._models.values() if isinstance(model, Model)), None)
        for time, model in self._models.items():
            unfit = model is None or isinstance(model, str | bytes | DynamicModel)
            if unfit or (first is not None and not isinstance(model, Model)):
                raise InputError(
                    f"the timeline holds {model!r:.80} at time {time:g}; give a mckendrick.Model at every time, "
                    "or for an inflow a rate or Counts at every time"
                )
            if isinstance(model, Model) and first is not None and model.states != first.states:
                raise InputError(
                    f"the model at time {time:g} has the states {list(model.states)!r:.200}, but the first has "
                    f"{list(first.states)!r:.200}; give every model the same states, in the same order"
                )

    @property
    def times(self) -> tuple[float, ...]:
        """When each entry takes over, in order."""
        return tuple(self._models)

    @property
    def _of_models(self) -> bool:
        return isinstance(next(iter(self._models.values())), Model)

    @property
    def states(self) -> tuple[object, ...]:
        """The states that the models share. Empty for inflows."""
        first = next(iter(self._models.values()))
        return first.states if isinstance(first, Model) else ()

    def at(self, t: float) -> Entry:
        """The model, or the inflow, that holds at time t."""
        time, times = finite_number("t", t), self.times
        if time < times[0]:
            kind = "model" if self._of_models else "inflow"
            raise InputError(f"time {time:g} is before the timeline's first {kind}, at {times[0]:g}")
        return self._models[times[bisect_right(times, time) - 1]]

    def __getitem__(self, time: float) -> Entry:
        return self._models[time]

    def __iter__(self) -> Iterator[float]:
        return iter(self._models)

    def __len__(self) -> int:
        return len(self._models)

    def __repr__(self) -> str:
        kind = "models" if self._of_models else "inflows"
        return f"Timeline({len(self)} {kind}, from time {self.times[0]:g} to {self.times[-1]:g})"
