"""Small populations to start from. Most return `(model, initial)`."""

from .._storable import answer_old_names
from ._matrices import squirrels
from ._nation import nation
from ._populations import _medfly_fertility, _medfly_mortality, japan, medfly, urban_rural

__all__ = ["japan", "medfly", "nation", "squirrels", "urban_rural"]

answer_old_names(__name__)
