"""The memory of one run: a single array whose rows are the vectors."""

import ctypes
from typing import Any

import numpy as np

from .._kernels.passes import SUMS_COUNT, chunk_count
from .._loop.differences import PROBE_ROWS
from .._loop.pairs import SCALARS_PER_PAIR
from .._state import ANALYTIC, State
from .bounds import Box
from .checks import Vector

BASIC_ROWS = 5
# Beyond this, one more call at the end of a failed run is cheaper than one more vector.
KEEPS_BEST_GRADIENT_UP_TO = 50_000
# Rows start on cache lines, and never so close that a kernel would take them to overlap.
_LINE, _PADDING = 8, 72
_SUMS_OFFSET = vars(State)["sums"].offset


def address(array: Any) -> int:
    """Several times faster than `array.ctypes.data`."""
    return ctypes.addressof(ctypes.c_char.from_buffer(array))


def _assign_rows(s: State, bounded: bool, preconditioned: bool) -> int:
    settings, rows, count = s.settings, s.progress.rows, BASIC_ROWS
    if s.n <= KEEPS_BEST_GRADIENT_UP_TO or settings.memory:
        rows.g_best = count
        count += 1
    if bounded:
        rows.lower, rows.upper, rows.free, rows.g_free = range(count, count + 4)
        count += 4
    if settings.midpoint:
        rows.g_bar = count
        count += 1
    if settings.scheme != ANALYTIC:
        rows.probe = count
        count += PROBE_ROWS
    if settings.memory:
        rows.diagonal, rows.pairs = count, count + 3
        count += 3 + 2 * settings.memory
    elif preconditioned:
        rows.z, rows.z_prev = count, count + 1
        count += 2
    return count


def allocate(
    s: State, x0: Any, box: Box | None, preconditioned: bool, alive: list[Any]
) -> tuple[Vector, Vector]:
    """Return the vectors, with x0 and the box in place, and the stored pairs' scalars."""
    n = s.n
    stride = n + -n % _LINE + _PADDING
    count = _assign_rows(s, box is not None, preconditioned)
    try:
        block = np.zeros((count, stride))
    except (MemoryError, ValueError):
        hint = ": lower the option 'memory'" if s.settings.memory else ""
        raise MemoryError(f"There is no room for {count} vectors of length {n}{hint}") from None
    base = address(block)
    skip = -(base // 8) % _LINE
    vectors = block[:, skip : skip + n]
    s.vectors, s.stride = base + 8 * skip, 8 * stride
    vectors[0] = x0
    if box:
        rows = s.progress.rows
        vectors[rows.lower], vectors[rows.upper] = box
        if np.isfinite(vectors[0]).all():
            np.clip(vectors[0], *box, out=vectors[0])

    pair_scalars = np.zeros(SCALARS_PER_PAIR * s.settings.memory)
    if pair_scalars.size:
        s.pair_scalars = address(pair_scalars)
    if (chunks := chunk_count(n)) > 1:
        alive.append(np.zeros((chunks, SUMS_COUNT)))
        s.partial_sums = address(alive[-1])
    else:
        s.partial_sums = ctypes.addressof(s) + _SUMS_OFFSET
    return vectors, pair_scalars
