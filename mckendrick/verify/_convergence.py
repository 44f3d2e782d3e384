"""Convergence studies of any solver on a problem with a known solution."""

import time
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._errors import InputError, UndefinedError
from .._model import Tabular
from .._numerics import Array, Values, floats, read_only
from ._problem import Problem
from ._problems import problems

if TYPE_CHECKING:
    import pandas as pd

ROUNDING = 1e-13  # an error below this says nothing of the order
FITTED = 3  # the finest steps, through which the order is fitted


class Convergence(Tabular):
    """A solver's errors on one problem. Arrays follow the steps in the order given.

    Examples
    --------
    >>> import mckendrick as mk
    >>> study = mk.verify.convergence(mk.verify.schemes.trapezoidal, "smooth", [1 / 16, 1 / 32, 1 / 64])
    >>> round(study.order)
    2
    """

    def __init__(self, solver: str, problem: str, steps: Array, errors: Array, seconds: Array) -> None:
        self._solver, self._problem, self._steps, self._errors, self._seconds = solver, problem, steps, errors, seconds

    @property
    def solver(self) -> str:
        """The solver's name."""
        return self._solver

    @property
    def problem(self) -> str:
        """The problem's name."""
        return self._problem

    @property
    def steps(self) -> Values:
        """The steps that were tried."""
        return read_only(self._steps)

    @property
    def errors(self) -> Values:
        """The relative error at each step; `inf` where the solver's answer was not finite."""
        return read_only(self._errors)

    @property
    def seconds(self) -> Values:
        """The time that each call took."""
        return read_only(self._seconds)

    @property
    def _usable(self) -> Array:
        return np.where((self._errors > ROUNDING) & (self._errors < np.inf), self._errors, np.nan)

    @property
    def orders(self) -> Values:
        """The order between each step and the one before. NaN for the first, and for errors at rounding or `inf`."""
        return read_only(np.append(np.nan, np.diff(np.log(self._usable)) / np.diff(np.log(self._steps))))

    @property
    def order(self) -> float:
        """The observed order: the slope of ln error on ln step, over the three finest steps above rounding error."""
        rising = np.argsort(self._steps)
        if self._errors[rising[0]] == np.inf:
            raise UndefinedError("order is undefined: the solver's answer at the finest step is not finite")
        kept = rising[~np.isnan(self._usable[rising])][:FITTED]
        if len(kept) < 2:
            raise UndefinedError(
                f"order is undefined: it needs two steps with finite errors above rounding ({ROUNDING:g})"
            )
        return float(np.polyfit(np.log(self._steps[kept]), np.log(self._errors[kept]), 1)[0])

    def to_frame(self) -> "pd.DataFrame":
        """A row for each step, with the columns step, error, order and seconds."""
        import pandas as pd

        return pd.DataFrame({"step": self.steps, "error": self.errors, "order": self.orders, "seconds": self.seconds})

    def __repr__(self) -> str:
        try:
            order = f"{self.order:.2f}"
        except UndefinedError:
            order = "undefined"
        return f"Convergence({self._solver!r} on {self._problem!r}, order={order})"

    def __str__(self) -> str:
        lines = [repr(self), f"{'step':>12} {'error':>10} {'order':>6} {'seconds':>9}"]
        for step, error, order, seconds in zip(self.steps, self.errors, self.orders, self.seconds, strict=True):
            lines.append(f"{step:12.6g} {error:10.2e} {'' if np.isnan(order) else f'{order:.2f}':>6} {seconds:9.2g}")
        return "\n".join(lines)


def _total_error(problem: Problem, found: Array) -> float:
    truth = np.ravel(problem.total(problem.until))
    misses = found.sum() - truth.sum() if found.size == 1 else found - truth
    return _relative(np.abs(misses).sum(), truth.sum())


def _density_error(problem: Problem, ages: Array, found: Array, norm: str) -> float:
    truth = np.reshape(problem.density(problem.until, ages), (len(ages), -1))
    found, misses = found.reshape(truth.shape), []
    # A grid point may lie on a jump, where either side's value is right.
    for shift in (0.0, -1e-12, 1e-12):
        side = np.reshape(problem.density(problem.until, np.maximum(ages + shift * problem.oldest, 0)), truth.shape)
        jumps = np.abs(side - truth) > 1e-8 * truth.max()
        misses.append(np.abs(found - np.where(jumps, side, truth)))
    miss = np.min(misses, 0)
    return _relative(miss.max(), truth.max()) if norm == "max" else _relative(miss.sum(), truth.sum())


def _relative(miss: float, size: float) -> float:
    if not size > 0:
        raise UndefinedError("the relative error is undefined: the exact solution is zero wherever the solver answered")
    return float(miss / size) if np.isfinite(miss) else np.inf


def _error(problem: Problem, answer: Any, step: float, norm: str) -> float:
    n, name = problem._states.count, f"the solver's answer at step {step:g}"
    if (
        isinstance(answer, tuple | list | np.ndarray)
        and np.iterable(answer)
        and len(answer) == 2
        and np.ndim(answer[0])
    ):
        ages, found = floats(name, answer[0]), floats(name, answer[1])
        if ages.ndim == 1 and len(ages) and found.shape in [(len(ages), n), *[ages.shape] * (n == 1)]:
            return _density_error(problem, ages, found, norm)
        shapes = f"ages of shape {ages.shape} and densities of shape {found.shape}"
    else:
        found = floats(name, answer)
        if found.size == 1 or found.shape == (n,):
            return _total_error(problem, found)
        shapes = f"shape {found.shape}"
    by_state = f", or one for each of the {n} states" * (n > 1)
    raise InputError(
        f"{name} has {shapes}; return the total at problem.until{by_state}, "
        f"or a pair (ages, densities) with densities of shape (ages{f', {n}' * (n > 1)})"
    )


def convergence(
    solver: Callable[[Problem, float], object], problem: Problem | str, steps: ArrayLike, *, norm: str = "max"
) -> Convergence:
    """Measure how a solver's error falls with its step.

    Parameters
    ----------
    solver
        `solver(problem, step)` returns the total at `problem.until`, as one number or by state, or a pair
        `(ages, densities)`.
    problem
        A `Problem`, or the name of one in `problems`.
    steps
        The steps to try.
    norm
        For densities, `"max"` is the largest error over the largest density, and `"l1"` the sum of errors over the sum
        of densities. A total's error is relative to the true total.

    Returns
    -------
    Convergence
        The `errors` and `seconds` at each step, and the observed `order`.

    Examples
    --------
    >>> import mckendrick as mk
    >>> study = mk.verify.convergence(mk.verify.schemes.trapezoidal, "smooth", [1 / 16, 1 / 32, 1 / 64])
    >>> round(study.order)
    2
    """
    if isinstance(problem, str) and problem in problems:
        problem = problems[problem]
    if not isinstance(problem, Problem):
        raise InputError(f"problem is {problem!r:.80}; give a verify.Problem, or one of {', '.join(problems)}")
    if not callable(solver):
        raise InputError(f"solver is {solver!r:.80}; give a function solver(problem, step)")
    if norm not in ("max", "l1"):
        raise InputError(f"norm is {norm!r}; choose 'max' or 'l1'")
    sizes = floats("steps", steps)
    if sizes.ndim != 1 or not 0 < len(sizes) == len(np.unique(sizes)) or not ((sizes > 0) & (sizes < np.inf)).all():
        raise InputError(f"steps is {steps!r:.80}; give a list of different positive steps, such as [0.1, 0.05, 0.025]")
    errors, seconds = np.empty((2, len(sizes)))
    for k, step in enumerate(sizes.tolist()):
        start = time.perf_counter()
        answer = solver(problem, step)
        seconds[k] = time.perf_counter() - start
        errors[k] = _error(problem, answer, step, norm)
    return Convergence(getattr(solver, "__name__", "solver"), problem.name, sizes, errors, seconds)
