"""How wrong the measured Hessian may be, judged from the calls that were made to measure it.

Errors here are relative errors in a curvature, along the worst direction, and so bound those of the
variances in `hess_inv`. They are cautious estimates. A Hessian whose estimate is too large is not
rejected but tested, at a few more calls, by `_inverse_hessian/verification.py`.
"""

import math

import numpy as np

from .._check.decision import CLEARLY, UNSEEN
from .._check.records import Reading
from .._differences.work import DUALS, SLOPES, TRAVELLED, G, iterate, line_at, matrix_row, vector
from .._numba.jit import jitted
from .._state import State
from .._vectors.kernels.rows import row
from .._vectors.kernels.vectors import dot
from .model import weakness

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
# A relative error in each row of the user's Hessian, as passes its test in `_errands/given.py`
GIVEN_ERROR = 1e-3
# A share of the noise in f: the most that the rounding of an exact gradient is taken to predict
LEFT_BY_ROUNDING = 1e-6


@jitted
def is_accurate(s: State) -> bool:
    return s.progress.check.hessian_error <= TOLERATED_ERROR


@jitted
def condition_number(s: State, start: int, end: int) -> float:
    """The factor by which these rows magnify an error that was made along the axes."""
    largest = 0.0
    for k in range(start, end):
        largest = max(largest, weakness(s, k))
    return largest


@jitted
def _rise_to_start(s: State, rank: int) -> tuple[float, float]:
    """The quadratic term of f on the way back to x0, and the model's error there."""
    v, back = s.vectors, vector(s, SLOPES)
    for i in range(v.n):
        back[i] = row(v, v.rows.start, 0)[i] - iterate(s)[i]
    predicted, actual = 0.0, s.exam.reduction - dot(v.n, vector(s, G), back)
    for k in range(rank):
        predicted += dot(v.n, matrix_row(s, DUALS, k), back) ** 2 / 2
    rise = max(min(predicted, actual), 0.0)
    return rise, max(abs(predicted - actual), CHANCE_AGREEMENT * rise)


@jitted
def _change_of_curvature(s: State, rank: int, second: float) -> float:
    """Relative, over a step with that second difference.

    On the way back to x0 the curvature changes by a share of `misfit / rise`. A cubic term would do
    so in proportion to the distance. A small share may be chance, so its square root is taken.
    """
    rise, misfit = _rise_to_start(s, rank)
    if not rise:
        return 1.0
    return min(np.sqrt(second / rise) * max(misfit / rise, np.sqrt(misfit / rise)), 1.0)


@jitted
def _truncation(reading: Reading, noise: float) -> float:
    """Of a difference of gradients. The values of f show it, by straying from the parabola."""
    misfit = abs(reading.rise - reading.first - reading.second / 2) - UNSEEN * noise
    return ERROR_PER_MISFIT * misfit / abs(reading.second) if misfit > 0 and reading.second else 0.0


@jitted
def _is_parabolic(reading: Reading, noise: float) -> bool:
    """Whether the values of f confirm a difference of gradients. They cannot if their noise would
    hide its error, or if they lie on either side of the minimum, where any even f fits."""
    second = abs(reading.second)
    is_clear = ERROR_PER_MISFIT * UNSEEN * noise < TOLERATED_ERROR * second
    is_clear &= abs(reading.rise) > LEAST_RISE * second
    return is_clear and _truncation(reading, noise) < CONFIRMED_ERROR


@jitted
def truncation_with_gradient(s: State, start: int, end: int) -> float:
    """The largest among these rows."""
    worst = 0.0
    for k in range(start, start if s.settings.scheme else end):
        worst = max(worst, _truncation(line_at(s, s.vectors.n + k).reading, s.exam.aim.noise))
    return worst


@jitted
def truncation_without_gradient(s: State, rank: int) -> float:
    """Of the differences along the axes. They have no call to spare that would show it."""
    second = 0.0
    for i in range(s.vectors.n if s.settings.scheme else 0):
        line = line_at(s, i)
        if line.step and not line.is_flat:
            second = max(second, abs(line.reading.second))
    return _change_of_curvature(s, rank, second) if second else 0.0


@jitted
def _may_be_quartic(s: State, rank: int) -> bool:
    """Whether the model's error at x0 leaves room for a fourth power in one variable, large enough
    to have passed for its curvature."""
    misfit, found = _rise_to_start(s, rank)[1], False
    for i in range(s.vectors.n):
        line = line_at(s, i)
        is_shown = not s.settings.scheme and _is_parabolic(line.reading, s.exam.aim.noise)
        if line.is_free and not (line.is_flat or is_shown):
            distance = vector(s, TRAVELLED)[i] / abs(line.reading.near)  # in intervals
            quartic = misfit / distance**4  # over one interval
            # A central difference gains twice that. A forward one gains a cubic term, of which half
            # is counted, since a fourth power seldom accounts for all of the misfit.
            second = abs(line.reading.second)
            error = 2 * quartic if s.settings.scheme else np.sqrt(3 * quartic) * np.sqrt(second)
            found |= not error < TOLERATED_ERROR * second
    return found


@jitted
def _has_hidden_curvature(s: State) -> bool:
    """Whether a variable counts as flat although f does not ignore it."""
    found = False
    for i in range(s.vectors.n):
        line = line_at(s, i)
        if line.is_free and line.is_flat and not line.is_held:
            found |= line.latest.rise != 0 or line.latest.far_rise != 0
    return found


@jitted
def error_from_axes(s: State, rank: int) -> float:
    """What is left of the axes' errors in the first rows, however often those were measured."""
    if _has_hidden_curvature(s):
        return math.inf
    if s.exam.is_modelled:
        return GIVEN_ERROR * condition_number(s, 0, rank)
    if _may_be_quartic(s, rank):
        return 1.0
    return truncation_without_gradient(s, rank) * condition_number(s, 0, rank)


@jitted
def error_from_step(s: State, blurred: float) -> float:
    """For a Hessian that was measured before the run's last Newton step.

    It has changed over that step. And a true Hessian would have left no gradient, so what is left
    shows its error, unless it is no more than the gradient's own. `blurred` is what the rounding of
    x does to f.
    """
    before, figures = s.progress.check.predicted, s.exam.figures
    change = _change_of_curvature(s, s.exam.rank, 2 * before)
    is_exact = not s.settings.scheme
    least = max(CLEARLY * blurred, (LEFT_BY_ROUNDING if is_exact else 1.0) * figures.noise)
    return max(change, np.sqrt(figures.predicted / before) if figures.predicted > least else 0.0)
