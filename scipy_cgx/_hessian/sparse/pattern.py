"""A Hessian's pattern, and its columns in groups that one product can measure together.

A pattern is a symmetric CSR matrix with a full diagonal. Only where it has entries matters.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

Vector = NDArray[np.float64]
Indices = NDArray[np.integer]
Mask = NDArray[np.bool_]
Matrix = Any  # SciPy's csr_array
Product = Callable[[Vector], Vector]  # the Hessian times a step

DENSE_RATIO = 4  # times the median length: a longer row would force too many colours
SPARE_COLOURS = 1.5  # times the fewest colours possible: what `_by_remainder` may use


def diagonal_matrix(values: NDArray[Any]) -> Matrix:
    """SciPy 1.11 has no `diags_array`."""
    return sparse.dia_array((values, 0), 2 * values.shape).tocsr()


def symmetric_pattern(entries: Any) -> Matrix:
    entries = sparse.csr_array(entries, dtype=bool)
    pattern = entries + entries.T + diagonal_matrix(np.ones(entries.shape[0], bool))
    pattern.sort_indices()
    return pattern


def row_of_entries(matrix: Matrix) -> Indices:
    return np.arange(matrix.shape[0], dtype=matrix.indices.dtype).repeat(np.diff(matrix.indptr))


def dense_rows(matrix: Matrix) -> Mask:
    """Those that are better measured, and eliminated, apart from the rest."""
    n, lengths = matrix.shape[0], np.diff(matrix.indptr)
    return lengths > min(max(DENSE_RATIO * np.median(lengths), math.sqrt(n)), n / 2)


def submatrix(matrix: Matrix, indices: Indices | Mask) -> Matrix:
    return matrix[indices][:, indices]


def _by_remainder(pattern: Matrix) -> Indices | None:
    """Column j gets colour j mod p, if the diagonals' offsets all differ modulo some small p."""
    n, longest = pattern.shape[0], np.diff(pattern.indptr).max(initial=1)
    offsets = np.flatnonzero(np.bincount(pattern.indices - row_of_entries(pattern) + n))
    for period in range(max(offsets.size, 1), int(SPARE_COLOURS * longest) + 3):
        if np.unique(offsets % period).size == offsets.size:
            return np.arange(n) % period
    return None


def _greedily(pattern: Matrix) -> Indices:
    """Each column in turn gets the first colour that none of its rows has met."""
    indices, starts = memoryview(pattern.indices), memoryview(pattern.indptr)
    met, colours = [0] * pattern.shape[0], []  # a row's colours are the bits of an integer
    for column in range(pattern.shape[0]):
        rows, taken = indices[starts[column] : starts[column + 1]], 0
        for row in rows:
            taken |= met[row]
        first_free = ~taken & (taken + 1)
        for row in rows:
            met[row] |= first_free
        colours.append(first_free.bit_length() - 1)
    return np.array(colours, int)


def colour_columns(pattern: Matrix) -> Indices:
    """Columns of one colour share no row but the dense ones: Curtis, Powell and Reid (1974).
    A dense row is known from its column, which has a colour to itself."""
    dense = dense_rows(pattern)
    # The others keep their numbers, since a dense row amid a band would change its offsets.
    others = diagonal_matrix(~dense)
    core = others @ pattern @ others if dense.any() else pattern
    colours = _by_remainder(core)
    if colours is None:
        colours = _greedily(core)
    colours[dense] = colours[~dense].max(initial=-1) + 1 + np.arange(dense.sum())
    return colours
