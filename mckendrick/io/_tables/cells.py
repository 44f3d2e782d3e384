"""What one cell says: a text, a number in any of its spellings, or nothing."""

import datetime
import math
import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Cells: TypeAlias = NDArray[np.object_]  # texts, and the numbers and dates of workbooks and DataFrames

_DASHES = str.maketrans(dict.fromkeys("‐‑‒–—―−〜~", "-") | {"’": "'", "\u200b": "", "\ufeff": ""})
_MISSING = re.compile(r"[.\-:/x*?・]*|: ?[a-z]{1,2}|\[[a-z]\]|na|n/a|n\.a\.?|nan|null|none|<na>|#n/a|missing")
UNCALCULATED = "#FORMULA!"
_FAULT = re.compile(r"#+|#[A-ZÀ-Ü/0]+[!?]|#N/?[AV]|Err:\d+")
_FLAG = re.compile(r"(?<=\d)(?: [bdefprsu]{1,3}|[pr]| ?[*†‡]+| ?\[[a-z]{1,2}\]| ?\([a-z]{1,2}\))$")
_EXPONENT = r"(?:e[-+]?\d+)?"
_PLAIN = {mark: re.compile(rf"\d+(?:[{mark}]\d+)?") for mark in ".,"}
# With each decimal mark: whole digits, perhaps grouped in threes (or in India's twos), then a fraction.
_SPELLING = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}([{group} '])(?:\d{{2,3}}\1)*\d{{3}})(?:[{mark}]\d*)?|[{mark}]\d+){_EXPONENT}"
    )
    for mark, group in (".,", ",.")
}


def text(cell: Any) -> str:
    if isinstance(cell, str):
        return unicodedata.normalize("NFC", cell).strip()
    if isinstance(cell, float):
        return "" if math.isnan(cell) else str(int(cell)) if cell.is_integer() else str(cell)
    if isinstance(cell, datetime.datetime):
        return cell.date().isoformat()
    return "" if cell is None else str(cell)


@lru_cache(maxsize=4096)
def plain(words: str) -> str:
    """Lower case, with one kind of dash, space and digit. A raised digit marks a footnote, unless it is in a unit."""
    words = re.sub(r"(?<=[^\d.,])10([²³⁴⁵⁶])", lambda power: "1" + "0" * unicodedata.digit(power[1]), words)
    words = re.sub(r"(?<!⁻)[⁰¹²³⁴-⁹]+[⁾)]?(?![^(]*\))|⁽.⁾", "", words)
    return " ".join(unicodedata.normalize("NFKC", words).translate(_DASHES).casefold().split())


@lru_cache(maxsize=4096)
def folded(words: str) -> str:
    """A name for comparison: its words, without case, accents or punctuation."""
    bare = re.sub(r"[\u0300-\u036f]", "", unicodedata.normalize("NFKD", plain(words)))
    return " ".join(re.findall(r"[^\W_]+|[%‰]", unicodedata.normalize("NFC", bare)))


def is_missing(cell: Any) -> bool:
    return _MISSING.fullmatch(plain(text(cell))) is not None


def number(cell: Any, decimal: str) -> float | None:
    """The cell's value with this decimal mark: NaN if it is marked as missing, and None if it is no number."""
    if isinstance(cell, float | int) and not isinstance(cell, bool):
        return float(cell)
    if isinstance(cell, str) and _PLAIN[decimal].fullmatch(cell):
        return float(cell.replace(",", "."))
    if re.match(r"[~〜～]\s*\d", text(cell)):  # "about", though between ages it is a dash
        return None
    spelled = re.sub(r"^[▲△] ?", "-", _FLAG.sub("", plain(text(cell))))
    if _SPELLING[decimal].fullmatch(spelled):
        return float(re.sub(r"[, ']" if decimal == "." else r"[. ']", "", spelled).replace(",", "."))
    return math.nan if _MISSING.fullmatch(spelled) else None


def is_number(cell: Any) -> bool:
    value = number(cell, ".")
    if value is None:
        value = number(cell, ",")
    return value is not None and not math.isnan(value)


def is_fault(cell: Any) -> bool:
    """Whether it is what a spreadsheet shows in place of a number, such as #REF!."""
    return isinstance(cell, str) and _FAULT.fullmatch(cell.strip()) is not None and cell.strip() != "#"


def is_figure(cell: Any) -> bool:
    """Whether it is a number, or was meant for one: a spreadsheet's fault, 1.5%, or a slip such as 0.O2."""
    return is_number(cell) or is_fault(cell) or re.fullmatch(r"\d+[.,]\d*\S?\d+|[\d.,]+ ?%", text(cell)) is not None


def is_comment(cell: str) -> bool:
    return cell.startswith("#") and not is_fault(cell)


def decimal_mark(cells: Iterable[Any]) -> str | None:
    """The mark shown by the first cell that can be read only one way, as 0,5 and 1.234.567 can and 1.234 cannot."""
    for cell in cells:
        if isinstance(cell, str) and ("." in cell or "," in cell):
            marks = [mark for mark in ".," if number(cell, mark) is not None]
            if len(marks) == 1:
                return marks[0]
    return None


def listing(choices: Iterable[Any], most: int = 12) -> str:
    """Long names are cut only if they stay distinct."""
    names = list(map(str, choices))
    if len({name[:100] for name in names}) == len(set(names)):
        names = [name[:100] for name in names]
    names = [repr(name) if "," in name or not name.isprintable() or not name else name for name in names]
    if len(names) <= most:
        return ", ".join(names)
    return f"{', '.join(names[: most - 3])}, ..., {', '.join(names[-2:])} ({len(names)} in all)"
