"""What the functions of chance return."""

from collections.abc import Hashable
from typing import TYPE_CHECKING, Self

import numpy as np

from .._model import Tabular
from .._numerics import Array, Values, read_only
from .._stable import ResultArray
from .._storable import Storable

if TYPE_CHECKING:
    import pandas as pd

Labels = dict[str, list[Hashable]]  # the columns of a table that say which founder each row is


class Moments(Tabular):
    """The mean and variance of a lifetime quantity, by the founder's state. From `lifespan` and `offspring`.

    Examples
    --------
    >>> import mckendrick as mk
    >>> round(mk.chance.lifespan(mk.Model(0.25)).standard_deviation, 9)
    4.0
    """

    def __init__(self, mean: Array, variance: Array, error: float, labels: Labels) -> None:
        self._mean, self._variance, self._error, self._labels = mean, variance, error, labels

    def _shaped(self, values: Array) -> Values:
        return read_only(values if self._labels else values.reshape(()))

    @property
    def mean(self) -> Values:
        """The expected value, which may be `inf`."""
        return self._shaped(self._mean)

    @property
    def variance(self) -> Values:
        """The variance between lives. It is `inf` where the mean is."""
        return self._shaped(self._variance)

    @property
    def standard_deviation(self) -> Values:
        """The square root of the variance."""
        return self._shaped(np.sqrt(self._variance))

    @property
    def error(self) -> float:
        """An estimate of the largest relative error of a mean or a variance."""
        return self._error

    def to_frame(self) -> "pd.DataFrame":
        """A row for each state or class, with the mean, the variance and the standard deviation."""
        import pandas as pd

        figures = {"mean": self._mean, "variance": self._variance, "standard_deviation": np.sqrt(self._variance)}
        return pd.DataFrame({**self._labels, **figures})

    def __repr__(self) -> str:
        mean, variance = (
            np.array2string(np.asarray(x), precision=9, separator=", ", threshold=8) for x in (self.mean, self.variance)
        )
        return f"Moments(mean={mean}, variance={variance}, error={self.error:.0e})"


class Probability(Storable, float):
    """A float with an estimated relative `error`. From `extinction`, for a model without states.

    Examples
    --------
    >>> import mckendrick as mk
    >>> chance = mk.chance.extinction(mk.Model(0.25, 1))
    >>> round(chance, 9), chance.error < 1e-10
    (0.25, True)
    """

    error: float

    @classmethod
    def _of(cls, value: float, error: float) -> Self:
        result = cls(value)
        result.error = error
        return result

    def __copy__(self) -> Self:
        return self


class Probabilities(ResultArray):
    """A read-only array with an estimated relative `error`. From `extinction`, by time and by state.

    Examples
    --------
    >>> import mckendrick as mk
    >>> mk.chance.extinction(mk.Model([0.25, 2], 1)).round(9).tolist()
    [0.25, 1.0]
    """

    _times: Array
    _labels: Labels

    def to_frame(self) -> "pd.DataFrame":
        """A row for each time `by` and each state or class, with the chance of `extinction`."""
        import pandas as pd

        count = self.size // max(len(self._times), 1)
        labels = {name: values * len(self._times) for name, values in self._labels.items()}
        return pd.DataFrame({"by": np.repeat(self._times, count), **labels, "extinction": np.asarray(self).ravel()})


class Growth(Storable):
    """The long-run growth rate in a random environment, from `growth_rate`.

    Examples
    --------
    >>> import mckendrick as mk
    >>> found = mk.chance.growth_rate([mk.Model(1, 1.5), mk.Model(1, 0.7)], seed=1)
    >>> round(found.value, 6)
    0.1
    """

    def __init__(self, value: float, standard_error: float, steps: int) -> None:
        self._value, self._standard_error, self._steps = value, standard_error, steps

    @property
    def value(self) -> float:
        """The limit of ln N(t) / t, per unit of time. It is `-inf` if some sequence of steps leaves nobody."""
        return self._value

    @property
    def standard_error(self) -> float:
        """The true rate is within twice this of `value` about 95 times in 100."""
        return self._standard_error

    @property
    def steps(self) -> int:
        """How many steps the estimate rests on."""
        return self._steps

    def __repr__(self) -> str:
        return f"Growth(value={self.value:.8g}, standard_error={self.standard_error:.1e}, steps={self.steps})"
