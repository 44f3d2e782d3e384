"""Small populations to start from. `squirrels` returns a `MatrixModel`, and the others `(model, initial)`."""

from .._storable import answer_old_names
from ._matrices import squirrels
from ._populations import japan, medfly, urban_rural

__all__ = ["japan", "medfly", "squirrels", "urban_rural"]

answer_old_names(__name__)
