"""Whether a run may scale its variables.

Scaling takes a run out of the span of its gradients. Where the minimisers form a flat set, it then
ends far from the nearest one, and where a ridge is all that makes it unique, scaling spreads that
one curvature over many. Such a Hessian is far from diagonal, which the signs of a product with a
random vector show. So the variables are scaled if that is all they need, or if they must be.
"""

import math
from typing import Any

from .._check import balancing
from .._check.probes import Probes
from .._check.rows import RowSpace

# The share of a product's signs that are the vector's own, for a least-squares problem with as many
# rows as variables. Fewer rows give less.
SQUARE = 0.84
SPREAD = 2.5  # deviations of that share, in a sample
FIRST_LOOK = 0.1  # of the last step's length
EXTREME = 1e9  # the longest interval over the shortest: pairs cannot bridge its square


def _is_nearly_diagonal(rows: RowSpace, probes: Probes) -> bool:
    if not balancing.random_product(rows, probes, 0):
        return False
    rows.apply(rows.d, lambda xp, d, y: xp.sign(d) * xp.sign(y), rows.d, rows.scratch)
    rows.apply(rows.scratch, lambda xp, signs: xp.abs(signs), rows.d)
    count = max(rows.dot(rows.d, rows.d), 1.0)
    share = (1 + rows.dot(rows.d, rows.scratch) / count) / 2
    return share >= min(SQUARE + SPREAD * math.sqrt(SQUARE * (1 - SQUARE) / count), 1.0)


def learned_will_do(rows: RowSpace, probes: Probes) -> bool:
    """In one call, by a move that the learned diagonal shapes."""
    run = probes.run
    size = FIRST_LOOK * run.step.length / math.sqrt(rows.v.n * rows.largest(rows.diagonal))

    def intervals(xp: Any, diagonal: Any, x: Any, g: Any) -> Any:
        h = xp.minimum(size * xp.sqrt(diagonal), balancing.reach(xp, x))
        return xp.where(g == 0, g, h)  # a zero is how a library holds a variable

    rows.apply(rows.x_best, intervals, rows.diagonal, rows.x, rows.g)
    balancing.hold_pressed(rows)
    return _is_nearly_diagonal(rows, probes)


def measured_will_do(rows: RowSpace, probes: Probes) -> bool:
    """Given the intervals in `x_best`."""
    rows.apply(rows.d, lambda xp, h: xp.where(h > 0, 1 / h, h), rows.x_best)
    is_extreme = rows.largest(rows.d) * rows.largest(rows.x_best) > EXTREME
    return is_extreme or _is_nearly_diagonal(rows, probes)
