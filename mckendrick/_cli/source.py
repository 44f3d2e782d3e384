"""The model that a command works on: an example's name, a model table, the UN's folder, or a file for each rate."""

import argparse
import os
from collections.abc import Callable
from typing import Any

from .. import examples
from .._errors import InputError, finite_number
from .._model import SEX_RATIO, Model, two_sexes
from .choices import SMOOTHED, Loaded, LoadedPulses, conditions

EXAMPLES: dict[str, Callable[[], tuple[Any, ...]]] = {
    "japan": examples.japan,
    "urban_rural": examples.urban_rural,
    "medfly": examples.medfly,
    "nation": examples.nation,
}
# Each example's unit of age, and whether it counts in thousands.
_UNITS: dict[object, tuple[str, bool]] = {
    examples.japan: ("years", True),
    examples.urban_rural: ("years", True),
    examples.medfly: ("days", False),
    examples.nation: ("years", False),
}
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
    "male_mortality": "mortality",
    "male_population": "population",
    "migration_over": "migration",
    "migration_ages": "migration",
    "migration_female_share": "migration",
}


def add_source(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "source", nargs="?", help=f"a model table, the UN's folder, or an example: {', '.join(EXAMPLES)}"
    )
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
        "ROLE is mortality, fertility, population or migration. Without it, a choice is for every file that has it.",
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


def add_nation(parser: argparse.ArgumentParser) -> None:
    """The flags of a command that follows a source through time."""
    add = parser.add_argument_group("both sexes and migration").add_argument
    add("--country", metavar="NAME", help="the country or its code, if the source is a folder of the UN's tables")
    add("--start", type=float, metavar="YEAR", help="the population's year (the first that the files share; UN: 2020)")
    add("--two-sexes", action="store_true", help="read the women and the men from the same files")
    add("--male-mortality", metavar="FILE", help="the men's, if --mortality has only the women's")
    add("--male-population", metavar="FILE", help="the men, if --population has only the women")
    add("--migration", metavar="FILE", help="net migrants: by age and sex, or totals")
    add("--migration-over", type=float, metavar="YEARS", help="the years that each figure of --migration counts")
    add("--migration-ages", metavar="FILE", help="migrants by age, as the shape for totals")
    add("--migration-female-share", type=float, metavar="SHARE", help="of migrants without sexes (0.5 with two sexes)")
    # Released abbreviations, which the flags above would make ambiguous.
    add("--t", dest="tfr", help=argparse.SUPPRESS)
    add("--c", "--co", dest="column", action="append", help=argparse.SUPPRESS)


def load(arguments: argparse.Namespace, *, timeline: bool = False) -> Loaded:
    """Read the source. A table of several years needs --year, unless the command can use a `timeline`."""
    source = load_any(arguments, timeline=timeline)
    if isinstance(source, LoadedPulses):
        raise InputError(
            f"{source.title} is a table of lx and mx, whose births come in pulses; report, leslie and validate take "
            "it, and in Python discrete.from_schedule and discrete.project"
        )
    return source


def load_any(arguments: argparse.Namespace, *, timeline: bool = False) -> Loaded | LoadedPulses:
    name = arguments.source
    if name is not None and arguments.mortality is not None:
        raise InputError(f"give {name} or --mortality, not both")
    if name is None and arguments.mortality is None:
        raise InputError(f"give a model table, an example ({', '.join(EXAMPLES)}), or --mortality and --fertility")
    is_folder = name is not None and os.path.isdir(name)
    _check_flags(arguments, is_folder)
    example = None if name is None or os.path.isfile(name) else EXAMPLES.get(name.replace("-", "_").lower())
    if name is None:
        from .published import Published

        return Published(arguments).load(timeline)
    if example is not None and not (is_folder and _is_of_the_un(name)):
        return _example(arguments, example)
    if is_folder:
        return _folder(arguments, timeline)
    if not os.path.exists(name):
        raise InputError(f"{name} is neither a file nor an example; the examples are {', '.join(EXAMPLES)}")
    return _model_table(arguments, timeline)


def _check_flags(arguments: argparse.Namespace, is_folder: bool) -> None:
    """Refuse those that would be ignored."""
    given = {flag: value for flag, value in vars(arguments).items() if value is not None and value is not False}
    if is_folder:
        _refuse(arguments, "sex sex_ratio sheet decimal encoding age migration", "does not go with a folder")
    elif "country" in given:
        raise InputError("--country goes with a folder of the UN's tables, and the source is none")
    if "sex" in given and given.keys() & {"two_sexes", "male_mortality", "male_population"}:
        raise InputError("--sex chooses one sex, and the other flags ask for two; leave one out")
    served = {flag for flag in ("unit", "column") if "migration" in given and _own(given.get(flag)) is None}
    if is_folder:
        served.add("migration_ages")
    if "source" in given and "two_sexes" in given:
        served.add("sex_ratio")
    for flag, needed in _NEEDS.items():
        if flag in given and needed not in given and flag not in served:
            advice = f"; for the migrants give --{flag} migration=..."
            advice *= flag in ("unit", "column") and "migration" in given
            raise InputError(f"--{flag.replace('_', '-')} goes with --{needed}, which is not given{advice}")


def _refuse(arguments: argparse.Namespace, flags: str, why: str) -> None:
    for flag in flags.split():
        if getattr(arguments, flag, None):
            raise InputError(f"--{flag.replace('_', '-')} {why}")


def _example(arguments: argparse.Namespace, example: Callable[[], tuple[Any, ...]]) -> Loaded:
    name, (unit, thousands) = arguments.source, _UNITS[example]
    flags = "year sex where sheet smooth decimal encoding age start two_sexes migration"
    _refuse(arguments, flags, f"is for files, and {name} is an example")
    if example is not examples.nation:
        model, people = example()
        return Loaded(f"{name} (example)", model, people, age_unit=unit, thousands=thousands)
    rates, people, migrants = example()
    notes = ("Every figure is invented. The rates start with those of 2020.",)
    return Loaded(
        f"{name} (invented example)", rates[2020], people, notes, (), rates, unit, False, migrants, until=2100
    )


def _is_of_the_un(folder: str) -> bool:
    return any(name.startswith(("mxF.", "popF.")) for name in os.listdir(folder))


def _folder(arguments: argparse.Namespace, timeline: bool) -> Loaded:
    """With --year, or for a command that takes one model, the rates of the first period."""
    from ..io import FILES, Request, name_of, period_of, read_wpp, shape_of_ages

    folder, where = arguments.source, list(conditions(arguments.where).values())
    countries = {*where, *filter(None, [getattr(arguments, "country", None)])}
    if len(countries) != 1:
        flag = "--country" if timeline else "--where"
        raise InputError(f"{folder} is a folder; if it holds the UN's tables, name one country with {flag}")
    country, start = countries.pop(), getattr(arguments, "start", None)
    held = None if arguments.year is None else period_of(folder, country, arguments.year)
    if start is None:
        start = 2020.0 if held is None else held
    shape = shape_of_ages(Request(path)) if (path := getattr(arguments, "migration_ages", None)) else None
    rates, people, migrants = read_wpp(folder, country, start=start, migration_ages=shape)
    tables = (os.path.join(folder, name) for name in os.listdir(folder) if name.partition(".")[0] in FILES)
    files = (*filter(os.path.isfile, tables), *filter(None, [path]))
    until = 2 * rates.times[-1] - rates.times[-2] if len(rates) > 1 else start + 5
    title = f"{name_of(folder, country)}, from the UN's World Population Prospects{'' if timeline else f', {start:g}'}"
    if held is not None:
        model = rates[held] if held in rates else read_wpp(folder, country, start=held)[0][held]
        notes = (*rates.notes, f"Because of --year, the rates from {held:g} hold at all times.")
        return Loaded(title, model, people, notes, files, None, "years", False, migrants, start, until)
    return Loaded(title, rates[start], people, rates.notes, files, rates, "years", False, migrants, start, until)


def _model_table(arguments: argparse.Namespace, timeline: bool) -> Loaded | LoadedPulses:
    from ..io import Request, graduate, listing, model_table, pulses, sex_of, span
    from .published import Published, both_sexes

    name, where = arguments.source, conditions(arguments.where)
    sheet, age = (_own(given) for given in (arguments.sheet, arguments.age))
    both = timeline and arguments.two_sexes
    sex = "female" if both else arguments.sex
    request = Request(name, arguments.year, sex, None, sheet, where, arguments.decimal, arguments.encoding, age)
    request.takes_column = False
    title = request.name if arguments.year is None else f"{request.name}, {arguments.year}"
    if (table := pulses(request)) is not None:
        _refuse(arguments, "smooth", f"is for rates, and {name} has births in pulses")
        return LoadedPulses(title, *table, tuple(request.notes), (name,), request.age_unit)
    smooth = graduate if arguments.smooth else None
    model, initial = model_table(request, smooth)
    if both:
        request.sex = "male"
        men, his = model_table(request, smooth)
        ratio = finite_number("--sex-ratio", arguments.sex_ratio or 0) or SEX_RATIO
        model, initial = two_sexes(model, men, sex_ratio=ratio), both_sexes(initial, his)
        request.note(f"{ratio:g} sons were taken to be born to each daughter")
    notes, inflow = (*request.notes, *[SMOOTHED] * arguments.smooth), None
    files: tuple[str, ...] = (name,)
    if timeline and arguments.migration is not None:
        migration_files = Published(argparse.Namespace(**vars(arguments) | {"sheet": _others(arguments.sheet)}))
        inflow = migration_files.inflow(model, sex_of(arguments.sex or ""))
        notes, files = (*notes, *migration_files.notes), (name, *migration_files.files)
    start, asked = arguments.start if timeline else None, span(arguments.year or "")
    if start is None and asked and inflow is not None:
        start = asked[0]
    if start is not None and asked and start != asked[0]:
        raise InputError(f"--start is {start:g}, but --year reads the population of {arguments.year}; leave one out")
    if isinstance(model, Model):
        return Loaded(title, model, initial, notes, files, None, request.age_unit, inflow=inflow, start=start)
    if len(model) > 1 and not timeline:
        raise InputError(f"{name} has several years: {listing(f'{t:g}' for t in model)}; choose one with --year")
    if start not in (None, model.times[0]):
        raise InputError(f"--start is {start:g}, but the population of {name} is that of {model.times[0]:g}")
    return Loaded(title, model[model.times[0]], initial, notes, files, model, request.age_unit, inflow=inflow)


def _others(given: list[str] | None) -> list[str]:
    return [item for item in given or () if item.startswith("migration=")]


def _own(given: list[str] | None) -> str | None:
    """The last value of a flag that is not aimed at the migration."""
    return next((item for item in reversed(given or []) if item not in _others(given)), None)
