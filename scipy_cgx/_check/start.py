"""Before the first step: finding out, as cheaply as can be, whether the variables need scaling."""

import math

from .._differences import axes, sampling
from .._differences.gradient import FORWARD_STEP
from .._differences.work import GUESS, G, is_active, iterate, line_at, vector
from .._loop import triggers
from .._metric.learning import is_in_metric
from .._numba.jit import jitted
from .._state import NO_CAUSE, NOT_FINITE, State
from . import budget
from . import measuring as examiner
from . import warm_start as handover
from .with_hessian import begin_figures

# A first forward difference that changes f by a share outside these has a step that does not suit.
LEAST_CHANGE, MOST_CHANGE = 1e-12, 1e-6
SAMPLED_FROM = 8  # variables
ALIKE = 1e4  # curvatures within this factor


@jitted
def _extremes(s: State) -> tuple[int, int]:
    """The variables with the least and the greatest slope, of those that have one and may move."""
    g, least, most = vector(s, G), -1, -1
    for i in range(s.vectors.n):
        if g[i] and not is_active(s, i, iterate(s)[i], g[i]):
            least = i if least < 0 or abs(g[i]) < abs(g[least]) else least
            most = i if most < 0 or abs(g[i]) > abs(g[most]) else most
    return least, most


@jitted
def _has_poor_steps(s: State) -> bool:
    """Whether the first forward differences were too long, or lost in rounding."""
    run, g = s.progress, vector(s, G)
    is_long, is_lost = not run.iterate.gnorm < math.inf, run.differences.blind
    for i in range(s.vectors.n if run.iterate.f else 0):
        change = FORWARD_STEP * abs(g[i] / run.iterate.f) * max(abs(iterate(s)[i]), 1.0)
        is_long, is_lost = is_long or change > MOST_CHANGE, is_lost or 0 < change < LEAST_CHANGE
    return is_long or (is_lost and s.vectors.n <= s.settings.dense_up_to)


@jitted
def _may_be_badly_scaled(s: State, may_rescale: bool) -> bool:
    """Judged by the gradient alone, which costs nothing."""
    run, settings, g, (least, most) = s.progress, s.settings, vector(s, G), _extremes(s)
    is_small = s.vectors.n <= settings.dense_up_to
    if not run.iterate.gnorm < math.inf:
        return settings.scheme != 0
    if settings.steps or (not settings.scheme and run.iterate.gnorm <= settings.gtol):
        return False
    if (
        may_rescale
        and (is_small or settings.scheme)
        and least >= 0
        and abs(g[most]) > triggers.LOPSIDED * abs(g[least])
    ):
        return True
    return settings.scheme != 0 and _has_poor_steps(s)


@jitted
def _measure(s: State) -> bool:
    """Returns False if the scales prove to be alike after all, or cannot be measured."""
    for i in range(s.vectors.n):
        vector(s, GUESS)[i] = axes.first_step(s, i)
    least, most = _extremes(s)
    # Among many slopes, one is small by chance.
    is_sampled = s.vectors.n >= SAMPLED_FROM
    if s.settings.scheme:
        is_sampled = s.vectors.n > s.settings.dense_up_to and not _has_poor_steps(s)
    if is_sampled and least >= 0 and axes.measure_axes(s, 0.0, least, most):
        ratio = axes.curvature(line_at(s, most)) / axes.curvature(line_at(s, least))
        if 1 / ALIKE <= ratio <= ALIKE:
            return False
    if not axes.measure_axes(s, 0.0, -1, -1):
        return False
    begin_figures(s, s.exam.aim.noise)
    s.exam.figures.predicted, s.exam.has_estimate = axes.promise(s), s.settings.scheme != 0
    return True


@jitted
def scale(s: State) -> None:
    """If the gradient hints at variables in odd units: at the start, and when a CG rule is slow."""
    run, settings = s.progress, s.settings
    may_rescale = settings.may_rescale and is_in_metric(s)
    is_wanted = examiner.locate(s) and _may_be_badly_scaled(s, may_rescale)
    is_wanted |= may_rescale and run.check.has_intervals  # it had to wait for them
    is_wanted |= run.nit == 1 and triggers.first_line_was_level(s)
    calls = s.vectors.n * (2 if settings.scheme else 1)
    if is_wanted and budget.afford(s, calls) and _measure(s):
        handover.adopt_estimate(s)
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
