"""The pictures draw the right numbers, for ordinary and for awkward models."""

import io
from functools import partial

import numpy as np
import pytest
from matplotlib import style
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from pytest import approx

import mckendrick as mk

CONSTANT = mk.Model(0.5, 0.7)  # λ0 = 0.2, and the stable density is 0.7 exp(-0.7 a)
PEOPLE = mk.Counts([0, 1, 3], [6, 4])


@pytest.fixture
def ax():
    return Figure().add_subplot()


def drawn(ax, label):
    return next(line for line in ax.lines if line.get_label() == label).get_data()


def named(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_pyramid(ax):
    assert mk.plot.pyramid(CONSTANT, PEOPLE, ax=ax) is ax
    shape, ages = drawn(ax, "Stable, same size")
    assert shape == approx(7 * np.exp(-0.7 * ages))
    assert ax.patches[0].get_data().values == approx([6, 2])


def test_an_open_group_keeps_its_people(ax):
    bars = mk.plot.pyramid(CONSTANT, mk.Counts([0, 1, np.inf], [6, 4]), ax=ax).patches[0].get_data()
    assert bars.values @ np.diff(bars.edges) == approx(10, rel=2e-3)


@pytest.mark.parametrize(
    ("draw", "curve"),
    [
        (mk.plot.survival, lambda a: np.exp(-0.5 * a)),
        (mk.plot.net_maternity, lambda a: 0.7 * np.exp(-0.5 * a)),
        (mk.plot.sensitivity, lambda a: 0.7 * np.exp(-0.7 * a)),
        (lambda m, ax: mk.plot.sensitivity(m, "mortality", elasticity=True, ax=ax), lambda a: -0.35 * np.exp(-0.7 * a)),
    ],
)
def test_curves_by_age(draw, curve, ax):
    ages, values = draw(CONSTANT, ax=ax).lines[-1].get_data()
    assert values == approx(curve(ages)) and 13 < ages[-1] < 16
    assert ax.get_xlabel() == "Age" and ax.get_ylabel()


def test_trajectory_and_its_asymptote(ax):
    mk.plot.trajectory(CONSTANT, PEOPLE, 10, ax=ax)
    for label in ("Total", "Stable asymptote"):
        times, totals = drawn(ax, label)
        assert totals == approx(10 * np.exp(0.2 * times), rel=1e-6)


def test_lexis_has_time_across_and_age_up(ax):
    mesh = mk.plot.lexis(mk.project(CONSTANT, PEOPLE, 10), ax=ax).collections[0]
    t, a = mesh.get_coordinates()[10:12, -2:].mean((0, 1))
    assert mesh.get_array()[10, -1] == approx(7 * np.exp(0.2 * t - 0.7 * a))


def test_surface_leaves_gaps_blank(ax):
    mesh = mk.plot.surface([0, 1, 5], [2000, 2001], [[1e-3, np.nan], [0.01, 0.02], [0.5, 0.4]], ax=ax).collections[0]
    assert mesh.get_array().mask.sum() == 1 and ax.get_ylim() == (0, 9)


def test_roots(ax):
    model = mk.examples.japan()[0]
    x, y = drawn(mk.plot.roots(model, 4, ax=ax), "Other roots")
    assert mk.stable(model).laplace(x + 1j * y) == approx(np.ones(3))


def test_many_states_name_only_the_extremes_or_those_asked_for():
    model = mk.Model(np.linspace(0.1, 0.5, 47), 0.6, 0.001, states=[f"s{i}" for i in range(47)])
    ax, other, bars, moves = Figure().subplots(4)
    assert named(mk.plot.survival(model, ax=ax)) == ["s0 (highest)", "s23 (middle)", "s46 (lowest)", "44 others"]
    assert named(mk.plot.net_maternity(model, states="s7", ax=other)) == ["s7", "46 others"]
    assert named(mk.plot.pyramid(model, ax=bars)) == ["s0", "s1", "s2", "s3", "43 others"]
    assert named(mk.plot.sensitivity(model, "transitions", ax=moves))[2] == "s0 → s46 (lowest)"


def test_names_stay_text(ax):
    import matplotlib

    mk.plot.survival(mk.Model(0.1, states=["$x^$", "<script>", "_hidden", "=1+1"]), ax=ax)
    out = io.StringIO()
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(out, format="svg")
    assert all(f"{name}</text>" in out.getvalue() for name in ("$x^$", "&lt;script&gt;", "_hidden", "=1+1"))


AWKWARD = {
    "immortal": (mk.Model(0, 0.1), PEOPLE),
    "barren": (mk.Model(0.1), PEOPLE),
    "nothing happens": (mk.Model(0), PEOPLE),
    "tied regions": (mk.Model([0.1, 0.1], 0.2), mk.Counts([0, 1], [[1, 2]])),
    "by duration": (mk.Model([0.3, 0.1], [[0, 0.12], [0.2, 0]], birth_states=0), {0: PEOPLE}),
    "tiny units": (mk.Model(1e6, 2e6), mk.Counts([0, 1e-6], [1e-200])),
    "ageing without end": (mk.Model(0.01, mk.Steps([0, 1], [0.1])), PEOPLE),
    "unbounded mortality": (mk.Model(lambda a: 1 / (1 - a), 2, max_age=1), lambda a: 1 - a),
    "empty": (CONSTANT, mk.Counts([0, 1], [0])),
}


@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_models_are_drawn_on_finite_axes(name):
    model, people = AWKWARD[name]
    axes = Figure().subplots(5)
    for draw, ax in zip((mk.plot.pyramid, mk.plot.trajectory, mk.plot.lexis), axes, strict=False):
        draw(model, people, ax=ax)
    mk.plot.survival(model, ax=axes[3])
    mk.plot.net_maternity(model, ax=axes[4])
    assert all(ax.has_data() and np.isfinite(ax.axis()).all() for ax in axes)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: mk.plot.sensitivity(CONSTANT, "births"), "rate is 'births'"),
        (lambda: mk.plot.trajectory(CONSTANT), "initial is missing"),
        (lambda: mk.plot.lexis(CONSTANT, PEOPLE, 0), "later time"),
        (lambda: mk.plot.survival(CONSTANT, ax=3), "ax is 3"),
        (lambda: mk.plot.surface([0, 1], [2000], [[1, 2]]), "shape"),
    ],
)
def test_bad_input(call, cause):
    with pytest.raises(mk.InputError, match=cause):
        call()


def contrast(one, other):
    """The ratio of luminances, as the web's accessibility guidelines define it."""
    rgb = np.array([to_rgb(one), to_rgb(other)])
    light = np.where(rgb <= 0.04045, rgb / 12.92, ((rgb + 0.055) / 1.055) ** 2.4) @ [0.2126, 0.7152, 0.0722] + 0.05
    return light.max() / light.min()


@pytest.mark.parametrize("settings", [{}, {"axes.facecolor": "#333333"}, {"axes.facecolor": "none"}])
def test_lines_stand_out_from_a_dark_style_and_the_grid_does_not(settings):
    many = mk.Model(np.linspace(0.4, 0.6, 7), np.full((7, 7), 0.1), states=list("abcdefg"))
    pictures = [
        partial(mk.plot.pyramid, CONSTANT, PEOPLE),
        partial(mk.plot.trajectory, CONSTANT, PEOPLE, 2),
        partial(mk.plot.sensitivity, CONSTANT),
        partial(mk.plot.survival, many, states=list("abcdefg")),
        partial(mk.plot.fan, [1, 2], [[1, 2], [2, 3]], observed=([0, 1], [1, 1])),
    ]
    behind = "#333333" if "#333333" in settings.values() else "black"
    with style.context(["dark_background", settings]):
        for picture in pictures:
            ax = picture(ax=Figure().add_subplot())
            assert min(contrast(line.get_color(), behind) for line in ax.lines) > 3
            assert 1 < contrast(ax.get_xgridlines()[0].get_color(), behind) < 2
    assert all(contrast(band.get_facecolor()[0], ax.lines[1].get_color()) > 2 for band in ax.collections)
