"""Preconditioning is a change of variables."""

import numpy as np
import pytest
import scipy.sparse
from formulas import EXPONENTIALS_START, assert_follows, exponentials
from scipy.optimize import minimize
from scipy.sparse.linalg import aslinearoperator, factorized
from support import START, over, random_quadratic, rosen_pair, solve

import scipy_cgx as cgx

RULES = [m for m in cgx.methods.values() if m not in (cgx.auto, cgx.hybrid, cgx.sloboda)]
OWN_RULES = [
    cgx.from_beta(lambda g, p, d, y: g @ y / (d @ y), "own beta"),
    cgx.from_direction(lambda g, p, d, s, y: (g @ y * s - g @ s * y) / (s @ y) - g, "three terms"),
]


@pytest.mark.parametrize(
    ("method", "options"),
    [(cgx.auto, {"memory": 0})] + [(m, {}) for m in [cgx.auto, *RULES]],
    ids=repr,
)
@pytest.mark.parametrize("scale", [1, 1e-4, 1e3])
def test_poisson_with_its_factorisation_ends_at_once(method, options, scale):
    n = 1000
    matrix = scipy.sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (n, n), "csc") * (n + 1) ** 2
    inverse, load = factorized(matrix), np.ones(n)
    result = solve(
        method,
        lambda u: (u @ (matrix @ u) / 2 - load @ u, matrix @ u - load),
        np.zeros(n),
        preconditioner=lambda v: scale * inverse(v),
        gtol=1e-5,
        **options,
    )
    assert result.success and result.nit <= 3
    grid = np.arange(1, n + 1) / (n + 1)
    np.testing.assert_allclose(result.x, grid * (1 - grid) / 2, atol=1e-6)


@over([*RULES, cgx.hybrid, cgx.sloboda, *OWN_RULES])
def test_a_rule_takes_the_steps_that_it_would_in_the_new_variables(method):
    factor = np.eye(4) + 0.3 * np.random.default_rng(0).standard_normal((4, 4))

    def transformed(z):
        f, g = rosen_pair(factor @ z)
        return f, g @ factor

    x0 = np.array([0.8, 0.9, 0.7, 0.8])
    options = {"line_search": "exact", "maxiter": 6, "return_all": True, "rescale": False}
    direct = solve(method, rosen_pair, x0, preconditioner=factor @ factor.T, **options)
    changed = solve(method, transformed, np.linalg.solve(factor, x0), **options)
    np.testing.assert_allclose(direct.allvecs, changed.allvecs @ factor.T, atol=1e-7)


@over([cgx.auto, *RULES])
def test_inexact_steps_follow_the_formula_in_the_new_variables(method):
    factor = np.eye(40) + 0.05 * np.random.default_rng(0).standard_normal((40, 40))
    options = {"line_search": "strong-wolfe", "c2": 0.2, "restart": "never", "memory": 0, "gtol": 0}
    options |= {"initial_step": 0.7, "maxiter": 4, "return_all": True}
    result = solve(
        method, exponentials, EXPONENTIALS_START, preconditioner=factor @ factor.T, **options
    )
    assert (result.nit, result.nrestart) == (4, 0)
    points = np.linalg.solve(factor, np.transpose(result.allvecs)).T
    assert_follows(method.name, points, [exponentials(x)[1] @ factor for x in result.allvecs])


@pytest.mark.parametrize(
    "form",
    [
        list,
        np.diag,
        scipy.sparse.diags,
        lambda d: aslinearoperator(np.diag(d)),
        lambda d: d.__mul__,
    ],
)
@over([cgx.auto, cgx.prp])
def test_forms(method, form):
    weights = np.geomspace(1, 1e8, 20)
    result = solve(
        method,
        lambda x: (weights @ x**2 / 2, weights * x),
        np.ones(20),
        preconditioner=form(1 / weights),
        gtol=1e-5,
    )
    assert result.success and result.nit == 1


@over([cgx.auto, cgx.spdy, cgx.smr])
def test_with_bounds(method):
    fg, hessian, _ = random_quadratic(12, 1e3)
    box = [(-0.5, 0.5)] * 12
    result = solve(method, fg, np.zeros(12), box, preconditioner=np.linalg.inv(hessian), gtol=1e-5)
    expected = minimize(fg, np.zeros(12), jac=True, bounds=box, options={"ftol": 0, "gtol": 1e-9})
    assert result.success and result.x == pytest.approx(expected.x, abs=1e-4)


@pytest.mark.parametrize(
    "given",
    [
        [1, -1],
        [1, 0],
        [1, np.nan],
        [[1, 2], [2, 1]],
        [[1, 0.5], [0, 1]],
        scipy.sparse.diags([1.0, -1.0]),
    ],
)
def test_a_matrix_that_is_not_positive_definite_is_refused(given):
    with pytest.raises(ValueError, match="positive definite"):
        solve(cgx.auto, rosen_pair, START, preconditioner=given)


@over([cgx.auto, cgx.smr, cgx.spdy])
@pytest.mark.parametrize("signs", [[-1, -1], [1, -1], [0, 0], [np.nan, 1]])
def test_an_operator_that_is_not_positive_definite_is_named(method, signs):
    result = solve(method, rosen_pair, START, preconditioner=lambda v: v * signs, gtol=1e-5)
    assert result.status == 2 and "not positive definite" in result.message
    assert result.fun == rosen_pair(result.x)[0] <= 24.2
