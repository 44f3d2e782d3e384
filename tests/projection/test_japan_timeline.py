"""Japan's women from 1947 on each year's real rates and an inflow, against an independent scheme."""

import runpy
import sys
from pathlib import Path

import numpy as np
import pytest

import mckendrick as mk

EXAMPLE = Path(__file__).parents[2] / "docs/examples/japan_since_1947.py"
OLDEST = 190  # nobody of any weight gets this far


def fine_steps(mortality, fertility, arrivals, density, per_year):
    """Counts by age at each year's end, and then that year's births and deaths.

    Second order: cohorts of width h, each half a step in one cell and half in the next.
    """
    h, people, rows = 1 / per_year, density.repeat(per_year), []
    for tables in zip(mortality, fertility, arrivals, strict=True):
        (mu, m, inflow), born, before = (x.repeat(per_year) for x in tables), 0.0, h * people.sum()
        half, gain = np.exp(-mu * h / 2), inflow * h / 2 * np.exp(-mu * h / 4)
        for _ in range(per_year):
            people = people * half + gain
            births = h / 2 * (m + np.roll(m, -1)) @ people
            people, born = np.append(births, people[:-1]) * half + gain, born + h * births
        deaths = before + born + tables[2].sum() - h * people.sum()
        rows.append([*(h * people.reshape(OLDEST, per_year).sum(1)), born, deaths])
    return np.array(rows)


def test_pyramids_births_and_deaths_of_every_year(data):
    example, middles = runpy.run_path(EXAMPLE), np.arange(OLDEST) + 0.5
    (rates, women, inflow), years = example["read"](data / "japan"), example["YEARS"]
    first = mk.Steps(example["EDGES"], women[0])
    future = mk.project(rates, first, years[-1], inflow=inflow)
    tables = (
        [-model.Q(middles) for model in rates.values()],
        [model.M(middles) for model in rates.values()],
        [mk.Steps(x.edges, x.counts)(middles) for x in inflow.values()],
        first(middles),
    )
    truth = (fine_steps(*tables, 8) - 20 * fine_steps(*tables, 16) + 64 * fine_steps(*tables, 32)) / 45
    pyramids, flows = future.counts(years[1:], np.arange(OLDEST + 1)), future.flows(years)
    assert np.abs(pyramids - truth[:, :-2]).max() < 1e-10 * truth[:, :-2].max()
    np.testing.assert_allclose(np.hstack([flows.births, flows.deaths]), truth[:, -2:], 1e-10)
    assert pyramids.sum(1) == pytest.approx(women[1:].sum(1), 0.02)


def test_the_example_runs(data, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["example", str(data / "japan"), "--out", str(tmp_path / "japan.png")])
    runpy.run_path(EXAMPLE, run_name="__main__")
    assert "Without the inflow" in capsys.readouterr().out and (tmp_path / "japan.png").exists()
