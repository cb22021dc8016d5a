"""Keeping the best evaluated point, so that any run can return it, without copying at each step."""

from .._jit import jitted
from .._kernels import operations as op
from .._state import AT_ITERATE, EPS, ON_LINE, SET_ASIDE, State
from .host import sweep

TIE = 8 * EPS


@jitted
def offer(s: State, step: float, f: float, gnorm: float) -> bool:
    """Record the point at `step` if it is the best. Of values equal to rounding, the flatter is."""
    run, best = s.progress, s.progress.best
    best.lowest_f = min(best.lowest_f, f)
    tied = best.lowest_f + TIE * abs(best.lowest_f)
    if not (f <= min(tied, run.f_start) and (gnorm < best.gnorm or best.f > tied)):
        return False
    best.f, best.gnorm = f, gnorm
    best.place, best.step, best.has_gradient = ON_LINE if step != 0 else AT_ITERATE, step, False
    return True


@jitted
def keep_gradient(s: State) -> None:
    """Save the gradient in the trial row, which is the best point's, if there is a row for it."""
    rows = s.progress.rows
    if rows.g_best:
        rows.trial, rows.g_best = rows.g_best, rows.trial
        s.progress.best.has_gradient = True


@jitted
def leave_line(s: State) -> int:
    """Prepare for x or d to change. Returns operations that the next pass must include."""
    best = s.progress.best
    if best.place != ON_LINE:
        return 0
    best.place, s.job.other_step = SET_ASIDE, best.step
    return op.SET_ASIDE


@jitted
def leave_iterate(s: State) -> None:
    """Prepare for a step to a point that is no better."""
    best, rows = s.progress.best, s.progress.rows
    if best.place != AT_ITERATE:
        return
    best.place, best.has_gradient = SET_ASIDE, best.has_gradient and rows.g_best != 0
    s.job.source, s.job.target = rows.x, rows.x_best
    sweep(s, op.COPY)
    if best.has_gradient:
        s.job.source, s.job.target = rows.g, rows.g_best
        sweep(s, op.COPY)


@jitted
def set_aside(s: State) -> None:
    operations = leave_line(s)
    if operations:
        sweep(s, operations)


@jitted
def retreat(s: State) -> None:
    """Make the best point the iterate."""
    run, best, rows = s.progress, s.progress.best, s.progress.rows
    set_aside(s)
    s.job.source, s.job.target, s.job.step = rows.x_best, rows.x, 0.0
    sweep(s, op.COPY | op.MOVE)
    run.xmax = s.sums.xmax
    if best.has_gradient:
        rows.g, rows.g_best = rows.g_best, rows.g
    run.f, run.gnorm, run.stale = best.f, best.gnorm, not best.has_gradient
    run.modelled = run.aimed = run.searching = False
    best.place = AT_ITERATE
