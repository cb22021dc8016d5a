"""The one provider of second derivatives: as a matrix over some moves, or as products.

Its sources are, in order: the user's `hess` and `hessp` (see `given.py`), differences of gradients,
and differences of values. `whole_hessian.py` makes a sparse matrix of its products.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.linalg.lapack import dpotrf

from .axes import Axes, not_held
from .intervals import Reading
from .point import Point, Vector
from .probes import EVERY, Change, Probes
from .rows import RowSpace

Product = Callable[[float], bool]  # `product`, given its step

BATCH = 2000  # points
DEFINITE = 1e-10  # the least eigenvalue of a Hessian whose diagonal is 1


class _Quadratic(Probes):
    """Answers in the objective's place, from its Hessian at one point."""

    def __init__(self, probes: Probes, point: Point, hessian: Any) -> None:
        super().__init__(probes.s, probes.objective, None, None)
        self.point, self.hessian = point, hessian

    def at(self, x: Vector, changes: Sequence[Change], far: bool) -> list[tuple[float, Any]]:
        point, found = self.point, []
        for index, value in changes:
            step = value - point.x[index]
            change = np.dot(self.hessian[:, index], step)
            rise = np.dot(point.g[index] + change[index] / 2, step)
            found.append((point.f + float(rise), point.g + change))
        return found


def source(point: Point, probes: Probes, steps: Vector) -> Probes:
    """What to measure a matrix with: the user's Hessian if it is confirmed and positive definite.
    Otherwise it is the objective, whose higher terms then matter."""
    given = probes.hessians.at(point, probes, steps) if probes.hessians else None
    if not (given and given.is_confirmed):
        return probes
    free = list(not_held(point, probes))
    hessian = given.formed(steps * np.isin(np.arange(steps.size), free))
    block = hessian[np.ix_(free, free)]
    scale = 1 / np.sqrt(block.diagonal())
    block = scale[:, None] * block * scale - DEFINITE * np.eye(len(free))
    is_definite = np.isfinite(block).all() and not dpotrf(block)[1]
    return _Quadratic(probes, point, hessian) if is_definite else probes


def products(rows: RowSpace, probes: Probes, point: Callable[[], Point]) -> Product:
    """`product`, by the user's Hessian if that is confirmed. `x_best` holds intervals."""
    differences = functools.partial(product, rows, probes)
    given = probes.hessians.at(point(), probes, rows[rows.x_best]) if probes.hessians else None
    if not (given and given.is_confirmed):
        return differences

    def exactly(step: float) -> bool:
        rows[rows.scratch][:] = change = given.product(step * rows[rows.d])
        return bool(np.isfinite(change).all()) or differences(step)

    return exactly


def matrix(
    point: Point, probes: Probes, free: Any, moves: Any, readings: Sequence[Reading], known: int = 0
) -> Any:
    """`moves @ H @ moves.T`, for rows of moves in the free variables, each with its reading.

    The first `known` are conjugate to one another, and only their second differences need be real.
    """
    if not probes.have_gradient:
        return _from_values(point, probes, free, moves, readings, known)
    changes = np.array([reading.change for reading in readings[known:]])
    measured = (changes if free.size == point.x.size else changes[:, free]) @ moves.T
    if not known:
        return measured
    hessian = np.diag([reading.second for reading in readings])
    hessian[known:], hessian[:known, known:] = measured, measured[:, :known].T
    return hessian


def _from_values(
    point: Point, probes: Probes, free: Any, moves: Any, readings: Sequence[Reading], known: int
) -> Any:
    """Mixed second differences. Along the axes they go one way. Along other directions, which are
    measured for their weakness, they go both ways, which cancels the cubic terms."""
    hessian = np.diag([reading.second for reading in readings])
    full = np.zeros((len(moves), point.x.size))
    full[:, free] = moves
    far = point.is_far(point.x + 2 * abs(full).max(0))
    is_central = [known > 0 and reading.nodes[-1] < 0 for reading in readings]
    pairs = [(i, j) for j in range(max(known, 1), len(moves)) for i in range(j)]
    for start in range(0, len(pairs), BATCH):
        batch = [(i, j, 0) for i, j in pairs[start : start + BATCH]]
        batch += [(i, j, 1) for i, j, _ in batch if is_central[i] and is_central[j]]
        first, second, back = np.array(batch).T
        nodes = point.inside(point.x + (1 - 2 * back)[:, None] * (full[first] + full[second]))
        found = probes.at(point.x, [(EVERY, node) for node in nodes], far)
        for (i, j, side), (f, _) in zip(batch, found, strict=True):
            term = f - point.f - readings[i].rises[side] - readings[j].rises[side]
            term = term if abs(term) < math.inf else 0.0
            hessian[i, j] = hessian[j, i] = (hessian[i, j] + term) / 2 if side else term
    return hessian


def product(rows: RowSpace, probes: Probes, step: float) -> bool:
    """`scratch = H (step d)`, by a difference of gradients. Returns whether f is finite there."""
    if not math.isfinite(probes.along_d(step)):
        return False
    rows.combine(rows.scratch, -1.0, rows.g, 1.0)
    return True


def product_of_values(
    rows: RowSpace, probes: Probes, point: Point, axes: Axes, step: float
) -> bool:
    """The same by differences of values, at a call for each free variable."""
    x = point.inside(point.x + step * rows[rows.d])
    free = [line.direction for line in axes.lines]
    steps = np.array([line.reading.nodes[0] for line in axes.lines])
    rises = np.array([line.reading.rises[0] for line in axes.lines])
    nodes = point.inside(x + np.bincount(free, steps, x.size))[free]
    changes = [(EVERY, x), *zip(free, nodes.tolist(), strict=True)]
    f, *values = (f for f, _ in probes.at(x, changes, far=True))
    rows[rows.scratch][:] = np.bincount(free, (np.subtract(values, f) - rises) / steps, x.size)
    return math.isfinite(f + sum(values))


def change(point: Point, probes: Probes, step: Vector) -> Vector:
    """`H step`, by a difference of gradients. NaN if f is not finite there."""
    g = probes.at_point(point, point.inside(point.x + step))[1]
    return np.full(step.size, math.nan) if g is None else g - point.g
