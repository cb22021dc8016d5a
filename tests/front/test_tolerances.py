"""A tolerance says only when to stop, and `rescale` alone whether a rule's variables may change."""

import numpy as np
import pytest
from landscapes import cooling
from scipy.optimize import minimize, rosen, rosen_der
from support import PAPERS, START, assert_same_run, main_methods, over, random_quadratic

import scipy_cgx as cgx

OWN_RULE = cgx.from_beta(lambda g, p, d: g @ (g - p) / (p @ p), "own beta")
SCIPYS_WORDS = "Desired error not necessarily achieved due to precision loss."
either_way = pytest.mark.parametrize("has_jac", [True, False], ids=["gradient", "none"])


def solve(method, n, condition, has_jac=True, **options):
    fg = random_quadratic(n, condition)[0]
    return method(fg if has_jac else lambda x: fg(x)[0], np.zeros(n), jac=has_jac, **options)


@over([*PAPERS, OWN_RULE])
@pytest.mark.parametrize("stop", [{"tol": 1e-5}, {"gtol": 1e-5}, {"ftol": 1e-15}], ids=str)
def test_a_slow_rule_is_rescaled_whatever_the_stop(method, stop):
    result = solve(method, 30, 1e5, **stop)
    assert result.success and result.nfev < 400
    assert result.rescaled_at == solve(method, 30, 1e5).rescaled_at < 15


@over(PAPERS)
@either_way
def test_as_published_is_rescaled_only_on_request(method, has_jac):
    options = {"as_published": True, "gtol": 1e-3, "maxiter": 100}
    plain = solve(method, 10, 1e4, has_jac, **options)
    assert plain.rescaled_at is None
    assert_same_run(plain, solve(method, 10, 1e4, has_jac, rescale=False, **options))
    rescaled = solve(method, 10, 1e4, has_jac, rescale=True, **options)
    assert rescaled.success and rescaled.rescaled_at


@over([*PAPERS, cgx.steepest, OWN_RULE])
@pytest.mark.parametrize("n", [30, 200, 201])
@pytest.mark.parametrize("published", [False, True])
def test_a_rule_that_converges_well_keeps_its_own_steps(method, n, published):
    options = {"gtol": 1e-7, "return_all": True, "as_published": published}
    free, plain = (solve(method, n, 3, rescale=rescale, **options) for rescale in (True, False))
    assert free.success and free.rescaled_at is None and free.nit > 10
    assert (free.nfev, free.nrestart) == (plain.nfev, plain.nrestart)
    np.testing.assert_allclose(free.allvecs, plain.allvecs, atol=1e-9)


@over(PAPERS)
@either_way
@pytest.mark.parametrize("n", [5, 30, 100, 201])
def test_nor_does_the_default_stop_rescale_such_a_rule(method, has_jac, n):
    result = solve(method, n, 3, has_jac)
    assert result.success and result.rescaled_at is None


@over([cgx.smr, cgx.steepest])
def test_once_rescaled_a_rule_restarts_every_third_step(method):
    result = solve(method, 30, 1e5, gtol=1e-5, maxiter=30, history=True)
    restarts = np.flatnonzero(result.history["restarted"])
    assert restarts[0] == result.rescaled_at + 1 and np.diff(restarts).max() == 3


@main_methods
@either_way
def test_a_minimiser_satisfies_tol_but_not_gtol(method, has_jac):
    fit = cooling()
    wish, demand = (fit.solve(method, has_jac, **{name: 1e-30}) for name in ("tol", "gtol"))
    assert (wish.success, wish.status, wish.reason) == (True, 0, "minimum")
    assert wish.fun == fit.fun(wish.x) and wish.x == pytest.approx(fit.best, rel=1e-6)
    assert "as small as tol" in wish.message and "Even so" not in wish.message
    assert demand.status == 2 and demand.message.startswith("The tolerance is finer than")
    assert SCIPYS_WORDS in demand.message
    assert_same_run(fit.solve(method, has_jac, tol=1e-3, gtol=1e-30), demand)


@main_methods
def test_tol_does_not_excuse_a_kink(method):
    result = minimize(
        lambda x: 20 * abs(x[0] - x[1]) + (x.sum() - 4) ** 2, [0.2, -0.1], method=method, tol=1e-6
    )
    assert result.fun < 1e-6 or (
        result.status == 2 and result.message.startswith("f is not smooth")
    )


def offset_valley(x, centre=0.0):
    return 1e4 + rosen(x - centre)


def test_such_a_success_has_a_measured_hessian_on_request():
    fg, hessian, _ = random_quadratic(120, 3)
    result = cgx.auto(lambda x: 1e4 + fg(x)[0], np.zeros(120), tol=1e-14, measure_hessian=True)
    assert result.reason == "minimum" and result.hess_inv.measured
    np.testing.assert_allclose(result.hess_inv @ hessian, np.eye(120), atol=0.01)


@over([cgx.auto, cgx.smr])
def test_and_is_one_through_every_interface(method):
    single = minimize(offset_valley, START, method=method, tol=1e-13)
    assert single.reason == "minimum"
    assert method(offset_valley, single.x, tol=1e-13, resume=single).reason == "minimum"
    many = cgx.minimize_many(offset_valley, [START, START], method=method, tol=1e-13)
    assert list(many.reason) == ["minimum"] * 2 and (many.x == single.x).all()
    with cgx.swap(method, tol=1e-13):
        assert minimize(offset_valley, START, method="CG").success


@over([cgx.auto, cgx.smr])
def test_a_resumed_run_that_meets_a_wider_tol_says_so(method):
    strict = method(offset_valley, START, gtol=1e-13)
    assert not strict.success
    assert method(offset_valley, strict.x, tol=1e-2, resume=strict).reason == "gtol"


def test_a_search_that_maxls_cut_short_is_named_first():
    result = cgx.smr(rosen, START, jac=rosen_der, maxls=1)
    assert result.message.startswith("A line search was cut short by maxls")
