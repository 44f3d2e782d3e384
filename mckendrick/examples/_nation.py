"""An invented nation of two sexes, with migration."""

import numpy as np

from .._model import Counts, Model, Steps, Timeline, counts_by_sex, two_sexes
from ..laws import Hadwiger, RogersCastro, Siler


def nation() -> tuple[Timeline[Model], Counts, Timeline[Counts]]:
    """A country of ten million from 2020, in years and persons. Every figure is invented.

    Mortality follows Siler's law and falls by a tenth each decade to 2090. Fertility follows Hadwiger's, and falls from
    2.1 children towards 1.7. Migrants have Rogers and Castro's ages: 10,000 a year leave until 2030, and then 20,000
    a year arrive. All rates are the laws' values in the middle of each year of age.

    Returns
    -------
    timeline, people, migration
        As from `io.read_wpp`: the models, the population by age and sex, and net migrants per year.

    Examples
    --------
    >>> import mckendrick as mk
    >>> rates, people, migration = mk.examples.nation()
    >>> round(mk.project(rates, people, 2020, inflow=migration).total(2020).sum())
    10000000
    """
    middles, edges = np.arange(101) + 0.5, np.append(np.arange(101.0), np.inf)
    deaths = np.column_stack(
        [Siler(0.02, 2.0, 2e-4, 1.2e-5, 0.105)(middles), Siler(0.024, 2.0, 6e-4, 3e-5, 0.098)(middles)]
    )
    models = {}
    for decade in range(8):
        children, mean_age = 1.7 + 0.4 * 0.6**decade, 32 - 3 * 0.7**decade
        daughters = Steps(edges[15:51], Hadwiger(children / 2.05, 3.6, mean_age)(middles[15:50]))
        women, men = (Steps(edges, 0.9**decade * rates) for rates in deaths.T)
        models[2020.0 + 10 * decade] = two_sexes(Model(women, daughters), Model(men))
    # Births grew by 1.5% a year until thirty years ago, and have since been level.
    density = np.exp(deaths / 2 - deaths.cumsum(0) - 0.015 * np.maximum(middles - 30, 0)[:, None]) * [1, 1.05]
    counts = np.add.reduceat(density, np.arange(0, 101, 5))
    shape = RogersCastro(0.02, 0.1, 0.06, 0.1, 20, 0.4, 0.003)(middles[:80]).reshape(16, 5).sum(1)
    migrants = np.outer(shape / shape.sum(), [0.5, 0.5])
    people = counts_by_sex(np.append(edges[::5], np.inf), 1e7 * counts / counts.sum())
    inflows = {
        2020.0: counts_by_sex(edges[:81:5], -10_000 * migrants),
        2030.0: counts_by_sex(edges[:81:5], 20_000 * migrants),
    }
    return Timeline(models), people, Timeline(inflows)
