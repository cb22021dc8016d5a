"""Measuring the noise in f at x: rounding, the tolerances of inner solvers, or true randomness."""

import math

from .._check.decision import SCIPY_GTOL
from .._numba.jit import jitted
from .._state import State
from . import probes, sampling
from .noise import POINTS, is_scattered, level_of, quantum, uneven
from .stencil import inside, limits
from .work import (
    GUESS,
    POINT,
    STEP,
    VALUES,
    iterate,
    multiple_within_radius,
    reach,
    results,
    vector,
)

RESCALING, MOST_RESCALINGS = 30.0, 4
SURPRISE = 1e3  # times f's rounding: a level that may be f's shape instead
SHRINKS = 10.0  # a factor
WIDEST_TABLE = 1e-3  # of a probe's reach: over a wider one, the waves of a smooth f pass for noise
MOST_HALVINGS, GRADUAL = 14, 0.02  # of a change, for what is left of it to be no jump
MOST_NOISE = 1e-2  # of f: a larger jump is a cliff, as to a sentinel, and larger noise is heavy
EXACT_PREDICTION = 1e-6  # of the noise in f: less than a gradient with noise of its own predicts


@jitted
def is_plausible(s: State, noise: float) -> bool:
    return noise <= MOST_NOISE * max(abs(s.progress.iterate.f), s.exam.reduction)


@jitted
def hides_minimum(s: State, noise: float) -> bool:
    """Whether the noise is so heavy that a gain within it need not be small. An exact gradient can
    still show a minimum, by predicting far less than that."""
    is_shown = not s.settings.scheme and s.exam.figures.predicted <= EXACT_PREDICTION * noise
    is_shown &= s.progress.iterate.gnorm <= SCIPY_GTOL
    return not (is_plausible(s, noise) or is_shown)


@jitted
def _choose_stride(s: State) -> None:
    """Away from zero and from near bounds, and so that no simple ridge runs along it."""
    for i in range(s.vectors.n):
        x, (lower, upper) = iterate(s)[i], limits(s, i)
        stride = vector(s, GUESS)[i] * uneven(i) / (POINTS - 1)
        is_tight = min(upper - x, x - lower) < reach(s, i)
        stride = math.copysign(stride, (upper - x) + (lower - x) if is_tight else x)
        vector(s, STEP)[i] = min(max(stride, (lower - x) / POINTS), (upper - x) / POINTS)


@jitted
def _place(s: State, count: int, scale: float) -> None:
    x = iterate(s)
    for i in range(s.vectors.n):
        stride = (x[i] + scale * vector(s, STEP)[i]) - x[i]
        vector(s, POINT)[i] = inside(s, i, x[i] + count * stride)


@jitted
def _tabulate(s: State, scale: float) -> bool:
    """Returns whether most of the values differ."""
    values, distinct = results(s), 1
    values[0] = s.progress.iterate.f
    _place(s, POINTS - 1, scale)
    far = probes.is_far(s)
    for k in range(1, POINTS):
        _place(s, k, scale)
        probes.submit(s, far, values, k)
    sampling.finish(s, values)
    for k in range(1, POINTS):
        is_new = True
        for earlier in range(k):
            is_new &= values[k] != values[earlier]
        distinct += is_new
    return distinct > POINTS / 2 + 1


@jitted
def _sets_in_by_a_jump(s: State, change: float) -> bool:
    """On the way to POINT, rather than gradually, as a hinge does."""
    move, s.exam.has_strayed = vector(s, VALUES), True
    for i in range(s.vectors.n):
        move[i] = vector(s, POINT)[i] - iterate(s)[i]
    return quantum(s, move, probes.is_far(s), GRADUAL * change, MOST_HALVINGS) > 0


@jitted
def measure(s: State) -> float:
    """By a table that at first spans GUESS. It starts at x, which may well be on a kink."""
    f, values = s.progress.iterate.f, results(s)
    rounding, scale = probes.rounding(s, f), 1.0
    _choose_stride(s)
    longest = multiple_within_radius(s, vector(s, STEP)) / POINTS
    for _ in range(MOST_RESCALINGS + 1):  # f may move in whole units, as a printed one does
        if longest < math.inf and _tabulate(s, scale):
            break
        if not scale < longest < math.inf:
            return rounding
        scale = min(RESCALING * scale, longest)
    level = level_of(values)
    for _ in range(MOST_RESCALINGS):
        # Heavy noise makes a gradient by differences huge, and so the sensitivity to rounding too.
        if level <= SURPRISE * max(rounding, s.exam.eps * s.progress.iterate.sensitivity) and (
            is_plausible(s, level)
        ):
            break
        count = 1
        while count < POINTS - 1 and values[count] == f:
            count += 1
        first_change = abs(values[count] - f)
        # Noise is the same at any spacing. What shrinks with it is f's shape.
        if not _tabulate(s, scale / RESCALING):
            _place(s, count, scale)
            level = level if _sets_in_by_a_jump(s, first_change) else 0.0
            break
        coarser, level, scale = level, level_of(values), scale / RESCALING
        if SHRINKS * level >= coarser and scale <= WIDEST_TABLE * longest:
            level = max(level, coarser)
            if is_scattered(values):  # so it is no cliff, however large it is
                return max(level, rounding)
            break
    return max(level, rounding) if is_plausible(s, level) else rounding
