"""A model from published files, one for each rate: of one year or of every year, and of one sex or of two."""

import argparse
import os
from typing import Any

import numpy as np

from .._errors import DataWarning, InputError, warn
from .._model import SEX_RATIO, SEXES, Counts, Model, Timeline, two_sexes
from ..io import (
    Options,
    Request,
    changing_rates,
    dated_tables,
    fertility,
    graduate,
    migration,
    mortality,
    population,
    sex_of,
    shape_of_ages,
    span,
    years_of,
)
from .choices import ROLES, SMOOTHED, YEARS, Loaded, by_role, conditions, number_or_file


class Published:
    """The files that the flags name, and the choices for each."""

    def __init__(self, arguments: argparse.Namespace) -> None:
        self.arguments, self.where = arguments, conditions(arguments.where)
        self.paths = {role: path for role in ROLES if (path := getattr(arguments, role, None)) is not None}
        self.male_paths = {role: path for role in ROLES if (path := getattr(arguments, f"male_{role}", None))}
        flags = ("sheet", "column", "per", "unit", "exposures", "age")
        self.choices = {flag: by_role(flag, getattr(arguments, flag)) for flag in flags}
        for flag, given in self.choices.items():
            for role in sorted(set(given) - {""}):
                if role not in self.paths or (role in ("population", "migration") and flag in ("per", "exposures")):
                    lacking = "rates" if role in self.paths else "file"
                    raise InputError(f"--{flag} {role}={given[role]} has no {lacking} to apply to")
        self.per: dict[str, Any] = self.choices.pop("per")
        if "" in self.per:
            self.per.setdefault("fertility" if "fertility" in self.paths else "mortality", self.per.pop(""))
        self.exposures, self.ages = self.choices.pop("exposures"), self.choices.pop("age")
        self.unit: dict[str, Any] = {role: number_or_file(given) for role, given in self.choices.pop("unit").items()}
        if "" in self.unit:
            self._aim_unit(self.unit.pop(""))
        self.tfr, self.sex_ratio = number_or_file(arguments.tfr), number_or_file(arguments.sex_ratio)
        self.notes: list[str] = []
        self.found: set[str] = set()
        self.shared = {f"where {name}": f"--where {name}{'=' * bool(name)}{x}" for name, x in self.where.items()}
        self.shared |= {flag: f"--{flag} {given['']}" for flag, given in self.choices.items() if "" in given}
        self._parsed: dict[tuple[str, str], Request] = {}

    def _aim_unit(self, unit: object) -> None:
        counted: list[str] = [role for role in ("population", "migration") if role in self.paths]
        if not counted and not self.exposures:
            raise InputError("--unit goes with --population, which is not given; for exposures give --unit mortality=N")
        for role in counted or [min(self.exposures) or "mortality"]:
            self.unit.setdefault(role, unit)

    @property
    def files(self) -> tuple[str, ...]:
        others = (
            x
            for x in (
                *self.exposures.values(),
                self.tfr,
                self.sex_ratio,
                getattr(self.arguments, "migration_ages", None),
            )
            if isinstance(x, str)
        )
        return (*self.paths.values(), *self.male_paths.values(), *others)

    def request(self, role: str, sex: str | None, alone: bool = True) -> Request:
        """One request serves both sexes of a file, so that it is parsed once. A file that is `alone` must fit all."""
        arguments, path = self.arguments, (self.male_paths if sex == "male" else {}).get(role, self.paths[role])
        if (role, path) not in self._parsed:
            column, sheet = (self.choices[flag].get(role, self.choices[flag].get("")) for flag in ("column", "sheet"))
            optional = set()
            if len(self.paths) > 1 or not alone:
                optional = {"year", "sex", *(x for x in self.shared if role not in self.choices.get(x, ()))}
            how = arguments.decimal, arguments.encoding, self.ages.get(role, self.ages.get("")), self.notes
            self._parsed[role, path] = Request(
                path, None, None, column, sheet, self.where, *how, frozenset(optional), self.found
            )
        request = self._parsed[role, path]
        request.year, request.sex = arguments.year, sex
        return request

    def _deaths(self, sex: str | None) -> tuple[Request, list[Any]]:
        at_risk = self.exposures.get("mortality", self.exposures.get(""))
        options = [self.arguments.measure, self.per.get("mortality"), at_risk, self.unit.get("mortality")]
        return self.request("mortality", sex), options

    def _births(self, sex: str | None) -> tuple[Request, list[Any]] | None:
        options = [self.sex_ratio, self.per.get("fertility"), self.tfr, self.exposures.get("fertility")]
        return (
            (self.request("fertility", sex), [*options, self.unit.get("fertility")])
            if "fertility" in self.paths
            else None
        )

    def _start(self, sex: str | None) -> float | None:
        """The first time, or None if all files are read for one year, which is then time 0."""
        given: float | None = self.arguments.start
        if self.arguments.year is not None:
            asked = span(self.arguments.year) if "migration" in self.paths else None
            return asked[0] if asked and given is None else given
        counted = years_of(self.request("population", sex)) if "population" in self.paths else {}
        changing = [min(own) for _, own in dated_tables(self._deaths(sex), self._births(sex)) if len(own) > 1]
        if given is not None or not (changing or "migration" in self.paths):
            return given
        if counted and changing:
            later = [year for year in counted if year >= max(changing)]
            return later[0] if later else max(counted)
        if changing:
            self._warn(f"The population names no year, and was taken to be that of {max(changing):g}; give --start.")
        return max(changing) if changing else next(iter(counted)) if len(counted) == 1 else None

    def _warn(self, sentence: str) -> None:
        self.notes.append(sentence)
        warn(sentence, DataWarning)

    def _rates(self, sex: str | None, bears: bool, start: float | None) -> tuple[Any, Any, list[str]]:
        """A model or a timeline, its sex ratio, and its year and sex as the table has them."""
        smooth, deaths, births = self.arguments.smooth, self._deaths(sex), self._births(sex) if bears else None
        if start is not None and self.arguments.year is None:
            rates = changing_rates(deaths, births, start, start + (self.arguments.years or YEARS), smooth)
            return rates.model, rates.sex_ratios, ["", rates.sex]
        dying = mortality(deaths[0], *deaths[1])
        daughters, ratio = (None, 0.0) if births is None else fertility(births[0], *births[1])
        model = Model(dying.rates, daughters or 0.0)
        if smooth:
            model = Model(graduate(dying.rates, dying.kind), graduate(daughters, "fertility") if daughters else 0.0)
        return model, ratio, [dying.year or self.arguments.year, dying.sex]

    def _people(self, sex: str | None, start: float | None) -> Counts | None:
        if "population" not in self.paths:
            return None
        request = self.request("population", sex)
        asked = span(self.arguments.year or "")
        if start is not None and (asked is None or start != asked[0]) and years_of(request):
            request.year = start
        return population(request, self.unit.get("population"))

    def load(self, timeline: bool) -> Loaded:
        arguments = self.arguments
        both = timeline and (arguments.two_sexes or bool(self.male_paths))
        sex = "female" if both else arguments.sex
        start = self._start(sex) if timeline else None
        model, ratio, (year, own_sex) = self._rates(sex, True, start)
        people = self._people(sex, start)
        if both:
            men = self._rates("male", False, start)[0]
            self._check_differ(model, men)
            model, own_sex = two_sexes(model, men, sex_ratio=self._sons(ratio)), "women and men"
            people = both_sexes(people, self._people("male", start))
        inflow = self.inflow(model, sex_of(arguments.sex or own_sex)) if timeline else None
        for choice in sorted(set(self.shared) - self.found):
            raise InputError(f"{self.shared[choice]} matches nothing in {' or '.join(self.paths.values())}")
        if "fertility" not in self.paths:
            self.notes.append("No fertility was given, so there are no births.")
        elif (of := sex_of(arguments.sex or own_sex)) in ("male", "total"):
            self._warn(f"Fertility is daughters per woman, but mortality is the {of} one; growth needs --sex female.")
        if arguments.smooth:
            self.notes.append(SMOOTHED)
        title = ", ".join(
            filter(None, [os.path.basename(self.paths["mortality"]), *self.where.values(), year, own_sex])
        )
        first, rates = (model, None) if isinstance(model, Model) else (model[model.times[0]], model)
        unit = self.request("mortality", sex).age_unit
        return Loaded(title, first, people, tuple(self.notes), self.files, rates, unit, inflow=inflow, start=start)

    def _sons(self, ratio: float | dict[float, float]) -> float | dict[float, float]:
        """A table of daughters says nothing of sons."""
        sons = SEX_RATIO
        if "fertility" in self.paths and not all(ratio.values() if isinstance(ratio, dict) else [ratio]):
            if isinstance(self.sex_ratio, str):
                raise InputError("the fertility counts daughters only; give --sex-ratio as one number, for the sons")
            sons = self.sex_ratio or SEX_RATIO
            self.notes.append(f"Fertility counts daughters only, and {sons:g} sons were taken to be born to each.")
        return {time: x or sons for time, x in ratio.items()} if isinstance(ratio, dict) else ratio or sons

    def _check_differ(self, women: Model | Timeline[Model], men: Model | Timeline[Model]) -> None:
        her, him = (x if isinstance(x, Model) else x[x.times[0]] for x in (women, men))
        if np.array_equal(her.Q(her._covered.Q.edges[:-1]), him.Q(her._covered.Q.edges[:-1])):
            self._warn("Women and men have the same death rates; if the men's are elsewhere, give --male-mortality.")

    def inflow(self, model: Model | Timeline[Model], sex: str) -> Counts | Timeline[Counts] | None:
        """The migrants for a model of one `sex`, which may be unknown, or of two."""
        if "migration" not in self.paths:
            return None
        both = model.states == SEXES
        if len(model.states) > 1 and not both:
            raise InputError(f"--migration is by age and sex, but the model has the states {list(model.states)!r:.200}")
        request = self.request("migration", sex if sex in SEXES and not both else None, alone=False)
        request.year = None  # --year holds the rates still, and the migrants keep their own years
        shape = None if self.arguments.migration_ages is None else shape_of_ages(Request(self.arguments.migration_ages))
        arguments = self.arguments
        options = Options(
            self.unit.get("migration"),
            arguments.migration_over,
            shape,
            arguments.migration_female_share,
            2 if both else 1,
        )
        found = migration(request, options)
        if not both and (found if isinstance(found, Counts) else found[found.times[0]]).counts.ndim > 1:
            raise InputError(f"{request.name} has both sexes, and the model one; give --sex, or --two-sexes")
        return found


def both_sexes(women: Counts | None, men: Counts | None) -> Counts | None:
    if women is None or men is None:
        return None
    if not np.array_equal(women.edges, men.edges):
        raise InputError("the women and the men have different age groups; give them the same")
    if np.array_equal(women.counts, men.counts) and any("taken to be" in x and " male" in x for x in men.notes):
        raise InputError(
            "the population names no sex, so it would count twice; add a column of sexes, or with "
            "--population give --male-population"
        )
    return Counts(women.edges, np.column_stack([women.counts, men.counts]))
