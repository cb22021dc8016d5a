"""Following f down a ray that the quadratic model cannot answer for."""

import math

from .._differences.calls import Ray
from .._differences.noise import POINTS, level_of
from .._differences.noise_level import GRADUAL, MOST_HALVINGS, RESCALING
from .decision import CLEARLY, UNSEEN, slight
from .records import Figures

STRIDE, MOST_STRIDES = 4.0, 30
COARSER = 1e4  # than the noise at x, f's rounding may be further off
OUTWARD = 1 / 32  # of x: a first step, for variables that seem to run off together
PROPORTION = 2.0  # the least growth of the reduction over a stride, for f to count as answering


def noise_along(ray: Ray, at: float, f: float) -> float:
    """About a point on a ray, where the value is `f`."""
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
    ray: Ray, f: float, noise: float, step: float, reach: float, longest: float
) -> list[tuple[float, float]]:
    """Values and their steps, for as long as f does not rise. Beyond `reach`, it must keep falling
    in proportion."""
    seen, lowest, step = [], f, min(step, reach, longest)
    for _ in range(MOST_STRIDES):
        seen.append((value := ray(step), step))
        if not -math.inf < value <= lowest + UNSEEN * noise:
            break
        answers = lowest < f and f - value > max(PROPORTION * (f - lowest), CLEARLY * noise)
        lowest, limit = min(lowest, value), longest if answers else min(reach, longest)
        if step >= limit:
            break
        step = min(STRIDE * step, limit)
    return seen


def _way_down(
    ray: Ray, f: float, figures: Figures, seen: list[tuple[float, float]], on_plateau: bool
) -> tuple[float, float] | None:
    """A lower value is only a hint: f may have lost its digits there, or dropped off a cliff."""
    value, step = min(((v, t) for v, t in seen if abs(v) < math.inf), default=(f, 0.0))
    margin = min(slight(figures), COARSER * figures.noise)
    if not f - value > margin + UNSEEN * figures.predicted:
        return None
    if not f - value > CLEARLY * noise_along(ray, step, value):
        return None
    if not on_plateau and not largest_jump(ray, f, step, value) <= margin:
        return None
    return step, value


def descend(
    ray: Ray, f: float, figures: Figures, reach: float, longest: float, on_plateau: bool = False
) -> tuple[float, float] | None:
    """A step, of 1 or more if f allows, and its value, that is lower than the model accounts for.

    From a plateau, such as a sentinel's, a cliff is a way down too.
    """
    seen = _follow(ray, f, figures.noise, 1.0, reach, longest)
    return _way_down(ray, f, figures, seen, on_plateau)


def leave_ridge(ray: Ray, f: float, figures: Figures, reach: float) -> tuple[float, float] | None:
    """Where gradients have shown that f curves down, any fall will do: the slopes then lead on."""
    seen = _follow(ray, f, figures.noise, 1.0, reach, reach)
    value, step = min(((v, t) for v, t in seen if abs(v) < math.inf), default=(f, 0.0))
    return (step, value) if f - value > UNSEEN * figures.noise else None


def look_beyond(
    ray: Ray, f: float, figures: Figures, reach: float, longest: float, is_large: bool
) -> tuple[tuple[float, float] | None, bool]:
    """Past Newton's step, f rises at a minimum, falls on at an inflection, and levels off on an
    asymptote. Returns the way down, if any, and whether f stays level as far as `reach`."""
    seen = _follow(ray, f, figures.noise, STRIDE, reach, min(longest, reach))
    if found := _way_down(ray, f, figures, seen, False):
        return found, False
    value, step = seen[-1]
    rise, left = value - min(f, *(v for v, _ in seen)), min(figures.predicted, abs(f))
    if step >= reach and rise <= UNSEEN * figures.noise and left <= figures.tail:
        return None, True
    # Or, where x is large, f loses the digits that it would take to show more.
    is_far = is_large and math.isfinite(value) and len(seen) > 1
    noise = noise_along(ray, step, value) if is_far else math.nan
    return None, rise <= UNSEEN * noise and left <= COARSER * noise
