"""Telling a minimum from an inflection, and from an asymptote along which f levels off for ever.

Newton's method closes in on all three alike, so the check looks past the end of its step.
"""

import math
from typing import Any

import numpy as np

from .._differences import probes, work
from .._differences.calls import Probes, Vector
from .._differences.noise import WITHIN_NOISE
from .._differences.point import RADIUS, Point, iterate, limits
from .._differences.rows import MOST_NAMED
from .._differences.work import vector
from .._numba.jit import jitted
from . import rays
from .decision import slight
from .records import LEVELS_OFF, NOTHING, Pause, Verdict

LONG_STEP = 1e-3  # of a variable's extent: an outward step that may be running off
LOOK_FROM = 1e-5  # of f's span: a predicted reduction from which a large variable is looked at
LEVEL = 5e-5  # of f's span: what a curved asymptote may fall by while x grows
GROWTH = 1.2  # the factor by which x must grow for that
LEFT_ON_BEND = 0.02  # of that fall: the most that may still be predicted
DEGENERATE = 1e-3  # of the fall of f: a parabola that rises less over all of x may be no minimum
OUTWARD = 1 / 32  # of x: a first step, for variables that all run off together


@jitted
def is_running_off(x: Any, step: Any, extent: Any, curvature: Any, noise: float) -> Any:
    """Whether Newton's step is long and outward in a variable that f still depends on. It takes
    numbers or any library's arrays."""
    return (step * x > LONG_STEP * extent * extent) & (curvature * x * x > noise / LONG_STEP)


@jitted
def runs_off(p: Point, i: int, noise: float) -> bool:
    """The same for a formed Hessian. No bound may lie ahead."""
    x, (lower, upper) = iterate(p)[i], limits(p, i)
    step, extent = vector(p, work.STEP)[i], vector(p, work.EXTENT)[i]
    is_open = upper == math.inf if x > 0 else lower == -math.inf
    return is_open and is_running_off(x, step, extent, vector(p, work.CURVATURES)[i], noise)


@jitted
def look_for(p: Point, pause: Pause, verdict: Verdict) -> None:
    """With a formed Hessian: look beyond Newton's step, or back, if there is cause to."""
    figures, step, length, most = verdict.figures, vector(p, work.STEP), 0.0, verdict.figures.tail
    for i in range(p.n):
        if step[i]:
            length = max(length, abs(step[i]) / vector(p, work.EXTENT)[i])
            if runs_off(p, i, figures.noise) and abs(iterate(p)[i]) > 1:
                most = max(most, LOOK_FROM * figures.span)  # f may soon lose its digits
    is_degenerate = figures.predicted < DEGENERATE * p.fall * length * length
    has_cause = verdict.is_running_off or is_degenerate
    if has_cause and figures.predicted > 0 and min(figures.predicted, abs(p.f)) <= most:
        probes.call_back(p, p.callbacks.look_beyond, 0.0)
    fall = max(pause.previous.landmark_f - p.f, figures.predicted / LEFT_ON_BEND)
    if verdict.is_running_off and fall <= LEVEL * figures.span and figures.finding == NOTHING:
        probes.call_back(p, p.callbacks.look_back, 0.0)


def look_beyond(calls: Probes, pause: Pause, verdict: Verdict, is_running: bool) -> bool:
    """Follow Newton's step, which is in the row d, past its end. An asymptote must be shown: f has
    to stay level until the variables are half as large again. Returns whether it does."""
    rows, figures, longest_share = calls.rows, verdict.figures, RADIUS / rays.STRIDE
    x_and_start = (rows.x, rows.start) if rows.start else (rows.x, rows.x)
    all_run = is_running and 0 < calls.point.f <= figures.tail

    def extent(xp: Any, x: Any, start: Any) -> Any:
        return xp.maximum(xp.abs(x), xp.abs(x - start))

    def relative(xp: Any, step: Any, x: Any, start: Any) -> Any:
        share = xp.where(step != 0, (OUTWARD * x if all_run else step) / extent(xp, x, start), step)
        # The variables with short steps would soon make f rise.
        return xp.where(xp.abs(share) > LONG_STEP, share, 0 * step) if is_running else share

    def is_any(condition: Any, *more: int) -> bool:
        rows.apply(rows.scratch, condition, rows.d, rows.x, *more)
        return rows.largest(rows.scratch) > 0

    rows.apply(rows.d, relative, rows.d, *x_and_start)
    # A variable that has run off has come many steps.
    has_come_far = is_any(lambda xp, d, x: (d * x > 0) & (xp.abs(d) < longest_share))
    is_large = is_any(lambda xp, d, x: (d * x > 0) & (xp.abs(x) > 1))
    if not (fastest := min(rows.largest(rows.d), longest_share)):
        return False

    def move(xp: Any, share: Any, x: Any, start: Any) -> Any:
        return xp.clip(share, -longest_share, longest_share) * extent(xp, x, start)

    def meets_bound(xp: Any, d: Any, x: Any, lower: Any, upper: Any) -> Any:
        return (x + end * d < lower) | (x + end * d > upper)

    rows.apply(rows.d, move, rows.d, *x_and_start)
    end = RADIUS / fastest
    is_level = rays.look_beyond(calls, pause, verdict, end, is_running and is_large)
    if (
        is_level
        and is_running
        and has_come_far
        and not (rows.box and is_any(meets_bound, *rows.box))
    ):
        figures.finding = LEVELS_OFF
    return figures.finding == LEVELS_OFF


def look_back(calls: Probes, pause: Pause, verdict: Verdict, landmark: Vector) -> list[int]:
    """No ray follows a curved asymptote, but the run has done so: x grew, and f all but stayed.

    It might do the same in a slow valley. But f rises across a bend, which a convex f cannot do.
    Returns the variables that run off, if it does.
    """
    p, x, figures = calls.point, calls.rows[calls.rows.x], verdict.figures
    grown = np.flatnonzero(abs(x) > GROWTH * abs(landmark)).tolist()
    running = [i for i in grown if runs_off(p, i, figures.noise)]
    chord = (pause.previous.landmark_f + p.f) / 2
    if not (running and calls.at((x + landmark) / 2)[0] > chord + slight(figures)):
        return []
    figures.finding = LEVELS_OFF
    return running


def sort_flat_variables(calls: Probes, axes: Any, noise: float) -> tuple[list[int], list[int]]:
    """Those that f ignores, and those that have run off. A variable has run off only if f was
    higher where it came from, and no bound lies ahead."""
    x, start, run_off = calls.snapshot().x, calls.rows[calls.rows.start], []
    flat = np.flatnonzero(axes["is_free"] & axes["is_flat"])
    size, travelled = abs(x), abs(x - start)
    has_left = (RADIUS * size < travelled) & (travelled < size / RADIUS) & np.isinf(axes["outward"])
    for i in flat[has_left[flat]][: MOST_NAMED + 1].tolist():
        back = calls.at(np.where(np.arange(x.size) == i, start, x))[0]
        has_left[i] = not back <= calls.point.f + WITHIN_NOISE * noise
        run_off += [i] * int(has_left[i])
    return flat[~has_left[flat]].tolist(), run_off
