"""Whether a wrong gradient explains a failure, asked of f along one line, so on the host."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._errands import gradient_check
from ..._state import SINGLE_EPS
from ..._vectors.array_api.operations import Array, clipped

SINGLE_REACH = 100.0  # float64's differences would be too short for float32 to resolve


def is_to_blame(
    library: Any,
    value: Callable[[Array], float],
    x: Array,
    f: float,
    g: Array,
    box: tuple[Array, Array] | None,
) -> bool:
    """As `gradient_check.is_to_blame`, which sees one variable t, now at 1."""
    xp, (lower, upper) = library.xp, box or (None, None)

    def room(along: Array) -> float:
        gaps = xp.where(along > 0, upper, lower) - x
        return library.to_float(xp.min(xp.where(along != 0, xp.abs(gaps / along), math.inf)))

    with library.unchecked():
        d = xp.where(x == xp.where(g < 0, upper, lower), 0.0, -g) if box else -g
        floor = min(1.0, library.largest(x) or 1.0)
        fastest = library.largest(d / xp.where(xp.abs(x) > floor, xp.abs(x), floor))
        if not 0 < fastest < math.inf:
            return False
        d = library.settle(d / fastest * (SINGLE_REACH if library.eps == SINGLE_EPS else 1.0))
        ends = (np.array([1 - room(-d)]), np.array([1 + room(d)])) if box else None

    def on_line(t: Array) -> float:
        return value(clipped(xp, x + float(t[0] - 1) * d, lower, upper))

    return gradient_check.is_to_blame(on_line, np.ones(1), f, np.array([library.dot(g, d)]), ends)
