"""Looking for negative curvature with products alone.

Conjugate gradients on a random right-hand side are Lanczos's method, in a form that stores no basis
and has the direction at hand: Royer, O'Neill and Wright (2020). A pivot that is not positive shows
negative curvature. While there is none, the residual's part along any eigenvector of negative
curvature can only grow, so a small residual shows that the right-hand side had next to no such
part. For uniform random numbers in [-1, 1], a part below t has probability at most t sqrt(2): Ball
(1986).
"""

import math

from .._differences.rows import RowSpace
from .products import Product

LEAST_PART = 0.007  # the residual that ends the search, which then errs once in a hundred times
SHIFT = 1e-6  # keeps a singular Hessian's pivots positive, where each variable's own curvature is 1
SEED = 100  # of the right-hand side: not one of those that measured the intervals


def _one_interval(rows: RowSpace) -> float:
    """The intervals' geometric mean. It leaves 1 in the place of each, and in the row `free`."""
    h = rows.intervals
    rows.apply(rows.scratch, lambda xp, h: xp.where(h > 0, xp.log(h), h), h)
    rows.apply(h, lambda xp, h: xp.sign(h), h)
    if rows.lower:
        rows.combine(rows.free, 1.0, h, 0.0)
    return math.exp(rows.dot(rows.scratch, h) / max(rows.dot(h, h), 1.0))


def negative_curvature(rows: RowSpace, product: Product, target: float, most: int) -> float:
    """Leave a direction of negative curvature in d and return a step along it, or return 0.

    It makes at most `most` products. The second differences over the intervals are `target`.
    """
    scale, residual, d, scratch, size = rows.intervals, rows.spare, rows.d, rows.scratch, 1.0
    rows.scatter(d, SEED)
    rows.apply(d, lambda xp, u, h: xp.where(h > 0, 2 * u - xp.sign(u), h), d, scale)
    if not residual:  # no room for the intervals as well, so one must do for all
        size, residual, scale = _one_interval(rows), scale, rows.free

    def rescale(row: int, power: int) -> None:
        if scale:
            rows.apply(
                row, lambda xp, u, h: xp.where(h > 0, u * (size * h) ** power, h), row, scale
            )
        else:
            rows.combine(row, size**power, row, 0.0)

    def curvature() -> float:
        """That along d, which is in the scaled variables. It leaves the product in `scratch`."""
        step = 1 / (rows.largest(d) or math.nan)
        rescale(d, 1)
        is_finite = step < math.inf and product(step)
        rescale(d, -1)
        rescale(scratch, 1)
        rows.combine(scratch, SHIFT, d, 1 / step / target)
        return rows.dot(d, scratch) if is_finite else math.nan

    def improved_step() -> float:
        """The first such direction barely curves down. Those of its variables that do so by
        themselves may make a better one."""
        rows.combine(residual, 1.0, d, 0.0)
        rows.apply(d, lambda xp, d, y: xp.where(d * y < 0, d, xp.zeros_like(d)), d, scratch)
        if not curvature() <= 0:
            rows.combine(d, 1.0, residual, 0.0)
        step = 1 / rows.largest(d)
        rescale(d, 1)
        return step

    rows.combine(residual, 1.0, d, 0.0)
    rr = rows.dot(d, d)
    for _ in range(most if rr else 0):
        if (pivot := curvature()) <= 0:
            return improved_step()
        if not pivot < math.inf:
            break
        rows.combine(residual, -rr / pivot, scratch, 1.0)
        before, rr = rr, rows.dot(residual, residual)
        if not math.inf > math.sqrt(rr) > LEAST_PART:
            break
        rows.combine(d, 1.0, residual, rr / before)
    return 0.0
