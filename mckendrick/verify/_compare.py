"""A matrix model against the continuous truth."""

import math
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import discrete
from .._errors import InputError, UndefinedError, positive_number
from .._model import ByState, Model, Tabular, checked_model
from .._numerics import Array
from .._projection import project
from .._stable import stable
from ..discrete import Matrix, MatrixModel, assembled, blocks_of, checked_matrix, class_counts
from ._findings import as_leslie, counts_before_breeding, findings

if TYPE_CHECKING:
    import pandas as pd

MEASURES = ("growth_rate", "R0", "distribution", "trajectory")
GENERATIONS = 3  # the default span of the trajectory
MOST_TIMES = 200  # at which totals are compared
MOST_STEPS = 1_000_000


class Comparison(Tabular):
    """How far a matrix is from a model. Errors are never negative, and are computed when asked for.

    One that does not exist raises `UndefinedError`, and the others stay usable.

    Examples
    --------
    >>> import mckendrick as mk
    >>> model = mk.Model(1 / 80, mk.Steps([20, 45], [0.1]))
    >>> matrix = mk.discrete.from_model(model, 5)
    >>> mk.verify.compare(matrix, model).growth_rate_error < 1e-4
    True
    """

    def __init__(self, matrix: MatrixModel, model: Model, initial: ByState | None, until: float | None) -> None:
        self._leslie, self._layout = as_leslie(matrix._A, model._schedule.n)
        self._matrix, self._model, self._initial, self._until = matrix, model, initial, until
        self._found, self._truth = discrete.stable(matrix), stable(model)

    @property
    def growth_rate_error(self) -> float:
        """The gap between ln λ / step and λ0, per unit of time."""
        found, truth = self._found.growth_rate, self._truth.growth_rate
        return 0.0 if found == truth else abs(found - truth)

    @cached_property
    def _R0(self) -> float:
        A, n = self._leslie, self._model._schedule.n
        if self._matrix._split is None and A is not None and A.size > n:
            # Nobody enters the first age class but by birth.
            return discrete.stable(assembled(A.where(A.rows >= n), A.where(A.rows < n), 1, self._matrix._states)).R0
        return self._found.R0

    @property
    def R0_error(self) -> float:
        """The relative error of the matrix's R0, against the spectral radius of the model's K."""
        found, truth = self._R0, self._truth.net_reproduction_rate
        return 0.0 if found == truth else abs(found / truth - 1) if 0 < truth < math.inf else math.inf

    @cached_property
    def _first(self) -> int:
        """The age of the first class, in steps: 1 if the matrix counts just before breeding."""
        if self._leslie is None or self._matrix._source is not None:
            return 0
        blocks = blocks_of(self._leslie, self._model._schedule.n)
        return int(self._matrix._first_age > 0 or counts_before_breeding(blocks, self._model, self._matrix.step))

    def _stable_shares(self, edges: Array) -> Array:
        counts = np.ravel(self._truth.counts(edges))
        return counts / counts.sum() if self._first else counts

    def _edges(self, what: str) -> Array:
        if self._leslie is None:
            raise UndefinedError(f"{what} is undefined: the matrix is not in Leslie form, so its classes are not ages")
        classes = self._first + np.arange(self._matrix.size // self._model._schedule.n)
        return np.append(classes * self._matrix.step, np.inf)

    @cached_property
    def distribution_error(self) -> float:
        """The share of the stable population that the matrix puts in the wrong class: half the sum of the misses."""
        truth = self._stable_shares(self._edges("distribution_error"))
        return float(np.abs(self._found.distribution - truth).sum() / 2)

    @cached_property
    def trajectory_error(self) -> float:
        """The largest relative error of the total population, up to `until`."""
        edges, step, A = self._edges("trajectory_error"), self._matrix.step, self._matrix._A
        until = self._until or GENERATIONS * self._truth.mean_age_of_mothers
        if until / step > MOST_STEPS:
            raise UndefinedError(f"trajectory_error is not computed: time {until:g} is over {MOST_STEPS:,} steps away")
        steps = max(math.floor(until / step * (1 + 1e-12)), 1)
        chosen = np.unique(np.linspace(1, steps, MOST_TIMES).round())
        if self._initial is None:
            # Both sides are divided by the true growth, which keeps a long run within the range of floats.
            vector, truth = self._stable_shares(edges), np.ones(len(chosen))
            A = A.scaled(math.exp(min(-self._truth.growth_rate * step, 700.0)))
        else:
            vector = class_counts(self._model, self._initial, edges)
            totals = project(self._model, self._initial, steps * step).counts(chosen * step, [edges[0], np.inf])
            truth = np.reshape(totals, (len(chosen), -1)).sum(1)
        if not truth.any():
            raise UndefinedError("trajectory_error is undefined: the true population is empty after one step")
        found = np.empty(steps + 1)
        with np.errstate(over="ignore"):
            for k in range(1, steps + 1):
                vector = A.times(vector)
                found[k] = vector.sum()
            return float(np.abs(found[chosen.astype(np.int64)][truth > 0] / truth[truth > 0] - 1).max())

    @property
    def findings(self) -> list[str]:
        """The usual mistakes whose correction explains the gap, as sentences. Empty if none does."""
        return [*self._layout, *self._findings]

    @cached_property
    def _findings(self) -> list[str]:
        return [] if self._leslie is None else findings(self._leslie, self._model, self._matrix.step, self._first)

    def _rows(self) -> list[dict[str, Any]]:
        """Each measure with the two values where it has them, and its error or the reason that it has none."""
        rows = []
        for name in MEASURES:
            row: dict[str, Any] = {"measure": name, "matrix": None, "model": None, "error": None, "undefined": None}
            try:
                row["error"] = getattr(self, f"{name}_error")
                if name == "growth_rate":
                    row |= {"matrix": self._found.growth_rate, "model": self._truth.growth_rate}
                elif name == "R0":
                    row |= {"matrix": self._R0, "model": self._truth.net_reproduction_rate}
            except UndefinedError as error:
                row["undefined"] = str(error)
            rows.append(row)
        return rows

    def to_frame(self) -> "pd.DataFrame":
        """A row for each measure: the matrix's value, the model's, and the error. NaN where there is none."""
        import pandas as pd

        frame = pd.DataFrame(self._rows()).drop(columns="undefined")
        return frame.astype({"matrix": float, "model": float, "error": float})

    def __repr__(self) -> str:
        return f"Comparison(growth_rate_error={self.growth_rate_error:.2e}, findings={self.findings!r})"


def compare(
    matrix_model: "MatrixModel | Matrix",
    model: Model,
    initial: ByState | None = None,
    *,
    step: float | None = None,
    until: float | None = None,
) -> Comparison:
    """Measure a matrix against the continuous model that it stands for.

    Parameters
    ----------
    matrix_model
        A `MatrixModel`, or a bare matrix whose `step` is given here (1 by default). Classes are one
        step wide from age 0, and the last stands for all older ages. If its survivals are those of a census just
        before breeding, they start at the age of one step, and the younger are left out of the comparison.
    model
        The continuous model.
    initial
        Where the trajectories start; by default, from the model's stable population.
    step
        The width of a bare matrix's classes.
    until
        Where they end; by default, after three generations.

    Returns
    -------
    Comparison
        The errors in growth rate, R0, distribution and trajectory, and the `findings`: mistakes that explain them.

    Examples
    --------
    >>> import mckendrick as mk
    >>> model = mk.Model(1 / 80, mk.Steps([20, 45], [0.1]))
    >>> matrix = mk.discrete.from_model(model, 5)
    >>> mk.verify.compare(matrix, model).growth_rate_error < 1e-4
    True
    """
    n, matrix = checked_model(model).n, checked_matrix(matrix_model, 1.0 if step is None else step)
    if step is not None and step != matrix.step:
        raise InputError(f"step is {step!r}, but the MatrixModel has a step of {matrix.step:g}; leave step out")
    if matrix.size % n or (matrix._by_age and matrix._states.count not in (1, n)):
        raise InputError(
            f"the model has {n} state{'s' * (n > 1)}, but the matrix has {matrix.size} rows"
            f"{f' for {len(matrix.states)} states' * bool(matrix.states)}; give {n} rows for each age class"
        )
    if matrix.states != model.states and set(matrix.states) == set(model.states):
        raise InputError(f"the matrix has the states {list(matrix.states)!r:.200}; give them in the model's order")
    if initial is not None:
        class_counts(model, initial, np.array([0.0, np.inf]))  # so that a bad one is refused now
    return Comparison(matrix, model, initial, None if until is None else positive_number("until", until))
