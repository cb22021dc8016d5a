"""One check, from the loop's pause to what follows: success, failure, a move, or a metric.

A check is a transaction. Until its last call it changes nothing that a run stores, so if a budget
or an exception cuts it short, a resumed run makes it again from the start.
"""

import math

from numba import types

from .._differences import sampling
from .._hooks import disown_calls, value_at
from .._loop import cycles, triggers
from .._loop.differences import rounding
from .._numba.jit import EntryPoint, jitted
from .._numba.records import numba_type
from .._state import (
    ASYMPTOTE,
    BOTH,
    CONVERGED,
    FORWARD,
    GO_ON,
    LEAVE,
    MAXFUN,
    MAXITER,
    MINIMUM,
    NEWTON_MOVE,
    NO_CAUSE,
    NO_VERDICT,
    NOT_FINITE,
    OVERDUE,
    POLISH,
    REFUTED,
    RETURN,
    RUNNING,
    SCALES,
    SETTLED,
    STALLED,
    STUCK,
    UNCHECKED,
    VALUE,
    State,
)
from .._vectors.kernels.rows import row
from .._vectors.kernels.vectors import copy
from . import axes, curvature, dense, errands, examiner, handover, noise, probes, start
from .decision import (
    CLEARLY,
    GONE,
    LEVEL,
    LOOK_FROM,
    PROMISED_GTOL,
    SMALL_STEP,
    UNSEEN,
    decide,
    is_negligible,
)
from .layout import EXTENT, LANDMARK, G, iterate, line_at, vector

NEAR_STEP = 1e-3  # of a variable's extent: the longest that counts as a difference step
PATIENCE = 30  # the calls between checks, in terms of what one costs
MOST_RETURNS = 2  # along a flat set
LED_ON = 1e-2  # of a gradient that is small already, but leads on


@jitted
def _adopt_estimate(s: State) -> None:
    if s.exam.has_estimate:
        s.progress.njev += 1
        copy(s.vectors.n, vector(s, G), row(s.vectors, s.vectors.rows.g, 0))
        handover.take_gradient(s)


@jitted
def _scale(s: State) -> None:
    """If the gradient hints at variables in odd units: at the start, and when a CG rule is slow."""
    run, settings = s.progress, s.settings
    may_rescale = settings.may_rescale and cycles.is_in_metric(s)
    is_wanted = examiner.locate(s) and start.may_be_badly_scaled(s, may_rescale)
    is_wanted |= may_rescale and run.check.has_intervals  # it had to wait for them
    is_wanted |= run.nit == 1 and triggers.first_line_was_level(s)
    calls = s.vectors.n * (2 if settings.scheme else 1)
    if is_wanted and examiner.afford(s, calls) and start.measure(s):
        _adopt_estimate(s)
        handover.set_intervals(s, False)
        if may_rescale:
            handover.set_metric(s)
        run.check.has_strayed = True
        handover.start_afresh(s)
        handover.forget_trend(s)
    if sampling.is_cut_short(s):
        return
    if settings.scheme and not run.iterate.gnorm < math.inf:
        s.status = NOT_FINITE
    else:
        run.check.cause = NO_CAUSE


@jitted
def _enough(s: State) -> float:
    """What the run's trend may still promise when the next check is due."""
    figures, gone = s.exam.figures, GONE * s.exam.reduction
    predicted = figures.predicted
    if not predicted < math.inf:
        return 0.0
    tolerable = SMALL_STEP**2 * predicted
    if SMALL_STEP < figures.step < math.inf and not s.progress.check.gtol:
        tolerable = max(tolerable / figures.step**2, UNSEEN * figures.noise)
    if s.exam.running and figures.tail < predicted:
        look_from = max(LOOK_FROM * figures.span, figures.tail)
        tolerable = max(tolerable, look_from if predicted > look_from else figures.tail)
    elif figures.span <= CLEARLY * predicted > gone:  # f may be on its way to 0
        tolerable = max(tolerable, gone)
    return min(tolerable / 10, predicted / 100)


@jitted
def _schedule(s: State, is_polishing: bool, gnorm: float) -> None:
    """Say what is to call for the next check."""
    run, check, exam, figures = s.progress, s.progress.check, s.exam, s.exam.figures
    calls = run.nfev - exam.nfev
    check.cause, check.size = NO_CAUSE, run.iterate.xmax
    if check.due < math.inf:
        check.due = 2 * run.nfev + PATIENCE * calls
        if exam.running and figures.predicted <= LEVEL * figures.span:
            check.due = run.nfev + PATIENCE / 3 * calls
    if not s.settings.default_stop:
        return
    if not is_polishing:
        check.gtol = 0.0 if gnorm <= PROMISED_GTOL else check.gtol  # its size says nothing here
    elif exam.proof_gnorm:
        check.gtol, check.due = exam.proof_gnorm, min(check.due, exam.proof_due)
    else:
        margin = exam.gradient_error if s.settings.scheme else 0.0
        check.gtol = PROMISED_GTOL - min(margin, PROMISED_GTOL / 2)
        if figures.gradient_leads or figures.is_unproved:
            check.gtol = min(check.gtol, LED_ON * gnorm)
    check.enough, s.settings.gtol = 0.0 if is_polishing else _enough(s), check.gtol


@jitted
def _go_on(s: State, outcome: int) -> None:
    run, check, settings, exam = s.progress, s.progress.check, s.settings, s.exam
    if s.hooks.preconditioner and (check.cause == STALLED or exam.figures.stalls):
        probes.ask(s, errands.GIVE_UP_FACTOR)
    is_sharp = not settings.steps and (settings.adapts_scheme or settings.scheme != FORWARD)
    lasts = exam.model_lasts and exam.move == NEWTON_MOVE and is_sharp
    if exam.has_axes:
        is_near = exam.figures.predicted < dense.FAR_OFF * exam.reduction
        handover.set_intervals(s, lasts or (is_near and check.cause != OVERDUE))
    # A proof by products is the work of the pairs that the run has.
    keeps_metric = lasts or s.hooks.preconditioner != 0 or exam.proof_gnorm > 0
    if settings.may_rescale and not keeps_metric:
        handover.set_metric(s)
    # The first estimate of the gradient may have been too low, for its rougher intervals.
    is_polishing, gnorm = outcome == POLISH, run.iterate.gnorm
    is_known = is_polishing and (
        check.outlasts_noise or not settings.scheme or exam.proof_gnorm > 0
    )
    if outcome != RETURN:
        check.polished_from, check.outlasts_noise = gnorm if is_known else math.inf, is_polishing
    if exam.move:
        run.pairs.has_scaled |= exam.move == NEWTON_MOVE
        handover.move(s)
    if lasts:
        check.cause, check.model_lasts_to, check.size = SETTLED, run.nit + 1, run.iterate.xmax
        return
    _schedule(s, is_polishing, gnorm)
    handover.start_afresh(s)
    if exam.is_dense or exam.move or (exam.has_intervals and settings.may_rescale):
        handover.forget_trend(s)


@jitted
def _was_left_at_x(s: State) -> bool:
    """Whether the last call was within a difference step of x."""
    exam = s.exam
    if exam.has_strayed or not (exam.is_dense or exam.has_axes):
        return False
    if not exam.has_axes:  # so it was Newton's step, or the gradient at its end
        return not s.settings.scheme
    is_near, is_any = True, False
    for i in range(s.vectors.n):
        is_near &= line_at(s, i).step <= NEAR_STEP * vector(s, EXTENT)[i]
        is_any |= line_at(s, i).is_free
    return is_near and is_any


@jitted
def _end(s: State) -> None:
    """A success leaves an objective with state at x, by a call that a resumed run makes again."""
    run, check = s.progress, s.progress.check
    is_minimum = check.verdict == MINIMUM or check.verdict == ASYMPTOTE
    s.status = CONVERGED if is_minimum and s.settings.default_stop else STUCK
    has_room = run.nfev + s.closing_nfev < s.settings.maxfun and not s.out_of_time
    if s.status == CONVERGED and check.has_strayed and has_room:
        nfev, njev, single = run.nfev, run.njev, run.precision.single
        value_at(s, 0.0, VALUE if s.settings.scheme else BOTH)
        disown_calls(s, nfev, njev, single)
        s.exam.is_at_result = True


@jitted
def _remember(s: State) -> None:
    check, exam, figures = s.progress.check, s.exam, s.exam.figures
    _adopt_estimate(s)
    check.f, check.predicted, check.stalls = s.progress.iterate.f, figures.predicted, figures.stalls
    check.noise, check.gradient_error = figures.noise, exam.gradient_error
    check.was_refuted = figures.has_kink or figures.trial == REFUTED
    check.rank, check.has_names, check.was_unproved = exam.rank, exam.has_names, figures.is_unproved
    check.model_lasts_to, check.has_strayed = -1, True
    if exam.has_axes:
        check.noise_at = exam.noise_at
    if exam.has_axes and not check.landmark_f - check.f <= LEVEL * figures.span:
        check.landmark_f = check.f
        copy(s.vectors.n, iterate(s), vector(s, LANDMARK))
    if exam.proof_gnorm and not check.claimed_at:
        check.claimed_at, check.claimed_promise = s.progress.nfev, exam.answer
    elif not exam.proof_gnorm:
        check.claimed_at = 0


@jitted
def _outcome(s: State) -> int:
    run, exam, settings = s.progress, s.exam, s.settings
    outcome = decide(exam.figures)
    if exam.move == NEWTON_MOVE and not (settings.may_step and exam.move_f <= run.f_start):
        exam.move = 0
    is_final = outcome == MINIMUM and settings.default_stop and exam.rank > 0
    may_return = settings.may_step and run.pairs.has_scaled and run.check.returns < MOST_RETURNS
    if is_final and may_return and run.nit < settings.maxiter and dense.return_towards_start(s):
        exam.model_lasts, exam.figures.predicted = True, math.inf
        return RETURN
    return outcome


@jitted
def _judge(s: State) -> None:
    run, check, exam = s.progress, s.progress.check, s.exam
    if check.model_lasts_to != run.nit or check.rank < 0:
        check.rank = -1
        examiner.measure(s)
    elif not examiner.measure_again(s):
        if not sampling.is_cut_short(s):  # the next check measures afresh
            check.rank = -1
        return
    exam.outcome = outcome = _outcome(s)
    goes_on = outcome == LEAVE or outcome == GO_ON or outcome == POLISH or outcome == RETURN
    if goes_on and exam.move and run.nit >= s.settings.maxiter and not s.sampling.halt:
        s.sampling.halt = MAXITER
    is_minimum = outcome == MINIMUM or outcome == ASYMPTOTE
    was_left_at_x = is_minimum and _was_left_at_x(s)
    if is_minimum and not sampling.is_cut_short(s):
        was_left_at_x &= not _complete_model(s)
    if exam.logs:
        probes.ask(s, errands.LOG)
    if sampling.is_cut_short(s):
        return
    _remember(s)
    if goes_on:
        check.returns += outcome == RETURN
        if exam.move == NEWTON_MOVE and s.settings.may_rescale:
            cycles.enter_metric(s)
        _go_on(s, outcome)
        return
    check.verdict = outcome
    if is_minimum:
        check.has_strayed = not s.settings.default_stop or (not was_left_at_x and run.nfev > 1)
    elif exam.vectors and not exam.has_names and not is_negligible(exam.figures):
        handover.offer_lowest(s)
    if s.settings.default_stop:
        check.ended_at = run.nfev
    _end(s)


@jitted
def _set_aside(s: State) -> None:
    """Keep the state that this check began with. A run that resumes it makes the check again."""
    run, exam = s.progress, s.exam
    nfev, njev, single, s.sampling.halt = run.nfev, run.njev, run.precision.single, 0
    disown_calls(s, exam.nfev, exam.njev, exam.single)
    probes.ask(s, errands.SET_ASIDE)
    disown_calls(s, nfev, njev, single)  # own them again


@jitted
def _complete_model(s: State) -> bool:
    """For `hess_inv`, which must not cost the verdict: a budget leaves held variables unknown.
    Returns whether it made a call."""
    exam, nfev = s.exam, s.progress.nfev
    if exam.rank >= 0 and s.vectors.rows.lower and not s.progress.precision.met_infinite_slope:
        curvature.add_held(s)
        if s.sampling.halt:
            _set_aside(s)
    return s.progress.nfev > nfev


@jitted
def _measure_for_result(s: State) -> None:
    """The Hessian at the end of a run that has met its tolerance."""
    run, exam, status = s.progress, s.exam, s.exam.ending
    exam.is_dense, run.check.rank = True, -1
    if examiner.locate(s) and sampling.reserve(s, examiner.cost(s)):
        start.guess_intervals(s)
        level = noise.measure(s) if s.settings.scheme else 0.0
        if s.settings.has_hessian:
            probes.ask(s, errands.GIVEN)
        if axes.measure_axes(s, level, -1, -1) and curvature.measure_model(s):
            _complete_model(s)
            run.check.rank = exam.rank
    run.check.has_strayed |= run.nfev > exam.nfev
    disown_calls(s, exam.nfev, exam.njev, exam.single)
    s.status, s.sampling.halt, exam.ending = status, 0, 0


@jitted
def _meets_promise_unchecked(s: State) -> bool:
    run, settings = s.progress, s.settings
    promised = settings.gtol == PROMISED_GTOL or run.check.claimed_at > 0
    if not (settings.default_stop and promised and run.iterate.gnorm <= PROMISED_GTOL):
        return False
    if not settings.scheme or not run.differences.smallest_step:
        return True
    error = rounding(run, run.iterate.f) / run.differences.smallest_step
    return error <= PROMISED_GTOL and not run.differences.blind


@jitted
def _do_without(s: State) -> None:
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
        _set_aside(s)
        s.status, check.cause, check.looks = RUNNING, NO_CAUSE, 2
        check.due = check.slow_at = math.inf
        if settings.default_stop and run.iterate.gnorm <= settings.gtol:
            settings.gtol = 0.0
        handover.start_afresh(s)
        return
    s.sampling.halt = 0
    disown_calls(s, exam.nfev, exam.njev, exam.single)


@jitted
def _begin(s: State) -> None:
    run, exam = s.progress, s.exam
    exam.nfev, exam.njev, exam.single = run.nfev, run.njev, run.precision.single
    exam.reduction, exam.eps = max(run.f_start - run.iterate.f, 0.0), probes.x_eps(s)
    s.sampling.halt, exam.rank, s.sampling.lowest = 0, -1, math.inf
    exam.gradient_error = exam.proof_gnorm = 0.0
    exam.is_dense = exam.has_axes = exam.has_estimate = exam.has_intervals = False
    exam.has_strayed = exam.has_names = exam.is_modelled = False


def supervise(s: State) -> float:
    """Make the check that is due, and set the status that the loop is to go on with."""
    check = s.progress.check
    _begin(s)
    s.status = RUNNING
    if s.exam.ending:
        _measure_for_result(s)
    elif s.settings.default_stop and check.ended_at == s.progress.nfev:
        _end(s)  # a finished run that was resumed
    else:
        check.verdict = NO_VERDICT
        if check.cause == SCALES:
            _scale(s)
        elif check.cause <= OVERDUE:
            _judge(s)
        else:
            probes.ask(s, errands.PRECONDITION)
        if sampling.is_cut_short(s):
            _do_without(s)
    return 0.0


CHECK = EntryPoint(supervise, types.float64(numba_type(State)))
