"""The quadratic model of f: its slopes, Newton's step, and the way along a flat set.

Each row of BASIS is a move of unit curvature, conjugate to the others once negative curvatures are
reflected, so the inverse Hessian is `BASIS.T @ BASIS`. Each row of DUALS is the Hessian times the
same row of BASIS.
"""

import math
from ctypes import Structure

import numpy as np

from .._differences import work
from .._differences.noise import WITHIN_NOISE
from .._differences.point import Point, iterate, limits, state_at
from .._differences.work import Aim, matrix_row, vector
from .._numba.intrinsics import Floats, call_at, floats_at
from .._numba.jit import jitted
from .._numba.lapack import Eigen
from .._numba.records import record
from .._qp import active_set as qp
from .._qp.active_set import BoxQP, add_multiple
from .._vectors.kernels.vectors import copy, dot, fill

IDLE = 1e-2  # of the predicted reduction: a row of unknown curvature that offers less is left out
FLAT_SET = 1e8  # the weakness of a direction that may be flat
ROUNDED = 1e18  # the weakness that rounding alone can give


@record
class Model(Structure):
    """What has been measured at a point. Its vectors and matrices are in the working memory."""

    has_axes: bool  # each variable was measured by itself, at this point
    aim: Aim  # of those differences
    weak_aim: Aim  # and of the longer ones along weak directions
    rank: int  # the number of rows, or -1 if there is no Hessian
    unresolved: int  # rows that are still too weak to know, though a longer interval might tell
    error: float  # the relative error that its curvatures may have
    lowest: float  # the least value seen along a row
    bend: float  # the second-order term over Newton's step, which a bound may have cut short
    eigen: Eigen
    box: BoxQP


@jitted
def weakness(p: Point, k: int) -> float:
    """The curvature that the axes suggest along a row, over its true curvature."""
    move, total = matrix_row(p, work.BASIS, k), 0.0
    for i in range(p.n):
        total += move[i] * vector(p, work.CURVATURES)[i] * move[i]
    return total


@jitted
def rounding_of_x(p: Point) -> float:
    """By how much f rises from a minimiser to the nearest x that can be represented."""
    total = 0.0
    for i in range(p.n):
        total += (p.eps * np.sqrt(vector(p, work.CURVATURES)[i]) * iterate(p)[i]) ** 2
    return total


@jitted
def find_slopes(p: Point, rank: int, g: Floats, noise: float) -> float:
    """Set SLOPES, and return the reduction that they predict. A slight slope along a row of unknown
    curvature counts as 0, or the step would wander along a flat set."""
    slopes, total, kept = vector(p, work.SLOPES), 0.0, 0.0
    for k in range(rank):
        move = matrix_row(p, work.BASIS, k)
        slopes[k] = dot(p.n, move, g) - dot(p.n, move, vector(p, work.BIAS))
        total += slopes[k] * slopes[k]
    least = max(WITHIN_NOISE * noise, IDLE * total)
    for k in range(rank):
        is_idle = slopes[k] * slopes[k] <= least
        if is_idle and (vector(p, work.KINDS)[k] == work.UNRESOLVED or weakness(p, k) > ROUNDED):
            slopes[k] = 0.0
        kept += slopes[k] * slopes[k]
    return kept / 2


@jitted
def _step_in_box(p: Point, model: Model) -> float:
    n, box, x, step = p.n, model.box, iterate(p), vector(p, work.STEP)
    box.n, box.matrix = n, work.matrix_address(p, work.SCRATCH)
    g, slopes, predicted = qp.vector(box, qp.GRADIENT), vector(p, work.SLOPES), 0.0
    fill(n * n, 0.0, floats_at(box.matrix, n * n))
    for i in range(n):
        (lower, upper), moves, g[i] = limits(p, i), vector(p, work.CURVATURES)[i] > 0, 0.0
        qp.vector(box, qp.BEHIND)[i] = lower - x[i] if moves else 0.0
        qp.vector(box, qp.AHEAD)[i] = upper - x[i] if moves else 0.0
        for k in range(model.rank if moves else 0):
            dual = matrix_row(p, work.DUALS, k)
            add_multiple(n, dual[i], dual, qp.matrix_row(box, i))
            g[i] += slopes[k] * dual[i]
    call_at(state_at(p.state).hooks.box_qp, box)
    copy(n, qp.vector(box, qp.STEP), step)
    model.bend = 0.0
    for k in range(model.rank):
        moved = dot(n, matrix_row(p, work.DUALS, k), step)
        predicted -= moved * (slopes[k] + moved / 2)
        model.bend += moved * moved / 2
    return max(predicted, 0.0)


@jitted
def newton_step(p: Point, model: Model, noise: float) -> float:
    """Set STEP, to the model's minimiser in the box. Returns the predicted reduction."""
    x, step, fits = iterate(p), vector(p, work.STEP), True
    model.bend = predicted = find_slopes(p, model.rank, vector(p, work.G), noise)
    fill(p.n, 0.0, step)
    for k in range(model.rank):
        add_multiple(p.n, -vector(p, work.SLOPES)[k], matrix_row(p, work.BASIS, k), step)
    for i in range(p.n):
        lower, upper = limits(p, i)
        fits &= lower - x[i] <= step[i] <= upper - x[i]
    return predicted if fits or not 0 < predicted < math.inf else _step_in_box(p, model)


@jitted
def way_to_start(p: Point) -> Floats:
    """x0 - x, in the place of SLOPES."""
    back = vector(p, work.SLOPES)
    for i in range(p.n):
        back[i] = floats_at(p.start, p.n)[i] - iterate(p)[i]
    return back


@jitted
def step_towards_start(p: Point, rank: int) -> float:
    """Set STEP, along the directions that may be flat, to the point that is nearest to x0. Returns
    the share of the squared distance that it takes away."""
    n, count, step, back = p.n, 0, vector(p, work.STEP), way_to_start(p)
    fill(n, 0.0, step)
    for k in range(rank):
        if weakness(p, k) < FLAT_SET:
            continue
        unit = matrix_row(p, work.SCRATCH, count)
        copy(n, matrix_row(p, work.BASIS, k), unit)
        for j in range(2 * count):  # Gram and Schmidt's method, twice over
            other = matrix_row(p, work.SCRATCH, j % count)
            add_multiple(n, -dot(n, unit, other), other, unit)
        length, count = np.sqrt(dot(n, unit, unit)), count + 1
        for i in range(n):
            unit[i] /= length
        add_multiple(n, dot(n, unit, back), unit, step)
    return dot(n, step, step) / dot(n, back, back)
