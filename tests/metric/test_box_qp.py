"""The step in a box, with enough variables for its dual to be solved."""

import numpy as np
import pytest
from scipy.optimize import Bounds, lsq_linear
from support import assert_same_run, stored

import scipy_cgx as cgx


def rotated_fit(n, decades):
    generator = np.random.default_rng(n)
    design = (np.linalg.qr(generator.normal(size=(n, n)))[0] * np.logspace(0, -decades, n)).T
    y = design @ generator.normal(size=n)
    return design, y, lambda b: (np.sum((design @ b - y) ** 2) / 2, (design @ b - y) @ design)


def mixed_box(n):
    """Lower, upper, both, neither, and a few fixed variables."""
    lower = np.resize([-0.5, -np.inf, -0.3, -np.inf], n)
    upper = np.resize([np.inf, 0.5, 0.3, np.inf], n)
    lower[::25] = upper[::25] = 0.0
    return lower, upper


@pytest.mark.parametrize("n", [60, 90, 150])
def test_every_kind_of_bound_is_met_exactly_in_few_iterations(n):
    (design, y, fg), (lower, upper) = rotated_fit(n, 2.5), mixed_box(n)
    result = cgx.auto(fg, np.zeros(n), jac=True, bounds=Bounds(lower, upper), gtol=1e-10)
    moves = lower < upper
    expected = lsq_linear(design[:, moves], y, (lower[moves], upper[moves]), "bvls", tol=1e-14)
    assert result.success and result.nit < 1.5 * n + 20
    np.testing.assert_allclose(result.x[moves], expected.x, atol=1e-5)
    np.testing.assert_array_equal(result.active_mask[moves], expected.active_mask)


def test_a_run_resumes_exactly_though_its_matrices_are_not_stored():
    fg, options = rotated_fit(150, 2.5)[2], {"bounds": Bounds(*mixed_box(150)), "gtol": 1e-8}
    whole = cgx.auto(fg, np.zeros(150), jac=True, **options)
    part = cgx.auto(fg, np.zeros(150), jac=True, maxiter=70, **options)
    assert_same_run(cgx.auto(fg, part.x, jac=True, resume=part, **options), whole)


def test_short_steps_under_a_large_initial_scaling_still_arrive_at_their_bounds():
    options = {"bounds": Bounds(-0.5, np.inf), "gtol": 0, "maxiter": 100}
    result = cgx.auto(rotated_fit(400, 2.5)[2], np.zeros(400), jac=True, **options)
    assert stored(result, "pairs.has_large_scaling") and np.sum(result.x == -0.5) > 80
