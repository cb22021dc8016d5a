"""Objectives that are jitted with numba."""

import collections
import ctypes
import sys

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


Data = collections.namedtuple("Data", "weights centre")


def test_arguments_of_other_types():
    nested = numba.njit(lambda x, data, nothing: joint(x, data.weights, data.centre))
    weights = np.arange(1, 17)[::2]
    references = sys.getrefcount(weights)
    assert both_ways(nested, True, (Data(weights, 2), None)) == 0
    assert sys.getrefcount(weights) == references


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
    result = cgx.auto(watching, X0, (held,), True)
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
