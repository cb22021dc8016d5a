"""States that releases stored in and around a check, as JSON.

Each case holds the result that was stopped, and the `x` and `nfev` of that release's unbroken run.
"""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import OptimizeResult
from support import stored

import scipy_cgx as cgx

CASES = {
    f"{path.stem[-1]}: {name}": case
    for path in sorted((Path(__file__).parents[1] / "data").glob("resume-checks-format-*.json"))
    for name, case in json.loads(path.read_text()).items()
}


def springs(x, scale, stiffness):
    error, weights = x - 1, np.logspace(-2, 0, x.size)
    stretch = np.diff(error)
    f = 3 + weights @ error**2 + np.sum(error**4) + stiffness * np.sum(stretch**2)
    g = 2 * weights * error + 4 * error**3 - 2 * stiffness * np.diff(stretch, prepend=0, append=0)
    return scale * f, scale * g


def solve(case, x0, **options):
    fun = springs if case["jac"] else lambda *args: springs(*args)[0]
    bounds = [(-2, 3 if i % 3 else 0.8) for i in range(len(x0))] if case["bounded"] else None
    return cgx.auto(
        fun, x0, (*case["args"],), case["jac"], bounds=bounds, **case["options"] | options
    )


def go_on(name, **options):
    stopped = CASES[name]["stopped"]
    return solve(CASES[name], stopped["x"], resume=stopped, **options)


def named(word):
    return pytest.mark.parametrize("name", [name for name in CASES if word in name])


@pytest.mark.parametrize("name", CASES)
def test_it_goes_on_to_the_answer_at_about_the_same_cost(name):
    result = go_on(name)
    assert result.success and result.nfev <= 1.5 * CASES[name]["nfev"] + result.x.size
    np.testing.assert_allclose(result.x, CASES[name]["x"], atol=1e-4)


@named("inside")
def test_a_check_that_was_cut_short_is_still_due(name):
    stopped = CASES[name]["stopped"]
    result = go_on(name, maxfun=int(stored(OptimizeResult(stopped), "nfev")))
    assert stored(result, "check.cause") and result.fun == stopped["fun"]


@named("finished")
def test_a_finished_run_keeps_its_verdict_and_its_measured_hessian(name):
    stopped, result = CASES[name]["stopped"], go_on(name)
    for key in "x", "fun", "nit", "nfev", "reason":
        np.testing.assert_array_equal(result[key], stopped[key], err_msg=key)
    found, stored = result.hess_inv.todense(), np.array(stopped["hess_inv"])
    was_held = np.diag(stored.diagonal() == 0)  # nothing was measured of it
    np.testing.assert_allclose(found[~was_held], stored[~was_held], rtol=1e-12)
    assert (found[was_held] > 1e100).all()


@named("sparse")
def test_a_hessian_in_use_goes_on_preconditioning(name):
    stopped = CASES[name]["stopped"]
    result = go_on(name, maxiter=stopped["nit"] + 1)
    assert result.state["check"]["stretch"]["hessian"] and result.nfev < stopped["nfev"] + 5
    assert abs(result.jac).max() < np.abs(stopped["jac"]).max() / 10
