"""The examples in the docstrings of models, tables, matrices, nations and coupled models run."""

import doctest

import matplotlib
import pytest

import mckendrick as mk
from mckendrick import discrete

MATRICES = [discrete.MatrixModel, discrete.leslie, discrete.from_life_table, discrete.project, discrete.to_model]
NATIONS = [
    *(mk.two_sexes, mk.Timeline.cohort, mk.Projection.summary, mk.Projection.quantile),
    *(discrete.cohort_component, discrete.from_schedule, discrete.survival, discrete.Survival),
    *(mk.io.read_migration, mk.io.read_timeline, mk.plot.pyramid, mk.examples.nation),
]
COUPLED = [mk.Mixing, mk.equilibrium, mk.Equilibrium, mk.invasion, mk.Invasion, mk.periodic, mk.Periodic]
COUPLED += [mk.branch, mk.Branch, mk.plot.branch, mk.Projection.environment]
CHANCE = [
    *(getattr(mk.chance, name) for name in mk.chance.__all__),
    mk.verify.check_runs,
    mk.verify.RunCheck,
    mk.plot.fan,
]

matplotlib.use("Agg")


@pytest.mark.parametrize(
    "item", [mk.Model, mk.DynamicModel, mk.Steps, mk.survival, *MATRICES, *NATIONS, *COUPLED, *CHANCE]
)
def test_the_examples_run(item):
    results = [doctest.DocTestRunner().run(example) for example in doctest.DocTestFinder().find(item)]
    assert sum(result.attempted for result in results) > 0
    assert not any(result.failed for result in results)
