"""What a capable user would write for each job, tuned to reach about ten digits as quickly as it can."""

import math
from collections.abc import Callable

import numba
import numpy as np
from populations import FIRST, LAST, Array, Regions
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from scipy.optimize import brentq
from scipy.special import roots_sh_legendre

FEW, MANY = roots_sh_legendre(5), roots_sh_legendre(24)
FERTILE = np.arange(FIRST, LAST, dtype=float)


def intensities(mortality: Array, transitions: Array) -> Array:
    Q = transitions.copy()
    np.einsum("...ii->...i", Q)[...] = -mortality - transitions.sum(-2)
    return Q


def _lotka_root(log_transform: Callable[[float], float]) -> float:
    return brentq(log_transform, -0.2, 0.2, xtol=1e-14)


def _matrix_root(ages: Array, births: Array) -> float:
    """`births[k]` is the net maternity at ages[k] times its quadrature weight."""
    n, rows = births.shape[-1], births.reshape(ages.size, -1)
    return _lotka_root(lambda z: np.log(np.linalg.eigvals(np.dot(np.exp(-z * ages), rows).reshape(n, n)).real.max()))


def closed_form_rate(mortality: Array, fertility: Array) -> float:
    """One state: each fertile year's integral in closed form, and Brent's method."""
    mu = mortality[FIRST:LAST]
    entering = fertility[FIRST:LAST] * np.exp(-mortality.cumsum()[FIRST - 1 : LAST - 1])

    def log_transform(z: float) -> float:
        decay = -z - mu
        return np.log(np.dot(entering * np.exp(-z * FERTILE), np.expm1(decay) / decay))

    return _lotka_root(log_transform)


def closed_form_rates(mortality: Array, fertility: Array) -> Array:
    """The same for tables [model, age], by Newton's method on all the models at once."""
    mu, middles = mortality[:, FIRST:LAST], FERTILE + 0.5
    entering = fertility[:, FIRST:LAST] * np.exp(-mortality[:, : LAST - 1].cumsum(1)[:, FIRST - 1 :])
    births, rates = entering, np.zeros(len(mu))
    while True:
        total = births.sum(1)
        steps = np.log(total) * total / (births @ middles)
        rates += steps
        if births is not entering and np.abs(steps).max() < 1e-8:  # the slope has four digits, so twelve are right
            return rates
        decay = -rates[:, None] - mu
        births = entering * np.exp(-rates[:, None] * FERTILE) * (np.expm1(decay) / decay)


def expm_rate(regions: Regions) -> float:
    """Matrix exponentials to each year's end and to five Gauss points within each fertile year."""
    mortality, fertility, transitions, _ = regions.tables
    Q = intensities(mortality[:LAST], transitions[:LAST])
    survival = expm(Q[:-1])
    for year in range(1, LAST - 1):
        survival[year] = survival[year] @ survival[year - 1]
    within = expm(np.multiply.outer(FEW[0], Q[FIRST:])) @ survival[FIRST - 1 :]
    within *= np.multiply.outer(FEW[1], fertility[FIRST:LAST])[..., None]
    return _matrix_root(np.add.outer(FEW[0], FERTILE).ravel(), within)


def _survival(regions: Regions, **options: object) -> object:
    n = regions.n

    def slope(age: float, L: Array) -> Array:
        at = np.full(1, age)
        moves, L = regions.transitions(at)[0], L.reshape(n, n)
        return (moves @ L - (regions.mortality(at)[0] + moves.sum(0))[:, None] * L).ravel()

    return solve_ivp(slope, (0, LAST), np.eye(n).ravel(), method="DOP853", rtol=1e-10, atol=1e-13, **options)


def ode_rate(regions: Regions) -> float:
    """DOP853 for survival, and 24 Gauss points over the fertile ages."""
    ages = FIRST + (LAST - FIRST) * MANY[0]
    L = _survival(regions, t_eval=ages).y.T.reshape(-1, regions.n, regions.n)
    return _matrix_root(ages, L * (regions.fertility(ages) * ((LAST - FIRST) * MANY[1])[:, None])[..., None])


def extrapolated(scheme: Callable[[int], Array], steps: tuple[int, ...] = (1, 3, 5)) -> Array:
    """Richardson's extrapolation in h², from so many steps a year."""
    return sum(math.prod(s**2 / (s**2 - other**2) for other in steps if other != s) * scheme(s) for s in steps)


@numba.njit(fastmath=True)
def scalar_midpoint(mortality: Array, fertility: Array, density: Array, years: int, per_year: int) -> Array:
    """Second order along characteristics, one state: births at each half year."""
    cells, h = LAST * per_year, 1 / per_year
    across, weights, now, following = np.empty(cells), np.zeros(cells), np.empty(cells), np.empty(cells)
    for year in range(LAST):
        half = np.exp(-h / 2 * mortality[year])
        for c in range(year * per_year, (year + 1) * per_year):
            across[c], now[c] = half * half, half * density[year]
            weights[c] = h / 2 * (fertility[year] + fertility[(c + 1) // per_year])
    births, young = np.empty(years), FIRST * per_year - 1
    weights, onward = weights[young:], across[1:]
    for step in range(years * per_year):
        mothers, older, born = now[young:], following[1:], 0.0
        for c in range(len(weights)):
            born += weights[c] * mothers[c]
        for c in range(cells - 1):
            older[c] = now[c] * onward[c]
        following[0] = born * across[0]
        now, following = following, now
        if step % per_year == per_year // 2:
            births[step // per_year] = born
    return births


def matrix_midpoint(regions: Regions, years: int, per_year: int) -> Array:
    """The same scheme for many states, with a batched product for each step."""
    mortality, fertility, transitions, density = regions.tables
    half = expm(intensities(mortality[:LAST], transitions[:LAST]).swapaxes(1, 2) / (2 * per_year))
    across = half @ half
    by_cell = fertility[: LAST + 1].repeat(per_year, 0)
    young, cells = FIRST * per_year - 1, LAST * per_year
    weights = (by_cell[young:cells] + by_cell[young + 1 : cells + 1]) / (2 * per_year)
    people = (density[:LAST, None] @ half).repeat(per_year, 1)
    entering, births = np.empty((cells, regions.n)), np.empty((years * per_year, regions.n))
    for step in range(len(births)):
        flat = people.reshape(cells, -1)
        entering[0] = births[step] = np.einsum("cn,cn->n", weights, flat[young:])
        entering[1:] = flat[:-1]
        np.matmul(entering.reshape(people.shape), across, out=people)
    return births[per_year // 2 :: per_year]


def volterra_births(regions: Regions, years: int, per_year: int = 16) -> Array:
    """The collocation solver of the package voles, on a kernel and a forcing from one DOP853 run."""
    import voles

    n, solution = regions.n, _survival(regions, dense_output=True).sol

    def survival(ages: Array) -> Array:
        return solution(ages.ravel()).T.reshape(*ages.shape, n, n)

    times = np.arange(LAST * per_year) / per_year
    kernel, forcing = np.zeros((years * per_year + 1, n, n)), np.zeros((years * per_year + 1, n))
    kernel[: len(times)] = regions.fertility(times)[..., None] * survival(times)
    widths = LAST - np.maximum(times, FIRST)
    ages = LAST - np.outer(widths, MANY[0])
    before = (ages - times[:, None]).clip(0)
    mothers = survival(ages) @ np.linalg.solve(survival(before), regions.density(before.ravel()).reshape(-1, 24, n, 1))
    rates = regions.fertility(ages.ravel()).reshape(-1, 24, n)
    forcing[: len(times)] = widths[:, None] * (MANY[1] @ (rates * mothers[..., 0]))
    births = voles.solve_VIE_2(kernel_values=kernel, g_values=forcing, time_step=1 / per_year, coll_divs=4)
    return births[per_year // 2 :: per_year]
