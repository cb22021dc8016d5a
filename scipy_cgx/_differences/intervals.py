"""Finding the scale of f along lines through x, from f itself.

The interval on each line is adjusted until the second difference is well above the noise in f, and
no further: Gill, Murray, Saunders and Wright (1983).
"""

import ctypes
import math

import numpy as np

from .._check.decision import CLEARLY, UNSEEN
from .._check.records import Aim, Line, Reading
from .._loop.first_trial import LARGE
from .._numba.intrinsics import Floats, fields_of
from .._numba.jit import jitted
from .._qp.active_set import add_multiple
from .._state import State
from .._vectors.kernels.vectors import copy, dot, fill
from . import probes, sampling, stencil
from .work import (
    BASIS,
    CHANGES,
    GRADIENT,
    NEARBY,
    POINT,
    VALUES,
    G,
    iterate,
    line_at,
    matrix_row,
    results,
    vector,
)

MOST_ROUNDS = 20
# The second difference over the noise. The cube root balances truncation against noise in a slope.
MARGIN, LEAST_RATIO, MOST_RATIO = 10.0, 300.0, 2e6
GRADIENT_SHARE, GRADIENT_SLACK = 1 / 30, 3.0  # differences of gradients are less particular
LONG_RATIO, LONG_SLACK = 1e3, 3.0  # for a long interval, over which f is less like a parabola
LEAP, LEAP_BEYOND_REACH, DEEPEST_CUT, CUT_FROM_OUTSIDE = 1e3, 100.0, 1e-5, 1e-2
SAME = 4.0  # intervals within this factor
LINEAR = 0.1  # a term of f's series that is so much smaller than the one before
EXACT = 1e-4  # likewise, for a parabola that needs no shorter interval
READING_DOUBLES, LINE_DOUBLES = ctypes.sizeof(Reading) // 8, ctypes.sizeof(Line) // 8


@jitted
def set_aim(aim: Aim, noise: float, span: float, slope_span: float, has_gradient: bool) -> None:
    ratio = min(max(MARGIN * (span / noise) ** (1 / 3), LEAST_RATIO), MOST_RATIO) if noise else 1.0
    aim.noise, aim.span, aim.target, aim.slack = noise, slope_span, ratio * noise, ratio ** (1 / 6)
    if has_gradient:
        aim.target, aim.slack = GRADIENT_SHARE * aim.target, GRADIENT_SLACK * aim.slack
    aim.least = min(aim.target, LONG_RATIO * noise)
    aim.floor = min(aim.target / (aim.slack * aim.slack), CLEARLY * noise)


@jitted
def keep(source: Reading, target: Reading) -> None:
    copy(READING_DOUBLES, fields_of(source), fields_of(target))


@jitted
def open_line(line: Line, axis: int, slot: int, start: float, ahead: float, behind: float) -> None:
    """`start` is the way from zero to x along it, and the last two are the room on either side."""
    fill(LINE_DOUBLES, 0.0, fields_of(line))
    line.axis, line.slot, line.start, line.is_searching = axis, slot, start, True
    # Outward is away from zero, or from zero itself to where there is room.
    line.sign = -1.0 if start < 0 or (start == 0 and ahead < behind) else 1.0
    line.outward, line.inward = (ahead, behind) if line.sign > 0 else (behind, ahead)
    line.lowest = line.signal = math.inf


@jitted
def choose_nodes(line: Line) -> tuple[float, float]:
    """On either side, or on the roomier one. Until f answers, they do not cross zero."""
    inward = line.inward if line.has_answered else min(line.inward, abs(line.start) / 2)
    step, far = stencil.offsets(line.step, line.outward, inward, line.both_sides)
    step = (line.start + line.sign * step) - line.start  # one that x can take
    return step, far * step if line.both_sides else 0.0


@jitted
def along(s: State, line: Line, values: Floats) -> float:
    if line.axis >= 0:
        return values[line.axis]
    return dot(s.vectors.n, matrix_row(s, BASIS, line.slot), values)


@jitted
def add_row(s: State, line: Line, matrix: int, multiple: float, target: Floats) -> None:
    """Add a multiple of the line's direction, if `matrix` is BASIS, or of its dual."""
    if line.axis >= 0:
        target[line.axis] += multiple
    else:
        add_multiple(s.vectors.n, multiple, matrix_row(s, matrix, line.slot), target)


@jitted
def place(s: State, line: Line, node: float, other: Line, other_node: float) -> None:
    """POINT = x plus both moves, in the box."""
    point = vector(s, POINT)
    copy(s.vectors.n, iterate(s), point)
    add_row(s, line, BASIS, node, point)
    if other_node:
        add_row(s, other, BASIS, other_node, point)
    for i in range(s.vectors.n if s.vectors.rows.lower else 0):
        point[i] = stencil.inside(s, i, point[i])


@jitted
def by_values(reading: Reading) -> tuple[float, float]:
    """The first and second differences."""
    far = -1.0 if reading.far == -reading.near else 2.0
    return stencil.parabola(1.0, reading.rise, far, reading.far_rise / far)


@jitted
def _try(line: Line, step: float, longer: bool) -> bool:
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
    """Beyond its reach, a small variable goes only as far as f seems to be linear."""
    reading, longest = line.latest, line.reach
    keep(reading, line.short)
    if answers and line.axis >= 0 and abs(line.start) < LARGE:
        linear = LINEAR * abs(reading.first) / max(max(abs(reading.second), aim.noise), 5e-324)
        longest = max(longest, line.step * min(linear, LEAP_BEYOND_REACH))
    elif not answers and line.signal <= aim.noise:  # x may be 0 but for rounding
        step = max(step, np.sqrt(line.step * line.reach) / LEAP)
    # Where f is flatter than it seemed, its way down may be on either side.
    line.both_sides |= line.step * aim.slack < step
    return _try(line, min(min(step, longest), max(line.outward, line.inward) / 2), True)


@jitted
def _shorten(line: Line, step: float) -> bool:
    long = line.long
    if long.near and abs(line.latest.second) > abs(long.second) / 2 and not line.short.near:
        keep(long, line.jump)  # the difference did not shrink with the interval
        return True
    keep(line.latest, long)
    line.is_cramped = step <= line.shortest
    return _try(line, step, False)


@jitted
def _back_off(line: Line) -> bool:
    """A node is outside f's domain. If the other side may not be, keep to that."""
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
    return _try(line, max(CUT_FROM_OUTSIDE * line.step, line.shortest), False)


@jitted
def _take_in(line: Line, aim: Aim, has_gradient: bool) -> bool:
    """Choose the next interval, or return True if the search is over."""
    reading = line.latest
    first, second = reading.first, reading.second
    step = line.step = abs(reading.near)
    signal = max(abs(second), first * (first / aim.span)) if aim.span else abs(second)
    if not signal + abs(second + reading.rise + reading.far_rise) < math.inf:
        return _back_off(line)
    keep(reading, line.reading)
    if not line.opening.near:
        keep(reading, line.opening)
    line.signal, line.is_held = signal, has_gradient and first == 0 and second == 0
    if line.is_held:
        return True  # a library may be holding the variable by its gradient
    answers = max(abs(reading.rise), abs(reading.far_rise)) > UNSEEN * aim.noise
    misfit = abs(reading.rise - first - second / 2) if has_gradient else 0.0  # of the parabola
    was_wary = answers and not line.has_answered and reading.far == 2 * reading.near
    line.has_answered |= answers

    ideal = LEAP * step
    if signal:
        ideal = min(line.modest, step * np.sqrt(aim.target / signal))
        ideal = max(max(ideal, step * np.sqrt(aim.least / signal)), line.shortest)
    if signal <= aim.floor or step * aim.slack < ideal:
        return _lengthen(line, min(ideal, LEAP * step), aim, answers)
    is_exact = has_gradient and misfit < EXACT * abs(second)
    slack = aim.slack if step <= line.modest else LONG_SLACK
    if step > slack * ideal and aim.noise > 0 and not is_exact:
        return _shorten(line, max(ideal, DEEPEST_CUT * step))
    # That is an inflection, a kink, noise or a wrong gradient.
    line.has_misfit = misfit > LINEAR * abs(second) + UNSEEN * aim.noise
    if line.has_misfit and not line.both_sides:
        line.both_sides = was_wary = True
    near, far = choose_nodes(line)
    return not was_wary or (near == reading.near and far == reading.far)


@jitted
def _note_change(s: State, line: Line, is_near: bool) -> None:
    """Of the gradient over the interval, from the probe just made."""
    reading, g, there = line.latest, vector(s, G), vector(s, GRADIENT)
    change = matrix_row(s, CHANGES, line.slot) if s.exam.matrices else vector(s, VALUES)
    for i in range(s.vectors.n):
        if is_near:
            change[i] = there[i] - g[i]
        elif reading.far == -reading.near:
            change[i] = (change[i] + (g[i] - there[i])) / 2
    reading.first = along(s, line, g) * reading.near
    reading.second = along(s, line, change) * reading.near


@jitted
def read_lines(s: State, start: int, end: int) -> None:
    """`latest`, for each of these lines that is searching, at its present interval."""
    f, values = s.progress.iterate.f, results(s)
    for k in range(start, end):
        line = line_at(s, k)
        if not line.is_searching:
            continue
        line.latest.near, line.latest.far = choose_nodes(line)
        far = line.axis < 0 or line.step > NEARBY * abs(line.start)
        for side in range(2 if line.latest.far else 1):
            place(s, line, line.latest.far if side else line.latest.near, line, 0.0)
            probes.submit(s, far, values, 2 * (k - start) + side)
            if not s.settings.scheme:
                _note_change(s, line, side == 0)
    sampling.finish(s, values)
    for k in range(start, end):
        line, first = line_at(s, k), 2 * (k - start)
        if not line.is_searching:
            continue
        reading = line.latest
        reading.rise, reading.far_rise = values[first] - f, values[first + (reading.far != 0)] - f
        for side in range(2 if reading.far else 1):
            if -math.inf < values[first + side] < line.lowest:
                line.lowest = values[first + side]
                line.lowest_node = reading.far if side else reading.near
        if s.settings.scheme:
            reading.first, reading.second = by_values(reading)


@jitted
def find_intervals(s: State, aim: Aim, start: int, end: int) -> bool:
    """Returns whether each line has one over which f is finite."""
    found = False
    for turn in range(MOST_ROUNDS + 1):
        calls, found = 0, True
        for k in range(start, end):
            line = line_at(s, k)
            calls += line.is_searching * (1 + line.both_sides)
            found &= line.reading.near != 0 or not line.step
        is_spent = turn == MOST_ROUNDS or s.progress.nfev + calls > s.exam.last_call
        if is_spent or not calls or sampling.is_cut_short(s):
            break
        read_lines(s, start, end)
        for k in range(start, end):
            line = line_at(s, k)
            if line.is_searching:
                line.is_searching = not _take_in(line, aim, not s.settings.scheme)
    return found and not sampling.is_cut_short(s)


@jitted
def renew_changes(s: State, start: int, end: int) -> None:
    """Only the latest change of the gradient is kept, and an earlier reading may be what stands."""
    for k in range(start, end):
        line = line_at(s, k)
        reading = line.reading
        if reading.near and reading.near != line.latest.near:
            keep(reading, line.latest)
            place(s, line, reading.near, line, 0.0)
            probes.evaluate(s, probes.is_far(s))
            _note_change(s, line, True)
