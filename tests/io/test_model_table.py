import numpy as np
import pytest
from numpy.testing import assert_allclose

import mckendrick as mk


def read(tmp_path, text):
    (tmp_path / "model.csv").write_text(text)
    return mk.io.read_model(tmp_path / "model.csv")


def test_rates_with_labels(tmp_path):
    model, initial = read(tmp_path, "age,mortality,fertility\n0,0.1,0\n5+,0.2,0\n1-4,0.01,0.3\n")
    assert (initial, model.states, model.max_age) == (None, (), np.inf)
    assert_allclose([model.Q([0.9, 4.9, 99]), model.M([0.9, 4.9, 5])], [[-0.1, -0.01, -0.2], [0, 0.3, 0]])


def test_counts_by_state(tmp_path):
    rows = "0,a,100,1,0,0,5\n0,b,200,4,0,2,0\n9,a,50,5,10,0,0\n9,b,10,2,3,1,0\n"
    model, initial = read(tmp_path, "age,state,population,deaths,births,to_a,to_b\n" + rows)
    assert_allclose([model.Q(0), model.M(9)], [[[-0.06, 0.01], [0.05, -0.03]], np.diag([0.2, 0.3])])
    assert initial.counts.tolist() == [[100, 200], [50, 10]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("age,mortality\n0,0.1\n5,-1\n", "mortality.*row 3"),
        ("age,mortality\n0,0.1\n0,0.2\n", "age"),
        ("age,mortality\n0-4,0.1\n10+,0.2\n", "age"),
        ("age,fertility\n0,0.1\n", "mortality"),
        ("age,mortality,fertilty\n0,0.1,1\n", "fertilty"),
        ("age,state,mortality,to_c\n0,a,0.1,1\n0,b,0.1,1\n", "'c'"),
    ],
)
def test_bad_tables(tmp_path, text, message):
    with pytest.raises(mk.InputError, match=message):
        read(tmp_path, text)
