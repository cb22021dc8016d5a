"""The rows of a run, for the Python code that works on them whole."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..arguments.values import Vector

# A row is worked on in pieces, so that temporaries add next to nothing to the peak of memory.
LEAST_PIECE, MOST_PIECES = 2048, 128


class Store:
    more: Any = None  # the rows that the metric has grown into

    def __init__(self, vectors: Vector) -> None:
        self.vectors = vectors

    def __getitem__(self, row: int) -> Vector:
        split = len(self.vectors)
        return self.vectors[row] if row < split else self.more[row - split]

    def __setitem__(self, row: int, values: Any) -> None:
        self[row][:] = values

    def apply(self, target: int, function: Callable[..., Any], *sources: int) -> None:
        """Set a row to the element-wise `function(xp, *rows)`, where `xp` is their namespace."""
        n, result, rows = self.vectors.shape[1], self[target], [self[row] for row in sources]
        length = max(LEAST_PIECE, n // MOST_PIECES)
        for start in range(0, n, length):
            piece = slice(start, start + length)
            result[piece] = function(np, *(row[piece] for row in rows))

    def sorted(self, row: int) -> Vector:
        self[row].sort()
        return self[row]

    def scatter(self, target: int, seed: int) -> None:
        """Fill a row with repeatable random numbers of either sign, from 0.5 to 1 in size."""
        np.random.default_rng(seed).random(out=self[target])
        self.apply(target, lambda xp, u: xp.where(u < 0.5, u - 1, u), target)
