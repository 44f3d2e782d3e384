"""Values that break a rule only because they were rounded: by a float's arithmetic, or for print."""

import numpy as np

from .._numerics import Array

UNDERSHOOT = 1e-13  # of a function's size, by which evaluating a spline may miss zero
# Events in a lifetime at a rate's peak. Past the first, the peak may be a pole, and counts only if such values are
# usual, as with eggs. Past the second, it stands for "at once".
MOST_EVENTS, MOST_EGGS = 1e4, 1e8


def size_of(values: Array, span: float | None) -> float:
    """The size against which an undershoot is judged. `span` is the ages of a rate, or None for a density."""
    positive = values[(values > 0) & (values < np.inf)]
    if not len(positive) or span == 0:
        return 0.0
    if span is None:
        return float(positive.max())
    return float(min(positive.max(), np.clip(100 * np.median(positive), MOST_EVENTS / span, MOST_EGGS / span)))


def printed_error(Q: Array) -> Array:
    """By how much each entry of a matrix may have been moved, to judge by the digits that its entries have.

    A matrix of round numbers, such as 0.1 and 0.25, was chosen and not rounded.
    """
    in_single = np.where(Q.astype(np.float32) == Q, np.abs(Q) * 2.0**-22, 0.0)
    shown = 5 if in_single[Q != 0].all() else 11  # decimals of the mantissa that are not the float's own rounding
    written = [f"{x:.{shown}e}".split("e") for x in np.abs(Q[Q != 0]).tolist()]
    digits = np.array([len(mantissa.rstrip("0")) - 1 for mantissa, _ in written])
    powers = np.array([int(exponent) for _, exponent in written])
    decimals = int((digits - 1 - powers).max())
    if digits.max() < 3 and (decimals < 4 or digits.max() < 2):
        return in_single
    # It was rounded either to so many decimals or to so many significant digits.
    unit = np.full(Q.shape, 10.0**-decimals)
    unit[Q != 0] = np.maximum(unit[Q != 0], 10.0 ** (powers + 1 - digits.max()))
    unit[(Q == 0) & ~np.eye(len(Q), dtype=bool)] = 0.0  # an intensity cannot have been rounded up to zero
    return np.asarray(np.maximum(0.5 * (1 + 1e-6) * unit, in_single))
