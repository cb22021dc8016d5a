"""The loop's own vectors, for Python to measure in. That takes no memory, and suits any library."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._numba.interpreter import View
from .._state import AT_ITERATE, FRESH_DIRECTION, State
from .._vectors import operations as vec

MOST_NAMED = 5  # variables, in a message


class RowSpace:
    """`store` holds the rows. Their numbers are attributes, as in `rows.g`."""

    def __init__(self, s: State, store: Any) -> None:
        self.s, self.store, self.numbers = s, store, s.vectors.rows
        self.box = (self.lower, self.upper) if self.lower else ()
        self.v: Any = View(s.vectors)

    def __getattr__(self, name: str) -> int:
        return int(getattr(self.numbers, name))

    def __getitem__(self, row: int) -> Any:
        vec.flush(self.v)
        return self.store[row]

    def borrow_direction(self) -> int:
        """The row d, for a ray or a product. The loop then forms its direction afresh."""
        self.s.progress.phase = FRESH_DIRECTION
        return self.d

    def borrow_best(self) -> None:
        """Take the rows of the best point as `intervals` and `spare`, and the direction too.

        The iterate becomes the best point, which it all but is. `spare` is 0 if the run has none.
        """
        best, here = self.s.progress.best, self.s.progress.iterate
        best.place, best.has_gradient, best.step = AT_ITERATE, True, 0.0
        best.f, best.lowest_f, best.gnorm = here.f, here.f, here.gnorm
        self.intervals, self.spare = self.x_best, self.g_best
        self.borrow_direction()

    def apply(self, target: int, function: Callable[..., Any], *sources: int) -> None:
        """Set a row to the element-wise `function(xp, *rows)`, where `xp` is their namespace."""
        vec.flush(self.v)
        self.store.apply(target, function, *sources)

    def scatter(self, target: int, seed: int) -> None:
        """Fill a row with repeatable random numbers of either sign, from 0.5 to 1 in size."""
        vec.flush(self.v)
        self.store.scatter(target, seed)

    def combine(self, target: int, a: float, source: int, b: float) -> None:
        vec.combine(self.v, target, a, source, b)

    def dot(self, a: int, b: int) -> float:
        return float(vec.dot(self.v, a, b))

    def sorted(self, row: int) -> Any:
        """The row's elements in order, or None if its library cannot sort. It spoils the row."""
        vec.flush(self.v)
        return self.store.sorted(row)

    def length(self, row: int) -> Any:
        return np.sqrt(self.dot(row, row))  # NumPy's float, by which it is safe to divide

    def nonzero(self, row: int) -> list[int]:
        """The first few indices. Another library's array is not searched: -1 stands for some."""
        if not self.largest(row):
            return []
        if not isinstance(self[row], np.ndarray):
            return [-1]
        found: list[int] = []
        left = self[row].ravel() != 0
        while left.any() and len(found) < MOST_NAMED + 1:
            found.append(int(left.argmax()))
            left[found[-1]] = False
        return found

    def largest(self, row: int) -> float:
        vec.measure_largest(self.v, row)
        return float(vec.flush(self.v).largest)
