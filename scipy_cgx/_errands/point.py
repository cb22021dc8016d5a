"""The point that is checked, and how far from it a probe may go."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Vector = NDArray[np.float64]

REACH = 0.5  # of the largest of a variable's size, the distance that it has come, and 1
NEARBY = 0.01  # of a variable's size
LEAST_SPAN = 1e-6  # of f, whose size may be all offset


def largest(values: NDArray[Any]) -> float:
    """The maximum, or NaN if any is. On short arrays this is several times faster than `max`."""
    return values.ravel()[values.argmax()]


def span_of(f: float, reduction: float) -> float:
    """The change of f over which it is probably far from a parabola."""
    return max(min(reduction, abs(f)), LEAST_SPAN * abs(f))


class Point(NamedTuple):
    x: Vector
    f: float
    g: Vector  # the user's, or an estimate
    reduction: float  # of f since the start
    size: Vector  # |x|
    travelled: Vector  # each variable's distance from its start
    extent: Vector  # the larger of those two
    box: tuple[Vector, Vector] | None
    eps: float  # of x, as f sees it

    def reach(self) -> Vector:
        return REACH * np.maximum(self.extent, 1.0)

    def multiple_within_reach(self, move: Vector) -> float:
        return 1 / largest(abs(move) / self.reach())

    def is_far(self, x: Vector) -> bool:
        """Whether the run has no cause to go there, so that f need not be defined."""
        return bool(largest(abs(x - self.x) - NEARBY * self.size) > 0)

    def inside(self, x: Vector) -> Vector:
        return x.clip(*self.box) if self.box else x

    def pressed(self, g: Vector, zero_too: bool = False) -> Any:
        """Which variables a gradient presses against their bounds."""
        if self.box is None:
            return np.zeros(self.x.size, bool)
        down, up = (g >= 0, g <= 0) if zero_too else (g > 0, g < 0)
        return (self.x <= self.box[0]) & down | (self.x >= self.box[1]) & up


class Move(NamedTuple):
    x: Vector | float  # or a step along the loop's direction
    f: float
    g: Vector | None = None  # None: the loop must evaluate it

    @classmethod
    def to(cls, x: Vector, f: float, g: Vector | None) -> "Move":
        return cls(x, f, g if g is not None and np.isfinite(g).all() else None)
