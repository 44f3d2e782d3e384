"""A span of time with constant rates."""

from typing import NamedTuple

from .._model import Density, Schedule


class Period(NamedTuple):
    start: float  # since the projection's start; the first is 0
    schedule: Schedule
    inflow: Density | None  # net arrivals per unit of age and time, of either sign
