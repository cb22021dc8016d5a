"""Candidate descent directions, for what a quadratic model misses: saddles and plateaus."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._differences import work
from .._differences.axes import are_sloped
from .._differences.calls import Probes, Snapshot, Vector, largest
from .._differences.point import RADIUS
from .._differences.workspace import Workspace
from .._hessian.model import Model
from . import rays
from .records import Pause, Verdict

JOINT_STEP = 1e-3  # of their sizes: a first move of variables that are flat one at a time


def _from_readings(memory: Workspace, model: Model, low: float) -> Iterator[Vector]:
    """Towards probes below `low`, along the flat side of a hinge, and where f curves down."""
    axes = memory.axes()
    lowest = np.where(axes["is_free"] & ~axes["is_frozen"], axes["lowest"], math.inf)
    indices, best = np.arange(lowest.size), lowest.argmin()
    if (lowest < low).sum() > 1:  # or a saddle in many variables would take a check for each
        yield np.where(lowest < low, axes["lowest_node"], 0.0)
    if min(lowest[best], model.lowest) < low:
        on_axis = axes["lowest_node"] * (indices == best)
        yield on_axis if lowest[best] < model.lowest else memory[work.CANDIDATE]
    for i in axes["flat_side"].nonzero()[0]:
        yield axes["flat_side"] * (indices == i)
    if model.rank > 0:
        signal = model.aim.target or largest(abs(axes["reading"]["rise"])) or 1e-10
        is_negative = memory[work.KINDS][: model.rank] == work.NEGATIVE
        for move in math.sqrt(signal) * memory.matrix(work.BASIS, model.rank)[is_negative][:2]:
            yield from (move, -move)


def _joint_moves(calls: Probes, here: Snapshot, axes: Any) -> Iterator[Vector]:
    """f may depend on the product of variables that are flat one at a time."""
    sides = np.where(axes["outward"] > 0, axes["sign"], -axes["sign"])
    move = (axes["is_free"] & axes["is_flat"]) * sides * JOINT_STEP
    move *= np.where(here.x, abs(here.x), 1.0)
    if np.count_nonzero(move) > 1 and calls.point.has_gradient:
        g = calls.at(here.inside(here.x + move))[1]
        move *= 0.0 if g is None else g != 0  # libraries freeze a variable by a zero
    if np.count_nonzero(move) > 1:
        yield move
        yield move * np.where(np.arange(move.size) == np.flatnonzero(move)[0], -1, 1)


def find_lower(
    calls: Probes, pause: Pause, verdict: Verdict, memory: Workspace, low: float
) -> None:
    """Follow each candidate in turn, until one leads down."""
    rows, here, axes = calls.rows, calls.snapshot(), memory.axes()
    on_plateau = not are_sloped(axes).any()

    def leads_down(move: Vector, radius: float) -> bool:
        rows[rows.borrow_direction()][:] = move
        # Only near zero can a variable's scale be far beyond the trust radius.
        speed = largest(np.where(here.extent > 1, abs(move) / here.extent, 0.0))
        return rays.descend(calls, pause, verdict, radius, RADIUS / speed, on_plateau)

    for move in _from_readings(memory, verdict.model, low):
        if leads_down(move, max(here.multiple_within_radius(move), 1.0)):
            return
    any(leads_down(move, RADIUS / JOINT_STEP) for move in _joint_moves(calls, here, axes))
