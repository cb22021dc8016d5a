"""`minimize_many`. The oracle is a single call for each problem, bit for bit."""

import _thread
import os
import pickle
import threading
import time
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import Bounds, OptimizeWarning
from support import random_quadratic, run_python

import scipy_cgx as cgx
from scipy_cgx._check import asymptotes
from scipy_cgx._many import solver

FIELDS = "x", "fun", "jac", "success", "status", "reason", "message", "nit", "nfev", "njev"
TIMES, START = np.linspace(0, 4, 8), np.array([1.0, 1.0])
BOX = [(0.5, 2), (None, 1.2)]


def decay(p, t, y):
    """Half the squared misfit of p[0] exp(-p[1] t), and its gradient."""
    if y[0] < 0:
        raise ValueError("negative counts")
    f, g = 0.0, np.zeros(2)
    for i in range(t.size):
        e = np.exp(-p[1] * t[i])
        r = p[0] * e - y[i]
        f, g[0], g[1] = f + r * r / 2, g[0] + r * e, g[1] - r * p[0] * t[i] * e
    return f, g


jitted_decay = numba.njit(decay)
both_kinds = pytest.mark.parametrize("fun", [decay, jitted_decay], ids=["Python", "jitted"])


def signals(count):
    rng = np.random.default_rng(0)
    height, rate = rng.uniform([1, 0.5], [3, 2], (count, 2)).T[:, :, None]
    return height * np.exp(-rate * TIMES) + 0.01 * rng.normal(size=(count, TIMES.size))


def fit(fun, data, x0=START, **options):
    return cgx.minimize_many(fun, x0, (TIMES,), each=(data,), jac=True, **options)


def assert_row(many, k, single):
    for field in FIELDS:
        assert_array_equal(many[field][k], single[field], err_msg=f"{field} of problem {k}")


def assert_same(a, b):
    assert_row(a, slice(None), b)


@pytest.fixture
def runs_in_python(monkeypatch):
    """The runs that Python had a hand in."""
    runs, solve = [], solver.solve
    monkeypatch.setattr(solver, "solve", lambda run: runs.append(None) or solve(run))
    return runs


# Each answer is that of a single call


@both_kinds
@pytest.mark.parametrize(
    ("method", "options"),
    [
        (cgx.auto, {}),
        (cgx.auto, {"gtol": 1e-6}),
        (cgx.auto, {"bounds": BOX}),
        (cgx.auto, {"bounds": BOX, "gtol": 1e-7}),
        (cgx.auto, {"gtol": 0}),
        (cgx.auto, {"ftol": 1e-4}),
        (cgx.auto, {"gtol": 1e-9, "xrtol": 1e-3}),
        (cgx.auto, {"gtol": 1e-6, "maxiter": 9}),
        (cgx.auto, {"gtol": 1e-6, "maxfun": 12}),
        (cgx.auto, {"gtol": 1e-6, "preconditioner": [1.0, 0.5]}),
        (cgx.hz, {}),
        (cgx.smr, {"as_published": True}),
        (cgx.from_beta(lambda g, p, d, s: max(g @ (g - p) / (p @ p), 0)), {"gtol": 1e-6}),
    ],
    ids=str,
)
def test_each_row_is_a_single_call(fun, method, options):
    data, starts = signals(6), np.random.default_rng(1).uniform(0, 3, (6, 2))
    many = fit(fun, data, starts, method=method, **options)
    for k in range(6):
        assert_row(many, k, method(fun, starts[k], (TIMES, data[k]), True, **options))


@both_kinds
@pytest.mark.parametrize("options", [{}, {"gtol": 1e-7}, {"gtol": 1e-7, "maxiter": 2}], ids=str)
def test_each_problem_may_have_its_own_bounds(fun, options):
    data, upper = signals(7), np.random.default_rng(1).uniform(0.6, 2, (7, 2))
    upper[[0, 3, 4]], upper[5, 0] = np.inf, np.nan
    for lower in -np.inf, [0.5, 0.2], np.where(upper < 1, upper, -np.inf):
        many = fit(fun, data, bounds=Bounds(lower, upper), **options)
        for k, own in enumerate(map(Bounds, np.broadcast_to(lower, (7, 2)), upper)):
            single = cgx.auto(fun, START, (TIMES, data[k]), True, bounds=own, **options)
            assert_row(many, k, single)


def test_bounds_alone_may_tell_the_problems_apart_and_go_with_them_to_workers():
    lower, workers = np.arange(5.0)[:, None], partial(elsewhere, sent=[])
    many = cgx.minimize_many(np.linalg.norm, [9, 9], bounds=Bounds(lower + 1), workers=workers)
    assert_array_equal(many.x, np.hstack([lower, lower]) + 1)


def test_bounds_for_shaped_starts_are_shared_unless_they_have_the_first_axis():
    lower = np.arange(1.0, 9).reshape(2, 2, 2)
    for given in lower, lower[0]:
        many = cgx.minimize_many(np.linalg.norm, np.full((2, 2, 2), 9), bounds=Bounds(given))
        assert_array_equal(many.x, np.broadcast_to(given, (2, 2, 2)))


@pytest.mark.parametrize("gtol", [None, 1e-8])
def test_big_endian_data_are_read_as_their_values(gtol):
    data = np.full((2, 4), 3, "i2")
    for each in data, data.astype(">i2"), list(data.astype(">i2")):
        assert_allclose(cgx.minimize_many(jitted_mean, 0, each=(each,), gtol=gtol).x, 3, rtol=1e-5)
    with pytest.raises(TypeError, match="'each' holds a masked array"):
        cgx.minimize_many(jitted_mean, 0, each=np.ma.masked_equal(data, 3), gtol=gtol)


@numba.njit
def jitted_mean(x, sample):
    return np.sum((x[0] - sample) ** 2)


def test_a_jitted_objective_gets_the_rows_themselves():
    @numba.njit
    def counting(x, calls):
        calls[0] += 1
        return (x[0] - 1) ** 4

    calls = np.zeros((6, 2))[::2]
    assert_array_equal(cgx.minimize_many(counting, 0, each=calls, gtol=1e-6).nfev, calls[:, 0])


@pytest.mark.parametrize("gtol", [1e-6, 1e-13])
def test_a_jitted_value_with_a_number_for_each_problem(gtol):
    sizes = np.geomspace(1e-7, 1e7, 15)
    many = cgx.minimize_many(jitted_valley, [-1.2, 1], each=sizes, gtol=gtol)
    for k, size in enumerate(sizes):
        assert_row(many, k, cgx.auto(jitted_valley, [-1.2, 1], (size,), gtol=gtol))


@numba.njit
def jitted_valley(x, size):
    return (1 - x[0] / size) ** 2 + 100 * (x[1] - (x[0] / size) ** 2) ** 2


def test_many_starts_of_a_long_problem_with_its_gradient_apart():
    fun, jac = numba.njit(lambda x: np.cosh(x).sum()), numba.njit(lambda x: np.sinh(x))
    starts = np.random.default_rng(0).normal(size=(3, 20_000)).astype("f4")
    many = cgx.minimize_many(fun, starts, jac=jac, gtol=1e-8)
    for k in range(3):
        assert_row(many, k, cgx.auto(fun, starts[k], jac=jac, gtol=1e-8))


@pytest.mark.parametrize("stop", [{"gtol": 1e-6}, {}], ids=str)
def test_jitted_problems_need_no_python_even_in_a_view(runs_in_python, stop):
    data = np.tile(signals(300), 2)[::2, : TIMES.size]
    many = fit(jitted_decay, data, **stop)
    assert many.success.all() and len(runs_in_python) <= (0 if stop else 0.1 * len(data))
    assert_row(many, -1, cgx.auto(jitted_decay, START, (TIMES, data[-1]), True, **stop))


def test_a_look_along_a_ray_does_not_take_a_problem_from_the_driver(runs_in_python, monkeypatch):
    looks, beyond = [], asymptotes.look_beyond
    monkeypatch.setattr(asymptotes, "look_beyond", lambda *given: looks.append(1) or beyond(*given))
    quartic = numba.njit(lambda x, a: 1 + np.sum(a * x**4))
    data = np.random.default_rng(0).uniform(1, 2, (20, 2))
    many = cgx.minimize_many(quartic, START, each=(data,))
    assert looks and len(runs_in_python) < len(data) / 2
    for k, a in enumerate(data):
        assert_row(many, k, cgx.auto(quartic, START, (a,)))


def test_a_recompiled_objective_is_not_stale():
    centre = np.ones(1)
    fun = numba.njit(lambda x: (x[0] - centre[0]) ** 2)
    assert_allclose(cgx.minimize_many(fun, [[0.0]], gtol=1e-6).x, 1, atol=1e-5)
    centre[0] = 2
    fun.recompile()
    assert_allclose(cgx.minimize_many(fun, [[0.0]], gtol=1e-6).x, 2, atol=1e-5)


def test_data_may_be_ragged_or_labelled():
    pandas = pytest.importorskip("pandas")
    samples, shifts = [[1.0, 3], [2.0, 4, 9]], pandas.Series([10.0, 20], index=[1, 0])
    many = cgx.minimize_many(lambda x, s, c: np.sum((x - c - s) ** 2), 0, each=(samples, shifts))
    assert_allclose(many.x, [[12], [25]], rtol=1e-6)


def test_complex_and_shaped_starts():
    targets = np.arange(12).reshape(3, 2, 2) * (1 + 2j)

    def fun(x, target):
        return np.sum(abs(x - target) ** 2), 2 * (x - target)

    many = cgx.minimize_many(fun, np.ones((3, 2, 2), complex), each=targets, jac=True)
    assert_row(many, 2, cgx.auto(fun, np.ones((2, 2), complex), (targets[2],), True))
    assert_allclose(many.x, targets, atol=1e-6)


def test_no_problems():
    many = fit(jitted_decay, signals(0), gtol=1e-6)
    assert many.x.shape == (0, 2) and many.success.shape == (0,)


# Bad problems, and calls that are cut short


@both_kinds
@pytest.mark.parametrize("options", [{}, {"gtol": 1e-6}, {"gtol": 1e-6, "threads": 2}], ids=str)
def test_a_bad_problem_loses_no_other(fun, options):
    data, starts = signals(7), np.tile(START, (7, 1))
    clean = fit(fun, data, starts, bounds=BOX, **options)
    data[0, 3], data[2, 0], starts[6, 0] = np.nan, -1, np.inf
    many = fit(fun, data, starts, bounds=BOX, **options)
    assert list(many.reason[[0, 2, 6]]) == ["non-finite", "exception", "non-finite"]
    assert (many.status[2], many.message[2]) == (4, "ValueError: negative counts")
    assert list(np.flatnonzero(many.success)) == [1, 3, 4, 5]
    assert_row(many, many.success, {field: clean[field][many.success] for field in FIELDS})
    assert_same(pickle.loads(pickle.dumps(many)), many)


def test_a_problem_that_raises_keeps_its_best_point():
    def fun(x, wall):
        return 1 / 0 if x[0] > wall else (x[0] - 100) ** 4

    many = cgx.minimize_many(fun, [0.0], each=[[50, np.inf]])
    assert list(many.success) == [False, True]
    assert 0 < many.x[0, 0] <= 50 and many.fun[0] == fun(many.x[0], 50)


@pytest.mark.parametrize("fun", [lambda p, t: 0.0, jitted_valley], ids=["Python", "jitted"])
def test_a_fault_in_every_problem_is_raised(fun):
    with pytest.raises((TypeError, numba.TypingError), match="argument"):
        fit(fun, signals(3), gtol=1e-6)


def test_ctrl_c_keeps_what_is_finished():
    def fun(x, k):
        if k == 2 and x[0] > 1:
            raise KeyboardInterrupt
        return (x[0] - k) ** 4

    with pytest.raises(KeyboardInterrupt, match="partial_result") as caught:
        cgx.minimize_many(fun, [0.0], each=(range(4),))
    kept = caught.value.partial_result
    assert list(kept.success) == [True, True, False, False]
    assert list(kept.reason[2:]) == ["interrupted"] * 2
    assert kept.fun[2] <= 16 and np.isnan(kept.x[3]) and "not begun" in kept.message[3]


def endless():
    """A second of work, or far more, in no memory."""
    return np.broadcast_to(signals(1), (400_000, TIMES.size))


def assert_cut_short(many, reason):
    single = cgx.auto(jitted_decay, START, (TIMES, signals(1)[0]), True, gtol=1e-6)
    assert many.success[0] and set(many.reason) == {"gtol", reason}
    assert_array_equal(many.fun[many.success], single.fun)


@pytest.mark.parametrize("threads", [1, 2])
def test_ctrl_c_reaches_native_code(threads, monkeypatch, ctrl_c_raises):
    fit(jitted_decay, signals(2), gtol=1e-6)
    timer, drive = threading.Timer(0.05, _thread.interrupt_main), solver.Solver._drive
    first = threading.Lock()

    def drive_and_interrupt(*args):
        if first.acquire(blocking=False):
            timer.start()
        drive(*args)

    monkeypatch.setattr(solver.Solver, "_drive", drive_and_interrupt)
    with pytest.raises(KeyboardInterrupt) as caught:
        fit(jitted_decay, endless(), gtol=1e-6, threads=threads)
    assert_cut_short(caught.value.partial_result, "interrupted")


@pytest.mark.parametrize("threads", [1, 2])
def test_maxtime_reaches_native_code(threads):
    many = fit(jitted_decay, endless(), gtol=1e-6, maxtime=0.1, threads=threads)
    assert_cut_short(many, "maxtime")


@pytest.mark.parametrize("workers", [None, 2])
def test_maxtime_ends_the_problem_in_hand_at_its_best_point(workers):
    def fun(x, pause):
        time.sleep(pause)
        return np.cosh(x[0] - 30)

    with ThreadPoolExecutor(2) as pool:
        spread = {"workers": workers and pool}
        many = cgx.minimize_many(fun, [0.0], each=[[0] + [0.1] * 9], maxtime=0.3, **spread)
    assert list(many.reason) == ["gtol"] + ["maxtime"] * 9
    assert many.fun[1] == fun(many.x[1], 0) and many.nfev[-1] == 0


def test_progress_counts_problems(capsys):
    pytest.importorskip("tqdm")
    fit(jitted_decay, signals(250), gtol=1e-6, progress=True)
    assert "250/250" in capsys.readouterr().err


def test_memory_is_that_of_the_results():
    data = endless()[:50_000]
    fit(jitted_decay, data[:9], gtol=1e-6)
    tracemalloc.start()
    try:
        many = fit(jitted_decay, data, gtol=1e-6)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 1.5 * sum(many[field].nbytes for field in FIELDS)


# Threads and workers


@both_kinds
@pytest.mark.parametrize("gtol", [None, 1e-6])
def test_threads_change_nothing(fun, gtol):
    data = signals(30)
    assert_same(fit(fun, data, gtol=gtol, threads=3), fit(fun, data, gtol=gtol))


def test_threads_give_way_to_parallel_code_on_the_workqueue_layer():
    code = """
        import numba, numpy as np, pytest, scipy_cgx as cgx
        @numba.njit(parallel=True, nogil=True)
        def misfit(x, sample):
            return np.sum((x[0] - sample) ** 2)
        samples = np.arange(8.0)[:, None] + np.zeros(20_000)
        for fun in (lambda *args: misfit(*args)), misfit:
            with pytest.warns(UserWarning, match="workqueue"):
                many = cgx.minimize_many(fun, 0.5, each=samples, threads=2)
            np.testing.assert_allclose(many.x, samples[:, :1], atol=1e-5)
    """
    run_python(code, env=os.environ | {"NUMBA_THREADING_LAYER": "workqueue"})


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning", "ignore:.*fork.*:RuntimeWarning")
def test_processes_change_nothing():
    data = signals(40)
    data[5, 0] = -1
    assert_same(fit(decay, data, workers=2), fit(decay, data))


def test_a_dask_client_changes_nothing(dask_client):
    call = partial(
        cgx.minimize_many, lambda x, c: np.cosh(x - c).sum(), [0, 0], each=signals(9).T[0]
    )
    assert_same(call(workers=dask_client), call())


def elsewhere(function, tasks, sent):
    """A map that pickles its tasks, and notes them in `sent`."""
    messages = [pickle.dumps((function, task)) for task in tasks]
    sent.extend(messages)
    return [copy(task) for copy, task in map(pickle.loads, messages)]


def test_each_problems_data_are_sent_once():
    data, sent = signals(20), []
    workers = partial(elsewhere, sent=sent)
    assert_same(fit(decay, data, gtol=1e-6, workers=workers), fit(decay, data, gtol=1e-6))
    assert {sum(row.tobytes() in message for message in sent) for row in data} == {1}


class Unportable:
    """As a setting made at run time, its centre does not reach other processes."""

    centre = 0.0

    def __call__(self, x):
        return np.cosh(x[0] - self.centre)

    def __reduce__(self):
        return Unportable, ()


def test_workers_that_compute_another_function_are_not_used():
    fun = Unportable()
    fun.centre = 0.01
    with pytest.warns(OptimizeWarning, match="another value"):
        many = cgx.minimize_many(fun, [[1.0], [2.0]], workers=partial(elsewhere, sent=[]))
    assert_allclose(many.x, 0.01, atol=1e-5)


# Bad input


@pytest.mark.parametrize(
    ("changes", "error", "words"),
    [
        *[
            ({name: value}, ValueError, f"takes no '{name}'")
            for name, value in {
                **dict.fromkeys(("callback", "hess", "hessp"), print),
                **dict.fromkeys(("history", "return_all", "disp", "array_api"), True),
                "resume": {},
                "iprint": 0,
                "constraints": [{"type": "eq"}],
            }.items()
        ],
        ({"method": "BFGS"}, TypeError, "'method' must be"),
        ({"each": ()}, ValueError, "only one problem"),
        ({"each": (np.ones(3), [1, 2])}, ValueError, r"each\[0\] has 3, each\[1\] has 2"),
        ({"x0": np.ones((2, 2))}, ValueError, r"x0 has 2, each\[0\] has 3"),
        ({"each": (np.ones(3), 2.0)}, TypeError, r"each\[1\] must be"),
        ({"each": {"y": 1}}, TypeError, r"each\[0\] must be"),
        ({"x0": ["a"]}, TypeError, "x0"),
        ({"x0": []}, ValueError, "empty"),
        ({"bounds": [(0, 1)] * 3}, ValueError, "bounds"),
        ({"bounds": Bounds(np.ones((2, 2)))}, ValueError, r"each\[0\] has 3, bounds has 2"),
        ({"bounds": Bounds(np.ones((3, 3)))}, ValueError, r"bounds have shape \(3, 3\)"),
        ({"bounds": Bounds([[0, 0], [0, 0], [0, 2]], 1)}, ValueError, "variable 1 of problem 2"),
        ({"bounds": Bounds(np.ones((3, 2))), "x0": [1j, 1]}, ValueError, "complex"),
        ({"gtol": -1}, ValueError, "'gtol'"),
        ({"threads": 0}, ValueError, "'threads'"),
        ({"workers": 0}, ValueError, "'workers'"),
        ({"method": cgx.smr, "memory": 3}, ValueError, "'memory'"),
    ],
)
def test_bad_input_is_refused_before_any_work(changes, error, words):
    calls = []
    with pytest.raises(error, match=words):
        cgx.minimize_many(calls.append, **{"x0": START, "each": (np.ones(3),)} | changes)
    assert not calls


def test_an_unknown_option_warns_once_and_one_that_is_off_is_taken():
    with pytest.warns(OptimizeWarning, match="gtoll") as caught:
        assert fit(decay, signals(2), gtoll=1, disp=False, callback=None).success.all()
    assert [warning.filename for warning in caught] == [__file__]


# The map of errors


@both_kinds
@pytest.mark.parametrize("method", [cgx.auto, cgx.smr], ids=repr)
@pytest.mark.parametrize("bounds", [None, BOX, [(2, 2), (0, 5)]], ids=["free", "box", "fixed"])
def test_each_problem_has_the_hess_inv_of_a_single_call(fun, method, bounds):
    data = signals(40)
    data[7, 0] = -1.0
    many = fit(fun, data, method=method, bounds=bounds)
    assert many.hess_inv.shape == (40, 2, 2) and np.isnan(many.hess_inv[7]).all()
    for k in set(range(40)) - {7}:
        single = method(fun, START, (TIMES, data[k]), True, bounds=bounds)
        assert_row(many, k, single)
        assert_allclose(many.hess_inv[k], single.hess_inv.todense(), rtol=1e-12)


def test_with_a_tolerance_it_is_measured_on_request():
    default, asked = (
        fit(jitted_decay, signals(3), gtol=1e-7, measure_hessian=m) for m in (None, True)
    )
    assert "hess_inv" not in default
    assert_allclose(asked.hess_inv, fit(jitted_decay, signals(3)).hess_inv, rtol=1e-3)


def test_problems_whose_metric_grows_do_not_disturb_the_next():
    @numba.njit
    def bowl(x, matrix):
        g = matrix @ (x - 1)
        return (x - 1) @ g / 2, g

    matrices = np.array([random_quadratic(45, c)[1] for c in (2, 1e6, 3, 1e5, 2)])
    many = cgx.minimize_many(bowl, np.zeros(45), each=(matrices,), jac=True)
    for k, matrix in enumerate(matrices):
        assert_row(many, k, cgx.auto(bowl, np.zeros(45), (matrix,), True))
