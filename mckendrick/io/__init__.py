"""Reading models, rates and populations from files as they are published."""

from .fertility import read_fertility
from .graduation import graduate
from .matrix import read_matrix
from .model_table import read_model
from .mortality import read_mortality
from .population import read_population
from .surface import read_surface

__all__ = [
    "graduate",
    "read_fertility",
    "read_matrix",
    "read_model",
    "read_mortality",
    "read_population",
    "read_surface",
]
