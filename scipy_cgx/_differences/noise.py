"""The noise in f: its rounding, the tolerances of inner solvers, or true randomness."""

import math

import numpy as np

from .._numba.intrinsics import Floats
from .._numba.jit import jitted
from .._state import State
from .._vectors.kernels.rows import row
from . import probes, sampling, stencil, work
from .point import Point, inside, iterate, limits, state_at
from .work import vector

# Multiples of the noise: a change in f that may be noise alone, and one that surely is not
WITHIN_NOISE, ABOVE_NOISE = 10.0, 100.0
HEAVY = 1e-2  # of |f| or its fall: a larger jump is a cliff, as to a sentinel
POINTS = 7  # in a table of values
GOLDEN = 0.618033988749895  # its multiples spread evenly, modulo 1
CUT = 16.0  # the factor by which a step is cut, until one is found that leaves f as it is
# A share of the largest change between neighbouring values. Independent errors seldom show less.
VISIBLE_SCATTER = 0.01
RESCALING, MOST_RESCALINGS = 30.0, 4  # a factor on a table's spacing, and how often it is applied
SURPRISE = 1e3  # times the rounding of f: a level so high that it may be f's shape instead
SHRINKS = 10.0  # the factor by which a level must fall with the spacing, to be f's shape
WIDEST_TABLE = 1e-3  # of the trust radius: over a wider one, the waves of a smooth f pass for noise
MOST_HALVINGS = 14  # of a step, in search of a jump
GRADUAL = 0.02  # of the change in f over that step: if no more is left, there is no jump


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
            moved = row(v, v.rows.x, 0)[i] + step * move[i]
            row(v, v.rows.x_trial, 0)[i] = stencil.inside(s, i, moved)
        change = abs(sampling.evaluate(s, far) - s.progress.iterate.f)
        if change == 0:
            flat = step
        else:
            changed, least = step, change
        if least <= harmless or sampling.is_cut_short(s):
            return 0.0
        step = (flat + changed) / 2 if flat else changed / CUT
    return least if least < math.inf else 0.0


@jitted
def is_plausible(p: Point, noise: float) -> bool:
    return noise <= HEAVY * max(abs(p.f), p.fall)


@jitted
def _choose_stride(p: Point) -> None:
    """Set STEP to the table's spacing. It leads away from zero and from a near bound."""
    for i in range(p.n):
        x, (lower, upper) = iterate(p)[i], limits(p, i)
        stride = vector(p, work.GUESS)[i] * uneven(i) / (POINTS - 1)
        is_tight = min(upper - x, x - lower) < work.radius(p, i)
        stride = math.copysign(stride, (upper - x) + (lower - x) if is_tight else x)
        vector(p, work.STEP)[i] = min(max(stride, (lower - x) / POINTS), (upper - x) / POINTS)


@jitted
def _place(p: Point, count: int, scale: float) -> None:
    x = iterate(p)
    for i in range(p.n):
        stride = (x[i] + scale * vector(p, work.STEP)[i]) - x[i]
        vector(p, work.PROBE)[i] = inside(p, i, x[i] + count * stride)


@jitted
def _tabulate(p: Point, scale: float) -> bool:
    """Fill the results with a table of values. Returns whether most of them differ."""
    values, distinct = work.results(p), 1
    values[0] = p.f
    _place(p, POINTS - 1, scale)
    far = probes.is_far(p)
    for k in range(1, POINTS):
        _place(p, k, scale)
        probes.submit(p, far, values, k)
    probes.finish(p, values)
    for k in range(1, POINTS):
        is_new = True
        for earlier in range(k):
            is_new &= values[k] != values[earlier]
        distinct += is_new
    return distinct > POINTS / 2 + 1


@jitted
def _sets_in_by_a_jump(p: Point, change: float) -> bool:
    """Whether a change on the way to PROBE does, rather than gradually, as a hinge's would."""
    move, p.has_strayed = vector(p, work.VALUES), True
    for i in range(p.n):
        move[i] = vector(p, work.PROBE)[i] - iterate(p)[i]
    return quantum(state_at(p.state), move, probes.is_far(p), GRADUAL * change, MOST_HALVINGS) > 0


@jitted
def measure(p: Point) -> float:
    """The noise at x, from a table that at first spans the intervals in GUESS."""
    values, rounding, scale = work.results(p), probes.rounding(p, p.f), 1.0
    _choose_stride(p)
    longest = work.multiple_within_radius(p, vector(p, work.STEP)) / POINTS
    for _ in range(MOST_RESCALINGS + 1):  # f may move in whole units, as a printed one does
        if longest < math.inf and _tabulate(p, scale):
            break
        if not scale < longest < math.inf:
            return rounding
        scale = min(RESCALING * scale, longest)
    level = level_of(values)
    for _ in range(MOST_RESCALINGS):
        # Heavy noise makes a gradient by differences huge, and so the sensitivity to rounding too.
        if level <= SURPRISE * max(rounding, p.eps * p.sensitivity) and is_plausible(p, level):
            break
        count = 1
        while count < POINTS - 1 and values[count] == p.f:
            count += 1
        first_change = abs(values[count] - p.f)
        # Noise is the same at any spacing. What shrinks with the spacing is the shape of f.
        if not _tabulate(p, scale / RESCALING):
            _place(p, count, scale)
            level = level if _sets_in_by_a_jump(p, first_change) else 0.0
            break
        coarser, level, scale = level, level_of(values), scale / RESCALING
        if SHRINKS * level >= coarser and scale <= WIDEST_TABLE * longest:
            if is_scattered(values):  # so it is no cliff, however large it is
                return max(level, rounding)
            level = max(level, coarser)
            break
    return max(level, rounding) if is_plausible(p, level) else rounding
