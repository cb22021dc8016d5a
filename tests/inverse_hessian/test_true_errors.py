"""`hess_inv.measured` means standard errors within 10% of those from the exact Hessian."""

import numba
import numpy as np
import pytest
from known_hessians import SETTINGS, draw
from landscapes import either_way
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import Bounds, minimize

import scipy_cgx as cgx
from scipy_cgx._check import callbacks
from scipy_cgx._hessian.verification import Surroundings, verify

SEEDS = range(12)
# The fewest that must be measured, where that is not all of them
HARD = {"float32": 9, "noise": 9, "flat": 3, "sharp": 10, "one-flat": 0, "rough-hess": 10}


@either_way
@pytest.mark.parametrize("setting", SETTINGS)
def test_measured_errors_are_true(setting, has_jac):
    count = 0
    for seed in SEEDS:
        fit = draw(setting, has_jac, seed)
        result = fit.solve(cgx.smr if seed % 3 == 2 and setting != "tol" else cgx.auto)
        if result.success and result.hess_inv.measured:
            assert fit.misfit(result.hess_inv, result.x) < 0.095, seed
            count += 1
    assert count >= HARD.get(setting, len(SEEDS))


@pytest.mark.parametrize(
    ("setting", "has_jac", "seed"),
    [
        ("sharp", False, 35),  # the curvature changes far faster than the start suggests
        ("one-flat", True, 15),  # a first test agrees by chance
        ("one-flat", True, 52),  # the run has taken a Newton step since it measured
        ("one-flat", True, 66),  # the interval is too short for the values to show the fourth power
        ("one-flat", True, 1101),  # the interval spans the minimum evenly
        ("flat", True, 1075),  # a cubic and a quartic term cancel in the values
        ("noise", False, 2071),  # a variable's effect is within the noise
        ("one-flat", False, 68),  # the test must not repeat the second measurement's interval
    ],
)
def test_errors_that_are_hard_to_notice(setting, has_jac, seed):
    fit = draw(setting, has_jac, seed)
    result = fit.solve(cgx.auto)
    assert not result.hess_inv.measured or fit.misfit(result.hess_inv, result.x) < 0.095


def gamma_in_a_far_box(seed):
    rng = np.random.default_rng(seed)
    turn = np.linalg.qr(rng.normal(size=(20, 20)))[0]
    design = rng.normal(size=(160, 20)) * 10 ** rng.uniform(-2, 0, 20) @ turn
    y = np.exp(design @ rng.normal(size=20)) * rng.gamma(2, 0.5, 160)

    def both(x):
        z = design @ (x - 1e4)
        return np.sum(y * np.exp(-z) + z), (1 - y * np.exp(-z)) @ design

    def errors(x):
        return np.diag(np.linalg.inv(design.T * (y * np.exp(-design @ (x - 1e4))) @ design)) ** 0.5

    return both, Bounds(np.where(rng.random(20) < 0.3, 1e4, -np.inf), np.inf), errors


def test_variables_on_a_bound_do_not_spoil_an_ill_conditioned_hessian():
    for seed in range(60):
        both, bounds, errors = gamma_in_a_far_box(seed)
        result = cgx.auto(both, np.full(20, 1e4), jac=True, bounds=bounds)
        assert result.hess_inv.measured
        assert_allclose(np.diag(result.hess_inv) ** 0.5, errors(result.x), rtol=0.1)


@pytest.mark.parametrize(("has_jac", "most"), [(True, 0), (False, 5)])
def test_ordinary_fits_seldom_need_a_test(has_jac, most, monkeypatch):
    tested = []
    monkeypatch.setattr(callbacks, "verify_hessian", lambda *given: tested.append(given))
    for setting in "plain", "warm":
        for seed in range(20):
            draw(setting, has_jac, seed).solve(cgx.auto)
    assert len(tested) <= most


def test_a_budget_that_cuts_the_test_short_leaves_a_success_and_an_estimate():
    fit = draw("sharp", False, 0)
    whole = fit.solve(cgx.auto)
    part = fit.solve(cgx.auto, maxfun=whole.nfev - 5)
    assert whole.hess_inv.measured and part.success and not part.hess_inv.measured
    assert part.nfev <= whole.nfev - 5
    assert_array_equal(cgx.auto(fit.fun, part.x, resume=part).hess_inv, whole.hess_inv)


def trough(x, weight):
    """With a weight of 0, only the sum of the variables is determined."""
    return 1 + (x[0] + x[1] - 3) ** 2 + weight * (x[0] - x[1] - 1) ** 2


def trough_gradient(x, weight):
    return 2 * (x[0] + x[1] - 3) + 2 * weight * (x[0] - x[1] - 1) * np.array([1, -1])


@pytest.mark.parametrize("wrap", [lambda f: f, numba.njit], ids=["python", "jitted"])
def test_minimize_many_gives_nan_where_it_was_not_measured(wrap):
    found = cgx.minimize_many(wrap(trough), np.zeros(2), each=np.array([1, 0, 1])).hess_inv
    assert_allclose(found[::2], [np.eye(2) / 4] * 2, atol=1e-3)
    assert np.isnan(found[1]).all()


@pytest.mark.parametrize("jac", [None, trough_gradient])
@pytest.mark.parametrize("method", ["BFGS", "L-BFGS-B"])
@pytest.mark.parametrize(("weight", "source"), [(1, "measured"), (0, "estimated")])
def test_swap_names_the_source(weight, source, method, jac):
    with cgx.swap():
        result = minimize(trough, np.zeros(2), (weight,), method, jac)
    assert result.success and result.hess_inv_source == source


@either_way
@pytest.mark.parametrize("lower", [-1.0, 0.0])
def test_a_wrong_basis_is_mended_within_the_limits(has_jac, lower):
    hessian, limits = np.array([[4.0, 1.9], [1.9, 1]]), (np.full(2, lower), np.ones(2))

    def evaluate(x):
        assert (x == x.clip(*limits)).all()
        return x @ hessian @ x / 2 + x.sum(), hessian @ x + 1 if has_jac else None

    near = Surroundings(evaluate, np.zeros(2), 0.0, np.ones(2) if has_jac else None, *limits, 1e-12)
    basis, duals = np.eye(2), np.eye(2)
    assert verify(near, basis, duals, 1.0, 0.05, calls=0) > 1 and (basis == np.eye(2)).all()
    assert verify(near, basis, duals, 1.0, 0.05, calls=6) < 1e-4
    assert_allclose(basis.T @ basis, np.linalg.inv(hessian), rtol=1e-4)
    assert_allclose(duals, basis @ hessian, rtol=1e-4, atol=1e-6)
