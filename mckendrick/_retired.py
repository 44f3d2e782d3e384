"""Modules that stored objects name and that have since moved. Python asks for them only to open an old pickle."""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED = {
    "_numerics.piecewise": "_numerics.curves.piecewise",
    "_numerics.fitting": "_numerics.curves.fitting",
    "_numerics.exponential": "_numerics.matrices.exponential",
    "_numerics.perron": "_numerics.matrices.perron",
    "_numerics.flow": "_numerics.cohorts.between_ages",
    "_numerics.tabulation": "_numerics.cohorts.tabulation",
    "_numerics.adjoint": "_numerics.cohorts.adjoint",
    "_numerics.field": "_numerics.cohorts.field",
    "_numerics.transforms": "_numerics.renewal.transforms",
    "_projection.equilibrium": "_dynamics.equilibrium",
}


class _Finder:
    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        package, _dot, module = name.partition(".")
        return ModuleSpec(name, self) if package == __package__ and module in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        moved = importlib.import_module("." + MOVED[module.__name__.partition(".")[2]], __package__)
        vars(module).update({name: value for name, value in vars(moved).items() if not name.startswith("__")})


sys.meta_path.append(_Finder())
