"""Each rule against its formula in plain NumPy."""

import pickle
import pydoc
import warnings

import numpy as np
import pytest
from formulas import BETAS, DIRECTIONS, EXPONENTIALS_START, assert_follows, exponentials, fr, prp
from numpy.linalg import norm
from scipy.optimize import OptimizeWarning, minimize, rosen, rosen_der
from support import START, TUTORIAL_START, all_methods, over, rosen_pair, solve

import scipy_cgx as cgx
from scipy_cgx._numba.intrinsics import call_at
from scipy_cgx._state import Products


def compiled_direction(method, g, p, d, f=0.0, f_prev=0.0):
    y = g - p
    record = Products(g @ g, g @ p, p @ p, g @ y, y @ y, d @ g, d @ p, d @ y, d @ d, f, f_prev, 1)
    beta = call_at(method._definition.rule.address, record)
    return -record.gamma * g + beta * d + record.theta * y


def test_every_method_has_an_oracle():
    assert set(cgx.methods) == {*DIRECTIONS, "auto", "hybrid", "sloboda"}


@pytest.mark.parametrize("name", DIRECTIONS)
def test_formula_on_random_vectors(name):
    generator = np.random.default_rng(0)
    for _ in range(200):
        g, p, d = generator.standard_normal((3, 4)) * 10 ** generator.uniform(-3, 3, (3, 1))
        expected = DIRECTIONS[name](g, p, d)
        found = compiled_direction(cgx.methods[name], g, p, d)
        assert norm(found - expected) <= 1e-9 * norm(expected)


@pytest.mark.parametrize("name", [*DIRECTIONS, "auto"])
@pytest.mark.parametrize("search", ["strong-wolfe", "wolfe"])
@pytest.mark.parametrize("bounds", [None, [(-1e3, 1e3)] * 40], ids=["anticipated", "in a box"])
def test_a_run_steps_along_the_formula(name, search, bounds):
    """Inexact steps, so that rules which agree under exact ones are told apart."""
    options = {"line_search": search, "c2": 0.2, "restart": "never", "memory": 0, "gtol": 0}
    options |= {"initial_step": 0.7, "maxiter": 4, "return_all": True, "rescale": False}
    result = solve(cgx.methods[name], exponentials, EXPONENTIALS_START, bounds, **options)
    assert (result.nit, result.nrestart) == (4, 0)
    assert_follows(name, result.allvecs, [exponentials(x)[1] for x in result.allvecs])


def test_zzl_descends_by_g_dot_g_after_any_step():
    for g, p, d in np.random.default_rng(3).standard_normal((50, 3, 6)):
        assert g @ compiled_direction(cgx.zzl, g, p, d) == pytest.approx(-(g @ g))


def test_spdy_is_gamma_times_hestenes_stiefel_and_conjugate():
    for g, p, d in np.random.default_rng(2).standard_normal((50, 3, 6)):
        direction = compiled_direction(cgx.spdy, g, p, d)
        np.testing.assert_allclose(direction, g @ g / (g @ (g - p)) * DIRECTIONS["hs"](g, p, d))
        assert abs((g - p) @ direction) <= 1e-10 * norm(direction) * norm(g - p)


@pytest.mark.parametrize(
    ("f", "f_prev", "rho"),
    [
        (0.3, 1.5, np.cosh(0.3) / np.cosh(1.5)),
        (-2.0, 1.0, np.cosh(2.0) / np.cosh(1.0)),
        (5000.0, 5003.0, np.exp(-3.0)),
        (-5003.0, -5000.0, np.exp(3.0)),
        (-4000.0, 4001.0, np.exp(-1.0)),
    ],
)
def test_hybrid_scales_beta_by_rho_unless_it_is_below_one(f, f_prev, rho):
    small, large, d = np.array([[1.0, 0.5], [2.0, 1.0], [0.3, -0.7]])
    np.testing.assert_allclose(
        compiled_direction(cgx.hybrid, large, small, d, f, f_prev), -large + 4 * rho * d
    )
    np.testing.assert_allclose(
        compiled_direction(cgx.hybrid, small, large, d, f, f_prev), -small + d / 4
    )


@all_methods
@pytest.mark.parametrize("style", ["none", "callable", "joint"])
def test_solves_rosenbrock(method, style):
    fun, jac = {"none": (rosen, None), "callable": (rosen, rosen_der), "joint": (rosen_pair, True)}[
        style
    ]
    result = minimize(fun, START, jac=jac, method=method, tol=1e-5)
    assert result.success
    assert abs(rosen_der(result.x)).max() <= 1.01e-5


@all_methods
def test_is_a_named_documented_picklable_value(method):
    assert getattr(cgx, method.name) is method is cgx.methods[method.name]
    assert method.name in cgx.__all__
    assert {pickle.loads(pickle.dumps(method)), method} == {method}
    text = pydoc.render_doc(method)
    assert "Reference:" in text and "By default" in text and ("beta" in text or "direction" in text)


def test_the_table_of_methods_is_read_only():
    with pytest.raises(TypeError):
        cgx.methods["mine"] = cgx.fr


@over([cgx.fr, cgx.prp, cgx.smr])
def test_own_rule_follows_the_built_in_one(method):
    mine = cgx.from_beta(BETAS[method.name], name="mine")
    options = {"as_published": True, "maxiter": 8, "return_all": True}
    runs = [solve(m, rosen_pair, TUTORIAL_START, **options).allvecs for m in (mine, method)]
    np.testing.assert_allclose(*runs, rtol=1e-7)


def vandal(g, g_prev, d_prev):
    beta = prp(g, g_prev, d_prev)
    g[:] = g_prev[:] = d_prev[:] = np.nan
    return beta


def test_own_rule_is_a_full_method():
    mine = pickle.loads(pickle.dumps(cgx.from_beta(vandal)))
    assert mine == cgx.from_beta(vandal) and mine.name == "vandal" and "vandal" not in cgx.methods
    assert mine(rosen, START).success
    np.testing.assert_allclose(solve(mine, rosen_pair, START, [(-2, 0.5)] * 2).x, [0.5, 0.25], 1e-4)


@pytest.mark.parametrize(
    "beta",
    [
        lambda g, p, d: np.nan,
        lambda g, p, d: g @ g / np.float64(0),
        lambda g, p, d: 1 / 0,
        lambda g, p, d: 2 * (g @ g) / (g @ d),  # makes the slope +g.g
    ],
)
def test_a_useless_beta_restarts_by_default_and_ends_a_published_run(beta):
    def fg(x):
        return np.cosh(x[0]) + np.cosh(2 * x[1]), np.sinh([x[0], 2 * x[1]]) * [1, 2]

    mine = cgx.from_beta(beta)
    with warnings.catch_warnings(action="ignore", category=OptimizeWarning):
        repaired = solve(mine, fg, [1.0, 1.0], gtol=1e-5, rescale=False)
    assert repaired.success and repaired.nrestart == repaired.nit - 1 > 0
    published = solve(mine, fg, [1.0, 1.0], as_published=True, line_search="wolfe")
    assert (published.status, published.reason, published.nit) == (2, "uphill", 1)


@pytest.mark.parametrize(
    ("make", "error", "text"),
    [
        (lambda: cgx.from_beta(3), TypeError, "fn"),
        (lambda: cgx.from_beta(lambda g: 0), TypeError, "g_prev"),
        (lambda: cgx.from_beta(fr, name=3), TypeError, "name"),
        (lambda: cgx.from_beta(lambda g, p, d: g)(rosen, START), ValueError, "scalar"),
    ],
)
def test_a_bad_rule_is_refused(make, error, text):
    with pytest.raises(error, match=text):
        make()
