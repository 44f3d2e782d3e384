"""Matrix models."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ..discrete import MatrixModel


def squirrels() -> "MatrixModel":
    """Female grey squirrels in seven yearly classes, with the rates that Charlesworth (1994) gives.

    Returns
    -------
    MatrixModel
        A Leslie matrix.

    Examples
    --------
    >>> import mckendrick as mk
    >>> round(mk.discrete.stable(mk.examples.squirrels()).multiplier, 6)
    1.038503
    """
    from ..discrete import leslie

    return leslie([0.32, *[0.57] * 6], [0.46, 0.77, 0.65, 0.67, 0.64, 0.88])
