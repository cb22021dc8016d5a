"""The ways in which an inverse Hessian is held. Their fields are what users' pickles store."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
# Updating the diagonal alone needs no matrix, but loses entries far below the first estimate's.
_DIAGONAL_FROM_MATRIX_UP_TO = 500


@dataclass
class Matrix:
    matrix: Array

    def apply(self, columns: Array) -> Array:
        return self.matrix @ columns

    def dense(self) -> Array:
        return self.matrix.copy()

    def diagonal(self) -> Array:
        return self.matrix.diagonal().copy()


@dataclass
class Updates:
    """BFGS updates of `scale * first`, in the variables that are `free`, and 0 in the others."""

    n: int
    pairs: Sequence[Any] = ()  # (s, y), the oldest first
    scale: float = 1.0
    first: Any = 1.0  # a number, a diagonal, or a dense or sparse matrix
    free: Any = True  # or a mask

    @cached_property
    def _usable(self) -> list[tuple[Array, Array, float]]:
        """Each (s, y, s.y) that keeps the estimate positive definite in the free variables."""
        with np.errstate(all="ignore"):
            found = [(s, y, float(self._confined(s) @ y)) for s, y in self.pairs]
        return [(s, y, sy) for s, y, sy in found if 0 < sy < math.inf]

    def _confined(self, rows: Array) -> Array:
        return np.multiply(rows, self.free, dtype=np.result_type(rows, float))

    def _two_loop(self, rows: Array, count: int) -> Array:
        """With the oldest `count` pairs: Nocedal and Wright (2006), Algorithm 7.4."""
        pairs, q, alphas = self._usable[:count], self._confined(rows), []
        for s, y, sy in reversed(pairs):
            alphas.append(q @ s / sy)
            q -= np.multiply.outer(alphas[-1], self._confined(y))
        r = (self.first @ q.T).T if np.ndim(self.first) == 2 else self.first * q
        r = self._confined(self.scale * r)
        for (s, y, sy), alpha in zip(pairs, reversed(alphas), strict=True):
            r += np.multiply.outer(alpha - r @ y / sy, self._confined(s))
        return r

    def apply(self, columns: Array) -> Array:
        return self._two_loop(columns.T, len(self._usable)).T

    def dense(self) -> Array:
        half = self.apply(np.eye(self.n)) / 2
        return half + half.T

    def diagonal(self) -> Array:
        if self.n <= _DIAGONAL_FROM_MATRIX_UP_TO:
            return self.dense().diagonal().copy()
        first = self.first.diagonal() if np.ndim(self.first) == 2 else self.first
        diagonal = np.full(self.n, self.scale) * first
        for older, (s, y, sy) in enumerate(self._usable):  # that of their equation 6.17
            hy = self._two_loop(y, older)
            diagonal += s * ((1 + y @ hy / sy) / sy * s - 2 / sy * hy)
        return self._confined(diagonal)
