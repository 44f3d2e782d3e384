"""Generated models for the tests of chance, and their figures by plain integration."""

import numpy as np
from scipy.integrate import solve_ivp

import mckendrick as mk


def drawn(seed, n=None):
    """Tables or functions over one to three states, with or without a last age, and R0 of about 1.5."""
    rng = np.random.default_rng(seed)
    n, is_open, is_smooth = n or 1 + seed % 3, seed % 2 == 0, seed % 4 == 3
    edges = np.array([0, *np.sort(rng.uniform(0.3, 3, 2)), np.inf if is_open else 4])
    deaths, births = rng.uniform(0.3, 0.8, (3, n)), rng.uniform(0, 1, (3, n, n)) * (rng.random((3, n, n)) < 0.8) + 0.01
    moves = rng.uniform(0, 1.5, (3, n, n)) * (1 - np.eye(n))
    mortality = (lambda a: np.outer(0.5 + 0.2 * a**2, deaths[0])) if is_smooth else mk.Steps(edges, deaths)
    fertility = (lambda a: np.multiply.outer(a * np.exp(-a), births[0])) if is_smooth else mk.Steps(edges, births)
    model = mk.Model(mortality, fertility, mk.Steps(edges, moves), max_age=edges[-1])
    return model.scale_fertility(rng.uniform(1.3, 1.8) / mk.stable(model).R0), edges


def backwards(model, edges, slope, final):
    """Integrate -x' = slope(Q, M, x) from the end of life to birth."""
    ages, x = np.minimum(edges, 150)[::-1], np.array(final, float)
    for old, young in zip(ages[:-1], ages[1:], strict=True):

        def right_side(a, x, old=old, young=young):
            inside = min(max(a, young), old * (1 - 1e-15))
            return -slope(model.Q(inside), model.M(inside), x)

        x = solve_ivp(right_side, (old, young), x, "DOP853", rtol=3e-13, atol=1e-15).y[:, -1]
    return x


def moments(model, edges):
    """The means and variances of lifespan and of offspring, from the equations of the second moments."""

    def slope(Q, M, x):
        e, s, u, w = x.reshape(4, -1)
        return np.concatenate([1 + e @ Q, 2 * e + s @ Q, M.sum(0) + u @ Q, 2 * M.sum(0) * u + w @ Q])

    e, s, u, w = backwards(model, edges, slope, np.zeros(4 * len(model.states))).reshape(4, -1)
    return e, s - e**2, u, w + u - u**2
