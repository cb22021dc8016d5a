"""The memory of one run: a single array whose rows are the vectors."""

import ctypes
from typing import Any

import numpy as np

from ..._differences.gradient import NODE_ROWS
from ..._loop.cycles import Z_ROWS
from ..._numba.records import address
from ..._state import ANALYTIC, State
from ..._vectors.kernels.passes import chunk_count
from ..._vectors.layout import LONGEST_PASS, SUMS_COUNT, Operation, Vectors
from ..arguments.bounds import Box
from ..arguments.values import Vector
from .supervision import MEASURED_UP_TO

BASIC_ROWS = 5
# Beyond this, one more call at the end of a failed run is cheaper than one more vector.
KEEPS_BEST_GRADIENT_UP_TO = 50_000
# Rows start on cache lines, and never so close that a kernel would take them to overlap.
_LINE, _PADDING = 8, 72
_SUMS_OFFSET = vars(Vectors)["sums"].offset
_Queue = Operation * LONGEST_PASS


def assign_rows(
    s: State, bounded: bool, preconditioned: bool, keeps_x_prev: bool, on_host: bool = True
) -> int:
    """Give a row to each vector that the run needs, and return how many there are."""
    settings, rows, count = s.settings, s.vectors.rows, BASIC_ROWS
    if s.vectors.n <= KEEPS_BEST_GRADIENT_UP_TO or settings.memory:
        rows.g_best = count
        count += 1
    if bounded:
        rows.lower, rows.upper, rows.free, rows.g_free = range(count, count + 4)
        count += 4
    if settings.midpoint:
        rows.g_bar = count
        count += 1
    if settings.checks and (settings.scheme or s.vectors.n <= MEASURED_UP_TO) and on_host:
        rows.start = count
        count += 1
    if keeps_x_prev:
        rows.x_prev = count
        count += 1
    if settings.scheme != ANALYTIC:
        rows.x_trial, rows.nodes = count, count + 1
        count += 1 + NODE_ROWS
        rows.spacing = count
        count += 1
    if preconditioned and not settings.memory:
        rows.z, rows.z_prev = count, count + 1
        count += 2
    return assign_metric_rows(s, count, s.progress.pairs.room) if s.progress.pairs.room else count


def assign_metric_rows(s: State, first: int, room: int) -> int:
    """Returns the row after them. A CG rule has two more, for its preconditioned gradients."""
    rows = s.vectors.rows
    rows.diagonal, rows.s_squares, rows.y_squares = range(first, first + Z_ROWS)
    rows.pairs = first + Z_ROWS + (0 if s.settings.memory else 2)
    return rows.pairs + 2 * room


def allocate_block(count: int, n: int, hint: str = "") -> tuple[Vector, int]:
    """Rows of zeros, and the address of the first."""
    try:
        block = np.zeros((count, n + -n % _LINE + _PADDING))
    except (MemoryError, ValueError):
        raise MemoryError(f"There is no room for {count} vectors of length {n}{hint}") from None
    base = address(block)
    skip = -(base // 8) % _LINE
    return block[:, skip : skip + n], base + 8 * skip


def allocate_vectors(s: State, count: int, x0: Any, box: Box | None, alive: list[Any]) -> Vector:
    """Return `count` rows, with x0 and the box in place."""
    v = s.vectors
    n, hint = v.n, ": lower the option 'memory'" if s.settings.memory else ""
    vectors, v.base = allocate_block(count, n, hint)
    v.stride, v.split = vectors.strides[0], count
    vectors[0] = x0
    if box:
        vectors[v.rows.lower], vectors[v.rows.upper] = box
        if np.isfinite(vectors[0]).all():
            np.clip(vectors[0], *box, out=vectors[0])
    v.chunks = chunks = chunk_count(n)
    if chunks > 1:
        alive.append(np.zeros((chunks, SUMS_COUNT)))
        v.partial_sums = address(alive[-1])
    else:
        v.partial_sums = ctypes.addressof(v) + _SUMS_OFFSET
    return vectors


def allocate_queue(s: State, alive: list[Any]) -> None:
    alive.append(_Queue())
    s.vectors.queue = ctypes.addressof(alive[-1])
