"""Runs without a gradient."""

import concurrent.futures

import numpy as np
import pytest
from scipy.optimize import minimize, rosen, rosen_der
from support import START, TUTORIAL_START, Recorded, assert_same_run, main_methods

import scipy_cgx as cgx
from scipy_cgx import problems


def bowl(x):
    return np.sum(np.arange(1, x.size + 1, dtype=x.dtype) * (x - 3) ** 2)


@main_methods
@pytest.mark.parametrize(("scale", "shift"), [(1, 0), (1e3, 0), (1e6, 0), (1, 1e4), (1, -1e5)])
def test_success_holds_for_the_true_gradient(method, scale, shift):
    fun = Recorded(lambda x: scale * rosen(x) + shift)
    result = minimize(fun, TUTORIAL_START, method=method)
    assert result.success and result.nfev == fun.calls
    assert abs(scale * rosen_der(result.x)).max() < 1.5e-5


@main_methods
@pytest.mark.parametrize("shift", [1e12, 1e20])
def test_differences_lost_in_rounding_are_no_success(method, shift):
    for scheme in None, "2-point", "3-point":
        result = method(lambda x: bowl(x) + shift, np.ones(3), finite_diff=scheme, gtol=1e-5)
        assert (result.status, result.reason) == (2, "differences") and "jac" in result.message


@main_methods
@pytest.mark.parametrize(
    "fun",
    [
        lambda x: bowl(x.astype(np.float32)),
        lambda x: float(np.float32(bowl(x) + 1)),
        lambda x: bowl(x.astype(np.float32).astype(float)),
    ],
)
@pytest.mark.parametrize("dtype", [np.float32, float])
def test_single_precision(method, fun, dtype):
    assert abs(minimize(fun, np.full(4, 0.7, dtype), method=method).x - 3).max() < 1e-4


@main_methods
@pytest.mark.parametrize("offset", [1e5, 1e7])
def test_a_large_x_that_is_only_an_offset(method, offset):
    result = method(lambda x: rosen(x - offset), np.add(offset, [-1.2, 1]))
    assert result.success and abs(result.x - offset - 1).max() < 1e-4


@main_methods
@pytest.mark.parametrize("date", [1e5, 2459000.0, 1.7e9])
def test_a_peak_far_narrower_than_its_position(method, date):
    times = np.linspace(-5, 5, 60)

    def peak(height, position, width):
        return height * np.exp(-(((times - (position - date)) / width) ** 2) / 2)

    result = method(lambda p: np.sum((peak(*p) - peak(2, date, 1)) ** 2), [1.5, date + 0.7, 1.5])
    assert result.success and result.x - [0, date, 0] == pytest.approx([2, 0, 1], abs=1e-5)


@main_methods
@pytest.mark.parametrize("unit", [1e-5, 1e-7, 1e-8, 1e-9, 1e-18])
def test_a_variable_smaller_than_the_step_is_no_false_success(method, unit):
    def fun(x):
        return x[0] / unit - np.log(x[0] / unit) if x[0] > 0 else np.inf

    result = method(fun, [5 * unit])
    assert result.success and result.x[0] / unit == pytest.approx(1, abs=1e-6)

    result = method(fun, [5 * unit], gtol=1e-5)
    assert result.x[0] / unit == pytest.approx(1, abs=1e-6)
    if result.success:
        assert abs(1 / unit - 1 / result.x[0]) < 1e-4
    else:
        assert result.reason == "differences" and "x is a local minimiser" in result.message


@main_methods
@pytest.mark.parametrize(
    "coarsened", [lambda f: round(f, 4), lambda f: round(f, 6), lambda f: float(np.float32(f)) / 3]
)
def test_rounded_values_are_followed_down_and_are_no_false_success(method, coarsened):
    fun = Recorded(lambda x: coarsened(np.sum((x - [1, 2, 3]) ** 2) + 7.123456))
    result = method(fun, np.ones(3), gtol=1e-5)
    error = abs(result.x - [1, 2, 3]).max()
    assert result.nfev == fun.calls and error < 0.02
    assert result.reason == "differences" or error < 1e-4
    for maxfun in range(5, 80, 9):
        assert method(fun, np.ones(3), maxfun=maxfun).nfev <= maxfun


@main_methods
@pytest.mark.parametrize("floor", [0.0, 0.1, 1.0])
@pytest.mark.parametrize("x0", [(3, 3), (1.01, 1.01), (-2, 0.5)])
def test_a_truly_flat_minimum_is_a_success(method, floor, x0):
    result = method(lambda x: floor + np.sum(np.maximum(0, 1 - abs(x)) ** 2), np.array(x0, float))
    assert result.success and result.fun == pytest.approx(floor, abs=1e-9)


def test_steps_suit_a_large_x():
    result = cgx.spdy(lambda x: bowl(x - 1e10), np.full(3, 1e10))
    assert result.success and abs(result.x - 1e10 - 3).max() < 1e-4


@pytest.mark.parametrize(
    ("scheme", "per_variable", "error"),
    [("2-point", 1, 1e-4), ("3-point", 2, 1e-7), ("cs", 1, 1e-12)],
)
def test_each_scheme_has_its_cost_and_accuracy(scheme, per_variable, error):
    problem = problems.get("rosenbrock", 6)
    start = cgx.spdy(problem.fun, problem.x0, finite_diff=scheme, maxiter=0)
    assert (start.nfev, start.njev) == (1 + 6 * per_variable, 1)
    assert abs(start.jac - problem.jac(problem.x0)).max() < error
    assert cgx.spdy(problem.fun, problem.x0, finite_diff=scheme, gtol=1e-4).success


def test_complex_step_needs_a_complex_objective():
    with pytest.raises(TypeError, match="complex value"):
        cgx.spdy(lambda x: np.sum(abs(x) ** 2), START, finite_diff="cs")


@pytest.mark.parametrize(
    ("options", "steps"),
    [
        ({"eps": 1e-3}, [1e-3, 1e-3]),
        ({"eps": [1e-3, 1e-4]}, [1e-3, 1e-4]),
        ({"finite_diff_rel_step": 1e-3}, [5e-3, 5e-4]),
        ({"eps": 1e-30}, [7.5e-8, 1.5e-8]),  # lost in rounding, so the usual step
    ],
)
def test_given_steps(options, steps):
    fun = Recorded(rosen)
    cgx.smr(fun, [-5, 0.5], maxiter=0, **options)
    np.testing.assert_allclose(fun.points[1:3] - fun.points[0], np.diag(steps), rtol=1e-6)


def test_a_trial_costs_a_directional_difference_not_a_gradient():
    result = cgx.spdy(rosen, np.zeros(100), maxiter=20)
    assert result.njev == 21 and result.nfev < 21 * 110


def test_a_forward_node_outside_the_domain_is_mirrored():
    result = cgx.auto(lambda x: x[0] ** 2 if x[0] <= 1 else np.nan, [1.0])
    assert result.success and abs(result.x[0]) < 1e-5


def test_spdy_needs_far_fewer_calls_than_scipys_cg_and_solves_more():
    suites = (problems.suite(paper) for paper in ("smr", "spdy", "hybrid"))
    chosen = [p for suite in suites for p in suite if 10 <= p.n <= 100]
    with np.errstate(all="ignore"):
        pairs = [
            [minimize(p.fun, p.x0, method=m, tol=1e-5) for m in (cgx.spdy, "CG")] for p in chosen
        ]
    ratios = [ours.nfev / theirs.nfev for ours, theirs in pairs if ours.success and theirs.success]
    assert np.exp(np.mean(np.log(ratios))) <= 0.6
    assert sum(ours.success for ours, _ in pairs) > sum(theirs.success for _, theirs in pairs)


@pytest.mark.parametrize("scheme", [None, "3-point", "cs"])
@pytest.mark.parametrize("bounds", [None, [(-2, 0.8), (1, 1), (0, 2), (None, None)]])
def test_workers_change_nothing(scheme, bounds):
    problem = problems.get("rosenbrock", 4)
    batches = []

    def mapper(function, items):
        batches.append(len(items))
        return map(function, items)

    def run(workers):
        return cgx.spdy(problem.fun, problem.x0, bounds=bounds, finite_diff=scheme, workers=workers)

    with concurrent.futures.ThreadPoolExecutor(2) as pool:
        for workers in 1, mapper, pool.map:
            assert_same_run(run(workers), run(None))
    assert max(batches) >= 3


def test_a_pool_of_processes():
    assert_same_run(cgx.auto(rosen, START, workers=2), cgx.auto(rosen, START))


@pytest.mark.parametrize(
    ("search", "least", "most"), [("approximate-wolfe", 0, 0.75), ("strong-wolfe", 1, np.inf)]
)
def test_a_step_that_gains_the_predicted_reduction_needs_no_slope(search, least, most):
    fun = Recorded(lambda x: np.sum(np.cosh(x - [1, 2, 3])) + (x[0] - x[1] + 1) ** 2)
    result = cgx.auto(fun, np.zeros(3), gtol=1e-4, line_search=search)
    moves = abs(np.diff(fun.points, axis=0))
    slopes = np.sum(np.all((moves > 0) & (moves < 1e-7), axis=1))
    assert result.success and least <= slopes / result.nit <= most
