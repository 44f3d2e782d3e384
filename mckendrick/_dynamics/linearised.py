"""The leading root of a dynamic model, linearised about an equilibrium.

Small changes b in births and e in the totals obey a renewal equation. Its kernel has a column for
each state of birth, which follows a cohort through M and the weights, and one for each total, which
follows those whom a change in that total removes or moves. A change in E also acts on births at once.
"""

import math
from collections.abc import Callable

import numpy as np

from .._model import Schedule
from .._numerics import EPS, Array
from .._numerics.cohorts import Weights, tabulate
from .._numerics.curves import NODES, Piecewise, inner_product, mesh, on_common_cells, refine, sample_points
from .._numerics.matrices import perron
from .._numerics.renewal import Points, Transform, Zeros
from .._projection import response

STEP = 1e-3  # of a total, in the differences that give the rates' slopes
SPREAD = 0.05  # of their height, between the first points on a line: a fast infection makes the lines very long
MOST_STRIPS = 200
MOST_ROOTS = 60  # in one strip
CENTRAL = {-2: 1 / 12, -1: -2 / 3, 1: 2 / 3, 2: -1 / 12}
FORWARD = {0: -25 / 12, 1: 4.0, 2: -3.0, 3: 4 / 3, 4: -1 / 4}


def _stacked(curves: list[Piecewise], stop: float, axis: int) -> Piecewise:
    edges, coefs, _ = on_common_cells(curves, stop)
    return Piecewise(edges, np.concatenate(coefs, axis))


def _fertility(schedule: Schedule) -> Piecewise:
    return Piecewise(schedule.Q.edges, schedule.M.dense(schedule.M.coef))


def renewal_kernel(
    at: Callable[[Array], Schedule], totals: Array, sizes: Array, weights: Piecewise, density: Piecewise
) -> Piecewise:
    """The kernel, with births' rows and columns first. `sizes` are the scales of the totals."""
    schedule, k = at(totals), len(totals)
    n, stop = schedule.n, schedule.max_age
    observed = _stacked([_fertility(schedule), weights], stop, 2)
    Q, (rows, columns) = schedule.Q.on(observed.edges), np.nonzero(observed.coef.any((0, 1)))
    W = Weights(rows.copy(), columns.copy(), np.ascontiguousarray(observed.coef[:, :, rows, columns]), n + k)
    parts, at_once = [tabulate(Q, W, np.eye(n), np.array([0.0, stop])).curve], np.eye(n + k)
    for j in range(k):
        step, stencil = STEP * sizes[j], CENTRAL if totals[j] else FORWARD
        nearby = [at(totals + offset * step * np.eye(k)[j]) for offset in stencil]
        factors = np.array(list(stencil.values())) / step
        at_once[:n, n + j] = factors @ [inner_product(_fertility(x), density) for x in nearby]
        rates = _stacked([Piecewise(x.Q.edges, x.Q.coef[:, :, None]) for x in nearby], stop, 2)
        slope = Piecewise(rates.edges, np.einsum("ckxij,x->ckij", rates.coef - rates.coef[:, :, :1], factors).copy())
        if slope.coef.any():
            # Its moments, which are all that the roots feel, have twice these digits.
            curve = response(schedule, observed, _product(slope, density), 1e-7)
            parts.append(Piecewise(curve.edges, curve.coef[..., None]))
        else:
            parts.append(Piecewise(np.array([0.0, stop]), np.zeros((1, 1, n + k, 1))))
    kernel = _stacked(parts, stop, 3)
    return Piecewise(kernel.edges, at_once @ kernel.coef)


def _product(matrix: Piecewise, vector: Piecewise) -> Piecewise:
    cells = mesh([matrix.edges, vector.edges], 0.0, vector.edges[-1])
    return refine(
        lambda a: (matrix(a) @ vector(a)[..., None])[..., 0], cells, cells, tolerance=1e-10, floor=1.0, ahead=1.0
    ).curve


def leading_root(kernel: Piecewise) -> complex:
    """The zero of det(I - transform) with the largest real part and Im ≥ 0.

    If rounding hides it: minus infinity where it is known to lie on the left, and otherwise NaN.
    """
    size = kernel.shape[0]
    ages = sample_points(kernel.edges[:-1], kernel.edges[1:], NODES).ravel()
    values = kernel(ages)
    transform = Transform(kernel)

    def matrix(z: Points) -> Points:
        plain, aged = transform(z)
        return np.array([np.eye(size) - plain, aged])

    def discounted(x: float) -> Array:
        return np.asarray(values * np.exp(np.minimum(-x * ages, 600.0))[:, None, None])

    def mass(x: float) -> float:
        return perron.radius(np.trapezoid(np.abs(discounted(x)), ages, axis=0))

    def height(x: float) -> float:
        """By parts, the transform is at most the total variation over the imaginary part."""
        return 1.3 * perron.radius(np.abs(np.diff(discounted(x), axis=0, prepend=0.0, append=0.0)).sum(0))

    if mass(0.0) == 0:
        return -math.inf
    generation = math.log(mass(0.0) / mass(1 / ages[-1])) * ages[-1]
    right = 0.1 / generation
    while mass(right) > 0.8:
        right *= 1.5
    stride = max(0.5 * right, right - 1 / generation)
    for _ in range(MOST_STRIPS):
        left = right - stride
        top = max(height(left), height(right), 1 / generation)
        # To the left the roots soon become very many, so the strips must not widen faster than they grow.
        if top > 4 * max(height(right), 1 / generation):
            stride *= 0.6
            continue
        if mass(left) > 1e8 * mass(0.0):
            break
        shares = np.abs(discounted(left)).reshape(len(ages), -1)
        oldest = ages[(shares > 1e-9 * shares.max(0)).any(1)][-1]
        zeros = Zeros(matrix, 1 / oldest, lambda x: 50 * EPS * mass(x), SPREAD)
        box = complex(left, -0.37 / oldest), complex(right, top)
        counted = zeros.count(*box)
        if counted is not None and counted[0] == 0:
            right, stride = left, min(1.3 * stride, max(0.5 * abs(left), 0.4871 / generation))
            continue
        if counted is not None and counted[0] <= MOST_ROOTS:
            zeros.complete(*box, counted)
            found = zeros.within(*box)
            if len(found) == counted[0]:
                root = found[found.real.argmax()]
                return complex(root.real, abs(root.imag) if abs(root.imag) > 1e-9 / generation else 0.0)
        stride *= 0.4871
    return -math.inf if right < 0 else math.nan
