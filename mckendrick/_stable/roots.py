"""The leading roots of the characteristic equation, and the waves of births that they stand for."""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._errors import RTOL, AccuracyWarning, UndefinedError, check_accuracy, check_rtol, warn, whole_number
from .._model import Model, checked_model
from .._numerics import Array
from .._numerics.matrices import perron
from .._numerics.renewal import CLUSTER, Line, Points, Zeros
from .characteristic import Characteristic, merged
from .maternity import Maternity
from .results import ResultArray
from .stable import stable

if TYPE_CHECKING:
    import pandas as pd

NOISE = 1e-4  # an error in the transform from which its roots mean nothing
MOST_LINES = 80


class Roots(ResultArray):
    """A complex array of the leading roots with Im ≥ 0, by falling real part. The first is λ0.

    A root z adds a wave exp(z t) to births. `error` is against the root's size or 1 / generation,
    whichever is larger.

    Examples
    --------
    >>> import mckendrick as mk
    >>> model = mk.Model(1 / 80, mk.Steps([20, 45], [0.1]))
    >>> waves = mk.roots(model, 2)
    >>> round(float(waves[0].real), 9), round(waves.cycle_length)
    (0.016357985, 33)
    """

    _asked: int

    def _missing(self, what: str, need: str) -> UndefinedError:
        why = "the model has no more" if len(self) < self._asked else "ask for more roots"
        return UndefinedError(f"{what} needs {need}, and there is none among the first {len(self)}; {why}")

    @property
    def damping_rate(self) -> float:
        """λ0 less the next root's real part: the rate at which the slowest departure from stability fades."""
        if len(self) < 2:
            raise self._missing("damping_rate", "a second root")
        return float(self.real[0] - self.real[1])

    @property
    def cycle_length(self) -> float:
        """2π over the imaginary part of the first complex root: the time between echoes of a baby boom."""
        if not self.imag.any():
            raise self._missing("cycle_length", "a complex root")
        return float(2 * np.pi / self.imag[self.imag > 0][0])

    def to_frame(self) -> "pd.DataFrame":
        """A row for each root, with the columns real, imaginary, damping_rate and cycle_length."""
        import pandas as pd

        with np.errstate(divide="ignore"):
            lengths = 2 * np.pi / self.imag
        rates = self.real[0] - self.real
        return pd.DataFrame({"real": self.real, "imaginary": self.imag, "damping_rate": rates, "cycle_length": lengths})


class Found(NamedTuple):
    roots: Points  # with Im ≥ 0
    errors: Array
    complete_from: float  # no root to the right of this is missing


class Strip(NamedTuple):
    """The roots to the right of a vertical line, which is followed up to a height that none exceeds."""

    line: Line
    roots: int  # in both half-planes


def _strip(equation: Characteristic, zeros: Zeros, x: float, height: float) -> Strip | None:
    zeros.scale = 1 / equation.oldest(x)
    line = zeros.track(x, complex(x, height))
    return None if line is None else Strip(line, round((equation.turn_to(line.z[-1]) - line.turn) / np.pi))


def _strips(equation: Characteristic, zeros: Zeros, wanted: int, floor: float) -> list[Strip]:
    """Move a line left until it has `wanted` roots to its right and not very many more, or passes `floor`."""
    x, generation = equation.root.growth_rate, equation.generation
    strips: list[Strip] = []
    step, height, crowded = 0.9371 / generation, equation.height(x), None
    for _ in range(MOST_LINES):
        higher, strip = equation.height(x - step), None
        if higher < 4 * height + 20 / generation and perron.radius(equation.noise(x - step)) < NOISE:
            strip = _strip(equation, zeros, x - step, higher)
        if strip is None:
            if step * generation < 0.01 and not crowded:
                break
            step *= 0.6
        elif strip.roots > 2 * wanted + 8 and step * generation > 1e-5:
            crowded, step = strip, step / 2
        else:
            strips.append(strip)
            x, height, step = x - step, higher, step * (0.53 if crowded else 1.3)
            if strip.roots >= wanted or x < floor:
                return strips
        if crowded and step * generation < 1e-5:
            break
    return strips + [crowded] if crowded else strips


def _upper(equation: Characteristic, roots: Points, count: int) -> Points:
    """The leading roots with Im ≥ 0. One within rounding of the real axis is real."""
    roots = np.where(np.abs(roots.imag) < CLUSTER / equation.oldest(equation.root.growth_rate), roots.real, roots)
    roots = roots[roots.imag >= 0]
    return np.asarray(roots[np.argsort(-roots.real, kind="stable")][:count] + 0.0)


def _class_roots(equation: Characteristic, count: int, floor: float) -> Found:
    rate, generation = equation.root.growth_rate, equation.generation
    roots, complete_from = equation.all_roots(), -math.inf
    if roots is None:
        zeros = Zeros(equation, 1 / equation.oldest(rate), equation.rounding)
        strips = _strips(equation, zeros, 2 * count - 1, floor) if count > 1 else []
        roots, complete_from = np.array([complex(rate)]), rate
        for last in range(len(strips), 0, -1):
            line, expected = strips[last - 1]
            zeros.scale = 1 / equation.oldest(line.z[0].real)
            high = complex(rate + 0.3 / generation, line.z[-1].imag)
            # Where ln det T is flat no root is likely to be close, and the count below would show one that is.
            steep = (strip.line.z[np.abs(strip.line.slope) > 0.8 * generation][::2] for strip in strips[:last])
            near = np.concatenate([[rate], *steep])
            zeros.search(near, line.z[0], high, 1.0 / generation)
            if len(zeros.within(line.z[-1].conjugate(), high)) != expected:
                zeros.complete(line.z[0] - 0.0137j / generation, high)
            if len(zeros.within(line.z[-1].conjugate(), high)) == expected:
                roots, complete_from = zeros.within(line.z[-1].conjugate(), high), line.z[0].real
                break
    roots = _upper(equation, roots, count)
    roots[0] = rate
    errors = np.array(
        [equation.uncertainty(root) / max(abs(root), 1 / equation.root.mean_age) for root in roots.tolist()]
    )
    return Found(roots, errors + (not equation.root.settled), complete_from)


def roots(model: Model, count: int, *, rtol: float = RTOL) -> Roots:
    """The first `count` roots of det(I - laplace(z)) = 0 with Im ≥ 0, by falling real part.

    None is skipped, and a repeated root is repeated. A model whose rates do not depend on age has no more
    roots than states, and then the result may be shorter than `count`.

    Parameters
    ----------
    model
        The rates.
    count
        How many roots.
    rtol
        The relative error above which to warn.

    Returns
    -------
    Roots
        A complex array that starts with λ0, with `damping_rate`, `cycle_length` and `error`.

    Examples
    --------
    >>> import mckendrick as mk
    >>> model = mk.Model(1 / 80, mk.Steps([20, 45], [0.1]))
    >>> waves = mk.roots(model, 2)
    >>> round(float(waves[0].real), 9), round(waves.cycle_length)
    (0.016357985, 33)
    """
    check_rtol(rtol)
    schedule, count = checked_model(model), whole_number("count", count)
    maternity = Maternity(merged(schedule), faint=True)
    classes = sorted(maternity.roots(), key=lambda root: -root.growth_rate)
    if not classes:
        raise UndefinedError("roots are undefined: R0 is 0, so the characteristic equation has none")
    if maternity.underflows:
        if count > 1:
            warn(f"roots: only the first of {count} is returned; the others are lost in underflow", AccuracyWarning)
        first = stable(model, rtol=rtol)
        return Roots._of(np.array([first.growth_rate], complex), error=first.error, _asked=0)
    values, errors, complete_from = np.empty(0, complex), np.empty(0), -math.inf
    for root in classes:
        floor = values[-1].real if len(values) == count else -math.inf
        if root.growth_rate > floor:
            found = _class_roots(Characteristic(maternity, root, schedule), count, floor)
            values, errors = np.append(values, found.roots), np.append(errors, found.errors)
            order = np.argsort(-values.real, kind="stable")[:count]
            values, errors = values[order], errors[order]
            complete_from = max(complete_from, found.complete_from if len(found.roots) < count else -math.inf)
    sure = values.real >= complete_from
    if sure.sum() < count and complete_from > -math.inf:
        warn(
            f"roots: only the first {sure.sum()} of {count} are returned; those with a real part below "
            f"{complete_from:.6g}, if any, are lost in rounding error or too many to count",
            AccuracyWarning,
        )
    error = float(errors[sure].max())
    check_accuracy("roots", error, rtol)
    return Roots._of(values[sure], error=error, _asked=count if complete_from == -math.inf else 0)
