"""The memory of `work.py`, as Python sees it, and the part of it that results keep."""

import math
import sys
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._numba.records import address
from .._state import Check
from . import work
from .calls import Vector
from .point import Point

# For a variable that f ignores. It is finite, since inf times 0 would spoil every product.
UNKNOWN_VARIANCE = math.sqrt(sys.float_info.max)
KEPT_VECTORS = work.LANDMARK + 1
COPIED_FROM = 20  # variables: a result does not hold on to more working space than theirs
# The vectors that outlast a check, and the model's rows and their duals. All are flat.
Model = tuple[Vector, Vector, Vector]
_LINE = np.dtype(work.Line)


class Workspace:
    vectors: Any = None  # and then the lines
    matrices: Any = None

    def __init__(self, point: Point) -> None:
        self.point, self.n = point, point.n

    def allocate(self, with_matrices: bool) -> None:
        p, n = self.point, self.n
        if self.vectors is None:
            size = work.vector_doubles(n)
            self.vectors = np.zeros(size + 2 * n * work.LINE_DOUBLES)
            p.vectors = address(self.vectors)
            p.lines = p.vectors + 8 * size
        if with_matrices and self.matrices is None:
            self.matrices = np.zeros(work.matrix_doubles(n))
            p.matrices = address(self.matrices)

    def __getitem__(self, which: int) -> Vector:
        return self.vectors[which * self.n : (which + 1) * self.n]

    def matrix(self, which: int, rows: int) -> Vector:
        return self.matrices[which * self.n**2 :][: rows * self.n].reshape(rows, self.n)

    def axes(self) -> Any:
        """The axes' lines, as an array of records."""
        return np.frombuffer(self.vectors, _LINE, self.n, 8 * work.vector_doubles(self.n))

    def model(self, check: Check) -> Model | None:
        n = self.n
        if not (check.has_intervals or check.rank >= 0):
            return None
        size = n * max(check.rank, 0)
        matrices = self.matrices if size else self.vectors
        kept = self.vectors[: KEPT_VECTORS * n], matrices[:size], matrices[n * n : n * n + size]
        return (kept[0].copy(), kept[1].copy(), kept[2].copy()) if n > COPIED_FROM else kept

    def take_up(self, check: Check, stored: Mapping[str, Any]) -> None:
        if check.has_intervals or check.rank >= 0:
            self.allocate(check.rank >= 0)
            vectors, *matrices = stored["model"]
            self.vectors[: KEPT_VECTORS * self.n] = vectors
            for which, rows in enumerate(matrices if check.rank >= 0 else ()):
                self.matrix(which, check.rank)[:] = np.reshape(rows, (check.rank, self.n))


def covariance(basis: Vector, curvatures: Vector, is_fixed: Any) -> Vector:
    """The measured inverse Hessian, of one problem or of a stack of them."""
    with np.errstate(all="ignore"):
        matrix = basis.swapaxes(-1, -2) @ basis
    variances = np.einsum("...ii->...i", matrix)
    variances += np.where((curvatures > 0) | is_fixed, 0.0, UNKNOWN_VARIANCE)
    return matrix
