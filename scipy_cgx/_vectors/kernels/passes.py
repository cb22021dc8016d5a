"""Running the queued operations block by block, so that a pass reads memory once.

Sums are formed per chunk and then added in order. The chunks depend on n alone, so the result
is the same on any number of threads.
"""

import math
from collections.abc import Callable

from numba import types

from ..._numba.intrinsics import fields_of, record_at
from ..._numba.jit import EntryPoint, jitted
from ..._numba.records import numba_type
from .. import layout as op
from ..layout import FIRST_MAXIMUM, SUMS_COUNT, Operation, Sums, Vectors
from ..operations import DIAGONAL_PRIOR
from . import box, fusion, pair_fusion, vectors
from .rows import row
from .vectors import larger

BLOCK_LENGTH = 1024  # elements: the blocks of one pass fit in the first-level cache
CHUNK = 32_768  # elements with one set of partial sums, so the order of a pass changes no result


def chunk_count(n: int) -> int:
    return -(-n // CHUNK)


@jitted
def _apply(v: Vectors, todo: Operation, start: int, n: int, sums: Sums) -> None:
    kind, rows, number = todo.kind, v.rows, todo.number0
    first, second = row(v, todo.row0, start), row(v, todo.row1, start)
    x, d = row(v, rows.x, start), row(v, rows.d, start)
    if kind == op.COMBINE:
        vectors.combine(n, number, second, todo.number1, first)
    elif kind == op.MEASURE_DOT:
        sums.dot += vectors.dot(n, first, second)
    elif kind == op.COPY:
        vectors.copy(n, second, first)
    elif kind == op.FILL:
        vectors.fill(n, number, first)
    elif kind == op.MULTIPLY:
        vectors.multiply(n, second, first)
    elif kind == op.ADD_DIFFERENCE:
        vectors.add_difference(n, number, second, row(v, todo.row2, start), first)
    elif kind == op.INTERPOLATE and todo.row0 == todo.row1:
        vectors.approach(n, number, row(v, todo.row2, start), first)
    elif kind == op.INTERPOLATE:
        vectors.interpolate(n, second, number, row(v, todo.row2, start), first)
    elif kind == op.PLACE:
        vectors.place(n, x, number, d, first)
    elif kind == op.MOVE:
        vectors.move(n, x, number, d)
    elif kind == op.MEASURE_POINT:
        sums.xmax = larger(sums.xmax, vectors.largest(n, x))
        sums.sensitivity += vectors.absolute_dot(n, first, x)
    elif kind == op.MEASURE_LARGEST:
        sums.largest = larger(sums.largest, vectors.largest(n, first))
    elif kind == op.MEASURE_GRADIENT:
        sums.gmax = larger(sums.gmax, vectors.largest(n, first))
    elif kind == op.MEASURE_SLOPE or kind == op.MEASURE_DIRECTION:
        sums.slope += vectors.dot(n, first, d)
        if kind == op.MEASURE_DIRECTION:
            sums.dd += vectors.dot(n, d, d)
            sums.dmax = larger(sums.dmax, vectors.largest(n, d))
    elif kind == op.MEASURE_PRODUCTS:
        z, z_prev = row(v, todo.row2, start), row(v, todo.row3, start)
        vectors.products(n, first, second, z, z_prev, d, sums)
    elif kind == op.FORM_PAIR:
        g, g_prev = row(v, todo.row2, start), row(v, todo.row3, start)
        vectors.form_pair(n, x, g, g_prev, row(v, rows.diagonal, start), first, second, sums)
    elif kind == op.FIT_DIAGONAL:
        diagonal, prior = row(v, rows.diagonal, start), DIAGONAL_PRIOR / v.n
        steps, changes = row(v, rows.s_squares, start), row(v, rows.y_squares, start)
        sums.y_dy += vectors.fit_diagonal(
            n, first, second, number, todo.number1, todo.number2, prior, diagonal, steps, changes
        )
    elif kind == op.MEASURE_NORM:
        for i in range(n):
            vectors.add_to_norm(first[i], todo.number1, todo.number2, sums)
    elif kind == op.MEASURE_SEPARATION:
        for i in range(n):
            if x[i] + number * d[i] != x[i] + todo.number1 * d[i]:
                sums.separated = 1.0
                break
    elif kind == op.MEASURE_RELATIVE_SPEED:
        sums.relative_speed = max(sums.relative_speed, vectors.relative_speed(n, x, d, number))


@jitted
def _apply_in_box(v: Vectors, todo: Operation, start: int, n: int, sums: Sums) -> None:
    kind, rows, step = todo.kind, v.rows, todo.number0
    first, free = row(v, todo.row0, start), row(v, rows.free, start)
    x, d = row(v, rows.x, start), row(v, rows.d, start)
    lower, upper = row(v, rows.lower, start), row(v, rows.upper, start)
    if kind == op.MEASURE_SLOPE:
        sums.slope += box.slope(n, first, x, step, d, lower, upper)
    elif kind == op.MEASURE_GRADIENT:
        sums.gmax = larger(sums.gmax, box.largest_projected(n, first, x, step, d, lower, upper))
    elif kind == op.FIND_FREE:
        sums.active += box.find_free(n, x, first, lower, upper, free)
    elif kind == op.KEEP_INSIDE:
        box.keep_inside(n, x, d, lower, upper, sums)
    elif kind == op.REPLACE_INFINITE:
        g = row(v, todo.row1, start)
        for i in range(n):
            if math.isinf(first[i]):
                point = box.clipped(x[i] + step * d[i] if step != 0 else x[i], lower[i], upper[i])
                first[i] = box.stand_in(first[i], g[i], todo.number1, point, lower[i], upper[i])
                sums.replaced = max(sums.replaced, 0.0 if math.isinf(first[i]) else 1.0)
    elif kind == op.MEASURE_FREE_DOT:
        sums.free_dot += box.free_dot(n, first, row(v, todo.row1, start), free)
    elif kind == op.MEASURE_NORM:
        for i in range(n):
            part = box.projected(first[i], x[i], step, d[i], lower[i], upper[i])
            vectors.add_to_norm(part, todo.number1, todo.number2, sums)
    elif kind == op.MEASURE_SEPARATION:
        for i in range(n):
            a = box.clipped(x[i] + step * d[i], lower[i], upper[i])
            if a != box.clipped(x[i] + todo.number1 * d[i], lower[i], upper[i]):
                sums.separated = 1.0
                break
    else:
        _apply(v, todo, start, n, sums)
        if kind == op.PLACE or kind == op.MOVE:
            box.clip(n, first if kind == op.PLACE else x, lower, upper)


@jitted
def _open_chunk(v: Vectors, first: int, last: int, turn: int) -> int:
    chunk = last - 1 - turn if v.backwards else first + turn
    vectors.fill(SUMS_COUNT, 0.0, fields_of(record_at(v.partial_sums, chunk, v.sums)))
    return chunk


@jitted
def _add_up(v: Vectors, count: int) -> None:
    """Threads each run some of the chunks, and then one runs none, only to get here."""
    if v.chunks > 1 and (count == 0 or count == v.chunks):  # one chunk writes straight to v.sums
        total = fields_of(v.sums)
        for field in range(SUMS_COUNT):
            value = 0.0
            for chunk in range(v.chunks):
                part = fields_of(record_at(v.partial_sums, chunk, v.sums))[field]
                value = value + part if field < FIRST_MAXIMUM else larger(value, part)
            total[field] = value


@jitted
def _fuse_nothing(v: Vectors, start: int, n: int, sums: Sums) -> bool:
    return False


def _kernel(apply: Callable[..., None], run_if_known: Callable[..., bool]) -> EntryPoint:
    def run_chunks(v: Vectors, first: int, last: int) -> None:
        for turn in range(last - first):
            chunk = _open_chunk(v, first, last, turn)
            sums, end = record_at(v.partial_sums, chunk, v.sums), min(v.n, (chunk + 1) * CHUNK)
            for start in range(chunk * CHUNK, end, BLOCK_LENGTH):
                n = min(BLOCK_LENGTH, end - start)
                if not run_if_known(v, start, n, sums):
                    for k in range(v.queued):
                        apply(v, record_at(v.queue, k, v.operation), start, n, sums)
        _add_up(v, last - first)

    return EntryPoint(run_chunks, types.void(numba_type(Vectors), types.intp, types.intp))


# There are three, so that a run compiles no kernel for bounds or pairs that it lacks.
KERNEL = _kernel(_apply, fusion.run_if_known)
PAIR_KERNEL = _kernel(_apply, pair_fusion.run_if_known)
BOX_KERNEL = _kernel(_apply_in_box, _fuse_nothing)


def kernel_for(v: Vectors) -> EntryPoint:
    return BOX_KERNEL if v.rows.lower else PAIR_KERNEL if v.rows.pairs else KERNEL
