"""The box QP: minimising g.d + d.Bd / 2 by active sets. Nocedal and Wright (2006), Algorithm 16.3.

The Cholesky factor R of the free variables' block is updated as they come and go.
"""

import sys
from ctypes import Structure

import numpy as np
from numba import types

from .._numba.intrinsics import Floats, floats_at
from .._numba.jit import EntryPoint, jitted, jitted_sum
from .._numba.records import numba_type, record
from .._vectors.kernels.vectors import copy, dot

# The vectors that follow the two matrices. GRADIENT is g, BEHIND and AHEAD bound STEP, and
# SLOPES is the QP's gradient there. ORDER lists the free variables, in the order of R.
GRADIENT, BEHIND, AHEAD, STEP, SLOPES, TEMPORARY, ORDER, IS_FREE = range(8)
MOST_CHANGES = 4  # of the free set, for each variable: rounding could make it cycle
_EPS = sys.float_info.epsilon


@record
class BoxQP(Structure):
    n: int
    matrix: int  # its address, or 0
    folded: int  # how many of the metric's pairs are in the matrix


def doubles_for(n: int) -> int:
    return n * (2 * n + IS_FREE + 1)


@jitted
def matrix_row(box: BoxQP, i: int) -> Floats:
    return floats_at(box.matrix + 8 * box.n * i, box.n)


@jitted
def _factor_row(box: BoxQP, i: int, start: int) -> Floats:
    return floats_at(box.matrix + 8 * (box.n * (box.n + i) + start), box.n - start)


@jitted
def vector(box: BoxQP, which: int) -> Floats:
    return matrix_row(box, 2 * box.n + which)


@jitted_sum
def add_multiple(n: int, a: float, source: Floats, target: Floats) -> None:
    for i in range(n):
        target[i] += a * source[i]


@jitted
def add_product(box: BoxQP, source: Floats, target: Floats) -> None:
    """target += matrix source. The zeros of `source` cost nothing."""
    for j in range(box.n):
        if source[j]:
            add_multiple(box.n, source[j], matrix_row(box, j), target)


@jitted
def _solve_transposed(box: BoxQP, count: int) -> None:
    """TEMPORARY = R^-T TEMPORARY"""
    temporary = vector(box, TEMPORARY)
    for k in range(count):
        temporary[k] /= _factor_row(box, k, 0)[k]
        rest = floats_at(box.matrix + 8 * (box.n * (2 * box.n + TEMPORARY) + k + 1), count - k - 1)
        add_multiple(count - k - 1, -temporary[k], _factor_row(box, k, k + 1), rest)


@jitted
def _release(box: BoxQP, count: int, j: int) -> None:
    temporary, order, column = vector(box, TEMPORARY), vector(box, ORDER), matrix_row(box, j)
    for k in range(count):
        temporary[k] = column[int(order[k])]
    _solve_transposed(box, count)
    for k in range(count):
        _factor_row(box, k, 0)[count] = temporary[k]
    # Without a shift, rounding would grow from one null pivot to the next.
    shift = 4 * box.n * _EPS * abs(column[j])
    pivot = max(column[j] - dot(count, temporary, temporary), 0.0) + shift
    _factor_row(box, count, 0)[count] = np.sqrt(pivot)
    order[count], vector(box, IS_FREE)[j] = j, 1.0


@jitted
def _activate(box: BoxQP, count: int, position: int) -> None:
    """Make a bound active: drop its column of R, and restore the triangle by rotations."""
    order = vector(box, ORDER)
    vector(box, IS_FREE)[int(order[position])] = 0.0
    for i in range(count):
        factors = _factor_row(box, i, 0)
        for k in range(max(position, i - 1), count - 1):
            factors[k] = factors[k + 1]
    for i in range(position, count - 1):
        order[i], above, below = order[i + 1], _factor_row(box, i, i), _factor_row(box, i + 1, i)
        length = np.sqrt(above[0] * above[0] + below[0] * below[0])
        cosine, sine = above[0] / length, below[0] / length
        for k in range(count - 1 - i):
            a, b = above[k], below[k]
            above[k], below[k] = cosine * a + sine * b, cosine * b - sine * a


@jitted
def _advance(box: BoxQP, count: int) -> int:
    """Towards the minimiser in the free variables. Returns the place of one that blocks, or -1."""
    move, order, step = vector(box, TEMPORARY), vector(box, ORDER), vector(box, STEP)
    behind, ahead = vector(box, BEHIND), vector(box, AHEAD)
    for k in range(count):
        move[k] = -vector(box, SLOPES)[int(order[k])]
    _solve_transposed(box, count)
    share, blocker = 1.0, -1
    for k in range(count - 1, -1, -1):
        factors, j, total = _factor_row(box, k, 0), int(order[k]), move[k]
        rest = floats_at(box.matrix + 8 * (box.n * (2 * box.n + TEMPORARY) + k + 1), count - k - 1)
        move[k] = (total - dot(count - k - 1, _factor_row(box, k, k + 1), rest)) / factors[k]
        room = (ahead[j] if move[k] > 0 else behind[j]) - step[j]
        if abs(room) < share * abs(move[k]):
            share, blocker = room / move[k], k
    for k in range(count):
        j = int(order[k])
        step[j] = min(max(step[j] + share * move[k], behind[j]), ahead[j])
        if k == blocker:
            step[j] = ahead[j] if move[k] > 0 else behind[j]
    copy(box.n, vector(box, GRADIENT), vector(box, SLOPES))
    add_product(box, step, vector(box, SLOPES))
    return blocker


@jitted
def _pull(box: BoxQP, j: int) -> float:
    """Twice the reduction from moving this variable alone, or 0 if its bound is in the way."""
    slope, step = vector(box, SLOPES)[j], vector(box, STEP)[j]
    can_move = step < vector(box, AHEAD)[j] if slope < 0 else step > vector(box, BEHIND)[j]
    return slope * (slope / matrix_row(box, j)[j]) if can_move else 0.0


def minimise(box: BoxQP) -> float:
    """Set STEP, given GRADIENT, BEHIND and AHEAD. Start from 0 and the bounds active there."""
    n, count, is_free, released = box.n, 0, vector(box, IS_FREE), -1
    copy(n, vector(box, GRADIENT), vector(box, SLOPES))
    for j in range(n):
        vector(box, STEP)[j] = is_free[j] = 0.0
        if vector(box, BEHIND)[j] < 0 < vector(box, AHEAD)[j]:
            _release(box, count, j)
            count += 1
    for _ in range(MOST_CHANGES * n + 1):
        blocker = _advance(box, count)
        if blocker >= 0:
            j = int(vector(box, ORDER)[blocker])
            _activate(box, count, blocker)
            count -= 1
            if j == released and _pull(box, j) > 0:  # only rounding turns it back
                is_free[j] = -1.0
            continue
        released, most = -1, 0.0
        for j in range(n):
            pull = 0.0 if is_free[j] else _pull(box, j)
            if pull > most:
                released, most = j, pull
        if released < 0:
            break
        _release(box, count, released)
        count += 1
    return 0.0


BOX_QP = EntryPoint(minimise, types.float64(numba_type(BoxQP)))
