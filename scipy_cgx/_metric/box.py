"""The step to the model's minimiser in the box, which needs the metric as a matrix.

Masking H is no substitute: the inverse of a part is not that part of the inverse. The box QP has
the matrix B = H^-1, and factors the block of the free variables. Its dual has H, and factors the
block of the active ones, so the smaller of the two is solved. Both matrices are only caches, which
a resumed run forms again. A run without bounds never compiles this entry point.
"""

import math

from numba import types

from .._numba.intrinsics import Floats, call_at, floats_at
from .._numba.jit import EntryPoint, jitted
from .._numba.records import numba_type
from .._qp import active_set
from .._qp.active_set import (
    AHEAD,
    BEHIND,
    GRADIENT,
    STEP,
    TEMPORARY,
    add_multiple,
    matrix_row,
    vector,
)
from .._state import State
from .._vectors.kernels.rows import row
from .._vectors.kernels.vectors import dot, fill
from .learning import has_diagonal
from .pairs import rows_of, scalars_of

# Factors on the step to a bound. With the first, rounding cannot leave a variable just short of it.
# The second is larger, so that the line search sees that such a step has passed a breakpoint.
PAST_THE_BOUND, OVERSHOOT = 1 + 1e-12, 1 + 4e-12
DUAL_FROM = 64  # free variables: fewer are factored in less time than an iteration takes
NEXT_STEP = 2.0  # times the last step: how far the next search is expected to go


@jitted
def _update_matrix(s: State, is_dual: bool) -> None:
    """Apply the pairs that B or H lacks: Nocedal and Wright (2006), equations 6.19 and 6.17."""
    v, pairs, n = s.vectors, s.progress.pairs, s.vectors.n
    box = s.dual_box if is_dual else s.box
    if box.folded == 0:
        fill(n * n, 0.0, floats_at(box.matrix, n * n))
        for i in range(n):
            base = pairs.scale * (row(v, v.rows.diagonal, 0)[i] if has_diagonal(pairs) else 1.0)
            matrix_row(box, i)[i] = base if is_dual else 1 / base
    product = vector(box, TEMPORARY)
    for age in range(pairs.count - 1 - box.folded, pairs.waiting - 1, -1):
        (s_row, y_row), pair = rows_of(s, age), scalars_of(s, age)
        step, change = row(v, s_row, 0), row(v, y_row, 0)
        source, image = (change, step) if is_dual else (step, change)  # of the secant equation
        for i in range(n):
            product[i] = dot(n, matrix_row(box, i), source)
        curvature = dot(n, product, source)
        for i in range(n):
            if is_dual:
                of_image = (1 / pair.end_curvature + curvature / pair.sy) * image[i] - product[i]
                of_product = -image[i] / pair.sy
            else:  # the curvature is positive but for rounding
                of_image = pair.end_curvature * image[i]
                of_product = -product[i] / curvature if curvature > 0 else 0.0
            add_multiple(n, of_image / pair.sy, image, matrix_row(box, i))
            add_multiple(n, of_product, product, matrix_row(box, i))
    box.folded = pairs.count - pairs.waiting


@jitted
def _solve_dual(s: State, g: Floats, behind: Floats, ahead: Floats, step: Floats) -> bool:
    """The step is H (multipliers - g). Each variable gets a multiplier for its nearer bound alone,
    so this returns whether the step keeps within the other bounds too.

    An active bound's multiplier is close to g, so the unknown is their difference. That avoids
    cancellation, and starts the solve from the active set at x.
    """
    dual, n = s.dual_box, s.vectors.n
    _update_matrix(s, True)
    least, most, unknowns = vector(dual, BEHIND), vector(dual, AHEAD), vector(dual, STEP)
    for i in range(n):
        is_lower, is_fixed = -behind[i] <= ahead[i], behind[i] == ahead[i]
        is_active = is_fixed or (behind[i] if g[i] > 0 else ahead[i]) == 0
        step[i], unknowns[i], shift = 0.0, 0.0 if is_active else -g[i], g[i] if is_active else 0.0
        least[i] = -shift if is_lower and not is_fixed else -math.inf
        most[i] = math.inf if is_lower else -shift
    active_set.add_product(dual, unknowns, step)
    for i in range(n):
        vector(dual, GRADIENT)[i] = step[i] - (behind[i] if most[i] == math.inf else ahead[i])
    call_at(s.hooks.box_qp, dual)
    active_set.add_product(dual, unknowns, step)
    for i in range(n):
        is_lower = most[i] == math.inf
        if behind[i] < ahead[i] and (step[i] > ahead[i] if is_lower else step[i] < behind[i]):
            return False
        step[i] = min(max(step[i], behind[i]), ahead[i])
        if least[i] < unknowns[i] < most[i]:  # its multiplier is not zero
            step[i] = behind[i] if is_lower else ahead[i]
    return dot(n, g, step) < 0


@jitted
def _expected_step(s: State) -> float:
    """With a large initial scaling, the line search takes a small part of the model's step. The
    bounds must be met within that part, or variables would approach them and never arrive."""
    run = s.progress
    return min(NEXT_STEP * run.step.alpha, 1.0) if run.pairs.has_large_scaling else 1.0


def step_in_box(s: State) -> float:
    """From the gradient in `call.source` into the row `call.target`, times `-call.value`.
    If no bound is active, that row already has the step without bounds, which may fit."""
    v, box, n, sign = s.vectors, s.box, s.vectors.n, -s.call.value
    x, g, target = row(v, v.rows.x, 0), row(v, s.call.source, 0), row(v, s.call.target, 0)
    lower, upper = row(v, v.rows.lower, 0), row(v, v.rows.upper, 0)
    behind, ahead, step = vector(box, BEHIND), vector(box, AHEAD), vector(box, STEP)
    fits, free, expected = not s.progress.direction.some_active, 0, _expected_step(s)
    for i in range(n):
        behind[i], ahead[i] = (lower[i] - x[i]) / expected, (upper[i] - x[i]) / expected
        vector(box, GRADIENT)[i] = g[i]
        fits &= behind[i] <= sign * target[i] <= ahead[i]
        free += behind[i] < 0 < ahead[i]
    if fits:
        return 0.0
    if free < max(DUAL_FROM, n - free) or not _solve_dual(s, g, behind, ahead, step):
        _update_matrix(s, False)
        call_at(s.hooks.box_qp, box)
    for i in range(n):
        arrives = step[i] == behind[i] or step[i] == ahead[i]
        target[i] = sign * step[i] * (OVERSHOOT if arrives else 1.0)
    return 0.0


BOX_STEP = EntryPoint(step_in_box, types.float64(numba_type(State)))
