"""What the measured model says: its slopes, Newton's step, and the way along a flat set."""

import math

import numpy as np

from .._check.decision import UNSEEN
from .._differences.stencil import limits
from .._differences.work import (
    BASIS,
    BIAS,
    CURVATURES,
    DUALS,
    KINDS,
    SCRATCH,
    SLOPES,
    STEP,
    UNRESOLVED,
    iterate,
    matrix_address,
    matrix_row,
    vector,
)
from .._numba.intrinsics import Floats, call_at, floats_at
from .._numba.jit import jitted
from .._qp import active_set as programme
from .._qp.active_set import AHEAD, BEHIND, add_multiple
from .._state import State
from .._vectors.kernels.rows import row
from .._vectors.kernels.vectors import copy, dot, fill

IDLE = 1e-2  # of the whole predicted reduction
# The axes' curvature over that of a direction that may be flat, and over one that rounding can fake
FLAT_SET, ROUNDED = 1e8, 1e18


@jitted
def find_slopes(s: State, g: Floats, noise: float) -> float:
    """SLOPES, but for those along which to move would be to wander. Returns what they promise."""
    n, slopes, total, kept = s.vectors.n, vector(s, SLOPES), 0.0, 0.0
    for k in range(s.exam.rank):
        move = matrix_row(s, BASIS, k)
        slopes[k] = dot(n, move, g) - dot(n, move, vector(s, BIAS))
        total += slopes[k] * slopes[k]
    least = max(UNSEEN * noise, IDLE * total)
    for k in range(s.exam.rank):
        is_idle = slopes[k] * slopes[k] <= least
        if is_idle and (vector(s, KINDS)[k] == UNRESOLVED or weakness(s, k) > ROUNDED):
            slopes[k] = 0.0
        kept += slopes[k] * slopes[k]
    return kept / 2


@jitted
def weakness(s: State, k: int) -> float:
    """The curvature that the axes suggest along a row, over its own."""
    move, total = matrix_row(s, BASIS, k), 0.0
    for i in range(s.vectors.n):
        total += move[i] * vector(s, CURVATURES)[i] * move[i]
    return total


@jitted
def _step_in_box(s: State) -> float:
    n, box, x, step = s.vectors.n, s.exam.box, iterate(s), vector(s, STEP)
    box.n, box.matrix = n, matrix_address(s, SCRATCH)
    g, slopes, predicted = programme.vector(box, programme.GRADIENT), vector(s, SLOPES), 0.0
    fill(n * n, 0.0, floats_at(box.matrix, n * n))
    for i in range(n):
        (lower, upper), moves, g[i] = limits(s, i), vector(s, CURVATURES)[i] > 0, 0.0
        programme.vector(box, BEHIND)[i] = lower - x[i] if moves else 0.0
        programme.vector(box, AHEAD)[i] = upper - x[i] if moves else 0.0
        for k in range(s.exam.rank if moves else 0):
            dual = matrix_row(s, DUALS, k)
            add_multiple(n, dual[i], dual, programme.matrix_row(box, i))
            g[i] += slopes[k] * dual[i]
    call_at(s.hooks.box_qp, box)
    copy(n, programme.vector(box, programme.STEP), step)
    s.exam.bend = 0.0
    for k in range(s.exam.rank):
        moved = dot(n, matrix_row(s, DUALS, k), step)
        predicted -= moved * (slopes[k] + moved / 2)
        s.exam.bend += moved * moved / 2
    return max(predicted, 0.0)


@jitted
def newton_step(s: State, g: Floats, noise: float) -> float:
    """STEP, to the model's minimiser in the box. Returns the reduction that it predicts."""
    n, x, step, fits = s.vectors.n, iterate(s), vector(s, STEP), True
    s.exam.bend = predicted = find_slopes(s, g, noise)
    fill(n, 0.0, step)
    for k in range(s.exam.rank):
        add_multiple(n, -vector(s, SLOPES)[k], matrix_row(s, BASIS, k), step)
    for i in range(n):
        lower, upper = limits(s, i)
        fits &= lower - x[i] <= step[i] <= upper - x[i]
    return predicted if fits or not 0 < predicted < math.inf else _step_in_box(s)


@jitted
def predicted_over(s: State, share: float) -> float:
    """The reduction over a share of STEP."""
    return share * (s.exam.figures.predicted + (1 - share) * s.exam.bend)


@jitted
def step_towards_start(s: State) -> float:
    """STEP, along the directions that may be flat, to the point that is nearest to x0. Returns the
    share of the squared distance that it takes away."""
    v, n, count = s.vectors, s.vectors.n, 0
    step, back = vector(s, STEP), vector(s, SLOPES)
    for i in range(n):
        step[i], back[i] = 0.0, row(v, v.rows.start, 0)[i] - iterate(s)[i]
    for k in range(s.exam.rank):
        if weakness(s, k) < FLAT_SET:
            continue
        unit = matrix_row(s, SCRATCH, count)
        copy(n, matrix_row(s, BASIS, k), unit)
        for j in range(2 * count):  # Gram and Schmidt's method, twice over
            other = matrix_row(s, SCRATCH, j % count)
            add_multiple(n, -dot(n, unit, other), other, unit)
        length, count = np.sqrt(dot(n, unit, unit)), count + 1
        for i in range(n):
            unit[i] /= length
        add_multiple(n, dot(n, unit, back), unit, step)
    return dot(n, step, step) / dot(n, back, back)
