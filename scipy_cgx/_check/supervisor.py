"""One check, from the loop's pause to what follows: success, failure, a move, or a metric.

A check is a transaction. Until its last call it changes nothing that a run stores, so if a budget
or an exception cuts it short, a resumed run makes it again from the start.
"""

import math

from numba import types

from .._differences import probes, sampling
from .._differences.work import LANDMARK, iterate, vector
from .._numba.jit import EntryPoint, jitted
from .._numba.records import numba_type
from .._state import (
    FAILED,
    MAXITER,
    MINIMUM,
    NEWTON_MOVE,
    NO_VERDICT,
    OVERDUE,
    RETURN,
    RUNNING,
    SCALES,
    State,
)
from .._vectors.kernels.vectors import copy
from . import applying as onward
from . import budget, ending, start
from . import measuring as examiner
from . import requests as errands
from . import warm_start as handover
from . import with_hessian as dense
from .decision import LEVEL, decide, goes_on, is_success

MOST_RETURNS = 2  # along a flat set


@jitted
def _begin(s: State) -> None:
    run, exam = s.progress, s.exam
    exam.nfev, exam.njev, exam.single = run.nfev, run.njev, run.precision.single
    exam.reduction, exam.eps = max(run.f_start - run.iterate.f, 0.0), probes.x_eps(s)
    s.status, s.sampling.halt, s.sampling.lowest, exam.rank = RUNNING, 0, math.inf, -1
    exam.gradient_error, exam.last_call = 0.0, math.inf
    exam.is_dense = exam.has_axes = exam.has_estimate = exam.has_intervals = False
    exam.has_strayed = exam.has_names = exam.is_modelled = False


@jitted
def _decide(s: State) -> int:
    run, exam, settings = s.progress, s.exam, s.settings
    outcome = decide(exam.figures)
    if exam.move == NEWTON_MOVE and not (settings.may_step and exam.move_f <= run.f_start):
        exam.move = 0
    is_final = outcome == MINIMUM and settings.default_stop and exam.rank > 0
    may_return = settings.may_step and run.pairs.has_scaled and run.check.returns < MOST_RETURNS
    if is_final and may_return and run.nit < settings.maxiter and dense.return_towards_start(s):
        exam.model_lasts, exam.figures.predicted = True, math.inf
        return RETURN
    if goes_on(outcome) and exam.move and run.nit >= settings.maxiter and not s.sampling.halt:
        s.sampling.halt = MAXITER  # the move would be an iteration
    return outcome


@jitted
def _remember(s: State) -> None:
    check, exam, figures = s.progress.check, s.exam, s.exam.figures
    handover.adopt_estimate(s)
    check.f, check.predicted, check.stalls = s.progress.iterate.f, figures.predicted, figures.stalls
    check.noise, check.gradient_error = figures.noise, exam.gradient_error
    check.was_refuted = figures.has_kink or (figures.trial == FAILED and s.settings.scheme != 0)
    check.rank, check.has_names, check.was_unproved = exam.rank, exam.has_names, figures.is_unproved
    check.model_lasts_to, check.has_strayed = -1, True
    if exam.has_axes:
        check.noise_at = exam.noise_at
    if exam.has_axes and not check.landmark_f - check.f <= LEVEL * figures.span:
        check.landmark_f = check.f
        copy(s.vectors.n, iterate(s), vector(s, LANDMARK))


@jitted
def _judge(s: State) -> None:
    if not examiner.measure(s):
        return
    s.exam.outcome = outcome = _decide(s)
    if is_success(outcome) and not sampling.is_cut_short(s):
        ending.prepare_success(s)
    if s.exam.logs:
        probes.ask(s, errands.LOG)
    if sampling.is_cut_short(s):
        return
    _remember(s)
    if goes_on(outcome):
        onward.go_on(s, outcome)
    else:
        ending.conclude(s, outcome)


def supervise(s: State) -> float:
    """Make the check that is due, and set the status that the loop is to go on with."""
    check = s.progress.check
    _begin(s)
    if s.exam.ending:
        ending.measure_for_result(s)
    elif s.settings.default_stop and check.ended_at == s.progress.nfev:
        ending.set_status(s)  # a finished run that was resumed
    else:
        check.verdict = NO_VERDICT
        if check.cause == SCALES:
            start.scale(s)
        elif check.cause <= OVERDUE:
            _judge(s)
        else:
            probes.ask(s, errands.PRECONDITION)
        if sampling.is_cut_short(s):
            budget.do_without(s)
    s.sampling.lowest_point = 0  # the loop has no use for its own probes' lowest
    return 0.0


CHECK = EntryPoint(supervise, types.float64(numba_type(State)))
