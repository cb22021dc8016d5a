"""Factoring a Hessian, scaled, and shifted until it is positive definite.

The factor's size and cost are known from the pattern, before it is formed. A narrow band goes to
LAPACK and anything else to SuperLU. Dense rows are eliminated last, as a dense block.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import spilu, splu

from .pattern import (
    Indices,
    Mask,
    Matrix,
    Vector,
    dense_rows,
    diagonal_matrix,
    row_of_entries,
    submatrix,
)
from .room import BYTES_TO_MEASURE, MOST_ENTRIES, require_room

Solve = Callable[[Vector], Vector]

# SuperLU begins with room for 30 times the matrix, and holds a factor twice while it enlarges it.
SUPERLU_BYTES, SUPERLU_FILL_BYTES = 800, 64  # for each entry of the matrix, or of its factor
WIDEST_BAND = 100  # diagonals on one side: a wider band is left to SuperLU, which fills in less
LAPACK_SPEED = 5  # in multiples of SuperLU's, for the same count of multiplications
BALANCING_ROUNDS = 4  # of Ruiz's iteration, which need only be rough
SHIFTS = (*np.logspace(-14, 0, 15), 1e10)  # to try on the diagonal, once the rows' sums are near 1
_NO_PIVOTING = {"diag_pivot_thresh": 0.0, "panel_size": 4, "options": {"SymmetricMode": True}}


class Ordering(NamedTuple):
    """The order of elimination, and what it costs."""

    core: Indices
    dense: Indices
    bandwidth: int | None  # of the core, if that is factored as a band
    work: float  # multiplications, at SuperLU's speed
    size: int  # bytes


def as_band(matrix: Matrix) -> tuple[Indices, int]:
    """The order that makes a narrow band, and its width on one side of the diagonal."""
    if not matrix.shape[0]:
        return np.zeros(0, int), 0
    order = reverse_cuthill_mckee(matrix, symmetric_mode=True)
    place = np.argsort(order)
    return order, int((place[row_of_entries(matrix)] - place[matrix.indices]).max(initial=0))


def _minimum_degree(matrix: Matrix) -> Indices:
    """SciPy gives this order only with a factor, so ask for one that drops every entry."""
    require_room(BYTES_TO_MEASURE * matrix.nnz)
    links = sparse.csc_array((np.ones(matrix.nnz), matrix.indices, matrix.indptr), matrix.shape)
    dominant = links + diagonal_matrix(np.full(matrix.shape[0], matrix.shape[0]))
    return np.argsort(spilu(dominant, 1.0, 1, permc_spec="MMD_AT_PLUS_A", **_NO_PIVOTING).perm_c)


def count_fill(matrix: Matrix, most: float) -> tuple[int, int]:
    """The entries of Cholesky's factor, until they exceed `most`, and its multiplications.

    A column has the matrix's own entries, and those of each column whose first entry is in its row.
    """
    upper = sparse.triu(matrix, 1, "csr")
    indices, starts = memoryview(upper.indices), memoryview(upper.indptr)
    inherited: dict[int, set[int]] = {}
    entries = work = 0
    for column in range(matrix.shape[0]):
        rows = inherited.pop(column, set())
        rows.discard(column)
        rows.update(indices[starts[column] : starts[column + 1]])
        entries, work = entries + len(rows) + 1, work + len(rows) ** 2
        if entries > most:
            break
        if rows and (siblings := inherited.setdefault(min(rows), rows)) is not rows:
            siblings |= rows
    return entries, work


def find_ordering(matrix: Matrix) -> Ordering | None:
    """None if the factor would have more than `MOST_ENTRIES`."""
    is_dense = dense_rows(matrix)
    core, dense = np.flatnonzero(~is_dense), np.flatnonzero(is_dense)
    room = MOST_ENTRIES - is_dense.size * dense.size
    if room < core.size:
        return None
    dense_work = dense.size**2 * (core.size + dense.size / 3) / LAPACK_SPEED
    dense_size = 3 * 8 * is_dense.size * dense.size
    matrix = submatrix(matrix, core)
    order, width = as_band(matrix)
    if width <= WIDEST_BAND and (entries := core.size * (width + 1)) <= room:
        work = core.size * width**2 / LAPACK_SPEED
        return Ordering(core[order], dense, width, work + dense_work, 8 * entries + dense_size)
    order = _minimum_degree(matrix)
    entries, work = count_fill(submatrix(matrix, order), room)
    size = max(SUPERLU_BYTES * matrix.nnz, SUPERLU_FILL_BYTES * entries) + dense_size
    return Ordering(core[order], dense, None, work + dense_work, size) if entries <= room else None


def _factor_band(matrix: Matrix, shift: float, width: int) -> Solve:
    lower = sparse.tril(matrix)
    band = np.zeros((width + 1, matrix.shape[0]), order="F")
    band[lower.row - lower.col, lower.col] = lower.data
    band[0] += shift
    band = linalg.cholesky_banded(band, overwrite_ab=True, lower=True, check_finite=False)
    return lambda b: linalg.cho_solve_banded((band, True), b, check_finite=False)


def _factor_sparse(matrix: Matrix, shift: float) -> Solve:
    shifted = (matrix + diagonal_matrix(np.full(matrix.shape[0], shift))).tocsc()
    try:
        lu = splu(shifted, "NATURAL", relax=1, **_NO_PIVOTING)
    except RuntimeError as error:  # it is singular
        raise linalg.LinAlgError from error
    if not ((lu.perm_r == lu.perm_c).all() and (lu.U.diagonal() > 0).all()):
        raise linalg.LinAlgError
    return lu.solve


def _factor(matrix: Matrix, shift: float, ordering: Ordering) -> Solve:
    """Of a matrix that is in order. Raises `LinAlgError` unless it is positive definite."""
    require_room(ordering.size)
    m, width = ordering.core.size, ordering.bandwidth
    solve_core: Solve = np.copy  # if it is empty
    if m:
        core = matrix[:m, :m]
        solve_core = (
            _factor_sparse(core, shift) if width is None else _factor_band(core, shift, width)
        )
    if not ordering.dense.size:
        return solve_core
    border, corner = np.vsplit(matrix[m:].toarray().T, [m])
    coupling = solve_core(border)
    complement = corner + shift * np.eye(len(corner)) - border.T @ coupling
    cholesky = linalg.cho_factor(complement, overwrite_a=True, check_finite=False)

    def solve(b: Vector) -> Vector:
        last = linalg.cho_solve(cholesky, b[m:] - b[:m] @ coupling, check_finite=False)
        return np.concatenate([solve_core(b[:m]) - coupling @ last, last])

    return solve


def _balance(matrix: Matrix) -> Vector:
    """Scales that bring each row's sum of sizes near 1, whatever the units: Ruiz (2001)."""
    sizes, scale = abs(matrix), 1 / np.sqrt(matrix.diagonal())
    for _ in range(BALANCING_ROUNDS):
        scale = np.sqrt(scale / (sizes @ scale))
    return scale


class Factor:
    """Applies the inverse of a matrix, whose diagonal must be positive."""

    def __init__(self, matrix: Matrix, ordering: Ordering) -> None:
        self.order = np.concatenate([ordering.core, ordering.dense])
        matrix = submatrix(matrix, self.order)
        self.scale = _balance(matrix)
        matrix.data *= self.scale[row_of_entries(matrix)] * self.scale[matrix.indices]
        self.work = 0.0
        fails, works, trial = -1, len(SHIFTS), 0  # no shift to speak of first, then by bisection
        while works - fails > 1:
            try:
                self.solve, works = _factor(matrix, SHIFTS[trial], ordering), trial
            except linalg.LinAlgError:
                fails = trial
            trial, self.work = (fails + works) // 2, self.work + ordering.work
        if works == len(SHIFTS):
            raise linalg.LinAlgError
        self.shift = SHIFTS[works]

    def __call__(self, b: Vector) -> Vector:
        result = np.empty(b.size)
        result[self.order] = self.scale * self.solve(self.scale * b[self.order])
        return result


def restricted(matrix: Matrix, free: Mask) -> Matrix:
    """With the other variables cut off from the `free` ones, and from each other."""
    rows, columns = row_of_entries(matrix), matrix.indices
    kept = matrix.copy()
    kept.data[~(free[rows] & free[columns]) & (rows != columns)] = 0.0
    kept.eliminate_zeros()
    return kept
