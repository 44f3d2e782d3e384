"""Matrix models."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ..discrete import MatrixModel


def squirrels() -> "MatrixModel":
    """Female grey squirrels in seven yearly classes, with the rates that Charlesworth (1994) gives."""
    from ..discrete import leslie

    return leslie([0.32, *[0.57] * 6], [0.46, 0.77, 0.65, 0.67, 0.64, 0.88])
