"""Backtracking."""

import itertools

import numba
import numpy as np
import pytest
from formulas import EXPONENTIALS_START, exponentials
from lines import parabola, run_search, search_line
from scipy.optimize import lsq_linear, rosen, rosen_der
from support import START, Recorded, assert_same_run, over, random_quadratic, rosen_pair, solve

import scipy_cgx as cgx

ARMIJO = {"line_search": "armijo", "gtol": 1e-5}


@pytest.mark.parametrize(
    ("phi", "first", "c1", "tried"),
    [
        (parabola, 1.9, 1e-4, [1.9]),
        (parabola, 4.0, 1e-4, [4, 1]),
        (parabola, 500.0, 1e-4, [500, 50, 5, 1]),  # no cut is below a tenth
        (parabola, 1.0, 0.9, [1, 0.5, 0.25, 0.125]),  # or above a half
        (lambda a: parabola(a) if a < 2 else (np.nan, np.nan), 100.0, 1e-4, [100, 10, 1]),
    ],
)
def test_cuts(phi, first, c1, tried):
    assert search_line(phi, "armijo", first, c1) == (pytest.approx(tried[-1]), pytest.approx(tried))


@pytest.mark.parametrize(("first", "growth"), [(1e-3, 10), (0.2, 5), (0.9, 0), (4.0, 0)])
def test_a_step_that_was_far_too_short_asks_for_a_longer_one(first, growth):
    assert run_search(parabola, "armijo", first)[0].growth == pytest.approx(growth)


@over([cgx.auto, cgx.zzl, cgx.fr, cgx.smr, cgx.spdy, cgx.hybrid])
@pytest.mark.parametrize("c1", [1e-4, 0.6])
def test_every_step_meets_the_condition(method, c1):
    result = solve(method, rosen_pair, START, c1=c1, maxiter=20, return_all=True, **ARMIJO)
    assert result.nit == 20
    for old, new in itertools.pairwise(result.allvecs):
        f, g = rosen_pair(old)
        assert rosen(new) <= f + c1 * g @ (new - old) < f


@over([cgx.auto, cgx.zzl])
def test_a_separate_jac_is_called_at_accepted_points_only(method):
    fun, jac = Recorded(rosen), Recorded(rosen_der)
    result = method(fun, START, jac=jac, initial_step=10.0, return_all=True, **ARMIJO)
    assert result.success and (result.nfev, result.njev) == (fun.calls, jac.calls)
    np.testing.assert_array_equal(jac.points, result.allvecs)
    assert fun.calls > jac.calls


@over([cgx.steepest, cgx.zzl])
def test_steps_grow_again(method):
    options = {"initial_step": 1e-9, "maxiter": 12, "history": True}
    steps = solve(method, exponentials, EXPONENTIALS_START, **ARMIJO, **options).history["step"]
    assert steps[1] == pytest.approx(1e-9, rel=1e-3) and steps.max() > 1e-2


def test_with_differences_a_rejected_trial_costs_one_call():
    options = {"finite_diff": "2-point", "eps": 1e-8, "initial_step": 500.0, "maxiter": 1}
    fun = Recorded(lambda x: (x - 1) @ (x - 1) + 0.1)
    cgx.zzl(fun, np.full(4, 0.5), **ARMIJO, **options)
    distances = np.linalg.norm(np.array(fun.points) - 0.5, axis=1)
    assert distances[distances > 2] == pytest.approx([500, 50, 5])


@over([cgx.auto, cgx.zzl])
@pytest.mark.parametrize("with_gradient", [True, False])
def test_in_a_box(method, with_gradient):
    fg, hessian, centre = random_quadratic(8)
    fun, jac = Recorded(lambda x: fg(x)[0]), (lambda x: fg(x)[1]) if with_gradient else None
    result = method(fun, np.zeros(8), jac=jac, bounds=[(-0.5, 0.5)] * 8, **ARMIJO)
    root = np.linalg.cholesky(hessian).T
    expected = lsq_linear(root, root @ centre, (-0.5, 0.5), method="bvls").x
    assert result.success and result.x == pytest.approx(expected, abs=1e-4)
    assert np.abs(fun.points).max() == 0.5


def bowl(x):
    return np.sum(np.linspace(1, 5, x.size) * (x - 1) ** 2)


def bowl_gradient(x):
    return 2 * np.linspace(1, 5, x.size) * (x - 1)


@pytest.mark.parametrize("n", [10, 10_000, 60_000])
@pytest.mark.parametrize("memory", [0, 3])
def test_joint_and_separate_gradients_take_one_path_at_any_length(n, memory):
    options = ARMIJO | {"memory": memory, "initial_step": 1e4, "rescale": False}
    jac = Recorded(bowl_gradient)
    apart = cgx.auto(bowl, np.zeros(n), jac=jac, **options)
    joint = cgx.auto(lambda x: (bowl(x), bowl_gradient(x)), np.zeros(n), jac=True, **options)
    assert apart.success and apart.njev == jac.calls == apart.nit + 1 < apart.nfev
    assert_same_run(apart, {**joint, "njev": apart.njev})
    np.testing.assert_array_equal(apart.jac, bowl_gradient(apart.x))


def test_a_jitted_objective_runs_as_it_does_through_python():
    fun = numba.njit(lambda x: (x[0] - 1) ** 2 + 10 * (x[1] - x[0] ** 2) ** 2)
    jac = numba.njit(
        lambda x: np.array(
            [2 * (x[0] - 1) - 40 * x[0] * (x[1] - x[0] ** 2), 20 * (x[1] - x[0] ** 2)]
        )
    )
    native = cgx.zzl(fun, START, jac=jac, **ARMIJO)
    assert native.success and native.njev == native.nit + 1 < native.nfev
    assert_same_run(native, cgx.zzl(lambda x: fun(x), START, jac=lambda x: jac(x), **ARMIJO))


@pytest.mark.parametrize("maxfun", range(1, 12))
def test_a_run_that_is_cut_short_returns_the_gradient_of_its_point(maxfun):
    result = cgx.zzl(rosen, START, jac=rosen_der, maxfun=maxfun, initial_step=3.0, **ARMIJO)
    assert result.nfev <= maxfun and result.fun == rosen(result.x)
    np.testing.assert_array_equal(result.jac, rosen_der(result.x))


@pytest.mark.parametrize("c1", [0, 1, -1])
def test_c1_is_checked(c1):
    with pytest.raises(ValueError, match="0 < c1 < 1"):
        solve(cgx.zzl, rosen_pair, START, c1=c1, **ARMIJO)
