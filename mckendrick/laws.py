"""The usual laws of mortality, fertility and migration, as rates.

Each is a function of age, so a model that uses one needs a finite `max_age`.
"""

from dataclasses import dataclass, fields
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from ._errors import InputError, finite_number
from ._model import checked_ages
from ._numerics import Array, Values, read_only

__all__ = ["GompertzMakeham", "Hadwiger", "Kannisto", "RogersCastro", "Siler"]


@dataclass(frozen=True)
class _Law:
    _SIGNED: ClassVar[tuple[str, ...]] = ()
    _POSITIVE: ClassVar[tuple[str, ...]] = ()

    def __post_init__(self) -> None:
        for name in (field.name for field in fields(self)):
            value = finite_number(name, getattr(self, name))
            if (value < 0 and name not in self._SIGNED) or (value == 0 and name in self._POSITIVE):
                bound = "positive" if name in self._POSITIVE else "0 or more"
                raise InputError(f"{name} is {value:g}; in {type(self).__name__} it must be {bound}")
            object.__setattr__(self, name, value)

    def __call__(self, a: ArrayLike) -> Values:
        with np.errstate(over="ignore", divide="ignore"):
            return read_only(np.asarray(self._rate(checked_ages(a))))

    def _rate(self, a: Array) -> Array:
        raise NotImplementedError


def _exponential(level: float, exponent: Array) -> Array:
    """Zero for a level of zero, even where the exponential overflows."""
    return level * np.exp(exponent) if level else np.zeros_like(exponent)


@dataclass(frozen=True)
class GompertzMakeham(_Law):
    """Mortality `background + level * exp(slope * a)`. With no background it is Gompertz's law.

    Examples
    --------
    >>> import mckendrick as mk
    >>> round(mk.laws.GompertzMakeham(level=0.001, slope=0.1)(10), 9)
    0.002718282
    """

    level: float
    slope: float
    background: float = 0.0

    _SIGNED = ("slope",)

    def _rate(self, a: Array) -> Array:
        return self.background + _exponential(self.level, self.slope * a)


@dataclass(frozen=True)
class Siler(_Law):
    """Mortality `infant * exp(-decline * a) + background + level * exp(slope * a)`.

    Examples
    --------
    >>> import mckendrick as mk
    >>> round(mk.laws.Siler(infant=0.1, decline=1, background=0.01, level=0.001, slope=0.1)(0), 9)
    0.111
    """

    infant: float
    decline: float
    background: float
    level: float
    slope: float

    def _rate(self, a: Array) -> Array:
        return _exponential(self.infant, -self.decline * a) + self.background + _exponential(self.level, self.slope * a)


@dataclass(frozen=True)
class Kannisto(_Law):
    """Mortality `background + g / (1 + g)` with `g = level * exp(slope * a)`: Gompertz's law, levelling off at 1.

    Examples
    --------
    >>> import mckendrick as mk
    >>> round(mk.laws.Kannisto(level=0.25, slope=0.1)(0), 9)
    0.2
    """

    level: float
    slope: float
    background: float = 0.0

    _POSITIVE = ("level",)

    def _rate(self, a: Array) -> Array:
        from scipy.special import expit

        return np.asarray(self.background + expit(self.slope * a + np.log(self.level)))


@dataclass(frozen=True)
class Hadwiger(_Law):
    """Fertility `total * shape / (mean * sqrt(pi)) * (mean / a)**1.5 * exp(-shape**2 * (mean / a + a / mean - 2))`.

    `total` is the integral over all ages (count daughters only), `mean` is the mean age, and the standard deviation
    is `mean / (shape * sqrt(2))`. The common form without sqrt(pi) has `total / sqrt(pi)` as its first parameter.

    Examples
    --------
    >>> import mckendrick as mk
    >>> fertility = mk.laws.Hadwiger(total=1.1, shape=3.5, mean=28)
    >>> round(mk.stable(mk.Model(0, fertility, max_age=150)).R0, 9)
    1.1
    """

    total: float
    shape: float
    mean: float

    _POSITIVE = ("shape", "mean")

    def _rate(self, a: Array) -> Array:
        x = np.maximum(a / self.mean, 1e-300)
        height = self.total * self.shape / (self.mean * np.sqrt(np.pi))
        return _exponential(height, -1.5 * np.log(x) - self.shape**2 * (1 - x) * (1 / x - 1))


@dataclass(frozen=True)
class RogersCastro(_Law):
    """Migration, as the sum of a constant `c` and of

    - childhood: `a1 * exp(-alpha1 * a)`
    - working age: `a2 * exp(-alpha2 * (a - mu2) - exp(-lambda2 * (a - mu2)))`
    - retirement, if `a3` is given: the same with `a3`, `alpha3`, `mu3` and `lambda3`
    - old age, if `a4` is given: `a4 * exp(lambda4 * a)`

    Examples
    --------
    >>> import mckendrick as mk
    >>> moves = mk.laws.RogersCastro(a1=0.02, alpha1=0.1, a2=0.06, alpha2=0.1, mu2=20, lambda2=0.4, c=0.003)
    >>> round(moves(0), 9)
    0.023
    """

    a1: float
    alpha1: float
    a2: float
    alpha2: float
    mu2: float
    lambda2: float
    c: float = 0.0
    a3: float = 0.0
    alpha3: float = 0.0
    mu3: float = 0.0
    lambda3: float = 0.0
    a4: float = 0.0
    lambda4: float = 0.0

    def _rate(self, a: Array) -> Array:
        def peak(level: float, descent: float, position: float, ascent: float) -> Array:
            return _exponential(level, -descent * (a - position) - np.exp(-ascent * (a - position)))

        work = peak(self.a2, self.alpha2, self.mu2, self.lambda2)
        retirement = peak(self.a3, self.alpha3, self.mu3, self.lambda3)
        ends = _exponential(self.a1, -self.alpha1 * a) + _exponential(self.a4, self.lambda4 * a)
        return self.c + ends + work + retirement
