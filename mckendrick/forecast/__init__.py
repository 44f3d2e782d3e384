"""Forecasts of mortality and fertility. Ages are lower bounds, and surfaces are `[age, year]`."""

from .._storable import answer_old_names
from ._age_shift import AgeShift, AgeTransformation, age_shift
from ._bilinear import Bilinear
from ._intentions import CompletedFertility, completed_fertility
from ._lee_carter import LeeCarter, lee_carter
from ._life_table import life_expectancy
from ._logistic import Logistic, fit_logistic, greville
from ._mortality import MortalityForecast
from ._surface import checked_axis
from ._walk import RandomWalk, interval

__all__ = [
    "AgeShift",
    "AgeTransformation",
    "CompletedFertility",
    "LeeCarter",
    "Logistic",
    "age_shift",
    "completed_fertility",
    "fit_logistic",
    "greville",
    "lee_carter",
    "life_expectancy",
]

answer_old_names(__name__)


def __dir__() -> list[str]:
    """The other names here are for the rest of the package."""
    return __all__
