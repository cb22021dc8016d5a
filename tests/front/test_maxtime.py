"""`maxtime` and Ctrl-C are felt within a call, on a clock that only the objective moves."""

import ctypes
import functools
import sys
from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np
import pytest
from scipy.optimize import rosen, rosen_der
from support import assert_same_run

import scipy_cgx as cgx
from scipy_cgx._front.running import native, pacing
from scipy_cgx._numba import clock

X0 = np.array([1.3, 0.7, 0.8, 1.9, 1.2, 0.9])


CASES = {
    "forward": (cgx.auto, {}),
    "central": (cgx.spdy, {"finite_diff": "3-point"}),
    "complex": (cgx.auto, {"finite_diff": "cs"}),
    "midpoint": (cgx.sloboda, {}),
    "midpoint, complex": (cgx.sloboda, {"finite_diff": "cs"}),
    "midpoint, jac": (cgx.sloboda, {"jac": rosen_der}),
}


@pytest.fixture
def slow(monkeypatch):
    """Rosenbrock's function, at a second a call."""

    def fun(x):
        fun.calls.append(None)
        return np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)

    fun.calls = []
    monkeypatch.setattr(pacing, "perf_counter", lambda: len(fun.calls))
    return fun


@pytest.mark.parametrize("case", CASES)
def test_a_run_stops_inside_a_gradient_and_resumes_exactly(case, slow):
    method, options = CASES[case]
    whole = method(slow, X0, maxiter=8, **options)
    for seconds in range(1, method(slow, X0, maxiter=4, **options).nfev):
        slow.calls.clear()
        part = method(slow, X0, maxtime=seconds, **options)
        assert part.reason == "maxtime" and part.fun == pytest.approx(rosen(part.x), rel=1e-14)
        assert seconds <= part.nfev == len(slow.calls) <= seconds + 2  # a slope takes up to two
        assert_same_run(method(slow, part.x, maxiter=8, resume=part, **options), whole)


@pytest.mark.parametrize("scheme", ["2-point", "cs"])
def test_workers_stop_inside_a_gradient_too(scheme, slow):
    x0 = np.resize(X0, 400)
    with ThreadPoolExecutor(1) as pool:
        options = {"maxiter": 2, "finite_diff": scheme, "workers": pool}
        whole = cgx.auto(slow, x0, **options)
        for seconds in 5, 420:
            slow.calls.clear()
            part = cgx.auto(slow, x0, maxtime=seconds, **options)
            pool.submit(int).result()
            assert part.reason == "maxtime" and part.nfev <= len(slow.calls) < seconds + 300
            assert_same_run(cgx.auto(slow, part.x, resume=part, **options), whole)


CHEAP_CALLS, SLOW_MILLISECONDS = 100_000, 5
raise_signal = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_int)(
    ("raise", ctypes.cdll.ucrtbase if hasattr(ctypes, "WinDLL") else ctypes.CDLL(None))
)


@numba.njit
def slowing(x, meter, interrupt_at):
    """Free at first, and then slow. `meter` holds the calls and the milliseconds."""
    meter[0] += 1
    if meter[0] > CHEAP_CALLS:
        meter[1] += SLOW_MILLISECONDS
    if meter[0] == interrupt_at:
        raise_signal(2)
    return x[0], np.ones(1)


METER = np.zeros(2, np.int64)


@functools.cache
def fake_clock():
    """Compiled, since a callback in Python would swallow Ctrl-C."""
    address = METER.ctypes.data + 8

    @numba.cfunc("int64(int32, CPointer(int64))")
    def read(which, timespec):
        milliseconds = native._word_at(address)
        if which == clock.MILLISECONDS:
            return milliseconds
        timespec[0], timespec[1] = divmod(milliseconds * 10**6, 10**9)
        return 0

    return read


@pytest.fixture(params=["clock_gettime", "GetTickCount64", "none"])
def meter(request, monkeypatch):
    """Put a clock that reads the meter in the place of each kind that a system may have."""
    METER[:] = 0, 7000
    address = fake_clock().address
    clocks = {"clock_gettime": (address, 1), "GetTickCount64": (address, clock.MILLISECONDS)}
    monkeypatch.setattr(pacing, "find_clock", lambda: clocks.get(request.param, (0, 0)))
    monkeypatch.setattr(pacing, "perf_counter", lambda: METER[1] / 1000)
    return METER


ENDLESS = {"jac": True, "max_step": 1.0, "maxiter": 2 * CHEAP_CALLS, "rescale": False}


def test_maxtime_when_native_calls_turn_slow(meter):
    assert cgx.smr(slowing, [0.0], (meter, 0), maxtime=1.234, **ENDLESS).reason == "maxtime"
    assert 1234 <= meter[1] - 7000 <= 1234 + 2 * SLOW_MILLISECONDS


def test_ctrl_c_when_native_calls_turn_slow(meter, ctrl_c_raises):
    with pytest.raises(KeyboardInterrupt) as caught:
        cgx.smr(slowing, [0.0], (meter, CHEAP_CALLS + 33), **ENDLESS)
    assert 0 <= (meter[0] - CHEAP_CALLS - 33) * SLOW_MILLISECONDS <= 100
    partial = caught.value.partial_result
    assert partial.nfev == meter[0] and partial.fun == partial.x[0] < -CHEAP_CALLS / 2


@pytest.mark.parametrize("meter", ["clock_gettime"], indirect=True)
def test_cheap_native_calls_do_not_each_enter_python(meter, monkeypatch):
    readings = []
    monkeypatch.setattr(pacing, "perf_counter", lambda: readings.append(0) or 0)
    assert cgx.smr(slowing, [0.0], (meter, 0), maxfun=1000, maxtime=9, **ENDLESS).nfev > 900
    assert len(readings) == 2


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere Python's clock has another origin")
def test_the_systems_own_clock_is_found_and_counts_seconds():
    address, which = clock.find_clock()
    assert address
    now = numba.njit(lambda address, which: clock.read_clock(address, which))
    now(address, which)
    before = clock.read_clock(address, which)
    assert before - 1 < now(address, which) < clock.read_clock(address, which) + 1
