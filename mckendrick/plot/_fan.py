"""The fan chart of simulated futures."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from .._errors import InputError
from .._numerics import floats
from ..forecast import interval
from ._style import axes, colours, literal, tint

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def fan(
    times: ArrayLike,
    paths: ArrayLike,
    *,
    levels: Sequence[float] = (0.5, 0.9),
    observed: tuple[ArrayLike, ArrayLike] | None = None,
    label: str = "",
    ax: "Axes | None" = None,
) -> "Axes":
    """The median of many paths, within a band for each share of them.

    Parameters
    ----------
    times
        The time of each column of `paths`.
    paths
        Values `[path, time]`, as from a forecast, or the runs of `chance.simulate`. Further axes, such as age groups
        and states, are added up.
    levels
        The shares of the paths that the bands hold.
    observed
        The past, as `(times, values)`.
    label
        The name of the quantity.
    ax
        Where to draw; by default on a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import mckendrick as mk
    >>> runs = mk.chance.simulate(mk.Model(0.1, 0.12), mk.Counts([0, 5], [20]), range(30), runs=200, seed=1)
    >>> mk.plot.fan(range(30), runs, label="Animals").get_ylabel()
    'Animals'
    """
    t, values, shares = floats("times", times), floats("paths", paths), np.unique(floats("levels", levels))
    if values.ndim > 2:
        values = values.sum(tuple(range(2, values.ndim)))
    if t.ndim != 1 or values.shape[1:] != t.shape or not values.size:
        raise InputError(f"paths has shape {values.shape} and times {t.shape}; give paths as [path, time]")
    if not (np.isfinite(values).all() and np.isfinite(t).all()):
        raise InputError("times or paths holds a missing or infinite value; give finite numbers")
    if not ((shares > 0) & (shares < 1)).all():
        raise InputError(f"levels is {levels!r:.80}; give shares between 0 and 1, such as (0.5, 0.9)")
    past = None if observed is None else floats("observed", observed)  # type: ignore[arg-type]
    if past is not None and (past.ndim != 2 or len(past) != 2):
        raise InputError(f"observed has shape {past.shape}; give (times, values), of equal length")
    order = np.argsort(t)
    t, values = t[order], values[:, order]
    ax = axes(ax, "Year", literal(label, 60))
    blue = colours(ax).palette[0]
    if past is not None:
        ax.plot(*past, color=colours(ax).ink, label="Observed")
    ax.plot(t, np.median(values, 0), color=blue, label="Median", marker="o" if len(t) == 1 else None)
    for i, share in enumerate(shares):
        low, high = interval(values, share)
        # Opaque tints, widest at the back, so that each band has the colour of its key.
        band = tint(ax, blue, 0.45 * (1 - i / len(shares)))
        ax.fill_between(t, low, high, color=band, zorder=1.9 - share / 10, label=f"{100 * share:g}% of paths")
    if (t == np.round(t)).all():
        ax.locator_params(axis="x", integer=True, steps=[1, 2, 5, 10])
    ax.ticklabel_format(useOffset=False)
    ax.legend(frameon=False)
    return ax
