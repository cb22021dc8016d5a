"""The check's working memory: lines, vectors and matrices, and how far from x a probe may go."""

import ctypes
import math
from typing import Any

from .._check.records import Line
from .._numba.intrinsics import Floats, floats_at, record_at
from .._numba.jit import jitted
from .._state import State
from .._vectors.kernels.rows import row
from .stencil import limits

REACH = 0.5  # of the largest of a variable's size, the distance that it has come, and 1
NEARBY = 0.01  # of a variable's size
# The vectors. The first five outlast a check, as do the first two matrices.
(
    INTERVALS,
    CURVATURES,  # along each axis; 0 for a variable that the model leaves out
    KINDS,  # of the model's rows
    BIAS,  # of the user's gradient, where f has shown it
    LANDMARK,  # the first x to be checked since f last fell by much
    G,  # the gradient at x: the user's, or the best estimate
    EXTENT,  # the larger of each variable's size and the distance that it has come
    TRAVELLED,
    GUESS,  # at the intervals
    POINT,  # of the next probe
    GRADIENT,  # there
    LOWEST,  # of the probes that were not far
    MOVE_X,  # where the run is to go
    MOVE_G,
    STEP,  # Newton's
    HINT,  # a move along a row, to a lower value
    SLOPES,  # along the model's rows
    SQUARES,  # this and the rest are working space
    VALUES,
    RESULTS,  # it takes two rows and a few elements more
) = range(20)
BASIS, DUALS, CHANGES, PRODUCTS, BLOCK, SCRATCH = range(6)  # the last takes two, and a few rows
RESOLVED, UNRESOLVED, NEGATIVE = range(3)  # the curvature of a row
_LINE_DOUBLES = ctypes.sizeof(Line) // 8


def vector_doubles(n: int) -> int:
    return (RESULTS + 2) * n + 8


def line_doubles(n: int) -> int:
    return 2 * n * _LINE_DOUBLES


def matrix_doubles(n: int) -> int:
    return (SCRATCH + 2) * n * n + 16 * n + 8


@jitted
def address_of(s: State, which: int) -> int:
    return s.exam.vectors + 8 * s.vectors.n * which


@jitted
def vector(s: State, which: int) -> Floats:
    return floats_at(address_of(s, which), s.vectors.n)


@jitted
def results(s: State) -> Floats:
    return floats_at(address_of(s, RESULTS), 2 * s.vectors.n + 8)


@jitted
def matrix_address(s: State, which: int) -> int:
    return s.exam.matrices + 8 * s.vectors.n * s.vectors.n * which


@jitted
def matrix_row(s: State, which: int, i: int) -> Floats:
    return floats_at(matrix_address(s, which) + 8 * s.vectors.n * i, s.vectors.n)


@jitted
def line_at(s: State, k: int) -> Any:
    """The first n are the axes. Line n + k goes with the model's row k."""
    return record_at(s.exam.lines, k, s.exam.line)


@jitted
def iterate(s: State) -> Floats:
    return row(s.vectors, s.vectors.rows.x, 0)


@jitted
def reach(s: State, i: int) -> float:
    return REACH * max(vector(s, EXTENT)[i], 1.0)


@jitted
def is_active(s: State, i: int, x: float, g: float) -> bool:
    """A bound holds a variable only if the slope pushes it outward."""
    lower, upper = limits(s, i)
    return (x <= lower and g > 0) or (x >= upper and g < 0)


@jitted
def multiple_within_radius(s: State, move: Floats) -> float:
    speed = 0.0
    for i in range(s.vectors.n):
        speed = max(speed, abs(move[i]) / reach(s, i))
    return 1 / speed if speed else math.inf
