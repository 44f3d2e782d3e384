"""The stable population: K, R0, the intrinsic rate, and all that follows from them."""

import html
import math
from collections.abc import Hashable
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from .._errors import RTOL, InputError, UndefinedError, check_accuracy, check_rtol
from .._model import (
    ByState,
    Density,
    Model,
    Tabular,
    checked_ages,
    checked_edges,
    checked_model,
    group_columns,
    initial_density,
)
from .._numerics import EPS, Array, Indices, Values
from .._numerics.curves import gauss
from .._numerics.matrices import perron
from .maternity import Maternity, Root
from .next_generation import NextGeneration, next_generation
from .profiles import Shape, Value

if TYPE_CHECKING:
    import pandas as pd

_EVERY_AGE = np.array([0.0, np.inf])


def leading(roots: list[Root]) -> tuple[float, list[Root]]:
    """λ0, and the classes that grow at it. Several lead together when, say, identical regions exchange nobody."""
    rate = max([root.growth_rate for root in roots] or [-math.inf])
    return rate, [root for root in roots if (rate - root.growth_rate) * root.mean_age <= perron.TIE]


class Stable(Tabular):
    """What a population tends to under constant rates. Quantities are computed when asked for.

    One that does not exist for this model raises `UndefinedError`, and the others stay usable.

    Examples
    --------
    >>> import mckendrick as mk
    >>> model = mk.Model(1 / 80, mk.Steps([20, 45], [0.1]))
    >>> found = mk.stable(model)
    >>> round(found.R0, 9), round(found.growth_rate, 9)
    (1.672143667, 0.016357985)
    """

    def __init__(self, model: Model, rtol: float) -> None:
        self._model, self._schedule, self._rtol = model, model._schedule, rtol
        self._maternity = Maternity(self._schedule)
        self._roots = roots = self._maternity.roots()
        self._rate, self._dominant = leading(roots)
        mean_age = self._dominant[0].mean_age if roots else 0.0
        folds = abs(self._rate) * mean_age if roots else 0.0
        self._rate_error = self._growth_error = self._maternity.error(mean_age / max(folds, 1.0))
        if folds > 1:
            # Beside the pole of an open age group, λ0 is exact but whatever it discounts is not.
            self._rate_error = self._maternity.error(mean_age) + EPS * folds
        if self._rate < 0:
            magnified = max([self._maternity.root_error(root) for root in self._dominant], default=0.0)
            self._rate_error, self._growth_error = self._rate_error + magnified, self._growth_error + magnified
            self._rate_error += max(map(self._maternity.pole_error, self._dominant), default=0.0)
        if self._maternity.lost or not all(root.settled for root in self._dominant):
            self._rate_error = self._growth_error = 1.0

    @cached_property
    def _maternity(self) -> Maternity:
        """Tabulated again, if it is needed, in a result that was loaded."""
        return Maternity(self._schedule)

    @cached_property
    def error(self) -> float:
        """An estimate of the relative error of the results.

        Nearly decoupled states that grow almost alike make `birth_shares` sensitive, and this shows it.
        """
        return max(self._rate_error, self._schedule.error) / self._separation

    @cached_property
    def _separation(self) -> float:
        if self._schedule.n == 1 or not self._roots:
            return 1.0
        return perron.separation(self._at_root[0])

    @property
    def K(self) -> Values:
        """The net reproduction matrix: `[i, j]` is the lifetime births into i of someone born in j."""
        return self._schedule.states.shaped(self._maternity.K, 2)

    @property
    def net_reproduction_rate(self) -> float:
        """The spectral radius of K."""
        return math.exp(max([root.log_radius for root in self._roots] or [-math.inf]))

    @cached_property
    def _entered(self) -> Indices:
        """The states that M leads into."""
        M = self._schedule.M
        return np.unique(M.rows[M.coef.any((0, 1))])

    @property
    def _birth_states(self) -> Indices:
        declared = self._model._birth_states
        if declared is not None:
            return declared
        return self._entered if len(self._entered) else np.arange(self._schedule.n)

    @property
    def _by_duration(self) -> bool:
        return self._model._by_duration

    def _generation_at(self, z: float) -> NextGeneration:
        return next_generation(self._maternity.transform(z), self._birth_states)

    @cached_property
    def _generation(self) -> NextGeneration:
        generation = self._generation_at(0.0)
        if generation.radius < math.inf:
            check_accuracy("R0", self._rate_error / (1 - generation.within_others), self._rtol)
        return generation

    @property
    def birth_states(self) -> tuple[Hashable, ...]:
        """The states that newborns enter: as declared, or else as fertility shows."""
        names = self._schedule.states.names
        return tuple(names[i] for i in self._birth_states) if names else ()

    @property
    def next_generation_matrix(self) -> Values:
        """Lifetime true births into each of `birth_states` to someone born in each. Its radius is R0."""
        births = self._birth_states
        matrix = self._generation.matrix if self._by_duration else self._maternity.K[np.ix_(births, births)]
        return self._schedule.states.shaped(matrix, 2)

    @property
    def R0(self) -> float:
        """The ratio of one generation to the last: the type reproduction number of the birth states.

        Where the clock is age, that is the spectral radius of K.
        """
        return self._generation.radius if self._by_duration else self.net_reproduction_rate

    @property
    def growth_rate(self) -> float:
        """The intrinsic rate λ0, per unit of time: the real root of r(laplace(λ)) = 1; `-inf` if R0 = 0."""
        return self._rate

    @property
    def irreducible(self) -> bool:
        """Whether those born in any state have descendants born in every state."""
        return len(self._roots) == 1 and len(self._roots[0].members) == self._schedule.n

    def _need_births(self, what: str) -> None:
        if not self._roots:
            raise UndefinedError(f"{what} is undefined: R0 is 0, so births die out and no stable population forms")

    @cached_property
    def _at_root(self) -> Array:
        return self._maternity.transform(self._rate)

    @cached_property
    def _all_modes(self) -> list[perron.Mode]:
        if self.irreducible:
            if self._schedule.n == 1:
                right, left, gap = np.ones(1), np.ones(1), 1.0
            else:
                right, left, gap = perron.unit_mode(self._at_root[0])
            if self._rate_error > 0.01 * self._rtol * gap:  # the bound usually saves finding the true gap
                check_accuracy("the stable composition by state", self.error, self._rtol)
            return [perron.Mode(right, left)]
        modes = perron.modes(self._at_root[0], [root.members for root in self._dominant])
        if modes:
            check_accuracy("the stable composition by state", self.error, self._rtol)
        return modes

    def _modes(self, what: str) -> list[perron.Mode]:
        """u0 and v0 for each leading class."""
        self._need_births(what)
        if not self._all_modes:
            raise UndefinedError(
                f"{what} is undefined: K is reducible, and a group of states that grows at the intrinsic rate feeds, "
                "or is fed by, another that keeps pace with it, so births never settle to one exponential"
            )
        return self._all_modes

    def _mode(self, what: str) -> perron.Mode:
        modes = self._modes(what)
        if len(modes) > 1:
            raise UndefinedError(
                f"{what} is undefined: K is reducible, and {len(modes)} separate groups of states grow at the same "
                "rate, so their long-run mix depends on the initial population"
            )
        return modes[0]

    @property
    def birth_shares(self) -> Values:
        """u0: the long-run shares of births by state. They sum to 1."""
        return self._schedule.states.shaped(self._mode("birth_shares").right)

    @property
    def birth_values(self) -> Values:
        """v0: the reproductive value of a newborn in each state, with v0·u0 = 1."""
        return self._schedule.states.shaped(self._mode("birth_values").left)

    @property
    def mean_age_of_mothers(self) -> float:
        """T = v0·Ψ1 u0: the mean age at childbearing in the stable population, weighted by value.

        Where the clock is duration, this and the other generation times count from the mother's own birth.
        """
        self._need_births("mean_age_of_mothers")
        check_accuracy("mean_age_of_mothers", self._rate_error, self._rtol)
        if self._by_duration:
            return self._age_since_birth("mean_age_of_mothers", self._rate)
        return _common("mean_age_of_mothers", [root.mean_age for root in self._dominant])

    def _age_since_birth(self, what: str, z: float) -> float:
        """Minus the slope of ln R0 when births are discounted at z, in a model by duration."""
        ages = self._generation_at(z).mean_ages()
        if not ages:
            raise UndefinedError(f"{what} is undefined: the births of the birth states do not settle to one pattern")
        return _common(what, ages)

    @property
    def cohort_generation_time(self) -> float:
        """The mean age at childbearing within a cohort, weighted by K's own eigenvectors."""
        self._need_births("cohort_generation_time")
        if self._by_duration:
            return self._age_since_birth("cohort_generation_time", 0.0)
        largest = max(root.log_radius for root in self._roots)
        if largest == math.inf:
            raise UndefinedError("cohort_generation_time is undefined: R0 is infinite")
        dominant = [root for root in self._roots if root.log_radius >= largest - perron.TIE]
        return _common("cohort_generation_time", [self._maternity.log_radius(x.members, 0.0)[1] for x in dominant])

    @property
    def generation_time(self) -> float:
        """ln R0 / λ0: the time in which the stable population grows by the factor R0."""
        self._need_births("generation_time")
        nodes, weights = gauss(6)
        if self._by_duration:
            if not 0 < self.R0 < math.inf:
                raise UndefinedError(f"generation_time is undefined: R0 is {self.R0:g}")
            if abs(math.log(self.R0)) > 0.01:
                return math.log(self.R0) / self._rate
            return float(weights @ [self._age_since_birth("generation_time", x * self._rate) for x in nodes])
        best = max(self._roots, key=lambda root: root.log_radius)
        if best.log_radius == math.inf:
            raise UndefinedError("generation_time is undefined: R0 is infinite")
        if abs(best.log_radius) > 0.01:
            return best.log_radius / self._rate
        # Near replacement the quotient is 0/0, but it is also the mean slope of ln r from 0 to λ0.
        dominant_class = max(self._dominant, key=lambda root: root.log_radius)
        if dominant_class.log_radius < best.log_radius - perron.TIE:
            return best.log_radius / self._rate
        return float(weights @ [self._maternity.log_radius(dominant_class.members, x * self._rate)[1] for x in nodes])

    @cached_property
    def _shape(self) -> Shape:
        return Shape(self._schedule, self._rate, self._mode("the stable density").right)

    def _people(self, shape: Shape) -> float:
        """The integral of a shape. A decay within λ0's own error of none counts as none."""
        margin = 4 * self._rate_error / self._dominant[0].mean_age
        return float(shape.totals(_EVERY_AGE, margin).sum())

    @cached_property
    def _size(self) -> float:
        size = self._people(self._shape)
        if size == math.inf:
            raise UndefinedError(
                f"the stable density cannot be normalised: at λ0 = {self._rate:.6g}, the oldest people die out no "
                "faster than births fall, so the population ages without end"
            )
        return size

    @property
    def birth_rate(self) -> float:
        """Births per person and unit of time in the stable population."""
        share = float(self._mode("birth_rate").right[self._birth_states].sum()) if self._by_duration else 1.0
        return share * math.exp(-self._shape.log_scale) / self._size

    def density(self, a: ArrayLike) -> Values:
        """The stable age distribution by state, exp(-λ0 a) L(a) u0 scaled to integrate to 1."""
        ages, size = checked_ages(a), self._size
        return self._schedule.states.shaped(self._shape(ages) / size)

    def counts(self, edges: ArrayLike) -> Values:
        """The stable population's share in each age group and state. The last edge may be `inf`."""
        groups, size = checked_edges(edges), self._size
        return self._schedule.states.shaped(self._shape.totals(groups) / size)

    @cached_property
    def _value(self) -> Value:
        return Value(self._schedule, self._rate, self._mode("reproductive value").left, self._rtol)

    def reproductive_value(self, a: ArrayLike) -> Values:
        """v(a): future births to someone of age a in each state, discounted at λ0 and weighted by v0."""
        return self._schedule.states.shaped(self._value(checked_ages(a)))

    def amplitude(self, initial: ByState) -> float:
        """Q0: in the long run, births are Q0 exp(λ0 t) u0."""
        density = initial_density(self._schedule, initial)
        check_accuracy("amplitude", density.error, self._rtol)
        return self._value.total(density) / self._dominant[0].mean_age

    def _equivalent(self, initial: Density) -> float:
        """The size of the stable population whose future this one approaches."""
        size = 0.0
        for (births, values), root in zip(self._modes("momentum"), self._dominant, strict=True):
            amplitude = Value(self._schedule, self._rate, values, self._rtol).total(initial) / root.mean_age
            if amplitude > 0:
                size += amplitude * self._people(Shape(self._schedule, self._rate, births))
        return size

    def kernel(self, a: ArrayLike) -> Values:
        """The net maternity function Ψ(a) = M(a) L(a)."""
        ages, schedule = checked_ages(a), self._schedule
        L = schedule.survival(ages.ravel()).reshape(*ages.shape, schedule.n, schedule.n)
        return schedule.states.shaped(schedule.exact_M(ages) @ L, 2)

    def laplace(self, z: ArrayLike) -> Values:
        """The integral of exp(-z a) Ψ(a), for real or complex z. For real z, `inf` where it diverges."""
        points, n = np.asarray(z), self._schedule.n
        if points.dtype.kind not in "fiuc" or not np.isfinite(points).all():
            raise InputError(f"z is {z!r:.80}; give finite real or complex numbers")
        flat, maternity = points.ravel(), self._maternity
        if points.dtype.kind != "c":
            out = np.array([maternity.transform(float(point))[0] for point in flat])
        else:
            leftmost = flat[flat.real.argmin()] if maternity.tail is not None and flat.size else None
            if leftmost is not None and np.isinf(maternity.transform(float(leftmost.real))[0]).any():
                raise UndefinedError(f"laplace({leftmost}) is undefined: the integral over the open age group diverges")
            out = maternity.continuation(flat.astype(complex))
        least = float(flat.real.min(initial=0.0))
        if (doubt := maternity.doubt(least)) is not None:
            plain = maternity.transform(least)[0]
            check_accuracy(
                "laplace", float((doubt[plain < np.inf] / (plain[plain < np.inf] + 1e-290)).max(initial=0)), self._rtol
            )
        return self._schedule.states.shaped(out.reshape(*points.shape, n, n), 2)

    def to_frame(self, edges: ArrayLike | None = None) -> "pd.DataFrame":
        """A row for each age group and state, with the columns age, width, state, share and reproductive_value.

        The value is that at the group's lower edge. By default the groups are the model's own.
        """
        import pandas as pd

        groups = self._schedule.groups if edges is None else checked_edges(edges)
        columns = group_columns(groups, self._schedule.states) | {"share": self.counts(groups).ravel()}
        return pd.DataFrame(columns | {"reproductive_value": self.reproductive_value(groups[:-1]).ravel()})

    def _repr_html_(self) -> str:
        try:
            return super()._repr_html_()
        except UndefinedError as error:
            return f"<p><code>{html.escape(repr(self))}</code></p><p>{html.escape(str(error))}</p>"

    def __repr__(self) -> str:
        return f"Stable(R0={self.R0:.10g}, growth_rate={self._rate:.10g}, error={self.error:.0e})"


def _common(what: str, values: list[float]) -> float:
    if max(values) > min(values) * (1 + 1e-11):
        raise UndefinedError(f"{what} is undefined: K is reducible, and it differs between groups of states that tie")
    return float(values[0])


def stable(model: Model, *, rtol: float = RTOL) -> Stable:
    """Find what a population tends to under constant rates: its growth, its age structure and its generations.

    Parameters
    ----------
    model
        The rates.
    rtol
        The relative error above which to warn.

    Returns
    -------
    Stable
        R0, the growth rate λ0, generation times, the stable age structure and reproductive values. Each is computed
        when it is first asked for.

    References
    ----------
    Inaba (2017), *Age-Structured Population Dynamics in Demography and Epidemiology*.

    Examples
    --------
    >>> import mckendrick as mk
    >>> model = mk.Model(1 / 80, mk.Steps([20, 45], [0.1]))
    >>> found = mk.stable(model)
    >>> round(found.R0, 9), round(found.growth_rate, 9)
    (1.672143667, 0.016357985)
    """
    check_rtol(rtol)
    checked_model(model)
    result = Stable(model, rtol)
    check_accuracy("stable", result._growth_error, rtol)
    return result
