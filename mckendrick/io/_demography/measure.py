"""What a table's values measure: by their header, by the title, and by the survivors beside them."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ..._errors import InputError
from ..._numerics import Array, Indices
from .._tables.cells import listing
from .._tables.facets import COLUMNS
from .._tables.selection import Selection, Series
from .._tables.words import measures_in, per_of
from .choices import alongside

FEW_SURVIVORS = 0.01
_UNITS = (1.0, 1e2, 1e3, 1e4, 1e5, 1e6)

MEASURES = {
    "m": "death rates",
    "q": "probabilities of dying",
    "p": "probabilities of surviving",
    "l": "survivors",
    "L": "person-years lived",
    "T": "person-years left",
    "e": "life expectancies",
    "deaths": "deaths",
    "exposures": "exposures",
    "population": "population",
    "fertility": "fertility rates",
    "births": "births",
    "tfr": "total fertility",
    "share": "shares",
}


def candidates(chosen: Selection, wanted: Sequence[str], stated: str | None = None) -> Iterator[tuple[str, Selection]]:
    """The wanted measures that the table has, best first, each with its rows and columns.

    Values under a header that names no measure are what the title says, or else the first that is wanted.
    """
    table, request = chosen.table, chosen.request
    present = chosen.measures()
    named = [measure for measure in ([stated] if stated else wanted) if measure in present]
    if named and request.sex and "" in present and table.sex and table.sex.axis == COLUMNS and not chosen.pinned:
        by_sex = chosen.measuring("")
        if {"female", "male"} <= set(by_sex.labels(table.sex)) and not any(
            chosen.measuring(named[0]).labels(table.sex)
        ):
            if named[0] == "population":  # of both sexes, beside its parts
                yield named[0], by_sex
                return
            if named[0] not in ("fertility", "births"):
                raise chosen.undecided(COLUMNS)
    if named:
        yield from ((measure, chosen.measuring(measure)) for measure in named)
        return
    what = MEASURES[stated or wanted[0]]
    columns = listing(chosen.labels(table.quantity[0]))
    if stated and (chosen.pinned or len(present) == 1):
        if stated == "deaths" and present == {"m"}:
            request.warn("the death rates were read as deaths; the exposures of births need --exposures fertility=FILE")
        yield stated, chosen.measuring("") if present == {""} else chosen
    elif chosen.pinned and len(present) == 1 and "" not in present:
        # Any column of counts can be asked for by name, and ecologists call fertility mx.
        if wanted[0] != "population" and (wanted[0], present) != ("fertility", {"m"}):
            held = MEASURES.get(min(present))
            advice = "; if it is survivors, give measure='l' (--measure)" * (not held and wanted[0] == "m")
            raise InputError(f"the column {columns} holds {held or 'something else'}, not {what}{advice}")
        yield wanted[0], chosen
    elif "" in present and (len(present) == 1 or _by_sex_or_year(chosen.measuring(""))):
        chosen = chosen.measuring("")
        titled = measures_in(table.title)
        fitting = [measure for measure in _hinted(chosen) if measure in wanted]
        if {"m", "q"} <= set(fitting):
            raise InputError(
                "the title names both rates and probabilities; give measure='m' or measure='q' (--measure)"
            )
        # The word "population" is in many a title and publisher's name, so it alone rules nothing out.
        others = [measure for measure in titled if measure != "population"]
        if others and not chosen.pinned and (not fitting or (wanted[0] == "population" and others[0] not in wanted)):
            raise InputError(f"the title says that the table holds {MEASURES[others[0]]}, not {what}")
        if "cumul" in chosen.words()[0].lower():
            request.warn(f"{chosen.describe()} is cumulative, and was read as if it were not; take differences first")
        if not fitting:
            request.note(f"the table does not say what its values are, and they were taken as {what}")
        yield (fitting or wanted)[0], chosen
    else:
        usable = "" in present or wanted[0] == "population" or (wanted[0] == "fertility" and "m" in present)
        advice = "; choose one with column= (--column)" * (usable and request.takes_column)
        raise InputError(f"found no {what} among the columns: {columns}{advice}")


def _by_sex_or_year(chosen: Selection) -> bool:
    facets = (chosen.table.sex, chosen.table.year)
    return any(facet and facet.axis == chosen.table.quantity[0].axis and any(chosen.labels(facet)) for facet in facets)


def _hinted(chosen: Selection) -> list[str]:
    """The measures that the rows' labels name, or else the title, or else the file's name."""
    _, keys, title = chosen.words()
    name = (chosen.request.member or chosen.request.name).rpartition(".")[0]
    named = [measure for measure in measures_in(keys) if measure != "population"] or measures_in(title)
    return named or [measure for measure in measures_in(name) if measure in ("m", "q", "l")]


def is_named(chosen: Selection, measure: str) -> bool:
    """Whether any words say that the values are this measure."""
    words = " ".join(chosen.words())
    if measure == "m" and per_of(words) == 100 and "m" not in measures_in(words):
        return False  # a percentage of mortality may well be of those who die
    return measure in chosen.measures() or measure in _hinted(chosen)


def are_survivors(values: Array) -> bool:
    """Whether they fall from a power of ten."""
    known = values[~np.isnan(values)]
    return len(known) > 2 and known[0] in _UNITS and bool((np.diff(known) <= 0).all()) and known[-1] < known[0]


def are_life_expectancies(series: Series) -> bool:
    """Whether they fall after childhood, but never faster than age rises."""
    falls, widths = -np.diff(series.values), np.diff(series.groups.edges[:-1])
    steady = len(falls) > 1 and bool((falls <= widths + 0.15).all())
    return (
        steady
        and series.values.max() > 5
        and bool(falls[0] > 0 or falls[1:].sum() > 5)
        and (falls[1:] > 0).mean() > 0.7
    )


def _resolution(values: Array) -> float:
    known = values[np.isfinite(values)]
    return next((10.0**-k for k in range(9) if np.allclose(known.round(k), known, 1e-12, 0)), 0.0)


class Witness(NamedTuple):
    """The probabilities of dying that follow from another column of the same life table."""

    dying: Array  # in each group but the last; NaN where the column cannot tell
    name: str
    sure: bool  # its header says what it is
    noise: Array | float = 0.05  # in `dying`, from the column's rounding

    def _gaps(self, series: Series, measure: str, per: float) -> Array:
        values = series.values[:-1] / per
        hazards = values * np.diff(series.groups.edges[:-1])
        gaps: Array = {
            "m": np.minimum(*(np.abs(q - self.dying) for q in (-np.expm1(-hazards), hazards / (1 + hazards / 2)))),
            "q": np.abs(values - self.dying),
            "p": np.abs(1 - values - self.dying),
        }[measure]
        return gaps

    def outliers(self, series: Series, measure: str, per: float) -> Indices:
        """The groups whose values are too far from them for rounding, or the shape of mortality, to explain."""
        rounding = _resolution(series.values) / per * np.diff(series.groups.edges[:-1])
        return np.flatnonzero(self._gaps(series, measure, per) > 0.3 * self.dying + self.noise + rounding + 1e-4)

    def miss(self, series: Series, measure: str, per: float) -> float:
        """The relative distance from them of these values, read as this measure."""
        gaps = self._gaps(series, measure, per)
        known = ~np.isnan(gaps)
        return float(gaps[known].sum() / self.dying[known].sum()) if self.dying[known].sum() > 0 else np.nan

    def verdict(self, series: Series, measure: str, per: float) -> tuple[str, float, bool] | None:
        """The measure and unit that fit, and whether no other measure could. None if nothing fits.

        The given ones stand unless others fit far better: at low rates, rounding hides the gap between q and m.
        """
        ours = self.miss(series, measure, per)
        if np.isnan(ours):
            return measure, per, False
        misses = {name: min((self.miss(series, name, unit), unit) for unit in (per, *_UNITS)) for name in "mqp"}
        best, second = sorted(misses, key=misses.__getitem__)[:2]
        clear = 4 * misses[best][0] + 1e-9 < misses[second][0]
        if misses[best][0] > 0.3 or (misses[best][0] > 0.1 and not clear and ours > 0.3):
            return None
        found = best if clear or misses[measure][0] > 0.3 else measure
        return found, misses[found][1], clear


def witness(whole: Selection, chosen: Selection, series: Series) -> Witness | None:
    """From the table's survivors, named or not, or else from its life expectancies or its probabilities."""
    quantity, _ = whole.table.quantity
    widths, used = np.diff(series.groups.edges[:-1]), whole.table.used.copy()
    for measure in (measure for measure in ("l", "", "e", "q", "p") if measure in whole.measures()):
        others = alongside(whole.measuring(measure), chosen)
        if not all(map(len, others.index)):
            continue
        for name, part in list(others.split(quantity))[:12]:
            with suppress(InputError), np.errstate(all="ignore"), whole.request.unheard():
                other, whole.table.used = part.series(), used.copy()
                values = other.values
                if not np.array_equal(other.groups.edges[:-1], series.groups.edges[:-1]) or len(values) < 2:
                    continue
                if measure == "e":
                    dying = 1 - (values[:-1] - widths / 2) / (values[1:] + widths / 2)
                    usable = (widths <= 5) & (widths < 2 * values[1:]) & (dying > 0.02)
                    if usable.sum() > 2:
                        return Witness(np.where(usable, dying, np.nan), name, True)
                elif measure in ("q", "p"):
                    if chosen.measures() == {"m"} and len(set(values)) > 2 and np.nanmax(values) <= 1:
                        return Witness(values[:-1] if measure == "q" else 1 - values[:-1], name, True)
                elif measure == "l" or (are_survivors(values) and not np.array_equal(values, series.values)):
                    many = values[:-1] > FEW_SURVIVORS * values[0]
                    return Witness(
                        np.where(many, 1 - values[1:] / values[:-1], np.nan),
                        name,
                        measure == "l",
                        2 * _resolution(values) / values[:-1],
                    )
    return None
