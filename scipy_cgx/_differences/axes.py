"""What each variable says on its own: its interval, its slope and its curvature."""

import math

import numpy as np

from .._check import requests as errands
from .._check.decision import CLEARLY, UNSEEN, span_of
from .._check.records import Aim, Line, Reading
from .._numba.jit import jitted
from .._state import EPS, State
from . import probes
from .intervals import find_intervals, keep, open_line, place, read_lines, set_aim
from .noise_level import is_plausible
from .stencil import limits
from .work import EXTENT, GUESS, NEARBY, TRAVELLED, G, is_active, iterate, line_at, reach, vector

FIRST_STEP = 5e-6  # of a variable's extent
# No interval need be finer than this share of the distance come, or may be so near x's rounding.
FINEST_SHARE, FINEST_STEP = 1e-8, 1e4 * EPS
FEWEST_UNITS = 200  # in the last place, where x is rounded to float32
FLAT = 4.0  # times the noise: what a difference can be from that alone
FEEBLE = 1e-14  # of f: a slope on a bound that is no more than rounding
HINGE = 1e-3  # one side's change over the other's, that is no accident
CLOSER = 8.0  # a factor


@jitted
def first_step(s: State, i: int) -> float:
    step = FIRST_STEP * vector(s, EXTENT)[i]
    return step if step else FIRST_STEP


@jitted
def aim_at(s: State, noise: float) -> None:
    exam, n, size = s.exam, s.vectors.n, abs(s.progress.iterate.f)
    if not size:  # f gives no scale, so its slopes must
        for i in range(n):
            size += abs(vector(s, G)[i]) * first_step(s, i) / FIRST_STEP / n
    span = span_of(size, exam.reduction) if exam.reduction else size
    noise = max(noise, probes.rounding(s, size))
    set_aim(exam.aim, noise, span, size + exam.reduction, not s.settings.scheme)


@jitted
def is_held(s: State, i: int) -> bool:
    """Whether a variable is known, before any probe, to be pressed against its bound."""
    x, g = iterate(s)[i], vector(s, G)[i]
    if s.settings.scheme:
        return False
    if g == 0 and s.progress.precision.met_infinite_slope:  # the loop keeps 0 in its place
        return is_active(s, i, x, 1.0) or is_active(s, i, x, -1.0)
    least = FEEBLE * max(abs(s.progress.iterate.f), s.exam.reduction)
    return is_active(s, i, x, g) and abs(g) * reach(s, i) > least


@jitted
def open_axis(s: State, i: int, is_wanted: bool) -> None:
    """A line that is not to be measured has a step of 0."""
    line, x, (lower, upper) = line_at(s, i), iterate(s)[i], limits(s, i)
    size, room, guess = abs(x), min(upper - x, x - lower), vector(s, GUESS)[i]
    open_line(line, i, i, x, upper - x, x - lower)
    line.is_searching = line.is_free = is_wanted and max(upper - x, x - lower) > 4 * EPS * size
    if not line.is_free:
        return
    line.modest = NEARBY * vector(s, EXTENT)[i] if vector(s, EXTENT)[i] else math.inf
    if room:  # near a bound f often changes on the scale of the distance to it, as x log x does
        line.modest = min(line.modest, NEARBY * room)
    finest = max(FINEST_STEP, FEWEST_UNITS * s.exam.eps)
    line.shortest = max(finest * size, FINEST_SHARE * min(size, vector(s, TRAVELLED)[i]))
    line.reach = reach(s, i) / 2  # a node may be two intervals off
    line.step, line.both_sides = max(guess, line.shortest), s.settings.scheme != 0
    line.has_answered = abs(vector(s, G)[i]) * guess > CLEARLY * s.exam.aim.noise


@jitted
def is_sloped(line: Line) -> bool:
    return line.is_free and not line.is_flat


@jitted
def curvature(line: Line) -> float:
    """For a metric, so it is never less than the slope calls for."""
    return line.signal / line.reading.near / line.reading.near


@jitted
def suited(line: Line, target: float) -> float:
    """The interval over which the second difference would be `target`."""
    step = abs(line.reading.near)
    return step * np.sqrt(target / line.signal) if target and line.signal else step


@jitted
def _room_downhill(line: Line) -> float:
    return line.inward if line.reading.first * line.reading.near * line.sign > 0 else line.outward


@jitted
def _jump(s: State, line: Line, reading: Reading) -> float:
    """The height of a jump within a reading, if there is one small enough to count as noise."""
    is_near = 0 < abs(reading.near) <= min(line.modest, NEARBY * max(abs(line.start), 1.0))
    for side in range(2 if s.settings.scheme and is_near and math.isfinite(reading.second) else 0):
        place(s, line, reading.far if side else reading.near, line, 0.0)
        s.exam.answer = s.progress.iterate.f + (reading.far_rise if side else reading.rise)
        probes.ask(s, errands.JUMP)
        if s.exam.answer > abs(reading.second) / 4 and is_plausible(s, s.exam.answer):
            return s.exam.answer
    return 0.0


@jitted
def _classify(s: State, line: Line, aim: Aim) -> None:
    """Whether f is flat along the line, and whether its bound holds it."""
    reading, level = line.reading, FLAT * aim.noise
    ahead, behind = abs(reading.rise), abs(reading.far_rise)
    is_hinge = min(ahead, behind) <= level < HINGE * max(ahead, behind)
    if is_hinge and s.settings.scheme and reading.far == -reading.near:
        line.flat_side = reading.far if behind < ahead else reading.near  # which may yet lead down
    is_level = line.short.near == reading.near and max(ahead, behind) <= level
    line.is_flat = line.flat_side != 0 or line.is_held or is_level
    if line.is_flat:
        keep(line.opening, reading)
    if s.settings.scheme:
        vector(s, G)[line.axis] = 0.0 if line.is_flat else reading.first / reading.near
        # A slope that is lost in its errors holds no variable to its bound.
        is_firm = abs(reading.first) > level + NEARBY * abs(reading.second)
        line.is_free = not (is_firm and not line.is_flat and _room_downhill(line) <= 0)


@jitted
def measure_axes(s: State, noise: float, only: int, or_only: int) -> bool:
    """From GUESS, for two variables or, given -1, for all that are not held. Returns False if some
    variable has no interval over which f is finite."""
    n, aim, found = s.vectors.n, s.exam.aim, False
    for _ in range(3):
        aim_at(s, noise)
        for i in range(n):
            open_axis(s, i, not is_held(s, i) if only < 0 else i == only or i == or_only)
        found, noise = find_intervals(s, aim, 0, n), 0.0
        for i in range(n):
            noise = noise if noise else _jump(s, line_at(s, i), line_at(s, i).jump)
        if noise <= FLAT * aim.noise:
            break
    for i in range(n if found else 0):
        if line_at(s, i).step:
            _classify(s, line_at(s, i), aim)
        elif s.settings.scheme:
            vector(s, G)[i] = 0.0
    s.exam.has_axes = found
    return found


@jitted
def interval(s: State, i: int) -> float:
    """The one that would have been just right."""
    line = line_at(s, i)
    if not line.step:
        return first_step(s, i)
    return min(
        suited(line, 0.0 if line.is_flat else s.exam.aim.target), max(line.step, line.modest)
    )


@jitted
def promise(s: State) -> float:
    """The reduction that the variables predict one at a time, within the box."""
    total = 0.0
    for i in range(s.vectors.n):
        line = line_at(s, i)
        first, second = abs(line.reading.first), max(line.signal, s.exam.aim.noise)
        if is_sloped(line) and first:
            free = first * (first / (second if second else first)) / 2
            total += min(free, first / abs(line.reading.near) * _room_downhill(line))
    return total


@jitted
def gradient_error(s: State) -> float:
    """Of an estimate: from noise, and from a third derivative as large as f's size suggests."""
    size, worst = max(s.exam.reduction, abs(s.progress.iterate.f)), 0.0
    for i in range(s.vectors.n):
        line = line_at(s, i)
        if is_sloped(line):
            second = abs(line.reading.second)
            error = s.exam.aim.noise + (second * np.sqrt(second / size) / 3 if size else 0.0)
            worst = max(worst, error / abs(line.reading.near))
    return worst


@jitted
def _is_sharp_on_both_sides(s: State, i: int, noise: float) -> bool:
    """The long reading was one-sided, and a curvature may jump where the gradient does not."""
    line = line_at(s, i)
    close = abs(line.latest.second)
    read_lines(s, i, i + 1)
    return not close <= max(abs(line.latest.second) / CLOSER**1.5, noise)


@jitted
def look_closer(s: State) -> None:
    """Whether f has a kink, or a small jump that counts as noise.

    A smooth f's second differences shrink as the square of the interval, or faster, and a kink's
    only in proportion. Its curvature seems so great that its interval is never a long one.
    """
    figures, aim, noise = s.exam.figures, s.exam.aim, 3 * UNSEEN * s.exam.aim.noise
    for i in range(s.vectors.n):
        line = line_at(s, i)
        line.is_searching = is_sloped(line) and line.step <= line.modest
        if line.is_searching:
            line.step, line.both_sides = abs(line.reading.near) / CLOSER, True
    read_lines(s, 0, s.vectors.n)
    has_looked = False
    for i in range(s.vectors.n):
        line = line_at(s, i)
        if not line.is_searching:
            continue
        close, line.step = line.latest, CLOSER * line.step
        second = max(abs(line.reading.second), aim.floor) / CLOSER**2  # of a parabola
        is_sharp = not abs(close.second) <= max(second * CLOSER**0.5, noise)
        # A kink that now lies beyond the nodes leaves a steep slope with no curvature.
        is_straight = abs(close.second) < max(second / CLOSER, noise)
        turn = min(abs(close.first), abs(close.first - line.reading.first / CLOSER))
        if is_sharp and not (has_looked or line.reading.far):
            is_sharp = _is_sharp_on_both_sides(s, i, noise)
        if not has_looked and (is_sharp or (is_straight and turn > second + noise)):
            jump, has_looked = _jump(s, line, close if is_sharp else line.reading), True
            figures.has_kink, figures.noise = not jump, max(figures.noise, jump)
