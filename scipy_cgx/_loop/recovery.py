"""After a failed line search: change the most likely cause, or give up."""

from .._differences import gradient as differences
from .._metric import learning
from .._numba.jit import jitted
from .._state import ANALYTIC, AT_ITERATE, CONFIRM, EVALUATE, FRESH_DIRECTION, RUNNING, TRIAL, State
from . import best, bracket, triggers
from .stopping import count_iteration, is_gtol_hopeless

MAX_PERTURBATIONS = 30  # in a run; the k-th moves x by at least k roundings
PAST_THE_BRACKET = 4.0  # times the failed bracket's far end, so that the point is a new one


@jitted
def _perturb(s: State) -> bool:
    """Step a few units in the last place, whatever the slope, if rounding has stalled the run.

    Between two neighbouring points the slope can jump from downhill to uphill. From a little
    further off the way back rounds differently, and often reaches a smaller gradient.
    """
    run, search = s.progress, s.progress.search
    if not s.settings.trusts_slopes or s.settings.scheme != ANALYTIC or search.forced:
        return False
    if not search.high.slope >= 0 or run.perturbations >= MAX_PERTURBATIONS:
        return False
    run.perturbations += 1
    step = run.perturbations * run.precision.eps * run.iterate.xmax / run.direction.dmax
    step = max(step, PAST_THE_BRACKET * search.high.step)
    bracket.begin(search, run.iterate.f, run.direction.slope, step)
    search.forced, run.phase = True, TRIAL
    return True


@jitted
def _is_steepest(s: State) -> bool:
    """Whether the direction does not depend on earlier steps, so that a restart would repeat it."""
    run, along = s.progress, s.progress.direction
    return run.pairs.count == 0 if s.settings.memory else along.beta == 0 and along.theta == 0


@jitted
def recover(s: State) -> None:
    """The phase RECOVER."""
    run, settings = s.progress, s.settings
    if run.iterate.interpolated:
        run.phase = CONFIRM
        return
    gained = run.best.place != AT_ITERATE and run.best.f < run.iterate.f - run.search.max_noise
    # With no tolerance to reach, a check is the quickest way to learn why the search failed.
    impatient = settings.default_stop and not run.check.is_polishing
    if not (gained or impatient or is_gtol_hopeless(settings, run)) and _perturb(s):
        return
    run.phase, run.step.length = FRESH_DIRECTION, 0.0
    if gained and settings.checks:
        best.retreat(run, s.vectors)
        run.differences.agreed = False
        run.step.beta, run.step.restarted = run.direction.beta, run.nrestart > run.step.restarts
        run.step.restarts = run.nrestart
        count_iteration(s)
        if s.status == RUNNING and (impatient or settings.scheme != ANALYTIC):
            if differences.refine_after_failure(s):
                run.phase = EVALUATE
            else:
                triggers.stall(s)
    elif differences.refine_after_failure(s):
        run.phase = EVALUATE
    elif _is_steepest(s) or impatient or not settings.checks:
        triggers.stall(s)
        if run.check.cause and run.iterate.unshown:  # the check may end the run here
            count_iteration(s)
        return
    run.nrestart += 1
    if run.pairs.room:
        learning.forget(s)
