"""Telling a check what it may know: the point, and the circumstances of the pause."""

import math

import numpy as np

from .._differences import axes, probes, sampling, work
from .._differences.noise import ABOVE_NOISE
from .._differences.point import NEARBY, Point, iterate
from .._differences.work import Aim, vector
from .._loop import convergence
from .._metric.learning import has_rejected_diagonal
from .._numba.intrinsics import floats_at
from .._numba.jit import jitted
from .._state import OVERDUE, SCIPY_GTOL, SETTLED, SINGLE_EPS, STALLED, Check, Progress, State
from .._vectors.kernels.rows import row, row_address
from .records import FREELY, IF_IT_HELPS, NEVER, Pause, Verdict

SAME_PLACE = 0.1  # of f: a change over which its noise is taken to stay the same
AFFORDABLE = 2  # times the calls so far: the most that a Hessian may cost above the usual size
# Factors on that cost: without a gradient, since weak curvatures are often measured again, and
# halfway through a run, since its end will need another
BY_VALUES_AGAIN, MIDWAY = 3, 10
EXACT_FIT_UP_TO = 200  # variables, for which an exact fit is always given a Hessian
MOST_RETURNS = 2  # along a flat set


@jitted
def describe_point(s: State, p: Point) -> None:
    run, v, here = s.progress, s.vectors, s.progress.iterate
    p.f, p.gnorm, p.xmax, p.sensitivity = here.f, here.gnorm, here.xmax, here.sensitivity
    p.fall, p.has_gradient = max(run.f_start - here.f, 0.0), not s.settings.scheme
    # An f that is always a float32 has probably rounded x to one as well. Differences of values
    # find that out for themselves, but those of gradients must be told.
    p.eps = SINGLE_EPS if p.has_gradient and sampling.is_single(run) else run.precision.eps
    p.is_bounded = v.rows.lower != 0
    p.has_infinite_slopes = run.precision.met_infinite_slope
    p.x, p.start = row_address(v, v.rows.x), row_address(v, v.rows.start)
    p.last_call, p.has_strayed, p.uses_given = math.inf, False, False


@jitted
def clear(p: Point, verdict: Verdict) -> None:
    model, figures = verdict.model, verdict.figures
    model.rank, model.unresolved, model.lowest, model.has_axes = -1, 0, math.inf, False
    figures.gradient_error, figures.is_estimated = 0.0, not p.has_gradient
    verdict.move.f, verdict.move.step, verdict.target = math.nan, 0.0, 0.0
    verdict.is_running_off = verdict.model_lasts = verdict.has_names = False


@jitted
def set_vectors(s: State, p: Point, with_matrices: bool) -> bool:
    """Fill in the vectors that describe x. Returns False if there is no memory for them."""
    if not p.vectors or (with_matrices and not p.matrices):
        probes.call_back(p, p.callbacks.allocate, 1.0 if with_matrices else 0.0)
    if sampling.is_cut_short(s):
        return False
    x, s.sampling.lowest_point = iterate(p), work.address_of(p, work.LOWEST)
    sampling.centre_on(s, x)
    for i in range(p.n):
        travelled = vector(p, work.TRAVELLED)[i] = abs(x[i] - floats_at(p.start, p.n)[i])
        vector(p, work.EXTENT)[i] = max(abs(x[i]), travelled)
        vector(p, work.G)[i] = row(s.vectors, s.vectors.rows.g, 0)[i]
    return True


@jitted
def guess_intervals(run: Progress, p: Point, aim: Aim) -> None:
    """Set GUESS to the last check's intervals. Or else go by the variables' sizes, and for small
    variables by the curvature along the run's steps."""
    axes.aim_at(p, aim, 0.0)
    curvature = run.differences.curvature
    suited = np.sqrt(aim.target / curvature) if curvature > 0 else 0.0
    for i in range(p.n):
        guess = max(axes.first_step(p, i), min(NEARBY * vector(p, work.EXTENT)[i], suited))
        known = vector(p, work.INTERVALS)[i]
        vector(p, work.GUESS)[i] = known if run.check.has_intervals else guess


@jitted
def least_calls(p: Point, forms_hessian: bool) -> int:
    """What the axes take, and the Hessian if it is to be formed."""
    n = 0
    for i in range(p.n):
        n += not axes.is_known_active(p, i)
    if p.has_gradient:
        return n
    return 2 * n + (n * (n - 1) // 2 if forms_hessian and not p.is_bounded else 0)


@jitted
def hessian_calls(p: Point) -> int:
    return p.n if p.has_gradient else p.n * (p.n + 3) // 2


@jitted
def wants_hessian(s: State, p: Point, stalls: int) -> bool:
    """A small problem always has one. A larger one has it if that is cheap beside the run so far,
    but never only to confirm what the stopping rule has settled."""
    run, is_small = s.progress, p.gnorm <= SCIPY_GTOL
    is_midway = run.check.cause == OVERDUE and not run.check.is_polishing
    factor = (MIDWAY if is_midway else 1) if p.has_gradient else BY_VALUES_AGAIN
    is_cheap = factor * hessian_calls(p) <= (1 if is_small else AFFORDABLE) * run.nfev
    # Most stalls only mean that f has no digits left, which the check by products can tell.
    is_cheap &= run.check.cause != STALLED or stalls > 0
    has_fallen = p.gnorm <= convergence.RELATIVE_GTOL * run.stop.first_gnorm
    is_settled = convergence.is_near_zero(p.f, p.fall) or (has_fallen and convergence.is_due(run))
    # An exact fit may well be one of many, and only the Hessian shows the way to the nearest.
    is_exact = abs(p.f) <= convergence.ZERO * p.fall and run.pairs.has_scaled
    is_wanted = (is_cheap and not (is_small and is_settled)) or (
        is_exact and p.n <= EXACT_FIT_UP_TO
    )
    return p.n <= s.settings.dense_up_to or (is_wanted and p.n <= s.settings.most_dense)


@jitted
def count_stalls(check: Check, p: Point) -> int:
    if check.rank >= 0:  # the last check's own step has just succeeded
        return 0
    if check.cause == OVERDUE:
        return check.stalls
    has_gained = check.f - p.f > check.least_fall or p.gnorm < check.gnorm_goal
    return 0 if has_gained else check.stalls + 1


@jitted
def describe_previous(check: Check, p: Point, pause: Pause, verdict: Verdict) -> None:
    previous = pause.previous
    is_known = abs(p.f - check.noise_at) <= SAME_PLACE * abs(p.f) + ABOVE_NOISE * check.noise
    is_known &= p.xmax <= 2 * check.size  # large terms may cancel
    previous.noise = check.noise if is_known else 0.0
    verdict.noise_at = check.noise_at if is_known else math.nan
    previous.rank, previous.hessian_error = check.rank, check.hessian_error
    previous.gradient_error, previous.predicted = check.gradient_error, check.predicted
    previous.landmark_f, previous.polish_gnorm = check.landmark_f, check.polish_gnorm


@jitted
def describe_pause(s: State, p: Point, pause: Pause) -> None:
    """`stalls`, `forms_hessian` and `previous` are set already."""
    run, check, settings = s.progress, s.progress.check, s.settings
    pause.cause, pause.nit, pause.x_start_max = check.cause, run.nit, run.x_start_max
    pause.remaining, pause.rule_holds = run.trend.remaining, run.stop.holds
    is_smooth = check.cause == SETTLED and not (pause.stalls or check.model_lasts_to == run.nit)
    pause.is_calm = is_smooth or check.is_polishing

    is_over = convergence.is_due(run) or pause.stalls > 0 or (p.has_gradient and p.gnorm == 0)
    if pause.forms_hessian:  # f has run out of digits, and the Hessian can tell if that misleads
        is_early = not p.has_gradient or p.gnorm <= settings.gtol
        is_over |= check.cause == SETTLED and not is_early
    else:  # a start at the answer costs one check
        is_over |= run.nit == 0
    pause.is_over = is_over and settings.default_stop

    pause.gtol = math.nan if settings.default_stop else settings.gtol
    pause.may_step, pause.max_step = settings.may_step, settings.max_step
    may_return = settings.default_stop and settings.may_step and run.pairs.has_scaled
    pause.may_return = may_return and check.returns < MOST_RETURNS and run.nit < settings.maxiter
    scaling = FREELY if run.pairs.may_scale else IF_IT_HELPS
    # A diagonal that the run has tried and rejected comes back only if the run stays slow.
    is_first = check.cause == OVERDUE and check.f == math.inf
    is_barred = not settings.may_rescale or (is_first and has_rejected_diagonal(run))
    pause.scaling = NEVER if is_barred else scaling
