"""Future death rates and life expectancy, with intervals and a fan chart."""

import argparse
import contextlib
import io
import math
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._errors import InputError
from ..._numerics import Array
from ..choices import by_role, conditions
from ..output import is_stdout, remark, show, write_data
from ..writing import csv_text, writing

if TYPE_CHECKING:
    import pandas as pd

    from ...forecast import MortalityForecast

METHODS = {"lee-carter": "Lee-Carter", "age-shift": "Age-shift"}
FILES = ("rates.csv", "life_expectancy.csv", "fan.png")
UPPER_AGE = 100.0  # above it, published rates are mostly noise, or were filled in on reading


def of_mortality(given: str) -> str:
    """A reader's flag in the syntax of the other commands. The only role here is mortality."""
    ((role, value),) = by_role("", [given]).items()
    if role not in ("", "mortality"):
        raise argparse.ArgumentTypeError(f"a forecast reads only mortality, and not {role}")
    return value


def rate_unit(given: str) -> float:
    return float(of_mortality(given))


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", metavar="FILE", help="a table of mortality by age and year; with --exposures, of deaths")
    add("--until", type=float, required=True, metavar="YEAR", help="the last year to forecast")
    add("--method", choices=METHODS, default="lee-carter", help="the model (lee-carter)")
    add("--out", default="forecast", metavar="FOLDER", help=f"for {', '.join(FILES)} (forecast); - prints the first")
    add = parser.add_argument_group("the fit").add_argument
    add("--exposures", metavar="FILE", help="person-years by age and year, for the Poisson fit")
    add("--first-year", type=float, default=-math.inf, metavar="YEAR", help="the first year to fit")
    add("--last-year", type=float, default=math.inf, metavar="YEAR", help="the last year to fit")
    add("--upper-age", type=float, metavar="AGE", help="extrapolate the ages from this one on (100)")
    add("--start", choices=("observed", "fitted"), default="observed", help="the rates to set out from (observed)")
    add("--slope-trend", action="store_true", help="with age-shift, forecast the logistic slope too")
    add = parser.add_argument_group("the intervals").add_argument
    add("--level", type=float, default=0.9, help="the share of paths within them (0.9)")
    add("--paths", type=int, default=1000, help="how many futures to simulate (1000)")
    add("--seed", type=int, default=0, help="the seed of the simulation (0)")
    add = parser.add_argument_group("reading the table").add_argument
    add("--sex", help="female, male or total, if the table has several")
    add("--column", metavar="[ROLE=]NAME", type=of_mortality, help="the column of values")
    add("--sheet", metavar="[ROLE=]NAME", type=of_mortality, help="the sheet of a workbook")
    add("--where", action="append", metavar="[COLUMN=]VALUE", help="keep only these rows; may be repeated")
    add("--measure", choices=("m", "q", "p", "l", "L"), help="what the values are, if the table does not say")
    add("--per", metavar="[ROLE=]N", type=rate_unit, help="1000 for rates per 1,000, if the table does not say")
    add("--decimal", help="the decimal mark, if the table does not show it")
    add("--encoding", help="the text's encoding, if the file does not show it")


def _check(arguments: argparse.Namespace) -> None:
    if not 0 < arguments.level < 1:
        raise InputError(f"--level is {arguments.level:g}; give a share between 0 and 1, such as 0.9")
    if arguments.paths < 2:
        raise InputError(f"--paths is {arguments.paths}; an interval needs many, such as 1000")
    if arguments.slope_trend and arguments.method != "age-shift":
        raise InputError("--slope-trend belongs to --method age-shift; add that, or leave it out")
    if arguments.exposures and (arguments.measure or arguments.per):
        raise InputError("with --exposures, FILE holds deaths; leave out --measure and --per")
    for target in (Path(arguments.out, name) for name in FILES):
        with contextlib.suppress(OSError):
            if target.is_dir():
                raise InputError(f"{target} is a folder; choose another --out")
            if any(target.samefile(source) for source in (arguments.file, arguments.exposures) if source):
                raise InputError(f"{target} is the source itself; choose another --out")


def _read(arguments: argparse.Namespace) -> tuple[Array, Array, dict[str, Array]]:
    """The ages, the years to fit, and either rates or deaths and exposures."""
    from ...io import read_surface

    options: dict[str, Any] = {name: getattr(arguments, name) for name in ("sex", "column", "sheet")}
    options |= {"decimal": arguments.decimal, "encoding": arguments.encoding}
    options["where"] = conditions(arguments.where)
    if arguments.exposures is None:
        ages, years, rates = read_surface(arguments.file, measure=arguments.measure, per=arguments.per, **options)
        tables = {"rates": rates}
    else:
        ages, years, deaths = read_surface(arguments.file, measure="deaths", **options)
        their_ages, their_years, exposures = read_surface(arguments.exposures, measure="exposures", **options)
        for name, ours, theirs in (("age", ages, their_ages), ("year", years, their_years)):
            if not np.array_equal(ours, theirs):
                raise InputError(f"only one of FILE and --exposures has the {name} {np.setxor1d(ours, theirs)[0]:g}")
        tables = {"deaths": deaths, "exposures": exposures}
    kept = (years >= arguments.first_year) & (years <= arguments.last_year)
    if kept.sum() < 3:
        raise InputError(
            f"a forecast needs at least three years to fit, and has {kept.sum()}; "
            f"{arguments.file} runs from {years[0]:g} to {years[-1]:g}"
        )
    return ages, years[kept], {name: table[:, kept] for name, table in tables.items()}


def _fit(arguments: argparse.Namespace, ages: Array, years: Array, tables: dict[str, Array]) -> "MortalityForecast":
    from ...forecast import age_shift, lee_carter

    options: dict[str, Any] = {**tables, "upper_age": arguments.upper_age, "start": arguments.start}
    try:
        if arguments.method == "age-shift":
            return age_shift(ages, years, slope_trend=arguments.slope_trend, **options)
        return lee_carter(ages, years, **options)
    except InputError as error:
        message = re.sub(r"upper_age(=?)", lambda found: "--upper-age" + " " * len(found[1]), str(error))
        message = message.replace("deaths and exposures", "deaths and --exposures")
        if "logistic_ages" in message:
            message += " in Python, or use --method lee-carter"
        raise InputError(f"{arguments.file}: {message}") from None


def _observed_expectancy(fit: "MortalityForecast", tables: dict[str, Array]) -> Array:
    """Life expectancy in the fitted years. Ages that were not fitted, or not observed, take the model's rates."""
    from ...forecast import life_expectancy

    with np.errstate(divide="ignore", invalid="ignore"):
        rates = tables["rates"] if "rates" in tables else tables["deaths"] / tables["exposures"]
    seen = np.isfinite(rates) & (np.arange(len(rates)) < len(fit.a))[:, None]
    expectancy: Array = life_expectancy(fit.ages, np.where(seen, rates, fit.predict(fit.years)))
    return expectancy


def _table(keys: dict[str, Array], name: str, central: Array, paths: Array, level: float) -> "pd.DataFrame":
    import pandas as pd

    from ...forecast import interval

    lower, upper = interval(paths, level)
    labels = {key: values.astype(int) if (values % 1 == 0).all() else values for key, values in keys.items()}
    return pd.DataFrame(labels | {name: central.T.ravel(), "lower": lower.T.ravel(), "upper": upper.T.ravel()})


def _chart(years: Array, paths: Array, past: tuple[Array, Array], level: float, label: str, title: str) -> bytes:
    from matplotlib.figure import Figure

    from ..._report.drawing import own_settings
    from ...plot import SIZE, fan

    image = io.BytesIO()
    with own_settings():
        figure = Figure(SIZE, layout="constrained")
        ax = fan(years, paths, levels=(min(0.5, level), level), observed=past, label=label, ax=figure.subplots())
        ax.set_title(title)
        figure.savefig(image, format="png", dpi=150)
    return image.getvalue()


def _write(folder: Path, contents: tuple[bytes, ...]) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {folder}: {error.strerror}") from None
    with contextlib.ExitStack() as stack:  # no file is replaced until all are written
        for name, content in zip(FILES, contents, strict=True):
            file = stack.enter_context(writing(str(folder / name)))
            file.write(content)
            file.flush()


def run(arguments: argparse.Namespace) -> int:
    from ...forecast import life_expectancy

    _check(arguments)
    ages, years, tables = _read(arguments)
    if arguments.upper_age is None and ages[1:2].sum() < UPPER_AGE < ages[-1]:
        arguments.upper_age = UPPER_AGE
    fit, until, level = _fit(arguments, ages, years, tables), arguments.until, arguments.level
    if not years[-1] < until < math.inf:
        raise InputError(
            f"--until is {until:g}, but the fitted years run to {years[-1]:g}; give a later year, or --last-year"
        )
    future = np.union1d(fit.years_until(until, years[-1])[1:], until)
    rates, paths = fit.predict(future), fit.simulate(future, arguments.paths, arguments.seed)
    spans, past = life_expectancy(ages, paths), _observed_expectancy(fit, tables)
    cells = {"year": np.repeat(future, len(ages)), "age": np.tile(ages, len(future))}
    summary = _table({"year": future}, "life_expectancy", life_expectancy(ages, rates), spans, level)
    texts = csv_text(_table(cells, "mortality", rates, paths, level)), csv_text(summary)
    label = "Life expectancy at " + (f"age {ages[0]:g}" if ages[0] else "birth")
    title = f"{METHODS[arguments.method]} forecast, fitted to {years[0]:g}-{years[-1]:g}"
    piped = is_stdout(arguments.out)
    if piped:
        write_data(None, texts[:1])
    else:
        chart = _chart(future, spans, (years, past), level, label, title)
        _write(Path(arguments.out), (*(text.encode() for text in texts), chart))

    say = remark if piped else show
    how = "Poisson likelihood" if arguments.exposures else "SVD"
    say(f"{title} by {how}, starting from the {arguments.start} rates.")
    if arguments.upper_age is not None and arguments.upper_age <= ages[-1]:
        say(f"Ages from {arguments.upper_age:g} on are extrapolated from those below.")
    last = summary.iloc[-1]
    say(
        f"{label}: {past[-1]:.2f} in {years[-1]:g}, and {last.life_expectancy:.2f} in {until:g} "
        f"({100 * level:g}% interval {last.lower:.2f} to {last.upper:.2f})."
    )
    if not piped:
        say(f"Wrote {', '.join(FILES)} to {arguments.out}.")
    return 0
