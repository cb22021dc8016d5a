"""What code written for `method='CG'` relies on."""

import concurrent.futures
import gc
import multiprocessing
import weakref

import numpy as np
import pytest
from scipy.optimize import OptimizeResult, OptimizeWarning, minimize, rosen, rosen_der
from support import (
    START,
    TUTORIAL_START,
    Recorded,
    assert_same_run,
    main_methods,
    random_quadratic,
    rosen_pair,
    run_python,
    solve,
)

import scipy_cgx as cgx


@main_methods
def test_result_has_scipys_fields_and_honest_counts(method):
    fun, jac = Recorded(rosen), Recorded(rosen_der)
    result = minimize(fun, START, jac=jac, method=method, hess="2-point")
    reference = minimize(rosen, START, jac=rosen_der, method="CG")
    assert type(result) is OptimizeResult and result.message.startswith(reference.message)
    for field in reference:
        assert isinstance(result[field], type(reference[field])), field
    assert (result.nfev, result.njev) == (fun.calls, jac.calls)
    assert result.fun == rosen(result.x)
    np.testing.assert_array_equal(result.jac, rosen_der(result.x))
    joint = solve(method, rosen_pair, START)
    assert_same_run(joint, method(rosen_pair, START, jac=True))
    np.testing.assert_array_equal(joint.x, result.x)
    assert joint.nfev == joint.njev == result.njev


@main_methods
def test_start_at_the_minimum(method):
    result = solve(method, rosen_pair, np.ones(3), maxiter=0, gtol=0)
    assert (result.success, result.nit, result.nfev, result.njev) == (True, 0, 1, 1)


def test_joint_objective_without_the_shortcut_through_scipys_cache():
    class MemoizeJac:  # SciPy's, with the private attribute gone
        def __call__(self, x):
            return rosen(x)

        def derivative(self, x):
            return rosen_der(x)

    cache = MemoizeJac()
    assert_same_run(cgx.smr(cache, START, jac=cache.derivative), solve(cgx.smr, rosen_pair, START))


@pytest.mark.parametrize("args", [(2.0,), 2.0])
def test_args_reach_both_functions(args):
    for call in cgx.auto, lambda *a, **k: minimize(*a, method=cgx.auto, **k):
        result = call(
            lambda x, c: np.sum((x - c) ** 2), START, args=args, jac=lambda x, c: 2 * (x - c)
        )
        np.testing.assert_allclose(result.x, 2)


@pytest.mark.parametrize(
    "x0",
    [
        [3, 1],
        np.array([3, 1], np.uint8),
        np.array([3, 1], np.float16),
        np.array([3, 1], np.float32),
        np.array([3, 1], np.longdouble),
        np.array([3, 1], ">f8"),
        np.array([3, 1], object),
        np.array([3.0, 9.0, 1.0])[::2],
        np.frombuffer(np.array([3.0, 1.0]).tobytes()),
    ],
)
def test_any_real_x0_is_copied_to_doubles(x0):
    result = solve(cgx.spdy, rosen_pair, x0)
    assert_same_run(result, solve(cgx.spdy, rosen_pair, [3.0, 1.0]))
    assert result.x.dtype == float and list(x0) == [3, 1]


@pytest.mark.parametrize("wrap_f", [np.array, lambda f: [f], lambda f: np.full((1, 1), f)])
@pytest.mark.parametrize(
    "wrap_g", [list, tuple, lambda g: g[:, None], lambda g: g[None], memoryview]
)
def test_loosely_shaped_returns(wrap_f, wrap_g):
    expected = solve(cgx.auto, rosen_pair, START)
    assert_same_run(
        solve(cgx.auto, lambda x: [wrap_f(rosen(x)), wrap_g(rosen_der(x)), 0], START), expected
    )


def test_scalar_problem():
    result = minimize(lambda x: (x - 2) ** 2, 0, jac=lambda x: 2 * (x[0] - 2), method=cgx.smr)
    assert result.x.shape == result.jac.shape == (1,) and result.x[0] == pytest.approx(2)


@main_methods
@pytest.mark.parametrize("with_gradient", [True, False])
def test_functions_may_keep_x_overwrite_it_and_reuse_a_buffer(method, with_gradient):
    kept, buffer = [], np.empty(2)

    def fun(x):
        f = rosen(x)
        x[:] = len(kept)
        kept.append(x)
        return f

    def jac(x):
        buffer[:] = rosen_der(x)
        x[:] = np.nan
        return buffer

    result = minimize(fun, START, jac=jac if with_gradient else None, method=method)
    assert_same_run(
        result, minimize(rosen, START, jac=rosen_der if with_gradient else None, method=method)
    )
    assert [x[0] for x in kept] == list(range(result.nfev))
    assert not np.shares_memory(result.jac, buffer)


@main_methods
def test_both_callback_styles_see_evaluated_points_and_change_nothing(method):
    fg, _, _ = random_quadratic(30)
    fg, seen, plain = Recorded(fg), [], []

    def rich(intermediate_result):
        seen.append((intermediate_result.x.copy(), intermediate_result.fun))
        intermediate_result.x[:] = np.nan
        return True

    result = solve(method, fg, np.zeros(30), callback=rich, return_all=True, history=True)
    evaluated = dict(zip((x.tobytes() for x in fg.points), fg.values, strict=True))
    assert len(seen) == result.nit and all(evaluated[x.tobytes()] == f for x, f in seen)
    assert_same_run(result, solve(method, fg, np.zeros(30), callback=plain.append))
    assert_same_run(result, solve(method, fg, np.zeros(30)))
    np.testing.assert_array_equal(result.allvecs, [np.zeros(30), *plain])
    np.testing.assert_array_equal(result.allvecs[-1], result.x)

    history = result.history
    assert list(history["fun"]) == [fg.function(x)[0] for x in result.allvecs]
    assert list(history["gnorm"]) == [abs(fg.function(x)[1]).max() for x in result.allvecs]
    assert (np.diff(history["fun"]) < 0).all()
    assert history["nfev"][0] == 1 and history["nfev"][-1] == result.nfev


@main_methods
def test_stop_iteration(method):
    calls = iter(range(2))
    result = solve(method, rosen_pair, START, callback=lambda x: next(calls))
    assert (result.status, result.success, result.nit) == (99, False, 3)
    np.testing.assert_array_equal(result.x, solve(method, rosen_pair, START, maxiter=3).x)


@pytest.mark.parametrize(
    "error", [KeyboardInterrupt(), StopIteration(), SystemExit(), OSError("x")]
)
@pytest.mark.parametrize("where", ["fun", "jac", "difference", "callback", "preconditioner"])
def test_exceptions_propagate_at_once_and_unchanged(error, where):
    if where == "callback" and isinstance(error, StopIteration):
        error = MemoryError()
    log = []

    def raising(name, function):
        def wrapped(x):
            log.append(name)
            if log.count(name) == 4 and name == where:
                raise error
            return function(x)

        return wrapped

    with pytest.raises(type(error)) as caught:
        minimize(
            raising("difference" if where == "difference" else "fun", rosen),
            TUTORIAL_START,
            jac=None if where == "difference" else raising("jac", rosen_der),
            callback=raising("callback", len),
            method=cgx.auto,
            options={"preconditioner": raising("preconditioner", np.copy)},
        )
    assert caught.value is error and log[-1] == where and log.count(where) == 4


def test_a_signal_is_never_lost_between_two_calls():
    printed = run_python("""
        import signal, numpy as np, scipy_cgx as cgx
        w = np.geomspace(1, 1e9, 20_000)
        g = np.empty_like(w)
        def fg(x):
            return x @ np.multiply(w, x, out=g) / 2, g
        cgx.steepest(fg, w, jac=True, maxiter=1)
        signal.signal(signal.SIGALRM, signal.default_int_handler)
        caught = 0
        for k in range(40):
            try:
                signal.setitimer(signal.ITIMER_REAL, 0.002 + k * 1e-4)
                cgx.steepest(fg, w, jac=True, maxiter=20_000)
            except KeyboardInterrupt:
                caught += 1
        print(caught)
    """)
    assert printed.strip() == "40"


def test_objective_may_call_minimize():
    def outer(x):
        inner = minimize(lambda z: (z[0] - x[0]) ** 2 + (x[0] - 4) ** 2, [0.0], method=cgx.smr)
        return inner.fun, 2 * (x - 4)

    assert solve(cgx.smr, outer, [0.0]).x == pytest.approx(4)


def from_start(k):
    return solve(cgx.auto, rosen_pair, np.full(10, k / 7))


@pytest.mark.parametrize("pool", ["threads", "processes"])
def test_concurrent_runs_match_serial_ones(pool):
    serial = [from_start(k) for k in range(6)]
    executor = (
        concurrent.futures.ThreadPoolExecutor(3)
        if pool == "threads"
        else concurrent.futures.ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))
    )
    with executor:
        for a, b in zip(serial, executor.map(from_start, range(6)), strict=True):
            assert_same_run(a, b)


def test_a_finished_run_holds_on_to_nothing_of_the_users():
    fun = Recorded(rosen)
    watch = weakref.ref(fun)
    gc.disable()
    try:
        result = cgx.auto(fun, START, callback=len, history=True, maxtime=100)
        del fun
        assert result.success and watch() is None
    finally:
        gc.enable()


def test_disp_matches_scipy(capsys):
    minimize(rosen, np.ones(2), jac=rosen_der, method="CG", options={"disp": True})
    expected = capsys.readouterr().out
    solve(cgx.smr, rosen_pair, np.ones(2), disp=1, gtol=1e-5)
    assert capsys.readouterr().out == expected
    with pytest.warns(OptimizeWarning, match="Maximum number of iterations") as caught:
        solve(cgx.smr, rosen_pair, START, disp=True, maxiter=2)
    assert caught[0].filename.endswith("support.py")
    assert capsys.readouterr().out.splitlines()[1] == "         Iterations: 2"


def test_unknown_options_warn_at_the_callers_line():
    with pytest.warns(OptimizeWarning, match="Unknown solver options: a, b") as caught:
        assert minimize(rosen, START, method=cgx.smr, options={"a": 1, "b": None}).success
    assert caught[0].filename == __file__


def test_progress_bar(capsys):
    result = solve(cgx.auto, rosen_pair, START, progress=True)
    assert f"{result.nit} iterations" in capsys.readouterr().err
