"""When a check is worth its calls, and what becomes of a run whose budget cannot hold one."""

import math

from .. import _state
from .._differences import probes, sampling
from .._differences.gradient import rounding
from .._hooks import disown_calls
from .._loop import moves
from .._numba.jit import jitted
from .._state import MAXFUN, MAXITER, OVERDUE, RUNNING, SCALES, SCIPY_GTOL, State
from .records import Counts, Records

SPARE = 3  # times its cost: the budget that must be left for a check that only helps the run along


@jitted
def afford(s: State, calls: int) -> bool:
    run, settings, cause = s.progress, s.settings, s.progress.check.cause
    gtol = SCIPY_GTOL if settings.default_stop else settings.gtol
    is_optional = (cause == SCALES or cause == OVERDUE) and not run.iterate.gnorm <= gtol
    is_optional |= cause > OVERDUE
    if is_optional and run.nit >= settings.maxiter:
        s.sampling.halt = MAXITER
    return sampling.reserve(s, SPARE * calls if is_optional else calls)


@jitted
def disown(s: State, before: Counts) -> None:
    disown_calls(s, before.nfev, before.njev, before.single)


@jitted
def keep_state(s: State, records: Records) -> None:
    """The run is about to skip work that a larger budget would allow. So keep the state that this
    check began with, and a run that resumes it will make the check again."""
    run = s.progress
    nfev, njev, single, s.sampling.halt = run.nfev, run.njev, run.precision.single, 0
    disown(s, records.before)
    probes.call_back(records.point, records.point.callbacks.keep_state, 0.0)
    disown_calls(s, nfev, njev, single)  # own them again


@jitted
def _may_succeed_unchecked(s: State) -> bool:
    """Whether the gradient would satisfy SciPy, and no check has found x to be no minimiser."""
    run, settings, check = s.progress, s.settings, s.progress.check
    is_undoubted = settings.gtol == SCIPY_GTOL or check.f == math.inf or check.is_polishing
    if not (settings.default_stop and is_undoubted and run.iterate.gnorm <= SCIPY_GTOL):
        return False
    if not settings.scheme or not run.differences.smallest_step:
        return True
    error = rounding(run, run.iterate.f) / run.differences.smallest_step
    return error <= SCIPY_GTOL and not run.differences.blind


@jitted
def do_without(s: State, records: Records) -> None:
    """The check did not fit in a budget. What is left of that is spent on going down."""
    run, check, settings = s.progress, s.progress.check, s.settings
    s.status = s.sampling.halt
    check.needs_last_call |= run.nfev > records.before.nfev
    can_go_on = check.cause != _state.STALLED and 0 < run.iterate.gnorm < math.inf
    is_costly = check.cause > OVERDUE or check.cause == SCALES
    is_costly |= records.pause.forms_hessian or settings.scheme != 0
    if s.raised or s.vectors.raised:
        s.status = RUNNING
    elif s.status != MAXITER and _may_succeed_unchecked(s):
        s.status, check.verdict = _state.CONVERGED, _state.UNCHECKED
    elif s.status == MAXFUN and can_go_on and is_costly:
        keep_state(s, records)
        s.status, check.cause, check.diagonal_probes = RUNNING, _state.NO_CAUSE, 2
        check.due = check.slow_at = math.inf
        if settings.default_stop and run.iterate.gnorm <= settings.gtol:
            settings.gtol = 0.0
        moves.start_afresh(run)
        return
    s.sampling.halt = 0
    disown(s, records.before)
