"""Forecasts, as their fitted parameters."""

from .._numerics import Array
from ..forecast import (
    AgeShift,
    AgeTransformation,
    Bilinear,
    CompletedFertility,
    LeeCarter,
    Logistic,
    MortalityForecast,
    RandomWalk,
)
from .kinds import Data, register, register_plain

_SHARED = "_ages _years _method _fit _walk"


def _save_shared(result: MortalityForecast) -> Data:
    walk = {"series": result._walk.values, "drift": result._walk.drift, "shocks": result._walk.shocks}
    return {"ages": result._ages, "years": result._years, "method": result._method} | result._fit._asdict() | walk


def _load_shared(
    result: MortalityForecast,
    ages: Array,
    years: Array,
    method: str,
    a: Array,
    b: Array,
    k: Array,
    series: Array,
    drift: Array,
    shocks: Array,
) -> None:
    result._ages, result._years, result._method, result._fit = ages, years, method, Bilinear(a, b, k)
    result._walk = RandomWalk(years, series)
    result._walk.drift, result._walk.shocks = drift, shocks  # some of the series may be held still


def _save_lee_carter(result: LeeCarter) -> Data:
    return {"shared": _save_shared(result), "jump": result._jump}


def _load_lee_carter(result: LeeCarter, shared: Data, jump: Array) -> None:
    _load_shared(result, **shared)
    result._jump = jump


def _save_age_shift(result: AgeShift) -> Data:
    return {
        "shared": _save_shared(result),
        "curves": result._curves,
        "join": result._join,
        "nodes": result._nodes,
        "spline": result._spline.c,
        "is_open": result._open,
        "last_level": result._last_level,
    }


def _load_age_shift(
    result: AgeShift,
    shared: Data,
    curves: Logistic,
    join: tuple[float, float] | None,
    nodes: Array,
    spline: Array,
    is_open: bool,
    last_level: float,
) -> None:
    from scipy.interpolate import CubicSpline

    _load_shared(result, **shared)
    result._curves, result._base, result._join, result._nodes = curves, curves[-1], join, nodes
    result._spline, result._open, result._last_level = CubicSpline.construct_fast(spline, nodes), is_open, last_level


register("forecast.LeeCarter", LeeCarter, _save_lee_carter, _load_lee_carter, f"{_SHARED} _jump")
register(
    "forecast.AgeShift",
    AgeShift,
    _save_age_shift,
    _load_age_shift,
    f"{_SHARED} _curves _base _join _nodes _spline _open _last_level",
)
register_plain("forecast.AgeTransformation", AgeTransformation, "base curve stretch young old")
register_plain("forecast.Logistic", Logistic, "slope shift background")
register_plain("forecast.CompletedFertility", CompletedFertility, "ages year born intended realised carried paths")
