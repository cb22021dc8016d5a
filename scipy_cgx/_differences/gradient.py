"""The loop's estimates of slopes and gradients, and the steps that it takes for them.

By default the estimates are forward differences until those are too coarse, then central ones, as
in Gill, Murray and Wright (1981). Steps widen until the rounding of f no longer hides
the tolerance. Once a check has measured the intervals, they are used instead.
"""

import math

import numpy as np

from .. import _state
from .._hooks import call_python, disown_calls, value_at
from .._numba.intrinsics import Floats, floats_at
from .._numba.jit import jitted
from .._state import ANALYTIC, CENTRAL, COMPLEX_STEP, EPS, FORWARD, SINGLE_EPS, Progress, State
from .._vectors import operations as vec
from .._vectors.kernels.rows import row
from . import sampling, stencil
from .noise import WITHIN_NOISE

# Offsets from `Rows.nodes`
NODES, VALUES, FAR_NODES, FAR_VALUES = range(4)
NODE_ROWS = 4

# The square and cube roots of the precision, or less: Nocedal and Wright (2006), section 8.1
FORWARD_STEP, SINGLE_FORWARD_STEP = 1.5e-8, 3.5e-4
CENTRAL_STEP, SINGLE_CENTRAL_STEP = 6e-6, 5e-4
WIDEST_STEP = 0.05  # of max(|x|, 1): beyond it a difference says little about the slope at x
FORWARD_SHARE = FORWARD_STEP / CENTRAL_STEP  # of a measured spacing, which is a central one
ROUNDING_MARGIN = 16.0  # the error from rounding is this many times below what must be resolved
RESOLVED_SHARE = 0.01  # of the gradient: what must be resolved, while that is more than gtol
TOLERABLE_ERROR = 0.1  # of the gradient: an estimate with a larger error misleads the run
REFINEMENT, MAX_REFINEMENTS = 0.25, 16  # the factor that shortens a central step, and how often
LEAST_STEP, SINGLE_LEAST_STEP = 64 * EPS, 4 * SINGLE_EPS  # of |x|, so that x + h differs from x
BY_A_BOUND = 0.01  # of the distance to a bound: the step near one
MOST_CUT_BY_A_BOUND = 0.03  # of the usual step: the least that is left of it, because of noise
FORWARD_RATIO = 1e5  # a second difference over the noise, below which forward differences are poor
GTOL_MARGIN = 8.0  # the factor by which the error from measured noise is to stay below gtol
MOST_WIDENING = 100.0  # the factor by which a measured interval may be widened for that


@jitted
def gradient_cost(s: State) -> int:
    """Calls for a gradient, beyond the one for the value."""
    if s.settings.scheme == ANALYTIC:
        return 0
    return 2 * s.vectors.n if s.progress.differences.scheme == CENTRAL else s.vectors.n


@jitted
def _is_single(run: Progress) -> bool:
    return run.precision.single and run.phase != _state.START


@jitted
def rounding(run: Progress, f: float) -> float:
    return max((SINGLE_EPS if _is_single(run) else EPS) * abs(f), run.precision.quantum)


@jitted
def _measured_share(run: Progress, f: float) -> float:
    """The share of the measured spacing to use. Steps widen if f has grown coarser since."""
    state = run.differences
    share = np.sqrt(max(rounding(run, f) / state.spacing_noise, 1.0))
    return share * (REFINEMENT**state.refinements if state.scheme == CENTRAL else FORWARD_SHARE)


@jitted
def _step_sizes(run: Progress, f: float, gtol: float) -> tuple[float, float]:
    """The step for a variable of size 1, and the step that the rounding of f calls for."""
    if run.differences.spacing_noise:
        return _measured_share(run, f), 0.0
    if run.differences.scheme == CENTRAL:
        usual = SINGLE_CENTRAL_STEP if _is_single(run) else CENTRAL_STEP
    else:
        usual = SINGLE_FORWARD_STEP if _is_single(run) else FORWARD_STEP
    resolving = ROUNDING_MARGIN * rounding(run, f) / max(gtol, RESOLVED_SHARE * run.iterate.gnorm)
    if not resolving > usual:
        resolving = usual
    shrink = REFINEMENT**run.differences.refinements
    return shrink * min(resolving, WIDEST_STEP), shrink * resolving


@jitted
def _step(s: State, i: int, x: float, sizes: tuple[float, float]) -> float:
    if s.settings.steps:
        given = floats_at(s.settings.steps, s.vectors.n)[i]
        if s.settings.steps_are_relative:
            given *= abs(x)
        if x + given != x:
            return given
    relative, resolving = sizes
    if s.progress.differences.spacing_noise:
        return max(relative * row(s.vectors, s.vectors.rows.spacing, 0)[i], LEAST_STEP * abs(x))
    step = relative * max(1.0, abs(x))
    if s.progress.differences.refinements == 0:
        return step
    # A large x may be a mere offset, such as a date, with all the detail on a scale of 1.
    finest = (SINGLE_LEAST_STEP if s.progress.precision.single else LEAST_STEP) * abs(x)
    return max(min(step, resolving), finest)


@jitted
def slope_at(s: State, step: float, f: float) -> float:
    """The slope along d at the point just evaluated, from one or two more calls."""
    run, v, bend = s.progress, s.vectors, s.progress.direction.first_breakpoint
    if run.differences.scheme == COMPLEX_STEP:
        run.nfev += 1
        call_python(s, s.hooks.complex_slope)
        return s.call.value
    point, d = row(v, v.rows.x_trial, 0), row(v, v.rows.d, 0)
    sizes, speed = _step_sizes(run, f, s.settings.gtol), 0.0
    for i in range(v.n):
        speed = max(speed, abs(d[i]) / _step(s, i, point[i], sizes))
    h = 1 / speed
    if step < bend < step + h:  # difference backwards, where the path is straight
        h = -h
    ahead = value_at(s, step + h, _state.VALUE)
    if not ahead < math.inf:  # outside the function's domain
        return (f - value_at(s, step - h, _state.VALUE)) / h
    if run.differences.scheme == FORWARD or step >= bend or bend < step + abs(h):
        return (ahead - f) / h
    behind = value_at(s, step - h, _state.VALUE)
    return (ahead - behind) / (2 * h) if math.isfinite(behind) else (ahead - f) / h


@jitted
def _choose_nodes(s: State, f: float) -> None:
    v, rows, state = s.vectors, s.vectors.rows, s.progress.differences
    point = row(v, rows.x_trial, 0)
    nodes, far_nodes = row(v, rows.nodes + NODES, 0), row(v, rows.nodes + FAR_NODES, 0)
    sizes = _step_sizes(s.progress, f, s.settings.gtol)
    state.relative_step, state.smallest_step = sizes[0], math.inf
    for i in range(v.n):
        x, (lower, upper) = point[i], stencil.limits(s, i)
        h = _step(s, i, x, sizes)
        if state.spacing_noise and not s.settings.steps:
            # Near a bound f often changes on the scale of the distance to it, as x log x does.
            room = min(x - lower, upper - x)
            h = min(h, max(max(BY_A_BOUND * room, MOST_CUT_BY_A_BOUND * h), LEAST_STEP * abs(x)))
        offset, multiple = stencil.offsets(h, upper - x, x - lower, True)
        near, far = stencil.inside(s, i, x + offset), stencil.inside(s, i, x + multiple * offset)
        nodes[i], far_nodes[i] = near, far if far != near else x
        state.smallest_step = min(state.smallest_step, h)


@jitted
def _difference(s: State, f: float) -> None:
    run, v, first = s.progress, s.vectors, s.vectors.rows.nodes
    _choose_nodes(s, f)
    sampling.along_axes(s, False, first + NODES)
    point, g = row(v, v.rows.x_trial, 0), row(v, v.rows.g_trial, 0)
    nodes, values = row(v, first + NODES, 0), row(v, first + VALUES, 0)
    far_nodes, far_values = row(v, first + FAR_NODES, 0), row(v, first + FAR_VALUES, 0)
    # A forward difference needs its other node only where the first left the function's domain.
    spare, any_far = s.settings.maxfun - run.nfev - s.closing_nfev, False
    for i in range(v.n):
        if run.differences.scheme == FORWARD and (math.isfinite(values[i]) or spare < 1):
            far_nodes[i] = point[i]
        else:
            spare, any_far = spare - 1, True
    if any_far:
        sampling.along_axes(s, False, first + FAR_NODES)
    run.differences.blind = False
    for i in range(v.n):
        a, b = nodes[i] - point[i], far_nodes[i] - point[i]
        near = (values[i] - f) / a if a != 0 else 0.0
        far = (far_values[i] - f) / b if b != 0 else math.nan
        run.differences.blind |= a != 0 and near == 0 and (b == 0 or far == 0)
        if a != 0 and math.isfinite(near) and math.isfinite(far):
            g[i] = stencil.parabola(a, near, b, far)[0]
        else:
            g[i] = far if math.isfinite(far) else near


@jitted
def estimate_gradient(s: State, step: float, f: float) -> bool:
    """Into `g_trial`, where `f` is the value at `step`. Returns False if a budget ran out."""
    run, v = s.progress, s.vectors
    nfev, single = run.nfev, run.precision.single
    vec.place(v, v.rows.x_trial, step)
    vec.flush(v)
    if run.differences.scheme == COMPLEX_STEP:
        call_python(s, s.hooks.complex_gradient)
    else:
        _difference(s, f)
    if s.sampling.halt:
        s.status, s.sampling.halt = s.sampling.halt, 0
        disown_calls(s, nfev, run.njev, single)  # a resumed run starts this gradient again
        vec.fill(v, v.rows.g_trial, math.nan)
        return False
    run.njev += 1
    return True


@jitted
def set_spacing(s: State, intervals: Floats, target: float, noise: float, is_late: bool) -> None:
    """Use measured intervals, whose second differences are `target`, from now on. Late in a run
    the differences become central."""
    run, state, settings, ratio = s.progress, s.progress.differences, s.settings, target / noise
    run.precision.quantum = noise if noise > WITHIN_NOISE * EPS * abs(run.iterate.f) > 0 else 0.0
    if can_switch_to_central(s) and (is_late or ratio < FORWARD_RATIO):
        state.scheme = CENTRAL
    state.spacing_noise, state.smallest_step, state.relative_step = noise, math.inf, 1.0
    for i in range(s.vectors.n):
        step = intervals[i]
        if state.scheme == FORWARD:  # Gill, Murray and Wright (1981)
            step *= 2 / np.sqrt(ratio) / FORWARD_SHARE
        elif is_late and not settings.default_stop and settings.gtol:
            step = min(max(GTOL_MARGIN * noise / settings.gtol, step), MOST_WIDENING * step)
        row(s.vectors, s.vectors.rows.spacing, 0)[i] = step
        state.smallest_step = min(state.smallest_step, step)
    state.refinements = state.crawls = 0
    state.bias, state.agreed, state.blind = 0.0, False, False


@jitted
def slopes_see_further(s: State) -> bool:
    """Whether to go on by estimated slopes where values are noise-dominated, to meet gtol."""
    run = s.progress
    error = rounding(run, run.iterate.f) / run.differences.smallest_step
    wanted = run.check.is_polishing or not s.settings.default_stop
    return wanted and error < run.iterate.gnorm


@jitted
def can_switch_to_central(s: State) -> bool:
    return s.progress.differences.scheme == FORWARD and s.settings.adapts_scheme


@jitted
def refine(s: State) -> bool:
    """Move to a more accurate estimate, if there is one and the user has left the choice to us."""
    run, state, here = s.progress, s.progress.differences, s.progress.iterate
    if can_switch_to_central(s):
        state.scheme = CENTRAL
        return True
    if state.scheme != CENTRAL or state.refinements >= MAX_REFINEMENTS or s.settings.steps:
        return False
    error = 2 * rounding(run, here.f) / state.smallest_step
    if error > max(s.settings.gtol, TOLERABLE_ERROR * here.gnorm):
        return False  # a shorter step would lose more to rounding than it gains
    state.refinements += 1
    return True


@jitted
def refine_after_failure(s: State) -> bool:
    """Shorter steps are a guess, and the wrong one if f is noisy: a check measures instead."""
    if s.settings.scheme == ANALYTIC:
        return False
    return (can_switch_to_central(s) or not s.settings.checks) and refine(s)


@jitted
def steps_are_too_short(s: State) -> bool:
    """Whether the latest estimate used much shorter steps than what is now known calls for."""
    run = s.progress
    if s.settings.steps or run.differences.scheme == COMPLEX_STEP:
        return False
    wanted = _step_sizes(run, run.iterate.f, s.settings.gtol)[0]
    return REFINEMENT * wanted > run.differences.relative_step
