"""Noise, kinks and the edges of a domain: the run gets what can be had, ends soon, and says so."""

import math
import re

import numpy as np
import pytest
from landscapes import MANY, Landscape, chain, cooling, either_way, entropy, error, noisy, valley
from scipy.integrate import odeint
from support import Recorded, main_methods, over

import scipy_cgx as cgx

some_methods = over([cgx.auto, cgx.spdy, cgx.smr])
AT_MINIMUM = "x is a local minimiser as far as f can show"


# Noise


@some_methods
@pytest.mark.parametrize("deviation", [1e-11, 1e-8, 1e-5])
@pytest.mark.parametrize("n", [2, 10])
def test_fresh_noise(method, deviation, n):
    clean, generator = chain(n), np.random.default_rng(0)
    problem = clean.but(fun=lambda x: clean.fun(x) + generator.normal(0, deviation))
    result = problem.solve(method, False)
    assert result.success and clean.fun(result.x) - n < 100 * deviation + 1e-9
    assert result.nfev < 200 * n
    assert abs(result.jac - clean.jac(result.x)).max() < 10 * math.sqrt(deviation)


@either_way
@pytest.mark.parametrize("n", [4, MANY])
def test_noise_in_other_units(has_jac, n):
    units = np.geomspace(1e-4, 1e3, n)
    problem = noisy(chain(n, 1.0), 1e-8).restated(1e6, units=units)
    result = problem.solve(cgx.auto, has_jac)
    assert result.success and error(result, problem, units) < 3e-3
    assert result.nfev < (300 + 6 * n if has_jac else 400 * n)


@over([cgx.auto, cgx.spdy])
@pytest.mark.parametrize("deviation", [1e-10, 1e-6])
def test_noise_in_a_curved_valley(method, deviation):
    result = noisy(valley(), deviation).solve(method, False)
    assert result.success and valley().fun(result.x) < 1e3 * deviation and result.nfev < 2000


@pytest.mark.parametrize("gradient", [None, "exact", "noisy"])
@pytest.mark.parametrize("deviation", [0.1, 3.0])
@pytest.mark.parametrize("offset", [-2, 0, 3])
def test_heavy_noise_is_named_truly_and_is_no_false_success(offset, deviation, gradient):
    for seed, n in enumerate([1, 2, 5, 12] * 2):
        generator = np.random.default_rng(seed)
        best, unit = generator.uniform(0.5, 2, n), 10 ** generator.uniform(-3, 3)

        def fun(x, generator=generator, best=best, unit=unit):
            return unit * (offset - np.cos(x - best).mean() + generator.normal(0, deviation))

        def jac(x, generator=generator, best=best, unit=unit):
            errors = generator.normal(0, deviation * (gradient == "noisy"), x.size)
            return unit * (np.sin(x - best) / x.size + errors)

        result = cgx.auto(fun, np.zeros(n), jac=jac if gradient else None)
        if result.success:
            assert np.cos(result.x - best).mean() > 0.999
        else:
            (level,) = re.findall(r"noise of about (\de[-+]\d+)", result.message)
            assert 0.1 < float(level) / unit / deviation < 10 and "Noise hides" in result.message


@some_methods
@pytest.mark.parametrize("digits", [3, 6, 9])
def test_rounded_values(method, digits):
    clean = chain(3)
    result = clean.but(fun=lambda x: round(clean.fun(x), digits)).solve(method, False)
    assert result.success and clean.fun(result.x) - 3 < 10 * 10.0**-digits and result.nfev < 600


@some_methods
@either_way
@pytest.mark.parametrize("n", [3, MANY])
def test_single_precision(method, has_jac, n):
    clean = chain(n)
    problem = clean.but(
        fun=lambda x: np.float32(clean.fun(x.astype(np.float32))),
        jac=lambda x: clean.jac(x.astype(np.float32)).astype(np.float32),
    )
    result = problem.solve(method, has_jac)
    assert result.success and clean.fun(result.x) / n - 1 < 1e-5
    assert result.nfev < (150 if has_jac else 150 * n)


@over([cgx.auto, cgx.spdy])
def test_a_fit_through_an_ode_solver(method):
    times = np.linspace(0, 8, 12)

    def exact(p):
        return p[1] / (1 + (p[1] / 0.1 - 1) * np.exp(-p[0] * times))

    def simulated(p):
        return odeint(lambda y, t: p[0] * y * (1 - y / p[1]), 0.1, times, rtol=1e-6)[:, 0]

    data = exact([1.1, 4]) + 0.05 * np.cos(5 * times)
    result = method(lambda p: np.sum((simulated(p) - data) ** 2), [0.7, 3])
    expected = cgx.auto(lambda p: np.sum((exact(p) - data) ** 2), [0.7, 3], gtol=1e-7)
    assert result.success and result.x == pytest.approx(expected.x, abs=1e-3)
    assert result.nfev < 400 and abs(result.jac).max() < 0.05


# Tolerances that cannot be met


@main_methods
@pytest.mark.parametrize("n", [3, 10])
def test_a_tolerance_below_the_noise_ends_soon_and_x_is_vouched_for(method, n):
    problem = noisy(chain(n), 1e-7)
    result = problem.solve(method, False, gtol=1e-10)
    assert result.reason == "differences" and AT_MINIMUM in result.message
    assert error(result, problem) < 3e-3 and result.nfev < 500 * n


@main_methods
@either_way
def test_a_tolerance_below_rounding_ends_soon(method, has_jac):
    fit = cooling()
    result = fit.solve(method, has_jac, gtol=1e-30)
    assert result.reason == ("precision" if has_jac else "differences")
    assert AT_MINIMUM in result.message and error(result, fit) < 1e-6
    assert result.nfev < 4 * fit.solve(method, has_jac).nfev + 100


# Kinks


def crease():
    """No variable can fall alone from the line x[0] = x[1], though f falls along it to 0."""
    return Landscape(
        lambda x: 20 * abs(x[0] - x[1]) + (x.sum() - 4) ** 2,
        lambda x: 20 * np.sign(x[0] - x[1]) * np.array([1, -1]) + 2 * (x.sum() - 4),
        [0.2, -0.1],
    )


@main_methods
@either_way
@pytest.mark.parametrize("gtol", [None, 1e-5])
def test_a_crease_is_no_minimiser(method, has_jac, gtol):
    result = crease().solve(method, has_jac, gtol=gtol)
    is_vouched_for = result.success or AT_MINIMUM in result.message
    assert result.fun < 1e-6 or (not is_vouched_for and "minimiser" in result.message)
    assert result.nfev < 2500


@pytest.mark.parametrize("seed", range(12))
def test_a_hessian_from_across_a_curved_crease_is_not_used_again(seed):
    rng = np.random.default_rng(seed)
    slope = 10 ** rng.uniform(0, 2)
    result = cgx.auto(lambda x: slope * abs(x[1] - x[0] ** 2) + (x[0] - 1) ** 2, rng.normal(size=2))
    assert result.fun < 1e-4 or not result.success


@either_way
def test_a_minimum_at_a_kink_is_reached_and_the_run_ends_soon(has_jac):
    best = np.array([0.7, -1.3, 2.1])
    corner = Landscape(lambda x: abs(x - best).sum(), lambda x: np.sign(x - best), [0, 0, 0], best)
    result = corner.solve(cgx.auto, has_jac)
    assert error(result, corner) < 1e-4 and result.nfev < 2500


@some_methods
@either_way
def test_a_jump_in_curvature_is_no_kink(method, has_jac):
    rows = np.random.default_rng(1).standard_normal((20, 3))

    def pulls(x):
        return np.clip(rows @ x - 1, -0.2, 0.2)

    huber = Landscape(
        lambda x: pulls(x) @ (rows @ x - 1 - pulls(x) / 2), lambda x: pulls(x) @ rows, [1, 1, 1]
    )
    result = huber.solve(method, has_jac)
    assert result.success and abs(huber.jac(result.x)).max() < 1e-4


# Bounds where the slope is infinite


@either_way
@pytest.mark.parametrize("n", [2, 6, 30])
def test_entropy(has_jac, n):
    problem = entropy(n)
    result = problem.solve(cgx.auto, has_jac)
    assert result.success and result.x == pytest.approx(problem.best, rel=1e-3)
    assert result.nfev < (300 if has_jac else 400 * n)


@pytest.mark.parametrize("n", [MANY, 1000])
def test_entropy_of_many_variables(n):
    problem = entropy(n)
    result = problem.solve(cgx.auto)
    assert result.success and result.x == pytest.approx(problem.best, rel=0.05)
    assert result.nfev < 1000


@main_methods
@either_way
def test_a_start_on_a_bound_that_repels_infinitely(method, has_jac):
    problem = entropy(3, dearest=2).but(x0=[0, 1, 0])
    result = problem.solve(method, has_jac)
    assert result.success and result.x == pytest.approx(problem.best, rel=1e-4)


@main_methods
@either_way
@pytest.mark.parametrize("n", [2, MANY])
@pytest.mark.parametrize("gtol", [None, 1e-5])
def test_a_bound_that_attracts_infinitely(method, has_jac, n, gtol):
    rooted = np.arange(n) % 2 == 0
    problem = Landscape(
        lambda x: np.sum(np.where(rooted, np.sqrt(x), (x - 2) ** 2)),
        lambda x: np.where(rooted, 0.5 / np.sqrt(x), 2 * (x - 2)),
        np.linspace(0.6, 1.4, n),
        np.where(rooted, 0, 2),
        [(0, np.inf)] * n,
    )
    result = problem.solve(method, has_jac, gtol=gtol)
    assert result.success and error(result, problem) < 1e-4 and not result.x[rooted].any()
    if has_jac:
        assert (result.jac[rooted] == np.inf).all()
        np.testing.assert_array_equal(result.jac[~rooted], 2 * (result.x[~rooted] - 2))


@main_methods
@either_way
@pytest.mark.parametrize("unit", [1e-6, 1e-12])
def test_a_tiny_variable_is_not_converged_for_being_near_its_bound(method, has_jac, unit):
    problem = chain(2, 4.0).but(bounds=[(0, np.inf)] * 2).restated(units=unit)
    result = problem.solve(method, has_jac)
    assert result.success and error(result, problem, unit) < 1e-4


# Domains


@some_methods
@either_way
def test_a_far_probe_may_leave_the_domain(method, has_jac):
    """Only the search for a scale has cause to move the variables that f ignores."""
    fun = Recorded(lambda x: 1 + (x[0] - 2) ** 2 + 0 * math.exp(x[1]) + 0 * math.acos(x[2]))
    start = [0, 600, 0.99]
    result = Landscape(fun, lambda x: [2 * (x[0] - 2), 0, 0], start).solve(method, has_jac)
    assert result.success and result.x == pytest.approx([2, *start[1:]], abs=1e-5)
    assert result.nfev == fun.calls > len(fun.returned) - has_jac


@some_methods
@either_way
@pytest.mark.parametrize("side", [1, -1])
def test_a_minimiser_beside_a_wall_of_nan(method, has_jac, side):
    problem = Landscape(
        lambda x: 1 + (x[0] - 1) ** 2 if side * (x[0] - 1) > -1e-6 else np.nan,
        lambda x: 2 * (x - 1),
        [1 + side],
        1,
    )
    result = problem.solve(method, has_jac)
    assert result.success and error(result, problem) < 1e-5


@pytest.mark.parametrize("n", [10, 60, 300])
@pytest.mark.parametrize("method", [cgx.auto, cgx.spdy], ids=repr)
def test_an_exact_fit_that_is_computed_in_float32_is_a_success(method, n):
    generator = np.random.default_rng(0)
    design = generator.standard_normal((3 * n, n)).astype(np.float32)
    best = generator.standard_normal(n).astype(np.float32)

    def fg(x):
        residual = design @ x.astype(np.float32) - design @ best
        return np.mean(residual**2), 2 * residual @ design / np.float32(3 * n)

    result = method(fg, np.zeros(n), jac=True)
    assert result.success and abs(result.x - best).max() < 1e-4 and result.nfev < 250


@pytest.mark.parametrize("seed", range(12))
def test_a_crease_at_any_angle_is_no_false_success(seed):
    generator = np.random.default_rng(seed)
    normal, steep = np.array([1, -generator.uniform(0.5, 2)]), generator.uniform(3, 30)

    def fg(x):
        across, along = normal @ x, x.sum() - 4
        return steep * abs(across) + along**2, steep * np.sign(across) * normal + 2 * along

    result = cgx.spdy(fg, generator.uniform(-1, 1, 2), jac=True, maxfun=6000)
    assert result.fun < 1e-6 or not result.success
