"""State reproduction numbers, and the change in fertility that reaches replacement.

Every kind of control splits K into the part that it multiplies and the part that it leaves alone.
The factor that makes the radius 1 is then 1 / r(controlled (I - free)⁻¹), with no search.
"""

import math
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from .._errors import RTOL, InputError, UndefinedError, check_accuracy, check_rtol
from .._model import NO_STATES, Chosen, Model, States, checked_names
from .._numerics import EPS, Array, Indices, floats
from .._numerics.matrices import perron, times
from .maternity import Maternity
from .next_generation import descendants, sustains
from .stable import Stable

Control = Literal["newborn", "birthplace", "residence"]

_WHOSE = {"newborn": "births into", "birthplace": "births to those born in", "residence": "births to those living in"}


class Reproduction:
    """K with its states and its error, for a solved model or as it was given."""

    def __init__(self, K: Array, states: States, solved: Stable | None, rtol: float) -> None:
        self.K, self.states, self._solved, self._rtol = K, states, solved, rtol
        self._error = EPS if solved is None else solved._rate_error

    @classmethod
    def of(cls, solved: Stable) -> "Reproduction":
        return cls(solved._maternity.K, solved._schedule.states, solved, solved._rtol)

    def _split(self, target: Indices, by: Control) -> tuple[Array, Array]:
        """The controlled part of K, and the free part."""
        if by != "residence":
            chosen = np.isin(np.arange(len(self.K)), target).reshape((-1, 1) if by == "newborn" else (1, -1))
            return np.where(chosen, self.K, 0.0), np.where(chosen, 0.0, self.K)
        if self._solved is None:
            raise InputError(
                "by='residence' needs a model: K does not show where mothers live when they give birth; "
                "pass the model, or use by='newborn' or by='birthplace'"
            )
        schedule, entries = self._solved._schedule, self._solved._model._true_births(target)
        fertile = schedule.M.dense(np.abs(schedule.M.coef).sum((0, 1))) > 0
        rows = (fertile & entries).any(1)
        if not (fertile & ~entries)[rows].any():  # these mothers alone bear into these states
            return self._split(np.flatnonzero(rows), "newborn")
        controlled, free = (Maternity(schedule.scaled(mask.astype(float))).K for mask in (entries, ~entries))
        return controlled, free

    def _number(self, what: str, target: Indices, by: Control) -> tuple[float, float]:
        """The reproduction number of the controlled births, and the radius of the others."""
        controlled, free = self._split(target, by)
        rest = perron.radius(free)
        if sustains(rest, self._error):
            return math.inf, rest
        check_accuracy(what, self._error / (1 - rest), self._rtol)
        return perron.radius(times(controlled, descendants(free))), rest

    def type_number(self, target: Indices) -> float:
        return self._number("type_reproduction", target, "newborn")[0]

    def self_number(self, target: Indices) -> float:
        check_accuracy("self_reproduction", self._error, self._rtol)
        return perron.radius(self.K[np.ix_(target, target)])

    def factor(self, target: Indices | None, by: Control) -> float:
        """The factor on the target's fertility, or on everyone's, that makes R0 = 1."""
        if target is None or (by == "residence" and len(target) == len(self.K)):
            R0 = perron.radius(self.K) if self._solved is None else self._solved.R0
            if not 0 < R0 < math.inf:
                raise UndefinedError(f"R0 is {R0:g}, and no factor on fertility brings that to 1")
            check_accuracy("replacement_factor", self._error, self._rtol)
            return 1 / R0
        number, rest = self._number("replacement_factor", target, by)
        if 0 < number < math.inf:
            return 1 / number
        names = ", ".join(repr((self.states.names or (0,))[i]) for i in target)
        if sustains(rest, self._error):
            why = f"the other births sustain themselves (their reproduction number is {rest:.6g}) even without these"
        elif number == 0:
            why = f"no lasting line of descent passes through these births, and the others fall short ({rest:.6g})"
        else:
            why = "they are infinitely many in a lifetime"
        raise UndefinedError(f"no factor on {_WHOSE[by]} {names:.200} reaches replacement: {why}")


def _reproduction(model_or_K: Any, rtol: float) -> Reproduction:
    check_rtol(rtol)
    if isinstance(model_or_K, Model):
        return Reproduction.of(Stable(model_or_K, rtol))
    if isinstance(model_or_K, Stable):
        return Reproduction.of(Stable(model_or_K._model, rtol))
    names = None
    if hasattr(model_or_K, "columns") and hasattr(model_or_K, "loc"):  # a DataFrame labelled by state
        names = checked_names(model_or_K.columns)
        if set(model_or_K.index) == set(names):
            model_or_K = model_or_K.loc[list(names)]
        elif list(model_or_K.index) != list(range(len(names))):
            raise InputError("K's rows and columns have different labels; label both with the same states")
    K = floats("K", model_or_K)
    if K.ndim and (K.ndim != 2 or K.shape[0] != K.shape[1] or not K.size):
        raise InputError(f"K has shape {K.shape}; give a mckendrick.Model or a square matrix")
    states = States(names or tuple(range(len(K)))) if K.ndim else NO_STATES
    K = K.reshape(states.count, states.count)
    if not (K >= 0).all():
        i, j = np.argwhere(~(K >= 0))[0]
        raise InputError(f"K[{i}, {j}] is {K[i, j]:g}; lifetime births are 0 or more")
    return Reproduction(K, states, None, rtol)


def type_reproduction(model_or_K: Model | ArrayLike, states: Chosen, *, rtol: float = RTOL) -> float:
    """T: the births into `states` that one birth into them leads to, counting descent through all other states.

    With K₊ the rows of K for `states` and K₋ the rest, T = r(K₊ (I - K₋)⁻¹), and T - 1 has the sign of
    R0 - 1. It is `inf` where the other states sustain themselves.

    Parameters
    ----------
    model_or_K
        A `Model`, or a net reproduction matrix K as an array or a labelled DataFrame.
    states
        One state or a list, by name or index.
    rtol
        The relative error above which to warn.

    Returns
    -------
    float
        The type reproduction number T.

    References
    ----------
    Inaba (2017), *Age-Structured Population Dynamics in Demography and Epidemiology*.

    Examples
    --------
    >>> import mckendrick as mk
    >>> K = [[0.75, 0.5], [0.25, 1.0]]
    >>> round(mk.type_reproduction(K, 1), 9)
    1.5
    """
    found = _reproduction(model_or_K, rtol)
    return found.type_number(found.states.indices(states))


def self_reproduction(model_or_K: Model | ArrayLike, states: Chosen, *, rtol: float = RTOL) -> float:
    """How well some states reproduce themselves, without descent through the other states.

    Parameters
    ----------
    model_or_K
        A `Model`, or a net reproduction matrix K as an array or a labelled DataFrame.
    states
        One state or a list, by name or index.
    rtol
        The relative error above which to warn.

    Returns
    -------
    float
        The spectral radius of their own block of K.

    References
    ----------
    Inaba (2017), *Age-Structured Population Dynamics in Demography and Epidemiology*.

    Examples
    --------
    >>> import mckendrick as mk
    >>> K = [[0.75, 0.5], [0.25, 1.0]]
    >>> mk.self_reproduction(K, 0)
    0.75
    """
    found = _reproduction(model_or_K, rtol)
    return found.self_number(found.states.indices(states))


def replacement_factor(
    model_or_K: Model | ArrayLike, states: Chosen | None = None, *, by: Control = "newborn", rtol: float = RTOL
) -> float:
    """The factor on fertility that makes R0 = 1.

    Parameters
    ----------
    model_or_K
        A `Model`, or a net reproduction matrix K as an array or a labelled DataFrame.
    states
        The states whose fertility changes; by default all.
    by
        Which births are theirs: those into them (`"newborn"`: rows of K), those of mothers born in them
        (`"birthplace"`: columns of K), or those of mothers living in them (`"residence"`: columns of M).
    rtol
        The relative error above which to warn.

    Returns
    -------
    float
        The factor. Where none exists, `UndefinedError` says why.

    Examples
    --------
    >>> import mckendrick as mk
    >>> K = [[0.75, 0.5], [0.25, 1.0]]
    >>> round(mk.replacement_factor(K), 9)
    0.8
    """
    if not isinstance(by, str) or by not in _WHOSE:
        raise InputError(f"by is {by!r}; choose 'newborn', 'birthplace' or 'residence'")
    found = _reproduction(model_or_K, rtol)
    return found.factor(None if states is None else found.states.indices(states), by)
