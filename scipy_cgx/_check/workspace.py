"""The check's working memory, as Python sees it, and the part of it that results keep."""

import math
import sys
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._differences import work as layout
from .._differences.point import Vector
from .._numba import lapack
from .._numba.records import address
from .._state import State
from .records import Line

# For a variable that f ignores. It is finite, since inf times 0 would spoil every product.
UNKNOWN_VARIANCE = math.sqrt(sys.float_info.max)
KEPT_VECTORS = layout.LANDMARK + 1
COPIED_FROM = 20  # variables: a result does not hold on to more working space than theirs
# The vectors that outlast a check, and the model's rows and their duals. All are flat.
Model = tuple[Vector, Vector, Vector]


class Workspace:
    vectors: Any = None  # and then the lines
    matrices: Any = None

    def __init__(self, s: State) -> None:
        self.s, self.n = s, s.vectors.n

    def allocate(self, with_matrices: bool) -> None:
        exam, n = self.s.exam, self.n
        if self.vectors is None:
            size = layout.vector_doubles(n)
            self.vectors = np.zeros(size + layout.line_doubles(n))
            exam.vectors = address(self.vectors)
            exam.lines = exam.vectors + 8 * size
        if with_matrices and self.matrices is None:
            self.matrices = np.zeros(layout.matrix_doubles(n))
            exam.matrices, exam.eigen.routine = address(self.matrices), lapack.routine()

    def __getitem__(self, which: int) -> Vector:
        return self.vectors[which * self.n : (which + 1) * self.n]

    def matrix(self, which: int, rows: int) -> Vector:
        return self.matrices[which * self.n**2 :][: rows * self.n].reshape(rows, self.n)

    def axes(self) -> Any:
        """Their lines, as an array of records."""
        return np.frombuffer(
            self.vectors, np.dtype(Line), self.n, 8 * layout.vector_doubles(self.n)
        )

    def model(self) -> Model | None:
        check, n = self.s.progress.check, self.n
        if not (check.has_intervals or check.rank >= 0):
            return None
        size = n * max(check.rank, 0)
        matrices = self.matrices if size else self.vectors
        kept = self.vectors[: KEPT_VECTORS * n], matrices[:size], matrices[n * n : n * n + size]
        return (kept[0].copy(), kept[1].copy(), kept[2].copy()) if n > COPIED_FROM else kept

    def take_up(self, stored: Mapping[str, Any]) -> None:
        check = self.s.progress.check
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
