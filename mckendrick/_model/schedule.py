"""The internal form of a model: Q and M as piecewise polynomials on common cells."""

from functools import cached_property

import numpy as np

from .._errors import UndefinedError
from .._numerics import EPS, Array
from .._numerics.cohorts import Flow, Weights
from .._numerics.curves import Fit, Piecewise, mesh, padded, support_of
from .._numerics.matrices import Exponential
from .layout import Layout
from .sources import FunctionSource, Source

LIFETIMES = 42.0  # mean lifetimes after which a cohort is below rounding error


class Schedule:
    """Solvers work on this. Its arrays always have state axes."""

    hints: Array = np.empty(0)  # the user's `breaks`, which an inflow may need
    first_age = 0.0  # from which mortality is known; below it Q lacks deaths, and must not be used

    def __init__(
        self,
        layout: Layout,
        mortality: list[Source],
        fertility: list[Source],
        transitions: list[Source],
        max_age: float,
    ) -> None:
        self.layout, self.states, self.max_age = layout, layout.states, max_age
        self.mortality, self.fertility, self.transitions = mortality, fertility, transitions
        self.n = layout.states.count
        sources = mortality + transitions + fertility
        curves = [source.curve for source in sources]
        self.has_functions = FunctionSource in map(type, sources)
        edges = curves[0].edges
        shared = edges.tobytes()
        if edges[0] == 0 and edges[-1] == max_age and all(curve.edges.tobytes() == shared for curve in curves):
            coefs = [curve.coef for curve in curves]
        else:
            self.first_age = first_age(mortality)
            edges = mesh([curve.edges for curve in curves], 0.0, max_age)
            coefs = [curve.on(edges).coef for curve in curves]
        d, t = len(mortality), len(mortality) + len(transitions)
        moves, lead = _same_terms(coefs[:t], len(edges) - 1)
        self.Q = Piecewise(edges, layout.Q(moves[:d], moves[d:], lead))
        self.M = Weights(layout.rows, layout.columns, layout.M(*_same_terms(coefs[t:], len(edges) - 1)), self.n)
        self._unscaled = self.M.coef
        self.fertility_factors: Array | float = 1.0  # by entry of M
        # The last finite edge: the start of the open cell, if there is one.
        self.last_edge = float(edges[-2]) if max_age == np.inf else max_age

    def scaled(self, factors: Array) -> "Schedule":
        """The schedule with each entry [i, j] of M multiplied by factors[i, j]."""
        return self.with_factors(self.fertility_factors * factors[self.M.rows, self.M.columns])

    def with_factors(self, by_entry: Array) -> "Schedule":
        """The schedule with these multiples of the fertility that was first given."""
        other = Schedule.__new__(Schedule)
        other.__dict__.update(self.__dict__)
        other.M, other.fertility_factors = self.M._replace(coef=self._unscaled * by_entry), by_entry
        return other

    def exact_Q(self, ages: Array) -> Array:
        alive = ages < self.max_age
        inside, out = ages[alive], np.zeros((*ages.shape, self.n, self.n))
        mortality, transitions = ([x.exact(inside) for x in part] for part in (self.mortality, self.transitions))
        out[alive] = self.layout.Q(mortality, transitions, inside.shape)
        return out

    def exact_M(self, ages: Array) -> Array:
        alive = ages < self.max_age
        inside, out = ages[alive], np.zeros((*ages.shape, len(self.M.rows)))
        out[alive] = self.layout.M([source.exact(inside) for source in self.fertility], inside.shape)
        return self.M.dense(out * self.fertility_factors)

    @property
    def birth_entries(self) -> Piecewise:
        """The entries of M at `M.rows` and `M.columns`."""
        return Piecewise(self.Q.edges, self.M.coef)

    @property
    def fertile_ages(self) -> tuple[float, float]:
        """The first and the last age with births; (0, 0) if there are none."""
        return support_of(self.Q.edges, self.M.coef)

    @property
    def open_fertility(self) -> Array:
        """M in the last cell, as a matrix."""
        return self.M.dense(self.M.coef[-1, 0])

    @property
    def groups(self) -> Array:
        """The edges of the model's own age groups, up to `max_age`."""
        return np.append(self.breaks[self.breaks < self.max_age], self.max_age)

    @cached_property
    def breaks(self) -> Array:
        """The finite ages at which a rate is not smooth, from 0 to `last_edge`."""
        if not self.has_functions:
            return self.Q.edges[:-1] if self.max_age == np.inf else self.Q.edges
        sources = self.mortality + self.transitions + self.fertility
        return mesh([source.breaks for source in sources], 0.0, self.last_edge)

    @cached_property
    def flow(self) -> Flow:
        return Flow(self.Q)

    def survival(self, stop: Array, start: Array | float = 0.0) -> Array:
        """L(stop, start), for flat arrays of ages."""
        return np.maximum(self.flow(stop, stop - start, np.tile(np.eye(self.n), (len(stop), 1, 1))), 0.0)

    @cached_property
    def open_cell(self) -> Exponential | None:
        """The constant Q of all ages past `last_edge`, unless `max_age` is finite."""
        if self.max_age < np.inf:
            return None
        age = np.array([self.last_edge])
        loss = self.layout.mortality([source.curve(age) for source in self.mortality], (1,))[0]
        return Exponential(self.Q.coef[-1, 0], loss)

    def fit_error(self) -> float:
        """The relative error in survival and births that comes from fitting functions."""
        error = 0.0
        if not self.has_functions:
            return error
        for source in self.fertility:
            if source.fitted is not None:
                error = max(error, self._fertility_error(source.fitted))
        for source in self.mortality + self.transitions:
            if source.fitted is not None:
                edges = source.fitted.curve.edges
                errors = source.fitted.error * (edges[1:] - edges[:-1])
                if errors.sum() > 1e-13:
                    # Unbounded mortality is left unresolved only within the rounding of `max_age`.
                    errors *= (edges[:-1] < self._extinct) & (edges[:-1] < self.max_age * (1 - 2048 * EPS))
                error += float(errors.sum())
        return error

    def _fertility_error(self, fitted: Fit) -> float:
        """An unbounded fertility is unresolved beside `max_age`, which counts only as far as anyone lives so long."""
        error, edges = fitted.relative_error(), fitted.curve.edges
        if error < 1e-13 or self.max_age == np.inf:
            return error
        # The logarithm of survival at the least mortality of any state.
        logs = np.append(0.0, self.Q.integrals().sum(1).max(1).cumsum())
        late = np.interp(edges[:-1], self.Q.edges, logs) - np.interp(0.999 * self.max_age, self.Q.edges, logs)
        alive = np.exp(np.minimum(late, 0.0))
        return fitted._replace(error=fitted.error * alive, size=fitted.size * alive).relative_error()

    @cached_property
    def _extinct(self) -> float:
        """An age by which the survivors are below rounding error."""
        edges = self.Q.edges[self.Q.edges <= self.last_edge]
        hazard = -Piecewise(edges, self.Q.coef[: len(edges) - 1].sum(2)).integrals().max(1)
        return float(edges[min(int(np.searchsorted(hazard.cumsum(), LIFETIMES)) + 1, len(edges) - 1)])

    @cached_property
    def error(self) -> float:
        """The relative error of L(a) over a whole life, and of M."""
        widths = np.diff(np.minimum(self.Q.edges, self._extinct))
        if self.open_cell is not None and self._extinct == self.last_edge:
            years = self.open_cell.integral().sum(0)
            widths[-1] = years[np.isfinite(years)].max(initial=0.0)
        reach = np.abs(self.Q.coef[:, 0]).sum(1).max(1)
        # One wide cell may outlast everyone in it.
        least = np.maximum(-self.Q.coef[:, 0].sum(1).max(1), 0.0)
        widths = widths / np.maximum(least * widths / LIFETIMES, 1.0)
        return self.fit_error() + rounding_error(float(reach @ widths), len(widths))


def first_age(mortality: list[Source]) -> float:
    """The age from which mortality is known in every state."""
    age = 0.0
    for rate in mortality:
        if rate.edges is not None and rate.edges[0] > age:
            age = float(rate.edges[0])
    return age


def too_young(what: str, age: float) -> UndefinedError:
    return UndefinedError(f"{what} is undefined: mortality does not cover ages 0 to {age:g}, where its table starts")


def rounding_error(reach: float, cells: int) -> float:
    """What rounding does to a solution over `cells` cells, where `reach` is the integral of Q's norm."""
    return float(EPS * (8 + cells**0.5 + 0.25 * reach))


def _same_terms(coefs: list[Array], cells: int) -> tuple[list[Array], tuple[int, ...]]:
    if len(coefs) == 1:
        return coefs, coefs[0].shape[:2]
    terms = max((coef.shape[1] for coef in coefs), default=1)
    return [padded(coef, terms) for coef in coefs], (cells, terms)
