"""The sensitivity and the elasticity of λ0 to every rate at every age."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from .._errors import RTOL
from .._model import Model, Tabular, checked_ages, checked_edges
from .._numerics import Values
from .gradient import Gradient, rates_at, rates_on
from .results import ByGroup
from .stable import Stable, stable

if TYPE_CHECKING:
    import pandas as pd


class Sensitivity(Tabular):
    """Derivatives of λ0 per unit of age. Matrix entries `[i, j]` are from j to i.

    A small change d(a) in a rate changes λ0 by the integral of d(a) times that rate's sensitivity.
    For an elasticity, d(a) is the proportional change.

    Examples
    --------
    >>> import mckendrick as mk
    >>> model = mk.Model(mortality=0.1, fertility=0.2)
    >>> round(mk.sensitivity(model).fertility(0), 9)
    0.2
    """

    def __init__(self, solved: Stable, proportional: bool) -> None:
        self._solved, self._schedule, self._proportional = solved, solved._schedule, proportional
        self._what = "elasticity" if proportional else "sensitivity"
        mode = solved._mode(f"the {self._what}")
        self._gradient = Gradient(self._schedule, solved.growth_rate, mode, solved._dominant[0].mean_age)

    @property
    def growth_rate(self) -> float:
        """λ0 itself."""
        return self._solved.growth_rate

    @property
    def error(self) -> float:
        """An estimate of the relative error, against the largest value for each kind of rate."""
        return self._solved.error

    def _at(self, rate: str, a: ArrayLike) -> Values:
        ages = checked_ages(a)
        if rate == "fertility" and not self._proportional:
            values = self._gradient.fertility(ages.ravel())
        else:
            values = getattr(self._gradient.within_fertile_ages(ages.ravel()), rate)
        if self._proportional:
            values = values * getattr(rates_at(self._schedule, ages.ravel()), rate) + 0.0
        return self._schedule.states.shaped(values.reshape(ages.shape + values.shape[1:]), values.ndim - 1)

    def mortality(self, a: ArrayLike) -> Values:
        """By state j: -v_j(a) w_j(a) / T, where w is exp(-λ0 a) L(a) u0 and T the mean age of mothers."""
        return self._at("mortality", a)

    def fertility(self, a: ArrayLike) -> Values:
        """For births into i to mothers in j: v0_i w_j(a) / T."""
        return self._at("fertility", a)

    def transitions(self, a: ArrayLike) -> Values:
        """For moves from j to i: (v_i(a) - v_j(a)) w_j(a) / T."""
        return self._at("transitions", a)

    def by_group(self, edges: ArrayLike) -> ByGroup:
        """The integrals over age groups: the derivatives for a change throughout each. The last edge may be `inf`."""
        groups = checked_edges(edges)
        parts = self._gradient.totals(groups, partial(rates_on, self._schedule) if self._proportional else None)
        return ByGroup(self._what, self._schedule.states, groups, parts, self.error)

    def to_frame(self, edges: ArrayLike | None = None) -> "pd.DataFrame":
        """`by_group(edges)` as a table. By default, the model's own groups up to the last fertile age."""
        if edges is None:
            stop = self._schedule.fertile_ages[1]
            edges = np.append(self._schedule.breaks[self._schedule.breaks < stop], stop)
        return self.by_group(edges).to_frame()

    def __repr__(self) -> str:
        return f"Sensitivity({self._what} of growth_rate={self.growth_rate:.10g}, error={self.error:.0e})"


def sensitivity(model: Model, *, rtol: float = RTOL) -> Sensitivity:
    """The derivatives of λ0 with respect to mortality, fertility and transitions, per unit of age.

    Parameters
    ----------
    model
        The rates.
    rtol
        The relative error above which to warn.

    Returns
    -------
    Sensitivity
        Callable at any age by rate, as `mortality(a)`, `fertility(a)` and `transitions(a)`, or `by_group(edges)`.

    References
    ----------
    The formulas follow Caswell, and Oizumi for several states.

    Examples
    --------
    >>> import mckendrick as mk
    >>> model = mk.Model(mortality=0.1, fertility=0.2)
    >>> round(mk.sensitivity(model).fertility(0), 9)
    0.2
    """
    return Sensitivity(stable(model, rtol=rtol), False)


def elasticity(model: Model, *, rtol: float = RTOL) -> Sensitivity:
    """The derivatives of λ0 with respect to the logarithm of each rate: the rate times its sensitivity.

    These are the elasticities of the growth factor exp(λ0), and stay finite at replacement. Those of
    fertility sum to 1 / T. For the proportional change in λ0 itself, divide by `growth_rate`.

    Parameters
    ----------
    model
        The rates.
    rtol
        The relative error above which to warn.

    Returns
    -------
    Sensitivity
        Callable at any age by rate, or summed `by_group(edges)`.

    Examples
    --------
    >>> import mckendrick as mk
    >>> model = mk.Model(mortality=0.1, fertility=0.2)
    >>> round(mk.elasticity(model).fertility(0), 9)
    0.04
    """
    return Sensitivity(stable(model, rtol=rtol), True)
