"""Whether a run may scale its variables.

Scaling takes a run out of the span of its gradients. Where the minimisers form a flat set, it then
ends far from the nearest one, and where a ridge is all that makes it unique, scaling spreads that
one curvature over many. Such a Hessian is far from diagonal, which the signs of a product with a
random vector show. So the variables are scaled if that is all they need, or if they must be.
"""

import math
from typing import Any

from .._check import handover
from .._errands import balancing, matrix_free, products
from .._errands.probes import Probes
from .._errands.rows import RowSpace
from .._metric import learning
from .._metric.pairs import rows_of
from .._numba.interpreter import View

# The share of a product's signs that are the vector's own, for a least-squares problem with as many
# rows as variables. Fewer rows give less.
SQUARE = 0.84
SPREAD = 2.5  # deviations of that share, in a sample
FIRST_LOOK = 0.1  # of the last step's length
EXTREME = 1e9  # the longest interval over the shortest: pairs cannot bridge its square


def _is_nearly_diagonal(rows: RowSpace, probes: Probes) -> bool:
    """By the product with d, which has random signs."""
    if not products.difference(rows, probes, 1.0):
        return False
    rows.apply(rows.d, lambda xp, d, y: xp.sign(d) * xp.sign(y), rows.d, rows.scratch)
    rows.apply(rows.scratch, lambda xp, signs: xp.abs(signs), rows.d)
    count = max(rows.dot(rows.d, rows.d), 1.0)
    share = (1 + rows.dot(rows.d, rows.scratch) / count) / 2
    return share >= min(SQUARE + SPREAD * math.sqrt(SQUARE * (1 - SQUARE) / count), 1.0)


def try_learned(rows: RowSpace, probes: Probes) -> None:
    """In one call. Its move is far longer than the error of an interpolated iterate."""
    s: Any = View(rows.s)
    size = FIRST_LOOK * s.progress.step.length / math.sqrt(rows.v.n * rows.largest(rows.diagonal))

    def move(xp: Any, u: Any, diagonal: Any, x: Any, g: Any, *box: Any) -> Any:
        h = xp.minimum(size * xp.sqrt(diagonal), balancing.reach(xp, x))
        stays = g == 0  # a zero is how a library holds a variable
        if box:
            stays |= (x - h < box[0]) | (x + h > box[1])
        return xp.where(stays, xp.zeros_like(h), u * h)

    rows.scatter(rows.d, 0)
    rows.apply(rows.d, move, rows.d, rows.diagonal, rows.x, rows.g, *rows.box)
    if _is_nearly_diagonal(rows, probes):
        change = rows_of(s, 0)[1]
        rows.apply(rows.d, lambda xp, y, diagonal: y * diagonal, change, rows.diagonal)
        learning.allow_diagonal(s, rows.dot(change, rows.d))


def try_measured(rows: RowSpace, probes: Probes) -> None:
    s: Any = View(rows.s)
    handover.make_iterate_best(s, True)  # its rows are needed, and it is all but this one
    target, promise = balancing.measure_intervals(rows, probes)
    rows.apply(rows.d, lambda xp, h: xp.where(h > 0, 1 / h, h), rows.x_best)
    is_extreme = rows.largest(rows.d) * rows.largest(rows.x_best) > EXTREME
    balancing.random_direction(rows, probes, 0)
    if 0 < promise < math.inf and (is_extreme or _is_nearly_diagonal(rows, probes)):
        matrix_free.rebase(rows, target, promise / rows.v.n)
        s.progress.step.length, s.progress.check.opening = 0.0, handover.SHORT_OPENING
