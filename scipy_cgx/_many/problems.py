"""What differs from problem to problem: the starts, the arguments in `each`, and the bounds."""

import math
from collections.abc import Iterator, Mapping, Set
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import Bounds

from .._front.arguments import values
from .._front.arguments.bounds import Box, read_bounds


class Problems(NamedTuple):
    starts: NDArray[Any]
    each: tuple[Any, ...]
    boxes: NDArray[np.float64] | None  # of shape (problems, 2, n), if each has its own

    @property
    def size(self) -> int:
        return len(self.starts)

    def own_args(self, k: int) -> tuple[Any, ...]:
        return tuple([data[k] for data in self.each])

    def own_box(self, k: int) -> Box | None:
        if self.boxes is None or np.isinf(self.boxes[k]).all():
            return None
        return self.boxes[k, 0], self.boxes[k, 1]

    def part(self, span: slice) -> "Problems":
        boxes = None if self.boxes is None else self.boxes[span]
        return Problems(self.starts[span], tuple(data[span] for data in self.each), boxes)

    def spans_of_one_plan(self) -> Iterator[slice]:
        """A problem whose limits are all infinite is solved as one without bounds."""
        is_free: Any = [] if self.boxes is None else np.isinf(self.boxes).all(axis=(1, 2))
        changes = (np.flatnonzero(np.diff(is_free)) + 1).tolist()
        return (slice(*ends) for ends in pairwise([0, *changes, self.size]))

    def spans(self, pieces: int, longest: int) -> Iterator[slice]:
        """About so many pieces, or more if they would be too long."""
        length = max(1, min(-(-self.size // pieces), longest))
        return (slice(at, min(at + length, self.size)) for at in range(0, self.size, length))


def _sequence(position: int, data: Any) -> Any:
    if hasattr(data, "iloc"):  # pandas would take k for a label
        return np.asarray(data)
    try:
        if not isinstance(data, str | bytes | Mapping | Set):
            len(data), data[:0]
            return data
    except TypeError:
        pass
    raise TypeError(
        f"each[{position}] must be an array or a list with an item for each problem, not "
        f"{data!r:.60}. What all the problems share goes in 'args'."
    )


def _boxes(bounds: Bounds, shape: tuple[int, ...]) -> NDArray[np.float64]:
    try:
        sides = [np.broadcast_to(side, shape).ravel() for side in (bounds.lb, bounds.ub)]
    except ValueError:
        raise ValueError(
            f"bounds have shape {np.shape(bounds.lb)}, which does not fit the problems' {shape}"
        ) from None
    n, size = math.prod(shape[1:]), math.prod(shape)
    box = size and read_bounds(Bounds(*sides), size, lambda i: f"{i % n} of problem {i // n}")
    limits = box or np.repeat([[-math.inf], [math.inf]], size, axis=1)
    return np.ascontiguousarray(np.reshape(limits, (2, shape[0], n)).swapaxes(0, 1))


def read_problems(x0: Any, each: Any, bounds: Any) -> Problems:
    each = each if isinstance(each, tuple | list) else (each,)
    each = tuple(_sequence(position, data) for position, data in enumerate(each))
    sizes = {f"each[{position}]": len(data) for position, data in enumerate(each)}
    starts = values.numbers("x0", x0)
    has_boxes = isinstance(bounds, Bounds) and np.ndim(bounds.lb) == max(starts.ndim, 2)
    if has_boxes and len(bounds.lb) != 1:
        sizes["bounds"] = len(bounds.lb)
    if starts.ndim > 1:
        sizes = {"x0": len(starts)} | sizes
    elif not sizes:
        raise ValueError(
            "x0 is one vector and 'each' is empty, so there is only one problem. Give x0 a row "
            "for each start, or 'each' the data that differ."
        )
    if len(set(sizes.values())) > 1:
        found = ", ".join(f"{name} has {size}" for name, size in sizes.items())
        raise ValueError(f"The first axis counts the problems, so it must agree: {found}")
    if starts.ndim <= 1:
        starts = np.broadcast_to(starts, (max(sizes.values()), starts.size))
    return Problems(starts, each, _boxes(bounds, starts.shape) if has_boxes else None)
