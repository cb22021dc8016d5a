"""Whether a run may scale its variables. `_errands/scaling.py` has the test."""

import math
from typing import Any

from .._check import handover
from .._errands import balancing, scaling
from .._errands.probes import Probes
from .._errands.rows import RowSpace
from .._metric import learning
from .._metric.pairs import rows_of
from .._numba.interpreter import View

FIRST_LOOK = 0.1  # of the last step's length


def try_learned(rows: RowSpace, probes: Probes) -> None:
    """In one call. Its move is far longer than the error of an interpolated iterate."""
    s: Any = View(rows.s)
    size = (
        FIRST_LOOK
        * float(s.progress.step.length)
        / math.sqrt(rows.v.n * rows.largest(rows.diagonal))
    )

    def move(xp: Any, u: Any, diagonal: Any, x: Any, g: Any, *box: Any) -> Any:
        h = xp.minimum(size * xp.sqrt(diagonal), balancing.reach(xp, x))
        stays = g == 0  # a zero is how a library holds a variable
        if box:
            stays |= (x - h < box[0]) | (x + h > box[1])
        return xp.where(stays, xp.zeros_like(h), u * h)

    rows.scatter(rows.d, 0)
    rows.apply(rows.d, move, rows.d, rows.diagonal, rows.x, rows.g, *rows.box)
    if scaling.is_nearly_diagonal(rows, probes):
        change = rows_of(s, 0)[1]
        rows.apply(rows.d, lambda xp, y, diagonal: y * diagonal, change, rows.diagonal)
        learning.allow_diagonal(s, rows.dot(change, rows.d))


def try_measured(rows: RowSpace, probes: Probes) -> None:
    s: Any = View(rows.s)
    handover.make_iterate_best(s, True)  # its rows are needed, and it is all but this one
    target, promise = balancing.measure_intervals(rows, probes)
    if 0 < promise < math.inf and scaling.would_help(rows, probes):
        scaling.rebase(rows, target, promise / rows.v.n)
        s.progress.step.length, s.progress.check.opening = 0.0, handover.SHORT_OPENING
