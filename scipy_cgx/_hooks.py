"""Calling the user's code: the objective, natively or through Python, and the other hooks."""

import math

import numpy as np

from ._numba.clock import read_clock
from ._numba.intrinsics import call_at, call_object
from ._numba.jit import jitted
from ._state import ANALYTIC, GRADIENT, INDEFINITE, VALUE, Polling, Precision, State
from ._vectors import operations as vec

RAISED, ODD, DONE = -1.0, 0.0, 1.0  # what a native objective may return


@jitted
def call_python(s: State, hook: int) -> None:
    vec.flush(s.vectors)
    s.raised = s.raised or s.vectors.raised or not call_object(hook)


@jitted
def precondition(s: State, target: int, source: int) -> float:
    """target = M source, for the preconditioner M. Returns `source . M source`."""
    s.call.source, s.call.target = source, target
    call_python(s, s.hooks.preconditioner)
    if not s.call.value >= 0:
        s.status = INDEFINITE
    return s.call.value


@jitted
def note_precision(precision: Precision, value: float) -> None:
    if math.isfinite(value) and np.float32(value) != value:
        precision.single = False


@jitted
def disown_calls(s: State, nfev: int, njev: int, single: bool) -> None:
    """Go back to these counts, and what was then known of the precision. The result still counts
    the calls made since, but a resumed run does not inherit them."""
    run = s.progress
    s.closing_nfev += run.nfev - nfev
    s.closing_njev += run.njev - njev
    run.nfev, run.njev, run.precision.single = nfev, njev, single


@jitted
def _is_due(polling: Polling) -> bool:
    if polling.clock:
        now = read_clock(polling.clock, polling.clock_id)
        if now - polling.last < polling.wait:
            return False
        polling.last = now
    return True


@jitted
def call(s: State, step: float, wanted: int) -> float:
    """Return f at `x_trial`, the point at `step`. A gradient, if there is one, is in `g_trial`."""
    run, hooks = s.progress, s.hooks
    if s.raised or s.vectors.raised:  # the run is only winding down
        return math.nan
    vec.hand_over_trial(s.vectors)
    s.call.wanted = wanted
    if hooks.native_objective:
        outcome = call_at(hooks.native_objective, s)
        s.raised = outcome == RAISED
        if outcome == ODD:  # Python can say what is wrong with it
            hooks.native_objective = 0
            vec.place_trial(s.vectors, step)
    if not hooks.native_objective:
        call_python(s, hooks.objective)
    f = math.nan if s.raised else s.call.value
    if s.settings.separate_jac:
        run.nfev += wanted != GRADIENT
        run.njev += wanted != VALUE and math.isfinite(f)
    else:
        run.nfev += 1
        run.njev += s.settings.scheme == ANALYTIC
    if hooks.poll and _is_due(s.polling):
        call_python(s, hooks.poll)
    note_precision(run.precision, f)
    return f


@jitted
def value_at(s: State, step: float, wanted: int) -> float:
    vec.place_trial(s.vectors, step)
    return call(s, step, wanted)
