"""A small object of every public kind, and the numbers to read from it.

The pickles in this folder name the functions and classes here, so those must keep their names and their meaning.
"""

import math
from contextlib import suppress
from functools import partial

import numpy as np
from scipy.sparse import csr_array

import mckendrick as mk
from mckendrick import discrete, forecast, verify

AGES = np.array([0.0, 0.3, 1.0, 1.7, 2.6, 3.9, 6.0])
EDGES = [0, 1, 2.5, np.inf]
DEATHS = mk.Steps([0, 1, 3, np.inf], [0.2, 0.1, 0.9])
BIRTHS = mk.Steps([1, 2, 3], [0.9, 0.7])
PEOPLE = mk.Counts([0, 1, 3], [10, 12])
BY_REGION = mk.Counts([0, 1, 3], [[10, 1], [12, 4]])


def ageing(a):
    return 0.1 + 0.05 * a


def one_age_at_a_time(a):
    return math.sin(a) if 1 < a < 3 else 0.0


def ages_last(a):
    return np.array([0.1 + 0.01 * a, 0.2 + 0 * a])


def generator(a):
    return (1 + 0.1 * a)[:, None, None] * np.array([[-0.3, 0.1], [0.2, -0.4]])


def crowded(t, a, E):
    return 0.1 + 0.01 * np.sum(E) + 0 * a


def seasonal(t, a):
    return 0.6 + 0.1 * np.sin(t) + 0 * a


class Fly(mk.Model):
    """A user's subclass, whose rate is its own method."""

    def __init__(self, level):
        self._level = level
        super().__init__(self.mortality, BIRTHS, max_age=4)
        self.solved = mk.stable(self)

    def mortality(self, a):
        return self._level * (1 + a)


class Study:
    """A user's object that both supplies a model's rate and keeps its results."""

    def __init__(self):
        self.level = 0.2
        self.model = mk.Model(self.mortality, BIRTHS, max_age=4)
        self.solved, self.future = mk.stable(self.model), mk.project(self.model, PEOPLE, 2)

    def mortality(self, a):
        return self.level + 0 * a


def table():
    return mk.Model(DEATHS, BIRTHS)


def regions():
    moves = {("town", "country"): 0.1, ("country", "town"): mk.Steps([0, 2], [0.3])}
    return mk.Model({"town": DEATHS, "country": 0.4}, {"town": BIRTHS, "country": 0.2}, moves, born_into="town")


def functions():
    return mk.Model(ageing, one_age_at_a_time, max_age=4)


def by_duration():
    moves = {("single", "married"): 0.2, ("married", "single"): 0.12}
    return mk.Model({"single": 0.3, "married": 0.1}, moves, birth_states=["single"])


def labelled():
    model = table()
    model.label, model._note = "wild type", [1, 2]
    return model


def timeline(change=1.0):
    return mk.Timeline({0: table(), change: table().scale_fertility(0.5)})


def dynamic():
    return mk.DynamicModel(crowded, BIRTHS, max_age=4)


def weighted():
    weights = [{"young": ageing}, [1.0, mk.Steps([0, 2], [0.5])]]
    rates = [crowded, 0.3], {"young": seasonal, "old": 0.4}, {("young", "old"): 0.2}
    options = {"born_into": "young", "breaks": [2], "time_breaks": [0.5]}
    return mk.DynamicModel(*rates, max_age=4, states=["young", "old"], weights=weights, **options)


def grazing(t, a, E, y):
    return y[0] / (1 + y[0])


def regrowth(t, E, y):
    return y * (1 - y / 2) - E * y / (1 + y)


def consumer(mortality=0.5):
    return mk.DynamicModel(mortality, grazing, max_age=np.inf, environment=regrowth)


def term(t):
    return 1 + 0.2 * math.cos(2 * math.pi * t)


def contacts():
    return mk.Mixing([0, 1, np.inf], [[3, 1], [1, 2]], {"I": 1}, per_capita=True, season=term)


def infection():
    return mk.DynamicModel(0.5, 0, {("S", "I"): contacts()}, max_age=np.inf, recruitment={"S": 5})


def leslie():
    return discrete.leslie([0, 1.1, 0.8], [0.8, 0.6], step=2)


def surface():
    ages, years = np.arange(0.0, 101, 10), np.arange(2000.0, 2008)
    shift = 95 + 0.2 * (years - 2000) + 0.1 * np.sin(years)
    return ages, years, 1e-3 + 1 / (1 + np.exp(-0.11 * (ages[:, None] + 5 - shift)))


def completed():
    born, intended = [[0.1, 0.1], [0.6, 0.5], [1.3, 1.1], [1.7, 1.6]], [[2, 1.9], [1.5, 1.6], [0.8, 0.9], [0.3, 0.4]]
    return forecast.completed_fertility([20, 25, 30, 35], (2015, 2020), born, intended, last_age=39)


def noted():
    error = mk.InputError("mortality is negative")
    error.add_note("in the second file")
    return error


MAKERS = {
    "steps": lambda: DEATHS,
    "counts": lambda: BY_REGION,
    "curve": lambda: mk.Curve([0, 2, np.inf], ageing),
    "graduated": lambda: mk.io.graduate(mk.Steps([0, 1, 2, 3, np.inf], [[0.2, 1], [0.1, 2], [0.3, 3], [0.9, 4]])),
    "law": lambda: mk.laws.Siler(0.1, 1.0, 0.01, 0.001, 0.1),
    "model-table": table,
    "model-regions": regions,
    "model-functions": functions,
    "model-ages-last": lambda: mk.Model(ages_last, [[0.1, 0.3], [0.2, 0.4]], [[0, 0.1], [0.2, 0]], max_age=4),
    "model-lists": lambda: mk.Model([DEATHS, 0.5], [BIRTHS, 0.1], 0.2),
    "model-curves": lambda: mk.Model(mk.Curve([0, 2, np.inf], ageing), mk.io.graduate(BIRTHS, "fertility")),
    "model-law": lambda: mk.Model(mk.laws.GompertzMakeham(0.1, 0.2), BIRTHS, max_age=4),
    "model-barren": lambda: mk.Model(0.5),
    "model-matrices": lambda: mk.Model.from_matrices(generator, np.full((2, 2), 0.3), max_age=4),
    "model-scaled": lambda: regions().scale_fertility(0.7, "town").scale_fertility(1.3),
    "model-duration": by_duration,
    "model-frozen": lambda: weighted().at(0.3, [1, 2]),
    "model-medfly": lambda: mk.examples.medfly()[0],
    "model-labelled": labelled,
    "model-subclass": lambda: Fly(0.1),
    "model-in-study": lambda: Study().model,
    "timeline": timeline,
    "dynamic": dynamic,
    "dynamic-weighted": weighted,
    "survival": lambda: mk.survival(regions()),
    "stable": lambda: mk.stable(table()),
    "stable-regions": lambda: mk.stable(regions()),
    "stable-functions": lambda: mk.stable(functions()),
    "stable-duration": lambda: mk.stable(by_duration()),
    "stable-barren": lambda: mk.stable(mk.Model(0.5)),
    "batch": lambda: mk.stable_batch([0, 1, 3], [[0.1, 0.2], [0.3, 0.1]], [[0, 1.0]]),
    "sensitivity": lambda: mk.sensitivity(table()),
    "elasticity": lambda: mk.elasticity(regions()),
    "by-group": lambda: mk.sensitivity(regions()).by_group([0, 1, 3]),
    "roots": lambda: mk.roots(table(), 3),
    "generations": lambda: mk.generations(regions(), BY_REGION, 3),
    "equilibrium": lambda: mk.equilibrium(dynamic(), 10),
    "equilibrium-consumer": lambda: mk.equilibrium(consumer(), 1, environment=[1.5]),
    "mixing": contacts,
    "infection": infection,
    "projection-consumer": lambda: mk.project(consumer(), PEOPLE, 0.5, environment=[1]),
    "invasion": lambda: mk.invasion(infection(), "I", {"S": PEOPLE}, t=0),
    "periodic": lambda: mk.periodic(mk.Timeline({0: mk.Model(0.5, 3.0), 0.25: mk.Model(0.5)}), 1),
    "branch": lambda: mk.branch(consumer, 0.6, 0.7, 1, environment=[1.5]),
    "moments": lambda: mk.chance.offspring(mk.Model({"a": 0.5, "b": 0.25}, 1)),
    "probability": lambda: mk.chance.extinction(mk.Model(0.5, 2)),
    "probabilities": lambda: mk.chance.extinction(mk.Model(0.5, 2), [1, 2]),
    "growth": lambda: mk.chance.growth_rate([[[2.0]], [[0.7]]], seed=1, steps=1),
    "runs": lambda: mk.verify.check_runs(mk.Model(0), mk.Counts([0, 1], [3]), [1], np.arange(12)[:, None] % 7),
    "renewal": lambda: mk.solve_renewal(BIRTHS, 1.0, 3),
    "projection-lattice": lambda: mk.project(regions(), BY_REGION, 12, start=10),
    "projection-own-mesh": lambda: mk.project(mk.Model(DEATHS, mk.Steps([1, math.e], [0.8])), PEOPLE, 2),
    "projection-timeline": lambda: mk.project(timeline(), PEOPLE, 2),
    "projection-off-lattice": lambda: mk.project(timeline(math.pi / 4), PEOPLE, 1.5),
    "projection-inflow": lambda: mk.project(regions(), BY_REGION, 1, inflow={"town": mk.Steps([1, 2], [3.0])}),
    "projection-dynamic": lambda: mk.project(dynamic(), PEOPLE, 1),
    "flows": lambda: mk.project(regions(), BY_REGION, 2).flows([0, 1, 2], [0, 1, np.inf]),
    "snapshot": lambda: mk.project(dynamic(), PEOPLE, 1).snapshot(0.5),
    "timeline-of-inflows": lambda: mk.Timeline({0: mk.Counts([0, 1, 2], [1, -1]), 1: DEATHS}),
    "projection-lattice-inflow": lambda: mk.project(table(), PEOPLE, 2, inflow=mk.Timeline({0: 0, 1: PEOPLE})),
    "projection-in-study": lambda: Study().future,
    "matrix-leslie": leslie,
    "matrix-whole": lambda: discrete.MatrixModel([[0.1, 2], [0.5, 0.3]]),
    "matrix-sparse": lambda: discrete.MatrixModel(csr_array([[0, 0], [0.5, 0.3]]), csr_array([[0.1, 2], [0, 0]])),
    "matrix-from-model": lambda: discrete.from_model(regions(), 1, classes=4),
    "matrix-stable": lambda: discrete.stable(leslie()),
    "matrix-stable-large": lambda: discrete.stable(csr_array(np.diag([2.0] + [1.0] * 410))),
    "matrix survival": lambda: discrete.survival(leslie()),
    "pulse matrix": lambda: discrete.from_schedule([1, 0.5, 0.2], [0, 1, 3]),
    "two sexes": lambda: mk.two_sexes(mk.Model(ageing, BIRTHS, max_age=6), mk.Model(DEATHS, max_age=6)),
    "cohort": lambda: timeline().cohort(timeline().times[0]),
    "modes": lambda: discrete.modes(leslie(), [1, 2, 3]),
    "logistic": lambda: forecast.Logistic([0.1, 0.11], [90, 92], 1e-3),
    "lee-carter": lambda: forecast.lee_carter(*surface(), start="observed"),
    "age-shift": lambda: forecast.age_shift(*surface()),
    "age-transformation": lambda: forecast.age_shift(*surface()).transformation,
    "completed-fertility": completed,
    "problem-listed": lambda: verify.problems["life_table"],
    "problem-own": lambda: verify.Problem(table(), PEOPLE, 2, name="mine"),
    "problems": lambda: verify.problems,
    "comparison": lambda: verify.compare(discrete.from_model(table(), 1), table(), PEOPLE, until=4),
    "convergence": lambda: verify.convergence(verify.schemes.upwind, "life_table", [0.25, 0.125]),
    "input-error": noted,
    "undefined-error": lambda: mk.UndefinedError("R0 is 0"),
    "accuracy-warning": lambda: mk.AccuracyWarning("above rtol"),
    "data-warning": lambda: mk.DataWarning("repaired"),
    "sweep-error": lambda: mk.SweepError("one failed", {1: noted()}, {0: table()}),
}


def _times(item):
    return np.linspace(getattr(item, "start", 0), item.until, 5)


def _dense(matrix):
    return matrix.toarray() if hasattr(matrix, "toarray") else matrix


def _forecast(x):
    return [x.predict([2003, 2020]), x.simulate([2020], 2, 1), x.a, x.b, x.k, x.volatility]


# What to read besides the `repr` and the properties, by the first word of a specimen's name.
READERS = {
    "steps": [lambda x: x(AGES)],
    "curve": [lambda x: x(AGES)],
    "graduated": [lambda x: x(AGES)],
    "law": [lambda x: x(AGES)],
    "model": [
        lambda x: [x.Q(AGES), x.M(AGES), x.M(1.5), x.scale_fertility(2).M(AGES)],
        lambda x: [mk.survival(x)(AGES), mk.stable(x).R0, mk.stable(x).growth_rate],
        lambda x: [getattr(x, name, None) for name in ("label", "_note", "_level")],
    ],
    "timeline": [lambda x: [model.M(AGES) if isinstance(model, mk.Model) else repr(model) for model in x.values()]],
    "snapshot": [lambda x: [x(AGES), x.counts(EDGES)]],
    "dynamic": [lambda x: [f(AGES) for m in [x.at(0.3, [2.0] * (len(x.states) or 1))] for f in (m.Q, m.M)]],
    "survival": [lambda x: [x(AGES), x.life_expectancy(1)]],
    "stable": [lambda x: [x.density(AGES), x.reproductive_value(AGES)], lambda x: x.laplace(0.5 + 1j)],
    "sensitivity": [lambda x: [x.mortality(AGES), x.fertility(AGES)]],
    "elasticity": [lambda x: [x.transitions(AGES), x.by_group([0, 1, 3]).fertility]],
    "roots": [np.asarray],
    "generations": [np.asarray, lambda x: x.to_frame().state.tolist()],
    "equilibrium": [lambda x: [x.density(AGES), x.counts(EDGES)]],
    "mixing": [repr],
    "infection": [lambda x: x.at(0.3, 22, population={"S": PEOPLE, "I": PEOPLE}).Q(AGES), repr],
    "periodic": [lambda x: [x.births(AGES), x.density(0.4, AGES)]],
    "renewal": [lambda x: x(_times(x))],
    "projection": [
        lambda x: [x.births(t := _times(x)), x.total(t), x.counts(t, EDGES), x.density(t[:, None], AGES)],
        lambda x: x.environment(_times(x)),
    ],
    "matrix": [lambda x: discrete.project(x, BY_REGION, 2) if getattr(x, "states", ()) else None],
    "modes": [lambda x: x([0, 1, 5])],
    "lee": [_forecast],
    "age": [lambda x: _forecast(x) if hasattr(x, "predict") else [x([30, 80]), x.inverse([30, 80])]],
    "completed": [lambda x: [x.schedule(2025).values, x.cohort_schedule(25).values]],
    "problem": [lambda x: [x.total(_times(x)), x.density(1.0, AGES), x.oldest, x.model.Q(AGES)]],
    "problems": [lambda x: x.life_table.until],
    "input": [lambda x: x.__notes__],
    "sweep": [lambda x: [x.index, x.failures[1], x.results[0]]],
}


def _plain(value):
    """As JSON holds it."""
    value = _dense(value)
    if isinstance(value, list | tuple):
        return [_plain(x) for x in value]
    if isinstance(value, np.ndarray | np.number | float | int | complex):
        array = np.asarray(value)
        return [array.real.tolist(), array.imag.tolist()] if array.dtype.kind == "c" else array.tolist()
    return value if value is None or isinstance(value, str) else type(value).__name__


def readings(name, item):
    """Every public property that is defined, and what `READERS` adds."""
    found = {"type": type(item).__name__}
    if isinstance(item, Exception) or name.startswith(("lee", "age", "problem")):
        found["repr"] = repr(item)
    inherited = dir(np.ndarray) if isinstance(item, np.ndarray) else []
    members = [x for x in dir(type(item)) if not x.startswith("_") and x not in inherited]
    readers = {x: partial(lambda x, item: getattr(item, x), x) for x in members if not callable(getattr(type(item), x))}
    readers |= {f"call {i}": read for i, read in enumerate(READERS.get(name.partition("-")[0], []))}
    for key, read in readers.items():
        with suppress(mk.UndefinedError):
            found[key] = _plain(read(item))
    return found
