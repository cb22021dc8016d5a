"""Noticing, after a step, that the errors of estimated gradients have begun to steer the run.

The remedy is to switch to central differences, or to shorten their step. If neither is possible,
and slopes keep contradicting values or the steps all but vanish, the run has stalled.
"""

from .._differences import gradient as differences
from .._differences.gradient import TOLERABLE_ERROR, rounding
from .._numba.jit import jitted
from .._state import COMPLEX_STEP, FORWARD, Progress, State
from .triggers import stall

BIASED_MOVE = 100  # difference steps: a forward difference's bias shows in a shorter move
CRAWL = 1e-3  # difference steps: a shorter move is far below what the estimate can resolve
MAX_CRAWLS, CRAWLS_TO_CHECK = 30, 2  # such moves in a row before a stall: without checks, and with
TRAPEZOID_ERROR = 0.35  # of the predicted reduction: beyond it, slopes and values disagree
MOST_MISFITS = 2  # such disagreements that are put down to chance
SHORT_FALL = 1e-4  # of the fall so far: a larger error may be due to the shape of f
REAL_FALL = 0.1  # of the predicted reduction: a step that gains so much is progress, however short


@jitted
def _is_coarse(run: Progress) -> bool:
    """Whether the bias of forward differences has begun to show."""
    state, here = run.differences, run.iterate
    if state.scheme != FORWARD:
        return False
    if state.spacing_noise:  # the test below in terms of f, which needs no units
        return -run.step.decrease < BIASED_MOVE**2 * state.spacing_noise
    h = state.smallest_step
    error = h * state.curvature / 2 + rounding(run, here.f) / h
    return run.step.length < BIASED_MOVE * h or error > TOLERABLE_ERROR * here.gnorm


@jitted
def _is_crawling(s: State) -> bool:
    run = s.progress
    if run.differences.spacing_noise:
        is_hidden = -run.step.decrease < rounding(run, run.iterate.f)
        return is_hidden and not differences.slopes_see_further(s)
    return run.step.length < CRAWL * run.differences.smallest_step


@jitted
def _is_misfit(run: Progress) -> bool:
    """Over a short step a smooth f is a parabola, and the trapezoidal rule gives its change."""
    by_slopes = run.step.alpha * (run.search.start.slope + run.trial.slope) / 2
    error = abs(run.iterate.f - run.search.start.value - by_slopes)
    is_short = error < SHORT_FALL * (run.f_start - run.iterate.f)
    straight = run.step.alpha < run.search.breakpoint
    allowed = max(-TRAPEZOID_ERROR * run.step.decrease, run.search.noise)
    return is_short and straight and error > allowed


@jitted
def refine_if_coarse(s: State) -> bool:
    """Returns whether the gradient must be estimated again."""
    run, state = s.progress, s.progress.differences
    if state.scheme == COMPLEX_STEP:
        return False
    misfit = s.settings.checks and _is_misfit(run)
    state.misfits += misfit
    coarse = _is_coarse(run) or (misfit and state.misfits > MOST_MISFITS)
    if coarse and differences.refine_after_failure(s):
        state.crawls = state.misfits = 0
        return True
    fall = run.search.start.value - run.iterate.f
    fell = fall > max(run.search.noise, -REAL_FALL * run.step.decrease)
    state.crawls = state.crawls + 1 if _is_crawling(s) and not fell else 0
    most_crawls = CRAWLS_TO_CHECK if s.settings.checks else MAX_CRAWLS
    if state.misfits > MOST_MISFITS or state.crawls > most_crawls:
        stall(s)
    return False
