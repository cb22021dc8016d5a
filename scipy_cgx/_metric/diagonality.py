"""The diagonality probe: one call, made before a run first uses its learned diagonal.

Scaling takes a run out of the span of its gradients. Where the minimisers form a flat set, it then
ends far from the nearest one, and where a ridge is all that makes it unique, scaling spreads that
one curvature over many. Such a Hessian is far from diagonal, which the signs of a product with a
random vector show.
"""

import math

import numpy as np

from .._differences.stencil import limits
from .._hooks import value_at
from .._loop.evaluation import may_spend
from .._numba.jit import jitted
from .._state import BOTH, FRESH_DIRECTION, NO_CAUSE, State
from .._vectors import operations as vec
from .._vectors.kernels.rows import row
from . import learning

# The share of a product's signs that are the vector's own, for a least-squares problem with as many
# rows as variables. Fewer rows give less.
SQUARE = 0.84
SPREAD = 2.5  # standard deviations of that share, by which a sample must exceed it
LENGTH = 0.1  # of the last step's length: far more than the error of an interpolated iterate
MULTIPLIER, MODULUS = 48271, 2**31 - 1  # a linear congruential generator, as C++ has in minstd_rand


@jitted
def are_a_diagonals(agreeing: float, count: float) -> bool:
    """Whether enough signs of a product agree with the vector's for a nearly diagonal Hessian."""
    least = SQUARE + SPREAD * np.sqrt(SQUARE * (1 - SQUARE) / max(count, 1.0))
    return agreeing >= min(least, 1.0) * max(count, 1.0)


@jitted
def _draw_move(s: State) -> None:
    """Put a random move into d. It crosses neither zero nor a bound."""
    v, rows, draw = s.vectors, s.vectors.rows, 1
    vec.measure_largest(v, rows.diagonal)
    size = LENGTH * s.progress.step.length / np.sqrt(v.n * vec.flush(v).largest)
    x, g, d = row(v, rows.x, 0), row(v, rows.g, 0), row(v, rows.d, 0)
    v.placed_step = 0.0  # a trial along the old d may be in place
    for i in range(v.n):
        draw = draw * MULTIPLIER % MODULUS
        share = draw / MODULUS
        move = min(size * np.sqrt(row(v, rows.diagonal, 0)[i]), abs(x[i]) / 2 if x[i] else math.inf)
        lower, upper = limits(s, i)
        if move > min(x[i] - lower, upper - x[i]):
            move = 0.0
        # Libraries freeze a variable by giving it a slope of 0, so such a one must not move.
        d[i] = move * (share if share > 0.5 else share - 1) if g[i] else 0.0


@jitted
def look(s: State) -> None:
    run, v, rows = s.progress, s.vectors, s.vectors.rows
    if not may_spend(s, 1):
        return
    _draw_move(s)
    run.phase, run.check.cause, run.check.looks = FRESH_DIRECTION, NO_CAUSE, 1
    if not math.isfinite(value_at(s, 1.0, BOTH)):
        return
    vec.own_trial_gradient(v)
    vec.flush(v)
    g, d, there = row(v, rows.g, 0), row(v, rows.d, 0), row(v, rows.g_trial, 0)
    agreeing = count = 0
    for i in range(v.n):
        product = (there[i] - g[i]) * d[i]
        agreeing, count = agreeing + (product > 0), count + (product != 0)
    if are_a_diagonals(float(agreeing), float(count)):
        learning.allow_diagonal(s)
