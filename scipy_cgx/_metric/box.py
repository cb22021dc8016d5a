"""The step to the model's minimiser in the box, which needs the metric's inverse as a matrix.

Masking H is no substitute: the inverse of a part is not that part of the inverse. The matrix is
only a cache, so a resumed run forms the same one. It is an entry point of its own, which a run
without bounds never compiles.
"""

from numba import types

from .._numba.intrinsics import call_at, floats_at
from .._numba.jit import EntryPoint, jitted
from .._numba.records import numba_type
from .._state import State
from .._vectors.kernels.rows import row
from .._vectors.kernels.vectors import dot, fill
from .learning import has_diagonal
from .pairs import rows_of, scalars_of
from .programme import AHEAD, BEHIND, GRADIENT, SPARE, STEP, add_multiple, matrix_row, vector

PAST_THE_BOUND = 1 + 1e-12  # so that rounding cannot leave a variable just short of it
OVERSHOOT = 1 + 4e-12  # and so that the line search knows a unit step to have bent


@jitted
def _update_matrix(s: State) -> None:
    """Fold in the pairs that it lacks: Nocedal and Wright (2006), equation 6.19."""
    v, box, pairs, n = s.vectors, s.box, s.progress.pairs, s.vectors.n
    if box.folded == 0:
        fill(n * n, 0.0, floats_at(box.matrix, n * n))
        for i in range(n):
            base = row(v, v.rows.diagonal, 0)[i] if has_diagonal(pairs) else 1.0
            matrix_row(box, i)[i] = 1 / (pairs.scale * base)
    product = vector(box, SPARE)
    for age in range(pairs.count - 1 - box.folded, pairs.waiting - 1, -1):
        s_row, y_row = rows_of(s, age)
        step, change, pair = row(v, s_row, 0), row(v, y_row, 0), scalars_of(s, age)
        for i in range(n):
            product[i] = dot(n, matrix_row(box, i), step)
        curvature = dot(n, product, step)
        for i in range(n):
            add_multiple(n, pair.end_curvature * change[i] / pair.sy, change, matrix_row(box, i))
            if curvature > 0:  # but for rounding
                add_multiple(n, -product[i] / curvature, product, matrix_row(box, i))
    box.folded = pairs.count - pairs.waiting


def step_in_box(s: State) -> float:
    """From the gradient in `call.source` into the row `call.target`, times `-call.value`.
    Unless a variable is held, that row has the step without bounds, which may do."""
    v, box, n, sign = s.vectors, s.box, s.vectors.n, -s.call.value
    x, g, target = row(v, v.rows.x, 0), row(v, s.call.source, 0), row(v, s.call.target, 0)
    lower, upper = row(v, v.rows.lower, 0), row(v, v.rows.upper, 0)
    behind, ahead, step = vector(box, BEHIND), vector(box, AHEAD), vector(box, STEP)
    fits = not s.progress.direction.some_held
    box.n = n
    for i in range(n):
        behind[i], ahead[i], vector(box, GRADIENT)[i] = lower[i] - x[i], upper[i] - x[i], g[i]
        fits &= behind[i] <= sign * target[i] <= ahead[i]
    if not fits:
        _update_matrix(s)
        call_at(s.hooks.programme, box)
        for i in range(n):
            arrives = step[i] == behind[i] or step[i] == ahead[i]
            target[i] = sign * step[i] * (OVERSHOOT if arrives else 1.0)
    return 0.0


BOX_STEP = EntryPoint(step_in_box, types.float64(numba_type(State)))
