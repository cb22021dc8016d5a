"""Factoring `I + A A'`, for a dense or sparse A."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import linalg, sparse

from .._front.arguments.values import Vector
from .._hessian.sparse.factor import Factor, Ordering, as_band, find_ordering
from .._hessian.sparse.pattern import dense_rows, diagonal_matrix, submatrix
from .reading import Matrix

MOST_FILL = 200  # entries of a sparse product or factor, for each entry, row and column of A
WIDEST_SHARE = 0.1  # of those, for that part of a factor
ROUNDING = 1e-14  # of a diagonal entry: a shift that keeps redundant rows from breaking a factor


def work(a: Matrix) -> float:
    """The multiplications in `a @ a.T`."""
    if not sparse.issparse(a):
        return float(a.shape[0] * a.size)
    return float(np.sum(np.bincount(a.tocsr().indices) ** 2.0))


def _ordering(gram: Matrix, most: int) -> Ordering | None:
    """A factor is about dense where it crosses the pattern at its widest. That is cheap to find,
    whereas ordering a pattern that fills in can take minutes."""
    if gram.shape[0] ** 2 > WIDEST_SHARE * most:
        _, width = as_band(submatrix(gram, ~dense_rows(gram)))
        if width**2 > WIDEST_SHARE * most:
            return None
    ordering = find_ordering(gram)
    return ordering if ordering and ordering.size <= 8 * most else None


class Factoring:
    """It remembers the order of elimination, which costs more to find than a factor does."""

    def __init__(self) -> None:
        self.pattern: Any = (), ()
        self.ordering: Ordering | None = None
        self.fills_in = False

    def inverse(self, a: Matrix) -> Callable[[Vector], Vector] | None:
        """None if its memory would be out of proportion to A."""
        if not sparse.issparse(a):
            gram = a @ a.T
            gram.flat[:: len(gram) + 1] += 1 + ROUNDING * gram.diagonal()
            factor = linalg.cho_factor(gram, overwrite_a=True, check_finite=False)
            return lambda v: linalg.cho_solve(factor, v, check_finite=False)
        most, rows = MOST_FILL * (a.nnz + sum(a.shape)), a.shape[0]
        if self.fills_in or min(work(a), rows**2) > most:
            return None
        gram = sparse.csr_array(a @ a.T) + diagonal_matrix(np.ones(rows))
        gram.sort_indices()
        if not all(map(np.array_equal, self.pattern, (gram.indices, gram.indptr))):
            self.pattern, self.ordering = (gram.indices, gram.indptr), _ordering(gram, most)
        self.fills_in = self.ordering is None
        return Factor(gram, self.ordering) if self.ordering else None
