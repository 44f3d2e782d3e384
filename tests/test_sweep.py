import itertools
import multiprocessing
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
import warnings
import weakref
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mckendrick as mk
from mckendrick import SweepError, sweep

# Functions that go to a process pool must be importable there, so they come from the standard library.
reciprocal = partial(pow, exp=-1)


@pytest.fixture
def processes():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        yield pool


@pytest.fixture(scope="module")
def one_process():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        sweep(abs, [0], executor=pool)  # importing NumPy there adds filters
        yield pool


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    # The scheduler opens a status port even without a dashboard; keep that one on loopback too.
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, silence_logs=50, **options) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


@given(st.lists(st.integers()), st.none() | st.integers(1, 7), st.integers(1, 4), st.booleans())
def test_results_are_those_of_a_loop(items, chunk_size, workers, lazy):
    found = sweep(str, iter(items) if lazy else items, chunk_size=chunk_size, workers=workers)
    assert found == [str(item) for item in items]


def test_order_holds_when_the_first_item_finishes_last():
    last = threading.Event()

    def work(i):
        assert last.wait(30) if i == 0 else i < 19 or last.set() is None
        return -i

    assert sweep(work, range(20), workers=2) == [-i for i in range(20)]


def test_models_on_threads_match_the_closed_form_and_one_thread():
    def growth(m):
        return mk.stable(mk.Model(0.5, m)).growth_rate

    fertility = np.linspace(0.1, 2, 40)
    found = sweep(growth, fertility, workers=4)
    assert found == pytest.approx(fertility - 0.5, abs=1e-12)
    assert found == sweep(growth, fertility, workers=1)


def test_failures_name_their_indices_and_keep_the_rest():
    with pytest.raises(SweepError, match="item 2 failed with ZeroDivisionError") as caught:
        sweep(reciprocal, [1, 2, 0, 4, "x", 8], chunk_size=4)
    error = pickle.loads(pickle.dumps(caught.value))
    assert (error.index, list(error.failures)) == (2, [2, 4])
    assert error.results == {0: 1, 1: 0.5, 3: 0.25, 5: 0.125}
    assert isinstance(caught.value.__cause__, ZeroDivisionError)


def test_an_endless_run_of_failures_stops():
    with pytest.raises(SweepError, match="max_failures") as caught:
        sweep(reciprocal, itertools.chain([4], itertools.repeat(0)), max_failures=5, workers=1)
    assert caught.value.results == {0: 0.25} and len(caught.value.failures) >= 5


def test_a_failing_generator_keeps_what_it_gave():
    with pytest.raises(SweepError, match="item 3 failed") as caught:
        sweep(abs, (6 // n for n in [1, 2, 3, 0, 6]))
    assert caught.value.results == {0: 6, 1: 3, 2: 2}


def test_an_interrupt_carries_the_finished_results():
    def work(i):
        if i == 3:
            raise KeyboardInterrupt
        return i

    with pytest.raises(KeyboardInterrupt) as caught:
        sweep(work, range(5), chunk_size=5)
    assert caught.value.results == {0: 0, 1: 1, 2: 2}


def test_few_items_of_a_generator_are_alive_at_once():
    class Item:
        pass

    alive, most = weakref.WeakSet(), []

    def items():
        for _ in range(2000):
            alive.add(item := Item())
            most.append(len(alive))
            yield item

    assert len(sweep(id, items(), chunk_size=10, workers=2)) == 2000
    assert max(most) <= 80


def test_large_arrays_are_not_gathered_into_chunks():
    alive, most = [], []

    def items():
        for _ in range(100):
            alive.append(weakref.ref(table := np.empty(2_000_000)))
            most.append(sum(reference() is not None for reference in alive))
            yield "name", table

    assert sweep(len, items(), workers=2) == [2] * 100
    assert max(most) <= 8


def test_quick_items_share_tasks_and_the_executor_stays_open():
    class Counting(ThreadPoolExecutor):
        tasks = 0

        def submit(self, task):
            self.tasks += 1
            return super().submit(task)

    with Counting(2) as pool:
        assert sweep(abs, range(20_000), executor=pool) == list(range(20_000))
        assert pool.tasks < 1000 and pool.submit(int).result() == 0


@pytest.mark.parametrize("progress", [True, False, None])
def test_the_bar_shows_when_asked(progress, capsys):
    sweep(abs, range(7), progress=progress)
    out, err = capsys.readouterr()
    assert not out and ("7/7" in err if progress else not err)


def test_processes_report_what_cannot_travel_by_index(processes):
    unbuildable = "(_ for _ in ()).throw(type('Odd', (Exception,), {})('odd'))"
    with pytest.raises(SweepError) as caught:
        sweep(eval, ["1", "lambda: 0", "3", "1 / 0", unbuildable, "6"], executor=processes, chunk_size=6)
    assert caught.value.results == {0: 1, 2: 3, 5: 6}
    assert "On the worker" in caught.value.failures[3].__notes__[0]
    assert "Odd: odd" in str(caught.value.failures[4])


def test_warnings_come_back_from_processes(processes):
    warn = partial(warnings.warn, category=mk.AccuracyWarning)
    with pytest.warns(mk.AccuracyWarning, match="item 0: rough"):
        assert sweep(warn, ["rough"], executor=processes) == [None]
    with pytest.raises(SweepError, match="AccuracyWarning: item 0: coarse"):  # this suite makes it an error
        sweep(warn, ["coarse"], executor=processes)


def test_a_broken_pool_keeps_the_earlier_results(processes):
    items = ["7"] * 20 + ["__import__('os')._exit(1)"] + ["7"] * 200
    with pytest.raises(SweepError, match="BrokenProcessPool") as caught:
        sweep(eval, items, executor=processes, chunk_size=1, workers=1)
    assert 20 in caught.value.failures and set(caught.value.results.values()) == {7}


def test_dask_passes_items_untouched_and_reports_failures(client):
    items = [(len, "ab"), "key", {"a": [1]}, None] * 3
    assert sweep(lambda item: item, items, executor=client) == items
    assert len(set(sweep(lambda _: os.urandom(8), [0] * 20, executor=client))) == 20
    with pytest.raises(SweepError, match="item 1 failed") as caught:
        sweep(reciprocal, [2, 0, threading.Lock(), 4], executor=client, chunk_size=4)
    assert caught.value.results == {0: 0.5, 3: 0.25}
    with pytest.raises(SweepError, match="item 1 failed") as caught:
        sweep(lambda i: threading.Lock() if i == 1 else i, range(3), executor=client, chunk_size=3)
    assert caught.value.results == {0: 0, 2: 2}


def test_dask_finishes_when_a_worker_dies_midway(client, tmp_path):
    def growth(m):
        if m == 30 and not (tmp_path / "died").exists():
            (tmp_path / "died").write_text(str(os.getpid()))
            os._exit(1)
        time.sleep(0.01)
        return mk.stable(mk.Model(0.5, m)).growth_rate, os.getpid()

    before = set(client.run(os.getpid).values())
    rates, pids = zip(*sweep(growth, range(1, 61), executor=client, chunk_size=3), strict=True)
    assert rates == pytest.approx(np.arange(1, 61) - 0.5, rel=1e-12)
    dead = int((tmp_path / "died").read_text())
    assert dead in before and pids[29] != dead


def test_a_fetch_that_hangs_holds_up_no_other_sweep(client, monkeypatch):
    kind, stuck, other_done = type(client.submit(abs, 0)), threading.Event(), threading.Event()
    result = kind.result

    def fetch(task):
        if not stuck.is_set():
            stuck.set()
            assert other_done.wait(30)
        return result(task)

    monkeypatch.setattr(kind, "result", fetch)
    with ThreadPoolExecutor(1) as thread:
        first = thread.submit(sweep, abs, [-1], executor=client)
        assert stuck.wait(30) and sweep(abs, [-2], executor=client) == [2]
        other_done.set()
        assert first.result() == [1]


def test_closing_the_dask_client_keeps_the_finished_results(client):
    own = type(client)(client.scheduler.address, set_as_default=False)

    def items():
        yield from range(20)
        own.close()
        yield from range(20, 1000)

    with pytest.raises(SweepError) as caught:
        sweep(lambda i: -i, items(), executor=own, chunk_size=1)
    assert len(caught.value.results) >= 15 and all(value == -i for i, value in caught.value.results.items())


@pytest.mark.parametrize(
    "name, value",
    [("function", 1), ("items", 5), ("executor", "dask"), ("executor", ThreadPoolExecutor), ("chunk_size", 0)],
)
def test_bad_arguments_are_named(name, value):
    with pytest.raises(mk.InputError, match=f"{name} is"):
        sweep(**{"function": abs, "items": [1], name: value})


def test_importing_loads_neither_tqdm_nor_dask():
    code = "import sys, mckendrick._sweep; print({'tqdm', 'dask', 'distributed'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_brief_items_leave_the_threads_and_slow_ones_return_to_them(monkeypatch):
    monkeypatch.setattr("mckendrick._sweep.schedule.BRIEF_SECONDS", 0.005)

    def work(i):
        if i >= 1000:
            time.sleep(0.006)
        return threading.current_thread() is threading.main_thread()

    here = sweep(work, range(1200), chunk_size=50)
    assert not any(here[:50]) and any(here[:1000]) and not any(here[-50:])
    assert not any(sweep(work, range(1000), chunk_size=50, workers=2))


ROUGH = partial(warnings.warn, category=mk.AccuracyWarning)


def heard(function, items, executor, action="default", **options):
    with warnings.catch_warnings(record=True, action=action) as caught:
        results = sweep(function, items, executor=executor, **options)
    return results, [x.message for x in caught]


@pytest.mark.parametrize("action", ["default", "ignore", "error"])
def test_every_warning_arrives_in_every_sweep_whatever_the_workers_filters(action, one_process):
    one_process.submit(warnings.simplefilter, action).result()
    with warnings.catch_warnings(record=True, action="default") as caught:
        for _ in range(2):
            assert sweep(ROUGH, ["rough"] * 20, executor=one_process) == [None] * 20
    assert sorted(str(x.message) for x in caught) == sorted([f"item {i}: rough" for i in range(20)] * 2)
    assert one_process.submit(eval, "__import__('warnings').filters[0][0]").result() == action


def test_the_callers_filters_see_the_original_text_and_module(one_process):
    def said(code):
        return f"exec({f'import warnings; {code}'!r}, {{'__name__': 'library'}})"

    items = [said("warnings.warn('dull')"), said("warnings.warn('old', FutureWarning)"), said("warnings.warn('bad')")]
    with warnings.catch_warnings(record=True, action="always") as caught, pytest.raises(SweepError) as failed:
        warnings.filterwarnings("ignore", "dull")
        warnings.filterwarnings("ignore", category=FutureWarning, module="library")
        warnings.filterwarnings("error", "bad")
        sweep(eval, items, executor=one_process)
    assert (caught, list(failed.value.failures)) == ([], [2])


@pytest.mark.parametrize(("action", "count"), [("always", 3), ("default", 1)])
def test_repeats_within_an_item_and_on_its_own_threads(action, count, one_process):
    code = "import threading, warnings\nfor _ in range(3):\n t = threading.Thread(target=warnings.warn, args=['x'])"
    _, messages = heard(exec, [code + "; t.start(); t.join()"], one_process, action)
    assert list(map(str, messages)) == ["item 0: x"] * count


def test_a_warning_of_a_class_that_only_the_worker_has(one_process):
    code = "__import__('warnings').warn(type('Odd', (FutureWarning,), {})('odd', lambda: 0)) or 7"
    results, (message,) = heard(eval, [code], one_process)
    assert (results, type(message)) == ([7], FutureWarning) and "item 0: ('odd'" in str(message)


def test_warnings_with_their_own_constructors_keep_class_and_results(client):
    class Drift(UserWarning):
        def __init__(self, size, *, unit):
            super().__init__(f"drift of {size} {unit}")
            self.size = size

    class Worded(UserWarning):
        def __str__(self):
            return f"{self.args[0]} of {self.args[1]}"

    def work(i):
        warnings.warn(Drift(i, unit="m"), stacklevel=1)
        warnings.warn(Worded(i, 2), stacklevel=1)
        return -i

    _copy = type("Drift", (UserWarning,), {"__module__": __name__})  # as Dask's scheduler leaves, until it is collected
    results, messages = heard(work, [0, 1], client, chunk_size=2)
    assert results == [0, -1] and list(map(type, messages)) == [Drift, Worded] * 2
    assert (str(messages[2]), messages[2].size, str(messages[3])) == ("item 1: drift of 1 m", 1, "1 of 2")


@pytest.mark.skipif(not hasattr(signal, "pthread_kill"), reason="needs POSIX signals")
def test_after_ctrl_c_a_thread_starts_no_other_item():
    started, interrupted = [], threading.Event()

    def work(i):
        started.append(i)
        if i == 3:
            assert fed.wait(30)
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
            assert interrupted.wait(30)
        return i

    def items():
        yield from range(100)
        fed.set()

    fed = threading.Event()
    with ThreadPoolExecutor(1) as pool:
        with pytest.raises(KeyboardInterrupt) as caught:
            sweep(work, items(), executor=pool, chunk_size=60)
        interrupted.set()
    assert started == [0, 1, 2, 3] and caught.value.results == {0: 0, 1: 1, 2: 2}


def test_ctrl_c_inside_a_kernel_is_no_failure_of_the_item():
    def work(_):
        raise SystemError("returned a result with an exception set") from KeyboardInterrupt()

    with pytest.raises(KeyboardInterrupt):
        sweep(work, range(3))


@pytest.mark.parametrize("where", ["threads", "process"])
def test_system_exit_ends_a_sweep(where, one_process):
    items = itertools.chain(["5", "__import__('sys').exit(3)"], itertools.repeat("6"))
    with pytest.raises(SystemExit) as caught:
        sweep(eval, items, executor=one_process if where == "process" else None, chunk_size=4)
    assert (caught.value.code, caught.value.results[0]) == (3, 5) and 2 not in caught.value.results


def test_errstate_reaches_the_threads_and_does_not_stay_there():
    with ThreadPoolExecutor(1) as pool:
        for executor in (None, pool):
            with np.errstate(divide="raise"), pytest.raises(SweepError, match="item 1 failed with FloatingPointError"):
                sweep(np.log, [1.0, 0.0], executor=executor)
        assert pool.submit(np.geterr).result()["divide"] == "warn"


@pytest.mark.parametrize("progress", [True, None])
def test_without_standard_error(progress, monkeypatch):
    monkeypatch.setattr(sys, "stderr", None)
    monkeypatch.setitem(sys.modules, "ipykernel", sys)
    assert sweep(abs, [-1, -2], progress=progress) == [1, 2]
