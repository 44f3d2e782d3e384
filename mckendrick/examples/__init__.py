"""Small populations to start from. `squirrels` returns a `MatrixModel`, and the others `(model, initial)`."""

from ._matrices import squirrels
from ._populations import japan, medfly, urban_rural

__all__ = ["japan", "medfly", "squirrels", "urban_rural"]
