"""The problems with exact solutions, by name."""

from collections.abc import Callable
from functools import partial

from . import _constant, _varying
from ._catalogue import Catalogue
from ._problem import Problem

_MAKERS = (
    _constant.smooth,
    _constant.stable_growth,
    _constant.life_table,
    _constant.irregular_breaks,
    _constant.fertility_window,
    _constant.mismatch,
    _constant.open_age_group,
    _constant.unbounded_mortality,
    _constant.square_root_survival,
    _constant.noncommuting,
    _constant.stiff,
    _constant.three_regions,
    _varying.mortality_crisis,
    _varying.changing_regimes,
    _varying.seasonal,
    _varying.logistic,
    _varying.crowding,
)


def _made(maker: Callable[[], Problem]) -> Problem:
    problem = maker()
    problem.name, problem.description, problem._listed = maker.__name__, maker.__doc__ or "", True
    return problem


problems: Catalogue[Problem] = Catalogue({maker.__name__: partial(_made, maker) for maker in _MAKERS})
