"""Matrix models, in their own right and as discretizations of a continuous model.

Vectors are age-major: index = age class × states + state.
"""

from .._storable import answer_old_names
from ._discretize import from_life_table, from_model
from ._leslie import leslie
from ._matrix import MatrixModel
from ._modes import Modes, modes
from ._project import momentum, project
from ._stable import Stable, elasticity, sensitivity, stable
from ._to_model import to_model

__all__ = [
    "MatrixModel",
    "Modes",
    "Stable",
    "elasticity",
    "from_life_table",
    "from_model",
    "leslie",
    "modes",
    "momentum",
    "project",
    "sensitivity",
    "stable",
    "to_model",
]

answer_old_names(__name__)
