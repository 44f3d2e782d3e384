"""How results and names are shown: in tables, in Jupyter and on a terminal."""

import html
from typing import TYPE_CHECKING

import numpy as np

from .._numerics import Array, Values
from .._storable import Storable
from .states import States

if TYPE_CHECKING:
    import pandas as pd


def printable(name: object) -> str:
    """Users' text, with anything that could steer a terminal spelled out."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(name))


def group_columns(groups: Array, states: States, repeats: int = 1) -> dict[str, Values]:
    """The columns age, width and state of a table with a row for each group and state, `repeats` times over."""
    n, rows = states.count, repeats * (len(groups) - 1)
    columns = {"age": groups[:-1], "width": np.diff(groups)}
    columns = {name: np.tile(np.repeat(values, n), repeats) for name, values in columns.items()}
    return columns | ({"state": np.tile(np.array(states.names, object), rows)} if states.names else {})


class Tabular(Storable):
    """A result whose `to_frame()` needs no arguments."""

    __slots__ = ()

    def to_frame(self) -> "pd.DataFrame":
        raise NotImplementedError

    def _repr_html_(self) -> str:
        table = self.to_frame().to_html(escape=True, max_rows=24, float_format="{:.10g}".format)
        # The classes keep MathJax away from a state named with dollar signs.
        return f'<div class="tex2jax_ignore mathjax_ignore"><p><code>{html.escape(repr(self))}</code></p>{table}</div>'
