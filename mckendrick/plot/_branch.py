"""The bifurcation diagram."""

from itertools import groupby, pairwise
from typing import TYPE_CHECKING

import numpy as np

from .._dynamics import Branch
from .._errors import InputError
from ._style import axes, colours, legend, plain_numbers

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MARKERS = {"hopf": ("Hopf point", "o"), "fold": ("Fold", "D"), "transcritical": ("Transcritical point", "s")}


def branch(found: Branch, quantity: str | None = None, *, ax: "Axes | None" = None) -> "Axes":
    """Equilibria against the parameter: stable parts solid, unstable ones dashed, and events marked.

    Parameters
    ----------
    found
        The result of `mckendrick.branch`.
    quantity
        A column of its table, such as "E[1]" or "y[0]". By default, the first total.
    ax
        The axes to draw on. By default, those of a new figure.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import mckendrick as mk
    >>> found = mk.branch(lambda m: mk.DynamicModel(lambda t, a, E: 1 + E, m, max_age=float("inf")), 2, 0.5, guess=1)
    >>> mk.plot.branch(found).get_legend_handles_labels()[1]
    ['Stable', 'Transcritical point']
    """
    if not isinstance(found, Branch):
        raise InputError(f"found is {found!r:.80}; give the result of mckendrick.branch")
    quantities = found._columns[1:]
    if quantity is not None and quantity not in quantities:
        raise InputError(f"quantity is {quantity!r:.80}; this branch has {', '.join(quantities)}")
    column = 1 + quantities.index(quantity or quantities[0])
    ax = axes(ax, "Parameter", found._columns[column])
    palette, ink = colours(ax).palette, colours(ax).ink

    # An event ends one part and begins the next, so it has no stability of its own.
    path: list[tuple[float, float, bool | None]] = []
    for k, point in enumerate(found._points):
        path += [(x[0], x[column], None) for _, before, x in found._events if before == k]
        path.append((point[0], point[column], bool(found._is_stable[k])))
    pieces = list(pairwise(path if len(path) > 1 else 2 * path))
    labels = {True: "Stable", False: "Unstable"}
    for is_stable, run in groupby(pieces, lambda ends: bool(ends[0][2] or ends[1][2])):
        x, y = np.array([end[:2] for piece in run for end in piece]).T
        style = {"linestyle": "-" if is_stable else "--", "marker": "." if len(path) == 1 else ""}
        ax.plot(x, y, color=palette[not is_stable], linewidth=1.8, label=labels.pop(is_stable, None), **style)  # type: ignore[arg-type]
    for kind, (label, marker) in MARKERS.items():
        if points := [point[[0, column]] for own, _, point in found._events if own == kind]:
            ax.plot(*np.transpose(points), marker=marker, linestyle="", color=ink, label=label, zorder=4)
    plain_numbers(ax.yaxis)
    legend(ax)
    return ax
