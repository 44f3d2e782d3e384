"""Rates and inflows that are functions of time, and perhaps of the weighted totals E, as well as of age."""

import inspect
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._errors import InputError
from .._numerics import Array
from .._numerics.curves import CUT, Piecewise, fit, mesh, refine
from .sources import FunctionSource, Source, source
from .tables import Curve, Steps

TIME_PROBES = 500  # over the whole run, in the search for changes that a step might pass over
PROBED_AGES = 256


def arguments_of(function: Any, most: int) -> int:
    """Whether a rate takes (a), (t, a) or (t, a, E)."""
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
    named = [p.name for p in positional]
    return 3 if required == 2 and most == 3 and named[2:3] == ["E"] else max(required, 1)


def _frozen(function: Callable[..., Any], t: float, extra: tuple[Any, ...], a: Any) -> Any:
    return function(t, a, *extra)


class Varying(NamedTuple):
    """A function of (t, a) or of (t, a, E), as the user gave it."""

    function: Callable[..., Any]
    takes_totals: bool

    def at(self, t: float, E: Any) -> Callable[[Any], Any]:
        return partial(_frozen, self.function, t, (E,) if self.takes_totals else ())


def classified(name: str, rate: Any, most: int) -> Any:
    """A `Varying` for a function of more than age, and any other rate as it is."""
    count = arguments_of(rate, most)
    if count > most:
        forms = "f(t, a, E) or f(a)" if most == 3 else "f(t, a) or f(a)"
        raise InputError(f"{name} is a function of {count} arguments; write it as {forms}")
    return rate if count == 1 else Varying(rate, count == 3)


class Surface:
    """One part of an argument during one run. It remembers the age cells that its function has needed."""

    def __init__(self, name: str, rate: Any, *, signed: bool = False) -> None:
        self.varying: Varying | None = rate if isinstance(rate, Varying) else None
        self.source: Source = (
            FunctionSource(name, None, rate.function, signed) if self.varying else source(name, rate, signed=signed)
        )
        self.error = 0.0
        self._transient, self._seen_at = np.empty(0), np.nan

    def sample(self, t: float, E: Any, ages: Array, *, checked: bool = True) -> Array:
        rate = self.source
        assert self.varying is not None and isinstance(rate, FunctionSource)
        rate.function.function = self.varying.at(t, E)
        try:
            return rate.sample(ages) if checked else rate.function(ages)
        except InputError as error:
            totals = f" and E = {np.array2string(np.asarray(E), precision=6)}" if self.varying.takes_totals else ""
            raise InputError(f"at time {t:.9g}{totals}, {error}") from error.__cause__

    def prepare(self, t: float, E: Any, max_age: float, breaks: Array) -> None:
        if self.varying is None:
            self.source.prepare(max_age, breaks)
            fitted = self.source.fitted
        else:
            fitted = fit(partial(self.sample, t, E), mesh([breaks], 0.0, max_age), scan=not len(breaks))
            self.source.fitted, self.source.curve = fitted, fitted.curve
            self._cells, self._known = fitted.curve.edges, fitted.breaks
        self.shape, self.breaks = self.source.curve.shape, self.source.breaks
        self.error = 0.0 if fitted is None or self.varying else fitted.relative_error(singular_end=True)

    def over(self, times: Array, totals: list[Any], basis: Array | None) -> Piecewise:
        """The rate by age, with a first axis of its own: by time, or by term if `basis` maps times to terms.

        That axis has length 1 if the rate does not vary.
        """
        if self.varying is None:
            curve = self.source.curve
            return Piecewise(curve.edges, curve.coef[:, :, None])

        def values(ages: Array) -> Array:
            out = np.empty((len(times), len(ages), *self.shape))
            for k, (t, E) in enumerate(zip(times.tolist(), totals, strict=True)):
                row = self.sample(t, E, ages)
                if row.shape != out.shape[1:] and row.ndim > 1:
                    raise InputError(
                        f"at time {t:.9g}, {self.source.name} has shape {row.shape[1:]} at each age, "
                        f"but it had {self.shape} at the start; it must keep one shape"
                    )
                out[k].T[...] = row.T
            if basis is not None:
                # Taking out the first row keeps a rate that has not changed exactly constant.
                first = out[0].copy()
                out = (basis @ (out - first).reshape(len(times), -1)).reshape(out.shape)
                out[0] += first
            return np.moveaxis(out, 0, 1)

        stride = 0 if basis is None else int(np.prod(self.shape))
        fitted = refine(values, self._cells, self._known, locate=True, stride=stride)
        self.breaks, self.error = fitted.breaks, max(self.error, fitted.relative_error(singular_end=True))
        found = np.setdiff1d(fitted.breaks, self._known) if len(fitted.breaks) > len(self._known) else times[:0]
        # A break that moves with time or with E is of no use to the next step.
        if not len(found) or (np.array_equal(found, self._transient) and times[0] != self._seen_at):
            self._cells, self._known = fitted.curve.edges, fitted.breaks
        elif not np.array_equal(found, self._transient):
            self._transient, self._seen_at = found, times[0]
        return fitted.curve

    @property
    def lasting_breaks(self) -> Array:
        return self.breaks if self.varying is None else self._known

    def time_edges(self, start: float, stop: float, E: Any, declared: Array) -> tuple[Array, Array]:
        """With E held still: the times at which the rate jumps or kinks, and edges between which it is smooth."""
        none, varying = np.empty(0), self.varying
        if varying is None:
            return none, none
        ages = self._cells[-1] * (np.arange(PROBED_AGES) + CUT) / PROBED_AGES
        ages = np.concatenate([ages, (self._known[:-1] + self._known[1:]) / 2])
        # One weighted sum stands for all ages. Its weights vary, so that changes at two ages do not cancel.
        weights = 1.0 + np.cos(np.arange(len(ages) * int(np.prod(self.shape)))) / 2

        function = self.source.function  # type: ignore[attr-defined]

        def signal(times: Array) -> Array:
            out = np.zeros(len(times))
            with np.errstate(all="ignore"):
                for k, t in enumerate(times.tolist()):
                    function.function = varying.at(t, E)
                    with suppress(InputError, ValueError):  # E is not the true one, so nothing here is a fault
                        out[k] = function.again(ages).ravel() @ weights
            return np.where(np.isfinite(out), out, 0.0)

        probes = signal(start + (stop - start) * (np.arange(TIME_PROBES) + CUT) / TIME_PROBES)
        if probes.min() == probes.max():
            return none, none
        fitted = fit(signal, mesh([declared], start, stop), scan=False, thorough=False)
        return fitted.breaks, fitted.curve.edges
