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
LEAST_PIECE, MOST_PIECES = 4096, 32  # of the sorted sizes, so that temporaries take little memory


def confine(rows: RowSpace, gradient: int) -> bool:
    """Keep the intervals of only those variables, if there are any. Returns whether there are."""
    width = min(WIDEST_TIE, CHANCE / rows.v.n**2)
    rows.apply(
        rows.d, lambda xp, x, h: xp.where(h > 0, xp.abs(x), h + math.inf), rows.x, rows.intervals
    )
    if (sizes := rows.sorted(rows.d)) is None:
        return True  # they cannot be told, so all are suspects
    n, piece = rows.v.n, max(LEAST_PIECE, rows.v.n // MOST_PIECES)
    pieces = (sizes[start : min(start + piece + 1, n)] for start in range(0, n - 1, piece))
    has_ties = any(
        some[:-1][(some[:-1] >= (1 - width) * some[1:]) & (some[1:] < math.inf)].shape[0]
        for some in pieces
    )

    def suspects(xp: Any, h: Any, x: Any, g: Any) -> Any:
        is_suspect, size = g == 0, xp.reshape(xp.abs(x), (-1,))
        if has_ties:  # a variable is tied if two of the sizes lie within the width of its own
            first = xp.searchsorted(sizes, (1 - width) * size)
            last = xp.searchsorted(sizes, (1 + width) * size, side="right")
            is_suspect |= xp.reshape(last - first > 1, x.shape)
        return xp.where(is_suspect, h, xp.zeros_like(h))

    rows.apply(rows.scratch, suspects, rows.intervals, rows.x, gradient)
    if has_any := rows.largest(rows.scratch) > 0:
        rows.combine(rows.intervals, 1.0, rows.scratch, 0.0)
    return has_any
