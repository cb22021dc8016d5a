"""Taking a step: moving the iterate to the accepted trial, or to a point interpolated from it."""

import numpy as np

from .. import _state
from .._metric import learning
from .._numba.jit import jitted
from .._state import ANALYTIC, EVALUATE, FRESH_DIRECTION, RUNNING, Progress, State
from .._vectors import operations as vec
from . import best, coarseness, cycles, direction, line_search, triggers
from .first_trial import first_step, max_noise, step_misfit

CURVATURE_DECAY = 0.5  # a factor for each step, so that the largest curvature is a recent one


@jitted
def _record(run: Progress) -> None:
    """Update the run's scalars. An interpolated step ends at the minimum of a parabola."""
    here, along, trial, step = run.iterate, run.direction, run.trial, run.step
    here.interpolated = step.fraction != 1
    step.alpha = step.fraction * trial.step
    step.length, step.decrease = step.alpha * np.sqrt(along.dd), step.alpha * along.slope
    step.beta, step.restarted = along.beta, run.nrestart > step.restarts
    step.restarts = run.nrestart
    if run.search.found_noise:
        run.precision.relative_noise = min(run.search.noise / abs(here.f), max_noise(run.precision))
    run.products.f_prev = here.f
    run.products.f = here.f = here.f + step.decrease / 2 if here.interpolated else trial.f
    estimate, curvature = run.differences, (trial.slope - along.slope) / (trial.step * along.dd)
    estimate.curvature = max(CURVATURE_DECAY * estimate.curvature, curvature)
    estimate.agreed = run.interpolation_failed = False
    along.age += 1


@jitted
def _move(s: State, needs_g_prev: bool) -> None:
    """Move x and g."""
    run, v, rows = s.progress, s.vectors, s.vectors.rows
    interpolated, is_best = run.iterate.interpolated, run.trial.is_best
    if not is_best:
        best.leave_iterate(run.best, v)
    elif interpolated:
        best.keep_gradient(run.best, v)
    else:
        run.best.place, run.best.has_gradient = _state.AT_ITERATE, True
    kept = rows.g_best if is_best and interpolated else 0  # where the trial's gradient has gone
    best.set_aside(run.best, v)
    if run.pairs.room:
        learning.open_pair(s)
    if rows.x_prev:
        vec.copy(v, rows.x_prev, rows.x)

    vec.move(v, run.step.alpha)
    if interpolated and is_best and not needs_g_prev:
        vec.interpolate(v, rows.g, rows.g, run.step.fraction, kept if kept else rows.g_trial)
    else:
        rows.g = vec.exchange_trial_gradient(v, rows.g)
        if interpolated:
            vec.interpolate(v, rows.g, rows.g_prev, run.step.fraction, kept if kept else rows.g)

    if run.pairs.room:
        learning.close_pair(s)
    vec.measure_point(v, rows.g)
    if interpolated:
        vec.measure_gradient(v, rows.g, 0.0)


@jitted
def take(s: State) -> bool:
    """The phase STEP. Returns False if the step could not be taken after all."""
    run, settings, v, here = s.progress, s.settings, s.vectors, s.progress.iterate
    if not line_search.finish_trial(s):
        return False
    _record(run)
    run.step.misfit = step_misfit(s)
    goes_on = here.interpolated or run.trial.gnorm > settings.gtol
    anticipated = cycles.anticipates(s) and goes_on and direction.anticipate(s)
    _move(s, not anticipated or run.direction.theta != 0)
    if anticipated:
        direction.form(run, v, v.rows.g, False)
        vec.measure_largest(v, v.rows.d)
        vec.place_trial(v, first_step(s))
    else:
        direction.survey(settings, v)

    sums = vec.flush(v)
    here.xmax, here.sensitivity, gmax = sums.xmax, sums.sensitivity, sums.gmax
    if anticipated:
        run.direction.dmax = sums.largest
    else:
        direction.read_survey(s)
    if run.pairs.room and run.search.forced and settings.trusts_slopes:
        learning.forget(s)  # or the next step would undo the perturbation exactly
    elif run.pairs.room:
        learning.keep_pair(s)
    renews = cycles.after_step(s)
    if v.rows.z and not renews:
        direction.precondition_gradient(s)
    here.gnorm = run.trial.gnorm
    if here.interpolated:
        here.gnorm = vec.gradient_norm(v, v.rows.g, 0.0, settings.norm, gmax)

    converged = here.gnorm <= settings.gtol
    if converged and here.interpolated:
        run.phase = _state.CONFIRM if anticipated else EVALUATE
    elif settings.scheme != ANALYTIC and not converged and coarseness.refine_if_coarse(s):
        run.phase = EVALUATE
    elif anticipated:
        run.phase = _state.NEW_LINE
    else:
        pauses = renews or converged or run.check.cause != _state.NO_CAUSE or s.status != RUNNING
        run.phase = FRESH_DIRECTION if pauses else _state.NEXT_DIRECTION
    if settings.checks:
        triggers.consider_step(s)
    return True
