"""The function within a graduated `Curve`."""

from .._numerics.curves import Spline
from ..io import _Graduated
from .kinds import Data, register


def _save(rate: _Graduated) -> Data:
    return {"splines": [dict(vars(spline)) for spline in rate.splines], "shape": rate.shape, "kind": rate.kind}


def _load(rate: _Graduated, splines: list[Data], shape: tuple[int, ...], kind: str) -> None:
    _Graduated.__init__(rate, tuple(Spline(**spline) for spline in splines), shape, kind)


register("io.graduated", _Graduated, _save, _load, "splines shape kind")
