"""The values of the flags that choose within files, and what is loaded from them."""

from typing import Any, NamedTuple

from .._errors import InputError
from .._model import Model, Timeline
from .._numerics import Array

ROLES = ("mortality", "fertility", "population", "migration")
YEARS = 100.0  # of a projection
SMOOTHED = "Mortality and fertility were graduated: they are smooth curves that keep each age group's figure."


class Loaded(NamedTuple):
    title: str
    model: Model
    initial: Any
    notes: tuple[str, ...] = ()  # every assumption made in reading, in plain sentences
    files: tuple[str, ...] = ()
    timeline: Timeline | None = None  # if the source has several years; `model` is then the first year's
    age_unit: str | None = None  # as far as the source says
    thousands: bool = False  # whether the population is counted in them
    inflow: Any = None
    start: float | None = None  # the time of `initial`, if the source gives it
    until: float | None = None  # the end of the source's own projection


class LoadedPulses(NamedTuple):
    """An ecologist's table of lx and mx, which is no continuous model."""

    title: str
    lx: Array
    mx: Array
    step: float
    notes: tuple[str, ...]
    files: tuple[str, ...]
    age_unit: str | None


def conditions(given: list[str] | None) -> dict[str, str]:
    """The values of --where by column. A value given alone has the column ""."""
    where: dict[str, str] = {}
    for condition in given or ():
        column, value = condition.split("=", 1) if "=" in condition else ("", condition)
        if where.setdefault(column.strip(), value) != value:
            raise InputError(f"--where has both {where[column.strip()]} and {value}; give each as COLUMN=VALUE, once")
    return where


def by_role(flag: str, given: list[str] | None) -> dict[str, str]:
    """A flag's values by the file they are for. One for any file has the role ""."""
    found: dict[str, str] = {}
    for item in given or ():
        role, equals, value = item.partition("=")
        role, value = (role, value) if equals and role in ROLES else ("", item)
        if not role and flag in ("unit", "exposures"):  # released as plain flags, of which the last counts
            found[role] = value
        if found.setdefault(role, value) != value:
            raise InputError(f"--{flag} is given twice; say which file each is for, as in --{flag} mortality={value}")
    return found


def number_or_file(given: str | None) -> float | str | None:
    try:
        return None if given is None else float(given)
    except ValueError:
        return given
