"""After a check that does not end the run: its move, its metric, and when the next is due."""

import math

from .._differences import probes
from .._loop import convergence
from .._metric.learning import is_in_metric
from .._numba.jit import jitted
from .._state import (
    FORWARD,
    NEWTON_MOVE,
    NO_CAUSE,
    OVERDUE,
    POLISH,
    RETURN,
    SETTLED,
    STALLED,
    State,
)
from . import requests as errands
from . import warm_start as handover
from . import with_hessian as dense
from .decision import CLEARLY, GONE, LEVEL, LOOK_FROM, SCIPY_GTOL, SMALL_STEP, UNSEEN

PATIENCE = 30  # the calls between checks, in terms of what one costs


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
        check.gtol = 0.0 if gnorm <= SCIPY_GTOL else check.gtol  # its size says nothing here
    elif figures.is_unproved or not exam.is_dense:  # it is for the stopping rule to say when
        check.gtol = 0.0
    else:
        margin = exam.gradient_error if s.settings.scheme else 0.0
        check.gtol = SCIPY_GTOL - min(margin, SCIPY_GTOL / 2)
    check.enough, s.settings.gtol = 0.0 if is_polishing else _enough(s), check.gtol
    if not (is_polishing or exam.is_dense or exam.running or s.settings.scheme):
        check.enough = math.nan


@jitted
def go_on(s: State, outcome: int) -> None:
    run, check, settings, exam = s.progress, s.progress.check, s.settings, s.exam
    check.returns += outcome == RETURN
    if s.hooks.preconditioner and (check.cause == STALLED or exam.figures.stalls):
        probes.ask(s, errands.GIVE_UP_FACTOR)
    is_sharp = not settings.steps and (settings.adapts_scheme or settings.scheme != FORWARD)
    lasts = exam.model_lasts and exam.move == NEWTON_MOVE and is_sharp
    if exam.has_axes:
        is_near = exam.figures.predicted < dense.FAR_OFF * exam.reduction
        handover.set_intervals(s, lasts or (is_near and check.cause != OVERDUE))
    # Without a Hessian, it is the run's own pairs that know the weak directions.
    is_unproved = exam.figures.is_unproved and not exam.is_dense
    keeps_metric = lasts or s.hooks.preconditioner != 0 or is_unproved
    # A CG rule that has come this far in the user's variables can finish in them.
    is_all_but_done = exam.figures.predicted <= exam.figures.tail and not exam.figures.stalls
    keeps_metric |= is_all_but_done and not (exam.is_dense or is_in_metric(s))
    if settings.may_rescale and not keeps_metric:
        handover.set_metric(s)
    # The first estimate of the gradient may have been too low, for its rougher intervals.
    is_polishing, gnorm = outcome == POLISH, run.iterate.gnorm
    is_known = is_polishing and (check.outlasts_noise or not settings.scheme or is_unproved)
    if outcome != RETURN:
        check.polished_from, check.outlasts_noise = gnorm if is_known else math.inf, is_polishing
    if exam.move:
        run.pairs.has_scaled |= exam.move == NEWTON_MOVE
        handover.move(s)
    if lasts:
        check.cause, check.model_lasts_to, check.size = SETTLED, run.nit + 1, run.iterate.xmax
        return
    if exam.figures.is_final:
        convergence.restart(run)
    _schedule(s, is_polishing, gnorm)
    handover.start_afresh(s)
    if exam.is_dense or exam.move or (exam.has_intervals and settings.may_rescale):
        handover.forget_trend(s)
