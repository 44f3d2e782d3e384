"""The examples in the docstrings of models, tables and matrices run."""

import doctest

import pytest

import mckendrick as mk
from mckendrick import discrete

MATRICES = [discrete.MatrixModel, discrete.leslie, discrete.from_life_table, discrete.project, discrete.to_model]


@pytest.mark.parametrize("item", [mk.Model, mk.DynamicModel, mk.Steps, mk.survival, *MATRICES])
def test_the_examples_run(item):
    results = [doctest.DocTestRunner().run(example) for example in doctest.DocTestFinder().find(item)]
    assert sum(result.attempted for result in results) > 0
    assert not any(result.failed for result in results)
