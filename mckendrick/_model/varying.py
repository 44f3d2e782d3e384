"""Rates and inflows that are functions of time and age, and perhaps of the totals E and the environment y."""

import dis
import inspect
from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from itertools import repeat
from types import CodeType, FunctionType
from typing import Any, NamedTuple

import numpy as np

from .._errors import InputError
from .._numerics import Array, read_only
from .functions import Frozen
from .labels import holds_labels
from .sources import Curve, FunctionSource, Source, far_ages, source
from .tables import Steps

WATCHES = 5300  # times in a run at which a function is checked: in a century, more than one a week


def arguments_of(function: Any, most: int, least: int = 2) -> int:
    """How many arguments a function takes. One named E or y counts even with a default, if `least` come before it."""
    if not callable(function) or isinstance(function, Steps | Curve):
        return 1
    if isinstance(function, np.vectorize):
        function = function.pyfunc
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return 1
    positional = [p for p in parameters if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)]
    required = sum(p.default is p.empty for p in positional)
    if any(p.kind is p.VAR_POSITIONAL for p in parameters) and required < 2:
        return most
    count = max(required, 1)
    while least <= count < min(most, len(positional)) and positional[count].name in ("E", "y"):
        count += 1
    return count


def _frozen(function: Callable[..., Any], t: float, extra: tuple[Any, ...], a: Any) -> Any:
    return function(t, a, *extra)


def _frozen_with_y(function: Callable[..., Any], t: float, extra: tuple[Any, ...], a: Any) -> Any:
    return _with_y(function, t, a, extra)


def _with_y(function: Callable[..., Any], t: float, a: Any, both: tuple[Any, ...]) -> Any:
    values = function(t, a, *both)
    # Arithmetic on a y of length 1 leaves an axis that is not one of states.
    return values[0] if type(values) is np.ndarray and values.shape == (1,) != np.shape(a) else values


def _transposed(function: Callable[..., Any], *arguments: Any) -> Any:
    return np.transpose(_unlabelled(function(*arguments)))


def _unlabelled(values: Any) -> Any:
    if type(values) is not np.ndarray and holds_labels(values):
        raise TypeError("labels need the careful way")
    return values


class Varying(NamedTuple):
    """A function of (t, a), (t, a, E) or (t, a, E, y), as the user gave it. For the last, E stands for the pair."""

    function: Callable[..., Any]
    takes_totals: bool
    takes_environment: bool = False

    def at(self, t: float, E: Any) -> Callable[[Any], Any]:
        if self.takes_environment:
            return Frozen(_frozen_with_y, self.function, t, E)
        return Frozen(_frozen, self.function, t, (E,) if self.takes_totals else ())


def classified(name: str, rate: Any, most: int) -> Any:
    """A `Varying` for a function of more than age, and any other rate as it is."""
    count = arguments_of(rate, most)
    if count > most:
        forms = {2: "f(t, a) or f(a)", 3: "f(t, a, E) or f(a)", 4: "f(t, a, E, y), f(t, a, E) or f(a)"}[most]
        lack = ", or give the model environment=f(t, E, y)" if (count, most) == (4, 3) else ""
        raise InputError(f"{name} is a function of {count} arguments; write it as {forms}{lack}")
    return rate if count == 1 else Varying(rate, count > 2, count > 3)


def reads(function: Any, place: int) -> bool:
    """False only if the function's own code never looks at its argument in this place."""
    if type(function) is not FunctionType or function.__code__.co_argcount <= place:
        return True
    return _code_reads(function.__code__, place)


@lru_cache(maxsize=1024)
def _code_reads(code: CodeType, place: int) -> bool:
    name, named = code.co_varnames[place], [x.argval for x in dis.get_instructions(code)]
    indirect = {"locals", "vars", "eval", "exec", "evaluate", "_getframe", "currentframe"} & set(code.co_names)
    return bool(indirect) or name in named or any(name in x for x in named if isinstance(x, tuple))


class Rate:
    """One part of an argument, which may vary. An ordinary one is just its `source`."""

    cells: Array | None = None  # the ages between which it is known to be constant
    is_smooth = False  # whether it is known to have no switch in the totals
    is_linear = False  # in the totals
    own = slice(None)  # the totals that it can feel

    def __init__(self, name: str, rate: Any, *, signed: bool = False) -> None:
        self.varying: Varying | None = rate if isinstance(rate, Varying) else None
        self.source: Source = (
            FunctionSource(name, None, rate.function, signed) if self.varying else source(name, rate, signed=signed)
        )
        self.shape: tuple[int, ...] = ()
        self.takes_time = self.takes_totals = False
        if self.varying is not None:
            function, is_given_E, is_given_y = self.varying
            self.takes_time = reads(function, 0)
            self.takes_totals = (is_given_E and reads(function, 2)) or (is_given_y and reads(function, 3))
        self.as_given: Callable[[Array], Sequence[Any]] | None = None
        self._plain = True  # it takes an array of ages and leaves it alone

    def given(self, totals: Array) -> Sequence[Any]:
        """What it takes in place of E at each time, from totals[time, total]."""
        return [None] * len(totals) if self.as_given is None else self.as_given(totals)

    def frozen(self, t: float, E: Any) -> Any:
        """As a rate of age alone."""
        assert self.varying is not None and isinstance(self.source, FunctionSource)
        if self.source.function.ignores_ages:
            values = self.sample(t, E, np.zeros(1))[0]
            if not self.source.labels:
                return values
        return self.varying.at(t, E)

    def ignore_ages(self) -> None:
        assert isinstance(self.source, FunctionSource)
        self.cells, self.source.function.ignores_ages = np.empty(0), True

    def sample(self, t: float, E: Any, ages: Array, *, checked: bool = True) -> Array:
        rate = self.source
        assert self.varying is not None and isinstance(rate, FunctionSource)
        rate.function.function, rate.function.states = self.varying.at(t, E), rate.names
        try:
            return rate.sample(ages) if checked else rate.function(ages)
        except InputError as error:
            raise InputError(f"{self.place(t, E)}, {error}") from error.__cause__

    def place(self, t: float, E: Any) -> str:
        assert self.varying is not None
        given = dict(zip("Ey", E if self.varying.takes_environment else [E] * self.varying.takes_totals, strict=False))
        parts = [f"{name} = {np.array2string(np.asarray(x), precision=6)}" for name, x in given.items()]
        return " and ".join([f"at time {t:.9g}", *parts * (not self.is_smooth)])

    def over(self, times: list[float], totals: Sequence[Any], ages: Array, *, checked: bool) -> Array:
        """The values [time, age, entry], at one array of ages or at a row of them for each time."""
        assert isinstance(self.source, FunctionSource)
        if self.source.closed is None or self.cells is not None or ages.ndim > 1 or checked:
            return self._over(times, totals, ages, checked)
        ages = read_only(np.append(ages, far := far_ages(self.source.closed, 24, times[0])))
        values = self._over(times, totals, ages, False)
        if (values[:, -len(far) :] != values[:, -len(far), None]).any():
            for t, E, row in zip(times, totals, values[:, -len(far) :], strict=True):
                try:
                    self.source.check_open(far, row)
                except InputError as error:
                    raise InputError(f"{self.place(t, E)}, {error}") from None
        return np.ascontiguousarray(values[:, : -len(far)])

    def _over(self, times: list[float], totals: Sequence[Any], ages: Array, checked: bool) -> Array:
        assert self.varying is not None and isinstance(self.source, FunctionSource)
        function, axis, count = self.varying.function, self.source.function.age_axis, ages.shape[-1]
        function = partial(_with_y, function) if self.varying.takes_environment else function
        if self._plain and (axis == 0 or (axis == -1 and len(self.shape) == 1)) and not checked:
            function = function if axis == 0 else partial(_transposed, function)
            rows = ages.copy() if ages.ndim > 1 else repeat(ages)
            found = map(function, times, rows, totals) if self.varying.takes_totals else map(function, times, rows)
            if self.shape and axis == 0:
                found = map(_unlabelled, found)
            try:
                out = np.fromiter(found, (float, (count, *self.shape)), len(times))
                if self.source.undershoot:  # as `sample` would give them
                    out[(out < 0) & (out >= -self.source.undershoot)] = 0.0
                return out.reshape(len(times), count, -1)
            except Exception:  # the careful way says what is wrong, if anything is
                self._plain = False
        out = np.empty((len(times), count, *self.shape))
        for k, t in enumerate(times):
            values = self.sample(t, totals[k], ages[k] if ages.ndim > 1 else ages)
            if values.shape != out.shape[1:] and values.ndim > 1:
                raise InputError(
                    f"at time {t:.9g}, {self.source.name} has shape {values.shape[1:]} at each age, "
                    f"but it had {self.shape} at the start; it must keep one shape"
                )
            out[k].T[...] = values.T
        return out.reshape(*out.shape[:2], -1)
