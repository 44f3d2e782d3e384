"""`solve_renewal`: B = G + Ψ∗B for any kernel and forcing."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._errors import RTOL, InputError, check_accuracy, check_memory, check_rtol, positive_number
from .._model import ByState, DensitySource, FunctionSource, Labels, Source, checked_ages, mended, source
from .._numerics import EPS, Array, Values, read_only
from .._numerics.curves import Piecewise, fit, mesh
from .._numerics.renewal import Kinks, volterra
from .._storable import Storable
from .births import overflow
from .result import elapsed


class Renewal(Storable):
    """The solution B(t) of a renewal equation, callable at any time from 0 to `until`.

    Examples
    --------
    >>> import mckendrick as mk
    >>> births = mk.solve_renewal(kernel=1, forcing=1, until=2)
    >>> round(births(1), 9)
    2.718281828
    """

    def __init__(self, curve: Piecewise, until: float, error: float) -> None:
        self._curve, self._until, self._error = curve, until, error

    @property
    def until(self) -> float:
        """The last time that was solved for."""
        return self._until

    @property
    def error(self) -> float:
        """An estimate of the error, against the size of B around each time."""
        return self._error

    def __call__(self, t: ArrayLike) -> Values:
        times = elapsed(t, 0.0, self._until)
        return read_only(self._curve(np.asarray(np.minimum(times, np.nextafter(self._until, 0)))))

    def __repr__(self) -> str:
        return f"Renewal(from 0 to {self._until:g}, error={self._error:.0e})"


def _prepared(
    name: str, given: Any, variable: str, stop: float, breaks: Array, names: Labels | None = None
) -> tuple[Source, float]:
    """With the relative error of its integral."""
    rate = source(name, given, signed=True)
    if isinstance(rate, FunctionSource) and rate.edges is None:
        rate = DensitySource(name, None, given, True)
        rate.variable, rate.names = variable, names
        # Octaves, so that a long horizon does not hide what happens at its start. And B may follow a decay far down.
        cells = stop * 0.4871 ** np.arange(5.0, 15.0)
        rate.fitted = fit(rate.sample, mesh([breaks], 0.0, stop), scan=True, cells=cells, floor=1e-30)
        rate.curve, error = mended(rate, rate.fitted)
        return rate, error
    rate.variable, rate.names = variable, names
    rate.prepare(stop, breaks)
    return rate, rate.fitted.relative_error() if rate.fitted else 0.0


def _cancels(psi: Piecewise, G: Piecewise) -> bool:
    """Whether the terms of the equation differ in sign."""
    kernel, forcing = psi.integrals(), G.integrals()
    return bool((kernel < 0).any() or (forcing < 0).any() and (forcing > 0).any())


def solve_renewal(
    kernel: ByState,
    forcing: ByState,
    until: float,
    *,
    support: float | None = None,
    breaks: ArrayLike = (),
    rtol: float = RTOL,
) -> Renewal:
    """Solve the renewal equation B(t) = G(t) + ∫ Ψ(a) B(t - a) da, with a from 0 to t.

    Parameters
    ----------
    kernel
        Ψ: a number, `Steps` or a function of age, of either sign. It is a scalar or an `(n, n)` matrix.
    forcing
        G, in the same forms: a scalar or a vector.
    until
        The last time.
    support
        The age past which Ψ is zero.
    breaks
        Where either jumps or kinks. They are found if left out.
    rtol
        The relative error above which to warn.

    Returns
    -------
    Renewal
        B(t), callable at any time up to `until`, with an `error`.

    Examples
    --------
    >>> import mckendrick as mk
    >>> births = mk.solve_renewal(kernel=1, forcing=1, until=2)
    >>> round(births(1), 9)
    2.718281828
    """
    check_rtol(rtol)
    end, hints = positive_number("until", until), checked_ages(breaks, "breaks").ravel()
    reach = end if support is None or support == np.inf else min(positive_number("support", support), end)
    check_memory(f"a solution over {end:g}", 4 * end / reach * 3 * 13, "shorten `until`")
    Psi, kernel_error = _prepared("kernel", kernel, "age", reach, hints)
    G, forcing_error = _prepared("forcing", forcing, "time", end, hints, Psi.labels)
    shape = Psi.curve.shape[:1] or G.curve.shape
    n = shape[0] if shape else 1
    if Psi.curve.shape not in [(), (n, n)] or G.curve.shape not in [(), (n,)]:
        raise InputError(
            f"kernel has shape {Psi.curve.shape} and forcing has shape {G.curve.shape}; "
            "give two scalars, or an (n, n) kernel and a forcing of length n"
        )
    first, last = Psi.curve.between(0.0, reach).support()
    psi, g = (
        Psi.curve.between(first, last),
        G.curve.between(0.0, G.curve.between(0.0, end).support()[1] or end),
    )
    psi.coef = psi.coef if psi.shape else psi.coef[..., None, None] * np.eye(n)
    g.coef = g.coef if g.shape else np.repeat(g.coef[..., None], n, 2)
    weight = np.abs(psi.integrals()).sum(1).max(1, initial=0.0)
    mean_age = weight @ psi.edges[1:] / weight.sum() if weight.any() else end
    check_memory(f"a solution over {end:g}", 4 * end / mean_age * 3 * 13 * n, "shorten `until`")
    starts = mesh([G.breaks], 0.0, end)
    kinks = Kinks(starts, np.zeros(len(starts)), mesh([Psi.breaks], 0.0, reach))
    curve, error = volterra.solve(psi, g, kinks, end, max(rtol / 100, 2e-14))
    if error == np.inf:
        raise overflow(curve.edges[-1])
    sizes = np.abs(curve.coef[:, 0]).max(1)
    folds = float(np.ptp(np.log(sizes[sizes > 0]))) if sizes.any() else 0.0
    error = 2 * error + forcing_error + (kernel_error + 8 * EPS) * (1 + end / mean_age + min(folds, 50.0))
    if _cancels(psi, g):
        error += min((forcing_error + kernel_error + 8 * EPS) * volterra.magnification(psi, g, curve), 1e100)
    check_accuracy("solve_renewal", error, rtol)
    return Renewal(Piecewise(curve.edges, curve.coef.reshape(*curve.coef.shape[:2], *shape)), end, error)
