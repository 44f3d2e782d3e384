import numpy as np
import pytest

import mckendrick as mk
from mckendrick import discrete
from mckendrick.verify import compare

METHODS = ("point", "averaged", "rogers", "matched")
WORDS = ("transposed", "both sexes", "Newborn survival", "one class off", "step", "open class", "ordered by state")


def named(A, model, step):
    text = " ".join(compare(A, model, step=step).findings)
    return {word for word in WORDS if word in text}


def mistaken(A, n, mistake, model, step):
    A = A.copy()
    if mistake == "both sexes":
        A[:n] *= 2.05
    elif mistake == "step":
        A[:n] /= step
    elif mistake == "Newborn survival":
        years = mk.survival(model).to_frame([0, step]).person_years.to_numpy().reshape(n, n).T
        A[:n] = np.linalg.solve(years / step, A[:n]).clip(0)
    elif mistake == "one class off":
        A[:n] = np.roll(A[:n], n, 1)
    elif mistake == "open class":
        A[-n:, -n:] = 0
    return A.T if mistake == "transposed" else A


@pytest.fixture(scope="module", params=[mk.examples.japan, mk.examples.urban_rural])
def model(request):
    return request.param()[0]


@pytest.mark.filterwarnings("ignore::mckendrick.DataWarning")
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("step", [1, 5, 7])
def test_a_sound_matrix_has_no_findings(model, method, step):
    m = discrete.from_model(model, step, method=method)
    assert compare(m, model).findings == []
    assert compare(m.A.round(4), model, step=step).findings == []


@pytest.mark.parametrize("mistake", WORDS[:-1])
@pytest.mark.parametrize("step", [3, 5])
def test_each_mistake_is_named_and_no_other(model, mistake, step):
    A = mistaken(discrete.from_model(model, step).A, len(model.states) or 1, mistake, model, step)
    assert named(A, model, step) == {mistake}


def test_several_mistakes_at_once(model):
    A, mistakes = discrete.from_model(model, 5).A, ["both sexes", "one class off", "open class", "transposed"]
    for mistake in mistakes:
        A = mistaken(A, len(model.states) or 1, mistake, model, 5)
    assert named(A, model, 5) == set(mistakes)


def test_yearly_rates_in_a_five_year_matrix():
    model = mk.Model(0.03, mk.Steps([15, 45], [0.1]), max_age=80)
    ages = np.arange(2.5, 80, 5)
    text = " ".join(compare(discrete.leslie(model.M(ages), [np.exp(-0.03)] * 15, step=5), model).findings)
    assert "Fertility rates are not multiplied" in text and "Death rates are not multiplied" in text


@pytest.mark.parametrize("factor", [0.6, 0.9, 1.1, 1.4, 3.2])
def test_a_gap_that_no_mistake_explains(model, factor):
    assert named(discrete.from_model(model.scale_fertility(factor), 5).A, model, 5) == set()


def test_the_wrong_step_and_the_wrong_order():
    model = mk.examples.urban_rural()[0]
    A = discrete.from_model(model, 5).A
    suggested = compare(A, model).findings[0].partition("A step of about ")[2].split()[0]
    assert float(suggested) == pytest.approx(5, rel=0.05)
    order = np.arange(len(A)).reshape(-1, 2).T.ravel()
    assert named(A[np.ix_(order, order)], model, 5) == {"ordered by state"}
    blocks = A.reshape(17, 2, 17, 2).transpose(0, 3, 2, 1).reshape(A.shape)
    assert named(blocks, model, 5) == {"transposed"}


def test_states_with_unlike_generations_are_no_wrong_step():
    model = mk.Model(0.01, [mk.Steps([1, 3], [0.9]), mk.Steps([30, 50], [0.2])], max_age=50)
    assert compare(discrete.from_model(model, 1), model).findings == []


def test_errors_in_closed_form():
    """Constant rates, so that the matrix multiplies everyone by 0.6 + 1 where the truth is exp(0.5)."""
    model, m = mk.Model(0.5, 1), discrete.leslie([1, 1], [0.6], open_survival=0.6)
    for result in (compare(m, model, until=4), compare(m.A, model, mk.Counts([0, 3], [7]), until=4)):
        assert result.growth_rate_error == pytest.approx(0.5 - np.log(1.6))
        assert result.R0_error == pytest.approx(2.5 / 2 - 1)
        assert result.distribution_error == pytest.approx(1 - np.exp(-1) - 1 / 1.6)
        assert result.trajectory_error == pytest.approx(1 - 1.6**4 / np.exp(2))


def test_matched_follows_the_stable_population(model):
    result = compare(discrete.from_model(model, 5, method="matched"), model)
    assert max(result.growth_rate_error, result.distribution_error, result.trajectory_error) < 1e-12


def test_stages_and_barren_models_keep_what_is_defined():
    result = compare([[0.5, 1, 0.2], [0.3, 0.4, 0], [0.1, 0.3, 0.5]], mk.Model(0.5, 1))
    assert list(result.to_frame().error.isna()) == [False, True, True, True]
    barren = compare(discrete.from_model(mk.Model(0.1, max_age=5), 1), mk.Model(0.1, max_age=5))
    assert (barren.growth_rate_error, barren.R0_error, barren.findings) == (0, 0, [])
    with pytest.raises(mk.InputError, match="2 rows for each age class"):
        compare(np.eye(3), mk.examples.urban_rural()[0])


def by_hand(step, *, share_of_births=1.0, fine=2000):
    """The textbook matrix from a life table summed by the midpoint rule, with no help from `discrete`."""
    ages = (np.arange(round(100 / step) * fine) + 0.5) * step / fine
    lived = np.exp(-0.004 * ages - 5e-4 * np.expm1(0.09 * ages)).reshape(-1, fine).mean(1)
    rates = (0.07 * ((ages > 20) & (ages < 40))).reshape(-1, fine).mean(1)
    A = np.diag(lived[1:] / lived[:-1], -1)
    A[0, :-1] = step * share_of_births * (rates[:-1] + A.diagonal(-1) * rates[1:]) / 2
    A[0] *= lived[0]
    return A


@pytest.mark.parametrize("step", [1, 5])
def test_matrices_that_were_made_by_hand(step):
    model = mk.Model(mk.laws.GompertzMakeham(4.5e-5, 0.09, 0.004), mk.Steps([20, 40], [0.07]), max_age=100)
    sound = mk.verify.compare(by_hand(step), model, step=step)
    assert not sound.findings and sound.growth_rate_error < 2e-6 * step**2 and sound.distribution_error < 1e-3
    multiplier = np.abs(np.linalg.eigvals(by_hand(step))).max()
    assert sound.growth_rate_error == pytest.approx(abs(np.log(multiplier) / step - mk.stable(model).growth_rate), 1e-6)
    for wrong, cause in (by_hand(step, share_of_births=2.05), "both sexes"), (by_hand(step).T, "transposed"):
        assert [cause in finding for finding in mk.verify.compare(wrong, model, step=step).findings] == [True]
