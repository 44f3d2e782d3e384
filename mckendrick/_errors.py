"""The package's errors and warnings, and the checks that every solver shares."""

import math
import numbers
import os
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from ._storable import Storable

RTOL = 1e-10
MEMORY_LIMIT = 4 * 2**30  # bytes that one result may hold

_PACKAGE = os.path.dirname(__file__) + os.sep


class InputError(Storable, ValueError):
    """Bad input. The message names the argument, the value, the place and the fix.

    Examples
    --------
    >>> import mckendrick as mk
    >>> try:
    ...     mk.Model(mortality=-1)
    ... except mk.InputError as error:
    ...     print("negative" in str(error))
    True
    """


class UndefinedError(Storable, ArithmeticError):
    """The quantity does not exist for this model. The model's other quantities stay usable.

    Examples
    --------
    >>> import mckendrick as mk
    >>> try:
    ...     mk.stable(mk.Model(mortality=0.1)).generation_time
    ... except mk.UndefinedError:
    ...     print("nobody is born")
    nobody is born
    """


class AccuracyWarning(Storable, UserWarning):
    """A solver's estimated error is above the `rtol` that was asked for.

    Examples
    --------
    >>> import warnings
    >>> import mckendrick as mk
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     found = mk.stable(mk.Model(0.1, 0.2), rtol=1e-20)
    >>> caught[0].category is mk.AccuracyWarning
    True
    """


class DataWarning(Storable, UserWarning):
    """Something in the input was repaired or set aside. The message says what.

    Examples
    --------
    >>> import warnings
    >>> import mckendrick as mk
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     matrix = mk.discrete.leslie([0, 1, 2], [90, 0.5])
    >>> caught[0].category is mk.DataWarning
    True
    """


def warn(message: str, category: type[Warning]) -> None:
    """Warn, pointing at the first caller outside the package."""
    level, frame = 1, sys._getframe()
    while frame.f_back is not None and (
        frame.f_code.co_filename.startswith(_PACKAGE) or frame.f_globals.get("__name__") in ("functools", "contextlib")
    ):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def diverting_warnings(show: Callable[..., None], *, every: bool = False) -> Iterator[Callable[..., None]]:
    """Give warnings to `show`, as to `warnings.showwarning`; with `every`, whatever the filters say.

    Yields what showed them before.
    """
    with warnings.catch_warnings(action="always" if every else None):
        usual, warnings.showwarning = warnings.showwarning, show
        yield usual


def unwrapped(error: BaseException) -> BaseException:
    """If Ctrl-C comes while a kernel hands over its results, Python wraps it in a `SystemError`."""
    while isinstance(error, SystemError) and error.__cause__ is not None:
        error = error.__cause__
    return error


@contextmanager
def interruptible() -> Iterator[None]:
    """Let Ctrl-C through kernels as itself."""
    try:
        yield
    except SystemError as error:
        raise unwrapped(error) from None


def check_rtol(rtol: float) -> None:
    try:
        if 0 < rtol < 1:
            return
    except (TypeError, ValueError):
        pass
    raise InputError(f"rtol is {rtol!r}; give a number between 0 and 1, such as 1e-10")


def check_accuracy(what: str, error: float, rtol: float) -> None:
    if not error <= rtol:
        warn(f"{what}: the estimated relative error is {error:.1e}, above rtol={rtol:g}", AccuracyWarning)


def check_memory(what: str, floats: float, fix: str) -> None:
    """Refuse a job that would hold this many floats, before any of them is allocated."""
    if not 8 * floats <= MEMORY_LIMIT:
        raise InputError(
            f"{what} would need about {8 * floats / 2**30:.3g} GiB of memory, "
            f"and the limit is {MEMORY_LIMIT // 2**30} GiB; {fix}"
        )


def finite_number(name: str, value: object) -> float:
    try:
        number = float(value)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        number = math.nan
    if not math.isfinite(number):
        raise InputError(f"{name} is {value!r}; give one finite number")
    return number


def positive_number(name: str, value: object) -> float:
    number = finite_number(name, value)
    if number <= 0:
        raise InputError(f"{name} is {number:g}; give a positive number")
    return number


def whole_number(name: str, value: object, least: int = 1) -> int:
    number = float(value) if isinstance(value, numbers.Real) and not isinstance(value, bool) else math.nan
    if not (number >= least and number.is_integer()):
        raise InputError(f"{name} is {value!r:.80}; give a whole number, {least} or more")
    return int(number)
