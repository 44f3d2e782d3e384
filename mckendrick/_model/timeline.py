"""`Timeline`: models that follow one another."""

from collections.abc import Iterator, Mapping

from .._errors import InputError, finite_number
from .._storable import Storable
from .model import Model


class Timeline(Storable, Mapping[float, Model]):
    """A mapping from times to models. Each holds from its time until the next, and the last holds on.

    The models share their states, but each may have its own age groups and `max_age`.
    """

    def __init__(self, models: Mapping[float, Model]) -> None:
        if not isinstance(models, Mapping) or not models:
            raise InputError(f"models is {models!r:.80}; give a dict from times to models, such as {{2020: model}}")
        timed = {finite_number("a time in the timeline", time): model for time, model in models.items()}
        if len(timed) < len(models):
            raise InputError("the timeline has two models for the same time; keep one")
        self._models = dict(sorted(timed.items()))
        first = next(iter(self._models.values()))
        for time, model in self._models.items():
            if not isinstance(model, Model):
                raise InputError(f"the timeline holds {model!r:.80} at time {time:g}; give a mckendrick.Model")
            if model.states != first.states:
                raise InputError(
                    f"the model at time {time:g} has the states {list(model.states)!r:.200}, but the first has "
                    f"{list(first.states)!r:.200}; give every model the same states, in the same order"
                )

    @property
    def times(self) -> tuple[float, ...]:
        """When each model takes over, in order."""
        return tuple(self._models)

    @property
    def states(self) -> tuple[object, ...]:
        """The states that the models share."""
        return self._models[self.times[0]].states

    def at(self, t: float) -> Model:
        """The model that holds at time t."""
        time = finite_number("t", t)
        begun = [start for start in self._models if start <= time]
        if not begun:
            raise InputError(f"time {time:g} is before the timeline's first model, at {self.times[0]:g}")
        return self._models[begun[-1]]

    def __getitem__(self, time: float) -> Model:
        return self._models[time]

    def __iter__(self) -> Iterator[float]:
        return iter(self._models)

    def __len__(self) -> int:
        return len(self._models)

    def __repr__(self) -> str:
        return f"Timeline({len(self)} models, from time {self.times[0]:g} to {self.times[-1]:g})"
