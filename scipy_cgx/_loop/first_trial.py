"""Where each line search starts, and how much noise it allows in f."""

import math

import numpy as np

from .._differences.sampling import is_single
from .._metric import base
from .._metric.learning import is_in_metric
from .._numba.jit import jitted
from .._state import SINGLE_EPS, Direction, Precision, Progress, State
from .._vectors import operations as vec
from .bracket import NOISE

# The first trial of a run
OPENING = 0.1  # of the largest variable: the move of a run as published
OWN_OPENING = 0.5  # of each variable, so that none changes sign
LEAST_OPENING = 1e-9  # of the largest variable, so that rounding does not swallow the move
SHORT_OPENING = 0.01  # of the largest variable: Hager and Zhang's (2006) psi_0
NEGLIGIBLE = 1e-30  # in x's units: a start or step this small says nothing of the scale
# Later ones
SHORT_START = 0.25  # of the usual trial, for a search that must not pass the nearest minimiser
MAX_GROWTH = 10.0  # times the length of the last step, which is as far as f is known
UNKNOWN_MISFIT = 1e3  # `step_misfit` just after the metric was reset: too large to meet ftol
# The trust radius, as a share of max(|x_i|, 1)
USUAL_RADIUS = 0.9  # just short of a change of sign
MEASURED_RADIUS = 0.5  # with a measured diagonal, which makes long moves in weak variables
STEEP = 0.03  # of f or its fall: a line that predicts so much within the radius may go beyond it
# Noise in f
MAX_NOISE = 1e-6  # relative to f: Hager and Zhang's (2005) epsilon
CANCELLED = 50.0  # roundings of the first f, for an f that is the small difference of large terms
LEAST_ROUNDINGS, MOST_ROUNDINGS = 32.0, 1000.0  # of f: they replace NOISE and MAX_NOISE in float32


@jitted
def _safe_opening(s: State) -> float:
    """A step that is short by every measure at hand, since any of them can mislead: the size of
    a variable may be an offset, that of f a constant, and 1 is only a convention."""
    run, along, xmax = s.progress, s.progress.direction, s.progress.iterate.xmax
    step = 1 / along.dmax
    if xmax > NEGLIGIBLE:
        step = max(step, LEAST_OPENING * xmax / along.dmax)
        step = min(step, SHORT_OPENING * xmax / along.dmax)
        step = min(step, OWN_OPENING / vec.relative_speed(s.vectors, LEAST_OPENING * xmax))
    to_zero = 2 * abs(run.iterate.f / along.slope)  # a parabola's minimum at 0: Fletcher (1987)
    return min(step, to_zero) if to_zero * along.dmax > NEGLIGIBLE else step


@jitted
def _opening_step(s: State) -> float:
    """With no earlier step to go by."""
    run, settings, along = s.progress, s.settings, s.progress.direction
    xmax = run.iterate.xmax
    if settings.initial_step and run.nit == 0:
        return settings.initial_step / np.sqrt(along.dd)
    if settings.keeps_length:
        return 1 / np.sqrt(along.dd)
    if settings.starts_short:
        return SHORT_OPENING * (xmax if xmax > NEGLIGIBLE else 1.0) / along.dmax
    if run.check.first_step:
        return run.check.first_step * _unit_step(s)
    if base.is_operator(s) and run.nit == 0:  # Newton's step, if M is the inverse Hessian
        return 1 / along.gamma if s.vectors.rows.z else 1.0
    if settings.checks:
        return _safe_opening(s)
    # As published, where the papers leave it open
    if xmax > NEGLIGIBLE:
        if run.nit == 0 and along.last_breakpoint < math.inf:  # the box gives a scale
            return min(along.last_breakpoint / 2, xmax / along.dmax)
        return OPENING * xmax / along.dmax
    step = 2 * abs(run.iterate.f / along.slope)
    return step if NEGLIGIBLE < step * along.dmax < 1 else 1 / along.dmax


@jitted
def _has_pairs(s: State) -> bool:
    return s.progress.pairs.count > 0 and is_in_metric(s)


@jitted
def _unit_step(s: State) -> float:
    """To the minimiser of the metric's model. A rule may give its direction any length."""
    run = s.progress
    return run.products.gg / -run.direction.slope if s.vectors.rows.z else 1.0


@jitted
def step_misfit(s: State) -> float:
    """The factor by which the step just taken was longer or shorter than the metric's own."""
    run = s.progress
    if not (s.settings.checks and is_in_metric(s)):
        return 1.0
    if run.search.ends_at_radius and run.step.alpha >= run.search.max_step:
        return math.inf
    if not (run.pairs.count or base.is_operator(s)):
        return UNKNOWN_MISFIT if run.nit else 1.0
    ratio = run.step.alpha / _unit_step(s)
    return max(ratio, 1 / ratio)


@jitted
def _metric_step(s: State) -> float:
    """A large initial scaling overshoots in new directions, so the last decrease sets a limit."""
    run = s.progress
    limit = run.step.decrease / run.direction.slope if run.pairs.has_large_scaling else math.inf
    return min(_unit_step(s), limit)


@jitted
def _suggested_step(s: State) -> float:
    run, settings, last = s.progress, s.settings, s.progress.step
    if last.length == 0:
        return _opening_step(s)
    same_length = last.length / np.sqrt(run.direction.dd)  # Shanno and Phua (1980)
    if run.search.weight and not run.pairs.count:
        # A nonmonotone search seldom corrects its trial, so use Barzilai and Borwein's (1988):
        # the minimiser, if this line is as curved as the last.
        sy = (run.search.last.slope - run.search.start.slope) * last.alpha
        if sy > 0:
            return same_length * same_length * -run.direction.slope / sy
    if settings.keeps_length:
        step = same_length
    else:
        # Between the last step and the one that predicts the same decrease: Nocedal and
        # Wright (2006), section 3.5. A quasi-Newton step has its own scale.
        between = np.sqrt(last.alpha) * np.sqrt(last.decrease / run.direction.slope)
        step = _metric_step(s) if _has_pairs(s) else between
        if settings.starts_short:
            return SHORT_START * min(step, same_length)
        step = min(step, MAX_GROWTH * same_length)
    return max(step, run.search.growth * same_length)


@jitted
def longest_step(along: Direction, max_length: float) -> float:
    return min(along.last_breakpoint, max_length / np.sqrt(along.dd))


@jitted
def within_radius(s: State, step: float) -> float:
    """`step`, cut to the trust radius. A metric makes long moves in variables that f all but
    ignores, and a model of the line can put its minimiser where f has lost its digits."""
    run, measured = s.progress, s.progress.pairs.measured
    radius, f = MEASURED_RADIUS if measured else USUAL_RADIUS, run.iterate.f
    unit = 1.0 if run.nit or measured else min(max(run.iterate.xmax, NEGLIGIBLE), 1.0)
    if not (s.settings.default_stop or measured) or step * run.direction.dmax <= radius * unit:
        return step
    limit = radius / vec.relative_speed(s.vectors, unit)
    if not s.settings.least_pairs:  # unpreconditioned: the last step's length is a measure too
        limit = max(limit, MAX_GROWTH * run.step.length / np.sqrt(run.direction.dd))
    is_steep = -limit * run.direction.slope > STEEP * min(run.f_start - f, abs(f))
    return step if is_steep and run.nit and not measured else min(step, limit)


@jitted
def first_step(s: State) -> float:
    step, along = _suggested_step(s), s.progress.direction
    longest = longest_step(along, s.settings.max_step)
    return min(step if 0 < step < math.inf else 1 / along.dmax, longest)


@jitted
def max_noise(known: Precision) -> float:
    return max(MAX_NOISE, MOST_ROUNDINGS * known.eps)


@jitted
def allow_for_noise(run: Progress) -> None:
    """Set how far f may seem to rise in a good step. It never lifts a run above its start."""
    f, known = run.iterate.f, run.precision
    least = 4 * SINGLE_EPS if is_single(run) else NOISE
    least = max(least, LEAST_ROUNDINGS * known.eps)
    headroom = max(run.f_start - f, 0.0) + least * abs(run.f_start)
    most = max(max_noise(known) * abs(f), CANCELLED * known.eps * abs(run.f_start))
    usual = max(least, known.relative_noise) * abs(f) + 4 * known.eps * run.iterate.sensitivity
    usual += known.quantum
    run.search.noise = min(usual, headroom)
    run.search.max_noise = min(max(usual, most), headroom)
