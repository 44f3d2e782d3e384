"""The model that a command works on: an example's name, a model table, or a file for each rate."""

import argparse
import os
from typing import Any, NamedTuple

from .. import examples
from .._errors import DataWarning, InputError, warn
from .._model import Model, Timeline

EXAMPLES = {"japan": examples.japan, "urban_rural": examples.urban_rural, "medfly": examples.medfly}
# Each example's unit of age, and whether it counts in thousands.
_UNITS = {examples.japan: ("years", True), examples.urban_rural: ("years", True), examples.medfly: ("days", False)}

_ROLES = ("mortality", "fertility", "population")
# The flags that mean nothing without a certain file.
_NEEDS = {
    "fertility": "mortality",
    "population": "mortality",
    "exposures": "mortality",
    "measure": "mortality",
    "column": "mortality",
    "per": "mortality",
    "tfr": "fertility",
    "sex_ratio": "fertility",
    "unit": "mortality",
}
_SMOOTHED = "Mortality and fertility were graduated: they are smooth curves that keep each age group's figure."


class Loaded(NamedTuple):
    title: str
    model: Model
    initial: Any
    notes: tuple[str, ...] = ()  # every assumption made in reading, in plain sentences
    files: tuple[str, ...] = ()
    timeline: Timeline | None = None  # if the source has several years; `model` is then the first year's
    age_unit: str | None = None  # as far as the source says
    thousands: bool = False  # whether the population is counted in them


def add_source(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("source", nargs="?", help=f"a model table, or an example: {', '.join(EXAMPLES)}")
    add = parser.add_argument_group("published files, in place of a model table").add_argument
    add("--mortality", metavar="FILE", help="death rates, a life table, or deaths")
    add("--fertility", metavar="FILE", help="fertility by the mother's age")
    add("--population", metavar="FILE", help="people by age")
    add(
        "--exposures",
        metavar="[ROLE=]FILE",
        action="append",
        help="those at risk, for deaths; with fertility=, for births",
    )
    add("--tfr", metavar="N|FILE", help="total fertility, if --fertility has each age's percentage of it")
    add("--sex-ratio", metavar="N|FILE", help="boys born per girl (1.05); 0 if --fertility counts daughters only")
    add = parser.add_argument_group(
        "what to read",
        "ROLE is mortality, fertility or population. Without it, a choice is for every file that has it.",
    ).add_argument
    add("--year", help="a year or a period, such as 2015 or 2010-2015")
    add("--sex", help="female, male or total")
    add("--where", metavar="[COLUMN=]VALUE", action="append", help="only these rows, such as name=Japan")
    add("--sheet", metavar="[ROLE=]NAME", action="append", help="a workbook's sheet")
    add("--column", metavar="[ROLE=]NAME", action="append", help="the column of values")
    add("--smooth", action="store_true", help="graduate mortality and fertility into smooth curves")
    add = parser.add_argument_group("what a file does not say itself").add_argument
    add("--measure", help="what --mortality holds: m, q, p, l, L or deaths")
    add("--per", metavar="[ROLE=]N", action="append", help="1000 for rates per 1,000; without ROLE, of fertility")
    add(
        "--unit",
        metavar="[ROLE=]N",
        action="append",
        help="1000 for a population in thousands; with ROLE, its exposures",
    )
    add("--age", metavar="[ROLE=]KIND", action="append", help="the kind of age: completed, reached, midpoint or exact")
    add("--decimal", metavar="MARK", help="the decimal mark, '.' or ','")
    add("--d", dest="decimal", help=argparse.SUPPRESS)  # a released abbreviation, which --digits would make ambiguous
    add("--encoding", help="the encoding of text files, such as cp1250")


def load(arguments: argparse.Namespace, *, timeline: bool = False) -> Loaded:
    """Read the source. A table of several years needs --year, unless the command can use a `timeline`."""
    name = arguments.source
    if name is not None and arguments.mortality is not None:
        raise InputError(f"give {name} or --mortality, not both")
    if name is None and arguments.mortality is None:
        raise InputError(f"give a model table, an example ({', '.join(EXAMPLES)}), or --mortality and --fertility")
    for flag, needed in _NEEDS.items():
        if getattr(arguments, flag) is not None and getattr(arguments, needed) is None:
            raise InputError(f"--{flag.replace('_', '-')} goes with --{needed}, which is not given")
    if name is None:
        return _published(arguments)
    example = EXAMPLES.get(name.replace("-", "_").lower())
    if example is not None and not os.path.isfile(name):
        for flag in ("year", "sex", "where", "sheet", "smooth", "decimal", "encoding", "age"):
            if getattr(arguments, flag):
                raise InputError(f"--{flag} is for files, and {name} is an example")
        unit, thousands = _UNITS[example]
        return Loaded(f"{name} (example)", *example(), age_unit=unit, thousands=thousands)
    if not os.path.exists(name):
        raise InputError(f"{name} is neither a file nor an example; the examples are {', '.join(EXAMPLES)}")
    return _model_table(arguments, timeline)


def conditions(given: list[str] | None) -> dict[str, str]:
    """The values of --where by column. A value given alone has the column ""."""
    where: dict[str, str] = {}
    for condition in given or ():
        column, value = condition.split("=", 1) if "=" in condition else ("", condition)
        if where.setdefault(column.strip(), value) != value:
            raise InputError(f"--where has both {where[column.strip()]} and {value}; give each as COLUMN=VALUE, once")
    return where


def _by_role(flag: str, given: list[str] | None) -> dict[str, str]:
    """A flag's values by the file they are for. One for any file has the role ""."""
    found: dict[str, str] = {}
    for item in given or ():
        role, _, value = item.partition("=")
        role, value = (role, value) if role in _ROLES else ("", item)
        if not role and flag in ("unit", "exposures"):  # released as plain flags, of which the last counts
            found[role] = value
        if found.setdefault(role, value) != value:
            raise InputError(f"--{flag} is given twice; say which file each is for, as in --{flag} mortality={value}")
    return found


def _number_or_file(given: str | None) -> float | str | None:
    try:
        return None if given is None else float(given)
    except ValueError:
        return given


def _model_table(arguments: argparse.Namespace, timeline: bool) -> Loaded:
    from ..io._demography.model_table import model_table
    from ..io._graduation import graduate
    from ..io._request import Request
    from ..io._tables.cells import listing

    name, sheet, where = arguments.source, (arguments.sheet or [None])[-1], conditions(arguments.where)
    how = arguments.decimal, arguments.encoding, (arguments.age or [None])[-1]
    request = Request(name, arguments.year, arguments.sex, None, sheet, where, *how)
    model, initial = model_table(request, graduate if arguments.smooth else None)
    notes = (*request.notes, *[_SMOOTHED] * arguments.smooth)
    title = request.name if arguments.year is None else f"{request.name}, {arguments.year}"
    unit = request.age_unit
    if isinstance(model, Model):
        return Loaded(title, model, initial, notes, (name,), age_unit=unit)
    if len(model) > 1 and not timeline:
        raise InputError(f"{name} has several years: {listing(f'{t:g}' for t in model)}; choose one with --year")
    return Loaded(title, model[model.times[0]], initial, notes, (name,), model, unit)


def _published(arguments: argparse.Namespace) -> Loaded:
    from ..io._demography.fertility import fertility
    from ..io._demography.mortality import mortality
    from ..io._demography.population import population
    from ..io._graduation import graduate
    from ..io._request import Request
    from ..io._tables.words import sex_of

    where = conditions(arguments.where)
    choices = {
        flag: _by_role(flag, getattr(arguments, flag))
        for flag in ("sheet", "column", "per", "unit", "exposures", "age")
    }
    paths = {role: getattr(arguments, role) for role in _ROLES if getattr(arguments, role) is not None}
    for flag, by_role in choices.items():
        for role in set(by_role) - {
            "",
            *(role for role in paths if role != "population" or flag not in ("per", "exposures")),
        }:
            raise InputError(
                f"--{flag} {role}={by_role[role]} has no {'rates' if role in paths else 'file'} to apply to"
            )
    per: dict[str, Any] = choices.pop("per")
    if "" in per:
        per.setdefault("fertility" if "fertility" in paths else "mortality", per.pop(""))
    exposures, ages = choices.pop("exposures"), choices.pop("age")
    unit: dict[str, Any] = {role: _number_or_file(given) for role, given in choices.pop("unit").items()}
    if "" in unit and "population" not in paths and not exposures:
        raise InputError("--unit goes with --population, which is not given; for exposures give --unit mortality=N")
    if "" in unit:
        unit.setdefault("population" if "population" in paths else min(exposures) or "mortality", unit.pop(""))
    notes: list[str] = []
    found: set[str] = set()
    shared = {f"where {column}": f"--where {column}{'=' * bool(column)}{value}" for column, value in where.items()}
    shared |= {flag: f"--{flag} {by_role['']}" for flag, by_role in choices.items() if "" in by_role}

    def request(role: str) -> Request:
        column, sheet = (choices[flag].get(role, choices[flag].get("")) for flag in ("column", "sheet"))
        optional = {choice for choice in shared if role not in choices.get(choice, ()) and len(paths) > 1}
        optional |= {"year", "sex"} if len(paths) > 1 else set()
        how = arguments.decimal, arguments.encoding, ages.get(role, ages.get("")), notes, frozenset(optional), found
        return Request(paths[role], arguments.year, arguments.sex, column, sheet, where, *how)

    tfr, sex_ratio = _number_or_file(arguments.tfr), _number_or_file(arguments.sex_ratio)
    first, at_risk = request("mortality"), exposures.get("mortality", exposures.get(""))
    deaths = mortality(first, arguments.measure, per.get("mortality"), at_risk, unit.get("mortality"))
    options = sex_ratio, per.get("fertility"), tfr, exposures.get("fertility"), unit.get("fertility")
    births = fertility(request("fertility"), *options) if "fertility" in paths else None
    people = population(request("population"), unit.get("population")) if "population" in paths else None
    for choice in sorted(set(shared) - found):
        raise InputError(f"{shared[choice]} matches nothing in {' or '.join(paths.values())}")
    if births is None:
        notes.append("No fertility was given, so there are no births.")
    elif (sex := sex_of(arguments.sex or deaths.sex)) in ("male", "total"):
        notes.append(f"Fertility is daughters per woman, but mortality is the {sex} one; growth needs --sex female.")
        warn(notes[-1], DataWarning)
    rates: list[Any] = [deaths.rates, births or 0.0]
    if arguments.smooth:
        rates = [graduate(deaths.rates, deaths.kind), graduate(births, "fertility") if births else 0.0]
        notes.append(_SMOOTHED)
    files = (*paths.values(), *(x for x in (*exposures.values(), tfr, sex_ratio) if isinstance(x, str)))
    title = [os.path.basename(paths["mortality"]), *where.values(), deaths.year or arguments.year, deaths.sex]
    return Loaded(", ".join(filter(None, title)), Model(*rates), people, tuple(notes), files, age_unit=first.age_unit)
