"""Products with the Hessian. Each leaves `H (step d)` in `scratch`, and returns whether it could.

Their sources are, in order: the user's `hess` and `hessp` (see `given.py`), differences of
gradients, and differences of values.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._differences.balancing import difference
from .._differences.calls import Probes, Snapshot, Vector
from .._differences.rows import RowSpace
from .given import Hessians

Product = Callable[[float], bool]  # given the step
ON_BOUND = 0.1  # of its interval: the room of a variable that cannot move both ways


def of_gradients(probes: Probes, hessians: Hessians | None) -> Product:
    """By the user's Hessian if the gradient confirms it, and otherwise by differences."""
    rows, differences = probes.rows, functools.partial(difference, probes)
    given = hessians.at(probes.snapshot(), probes, rows[rows.intervals]) if hessians else None
    if not (given and given.is_confirmed):
        return differences

    def exactly(step: float) -> bool:
        move = step * rows[rows.d]
        if rows.box:
            move = move.clip(*(rows[limit] - rows[rows.x] for limit in rows.box))
        rows[rows.scratch][:] = change = given.product(move)
        return bool(np.isfinite(change).all()) or differences(step)

    return exactly


def of_values(probes: Probes, point: Snapshot, axes: Any, step: float) -> bool:
    """Without a gradient, a product takes a call for each free variable."""
    rows = probes.rows
    x, readings = point.inside(point.x + step * rows[rows.d]), axes["reading"]
    probes.reserve(axes["is_free"].sum() + 1)
    f = probes.at(x)[0]
    nodes = np.where(axes["is_free"], point.inside(x + readings["near"]), x)
    rises = np.where(nodes != x, probes.along_axes(x, nodes) - f, 0.0)
    change = np.where(axes["is_free"], (rises - readings["rise"]) / readings["near"], 0.0)
    rows[rows.scratch][:] = change
    return math.isfinite(f + change.sum())


def in_box(rows: RowSpace, product: Product) -> Product:
    """A variable whose slope is 0 on its bound is free, but can move only one way. So it moves
    twice as far, in whichever of two opposite steps takes it inward."""

    def is_on_bound(xp: Any, h: Any, x: Any, lower: Any, upper: Any) -> Any:
        return xp.minimum(x - lower, upper - x) < ON_BOUND * h

    if not rows.box:
        return product
    rows.apply(rows.free, is_on_bound, rows.intervals, rows.x, *rows.box)
    if not rows.largest(rows.free):
        return product

    def both_ways(step: float) -> bool:
        rows.apply(rows.d, lambda xp, d, on_bound: d * (1 + on_bound), rows.d, rows.free)
        is_finite = product(-step)
        rows.combine(rows.g_free, 1.0, rows.scratch, 0.0)
        is_finite = is_finite and product(step)
        rows.combine(rows.scratch, -0.5, rows.g_free, 0.5)
        rows.apply(rows.d, lambda xp, d, on_bound: d / (1 + on_bound), rows.d, rows.free)
        return is_finite

    return both_ways


def change(point: Snapshot, probes: Probes, step: Vector) -> Vector:
    """`H step`, by a difference of gradients. NaN if f is not finite there."""
    g = probes.at(point.inside(point.x + step))[1]
    return np.full(step.size, math.nan) if g is None else g - point.g
