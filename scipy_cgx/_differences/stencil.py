"""Three points on a line through x, all in the box, and the parabola through them."""

import math

from .._numba.jit import jitted
from .._state import State
from .._vectors.kernels.rows import row


@jitted
def limits(s: State, i: int) -> tuple[float, float]:
    v = s.vectors
    if v.rows.lower:
        return row(v, v.rows.lower, 0)[i], row(v, v.rows.upper, 0)[i]
    return -math.inf, math.inf


@jitted
def inside(s: State, i: int, value: float) -> float:
    lower, upper = limits(s, i)
    return min(max(value, lower), upper)


@jitted
def offsets(step: float, ahead: float, behind: float, both_sides: bool) -> tuple[float, float]:
    """The near node's offset, and the far one's as a multiple of it, given the room either way.

    They are on opposite sides, or else both on the roomier one.
    """
    if step <= ahead and (step <= behind or not both_sides):
        return step, -1.0
    return (min(step, ahead / 2) if ahead >= behind else -min(step, behind / 2)), 2.0


@jitted
def parabola(near: float, near_chord: float, far: float, far_chord: float) -> tuple[float, float]:
    """Its first and second derivatives at x, given two offsets and the slopes of their chords."""
    width = far - near
    return (near_chord * far - far_chord * near) / width, 2 * (far_chord - near_chord) / width
