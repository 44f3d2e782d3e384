"""The birth-pulse Leslie matrix of an ecologist's life table."""

from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from .._errors import DataWarning, InputError, positive_number, warn
from .._model import NO_STATES, is_pandas
from .._numerics import Array
from ._entries import non_negative
from ._leslie import Blocks
from ._matrix import MatrixModel


def _by_age(name: str, given: Any, step: float) -> Array:
    """The numbers of a Series' index are ages, unless they have no name and might count the rows of a larger table."""
    if is_pandas(given) and given.index.dtype.kind in "iuf" and len(given) > 1:
        given = given.sort_index() if given.index.name or given.index.min() == 0 else given
        index = given.index.to_numpy(float)
        are_rows = not given.index.name and (index[0] > 0 or (np.diff(index) == 1).all())
        if not are_rows and not np.allclose(index, step * np.arange(len(index)), 1e-9, 0):
            raise InputError(
                f"{name} is indexed by {index.tolist()!r:.60}, which are not the ages from 0 with step={step:g}; give "
                "the right step, or plain values if those are no ages"
            )
    return non_negative(name, given)


def from_schedule(
    lx: ArrayLike, mx: ArrayLike, *, census: Literal["before", "after"] = "before", step: float = 1
) -> MatrixModel:
    """The birth-pulse Leslie matrix of an ecologist's life table.

    Parameters
    ----------
    lx
        The survivors to the ages 0, 1, 2, ... steps, of any radix. Nobody outlives the last age.
    mx
        The daughters that a survivor bears on reaching each of those ages. It is 0 at age 0.
    census
        Counted just "before" breeding, the classes are aged 1, 2, ... steps, and the first row is l(1) m(x). Counted
        just "after", they are aged 0, 1, ..., and it is m(x + 1) l(x + 1) / l(x). Both have the same λ and R0.
    step
        The time between ages, and between pulses.

    Returns
    -------
    MatrixModel
        With a class for each age that has survivors, but for age 0 if they are counted before breeding.

    Examples
    --------
    >>> import mckendrick as mk
    >>> mk.discrete.from_schedule([1, 0.5, 0.25], [0, 2, 3]).A.tolist()
    [[1.0, 1.5], [0.5, 0.0]]
    """
    if not isinstance(census, str) or census not in ("before", "after"):
        raise InputError(f"census is {census!r:.80}; choose 'before' or 'after' breeding")
    step = positive_number("step", step)
    series: list[Any] = [x for x in (lx, mx) if is_pandas(x)]
    if len(series) == 2 and not series[0].index.equals(series[1].index):
        if not series[1].index.is_unique or set(series[0].index) != set(series[1].index):
            raise InputError("lx and mx have different indexes; give both for the same ages")
        mx = series[1].loc[series[0].index]
    alive, births = _by_age("lx", lx, step), _by_age("mx", mx, step)
    if alive.ndim != 1 or alive.shape != births.shape:
        raise InputError(
            f"lx has shape {alive.shape} and mx {births.shape}; give two flat lists, with one value an age"
        )
    if (rises := np.diff(alive) > 1e-12 * alive[:-1]).any():
        x = int(rises.argmax())
        raise InputError(
            f"lx rises from {alive[x]:g} to {alive[x + 1]:g} after age {x * step:g}; give the survivors from birth, "
            "or for the survival from one age to the next use leslie()"
        )
    if (ages := int(np.count_nonzero(alive))) < 2:
        raise InputError("lx has no survivors past age 0; give at least two ages with survivors")
    if births[0]:
        raise InputError(
            f"mx is {births[0]:g} at age 0, but nobody breeds in the pulse of her own birth; "
            "if the table starts at a later age, put the earlier ages before it, with lx = 1 at age 0"
        )
    if alive[0] < 1 - 1e-9:
        warn(f"lx starts at {alive[0]:g}, which was taken as the radix; check that it is for age 0", DataWarning)
    alive, births = alive[:ages] / alive[0], births[:ages]
    onward = np.append(alive[1:] / alive[:-1], 0.0)
    if census == "after":
        return Blocks((onward * np.roll(births, -1))[:, None, None], onward[:, None, None]).matrix(step, NO_STATES)
    matrix = Blocks((alive[1] * births[1:])[:, None, None], onward[1:, None, None]).matrix(step, NO_STATES)
    matrix._first_age = step
    return matrix
