"""The check itself: a function from a point to a verdict.

It changes nothing that a run stores, but for the counts of calls. A measurement from Python may
borrow the loop's vectors, and `_differences/rows.py` says what that costs the loop.
"""

import math

from .._differences import axes, noise, probes
from .._differences.point import Point
from .._hessian import accuracy, dense
from .._numba.jit import jitted
from .._state import MINIMUM, NO_VERDICT, RETURN, SCIPY_GTOL, STALLED
from . import with_hessian
from .decision import decide
from .records import LOWER_VALUE, Pause, Verdict

HUGE = 1e290  # an f whose differences would overflow


@jitted
def can_be_measured(p: Point) -> bool:
    return p.gnorm < math.inf and abs(p.f) < HUGE


@jitted
def _measure(p: Point, pause: Pause, verdict: Verdict) -> None:
    figures, level = verdict.figures, pause.previous.noise
    if p.has_gradient and not pause.forms_hessian:
        probes.call_back(p, p.callbacks.measure_by_products, 0.0)
        return
    # An exact gradient needs no estimate of the noise, until the run stalls.
    is_unknown = verdict.noise_at != verdict.noise_at and not p.has_gradient
    if pause.cause == STALLED or is_unknown or not noise.is_plausible(p, level):
        # An estimate from so few values can be far too low, so it only halves an earlier one.
        level, verdict.noise_at = max(noise.measure(p), level / 2), p.f
    if pause.forms_hessian:
        with_hessian.measure(p, pause, verdict, level)
    elif with_hessian.measure_axes(p, verdict, level):
        with_hessian.look_for_lower(p, verdict)
        if figures.finding != LOWER_VALUE:
            probes.call_back(p, p.callbacks.measure_by_products, 0.0)
    # A gain within heavy noise need not be small. Only an exact gradient can show a minimum then.
    is_shown = p.has_gradient and figures.predicted <= accuracy.LEFT_BY_ROUNDING * level
    is_shown &= p.gnorm <= SCIPY_GTOL
    figures.is_noise_dominated |= not (noise.is_plausible(p, level) or is_shown)


@jitted
def check(p: Point, pause: Pause, verdict: Verdict) -> None:
    """Fill in the verdict. It is NO_VERDICT if the last Hessian was tried and would not do."""
    if pause.previous.rank >= 0:
        if not with_hessian.measure_again(p, pause, verdict):
            verdict.outcome = NO_VERDICT
            return
    elif can_be_measured(p):
        _measure(p, pause, verdict)
    else:
        with_hessian.begin(p, verdict, 0.0)
    verdict.outcome = decide(pause, verdict.figures)
    may_return = verdict.outcome == MINIMUM and pause.may_return and verdict.model.rank > 0
    if may_return and with_hessian.return_towards_start(p, verdict):
        verdict.outcome, verdict.model_lasts, verdict.figures.predicted = RETURN, True, math.inf


@jitted
def complete_hessian(p: Point, pause: Pause, verdict: Verdict, calls: float) -> None:
    """For `hess_inv`: add the variables on a bound, and test a Hessian that is in doubt. If it
    fails, it may be measured again in so many calls."""
    model, figures, p.last_call = verdict.model, verdict.figures, math.inf
    if not model.has_axes:  # it is the last check's
        axes.aim_at(p, model.aim, figures.noise)
        before, after = pause.previous.predicted, figures.predicted
        change = accuracy.error_from_step(p, model.rank, before, after, figures.noise)
        model.error = max(model.error, change)
    if p.is_bounded and not p.has_infinite_slopes:
        model.error = dense.add_active(p, model, model.error)
    if model.rank and accuracy.TOLERATED_ERROR < model.error < math.inf:
        probes.call_back(p, p.callbacks.verify_hessian, calls)
