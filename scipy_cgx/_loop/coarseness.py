"""Noticing, after a step, that the errors of estimated gradients have begun to steer the run.

The remedy is to switch to central differences, or to shorten their step. If neither is possible,
and slopes keep contradicting values or searches end where they began, the run has stalled.
"""

import math

from .._differences.gradient import (
    TOLERABLE_ERROR,
    refine_after_failure,
    rounding,
    slopes_see_further,
)
from .._numba.jit import jitted
from .._state import COMPLEX_STEP, FORWARD, Progress, State
from .triggers import stall

BIASED_MOVE = 100  # difference steps: a forward difference's bias shows in a shorter move
CRAWL = 1e-3  # difference steps: a shorter move is far below what the estimate can resolve
MAX_CRAWLS, CRAWLS_TO_CHECK = 30, 2  # such moves in a row before a stall: without checks, and with
LONG_SEARCH = 6  # trials: a search that needs so many, in a bracket, was misled by its slopes
TRAPEZOID_ERROR = 0.35  # of the predicted reduction: beyond it, slopes and values disagree
MOST_MISFITS = 2  # such disagreements that are put down to chance
SHORT_FALL = 1e-4  # of the fall so far: a larger error may be due to the shape of f
REAL_FALL = 0.1  # of the predicted reduction: a step that gains so much is progress, however short
LARGE_X = 100.0  # in x's units: beyond it, a relative central step may span all that is left to do


@jitted
def _is_coarse(run: Progress) -> bool:
    state, here = run.differences, run.iterate
    h, length = state.smallest_step, run.step.length
    if state.spacing_noise:  # the same test in terms of f, which needs no units
        return state.scheme == FORWARD and -run.step.decrease < BIASED_MOVE**2 * state.spacing_noise
    if state.scheme == FORWARD:
        error = h * state.curvature / 2 + rounding(run, here.f) / h
        return length < BIASED_MOVE * h or error > TOLERABLE_ERROR * here.gnorm
    if state.refinements == 0 and here.xmax > LARGE_X:
        return length < state.relative_step * here.xmax
    return length < CRAWL * h


@jitted
def _is_crawling(s: State) -> bool:
    run = s.progress
    if run.differences.spacing_noise:
        return -run.step.decrease < rounding(run, run.iterate.f) and not slopes_see_further(s)
    return run.step.length < CRAWL * run.differences.smallest_step


@jitted
def _was_search_misled(s: State) -> bool:
    search = s.progress.search
    bracketed = s.settings.trusts_slopes and search.high.value < math.inf
    return s.settings.checks and bracketed and search.trials >= LONG_SEARCH


@jitted
def _is_misfit(run: Progress) -> bool:
    """Over a short step a smooth f is a parabola, and the trapezoidal rule gives its change."""
    by_slopes = run.step.alpha * (run.search.start.slope + run.trial.slope) / 2
    error = abs(run.iterate.f - run.search.start.value - by_slopes)
    is_short = error < SHORT_FALL * (run.f_start - run.iterate.f)
    straight = run.step.alpha < run.search.breakpoint
    return (
        is_short
        and straight
        and error > max(-TRAPEZOID_ERROR * run.step.decrease, run.search.noise)
    )


@jitted
def refine_if_coarse(s: State) -> bool:
    """Returns whether the gradient must be estimated again."""
    run, state = s.progress, s.progress.differences
    if state.scheme == COMPLEX_STEP:
        return False
    misled, misfit = _was_search_misled(s), s.settings.checks and _is_misfit(run)
    state.misfits += misfit
    coarse = misled or _is_coarse(run) or (misfit and state.misfits > MOST_MISFITS)
    if coarse and refine_after_failure(s):
        state.crawls = state.misfits = 0
        return True
    fall = run.search.start.value - run.iterate.f
    fell = fall > max(run.search.noise, -REAL_FALL * run.step.decrease)
    state.crawls = state.crawls + 1 if (misled or _is_crawling(s)) and not fell else 0
    most_crawls = CRAWLS_TO_CHECK if s.settings.checks else MAX_CRAWLS
    if state.misfits > MOST_MISFITS or state.crawls > most_crawls:
        stall(s)
    return False
