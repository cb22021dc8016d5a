"""What `auto` adds: interpolated steps, stored pairs and a learned diagonal."""

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.stats import ortho_group
from support import START, Recorded, assert_same_run, random_quadratic, rosen_pair, solve

import scipy_cgx as cgx
from scipy_cgx import problems


def lbfgsb_calls(fg, x0):
    options = {"ftol": 0, "gtol": 1e-5, "maxiter": 10**5, "maxfun": 10**5}
    return minimize(fg, x0, jac=True, method="L-BFGS-B", options=options).nfev


def test_plain_cg_costs_about_one_call_an_iteration_on_a_quadratic():
    fg, _, centre = random_quadratic(300, 1e3)
    result = solve(cgx.auto, fg, np.zeros(300), memory=0, gtol=1e-5)
    assert result.success and abs(result.x - centre).max() < 1e-4
    assert result.nfev < 1.15 * result.nit
    linear_cg = solve(cgx.hs, fg, np.zeros(300), line_search="exact", gtol=1e-5, rescale=False)
    assert result.nit < 1.1 * linear_cg.nit
    assert len(result.state["vectors"]) <= 7


@pytest.mark.parametrize("memory", [0, 5])
@pytest.mark.parametrize("maxiter", range(1, 12))
def test_results_are_evaluated_points_never_interpolated_ones(memory, maxiter):
    fg = Recorded(random_quadratic(40)[0])
    result = solve(cgx.auto, fg, np.zeros(40), memory=memory, maxiter=maxiter)
    best = fg.values.argmin()
    np.testing.assert_array_equal(result.x, fg.points[best])
    np.testing.assert_array_equal(result.jac, fg.returned[best][1])
    assert (result.fun, result.nit) == (fg.values[best], maxiter)


def test_the_diagonal_learns_badly_scaled_variables():
    scales = np.geomspace(1e-2, 1e2, 200)
    inner, _, centre = random_quadratic(200, 3)

    def fg(x):
        f, g = inner(scales * x)
        return f, scales * g

    result = solve(cgx.auto, fg, np.zeros(200), gtol=1e-5)
    assert result.success and result.nfev < 300  # L-BFGS-B needs tens of thousands
    assert abs(scales * result.x - centre).max() < 2e-3


def test_rotated_problems_need_about_the_calls_of_lbfgsb():
    ratios = []
    for seed, problem in enumerate(p for p in problems.suite("spdy") if p.n == 100):
        rotation = ortho_group.rvs(100, random_state=seed)

        def fg(z, problem=problem, rotation=rotation):
            return problem.fun(rotation @ z), problem.jac(rotation @ z) @ rotation

        result = solve(cgx.auto, fg, problem.x0 @ rotation, gtol=1e-5)
        assert result.success
        ratios.append(result.nfev / lbfgsb_calls(fg, problem.x0 @ rotation))
    # Where one block is repeated, rounding decides whether a large initial scaling does harm.
    assert np.median(ratios) <= 1.1 and np.exp(np.mean(np.log(ratios))) <= 1.3


@pytest.mark.parametrize(("n", "condition"), [(10, 1e5), (100, 1e2), (100, 1e4), (400, 1e3)])
def test_rotated_quadratics_need_no_more_calls_than_lbfgsb(n, condition):
    fg, _, _ = random_quadratic(n, condition)
    assert solve(cgx.auto, fg, np.zeros(n), gtol=1e-5).nfev <= lbfgsb_calls(fg, np.zeros(n))


def test_maxcor_is_memory():
    assert_same_run(
        *(solve(cgx.auto, rosen_pair, START, **{key: 1}) for key in ("memory", "maxcor"))
    )
    with pytest.raises(ValueError, match="differ"):
        solve(cgx.auto, rosen_pair, START, memory=1, maxcor=2)
