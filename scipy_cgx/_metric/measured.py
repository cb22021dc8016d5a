"""Storing a measured Hessian in the metric, as conjugate pairs on its measured diagonal."""

import math

import numpy as np

from .._differences import work
from .._differences.point import Point
from .._differences.work import matrix_row, vector
from .._hessian.model import find_slopes, weakness
from .._numba.jit import jitted
from .._state import State
from .._vectors.kernels.rows import row
from .._vectors.kernels.vectors import copy
from . import learning


@jitted
def set_pairs(s: State, p: Point, rank: int) -> None:
    """The metric's first step is then Newton's. If there is no room for all of the rows, those are
    kept that the diagonal fits worst."""
    v, kinds, misfits = s.vectors, vector(p, work.KINDS), vector(p, work.SQUARES)
    find_slopes(p, rank, vector(p, work.G), 0.0)
    is_convex = True
    for k in range(rank):
        is_wanted = kinds[k] != work.UNRESOLVED or vector(p, work.SLOPES)[k] != 0
        misfits[k] = abs(np.log(weakness(p, k))) if is_wanted else math.inf
        is_convex &= kinds[k] != work.NEGATIVE
    if is_convex:
        s.progress.check.first_step = 1.0
    learning.make_room(s, 2 * rank)
    for _ in range(rank):  # the oldest pairs are the first to be dropped
        k = 0
        for other in range(rank):
            k = other if misfits[other] < misfits[k] else k
        if not misfits[k] < math.inf:
            break
        misfits[k] = math.inf
        step, change = learning.add_conjugate_pair(s)
        copy(p.n, matrix_row(p, work.BASIS, k), row(v, step, 0))
        copy(p.n, matrix_row(p, work.DUALS, k), row(v, change, 0))
