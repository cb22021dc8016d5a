"""When the loop pauses for a check. A trigger need only be cheap: the check gives the verdict."""

import math

from .. import _state
from .._metric import base
from .._metric.learning import FEW, are_scales_alike, is_in_metric
from .._numba.jit import jitted
from .._state import ANALYTIC, EVALUATE, SCIPY_GTOL, Progress, State, Trend
from .._vectors import operations as vec
from . import convergence

MARK_RATIO = 0.1  # the factor by which the gradient falls from one of the trend's marks to the next
NOTHING_LEFT = 1e-22  # of the fall so far: what may remain of an f whose minimum is 0
# Signs of an asymptote, along which x grows while f levels off
GROWN = 2.0  # the factor by which x must have grown
ASYMPTOTE_STEP = 1e-2  # of the largest variable: a step that has not shrunk as near a minimiser
ASYMPTOTE_FALL = 3e-6  # of the smaller of |f| and its fall: a check is due once so little remains
RUNAWAY_STEP = 0.1  # of the largest variable: a level step so long calls for a check at once
LEVEL_FALL = 1e-3  # of |f|, or of its fall if that is less: a step that gains less is level
# Signs that the variables need scaling
UNSCALED_FROM = 20  # iterations, before which no run counts as slow
UNSCALED_PATIENCE = 8  # iterations without a tenfold fall of the gradient, after which it does
LOPSIDED = 1e3  # the largest element of the first gradient over the smallest


@jitted
def request(run: Progress, cause: int) -> None:
    run.check.cause = cause
    if run.iterate.interpolated and cause != _state.LEARNED:  # a check needs evaluated values
        run.phase = EVALUATE


@jitted
def stall(s: State) -> None:
    if s.settings.checks:
        request(s.progress, _state.STALLED)
    else:
        s.status = _state.STUCK


@jitted
def measures_scales(s: State) -> bool:
    """Whether the variables' scales may be measured early. With a gradient, only a few may."""
    settings, n = s.settings, s.vectors.n
    is_cheap = n <= settings.dense_up_to and (n <= FEW or settings.scheme != ANALYTIC)
    return settings.default_stop and settings.may_rescale and is_cheap


@jitted
def consider_start(s: State) -> None:
    run, v, gmax = s.progress, s.vectors, s.progress.iterate.gnorm
    run.trend.old_gnorm = run.trend.new_gnorm = run.stop.first_gnorm = gmax
    if s.settings.checks and s.settings.scheme != ANALYTIC:
        request(run, _state.SCALES)
    elif s.settings.default_stop and gmax <= SCIPY_GTOL:
        request(run, _state.SETTLED)
    elif measures_scales(s) and s.settings.memory:
        gmin = vec.gradient_norm(v, v.rows.g, 0.0, -math.inf, gmax)
        if gmax > LOPSIDED * gmin:
            request(run, _state.SCALES)


@jitted
def first_line_was_level(s: State) -> bool:
    """Whether f barely fell up to the trust radius, a sign that the variables' scales differ."""
    run, search = s.progress, s.progress.search
    is_first = run.nit <= 1 and measures_scales(s) and s.settings.memory != 0
    is_level = run.f_start - search.last.value < LEVEL_FALL * abs(run.f_start)
    return is_first and is_level and search.ends_at_radius and not run.pairs.measured


@jitted
def _follow(trend: Trend, gnorm: float, fall: float, nit: int) -> None:
    """Near a minimum, what is left to fall is in proportion to the square of the gradient."""
    trend.old_fall, trend.new_fall = trend.old_fall + fall, trend.new_fall + fall
    if gnorm <= MARK_RATIO * trend.new_gnorm:
        trend.old_gnorm, trend.old_fall = trend.new_gnorm, trend.new_fall
        trend.new_gnorm, trend.new_fall, trend.marked_at = gnorm, 0.0, nit
    if trend.new_gnorm < trend.old_gnorm < math.inf:
        trend.remaining = trend.old_fall * (gnorm / trend.old_gnorm) ** 2


@jitted
def forget_trend(run: Progress) -> None:
    trend = run.trend
    trend.old_gnorm = trend.new_gnorm = run.iterate.gnorm
    trend.old_fall = trend.new_fall = 0.0
    trend.remaining, trend.marked_at = math.inf, run.nit


@jitted
def _left_on_line(run: Progress) -> float:
    """The fall still to be had on the last line, if the step was cut short, as by the trust radius.
    The trend would miss it, since the stiff part of the gradient falls even so."""
    slope, start = run.trial.slope, run.search.start.slope
    if run.iterate.interpolated or not slope < start / 2:
        return 0.0
    return run.step.decrease * -((slope / start) ** 2) / 2


@jitted
def _first_enough(run: Progress, may_end_early: bool) -> float:
    """The remaining fall at which the first check is due. That comes sooner if steps keep their
    length as f levels off, since they may be following an asymptote."""
    here, fall = run.iterate, run.f_start - run.iterate.f
    has_grown = here.xmax > GROWN * max(run.x_start_max, 1.0)
    if has_grown and run.step.alpha * run.direction.dmax > ASYMPTOTE_STEP * here.xmax:
        return max(ASYMPTOTE_FALL * min(fall, abs(here.f)), NOTHING_LEFT * fall)
    return NOTHING_LEFT * fall if may_end_early else 0.0


@jitted
def _is_running_off(run: Progress) -> bool:
    """Whether x has grown, and is still growing fast, while f all but stays."""
    here, move = run.iterate, run.step.alpha * run.direction.dmax
    is_level = run.search.start.value - here.f < LEVEL_FALL * min(run.f_start - here.f, abs(here.f))
    size = max(run.check.size, GROWN * max(run.x_start_max, 1.0))
    return is_level and move > RUNAWAY_STEP * here.xmax and here.xmax > GROWN * size


@jitted
def _consider_diagonal(s: State) -> None:
    run, pairs = s.progress, s.progress.pairs
    if pairs.may_scale or pairs.waiting or not (base.may_be_measured(s) and is_in_metric(s)):
        return
    is_slow = run.nit >= UNSCALED_FROM and run.nit >= run.trend.marked_at + UNSCALED_PATIENCE
    if pairs.evidence > 0 and run.check.diagonal_probes == 0:
        # The probe of a learned diagonal needs NumPy's rows.
        request(run, _state.LEARNED if s.vectors.kernel else _state.UNSCALED)
    elif is_slow and run.check.diagonal_probes < 2:
        if are_scales_alike(s):  # so there is nothing to measure
            run.check.diagonal_probes = 2
        else:
            request(run, _state.UNSCALED)


@jitted
def consider_step(s: State) -> None:
    run, check, here = s.progress, s.progress.check, s.progress.iterate
    # The fall is taken from the slope, which stays accurate where values are noise-dominated.
    _follow(run.trend, here.gnorm, -run.step.decrease / 2, run.nit)
    # Only a Hessian, or a better estimate of the gradient, can end a run before the rule does.
    may_end_early = s.vectors.n <= s.settings.dense_up_to or s.settings.scheme != ANALYTIC
    is_set = check.trigger_fall == check.trigger_fall
    enough = check.trigger_fall if is_set else _first_enough(run, may_end_early)
    if may_end_early and not check.is_polishing:
        enough = max(enough, max(run.precision.eps * abs(here.f), run.precision.quantum))
    convergence.follow(run, s.vectors.n)
    if check.cause or here.gnorm <= s.settings.gtol:
        return
    is_early = max(run.trend.remaining, _left_on_line(run)) <= enough
    if run.nit == 0 and first_line_was_level(s):
        request(run, _state.SCALES)
    elif s.settings.default_stop and (is_early or convergence.is_due(run)):
        request(run, _state.SETTLED)
    elif run.nfev >= check.due or (s.settings.default_stop and _is_running_off(run)):
        request(run, _state.OVERDUE)
    elif run.nfev >= check.slow_at:
        request(run, _state.SLOW)
    else:
        _consider_diagonal(s)
