"""Every year of published mortality and fertility, as a `Timeline` of models."""

import math
import numbers
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple, TypeVar

from ..._errors import InputError, finite_number
from ..._model import Curve, Model, Steps, Timeline
from .._graduation import graduate
from .._request import Request, Source, Where
from .._tables.cells import listing, text
from .._tables.words import sex_of
from .fertility import Fertility, fertility
from .mortality import Mortality, mortality
from .years import every_year, year_at, years_of

T = TypeVar("T")

_CHOICES = ("sex", "column", "sheet", "where", "decimal", "encoding", "age")
_OPTIONS = {
    "mortality": ("measure", "per", "exposures", "unit"),
    "fertility": ("sex_ratio", "per", "tfr", "exposures", "unit"),
}


class Rates(NamedTuple):
    model: Timeline[Model]
    sex_ratios: dict[float, float]  # as in `Fertility`, at the timeline's times
    sex: str  # of the mortality, if its table says


def read_timeline(
    mortality: Source,
    fertility: Source | None = None,
    *,
    sex: str | None = None,
    where: Where = None,
    start: float | None = None,
    until: float | None = None,
    smooth: bool = False,
    mortality_options: Mapping[str, object] | None = None,
    fertility_options: Mapping[str, object] | None = None,
) -> Timeline[Model]:
    """A model for every year or period of published tables, each of which is parsed once.

    Parameters
    ----------
    mortality, fertility
        Tables, as for `read_mortality` and `read_fertility`. One with a single schedule holds at all times.
    sex, where
        As there, for each table that has them.
    start, until
        The first time, and one from which no year is read. By default, from the first that both tables cover.
    smooth
        Whether to `graduate` the rates.
    mortality_options, fertility_options
        Any other keywords of the two readers but `year`, such as `{"per": 1000}`.

    Returns
    -------
    Timeline
        Each year's rates hold from its start until the next, and the last hold on. Its `notes` say what was assumed.

    Examples
    --------
    >>> import io, mckendrick as mk
    >>> rates = mk.io.read_timeline(io.StringIO("year,age,mx\\n2000,0+,0.1\\n2010,0+,0.05\\n"))
    >>> rates.times, rates.at(2015).Q(40)
    ((2000.0, 2010.0), -0.05)
    """
    notes: list[str] = []
    found: set[str] = set()

    def reader(role: str, source: Source, given: Mapping[str, Any] | None) -> tuple[Request, list[Any]]:
        options = {"sex": sex, "where": where, **(given or {})}
        for name in sorted(set(options) - {*_CHOICES, *_OPTIONS[role]}):
            raise InputError(f"{role}_options has {name!r}; the keywords are {listing(_CHOICES + _OPTIONS[role])}")
        choices: dict[str, Any] = {name: options.get(name) for name in _CHOICES}
        request = Request(source, notes=notes, found=found, **choices)
        if fertility is not None:
            request.shared = frozenset({"sex", *(f"where {column}" for column, _ in request.conditions)})
        return request, [options.get(name) for name in _OPTIONS[role]]

    deaths = reader("mortality", mortality, mortality_options)
    births = None if fertility is None else reader("fertility", fertility, fertility_options)
    begin = None if start is None else finite_number("start", start)
    rates = changing_rates(deaths, births, begin, math.inf if until is None else finite_number("until", until), smooth)
    for column, value in deaths[0].conditions + (births[0].conditions if births else []):
        if f"where {column}" not in found:
            raise InputError(f"where has {column}{'=' * bool(column)}{value}, which matches nothing in either table")
    if births is not None and (of := sex_of(text(sex or rates.sex))) in ("male", "total"):
        deaths[0].warn(f"fertility is daughters per woman, but mortality is the {of} one; growth needs sex='female'")
    rates.model.notes = tuple(notes)
    return rates.model


def dated_tables(
    deaths: tuple[Request, list[Any]], births: tuple[Request, list[Any]] | None
) -> list[tuple[Request, dict[float, str]]]:
    """The years of mortality, of fertility, and of any tables of the sex ratio and of total fertility."""
    found = [(deaths[0], years_of(deaths[0]))]
    if births is not None:
        request, options = births[0], dict(zip(_OPTIONS["fertility"], births[1], strict=True))
        found.append((request, years_of(request)))
        for given in options["sex_ratio"], options["tfr"]:
            if given is not None and not isinstance(given, numbers.Number):
                found.append((companion := request.for_file(given), years_of(companion, by_age=False)))
    return found


def changing_rates(
    deaths: tuple[Request, list[Any]],
    births: tuple[Request, list[Any]] | None,
    start: float | None,
    until: float,
    smooth: bool,
) -> Rates:
    """Each request comes with the other arguments of its reader."""
    dated = dated_tables(deaths, births)
    years = [own for _, own in dated]
    changing = [(request, own) for request, own in dated if len(own) > 1]
    if start is None:
        start = max((min(own) for _, own in changing), default=min(next(filter(None, years), {}), default=None))
        if start is None:
            raise InputError(f"{deaths[0].name} has no years; give start=, or read it with read_mortality")
        for request, own in changing:
            if min(own) < start:
                request.warn(f"the years before {start:g} were left out, since the other table lacks them; give start=")
    for request, own in changing:
        *_, before, last = own
        if start < min(own):
            raise InputError(f"{request.name} begins in {own[min(own)]}, after the start at {start:g}; start later")
        if last + (last - before) < min(until, max(max(other) for _, other in changing)):
            request.warn(f"the table ends in {own[last]}, before another does, and its last values were kept on")

    def each(request: Request, own: dict[float, str], read: Callable[[], T]) -> dict[float, T]:
        if len(own) > 1:
            return every_year(request, own, read, start, until)
        request.note("the table's one schedule holds at all times")
        return {start: read()}

    dying: dict[float, Mortality] = each(deaths[0], years[0], partial(mortality, deaths[0], *deaths[1]))
    bearing: dict[float, Fertility] = {}
    if births is not None:
        # Fertility changes whenever its ages, its total or the sex ratio do.
        times = sorted({time for own in years[1:] if len(own) > 1 for time in own})
        labels = {time: year_at(years[1], time) if len(years[1]) > 1 else "" for time in times}
        bearing = each(births[0], labels, partial(fertility, births[0], *births[1]))
    models, ratios, ratio = {}, {}, 0.0
    mu: Steps | Curve | float = 0.0
    m = mu
    for time in sorted({*dying, *bearing}):
        if time in dying:
            mu = graduate(dying[time].rates, dying[time].kind) if smooth else dying[time].rates
        if time in bearing:
            daughters, ratio = bearing[time]
            m = graduate(daughters, "fertility") if smooth else daughters
        models[time], ratios[time] = Model(mu, m), ratio
    return Rates(Timeline(models), ratios, dying[start].sex)
