"""The working memory of the measurements at a point: vectors, matrices and lines."""

import ctypes
import math
from ctypes import Structure

from .._numba.intrinsics import Floats, floats_at, reader_of
from .._numba.jit import jitted
from .._numba.records import record
from .point import Point, trust_radius

# The vectors. The first five outlast a check and are stored in results, as are two matrices.
(
    INTERVALS,  # of the differences along each axis
    CURVATURES,  # along each axis; 0 for a variable that the Hessian leaves out
    KINDS,  # of the Hessian's rows
    BIAS,  # of the user's gradient, where f has shown one
    LANDMARK,  # the first x to be checked since f last fell by much
    G,  # the gradient at x: the user's, or the best estimate
    EXTENT,  # the larger of each variable's size and the distance that it has come
    TRAVELLED,  # that distance
    GUESS,  # the intervals to try first
    PROBE,  # the point of the next probe
    PROBE_G,  # the gradient there
    LOWEST,  # the lowest of the probes that were not far
    MOVE_X,  # where the run is to go
    MOVE_G,  # the gradient there
    STEP,  # Newton's
    CANDIDATE,  # a move along a row of the Hessian that led to a lower value
    SLOPES,  # of f along those rows
    SQUARES,  # this and the rest are temporary
    VALUES,
    RESULTS,  # it takes two vectors and a few elements more
) = range(20)
BASIS, DUALS, CHANGES, PRODUCTS, BLOCK, SCRATCH = range(6)  # the last takes two, and a few rows
RESOLVED, UNRESOLVED, NEGATIVE = range(3)  # the kinds of curvature that a row can have


@record
class Aim(Structure):
    """What the second differences along a set of lines should be, in the units of f."""

    noise: float
    target: float
    least: float  # the target for an interval that is long beside its variable
    floor: float  # a second difference below this says nothing
    slack: float  # the factor by which an interval may miss the ideal one, either way
    span: float  # how far f may be expected to fall, which limits the interval on a steep slope


@record
class Reading(Structure):
    """The values on a line at one interval. Differences are not divided by it."""

    near: float  # the first node: the interval with its sign, or 0 if there is no reading
    far: float  # the second: the opposite of the first, or its double, or 0
    rise: float  # of f at the first node
    far_rise: float
    first: float  # difference
    second: float


@record
class Line(Structure):
    """A line through x, along an axis or a row of the Hessian, and the search for its interval."""

    axis: int  # or -1
    slot: int  # its row in the matrices
    start: float  # the way from zero to x along it
    sign: float  # of the way outward
    outward: float  # the room in the box, either way
    inward: float
    shortest: float  # the shortest interval that is allowed
    modest: float  # the longest over which f is likely to be a parabola
    radius: float  # and the longest that keeps both nodes within the trust radius
    step: float  # the next interval to try; 0 if the line is not measured
    signal: float  # the second difference, or what the slope says that it must soon be
    lowest: float  # the least value seen
    lowest_node: float
    flat_side: float  # the node at which f is flat, if it rises on the other side
    latest: Reading
    reading: Reading  # the one that is accepted
    opening: Reading  # the first
    short: Reading  # the longest that was too short
    long: Reading  # the shortest that was too long
    jump: Reading  # one over which f may not be continuous
    is_searching: bool
    is_free: bool  # it is measured, and no bound is active on it
    both_sides: bool
    has_answered: bool  # f has changed along it by more than its noise
    is_flat: bool
    is_frozen: bool  # the user's gradient stays exactly 0, which is how libraries fix a variable


READING_DOUBLES, LINE_DOUBLES = ctypes.sizeof(Reading) // 8, ctypes.sizeof(Line) // 8
_line_at = reader_of(Line)


def vector_doubles(n: int) -> int:
    return (RESULTS + 2) * n + 8


def matrix_doubles(n: int) -> int:
    return (SCRATCH + 2) * n * n + 16 * n + 8


@jitted
def address_of(p: Point, which: int) -> int:
    return p.vectors + 8 * p.n * which


@jitted
def vector(p: Point, which: int) -> Floats:
    return floats_at(address_of(p, which), p.n)


@jitted
def results(p: Point) -> Floats:
    return floats_at(address_of(p, RESULTS), 2 * p.n + 8)


@jitted
def matrix_address(p: Point, which: int) -> int:
    return p.matrices + 8 * p.n * p.n * which


@jitted
def matrix_row(p: Point, which: int, i: int) -> Floats:
    return floats_at(matrix_address(p, which) + 8 * p.n * i, p.n)


@jitted
def line_at(p: Point, k: int) -> Line:
    """The first n lines are the axes. Line n + k goes with the Hessian's row k."""
    return _line_at(p.lines + 8 * LINE_DOUBLES * k)


@jitted
def radius(p: Point, i: int) -> float:
    return trust_radius(vector(p, EXTENT)[i])


@jitted
def multiple_within_radius(p: Point, move: Floats) -> float:
    speed = 0.0
    for i in range(p.n):
        speed = max(speed, abs(move[i]) / radius(p, i))
    return 1 / speed if speed else math.inf
