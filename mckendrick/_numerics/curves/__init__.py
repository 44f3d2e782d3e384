"""Piecewise polynomials, fitting and quadrature."""

from .differences import derivative
from .fitting import AHEAD, CUT, FLOOR, NODES, SLIVER, SMALLEST, Fit, fit, locate, refine, sample_points
from .graduation import Spline, graduated
from .piecewise import (
    Piecewise,
    find,
    inner_product,
    joined,
    mesh,
    on_common_cells,
    padded,
    refind,
    reflect,
    substitute,
    support_of,
    vanishes,
)
from .polynomials import from_powers, gauss, lagrange, lobatto, radau, running_integral, to_legendre, to_powers, upwind
from .quadrature import integrate
