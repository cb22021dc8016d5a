"""Scaling many variables by their intervals, and whether to.

Scaling takes a run out of the span of its gradients. Where the minimisers form a flat set, it then
ends far from the nearest one, and where a ridge is all that makes it unique, scaling spreads that
one curvature over many. Such a Hessian is far from diagonal, which the signs of a product with a
random vector show. So the variables are scaled if that is all they need, or if they must be.
"""

import math
from typing import Any

from .._metric import learning
from .._numba.interpreter import View
from . import balancing, products
from .probes import Probes
from .rows import RowSpace

# The share of a product's signs that are the vector's own, for a least-squares problem with as many
# rows as variables. Fewer rows give less.
SQUARE = 0.84
SPREAD = 2.5  # deviations of that share, in a sample
EXTREME = 1e9  # the longest interval over the shortest: pairs cannot bridge its square


def is_nearly_diagonal(rows: RowSpace, probes: Probes) -> bool:
    """By the product with d, which has random signs."""
    if not products.difference(rows, probes, 1.0):
        return False
    rows.apply(rows.d, lambda xp, d, y: xp.sign(d) * xp.sign(y), rows.d, rows.scratch)
    rows.apply(rows.scratch, lambda xp, signs: xp.abs(signs), rows.d)
    count = max(rows.dot(rows.d, rows.d), 1.0)
    share = (1 + rows.dot(rows.d, rows.scratch) / count) / 2
    return share >= min(SQUARE + SPREAD * math.sqrt(SQUARE * (1 - SQUARE) / count), 1.0)


def would_help(rows: RowSpace, probes: Probes) -> bool:
    """Given the intervals, in `x_best`."""
    rows.apply(rows.d, lambda xp, h: xp.where(h > 0, 1 / h, h), rows.x_best)
    is_extreme = rows.largest(rows.d) * rows.largest(rows.x_best) > EXTREME
    balancing.random_direction(rows, probes, 0)
    return is_extreme or is_nearly_diagonal(rows, probes)


def rebase(rows: RowSpace, target: float, share: float) -> None:
    """From the intervals in `x_best`, held back as in `handover.py`."""
    root, old_scale = math.sqrt(target), rows.s.progress.pairs.scale

    def inverses(xp: Any, h: Any, x: Any, g: Any, old: Any) -> Any:
        inverse = (h / root) ** 2
        own_step = xp.abs(xp.where(h > 0, g, h)) * inverse
        length = xp.maximum(xp.where(x == 0, x + 1, xp.abs(x)), own_step)
        new = xp.minimum(inverse, length**2 / share)
        return xp.where(new > 0, new, old_scale * old)

    rows.apply(rows.diagonal, inverses, rows.x_best, rows.x, rows.g, rows.diagonal)
    rows.apply(rows.y_squares, lambda xp, diagonal: 1 / diagonal, rows.diagonal)
    learning.rebase(View(rows.s))  # type: ignore[arg-type]
