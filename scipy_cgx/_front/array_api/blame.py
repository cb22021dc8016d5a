"""Whether a wrong gradient explains a failure, asked of f along one line, so on the host."""

import math
from collections.abc import Callable
from typing import Any

from ..._differences.gradient_check import LONGEST_CHORD, is_wrong_along, longest_chord
from ..._state import SINGLE_EPS
from ..._vectors.array_api.operations import Array, clipped

SINGLE_WIDENING = 100.0  # a factor on the chord: float64's is too short for float32 to resolve


def is_to_blame(
    library: Any,
    value: Callable[[Array], float],
    x: Array,
    f: float,
    g: Array,
    box: tuple[Array, Array] | None,
) -> bool:
    """As `gradient_check.is_to_blame`."""
    xp, (lower, upper) = library.xp, box or (None, None)
    with library.unchecked():
        d = xp.where(x == xp.where(g < 0, upper, lower), 0.0, -g) if box else -g
        if not 0 < (largest := library.largest(d)) < math.inf:
            return False
        d = library.settle(d / largest)
        share = LONGEST_CHORD * (SINGLE_WIDENING if library.eps == SINGLE_EPS else 1.0)
        ahead, behind = (longest_chord(xp, library.to_float, x, way, box, share) for way in (d, -d))

    def ray(t: float) -> float:
        return value(clipped(xp, x + t * d, lower, upper))

    return is_wrong_along(ray, f, library.dot(g, d), ahead, behind)
