"""The default stop with `array_api=True`, which is always judged by the test for long vectors."""

import math

import numpy as np
import pytest
from array_libraries import NAMES, compat, place_named, through_host
from scipy.optimize import Bounds
from support import random_quadratic

import scipy_cgx as cgx
from scipy_cgx._front.running.store import Store
from scipy_cgx._vectors.array_api.store import ArrayStore

both_types = pytest.mark.parametrize("dtype", [np.float32, np.float64])


def solve(fg, x0, method=cgx.auto, **options):
    with np.errstate(all="ignore"):
        return method(fg, x0, jac=True, array_api=True, **options)


def double_well(x):
    """Its saddle at 0 attracts a run that starts with a first element of 0."""
    xp = compat.array_namespace(x)
    first = xp.astype(xp.reshape(xp.arange(6, device=compat.device(x)), (2, 3)) == 0, x.dtype)
    return xp.sum(x**4 / 4 + (0.5 - first) * x * x), x**3 + (1 - 2 * first) * x


@pytest.mark.parametrize("name", NAMES[1:])
def test_a_saddle_is_left_in_every_library(name):
    with place_named(name, double=False) as place:
        x0 = place.there(np.arange(6, dtype=np.float32).reshape(2, 3) / 50)
        result = solve(double_well, x0, memory=0)
        assert result.success and result.fun == pytest.approx(-0.25)
        assert "hess_inv" not in result and "state" not in result


@pytest.mark.parametrize("bounds", [None, Bounds(-0.5, 0.7)], ids=["free", "box"])
@pytest.mark.parametrize("method", [cgx.auto, cgx.spdy], ids=["auto", "spdy"])
def test_on_long_vectors_it_costs_what_it_does_on_numpy(method, bounds, monkeypatch):
    def scatter(self, target, seed):  # the two paths draw different numbers
        host = Store(np.empty((1, 600)))
        host.scatter(0, seed)
        self[target] = self.library.from_host(host[0])

    monkeypatch.setattr(ArrayStore, "scatter", scatter)
    # Too many variables for matrices, and conditioned so well that rounding hardly moves the count
    fg, x0 = random_quadratic(600, condition=10.0)[0], np.zeros(600)
    reference = method(fg, x0, jac=True, bounds=bounds)
    with place_named("strict-device1") as place:
        result = solve(through_host(place, fg), place.there(x0), method, bounds=bounds)
    assert result.success and reference.success
    assert abs(result.nfev - reference.nfev) <= 0.15 * reference.nfev


@both_types
@pytest.mark.parametrize("n", [1, 8, 80])
@pytest.mark.parametrize("unit_of_f", [1e-12, 1.0, 1e12])
def test_the_answer_is_right_in_any_units(n, unit_of_f, dtype):
    units = (10 ** np.random.default_rng(n).uniform(-3, 3, n)).astype(dtype)

    def fg(x):
        return unit_of_f * np.cosh(x / units - 0.5).sum(), unit_of_f * np.sinh(
            x / units - 0.5
        ) / units

    result = solve(fg, 2 * units)
    assert result.success
    np.testing.assert_allclose(result.x / units, 0.5, atol=0.03 if dtype is np.float32 else 1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_a_float32_run_that_stalls_short_of_the_minimum_does_not_claim_it(seed):
    """Without pairs, nothing makes up for these units."""
    units = (10 ** np.random.default_rng(seed).uniform(-3, 3, 8)).astype(np.float32)

    def fg(x):
        return 100 + np.cosh(x / units - 0.5).sum(), np.sinh(x / units - 0.5) / units

    result = solve(fg, 2 * units, memory=0, maxfun=1500)
    assert result.success == (result.fun < 108 + 300 * np.spacing(np.float32(108)))


@pytest.mark.parametrize("sums_in", [np.float32, np.float64])
@pytest.mark.parametrize("method", [cgx.auto, cgx.spdy], ids=["auto", "spdy"])
def test_float32_succeeds_promptly_where_its_gradient_is_noisy_near_1e_5(method, sums_in):
    for seed in range(3):
        _, hessian, centre = random_quadratic(60, 300.0, seed)
        calls = []
        for dtype in np.float32, np.float64:

            def fg(x, a=hessian.astype(dtype), b=(hessian @ centre).astype(dtype)):  # noqa: B008
                return np.sum(x * (a @ x / 2 - b), dtype=np.result_type(sums_in, x)), a @ x - b

            result = solve(fg, np.zeros(60, dtype), method)
            assert result.success
            np.testing.assert_allclose(result.x, centre, atol=0.02)
            calls.append(result.nfev)
        assert calls[0] < calls[1] + 300


@both_types
def test_an_infinite_slope_on_a_bound_is_handled_and_reported(dtype):
    with place_named("strict-device1") as place:
        fg = through_host(place, lambda x: (np.sqrt(x).sum(), 0.5 / np.sqrt(x)))
        result = solve(fg, place.there(np.linspace(1, 2, 5, dtype=dtype)), bounds=(0, None))
        assert result.success and result.fun == 0
        assert place.back(result.jac).tolist() == [math.inf] * 5
