"""Where to look for what a quadratic model misses: saddles, plateaus, inflections, asymptotes."""

import math
from collections.abc import Iterator

import numpy as np

from .axes import Axes
from .decision import LEVEL, LONG_STEP, UNSEEN
from .descent import OUTWARD, STRIDE, descend, look_beyond
from .finding import Finding, Request
from .intervals import Line
from .model import Model
from .point import REACH, Move, Point, Vector, largest
from .probes import Probes

LOOK_FROM = 1e-5  # of f's span: what may be given up where f is about to lose its digits
GROWTH = 1.2  # of a variable that runs off
JOINT_STEP = 1e-3  # of their sizes, for variables that are flat one at a time
DEGENERATE = 1e-3  # of the reduction so far: the most that a parabola may rise over all of x


def _lead(finding: Finding, point: Point, probes: Probes, move: Vector, t: float, f: float) -> None:
    finding.lead_to(Move.to(point.inside(point.x + t * move), f, probes.gradients[t]))


def _joint_moves(point: Point, probes: Probes, flat: list[Line]) -> Iterator[Vector]:
    """f may depend on the product of variables that are flat one at a time."""
    move = np.zeros(point.x.size)
    for line in flat:
        side = line.sign if line.outward > 0 else -line.sign
        move[line.direction] = side * JOINT_STEP * (abs(line.start) or 1.0)
    if probes.have_gradient:
        g = probes.at_point(point, point.inside(point.x + move))[1]
        move *= 0.0 if g is None else g != 0  # a zero is how a library holds a variable
    if np.count_nonzero(move) > 1:
        yield move
        yield move * np.where(np.arange(move.size) == np.flatnonzero(move)[0], -1, 1)


def _moves(
    point: Point, probes: Probes, finding: Finding, axes: Axes, others: list[Line]
) -> Iterator[tuple[Vector, float]]:
    """Along which f may fall by more than the model knows, and the multiple within reach."""
    figures, model = finding.figures, finding.model
    low = point.f - UNSEEN * (figures.noise + figures.predicted)
    lines = [line for line in axes.lines + others if line.lowest[0] < low and not line.is_held]
    moves = [line.move(point, line.flat_side) for line in axes.flat if line.flat_side]
    if lines:
        line = min(lines, key=lambda line: line.lowest)
        moves.insert(0, line.move(point, line.lowest[1]))
    if model is not None and np.count_nonzero(model.is_negative):
        signal = axes.aim.target or max(abs(line.reading.rises[0]) for line in axes.lines) or 1e-10
        for move in model.spread(point, math.sqrt(signal) * model.basis[model.is_negative][:2]):
            moves += [move, -move]
    for move in moves:
        yield move, max(point.multiple_within_reach(move), 1.0)
    for move in _joint_moves(point, probes, axes.flat) if len(axes.flat) > 1 else ():
        yield move, REACH / JOINT_STEP


def look_for_lower(
    point: Point, probes: Probes, finding: Finding, request: Request, others: list[Line]
) -> None:
    """`others` are lines that were measured beside the axes."""
    axes = finding.axes
    assert axes is not None
    for move, reach in _moves(point, probes, finding, axes, others):
        # Only near zero can a variable's scale be far beyond its reach.
        speed = largest(np.where(point.extent > 1, abs(move) / point.extent, 0.0))
        longest = min(request.longest_step / math.hypot(*move), REACH / speed)
        ray, on_plateau = probes.ray(point, move), not axes.sloped
        if found := descend(ray, point.f, finding.figures, reach, longest, on_plateau):
            _lead(finding, point, probes, move, *found)
            return


def _is_large(point: Point, finding: Finding) -> bool:
    return any(point.size[i] > 1 for i in finding.running)


def look_along_step(
    point: Point, probes: Probes, finding: Finding, request: Request, model: Model, step: Vector
) -> None:
    """Newton's method closes in on an inflection too, and follows an asymptote for ever."""
    figures = finding.figures
    if not figures.predicted:
        return
    relative = np.where(step != 0, step / point.extent, 0.0)
    length = largest(abs(relative))
    if length > LONG_STEP:
        is_seen = model.spread(point, model.curvatures) * point.x**2 > figures.noise / LONG_STEP
        is_running = relative * point.x > LONG_STEP * point.extent
        finding.running = np.flatnonzero(is_running & is_seen).tolist()
    is_degenerate = figures.predicted < DEGENERATE * point.reduction * length * length
    most = max(figures.tail, LOOK_FROM * figures.span if _is_large(point, finding) else 0.0)
    if (finding.running or is_degenerate) and min(figures.predicted, abs(point.f)) <= most:
        if finding.running and 0 < point.f <= figures.tail:  # as where classes are separated
            relative = OUTWARD * np.where(point.x != 0, point.x / point.extent, 0.0)
        elif finding.running:  # the other variables would soon make f rise
            relative = np.where(abs(relative) > LONG_STEP, relative, 0.0)
        _look_beyond(point, probes, finding, request, relative)
    if finding.running and request.landmark:
        _look_back(point, finding, *request.landmark)


def _look_beyond(
    point: Point, probes: Probes, finding: Finding, request: Request, relative: Vector
) -> None:
    # A variable that has run off has come many steps.
    has_come_far = any(abs(relative[i]) < REACH / STRIDE for i in finding.running)
    relative = relative.clip(-REACH / STRIDE, REACH / STRIDE)
    move, reach = relative * point.extent, REACH / largest(abs(relative))
    if not np.count_nonzero(move):
        return
    longest, end = request.longest_step / math.hypot(*move), point.x + reach * move
    ray, is_large = probes.ray(point, move), _is_large(point, finding)
    found, is_level = look_beyond(ray, point.f, finding.figures, reach, longest, is_large)
    if found:
        _lead(finding, point, probes, move, *found)
    elif is_level and has_come_far and (point.inside(end) == end).all():
        finding.level_off(finding.running)


def _look_back(point: Point, finding: Finding, x: Vector, f: float) -> None:
    """No ray follows a curved asymptote, but the run has: x has grown, and f has all but stayed."""
    grown = [i for i in finding.running if point.size[i] > GROWTH * abs(x[i])]
    if grown and max(f - point.f, finding.figures.predicted) <= LEVEL * finding.figures.span:
        finding.level_off(grown)
