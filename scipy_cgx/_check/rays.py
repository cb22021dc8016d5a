"""Following f down the ray in the row d, where the quadratic model cannot answer for it."""

import math

from .._differences.calls import Probes, Ray
from .._differences.noise import (
    ABOVE_NOISE,
    GRADUAL,
    MOST_HALVINGS,
    POINTS,
    RESCALING,
    WITHIN_NOISE,
    level_of,
)
from .decision import slight
from .records import LOWER_VALUE, Pause, Verdict

STRIDE, MOST_STRIDES = 4.0, 30  # the factor from one step to the next, and their number
COARSER = 1e4  # times the noise at x: what the rounding of f may be further off
PROPORTION = 2.0  # the least growth of the reduction over a stride, to go beyond the trust radius
Seen = list[tuple[float, float]]  # values and their steps


def noise_along(ray: Ray, at: float, f: float) -> float:
    """The noise around a point on a ray, where the value is `f`."""
    return level_of([f, *(ray(at * (1 - k / POINTS / RESCALING)) for k in range(1, POINTS))])


def largest_jump(ray: Ray, f: float, end: float, f_end: float) -> float:
    """What is left of f's change over a ray as it is halved: 0 if f is continuous there.

    Beside a logarithm's pole much is left, but every halving still takes some away.
    """
    start, whole, shrinking = 0.0, abs(f_end - f), 0
    for _ in range(MOST_HALVINGS):
        middle, before = (start + end) / 2, abs(f_end - f)
        f_middle = ray(middle)
        if abs(f_middle - f) > abs(f_end - f_middle):
            end, f_end = middle, f_middle
        else:
            start, f = middle, f_middle
        if abs(f_end - f) <= GRADUAL * whole:
            return 0.0
        shrinking = shrinking + 1 if abs(f_end - f) < (1 - GRADUAL) * before else 0
    return 0.0 if shrinking > MOST_HALVINGS / 2 else abs(f_end - f)


def _follow(
    calls: Probes, pause: Pause, noise: float, step: float, radius: float, longest: float
) -> Seen:
    """Take ever longer steps for as long as f does not rise. Beyond `radius`, it must keep falling
    in proportion."""
    f = lowest = calls.point.f
    longest = min(longest, pause.max_step / calls.rows.length(calls.rows.d))
    seen, step = [], min(step, radius, longest)
    for _ in range(MOST_STRIDES):
        seen.append((value := calls.ray(step), step))
        if not -math.inf < value <= lowest + WITHIN_NOISE * noise:
            break
        falls = lowest < f and f - value > max(PROPORTION * (f - lowest), ABOVE_NOISE * noise)
        lowest, limit = min(lowest, value), longest if falls else min(radius, longest)
        if step >= limit:
            break
        step = min(STRIDE * step, limit)
    return seen


def _lowest(seen: Seen, f: float) -> tuple[float, float]:
    return min(((value, step) for value, step in seen if abs(value) < math.inf), default=(f, 0.0))


def _move_to(calls: Probes, verdict: Verdict, value: float, step: float) -> bool:
    """The gradient there is left in the row `scratch`, so that no budget can part it from x."""
    if calls.point.has_gradient and not (value := calls.ray(step)) < calls.point.f:
        return False
    verdict.move.f, verdict.move.step, verdict.figures.finding = value, step, LOWER_VALUE
    return True


def _take_if_lower(calls: Probes, verdict: Verdict, seen: Seen, on_plateau: bool) -> bool:
    """A lower value is only a candidate: f may have lost its digits there, or dropped off a cliff.
    From a plateau, such as a sentinel's, a cliff is a way down too."""
    f, figures = calls.point.f, verdict.figures
    (value, step), margin = _lowest(seen, f), min(slight(figures), COARSER * figures.noise)
    return (
        f - value > margin + WITHIN_NOISE * figures.predicted
        and f - value > ABOVE_NOISE * noise_along(calls.ray, step, value)
        and (on_plateau or largest_jump(calls.ray, f, step, value) <= margin)
        and _move_to(calls, verdict, value, step)
    )


def descend(
    calls: Probes, pause: Pause, verdict: Verdict, radius: float, longest: float, on_plateau: bool
) -> bool:
    """Make a lower value than the model accounts for the verdict's move, if the ray has one."""
    seen = _follow(calls, pause, verdict.figures.noise, 1.0, radius, longest)
    return _take_if_lower(calls, verdict, seen, on_plateau)


def leave_ridge(calls: Probes, pause: Pause, verdict: Verdict, radius: float) -> bool:
    """The same where gradients have shown that f curves down. Any fall will then do, since the
    slopes lead on from there."""
    f, noise = calls.point.f, verdict.figures.noise
    seen = _follow(calls, pause, noise, 1.0, radius, math.inf)
    if _take_if_lower(calls, verdict, seen, False):
        return True
    value, step = _lowest([each for each in seen if each[1] <= radius], f)
    is_trusted = calls.point.has_gradient and not pause.stalls
    return is_trusted and f - value > WITHIN_NOISE * noise and _move_to(calls, verdict, value, step)


def look_beyond(calls: Probes, pause: Pause, verdict: Verdict, end: float, is_large: bool) -> bool:
    """Past Newton's step, f rises at a minimum, falls on at an inflection, and levels off on an
    asymptote. Takes a way down, if there is one. Returns whether f stays level as far as `end`."""
    f, figures = calls.point.f, verdict.figures
    seen = _follow(calls, pause, figures.noise, STRIDE, end, end)
    if _take_if_lower(calls, verdict, seen, False):
        return False
    value, step = seen[-1]
    rise, left = value - min(f, *(v for v, _ in seen)), min(figures.predicted, abs(f))
    if step >= end and rise <= WITHIN_NOISE * figures.noise and left <= figures.tail:
        return True
    # Or, where x is large, f loses the digits that it would take to show more.
    is_far = is_large and math.isfinite(value) and len(seen) > 1
    noise = noise_along(calls.ray, step, value) if is_far else math.nan
    return rise <= WITHIN_NOISE * noise and left <= COARSER * noise
