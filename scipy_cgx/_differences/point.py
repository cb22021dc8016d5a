"""The point that a check measures around, and how far from it a probe may go.

A probe is a call of the objective that is made to measure something, not to take a step.
The three formulas at the top take numbers in compiled code, and any library's arrays in Python.
"""

import math
from ctypes import Structure
from typing import Any

from .._numba.intrinsics import Floats, floats_at, reader_of
from .._numba.jit import jitted
from .._numba.records import record
from .._state import SCIPY_GTOL, State
from . import stencil

RADIUS = 0.5  # of a variable's extent or of 1, whichever is larger
NEARBY = 0.01  # of a variable's size: within this, f must be defined
LEAST_SPAN = 1e-6  # of |f|, which may be nearly all offset
GONE = 1e-14  # of the fall of f: a value that is 0 for every purpose
SHORT = 1e-6  # of |f| or of its fall: a reduction over which the Hessian hardly changes

state_at = reader_of(State)


@jitted
def trust_radius(extent: Any) -> Any:
    """How far a probe may move a variable. Its extent is the larger of its size and the distance
    that it has come. The maximum is written with `abs`, which every library has."""
    return RADIUS * (extent + 1 + abs(extent - 1)) / 2


@jitted
def is_far_move(move: Any, x: Any) -> Any:
    """Whether the run has no cause to go there, so that f need not be defined."""
    return abs(move) > NEARBY * abs(x)


@jitted
def is_active(x: Any, g: Any, lower: Any, upper: Any) -> Any:
    """A bound is active only if the slope pushes its variable outward."""
    return ((x <= lower) & (g > 0)) | ((x >= upper) & (g < 0))


@record
class Callbacks(Structure):
    """The address of each function in `_check/callbacks.py`, which says what they do."""

    allocate: int
    find_jump: int
    name_flat_variables: int
    test_gradient: int
    find_lower: int
    look_beyond: int
    look_back: int
    use_given_hessian: int  # 0 if the user gave neither `hess` nor `hessp`
    evaluate_by_given: int
    verify_hessian: int
    measure_by_products: int
    set_diagonal: int
    improve_base: int
    give_up_factor: int
    keep_state: int
    log: int  # 0 if nobody listens


@record
class Point(Structure):
    """What a measurement may know of the run."""

    n: int
    f: float
    gnorm: float
    xmax: float
    sensitivity: float  # the sum of |g x|, by which the rounding of x moves f
    fall: float  # of f, since the start of the run
    eps: float  # the relative precision of x, as f sees it
    has_gradient: bool  # the user's
    is_bounded: bool
    has_infinite_slopes: bool  # on a bound, so the gradient may hold stand-ins for them
    # Addresses. The last three are 0 until `work.py`'s memory is allocated.
    state: int  # only for the calls and the box
    x: int
    start: int  # x0
    vectors: int
    lines: int
    matrices: int
    callbacks: Callbacks
    # About the probes
    last_call: float  # the count of calls after which no interval is refined
    has_strayed: bool  # some probe was more than a difference step from x
    uses_given: bool  # the user's Hessian answers them, in the place of f


@jitted
def iterate(p: Point) -> Floats:
    return floats_at(p.x, p.n)


@jitted
def limits(p: Point, i: int) -> tuple[float, float]:
    return stencil.limits(state_at(p.state), i) if p.is_bounded else (-math.inf, math.inf)


@jitted
def inside(p: Point, i: int, value: float) -> float:
    return stencil.inside(state_at(p.state), i, value)


@jitted
def is_active_at(p: Point, i: int, g: float) -> bool:
    """Whether a slope of `g` would make a variable's bound active."""
    lower, upper = limits(p, i)
    return is_active(iterate(p)[i], g, lower, upper)


@jitted
def span_of(f: float, fall: float) -> float:
    """The span is the change in f over which it is probably far from a parabola."""
    return max(min(fall, abs(f)), LEAST_SPAN * abs(f))


@jitted
def has_gone_to_zero(p: Point, gnorm: float) -> bool:
    """After a far start any f seems to have, but the gradient is then still large."""
    return abs(p.f) <= GONE * p.fall and gnorm <= SCIPY_GTOL
