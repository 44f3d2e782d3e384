"""Generated models against independent answers, and those answers against one another."""

from dataclasses import replace

import mpmath
import numpy as np
import pytest
from generated import case
from generated_answers import Line, Plan, Table, Term, by_cohorts, by_lattice, by_ode, generator
from generated_coupled import Coupled
from numpy import inf
from numpy.testing import assert_allclose

SEEDS = [*range(48), 226, 524]  # the last two: edges a rounding apart, and a state that nobody is born into
OFF_LATTICE = {"odd ages", "odd times", "stiff", "rare leads", "pulse", "brief inflow", "narrow cohort"}
OFF_LATTICE |= {"switch in E", "jump across ages"}


@pytest.mark.parametrize(("draw", "seed"), [*((case, x) for x in SEEDS), *((Coupled, x) for x in range(12))])
def test_the_error_is_honest_in_every_state(draw, seed):
    drawn = draw(seed)
    future = drawn.run()
    assert drawn.true_error(future) <= 10 * max(future.error, drawn.rtol), f"{drawn}; {drawn.errors(future)}"


def assert_agree(first, second, plan):
    assert max(first.gaps(second, plan.oldest).values()) <= max(3 * (first.error + second.error), 1e-12)


@pytest.mark.parametrize("family", ["ode", "manufactured", "cohorts"])
@pytest.mark.parametrize("seed", range(3))
def test_the_answers_agree_on_a_lattice(family, seed):
    drawn = case(seed, family, OFF_LATTICE | ({"open end"} if family == "manufactured" else set()))
    assert_agree(drawn.answer, by_lattice(drawn.plan), drawn.plan)


@pytest.mark.parametrize("seed", range(6))
def test_the_answers_agree_off_a_lattice_without_births(seed):
    plan = case(seed, "ode", {"feedback", "crowding", "switch in E", "epidemic", "seasons", "seasonal inflow"}).plan
    plan = replace(plan, terms=plan.of("death", "move", "inflow"))
    assert_agree(by_ode(plan), by_cohorts(plan), plan)


def test_the_equations_keep_the_digits_of_a_rare_state_beside_a_stiff_one():
    terms = [Term("move", 0, 1, 0.3), Term("move", 1, 0, 1e4), Term("move", 0, 2, 1e-40), Term("birth", 2, 2, 9.0)]
    plan = Plan(3, 10, 1, 5, inf, np.array([1.0, 10]), np.array([0, inf]), terms, {0: Table([0, 1], [1])})
    rates = plan.rates(terms, 0.0, 0.0)
    with mpmath.workdps(80):
        matrix = mpmath.matrix(generator(rates) + rates["birth"])
        right = [[float(x) for x in mpmath.expm(matrix * t)[:, 0]] for t in plan.times]
    assert_allclose(by_ode(plan).total, right, 1e-12)


def test_the_cohorts_follow_a_rising_retirement_age():
    terms = [Term("move", 0, 1, 0.5, joint=Line(60, 1 / 6))]
    plan = Plan(2, 12, 1, 60, 100, np.array([12.0]), np.array([0, inf]), terms, {0: Table([40, 60], [1])})
    assert_allclose(by_cohorts(plan).total[0, 0], 10 + (1 - np.exp(-6)) / 0.6, 1e-12)
