"""Measuring a Hessian on a pattern, and verifying it.

`steps` has a step for each variable, towards the side where there is room, or 0 if there is none.
They are balanced: each changes f by about as much.
"""

import math
from typing import Any

import numpy as np
from scipy import sparse

from .pattern import Indices, Matrix, Product, Vector, colour_columns, dense_rows, row_of_entries
from .room import is_too_large
from .stencil import Search, Stencil, rows_touched

ROW_MISFIT = 1e-5  # of a row's size: a larger error in a product suggests a missing entry
MOST_SUSPECTS = 8  # such rows to probe in one round, at one product each
MOST_EXTENSIONS = 4  # rounds of measuring and extending a stencil, before it is given up


class PatternError(Exception):
    """The Hessian has an entry, at the row and column in `args`, that the pattern lacks."""


def _with_values(pattern: Matrix, values: Any) -> Matrix:
    return sparse.csr_array((values, pattern.indices, pattern.indptr), pattern.shape)


def measure(pattern: Matrix, colours: Indices, product: Product, steps: Vector) -> Matrix:
    """One product for each colour. It is not made symmetric, so an error stays in its own row."""
    rows, columns = row_of_entries(pattern), pattern.indices
    changes = np.zeros((colours.max() + 1, steps.size))
    for colour in np.unique(colours[steps != 0]):
        changes[colour] = product(np.where(colours == colour, steps, 0.0))
    dense = dense_rows(pattern)
    is_known = (steps != 0)[columns] & (dense[columns] | ~dense[rows])
    values = np.zeros(pattern.nnz)
    np.divide(changes[colours[columns], rows], steps[columns], out=values, where=is_known)
    mirrored = _with_values(pattern, values).tocsc().data
    return _with_values(pattern, np.where(is_known, values, mirrored))


def misfits(hessian: Matrix, product: Product, steps: Vector, seed: int = 0) -> Vector:
    """Of each row, relative to its size, in one product along a random step."""
    step = steps * np.random.default_rng(seed).random(steps.size)
    actual = product(step)
    size = abs(steps) * (abs(hessian) @ abs(step) + abs(actual))
    usual = np.median(size[size > 0]) if (size > 0).any() else math.inf
    return abs(steps * (actual - hessian @ step)) / np.maximum(size, usual)


def _suspects(hessian: Matrix, product: Product, steps: Vector) -> list[int]:
    """The rows that may lack an entry, the worst first."""
    misfit = misfits(hessian, product, steps)
    rows = np.flatnonzero(misfit > ROW_MISFIT)
    return rows[np.argsort(-misfit[rows], kind="stable")[:MOST_SUSPECTS]].tolist()


class Measurer:
    """A row that does not fit may only have met a kink, or noise. Its column tells whether it
    lacks an entry: that is probed with `long_steps`, so that weak entries show."""

    def __init__(self, declared: Matrix | None) -> None:
        self.pattern: Matrix = declared
        self.stencil: Stencil | None = None
        if declared is not None:
            self.colours = colour_columns(declared)

    def on_declared(self, product: Product, steps: Vector, long_steps: Vector) -> Matrix:
        hessian = measure(self.pattern, self.colours, product, steps)
        for column in _suspects(hessian, product, steps)[:1]:
            touched = rows_touched(product, long_steps, column)
            if (missing := np.setdiff1d(touched, self.pattern[[column]].indices)).size:
                raise PatternError(int(missing[0]), column)
        return hessian

    def on_stencil(self, search: Search, steps: Vector, long_steps: Vector) -> Matrix | None:
        """Extends the search until its stencil is verified. None if that never comes."""
        for _ in range(MOST_EXTENSIONS):
            stencil, n = search.stencil(), steps.size
            if search.is_hopeless() or is_too_large(stencil.row_length() * n):
                break
            if stencil != self.stencil:
                self.stencil, self.pattern = stencil, stencil.pattern(n)
                self.colours = colour_columns(self.pattern)
            hessian = measure(self.pattern, self.colours, search.product, steps)
            for column in _suspects(hessian, search.product, steps):
                if not search.extend(long_steps, [column]):
                    break
            if search.stencil() == stencil:
                return hessian
        return None
