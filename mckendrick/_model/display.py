"""Results show as tables in Jupyter."""

import html
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd


class Tabular:
    """A result whose `to_frame()` needs no arguments."""

    __slots__ = ()

    def to_frame(self) -> "pd.DataFrame":
        raise NotImplementedError

    def _repr_html_(self) -> str:
        table = self.to_frame().to_html(escape=True, max_rows=24, float_format="{:.10g}".format)
        # The classes keep MathJax away from a state named with dollar signs.
        return f'<div class="tex2jax_ignore mathjax_ignore"><p><code>{html.escape(repr(self))}</code></p>{table}</div>'
