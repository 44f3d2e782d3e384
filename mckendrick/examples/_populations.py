"""Continuous models with an initial population."""

import numpy as np

from .._model import Counts, Model, Steps
from .._numerics import Array


def japan() -> tuple[Model, Counts]:
    """Japanese women, in years and thousands.

    Mortality is from the 2004 life table of the Ministry of Health, Labour and Welfare. Fertility
    and population are those of 2000, from the National Institute of Population and Social Security
    Research. Half of all births are taken to be daughters.

    Returns
    -------
    tuple of Model and Counts
        The rates and a population.

    Examples
    --------
    >>> import mckendrick as mk
    >>> model, women = mk.examples.japan()
    >>> round(mk.stable(model).R0, 6)
    0.681316
    """
    ages = np.array([*range(0, 81, 5), 90, 95, 100], float)
    survivors = np.array(
        [
            *(100000, 99652, 99615, 99574, 99479, 99346, 99193, 98990, 98689, 98259),
            *(97691, 96646, 95058, 93039, 89985, 85811, 76823, 42794, 21121, 6683),
        ]
    )
    life_expectancy_at_100 = 2.96
    mortality = np.append(np.log(survivors[:-1] / survivors[1:]) / np.diff(ages), 1 / life_expectancy_at_100)
    births_per_1000 = np.array([5.5, 39.9, 99.6, 93.7, 32.1, 3.9, 0.1])
    women = [5820, 6848, 8939, 8358, 8324, 9676, 7735, 5755, 2755, 514, 10]
    model = Model(Steps([*ages, np.inf], mortality), Steps(np.arange(15, 51, 5), births_per_1000 / 2000))
    return model, Counts([*range(0, 101, 10), np.inf], women)


def urban_rural() -> tuple[Model, Counts]:
    """Women in two regions, in years and thousands. Every figure is invented.

    Towns are below replacement and draw young adults from a countryside that is above it.

    Returns
    -------
    tuple of Model and Counts
        The rates and a population.

    Examples
    --------
    >>> import mckendrick as mk
    >>> model, women = mk.examples.urban_rural()
    >>> model.states
    ('urban', 'rural')
    """
    ages = [0, 1, 15, 45, 65, 80, np.inf]
    moving = [0, 15, 30, 60, np.inf]
    model = Model(
        mortality={
            "urban": Steps(ages, [0.008, 0.0003, 0.001, 0.006, 0.03, 0.13]),
            "rural": Steps(ages, [0.015, 0.0006, 0.0015, 0.008, 0.035, 0.14]),
        },
        fertility={
            "urban": Steps([15, 20, 30, 40, 45], [0.006, 0.04, 0.035, 0.004]),
            "rural": Steps([15, 20, 30, 40, 45], [0.03, 0.095, 0.055, 0.01]),
        },
        transitions={
            ("rural", "urban"): Steps(moving, [0.006, 0.025, 0.005, 0.002]),
            ("urban", "rural"): Steps(moving, [0.003, 0.006, 0.003, 0.005]),
        },
    )
    women = [[900, 1300], [1300, 1000], [1100, 750], [800, 550], [450, 350], [90, 70]]
    return model, Counts([0, 15, 30, 45, 60, 80, np.inf], women)


def _medfly_mortality(a: Array) -> Array:
    return 0.00095 * np.exp(0.0581 * a)


def _medfly_fertility(a: Array) -> Array:
    return np.where(a >= 11, 47 * np.exp(-0.04 * (a - 11)), 0.0)


def medfly() -> tuple[Model, Counts]:
    """The Mediterranean fruit fly, in days, with the rates that de Roos gives.

    Fewer than one fly in 1e40 would reach the `max_age` of 150 days. The initial population,
    100 flies in their first day, is invented.

    Returns
    -------
    tuple of Model and Counts
        The rates and a population.

    Examples
    --------
    >>> import mckendrick as mk
    >>> model, flies = mk.examples.medfly()
    >>> round(mk.stable(model).growth_rate, 8)
    0.41905662
    """
    return Model(_medfly_mortality, _medfly_fertility, max_age=150, breaks=[11]), Counts([0, 1], [100])
