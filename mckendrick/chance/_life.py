"""One life under a schedule: its rates, and integrals along it."""

from collections.abc import Callable

import numpy as np

from .._errors import InputError
from .._model import Model, Schedule, checked_model
from .._numerics import EPS, Array, Mask
from .._numerics.cohorts import Discounted, Weights, identity, tabulate
from .._numerics.curves import Piecewise, gauss, mesh, padded
from .._numerics.matrices import reachable

NODES = 16
VALUES_AT_ONCE = 20_000  # cells times entries of L

Integrand = Callable[..., Array]


def checked_life(model: object, from_birth: bool = True) -> Schedule:
    """The rates of a model in which M holds births alone."""
    if not isinstance(model, Model):
        raise InputError(
            f"model is {model!r:.80}; give a mckendrick.Model or a discrete.MatrixModel. "
            "Rates that change can be held still with model.at(...), or followed with timeline.cohort(born)"
        )
    schedule = checked_model(model, from_birth)
    if model._by_duration:
        raise InputError(
            "the model's birth_states make some of its fertility moves between states, and nothing says which exit "
            "each move belongs to; for chance, give a model by age, with the moves as transitions"
        )
    return schedule


def deaths(schedule: Schedule) -> Piecewise:
    """Mortality by state, on the cells of Q, and free of the rounding of Q's column sums."""
    Q = schedule.Q
    if schedule.layout.from_matrices:
        loss = -Q.coef.sum(2)
        return Piecewise(Q.edges, loss * (np.abs(loss) > 4 * schedule.n * EPS * np.abs(Q.coef).max(2)))
    coefs = [padded(source.curve.on(Q.edges).coef, Q.coef.shape[1]) for source in schedule.mortality]
    return Piecewise(Q.edges, np.ascontiguousarray(schedule.layout.mortality(coefs, Q.coef.shape[:2])))


def births(schedule: Schedule, values: Array) -> Piecewise:
    """Fertility by the mother's state, with each newborn counted as the value of its own state."""
    M = schedule.M
    return Piecewise(schedule.Q.edges, M.coef @ (values[M.rows, None] * np.eye(schedule.n)[M.columns]))


def still_to_come(Q: Piecewise, rate: Piecewise, final: Array, stop: float) -> Piecewise:
    """By age and state, the integral of `rate` over the rest of life up to the edge `stop`, and then `final`."""
    states = np.arange(len(final))
    return Discounted(Q, 0.0).backward(Weights(states, states, rate.coef, len(final)), np.ones(len(final)), final, stop)


def along_life(
    Q: Piecewise, start: Array, stop: float, integrand: Integrand, *curves: Piecewise
) -> tuple[Array, Array]:
    """An integral from age 0 to `stop`, and L(stop) times `start`.

    `integrand` gets L(a) times `start` times the weights of a quadrature, and the curves, with points as a first axis.
    It sums over the points.
    """
    nodes, shares = gauss(NODES)
    inner, every = Q.edges[Q.edges < stop], max(VALUES_AT_ONCE // len(start) ** 2, 1)
    stops, parts = [*inner[::every].tolist(), stop], []
    for low, high in zip(stops[:-1], stops[1:], strict=True):
        L, ends, _ = tabulate(Q, identity(Q), start, np.array([low, high]))
        edges = mesh([L.edges, *(curve.edges for curve in curves)], low, high)
        values = []
        for curve in (L, *curves):  # in each cell's own coordinate, since a thin layer's ages are coarsely rounded
            coef = curve.on(edges).flat
            values.append((np.vander(nodes, coef.shape[1], True) @ coef).reshape(-1, *curve.shape))
        values[0] *= np.outer(np.diff(edges), shares).reshape(-1, 1, 1)
        parts.append(integrand(*values))
        start = ends[0]
    return sum(parts[1:], parts[0]), start


def may_reach(Q: Piecewise, states: Mask, stop: float) -> Mask:
    """The states at birth from which one may be in one of `states` at the age `stop`, however small the chance."""
    links = np.asarray(Q.coef[: np.searchsorted(Q.edges, stop)].any(1))
    changes = np.append(True, (links[1:] != links[:-1]).any((1, 2)))[: len(links)]
    for moves in links[changes][::-1]:
        states = states @ reachable(moves.astype(float))
    return states
