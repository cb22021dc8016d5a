"""What `history` says of each iteration."""

import numpy as np
import pytest
from formulas import EXPONENTIALS_START, exponentials, prp
from numpy.linalg import norm
from support import TUTORIAL_START, rosen_pair, solve

import scipy_cgx as cgx

WATCHED = {"history": True, "return_all": True, "gtol": 1e-5, "rescale": False}


@pytest.mark.parametrize("bounds", [None, [(-1e3, 1e3)] * 40])
@pytest.mark.parametrize("restart", ["never", "powell", 3])
@pytest.mark.parametrize("method", [cgx.prp, cgx.from_beta(prp)], ids=["built in", "own"])
def test_beta_and_restarted_give_back_every_direction(method, restart, bounds):
    options = {"restart": restart, "c2": 0.4, "initial_step": 0.7, "maxiter": 12}
    result = solve(method, exponentials, EXPONENTIALS_START, bounds, **WATCHED, **options)
    beta, restarted = result.history["beta"], result.history["restarted"]
    gradients = [exponentials(x)[1] for x in result.allvecs]
    assert np.isnan(beta[0]) and beta[1] == 0 and not restarted[:2].any()
    d, age = -gradients[0], 1
    for k in range(2, 13):
        g, p = gradients[k - 1], gradients[k - 2]
        due = {"never": False, "powell": abs(g @ p) >= 0.2 * (g @ g), 3: age == 3}[restart]
        assert restarted[k] == due
        assert beta[k] == pytest.approx(0 if due else prp(g, p, d))
        d, age = beta[k] * d - g, 1 if due else age + 1
        step = result.allvecs[k] - result.allvecs[k - 1]
        np.testing.assert_allclose(step / norm(step), d / norm(d), atol=1e-9)
    assert restarted.dtype == bool and restarted.any() == (restart != "never")


def test_a_repair_counts_as_a_restart():
    uphill_once = cgx.from_beta(lambda g, p, d, nit: np.nan if nit == 2 else 0.0)
    result = solve(uphill_once, rosen_pair, TUTORIAL_START, maxiter=5, **WATCHED)
    assert np.flatnonzero(result.history["restarted"]).tolist() == [3] and result.nrestart == 1


@pytest.mark.parametrize("method", [cgx.auto, cgx.from_direction(lambda g, p, d: -g)])
def test_a_direction_that_has_no_beta_shows_nan(method):
    result = solve(method, rosen_pair, TUTORIAL_START, maxiter=5, **WATCHED)
    assert result.nit == 5 and np.isnan(result.history["beta"][2:]).all()


@pytest.mark.parametrize("bounds", [None, [(0, 0.9)] * 5])
@pytest.mark.parametrize(
    ("method", "options"),
    [(cgx.auto, {}), (cgx.auto, {"memory": 0}), (cgx.zzl, {"line_search": "armijo"})],
)
def test_step_is_the_distance_between_the_points_shown(method, options, bounds):
    result = solve(method, rosen_pair, TUTORIAL_START, bounds, maxiter=30, **WATCHED, **options)
    distances = norm(np.diff(result.allvecs, axis=0), axis=1)
    np.testing.assert_allclose(result.history["step"], [0, *distances], rtol=1e-12)
    np.testing.assert_array_equal(result.history["fun"], [rosen_pair(x)[0] for x in result.allvecs])
