"""What a scheme needs of a problem, in one form for constant, time-varying and nonlinear models."""

import math
from typing import Any

import numpy as np

from .._errors import InputError, check_memory, positive_number
from .._model import DynamicModel, Timeline
from .._numerics import Array
from .._numerics.cohorts import Weights
from ._problem import Problem

MOST_WORK = 1e11  # cells times steps, which would take hours


class Grid:
    """Equal steps up to `problem.until`, no longer than was asked, and age cells as wide. Arrays have state axes."""

    def __init__(self, problem: Problem, step: float) -> None:
        if not isinstance(problem, Problem):
            raise InputError(f"problem is {problem!r:.80}; give one of verify.problems, or a verify.Problem")
        self.problem, self.n, step = problem, problem._states.count, positive_number("step", step)
        check_memory(f"a step of {step:g}", 20 * problem.oldest / step * self.n**2, "use a longer step")
        if problem.oldest / step * problem.until / step > MOST_WORK:
            raise InputError(f"step is {step:g}, at which this scheme would run for hours; use a longer step")
        steps = math.ceil(problem.until / step * (1 - 1e-12))
        self.step = problem.until / steps
        self.times = np.arange(steps) * self.step
        # Only the last cell may be narrower.
        self.edges = np.append(
            np.arange(math.ceil(problem.oldest / self.step * (1 - 1e-12))) * self.step, problem.oldest
        )
        self.widths, self.middles = np.diff(self.edges)[:, None], (self.edges[:-1] + self.edges[1:]) / 2
        self._last: dict[bytes, tuple[Any, Array, Array]] = {}
        model = problem.model
        if isinstance(model, DynamicModel):
            self._layout, self._rates = model._layout(0.0), model._rates()[:3]
            self._weights = model._weight_curves(self._layout.states)[0]

    def initial(self, ages: Array) -> Array:
        return np.array(self.problem.density(0.0, ages)).reshape(len(ages), self.n)

    def rates(self, t: float, ages: Array, people: Array) -> tuple[Array, Array]:
        """Q and M at these ages. Nonlinear rates take their totals from the `people` who have those ages."""
        model = self.problem.model
        if isinstance(model, DynamicModel):
            return self._dynamic(model, t, ages, people)
        model, key = model.at(t) if isinstance(model, Timeline) else model, ages.tobytes()
        if key not in self._last or self._last[key][0] is not model:
            if len(self._last) > 8:
                self._last.clear()
            self._last[key] = model, model._schedule.exact_Q(ages), model._schedule.exact_M(ages)
        return self._last[key][1:]

    def _dynamic(self, model: DynamicModel, t: float, ages: Array, people: Array) -> tuple[Array, Array]:
        E, layout = model._as_given(np.einsum("akj,aj->k", self._weights(ages), people)), self._layout
        mortality, fertility, moves = (
            [rate.sample(t, E, ages) if rate.varying else rate.source.exact(ages) for _, rate in group]
            for group in self._rates
        )
        entries = layout.M(fertility, ages.shape)
        return layout.Q(mortality, moves, ages.shape), Weights(layout.rows, layout.columns, entries, self.n).dense(
            entries
        )

    def alive(self, t: float, ages: Array) -> Array:
        """1 below the age that nobody outlives at time t, and 0 from it on."""
        model = self.problem.model
        max_age = (model.at(t) if isinstance(model, Timeline) else model).max_age
        return np.asarray(ages < max_age, float)[:, None]

    def total(self, people: Array) -> Any:
        return self.problem._states.shaped(people.sum(0))
