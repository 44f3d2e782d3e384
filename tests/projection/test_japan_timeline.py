"""Japan from 1975 to 2015 on each year's real rates, against an independent scheme."""

import numpy as np
import pytest

import mckendrick as mk

OLDEST = 190  # nobody of any weight gets this far


def fine_steps(mortality, fertility, density, per_year):
    """Second order: cohorts of width h, each half a step in one cell and half in the next."""
    h, people = 1 / per_year, density.repeat(per_year)
    for mu, m in zip(mortality, fertility, strict=True):
        half, m = np.exp(-mu * h / 2).repeat(per_year), m.repeat(per_year)
        for _ in range(per_year):
            people = people * half
            people = np.append(h / 2 * (m + np.roll(m, -1)) @ people, people[:-1]) * half
    return h * people.reshape(OLDEST, per_year).sum(1)


@pytest.mark.filterwarnings("ignore::mckendrick.DataWarning")
def test_forty_years_of_real_rates(data):
    folder, years, middles = data / "japan", range(1975, 2015), np.arange(OLDEST) + 0.5
    mortality = [mk.io.read_mortality(folder / "JPN_Mx_1x1.txt", year=year, sex="female") for year in years]
    fertility = [mk.io.read_fertility(folder / "JPNasfrRR.txt", year=year) for year in years]
    women = mk.io.read_population(folder / "JPN_Population.csv", year=1975, sex="female")
    initial = mk.Steps(np.arange(112), women.counts)
    timeline = mk.Timeline({year: mk.Model(*rates) for year, *rates in zip(years, mortality, fertility, strict=True)})
    future = mk.project(timeline, initial, 2015)
    tables = [mu(middles) for mu in mortality], [m(middles) for m in fertility], initial(middles)
    truth = (fine_steps(*tables, 8) - 20 * fine_steps(*tables, 16) + 64 * fine_steps(*tables, 32)) / 45
    assert np.abs(future.counts(2015, np.arange(OLDEST + 1)) - truth).max() < 1e-10 * truth.max()
    assert future.total(np.arange(1975, 2016))[-1] == pytest.approx(truth.sum(), 1e-10)
    recorded = mk.io.read_population(folder / "JPN_Population.csv", year=2015, sex="female").counts.sum()
    print(f"projected {truth.sum():,.0f}, recorded {recorded:,.0f}: {truth.sum() / recorded - 1:+.2%}")
