"""What a disturbance of the population does to weighted totals, as those in it age and die."""

import numpy as np

from .._model import Density, Schedule
from .._numerics.curves import Piecewise, inner_product
from .columns import Columns
from .stepping import Problem, solve_by_steps


def response(schedule: Schedule, weights: Piecewise, disturbance: Piecewise, rtol: float) -> Piecewise:
    """The totals of weights[total, state] over time, among a density of either sign that bears nobody."""
    barren, stop = schedule.scaled(np.zeros((schedule.n, schedule.n))), schedule.max_age
    columns, initial = Columns.of_schedule(barren, weights=weights), Density(disturbance, np.array([0.0, stop]), 0.0)
    totals = inner_product(weights, disturbance)
    problem = Problem(0.0, stop, schedule.states, initial, totals, [0.0], [lambda _: columns], [], stop)
    outputs = solve_by_steps(problem, rtol)[0].curve
    return Piecewise(outputs.edges, np.ascontiguousarray(outputs.coef[..., 2 * schedule.n :]))
