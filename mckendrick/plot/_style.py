"""What every picture shares: colours, axes, and users' text kept as text."""

from typing import TYPE_CHECKING, Any

from .._errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's colours, which stay distinct under the common kinds of colour blindness.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
BLUE, RED = PALETTE[:2]
INK, GREY, GRID = "#222222", "#8a8a8a", "#e6e6e6"
DASHES = ("-", "--", "-.", ":")
SIZE = (6.4, 4.0)  # inches
LONGEST_LABEL = 40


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
    ax.grid(color=GRID, linewidth=0.8)
    return ax


def line(index: int) -> dict[str, Any]:
    """The colour and dashes of the index-th line. Dashes differ too, so that colour is never the only cue."""
    return {"color": PALETTE[index % len(PALETTE)], "linestyle": DASHES[index % len(DASHES)]}


def literal(text: Any, longest: int = LONGEST_LABEL) -> str:
    """Users' text as a label that matplotlib draws as typed: not as mathematics, and not hidden from a legend."""
    shown = "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(text))
    if len(shown) > longest:
        shown = f"{shown[: longest // 2]}…{shown[1 - longest // 2 :]}"
    shown = shown.replace("$", r"\$")
    return f" {shown}" if shown.startswith("_") else shown
