"""Matrix models, in their own right and as discretizations of a continuous model.

Vectors are age-major: index = age class × states + state.
"""

from .._storable import answer_old_names
from ._cohort_component import cohort_component
from ._discretize import from_life_table, from_model
from ._entries import Entries as Entries
from ._leslie import leslie
from ._matrix import Matrix as Matrix
from ._matrix import MatrixModel
from ._matrix import checked_matrix as checked_matrix
from ._modes import Modes, modes
from ._project import momentum, project
from ._schedule import from_schedule
from ._spectrum import Spectrum as Spectrum
from ._stable import Stable, elasticity, sensitivity, stable
from ._survival import Survival, survival
from ._to_model import to_model
from ._unstructured import resolvent as resolvent

__all__ = [
    "MatrixModel",
    "Modes",
    "Stable",
    "Survival",
    "cohort_component",
    "elasticity",
    "from_life_table",
    "from_model",
    "from_schedule",
    "leslie",
    "modes",
    "momentum",
    "project",
    "sensitivity",
    "stable",
    "survival",
    "to_model",
]

answer_old_names(__name__)
