"""Applying a verdict to the run: it ends, or goes on from a new point with a new metric."""

import math

from .. import _state
from .._differences import axes, gradient, probes, work
from .._differences.noise import ABOVE_NOISE, WITHIN_NOISE
from .._differences.point import GONE, Point, iterate
from .._differences.work import vector
from .._hooks import disown_calls, value_at
from .._loop import convergence, cycles, moves, triggers
from .._metric import base, diagonal, measured
from .._metric.learning import is_in_metric
from .._numba.jit import jitted
from .._state import CONVERGED, SCIPY_GTOL, State
from .._vectors import operations as vec
from .._vectors.kernels.rows import row
from .._vectors.kernels.vectors import copy
from . import decision
from .asymptotes import LEVEL, LOOK_FROM
from .decision import SMALL_STEP
from .records import FAILED, SLOPE_JUMPS, Pause, Records, Verdict
from .with_hessian import FAR_OFF

PATIENCE = 30  # times the calls of a check: how many the run may make before the next is overdue
LITTLE_PROGRESS = 1e-3  # of the predicted reduction: a fall that counts as a stall
NEGLIGIBLE_PROGRESS = 1e-5  # of f's span: the same, after f has seemed not to be smooth


@jitted
def adopt_estimate(s: State, p: Point, verdict: Verdict) -> None:
    """The axes give a better estimate of the gradient than the loop's."""
    if verdict.model.has_axes and not p.has_gradient:
        s.progress.njev += 1
        copy(p.n, vector(p, work.G), row(s.vectors, s.vectors.rows.g, 0))
        moves.take_gradient(s)


@jitted
def adopt_intervals(s: State, p: Point, verdict: Verdict, is_late: bool) -> None:
    aim = verdict.model.aim
    axes.keep_intervals(p, aim)
    s.progress.check.has_intervals = True
    if aim.noise and not p.has_gradient:
        gradient.set_spacing(s, vector(p, work.INTERVALS), aim.target, aim.noise, is_late)


@jitted
def set_metric(s: State, p: Point, verdict: Verdict) -> None:
    """Start it afresh from the measured curvatures."""
    model, predicted = verdict.model, verdict.figures.predicted
    if not (model.has_axes or verdict.target):
        return
    if not 0 < predicted < math.inf:
        predicted = verdict.figures.noise if verdict.figures.noise else 1.0
    cycles.enter_metric(s)
    if not s.progress.pairs.room:  # there was no memory to be had
        return
    if model.has_axes:
        diagonal.set_from_axes(s, p, predicted / p.n)
    else:
        probes.call_back(p, p.callbacks.set_diagonal, predicted / p.n)
    if model.has_axes and model.rank > 0:
        measured.set_pairs(s, p, model.rank)


@jitted
def _remember(s: State, p: Point, pause: Pause, verdict: Verdict) -> None:
    check, figures, model = s.progress.check, verdict.figures, verdict.model
    check.f, check.predicted, check.stalls = p.f, figures.predicted, pause.stalls
    check.noise, check.gradient_error = figures.noise, figures.gradient_error
    check.rank, check.hessian_error, check.model_lasts_to = model.rank, model.error, -1
    check.has_names = verdict.has_names or (check.has_names and pause.previous.rank >= 0)
    check.least_fall, check.gnorm_goal = WITHIN_NOISE * check.noise, 0.0
    check.needs_last_call = True
    if figures.predicted < math.inf:
        check.least_fall = max(check.least_fall, LITTLE_PROGRESS * figures.predicted)
    if figures.finding == SLOPE_JUMPS or (figures.trial == FAILED and not p.has_gradient):
        check.least_fall = max(check.least_fall, NEGLIGIBLE_PROGRESS * figures.span)
    if model.has_axes:
        check.noise_at = verdict.noise_at
        if not check.landmark_f - p.f <= LEVEL * figures.span:
            check.landmark_f = p.f
            copy(p.n, iterate(p), vector(p, work.LANDMARK))


@jitted
def _move(s: State, p: Point, verdict: Verdict) -> None:
    v, has_gradient = s.vectors, p.has_gradient
    if verdict.move.step:
        vec.move(v, verdict.move.step)
    else:
        copy(p.n, vector(p, work.MOVE_X), iterate(p))
        copy(p.n, vector(p, work.MOVE_G), row(v, v.rows.scratch, 0))
        s.progress.pairs.has_scaled = True  # Newton's step leaves the span of the gradients
    vec.measure_largest(v, v.rows.scratch)
    has_gradient &= vec.flush(v).largest < math.inf
    if has_gradient:
        vec.copy(v, v.rows.g, v.rows.scratch)
    moves.arrive(s, verdict.move.f, has_gradient)


@jitted
def _trigger_fall(p: Point, verdict: Verdict) -> float:
    """The fall that the run's trend may still predict when the next check is due."""
    figures, predicted = verdict.figures, verdict.figures.predicted
    if not predicted < math.inf:
        return 0.0
    tolerable = SMALL_STEP**2 * predicted
    if verdict.is_running_off and figures.tail < predicted:
        look_from = max(LOOK_FROM * figures.span, figures.tail)
        tolerable = max(tolerable, look_from if predicted > look_from else figures.tail)
    elif figures.span <= ABOVE_NOISE * predicted > GONE * p.fall:  # f may be on its way to 0
        tolerable = max(tolerable, GONE * p.fall)
    return min(tolerable / 10, predicted / 100)


@jitted
def _schedule(s: State, records: Records, gnorm: float) -> None:
    """Say what is to call for the next check."""
    run, check, p, verdict = s.progress, s.progress.check, records.point, records.verdict
    figures, calls = verdict.figures, run.nfev - records.before.nfev
    check.cause, is_polishing = _state.NO_CAUSE, verdict.outcome == _state.POLISH
    if check.due < math.inf:
        check.due = 2 * run.nfev + PATIENCE * calls
        # A curved asymptote shows only from one Hessian to the next, so the next comes sooner.
        is_level = verdict.is_running_off and figures.predicted <= LEVEL * figures.span
        if is_level and records.pause.forms_hessian:
            check.due = run.nfev + PATIENCE / 3 * calls
    if not s.settings.default_stop:
        return
    if decision.is_final(records.pause, figures) or convergence.is_due(run):
        convergence.restart(run)
    if not is_polishing:
        check.gtol = 0.0 if gnorm <= SCIPY_GTOL else check.gtol  # its size says nothing here
        check.trigger_fall = _trigger_fall(p, verdict)
        if p.has_gradient and not (records.pause.forms_hessian or verdict.is_running_off):
            check.trigger_fall = math.nan
    elif figures.is_unresolved or not records.pause.forms_hessian:
        check.gtol = check.trigger_fall = 0.0  # it is for the stopping rule to say when
    else:  # x is a minimiser already, so a smaller gradient is worth only as many calls again
        check.gtol, check.trigger_fall = SCIPY_GTOL, 0.0
        check.due = 2 * run.nfev if check.due < math.inf else check.due
    s.settings.gtol = check.gtol


@jitted
def _go_on(s: State, records: Records) -> None:
    run, check, settings = s.progress, s.progress.check, s.settings
    p, pause, verdict = records.point, records.pause, records.verdict
    figures, has_move, gnorm = verdict.figures, verdict.move.f == verdict.move.f, run.iterate.gnorm
    if base.is_factor(s) and (pause.cause == _state.STALLED or pause.stalls):
        probes.call_back(p, p.callbacks.give_up_factor, 0.0)
    is_accurate = not settings.steps and (
        settings.adapts_scheme or settings.scheme != _state.FORWARD
    )
    lasts = verdict.model_lasts and has_move and is_accurate
    if verdict.model.has_axes:
        is_near = figures.predicted < FAR_OFF * p.fall and pause.cause != _state.OVERDUE
        adopt_intervals(s, p, verdict, lasts or is_near)
    # Without a Hessian, it is the run's own pairs that know the weak directions. And a CG rule
    # that has come all but the whole way in the user's variables can finish in them.
    is_all_but_done = figures.predicted <= figures.tail and not (pause.stalls or is_in_metric(s))
    keeps_metric = not pause.forms_hessian and (figures.is_unresolved or is_all_but_done)
    if base.may_be_measured(s) and not (lasts or keeps_metric):
        set_metric(s, p, verdict)

    if verdict.outcome == _state.RETURN:
        check.returns += 1
    else:
        # The first estimate of the gradient may have been too low, for its rougher intervals.
        is_known = check.is_polishing or p.has_gradient or (keeps_metric and figures.is_unresolved)
        check.is_polishing = verdict.outcome == _state.POLISH
        check.polish_gnorm = gnorm if check.is_polishing and is_known else math.inf
    if figures.is_unresolved and check.polish_gnorm < math.inf:
        check.gnorm_goal = check.polish_gnorm / 2
    if has_move:
        _move(s, p, verdict)
    check.size = run.iterate.xmax
    if lasts:  # the same Hessian judges the new point at once
        check.cause, check.model_lasts_to = _state.SETTLED, run.nit + 1
        return
    _schedule(s, records, gnorm)
    moves.start_afresh(run)
    if pause.forms_hessian or has_move or verdict.target:
        triggers.forget_trend(run)


@jitted
def set_status(s: State) -> None:
    """That of a run that has its verdict. A success leaves an objective with state at x, by a call
    that a resumed run makes again."""
    run, check = s.progress, s.progress.check
    has_succeeded = decision.is_success(check.verdict) and s.settings.default_stop
    s.status = CONVERGED if has_succeeded else _state.STUCK
    has_room = run.nfev + s.closing_nfev < s.settings.maxfun and not s.out_of_time
    if has_succeeded and check.needs_last_call and has_room:
        nfev, njev, single = run.nfev, run.njev, run.precision.single
        value_at(s, 0.0, _state.VALUE if s.settings.scheme else _state.BOTH)
        disown_calls(s, nfev, njev, single)


@jitted
def _end(s: State, records: Records) -> None:
    run, check, p, verdict = s.progress, s.progress.check, records.point, records.verdict
    check.verdict = verdict.outcome
    if not decision.is_success(verdict.outcome):
        is_short = not (check.has_names or decision.is_negligible(records.pause, verdict.figures))
        if is_short and p.vectors:
            moves.offer_as_best(s, s.sampling.lowest, vector(p, work.LOWEST))
    elif s.settings.default_stop:
        # With no probe since, the last call was at x only if it ended the check's own Newton step.
        was_at_x = run.nfev > records.before.nfev or (p.has_gradient and check.rank >= 0)
        check.needs_last_call = run.nfev > 1 and (p.has_strayed or not was_at_x)
    if s.settings.default_stop:
        check.ended_at = run.nfev
    set_status(s)


@jitted
def apply(s: State, records: Records) -> None:
    adopt_estimate(s, records.point, records.verdict)
    _remember(s, records.point, records.pause, records.verdict)
    if decision.goes_on(records.verdict.outcome):
        _go_on(s, records)
    else:
        _end(s, records)
