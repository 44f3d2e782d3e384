"""A report's pictures: one by one for the page, or together on a sheet."""

import io
import math
import re
import textwrap
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .. import plot
from .._errors import InputError, UndefinedError, diverting_warnings, warn
from .._model import Model
from .._numerics import Array
from ..plot import axes, colours, literal
from .drawing import own_settings
from .words import one_unit

SIZE = (4.8, 3.4)  # inches: small enough for the text to be read on a phone
_MISSING_GLYPH = r"Glyph \d+ .* missing from|Matplotlib currently does not support"


class Picture(NamedTuple):
    title: str
    caption: str
    draw: Callable[..., Any]  # takes `ax`


def _with_units(label: str, unit: str | None, thousands: bool) -> str:
    if thousands and label.startswith("Population"):
        label = label.replace("Population per", "Thousands per").replace("Population", "Population (thousands)")
    if unit is None:
        return label
    if label in ("Age", "Time", "Time in the state"):
        return f"{label} ({unit})"
    return label.replace("unit of age", f"{one_unit(unit)} of age")


def _draw(draw: Callable[..., Any], unit: str | None, thousands: bool, *, ax: Axes) -> None:
    """The labels of `plot` assume no unit, so the known ones are added here."""
    draw(ax=ax)
    for each in (ax, *(x.colorbar.ax for x in ax.collections if x.colorbar)):
        for axis in (each.xaxis, each.yaxis):
            axis.set_label_text(_with_units(axis.get_label_text(), unit, thousands))
            if thousands and "housands" in axis.get_label_text() and axis.get_scale() == "linear":
                axis.set_major_formatter("{x:,.10g}")  # 60k thousands would mislead


def pictures(model: Model, initial: Any, unit: str | None, thousands: bool) -> list[Picture]:
    present = "The population, with a stable one of the same size drawn over it."
    found = [
        Picture(
            "Age structure",
            "The stable population that these rates lead to." if initial is None else present,
            partial(plot.pyramid, model, initial),
        ),
        Picture("Survival", "The share of a cohort that is left at each age.", partial(plot.survival, model)),
        Picture(
            "Net maternity",
            "Births at each age, allowing for deaths. The area under a curve is one newborn's lifetime births.",
            partial(plot.net_maternity, model),
        ),
        Picture(
            "Where fertility counts",
            f"How much the growth rate rises when fertility rises by one unit over one {one_unit(unit)}.",
            partial(plot.sensitivity, model),
        ),
    ]
    if initial is not None:
        found[1:1] = [
            Picture(
                "If rates stay as they are",
                "The total from now on. It is not a forecast: no rate changes, and nobody arrives or leaves.",
                partial(plot.trajectory, model, initial),
            )
        ]
        caption = "The same future by age. Each cohort moves up a diagonal."
        found.append(Picture("Cohorts over time", caption, partial(plot.lexis, model, initial)))
    return in_units(found, unit, thousands)


def of_pulses(lx: Array, mx: Array, step: float, unit: str | None) -> list[Picture]:
    def stems(values: Array, label: str, *, ax: Axes) -> None:
        ages, colour = step * np.arange(len(values)), colours(axes(ax, "Age", label)).palette[0]
        ax.vlines(ages, 0, values, color=colour)
        ax.plot(ages, values, "o", color=colour, clip_on=False)
        ax.set_ylim(0, None)

    found = [
        Picture("Survival", "The share of a cohort that is left at each age.", partial(stems, lx, "lx")),
        Picture(
            "Net maternity",
            "Births at each age, allowing for deaths. Their sum is R0.",
            partial(stems, lx * mx, "lx mx"),
        ),
    ]
    return in_units(found, unit, False)


def in_units(found: list[Picture], unit: str | None, thousands: bool) -> list[Picture]:
    return [picture._replace(draw=partial(_draw, picture.draw, unit, thousands)) for picture in found]


def svg(picture: Picture) -> bytes:
    """Text stays text, so the browser finds a font for any name."""
    with own_settings(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", _MISSING_GLYPH)
        figure, out = Figure(figsize=SIZE, layout="constrained"), io.BytesIO()
        picture.draw(ax=figure.add_subplot())
        figure.savefig(out, format="svg", dpi=150, metadata={"Date": None, "Creator": None})
    return out.getvalue()


def sheet(title: str, panels: list[Picture], kind: str) -> bytes:
    """All the pictures as one PNG or PDF. One that cannot be drawn gives way to the reason."""
    rows = math.ceil(len(panels) / 2)
    caught: dict[str, type[Warning]] = {}
    with own_settings(), diverting_warnings(lambda x, category, *_: caught.update({str(x): category}), every=True):
        figure, out = Figure(figsize=(2.1 * SIZE[0], rows * SIZE[1] + 0.5), layout="constrained"), io.BytesIO()
        figure.suptitle(literal(title, 90), fontweight="bold")
        for place, picture in enumerate(panels, 1):
            ax = figure.add_subplot(rows, 2, place)
            try:
                picture.draw(ax=ax)
            except (InputError, UndefinedError) as why:
                ax.clear()
                ax.set_axis_off()
                ax.text(0, 0.9, textwrap.fill(literal(f"Not drawn: {why}.", 400), 55), va="top")
            ax.set_title(picture.title, loc="left")
        figure.savefig(out, format=kind, dpi=150)
    lacking = "no installed font has some characters of the names, so they are drawn as boxes; an .html report has them"
    said = {lacking if re.match(_MISSING_GLYPH, text) else text: category for text, category in caught.items()}
    for message, category in said.items():
        warn(message, category)
    return out.getvalue()
