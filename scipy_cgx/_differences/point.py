"""The point that is checked, and how far from it a probe may go."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .work import NEARBY, REACH

Vector = NDArray[np.float64]


def largest(values: NDArray[Any]) -> float:
    """The maximum, or NaN if any is. On short arrays this is several times faster than `max`."""
    return values.ravel()[values.argmax()]


class Point(NamedTuple):
    x: Vector
    f: float
    g: Vector  # the user's, or an estimate
    size: Vector  # |x|
    travelled: Vector  # each variable's distance from its start
    extent: Vector  # the larger of those two
    box: tuple[Vector, Vector] | None
    eps: float  # of x, as f sees it

    def reach(self) -> Vector:
        return REACH * np.maximum(self.extent, 1.0)

    def multiple_within_radius(self, move: Vector) -> float:
        return 1 / largest(abs(move) / self.reach())

    def is_far(self, x: Vector) -> bool:
        """Whether the run has no cause to go there, so that f need not be defined."""
        return bool(largest(abs(x - self.x) - NEARBY * self.size) > 0)

    def inside(self, x: Vector) -> Vector:
        return x.clip(*self.box) if self.box else x

    def pressed(self, g: Vector) -> Any:
        """Which variables a gradient presses against their bounds."""
        if self.box is None:
            return np.zeros(self.x.size, bool)
        return (self.x <= self.box[0]) & (g > 0) | (self.x >= self.box[1]) & (g < 0)
