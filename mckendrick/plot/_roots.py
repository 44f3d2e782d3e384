"""The characteristic roots in the complex plane."""

from typing import TYPE_CHECKING

from .._model import Model
from .._stable import Roots
from .._stable import roots as find_roots
from ._style import axes, colours, legend

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def roots(model: Model | Roots, count: int = 10, *, ax: "Axes | None" = None) -> "Axes":
    """Draw the characteristic roots, with their conjugates.

    Parameters
    ----------
    model
        The rates, or roots that `mckendrick.roots` has found.
    count
        How many roots to find.
    ax
        Where to draw; by default on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import mckendrick as mk
    >>> model, women = mk.examples.japan()
    >>> ax = mk.plot.roots(model, 5)
    >>> ax.figure.savefig("roots.png")
    """
    found = model if isinstance(model, Roots) else find_roots(model, count, rtol=1e-4)
    ax = axes(ax, "Real part: rate of growth", "Imaginary part: angular frequency")
    blue, warm = colours(ax).palette[:2]
    ax.axvline(0, color=colours(ax).ink, linewidth=0.6)
    ax.plot(found[0].real, 0, "D", color=warm, zorder=3, label="Intrinsic rate")
    if len(found) > 1:
        others, waves = found[1:], found[found.imag > 0]
        ax.plot(others.real, others.imag, "o", color=blue, markersize=5, label="Other roots")
        ax.plot(waves.real, -waves.imag, "o", color=blue, markersize=5, markerfacecolor="none")
    legend(ax)
    return ax
