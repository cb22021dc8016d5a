"""The solver's small rules of thumb. Each test fails if the rule that it names is taken out."""

import ctypes

import convex_fits
import families
import numpy as np
import pytest
from landscapes import Landscape, analytic, chain, cooling, noisy, valley
from records import assign, laid_out
from scipy.special import gammaln

import scipy_cgx as cgx
from scipy_cgx import _state
from scipy_cgx._check import applying, decision, describing, rays, with_hessian
from scipy_cgx._check.records import FAILED, Records
from scipy_cgx._loop import convergence, stopping, triggers
from scipy_cgx._metric import learning
from scipy_cgx._numba.interpreter import View

BY_PRODUCTS = {"measure_hessian": False}


def flags_in(record):
    kinds = [kind for _, kind in record._fields_]
    nested = [kind for kind in kinds if issubclass(kind, ctypes.Structure)]
    return kinds.count(ctypes.c_bool) + sum(map(flags_in, nested))


def test_the_state_has_at_most_60_flags():
    """A flag can couple any two parts of the solver, so a new one must replace an old one."""
    assert 0 < flags_in(_state.State) <= 60


# Whole runs. Like those of `families`, each function draws a problem and a test of its result.


def quartic(generator):
    n = generator.integers(2, 5)
    rows = generator.normal(size=(n, n))
    return families.low(
        analytic(lambda x: np.sum((rows @ x) ** 4), generator.normal(size=n)), 1e-10
    )


def inequalities(generator):
    n = generator.integers(3, 12)
    rows = generator.normal(size=(3 * n, n))
    limits = rows @ generator.normal(size=n) + generator.choice([0, 0.1])
    level = generator.choice([0, 1.0])
    problem = Landscape(
        lambda x: level + np.sum(np.maximum(rows @ x - limits, 0) ** 2),
        lambda x: 2 * np.maximum(rows @ x - limits, 0) @ rows,
        generator.normal(0, 4, n),
    )
    return families.low(problem, level + 1e-8)


def huge_units(generator):
    return families.low(chain(3).restated(units=10 ** generator.uniform(2, 12, 3)), 3 + 1e-6)


def many_odd_units(generator):
    return families.low(chain(110).restated(units=10 ** generator.uniform(-8, 8, 110)), 110 + 1e-6)


def rate_of_the_wrong_sign(generator):
    start = [generator.normal(), 10 ** generator.uniform(0, 2), -generator.uniform(0, 5)]
    return families.low(cooling().but(x0=start), np.inf)


def huge_values(generator):
    """No gradient can be as small as 1e-5, but it can come close to its own rounding."""
    clean = chain(3, generator.uniform(0, 2))
    problem = clean.restated(10 ** generator.uniform(11, 13))
    return problem, lambda result: result.success and abs(clean.jac(result.x)).max() < 1e-13


def warm_start(generator):
    design, data = np.vander(np.linspace(0, 1, 20), 4), generator.normal(size=20)
    best = np.linalg.lstsq(design, data)[0]
    start = best + 1e-8 * generator.normal(size=4)
    problem = analytic(lambda x: 1e8 * np.sum((design @ x - data) ** 2), start, best)
    return families.near(problem, 1e-6)


def underdispersed_counts(generator):
    """A negative binomial's size goes to infinity, where the likelihood loses its digits."""
    counts = generator.binomial(40, 0.1, 100)

    def loss(logs):
        mean, size = np.exp(logs)
        odds = size * np.log(size / (size + mean)) + counts * np.log(mean / (size + mean))
        return -np.sum(gammaln(counts + size) - gammaln(size) + odds)

    return families.low(Landscape(loss, None, [0.0, 0.0]), loss(np.log([counts.mean(), 1e3])))


def rounded_values(generator):
    digits, clean = int(generator.integers(3, 10)), cooling()
    problem = clean.but(fun=lambda x: round(float(clean.fun(x)), digits))
    return families.low(problem, clean.fun(clean.best) + 100 * 10.0**-digits, clean)


def network(generator):
    """Forty units of tanh, which can fit the curve exactly."""
    t = np.linspace(-1, 1, 30)[:, None]

    def both(x):
        slopes, offsets, weights = x.reshape(3, -1)
        units = np.tanh(t * slopes + offsets)
        misses = units @ weights - np.sin(2 * t[:, 0])
        pulls = misses[:, None] * (1 - units * units) * weights
        return misses @ misses / 60, np.r_[(pulls * t).sum(0), pulls.sum(0), misses @ units] / 30

    start = generator.normal(size=120)
    return families.low(Landscape(lambda x: both(x)[0], lambda x: both(x)[1], start), 1e-5)


def many_ridges(generator):
    """Each variable starts on its bound with a slope of 0, and most are then on a maximum."""
    squares = generator.uniform(0.5, 2, 2500)
    problem = Landscape(
        lambda x: np.sum(np.log1p(x * x) + squares / (1 + x * x)),
        lambda x: 2 * x * (1 + x * x - squares) / (1 + x * x) ** 2,
        np.zeros(2500),
        np.sqrt(np.maximum(squares - 1, 0)),
        [(0, np.inf)] * 2500,
    )
    return families.low(problem, problem.fun(problem.best) + 1e-5)


CASES = {
    "size given to a variable at zero": (quartic, cgx.auto, False, 12, 1000),
    "an edge of a flat set is no noise": (inequalities, cgx.auto, False, 6, np.inf),
    "fewer blocks once f has gone": (inequalities, cgx.smr, True, 12, 163),
    "the flat side of a hinge": (families.hinges, cgx.smr, False, 12, 143),
    "a feeble slope holds no bound": (families.saddle_on_a_bound, cgx.auto, True, 3, np.inf),
    "slopes that contradict values": (families.idle_rate, cgx.auto, False, 12, 175),
    "a first difference that is lost": (families.lopsided_saddle, cgx.smr, False, 12, 126),
    "more digits for a cheap run": (families.activation, cgx.auto, True, 12, np.inf),
    "one interval grows while f is linear": (huge_units, cgx.auto, False, 12, 160),
    "many do so, and become the diagonal": (many_odd_units, cgx.auto, True, 4, 130),
    "balancing goes on while one grows": (many_odd_units, cgx.smr, True, 4, 720),
    "an earlier check on an asymptote": (rate_of_the_wrong_sign, cgx.auto, True, 12, 1300),
    "polishing down to the gradient's error": (huge_values, cgx.auto, True, 4, np.inf),
    "a check when f has no digits left": (warm_start, cgx.smr, True, 6, 17),
    "an early look along a large variable": (underdispersed_counts, cgx.auto, False, 10, 175),
    "the last digit of f is noise": (rounded_values, cgx.auto, False, 20, np.inf),
    "a loss near zero needs no more digits": (network, cgx.auto, True, 3, 350),
    "a better way off a ridge, and any fall along it": (many_ridges, cgx.auto, True, 5, np.inf),
}


@pytest.mark.parametrize("rule", CASES)
def test_a_family_needs(rule):
    family, method, has_jac, draws, mean_calls = CASES[rule]
    calls = []
    for seed in range(draws):
        problem, is_solved = family(np.random.default_rng(seed))
        result = problem.solve(method, has_jac, maxfun=6000)
        assert is_solved(result), seed
        calls.append(result.nfev)
    assert np.mean(calls) <= mean_calls


@pytest.mark.parametrize(
    ("seed", "n", "has_jac", "method", "options", "most_calls"),
    [
        pytest.param(3009, 201, True, cgx.smr, {}, 1800, id="an interval leaps from zero"),
        pytest.param(3001, 2, False, cgx.auto, {}, 100, id="central differences if curved"),
        pytest.param(3009, 3, False, cgx.auto, {"tol": 1e-8}, 120, id="or if steps gain little"),
        pytest.param(3010, 3, True, cgx.auto, BY_PRODUCTS, 200, id="a stall ends the wait"),
    ],
)
def test_a_convex_fit_needs(seed, n, has_jac, method, options, most_calls):
    fit = convex_fits.draw(seed, n)
    fun = fit.both if has_jac else lambda x: fit.both(x)[0]
    result = method(fun, fit.x0, jac=has_jac or None, bounds=fit.bounds, **options)
    assert result.success and fit.excess(result.x) <= convex_fits.TOLERANCE
    assert result.nfev <= most_calls


@pytest.mark.parametrize("seed", [1, 7, 14, 16])
def test_a_kink_just_beyond_the_closer_nodes_is_no_minimum(seed):
    generator = np.random.default_rng(seed)
    steepness = 10 ** generator.uniform(0, 2)
    problem = Landscape(
        lambda x: steepness * abs(x[1] - x[0] ** 2) + (x[0] - 1) ** 2,
        None,
        generator.normal(size=2),
    ).restated(level=generator.choice([0, 1.0]), origin=generator.choice([0, 1e3]))
    assert not problem.solve(cgx.auto, False, maxfun=6000).success


@pytest.mark.parametrize("seed", [2, 6, 16])
def test_the_bend_of_a_valley_in_heavy_noise_is_no_curvature(seed):
    generator = np.random.default_rng(seed)
    deviation, clean = (
        10 ** generator.uniform(-3, -0.5),
        valley().but(x0=generator.uniform(-2, 2, 2)),
    )
    result = noisy(clean, deviation).solve(cgx.auto, False)
    assert not result.success or clean.fun(result.x) < 10 * deviation


def test_an_exact_gradient_shows_a_minimum_in_heavy_noise():
    generator = np.random.default_rng(16)
    deviation, clean = 10 ** generator.uniform(-2, 0.5), chain(4, generator.uniform(0, 2))
    result = noisy(clean, deviation).solve(cgx.auto)
    assert result.success and result.x == pytest.approx(clean.best, abs=1e-4)


def test_wider_intervals_reach_a_tolerance_in_noise():
    for seed in range(12):
        generator = np.random.default_rng(seed)
        clean = chain(3, generator.uniform(0, 2))
        result = noisy(clean, 10 ** generator.uniform(-10, -8)).solve(cgx.smr, False, gtol=1e-5)
        assert result.success and abs(clean.jac(result.x)).max() < 3e-5


def test_a_corner_needs_no_accurate_differences():
    options = {"bounds": [(0, 2)] * 3, "gtol": 1e-5, "as_published": True}
    result = cgx.smr(lambda x: 1e11 + 100 * x.sum(), np.ones(3), **options)
    assert result.success and not result.x.any()


def test_a_curvature_that_is_lost_in_rounding_leaves_the_hessian_unmeasured():
    result = cgx.auto(lambda x: 1 + (x[0] - 1) ** 2 + 1e-16 * (x[1] - 1) ** 2, [3.0, 2.0])
    assert result.success and not result.hess_inv.measured


# Single rules, on a state that is set by hand


@pytest.fixture
def s():
    """A run with a gradient and the default stop, in which f has fallen from 2 to 1."""
    s = laid_out(np.ones(2), dense_up_to=100, most_dense=2000, maxiter=np.inf)[0]
    assign(s.progress, nit=40, nfev=50, f_start=2.0, x_start_max=1.0)
    assign(s.progress.iterate, f=1.0, gnorm=1.0, xmax=1.0)
    return s


@pytest.mark.parametrize(
    ("misfit", "last_fall", "counts"),
    [(2, 1, True), (50, 1, False), (50, 1e-9, True), (np.inf, 1e-9, False)],
    ids=["the metric's step", "a misjudged step", "twice in a row", "a step that was cut short"],
)
def test_a_small_fall_meets_ftol_unless_the_solver_may_have_caused_it(s, misfit, last_fall, counts):
    s.settings.ftol, s.progress.step.misfit, s.progress.last_fall = 1e-6, misfit, last_fall
    assert stopping._may_meet_ftol(s, 1e-9) == counts


def test_a_factored_hessian_is_given_up_before_ftol_is_met(s):
    s.settings.ftol, s.settings.may_rescale, s.hooks.preconditioner = 1e-6, True, 1
    assert not stopping._may_meet_ftol(s, 1e-9) and s.progress.check.slow_at == 0


def test_steps_within_the_rounding_of_float32_end_in_a_stall(s):
    run = s.progress
    run.precision.eps, run.step.alpha, run.direction.dmax = _state.SINGLE_EPS, 1e-6, 1.0
    assert stopping._has_exhausted_float32(s.settings, run)
    run.gain.nit = run.nit - 1
    assert not stopping._has_exhausted_float32(s.settings, run)


def test_long_steps_of_a_grown_x_bring_the_first_check_forward(s):
    run = s.progress
    run.step.alpha, run.direction.dmax = 1.0, 1.0
    assert triggers._first_enough(run, True) < _state.EPS
    run.iterate.xmax = 10.0
    assert triggers._first_enough(run, True) > 1e-6


def test_steady_progress_lifts_the_limit_on_calls_that_a_pause_had_set(s):
    run = s.progress
    run.stop.most_calls, run.stop.progress.nit, run.stop.progress.f = 60, 39, 1.5
    convergence.follow(run, 2)
    assert run.stop.most_calls == 0


def test_a_value_that_a_check_has_found_wanting_does_not_pass_for_zero_again(s):
    run = s.progress
    run.f_start, run.stop.first_gnorm, run.iterate.gnorm = 1e20, 1e20, 1e-6
    convergence.follow(run, 2)
    assert run.stop.holds
    convergence.restart(run)
    convergence.follow(run, 2)
    assert not run.stop.holds


def test_a_fall_that_is_faint_beside_the_noise_may_be_left():
    figures = View(Records()).verdict.figures
    decision.begin(figures, f=1e-3, fall=100.0, gnorm=1.0, noise=1e-8)
    assert figures.tail > 100 * figures.noise


def test_a_far_start_does_not_make_what_is_left_seem_the_tail_of_an_asymptote():
    figures = View(Records()).verdict.figures
    decision.begin(figures, f=1.0, fall=1e20, gnorm=1e-6, noise=1e-16)
    assert not decision.heads_for_zero(figures, f=1.0, predicted=1e-3)
    assert figures.tail < 1e-3


@pytest.mark.parametrize(
    ("n", "has_gradient", "cause", "f", "nfev", "is_formed"),
    [
        pytest.param(150, True, _state.SETTLED, 1.0, 300, True, id="cheap at the end"),
        pytest.param(150, True, _state.OVERDUE, 1.0, 300, False, id="dear midway"),
        pytest.param(150, False, _state.SETTLED, 1.0, 12_000, False, id="dear by values"),
        pytest.param(150, True, _state.SETTLED, 1e-20, 20, True, id="an exact fit"),
        pytest.param(500, True, _state.SETTLED, 1e-20, 20, False, id="a large exact fit"),
    ],
)
def test_when_a_larger_hessian_is_worth_its_calls(s, n, has_gradient, cause, f, nfev, is_formed):
    run, p = s.progress, View(Records()).point
    run.check.cause, run.nfev, run.pairs.has_scaled = cause, nfev, True
    assign(p, n=n, has_gradient=has_gradient, f=f, fall=1.0, gnorm=1.0)
    assert describing.wants_hessian(s, p, 0) == is_formed


@pytest.mark.parametrize(("xmax", "noise"), [(1.5, 1e-9), (5.0, 0.0)])
def test_noise_is_measured_again_once_x_has_grown(s, xmax, noise):
    records = View(Records())
    assign(s.progress.check, noise=1e-9, noise_at=1.0, size=1.0)
    assign(records.point, f=1.0, xmax=xmax)
    describing.describe_previous(s.progress.check, records.point, records.pause, records.verdict)
    assert records.pause.previous.noise == noise


@pytest.mark.parametrize(("gnorm", "stalls"), [(0.4, 0), (0.6, 1)])
def test_a_run_whose_gradient_has_met_its_goal_has_not_stalled(s, gnorm, stalls):
    check, p = s.progress.check, View(Records()).point
    assign(check, f=1.0, gnorm_goal=0.5, cause=_state.SETTLED)
    assign(p, f=1.0, gnorm=gnorm)
    assert describing.count_stalls(check, p) == stalls


def test_a_loss_at_zero_needs_no_more_hessians_after_a_step_that_failed():
    records = View(Records())
    assign(records.point, f=1e-13, fall=1.0)
    assign(records.verdict.figures, predicted=1e-13, trial=FAILED)
    records.pause.rule_holds = True
    with_hessian._relax_tolerance(records.point, records.pause, records.verdict, length=1.0)
    assert records.verdict.figures.tolerance > 1e-13


def test_a_loss_on_its_way_to_zero_is_checked_again_once_it_is_all_but_there():
    records = View(Records())
    assign(records.point, f=1e-12, fall=1.0)
    assign(records.verdict.figures, predicted=1e-12, span=1e-12)
    assert applying._trigger_fall(records.point, records.verdict) > 1e-16


def test_the_fall_beside_a_logarithms_pole_is_no_jump():
    def ray(step):
        return -np.log(step + 1e-6)

    assert rays.largest_jump(ray, ray(0.0), 1.0, ray(1.0)) == 0
    assert rays.largest_jump(lambda step: -float(step > 0.3), 0.0, 1.0, -1.0) == 1


def test_a_whole_hessian_in_the_pairs_keeps_the_base_that_it_was_measured_on():
    s = laid_out(np.ones(2), memory=2, rescales=False)[0]
    s.progress.pairs.room, s.settings.least_pairs = 2, 1
    learning.add_conjugate_pair(s)
    learning._choose_base(s, 1.0, 1.0, 4.0, 4.0, 1.0)
    assert s.progress.pairs.scale == 1
