"""Matrix models, in their own right and as discretizations of a continuous model.

Vectors are age-major: index = age class × states + state.
"""

from .._storable import answer_old_names
from ._cohort_component import cohort_component
from ._discretize import discretized, from_life_table, from_model
from ._entries import Entries, in_order
from ._leslie import Blocks, blocks_of, leslie, misplaced
from ._matrix import Matrix, MatrixModel, assembled, check_dense, checked_matrix
from ._modes import Modes, modes
from ._project import class_counts, momentum, project
from ._schedule import from_schedule
from ._spectrum import Spectrum
from ._stable import Stable, elasticity, sensitivity, stable
from ._survival import Survival, survival
from ._to_model import intensities, to_model
from ._unstructured import resolvent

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


def __dir__() -> list[str]:
    """The other names here are for the rest of the package."""
    return __all__
