"""Every exact solution is put back into the equations, through the model's own public rates."""

import pickle

import numpy as np
import pytest
from scipy.integrate import quad_vec

import mckendrick as mk
from mckendrick.verify import Problem, problems

each_problem = pytest.mark.parametrize("name", problems)


def over_ages(problem, t, function):
    """SciPy's adaptive quadrature, told where the tables and the first cohorts jump."""
    stop = min(problem.oldest + 4, getattr(problem.model, "max_age", np.inf))
    halves = np.arange(0, 4, 0.5)
    points = np.concatenate([halves, t + halves, t - halves, [1 / np.pi, 2**0.5, 3**-0.5, np.e / 2, 0.01]])
    return quad_vec(function, 0, stop, epsrel=1e-12, points=points[(points > 0) & (points < stop)])[0]


def frozen(name, t):
    problem = problems[name]
    if isinstance(problem.model, mk.DynamicModel):
        E = np.sum(over_ages(problem, t, lambda a: problem.density(t, a)))
        if name == "crowding":
            E = [E, over_ages(problem, t, lambda a: a * problem.density(t, a)[1])]
        return problem.model.at(t, E)
    return problem.model.at(t) if isinstance(problem.model, mk.Timeline) else problem.model


@each_problem
@pytest.mark.parametrize("fraction", [0.137, 0.413, 0.931])
def test_substitution(name, fraction):
    problem = problems[name]
    t = fraction * problem.until
    model = frozen(name, t)

    def p(t, a):
        return np.reshape(problem.density(t, a), (*np.shape(a), -1))

    n = p(t, 0.0).size
    ages = np.append(0.0021, np.linspace(0.0173, 0.9871, 23) * min(problem.oldest, 4))
    d = 1e-5
    slope = sum(c * p(t + k * d, ages + k * d) for k, c in {-2: 1, -1: -8, 1: 8, 2: -1}.items()) / (12 * d)
    change = np.einsum("aij,aj->ai", np.reshape(model.Q(ages), (-1, n, n)), p(t, ages))
    assert np.abs(slope - change).max() < 1e-8 * np.abs(change).max()
    found = over_ages(problem, t, lambda a: np.stack([np.reshape(model.M(a), (n, n)) @ p(t, a), p(t, a)]))
    np.testing.assert_allclose(found[0], np.ravel(problem.births(t)), rtol=1e-11)
    np.testing.assert_allclose(found[0], p(t, 0.0), rtol=1e-11)
    np.testing.assert_allclose(found[1], np.ravel(problem.total(t)), rtol=1e-11)
    np.testing.assert_allclose(problem.density(0, ages), problem.initial(ages), rtol=1e-13, atol=1e-15)


@pytest.mark.parametrize("name", ["mortality_crisis", "changing_regimes"])
def test_cohorts_cross_a_change_of_model_unchanged(name):
    problem, ages = problems[name], np.linspace(0.0173, 1.98, 23)
    for t in problem.model.times[1:]:
        np.testing.assert_allclose(problem.density(t - 1e-13, ages), problem.density(t + 1e-13, ages), 1e-11, 1e-15)


@each_problem
def test_the_solver_finds_each_solution(name):
    problem = problems[name]
    solution = mk.project(problem.model, problem.initial, problem.until)
    times, ages = np.array([0.137, 0.413, 1]) * problem.until, np.linspace(0.0173, problem.oldest + 1, 40)
    np.testing.assert_allclose(solution.total(times), problem.total(times), rtol=1e-10)
    truth = problem.density(times[:, None], ages)
    np.testing.assert_allclose(solution.density(times[:, None], ages), truth, rtol=0, atol=1e-10 * truth.max())


def test_the_catalogue_covers_what_it_says():
    assert problems["mismatch"].births(0) == pytest.approx(1.5 * problems["mismatch"].density(0, 0))
    first, second = problems["noncommuting"].model.Q([0.5, 1.5])
    assert np.abs(first @ second - second @ first).max() > 0.1
    assert problems["open_age_group"].model.max_age == np.inf
    assert problems.logistic.total(0) == pytest.approx(1)
    assert pickle.loads(pickle.dumps(problems["stiff"])) is problems["stiff"]
    with pytest.raises(mk.InputError, match="outside"):
        problems["unbounded_mortality"].total(0.6)


def test_a_problem_of_ones_own():
    problem = Problem(mk.Model(0.5, 1.5), mk.Counts([0, 1], [3]), 2)
    assert (problem.total(2), problem.births(0), problem.oldest) == pytest.approx((3 * np.exp(2), 4.5, 3))
