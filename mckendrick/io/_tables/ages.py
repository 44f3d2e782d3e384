"""Age labels, and the groups that they make together."""

import math
import re
from collections.abc import Callable
from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..._errors import InputError
from ..._numerics import Array, Indices, Mask
from .cells import folded, plain


class Form(IntEnum):
    BOUND = 0  # 5: a lower bound, or a single year
    RANGE = 1  # 5-9: the last year is included, unless the next group starts with it
    EXACT = 2  # 5 to under 10
    UNDER = 3  # <15
    OPEN = 4  # 85+
    DASH = 5  # 12- is "12 and under" in the first group, and 85- is "85 and over" in the last
    REST = 6  # Y_OPEN: whatever is past the other groups
    RIGHT = 7  # (5, 10], as pandas cuts


_N = r"(\d+(?:[.,]\d+)?)"
_UNITS = re.compile(
    r"(?<![a-z])(?:years? old|years? of age|years?|yrs?|y|aged?s?|jahren?|jahre?|ans?|años?|anos?|ann[io]|jaar|år|de)"
    r"(?![a-z])\.?|歳|才|岁|세|年"
)
_OVER = (
    r"\+|plus|(?:and|or|&) ?(?:over|older|above|more|up)|(?:und|u\.|oder) (?:mehr|älter)|(?:et|ou) plus|o?\s?más|"
    r"e (?:più|oltre|mais)|ou mais|(?:of|en) ouder|以上|이상"
)
_FORMS = [
    (re.compile(pattern), form, shift)
    for pattern, form, shift in (
        (rf"x?{_N}", Form.BOUND, 0),
        (rf"(?:from )?{_N} ?(?:-|--|_|to?|bis|à|a|tot) ?{_N}", Form.RANGE, 0),
        (rf"{_N} ?(?:-|to|bis|and) ?(?:under|unter|less than|<) ?{_N}", Form.EXACT, 0),
        (rf"\[{_N}[,;] ?{_N}[)\[]", Form.EXACT, 0),
        (r"\((-?\d+(?:\.\d+)?), ?(\d+(?:\.\d+)?|inf)\]", Form.RIGHT, 0),
        (rf"(?:<|_?lt|under|less than|below|unter|moins(?: d')?|menos|menor(?:es)?) ?{_N}", Form.UNDER, 0),
        (rf"{_N} ?未満", Form.UNDER, 0),
        (rf"(?:<=|≤|_?le|up to|-) ?{_N}", Form.UNDER, 1),
        (rf"{_N} ?(?:(?:and|or) (?:under|younger|less)|und jünger|以下)", Form.UNDER, 1),
        (rf"{_N} ?(?:{_OVER})", Form.OPEN, 0),
        (r"(?:>|over) ?(\d*[05])", Form.OPEN, 0),  # strictly 86 and over, but meant as 85+
        (r"(?:>|over|_?gt) ?(\d*[49])", Form.OPEN, 1),
        (rf"(?:>=|≥|_?ge|ab) ?{_N}", Form.OPEN, 0),
        (rf"\[{_N}[,;] ?inf[)\[\]]", Form.OPEN, 0),
        (rf"{_N} ?-", Form.DASH, 0),
    )
]
_ASIDE = re.compile(
    r"(grand |sub ?)?totals?\b.*|totale|totaal|all( ages?| age groups| persons)?|sum|summe|(ins)?gesamt|zusammen|"
    r"ensemble|tous ages|tot|unk|unknown.*|.*\b(unknown|not stated|unspecified|not specified|unbekannt|inconnu)|ns|"
    r"9?99[89]|ohne angabe|総 ?数|合 ?計|計|総計|.*不 ?詳|tfr.*|total fertility.*"
)
_MONTH = r"(?:jan|feb|mar|mär|mrz|apr|may|mai|jun|jul|aug|sep|oct|okt|nov|dec|dez|ene|abr|avr)[a-zé]*\.?"
_DATE = re.compile(
    rf"\d+[-./ ]+{_MONTH}(?:[-./ ]+\d+)?|{_MONTH}[-./ ]+\d+|\d+([-./])\d+\1\d+(?: [\d:]+)?|\d+月\d+日|\d\d?/\d\d?"
)


@lru_cache(maxsize=4096)
def age_group(label: str) -> tuple[float, float, Form] | None:
    """A label's first age, its last if it gives one, and its form."""
    try:
        age = float(label)
        if 0 <= age < math.inf:
            return age, math.nan, Form.BOUND
    except ValueError:
        pass
    words = re.sub(r"(?<=[\d+a-z]) ?(?:\*+|\[[a-z\d]+\])$", "", plain(label).strip("'="))
    words = re.sub(r"^0 ?- ?11 months$", "0", words)
    words = re.sub(r"^(?:age|asfr|pop)[_.]?(?=\d{1,3}(?!\d))", "", words).replace("_plus", "+")
    words = " ".join(_UNITS.sub(" ", words.strip('"')).replace("under one", "under 1").split())
    if re.fullmatch(r"_open|open(?:[- ]ended)?(?: (?:class|group|interval))?", words):
        return math.nan, math.inf, Form.REST
    for pattern, form, shift in _FORMS:
        if match := pattern.fullmatch(words):
            first, *last = (float(x.replace(",", ".")) for x in match.groups())
            if form == Form.UNDER:
                return 0.0, first + shift, form
            if last and last[0] < first:
                return None
            return first + shift, last[0] if last else math.inf if form == Form.OPEN else math.nan, form
    return None


def age_groups(labels: list[str]) -> Array:
    """`age_group` of each label as a row, or NaN for what is no age."""
    bare = np.array([label.replace(".", "", 1).isdecimal() for label in labels], bool)
    groups = np.full((len(labels), 3), np.nan)
    groups[bare, 0], groups[bare, 2] = np.array(labels, object)[bare].astype(float), Form.BOUND
    for i in np.flatnonzero(~bare):
        groups[i] = age_group(labels[i]) or np.nan
    codes = np.isin(groups[:, 0], (998, 999, 9998, 9999))  # for totals and unknown ages, among human ones
    if codes.any() and not (groups[~codes, 0] > 150).any():
        groups[codes] = np.nan
    return groups


def is_aside(label: str) -> bool:
    """Whether this labels a total, or the people of unknown age."""
    return _ASIDE.fullmatch(folded(label)) is not None


def is_date(label: str) -> bool:
    return _DATE.fullmatch(plain(label)) is not None


def date_error(label: str, place: str) -> InputError:
    return InputError(
        f"the age {label!r} in {place} looks like a date: a spreadsheet has turned a label such as 1-4 or 5-9 into "
        "one; format the ages as text and type them again, or give each group's lower bound"
    )


class Groups(NamedTuple):
    """Age groups that follow one another."""

    order: Indices  # of the labels that make them
    edges: Array  # the last is NaN if its label gives no end
    under: bool  # the first is "under 15", with no start of its own
    right: bool  # the labels leave out their first age and take in their last

    def open(self) -> Array:
        return np.append(self.edges[:-1], np.inf)

    def name(self, i: int) -> str:
        return f"age {self.edges[i]:g}"


def tile(labels: Array, known: Mask, describe: Callable[[int], str], any_widths: bool = False) -> Groups:
    """Put distinct labels, rows of (first age, last age, form), in order, leaving out those that sum up others.

    `known` marks the labels that have a value. With `any_widths`, bare lower bounds need not be evenly spaced.
    """
    low, high, form = labels.T.copy()
    if (form == Form.DASH).sum() == 1 and len(low) > 1:
        i = int((form == Form.DASH).argmax())
        if low[i] == np.nanmax(low):
            high[i], form[i] = np.inf, Form.OPEN
        elif low[i] == np.nanmin(low):
            low[i], high[i], form[i] = 0, low[i] + 1, Form.UNDER
    form[form == Form.DASH] = Form.BOUND
    ranges, bounds = form == Form.RANGE, form == Form.BOUND
    if ranges.any():
        starts = low[ranges | (form == Form.OPEN)]
        ends = high[ranges & (high > low)]
        if np.isin(ends, starts).sum() <= np.isin(ends + 1, starts).sum() and not (ends % 1).any():
            high[ranges] += 1
    usable = np.ones(len(low), bool)
    if (form == Form.REST).any():
        rest = form == Form.REST
        low[rest] = np.fmax(high, low + 1)[known & ~rest & (high != np.inf)].max(initial=0)
        usable = rest | (low < low[rest][0])
    if bounds.any():
        starts = np.append(np.sort(low), np.nan)
        following = starts[np.searchsorted(starts[:-1], low[bounds], "right")]
        # Before a range, a bare number is one year: 0 and 5-9 lack 1-4.
        single = np.isin(following, low[ranges])
        high[bounds] = np.where(single, np.minimum(following, low[bounds] + 1), following)
    order = np.lexsort((high, low))
    order = order[usable[order]]
    if (high[order[:-1]] != low[order[1:]]).any():
        order = _finest(order, low, np.where(np.isnan(high), low + 1, high), known, describe)
    edges = np.append(low[order], high[order[-1]])
    _check_spacing(edges[:-1], bounds[order], any_widths, lambda i: describe(order[i]))
    return Groups(order, edges, bool(form[order[0]] == Form.UNDER), bool((form == Form.RIGHT).any()))


def _finest(order: Indices, low: Array, high: Array, known: Mask, describe: Callable[[int], str]) -> Indices:
    """Of the chains of groups from the first age to the last, the one with the fewest blanks and most groups."""
    best: dict[float, tuple[int, int, int]] = {low[order[0]]: (0, 0, -1)}  # by end: -blanks, groups, last label
    for i in order:
        if low[i] in best and high[i] > low[i]:
            blanks, groups, _ = best[low[i]]
            best[high[i]] = max(best.get(high[i], (-len(low), 0, 0)), (blanks - (not known[i]), groups + 1, i))
    end = max(best)
    for i in order:
        if low[i] > end:
            raise InputError(f"there is a gap: no row for age {end:g}, before {describe(i)}")
        if low[i] < end < high[i]:
            raise InputError(f"{describe(i)} overlaps another age group, which ends at {end:g}")
    chain = []
    while best[end][2] >= 0:
        chain.append(best[end][2])
        end = low[chain[-1]]
    chain.reverse()
    edges = np.append(low[chain], high[chain[-1]])
    for i in np.setdiff1d(order[known[order]], chain):
        if low[i] not in edges or high[i] not in edges:
            # A fine group inside a coarse one: the fine ones are incomplete, so the coarse one stands for them.
            k = np.searchsorted(edges, low[i], "right")
            if high[i] > edges[k] or (edges[k] < np.inf and known[order].all() and len(order) < len(chain) + 3):
                raise InputError(f"{describe(i)} overlaps {describe(chain[k - 1])}")
    return np.array(chain)


def _check_spacing(low: Array, bare: Mask, any_widths: bool, describe: Callable[[int], str]) -> None:
    """Among bare lower bounds, a lost row shows only as one group that is wider than those around it."""
    widths = np.diff(low)
    usual = np.median(widths) if len(widths) >= 4 else np.nan
    if not 2 * (widths == usual).sum() > len(widths) or (any_widths and (usual != 1 or len(widths) < 20)):
        return
    for i in np.flatnonzero((widths > usual) & bare[:-1]):
        inside = widths[i + 1] == usual if i + 1 < len(widths) else widths[i] == 2 == 2 * usual
        if inside and (widths[i - 1] <= usual if i else not any_widths or widths[0] == 2):
            raise InputError(
                f"there is a gap: no row for age {low[i] + usual:g}, after {describe(int(i))}; "
                f"if that group is meant to be wider, label it {low[i]:g}-{low[i + 1] - 1:g}"
            )
