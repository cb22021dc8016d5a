"""Finding a pattern that nobody declared, from a few of its columns.

A variable's step changes only some entries of the gradient. Their offsets from it are taken to
hold for every variable, which gives whole diagonals: bands, grids, periodic ends and fields. A
variable that changes far more entries than the others do is a dense row.
"""

import statistics
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.constants import golden

from .factor import as_band
from .pattern import DENSE_RATIO, Indices, Matrix, Product, Vector, symmetric_pattern
from .room import is_too_large

MOST_DIAGONALS = 100  # of a pattern: each costs about one product whenever the Hessian is measured
MOST_PROBES = 50  # columns, at one product each, before the search is given up
LEAKAGE = 1e-7  # of a column's largest entry: an FFT leaves less than this in all the others
SOLID = 2.5  # the bandwidth squared over the entries: less on a grid in 2-D, and unbounded in 3-D
SPREAD_PROBES = 6  # columns with which the search begins
INTERLEAVED = 12  # the probes meet every field, if the number of fields divides this


class Stencil(NamedTuple):
    offsets: Sequence[int] = ()  # of the diagonals above the main one
    dense: Sequence[int] = ()

    def row_length(self) -> int:
        """On average, at most."""
        return 1 + 2 * len(self.offsets) + 2 * len(self.dense)

    def pattern(self, n: int) -> Matrix:
        offsets, dense = [0, *self.offsets], np.array(self.dense, np.int32)
        diagonals = sparse.dia_array((np.ones((len(offsets), n), bool), offsets), (n, n))
        where = dense.repeat(n), np.tile(np.arange(n, dtype=np.int32), dense.size)
        rows = sparse.csr_array((np.ones(dense.size * n, bool), where), (n, n))
        return symmetric_pattern(diagonals.tocsr() + rows)


def spread(n: int) -> list[int]:
    """Variables from all over x. The last is at its start, where a periodic end shows."""
    turns = np.arange(1, SPREAD_PROBES)
    blocks = (turns * golden % 1 * (n // INTERLEAVED)).astype(int)
    return [*((blocks * INTERLEAVED + turns) % n).tolist(), 0]


def rows_touched(product: Product, steps: Vector, column: int) -> Indices:
    """The rows in which a column has entries."""
    step = np.zeros(steps.size)
    step[column] = steps[column]
    change = abs(product(step) * steps)
    rows = np.flatnonzero(change > 0)
    return rows[change[rows] > LEAKAGE * change.max()] if rows.size > steps.size / 3 else rows


class Search:
    """What the columns that have been probed add to a stencil."""

    def __init__(self, n: int, known: Stencil, product: Product) -> None:
        self.n, self.known, self.product = n, known, product
        self.most_diagonals = min(MOST_DIAGONALS, n // 3)
        self.columns: dict[int, Indices] = {}

    def _dense(self) -> set[int]:
        lengths = [rows.size for rows in self.columns.values() if rows.size <= self.most_diagonals]
        usual = statistics.median([*lengths, 2 * len(self.known.offsets) + 1])
        longest = min(DENSE_RATIO * (usual + 2), self.most_diagonals)
        return {*self.known.dense, *(j for j, rows in self.columns.items() if rows.size > longest)}

    def _links(self) -> list[tuple[int, int]]:
        """The entries seen off the diagonal, and outside the dense rows and columns."""
        dense = self._dense()
        return [
            (row, column)
            for column, rows in self.columns.items()
            if column not in dense
            for row in rows.tolist()
            if row != column and row not in dense
        ]

    def stencil(self, confirmed: bool = False) -> Stencil:
        """With `confirmed`, only the offsets that more than one column has shown."""
        seen = {(abs(row - column), column) for row, column in self._links()}
        sightings = Counter(offset for offset, _ in seen)
        offsets = {*self.known.offsets, *(k for k in sightings if sightings[k] > confirmed)}
        return Stencil(sorted(offsets), sorted(self._dense()))

    def _loose_ends(self) -> list[int]:
        """Rows at offsets that only one column has shown. Each may be a dense row, or a corner of
        a periodic grid, and its own column will tell."""
        confirmed = self.stencil(confirmed=True).offsets
        rare = Counter(row for row, column in self._links() if abs(row - column) not in confirmed)
        return [row for row, _ in rare.most_common() if row not in self.columns]

    def is_hopeless(self) -> bool:
        offsets, dense = self.stencil(confirmed=True)
        all_dense = len(dense) == len(self.columns) > 1 and not self.known.offsets
        probes = len(self.columns) + len(self._loose_ends())
        return all_dense or 2 * len(offsets) > self.most_diagonals or probes > MOST_PROBES

    def is_solid(self) -> bool:
        """Whether it is that of a large grid in three dimensions, whose factor is too dear."""
        stencil = Stencil(self.stencil(confirmed=True).offsets)
        if len(stencil.offsets) < 3:
            return False
        if is_too_large(stencil.row_length() * self.n):
            return True
        pattern = stencil.pattern(self.n)
        return as_band(pattern)[1] ** 2 > SOLID * pattern.nnz

    def probe(self, steps: Vector, columns: Sequence[int]) -> None:
        for column in columns:
            if steps[column] and column not in self.columns and not self.is_hopeless():
                self.columns[column] = rows_touched(self.product, steps, column)

    def extend(self, steps: Vector, columns: Sequence[int]) -> bool:
        """Probe these columns, and then every loose end. Returns whether the stencil has grown."""
        before = self.stencil()
        self.probe(steps, columns)
        while not self.is_hopeless() and (ends := self._loose_ends()):
            self.columns[ends[0]] = rows_touched(self.product, steps, ends[0])
        return self.stencil() != before
