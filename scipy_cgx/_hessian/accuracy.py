"""How wrong the measured Hessian may be, judged from the calls that were made to measure it.

Errors here are relative errors in a curvature, along the worst direction, and so bound those of the
variances in `hess_inv`. They are cautious estimates. A Hessian whose estimate is too large is not
rejected but tested, at a few more calls, by `verification.py`.
"""

import math

import numpy as np

from .._differences import intervals, work
from .._differences.noise import ABOVE_NOISE, WITHIN_NOISE
from .._differences.point import Point
from .._differences.work import Reading, line_at, matrix_row, vector
from .._numba.jit import jitted
from .._vectors.kernels.vectors import dot
from .given import GRADIENT_AGREEMENT
from .model import Model, rounding_of_x, way_to_start, weakness

# A relative error in a variance. Standard errors are right to 10% up to four times as much.
TOLERATED_ERROR = 0.05
# A cubic term's share of a difference of gradients, over what it adds to the rise of f beyond the
# parabola: 1/2 over 1/12.
ERROR_PER_MISFIT = 6.0
# A relative error in a curvature, so small that a cubic and a quartic term seldom cancel to give it
CONFIRMED_ERROR = 5e-3
# A share of the second difference. The rise of f is 1/2 of it from the minimum, and 0 across it.
LEAST_RISE = 0.1
# A share of the fall of f. A model that agrees with that more closely may do so by chance.
CHANCE_AGREEMENT = 1e-2
# A share of the noise in f: the most that the rounding of an exact gradient is taken to predict
LEFT_BY_ROUNDING = 1e-6


@jitted
def condition_number(p: Point, start: int, end: int) -> float:
    """The factor by which these rows magnify an error that was made along the axes."""
    largest = 0.0
    for k in range(start, end):
        largest = max(largest, weakness(p, k))
    return largest


@jitted
def _rise_to_start(p: Point, rank: int) -> tuple[float, float]:
    """The quadratic term of f on the way back to x0, and the model's error there."""
    back = way_to_start(p)
    predicted, actual = 0.0, p.fall - dot(p.n, vector(p, work.G), back)
    for k in range(rank):
        predicted += dot(p.n, matrix_row(p, work.DUALS, k), back) ** 2 / 2
    rise = max(min(predicted, actual), 0.0)
    return rise, max(abs(predicted - actual), CHANCE_AGREEMENT * rise)


@jitted
def _change_of_curvature(p: Point, rank: int, second: float) -> float:
    """Relative, over a step with that second difference.

    On the way back to x0 the curvature changes by a share of `misfit / rise`. A cubic term would do
    so in proportion to the distance. A small share may be chance, so its square root is taken.
    """
    rise, misfit = _rise_to_start(p, rank)
    if not rise:
        return 1.0
    return min(np.sqrt(second / rise) * max(misfit / rise, np.sqrt(misfit / rise)), 1.0)


@jitted
def _truncation(reading: Reading, noise: float) -> float:
    """Of a difference of gradients. The values of f show it, by straying from the parabola."""
    misfit = intervals.misfit(reading) - WITHIN_NOISE * noise
    return ERROR_PER_MISFIT * misfit / abs(reading.second) if misfit > 0 and reading.second else 0.0


@jitted
def _is_parabolic(reading: Reading, noise: float) -> bool:
    """Whether the values of f confirm a difference of gradients. They cannot if their noise would
    hide its error, or if they lie on either side of the minimum, where any even f fits."""
    second = abs(reading.second)
    is_clear = ERROR_PER_MISFIT * WITHIN_NOISE * noise < TOLERATED_ERROR * second
    is_clear &= abs(reading.rise) > LEAST_RISE * second
    return is_clear and _truncation(reading, noise) < CONFIRMED_ERROR


@jitted
def truncation_with_gradient(p: Point, model: Model, start: int, end: int) -> float:
    """The largest among these rows."""
    worst = 0.0
    for k in range(start, end if p.has_gradient else start):
        worst = max(worst, _truncation(line_at(p, p.n + k).reading, model.aim.noise))
    return worst


@jitted
def truncation_without_gradient(p: Point, rank: int) -> float:
    """Of the differences along the axes. They have no call to spare that would show it."""
    second = 0.0
    for i in range(0 if p.has_gradient else p.n):
        line = line_at(p, i)
        if line.step and not line.is_flat:
            second = max(second, abs(line.reading.second))
    return _change_of_curvature(p, rank, second) if second else 0.0


@jitted
def _may_be_quartic(p: Point, model: Model, rank: int) -> bool:
    """Whether the model's error at x0 leaves room for a fourth power in one variable, large enough
    to have passed for its curvature."""
    misfit, found = _rise_to_start(p, rank)[1], False
    for i in range(p.n):
        line = line_at(p, i)
        is_shown = p.has_gradient and _is_parabolic(line.reading, model.aim.noise)
        if line.is_free and not (line.is_flat or is_shown):
            distance = vector(p, work.TRAVELLED)[i] / abs(line.reading.near)  # in intervals
            quartic = misfit / distance**4  # over one interval
            # A central difference gains twice that. A forward one gains a cubic term, of which half
            # is counted, since a fourth power seldom accounts for all of the misfit.
            second = abs(line.reading.second)
            error = np.sqrt(3 * quartic) * np.sqrt(second) if p.has_gradient else 2 * quartic
            found |= not error < TOLERATED_ERROR * second
    return found


@jitted
def _has_hidden_curvature(p: Point) -> bool:
    """Whether a variable counts as flat although f does not ignore it."""
    found = False
    for i in range(p.n):
        line = line_at(p, i)
        if line.is_free and line.is_flat and not line.is_frozen:
            found |= line.latest.rise != 0 or line.latest.far_rise != 0
    return found


@jitted
def error_from_axes(p: Point, model: Model, rank: int) -> float:
    """What is left of the axes' errors in the first rows, however often those were measured."""
    if _has_hidden_curvature(p):
        return math.inf
    if p.uses_given:  # each of its rows may be as wrong as its test allows
        return GRADIENT_AGREEMENT * condition_number(p, 0, rank)
    if _may_be_quartic(p, model, rank):
        return 1.0
    return truncation_without_gradient(p, rank) * condition_number(p, 0, rank)


@jitted
def error_from_step(p: Point, rank: int, before: float, after: float, noise: float) -> float:
    """For a Hessian that was measured before the run's last Newton step, given the reductions that
    it predicted before and after that step.

    It has changed over the step. And a true Hessian would have left no gradient, so what is left
    shows its error, unless that is no more than the gradient's own error.
    """
    least = (LEFT_BY_ROUNDING if p.has_gradient else 1.0) * noise
    is_telling = after > max(ABOVE_NOISE * rounding_of_x(p), least)
    change = _change_of_curvature(p, rank, 2 * before)
    return max(change, np.sqrt(after / before) if is_telling else 0.0)
