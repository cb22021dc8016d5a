"""Running a line search, one trial at a time. What each search accepts is in `_searches.py`."""

import math

from .. import _state
from .._differences import gradient as differences
from .._differences.intervals import LARGE
from .._hooks import value_at
from .._numba.intrinsics import call_at
from .._numba.jit import jitted
from .._state import ANALYTIC, BELOW_RESOLUTION, CONTINUE, RUNNING, Progress, Settings, State
from .._vectors import operations as vec
from .._vectors.layout import Vectors
from . import best, bracket, cycles, invariants, triggers
from .evaluation import complete, may_spend
from .first_trial import allow_for_noise, first_step, longest_step, within_radius

OPENING_C2 = 0.4  # Wolfe's c2 for the step that sets L-BFGS's initial scaling, which must be good
LONGEST_TRIAL = 1e300  # times d: a trial is lengthened no further, lest it overflow
# An interpolated step goes to the minimiser of a parabola, without evaluating f there.
SHORTEST_FRACTION, LONGEST_FRACTION = 0.02, 2.0  # of the trial: where the parabola is trusted
LONGEST_WITH_PAIRS = 4.0  # of the trial, in the place of LONGEST_FRACTION once there are pairs
MODEL_ERROR = 0.005  # of the predicted reduction: how far f may be from the parabola
MODEL_TRIALS = 9  # after so many trials, an interpolated iterate is doubted and evaluated
SHORTEST_MODELLED_MOVE = 100.0  # roundings of x, which cannot follow the model more finely
# Without a gradient
ESTIMATED_TRIALS = 16  # trials in a bracket, after which estimated slopes are doubted
CLEAR_FALL = 10.0  # times the noise: a decrease from which a parabola can give the slope
NEARLY_LEVEL = 0.8  # of the slope that c2 allows, which leaves a margin for that parabola's error
# At the trust radius
GOOD_RATIO = 0.5  # the actual over the predicted reduction, above which the radius grows
RADIUS_GROWTH = 2.0  # the factor by which it then grows, where x is large
SMALL_FALL = 1e-2  # of the smaller of |f| and its fall: a line that gains less is nearly level


@jitted
def _cut_to_radius(s: State) -> None:
    """End the path at the trust radius, if the next trial would be the first to pass it."""
    search = s.progress.search
    radius = within_radius(s, search.step)
    if search.last.step < radius < search.step:
        search.step, search.max_step, search.ends_at_radius = radius, radius, True


@jitted
def _widen_radius(s: State) -> None:
    """Extend the path beyond the trust radius, if the trial there passes the ratio test.

    A metric also moves variables that f ignores. So where x is large the radius only doubles, and
    on a nearly level line it grows no further than half the size of x.
    """
    run, search = s.progress, s.progress.search
    fall = search.start.value - search.last.value
    longest = longest_step(run.direction, s.settings.max_step)
    if not fall > max(-GOOD_RATIO * search.start.slope * search.step, search.noise):
        return
    if run.nit == 0 and triggers.first_line_was_level(s):
        return
    here, size = run.iterate, run.iterate.xmax / run.direction.dmax
    if not s.settings.least_pairs or here.xmax < LARGE:
        search.max_step, search.ends_at_radius = longest, False
    elif fall >= SMALL_FALL * min(run.f_start - here.f, abs(here.f)):
        search.max_step = min(RADIUS_GROWTH * max(search.step, size), longest)
    else:
        search.max_step = min(max(search.step, size / RADIUS_GROWTH), longest)


@jitted
def begin(s: State) -> None:
    """The phase NEW_LINE."""
    run, settings, search = s.progress, s.settings, s.progress.search
    invariants.check_line(s)
    search.c1, search.c2, search.first_c2 = settings.c1, settings.c2, settings.first_c2
    if settings.memory and run.pairs.count == 0:
        search.first_c2 = min(settings.c2, OPENING_C2)
    search.shuns_plateaus = settings.checks
    allow_for_noise(run)
    if search.weight and run.iterate.f < search.average - search.noise:
        run.gain.nit = run.nit  # a nonmonotone run gains for as long as its average falls
    search.max_step, search.ends_at_radius = longest_step(run.direction, settings.max_step), False
    search.breakpoint = run.direction.first_breakpoint
    bracket.begin(search, run.iterate.f, run.direction.slope, first_step(s))
    if run.nit or run.pairs.measured:  # the very first is short already, or is the user's own
        _cut_to_radius(s)
    run.phase, run.check.first_step = _state.TRIAL, 0.0


@jitted
def _are_separate(run: Progress, v: Vectors, step: float, other_step: float) -> bool:
    """Whether two steps reach different points, once rounded. Mostly the scalars can tell."""
    along, longer = run.direction, max(step, other_step)
    if other_step == math.inf:
        return True
    rounding = 4 * run.precision.eps * (run.iterate.xmax + longer * along.dmax)
    if longer < along.first_breakpoint and abs(step - other_step) * along.dmax > rounding:
        return True
    return vec.are_separate(v, step, other_step)


@jitted
def _next_trial_is_new(run: Progress, v: Vectors) -> bool:
    """Make sure that the next trial is not a point already seen, lengthening it if it may."""
    search = run.search
    while not _are_separate(run, v, search.step, search.low.step):
        if search.high.step < math.inf or not 0 < search.step < min(search.max_step, LONGEST_TRIAL):
            return False
        search.step = min(bracket.EXPANSION * search.step, search.max_step)
    return _are_separate(run, v, search.step, search.high.step)


@jitted
def _trials_have_gradients(settings: Settings) -> bool:
    return settings.scheme == ANALYTIC and (settings.uses_slopes or not settings.separate_jac)


@jitted
def _estimate_slope(s: State) -> float:
    """At the trial. If the quasi-Newton step gave about the predicted reduction, a parabola gives
    the slope well enough without a call. The gradient that follows will give the true one."""
    run, settings, search, trial = s.progress, s.settings, s.progress.search, s.progress.trial
    start, is_first = search.start, search.trials == 0
    is_models = is_first and settings.trusts_slopes and settings.memory != 0 and run.pairs.count > 0
    by_parabola = 2 * (trial.f - start.value) / trial.step - start.slope
    is_clear = start.value - trial.f > CLEAR_FALL * search.noise and trial.step < search.breakpoint
    is_level = abs(by_parabola) <= NEARLY_LEVEL * search.first_c2 * -start.slope
    if is_models and is_clear and is_level:
        return by_parabola
    return differences.slope_at(s, trial.step, trial.f)


@jitted
def _evaluate_trial(s: State) -> bool:
    """Find what the search needs at its step, and no more. Returns whether that is finite."""
    run, settings, search, trial = s.progress, s.settings, s.progress.search, s.progress.trial
    with_gradient = _trials_have_gradients(settings)
    trial.step, trial.slope, trial.gnorm = search.step, math.nan, math.inf
    trial.f = value_at(s, trial.step, _state.BOTH if with_gradient else _state.VALUE)
    search.met_minus_infinity |= trial.f == -math.inf
    finite = math.isfinite(trial.f)
    if with_gradient:
        finite = complete(s, trial, cycles.anticipates(s))
    elif finite and settings.uses_slopes and bracket.needs_slope(search, trial.f):
        trial.slope = _estimate_slope(s)
        finite = math.isfinite(trial.slope) or s.raised  # the value may still be the best
    trial.is_best = finite and best.offer(run.best, trial, run.f_start)
    return finite


@jitted
def _interpolated_fraction(run: Progress, ftol: float) -> float:
    """Where the line's minimiser lies as a fraction of the first trial, or 1 if the line is not
    enough like a parabola to tell without evaluating it."""
    here, search, trial, slope = run.iterate, run.search, run.trial, run.direction.slope
    step, fraction = trial.step, slope / (slope - trial.slope)
    longest = LONGEST_WITH_PAIRS if run.pairs.count else LONGEST_FRACTION
    if not SHORTEST_FRACTION <= fraction <= longest or run.interpolation_failed:
        return 1.0
    error = abs(trial.f - here.f - step * (slope + trial.slope) / 2)  # of the trapezoidal rule
    if error > MODEL_ERROR * step * -slope * min(fraction, 1 / fraction) + search.noise:
        return 1.0
    if max(fraction, 1.0) * step >= search.breakpoint:
        return 1.0
    move = fraction * step * run.direction.dmax
    if move < SHORTEST_MODELLED_MOVE * run.precision.eps * here.xmax:
        return 1.0
    decrease = -fraction * step * slope / 2  # ftol judges evaluated points, so stay well above it
    return 1.0 if decrease <= 10 * ftol * max(1.0, abs(trial.f)) else fraction


@jitted
def _needs_no_search(settings: Settings, run: Progress) -> bool:
    """Whether the trial ends the run, or tells where the minimiser is."""
    trial, noise = run.trial, run.search.noise
    if bracket.is_on_plateau(run.search, trial.step, trial.f, trial.slope):
        return False
    if trial.gnorm <= settings.gtol and trial.f <= min(run.iterate.f, run.best.f) + noise:
        return True
    if settings.interpolates and run.search.trials == 0 and trial.f <= run.best.f + noise:
        run.step.fraction = _interpolated_fraction(run, settings.ftol)
    return run.step.fraction != 1


@jitted
def _is_lost_in_differences(s: State) -> bool:
    """Whether estimated slopes have led the search to where f can tell no trial from another."""
    run, settings, search = s.progress, s.settings, s.progress.search
    if not settings.checks or settings.scheme == ANALYTIC or search.high.step == math.inf:
        return False
    at_stake = (search.high.step - search.low.step) * -search.start.slope
    if search.high.value < math.inf and search.trials >= ESTIMATED_TRIALS:
        return True
    rounding = differences.rounding(run, search.start.value)
    return at_stake < rounding and not differences.slopes_see_further(s)


@jitted
def _judge(s: State, finite: bool) -> int:
    run, search, trial = s.progress, s.progress.search, s.progress.trial
    run.step.fraction = 1.0
    if finite and s.settings.trusts_slopes and s.settings.scheme == ANALYTIC:  # noqa: SIM102
        if _needs_no_search(s.settings, run):
            return _state.ACCEPT
    bracket.take_in(search, trial.f if finite else math.inf, trial.slope)
    if search.forced:
        will_do = search.last.value <= search.start.value + search.max_noise
        return _state.ACCEPT if will_do else _state.TOO_HIGH
    if search.ends_at_radius and search.step >= search.max_step:
        _widen_radius(s)
    verdict = int(call_at(s.hooks.judge_trial, search))
    if verdict == CONTINUE and search.high.step == math.inf:
        _cut_to_radius(s)
    if verdict == CONTINUE and not _next_trial_is_new(run, s.vectors):
        verdict = int(call_at(s.hooks.settle, search)) if s.hooks.settle else BELOW_RESOLUTION
    if verdict == CONTINUE and _is_lost_in_differences(s):
        return _state.NOISE_DOMINATED
    most = min(s.settings.maxls, MODEL_TRIALS if run.iterate.interpolated else math.inf)
    return _state.TOO_MANY_TRIALS if verdict == CONTINUE and search.trials >= most else verdict


@jitted
def try_step(s: State) -> None:
    """The phase TRIAL."""
    run, settings, search = s.progress, s.settings, s.progress.search
    gradient_cost = differences.gradient_cost(s)
    calls = 1 if settings.scheme == ANALYTIC else 3 + gradient_cost
    if not may_spend(s, calls + (1 + gradient_cost if settings.midpoint else 0)):
        return
    if search.trials == 0 and not _next_trial_is_new(run, s.vectors):
        search.verdict, run.phase = BELOW_RESOLUTION, _state.RECOVER
        return
    search.verdict = _judge(s, _evaluate_trial(s))
    if search.verdict == _state.ACCEPT:
        run.phase = _state.STEP
        return
    if run.trial.is_best and _trials_have_gradients(settings):
        best.keep_gradient(run.best, s.vectors)
    if search.verdict == _state.ENDLESS:
        s.status = _state.UNBOUNDED
    elif search.verdict != CONTINUE:
        run.phase = _state.RECOVER


@jitted
def finish_trial(s: State) -> bool:
    """Get the accepted trial's gradient, if the search did without. Returns whether it is there."""
    run, search, trial = s.progress, s.progress.search, s.progress.trial
    if _trials_have_gradients(s.settings):
        return True
    if run.nfev + differences.gradient_cost(s) > s.settings.maxfun:  # resumed with a lower one
        s.status = _state.MAXFUN
        return False
    if s.settings.separate_jac:
        value_at(s, trial.step, _state.GRADIENT)
    if complete(s, trial, False):
        trial.is_best |= best.offer(run.best, trial, run.f_start)
        return True
    if s.status == RUNNING:
        search.high.step, search.high.value = trial.step, math.inf
        search.verdict, run.phase = _state.NO_GRADIENT, _state.RECOVER
    return False
