"""Errors and warnings. Their notes, and a `SweepError`'s failures and results, travel as ordinary attributes."""

from typing import Any

from .._errors import AccuracyWarning, DataWarning, InputError, UndefinedError
from .._sweep import SweepError
from .kinds import Data, register


def _save(error: BaseException) -> Data:
    return {"args": error.args}


def _load(error: BaseException, args: tuple[Any, ...]) -> None:
    error.args = args


register("InputError", InputError, _save, _load)
register("UndefinedError", UndefinedError, _save, _load)
register("AccuracyWarning", AccuracyWarning, _save, _load)
register("DataWarning", DataWarning, _save, _load)
register("SweepError", SweepError, _save, _load)
