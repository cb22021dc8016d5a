"""What a success rests on: the six rules of `docs/verdicts.md`, at any n."""

import convex_fits
import numpy as np
import pytest
from landscapes import either_way
from scipy.optimize import Bounds, minimize, rosen, rosen_der
from scipy.spatial.distance import pdist
from support import PAPERS, over, random_quadratic

import scipy_cgx as cgx


def words_of(method, seeds, sizes=convex_fits.SIZES, options=None):
    return {name: word for name, _, word in convex_fits.outcomes(method, seeds, sizes, options)}


@pytest.mark.parametrize(
    ("method", "seed"),
    [*((cgx.auto, seed) for seed in range(100, 105)), *zip(PAPERS, range(5), strict=True)],
    ids=repr,
)
def test_random_convex_fits_end_in_no_false_success(method, seed):
    words = words_of(method, [seed])
    assert not [name for name, word in words.items() if word == "false success"]
    assert list(words.values()).count("right") >= len(words) - 1


@pytest.mark.parametrize(
    ("method", "seed", "n"),
    [(cgx.auto, 1473, 200), (cgx.ras, 1139, 200), (cgx.cgbb, 1304, 201), (cgx.cgbb, 1356, 200)],
    ids=["by a measured factor", "by an early stall", "by another", "by one level variable"],
)
def test_a_trend_in_calendar_years_is_not_passed_over(method, seed, n):
    assert list(words_of(method, [seed], [n]).values()) == ["right"]


def test_a_slightly_negative_curvature_is_measured_again():
    assert set(words_of(cgx.auto, [2015], [3]).values()) == {"right"}


@pytest.mark.parametrize("seed", range(3))
def test_random_convex_fits_without_a_matrix(seed):
    options = {"measure_hessian": False, "memory": 10, "maxfun": 5000}
    words = list(words_of(cgx.auto, [seed], (5, 21, 100), options).values())
    assert "false success" not in words and "right" in words


@either_way
def test_the_answers_of_those_fits_are_minimisers(has_jac):
    for n in 3, 12:
        fit = convex_fits.draw(has_jac, n)
        peer = minimize(fit.both, fit.x0, jac=True, bounds=fit.bounds, method="L-BFGS-B", tol=0)
        assert fit.excess(fit.x0) > fit.excess(peer.x) > -1e-9


@over([cgx.auto, cgx.smr])
@pytest.mark.parametrize("offset", [1e11, 1e13])
def test_the_run_follows_an_exact_gradient_where_rounding_hides_changes_in_f(method, offset):
    result = method(lambda x: rosen(x) + offset, [-1.2, 1], jac=rosen_der)
    assert result.success and result.x == pytest.approx([1, 1], abs=1e-3)


@pytest.mark.parametrize("atoms", [4, 10])
def test_f_overrules_forces_that_would_move_a_free_body(atoms):
    generator = np.random.default_rng(atoms)
    shape = generator.normal(size=(atoms, 3))

    def energy(x):
        return np.sum((pdist(x.reshape(-1, 3)) - pdist(shape)) ** 2) - 40

    def forces(x):
        gaps = x.reshape(-1, 1, 3) - x.reshape(-1, 3)
        rest = np.linalg.norm(shape[:, None] - shape, axis=2)
        strain = 1 - rest / (np.linalg.norm(gaps, axis=2) + np.eye(atoms))
        return 2 * (gaps * strain[:, :, None]).sum(1).ravel() + 1e-6 * (0.3 + np.cos(2 * x))

    result = cgx.auto(energy, shape.ravel() + 0.1 * generator.normal(size=3 * atoms), jac=forces)
    assert result.success and result.fun < -40 + 1e-8 and result.nfev < 500


@over([cgx.auto, cgx.smr, cgx.hybrid])
@pytest.mark.parametrize("n", [60, 3000])
def test_a_bound_with_a_slope_of_zero_is_not_active(method, n):
    depths = np.random.default_rng(n).uniform(-1, 1, n)

    def wells(x):
        return 1e3 + np.sum(x**4 / 2 - depths * x * x), 2 * x * (x * x - depths)

    result = method(wells, np.zeros(n), jac=True, bounds=Bounds(0, np.inf))
    assert result.success and result.nfev < 1500
    assert result.fun == pytest.approx(1e3 - np.sum(depths.clip(0) ** 2) / 2, abs=1e-4)


@over([cgx.auto, *PAPERS])
def test_a_slow_valley_is_no_asymptote(method):
    generator = np.random.default_rng(0)
    design = generator.normal(size=(200, 8)) * np.geomspace(1, 1e-3, 8) + 0.05
    y = design @ np.geomspace(10, 2000, 8) + 50 * generator.normal(size=200)
    result = method(lambda b: np.sum((design @ b - y) ** 2), np.zeros(8))
    assert result.success and "infinity" not in result.message
    assert result.fun == pytest.approx(np.linalg.lstsq(design, y, rcond=None)[1][0], rel=1e-8)


@over([cgx.auto, cgx.spdy, cgx.cgbb])
@pytest.mark.parametrize("seed", range(8))
def test_the_edge_of_a_support_is_no_minimum(method, seed):
    y = np.random.default_rng(seed).gumbel(100, 30, 100)

    def loss(p):
        z = 1 + p[0] * (y - p[1]) / p[2]
        if p[2] <= 0 or z.min() <= 0:
            return 1e10
        return np.sum(np.log(p[2]) + (1 + 1 / p[0]) * np.log(z) + z ** (-1 / p[0]))

    with np.errstate(all="ignore"):
        result = method(loss, [0.01, 2 * y.mean(), 10 * y.std()])
        lowest = minimize(loss, result.x, method="Nelder-Mead").fun
    assert not result.success or result.fun < lowest + 1e-3


def test_noise_that_ends_a_run_is_named():
    generator = np.random.default_rng(0)
    result = cgx.auto(lambda x: np.sum((x - 1) ** 2) + 1e-4 * generator.normal(), np.zeros(3))
    assert "noise of about" in result.message and abs(result.x - 1).max() < 0.05


@pytest.mark.parametrize(
    ("n", "condition", "is_measured"), [(100, 2, True), (101, 2, False), (200, 1e5, False)]
)
def test_the_hessian_is_measured_up_to_100_variables(n, condition, is_measured):
    fg, hessian, _ = random_quadratic(n, condition)
    result = cgx.auto(lambda x: (fg(x)[0] + 1, fg(x)[1]), np.zeros(n), jac=True)
    assert result.success and result.hess_inv.measured == is_measured
    if is_measured:
        np.testing.assert_allclose(result.hess_inv @ hessian, np.eye(n), atol=1e-3)
    else:
        assert result.nfev < result.nit + 50


@pytest.mark.parametrize(("seed", "n"), [(2090, 5), (2276, 3), (2469, 3), (2356, 5), (2112, 10)])
def test_a_long_newton_step_that_a_bound_cuts_short_is_followed_beyond_the_trust_radius(seed, n):
    assert {word for *_, word in convex_fits.outcomes(cgx.auto, [seed], [n])} == {"right"}
