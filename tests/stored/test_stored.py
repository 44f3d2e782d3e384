"""Pickles hold plain data, and those of earlier releases open and give the same numbers."""

import copy
import inspect
import io
import json
import os
import pickle
import pickletools
import subprocess
import sys
import tarfile
import threading
import warnings
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from stored import specimens
from stored.specimens import BIRTHS, DEATHS, MAKERS, readings

import mckendrick as mk
from mckendrick._stored import kinds, old, restore

HERE = Path(__file__).parent
OLD = "4be6789.tar.xz"
ARCHIVES = sorted(path.name for path in HERE.glob("*.tar.xz"))
# Their rates are methods of something that holds a result for them, so their pickles run in circles.
CIRCLES = ["model-subclass", "model-in-study", "projection-in-study"]


@cache
def archive(name):
    with tarfile.open(HERE / name) as files:
        return {entry.name: files.extractfile(entry).read() for entry in files}


def stored_in(name):
    return sorted({path.partition("/")[0] for path in archive(name)})


def released_readings(files, name):
    """With today's name for the one private class that shows in them."""
    return json.loads(files[f"{name}/readings"].replace(b"Shelf", b"Catalogue"))


def flat(value):
    return [x for part in value for x in flat(part)] if isinstance(value, list) else [value]


def assert_same(found, expected, rtol):
    """Estimates of error are themselves rough. A reading that `expected` lacks was added later."""
    for key, value in expected.items():
        values = flat(value)
        size = max((abs(x) for x in values if isinstance(x, float) and np.isfinite(x)), default=0.0)
        slack = 1e-13 if rtol and key.endswith("error") else rtol * 1e-2 * size
        near = [pytest.approx(x, rel=rtol, abs=slack, nan_ok=True) if isinstance(x, float) else x for x in values]
        assert flat(found[key]) == near, key


def loaded(data, load=pickle.loads):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        return load(data)


def names_in(data):
    """Protocol 2 spells out each class and function."""
    return {argument for opcode, argument, _ in pickletools.genops(data) if opcode.name == "GLOBAL"}


def assert_plain(item):
    for name in names_in(pickle.dumps(item, 2)):
        module = name.split()[0]
        assert (
            name == "mckendrick._stored restore"
            or module in ("__builtin__", "_codecs", "mckendrick.laws", "stored.specimens")
            or module.partition(".")[0] == "numpy"
        ), name


@pytest.mark.parametrize("name", MAKERS)
def test_a_pickle_is_plain_data_and_gives_the_same_numbers(name):
    item = MAKERS[name]()
    fresh = pickle.dumps(item, 5)
    expected = readings(name, item)
    assert_plain(item)
    twins = [loaded(fresh), loaded(pickle.dumps(item, 2)), copy.copy(item), copy.deepcopy(item)]
    for twin in twins:
        assert_same(readings(name, twin), expected, 1e-14 if name.startswith("projection") else 0)
        assert repr(twin) == repr(item)


@pytest.mark.parametrize("name", MAKERS)
def test_each_kind_lists_its_own_attributes(name):
    item = MAKERS[name]()
    readings(name, item)
    users = {"label", "_note", "_level", "solved", "__notes__", "failures", "results", "index"}
    if name != "law":
        assert set(getattr(item, "__dict__", ())) - kinds.kind_of(type(item)).attributes <= users


def test_every_public_class_has_a_kind_and_a_specimen():
    met = {type(make()) for make in MAKERS.values()}
    for package in [mk, *(getattr(mk, name) for name in mk._SUBPACKAGES if name != "laws")]:
        for name in package.__all__:
            if inspect.isclass(cls := getattr(package, name)):
                assert kinds.kind_of(cls).name == f"{package.__name__}.{name}".removeprefix("mckendrick.")
                assert cls in met, name


@pytest.mark.parametrize("release, name", [(release, name) for release in ARCHIVES for name in stored_in(release)])
def test_stored_pickles_give_the_numbers_of_their_release(release, name):
    files = archive(release)
    for key in ("fresh-2", "fresh-5", "used-2", "used-5"):
        item = loaded(files[f"{name}/{key}"])
        assert_same(readings(name, item), released_readings(files, name), 1e-11)
        assert_plain(item)


class WithNothingInPlace(pickle.Unpickler):
    """As if every private module had been renamed."""

    def find_class(self, module, name):
        if module.startswith("mckendrick.") and module != "mckendrick.laws":
            return old.lookup(module, name)
        return super().find_class(module, name)


@pytest.mark.parametrize("name", stored_in(OLD))
def test_old_pickles_need_no_private_class_to_keep_its_name(name):
    files = archive(OLD)
    for key in ("fresh-2", "used-5"):
        item = loaded(files[f"{name}/{key}"], lambda data: WithNothingInPlace(io.BytesIO(data)).load())
        assert_same(readings(name, item), released_readings(files, name), 1e-11)


def test_a_name_that_leaves_its_module_is_still_found(monkeypatch):
    monkeypatch.delattr(sys.modules["mckendrick._model.schedule"], "Schedule", raising=False)
    assert pickle.loads(archive(OLD)["model-table/used-5"]).M(1.5) == 0.9
    with pytest.raises(AttributeError, match="no attribute 'Schedules'"):
        _ = sys.modules["mckendrick._model.schedule"].Schedules
    with pytest.raises(ModuleNotFoundError):
        __import__("mckendrick._numerics.never_there")


@pytest.mark.parametrize("name", CIRCLES)
def test_results_inside_a_circle_are_whole(name):
    for data in (archive(OLD)[f"{name}/used-5"], pickle.dumps(MAKERS[name]())):
        item = pickle.loads(data)
        if name.startswith("model"):
            owner = item._schedule.mortality[0].function.function.__self__
            assert owner.solved.growth_rate == pytest.approx(mk.stable(item).growth_rate, rel=1e-12)
        else:
            assert pickle.loads(pickle.dumps(item)).total(2) == item.total(2)


def test_a_fresh_process_loads_the_old_forms_only_for_an_old_pickle(tmp_path):
    (tmp_path / "new").write_bytes(pickle.dumps(mk.stable(specimens.table())))
    (tmp_path / "old").write_bytes(archive(OLD)["comparison/used-2"])
    script = """
import pickle, sys
for name in ("new", "old"):
    item = pickle.load(open(name, "rb"))
    print(type(item).__name__, "mckendrick._stored.old" in sys.modules, "mckendrick.verify" in sys.modules)
"""
    environment = os.environ | {"PYTHONPATH": str(Path(mk.__file__).parent.parent)}
    run = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert run.stdout == "Stable False False\nComparison True True\n", run.stderr


def test_a_pickle_of_a_later_release_says_so():
    with pytest.raises(pickle.UnpicklingError, match="Steps was stored by a later mckendrick, as version 99"):
        pickle.loads(pickle.dumps(kinds.Call("Steps", 99, {"anything": 1})))
    with pytest.raises(pickle.UnpicklingError, match="later.Kind was stored by a later mckendrick"):
        pickle.loads(pickle.dumps(kinds.Call("later.Kind", 1, {})))


def test_earlier_versions_are_upgraded_in_order(monkeypatch):
    upgrades = (lambda data: data | {"values": data["values"] + 1}, lambda data: data | {"values": data["values"] * 2})
    monkeypatch.setitem(kinds._BY_NAME, "Steps", kinds.named("Steps")._replace(upgrades=upgrades))
    data = {"edges": np.array([0.0, 1.0]), "values": np.ones(1)}
    assert [restore("Steps", version, data)(0.5) for version in (1, 2, 3)] == [4, 2, 1]


class Counted:
    calls = 0

    def __call__(self, a):
        Counted.calls += 1
        return 0.1 + 0 * a


def test_loading_neither_calls_a_rate_nor_warns_again():
    model = mk.Model(Counted(), BIRTHS, max_age=4)
    dynamic = mk.DynamicModel(specimens.crowded, BIRTHS, max_age=4, weights=Counted())
    with pytest.warns(mk.AccuracyWarning):
        results = [mk.stable(model, rtol=1e-20), mk.sensitivity(model, rtol=1e-20), mk.survival(model, rtol=1e-20)]
    data, calls = pickle.dumps([model, mk.equilibrium(dynamic, 1), results]), Counted.calls
    assert loaded(data)[2][0].growth_rate == results[0].growth_rate
    assert Counted.calls == calls


class Named(mk.Steps):
    __slots__ = ("unit",)


class Locked(mk.Model):
    def __getstate__(self):
        return {key: value for key, value in vars(self).items() if key != "lock"}

    def __setstate__(self, state):
        vars(self).update(state, lock=threading.Lock())


class Rebuilt(mk.Model):
    def __init__(self, level):
        super().__init__(level)
        self.level = level

    def __getstate__(self):
        return {"level": self.level}

    def __setstate__(self, state):
        self.__init__(**state)


class Refused(mk.InputError):
    def __init__(self, name, value):
        super().__init__(f"{name} is {value}")


@pytest.mark.parametrize("twin_of", [copy.copy, copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
def test_subclasses_and_attributes_of_the_user(twin_of):
    steps, locked, roots = Named([0, 1], [2]), Locked(DEATHS), mk.roots(specimens.table(), 2)
    steps.unit, locked.lock, locked.label, roots.label = "year", threading.Lock(), "wild", "first"
    model = specimens.table()
    model.solved = mk.stable(model)
    steps, locked, roots, model = (twin_of(twin_of(item)) for item in (steps, locked, roots, model))
    assert (type(steps), steps.unit, steps(0.5)) == (Named, "year", 2)
    assert (type(locked), locked.label, locked.lock.locked(), locked.Q(0)) == (Locked, "wild", False, -0.2)
    assert (roots.label, model.solved.R0) == ("first", mk.stable(model).R0)
    assert twin_of(Rebuilt(0.3)).Q(1) == -0.3
    assert repr(twin_of(Refused("a", -1))) == "Refused('a is -1')"


def test_a_loaded_model_still_checks_its_functions():
    model = pickle.loads(pickle.dumps(mk.Model.from_matrices(spiked, 0, max_age=4)))
    with pytest.raises(mk.InputError, match="positive column sum"):
        model.Q(1.2345)


def spiked(a):
    return np.where(a == 1.2345, 1.0, -0.1)
