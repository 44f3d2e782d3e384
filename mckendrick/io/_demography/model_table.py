"""Model tables: one row for each age group and state, and perhaps for each year."""

import difflib
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..._errors import InputError
from ..._model import Counts, Model, Steps, Timeline, men_among
from ..._numerics import Array, Indices
from .._request import Request, Source, Where, Year
from .._tables.ages import Groups
from .._tables.cells import folded, listing, plain
from .._tables.facets import ROWS, Facet
from .._tables.selection import Selection, Series
from .._tables.table import Table
from .._tables.words import destination, per_of
from .age import age_unit, exact_ages
from .choices import by_year, in_year, of_sex, tables
from .measure import witness
from .mortality import check_end, repair, report_repairs
from .plausible import check_fertility, check_mortality
from .schedules import broken_off, counted, gap, zero_outside
from .unit import per_person, rate_unit

_KNOWN = ("age", "state", "year", "mortality", "fertility", "population", "deaths", "births")
_NAMES = {"m": "mortality"}
_IN_HEADER = "a header such as 'mortality per 1,000' or 'population (thousands)'"

Smoother = Callable[[Steps, str], Any]


def read_model(
    path: Source,
    *,
    year: Year = None,
    sex: str | None = None,
    sheet: str | int | None = None,
    where: Where = None,
    age: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> tuple[Model | Timeline[Model], Counts | None]:
    """Read a model table.

    The columns are `age`, optionally `state`, and either rates (`mortality`, `fertility`, `to_<state>`, optionally
    `population`) or counts (`population`, `deaths`, `births`, `to_<state>`). Fertility and births are of daughters.

    Parameters
    ----------
    path, year, sex, sheet, where, age, decimal, encoding
        As in `read_mortality`.

    Returns
    -------
    model : Model or Timeline
        A `Timeline` if the table has a `year` column, unless `year` picks one. Its `notes` say what was assumed.
    population : Counts or None
        The first year's, if the table has one.

    Examples
    --------
    >>> import io, mckendrick as mk
    >>> model, people = mk.io.read_model(io.StringIO("age,mortality,fertility\\n0,0.5,1\\n"))
    >>> round(mk.stable(model).R0, 9)
    2.0
    """
    return model_table(Request(path, year, sex, None, sheet, where, decimal, encoding, age))


def model_table(request: Request, smooth: Smoother | None = None) -> tuple[Model | Timeline[Model], Counts | None]:
    request.takes_column = False
    with request.naming_file():
        found: dict[float, tuple[Model, Counts | None]] = {}
        repaired: dict[str, Array] = {}
        read = tables(request, every_year=request.year is None)
        # A year in a header, as in "population 2015", makes no timeline.
        timed = request.year is None and (len(read) > 1 or (read[0].year is not None and read[0].year.axis == ROWS))
        for table in read:
            whole = of_sex(Selection.of(table), request.sex)
            years = by_year(whole) if timed else {0.0: in_year(whole, request.year)}
            reader = _Reader(whole if timed else years[0.0], smooth, repaired)
            found |= {year: reader.model(chosen) for year, chosen in years.items()}
        report_repairs(request, repaired)
        model, people = found[min(found)]
        result = Timeline({year: model for year, (model, _) in found.items()}) if timed else model
        men = men_among(model.states)
        if men is not None and model._covered.M.coef.any() and not model._covered.M.coef[..., men].any():
            request.warn(
                "the newborn join their mother's state, so no sons are born; for two sexes, name the column 'sex' "
                "and join the sexes with two_sexes (--two-sexes)"
            )
        result.notes, request.age_unit = request.account(), age_unit(whole)
        if people is not None:
            people.notes = result.notes
        return result, people


class _State(NamedTuple):
    edges: Array
    rates: dict[str, Array]  # mortality and fertility
    moves: Array  # by age group and destination
    people: Array | None


class _Reader:
    """Holds a table's numbers, converted once, with a row for each age and a column for each quantity."""

    def __init__(self, whole: Selection, smooth: Smoother | None, repaired: dict[str, Array]) -> None:
        self.table, self.request, self.smooth, self.repaired = whole.table, whole.request, smooth, repaired
        table = whole.table
        assert table.age is not None
        self.axis = table.age.axis
        self.state = _state_facet(table)
        self.states = [""] if self.state is None else _state_names(whole, self.state)
        quantity, _ = table.quantity
        if quantity.axis == self.axis or (self.state and self.state.axis != self.axis):
            raise InputError("a model table has a column for each of mortality, fertility and so on; rearrange it")
        self.places = self._places(whole)
        self.names = list(self.places)
        self.counted = "mortality" not in self.places
        self.moves = [k for k, name in enumerate(self.names) if name.startswith("to_")]
        self.targets = [self.states.index(self.names[k][3:]) for k in self.moves]
        block = whole.along(1 - self.axis, np.array(list(self.places.values()))).block()
        self.values = np.empty((len(table.age.codes), len(self.names)))
        self.values[whole.index[self.axis]] = block if self.axis == ROWS else block.T
        self._per: dict[str, float] = {}
        for name, place in self.places.items():
            if self.counted and name != "population" and per_of(header := quantity.labels[quantity.codes[place]]):
                raise InputError(f"{header!r} is a rate, in a table of counts; give all rates or all counts")
        self.request.note(
            "rates are counts divided by the population, and births are daughters"
            if self.counted
            else "fertility was taken to count daughters only"
        )

    def _places(self, whole: Selection) -> dict[str, int]:
        """Where each of the model's quantities is, by its name in a clean table."""
        table = self.table
        quantity, measures = table.quantity
        places: dict[str, int] = {}
        unknown = [table.own_names[c] for c in table.key_columns if table.key(c) not in (self.state, table.year)]
        unknown = [name for name in unknown if name and name != quantity.name]
        spare = []
        for place in whole.index[quantity.axis]:
            header = quantity.labels[quantity.codes[place]]
            own = header if quantity.axis == ROWS else table.own_names[table.columns[place]]
            measure = measures[quantity.codes[place]]
            name = _NAMES.get(measure, measure)
            if (target := destination(own)) is not None:
                name = f"to_{self._state_named(target, own)}"
            elif name not in _KNOWN:
                spare.append(header)
                continue
            elif name == "fertility" and "asfr" in folded(header) and "daughter" not in folded(header):
                raise InputError(
                    f"the column {header!r} may count sons too, and a model table counts daughters; name it "
                    "'fertility' if it does, or read it with read_fertility (--fertility)"
                )
            if name in places:
                raise whole.along(quantity.axis, np.array([places[name], place])).undecided(quantity.axis)
            places[name] = int(place)
        lacking = [name for name in _KNOWN[3:] if name not in places] + ["state"] * (self.state is None)
        for header in unknown + spare:
            for meant in difflib.get_close_matches(folded(header), lacking, 1, 0.8):
                raise InputError(f"the column {header!r} is unknown; did you mean {meant!r}?")
        if "mortality" not in places and not {"deaths", "population"} <= set(places):
            raise InputError(
                "a model table needs the column mortality, or deaths and population, and this has "
                f"{listing(filter(None, table.names))}; read a published table with read_mortality (--mortality)"
            )
        if "mortality" in places and "deaths" in places:
            spare.append("deaths")
            del places["deaths"]
        if "mortality" in places and {"fertility", "births"} <= set(places):
            spare.append("births")
            del places["births"]
        if ("births" if "mortality" in places else "fertility") in places:
            raise InputError("the table mixes rates and counts; give mortality and fertility, or deaths and births")
        if spare:
            self.request.warn(f"set aside as no column of a model table: {listing(map(repr, spare))}")
        return places

    def _series(self, chosen: Selection, groups: Groups, index: Indices, name: str) -> Series:
        """One quantity by age, per person or multiplied out."""
        table, place = self.table, self.places[name]
        rows, columns = np.broadcast_arrays(*((index, place) if self.axis == ROWS else (place, index)))
        series = Series(groups, self.values[index, self.names.index(name)], table.rows[rows], table.columns[columns])
        if self._per.get(name) == 1:
            return series
        column, measure = chosen.along(1 - self.axis, np.array([place])), {"mortality": "m"}.get(name, name)
        if name == "population" or self.counted:
            return series._replace(values=counted(column, series, measure, advice=_IN_HEADER))
        if name not in self._per:
            stated = (
                per_of(column.words()[0])
                if name.startswith("to_")
                else rate_unit(column, measure, _IN_HEADER).told(column)
            )
            self._per[name] = stated or 1.0
            if self._per[name] != 1:
                self.request.note(f"{name} was read as per {stated:,g}")
        return series._replace(values=per_person(column, series, self._per[name]))

    def _check_survivors(self, chosen: Selection, rates: Series) -> None:
        seen = witness(chosen, chosen, rates) if chosen.measures() & {"l", "e"} else None
        if rates.values[0] == 0 and "mx" in self.table.own_names and not seen:
            self.request.warn(
                "mx starts at 0, as an ecologist's fecundity does; if it is mortality, name it so, and otherwise "
                "name the survivors lx"
            )
        if seen is None:
            return
        verdict = seen.verdict(rates, "m", 1.0)
        if seen.sure if verdict is None else verdict[:2] != ("m", 1.0):
            raise InputError(
                f"the mortality{chosen.of_year} is not the death rate that the column {seen.name!r} shows (in "
                "ecologists' tables mx is fecundity); read a life table with read_mortality and read_fertility "
                "(--mortality, --fertility). For births in pulses, mx must be 0 at age 0: see discrete.from_schedule"
            )

    def _state_named(self, target: str, header: str) -> str:
        for same in (str, plain, folded):
            found = [state for state in self.states if state and same(state) == same(target)]
            if len(found) == 1:
                return found[0]
        known = f"the states are {listing(self.states)}" if self.state else "the table has no state column"
        raise InputError(f"the column {header!r} leads to {target!r}, which is no state; {known}")

    def model(self, chosen: Selection) -> tuple[Model, Counts | None]:
        parts = {"": chosen} if self.state is None else dict(chosen.split(self.state))
        for state in self.states:
            if state not in parts:
                raise InputError(f"there are no rows for the state {state!r}{chosen.of_year}")
        states = {state: self._state(parts[state], state) for state in self.states}
        first = states[self.states[0]]
        alike = all(np.array_equal(other.edges, first.edges) for other in states.values())
        people = None
        if any(state.people is not None for state in states.values()):
            if not alike:
                raise InputError("the states have different age groups; with a population, give them all the same")
            for name in (name for name, state in states.items() if state.people is None):
                raise InputError(f"population is missing for the state {name!r}{chosen.of_year}")
            counts = np.column_stack([state.people for state in states.values() if state.people is not None])
            people = Counts(first.edges, counts if self.state else counts[:, 0])

        def rate(name: str) -> Any:
            if alike and self.state and not self.smooth:
                return Steps(first.edges, np.column_stack([state.rates[name] for state in states.values()]))
            found = {key: Steps(state.edges, state.rates[name]) for key, state in states.items()}
            smoothed = {key: self.smooth(steps, name) if self.smooth else steps for key, steps in found.items()}
            return smoothed if self.state else smoothed[""]

        moves: Any = None
        if self.moves and alike:
            matrix = np.zeros((len(first.edges) - 1, len(states), len(states)))
            matrix[:, self.targets] = np.stack([state.moves for state in states.values()], axis=-1)
            moves = Steps(first.edges, matrix)
        elif self.moves:
            moves = {
                (origin, self.states[target]): Steps(state.edges, state.moves[:, k])
                for origin, state in states.items()
                for k, target in enumerate(self.targets)
            }
        return Model(rate("mortality"), rate("fertility"), moves, states=self.states if self.state else None), people

    def _state(self, chosen: Selection, state: str) -> _State:
        place = " ".join(filter(None, [chosen.year, state and f"the state {state!r}"]))
        chosen = replace(chosen, year=place).by_age()
        index = chosen.index[self.axis]
        groups = chosen.tiled(np.ones(len(index), bool), any_widths=True)
        index = index[groups.order]
        if len(index) > 3 and (fault := broken_off(chosen, groups)):
            self.request.warn(fault)
        series = {name: self._series(chosen, groups, index, name) for name in self.names}

        def rates(counts: Array, name: str) -> Array:
            if people is None or not self.counted:
                return counts
            for i in np.flatnonzero((people == 0) & (counts.reshape(len(people), -1) > 0).any(1))[:1]:
                raise gap(chosen, series["population"], int(i), f"there are {name}, but population", "0")
            return (counts.T / np.where(people > 0, people, 1.0)).T

        people = None
        if "population" in self.places:
            if self.counted or not np.isnan(series["population"].values).all():
                people = zero_outside(chosen, series["population"], "population", young=False)
            elif not chosen.table.year:
                self.request.warn("the column of population is empty")
        deaths = series["deaths" if self.counted else "mortality"]
        if people is not None and self.counted:
            for i in np.flatnonzero((people == 0) & (groups.edges[:-1] < 0.75 * groups.edges[-2]))[:1]:
                raise gap(chosen, series["population"], int(i), "population", "0, which gives no rate,")
            deaths = deaths._replace(values=deaths.values / np.where(people > 0, people, np.nan))
        self._check_survivors(chosen, deaths)
        mortality, self.repaired[place] = repair(chosen, deaths, immortal=True)
        fertility = np.zeros(len(index))
        if (name := "births" if self.counted else "fertility") in self.places:
            fertility = rates(
                zero_outside(chosen, series[name], name, young=True, never=bool(state) or chosen.sex == "male"), name
            )
        if len(self.states) == 1:
            check_mortality(chosen, groups.edges[:-1], mortality, f"say its unit in {_IN_HEADER}")
        closed = np.append(groups.edges[:-1], 2 * groups.edges[-2] - groups.edges[max(-3, -len(groups.edges))])
        check_fertility(
            chosen, closed, fertility * np.diff(closed), f"say their unit in {_IN_HEADER}", several=len(self.states) > 1
        )
        moves = np.array([series[self.names[k]].values for k in self.moves]).reshape(-1, len(index)).T
        for k, (column, target) in enumerate(zip(self.moves, self.targets, strict=True)):
            own = self.states[target] == state
            if own and (moves[:, k] > 0).any():
                raise InputError(f"{self.names[column]} is above 0{chosen.of_year}; staying is no move, so write 0")
        for k in np.flatnonzero(np.isnan(moves).any(0)).tolist():
            name = self.names[self.moves[k]]
            own = self.states[self.targets[k]] == state
            moves[:, k] = 0.0 if own else zero_outside(chosen, series[name], name, young=True, never=True)
        edges = groups.edges
        if np.isnan(edges[-1]):
            check_end(chosen, deaths, mortality[-1])
            edges = groups.open()
        elif edges[-1] < np.inf:
            self.request.warn(
                f"the last age group ends at {edges[-1]:g}, so nobody outlives that age; add + to open it"
            )
        edges = exact_ages(chosen, groups, edges)
        return _State(edges, {"mortality": mortality, "fertility": fertility}, rates(moves, "moves"), people)


def _state_facet(table: Table) -> Facet | None:
    """The column named state, or else the one that holds the destinations of the to_ columns."""
    keys = table.keys
    targets = {folded(target) for name in table.own_names if (target := destination(name))}
    named = [key for key in keys if folded(key.name) in ("state", "states")]
    named = named or [key for key in keys if targets and targets <= set(map(folded, key.labels))]
    return named[0] if named else None


def _state_names(whole: Selection, state: Facet) -> list[str]:
    parts = dict(whole.split(state))
    table = whole.table
    assert table.age is not None
    ages = table.age_groups[table.age.codes, 2]
    parts = {name: part for name, part in parts.items() if not np.isnan(ages[part.index[table.age.axis]]).all()}

    def row(name: str) -> str:
        return table.grid.row_name(table.rows[parts[name].index[ROWS][0]])

    if "" in parts:
        raise InputError(f"state is empty in {row('')}")
    spellings: dict[str, str] = {}
    for name, part in parts.items():
        other = spellings.setdefault(folded(name) or name, name)
        if other != name and not set(part.labels(table.age)) & set(parts[other].labels(table.age)):
            raise InputError(f"a state is spelled {other!r} in {row(other)} and {name!r} in {row(name)}; choose one")
    return list(parts)
