"""Many variables' intervals from a few gradients: the rows of the Hessian are balanced by products
with random vectors, as Bradley and Murray (2011) do.

The intervals are kept in the row `x_best`, with 0 for a variable that is not to move.
"""

import math
import sys
from typing import Any

from .._check.decision import UNSEEN
from .._hessian import products
from .._state import EPS, Progress
from .._vectors import operations as vec
from .axes import FINEST_STEP, FIRST_STEP
from .calls import Probes
from .intervals import LEAP_BEYOND_REACH, LINEAR
from .rows import RowSpace
from .work import REACH

LEAST_ROUNDS, MOST_ROUNDS, TRIMMING_ROUNDS = 2, 12, 2
LEAP = 1e4
TINY = sys.float_info.min
WIDE = 1e6  # a factor


def finest_step(eps: float) -> float:
    """Relative to an x that is rounded to `eps`."""
    return min(FINEST_STEP / EPS * eps, math.sqrt(eps))


def _followed(xp: Any, h: Any, x: Any, eps: float) -> Any:
    """An interval may be finer than x can be moved by, and is then probed with a longer one."""
    return xp.where(h > 0, xp.maximum(h, finest_step(eps) * xp.abs(x)), h)


def reach(xp: Any, x: Any) -> Any:
    return REACH * xp.maximum(xp.abs(x), xp.ones_like(x))


def promise_of(rows: RowSpace, gradient: int, target: float) -> float:
    """The reduction that the variables predict one at a time, within the box."""
    root = math.sqrt(2 * target)
    rows.apply(rows.d, lambda xp, g, h: xp.where(h > 0, g, h) / root * h, gradient, rows.x_best)
    if rows.lower:

        def limited(xp: Any, part: Any, g: Any, x: Any, lower: Any, upper: Any) -> Any:
            most = xp.sqrt(xp.abs(g) * xp.where(g > 0, x - lower, upper - x))
            return xp.where(most < xp.abs(part), most, part)

        rows.apply(rows.d, limited, rows.d, gradient, rows.x, rows.lower, rows.upper)
    return rows.dot(rows.d, rows.d)


def random_direction(rows: RowSpace, probes: Probes, seed: int) -> None:
    """A move by about each interval, that crosses neither zero nor a bound."""

    def outward(xp: Any, u: Any, h: Any, x: Any) -> Any:
        h = _followed(xp, h, x, probes.x_eps())
        return h * xp.where(2 * h > xp.abs(x), xp.where(x < 0, -xp.abs(u), xp.abs(u)), u)

    def inward(xp: Any, d: Any, x: Any, lower: Any, upper: Any) -> Any:
        return xp.where((x + d < lower) | (x + d > upper), -d, d)

    rows.scatter(rows.d, seed)
    rows.apply(rows.d, outward, rows.d, rows.x_best, rows.x)
    if rows.lower:
        rows.apply(rows.d, inward, rows.d, rows.x, rows.lower, rows.upper)


def random_product(rows: RowSpace, probes: Probes, seed: int) -> bool:
    random_direction(rows, probes, seed)
    return products.difference(rows, probes, 1.0)


def hold_pressed(rows: RowSpace) -> None:
    """A bound holds a variable only if the slope pushes it outward."""

    def free(xp: Any, h: Any, x: Any, g: Any, lower: Any, upper: Any) -> Any:
        held = (x <= lower) & (g > 0) | (x >= upper) & (g < 0) | (lower == upper)
        return xp.where(held, xp.zeros_like(h), h)

    if rows.lower:
        rows.apply(rows.x_best, free, rows.x_best, rows.x, rows.g, rows.lower, rows.upper)


def nearby_span(run: Progress) -> float:
    """After a far start, the reduction so far says nothing of f's shape here."""
    here = run.iterate
    nearby = WIDE * (abs(here.f) + here.sensitivity) or math.inf
    return max(abs(here.f), min(run.f_start - here.f, nearby)) or here.gnorm or 1.0


def measure_intervals(rows: RowSpace, probes: Probes) -> tuple[float, float]:
    """Returns the intervals' second difference, and the reduction that they predict."""
    here, eps = probes.run.iterate, probes.x_eps()
    f, first = abs(here.f), max(FIRST_STEP, math.sqrt(eps))
    span = nearby_span(probes.run)
    target, usual = (
        max(first * first * span / rows.v.n, TINY),
        min(first * (here.xmax or 1.0), REACH),
    )
    rows.apply(rows.x_best, lambda xp, x: xp.where(x == 0, x + usual, first * xp.abs(x)), rows.x)
    hold_pressed(rows)

    def balanced(xp: Any, h: Any, change: Any, g: Any, x: Any) -> Any:
        slope, second = xp.abs(g) * h, xp.abs(change) * (h / _followed(xp, h, x, eps)) * h
        signal = xp.maximum(second / target, (slope / target) * (slope / span))
        wanted = h / xp.sqrt(xp.clip(signal, LEAP**-2, LEAP**2))
        from_zero = xp.sqrt(h * reach(xp, x)) / LEAP**0.5  # x may be 0 but for rounding
        wanted = xp.where(signal < LEAP**-2, xp.maximum(wanted, from_zero), wanted)
        # Beyond its reach, a variable goes only as far as f seems to be linear in it.
        is_linear = (slope > UNSEEN * probes.rounding(f)) & (second < LINEAR**2 * slope)
        longest = xp.maximum(xp.where(is_linear, LEAP_BEYOND_REACH * h, h), reach(xp, x))
        moves = (h > 0) & ((g != 0) | (change != 0))  # a zero is how a library holds a variable
        return xp.where(moves, xp.minimum(wanted, longest), xp.zeros_like(h))

    # Some element of a random product is about 1 / n by chance, and its interval grows by the root.
    telling = min(max(LEAP_BEYOND_REACH / 2, 5 * math.sqrt(rows.v.n)), LEAP / 2)
    promise = math.inf
    for turn in range(MOST_ROUNDS):
        if not random_product(rows, probes, turn):
            vec.scale(rows.v, rows.x_best, 1 / LEAP)
            promise = math.inf
            continue
        rows.apply(rows.d, balanced, rows.x_best, rows.scratch, rows.g, rows.x)
        rows.apply(
            rows.scratch, lambda xp, new, h: xp.where(h > 0, new / h, h), rows.d, rows.x_best
        )
        is_growing = rows.largest(rows.scratch) > telling
        rows.combine(rows.x_best, 1.0, rows.d, 0.0)
        before, promise = promise, promise_of(rows, rows.g, target)
        if turn + 1 >= LEAST_ROUNDS and before / 4 <= promise <= 4 * before and not is_growing:
            break
    return target, promise


def trim_intervals(rows: RowSpace, probes: Probes, target: float, is_thorough: bool) -> None:
    """For products of any signs. An element of a random product can be small by chance, and its
    interval then far too long. And no variable that f all but ignores may cross zero."""

    def trimmed(xp: Any, h: Any, change: Any) -> Any:
        excess = xp.abs(xp.where(h > 0, change, h)) * h / target
        return h / xp.sqrt(xp.clip(excess, 1.0, LEAP**2))

    def held(xp: Any, h: Any, x: Any) -> Any:
        is_weak = (h >= reach(xp, x)) & (x != 0)
        return xp.where(is_weak, REACH * xp.abs(x), _followed(xp, h, x, probes.x_eps()))

    for turn in range(MOST_ROUNDS, MOST_ROUNDS + TRIMMING_ROUNDS * is_thorough):
        if random_product(rows, probes, turn):
            rows.apply(rows.x_best, trimmed, rows.x_best, rows.scratch)
    rows.apply(rows.x_best, held, rows.x_best, rows.x)
