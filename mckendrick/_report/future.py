"""A projection as one page: the total, births and deaths, dependency, and pyramids by year."""

import math
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from .. import plot
from .._model import men_among
from .._numerics import Array
from .._projection import Projection
from ..plot import axes, legend, line, plain_numbers
from .page import document, figure, gallery, html_table
from .pictures import Picture, in_units
from .words import Table, number, on_sexes, one_unit

if TYPE_CHECKING:
    import pandas as pd

MOST_PYRAMIDS = 6
MOST_ROWS = 18
MOST_POINTS = 400


class Origin(NamedTuple):
    title: str
    notes: tuple[str, ...]
    unit: str | None  # of age and time
    thousands: bool
    has_migrants: bool


def _some(times: Array, most: int) -> list[int]:
    """The places of at most so many times, a round number of rows apart, with the first and the last."""
    strides = (size * 10**power for power in range(20) for size in (1, 2, 4, 5))
    stride = next(x for x in strides if math.ceil((len(times) - 1) / x) < most)
    return [*range(0, len(times) - 1, stride), len(times) - 1]


def _lines(times: Array, curves: dict[str, Array], label: str, *, ax: Axes) -> None:
    """Curves with one value fewer than `times` are for the periods between them."""
    axes(ax, "Time", label)
    for k, (name, values) in enumerate(curves.items()):
        when = times if len(values) == len(times) else (times[1:] + times[:-1]) / 2
        ax.plot(when, values, label=name, linewidth=1.8, marker="o" * (len(when) < 3), **line(ax, k))
    ax.axhline(0, color="#222222", linewidth=0.6)
    ax.set_xlim(times[0], times[-1])
    plain_numbers(ax.yaxis)
    legend(ax)


def _pyramid(future: Projection, time: float, edges: Array, reach: float, *, ax: Axes) -> None:
    plot.pyramid(future, time, edges=edges, ax=ax)
    ax.set_xlim(-reach if ax.get_xlim()[0] < 0 else 0, reach)


def _pyramids(future: Projection, times: Array, edges: Array, table: "pd.DataFrame") -> list[Picture]:
    """All on one scale."""
    chosen, men = _some(times, MOST_PYRAMIDS), men_among(future._states.names)
    alive = [times[k] for k in chosen if table["total"][k] > 0]
    top = max(float(np.max(future.quantile(alive, 0.9999), initial=0.0)), float(edges[edges < np.inf][-1]), 1e-300)
    edges = np.union1d(edges[edges < np.inf], [0.0])
    width = edges[-1] - edges[-2] if len(edges) > 1 else top / 20
    edges = np.append(edges, np.arange(edges[-1], top, max(width, top / 120)) + max(width, top / 120))
    heights = future.counts(times[chosen], edges).reshape(len(chosen), len(edges) - 1, -1) / np.diff(edges)[:, None]
    sides = [heights] if men is None else [heights[..., men], heights[..., ~men]]
    reach = 1.05 * max(float(side.sum(2).max()) for side in sides) or 1.0
    return [
        Picture(
            f"{times[k]:g}",
            f"Median age {_shown(table['median_age'][k])}.",
            partial(_pyramid, future, times[k], edges, reach),
        )
        for k in chosen
    ]


def _shown(value: float) -> str:
    return "–" if np.isnan(value) else number(value, 3)


def future_page(future: Projection, times: Array, edges: Array, origin: Origin, warned: list[str]) -> str:
    times = times[_some(times, MOST_POINTS)]
    table, per, widths = future.summary(times), one_unit(origin.unit), np.diff(times)
    events = {"Births": "births", "Deaths": "deaths"} | (
        {"Net migration": "net_migration"} if origin.has_migrants else {}
    )
    flows = {name: table[column].to_numpy()[:-1] / widths for name, column in events.items()}
    pictures = [
        Picture("The total", "Everyone, and each state if there are few.", partial(plot.trajectory, future)),
        Picture(
            "Births and deaths",
            f"Per {per}. They jump wherever the rates do.",
            partial(_lines, times, flows, f"{'Thousands' if origin.thousands else 'People'} per {per}"),
        ),
    ]
    columns = {"Total": table["total"].to_numpy()} | {name: np.append(x, np.nan) for name, x in flows.items()}
    columns["Median age"] = table["median_age"].to_numpy()
    if origin.unit in ("years", None) and edges[edges < np.inf][-1] >= 45 and table["total_dependency"].max() < 100:
        kinds = {"All": "total", "Under 15": "child", "65 and over": "old_age"}
        ratios = {name: 100 * table[f"{kind}_dependency"].to_numpy() for name, kind in kinds.items()}
        caption = "The young and the old, for each hundred people aged 15 to 64."
        pictures.append(Picture("Dependency", caption, partial(_lines, times, ratios, "Per 100 aged 15 to 64")))
        columns["Dependency"] = ratios["All"]
    rows = [[f"{times[k]:g}", *(_shown(x[k]) for x in columns.values())] for k in _some(times, MOST_ROWS)]
    remark = f"Births, deaths and migrants are per {per}, just after each time."
    if origin.thousands:
        remark += " Counts are in thousands."
    body = [
        *gallery("Over time", [figure(x) for x in in_units(pictures, origin.unit, origin.thousands)]),
        *gallery(
            "By age",
            [figure(x) for x in in_units(_pyramids(future, times, edges, table), origin.unit, origin.thousands)],
        ),
        f'<h2>Figures</h2><p class="meaning">{remark}</p><div class="years">',
        html_table(Table("", ["Time", *columns], rows), per),
        "</div>",
    ]
    return document(origin.title, _verdict(table, origin), warned, origin.notes, body, _assumptions(future, origin))


def _verdict(table: "pd.DataFrame", origin: Origin) -> list[str]:
    times, totals, medians = (table[name].to_numpy() for name in ("time", "total", "median_age"))

    def at(k: int) -> str:
        return f"{number(totals[k])}{' thousand' * origin.thousands} at time {times[k]:g}"

    peak = int(totals.argmax())
    sentences = [f"The population goes from {at(0)} to {at(-1)}."]
    if totals[peak] > 1.001 * max(totals[0], totals[-1]):
        sentences.append(f"It is largest on the way: {at(peak)}.")
    if not np.isnan(medians[[0, -1]]).any():
        sentences.append(f"Its median age goes from {number(medians[0], 3)} to {number(medians[-1], 3)}.")
    return sentences


def _assumptions(future: Projection, origin: Origin) -> list[str]:
    return [
        "This is a projection, and no forecast: it shows what follows if the given rates hold.",
        on_sexes(future._states.names),
        "Migrants move evenly through time, in the given numbers." if origin.has_migrants else "Nobody migrates.",
        "The first population is spread evenly within each closed age group.",
        f"The computation's relative error is estimated at {future.error:.0e}. The data's own errors are not included.",
    ]
