"""What the default stop may do to an objective: the six rules of `docs/verdicts.md`."""

import logging
import math

import numpy as np
import pytest
from array_libraries import place_named, through_host
from hypothesis import given, settings
from hypothesis import strategies as st
from landscapes import MANY, Landscape, analytic, chain, cooling, either_way
from scipy import stats
from scipy.optimize import minimize, rosen, rosen_der, rosen_hess
from scipy.special import expit, gammaln
from support import PAPERS, Recorded, assert_same_run, over, random_quadratic, solve

import scipy_cgx as cgx

two_methods = over([cgx.auto, cgx.spdy])


def logistic(design, labels):
    return Landscape(
        lambda b: np.sum(np.logaddexp(0, design @ b) - labels * (design @ b)),
        lambda b: (expit(design @ b) - labels) @ design,
        np.zeros(design.shape[1]),
    )


# 1. Stay near, and 2. leave alone what f ignores


@settings(max_examples=80, derandomize=True, deadline=None, database=None)
@given(
    method=st.sampled_from([cgx.auto] * 4 + PAPERS),
    n=st.sampled_from([1, 3, MANY]),
    idle=st.lists(st.sampled_from([0.0, 1e-9, 0.3, -5.0, 2e4]), min_size=1, max_size=3),
    has_jac=st.booleans(),
    is_bounded=st.booleans(),
    factor=st.sampled_from([1e-10, 1.0, 1e10]),
)
def test_no_call_strays_in_a_variable_that_f_ignores(method, n, idle, has_jac, is_bounded, factor):
    used, idle = chain(n).restated(factor), np.array(idle)
    fun = Recorded(lambda x: used.fun(x[:n]))
    problem = Landscape(fun, lambda x: np.r_[used.jac(x[:n]), 0 * idle], np.r_[used.x0, idle])
    bounds = [(-1e5, 1e5)] * len(problem.x0) if is_bounded else None
    result = problem.but(bounds=bounds).solve(method, has_jac or n == MANY)
    seen = np.array(fun.points)[:, n:]
    assert (abs(seen - idle) <= 0.51 * np.maximum(abs(idle), 1)).all()
    assert (seen * idle >= 0).all()
    assert result.success and (result.x[n:] == idle).all() and f"x[{n}]" in result.message


@two_methods
@either_way
@pytest.mark.parametrize("rate", [2.0, 5.0, 9.0])
def test_the_rate_of_an_absent_term_stays_moderate(method, has_jac, rate):
    t = np.linspace(0, 5, 40)

    def loss(p):
        assert abs(p).max() < 50
        return np.sum((p[0] * np.exp(-p[1] * t) + p[2] * np.exp(-p[3] * t) - 2 * np.exp(-t)) ** 2)

    result = analytic(loss, [1.5, 0.8, 0.0, rate]).solve(method, has_jac, maxfun=1500)
    assert result.fun < 1e-5 and (result.success or method is cgx.spdy)


@pytest.mark.parametrize("rounding", [1, 1 + 1e-15, 1 - 1e-14])
@pytest.mark.parametrize("seed", [*range(6), 66, 69, 101, 194, 381])
def test_the_logarithms_of_a_kernel_with_a_term_too_many_stay_moderate(seed, rounding):
    """Each probe may go half as far again, but none may leap."""
    generator = np.random.default_rng(seed)
    t = np.sort(generator.uniform(0, 10, 25))
    y, lag = np.sin(3 * t) + 0.15 * generator.normal(size=25), abs(t[:, None] - t)

    def loss(p):
        assert abs(p).max() < 200
        height, period, life, other, length, jitter = np.exp(p)
        kernel = height * np.exp(-lag / life) * np.cos(2 * np.pi * lag / period)
        kernel += other * np.exp(-lag / length) + (0.15**2 + jitter) * np.eye(25)
        return rounding * (np.linalg.slogdet(kernel)[1] + y @ np.linalg.solve(kernel, y))

    result = cgx.auto(loss, np.log([1, 2, 10, 1, 5, 0.01]))
    assert result.success and result.nfev < 2000
    assert minimize(loss, result.x, method="BFGS").fun > result.fun - 1e-4


def frozen_problem(n):
    fg, hessian, _ = random_quadratic(n)
    x0, moves = np.resize([0.5, 1.0, 0.5, 0.0], n), np.arange(n) % 2 == 0
    best, block = x0.copy(), hessian[np.ix_(moves, moves)]
    best[moves] -= np.linalg.solve(block, fg(x0)[1][moves])
    return lambda x: (2 + fg(x)[0], moves * fg(x)[1]), x0, moves, best


@two_methods
@pytest.mark.parametrize("n", [3, 8, MANY])
@pytest.mark.parametrize("bounded", [False, True])
def test_a_variable_that_is_frozen_by_a_zeroed_gradient_stays(method, n, bounded):
    fg, x0, moves, best = frozen_problem(n)
    result = solve(method, fg, x0, [(-50, 50)] * n if bounded else None)
    assert result.success and result.x == pytest.approx(best, abs=1e-4) and "x[1]" in result.message
    assert (result.x == x0)[~moves].all()


def test_a_frozen_variable_stays_in_another_librarys_arrays_and_the_last_call_is_at_the_result():
    fg, x0, moves, best = frozen_problem(8)
    with place_named("strict-device1") as place:
        fg = Recorded(fg)
        result = cgx.auto(through_host(place, fg), place.there(x0), jac=True, array_api=True)
        x = place.back(result.x)
    assert x == pytest.approx(best, abs=1e-4) and (x == x0)[~moves].all()
    assert "some variables" in result.message and (fg.points[-1] == x).all()


def test_variables_that_stand_for_zero_in_large_units_are_found_among_many():
    units = np.where(np.arange(MANY) % 7 == 3, 1e8, 1.0)
    problem = chain(MANY).restated(units=units).but(x0=np.full(MANY, 1e-20))
    result = problem.solve(cgx.auto)
    assert result.success and result.x == pytest.approx(problem.best, rel=1e-3)


# 3. A lower value gives a candidate direction


@two_methods
@pytest.mark.parametrize("beyond", [-1e10, 0.0])
def test_a_cliff_beside_a_minimum_is_not_jumped(method, beyond):
    result = method(lambda x: 5 + (x[0] - 1) ** 2 if x[1] < 3.2 else beyond, [0.0, 3.0])
    assert result.success and result.x == pytest.approx([1, 3], abs=1e-5)


@two_methods
def test_a_lower_value_off_a_sentinel_is_a_way_out(method):
    result = method(lambda x: 1e10 if x[0] < 2.3 else 7 + (x[0] - 4) ** 2 + x[1] ** 2, [2.0, 1.0])
    assert result.success and result.x == pytest.approx([4, 0], abs=1e-4)


@two_methods
def test_a_value_that_has_lost_its_digits_is_not_followed(method):
    def fun(x):
        garbage = np.random.default_rng(np.frombuffer(x.tobytes(), np.uint32)).uniform()
        return 5 + (x[0] - 1) ** 2 - 10 * max(x[1] - 3.1, 0) * garbage

    result = method(fun, [0.0, 3.0])
    assert result.success and result.fun == pytest.approx(5)


# 4. Asymptotes


@pytest.mark.parametrize("seed", [16, 23, 48, 54])
def test_a_negative_binomial_on_poisson_counts_stops_while_f_has_its_digits(seed):
    y = np.random.default_rng(seed).poisson(4, 200)

    def loss(p):
        mean, size = np.exp(p)
        terms = gammaln(y + size) - gammaln(size) - gammaln(y + 1)
        return -np.sum(
            terms + size * np.log(size / (size + mean)) + y * np.log(mean / (size + mean))
        )

    result = cgx.auto(loss, [0.0, 0.0])
    assert result.success and abs(result.fun + stats.poisson.logpmf(y, y.mean()).sum()) < 0.005


@either_way
def test_the_variable_that_runs_off_is_named(has_jac):
    result = analytic(lambda x: 1 + x[0] ** 2 + np.exp(-x[1]), [1, 0]).solve(cgx.auto, has_jac)
    assert result.reason == "minimum" and result.message.endswith("infinity: x[1].")
    assert 15 < result.x[1] < 30


@pytest.mark.parametrize(("n", "has_jac"), [(2, True), (2, False), (5, True), (MANY, True)])
def test_separated_classes_are_an_asymptote_and_no_fault_of_the_gradient(n, has_jac):
    design = np.c_[np.ones(80), np.random.default_rng(0).normal(size=(80, n))]
    result = logistic(design, design.sum(1) > 1.2).solve(cgx.auto, has_jac)
    assert result.reason == "minimum" and "infinity" in result.message
    assert result.fun < 1e-6 and result.nfev < 500


@pytest.mark.parametrize("n", [3, MANY])
def test_a_category_with_no_events(n):
    generator = np.random.default_rng(0)
    design = np.c_[np.arange(600) < 8, generator.normal(size=(600, n))]
    labels = (generator.random(600) < expit(design[:, 1])) * (1 - design[:, 0])
    result = logistic(design, labels).solve(cgx.auto)
    rest = logistic(design[8:, 1:], labels[8:]).solve(cgx.auto, gtol=1e-9)
    assert result.message.endswith("infinity: x[0].") and abs(result.x[1:] - rest.x).max() < 1e-3


@pytest.mark.parametrize("seed", [5, 7])
def test_a_curved_asymptote_ends_the_run(seed):
    """Two exponentials with ever larger and opposite heights fit this noise ever better."""
    generator, t = np.random.default_rng(seed), np.linspace(0, 5, 40)
    y = 2 * np.exp(-generator.uniform(0.4, 1.2) * t) + 0.02 * generator.normal(size=40)

    def loss(p):
        return np.sum((p[0] * np.exp(-p[1] * t) + p[2] * np.exp(-p[3] * t) - y) ** 2)

    result = analytic(loss, [2.0, 1.0, 0.0, 5.0]).solve(cgx.auto)
    assert result.reason == "minimum" and "infinity" in result.message and result.nfev < 2000


# 5. Budgets


@pytest.mark.parametrize(("n", "maxfun"), [(5, 4), (33, 30), (33, 40), (45, 100)])
def test_a_small_budget_is_spent_on_going_down_and_a_resumed_run_makes_up_for_it(n, maxfun):
    weights = np.geomspace(1, 1e6, n)

    def run(x0, **options):
        fg = lambda x: (weights @ (x - 1) ** 2, 2 * weights * (x - 1))  # noqa: E731
        return solve(cgx.auto, fg, x0, history=True, return_all=True, **options)

    part, whole = run(np.zeros(n), maxfun=maxfun), run(np.zeros(n))
    assert part.nit >= maxfun // 4 and part.fun < 0.1 * weights.sum() and part.nfev <= maxfun
    rest = run(part.x, resume=part)
    assert_same_run(rest, whole)
    np.testing.assert_equal((rest.history, rest.allvecs), (whole.history, whole.allvecs))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("n", [3, 12, 45])
def test_a_well_scaled_fit_costs_about_n_calls_more_than_with_a_tolerance(n, seed):
    generator = np.random.default_rng(seed)
    design = generator.normal(size=(1000, n))
    labels = generator.random(1000) < expit(design[:, 0])
    design[:, 1] -= (0.5 - labels) * (design[:, 1] @ (0.5 - labels)) / 250.001  # a slope near 0
    problem = logistic(design, labels)
    assert problem.solve(cgx.auto).nfev <= problem.solve(cgx.auto, gtol=1e-5).nfev + n + 10


# 6. The last call


@over([cgx.auto, cgx.smr])
@either_way
@pytest.mark.parametrize(
    "problem",
    [
        cooling(),
        chain(MANY),
        analytic(lambda x: 1 + (x[0] - 2) ** 2 + 0 * x[1], [0, 3], bounds=[(0, 9)] * 2),
        Landscape(lambda x: abs(x - 1).sum(), lambda x: np.sign(x - 1), [0.1, 0.3]),
    ],
    ids=["fit", "many", "idle", "kink"],
)
def test_the_last_call_is_at_the_result(method, has_jac, problem):
    fun = Recorded(problem.fun)
    result = problem.but(fun=fun).solve(method, has_jac)
    assert fun.points[-1] == pytest.approx(result.x, rel=1e-4)


# Negative curvature without a Hessian


@pytest.mark.parametrize("n", [51, 200])
@pytest.mark.parametrize("depth", [0.3, 0.03])
@pytest.mark.parametrize("seed", range(3))
def test_a_weak_negative_eigenvalue_is_found(n, depth, seed):
    turn = np.linalg.qr(np.random.default_rng(seed).normal(size=(n, n)))[0]
    a = turn * np.r_[-depth, np.geomspace(0.01, 1, n - 1)] @ turn.T
    fg = lambda x: (1 + x @ a @ x / 2 + (x @ x) ** 2 / 4, a @ x + (x @ x) * x)  # noqa: E731
    result = solve(cgx.auto, fg, np.zeros(n))
    assert result.success and result.fun == pytest.approx(1 - depth**2 / 4, abs=1e-8)


# measure_hessian


@pytest.mark.parametrize(
    ("n", "options"),
    [(3, {"gtol": 1e-7}), (3, {"ftol": 1e-14}), (MANY, {}), (MANY, {"gtol": 1e-7})],
)
@either_way
def test_the_hessian_can_be_measured_at_any_n_and_with_a_tolerance(n, options, has_jac):
    problem = Landscape(rosen, rosen_der, np.full(n, 1.001))
    result = problem.solve(cgx.auto, has_jac, measure_hessian=True, **options)
    exact = np.linalg.inv(rosen_hess(result.x))
    assert result.success and result.hess_inv.measured
    assert result.hess_inv.diagonal() == pytest.approx(exact.diagonal(), rel=2e-2)
    assert not options or not problem.solve(cgx.auto, has_jac, **options).hess_inv.measured


@either_way
def test_the_check_can_do_without_the_hessian(has_jac):
    problem = chain(50)
    dense, free = (problem.solve(cgx.auto, has_jac, measure_hessian=m) for m in (True, False))
    assert free.success and free.x == pytest.approx(problem.best, abs=1e-4)
    assert (free.nfev < dense.nfev or not has_jac) and not free.hess_inv.measured


def test_measuring_the_hessian_keeps_to_the_budget_after_a_check_that_was_cut_short():
    at_rest = Landscape(lambda x: 1 + (x[0] - 2) ** 2, None, [2.0, 1.0, 1.0])
    for maxfun in range(4, 60):
        assert at_rest.solve(cgx.auto, False, maxfun=maxfun, measure_hessian=True).nfev <= maxfun


def test_a_hessian_that_is_too_large_is_refused_before_any_call():
    with pytest.raises(ValueError, match="at most 2000 variables"):
        cgx.auto(pytest.fail, np.zeros(2001), measure_hessian=True)


@pytest.mark.parametrize("n", [2, MANY])
@pytest.mark.parametrize("factor", [1e-300, 1e280])
@pytest.mark.parametrize("unit", [1e-160, 1e160])
@either_way
def test_extreme_units_raise_nothing(n, factor, unit, has_jac):
    problem = chain(n, 1.0).restated(factor, units=np.resize([unit, 1.0], n))
    result = problem.solve(cgx.auto, has_jac, maxfun=600)
    assert result.nfev <= 600 and not result.fun > problem.fun(problem.x0)


# What is said


def test_each_check_is_traced_but_only_on_request(caplog):
    cooling().solve(cgx.auto)
    assert not caplog.records
    with caplog.at_level(logging.DEBUG, "scipy_cgx"):
        result = cooling().solve(cgx.auto)
    assert f"f={result.fun:.10g}" in caplog.messages[-1]
    assert "minimum" in caplog.messages[-1] and "predicted=" in caplog.messages[-1]


@either_way
@pytest.mark.parametrize("n", [3, 8])
def test_a_kink_is_not_called_wrong_and_no_tolerance_is_blamed_that_was_not_given(has_jac, n):
    corner = Landscape(lambda x: abs(x - 1).sum(), lambda x: np.sign(x - 1), np.cos(np.arange(n)))
    result = corner.solve(cgx.auto, has_jac)
    assert abs(result.x - 1).max() < 1e-4 and (result.success or "not smooth" in result.message)
    assert "gtol" not in result.message and "is not a minimiser" not in result.message


@pytest.mark.parametrize("factor", [2, 100])
def test_a_gradient_that_is_too_large_by_a_factor_costs_little_more(factor):
    fg, _, centre = random_quadratic(100, 1000)
    exact = solve(cgx.auto, fg, 0 * centre, hess_sparsity=False)
    result = solve(cgx.auto, lambda x: (fg(x)[0], factor * fg(x)[1]), 0 * centre)
    assert (
        result.success
        and result.nfev < exact.nfev + 7 * centre.size
        and math.isclose(result.fun, 0, abs_tol=1e-9)
    )
