"""The one place that reads the labels of pandas objects. It never imports pandas."""

import re
import sys
from collections.abc import Hashable, Sequence
from typing import Any, TypeAlias

import numpy as np

from .._errors import DataWarning, InputError, warn
from .._numerics import Array, Indices, floats

Labels: TypeAlias = tuple[Hashable, ...]

_AGE_AXIS = re.compile(r"ages?([ _].*)?", re.IGNORECASE)
_STATE_AXIS = re.compile(r"state|stage|region|parity", re.IGNORECASE)
_ORIGIN = re.compile(r"(?i)(?<![a-z])(from|orig(in)?|source|src|start|previous|mother|parent)s?(?![a-z])")
_DESTINATION = re.compile(r"(?i)(?<![a-z])(to|dest(ination)?|target|dst|end|next|newborn|child|fate)s?(?![a-z])")
_AGE_GROUP = re.compile(r"\s*([<\[(]|under|age)?\s*\d", re.IGNORECASE)
_LOWER_BOUND = re.compile(r"(?i)(?:aged?|y)?[ _]*(?:(<=?|≤|under|less than|below|lt)|[\[(≥]|>=?|ge)? *(-?\d+\.?\d*).*")
_AGE_RANGE = re.compile(r"\d\s*(-|–|,|to)\s*\d")


def is_pandas(value: object) -> bool:
    """Whether it is a Series or a DataFrame."""
    if type(value) is np.ndarray:
        return False
    pandas = sys.modules.get("pandas")
    # Another thread may be halfway through importing pandas.
    return pandas is not None and isinstance(value, (getattr(pandas, "Series", ()), getattr(pandas, "DataFrame", ())))


def holds_labels(value: object) -> bool:
    """Whether it is a Series or a DataFrame, or a list with one in it."""
    if isinstance(value, list | tuple):
        return len(value) > 0 and not isinstance(value[0], float | int) and any(map(is_pandas, value))
    return is_pandas(value)


def _is_default(index: Any) -> bool:
    return type(index).__name__ == "RangeIndex" and (index.start, index.step, index.name) == (0, 1, None)


def axis_labels(name: str, index: Any) -> Labels | None:
    """The labels of one axis, or None for the numbering that pandas gives by default."""
    if _is_default(index):
        return None
    if index.has_duplicates:
        raise InputError(f"{name} has the label {index[index.duplicated()].tolist()[0]!r} twice; keep one")
    return tuple(index.tolist())


def is_by_age(value: object) -> bool:
    """Whether it is a Series whose labels could be ages: numbers, intervals or text such as '15-19'."""
    series: Any = value
    if not is_pandas(series) or series.ndim != 1 or series.index.nlevels > 1 or len(series) < 2:
        return False
    if _STATE_AXIS.search(str(series.index.name)):
        return False
    labels = series.index.tolist()
    if not all(_AGE_GROUP.match(str(label)) for label in labels):
        return False
    if _AGE_AXIS.fullmatch(str(series.index.name)):
        return True
    if all(isinstance(label, str) for label in labels):  # '0', '1' and '2+' may well be parities
        return any(_AGE_RANGE.search(label) for label in labels)
    return not _is_default(series.index)


def as_dict(name: str, value: Any) -> Any:
    """A Series labelled with states, or with pairs of them, as a dict. Anything else as it is."""
    if not is_pandas(value) or value.ndim != 1 or value.index.dtype.kind not in "OUT" or is_by_age(value):
        return value
    if value.index.nlevels == 2 and _transposed(*value.index.names[::-1]):
        value = value.swaplevel()
    elif value.index.nlevels == 2 and not _transposed(*value.index.names) and any(a == b for a, b in value.index):
        warn(
            f"{name} looks like a stacked matrix, but its pairs are read as (from, to), the transpose of a matrix's "
            "[to, from]; name the levels of its index 'from' and 'to'",
            DataWarning,
        )
    return dict(zip(axis_labels(name, value.index) or (), value.tolist(), strict=True))


def _transposed(rows: Hashable, columns: Hashable) -> bool:
    """Whether these names of axes put origins in the rows or destinations in the columns."""
    return bool(_ORIGIN.search(str(rows)) or _DESTINATION.search(str(columns)))


def matched(name: str, labels: Labels, wanted: Sequence[Hashable], what: str = "the states") -> Indices:
    """Where each of `wanted` stands in `labels`."""
    places = {label: i for i, label in enumerate(labels)}
    if places.keys() == set(wanted):
        return np.array([places[label] for label in wanted], np.int64)
    texts = {str(label): i for i, label in enumerate(labels)}  # a CSV header turns numbers into text
    if len(texts) == len(labels) == len(wanted) and texts.keys() == set(map(str, wanted)):
        return np.array([texts[str(label)] for label in wanted], np.int64)
    numbering = tuple(range(len(wanted)))
    if labels == numbering:
        return np.arange(len(wanted))
    if tuple(wanted) == numbering and len(labels) == len(wanted) and all(isinstance(x, str) for x in labels):
        warn(
            f"{name} is labelled {list(labels)!r:.200}, but {what} have no names, so it is read by position",
            DataWarning,
        )
        return np.arange(len(wanted))
    unknown, missing = [x for x in labels if x not in wanted], [x for x in wanted if x not in places]
    fault = f"has the label {unknown[0]!r}" if unknown else f"lacks the label {missing[0]!r}"
    raise InputError(
        f"{name} {fault}, but {what} are {list(wanted)!r:.200}; "
        "label it with just those, or pass .to_numpy() to have it read by position"
    )


def reordered(values: Array, order: Indices, lead: int) -> Array:
    """With every axis after the first `lead` in this order."""
    for axis in range(lead, values.ndim):
        values = values.take(order, axis)
    return values


def arranged(name: str, values: Array, labels: Labels | None, states: Sequence[Hashable] | None, lead: int) -> Array:
    """With the state axes, which follow the first `lead`, in the order of `states`."""
    if labels is None or not states or labels == states:
        return values
    return reordered(values, matched(name, labels, states), lead)


def read(name: str, value: Any, lead: int = 0) -> tuple[Array, Labels | None]:
    """The numbers, and the labels that all axes after the first `lead` then share.

    `value` is anything array-like. Labels come from a Series or a DataFrame, or from a list of them.
    """
    if not holds_labels(value):
        return floats(name, value), None
    if not is_pandas(value):
        return _stacked(name, value, lead)
    values = floats(name, value)
    if value.ndim <= lead or value.shape[-1] == 1:
        return values, None  # a single column cannot be out of order, and is mostly named for what it measures
    columns = axis_labels(name, value.axes[-1])
    if value.ndim - lead == 1:
        return values, columns
    if value.shape[0] != value.shape[1]:
        return values, None  # no matrix, which the caller says in its own terms
    if _transposed(value.index.name, value.columns.name):
        raise InputError(f"{name} has origins in its rows, but entry [i, j] is from j to i; pass its transpose, .T")
    rows = axis_labels(name, value.index)
    if rows is None or columns is None:
        return values, rows or columns
    if columns == tuple(range(len(columns))) and set(rows) != set(columns):
        return values, rows
    return values[matched(f"the index of {name}", rows, columns, "its columns")], columns


def _stacked(name: str, items: Sequence[Any], lead: int) -> tuple[Array, Labels | None]:
    parts = [read(f"{name}[{i}]", item, max(lead - 1, 0)) for i, item in enumerate(items)]
    first = next((labels for _, labels in parts if labels is not None), None)
    if first is not None and not lead:
        raise InputError(f"{name} is a list of labelled rows; give one DataFrame, whose rows are labelled too")
    for i, (values, labels) in enumerate(parts):
        if first is not None and labels is None and np.ptp(values) > 0:
            raise InputError(f"{name}[{i}] has no labels, though others in the list do; label all or none")
    rows = [arranged(f"{name}[{i}]", values, labels, first, lead - 1) for i, (values, labels) in enumerate(parts)]
    return floats(name, rows), first


def along(value: Any, values: Array, axis: int, points: Array) -> Array:
    """The numbers of `value`, with one axis sorted if its labels are these rising ages or years, or lie between them.

    Other labels there may be left-over row numbers, and are passed over; with a warning, if they are called ages.
    """
    if not is_pandas(value) or axis >= value.ndim:
        return values
    index = value.axes[axis]
    varying = [k for k in range(index.nlevels) if index.nlevels > 1 and index.get_level_values(k).nunique() > 1]
    index = index.get_level_values(varying[0]) if len(varying) == 1 else index
    found = _numbers(index)
    if found is None or found.shape != points.shape:
        return values
    rising, tally = np.sort(found), value.ndim == 1 and str(value.name) in ("count", "proportion")  # of value_counts
    if (
        index.name is None
        and not tally
        and index.dtype.kind in "iuf"
        and np.array_equal(rising, np.arange(len(points)))
    ):
        return values  # sorting a table leaves just such row numbers
    if ((rising >= points * (1 - 1e-9)) & (rising <= np.append(points[1:], np.inf) * (1 + 1e-9))).all():
        return values.take(np.argsort(found, kind="stable"), axis)
    in_order, named = np.array_equal(found, rising), _AGE_AXIS.fullmatch(str(index.name))
    if not in_order and (index.dtype.kind not in "iu" or named or (np.diff(found) < -1).all()):
        warn(f"the labels {index.tolist()!r:.200} fit no groups and are out of order; read by position", DataWarning)
    elif named and len(points) > 1 and rising[0] > points[1] * (1 + 1e-9):
        warn(f"the ages {index.tolist()!r:.200} are read by position, for groups from {points[0]:g} on", DataWarning)
    return values


def named_points(value: Any, axis: int) -> Array | None:
    """The labels of an axis as ages or years, unless they may be a mere numbering."""
    if not is_pandas(value) or axis >= value.ndim:
        return None
    index, found = value.axes[axis], _numbers(value.axes[axis])
    if found is None or index.name is not None:
        return found
    return None if axis == 0 or found.max(initial=0) <= len(found) else found


def _numbers(index: Any) -> Array | None:
    """Each label as a number. An interval, or text such as '15-19' or '85+', stands for its lower bound."""
    if index.dtype.kind in "iuf":
        return np.array(index, float)
    found = [_LOWER_BOUND.fullmatch(str(label).strip()) for label in index]
    numbers = [0.0 if match[1] else max(float(match[2]), 0.0) for match in found if match]
    return np.array(numbers) if len(numbers) == len(found) and index.nlevels == 1 else None
