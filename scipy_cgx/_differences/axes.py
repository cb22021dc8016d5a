"""What each variable shows by itself: its interval, its slope and its curvature."""

import math
from typing import Any

import numpy as np

from .._numba.jit import jitted
from .._state import EPS
from . import probes, work
from .intervals import find_intervals, keep, open_line, place, read_lines, set_aim
from .noise import ABOVE_NOISE, WITHIN_NOISE, is_plausible
from .point import NEARBY, Point, is_active_at, iterate, limits, span_of
from .work import Aim, Line, Reading, line_at, vector

FIRST_STEP = 5e-6  # of a variable's extent
FINEST_SHARE = 1e-8  # of the distance that a variable has come: no interval need be finer
FINEST_STEP = 1e4 * EPS  # of its size: none may be nearer to its rounding
FEWEST_UNITS = 200  # the same in units of the last place, where x is rounded to float32
FLAT = 4.0  # times the noise: what a difference can be from noise alone
FEEBLE = 1e-14  # of f: the fall over the trust radius that a slope of mere rounding would give
HINGE = 1e-3  # one side's change over the other's, below which f is flat on that side
CLOSER = 8.0  # the factor by which an interval is cut, in search of a kink


@jitted
def first_step(p: Point, i: int) -> float:
    step = FIRST_STEP * vector(p, work.EXTENT)[i]
    return step if step else FIRST_STEP


@jitted
def aim_at(p: Point, aim: Aim, noise: float) -> None:
    size = abs(p.f)
    if not size:  # f gives no scale, so its slopes must
        for i in range(p.n):
            size += abs(vector(p, work.G)[i]) * first_step(p, i) / FIRST_STEP / p.n
    span = span_of(size, p.fall) if p.fall else size
    set_aim(aim, max(noise, probes.rounding(p, size)), span, size + p.fall, p.has_gradient)


@jitted
def is_known_active(p: Point, i: int) -> bool:
    """Whether a variable's bound is known to be active, before any probe."""
    g = vector(p, work.G)[i]
    if not p.has_gradient:
        return False
    if g == 0 and p.has_infinite_slopes:
        return is_active_at(p, i, 1.0) or is_active_at(p, i, -1.0)  # the 0 stands for that slope
    return is_active_at(p, i, g) and abs(g) * work.radius(p, i) > FEEBLE * max(abs(p.f), p.fall)


@jitted
def open_axis(p: Point, aim: Aim, i: int, is_wanted: bool) -> None:
    """Prepare a variable's line. One that is not to be measured has a step of 0."""
    line, x, (lower, upper) = line_at(p, i), iterate(p)[i], limits(p, i)
    size, room, guess = abs(x), min(upper - x, x - lower), vector(p, work.GUESS)[i]
    open_line(line, i, i, x, upper - x, x - lower)
    line.is_searching = line.is_free = is_wanted and max(upper - x, x - lower) > 4 * EPS * size
    if not line.is_free:
        return
    extent = vector(p, work.EXTENT)[i]
    line.modest = NEARBY * extent if extent else math.inf
    if room:  # near a bound f often changes on the scale of the distance to it, as x log x does
        line.modest = min(line.modest, NEARBY * room)
    finest = max(FINEST_STEP, FEWEST_UNITS * p.eps)
    line.shortest = max(finest * size, FINEST_SHARE * min(size, vector(p, work.TRAVELLED)[i]))
    line.radius = work.radius(p, i) / 2  # a node may be two intervals off
    line.step, line.both_sides = max(guess, line.shortest), not p.has_gradient
    line.has_answered = abs(vector(p, work.G)[i]) * guess > ABOVE_NOISE * aim.noise


@jitted
def is_sloped(line: Line) -> bool:
    return line.is_free and not line.is_flat


def are_sloped(lines: Any) -> Any:
    """The same for an array of lines, as Python sees them."""
    return lines["is_free"] & ~lines["is_flat"]


@jitted
def curvature(line: Line) -> float:
    """It is meant for a metric, so it is never less than the slope calls for."""
    return line.signal / line.reading.near / line.reading.near


@jitted
def _room_downhill(line: Line) -> float:
    return line.inward if line.reading.first * line.reading.near * line.sign > 0 else line.outward


@jitted
def _jump(p: Point, line: Line, reading: Reading) -> float:
    """The height of a jump within a reading, if there is one small enough to count as noise."""
    is_near = 0 < abs(reading.near) <= min(line.modest, NEARBY * max(abs(line.start), 1.0))
    for side in range(2 if is_near and math.isfinite(reading.second) and not p.has_gradient else 0):
        place(p, line, reading.far if side else reading.near, line, 0.0)
        there = p.f + (reading.far_rise if side else reading.rise)
        height = probes.call_back(p, p.callbacks.find_jump, there)
        if height > abs(reading.second) / 4 and is_plausible(p, height):
            return height
    return 0.0


@jitted
def _classify(p: Point, line: Line, aim: Aim) -> None:
    """Find whether f is flat along the line. Without a gradient, also estimate the slope, and find
    whether the variable's bound is active."""
    reading, level = line.reading, FLAT * aim.noise
    ahead, behind = abs(reading.rise), abs(reading.far_rise)
    is_hinge = min(ahead, behind) <= level < HINGE * max(ahead, behind)
    if is_hinge and not p.has_gradient and reading.far == -reading.near:
        line.flat_side = reading.far if behind < ahead else reading.near  # which may yet lead down
    is_level = line.short.near == reading.near and max(ahead, behind) <= level
    line.is_flat = line.flat_side != 0 or line.is_frozen or is_level
    if line.is_flat:
        keep(line.opening, reading)
    if not p.has_gradient:
        vector(p, work.G)[line.axis] = 0.0 if line.is_flat else reading.first / reading.near
        # A slope that is lost in its errors makes no bound active.
        is_firm = abs(reading.first) > level + NEARBY * abs(reading.second)
        line.is_free = not (is_firm and not line.is_flat and _room_downhill(line) <= 0)


@jitted
def measure(p: Point, aim: Aim, noise: float, only: int, or_only: int) -> bool:
    """Measure two variables or, given -1, all that are free, starting from the intervals in GUESS.
    Returns False if some variable has no interval over which f is finite."""
    found = False
    for _ in range(3):  # a jump that turns up shows more noise, and so calls for longer intervals
        aim_at(p, aim, noise)
        for i in range(p.n):
            is_wanted = not is_known_active(p, i) if only < 0 else i == only or i == or_only
            open_axis(p, aim, i, is_wanted)
        found, noise = find_intervals(p, aim, 0, p.n), 0.0
        for i in range(p.n):
            noise = noise if noise else _jump(p, line_at(p, i), line_at(p, i).jump)
        if noise <= FLAT * aim.noise:
            break
    for i in range(p.n if found else 0):
        if line_at(p, i).step:
            _classify(p, line_at(p, i), aim)
        elif not p.has_gradient:
            vector(p, work.G)[i] = 0.0
    return found


@jitted
def keep_intervals(p: Point, aim: Aim) -> None:
    """Set INTERVALS to those that would have met the aim exactly."""
    for i in range(p.n):
        line = line_at(p, i)
        step = abs(line.reading.near)
        if aim.target and line.signal and not line.is_flat:
            step *= np.sqrt(aim.target / line.signal)
        step = min(step, max(line.step, line.modest))
        vector(p, work.INTERVALS)[i] = step if line.step else first_step(p, i)


@jitted
def predicted_reduction(p: Point, aim: Aim) -> float:
    """The sum of what each variable would gain alone, within the box."""
    total = 0.0
    for i in range(p.n):
        line = line_at(p, i)
        first, second = abs(line.reading.first), max(line.signal, aim.noise)
        if is_sloped(line) and first:
            free = first * (first / (second if second else first)) / 2
            total += min(free, first / abs(line.reading.near) * _room_downhill(line))
    return total


@jitted
def gradient_error(p: Point, aim: Aim) -> float:
    """That of the estimate: from noise, and from a third derivative as large as f suggests."""
    size, worst = max(p.fall, abs(p.f)), 0.0
    for i in range(0 if p.has_gradient else p.n):
        line = line_at(p, i)
        if is_sloped(line):
            second = abs(line.reading.second)
            error = aim.noise + (second * np.sqrt(second / size) / 3 if size else 0.0)
            worst = max(worst, error / abs(line.reading.near))
    return worst


@jitted
def _is_sharp(p: Point, i: int, second: float, noise: float) -> bool:
    """Whether the closer reading has shrunk much less than a parabola's would, to `second`."""
    line = line_at(p, i)
    close = abs(line.latest.second)
    if close <= max(second * CLOSER**0.5, noise):
        return False
    if line.reading.far:
        return True
    # The first reading was one-sided, and the curvature may jump at x while the slope does not.
    read_lines(p, i, i + 1)
    return not close <= max(abs(line.latest.second) / CLOSER**1.5, noise)


@jitted
def find_kink(p: Point, aim: Aim) -> float:
    """Returns 0 if f is smooth, inf at a kink, or the height of a jump that counts as noise.

    A smooth f's second differences shrink as the square of the interval, or faster, and a kink's
    only in proportion. Its curvature seems so great that its interval is never a long one.
    """
    noise, found = 3 * WITHIN_NOISE * aim.noise, 0.0
    for i in range(p.n):
        line = line_at(p, i)
        line.is_searching = is_sloped(line) and line.step <= line.modest
        if line.is_searching:
            line.step, line.both_sides = abs(line.reading.near) / CLOSER, True
    read_lines(p, 0, p.n)
    for i in range(p.n):
        line = line_at(p, i)
        line.step *= CLOSER if line.is_searching else 1.0
        if found or not line.is_searching:
            continue
        close, second = line.latest, max(abs(line.reading.second), aim.floor) / CLOSER**2
        # A kink that now lies beyond the nodes leaves a steep slope with no curvature.
        is_straight = abs(close.second) < max(second / CLOSER, noise)
        turn = min(abs(close.first), abs(close.first - line.reading.first / CLOSER))
        is_sharp = _is_sharp(p, i, second, noise)
        if is_sharp or (is_straight and turn > second + noise):
            height = _jump(p, line, close if is_sharp else line.reading)
            found = height if height else math.inf
    return found
