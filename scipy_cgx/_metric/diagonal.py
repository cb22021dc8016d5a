"""A measured diagonal for many variables, if the Hessian is nearly diagonal or the units extreme.

`_loop/look.py` says why scaling does harm otherwise.
"""

import math
from typing import Any

from .._check import warm_start as handover
from .._differences import balancing
from .._differences.calls import Probes
from .._differences.rows import RowSpace
from .._hessian import products
from .._numba.interpreter import View
from . import learning
from .diagonality import are_a_diagonals

EXTREME = 1e9  # the longest interval over the shortest: pairs cannot learn so wide a spread


def _is_nearly_diagonal(rows: RowSpace, probes: Probes) -> bool:
    """By the product with d, which has random signs."""
    if not products.difference(rows, probes, 1.0):
        return False
    rows.apply(rows.d, lambda xp, d, y: xp.sign(d) * xp.sign(y), rows.d, rows.scratch)
    rows.apply(rows.scratch, lambda xp, signs: xp.abs(signs), rows.d)
    count = rows.dot(rows.d, rows.d)
    return are_a_diagonals((count + rows.dot(rows.d, rows.scratch)) / 2, count)


def would_help(rows: RowSpace, probes: Probes) -> bool:
    """Given the intervals, in `x_best`."""
    rows.apply(rows.d, lambda xp, h: xp.where(h > 0, 1 / h, h), rows.x_best)
    is_extreme = rows.largest(rows.d) * rows.largest(rows.x_best) > EXTREME
    balancing.random_direction(rows, probes, 0)
    return is_extreme or _is_nearly_diagonal(rows, probes)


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


def try_intervals(rows: RowSpace, probes: Probes) -> None:
    s: Any = View(rows.s)
    handover.make_iterate_best(s, True)  # its rows are needed, and it is all but this one
    target, promise = balancing.measure_intervals(rows, probes)
    if 0 < promise < math.inf and would_help(rows, probes):
        rebase(rows, target, promise / rows.v.n)
        s.progress.step.length, s.progress.check.opening = 0.0, handover.SHORT_OPENING
