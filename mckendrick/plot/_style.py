"""What every picture shares: colours, axes, and users' text kept as text."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._errors import InputError
from .._model import printable
from .._numerics import Array, Indices

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis


class Colours(NamedTuple):
    palette: tuple[str, ...]
    ink: str
    grey: str


# Okabe and Ito's colours, which stay distinct under the common kinds of colour blindness.
ON_LIGHT = Colours(("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"), "#222222", "#8a8a8a")
ON_DARK = Colours(("#56B4E9", "#E69F00", "#009E73", "#CC79A7", "#F0E442", "#D55E00", "#ffffff"), "#eeeeee", "#a0a0a0")
DASHES = ("-", "--", "-.", ":")
SIZE = (6.4, 4.0)  # inches
LONGEST_LABEL = 40
MOST_NAMED = 6  # lines or bars in one legend


def _is_dark(rgb: Array) -> bool:
    return bool(rgb @ (0.299, 0.587, 0.114) < 0.5)


def _background(ax: "Axes") -> Array:
    """The colour behind the data. Where the figure is transparent, it is taken to contrast with the labels."""
    from matplotlib.colors import to_rgba

    behind = np.ones(3) if _is_dark(np.array(to_rgba(ax.xaxis.label.get_color())[:3])) else np.zeros(3)
    for patch in (ax.figure.patch, ax.patch):
        *rgb, alpha = to_rgba(patch.get_facecolor())
        behind = alpha * np.array(rgb) + (1 - alpha) * behind
    return behind


def colours(ax: "Axes") -> Colours:
    """The colours that stand out from these axes."""
    return ON_DARK if _is_dark(_background(ax)) else ON_LIGHT


def tint(ax: "Axes", colour: str, strength: float) -> str:
    """An opaque colour, this share of the way from the background to `colour`."""
    from matplotlib.colors import to_hex, to_rgb

    return to_hex(tuple(strength * np.array(to_rgb(colour)) + (1 - strength) * _background(ax)))


def axes(ax: "Axes | None", xlabel: str, ylabel: str) -> "Axes":
    """The axes given, or those of a new figure, labelled and with a light frame."""
    from matplotlib.axes import Axes

    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=SIZE, layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise InputError(f"ax is {ax!r:.80}; give one matplotlib Axes, or leave it out")
    ax.set(xlabel=xlabel, ylabel=ylabel, axisbelow=True)
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(color=tint(ax, colours(ax).grey, 0.22), linewidth=0.8)
    return ax


def line(ax: "Axes", index: int) -> dict[str, Any]:
    """The colour and dashes of the index-th line. Dashes differ too, so that colour is never the only cue."""
    palette = colours(ax).palette
    return {"color": palette[index % len(palette)], "linestyle": DASHES[index % len(DASHES)]}


def literal(text: Any, longest: int = LONGEST_LABEL) -> str:
    """Users' text as a label that matplotlib draws as typed: not as mathematics, and not hidden from a legend."""
    shown = printable(text)
    if len(shown) > longest:
        shown = f"{shown[: longest // 2]}…{shown[1 - longest // 2 :]}"
    shown = shown.replace("$", r"\$")
    return f" {shown}" if shown.startswith("_") else shown


def legend(ax: "Axes", **options: Any) -> None:
    """A key to whatever has a label: where it covers least, or below the axes if it is long."""
    labels = ax.get_legend_handles_labels()[1]
    if len(labels) > 4 or (len(labels) > 2 and max(map(len, labels)) > 18):
        from matplotlib.transforms import offset_copy

        below = offset_copy(ax.transAxes, ax.figure, y=-32, units="points")  # type: ignore[arg-type]
        columns = 2 if max(map(len, labels)) <= 26 else 1
        options |= {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "bbox_transform": below, "ncols": columns}
    if labels:
        ax.legend(fontsize="small", edgecolor="none", framealpha=0.85, **options)


def plain_numbers(axis: "Axis", signed: bool = True) -> None:
    """Ticks such as 250k and 60M, which need no offset in the corner."""
    from matplotlib.ticker import FuncFormatter

    def label(value: float, _: Any) -> str:
        value = value if signed else abs(value)
        top = max(abs(end) for end in axis.get_view_interval())
        unit, suffix = next((u, s) for u, s in ((1e12, ""), (1e9, "bn"), (1e6, "M"), (1e4, "k"), (0, "")) if top >= u)
        return f"{value / (1e3 if suffix == 'k' else unit):g}{suffix}" if suffix and value else f"{value:g}"

    axis.set_major_formatter(FuncFormatter(label))


def curves(ax: "Axes", x: Array, y: Array, names: Sequence[Any], chosen: Indices | None = None) -> None:
    """A line for each column of y. Of many, only the chosen ones or else the extremes are named; the rest are grey."""
    count = y.shape[1]
    if chosen is None:
        order = np.argsort(np.trapezoid(y, x, axis=0))
        chosen = np.arange(count) if count <= MOST_NAMED else order[[-1, count // 2, 0]]
        ranks = [""] * count if count <= MOST_NAMED else [" (highest)", " (middle)", " (lowest)"]
    else:
        ranks = [""] * len(chosen)
    for k, (i, rank) in enumerate(zip(chosen, ranks, strict=True)):
        ax.plot(x, y[:, i], linewidth=1.8, zorder=3, label=literal(names[i]) + rank if names else None, **line(ax, k))
    others = np.delete(y, chosen, 1)
    if others.size:
        from matplotlib.collections import LineCollection

        paths = [np.column_stack([x, column]) for column in others.T]
        label = f"{len(paths):,} other{'s' * (len(paths) > 1)}"
        ax.add_collection(LineCollection(paths, colors=colours(ax).grey, linewidths=0.6, alpha=0.5, label=label))
        ax.autoscale_view()
    if x[0] < x[-1]:
        ax.set_xlim(x[0], x[-1])
