"""Matrix models against dense linear algebra and closed forms, and on degenerate and bad input."""

import itertools
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import radius, relative
from scipy import sparse

import mckendrick as mk
from mckendrick import discrete

seeds = st.integers(0, 10**6)


def block_leslie(seed, classes=8, n=3):
    rng = np.random.default_rng(seed)
    fertility = rng.random((classes, n)) * (np.abs(np.arange(classes) - classes / 3) < classes / 4)[:, None]
    survival = rng.random((classes, n, n)) + 5 * n * np.eye(n)
    survival *= rng.uniform(0.85, 0.99, (classes, 1, n)) / survival.sum(1, keepdims=True)
    return discrete.leslie(fertility * 6 / classes, survival[:-1], open_survival=survival[-1] / 2, step=5)


def assert_eigenvectors(A, result, tolerance=1e-12):
    w, v, root = result.distribution, result.reproductive_value, result.multiplier
    assert w.min() >= 0 and v.min() >= 0 and w.sum() == pytest.approx(1)
    assert max(relative(A @ w, root * w), relative(A.T @ v, root * v), result.error) < tolerance


@settings(max_examples=150)
@given(seeds)
def test_any_pattern_agrees_with_dense_eigenvalues(seed):
    rng = np.random.default_rng(seed)
    size = int(rng.integers(1, 9))
    U, F = rng.random((2, size, size)) * (rng.random((2, size, size)) < rng.uniform(0.05, 0.4))
    U *= 0.9 / np.maximum(U.sum(0), 1)
    result = discrete.stable(discrete.MatrixModel(U, F))
    if not np.linalg.matrix_power(U + F, size).any():
        assert (result.multiplier, result.R0) == (0, 0)
        return
    assert result.multiplier == pytest.approx(radius(U + F), rel=1e-11)
    assert_eigenvectors(U + F, result)
    if result.R0:
        assert radius(U + F / result.R0) == pytest.approx(1, rel=1e-11)
    moduli = np.sort(np.append(np.abs(np.linalg.eigvals(U + F)), 0.0)) / result.multiplier
    assert (moduli > 1 - 1e-9).sum() == result.period
    assert 1 / result.damping_ratio == pytest.approx(moduli[-2], rel=1e-8, abs=1e-4 * (moduli[-2] < 1e-4))


@given(seeds)
def test_derivatives_and_momentum_of_a_block_matrix(seed):
    m, rng = block_leslie(seed), np.random.default_rng(seed)
    result, change, start = discrete.stable(m), rng.random((m.size, m.size)), rng.random(m.size)
    values = np.linalg.eigvals(m.A + 1e-9j * change)
    assert (discrete.sensitivity(m) * change).sum() == pytest.approx(values[values.real.argmax()].imag * 1e9, rel=1e-6)
    assert discrete.elasticity(m).sum() == pytest.approx(1, rel=1e-13)
    assert (discrete.elasticity(m)[:3]).sum() * result.mean_age_of_mothers == pytest.approx(5, rel=1e-12)
    final = np.linalg.matrix_power(m.U + m.F / result.R0, 4000) @ start
    assert discrete.momentum(m, start.reshape(-1, 3)) == pytest.approx(final.sum() / start.sum(), rel=1e-10)


@pytest.mark.parametrize("R0", [0.3, 1 - 1e-7, 1, 1 + 2e-5, 4])
def test_generation_times(R0):
    # Half the births at each of two steps of ten years: R0 (x + x²) = 2 with x = 1 / λ.
    result = discrete.stable(discrete.leslie([R0 / 2, R0], [0.5], step=10))
    less_one = 2 * (2 / R0 - 2) / (3 + np.sqrt(1 + 8 / R0))
    x = 1 + less_one
    assert result.cohort_generation_time == pytest.approx(15, rel=1e-13)
    assert result.mean_age_of_mothers == pytest.approx(10 * (1 + 2 * x) / (1 + x), rel=1e-13)
    expected = 15 if R0 == 1 else -10 * np.log(R0) / np.log1p(less_one)
    assert result.generation_time == pytest.approx(expected, rel=1e-8 if abs(R0 - 1) < 1e-6 else 1e-10)


def test_a_nilpotent_matrix():
    m = discrete.leslie([0, 0, 0], [0.5, 0.5])
    result = discrete.stable(m)
    assert (result.multiplier, result.growth_rate, result.R0) == (0, -np.inf, 0)
    for name in ("distribution", "reproductive_value", "damping_ratio", "period", "generation_time"):
        with pytest.raises(mk.UndefinedError, match=name):
            getattr(result, name)
    with pytest.raises(mk.UndefinedError, match="nilpotent"):
        discrete.sensitivity(m)
    assert "NaN" in result._repr_html_()


def test_an_open_class_that_outlasts_the_births():
    result = discrete.stable(discrete.leslie([0, 0.5, 0], [0.5, 0.5], open_survival=1))
    assert (result.multiplier, result.R0, list(result.distribution)) == (1, 0.25, [0, 0, 1])
    times = result.generation_time, result.cohort_generation_time, result.mean_age_of_mothers
    assert times == pytest.approx((2, 2, 2))
    assert np.inf == discrete.stable(discrete.leslie([0, 0.5], [0.5], open_survival=1)).R0


def test_groups_that_tie():
    twins = discrete.leslie([[0.5, 0.5], [2, 2]], [0.5])
    with pytest.raises(mk.UndefinedError, match="2 separate groups"):
        _ = discrete.stable(twins).distribution
    alone = discrete.leslie([0.5, 2], [0.5])
    assert discrete.momentum(twins, [1, 2, 3, 0]) == pytest.approx(discrete.momentum(alone, [3, 3]))
    with pytest.raises(mk.UndefinedError, match="feeds another"):
        discrete.elasticity([[1, 0], [1, 1]])
    with pytest.raises(mk.UndefinedError, match="cycles every 2 steps"):
        discrete.momentum(discrete.leslie([0, 3], [0.5]), [1, 1])


@pytest.mark.parametrize("classes", [3, 300])
def test_regions_that_barely_mix_admit_their_error(classes):
    """By symmetry each region holds half. Staying in a class gives the long matrix too many cuts to reduce."""
    ageing = 0.3 * np.eye(classes) + 0.6 * np.roll(np.eye(classes), 1, 0)
    result = discrete.stable(np.kron(ageing, [[1, 1e-9], [1e-9, 1]]))
    with pytest.warns(mk.AccuracyWarning):
        assert abs(result.distribution[::2].sum() - 0.5) < result.error < 1e-4
    assert result.multiplier == pytest.approx(0.9 * (1 + 1e-9), rel=1e-13)


def test_one_matrix_has_no_split():
    result = discrete.stable(discrete.MatrixModel(mk.examples.squirrels().A))
    for name in ("R0", "generation_time", "cohort_generation_time", "mean_age_of_mothers"):
        with pytest.raises(mk.UndefinedError, match="which entries are births"):
            getattr(result, name)


@pytest.mark.parametrize("scale", [1e-200, 1e-7, 1e7, 1e200])
def test_the_scale_of_the_entries_does_not_matter(scale):
    A = block_leslie(0, 60, 2).A
    result, plain = discrete.stable(A * scale), discrete.stable(A)
    assert result.multiplier == pytest.approx(plain.multiplier * scale, rel=1e-13, abs=0)
    np.testing.assert_allclose(result.distribution, plain.distribution, rtol=1e-11)


def test_a_distribution_that_spans_more_than_the_floats():
    result = discrete.stable(discrete.leslie([1e-4, *[0] * 99], [1] * 99))
    np.testing.assert_allclose(result.distribution[-2:], [0.9999e-4, 0.9999], rtol=1e-12)


def test_many_regions_stay_sparse():
    m = block_leslie(1, 111, 47)
    assert sparse.issparse(m.A) and sparse.issparse(discrete.sensitivity(m))
    assert discrete.elasticity(m).sum() == pytest.approx(1)
    assert_eigenvectors(m.A, discrete.stable(m))
    with pytest.raises(mk.InputError, match="dense eigenproblem"):
        discrete.modes(m, np.ones(m.size))


def test_a_large_matrix_in_any_order(monkeypatch):
    monkeypatch.setattr("mckendrick.discrete._spectrum.LARGEST_EIG", 500)
    m = block_leslie(2, 100, 10)
    order = np.random.default_rng(0).permutation(m.size)
    shuffled = discrete.MatrixModel(*(sparse.csr_matrix(x[np.ix_(order, order)]) for x in (m.U, m.F)))
    result, plain = discrete.stable(shuffled), discrete.stable(m)
    assert_eigenvectors(shuffled.A, result)
    assert (result.multiplier, result.R0) == pytest.approx((plain.multiplier, plain.R0), rel=1e-12)
    second = np.sort(np.abs(np.linalg.eigvals(m.A[:590, :590])))[-2]
    assert (result.damping_ratio, plain.damping_ratio) == pytest.approx([plain.multiplier / second] * 2, rel=1e-9)


def test_a_long_chain_of_sizes():
    size = 1000
    result = discrete.stable(sparse.diags_array([0.3, 0.5, 0.2], offsets=[-1, 0, 1], shape=(size, size)))
    assert result.multiplier == pytest.approx(0.5 + 2 * 0.06**0.5 * np.cos(np.pi / (size + 1)), rel=1e-12)


def test_every_form_of_projection():
    m, start = mk.examples.squirrels(), np.arange(7.0)
    expected = [np.linalg.matrix_power(m.A, t) @ start for t in range(4)]
    forms = [m, m.A, m.A.tolist(), sparse.csr_array(m.A), [m] * 3, [m.A.tolist()] * 3, np.array([m.A] * 5)]
    for form in [*forms, itertools.cycle([m, m.A]), lambda step, vector: m]:
        np.testing.assert_allclose(discrete.project(form, start, 3), expected, rtol=1e-14)
    assert discrete.project(m, start, 0).shape == (1, 7)


def test_density_dependence_gives_beverton_holt():
    path = discrete.project(lambda step, n: [[2 / (1 + n.sum())]], [0.01], 12)
    np.testing.assert_allclose(path[:, 0], 1 / (1 + 99 * 0.5 ** np.arange(13)), rtol=1e-14)


@pytest.mark.parametrize(
    ("m", "exact_from"),
    [
        (mk.examples.squirrels(), 0),
        (discrete.leslie([0, 0, 6], [1 / 2, 1 / 3]), 0),
        (discrete.leslie([[0.5, 0.5], [2, 2]], [0.5]), 0),
        (discrete.leslie([1, 2, 0], [0.5, 0.5]), 0),
        (discrete.leslie([1, 2, 0, 0, 0], [0.5] * 4), 3),
    ],
)
def test_the_expansion_rebuilds_the_projection(m, exact_from):
    start = np.arange(1.0, m.size + 1) ** 2
    found, path = discrete.modes(m, start), discrete.project(m, start, 30)
    assert found.exact_from == exact_from
    assert found.eigenvalues[0] == pytest.approx(discrete.stable(m).multiplier)
    np.testing.assert_allclose(found(np.arange(31)), path, rtol=1e-11)
    total = found.vectors @ (found.coefficients * found.eigenvalues**exact_from)
    np.testing.assert_allclose(total, path[exact_from], rtol=1e-11)


def test_the_expansion_of_two_regions_holds_once_its_fastest_terms_are_gone():
    model, initial = mk.examples.urban_rural()
    m = discrete.from_model(model, 5)
    found = discrete.modes(m, initial)
    assert 0 < found.exact_from < 17
    assert relative(found(np.arange(40)), discrete.project(m, initial, 39)) < 1e-10


def test_a_defective_matrix_has_no_expansion():
    with pytest.raises(mk.UndefinedError, match="diagonalised"):
        discrete.modes([[0.5, 0], [1, 0.5]], [1, 1])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: discrete.MatrixModel(np.ones((2, 3))), r"shape \(2, 3\)"),
        (lambda: discrete.MatrixModel([[1, 2], [-1, 0]]), r"A\[1, 0\] is negative"),
        (lambda: discrete.MatrixModel(np.eye(2), [[0, np.nan], [0, 0]]), r"fertility\[0, 1\] is NaN"),
        (lambda: discrete.MatrixModel(sparse.csr_array([[0, np.inf], [0, 0]])), r"A\[0, 1\] is infinite"),
        (lambda: discrete.MatrixModel(np.eye(2), np.eye(3)), "one size"),
        (lambda: discrete.MatrixModel(np.eye(2), step=0), "step is 0"),
        (lambda: discrete.leslie([1, 1], [0.5, 0.5]), "one survival fewer"),
        (lambda: discrete.leslie([1, 1, 1], [0.5, -0.5]), r"survival\[1\] is negative"),
        (lambda: discrete.leslie(np.ones((2, 2)), np.ones((1, 3))), "with 2 states"),
        (lambda: discrete.stable(mk.Model(0.1)), "from_model"),
        (lambda: discrete.project(np.eye(2), [1, 2, 3], 1), r"shape \(3,\)"),
        (lambda: discrete.project(np.eye(2), [1, 2], 1.5), "whole number"),
        (lambda: discrete.project([np.eye(2)], [1, 2], 2), "1 matrices for 2 steps"),
        (lambda: discrete.project(lambda t, n: [[2 - t]], [1], 5), r"at step 3: A\[0, 0\] is negative"),
        (lambda: discrete.project([[1e200]], [1], 5), "at step 2"),
        (lambda: discrete.project(discrete.leslie([1, 1], [1]), mk.Counts([0, 5, 10], [1, 1]), 1), "width 1"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(mk.InputError, match=message):
        call()


def test_models_and_results_pickle_show_and_stay_unchanged():
    m = discrete.leslie([[0.5, 0.6], [2, 2]], [0.5], states=["<b>", "c"])
    result = pickle.loads(pickle.dumps(discrete.stable(m)))
    assert result.multiplier == pytest.approx(radius(m.A))
    assert "&lt;b&gt;" in result._repr_html_() and "2 age classes of 2 states" in m._repr_html_()
    assert not (m.A.flags.writeable or result.distribution.flags.writeable)
