"""Small populations to start from. `squirrels` returns a `MatrixModel`, and the others `(model, initial)`."""

from .matrices import squirrels
from .populations import japan, medfly, urban_rural

__all__ = ["japan", "medfly", "squirrels", "urban_rural"]
