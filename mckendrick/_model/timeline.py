"""`Timeline`: models, or inflows, that follow one another."""

import math
from bisect import bisect_right
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Generic, TypeVar

import numpy as np

from .._errors import DataWarning, InputError, finite_number, warn
from .._storable import Storable
from .combined import Share, check_by_age, combined
from .dynamic import DynamicModel
from .model import Model
from .snapshot import Snapshot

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

    def cohort(self, born: float) -> Model:
        """The rates that those born at one time meet: at age a, those of the time `born` + a.

        Parameters
        ----------
        born
            The time of birth, no earlier than the timeline's first. Past its last time, the last rates hold on.

        Returns
        -------
        Model
            Its `survival` is the cohort's life table, and its R0 the cohort's net reproduction.

        Examples
        --------
        >>> import mckendrick as mk
        >>> rates = mk.Timeline({2000: mk.Model(0.1), 2010: mk.Model(0.05)})
        >>> round(mk.survival(rates.cohort(2000)).life_expectancy(), 6)
        13.678794
        """
        birth = finite_number("born", born)
        if not self._of_models:
            raise InputError("this timeline holds inflows, which have no cohort; ask the timeline of models")
        if birth < self.times[0]:
            raise InputError(
                f"born is {birth:g}, before the timeline's first model at {self.times[0]:g}, "
                "so the rates of the cohort's first years are unknown"
            )
        ages = [max(time - birth, 0.0) for time in self.times]
        shares: list[Share] = []
        for start, stop, model in zip(ages, [*ages[1:], math.inf], self._models.values(), strict=True):
            assert isinstance(model, Model)
            check_by_age("the timeline", model)
            if start < min(stop, model.max_age):
                states = np.arange(model._covered.n)
                shares.append(Share(model, start, min(stop, model.max_age), states, [(states, 1.0)]))
            if start < stop and model.max_age < stop:
                break
        return combined(shares, shares[0].model.states, shares[-1].stop)

    def __getitem__(self, time: float) -> Entry:
        return self._models[time]

    def __iter__(self) -> Iterator[float]:
        return iter(self._models)

    def __len__(self) -> int:
        return len(self._models)

    def __repr__(self) -> str:
        kind = "models" if self._of_models else "inflows"
        return f"Timeline({len(self)} {kind}, from time {self.times[0]:g} to {self.times[-1]:g})"


def check_rates(name: str, given: object) -> None:
    if not isinstance(given, Model) and not (isinstance(given, Timeline) and given._of_models):
        raise InputError(f"{name} is {given!r:.80}; give a mckendrick.Model or a Timeline of models")


def checked_span(model: object, initial: object, start: float | None, until: float) -> tuple[float, float]:
    """A projection's first and last time. The first is by default 0, or a timeline's own."""
    default = model.times[0] if isinstance(model, Timeline) else 0.0
    begin, end = default if start is None else finite_number("start", start), finite_number("until", until)
    if start is None and isinstance(model, Timeline) and isinstance(initial, Snapshot) and initial.time != begin:
        warn(
            f"initial is a snapshot of time {initial.time:g}, and was put at the timeline's first time, {begin:g}; "
            f"give start={initial.time:g} to go on from it",
            DataWarning,
        )
    if end < begin:
        raise InputError(f"until is {end:g}, before the start at {begin:g}; it is a time, not a duration")
    return begin, end


def models_between(model: Model | Timeline[Model], begin: float, end: float) -> dict[float, Model]:
    """The model in force at `begin`, and each that takes over up to `end`, by time."""
    if isinstance(model, Model):
        return {begin: model}
    return {begin: model.at(begin)} | {time: later for time, later in model.items() if begin < time <= end}
