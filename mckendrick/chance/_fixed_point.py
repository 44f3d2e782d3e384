"""The chances that lines last: the positive fixed point of a rising, concave map."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._numerics import EPS, Array

MOST_ITERATIONS = 300
INFERTILE_IMMORTALS = (
    "some in the model never die, but bear nobody; a line that is left with only them counts as extinct"
)


class Image(NamedTuple):
    """The map F at a point, and `solve(d, b)`: x for which x - d (J x) = b, with J its Jacobian there."""

    values: Array
    solve: Callable[[Array, Array], Array]


def largest_fixed_point(image: Callable[[Array], Image], start: Array, doubt: float) -> tuple[Array, Array]:
    """The point, and a bound on each entry's absolute error if F has the relative error `doubt`. `start` is above it.

    Newton's method on F(y) = y falls to it from above, but only halves the distance while R0 is close to 1.
    On y / F(y) = 1 it is quick there too, since that is linear for constant rates. So the first guards the second.
    """
    ones = np.ones(len(start))
    y, above, errors, before, bold = start, start, ones, np.inf, True
    for _ in range(MOST_ITERATIONS):
        F, solve = image(y)
        noise = solve(ones, doubt * F + 1e-300)
        if not (noise > 0).all():  # so far below the fixed point that Newton's method would lead away from it
            if y is above:
                break
            y, bold = above, False
            continue
        change = solve(ones, F - y)
        above, errors = np.clip(y + change, 1e-300, 1.0), np.abs(change) + noise
        size = float((np.abs(change) / y).max())
        if size < 1e-7 and 10 * size**2 < EPS * before < np.inf:  # the next change would be below rounding
            return above, noise + EPS * above
        if size <= 4 * EPS or (np.all(np.abs(change) <= noise) and (size < 1e-9 or size > before / 2)):
            break
        before, quicker = size, y + solve(y / (F + 1e-300), (F - y) * y / (F + 1e-300)) if bold else above
        y = np.minimum(quicker, above) if bold and (quicker > 0).all() else above
    return above, errors
