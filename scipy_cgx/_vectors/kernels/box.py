"""Kernels for runs with bounds, where steps follow the path `clip(x + step d)`."""

import math

from ..._numba.intrinsics import Floats, from_bits, magnitude_bits
from ..._numba.jit import jitted, jitted_sum
from ..layout import Sums
from .vectors import reached


@jitted
def clipped(value: float, lower: float, upper: float) -> float:
    return lower if value < lower else upper if value > upper else value


@jitted
def projected(g: float, x: float, step: float, d: float, lower: float, upper: float) -> float:
    """A component of the projected gradient at the path's point."""
    point = clipped(x + step * d if step != 0 else x, lower, upper)
    return clipped(g, point - upper, point - lower)


@jitted
def stand_in(
    infinite: float, before: float, fallback: float, point: float, lower: float, upper: float
) -> float:
    active_at, pulled_from = (lower, upper) if infinite > 0 else (upper, lower)
    if point == active_at:
        return 0.0
    size = abs(before) if before != 0 else fallback
    return math.copysign(size, infinite) if point == pulled_from else infinite


@jitted
def clip(n: int, point: Floats, lower: Floats, upper: Floats) -> None:
    for i in range(n):
        point[i] = clipped(point[i], lower[i], upper[i])


@jitted_sum
def slope(
    n: int, g: Floats, x: Floats, step: float, d: Floats, lower: Floats, upper: Floats
) -> float:
    """The slope with which the path leaves its point at `step`."""
    total = 0.0
    for i in range(n):
        direction, point = d[i], reached(x[i], step, d[i])
        stopped = (point <= lower[i]) & (direction < 0) | (point >= upper[i]) & (direction > 0)
        total += g[i] * (0.0 if stopped else direction)
    return total


@jitted
def largest_projected(
    n: int, g: Floats, x: Floats, step: float, d: Floats, lower: Floats, upper: Floats
) -> float:
    bits = 0
    for i in range(n):
        bits = max(bits, magnitude_bits(projected(g[i], x[i], step, d[i], lower[i], upper[i])))
    return from_bits(bits)


@jitted_sum
def find_free(n: int, x: Floats, g: Floats, lower: Floats, upper: Floats, free: Floats) -> float:
    count = 0.0
    for i in range(n):
        is_active = (x[i] <= lower[i]) & (g[i] >= 0) | (x[i] >= upper[i]) & (g[i] <= 0)
        free[i] = 0.0 if is_active else 1.0
        count += 1.0 if is_active else 0.0
    return count


@jitted
def keep_inside(n: int, x: Floats, d: Floats, lower: Floats, upper: Floats, sums: Sums) -> None:
    fastest = slowest = 0
    for i in range(n):
        direction, below, above = d[i], lower[i] - x[i], upper[i] - x[i]
        room = above if direction > 0 else below
        moves = (room != 0) & (direction != 0)
        d[i] = direction if moves else 0.0
        arrival = room / direction
        fastest = max(fastest, magnitude_bits(1 / arrival if moves else 0.0))
        slowest = max(slowest, magnitude_bits(arrival if moves else 0.0))
    sums.inverse_first_breakpoint = max(sums.inverse_first_breakpoint, from_bits(fastest))
    sums.last_breakpoint = max(sums.last_breakpoint, from_bits(slowest))


@jitted_sum
def free_dot(n: int, a: Floats, b: Floats, free: Floats) -> float:
    total = 0.0
    for i in range(n):
        total += a[i] * b[i] * free[i]
    return total
