"""Products with the Hessian. Each leaves `H (step d)` in `scratch`, and returns whether it could.

Their sources are, in order: the user's `hess` and `hessp` (see `given.py`), differences of
gradients, and differences of values.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._differences.calls import Probes
from .._differences.point import Point, Vector
from .._differences.rows import RowSpace
from .given import Hessians

Product = Callable[[float], bool]  # given the step
ON_BOUND = 0.1  # of its interval: the room of a variable that cannot move both ways


def difference(rows: RowSpace, probes: Probes, step: float) -> bool:
    if not math.isfinite(probes.along_d(step)):
        return False
    rows.combine(rows.scratch, -1.0, rows.g, 1.0)
    if rows.box and not rows.largest(rows.scratch) < math.inf:
        # The slope of a variable that stays on its bound may be infinite, and does not matter.
        rows.apply(rows.scratch, lambda xp, y, d: xp.where(d == 0, d, y), rows.scratch, rows.d)
    return rows.largest(rows.scratch) < math.inf


def of_gradients(
    rows: RowSpace, probes: Probes, point: Callable[[], Point], hessians: Hessians | None
) -> Product:
    """By the user's Hessian if that is confirmed. `x_best` holds intervals."""
    differences = functools.partial(difference, rows, probes)
    given = hessians.at(point(), probes, rows[rows.x_best]) if hessians else None
    if not (given and given.is_confirmed):
        return differences

    def exactly(step: float) -> bool:
        move = step * rows[rows.d]
        if rows.box:
            move = move.clip(*(rows[limit] - rows[rows.x] for limit in rows.box))
        rows[rows.scratch][:] = change = given.product(move)
        return bool(np.isfinite(change).all()) or differences(step)

    return exactly


def of_values(rows: RowSpace, probes: Probes, point: Point, axes: Any, step: float) -> bool:
    """At a call for each free variable."""
    x, readings = point.inside(point.x + step * rows[rows.d]), axes["reading"]
    probes.reserve(axes["is_free"].sum() + 1)
    f = probes.at(point, x)[0]
    nodes = np.where(axes["is_free"], point.inside(x + readings["near"]), x)
    rises = np.where(nodes != x, probes.along_axes(point, x, nodes, rows.store) - f, 0.0)
    change = np.where(axes["is_free"], (rises - readings["rise"]) / readings["near"], 0.0)
    rows[rows.scratch][:] = change
    return math.isfinite(f + change.sum())


def in_box(rows: RowSpace, product: Product) -> Product:
    """A variable whose slope is 0 on its bound is free, but can move only one way. So it moves
    twice as far, in whichever of two opposite steps takes it inward. `x_best` holds intervals."""

    def is_on_bound(xp: Any, h: Any, x: Any, lower: Any, upper: Any) -> Any:
        return xp.minimum(x - lower, upper - x) < ON_BOUND * h

    if not rows.box:
        return product
    rows.apply(rows.free, is_on_bound, rows.x_best, rows.x, *rows.box)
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


def change(point: Point, probes: Probes, step: Vector) -> Vector:
    """`H step`, by a difference of gradients. NaN if f is not finite there."""
    g = probes.at(point, point.inside(point.x + step))[1]
    return np.full(step.size, math.nan) if g is None else g - point.g
