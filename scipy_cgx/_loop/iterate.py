"""Evaluating a point outside a line search: the iterate, or the best point for the result."""

import math

from .. import _state
from .._differences import gradient as differences
from .._hooks import call_python, disown_calls, value_at
from .._numba.jit import jitted
from .._state import ANALYTIC, EVALUATE, FRESH_DIRECTION, RUNNING, State
from .._vectors import operations as vec
from . import best, triggers
from .evaluation import complete, may_spend
from .stopping import RUNAWAY, count_iteration


@jitted
def _adopt(s: State) -> None:
    """Make the evaluation in `s.aside` the iterate's."""
    run, here, point, v = s.progress, s.progress.iterate, s.aside, s.vectors
    if run.differences.refinements:  # a quarter of the step leaves a sixteenth of the error
        run.differences.bias = abs(point.gnorm - here.gnorm) / 15
    v.rows.g = vec.exchange_trial_gradient(v, v.rows.g)
    here.f, here.gnorm, here.interpolated = point.f, point.gnorm, False
    run.direction.slope = point.slope
    best.offer(run.best, point, run.f_start)
    if run.best.place == _state.AT_ITERATE:
        run.best.f, run.best.gnorm, run.best.has_gradient = point.f, point.gnorm, True
    keeps_direction = run.phase == _state.CONFIRM and point.slope < 0 and s.settings.memory == 0
    run.phase = _state.NEW_LINE if keeps_direction else FRESH_DIRECTION


@jitted
def _evaluate_here(s: State) -> bool:
    """Into `s.aside`. Returns whether all is finite, unless a budget has set the status."""
    analytic, point = s.settings.scheme == ANALYTIC, s.aside
    if not may_spend(s, analytic + differences.gradient_cost(s)):
        return False
    point.step, point.f = 0.0, value_at(s, 0.0, _state.BOTH) if analytic else s.progress.iterate.f
    return complete(s, point, False)


@jitted
def _give_up(s: State, status: int) -> None:
    if not math.isfinite(s.aside.f):  # no gradient was stored
        vec.fill(s.vectors, s.vectors.rows.scratch, math.nan)
    s.status = status


@jitted
def start(s: State) -> None:
    """The phase START."""
    run, settings, point = s.progress, s.settings, s.aside
    estimates = settings.scheme != ANALYTIC
    if estimates and run.nfev == 0:  # worth having even if no gradient is affordable
        run.iterate.f = run.best.f = value_at(s, 0.0, _state.BOTH)
    finite = _evaluate_here(s)
    if s.status != RUNNING:
        return
    run.iterate.f = run.f_start = run.f_shown = run.best.f = point.f
    own_steps = estimates and not (settings.steps or settings.scheme == _state.COMPLEX_STEP)
    if not finite and own_steps and settings.checks and math.isfinite(point.f):
        point.gnorm, finite = math.inf, not s.raised  # the steps may be far too long for the units
    if not finite:
        _give_up(s, _state.NOT_FINITE)
        return
    _adopt(s)
    if estimates and differences.steps_are_too_short(s):
        run.phase = EVALUATE
    triggers.consider_start(s)
    if s.hooks.observer:
        call_python(s, s.hooks.observer)


@jitted
def evaluate(s: State) -> None:
    """The phases EVALUATE and CONFIRM."""
    run, here, point = s.progress, s.progress.iterate, s.aside
    interpolated, finite = here.interpolated, _evaluate_here(s)
    if s.status != RUNNING:
        return
    if interpolated and not (finite and point.f <= run.best.f + run.search.noise):
        best.retreat(run, s.vectors)
        run.interpolation_failed = True
    elif not finite:
        has_run_off = point.f < -RUNAWAY * max(abs(run.f_start), 1.0)
        _give_up(s, _state.UNBOUNDED if has_run_off else _state.NOT_FINITE)
    else:
        _adopt(s)
        here.unshown |= interpolated
        ends_here = interpolated and (here.gnorm <= s.settings.gtol or run.check.cause)
        if run.check.moved or ends_here:
            count_iteration(s)  # nobody has been shown this point yet


@jitted
def find_best_gradient(s: State) -> None:
    """Put the best point's gradient, which was not kept, in `scratch`, leaving no other trace."""
    run, v, point, estimate = s.progress, s.vectors, s.aside, s.progress.differences
    nfev, njev, single, x = run.nfev, run.njev, run.precision.single, v.rows.x
    steps = estimate.relative_step, estimate.smallest_step, estimate.blind
    analytic, status, found = s.settings.scheme == ANALYTIC, s.status, False
    vec.flush(v)
    if run.best.place != _state.AT_ITERATE:
        v.rows.x = v.rows.x_best
    if nfev + s.closing_nfev + analytic + differences.gradient_cost(s) <= s.settings.maxfun:
        point.step, point.f = 0.0, value_at(s, 0.0, _state.BOTH) if analytic else run.best.f
        found = complete(s, point, False)
    if not found:
        vec.fill(v, v.rows.scratch, math.nan)
    disown_calls(s, nfev, njev, single)
    v.rows.x, s.status = x, status
    estimate.relative_step, estimate.smallest_step, estimate.blind = steps
