"""Writing what a check has found into the loop's state."""

import math

import numpy as np

from .._differences import axes, probes
from .._differences.gradient import FORWARD_SHARE
from .._differences.work import (
    BASIS,
    DUALS,
    EXTENT,
    INTERVALS,
    KINDS,
    LOWEST,
    MOVE_G,
    MOVE_X,
    NEGATIVE,
    SLOPES,
    SQUARES,
    UNRESOLVED,
    G,
    iterate,
    line_at,
    matrix_row,
    multiple_within_radius,
    vector,
)
from .._hessian import model
from .._loop import cycles
from .._metric import learning
from .._numba.jit import jitted
from .._state import AT_ITERATE, CENTRAL, EPS, EVALUATE, FORWARD, FRESH_DIRECTION, SET_ASIDE, State
from .._vectors import operations as vec
from .._vectors.kernels.rows import row
from .._vectors.kernels.vectors import copy
from . import requests as errands
from .decision import UNSEEN
from .gradient_norm import row_norm

HOLD = 0.1  # of the extent, for a variable along which f is flat
SHORT_OPENING = 0.1  # of the step that the scales suggest
FORWARD_RATIO = 1e5  # a second difference over the noise, below which forward differences are poor
MOST_WIDENING, ROUNDING_MARGIN = 100.0, 8.0  # of difference steps, to resolve a tolerance


@jitted
def make_iterate_best(s: State, has_gradient: bool) -> None:
    run = s.progress
    best, here = run.best, run.iterate
    best.place, best.has_gradient, best.step = AT_ITERATE, has_gradient, 0.0
    best.f, best.lowest_f, best.gnorm = here.f, here.f, here.gnorm
    run.phase = FRESH_DIRECTION if has_gradient else EVALUATE


@jitted
def take_gradient(s: State) -> None:
    """The row g has a new one."""
    run = s.progress
    run.iterate.gnorm = row_norm(s, s.vectors.rows.g)
    if run.best.place == AT_ITERATE:
        run.best.gnorm = run.iterate.gnorm


@jitted
def adopt_estimate(s: State) -> None:
    if s.exam.has_estimate:
        s.progress.njev += 1
        copy(s.vectors.n, vector(s, G), row(s.vectors, s.vectors.rows.g, 0))
        take_gradient(s)


@jitted
def arrive(s: State, f: float, has_gradient: bool) -> None:
    """The row x holds the end of the check's own step, which the loop will count."""
    run, v = s.progress, s.vectors
    vec.measure_largest(v, v.rows.x)
    run.iterate.xmax = vec.flush(v).largest
    run.iterate.f, run.iterate.gnorm, run.check.moved = f, math.inf, True
    if has_gradient:
        take_gradient(s)
    run.step.beta, run.step.restarted, run.step.length = math.nan, False, 0.0
    run.differences.agreed = False
    make_iterate_best(s, has_gradient)


@jitted
def move(s: State) -> None:
    v, exam = s.vectors, s.exam
    if exam.move_step:
        vec.move(v, exam.move_step)
    else:
        copy(v.n, vector(s, MOVE_X), iterate(s))
    if exam.move_has_gradient:
        copy(v.n, vector(s, MOVE_G), row(v, v.rows.g, 0))
    arrive(s, exam.move_f, exam.move_has_gradient)


@jitted
def offer_lowest(s: State) -> None:
    """Make a probe the best point, if it is lower."""
    best, v = s.progress.best, s.vectors
    if -math.inf < s.sampling.lowest < best.f:
        copy(v.n, vector(s, LOWEST), row(v, v.rows.x_best, 0))
        best.f = best.lowest_f = s.sampling.lowest
        best.place, best.has_gradient, best.gnorm = SET_ASIDE, False, math.inf


@jitted
def _set_spacing(s: State, is_late: bool) -> None:
    """Give the loop's differences the measured intervals."""
    run, state, settings, aim = s.progress, s.progress.differences, s.settings, s.exam.aim
    ratio, spacing = aim.target / aim.noise, row(s.vectors, s.vectors.rows.spacing, 0)
    run.precision.quantum = aim.noise if aim.noise > UNSEEN * EPS * abs(run.iterate.f) > 0 else 0.0
    if state.scheme == FORWARD and settings.adapts_scheme and (is_late or ratio < FORWARD_RATIO):
        state.scheme = CENTRAL
    state.spacing_noise, state.smallest_step, state.relative_step = aim.noise, math.inf, 1.0
    for i in range(s.vectors.n):
        step = vector(s, INTERVALS)[i]
        if state.scheme == FORWARD:  # Gill, Murray and Wright (1981)
            step *= 2 / np.sqrt(ratio) / FORWARD_SHARE
        elif is_late and not settings.default_stop and settings.gtol:
            step = min(max(ROUNDING_MARGIN * aim.noise / settings.gtol, step), MOST_WIDENING * step)
        spacing[i], state.smallest_step = step, min(state.smallest_step, step)
    state.refinements = state.crawls = 0
    state.bias, state.agreed, state.blind = 0.0, False, False


@jitted
def set_intervals(s: State, is_late: bool) -> None:
    for i in range(s.vectors.n):
        vector(s, INTERVALS)[i] = axes.interval(s, i)
    s.progress.check.has_intervals = True
    if s.settings.scheme and s.exam.aim.noise:
        _set_spacing(s, is_late)


@jitted
def _measured_inverses(s: State, share: float) -> None:
    """A variable that f all but ignores for now must not run off once it matters. So none is so
    soft that, to gain its share of the predicted reduction, it would pass its extent and step."""
    v = s.vectors
    diagonal = row(v, v.rows.diagonal, 0)
    for i in range(v.n):
        line, extent = line_at(s, i), vector(s, EXTENT)[i]
        curvature = 0.0 if line.is_flat or not line.step else axes.curvature(line)
        own_step = abs(vector(s, G)[i]) / curvature if curvature else 0.0
        length = max((HOLD if line.is_flat else 1.0) * (extent if extent else 1.0), own_step)
        inverse = 1 / max(curvature, share / length / length)
        is_known = line.step > 0 and 0 < inverse < math.inf
        diagonal[i] = inverse if is_known else s.progress.pairs.scale * diagonal[i]
        row(v, v.rows.y_squares, 0)[i] = 1 / diagonal[i]


@jitted
def _set_pairs(s: State, predicted: float) -> None:
    """Store the model as conjugate pairs: if there is no room for all, those that the diagonal
    fits worst. The metric's first step is then Newton's."""
    v, rank, misfits = s.vectors, s.exam.rank, vector(s, SQUARES)
    model.find_slopes(s, vector(s, G), 0.0)
    s.progress.check.opening = 1.0
    for k in range(rank):
        is_wanted = vector(s, KINDS)[k] != UNRESOLVED or vector(s, SLOPES)[k] != 0
        misfits[k] = abs(np.log(model.weakness(s, k))) if is_wanted else math.inf
        if vector(s, KINDS)[k] == NEGATIVE:
            s.progress.check.opening = SHORT_OPENING
    learning.make_room(s, 2 * rank)
    for _ in range(rank):  # the oldest go first
        k = 0
        for other in range(rank):
            k = other if misfits[other] < misfits[k] else k
        if not misfits[k] < math.inf:
            break
        misfits[k], basis = math.inf, matrix_row(s, BASIS, k)
        # A row is stiffened if to gain the whole prediction it would leave the reach.
        excess = max(np.sqrt(predicted) / multiple_within_radius(s, basis), 1.0)
        step, change = learning.add_conjugate_pair(s)
        for i in range(v.n):
            row(v, step, 0)[i] = basis[i] / excess
            row(v, change, 0)[i] = matrix_row(s, DUALS, k)[i] * excess


@jitted
def set_metric(s: State) -> None:
    """Start it afresh from the measured curvatures."""
    exam, predicted = s.exam, s.exam.figures.predicted
    if not (exam.has_axes or exam.has_intervals):
        return
    if not 0 < predicted < math.inf:
        predicted = exam.figures.noise if exam.figures.noise else 1.0
    cycles.enter_metric(s)
    exam.answer = predicted / s.vectors.n
    if not s.progress.pairs.room:  # there was no memory to be had
        return
    if exam.has_axes:
        _measured_inverses(s, exam.answer)
        learning.rebase(s)
    else:
        probes.ask(s, errands.REBASE)
    s.progress.step.length, s.progress.check.opening = 0.0, SHORT_OPENING
    if exam.has_axes and exam.rank > 0:
        _set_pairs(s, predicted)


@jitted
def start_afresh(s: State) -> None:
    """Forget how the run has fared, which says little of how it will."""
    run = s.progress
    run.gain.nit, run.gain.gnorm = run.nit, math.inf
    run.differences.crawls = run.differences.misfits = 0
    if run.phase != EVALUATE:
        run.phase = FRESH_DIRECTION


@jitted
def forget_trend(s: State) -> None:
    trend = s.progress.trend
    trend.old_gnorm = trend.new_gnorm = s.progress.iterate.gnorm
    trend.old_fall = trend.new_fall = 0.0
    trend.remaining, trend.marked_at = math.inf, s.progress.nit
