"""Each heuristic of the loop, around the line searches, in a case that needs it."""

import itertools

import numpy as np
import pytest
from formulas import EXPONENTIALS_START, exponentials
from records import assign, laid_out, with_fields
from support import START, Recorded, random_quadratic, rosen_pair, solve, stored

import scipy_cgx as cgx
from scipy_cgx import problems
from scipy_cgx._loop import (
    best,
    bracket,
    direction,
    first_trial,
    line_search,
    recovery,
    step,
    stopping,
)
from scipy_cgx._searches import SEARCHES
from scipy_cgx._state import (
    AT_ITERATE,
    CONFIRM,
    CONTINUE,
    EPS,
    EVALUATE,
    FRESH_DIRECTION,
    ON_LINE,
    RECOVER,
    RUNNING,
    STALLED,
    STUCK,
    TRIAL,
    UNBOUNDED,
    Evaluation,
    Products,
)


@pytest.fixture
def s():
    """A state at x = 1, where f = 1 and d = -1 has the slope -1."""
    s, vectors, _ = laid_out([1.0], gtol=1e-9, maxiter=np.inf, checks=False, default_stop=False)
    vectors[s.vectors.rows.d] = -1
    run = s.progress
    assign(run, nit=1, nfev=9, f_start=100.0, x_start_max=1.0, phase=RECOVER)
    assign(run.iterate, f=1.0, gnorm=1.0, xmax=1.0)
    assign(run.direction, slope=-1.0, dd=1.0, dmax=1.0)
    run.direction.first_breakpoint = run.direction.last_breakpoint = run.search.breakpoint = np.inf
    run.precision.single, run.search.high.slope = False, np.nan
    with np.errstate(all="ignore"):
        yield s


def quartic(x):
    return np.sum(x**4), 4 * x**3


# First trials


@pytest.mark.parametrize(
    ("decrease", "pairs", "starts_short", "least", "most"),
    [
        pytest.param(-0.1, 0, False, 0.15, 1.5, id="shorter after a small decrease"),
        pytest.param(-20.0, 0, False, 3, 15, id="longer after a large one"),
        pytest.param(-1e12, 0, False, 2, 100, id="but not without limit"),
        pytest.param(-20.0, 3, False, 1, 1, id="a unit step with pairs"),
        pytest.param(-2.0, 0, True, 0.1, 1, id="well short for an exact search"),
    ],
)
def test_the_first_trial_after_a_step_of_two(s, decrease, pairs, starts_short, least, most):
    assign(s.progress.step, alpha=2.0, length=2.0, decrease=decrease)
    s.progress.pairs.count = s.settings.memory = pairs
    s.settings.starts_short = starts_short
    assert least <= first_trial.first_step(s) <= most


def test_a_first_trial_that_x_cannot_resolve_is_lengthened_before_it_is_evaluated():
    fg = Recorded(lambda x: quartic(x - 1e8))
    assert solve(cgx.prp, fg, [1e8 + 1], gtol=1e-3, initial_step=1e-20).success
    assert fg.points[1] != fg.points[0]


def test_the_step_that_scales_the_first_pair_is_more_exact_than_later_ones():
    result = solve(cgx.auto, quartic, [1.0], gtol=0, initial_step=0.1, maxiter=1)
    assert abs(result.jac[0]) <= 0.4 * 4


def test_a_trial_that_meets_the_tolerance_ends_the_run_however_steep():
    result = solve(cgx.prp, quartic, [1.0], gtol=3, initial_step=0.1)
    assert result.success and result.nfev == 2


def test_no_slope_is_estimated_where_the_value_rules_a_trial_out():
    fun = Recorded(lambda x: (x[0] - 1) ** 2 + 0.1)
    cgx.prp(fun, [0.5], gtol=1e-5, initial_step=1000.0, maxiter=1)
    assert sum(x[0] > 500 for x in fun.points) == 1


# The allowance for noise


def allowance(run):
    first_trial.allow_for_noise(run)
    return run.search.noise


def test_single_precision_values_get_an_allowance_to_suit_once_it_is_no_chance(s):
    s.progress.precision.single = True
    assert allowance(s.progress) > np.finfo(np.float32).eps
    s.progress.nfev = 1
    assert allowance(s.progress) < 1e-10


def test_the_allowance_covers_the_rounding_of_x_and_a_coarsely_rounded_f(s):
    s.progress.iterate.sensitivity = 1e9
    assert allowance(s.progress) >= 1e9 * EPS
    s.progress.precision.quantum = 0.01
    assert allowance(s.progress) >= 0.01


def test_noise_that_one_search_met_is_allowed_for_in_the_next(s):
    run = s.progress
    assign(run.search, found_noise=True, noise=1e-8)
    assign(run.trial, step=1.0, f=0.5)
    run.step.fraction = 1.0
    step._record(run)
    assert allowance(run) == pytest.approx(0.5e-8)


def test_an_f_that_has_cancelled_to_zero_may_still_be_noisy(s):
    s.progress.iterate.f = 0.0
    allowance(s.progress)
    assert s.progress.search.max_noise > EPS * s.progress.f_start


def test_no_allowance_lifts_a_run_above_its_start(s):
    s.progress.f_start, s.progress.precision.quantum = 1.001, 0.5
    assert allowance(s.progress) <= s.progress.search.max_noise < 0.0011


def test_of_two_values_equal_to_rounding_the_flatter_point_is_the_best(s):
    kept = s.progress.best
    assert best.offer(kept, Evaluation(1.0, 1.0, 0.0, 1e-3), 9.0)
    assert best.offer(kept, Evaluation(2.0, 1 + EPS, 0.0, 1e-9), 9.0)
    assert not best.offer(kept, Evaluation(3.0, 1 - EPS, 0.0, 1e-6), 9.0)
    assert not best.offer(kept, Evaluation(4.0, 1 + 1e-12, 0.0, 0.0), 9.0)


# Interpolated steps


@pytest.mark.parametrize(
    ("minimiser", "change", "trusted"),
    [
        (0.5, {}, True),
        (1.5, {}, True),
        pytest.param(1e-3, {}, False, id="far behind"),
        pytest.param(3.0, {}, False, id="far ahead"),
        pytest.param(3.0, {"pairs": 2}, True, id="as far ahead, with pairs"),
        pytest.param(0.5, {"bulge": 0.02}, False, id="no parabola"),
        pytest.param(1.5, {"breakpoint": 1.2}, False, id="past a breakpoint"),
        pytest.param(0.5, {"xmax": 1e15}, False, id="too fine for x"),
        pytest.param(0.5, {"ftol": 0.1}, False, id="near ftol"),
    ],
)
def test_when_a_parabolas_minimiser_is_taken_without_evaluating_it(s, minimiser, change, trusted):
    run, f = s.progress, 0.5 / minimiser + change.get("bulge", 0)
    assign(run.trial, step=1.0, f=f, slope=1 / minimiser - 1)
    run.pairs.count, run.iterate.xmax = change.get("pairs", 0), change.get("xmax", 1.0)
    run.search.breakpoint = change.get("breakpoint", np.inf)
    fraction = line_search._interpolated_fraction(run, change.get("ftol", 0.0))
    assert fraction == pytest.approx(minimiser if trusted else 1)


def test_an_interpolated_point_that_proves_high_is_given_up_and_the_next_step_evaluated(s):
    def fg(x):  # a parabola, but for a bump on its minimiser
        bump = 3 * np.exp(-1e4 * x @ x)
        return x @ x + bump, 2 * x - 2e4 * x * bump

    options = {"memory": 0, "gtol": 1e-6, "initial_step": 0.6}
    misled = solve(cgx.auto, fg, [1.0], maxfun=3, **options)
    assert stored(misled, "interpolation_failed") and misled.x == pytest.approx([0.4])
    assert solve(cgx.auto, fg, misled.x, resume=misled, **options).fun < 0.01

    assign(s.progress.trial, step=1.0, f=1.0, slope=1.0)  # a perfect parabola
    s.progress.interpolation_failed = True
    assert line_search._interpolated_fraction(s.progress, 0.0) == 1


@pytest.mark.parametrize("interpolated", [True, False])
def test_a_search_from_an_interpolated_point_gives_up_early(s, interpolated):
    run, search = s.progress, s.progress.search
    s.hooks.judge_trial = SEARCHES["approximate-wolfe"].judge_trial.address
    assign(run.iterate, interpolated=interpolated, xmax=0.0)
    assign(search, c1=1e-4, c2=0.1, first_c2=0.1, max_step=np.inf)
    bracket.begin(search, 1.0, -1.0, 1.0)
    verdict = CONTINUE
    while verdict == CONTINUE:  # the slope at the start was wrong: the line only rises
        assign(run.trial, step=search.step, f=1 + search.step, slope=1.0, gnorm=1.0)
        verdict = line_search._judge(s, True)
    assert (search.trials < 15) == interpolated
    recovery.recover(s)
    assert (run.phase == CONFIRM) == interpolated


@pytest.mark.parametrize(
    ("scale", "gtol", "most"),
    [
        pytest.param(1, 1e-10, 29, id="no interpolation straight after one that failed"),
        pytest.param(100, 1e-5, 50, id="a long search doubts its interpolated start"),
    ],
)
def test_distrust_of_interpolation_saves_calls(scale, gtol, most):
    problem = problems.get("engval1", 2)
    options = {"memory": 5, "gtol": gtol, "initial_step": 1.0}
    result = cgx.auto(problem.fun, scale * problem.x0, jac=problem.jac, **options)
    assert result.success and result.nfev <= most


def test_confirming_an_interpolated_point_keeps_the_directions_conjugate():
    fg, options = random_quadratic(8)[0], {"memory": 0, "gtol": 1e-7, "initial_step": 1.0}
    part = solve(cgx.auto, fg, np.zeros(8), maxiter=5, **options)
    assert stored(part, "iterate.interpolated")
    rest = solve(cgx.auto, fg, part.x, resume=with_fields(part, phase=CONFIRM), **options)
    assert rest.success and rest.nit <= 10


# Directions


def products(g, p, d):
    y = g - p
    return Products(g @ g, g @ p, p @ p, g @ y, y @ y, d @ g, d @ p, d @ y, d @ d)


@pytest.mark.parametrize("fraction", [0.3, 1.7])
def test_the_products_of_an_interpolated_gradient(fraction):
    g, p, d = np.random.default_rng(0).standard_normal((3, 5))
    found = products(g, p, d)
    assert direction._interpolate_products(found, fraction)
    expected = products(p + fraction * (g - p), p, d)
    np.testing.assert_allclose(np.frombuffer(found), np.frombuffer(expected))


def test_interpolated_products_that_cancel_are_not_trusted():
    p, rest, d = np.random.default_rng(0).standard_normal((3, 5))
    assert not direction._interpolate_products(products(1e-7 * rest - p, p, d), 0.5)


@pytest.mark.parametrize(("left", "trusted"), [(0.5, True), (1e-3, False)])
def test_a_length_that_cancels_is_measured_instead(s, left, trusted):
    g = np.array([0.3, 0.7])
    s.hooks.rule, s.progress.products = (
        cgx.fr._definition.rule.address,
        products(g, g, (1 - left) * g),
    )
    assert direction.anticipate(s) == trusted


@pytest.mark.parametrize(("descent", "restarts"), [(1e-2, 0), (1e-8, 1)])
def test_a_direction_that_is_barely_downhill_is_replaced(descent, restarts):
    mine = cgx.from_beta(lambda g, p, d: (1 - descent) * (g @ g) / (g @ d))
    options = {"gtol": 0, "initial_step": 0.7, "maxiter": 1, "c2": 0.5}
    assert solve(mine, exponentials, EXPONENTIALS_START, **options).nrestart == restarts


def test_plain_auto_never_restarts_twice_running_which_would_be_steepest_descent():
    options = {"memory": 0, "gtol": 1e-5, "initial_step": 0.1, "history": True}
    restarted = solve(cgx.auto, rosen_pair, START, **options).history["restarted"]
    assert restarted.sum() > 3 and not (restarted[1:] & restarted[:-1]).any()


def test_a_restart_keeps_a_spectral_rules_scale():
    result = solve(cgx.cgbb, rosen_pair, START, gtol=0, restart=1, maxiter=3)
    assert stored(result, "direction.slope") == pytest.approx(-1)  # -g / g.g


def test_a_periodic_restart_forgets_the_pairs():
    options = {"gtol": 0, "rescale": False, "initial_step": 0.7, "restart": 3, "maxiter": 7}
    result = solve(cgx.auto, exponentials, EXPONENTIALS_START, **options)
    assert (result.nrestart, stored(result, "pairs.count")) == (2, 1)


def test_pairs_that_point_uphill_are_forgotten():
    options = {"gtol": 1e-5, "memory": 1, "initial_step": 0.1}
    part = solve(cgx.auto, rosen_pair, START, maxiter=3, **options)
    spoilt = with_fields(part, phase=FRESH_DIRECTION, pairs__scale=-1e9)
    rest = solve(cgx.auto, rosen_pair, part.x, resume=spoilt, **options)
    assert rest.success and rest.nrestart > part.nrestart


@pytest.mark.parametrize("scale", [1e-170, 1e170])
def test_a_gradient_whose_square_is_out_of_range_is_scaled(scale):
    def fg(x):
        return scale * (x @ x), 2 * scale * x

    assert solve(cgx.prp, fg, START, gtol=1e-5 * scale, rescale=False).success


def test_a_step_to_a_bound_lands_on_it():
    for x0, slope in np.random.default_rng(0).uniform(0.2, 1, (30, 2)):
        options = {"gtol": 0, "initial_step": 9.0}
        result = solve(cgx.prp, lambda x, a=slope: (a * x[0], [a]), [x0], [(0.01, 1)], **options)
        assert (result.x[0], result.nit) == (0.01, 1)


# After a failed search


def test_a_failed_search_restarts_once_before_the_run_gives_up(s):
    s.settings.checks = True
    recovery.recover(s)
    assert (s.status, s.progress.phase, s.progress.nrestart) == (RUNNING, FRESH_DIRECTION, 1)
    assert not s.progress.check.cause
    s.progress.direction.beta = 0.0
    recovery.recover(s)
    assert (s.progress.check.cause, s.progress.nrestart) == (STALLED, 1)


def test_a_failed_search_keeps_what_it_gained(s):
    run, s.settings.checks = s.progress, True
    run.direction.beta = 0.0
    assign(run.best, place=ON_LINE, step=0.75, f=0.5, gnorm=1.0)
    recovery.recover(s)
    assert (s.status, run.best.place, run.nit) == (RUNNING, AT_ITERATE, 2)
    assert (run.iterate.f, run.iterate.xmax) == (0.5, 0.25)


def test_a_search_that_rounding_has_pinned_steps_clear_of_its_bracket_but_not_for_ever(s):
    run, search = s.progress, s.progress.search
    run.direction.beta, search.max_step = 0.0, np.inf
    for count in itertools.count():
        assign(search.high, step=1e-12, slope=1.0)
        search.forced = False
        recovery.recover(s)
        if s.status == STUCK:
            break
        assert run.phase == TRIAL and search.forced and 1e-12 < search.step < 1e-10 and count < 99
    assert count > 3


def test_pairs_are_forgotten_after_a_perturbation_or_they_would_undo_it():
    options = {"gtol": 1e-5, "initial_step": 0.1, "line_search": "approximate-wolfe"}
    part = solve(cgx.auto, rosen_pair, START, maxiter=6, **options)
    part = solve(cgx.auto, rosen_pair, part.x, resume=part, maxfun=part.nfev, **options)
    forced = with_fields(part, search__forced=True, search__step=1e-9, search__trials=1)
    rest = solve(cgx.auto, rosen_pair, part.x, resume=forced, maxiter=7, **options)
    assert stored(part, "pairs.count") > 0 == stored(rest, "pairs.count")


# Runs that are getting nowhere


@pytest.mark.parametrize(
    ("xmax", "f", "last_breakpoint", "status"),
    [
        (1e40, -1e40, np.inf, UNBOUNDED),
        (1e40, -1.0, np.inf, RUNNING),
        (1.0, -1e40, np.inf, RUNNING),
        (1e40, -1e40, 1.0, RUNNING),
    ],
)
def test_a_run_is_unbounded_if_x_and_f_both_run_off_outside_a_box(
    s, xmax, f, last_breakpoint, status
):
    assign(s.progress.iterate, xmax=xmax, f=f)
    s.progress.direction.last_breakpoint = last_breakpoint
    stopping.count_iteration(s)
    assert s.status == status


@pytest.mark.parametrize(("f", "reason"), [(-1e300, "unbounded"), (-1.0, "non-finite")])
def test_a_gradient_that_overflows_far_below_the_start_means_unbounded(f, reason):
    part = solve(cgx.prp, rosen_pair, START, gtol=1e-5, maxiter=2)
    later = {"gtol": 1e-5, "resume": with_fields(part, phase=EVALUATE)}
    once = iter([rosen_pair(part.x), (f, part.x * np.inf)])  # the first checks the objective
    result = solve(cgx.prp, lambda x: next(once, rosen_pair(x)), part.x, **later)
    assert result.reason == reason


@pytest.mark.parametrize(
    ("falling", "status"), [("nothing", STUCK), ("f", RUNNING), ("g", RUNNING), ("a model", STUCK)]
)
def test_a_run_ends_when_nothing_that_was_evaluated_has_fallen_for_long(s, falling, status):
    run = s.progress
    run.iterate.interpolated, run.trial.gnorm, run.best.f = falling == "a model", 1.0, 1.0
    for k in range(1, 1000):
        run.iterate.f = 1 / k if falling in ("f", "a model") else 1.0
        run.iterate.gnorm = 1 / k if falling in ("g", "a model") else 1.0
        stopping.count_iteration(s)
    assert s.status == status


@pytest.mark.parametrize(("fall", "stops"), [(1e-9, True), (-1e-9, True), (-1e-3, False)])
def test_ftol_takes_no_rise_for_convergence(s, fall, stops):
    s.settings.ftol, s.progress.fall, s.progress.phase = 1e-6, fall, FRESH_DIRECTION
    s.progress.iterate.gnorm = 1.0
    assert stopping.should_stop(s) == stops
