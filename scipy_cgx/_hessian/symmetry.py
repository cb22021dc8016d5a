"""Finding the variables that a symmetry may be holding on a saddle.

From a start in general position a run does not end on a saddle: Lee, Simchowitz, Jordan and Recht
(2016). It does if the start shares a symmetry with f, since no gradient then breaks it. Variables
that the symmetry exchanges stay equal in size, and those that it reflects keep a slope of 0.
"""

import math
from typing import Any

from .._differences.rows import RowSpace

WIDEST_TIE = 1e-9  # of a variable's size: rounding may have parted two that began equal
CHANCE = 1e-3  # about how often any two of n unrelated variables may pass for a tie


def confine(rows: RowSpace, gradient: int) -> bool:
    """Keep the intervals of only those variables, if there are any. Returns whether there are."""
    width = min(WIDEST_TIE, CHANCE / rows.v.n**2)
    rows.apply(
        rows.d, lambda xp, x, h: xp.where(h > 0, xp.abs(x), h + math.inf), rows.x, rows.intervals
    )
    if (sizes := rows.sorted(rows.d)) is None:
        return True  # they cannot be told, so all are suspects
    tied = sizes[:-1][(sizes[:-1] >= (1 - width) * sizes[1:]) & (sizes[1:] < math.inf)]

    def suspects(xp: Any, h: Any, x: Any, g: Any) -> Any:
        is_suspect, size = g == 0, xp.reshape(xp.abs(x), (-1,))
        if tied.shape[0]:
            nearest = xp.take(tied, xp.searchsorted(tied[:-1], (1 - width) * size))
            is_suspect |= xp.reshape(xp.abs(nearest - size) <= width * size, x.shape)
        return xp.where(is_suspect, h, xp.zeros_like(h))

    rows.apply(rows.d, suspects, rows.intervals, rows.x, gradient)
    if has_any := rows.largest(rows.d) > 0:
        rows.combine(rows.intervals, 1.0, rows.d, 0.0)
    return has_any
