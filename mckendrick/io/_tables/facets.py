"""The labels that tell a table's rows, or its columns, apart."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ..._numerics import Indices
from .cells import Cells, text

ROWS, COLUMNS = 0, 1


@dataclass(frozen=True, eq=False)
class Facet:
    name: str
    axis: int
    labels: list[str]  # "" where a row or column has none
    codes: Indices  # the label of each of the body's rows, or of each column of values


def facet(name: str, axis: int, cells: Cells | Sequence[str]) -> Facet:
    import pandas as pd

    codes, distinct = pd.factorize(np.asarray(cells, object), use_na_sentinel=False)
    with suppress(TypeError):  # texts that need no tidying, as a long column of ages is
        if re.fullmatch(r"[!-~]*", "".join(distinct)):
            return Facet(name, axis, distinct.tolist(), codes.astype(np.int64))
    merged, labels = pd.factorize(np.array([text(cell) for cell in distinct], object))
    return Facet(name, axis, list(labels), merged[codes].astype(np.int64))


def filled(key: Facet) -> Facet:
    """Carry labels down, if each is written only at the top of its block, as merged cells leave them."""
    if "" not in key.labels:
        return key
    written = key.codes != key.labels.index("")
    if (written[1:] & (key.codes[1:] == key.codes[:-1])).any():
        return key
    last = np.maximum.accumulate(np.where(written, np.arange(len(written)), 0))
    return Facet(key.name, key.axis, key.labels, key.codes[last])
