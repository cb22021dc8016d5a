"""The default stop ends a run when its work is done, and no sooner."""

import itertools
import logging

import numpy as np
import pytest
from landscapes import chain
from scipy.optimize import Bounds, minimize
from support import Recorded, main_methods, over, random_quadratic, solve

import scipy_cgx as cgx

two_methods = over([cgx.auto, cgx.smr])


def peers_calls(fg, x0, bounds=None):
    """L-BFGS-B's, to a gradient of 1e-5."""
    return solve("L-BFGS-B", fg, x0, bounds, ftol=0).nfev


def checks_in(caplog):
    return [record for record in caplog.records if " calls: " in record.getMessage()]


def raised(fg):
    return lambda x: (fg(x)[0] + 1, fg(x)[1])


def spread_quadratic(n, condition):
    """Its Hessian is diagonal in the Fourier basis, so it is dense and yet cheap."""
    generator = np.random.default_rng(n)
    curvatures, centre = np.geomspace(1, condition, n), generator.normal(size=n)

    def fg(x):
        g = np.fft.irfft(curvatures[: n // 2 + 1] ** 2 * np.fft.rfft(x - centre), n)
        return 1 + (x - centre) @ g / 2, g

    return fg, centre


@main_methods
@pytest.mark.parametrize("n", [2000, 60_000])
def test_a_large_run_ends_a_few_calls_after_the_rule_holds(method, n):
    fg = Recorded(spread_quadratic(n, 30)[0])
    result = solve(method, fg, np.zeros(n))
    gnorms, values = np.array([abs(g).max() for _, g in fg.returned]), fg.values
    holds = (gnorms <= min(1e-5, 1e-7 * gnorms[0])) & (values - 1 <= 1e-10)
    assert result.reason == "gtol" and abs(result.jac).max() <= min(1e-5, 1e-7 * gnorms[0])
    assert result.fun - 1 <= 1e-10 and result.nfev <= 1.25 * holds.argmax() + 20


@pytest.mark.parametrize("n", [101, 150, 300])
def test_no_hessian_is_formed_only_to_confirm_the_rule(n):
    fg = raised(random_quadratic(n, 1e3)[0])
    plain = solve(cgx.auto, fg, np.zeros(n))
    asked = solve(cgx.auto, fg, np.zeros(n), measure_hessian=True)
    assert plain.success and not plain.hess_inv.measured and asked.hess_inv.measured
    assert asked.nfev >= plain.nfev + n


@two_methods
@pytest.mark.parametrize("n", [10, 100, 101, 3000])
def test_a_start_at_the_answer_costs_one_check(method, n, caplog):
    problem = chain(n).but(x0=chain(n).solve(cgx.auto).x)
    caplog.clear()
    with caplog.at_level(logging.DEBUG, "scipy_cgx.check"):
        result = problem.solve(method)
    assert result.success and result.nfev <= min(n, 100) + 50
    assert len(checks_in(caplog)) == 1 or (result.nit == 1 and n <= 100)  # after Newton's step


@two_methods
@pytest.mark.parametrize("n", [50, 1000])
def test_a_start_near_the_answer_at_most_doubles_its_calls(method, n):
    """1e-7 of its first gradient is below the rounding errors."""
    fg, centre = spread_quadratic(n, 30)
    x0 = centre + 1e-6 * np.cos(np.arange(n))
    result = solve(method, lambda x: tuple(np.float64(1e-2) * part for part in fg(x)), x0)
    assert result.success and abs(result.x - centre).max() < 1e-6
    assert result.nfev <= 40 + (n if n <= 100 else 0)


@pytest.mark.parametrize("hidden", [8, 40])
def test_a_loss_that_tends_to_zero_ends(hidden):
    t = np.linspace(-1, 1, 60)

    def fg(x):
        slopes, shifts, weights = x.reshape(3, -1)
        units = np.tanh(np.outer(t, slopes) + shifts)
        miss = (units @ weights - np.exp(t)) / t.size
        inner = miss[:, None] * (1 - units**2) * weights
        return t.size * miss @ miss / 2, np.r_[t @ inner, inner.sum(0), miss @ units]

    result = solve(cgx.auto, fg, np.random.default_rng(hidden).normal(size=3 * hidden))
    assert result.success and result.fun < 1e-7 and result.nfev < 5000


@two_methods
@pytest.mark.parametrize("n", [5, 40, 100, 101])
@pytest.mark.parametrize("factor", [1, 1e12])
def test_a_continuous_gradient_is_no_kink(method, n, factor):
    for seed in range(4):
        generator = np.random.default_rng([n, seed])
        rows, centre = generator.normal(size=(2 * n, n)), generator.normal(size=n)
        limits = rows @ centre + generator.random(2 * n) * (np.arange(2 * n) % 2)

        def fg(x, rows=rows, limits=limits, centre=centre):
            """Half of the hinges pass through the minimiser."""
            excess, gap = np.maximum(rows @ x - limits, 0), 1e-2 * (x - centre)
            f, g = 1 + excess @ excess + gap @ (x - centre), 2 * (excess @ rows + gap)
            return factor * f, factor * g

        result = solve(method, fg, np.zeros(n))
        assert result.fun / factor < 1 + 1e-6 and "f is not smooth" not in result.message
        # In large units nothing says when to stop, and a run that crawls there may give up.
        assert result.success or factor > 1, result.message


@pytest.mark.parametrize("n", [60, 100, 101])
def test_a_flat_set_with_edges_costs_one_check(n):
    for seed in range(4):
        generator = np.random.default_rng([n, seed])
        rows = generator.normal(size=(4 * n, n))
        limits = rows @ generator.normal(size=n) + generator.random(4 * n) / 2

        def fg(x, rows=rows, limits=limits):
            excess = np.maximum(rows @ x - limits, 0)
            return 2 + excess @ excess, 2 * excess @ rows

        result = solve(cgx.auto, fg, np.zeros(n))
        assert result.success and result.fun < 2 + 1e-9
        assert result.nfev <= 3 * peers_calls(fg, np.zeros(n)) + n + 100


@pytest.mark.parametrize(("n", "weakest"), [(101, 1e-12), (300, 1e-12), (1000, 1e-10)])
def test_one_weak_direction_is_found(n, weakest):
    for seed in range(4):
        generator = np.random.default_rng([n, seed])
        weak, curvatures = generator.normal(size=n), generator.uniform(0.2, 1, n)
        weak /= np.linalg.norm(weak)

        def fg(x, weak=weak, curvatures=curvatures):
            along = weak @ x
            gap, rest = along - weakest**-0.5, x - 1 - (along - weak.sum()) * weak
            pull = curvatures * rest
            f = 1 + rest @ pull + weakest * gap**2
            return f, 2 * (pull + (weakest * gap - weak @ pull) * weak)

        result = solve(cgx.auto, fg, np.zeros(n))
        assert result.success and result.fun < 1 + 1e-4


def twin_wells(half, depth, seed):
    """It is symmetric in its halves, and curves down by `depth` along one of their differences."""
    generator = np.random.default_rng([half, seed])
    way, centre = generator.normal(size=(2, half))
    way /= np.linalg.norm(way)
    curvatures = generator.uniform(0.2, 1, half)

    def fg(x):
        total, gap = x[:half] + x[half:] - centre, x[:half] - x[half:]
        along = way @ gap
        across, well = gap - along * way, depth * along**2 - 1
        pull = across + depth * well * along * way
        f = (curvatures @ total**2 + across @ across) / 2 + well**2 / 4
        return f, np.r_[curvatures * total + pull, curvatures * total - pull]

    return fg


@two_methods
@pytest.mark.parametrize("half", [50, 51, 400, 30_000])
def test_a_shallow_saddle_on_a_plane_of_symmetry_is_left(method, half):
    for seed in range(3 if half < 1000 else 1):
        result = solve(method, twin_wells(half, 1e-4, seed), np.zeros(2 * half))
        assert result.success and result.fun < 1e-6


@two_methods
@pytest.mark.parametrize("n", [100, 101, 2000])
def test_variables_that_sit_at_zero_without_slope_are_searched(method, n):
    rest = chain(n - 2)

    def fg(x):
        u, v, others = x[0], x[1], x[2:]
        f = rest.fun(others) + (u - v) ** 2 + (1e-4 * u * v - 1) ** 2
        pull = 2e-4 * (1e-4 * u * v - 1)
        return f, np.r_[2 * (u - v) + pull * v, 2 * (v - u) + pull * u, rest.jac(others)]

    result = solve(method, fg, np.zeros(n))
    assert result.success and result.fun == pytest.approx(n - 2, abs=1e-6)


@over([cgx.auto, cgx.cgbb])
def test_variables_near_zero_do_not_bring_check_after_check(method, caplog):
    """Among so many, some always have a long outward step, as those that run off do."""
    n, generator = 20_000, np.random.default_rng(0)
    first, second = generator.integers(n, size=(2, 2 * n))
    weights, labels = 10 ** generator.uniform(-3, -1, n), generator.normal(size=n)

    def fg(x):
        gap = x[first] - x[second]
        size = np.sqrt(gap**2 + 1e-3)
        pull = np.bincount(first, gap / size, n) - np.bincount(second, gap / size, n)
        return size.sum() / 50 + weights @ (x - labels) ** 2, pull / 50 + 2 * weights * (x - labels)

    with caplog.at_level(logging.DEBUG, "scipy_cgx.check"):
        assert solve(method, fg, np.zeros(n)).success
    assert sum("overdue" in record.getMessage() for record in caplog.records) <= 2


def test_the_search_is_short_where_no_symmetry_shows(caplog):
    with caplog.at_level(logging.DEBUG, "scipy_cgx.check"):
        assert solve(cgx.auto, spread_quadratic(3000, 100)[0], np.zeros(3000)).success
    calls = int(checks_in(caplog)[-1].getMessage().split(" calls: ")[0].split()[-1])
    assert calls <= 10


def test_a_budget_that_ends_during_the_wait_for_the_rule_is_no_failure():
    fg, _ = spread_quadratic(1000, 30)
    fg = Recorded(lambda x, fg=fg: tuple(1e-3 * part for part in fg(x)))
    whole = solve(cgx.auto, fg, np.zeros(1000))
    result = solve(cgx.auto, fg, np.zeros(1000), maxfun=whole.nfev - 12)
    assert result.success and "not checked" in result.message and abs(result.jac).max() <= 1e-5


@two_methods
@pytest.mark.parametrize("n", [4, 100, 101, 1000])
@pytest.mark.parametrize("bad", [np.inf, np.nan])
@pytest.mark.parametrize("bounds", [None, Bounds(-5, 5)], ids=["free", "boxed"])
def test_a_gradient_that_stops_being_finite_is_named(method, n, bad, bounds):
    problem = chain(n)
    for good_calls in 1, 2, 4, 7, 11:
        calls = itertools.count()

        def fg(x, calls=calls, good_calls=good_calls):
            assert np.isfinite(x).all()
            return problem.fun(x), problem.jac(x) + (0 if next(calls) < good_calls else bad)

        result = solve(method, fg := Recorded(fg), problem.x0, bounds)
        assert result.status == 3 and result.fun == problem.fun(result.x)
        assert result.fun <= fg.values[:good_calls].min()


def test_a_step_that_a_poor_hessian_cut_short_does_not_meet_ftol():
    """Counts under a blur, by their logarithms. The Hessian is banded, and far from definite."""
    kernel = np.exp(-(np.arange(-8, 9) ** 2) / 12)

    def blur(x):
        return np.convolve(np.r_[x[-8:], x, x[:8]], kernel / kernel.sum(), "valid")

    for seed in range(6):
        counts = blur(500 * np.exp(2 * blur(np.random.default_rng(seed).normal(size=1000))))

        def fg(z, counts=counts):
            mean = blur(np.exp(z))
            deviance = np.sum(mean - counts + counts * np.log(counts / mean))
            return deviance, np.exp(z) * blur(1 - counts / mean)

        with np.errstate(all="ignore"):
            options = {"ftol": 1e-6, "maxiter": 150}
            result = minimize(fg, np.zeros(1000), jac=True, method=cgx.auto, options=options)
        assert not result.success or result.fun < 20


@pytest.mark.parametrize("seed", range(40))
def test_a_gradient_that_will_not_fall_at_a_minimiser_is_not_chased_for_long(seed):
    """A year's square has a slope of order 1 where f is least to its last digit."""
    rng = np.random.default_rng(seed)
    site, year = np.arange(1500) % 60, rng.uniform(2000, 2020, 1500)
    design = np.c_[year, year**2, np.ones(1500), np.eye(60)[site, 1:]]
    y = rng.normal(0, 0.3, 60)[site] - 0.002 * (year - 2015) ** 2 + rng.normal(0, 0.3, 1500)

    def fun(b):
        residuals = design @ b - y
        return residuals @ residuals / 2, design.T @ residuals

    result = cgx.auto(fun, np.zeros(62), jac=True)
    centred = np.c_[np.vander(year - 2010, 3), design[:, 3:]]
    assert result.success and result.nfev < 800
    assert result.fun == pytest.approx(np.linalg.lstsq(centred, y)[1][0] / 2, abs=1e-6)
