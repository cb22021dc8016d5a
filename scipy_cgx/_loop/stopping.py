"""The stopping tests, and the end of an iteration."""

import math

from .. import _state
from .._differences import gradient as differences
from .._differences.confirmation import confirm_estimate
from .._hooks import call_python
from .._metric import base
from .._numba.jit import jitted
from .._state import ANALYTIC, EPS, EVALUATE, RUNNING, SCALES, Progress, Settings, State
from . import triggers

RUNAWAY = 1e30  # the factor by which both x and -f must grow, for f to count as unbounded
SHORT_PATIENCE = 8  # iterations without a gain, where nothing more can be expected
LONG_PATIENCE = 200  # iterations without a gain in any run, beyond as many as came before it
PINNED = 1e3 * EPS  # a move, relative to x, that is little more than its rounding
HOPELESS_GRADIENT = 1e4  # times gtol: lucky rounding will not bring a larger gradient within it
MOST_MISFIT = 10.0  # the factor by which a step may differ from the metric's, and still meet ftol


@jitted
def _judge_gradient(s: State) -> None:
    """The gradient is as small as `gtol`."""
    run = s.progress
    if s.settings.default_stop:
        is_due = run.check.cause != 0 and run.check.cause != _state.LEARNED
        run.check.cause, s.status = run.check.cause if is_due else _state.SETTLED, _state.IN_CHECK
        return
    s.status = _state.CONVERGED if s.settings.scheme == ANALYTIC else confirm_estimate(s)
    if s.status == RUNNING:
        run.phase = EVALUATE
    elif s.status == _state.UNRESOLVED and s.settings.checks:
        run.check.cause, s.status = _state.STALLED, _state.IN_CHECK


@jitted
def should_stop(s: State) -> bool:
    run, settings, here = s.progress, s.settings, s.progress.iterate
    if s.status != RUNNING or s.raised or s.vectors.raised:
        return True
    unevaluated = run.phase == _state.START or run.phase == EVALUATE or run.phase == _state.CONFIRM
    if s.halted:
        s.status = _state.HALTED
    elif unevaluated and not (here.interpolated and run.nit >= settings.maxiter):
        return False
    elif here.gnorm <= settings.gtol and not (here.interpolated or run.check.cause == SCALES):
        _judge_gradient(s)
    elif settings.ftol > 0 and abs(run.fall) <= settings.ftol:  # a rise is no convergence
        s.status = _state.FLAT
    elif run.check.cause and run.check.cause != _state.LEARNED and not here.interpolated:
        s.status = _state.IN_CHECK
    elif run.nit >= settings.maxiter:
        s.status = _state.MAXITER
    return s.status != RUNNING


@jitted
def _has_run_off(run: Progress) -> bool:
    far = run.iterate.xmax > RUNAWAY * max(run.x_start_max, 1.0)
    unboxed = run.direction.last_breakpoint == math.inf
    return far and unboxed and run.iterate.f < -RUNAWAY * abs(run.f_start)


@jitted
def is_gtol_hopeless(settings: Settings, run: Progress) -> bool:
    """Whether the gradient is too far above `gtol` for a lucky rounding to meet it."""
    least = min(run.gain.gnorm, run.iterate.gnorm)
    return settings.checks and least > HOPELESS_GRADIENT * settings.gtol


@jitted
def _is_wandering(s: State) -> bool:
    """Whether neither f nor the gradient has clearly fallen for too long."""
    run, settings, gain, here = s.progress, s.settings, s.progress.gain, s.progress.iterate
    gnorm = run.trial.gnorm if here.interpolated else here.gnorm  # a model's may be too good
    if run.f_shown < gain.f - run.search.noise or gnorm < gain.gnorm:
        gain.nit, gain.f, gain.gnorm = run.nit, min(gain.f, run.f_shown), min(gain.gnorm, gnorm)
    if settings.checks and run.nit > gain.nit + SHORT_PATIENCE:
        # Where f can show no more, only a gradient that may yet meet gtol is worth waiting for.
        if settings.scheme != ANALYTIC:
            hopeless = not differences.slopes_see_further(s)
            hopeless |= not run.check.is_polishing and run.nit > gain.nit + 4 * SHORT_PATIENCE
        else:
            pinned = run.step.alpha * run.direction.dmax < PINNED * here.xmax
            hopeless = pinned and is_gtol_hopeless(settings, run)
        if hopeless or (settings.default_stop and not run.check.is_polishing):
            return True
    return run.nit > 2 * gain.nit + LONG_PATIENCE


@jitted
def _has_exhausted_float32(settings: Settings, run: Progress) -> bool:
    """In float32 the default 1e-5 is often within the gradient's noise, which nothing measures."""
    eps = run.precision.eps
    if eps == EPS or run.nit <= run.gain.nit + 2 * SHORT_PATIENCE:
        return False
    pinned = run.step.alpha * run.direction.dmax < PINNED / EPS * eps * run.iterate.xmax
    return pinned and (settings.default_stop or is_gtol_hopeless(settings, run))


@jitted
def _may_meet_ftol(s: State, fall: float) -> bool:
    """A small fall says nothing of convergence if the solver itself may have caused it.

    So a step that the trust radius cut short never counts. One whose length the metric misjudged
    counts only if the step before it fell as little. A factored Hessian is first given up.
    """
    run, ftol = s.progress, s.settings.ftol
    if base.is_factor(s) and abs(fall) <= ftol > 0:
        run.check.slow_at = 0.0
        return False
    is_repeated = run.step.misfit < math.inf and abs(run.last_fall) <= ftol
    return run.step.misfit <= MOST_MISFIT or is_repeated


@jitted
def count_iteration(s: State) -> None:
    """Show the observer an evaluated point, and see whether the run is getting anywhere."""
    run, settings, here = s.progress, s.settings, s.progress.iterate
    shown = run.best.f if here.interpolated else here.f
    scale = max(1.0, max(abs(run.f_shown), abs(shown)))  # as in L-BFGS-B: Zhu and others (1997)
    fall = math.inf if here.interpolated else (run.f_shown - shown) / scale
    run.fall, run.last_fall = fall if _may_meet_ftol(s, fall) else math.inf, fall
    run.f_shown = shown
    run.nit, run.check.moved, here.unshown = run.nit + 1, False, False
    if s.hooks.observer:
        call_python(s, s.hooks.observer)
    if s.status != RUNNING or (here.gnorm <= settings.gtol and not here.interpolated):
        return
    if _has_run_off(run):
        s.status = _state.UNBOUNDED
    elif _is_wandering(s) and not run.check.cause:
        if differences.refine_after_failure(s):
            run.phase, run.gain.nit = EVALUATE, run.nit
        else:
            triggers.stall(s)
    elif _has_exhausted_float32(settings, run) and not run.check.cause:
        triggers.stall(s)
