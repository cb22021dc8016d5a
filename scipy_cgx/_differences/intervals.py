"""Finding the scale of f along lines through x, from f itself.

The interval on each line is adjusted until the second difference is well above the noise in f, and
no further: Gill, Murray, Saunders and Wright (1983).
"""

import math

import numpy as np

from .._numba.intrinsics import Floats, fields_of
from .._numba.jit import jitted
from .._qp.active_set import add_multiple
from .._vectors.kernels.vectors import copy, dot, fill
from . import probes, stencil, work
from .noise import ABOVE_NOISE, WITHIN_NOISE
from .point import Point, inside, is_far_move, iterate
from .work import Aim, Line, Reading, line_at, matrix_row, vector

MOST_ROUNDS = 20  # of readings
# The second difference over the noise is MARGIN times the cube root of f's span over the noise,
# which balances truncation against noise in a slope. The other two are its limits.
MARGIN, LEAST_RATIO, MOST_RATIO = 10.0, 300.0, 2e6
# Differences of gradients may be shorter and less exact: factors on the target and on the slack.
GRADIENT_SHARE, GRADIENT_SLACK = 1 / 30, 3.0
# Over a long interval f is less like a parabola: the ratio and the slack that then apply.
LONG_RATIO, LONG_SLACK = 1e3, 3.0
# The most that an interval grows in one round, within the trust radius and beyond it
LEAP, LEAP_BEYOND_RADIUS = 1e3, 100.0
# The most that it is cut by in one round, and its cut if a node was outside the domain of f
DEEPEST_CUT, CUT_FROM_OUTSIDE = 1e-5, 1e-2
SAME = 4.0  # the factor within which two intervals count as the same
LINEAR = 0.1  # the second difference over the first, below which f counts as linear
MISFIT = 0.1  # of the second difference: an error of the parabola that calls for both sides
EXACT = 1e-4  # of the second difference: one so small that no shorter interval is needed
LARGE = 4.0  # a variable of this size has no need of 1 as its scale


@jitted
def set_aim(aim: Aim, noise: float, span: float, slope_span: float, has_gradient: bool) -> None:
    ratio = min(max(MARGIN * (span / noise) ** (1 / 3), LEAST_RATIO), MOST_RATIO) if noise else 1.0
    aim.noise, aim.span, aim.target, aim.slack = noise, slope_span, ratio * noise, ratio ** (1 / 6)
    if has_gradient:
        aim.target, aim.slack = GRADIENT_SHARE * aim.target, GRADIENT_SLACK * aim.slack
    aim.least = min(aim.target, LONG_RATIO * noise)
    aim.floor = min(aim.target / (aim.slack * aim.slack), ABOVE_NOISE * noise)


@jitted
def keep(source: Reading, target: Reading) -> None:
    copy(work.READING_DOUBLES, fields_of(source), fields_of(target))


@jitted
def open_line(line: Line, axis: int, slot: int, start: float, ahead: float, behind: float) -> None:
    """`start` is the way from zero to x along it, and the last two are the room on either side."""
    fill(work.LINE_DOUBLES, 0.0, fields_of(line))
    line.axis, line.slot, line.start, line.is_searching = axis, slot, start, True
    # Outward is away from zero, or from zero itself to where there is room.
    line.sign = -1.0 if start < 0 or (start == 0 and ahead < behind) else 1.0
    line.outward, line.inward = (ahead, behind) if line.sign > 0 else (behind, ahead)
    line.lowest = line.signal = math.inf


@jitted
def choose_nodes(line: Line) -> tuple[float, float]:
    """They lie on either side of x, or both on the roomier one. They cross zero only once f has
    answered to the variable, since its sign may matter."""
    inward = line.inward if line.has_answered else min(line.inward, abs(line.start) / 2)
    step, far = stencil.offsets(line.step, line.outward, inward, line.both_sides)
    step = (line.start + line.sign * step) - line.start  # one that x can take exactly
    return step, far * step if line.both_sides else 0.0


@jitted
def along(p: Point, line: Line, values: Floats) -> float:
    """The inner product of a vector with the line's direction."""
    if line.axis >= 0:
        return values[line.axis]
    return dot(p.n, matrix_row(p, work.BASIS, line.slot), values)


@jitted
def add_row(p: Point, line: Line, matrix: int, multiple: float, target: Floats) -> None:
    """Add a multiple of the line's direction, if `matrix` is BASIS, or of its dual."""
    if line.axis >= 0:
        target[line.axis] += multiple
    else:
        add_multiple(p.n, multiple, matrix_row(p, matrix, line.slot), target)


@jitted
def place(p: Point, line: Line, node: float, other: Line, other_node: float) -> None:
    """Set PROBE to x plus both moves, in the box."""
    probe = vector(p, work.PROBE)
    copy(p.n, iterate(p), probe)
    add_row(p, line, work.BASIS, node, probe)
    if other_node:
        add_row(p, other, work.BASIS, other_node, probe)
    for i in range(p.n if p.is_bounded else 0):
        probe[i] = inside(p, i, probe[i])


@jitted
def by_values(reading: Reading) -> tuple[float, float]:
    """The first and second differences, from the values alone."""
    far = -1.0 if reading.far == -reading.near else 2.0
    return stencil.parabola(1.0, reading.rise, far, reading.far_rise / far)


@jitted
def misfit(reading: Reading) -> float:
    """By how much f at the first node misses the parabola that the user's gradient implies."""
    return abs(reading.rise - reading.first - reading.second / 2)


@jitted
def _try_next(line: Line, step: float, longer: bool) -> bool:
    """Make `step` the next interval. Like the next four, it returns whether the search is over."""
    short, long = abs(line.short.near), abs(line.long.near)
    if short and long:
        if long <= SAME * short:  # f changes too abruptly for any interval to suit
            keep(line.short, line.reading)
            keep(line.long, line.jump)
            line.signal = abs(line.short.second)
            return True
        if not 2 * short < step < long / 2:
            step = np.sqrt(short) * np.sqrt(long)
    is_new = step > 1.1 * line.step if longer else step < line.step
    line.step = step if is_new else line.step
    return not is_new


@jitted
def _lengthen(line: Line, step: float, aim: Aim, answers: bool) -> bool:
    """Beyond the trust radius, a small variable goes only as far as f seems to be linear."""
    reading, longest = line.latest, line.radius
    keep(reading, line.short)
    if answers and line.axis >= 0 and abs(line.start) < LARGE:
        linear = LINEAR * abs(reading.first) / max(max(abs(reading.second), aim.noise), 5e-324)
        longest = max(longest, line.step * min(linear, LEAP_BEYOND_RADIUS))
    elif not answers and line.signal <= aim.noise:  # x may be 0 but for rounding
        step = max(step, np.sqrt(line.step * line.radius) / LEAP)
    # Where f is flatter than it seemed, its way down may be on either side.
    line.both_sides |= line.step * aim.slack < step
    return _try_next(line, min(min(step, longest), max(line.outward, line.inward) / 2), True)


@jitted
def _shorten(line: Line, step: float) -> bool:
    long = line.long
    if long.near and abs(line.latest.second) > abs(long.second) / 2 and not line.short.near:
        keep(long, line.jump)  # the difference did not shrink with the interval
        return True
    keep(line.latest, long)
    return _try_next(line, step, False)


@jitted
def _back_off(line: Line) -> bool:
    """A node is outside the domain of f. If the other side may be inside, keep to that side."""
    reading = line.latest
    near_is_in, far_is_in = math.isfinite(reading.rise), math.isfinite(reading.far_rise)
    is_one = near_is_in != far_is_in if reading.far else not near_is_in
    if is_one and 2 * line.step <= min(line.outward, line.inward):
        if (reading.far if near_is_in else reading.near) * line.sign > 0:
            line.outward = line.step / LEAP
        else:
            line.inward = line.step / LEAP
        return False
    keep(reading, line.long)
    return _try_next(line, max(CUT_FROM_OUTSIDE * line.step, line.shortest), False)


@jitted
def _take_in(line: Line, aim: Aim, has_gradient: bool) -> bool:
    """Judge the latest reading, and choose the next interval."""
    reading = line.latest
    first, second = reading.first, reading.second
    step = line.step = abs(reading.near)
    signal = max(abs(second), first * (first / aim.span)) if aim.span else abs(second)
    if not signal + abs(second + reading.rise + reading.far_rise) < math.inf:
        return _back_off(line)
    keep(reading, line.reading)
    if not line.opening.near:
        keep(reading, line.opening)
    line.signal, line.is_frozen = signal, has_gradient and first == 0 and second == 0
    if line.is_frozen:
        return True
    answers = max(abs(reading.rise), abs(reading.far_rise)) > WITHIN_NOISE * aim.noise
    error = misfit(reading) if has_gradient else 0.0
    may_centre = answers and not line.has_answered and reading.far == 2 * reading.near
    line.has_answered |= answers

    ideal = LEAP * step
    if signal:
        ideal = min(line.modest, step * np.sqrt(aim.target / signal))
        ideal = max(max(ideal, step * np.sqrt(aim.least / signal)), line.shortest)
    if signal <= aim.floor or step * aim.slack < ideal:
        return _lengthen(line, min(ideal, LEAP * step), aim, answers)
    is_exact = has_gradient and error < EXACT * abs(second)
    slack = aim.slack if step <= line.modest else LONG_SLACK
    if step > slack * ideal and aim.noise > 0 and not is_exact:
        return _shorten(line, max(ideal, DEEPEST_CUT * step))
    # Such an error means an inflection, a kink, noise or a wrong gradient.
    if error > MISFIT * abs(second) + WITHIN_NOISE * aim.noise and not line.both_sides:
        line.both_sides = may_centre = True
    near, far = choose_nodes(line)
    return not may_centre or (near == reading.near and far == reading.far)


@jitted
def _note_change(p: Point, line: Line, is_near: bool) -> None:
    """Keep the change of the gradient over the interval, from the probe just made."""
    reading, g, there = line.latest, vector(p, work.G), vector(p, work.PROBE_G)
    change = matrix_row(p, work.CHANGES, line.slot) if p.matrices else vector(p, work.VALUES)
    for i in range(p.n):
        if is_near:
            change[i] = there[i] - g[i]
        elif reading.far == -reading.near:
            change[i] = (change[i] + (g[i] - there[i])) / 2
    reading.first = along(p, line, g) * reading.near
    reading.second = along(p, line, change) * reading.near


@jitted
def read_lines(p: Point, start: int, end: int) -> None:
    """Take a reading on each of these lines that is searching, at its present interval."""
    values = work.results(p)
    for k in range(start, end):
        line = line_at(p, k)
        if not line.is_searching:
            continue
        line.latest.near, line.latest.far = choose_nodes(line)
        far = line.axis < 0 or is_far_move(line.step, line.start)
        for side in range(2 if line.latest.far else 1):
            place(p, line, line.latest.far if side else line.latest.near, line, 0.0)
            probes.submit(p, far, values, 2 * (k - start) + side)
            if p.has_gradient:
                _note_change(p, line, side == 0)
    probes.finish(p, values)
    for k in range(start, end):
        line, first = line_at(p, k), 2 * (k - start)
        if not line.is_searching:
            continue
        reading = line.latest
        reading.rise = values[first] - p.f
        reading.far_rise = values[first + (reading.far != 0)] - p.f
        for side in range(2 if reading.far else 1):
            if -math.inf < values[first + side] < line.lowest:
                line.lowest = values[first + side]
                line.lowest_node = reading.far if side else reading.near
        if not p.has_gradient:
            reading.first, reading.second = by_values(reading)


@jitted
def find_intervals(p: Point, aim: Aim, start: int, end: int) -> bool:
    """Returns whether each of these lines has an interval over which f is finite."""
    found = False
    for turn in range(MOST_ROUNDS + 1):
        calls, found = 0, True
        for k in range(start, end):
            line = line_at(p, k)
            calls += line.is_searching * (1 + line.both_sides)
            found &= line.reading.near != 0 or not line.step
        if turn == MOST_ROUNDS or not (calls and probes.may_refine(p, calls)):
            break
        read_lines(p, start, end)
        for k in range(start, end):
            line = line_at(p, k)
            line.is_searching = line.is_searching and not _take_in(line, aim, p.has_gradient)
    return found and not probes.is_cut_short(p)


@jitted
def renew_changes(p: Point, start: int, end: int) -> None:
    """Only the latest change of the gradient is kept, so a line that has accepted an earlier
    reading must be probed again."""
    for k in range(start, end if p.has_gradient else start):
        line = line_at(p, k)
        if line.reading.near and line.reading.near != line.latest.near:
            keep(line.reading, line.latest)
            place(p, line, line.reading.near, line, 0.0)
            probes.evaluate(p, probes.is_far(p))
            _note_change(p, line, True)
