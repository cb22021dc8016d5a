"""When a check is worth its calls, and what becomes of a run whose budget cannot hold one."""

import math

from .._differences import probes, sampling
from .._differences.gradient import rounding
from .._hooks import disown_calls
from .._numba.jit import jitted
from .._state import (
    CONVERGED,
    MAXFUN,
    MAXITER,
    NO_CAUSE,
    OVERDUE,
    RUNNING,
    SCALES,
    STALLED,
    UNCHECKED,
    State,
)
from . import requests as errands
from . import warm_start as handover
from .decision import SCIPY_GTOL

SPARE = 3  # the budget that must be left for a check that only helps the run along, over its cost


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
def set_aside(s: State) -> None:
    """Keep the state that this check began with. A run that resumes it makes the check again."""
    run, exam = s.progress, s.exam
    nfev, njev, single, s.sampling.halt = run.nfev, run.njev, run.precision.single, 0
    disown_calls(s, exam.nfev, exam.njev, exam.single)
    probes.ask(s, errands.SET_ASIDE)
    disown_calls(s, nfev, njev, single)  # own them again


@jitted
def _meets_promise_unchecked(s: State) -> bool:
    run, settings = s.progress, s.settings
    promised = settings.gtol == SCIPY_GTOL or run.check.f == math.inf or run.check.was_unproved
    if not (settings.default_stop and promised and run.iterate.gnorm <= SCIPY_GTOL):
        return False
    if not settings.scheme or not run.differences.smallest_step:
        return True
    error = rounding(run, run.iterate.f) / run.differences.smallest_step
    return error <= SCIPY_GTOL and not run.differences.blind


@jitted
def do_without(s: State) -> None:
    """The check did not fit in a budget. What is left of that is spent on going down."""
    run, check, settings, exam = s.progress, s.progress.check, s.settings, s.exam
    s.status = s.sampling.halt
    check.has_strayed |= run.nfev > exam.nfev
    can_go_on = check.cause != STALLED and 0 < run.iterate.gnorm < math.inf
    is_dear = (
        check.cause > OVERDUE or check.cause == SCALES or exam.is_dense or settings.scheme != 0
    )
    if s.raised or s.vectors.raised:
        s.status = RUNNING
    elif s.status != MAXITER and _meets_promise_unchecked(s):
        s.status, check.verdict = CONVERGED, UNCHECKED
    elif s.status == MAXFUN and can_go_on and is_dear:
        set_aside(s)
        s.status, check.cause, check.looks = RUNNING, NO_CAUSE, 2
        check.due = check.slow_at = math.inf
        if settings.default_stop and run.iterate.gnorm <= settings.gtol:
            settings.gtol = 0.0
        handover.start_afresh(s)
        return
    s.sampling.halt = 0
    disown_calls(s, exam.nfev, exam.njev, exam.single)
