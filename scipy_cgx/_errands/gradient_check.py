"""Comparing the user's gradient with differences: on request, in a check, and after a failure."""

import math
import sys
from collections.abc import Callable, Iterator

import numpy as np

from .._state import EPS, SINGLE_EPS
from .point import Vector

Box = tuple[Vector, Vector]
LONGEST_CHORD = 1e-4  # of x

CALLS_PER_DIRECTION = 4
EVERY_VARIABLE_UP_TO = 100
RANDOM_DIRECTIONS = 20


def disagreement(
    value: Callable[[Vector], float], x: Vector, f: float, g: Vector, d: Vector, box: Box | None
) -> tuple[float, float] | None:
    """The slopes along d by the gradient and by differences, if they clearly differ.

    Differences are taken at several scales, and the gap must be far larger than their spread,
    so that neither noise nor curvature is blamed on the gradient. `d` must not point out of the
    box. Makes at most four calls.
    """
    with np.errstate(all="ignore"):
        h = LONGEST_CHORD / np.max(abs(d) / np.maximum(abs(x), min(1.0, abs(x).max() or 1.0)))
        if box:
            h = min(h, np.min((np.where(d > 0, box[1], box[0]) - x)[d != 0] / d[d != 0], initial=h))
        if not sys.float_info.min < h < math.inf:
            return None
        steps = [float(h) / 4**k for k in range(CALLS_PER_DIRECTION)]
        points = [np.clip(x + t * d, *box) if box else x + t * d for t in steps]
        claimed = float(g @ d)
    values = [value(point) for point in points]
    chords = [(v - f) / t for v, t in zip(values, steps, strict=True)]
    # Richardson's rule removes each chord's error from curvature.
    slopes = [(4 * chords[k + 1] - chords[k]) / 3 for k in range(len(chords) - 1)]
    if not all(map(math.isfinite, [*slopes, claimed])):
        return None
    with np.errstate(all="ignore"):
        precision = SINGLE_EPS if all(float(np.float32(v)) == v for v in values) else EPS
    doubt = max(slopes) - min(slopes) + precision * abs(f) / steps[1]
    if abs(claimed - slopes[1]) > 10 * doubt + 1e-4 * max(abs(claimed), abs(slopes[1])):
        return claimed, slopes[1]
    return None


def inward(d: Vector, x: Vector, box: Box | None) -> Vector:
    """`d` without the components that would leave the box at once."""
    return np.where(x == np.where(d > 0, box[1], box[0]), 0.0, d) if box else d


def is_to_blame(
    value: Callable[[Vector], float], x: Vector, f: float, g: Vector, box: Box | None
) -> bool:
    """Whether a wrong gradient explains why f would not fall along it. Makes at most 8 calls."""
    return is_wrong_along(value, x, f, g, inward(-g, x, box), box)


def is_wrong_along(
    value: Callable[[Vector], float],
    x: Vector,
    f: float,
    g: Vector,
    downhill: Vector,
    box: Box | None,
) -> bool:
    ahead = disagreement(value, x, f, g, downhill, box)
    if not ahead or 0.5 < ahead[1] / (ahead[0] or math.nan) < 2:
        return False
    if not np.array_equal(inward(-downhill, x, box), -downhill):
        return True
    # A wrong slope errs one way ahead and the other way behind. A kink bends both sides alike.
    behind = disagreement(value, x, f, g, -downhill, box)
    return behind is not None and (ahead[1] > ahead[0]) != (behind[1] > behind[0])


def _directions(x: Vector, box: Box | None) -> Iterator[tuple[str, Vector]]:
    if x.size <= EVERY_VARIABLE_UP_TO:
        for i, d in enumerate(np.eye(x.size)):
            if inward(d, x, box).any():
                yield f"component {i}", d
            else:
                yield f"component {i}, negated", inward(-d, x, box)
    else:
        generator = np.random.default_rng(0)
        for _ in range(RANDOM_DIRECTIONS):
            yield "a random direction", inward(generator.standard_normal(x.size), x, box)


def most_calls(n: int) -> int:
    return 1 + CALLS_PER_DIRECTION * (n if n <= EVERY_VARIABLE_UP_TO else RANDOM_DIRECTIONS)


def check_gradient(
    value: Callable[[Vector], float], x: Vector, f: float, g: Vector, box: Box | None, hint: str
) -> None:
    for where, d in _directions(x, box):
        if slopes := disagreement(value, x, f, g, d, box):
            raise ValueError(
                f"check_gradient: the gradient disagrees with the objective at x0. For {where}, "
                f"jac gives {slopes[0]:.6g} but differences give {slopes[1]:.6g}.{hint}"
            )
