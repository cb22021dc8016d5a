"""Finding out, as cheaply as can be, whether the variables are in odd units.

That is done before the first step, and again when a CG rule goes into the metric.
"""

import math

from .._differences import axes, sampling, work
from .._differences.gradient import FORWARD_STEP
from .._differences.point import Point, is_active_at, iterate
from .._differences.work import line_at, vector
from .._loop import moves, triggers
from .._metric.learning import is_in_metric
from .._numba.jit import jitted
from .._state import NO_CAUSE, NOT_FINITE, State
from . import applying, budget, describing, with_hessian
from .records import Verdict

# A first forward difference that changes f by a share outside these has a step that does not suit.
LEAST_CHANGE, MOST_CHANGE = 1e-12, 1e-6
SAMPLED_FROM = 8  # variables: from here, two are measured before all of them are
ALIKE = 1e4  # the factor within which those two curvatures count as alike


@jitted
def _extremes(p: Point) -> tuple[int, int]:
    """The variables with the least and the greatest slope, of those that have one and may move."""
    g, least, most = vector(p, work.G), -1, -1
    for i in range(p.n):
        if g[i] and not is_active_at(p, i, g[i]):
            least = i if least < 0 or abs(g[i]) < abs(g[least]) else least
            most = i if most < 0 or abs(g[i]) > abs(g[most]) else most
    return least, most


@jitted
def _has_poor_steps(p: Point, is_lost: bool, is_small: bool) -> bool:
    """Whether the first forward differences were too long or, for few variables, too short."""
    is_long = not p.gnorm < math.inf
    for i in range(p.n if p.f else 0):
        change = FORWARD_STEP * abs(vector(p, work.G)[i] / p.f) * max(abs(iterate(p)[i]), 1.0)
        is_long, is_lost = is_long or change > MOST_CHANGE, is_lost or 0 < change < LEAST_CHANGE
    return not p.has_gradient and (is_long or (is_lost and is_small))


@jitted
def _measure(p: Point, verdict: Verdict, is_sampled: bool) -> bool:
    """Returns False if the scales prove to be alike after all, or cannot be measured."""
    model, (least, most) = verdict.model, _extremes(p)
    for i in range(p.n):
        vector(p, work.GUESS)[i] = axes.first_step(p, i)
    if is_sampled and least >= 0 and axes.measure(p, model.aim, 0.0, least, most):
        ratio = axes.curvature(line_at(p, most)) / axes.curvature(line_at(p, least))
        if 1 / ALIKE <= ratio <= ALIKE:
            return False
    model.has_axes = axes.measure(p, model.aim, 0.0, -1, -1)
    with_hessian.begin(p, verdict, model.aim.noise)
    verdict.figures.predicted = axes.predicted_reduction(p, model.aim)
    return model.has_axes


@jitted
def measure_if_odd(s: State, p: Point, verdict: Verdict) -> None:
    """The gradient alone says whether to measure, since that costs nothing."""
    run, settings = s.progress, s.settings
    if not describing.set_vectors(s, p, False):
        return
    may_rescale, is_small = settings.may_rescale and is_in_metric(s), p.n <= settings.dense_up_to
    g, (least, most) = vector(p, work.G), _extremes(p)
    is_poor = _has_poor_steps(p, run.differences.blind, is_small)
    is_lopsided = least >= 0 and abs(g[most]) > triggers.LOPSIDED * abs(g[least])
    is_wanted = is_poor or (may_rescale and is_lopsided and (is_small or not p.has_gradient))
    if p.gnorm < math.inf:
        is_wanted &= not (settings.steps or (p.has_gradient and p.gnorm <= settings.gtol))
    is_wanted |= may_rescale and run.check.has_intervals  # a CG rule had to wait for its metric
    is_wanted |= run.nit == 1 and triggers.first_line_was_level(s)
    # Among many slopes, one is small by chance.
    is_sampled = p.n >= SAMPLED_FROM if p.has_gradient else not (is_small or is_poor)
    calls = p.n * (1 if p.has_gradient else 2)
    if is_wanted and budget.afford(s, calls) and _measure(p, verdict, is_sampled):
        applying.adopt_estimate(s, p, verdict)
        applying.adopt_intervals(s, p, verdict, False)
        if may_rescale:
            applying.set_metric(s, p, verdict)
        run.check.needs_last_call = True
        moves.start_afresh(run)
        triggers.forget_trend(run)
    if sampling.is_cut_short(s):
        return
    if settings.scheme and not run.iterate.gnorm < math.inf:
        s.status = NOT_FINITE
    else:
        run.check.cause = NO_CAUSE
