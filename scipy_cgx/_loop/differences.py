"""Slopes and gradients by differences, never leaving the box.

By default the estimates are forward differences until those are too coarse, then central ones.
Steps widen until the rounding of f no longer hides the tolerance.
"""

import math

from .._intrinsics import floats_at
from .._jit import jitted
from .._kernels.passes import row
from .._state import ANALYTIC, CENTRAL, COMPLEX_STEP, EPS, FORWARD, SINGLE_EPS, STUCK, State
from .calls import call, note_precision, place, value_at
from .host import call_python

# Offsets from `Rows.probe`. A node is the value that one variable takes in one call.
NODES, VALUES, FAR_NODES, FAR_VALUES = 1, 2, 3, 4
PROBE_ROWS = 5

MAX_REFINEMENTS = 16
SHORT_STEP = 100  # in difference steps; a forward difference's bias shows in a shorter move
CRAWL = 1e-3  # likewise
MAX_CRAWLS = 30
LARGE_X = 100.0  # a central step in proportion to this may span all that the run has left to do
WIDEST_STEP = 0.05


@jitted
def gradient_cost(s: State) -> int:
    """Calls for a gradient, beyond the one for the value."""
    if s.settings.scheme == ANALYTIC:
        return 0
    return 2 * s.n if s.progress.differences.scheme == CENTRAL else s.n


@jitted
def rounding(s: State, f: float) -> float:
    run = s.progress
    return max(
        (SINGLE_EPS if run.single and run.started else EPS) * abs(f), run.differences.quantum
    )


@jitted
def _step_sizes(s: State, f: float) -> tuple[float, float]:
    """The step for a variable of size 1, and the step that the rounding of f calls for."""
    run = s.progress
    single = run.single and run.started
    if run.differences.scheme == CENTRAL:
        usual = 5e-4 if single else 6e-6  # the cube root of the precision, or less
    else:
        usual = 3.5e-4 if single else 1.5e-8
    resolving = 16 * rounding(s, f) / max(s.settings.gtol, 0.01 * run.gnorm)
    if not resolving > usual:
        resolving = usual
    shrink = 0.25**run.differences.refinements
    return shrink * min(resolving, WIDEST_STEP), shrink * resolving


@jitted
def _step(s: State, i: int, x: float, sizes: tuple[float, float]) -> float:
    if s.settings.steps:
        given = floats_at(s.settings.steps)[i]
        if s.settings.steps_are_relative:
            given *= abs(x)
        if x + given != x:
            return given
    relative, resolving = sizes
    step = relative * max(1.0, abs(x))
    if s.progress.differences.refinements == 0:
        return step
    # A large x may be a mere offset, such as a date, with all the detail on a scale of 1.
    finest = (4 * SINGLE_EPS if s.progress.single else 64 * EPS) * abs(x)
    return max(min(step, resolving), finest)


@jitted
def slope_at(s: State, step: float, f: float) -> float:
    """The slope along d at the point just evaluated, from one or two more calls."""
    run = s.progress
    if run.differences.scheme == COMPLEX_STEP:
        run.nfev += 1
        call_python(s, s.hooks.complex_slope)
        return s.value
    point, d = row(s, run.rows.probe, 0), row(s, run.rows.d, 0)
    sizes, speed = _step_sizes(s, f), 0.0
    for i in range(s.n):
        speed = max(speed, abs(d[i]) / _step(s, i, point[i], sizes))
    h = 1 / speed
    if step < run.kink < step + h:  # look back, where the path is straight
        h = -h
    ahead = value_at(s, step + h)
    if not ahead < math.inf:  # outside the function's domain
        return (f - value_at(s, step - h)) / h
    if run.differences.scheme == FORWARD or step >= run.kink or run.kink < step + abs(h):
        return (ahead - f) / h
    behind = value_at(s, step - h)
    return (ahead - behind) / (2 * h) if math.isfinite(behind) else (ahead - f) / h


@jitted
def _evaluate_nodes(s: State, nodes_row: int) -> None:
    """Fill the row after `nodes_row` with the value at each node that differs from the point."""
    run = s.progress
    point, nodes = row(s, run.rows.probe, 0), row(s, nodes_row, 0)
    values = row(s, nodes_row + 1, 0)
    if s.hooks.batch:
        s.job.source = nodes_row
        call_python(s, s.hooks.batch)
    for i in range(s.n):
        centre = point[i]
        if nodes[i] == centre or s.raised:
            continue
        if s.hooks.batch:
            run.nfev += 1
            note_precision(s, values[i])
        else:
            point[i] = nodes[i]
            values[i] = call(s, 0.0)
            point[i] = centre


@jitted
def _choose_nodes(s: State, sizes: tuple[float, float]) -> None:
    """Put the nodes on either side, or both on the roomier side where a bound is near."""
    rows, state = s.progress.rows, s.progress.differences
    point, lower, upper = row(s, rows.probe, 0), row(s, rows.lower, 0), row(s, rows.upper, 0)
    nodes, far_nodes = row(s, rows.probe + NODES, 0), row(s, rows.probe + FAR_NODES, 0)
    state.relative_step, state.smallest_step = sizes[0], math.inf
    for i in range(s.n):
        x = point[i]
        h = _step(s, i, x, sizes)
        near, far = x + h, x - h
        if rows.lower and (near > upper[i] or far < lower[i]):
            room = upper[i] - x if upper[i] - x >= x - lower[i] else lower[i] - x
            inward = math.copysign(min(h, abs(room) / 2), room)
            near, far = x + inward, min(max(x + 2 * inward, lower[i]), upper[i])
        nodes[i], far_nodes[i] = near, far if far != near else x
        state.smallest_step = min(state.smallest_step, h)


@jitted
def gradient_at(s: State, step: float, f: float) -> None:
    """Estimate the gradient into the trial row. `f` is the value at `step`."""
    run = s.progress
    probe, scheme = run.rows.probe, run.differences.scheme
    place(s, step, probe)
    run.njev += 1
    if scheme == COMPLEX_STEP:
        call_python(s, s.hooks.batch)
        return
    _choose_nodes(s, _step_sizes(s, f))
    _evaluate_nodes(s, probe + NODES)
    point, g = row(s, probe, 0), row(s, run.rows.trial, 0)
    nodes, values = row(s, probe + NODES, 0), row(s, probe + VALUES, 0)
    far_nodes, far_values = row(s, probe + FAR_NODES, 0), row(s, probe + FAR_VALUES, 0)
    # A forward difference needs its other node only where the first left the function's domain.
    spare, any_far = s.settings.maxfun - run.nfev, False
    for i in range(s.n):
        if scheme == FORWARD and (math.isfinite(values[i]) or spare < 1):
            far_nodes[i] = point[i]
        else:
            spare, any_far = spare - 1, True
    if any_far:
        _evaluate_nodes(s, probe + FAR_NODES)
    run.differences.blind = False
    for i in range(s.n):
        a, b = nodes[i] - point[i], far_nodes[i] - point[i]
        near = (values[i] - f) / a if a != 0 else 0.0
        far = (far_values[i] - f) / b if b != 0 else math.nan
        run.differences.blind |= a != 0 and near == 0 and (b == 0 or far == 0)
        if a != 0 and math.isfinite(near) and math.isfinite(far):
            g[i] = (near * b - far * a) / (b - a)
        else:
            g[i] = far if math.isfinite(far) else near


@jitted
def sharpen(s: State) -> bool:
    """Move to a more accurate estimate, if there is one and the user has left the choice to us."""
    run, state = s.progress, s.progress.differences
    if state.scheme == FORWARD and s.settings.adapts_scheme:
        state.scheme = CENTRAL
        return True
    if state.scheme != CENTRAL or state.refinements >= MAX_REFINEMENTS or s.settings.steps:
        return False
    if 2 * rounding(s, run.f) / state.smallest_step > max(s.settings.gtol, 0.1 * run.gnorm):
        return False  # a shorter step would lose more to rounding than it gains
    state.refinements += 1
    return True


@jitted
def review_step(s: State) -> None:
    """After a step: sharpen the estimates if their error has begun to steer the run."""
    run, state = s.progress, s.progress.differences
    if state.scheme == COMPLEX_STEP:
        return
    h = state.smallest_step
    # Where slopes and values contradict each other, searches end almost where they began.
    crawling = run.last_length < CRAWL * h
    coarse = crawling
    if state.scheme == FORWARD:
        error = h * state.curvature / 2 + rounding(s, run.f) / h
        coarse = run.last_length < SHORT_STEP * h or error > 0.1 * run.gnorm
    elif state.refinements == 0 and run.xmax > LARGE_X:
        coarse = run.last_length < state.relative_step * run.xmax
    run.stale = coarse and sharpen(s)
    fell = run.search.start.value - run.f > max(run.search.noise, -0.1 * run.last_decrease)
    state.crawls = state.crawls + 1 if crawling and not (run.stale or fell) else 0
    if state.crawls > MAX_CRAWLS:
        s.status = STUCK


@jitted
def steps_are_too_short(s: State) -> bool:
    """Whether the latest estimate used much shorter steps than what is now known calls for."""
    run = s.progress
    if s.settings.steps or run.differences.scheme == COMPLEX_STEP:
        return False
    return _step_sizes(s, run.f)[0] > 4 * run.differences.relative_step
