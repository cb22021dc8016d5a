import errno
import itertools
import multiprocessing
import os
import pickle
import signal
import subprocess
import sys
import textwrap
import threading
import time
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import ExitStack

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.optimize import rosen

import scipy_cgx as cgx
from scipy_cgx._workers import (
    agrees,
    as_finished,
    objective,
    objective_pool,
    processes,
    read_workers,
)

linux = pytest.mark.skipif(sys.platform != "linux", reason="needs fork and /proc")
forks = pytest.mark.skipif(
    multiprocessing.get_all_start_methods()[0] != "fork", reason="fork is not the default"
)
# For `quick_start`. The whole programs at the end check that there is no such warning.
pytestmark = [
    pytest.mark.filterwarnings("ignore:.*use of fork.*:DeprecationWarning"),
    pytest.mark.filterwarnings("ignore:os.fork.* was called:RuntimeWarning"),  # JAX's
]
FORKING = [method for method in multiprocessing.get_all_start_methods() if "fork" in method]
QUICKEST = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")


@pytest.fixture(scope="module")
def process_executor():
    with ProcessPoolExecutor(2, QUICKEST) as executor:
        yield executor


@pytest.fixture(scope="module")
def process_pool():
    with QUICKEST.Pool(2) as pool:
        yield pool


@pytest.fixture
def quick_start(monkeypatch):
    """Fork even if other tests have imported JAX: a new interpreter takes a second or two."""
    monkeypatch.setattr(processes, "start_method", QUICKEST.get_start_method)


@pytest.fixture(params=["serial", "own", "threads", "executor", "pool", "map", "executor's map"])
def workers(request, quick_start):
    with ExitStack() as stack:
        yield {
            "serial": lambda: None,
            "own": lambda: 2,
            "threads": lambda: stack.enter_context(ThreadPoolExecutor(2)),
            "executor": lambda: request.getfixturevalue("process_executor"),
            "pool": lambda: request.getfixturevalue("process_pool").map,
            "map": lambda: lambda fn, items: [fn(item) for item in items],
            "executor's map": lambda: wrapped(request.getfixturevalue("process_executor")),
        }[request.param]()


def wrapped(executor):
    return lambda fn, items: executor.map(fn, items)


def each_variable(n):
    return np.zeros(n), [(i, 1.0) for i in range(n)]


def digits(x, weight):
    value = weight[0] * (x @ [1, 10, 100])
    x[:] = np.nan  # each call has an x of its own
    return value


def test_values_are_those_of_the_changed_points(workers):
    changes = [(1, 5), (np.array([0, 2]), [7, 8]), (slice(None), np.arange(3.0))]
    points = np.array([[1, 5, 1], [7, 1, 8], [0, 1, 2]])
    weight = [2]
    with objective_pool(workers, digits, (weight,), 3) as evaluate:
        for kind in float, complex:
            values = np.array(evaluate(np.ones(3, kind), changes))
            assert_array_equal(values, weight[0] * points.astype(kind) @ [1, 10, 100], strict=True)
            weight[0] += 1  # as a callback may
        assert evaluate(np.ones(3), []) == []


def test_a_reused_buffer_is_copied():
    buffer = np.zeros(1)

    def reuses(x):
        buffer[:] = x
        return buffer

    with objective_pool(None, reuses, (), 2) as evaluate:
        assert_array_equal(evaluate(np.zeros(1), [(0, 1), (0, 2)]), [[1], [2]])


class Awkward(Exception):
    def __init__(self, code, place):
        super().__init__(f"{code} at {place}")
        self.code = code


def raises_if_negative(x, kind, args):
    if x[0] < 0:
        raise kind(*args)
    return x[0]


@pytest.mark.parametrize(
    ("kind", "args"), [(StopIteration, (1,)), (SystemExit, (3,)), (Awkward, (4, "x"))]
)
def test_an_exception_arrives_unchanged_and_the_pool_goes_on(workers, kind, args):
    with objective_pool(workers, raises_if_negative, (kind, args), 3) as evaluate:
        with pytest.raises(kind) as caught:
            evaluate(np.zeros(1), [(0, 1), (0, -1), (0, 2)])
        assert evaluate(np.zeros(1), [(0, 3), (0, 4)]) == [3, 4]
    assert (caught.value.args, vars(caught.value)) == (kind(*args).args, vars(kind(*args)))


def slow(x, log):
    with log.open("a") as file:
        file.write(".")
    time.sleep(0.005)
    return x[0]


def test_a_stop_ends_a_batch_and_counts_its_calls(workers, tmp_path):
    log, changes = tmp_path / "calls", [(0, i) for i in range(2000)]
    with objective_pool(workers, slow, (log,), 2000) as evaluate:
        assert evaluate(np.zeros(1), changes, lambda: True) == []
        values = evaluate(np.zeros(1), changes, log.exists)
    assert len(values) == len(log.read_text()) <= (1 if workers is None else 200)


def test_a_batch_cut_into_slices_makes_each_call_once(workers, tmp_path, monkeypatch):
    monkeypatch.setattr(objective, "SLICE_SECONDS", 0.007)
    log = tmp_path / "calls"
    with objective_pool(workers, slow, (log,), 70) as evaluate:
        values = evaluate(np.zeros(1), [(0, i) for i in range(70)], lambda: False)
    assert values == list(range(70)) and len(log.read_text()) - 70 in (0, 1)  # one to compare


class Meter(Executor):
    """An executor with no private size, which weighs what it is sent."""

    sent = 0

    def submit(self, fn, *args):
        data = pickle.dumps((fn, args))
        self.sent += len(data)
        fn, args = pickle.loads(data)
        with ThreadPoolExecutor(1) as thread:
            return thread.submit(fn, *args)


def first(x, *args):
    return x[0]


@pytest.mark.parametrize("disguise", [lambda meter: meter, wrapped])
def test_what_is_sent_is_linear_in_n(disguise):
    def sent(n, *args):
        with objective_pool(disguise(meter := Meter()), first, args, n) as evaluate:
            assert len(evaluate(*each_variable(n))) == n
        return meter.sent

    assert sent(5000) < 20 * sent(500)  # a hundred times, if x went with each call
    assert sent(1000, np.ones(500_000)) < (max(2, os.cpu_count()) + 1) * 4e6


class Travelled:
    """Counts its own arrivals in each process."""

    arrivals = 0

    def __reduce__(self):
        return arrive, ()


def arrive():
    Travelled.arrivals += 1
    return Travelled()


def arrivals(x, _):
    return Travelled.arrivals


@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_our_processes_get_args_at_most_once(method, monkeypatch):
    if method not in multiprocessing.get_all_start_methods():
        pytest.skip(f"no {method} here")
    monkeypatch.setattr(processes, "start_method", lambda: method)
    monkeypatch.setattr(objective, "agrees", lambda *_: True)
    with objective_pool(2, arrivals, (Travelled(),), 50) as evaluate:
        seen = {value for _ in range(3) for value in evaluate(*each_variable(50))}
    assert seen == {int(method == "spawn")}


def test_the_size_of_a_standard_pool_is_known(process_executor, process_pool):
    with ThreadPoolExecutor(2) as threads:
        for pool in process_executor, process_pool, threads:
            assert read_workers(pool, 9).width() == read_workers(pool.map, 9).width() == 2


def test_an_executor_gets_one_task_a_worker(process_executor, monkeypatch):
    tasks, submit = [], process_executor.submit
    monkeypatch.setattr(process_executor, "submit", lambda *a: tasks.append(a) or submit(*a))
    with objective_pool(process_executor, first, (), 100) as evaluate:
        evaluate(*each_variable(100))
    assert len(tasks) == 2


def test_no_more_processes_start_than_there_is_work(quick_start):
    others = set(multiprocessing.active_children())
    with objective_pool(6, first, (), 2) as evaluate:
        assert set(multiprocessing.active_children()) == others
        evaluate(*each_variable(2))
        assert len(set(multiprocessing.active_children()) - others) == 2
    assert set(multiprocessing.active_children()) == others


def test_windows_gets_no_more_than_it_can_wait_for(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(processes.sys, "platform", "win32")
        pool = read_workers(100, 100)
    assert pool.width() == 61


@linux
def test_the_limit_on_open_files_is_kept(monkeypatch):
    monkeypatch.setattr(os, "sysconf", lambda name: 60)
    assert read_workers(100, 100).width() == 10


def test_an_absurd_count_is_refused_at_once():
    with pytest.raises(ValueError, match=r"'workers'.*at most"):
        objective_pool(10**6, first, (), 2).__enter__()


def test_a_process_that_dies_is_reported(quick_start):
    pool = objective_pool(2, lambda x: os._exit(7), (), 2)
    with pool as evaluate, pytest.raises(BrokenProcessPool, match="abruptly"):
        evaluate(*each_variable(2))


@pytest.mark.parametrize("error", [ProcessLookupError, PermissionError], ids=["POSIX", "Windows"])
def test_a_process_that_ends_just_before_it_is_killed(error, monkeypatch, quick_start):
    others, kill = set(multiprocessing.active_children()), os.kill

    def too_late(*arguments):
        kill(*arguments)
        if threading.current_thread() is threading.main_thread():  # the executor has its own guard
            raise error

    with monkeypatch.context() as patch, objective_pool(2, first, (), 2) as evaluate:
        assert evaluate(*each_variable(2)) == [1, 0]
        patch.setattr(os, "kill", too_late)
    assert set(multiprocessing.active_children()) == others


@forks
def test_a_failed_start_leaves_no_process_for_the_exit_to_wait_on(monkeypatch, quick_start):
    fork, started = os.fork, []

    def fails_the_second_time():
        if started:
            raise BlockingIOError(errno.EAGAIN, "no more processes")
        started.append(fork())
        return started[0]

    monkeypatch.setattr(os, "fork", fails_the_second_time)
    with objective_pool(3, first, (), 3) as evaluate:
        with pytest.raises(BlockingIOError, match="no more processes"):
            evaluate(*each_variable(3))
        with pytest.raises(ProcessLookupError):
            os.kill(started[0], 0)


@linux
def test_ctrl_c_does_not_wait_for_a_call(tmp_path, quick_start, ctrl_c_raises):
    here, finished = os.getpid(), tmp_path / "finished"

    def interrupts(x):
        if x[0]:
            os.kill(here, signal.SIGINT)
        time.sleep(20)
        finished.touch()

    with pytest.raises(KeyboardInterrupt), objective_pool(2, interrupts, (), 2) as evaluate:
        evaluate(*each_variable(2))
    assert not finished.exists()


def test_a_change_inside_an_array_is_sent(quick_start):
    data = np.ones((40, 30))
    with objective_pool(2, lambda x, a, b: a[0, 0] + b[0, 0], (data, data[::2].T), 2) as evaluate:
        assert evaluate(*each_variable(2)) == [2, 2]
        data[0, 0] = 3
        assert evaluate(*each_variable(2)) == [6, 6]


def test_a_closure_is_sent_again_when_it_changes(quick_start):
    factor = 2
    with objective_pool(2, lambda x: factor * x[0], (), 2) as evaluate:
        assert evaluate(*each_variable(2)) == [2, 0]
        factor = 3
        assert evaluate(*each_variable(2)) == [3, 0]


@forks
def test_what_cannot_be_pickled_is_forked_again_when_it_changes(quick_start):
    data, lock = np.ones(1), multiprocessing.Lock()
    with objective_pool(2, lambda x, a, _: a[0] * x[0], (data, lock), 2) as evaluate:
        assert evaluate(*each_variable(2)) == [1, 0]
        data[0] = 3
        assert evaluate(*each_variable(2)) == [3, 0]


def test_a_worker_that_is_importing_starts_no_workers():
    pool = objective_pool(2, first, (), 2)
    with processes._loading, pool as evaluate, pytest.raises(RuntimeError, match="imports"):
        evaluate(*each_variable(2))


def test_items_are_taken_lazily_and_a_stop_keeps_what_has_finished(workers):
    items, results = iter(range(10**6)), []
    with as_finished(read_workers(workers, 2), abs, items, lambda: len(results) >= 5) as finished:
        results.extend(finished)
    assert 5 <= len(set(results)) == len(results) <= next(items) < 2000


def test_a_stop_does_not_wait_for_a_call_of_our_processes(quick_start):
    results = []
    with as_finished(read_workers(2, 2), time.sleep, [600, 0], lambda: bool(results)) as finished:
        results.extend(finished)
    assert results == [None]


class Elsewhere:
    """Rosenbrock's function, with a penalty that only the process that made it knows of."""

    def __init__(self, penalty):
        self.home, self.penalty = os.getpid(), penalty

    def __call__(self, x):
        return rosen(x) + (os.getpid() == self.home) * self.penalty * (x @ x)


@pytest.mark.parametrize(("penalty", "x0"), [(1e-7, [-1.2, 1]), (0.1, [0, 0])])
def test_workers_that_compute_another_function_are_an_error(process_executor, penalty, x0):
    with pytest.raises(RuntimeError, match="another value than in this process"):
        cgx.smr(Elsewhere(penalty), x0, gtol=1e-5, workers=process_executor)


@pytest.mark.parametrize(
    ("workers", "extra"),
    [("own", 0), ("threads", 0), ("map", 0), ("pool", 2)],
    indirect=["workers"],
)
def test_comparing_takes_two_calls_and_none_if_the_state_is_ours(workers, extra, tmp_path):
    with objective_pool(workers, slow, (log := tmp_path / "calls",), 2) as evaluate:
        for start in 0, 0, 1, 2, 3:
            evaluate(np.full(2, start), [(1, 1), (1, 2)])
    assert len(log.read_text()) == 10 + extra


def test_noise_and_drift_are_no_disagreement():
    rng, drift = np.random.default_rng(0), itertools.count(1)
    assert all(agrees(rng.normal(5, 1e-3), lambda: rng.normal(5, 1e-3)) for _ in range(300))
    assert not any(agrees(5.1, lambda: rng.normal(5, 1e-3)) for _ in range(100))
    assert agrees(1.0, lambda: 1 + 1e-6 * next(drift))
    assert agrees(np.nan, lambda: np.nan) and not agrees(np.nan, lambda: 1.0)
    assert agrees(np.inf, lambda: np.inf) and not agrees(1.0, lambda: np.inf)
    assert agrees(0.1 + 0.2, lambda: 0.3) and not agrees(float(np.float32(0.3)), lambda: 0.3)


# Whole programs

PRELUDE = """
import multiprocessing, sys, warnings
import numpy as np
from scipy_cgx._workers import objective_pool
warnings.simplefilter("always")

def spread(fun, *args):
    with objective_pool(2, fun, args, 2) as evaluate:
        return evaluate(np.zeros(1), [(0, 1.0), (0, 2.0)])
"""


def run_program(body, folder, **environment):
    (folder / "script.py").write_text(PRELUDE + textwrap.dedent(body))
    (folder / "model.py").write_text("SCALE = 1")
    done = subprocess.run(
        [sys.executable, "script.py"],
        cwd=folder,
        env=os.environ | environment,
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert done.returncode == 0, done.stderr
    return done.stderr


@pytest.mark.parametrize("method", [pytest.param("fork", marks=forks), "spawn"])
def test_a_script_with_globals_set_at_run_time(tmp_path, method):
    body = f"""
    import model

    class Mine(Exception):
        def factor(self):
            return factor

    def f(x):
        if x[0] < 0:
            raise Mine
        return factor * model.SCALE * x[0]

    if __name__ == "__main__":
        import pytest
        multiprocessing.set_start_method("{method}")
        factor = 3
        with objective_pool(2, f, (), 2) as evaluate:
            assert evaluate(np.zeros(1), [(0, 1), (0, 2)]) == [3, 6]
            factor = 4
            assert evaluate(np.zeros(1), [(0, 1), (0, 2)]) == [4, 8]
            with pytest.raises(Mine) as caught:
                evaluate(np.zeros(1), [(0, -1)])
        factor, model.SCALE = 5, 2
        assert caught.value.factor() == 5
        if "{method}" == "fork":
            assert spread(f) == [10, 20]
        else:
            pytest.raises(RuntimeError, spread, f).match("another value")
    """
    assert not run_program(body, tmp_path)


@pytest.mark.parametrize("method", FORKING)
def test_a_parallel_numba_objective_used_at_module_level(tmp_path, method):
    body = f"""
    import numba
    warnings.filterwarnings("ignore", ".*TBB")  # numba's, about an old one

    @numba.njit(parallel=True)
    def f(x):
        total = 0.0
        for _ in numba.prange(100):
            total += x[0]
        return total

    assert f(np.ones(1)) == 100
    if __name__ == "__main__":
        multiprocessing.set_start_method("{method}", force=True)
        multiprocessing.set_forkserver_preload(["script"])  # as Python 3.14 does unasked
        from scipy_cgx._workers import processes
        processes.EXIT_SECONDS = 60  # however busy the machine, no lock may be left behind
        assert spread(f) == [100, 200]
    """
    assert not run_program(body, tmp_path, NUMBA_NUM_THREADS="1")


@pytest.mark.parametrize("library", ["jax", "torch"])
@pytest.mark.parametrize("method", ["fork", "forkserver"])
def test_a_library_with_threads_of_its_own_is_not_forked(library, method, monkeypatch):
    monkeypatch.setattr(multiprocessing, "get_start_method", lambda allow_none: method)
    monkeypatch.setitem(sys.modules, library, sys)
    assert processes.start_method() == "spawn"


def test_a_worker_that_will_not_exit_is_killed(tmp_path):
    body = """
    import multiprocessing.util, time

    def f(x):
        if multiprocessing.parent_process():
            multiprocessing.util.Finalize(None, time.sleep, (600,), exitpriority=1)
        return x[0]

    if __name__ == "__main__":
        multiprocessing.set_start_method("spawn")
        assert spread(f) == [1, 2] and not multiprocessing.active_children()
    """
    assert not run_program(body, tmp_path)


def test_a_script_that_lacks_its_guard_is_an_error_and_no_hang(tmp_path):
    body = """
    from concurrent.futures.process import BrokenProcessPool
    multiprocessing.set_start_method("spawn", force=True)
    try:
        spread(np.dot, np.ones((1, 100_000)))
    except BrokenProcessPool:
        sys.exit(0)
    sys.exit(1)
    """
    assert "if __name__ == '__main__':" in run_program(body, tmp_path)


def test_inside_a_worker_of_joblib(tmp_path):
    pytest.importorskip("joblib")
    body = """
    from joblib import Parallel, delayed
    assert Parallel(2)([delayed(spread)(lambda x: 3 * x[0])]) == [[3, 6]]
    """
    assert not run_program(body, tmp_path)
