"""What happens when the loop pauses: one check, and then what its verdict calls for.

A check is a transaction. Until its last call it changes nothing that a run stores, so if a budget
or an exception cuts it short, a resumed run makes it again from the start.
"""

import math

from numba import types

from .._differences import axes, noise, probes, sampling
from .._hessian import dense
from .._numba.jit import EntryPoint, jitted
from .._numba.records import numba_type
from .._state import MAXITER, NO_VERDICT, OVERDUE, RUNNING, SCALES, SCIPY_GTOL, State
from . import applying, budget, checking, describing, scales
from .decision import goes_on, is_success
from .records import Records, records_at

ALWAYS_AFFORDED_UP_TO = 50  # variables: with more, a Hessian that does not fit is done without
PRODUCT_CALLS = 3  # the least that a check by products takes
SPARE_CALLS = 90  # that a final check may spend on better intervals, however short the run was
REMEASURING_SHARE = 0.5  # of the run's calls, for a `hess_inv` that may never be read


@jitted
def _prepare(s: State, records: Records) -> bool:
    """Describe the point and the pause. Returns whether the budgets leave room for the check."""
    run, p, pause, check = s.progress, records.point, records.pause, s.progress.check
    if check.model_lasts_to != run.nit:
        check.rank = -1
    is_afresh = check.rank < 0 and checking.can_be_measured(p)
    pause.stalls = describing.count_stalls(check, p)
    is_wanted = is_afresh and describing.wants_hessian(s, p, pause.stalls)
    pause.forms_hessian = check.rank >= 0 or is_wanted
    is_too_costly = run.nfev + s.closing_nfev + describing.hessian_calls(p) > s.settings.maxfun
    if is_afresh and pause.forms_hessian and p.n > ALWAYS_AFFORDED_UP_TO and is_too_costly:
        pause.forms_hessian = False
        budget.keep_state(s, records)
    describing.describe_previous(check, p, pause, records.verdict)
    describing.describe_pause(s, p, pause)
    if not is_afresh:
        return check.rank < 0 or describing.set_vectors(s, p, True)
    if p.has_gradient and not pause.forms_hessian:
        return budget.afford(s, PRODUCT_CALLS)
    if not describing.set_vectors(s, p, pause.forms_hessian):
        return False
    describing.guess_intervals(run, p, records.verdict.model.aim)
    calls = describing.least_calls(p, pause.forms_hessian)
    if p.has_gradient and pause.is_over and p.gnorm <= SCIPY_GTOL:
        p.last_call = run.nfev + calls + max(run.nfev, SPARE_CALLS)
    return budget.afford(s, calls)


@jitted
def _complete_hessian(s: State, records: Records, calls: float) -> None:
    """That must not cost the verdict. If a budget cuts it short, `hess_inv` is only an estimate."""
    if records.verdict.model.rank >= 0:
        checking.complete_hessian(records.point, records.pause, records.verdict, calls)
        if s.sampling.halt:
            budget.keep_state(s, records)


@jitted
def _judge(s: State, records: Records) -> None:
    run, p, verdict, move = s.progress, records.point, records.verdict, records.verdict.move
    if not _prepare(s, records):
        return
    checking.check(p, records.pause, verdict)
    if sampling.is_cut_short(s):
        return
    if verdict.outcome == NO_VERDICT:  # so the loop pauses again at once, to measure afresh
        run.check.rank = -1
        return
    if not move.step and not (s.settings.may_step and move.f <= run.f_start):
        move.f = math.nan
    if goes_on(verdict.outcome) and move.f == move.f and run.nit >= s.settings.maxiter:
        s.sampling.halt = MAXITER  # the move would be an iteration
    if is_success(verdict.outcome):
        _complete_hessian(s, records, REMEASURING_SHARE * run.nfev)
    if p.callbacks.log:
        probes.call_back(p, p.callbacks.log, 0.0)
    if not sampling.is_cut_short(s):
        applying.apply(s, records)


@jitted
def _measure_for_result(s: State, records: Records) -> None:
    """The Hessian that `measure_hessian` asks for, at the end of a run that has none."""
    run, p, model, check = s.progress, records.point, records.verdict.model, s.progress.check
    check.rank = -1
    if describing.set_vectors(s, p, True) and sampling.reserve(s, describing.least_calls(p, True)):
        describing.guess_intervals(run, p, model.aim)
        level = 0.0 if p.has_gradient else noise.measure(p)
        if p.callbacks.use_given_hessian:
            probes.call_back(p, p.callbacks.use_given_hessian, 0.0)
        model.has_axes = axes.measure(p, model.aim, level, -1, -1)
        if model.has_axes and dense.measure(p, model):
            _complete_hessian(s, records, math.inf)
            check.rank, check.hessian_error = model.rank, model.error
    check.needs_last_call |= run.nfev > records.before.nfev
    budget.disown(s, records.before)
    s.status, s.sampling.halt, records.ending = records.ending, 0, 0


def supervise(s: State) -> float:
    """Make the check that is due, and set the status that the loop is to go on with."""
    run, check, records = s.progress, s.progress.check, records_at(s.check_records)
    before, p = records.before, records.point
    before.nfev, before.njev, before.single = run.nfev, run.njev, run.precision.single
    s.status, s.sampling.halt, s.sampling.lowest = RUNNING, 0, math.inf
    describing.describe_point(s, p)
    describing.clear(p, records.verdict)
    if records.ending:
        _measure_for_result(s, records)
    elif s.settings.default_stop and check.ended_at == run.nfev:
        applying.set_status(s)  # a finished run that was resumed
    else:
        check.verdict = NO_VERDICT
        if check.cause == SCALES:
            scales.measure_if_odd(s, p, records.verdict)
        elif check.cause <= OVERDUE:
            _judge(s, records)
        else:
            probes.call_back(p, p.callbacks.improve_base, 0.0)
        if sampling.is_cut_short(s):
            budget.do_without(s, records)
    s.sampling.lowest_point = 0  # the loop has no use for the lowest of its own probes
    return 0.0


CHECK = EntryPoint(supervise, types.float64(numba_type(State)))
