"""The vector work that the loop can ask for. Vectors are given by their rows, as in `rows.g`.

An operation joins a queue, and `flush` runs all that are waiting, in order, as one pass over the
elements. So a run of operations reads memory once, without the loop arranging it. What a
`measure_` operation finds is in the `Sums` that the next flush returns; a function that returns a
number flushes for itself.

With bounds, "the point at `step`" is `clip(x + step d)`, on a path that bends at its breakpoints.
"""

import math

from .._numba.intrinsics import call_object, call_on_range, interpreted_only, record_at
from .._numba.jit import jitted
from . import layout as op
from .layout import INCOMING, Operation, Sums, Vectors


@interpreted_only
def _check_room(v: Vectors) -> None:
    assert v.queued < op.LONGEST_PASS, "the queue is full"


@jitted
def _enqueue(v: Vectors, kind: int, row0: int, row1: int, number0: float) -> Operation:
    _check_room(v)
    added = record_at(v.queue, v.queued, v.operation)
    added.kind, added.row0, added.row1, added.number0 = kind, row0, row1, number0
    v.queued += 1
    if kind < op.MEASURE_DOT:  # it writes
        v.placed_step = 0.0
    return added


@jitted
def flush(v: Vectors) -> Sums:
    if v.queued:
        v.backwards = not v.backwards  # start where the last pass ended, which is still in cache
        if v.runner:
            v.raised = v.raised or not call_object(v.runner)
        else:
            call_on_range(v.kernel, v, 0, v.chunks)
        v.queued = 0
    return v.sums


# Arithmetic


@jitted
def copy(v: Vectors, target: int, source: int) -> None:
    _enqueue(v, op.COPY, target, source, 0.0)


@jitted
def fill(v: Vectors, target: int, value: float) -> None:
    _enqueue(v, op.FILL, target, 0, value)


@jitted
def combine(v: Vectors, target: int, a: float, source: int, b: float) -> None:
    """target = a source + b target, where b = 0 clears even a NaN."""
    _enqueue(v, op.COMBINE, target, source, a).number1 = b


@jitted
def scale(v: Vectors, target: int, factor: float) -> None:
    """target *= factor"""
    last = record_at(v.queue, max(v.queued - 1, 0), v.operation)
    if v.queued and last.kind == op.COMBINE and last.row0 == target:
        last.number0 *= factor
        last.number1 *= factor
    else:
        combine(v, target, factor, target, 0.0)


@jitted
def add_difference(v: Vectors, target: int, c: float, new: int, old: int) -> None:
    """target += c (new - old)"""
    _enqueue(v, op.ADD_DIFFERENCE, target, new, c).row2 = old


@jitted
def multiply(v: Vectors, target: int, factors: int) -> None:
    _enqueue(v, op.MULTIPLY, target, factors, 0.0)


@jitted
def interpolate(v: Vectors, target: int, start: int, fraction: float, end: int) -> None:
    """target = start + fraction (end - start)"""
    if target == end:
        combine(v, target, 1 - fraction, start, fraction)
    else:
        _enqueue(v, op.INTERPOLATE, target, start, fraction).row2 = end


@jitted
def dot(v: Vectors, a: int, b: int) -> float:
    _enqueue(v, op.MEASURE_DOT, a, b, 0.0)
    return flush(v).dot


@jitted
def measure_largest(v: Vectors, source: int) -> None:
    """`largest`: the max-norm, or NaN if any element is."""
    _enqueue(v, op.MEASURE_LARGEST, source, 0, 0.0)


# Points on the path


@jitted
def place(v: Vectors, target: int, step: float) -> None:
    """target = the point at `step`"""
    if step == 0:  # whatever d holds
        copy(v, target, v.rows.x)
    else:
        _enqueue(v, op.PLACE, target, 0, step)


@jitted
def place_trial(v: Vectors, step: float) -> None:
    """x_trial = the point at `step`, unless it is there already."""
    if step == 0 or step != v.placed_step:
        if not v.queued:
            v.backwards = False  # so this pass ends at the front, where the objective begins
        place(v, v.rows.x_trial, step)
        v.placed_step = step


@jitted
def move(v: Vectors, step: float) -> None:
    """x = the point at `step`"""
    _enqueue(v, op.MOVE, 0, 0, step)


@jitted
def measure_point(v: Vectors, gradient: int) -> None:
    """`xmax`, the max-norm of x, and `sensitivity`, the sum of |gradient x|."""
    _enqueue(v, op.MEASURE_POINT, gradient, 0, 0.0)


@jitted
def are_separate(v: Vectors, step: float, other_step: float) -> bool:
    """Whether the points at two steps differ, once rounded."""
    _enqueue(v, op.MEASURE_SEPARATION, 0, 0, step).number1 = other_step
    return flush(v).separated != 0


@jitted
def relative_speed(v: Vectors, least_size: float) -> float:
    """The largest |d| / max(|x|, least_size), among the variables that are not zero."""
    _enqueue(v, op.MEASURE_RELATIVE_SPEED, 0, 0, least_size)
    return flush(v).relative_speed


# Gradients and directions


@jitted
def hand_over_trial(v: Vectors) -> None:
    """Finish `x_trial` for the objective, which may overwrite it and will set `g_trial`."""
    flush(v)
    v.rows.g_trial, v.placed_step = v.rows.scratch, 0.0
    v.backwards = False  # the objective will end at the back


@jitted
def own_trial_gradient(v: Vectors) -> None:
    """Copy `g_trial` in, if it lies in the user's array, which their next call may overwrite."""
    rows = v.rows
    if rows.g_trial == INCOMING:
        rows.g_trial = rows.scratch
        copy(v, rows.g_trial, INCOMING)


@jitted
def exchange_trial_gradient(v: Vectors, row: int) -> int:
    """Return the row of `g_trial`, for the caller to keep. The vector in `row` becomes `g_prev`."""
    own_trial_gradient(v)
    rows = v.rows
    taken = rows.scratch
    if rows.x_trial == taken:
        rows.x_trial = row
    rows.g_trial = rows.g_prev = rows.scratch = row
    return taken


@jitted
def measure_slope(v: Vectors, gradient: int, step: float) -> None:
    """`slope`, with which the path leaves the point at `step`, where the gradient is given."""
    _enqueue(v, op.MEASURE_SLOPE, gradient, 0, step)


@jitted
def measure_gradient(v: Vectors, gradient: int, step: float) -> None:
    """`gmax`: the max-norm of a gradient, projected at the point at `step`."""
    _enqueue(v, op.MEASURE_GRADIENT, gradient, 0, step)


@jitted
def gradient_norm(v: Vectors, gradient: int, step: float, order: float, gmax: float) -> float:
    """Any other norm of the same. Dividing by `gmax` keeps the powers in range."""
    if order == math.inf or not 0 < gmax < math.inf:
        return gmax
    added = _enqueue(v, op.MEASURE_NORM, gradient, 0, step)
    added.number1, added.number2 = order, gmax
    sums = flush(v)
    return gmax / sums.inverse_gmin if order == -math.inf else gmax * sums.power_sum ** (1 / order)


@jitted
def projected_norm(v: Vectors, gradient: int, order: float) -> float:
    """That of a gradient at x."""
    measure_gradient(v, gradient, 0.0)
    return gradient_norm(v, gradient, 0.0, order, flush(v).gmax)


@jitted
def measure_products(v: Vectors, g: int, g_prev: int, z: int, z_prev: int) -> None:
    """`gg` to `dd`, as in `Products`. Without a preconditioner z is g and z_prev is g_prev."""
    added = _enqueue(v, op.MEASURE_PRODUCTS, g, g_prev, 0.0)
    added.row2, added.row3 = z, z_prev


@jitted
def measure_direction(v: Vectors) -> None:
    """`slope`, which is g.d, `dd`, and `dmax`, the max-norm of d."""
    _enqueue(v, op.MEASURE_DIRECTION, v.rows.g, 0, 0.0)


# Bounds


@jitted
def find_free(v: Vectors) -> None:
    """Set `free` to 0 where a bound is active, else to 1. Measures `active`."""
    _enqueue(v, op.FIND_FREE, v.rows.g, 0, 0.0)


@jitted
def keep_inside(v: Vectors) -> None:
    """Drop the components of d that leave the box at once. Measures the outer two breakpoints."""
    _enqueue(v, op.KEEP_INSIDE, 0, 0, 0.0)


@jitted
def replace_infinite(v: Vectors, gradient: int, step: float, fallback: float) -> bool:
    """Replace a gradient's infinite elements where the point at `step` is on a bound.

    One that makes the bound active becomes 0. One that pulls inward keeps its sign, and takes
    the size of g's element, or `fallback` if that is 0. Returns whether any was replaced.
    """
    added = _enqueue(v, op.REPLACE_INFINITE, gradient, v.rows.g, step)
    added.number1 = fallback
    return flush(v).replaced != 0


@jitted
def measure_free_dot(v: Vectors, a: int, b: int) -> None:
    """`free_dot`: a.b on the free variables."""
    _enqueue(v, op.MEASURE_FREE_DOT, a, b, 0.0)


# L-BFGS


@jitted
def form_pair(v: Vectors, s: int, y: int) -> None:
    """s = x - s, where s held the point before, and y = g - g_prev. Measures `sy` to `s_bs`."""
    added = _enqueue(v, op.FORM_PAIR, s, y, 0.0)
    added.row2, added.row3 = v.rows.g, v.rows.g_prev


# Only where `v.chains`: the steps of the two-loop recursion, with no sum coming back to the loop.
# The runner holds each pair's alpha in the row -s.
LONGEST_CHAIN = 5  # operations in a pass: few, since a runner may compile one of each length


@jitted
def _enqueue_link(v: Vectors, kind: int, q: int, s: int, y: int, sy: float) -> Operation:
    last = record_at(v.queue, max(v.queued - 1, 0), v.operation)
    if v.queued >= LONGEST_CHAIN or last.kind != kind:
        flush(v)
    added = _enqueue(v, kind, q, s, sy)
    added.row2, added.row3 = y, -s
    return added


@jitted
def remove_part(v: Vectors, q: int, s: int, y: int, sy: float) -> None:
    """q -= alpha y, for alpha = s.q / sy"""
    _enqueue_link(v, op.REMOVE_PART, q, s, y, sy)


@jitted
def restore_part(v: Vectors, q: int, s: int, y: int, sy: float, curvature: float) -> None:
    """q += (alpha / curvature - y.q / sy) s"""
    _enqueue_link(v, op.RESTORE_PART, q, s, y, sy).number1 = curvature


PAIR_DECAY = 0.7  # a factor on the sums at each pair, so that the fit follows recent curvature
DIAGONAL_PRIOR = 0.01  # the old diagonal's weight, beside a new pair's


@jitted
def fit_diagonal(v: Vectors, s: int, y: int, weight: float, factor: float, usual: float) -> None:
    """Refit the diagonal D to minimise the decaying sum of `weight (s.s/D + y.Dy)` over pairs.

    With `old = factor D` and `prior = DIAGONAL_PRIOR / n`, element by element:

        s_squares = PAIR_DECAY s_squares + weight s^2, and the same for y
        D = sqrt(old (s_squares + prior old) / (y_squares old + prior))

    So a variable that the pairs say little about stays near `old`. One that did not move keeps
    what it had, or has `usual` if it never has: the factors would take it to 0. Measures `y_dy`.
    """
    added = _enqueue(v, op.FIT_DIAGONAL, s, y, weight)
    added.number1, added.number2 = factor, usual
