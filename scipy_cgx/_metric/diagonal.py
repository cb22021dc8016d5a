"""Scaling the variables: when a diagonal may be the metric's base, and a measured one.

Scaling takes a run out of the span of its gradients. Where the minimisers form a flat set, it then
ends far from the nearest one. Where a ridge is all that makes the minimiser unique, scaling spreads
that one curvature over many. Such a Hessian is far from diagonal. The diagonality probe shows that,
by the signs of one product with a random vector.
"""

import math
from typing import Any

import numpy as np

from .._differences import axes, balancing, work
from .._differences.calls import Probes
from .._differences.point import Point
from .._differences.rows import RowSpace
from .._differences.stencil import limits
from .._differences.work import line_at, vector
from .._hooks import value_at
from .._numba.interpreter import View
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
EXTREME = 1e9  # the longest interval over the shortest: pairs cannot learn so wide a spread
FLAT_MOVE = 0.1  # of its extent: the most that a variable should move if f is flat along it


@jitted
def _is_nearly_diagonal(agreeing: float, count: float) -> bool:
    """Whether enough of a product's signs agree with the vector's."""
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
def probe_learned(s: State) -> None:
    """Make the diagonality probe, and start to use the learned diagonal if it passes."""
    run, v, rows = s.progress, s.vectors, s.vectors.rows
    _draw_move(s)
    run.phase, run.check.cause, run.check.diagonal_probes = FRESH_DIRECTION, NO_CAUSE, 1
    if not math.isfinite(value_at(s, 1.0, BOTH)):
        return
    vec.own_trial_gradient(v)
    vec.flush(v)
    g, d, there = row(v, rows.g, 0), row(v, rows.d, 0), row(v, rows.g_trial, 0)
    agreeing = count = 0
    for i in range(v.n):
        product = (there[i] - g[i]) * d[i]
        agreeing, count = agreeing + (product > 0), count + (product != 0)
    if _is_nearly_diagonal(float(agreeing), float(count)):
        learning.allow_diagonal(s)


def would_help(calls: Probes) -> bool:
    """Whether measured intervals should be used: they are extreme, or they pass the probe."""
    rows = calls.rows
    rows.apply(rows.d, lambda xp, h: xp.where(h > 0, 1 / h, h), rows.intervals)
    if rows.largest(rows.d) * rows.largest(rows.intervals) > EXTREME:
        return True
    if not balancing.random_product(calls, 0):
        return False
    rows.apply(rows.d, lambda xp, d, y: xp.sign(d) * xp.sign(y), rows.d, rows.scratch)
    rows.apply(rows.scratch, lambda xp, signs: xp.abs(signs), rows.d)
    count = rows.dot(rows.d, rows.d)
    return _is_nearly_diagonal((count + rows.dot(rows.d, rows.scratch)) / 2, count)


@jitted
def set_from_axes(s: State, p: Point, share: float) -> None:
    """A variable that f all but ignores for now must not run off once it matters. So none is made
    so soft that, to gain its `share` of the predicted reduction, it would pass both its extent and
    its own Newton step."""
    v = s.vectors
    inverses = row(v, v.rows.diagonal, 0)
    for i in range(v.n):
        line, extent = line_at(p, i), vector(p, work.EXTENT)[i]
        curvature = 0.0 if line.is_flat or not line.step else axes.curvature(line)
        own_step = abs(vector(p, work.G)[i]) / curvature if curvature else 0.0
        length = max((FLAT_MOVE if line.is_flat else 1.0) * (extent if extent else 1.0), own_step)
        inverse = 1 / max(curvature, share / length / length)
        is_known = line.step > 0 and 0 < inverse < math.inf
        inverses[i] = inverse if is_known else s.progress.pairs.scale * inverses[i]
        row(v, v.rows.y_squares, 0)[i] = 1 / inverses[i]
    learning.rebase(s)


def set_from_intervals(rows: RowSpace, target: float, share: float) -> None:
    """The same in any library's arrays, from intervals whose second differences are `target`."""
    root, old_scale = math.sqrt(target), rows.s.progress.pairs.scale

    def inverses(xp: Any, h: Any, x: Any, g: Any, old: Any) -> Any:
        inverse = (h / root) ** 2
        own_step = xp.abs(xp.where(h > 0, g, h)) * inverse
        length = xp.maximum(xp.where(x == 0, x + 1, xp.abs(x)), own_step)
        new = xp.minimum(inverse, length**2 / float(share))
        return xp.where(new > 0, new, old_scale * old)

    rows.apply(rows.diagonal, inverses, rows.intervals, rows.x, rows.g, rows.diagonal)
    rows.apply(rows.y_squares, lambda xp, diagonal: 1 / diagonal, rows.diagonal)
    learning.rebase(View(rows.s))  # type: ignore[arg-type]


def measure_if_it_helps(calls: Probes) -> None:
    target, predicted = balancing.measure_intervals(calls)
    if 0 < predicted < math.inf and would_help(calls):
        set_from_intervals(calls.rows, target, predicted / calls.point.n)
