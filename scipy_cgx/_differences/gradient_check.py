"""Comparing the user's gradient with differences: on request, in a check, and after a failure."""

import math
import sys
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .._state import EPS, SINGLE_EPS
from .axes import are_sloped
from .calls import Probes, Ray, Vector

Box = tuple[Vector, Vector]
LONGEST_CHORD = 1e-4  # of x: short enough for f to be nearly a parabola

CALLS_PER_DIRECTION = 4  # chords, which give three extrapolated slopes and so their spread
EVERY_VARIABLE_UP_TO = 100  # variables; with more, testing each would cost too many calls
RANDOM_DIRECTIONS = 20  # are tested instead


def disagreement(ray: Ray, f: float, claimed: float, chord: float) -> float | None:
    """The slope along a ray by differences, if it is clearly not the one claimed.

    Differences are taken at several scales up to `chord`, and the gap must be far larger than their
    spread, so that neither noise nor curvature is blamed on the gradient. Makes at most four calls.
    """
    if not sys.float_info.min < abs(chord) < math.inf:
        return None
    steps = [chord / 4**k for k in range(CALLS_PER_DIRECTION)]
    values = [float(ray(t)) for t in steps]
    chords = [(v - f) / t for v, t in zip(values, steps, strict=True)]
    # Richardson's rule removes each chord's error from curvature.
    slopes = [(4 * chords[k + 1] - chords[k]) / 3 for k in range(len(chords) - 1)]
    if not all(map(math.isfinite, [*slopes, claimed])):
        return None
    with np.errstate(all="ignore"):
        precision = SINGLE_EPS if all(float(np.float32(v)) == v for v in values) else EPS
    doubt = max(slopes) - min(slopes) + precision * abs(f / steps[1])
    is_off = abs(claimed - slopes[1]) > 10 * doubt + 1e-4 * max(abs(claimed), abs(slopes[1]))
    return slopes[1] if is_off else None


def is_wrong_along(ray: Ray, f: float, claimed: float, ahead: float, behind: float) -> bool:
    """`ahead` and `behind` are the longest chords either way. Makes at most 8 calls."""
    slope = disagreement(ray, f, claimed, ahead)
    if slope is None or 0.5 < slope / (claimed or math.nan) < 2:
        return False
    if not behind:
        return True
    # A wrong slope errs the same way on both sides. A kink lies between the two.
    other = disagreement(ray, f, claimed, -behind)
    return other is not None and (slope > claimed) == (other > claimed)


def is_wrong_on_axes(calls: Probes, axes: Any, noise: float, least: float) -> bool:
    """Test the axis along which the error would matter most, if it could hide a gain of `least`."""
    rows, readings = calls.rows, axes["reading"]
    errors = readings["rise"] - readings["first"] - readings["second"] / 2
    second = np.maximum(abs(readings["second"]), noise)
    gains = np.where(are_sloped(axes), errors * (errors / second) / 2, 0.0)
    if not gains[i := np.nan_to_num(gains).argmax()] > least:
        return False
    step = readings["near"][i]
    room = axes["inward" if step * axes["sign"][i] > 0 else "outward"][i]
    rows[rows.borrow_direction()][:] = step * (np.arange(gains.size) == i)
    claimed, behind = float(rows[rows.g][i] * step), min(1.0, float(room / abs(step)))
    return is_wrong_along(calls.ray, calls.point.f, claimed, 1.0, behind)


def inward(d: Vector, x: Vector, box: Box | None) -> Vector:
    """`d` without the components that would leave the box at once."""
    return np.where(x == np.where(d > 0, box[1], box[0]), 0.0, d) if box else d


def longest_chord(
    xp: Any, to_float: Callable[[Any], float], x: Any, d: Any, box: Any, share: float
) -> float:
    """The multiple of d that moves x by a share of itself, or to the box, in any library."""
    size = xp.abs(x)
    floor = min(1.0, to_float(xp.max(size)) or 1.0)
    fastest = to_float(xp.max(xp.abs(d) / xp.where(size > floor, size, floor)))
    chord = share / fastest if fastest else math.inf
    if not box:
        return chord
    gaps = xp.abs((xp.where(d > 0, box[1], box[0]) - x) / d)
    return min(chord, to_float(xp.min(xp.where(d != 0, gaps, math.inf))))


def _line(
    value: Callable[[Vector], float], x: Vector, g: Vector, d: Vector, box: Box | None
) -> tuple[Ray, float, float]:
    """f along d, its claimed slope, and the longest chord."""

    def ray(t: float) -> float:
        with np.errstate(all="ignore"):
            point = np.clip(x + t * d, *box) if box else x + t * d
        return value(point)

    with np.errstate(all="ignore"):
        return ray, float(g @ d), longest_chord(np, float, x, d, box, LONGEST_CHORD)


def is_to_blame(
    value: Callable[[Vector], float], x: Vector, f: float, g: Vector, box: Box | None
) -> bool:
    """Whether a wrong gradient explains why f would not fall along it."""
    d = inward(-g, x, box)
    ray, claimed, ahead = _line(value, x, g, d, box)
    with np.errstate(all="ignore"):
        behind = longest_chord(np, float, x, -d, box, LONGEST_CHORD)
    return is_wrong_along(ray, f, claimed, ahead, behind)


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
        ray, claimed, chord = _line(value, x, g, d, box)
        if (slope := disagreement(ray, f, claimed, chord)) is not None:
            raise ValueError(
                f"check_gradient: the gradient disagrees with the objective at x0. For {where}, "
                f"jac gives {claimed:.6g} but differences give {slope:.6g}.{hint}"
            )
