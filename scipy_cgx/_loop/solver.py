"""The loop. Each turn makes one evaluation or one decision, so a run can stop between any two
evaluations and later resume exactly.
"""

import math

from numba import types

from .. import _state
from .._intrinsics import call_at
from .._jit import EntryPoint, jitted
from .._kernels import operations as op
from .._state import ANALYTIC, APPROXIMATE_WOLFE, AT_ITERATE, EPS, RUNNING, State, numba_type
from . import best, differences, line_search, pairs
from .calls import value_at
from .convergence import judge_convergence
from .direction import aim_afresh
from .evaluation import complete
from .first_trial import begin_search, nudge
from .host import call_python, release_gil, restore_gil, sweep
from .step import RUNAWAY, count_iteration, take_step

SHORTEST_FRACTION, LONGEST_FRACTION = 0.02, 2.0
LONGEST_WITH_PAIRS = 4.0
MODEL_ERROR = 0.005
MODEL_TRIALS = 9  # after so many trials, an interpolated iterate is doubted and evaluated


@jitted
def _may_spend(s: State, calls: int) -> bool:
    """Whether the budgets allow `calls`, and then the best point's gradient if it is needed."""
    run = s.progress
    if run.started and not (run.rows.g_best and run.best.has_gradient):
        calls += 1 + differences.gradient_cost(s)
    if run.nfev + calls > s.settings.maxfun:
        s.status = _state.MAXFUN
    elif s.out_of_time and run.started:
        s.status = _state.MAXTIME
    return s.status == RUNNING


@jitted
def _evaluate_iterate(s: State) -> None:
    """Evaluate the start, a point that was only modelled, or a sharper gradient."""
    run, rows = s.progress, s.progress.rows
    needs_value = run.modelled or s.settings.scheme == ANALYTIC
    if s.settings.scheme != ANALYTIC and run.nfev == 0:
        run.f = run.best.f = value_at(s, 0.0)  # worth having even if no gradient is affordable
    if not _may_spend(s, needs_value + differences.gradient_cost(s)):
        return
    run.searching = False
    f = value_at(s, 0.0) if needs_value else run.f
    finite = complete(s, 0.0, f)
    if run.modelled and not (finite and f <= run.best.f + run.search.noise):
        best.retreat(s)
        run.misled = True
        return
    if not run.started:
        run.f = run.f_start = run.f_shown = run.best.f = f
    if not finite:
        if not math.isfinite(f):  # the trial row may still hold the point
            s.job.target, s.job.gamma = rows.trial, math.nan
            sweep(s, op.FILL)
        overflowed = run.started and f < -RUNAWAY * max(abs(run.f_start), 1.0)
        s.status = _state.UNBOUNDED if overflowed else _state.NOT_FINITE
        return
    if run.differences.refinements:  # a quarter of the step leaves a sixteenth of the error
        run.differences.bias = abs(s.gnorm - run.gnorm) / 15
    rows.g, rows.trial = rows.trial, rows.g
    run.f, run.gnorm, run.slope = f, s.gnorm, s.slope
    best.offer(s, 0.0, f, s.gnorm)
    if run.best.place == AT_ITERATE:
        run.best.f, run.best.gnorm, run.best.has_gradient = f, s.gnorm, True
    run.aimed &= run.modelled and s.slope < 0 and s.settings.memory == 0
    was_modelled, was_started = run.modelled, run.started
    run.started, run.stale, run.modelled = True, False, False
    if s.settings.scheme != ANALYTIC and not was_started:
        run.stale = differences.steps_are_too_short(s)
    if not was_started and s.hooks.observer:
        call_python(s, s.hooks.observer)
    if was_modelled and run.gnorm <= s.settings.gtol:
        count_iteration(s)  # nobody has been shown this point yet


@jitted
def _recover(s: State) -> None:
    """After a failed search, change the most likely cause, or give up."""
    run, settings = s.progress, s.settings
    run.searching = False
    if run.modelled:
        run.stale = True
        return
    gained = run.best.place != AT_ITERATE and run.best.f < run.f - run.search.max_noise
    if not gained and nudge(s):
        return
    run.aimed = False
    run.last_length = 0.0
    if gained and settings.recovers:
        best.retreat(s)
        run.differences.agreed = False
        count_iteration(s)
    elif settings.scheme != ANALYTIC and differences.sharpen(s):
        run.stale = True
    elif run.steepest or not settings.recovers:
        s.status = _state.STUCK
        return
    run.nrestart += 1
    if settings.memory:
        pairs.forget(s)


@jitted
def _differs(s: State, step: float, other_step: float) -> bool:
    """Whether two steps reach different points, once rounded."""
    run, longer = s.progress, max(step, other_step)
    if other_step == math.inf:
        return True
    apart = abs(step - other_step) * run.dmax
    if longer < run.kink and apart > 4 * EPS * (run.xmax + longer * run.dmax):
        return True
    s.job.step, s.job.other_step = step, other_step
    sweep(s, op.DIFFERS)
    return s.sums.differs != 0


@jitted
def _next_trial_is_new(s: State) -> bool:
    """Make sure that the next trial is not a point already seen, lengthening it if it may."""
    search = s.progress.search
    while not _differs(s, search.step, search.low.step):
        if search.high.step < math.inf or not 0 < search.step < min(search.max_step, 1e300):
            return False
        search.step = min(4 * search.step, search.max_step)
    return _differs(s, search.step, search.high.step)


@jitted
def _model_fraction(s: State, f: float) -> float:
    """Where the minimiser lies as a fraction of the first trial, or 1 if the line is not
    quadratic enough to tell without evaluating it."""
    run, search = s.progress, s.progress.search
    step = search.step
    fraction = run.slope / (run.slope - s.slope)
    if (
        not SHORTEST_FRACTION
        <= fraction
        <= (LONGEST_WITH_PAIRS if run.pair_count else LONGEST_FRACTION)
    ):
        return 1.0
    error = abs(f - run.f - step * (run.slope + s.slope) / 2)
    if error > MODEL_ERROR * step * -run.slope * min(fraction, 1 / fraction) + search.noise:
        return 1.0
    if run.misled or max(fraction, 1.0) * step >= search.kink:
        return 1.0
    if fraction * step * run.dmax < 100 * EPS * run.xmax:  # x cannot follow the model
        return 1.0
    decrease = -fraction * step * run.slope / 2
    return 1.0 if decrease <= 10 * s.settings.ftol * max(1.0, abs(f)) else fraction


@jitted
def _try_step(s: State) -> None:
    run, settings, search = s.progress, s.settings, s.progress.search
    analytic = settings.scheme == ANALYTIC
    gradient_cost = differences.gradient_cost(s)
    calls = 1 if analytic else 3 + gradient_cost
    if not _may_spend(s, calls + (1 + gradient_cost if settings.midpoint else 0)):
        return
    if search.trials == 0 and not _next_trial_is_new(s):
        _recover(s)
        return

    step = search.step
    f = value_at(s, step)
    s.slope, s.gnorm = math.nan, math.inf
    search.met_minus_infinity |= f == -math.inf
    finite = complete(s, step, f) if analytic else math.isfinite(f)
    if finite and not analytic and line_search.needs_slope(search, f):
        s.slope = differences.slope_at(s, step, f)
        finite = math.isfinite(s.slope)
    is_best = finite and best.offer(s, step, f, s.gnorm)

    fraction = 1.0
    if finite and search.kind == APPROXIMATE_WOLFE and analytic:
        if s.gnorm <= settings.gtol and f <= min(run.f, run.best.f) + search.noise:
            take_step(s, step, f, 1.0, is_best)
            return
        if settings.interpolates and search.trials == 0 and f <= run.best.f + search.noise:
            fraction = _model_fraction(s, f)
    if fraction != 1:
        take_step(s, step, run.f + fraction * step * run.slope / 2, fraction, is_best)
        return

    verdict = line_search.advance(search, f if finite else math.inf, s.slope)
    if verdict == line_search.CONTINUE and not _next_trial_is_new(s):
        verdict = line_search.settle(search)
    if verdict == line_search.ACCEPT and not analytic:
        if complete(s, step, f):
            is_best |= best.offer(s, step, f, s.gnorm)
        else:
            verdict, search.high.step, search.high.value = line_search.FAIL, step, math.inf
    if verdict == line_search.ACCEPT:
        take_step(s, step, f, 1.0, is_best)
        return
    if is_best and analytic:
        best.keep_gradient(s)
    if verdict == line_search.ENDLESS:
        s.status = _state.UNBOUNDED
    elif verdict == line_search.FAIL or (run.modelled and search.trials >= MODEL_TRIALS):
        _recover(s)


@jitted
def _turn(s: State) -> None:
    run, settings = s.progress, s.settings
    if s.halted:
        s.status = _state.HALTED
    elif run.stale and not (run.modelled and run.nit >= settings.maxiter):
        _evaluate_iterate(s)
    elif run.gnorm <= settings.gtol and not run.modelled:
        s.status = judge_convergence(s)
        run.stale = s.status == RUNNING
    elif settings.ftol > 0 and run.fall <= settings.ftol:
        s.status = _state.FLAT
    elif run.nit >= settings.maxiter:
        s.status = _state.MAXITER
    elif not run.aimed:
        aim_afresh(s)
    elif not run.searching:
        begin_search(s)
    else:
        _try_step(s)


@jitted
def _find_best_gradient(s: State) -> None:
    """Put the best point's gradient, which was not kept, in the trial row."""
    run, rows = s.progress, s.progress.rows
    nfev, njev, single, x = run.nfev, run.njev, run.single, rows.x
    estimate = run.differences
    relative_step, smallest_step, blind = (
        estimate.relative_step,
        estimate.smallest_step,
        estimate.blind,
    )
    if run.best.place != AT_ITERATE:
        rows.x = rows.x_best
    analytic = s.settings.scheme == ANALYTIC
    found, searching, run.searching = False, run.searching, False
    if nfev + analytic + differences.gradient_cost(s) <= s.settings.maxfun:
        found = complete(s, 0.0, value_at(s, 0.0) if analytic else run.best.f)
    if not found:
        s.job.target, s.job.gamma = rows.trial, math.nan
        sweep(s, op.FILL)
    s.closing_nfev, s.closing_njev = run.nfev - nfev, run.njev - njev
    run.nfev, run.njev, run.single, run.searching, rows.x = nfev, njev, single, searching, x
    estimate.relative_step, estimate.smallest_step = relative_step, smallest_step
    estimate.blind = blind


def solve(s: State) -> None:
    thread = release_gil() if s.releases_gil else 0
    if not s.progress.started:
        s.job.target, s.job.gamma = s.progress.rows.trial, math.nan  # the gradient, until known
        s.job.step = 0.0
        sweep(s, op.MOVE | op.FILL)
        s.progress.xmax = s.progress.x_start_max = s.sums.xmax
        if not s.sums.xmax < math.inf:
            s.status = _state.NOT_FINITE
        if s.settings.memory:
            pairs.forget(s)
    while s.status == RUNNING and not s.raised:
        _turn(s)
    best.set_aside(s)
    succeeded = s.status == _state.CONVERGED or s.status == _state.FLAT
    if s.progress.started and not (succeeded or s.raised or s.progress.best.has_gradient):
        _find_best_gradient(s)
    if s.native_loan:
        s.finished = True
        call_at(s.hooks.native_objective, s)
    if s.releases_gil:
        restore_gil(thread)


SOLVER = EntryPoint(solve, types.void(numba_type(State)))
