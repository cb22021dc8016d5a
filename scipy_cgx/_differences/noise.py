"""The error in values of f: their scatter, and the least change that a rounded f can show."""

import math

import numpy as np

from .._numba.intrinsics import Floats
from .._numba.jit import jitted
from .._state import State
from .._vectors.kernels.rows import row
from . import sampling
from .stencil import inside

POINTS = 7
GOLDEN = 0.618033988749895  # its multiples spread evenly, modulo 1
CUT = 16.0  # tuned: of a step, until one is found that leaves f as it is
# A share of the largest change between neighbouring values. Independent errors seldom show less.
VISIBLE_SCATTER = 0.01


@jitted
def uneven(i: int) -> float:
    """From 1/2 to 1: a variable's share in a direction that no symmetry is likely to hide."""
    return (1 + i * GOLDEN % 1) / 2


@jitted
def level_of(values: Floats) -> float:
    """The deviation of POINTS evenly spaced values, from their fourth differences, whose variance
    is 70 times that of independent errors: Moré and Wild (2011)."""
    total = 0.0
    for k in range(POINTS - 4):
        middle = values[k + 2]
        outer = (values[k] - middle) + (values[k + 4] - middle)
        total = math.hypot(total, outer - 4 * ((values[k + 1] - middle) + (values[k + 3] - middle)))
    return total / np.sqrt(70.0 * (POINTS - 4))


@jitted
def is_scattered(values: Floats) -> bool:
    """Whether POINTS evenly spaced values zigzag, so that noise accounts for most of their changes.

    A jump between two neighbours shows in only two second differences, and those of a parabola are
    all alike.
    """
    largest, count = 0.0, 0
    for k in range(POINTS - 1):
        largest = max(largest, abs(values[k + 1] - values[k]))
    for k in range(POINTS - 2):
        second = (values[k] - values[k + 1]) + (values[k + 2] - values[k + 1])
        count += abs(second) > VISIBLE_SCATTER * largest
    return count > 2 and VISIBLE_SCATTER * largest < level_of(values) < math.inf


@jitted
def quantum(s: State, move: Floats, far: bool, harmless: float, calls: int) -> float:
    """The least change in f over a share of a move from x. It is 0 if f is flat there, or changes
    gradually: by as little as `harmless`."""
    v, step, flat, changed, least = s.vectors, 1.0, 0.0, 1.0, 0.0
    for _ in range(calls):
        for i in range(v.n):
            row(v, v.rows.x_trial, 0)[i] = inside(s, i, row(v, v.rows.x, 0)[i] + step * move[i])
        change = abs(sampling.evaluate(s, far) - s.progress.iterate.f)
        if change == 0:
            flat = step
        else:
            changed, least = step, change
        if least <= harmless or sampling.is_cut_short(s):
            return 0.0
        step = (flat + changed) / 2 if flat else changed / CUT
    return least if least < math.inf else 0.0
