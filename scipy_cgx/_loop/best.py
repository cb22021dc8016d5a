"""Keeping the best evaluated point, so that any run can return it, without copying at each step."""

from .. import _state
from .._numba.jit import jitted
from .._state import EPS, EVALUATE, FRESH_DIRECTION, Best, Evaluation, Progress
from .._vectors import operations as vec
from .._vectors.layout import Vectors

TIE = 8 * EPS  # relative to f: values that differ by a few roundings count as equal


@jitted
def offer(best: Best, point: Evaluation, f_start: float) -> bool:
    """Record a point if it is the best. The smaller gradient breaks a tie in f."""
    best.lowest_f = min(best.lowest_f, point.f)
    tied = best.lowest_f + TIE * abs(best.lowest_f)
    if not (point.f <= min(tied, f_start) and (point.gnorm < best.gnorm or best.f > tied)):
        return False
    best.f, best.gnorm, best.step, best.has_gradient = point.f, point.gnorm, point.step, False
    best.place = _state.ON_LINE if point.step != 0 else _state.AT_ITERATE
    return True


@jitted
def keep_gradient(best: Best, v: Vectors) -> None:
    """Save the trial's gradient, which is the best point's, if there is a row for it."""
    if v.rows.g_best:
        v.rows.g_best = vec.exchange_trial_gradient(v, v.rows.g_best)
        best.has_gradient = True


@jitted
def set_aside(best: Best, v: Vectors) -> None:
    """Store the best point if it is known only as a step along d, as x or d is about to change."""
    if best.place == _state.ON_LINE:
        best.place = _state.SET_ASIDE
        vec.place(v, v.rows.x_best, best.step)


@jitted
def leave_iterate(best: Best, v: Vectors) -> None:
    """Store the iterate if it is the best point, before a step to one that is no better."""
    if best.place == _state.AT_ITERATE:
        best.place, best.has_gradient = _state.SET_ASIDE, best.has_gradient and v.rows.g_best != 0
        vec.copy(v, v.rows.x_best, v.rows.x)
        if best.has_gradient:
            vec.copy(v, v.rows.g_best, v.rows.g)


@jitted
def retreat(run: Progress, v: Vectors) -> None:
    """Make the best point the iterate."""
    best, here, rows = run.best, run.iterate, v.rows
    set_aside(best, v)
    vec.copy(v, rows.x, rows.x_best)
    vec.measure_largest(v, rows.x)
    here.xmax = vec.flush(v).largest
    if best.has_gradient:
        rows.g, rows.g_best = rows.g_best, rows.g
    here.f, here.gnorm, here.interpolated = best.f, best.gnorm, False
    best.place = _state.AT_ITERATE
    run.phase = FRESH_DIRECTION if best.has_gradient else EVALUATE
