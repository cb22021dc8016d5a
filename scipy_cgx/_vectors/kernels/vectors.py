"""The operations on a block of elements. Each takes a count and pointers.

Kernels that form a point use strict arithmetic, so that `x + step d` is the same to the last
bit wherever it is formed: the point that is reported is the point that was evaluated.
"""

import numpy as np

from ..._numba.intrinsics import Floats, from_bits, magnitude_bits
from ..._numba.jit import jitted, jitted_sum
from ..layout import Sums
from ..operations import PAIR_DECAY


@jitted
def larger(a: float, b: float) -> float:
    """The maximum, or NaN if either is."""
    return a if a > b or a != a else b


@jitted
def reached(x: float, step: float, d: float) -> float:
    return x + step * d  # apart from callers that reorder sums, so that it stays strict


@jitted
def copy(n: int, source: Floats, target: Floats) -> None:
    for i in range(n):
        target[i] = source[i]


@jitted
def fill(n: int, value: float, target: Floats) -> None:
    for i in range(n):
        target[i] = value


@jitted
def place(n: int, x: Floats, step: float, d: Floats, point: Floats) -> None:
    for i in range(n):
        point[i] = x[i] + step * d[i]


@jitted
def move(n: int, x: Floats, step: float, d: Floats) -> None:
    for i in range(n):
        x[i] += step * d[i]


@jitted
def interpolate(n: int, start: Floats, fraction: float, end: Floats, target: Floats) -> None:
    for i in range(n):
        target[i] = start[i] + fraction * (end[i] - start[i])


@jitted
def add_difference(n: int, c: float, new: Floats, old: Floats, target: Floats) -> None:
    for i in range(n):
        target[i] += c * (new[i] - old[i])


@jitted
def approach(n: int, fraction: float, end: Floats, target: Floats) -> None:
    """`interpolate` in place. A kernel whose arguments overlap would not use vector code."""
    for i in range(n):
        target[i] += fraction * (end[i] - target[i])


@jitted
def combine(n: int, a: float, source: Floats, b: float, target: Floats) -> None:
    for i in range(n):
        target[i] = a * source[i] + (b * target[i] if b != 0 else 0.0)


@jitted
def multiply(n: int, factors: Floats, target: Floats) -> None:
    for i in range(n):
        target[i] *= factors[i]


@jitted
def largest(n: int, values: Floats) -> float:
    bits = 0
    for i in range(n):
        bits = max(bits, magnitude_bits(values[i]))
    return from_bits(bits)


@jitted
def relative_speed(n: int, x: Floats, d: Floats, least_size: float) -> float:
    fastest = 0.0
    for i in range(n):
        if x[i] != 0:
            fastest = max(fastest, abs(d[i]) / max(abs(x[i]), least_size))
    return fastest


@jitted
def add_to_norm(element: float, order: float, gmax: float, sums: Sums) -> None:
    part = abs(element) / gmax
    sums.power_sum += part * part if order == 2 else part**order
    sums.inverse_gmin = max(sums.inverse_gmin, 1 / part)


@jitted_sum
def dot(n: int, a: Floats, b: Floats) -> float:
    total = 0.0
    for i in range(n):
        total += a[i] * b[i]
    return total


@jitted_sum
def absolute_dot(n: int, a: Floats, b: Floats) -> float:
    total = 0.0
    for i in range(n):
        total += abs(a[i] * b[i])
    return total


@jitted_sum
def products(
    n: int, g: Floats, p: Floats, z: Floats, z_prev: Floats, d: Floats, sums: Sums
) -> None:
    gg = gp = pp = gy = yy = dg = dp = dy = dd = 0.0
    for i in range(n):
        y = g[i] - p[i]  # element by element, or y.y cancels
        gg += z[i] * g[i]
        gp += z[i] * p[i]
        pp += z_prev[i] * p[i]
        gy += z[i] * y
        yy += (z[i] - z_prev[i]) * y
        dg += d[i] * g[i]
        dp += d[i] * p[i]
        dy += d[i] * y
        dd += d[i] * d[i]
    sums.gg += gg
    sums.gp += gp
    sums.pp += pp
    sums.gy += gy
    sums.yy += yy
    sums.dg += dg
    sums.dp += dp
    sums.dy += dy
    sums.dd += dd


@jitted_sum
def form_pair(
    n: int, x: Floats, g: Floats, p: Floats, diagonal: Floats, s: Floats, y: Floats, sums: Sums
) -> None:
    sy = ss = yy = y_dy = s_bs = 0.0
    for i in range(n):
        step, change = x[i] - s[i], g[i] - p[i]
        s[i], y[i] = step, change
        sy += step * change
        ss += step * step
        yy += change * change
        y_dy += change * diagonal[i] * change
        s_bs += step * step / diagonal[i]
    sums.sy += sy
    sums.ss += ss
    sums.pair_yy += yy
    sums.y_dy += y_dy
    sums.s_bs += s_bs


@jitted_sum
def fit_diagonal(
    n: int,
    s: Floats,
    y: Floats,
    weight: float,
    scale: float,
    usual: float,
    prior: float,
    diagonal: Floats,
    steps: Floats,
    changes: Floats,
) -> float:
    y_dy = 0.0
    for i in range(n):
        step = PAIR_DECAY * steps[i] + weight * s[i] * s[i]
        change = PAIR_DECAY * changes[i] + weight * y[i] * y[i]
        old, moved, kept = scale * diagonal[i], s[i] != 0, diagonal[i] if steps[i] else usual
        fitted = np.sqrt(old * ((step + prior * old) / (change * old + prior)))
        steps[i], changes[i] = step if moved else steps[i], change if moved else changes[i]
        diagonal[i] = new = fitted if moved else kept
        y_dy += y[i] * new * y[i]
    return y_dy
