"""Intervals for many variables from a few gradients. The rows of the Hessian are balanced by
products with random vectors, as Bradley and Murray (2011) do.

A variable that is not to move has an interval of 0.
"""

import math
import sys
from functools import partial
from typing import Any

from .._state import EPS
from .._vectors import operations as vec
from .axes import FINEST_STEP, FIRST_STEP
from .calls import Probes
from .intervals import LEAP_BEYOND_RADIUS, LINEAR
from .noise import WITHIN_NOISE
from .point import RADIUS, Point, is_active, trust_radius
from .rows import RowSpace

LEAST_ROUNDS, MOST_BALANCINGS = 2, 12  # of one product each
LEAP = 1e4  # the most that an interval grows or shrinks in one round
WIDE = 1e6  # times the size of f at x: the most that its span is taken to be


def finest_step(eps: float) -> float:
    """The shortest interval, as a share of an x whose relative precision is `eps`."""
    return min(FINEST_STEP / EPS * eps, math.sqrt(eps))


def _resolvable(xp: Any, h: Any, x: Any, eps: float) -> Any:
    """An interval may be finer than x can be moved by, and is then probed with a longer one."""
    return xp.where(h > 0, xp.maximum(h, finest_step(eps) * xp.abs(x)), h)


def predicted_reduction(rows: RowSpace, gradient: int, target: float) -> float:
    """The sum of what each variable would gain alone, within the box."""
    root = math.sqrt(2 * target)
    rows.apply(rows.d, lambda xp, g, h: xp.where(h > 0, g, h) / root * h, gradient, rows.intervals)
    if rows.lower:

        def limited(xp: Any, part: Any, g: Any, x: Any, lower: Any, upper: Any) -> Any:
            most = xp.sqrt(xp.abs(g) * xp.where(g > 0, x - lower, upper - x))
            return xp.where(most < xp.abs(part), most, part)

        rows.apply(rows.d, limited, rows.d, gradient, rows.x, rows.lower, rows.upper)
    return rows.dot(rows.d, rows.d)


def random_direction(probes: Probes, seed: int) -> None:
    """Set d to a move by about each interval, that crosses neither zero nor a bound."""
    rows = probes.rows

    def outward(xp: Any, u: Any, h: Any, x: Any) -> Any:
        h = _resolvable(xp, h, x, probes.eps)
        return h * xp.where(2 * h > xp.abs(x), xp.where(x < 0, -xp.abs(u), xp.abs(u)), u)

    def inward(xp: Any, d: Any, x: Any, lower: Any, upper: Any) -> Any:
        return xp.where((x + d < lower) | (x + d > upper), -d, d)

    rows.scatter(rows.d, seed)
    rows.apply(rows.d, outward, rows.d, rows.intervals, rows.x)
    if rows.lower:
        rows.apply(rows.d, inward, rows.d, rows.x, rows.lower, rows.upper)


def difference(probes: Probes, step: float) -> bool:
    """Leave the change of the gradient over a step along d in `scratch`, if it is finite."""
    rows = probes.rows
    if not math.isfinite(probes.along_d(step)):
        return False
    rows.combine(rows.scratch, -1.0, rows.g, 1.0)
    if rows.box and not rows.largest(rows.scratch) < math.inf:
        # The slope of a variable that stays on its bound may be infinite, and does not matter.
        rows.apply(rows.scratch, lambda xp, y, d: xp.where(d == 0, d, y), rows.scratch, rows.d)
    return rows.largest(rows.scratch) < math.inf


def random_product(probes: Probes, seed: int) -> bool:
    random_direction(probes, seed)
    return difference(probes, 1.0)


def nearby_span(p: Point) -> float:
    """After a far start, the fall of f so far says nothing of its shape here."""
    nearby = WIDE * (abs(p.f) + p.sensitivity) or math.inf
    return max(abs(p.f), min(p.fall, nearby)) or p.gnorm or 1.0


def measure_intervals(probes: Probes) -> tuple[float, float]:
    """Returns the second difference over the intervals, and the reduction that they predict."""
    rows, p, eps = probes.rows, probes.point, probes.eps
    f, first, span = abs(p.f), max(FIRST_STEP, math.sqrt(eps)), float(nearby_span(p))
    target = max(first * first * span / p.n, sys.float_info.min)
    usual = min(first * float(p.xmax or 1.0), RADIUS)

    def first_guess(xp: Any, x: Any, g: Any, *box: Any) -> Any:
        h = xp.where(x == 0, x + usual, first * xp.abs(x))
        return xp.where(is_active(x, g, *box) | (box[0] == box[1]), 0 * h, h) if box else h

    rows.borrow_best()
    rows.apply(rows.intervals, first_guess, rows.x, rows.g, *rows.box)

    def balanced(xp: Any, h: Any, change: Any, g: Any, x: Any) -> Any:
        slope, second = xp.abs(g) * h, xp.abs(change) * (h / _resolvable(xp, h, x, eps)) * h
        signal = xp.maximum(second / target, (slope / target) * (slope / span))
        wanted = h / xp.sqrt(xp.clip(signal, LEAP**-2, LEAP**2))
        from_zero = xp.sqrt(h * trust_radius(xp.abs(x))) / LEAP**0.5  # x may be 0 but for rounding
        wanted = xp.where(signal < LEAP**-2, xp.maximum(wanted, from_zero), wanted)
        # Beyond the trust radius, a variable goes only as far as f seems to be linear in it.
        is_linear = (slope > WITHIN_NOISE * probes.rounding(f)) & (second < LINEAR**2 * slope)
        longest = xp.maximum(
            xp.where(is_linear, LEAP_BEYOND_RADIUS * h, h), trust_radius(xp.abs(x))
        )
        moves = (h > 0) & ((g != 0) | (change != 0))  # libraries freeze a variable by a zero
        return xp.where(moves, xp.minimum(wanted, longest), xp.zeros_like(h))

    # Some element of a random product is about 1 / n by chance, and its interval grows by the root.
    telling = min(max(LEAP_BEYOND_RADIUS / 2, 5 * math.sqrt(rows.v.n)), LEAP / 2)
    predicted = math.inf
    for turn in range(MOST_BALANCINGS):
        if not random_product(probes, turn):
            vec.scale(rows.v, rows.intervals, 1 / LEAP)
            predicted = math.inf
            continue
        rows.apply(rows.d, balanced, rows.intervals, rows.scratch, rows.g, rows.x)
        rows.apply(
            rows.scratch, lambda xp, new, h: xp.where(h > 0, new / h, h), rows.d, rows.intervals
        )
        is_growing = rows.largest(rows.scratch) > telling
        rows.combine(rows.intervals, 1.0, rows.d, 0.0)
        before, predicted = predicted, predicted_reduction(rows, rows.g, target)
        if turn + 1 >= LEAST_ROUNDS and before / 4 <= predicted <= 4 * before and not is_growing:
            break
    return target, predicted


def trim_intervals(probes: Probes, target: float, rounds: int) -> None:
    """Make the intervals fit for moves of any sign. An element of a random product can be small by
    chance, and its interval then far too long."""
    rows = probes.rows

    def trimmed(xp: Any, h: Any, change: Any) -> Any:
        excess = xp.abs(xp.where(h > 0, change, h)) * h / target
        return h / xp.sqrt(xp.clip(excess, 1.0, LEAP**2))

    for turn in range(MOST_BALANCINGS, MOST_BALANCINGS + rounds):
        if random_product(probes, turn):
            rows.apply(rows.intervals, trimmed, rows.intervals, rows.scratch)
    rows.apply(rows.intervals, partial(_resolvable, eps=probes.eps), rows.intervals, rows.x)
