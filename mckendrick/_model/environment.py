"""What a `DynamicModel` is coupled to: an environment with equations of its own, and recruits from outside."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from .._errors import InputError
from .._numerics import Array, floats, read_only
from .labels import is_pandas
from .sources import Key, split
from .tables import Counts
from .varying import Rate, Varying, arguments_of, reads


class Environment:
    """y′ = f(t, E, y). `as_given` turns totals[time, total] into E at each time, as functions take it."""

    def __init__(self, function: Callable[..., Any], as_given: Callable[[Array], Sequence[Any]]) -> None:
        self.function, self.as_given = function, as_given
        self.takes_time, self.takes_totals = reads(function, 0), reads(function, 1)

    def slopes(self, times: list[float], totals: Array, y: Array) -> Array:
        """y′ by [time, variable]."""
        given, rows = self.as_given(totals), read_only(y.copy())
        try:
            out = np.array([*map(self.function, times, given, rows)], float)
            if out.size == y.size and np.isfinite(out.sum()):
                return out.reshape(y.shape)
        except Exception:  # the careful way says what is wrong, if anything is
            pass
        return np.array([self._checked(*x) for x in zip(times, given, y, strict=True)])

    def _checked(self, t: float, E: Any, y: Array) -> Array:
        place = f"at time {t:.9g}, E = {_short(E)} and y = {_short(y)}"
        try:
            with np.errstate(all="ignore"):
                found = self.function(t, E, y.copy())
        except Exception as error:
            hint = f"; is y, of length {len(y)}, as long as the function expects?"
            hint = hint if isinstance(error, IndexError) or "unpack" in str(error) or "broadcast" in str(error) else ""
            raise InputError(f"{place}, environment raised {type(error).__name__}: {error}{hint}") from error
        if isinstance(found, list | tuple) and all(np.size(part) == 1 for part in found):
            found = [np.ravel(part)[0] for part in found]
        slopes = floats("what environment returns", found).ravel()
        if len(slopes) != len(y):
            raise InputError(
                f"environment returns {len(slopes)} values, but y has length {len(y)}; "
                "give environment= one number for each of the function's variables"
            )
        if not np.isfinite(slopes).all():
            raise InputError(f"{place}, environment returns {_short(slopes)}; it must be finite")
        return slopes


def _short(values: Any) -> str:
    return np.array2string(np.asarray(values), precision=6, threshold=12)


def checked_equations(function: Any) -> Callable[..., Any] | None:
    if function is not None and not callable(function):
        raise InputError(
            f"environment is {function!r:.80}; give a function f(t, E, y) that returns y′. "
            "The first y goes to `project`"
        )
    if function is not None and (count := arguments_of(function, 3, 3)) != 3:
        raise InputError(f"environment is a function of {count} argument{'s' * (count > 1)}; write it as f(t, E, y)")
    return function  # type: ignore[no-any-return]


def checked_variables(given: Any, needed: bool, name: str = "environment") -> Array:
    """A value of y, which is empty for a model without an environment."""
    if not needed:
        if given is not None:
            raise InputError(f"{name} is given, but the model has none; give the DynamicModel environment=f(t, E, y)")
        return np.empty(0)
    if given is None or callable(given):
        raise InputError(f"the model has an environment, so give {name}=[...], one number for each variable in y")
    y = np.atleast_1d(floats(name, given))
    if y.ndim != 1 or not len(y) or not np.isfinite(y).all():
        raise InputError(f"{name} is {given!r:.80}; give a flat list of finite numbers, one for each variable in y")
    return y


def recruits(argument: Any, has_environment: bool) -> list[tuple[Key, str, Any]]:
    """The parts of `recruitment`. A function of time is held as a `Varying` with its own arguments."""
    parts = []
    for key, name, part in [] if argument is None else split("recruitment", argument):
        if isinstance(part, Counts):
            raise InputError(f"{name} is a Counts; give newborns per unit of time, or give older arrivals as inflow=")
        if callable(part):
            count = arguments_of(part, 3 if has_environment else 2, 1)
            if count > 2 + has_environment:
                lack = "; f(t, E, y) needs environment=" if count == 3 else " or f(t, E, y)"
                raise InputError(f"{name} is a function of {count} arguments; write it as f(t) or f(t, E){lack}")
            part = Varying(part, count > 1, count > 2)
        parts.append((key, name, part))
    return parts


def newborn_state(born_into: Any) -> Hashable | None:
    """The one state that all newborns enter, if there is one."""
    states = {*dict(born_into).values()} if isinstance(born_into, Mapping) or is_pandas(born_into) else {born_into}
    return states.pop() if len(states) == 1 else None


def _ageless(function: Callable[..., Any], t: float, a: Array, *rest: Any) -> Any:
    return function(t, *rest)


def recruitment_rate(name: str, part: Any) -> Rate:
    """As a rate that is the same at every age."""
    if not isinstance(part, Varying):
        return Rate(name, part)
    rate = Rate(name, part._replace(function=partial(_ageless, part.function)))
    rate.ignore_ages()
    rate.takes_time = reads(part.function, 0)
    rate.takes_totals = part.takes_totals and (
        reads(part.function, 1) or (part.takes_environment and reads(part.function, 2))
    )
    return rate
