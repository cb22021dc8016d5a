"""Kernels for unconstrained steps. Each takes a count and pointers, and adds to `sums`.

Kernels that form a point use strict arithmetic, so that `x + step d` is the same to the last
bit wherever it is formed: the point that is reported is the point that was evaluated.
"""

import math
from typing import Any

from .._intrinsics import from_bits, magnitude_bits
from .._jit import jitted, jitted_sum
from .._state import Job, Sums

Floats = Any  # a pointer to doubles

PAIR_DECAY = 0.7
DIAGONAL_PRIOR = 0.01  # the old diagonal's weight, beside a new pair's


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
def blend(n: int, start: Floats, weight: float, end: Floats, target: Floats) -> None:
    for i in range(n):
        target[i] = start[i] + weight * (end[i] - start[i])


@jitted
def combine(n: int, a: float, source: Floats, b: float, target: Floats) -> None:
    """target = a source + b target, where b = 0 clears even a NaN."""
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
    """Every inner product that a rule needs. Without a preconditioner z is g and z_prev is p."""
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
def advance(
    n: int,
    job: Job,
    x: Floats,
    g: Floats,
    d: Floats,
    g_trial: Floats,
    x_best: Floats,
    next_trial: Floats,
    sums: Sums,
) -> None:
    """Keep the trial point, take the interpolated step, turn, and form the next trial point."""
    tried, step, next_step = job.other_step, job.step, job.trial_step
    fraction, gamma, beta = job.fraction, job.gamma, job.beta
    leverage, xmax, gmax, dmax = 0.0, 0, 0, 0
    for i in range(n):
        old_x, old_d = x[i], d[i]
        new_x, new_g = reached(old_x, step, old_d), reached(g[i], fraction, g_trial[i] - g[i])
        new_d = reached(-gamma * new_g, beta, old_d)
        x[i], g[i], d[i] = new_x, new_g, new_d
        x_best[i], next_trial[i] = reached(old_x, tried, old_d), reached(new_x, next_step, new_d)
        leverage += abs(new_g * new_x)
        xmax = max(xmax, magnitude_bits(new_x))
        gmax = max(gmax, magnitude_bits(new_g))
        dmax = max(dmax, magnitude_bits(new_d))
    sums.leverage += leverage
    sums.xmax = larger(sums.xmax, from_bits(xmax))
    sums.gmax = larger(sums.gmax, from_bits(gmax))
    sums.dmax = larger(sums.dmax, from_bits(dmax))


@jitted_sum
def pair(
    n: int, x: Floats, g: Floats, p: Floats, diagonal: Floats, s: Floats, y: Floats, sums: Sums
) -> None:
    """Turn the previous point, held in s, into the step, and form y."""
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
def learn(
    n: int,
    s: Floats,
    y: Floats,
    weight: float,
    scale: float,
    prior: float,
    diagonal: Floats,
    steps: Floats,
    changes: Floats,
) -> float:
    """Refit the diagonal D to minimise the decaying sum of `s.s/D + y.Dy`. Returns the new y.Dy.

    Variables that the pairs say little about stay near `scale` times their old value.
    """
    y_dy = 0.0
    for i in range(n):
        steps[i] = step = PAIR_DECAY * steps[i] + weight * s[i] * s[i]
        changes[i] = change = PAIR_DECAY * changes[i] + weight * y[i] * y[i]
        old = scale * diagonal[i]
        diagonal[i] = new = math.sqrt(old * ((step + prior * old) / (change * old + prior)))
        y_dy += y[i] * new * y[i]
    return y_dy
