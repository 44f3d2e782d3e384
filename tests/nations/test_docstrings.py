import doctest

import matplotlib
import pytest

import mckendrick as mk

matplotlib.use("Agg")

ITEMS = [
    *(mk.two_sexes, mk.Timeline.cohort, mk.Projection.summary, mk.Projection.quantile),
    *(mk.discrete.cohort_component, mk.discrete.from_schedule, mk.discrete.survival, mk.discrete.Survival),
    *(mk.io.read_migration, mk.io.read_timeline, mk.plot.pyramid, mk.examples.nation),
]


@pytest.mark.parametrize("item", ITEMS, ids=lambda item: item.__name__)
def test_the_examples_run(item):
    results = [doctest.DocTestRunner().run(example) for example in doctest.DocTestFinder().find(item)]
    assert sum(x.attempted for x in results) and not any(x.failed for x in results)
