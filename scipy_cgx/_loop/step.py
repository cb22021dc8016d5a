"""Taking a step: moving the iterate, aiming again, and telling the observer."""

import math

from .._jit import jitted
from .._kernels import operations as op
from .._state import ANALYTIC, AT_ITERATE, EXACT, RUNNING, STUCK, UNBOUNDED, State
from . import best, differences, pairs
from .calls import gradient_source, point_target
from .direction import aim, aim_ahead, survey, survey_operations
from .evaluation import gradient_norm
from .first_trial import MAX_NOISE, first_step
from .host import call_python, sweep

RUNAWAY = 1e30  # growth of both x and -f that counts as unbounded


@jitted
def count_iteration(s: State) -> None:
    run, settings = s.progress, s.settings
    shown = run.best.f if run.modelled else run.f
    scale = max(1.0, max(abs(run.f_shown), abs(shown)))
    run.fall = math.inf if run.modelled else (run.f_shown - shown) / scale
    run.f_shown = shown
    run.nit += 1
    if s.hooks.observer:
        call_python(s, s.hooks.observer)
    if s.status != RUNNING or (run.gnorm <= settings.gtol and not run.modelled):
        return
    gnorm = s.gnorm if run.modelled else run.gnorm  # a model's values can be too good to match
    ran_off = run.xmax > RUNAWAY * max(run.x_start_max, 1.0) and run.last_kink == math.inf
    if ran_off and run.f < -RUNAWAY * abs(run.f_start):
        s.status = UNBOUNDED
    elif shown < run.marked_f - run.search.noise or gnorm < run.marked_gnorm:
        run.marked_nit, run.marked_f = run.nit, min(run.marked_f, shown)
        run.marked_gnorm = min(run.marked_gnorm, gnorm)
    elif run.nit > 2 * run.marked_nit + 200:  # wandering in the noise
        if settings.scheme != ANALYTIC and differences.sharpen(s):
            run.stale, run.marked_nit = True, run.nit
        else:
            s.status = STUCK


@jitted
def _move(s: State, fraction: float, is_best: bool, aiming: int) -> None:
    """The pass that reaches the new iterate. With `aiming` it also forms the next trial point."""
    run, rows, job = s.progress, s.progress.rows, s.job
    if not is_best:
        best.leave_iterate(s)
    elif run.modelled:
        best.keep_gradient(s)
    else:
        run.best.place, run.best.has_gradient = AT_ITERATE, True
    kept = is_best and run.modelled and rows.g_best
    job.source = rows.g_best if kept else gradient_source(s)
    job.step, job.fraction = run.last_step, fraction
    operations = op.MOVE | best.leave_line(s) | (aiming or survey_operations(s))
    if aiming and run.modelled and is_best:
        operations = op.ADVANCE
    else:
        rows.g, rows.trial = rows.trial, rows.g
        if s.incoming:
            operations, job.source = operations | op.RECEIVE, rows.g
        if run.modelled:
            operations |= op.BLEND | op.GMAX
        if s.settings.memory:
            pairs.open_slot(s)
            operations |= op.PAIR
    if aiming:
        job.target, job.trial_step = point_target(s), first_step(s)
    sweep(s, operations)
    run.xmax, run.leverage, s.incoming = s.sums.xmax, s.sums.leverage, 0
    if aiming:
        run.dmax, s.placed_step = s.sums.dmax, job.trial_step


@jitted
def take_step(s: State, step: float, f: float, fraction: float, is_best: bool) -> None:
    """Move to the trial just evaluated, or to `fraction` of it, with f and g from the model."""
    run, settings = s.progress, s.settings
    f_prev, run.f = run.f, f
    s.products.f, s.products.f_prev = f, f_prev
    run.modelled = fraction != 1
    run.last_step = fraction * step
    run.last_length = run.last_step * math.sqrt(run.dd)
    run.last_decrease = run.last_step * run.slope
    if run.search.found_noise:
        run.noise_level = min(run.search.noise / abs(f_prev), MAX_NOISE)
    run.differences.agreed = False
    curvature = (s.slope - run.slope) / (step * run.dd)
    run.differences.curvature = max(0.5 * run.differences.curvature, curvature)
    run.aimed = run.searching = run.misled = False
    run.since_restart += 1

    goes_on = run.modelled or s.gnorm > settings.gtol
    aiming = aim_ahead(s, fraction) if settings.foresees and goes_on else 0
    _move(s, fraction, is_best, aiming)
    gmax = s.sums.gmax
    if not aiming:
        survey(s)
    if settings.memory and run.search.settling and run.search.kind != EXACT:
        pairs.forget(s)  # or the next step would undo the nudge exactly
    elif settings.memory:
        pairs.keep_pair(s)
    run.gnorm = gradient_norm(s, gmax, run.rows.g, 0.0) if run.modelled else s.gnorm

    converged = run.gnorm <= settings.gtol
    run.stale = converged and run.modelled
    if settings.scheme != ANALYTIC and not converged:
        differences.review_step(s)
    if not (aiming or converged or run.stale) and s.status == RUNNING:
        aim(s)
    count_iteration(s)
