import numpy as np
import pytest

import mckendrick as mk
from mckendrick.verify import convergence, problems, schemes

ORDERS = {"upwind": 1, "leslie": 1, "trapezoidal": 2, "ebt": 2}
STEPS = [1 / 16, 1 / 32, 1 / 64]


@pytest.mark.parametrize("name", ["smooth", "noncommuting", "seasonal", "crowding", "mortality_crisis"])
@pytest.mark.parametrize("scheme", schemes)
def test_textbook_order(scheme, name):
    assert convergence(schemes[scheme], name, [1 / 64, 1 / 128]).order == pytest.approx(ORDERS[scheme], abs=0.1)


@pytest.mark.parametrize("name", problems)
@pytest.mark.parametrize("scheme", schemes)
def test_every_scheme_comes_near_every_solution(scheme, name):
    """Also at a step that divides nothing."""
    assert convergence(schemes[scheme], problems[name], [0.0137]).errors[0] < 0.06


def test_a_known_error_gives_its_order():
    study = convergence(lambda problem, h: problem.total(problem.until) * (1 - 3 * h**3), "three_regions", STEPS)
    np.testing.assert_allclose(study.errors, 3 * np.array(STEPS) ** 3, rtol=1e-9)
    assert (study.order, *study.orders[1:]) == pytest.approx((3, 3, 3))
    assert list(study.to_frame()) == ["step", "error", "order", "seconds"]
    assert "3.00" in str(study)


@pytest.mark.parametrize("name", ["mismatch", "three_regions", "stable_growth"])
def test_densities_may_take_either_side_of_a_jump(name):
    def solver(problem, h):
        ages = np.arange(0, problem.oldest + h / 2, h)
        return ages, problem.density(problem.until, np.maximum(ages - 1e-14, 0)) * (1 + h**2)

    for norm in ("max", "l1"):
        assert convergence(solver, name, STEPS, norm=norm).order == pytest.approx(2, abs=0.02)


def test_exact_and_unstable_solvers():
    exact = convergence(lambda problem, h: np.sum(problem.total(problem.until)), "stiff", STEPS)
    with pytest.raises(mk.UndefinedError, match="rounding"):
        _ = exact.order
    unstable = convergence(lambda problem, h: np.nan if h > 0.05 else problem.total(2) + h, "smooth", STEPS)
    assert (unstable.errors[0], unstable.order) == (np.inf, pytest.approx(1))
    lines = mk.plot.work_precision({"$a": exact, "b": unstable}).get_lines()
    assert [(x.get_label(), len(x.get_xdata())) for x in lines] == [(r"\$a (no order)", 3), ("b (order 1.00)", 2)]
    np.testing.assert_array_equal(mk.plot.convergence(unstable).get_lines()[0].get_xdata(), STEPS[:0:-1])


@pytest.mark.parametrize(
    ("solver", "problem", "steps", "message"),
    [
        (schemes.upwind, "nowhere", STEPS, "one of smooth"),
        (schemes.upwind, "smooth", [0.1, 0.1], "different positive"),
        (schemes.upwind, "smooth", [1e-6], "hours"),
        (lambda problem, h: None, "smooth", STEPS, "real numbers"),
        (lambda problem, h: np.ones(9), "smooth", STEPS, r"shape \(9,\)"),
        (lambda problem, h: (np.ones(9), np.ones(9)), "stiff", STEPS, r"\(ages, 2\)"),
    ],
)
def test_bad_input_is_named(solver, problem, steps, message):
    with pytest.raises(mk.InputError, match=message):
        convergence(solver, problem, steps)
