"""Objectives that are jitted with numba."""

import collections
import ctypes
import gc
import sys
import weakref
from functools import partial

import numba
import numpy as np
import pytest
from scipy.optimize import minimize
from support import assert_same_run, main_methods, run_python

import scipy_cgx as cgx
from scipy_cgx._loop.solver import SOLVER

X0, WEIGHTS = np.zeros(8), np.linspace(1, 50, 8)


@numba.njit
def value(x, weights, centre):
    x -= centre  # overwriting x is allowed here too
    return np.sum(weights * x**2 + x**4)


@numba.njit
def gradient(x, weights, centre):
    x -= centre
    return 2 * weights * x + 4 * x**3


@numba.njit
def joint(x, weights, centre):
    return value(x.copy(), weights, centre), gradient(x, weights, centre)


def in_python(function):
    return (lambda *args: function(*args)) if callable(function) else function


def python_calls(run):
    """Run, and count the times that the loop asks Python for the objective."""
    count = 0

    def profile(frame, event, arg):
        nonlocal count
        count += event == "call" and frame.f_code.co_qualname.startswith("objective_hook.")

    sys.setprofile(profile)
    try:
        return run(), count
    finally:
        sys.setprofile(None)


def both_ways(fun, jac, args, method=cgx.auto, **keywords):
    """Check that the run is the same as through Python, and return how many calls went there."""
    keywords["tol"] = 1e-5  # the default stop makes calls of its own, from Python
    minimize(fun, X0, args, method, jac, **keywords)  # compile outside the profiler
    result, count = python_calls(lambda: minimize(fun, X0, args, method, jac, **keywords))
    ordinary = python_calls(
        lambda: minimize(in_python(fun), X0, args, method, in_python(jac), **keywords)
    )
    assert_same_run(result, ordinary[0])
    assert result.success and ordinary[1] >= result.nfev
    return count


@main_methods
@pytest.mark.parametrize(("fun", "jac"), [(joint, True), (value, gradient), (value, None)])
def test_runs_natively_and_gives_the_same_answer(method, fun, jac):
    solver = SOLVER.address
    assert both_ways(fun, jac, (WEIGHTS, 1.5), method) == 0
    assert both_ways(fun, jac, (WEIGHTS, -2.5), method, bounds=[(-2, 1)], callback=len) == 0
    assert SOLVER.address == solver


@pytest.mark.parametrize("method", [cgx.auto, cgx.spdy])
@pytest.mark.parametrize(("fun", "jac"), [(joint, True), (value, gradient), (value, None)])
def test_the_default_stop_leaves_the_loop_and_enters_it_again(method, fun, jac):
    args = WEIGHTS * 1e-9, 1.5
    result = method(fun, X0, args, jac)
    assert result.success
    assert_same_run(result, method(in_python(fun), X0, args, in_python(jac)))


Data = collections.namedtuple("Data", "weights centre")


def test_arguments_of_other_types():
    nested = numba.njit(lambda x, data, nothing: joint(x, data.weights, data.centre))
    weights = np.arange(1, 17)[::2]
    references = sys.getrefcount(weights)
    assert both_ways(nested, True, (Data(weights, 2), None)) == 0
    assert sys.getrefcount(weights) == references


@pytest.mark.parametrize("tol", [None, 1e-8])
def test_big_endian_data_are_read_as_their_values(tol):
    fun = numba.njit(lambda x, data: np.sum((x[0] - data.weights - data.centre[0].c) ** 2))
    for order in "=", ">":  # numba remembers the type of the first
        data = Data(np.ones(4, order + "f8"), np.full(1, 2, [("c", order + "i2", (4,))]))
        assert cgx.auto(fun, [0.0], (data,), tol=tol).x == pytest.approx([3], abs=1e-5)


def test_a_mask_is_not_ignored():
    fun, sample = numba.njit(lambda x, sample: np.sum((x[0] - sample) ** 2)), np.array([1.0, 5])
    assert cgx.auto(fun, [0.0], (sample,)).x == pytest.approx([3], abs=1e-5)
    with pytest.raises(TypeError, match="'args' holds a masked array"):
        cgx.auto(fun, [0.0], (np.ma.masked_equal(sample, 5),))


def test_a_huge_integer_does_not_make_later_ones_unsigned():
    fun = numba.njit(lambda x, k, _: (x[0] - (1 if k > 0 else -1)) ** 2)
    for k in 2**63, -3:
        found = cgx.auto(fun, [0.0], (k, ((), None)), tol=1e-6).x
        assert found == pytest.approx([np.sign(float(k))], abs=1e-5)


def test_a_gradient_that_is_x_itself_or_a_view_of_it():
    @numba.njit
    def in_place(x):
        x -= np.arange(8)
        return x @ x / 2, x

    @numba.njit
    def reversed_view(x):
        f, g = in_place(x)
        x[:] = g[::-1].copy()
        return f, x[::-1]

    assert both_ways(in_place, True, ()) == both_ways(reversed_view, True, ()) == 0


@pytest.mark.parametrize(
    ("fun", "jac", "args"),
    [
        (value, lambda *args: gradient(*args), (WEIGHTS, 1.0)),
        (numba.njit(lambda x, name: value(x, WEIGHTS, len(name))), None, ("ab",)),
        (numba.njit(lambda x: np.array([value(x, WEIGHTS, 1.0)])), None, ()),
        (numba.jit(lambda x: float(str(np.sum((x - 1) ** 2))), forceobj=True), None, ()),
    ],
)
def test_what_cannot_go_native_takes_the_ordinary_path(fun, jac, args):
    assert both_ways(fun, jac, args) > 0


def test_errors_are_the_ordinary_ones():
    @numba.njit
    def raising(x):
        if x[0] > 0.5:
            x[:] = 0
            raise OverflowError("too far")
        return joint(x, WEIGHTS, 1.0)

    with pytest.raises(OverflowError, match="too far"):
        cgx.auto(raising, X0, jac=True)
    with pytest.raises(ValueError, match="gradient has shape"):
        cgx.auto(numba.njit(lambda x: (1.0, x[:1])), X0, jac=True)


def test_the_gil_is_released():
    holds_gil = ctypes.CFUNCTYPE(ctypes.c_int)(("PyGILState_Check", ctypes.pythonapi))

    @numba.njit
    def watching(x, held):
        held[holds_gil()] += 1
        return joint(x, WEIGHTS, 1.0)

    held = np.zeros(2, int)
    result = cgx.auto(watching, X0, (held,), True, gtol=1e-5)
    assert list(held) == [result.nfev, 0]


def test_ctrl_c_and_maxtime_stop_a_native_solve():
    printed = run_python("""
        import signal, numba, numpy as np, scipy_cgx as cgx
        @numba.njit
        def slope(x):
            return x[0], np.ones(1)
        endless = dict(jac=True, max_step=1.0, maxiter=np.inf)
        print(cgx.smr(slope, [0.0], maxtime=0.05, **endless).reason)
        signal.signal(signal.SIGALRM, signal.default_int_handler)
        try:
            signal.setitimer(signal.ITIMER_REAL, 0.2)
            cgx.smr(slope, [0.0], **endless)
        except KeyboardInterrupt:
            print("interrupted")
    """)
    assert printed.split() == ["maxtime", "interrupted"]


def test_an_exception_that_would_not_recur_propagates_at_once():
    @numba.njit
    def rationed(x, calls):
        calls[0] += 1
        if calls[0] == 5:
            raise LookupError("out of calls", calls[0])
        return np.sum((x - 1) ** 4)

    calls = np.zeros(1, int)
    with pytest.raises(LookupError) as caught:
        cgx.auto(rationed, X0, (calls,))
    assert caught.value.args == ("out of calls", 5) and calls[0] == 5


CENTRE = 1.0


def test_recompile_is_followed(monkeypatch):
    fun = numba.njit(lambda x: (x[0] - CENTRE) ** 2)
    jac = numba.njit(lambda x: np.full(1, 2 * (x[0] - CENTRE)))
    assert cgx.auto(fun, [0.0], jac=jac).x == pytest.approx([1])
    monkeypatch.setitem(globals(), "CENTRE", 3.0)
    for function, expected in (jac, (1, -6)), (fun, (9, -6)):
        function.recompile()
        start = partial(cgx.auto, fun, [0.0], jac=jac, maxiter=0)
        start()
        result, count = python_calls(start)
        assert (result.fun, *result.jac) == expected and count == 0
    with numba.core.event.install_recorder("numba:compile") as compiled:
        assert cgx.auto(fun, [0.0], jac=jac).x == pytest.approx([3])
    assert not compiled.buffer


def test_an_inlined_objective_keeps_the_globals_that_it_was_compiled_with(monkeypatch):
    fun = numba.njit(lambda x: (x[0] - CENTRE) ** 2, inline="always")
    fun(np.zeros(1))
    monkeypatch.setitem(globals(), "CENTRE", 3.0)
    assert cgx.auto(fun, [0.0]).x == pytest.approx([1], abs=1e-5)


KEPT = []


def keep(*arrays):
    KEPT.extend((array, array.copy()) for array in arrays)


@numba.njit
def keeping(x, weights):
    f, g, part = 0.0, np.empty(x.size), weights[1:]
    for i in range(x.size):
        f += weights[i] * (x[i] - 1) ** 2 / 2
        g[i] = weights[i] * (x[i] - 1)
    with numba.objmode():
        keep(x, part)
    return f, g


@pytest.mark.parametrize("jac", [True, numba.njit(lambda x, weights: keeping(x, weights)[1])])
def test_x_and_views_of_args_may_be_kept(jac):
    fun = keeping if jac is True else numba.njit(lambda x, weights: keeping(x, weights)[0])
    cgx.smr(fun, X0, (WEIGHTS,), jac, maxiter=0)
    for n in 8, 100_000:
        KEPT.clear()
        weights = np.linspace(1, 9, n)
        alive = weakref.ref(weights)
        result, count = python_calls(partial(cgx.smr, fun, np.zeros(n), (weights,), jac, maxiter=5))
        assert count == 0 and len(KEPT) >= 2 * result.nfev > 10
        del result, weights
        assert alive() is not None and all(np.array_equal(*pair) for pair in KEPT)
        KEPT.clear()
        gc.collect()
        assert alive() is None


def test_x_may_leave_in_an_exception():
    @numba.njit
    def raising(x, seen):
        if x[0] > 0.5:
            seen[:] = x[0]
            raise OverflowError(x)
        return np.sum((x - 1) ** 2), 2 * (x - 1)

    seen = np.zeros(1)
    with pytest.raises(OverflowError) as caught:
        cgx.smr(raising, np.zeros(100_000), (seen,), True)
    (x,) = caught.value.args
    del caught
    gc.collect()
    assert x.base is not None and (x == seen).all()


def test_a_gradient_of_the_wrong_length_late_in_a_run_is_reported():
    fun = numba.njit(lambda x: (np.sum((x - 1) ** 2), (2 * (x - 1))[: 1 if x[0] > 0.5 else 8]))
    with pytest.raises(ValueError, match="gradient has shape"):
        cgx.auto(fun, X0, jac=True)
