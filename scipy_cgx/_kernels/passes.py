"""Passes over the vectors: several kernels applied block by block, so memory is read once.

Sums are formed per chunk and then added in order. The chunks depend on n alone, so the result
is the same on any number of threads.
"""

import ctypes

from numba import types

from .._intrinsics import fields_of, floats_at, record_at
from .._jit import EntryPoint, jitted
from .._state import State, Sums, numba_type
from . import box, vectors
from . import operations as op
from .vectors import Floats, larger

BLOCK = 1024  # elements: the blocks of one pass fit in the first-level cache
CHUNK = 32_768
SUMS_BYTES = ctypes.sizeof(Sums)
SUMS_COUNT = SUMS_BYTES // 8
FIRST_MAXIMUM = vars(Sums)["gmax"].offset // 8


def chunk_count(n: int) -> int:
    return -(-n // CHUNK)


@jitted
def row(s: State, index: int, start: int) -> Floats:
    return floats_at(s.vectors + index * s.stride + 8 * start)


@jitted
def _operand(s: State, index: int, start: int) -> Floats:
    if index >= 0:
        return row(s, index, start)
    return floats_at((s.incoming if index == op.INCOMING else s.outgoing) + 8 * start)


@jitted
def _apply(s: State, start: int, n: int, sums: Sums) -> None:
    job, rows = s.job, s.progress.rows
    todo, step, bounded = job.operations, job.step, rows.lower != 0
    x, g, d = row(s, rows.x, start), row(s, rows.g, start), row(s, rows.d, start)
    source, target = _operand(s, job.source, start), _operand(s, job.target, start)
    x_best = row(s, rows.x_best, start)
    trial, free = row(s, rows.trial, start), row(s, rows.free, start)
    lower, upper = row(s, rows.lower, start), row(s, rows.upper, start)
    g_free = row(s, rows.g_free, start) if bounded else g
    diagonal = row(s, rows.diagonal, start)
    newest = rows.pairs + 2 * s.progress.newest_pair
    new_s, new_y = row(s, newest, start), row(s, newest + 1, start)

    if todo == op.ADVANCE:
        vectors.advance(n, job, x, g, d, source, x_best, target, sums)
        return
    if todo & op.COPY:
        vectors.copy(n, source, target)
    if todo & op.RECEIVE:
        vectors.copy(n, _operand(s, op.INCOMING, start), source)
    if todo & op.SET_ASIDE:
        vectors.place(n, x, job.other_step, d, x_best)
        if bounded:
            box.clip(n, x_best, lower, upper)
    if todo & op.MOVE:
        if todo & op.PAIR:
            vectors.copy(n, x, new_s)
        vectors.move(n, x, step, d)
        if bounded:
            box.clip(n, x, lower, upper)
        sums.xmax = larger(sums.xmax, vectors.largest(n, x))
    if todo & op.BLEND:
        if job.source == rows.g:  # a kernel whose arguments overlap would not use vector code
            vectors.combine(n, 1 - job.fraction, trial, job.fraction, g)
        else:
            vectors.blend(n, trial, job.fraction, source, g)
    if todo & op.PAIR:
        vectors.pair(n, x, g, trial, diagonal, new_s, new_y, sums)
    if todo & (op.LEARN | op.FORGET):
        steps, changes = row(s, rows.diagonal + 1, start), row(s, rows.diagonal + 2, start)
        if todo & op.LEARN:
            prior = vectors.DIAGONAL_PRIOR / s.n
            sums.y_dy += vectors.learn(
                n, new_s, new_y, job.beta, job.gamma, prior, diagonal, steps, changes
            )
        else:
            vectors.fill(n, 1.0, diagonal)
            vectors.fill(n, 0.0, steps)
            vectors.fill(n, 0.0, changes)

    # After a move, what is measured is the new iterate.
    if todo & op.MOVE:
        source, step = g, 0.0
        sums.leverage += vectors.absolute_dot(n, g, x)
    if todo & op.SLOPE:
        if bounded:
            sums.slope += box.slope(n, source, x, step, d, lower, upper)
        else:
            sums.slope += vectors.dot(n, source, d)
    if todo & op.GMAX:
        if bounded:
            gmax = box.largest_projected(n, source, x, step, d, lower, upper)
        else:
            gmax = vectors.largest(n, source)
        sums.gmax = larger(sums.gmax, gmax)
    if todo & op.NORM:
        power = s.settings.norm
        for i in range(n):
            part = source[i]
            if bounded:
                part = box.projected(part, x[i], step, d[i], lower[i], upper[i])
            part = abs(part) / job.gamma
            sums.power_sum += part * part if power == 2 else part**power
            sums.inverse_gmin = max(sums.inverse_gmin, 1 / part)

    if todo & op.HOLD:
        sums.held += box.find_free(n, x, g, lower, upper, free)
        vectors.copy(n, g, g_free)
        vectors.multiply(n, free, g_free)
        vectors.multiply(n, free, trial)
        vectors.multiply(n, free, d)
    if todo & (op.PRODUCTS | op.FORESEE):
        new, old = (source, g) if todo & op.FORESEE else (g_free, trial)
        z, z_prev = new, old
        if rows.z:
            z, z_prev = row(s, rows.z, start), row(s, rows.z_prev, start)
        vectors.products(n, new, old, z, z_prev, d, sums)
    g_bar = row(s, rows.g_bar, start)
    if todo & op.RESET_BAR:
        vectors.copy(n, g_free, g_bar)
    if todo & op.SLOBODA:
        vectors.combine(n, job.gamma, trial, -1.0, g_bar)
        if bounded:
            vectors.multiply(n, free, g_bar)
        sums.gg += vectors.dot(n, g_bar, g_bar)

    if todo & op.COMBINE:
        vectors.combine(n, -job.gamma, source, job.beta, d)
    if todo & op.SCALE:
        vectors.multiply(n, diagonal, d)
    if todo & op.CONFINE and bounded:
        vectors.multiply(n, free, d)
    if todo & op.DOT:
        sums.dot += vectors.dot(n, target, d)
    if todo & op.CURVATURE:
        sums.sy += box.free_dot(n, target, row(s, job.target + 1, start), free)
    if todo & op.AIM:
        if bounded:
            box.aim_inside(n, x, d, lower, upper, sums)
        sums.slope += vectors.dot(n, g, d)
        sums.dd += vectors.dot(n, d, d)
    if todo & (op.AIM | op.DMAX):
        sums.dmax = larger(sums.dmax, vectors.largest(n, d))
    if todo & op.PLACE:
        vectors.place(n, x, job.trial_step, d, target)
        if bounded:
            box.clip(n, target, lower, upper)

    if todo & op.DIFFERS:
        for i in range(n):
            a, b = x[i] + step * d[i], x[i] + job.other_step * d[i]
            if bounded:
                a, b = box.clipped(a, lower[i], upper[i]), box.clipped(b, lower[i], upper[i])
            if a != b:
                sums.differs = 1.0
                break
    if todo & op.FILL:
        vectors.fill(n, job.gamma, target)


def run_chunks(s: State, first: int, last: int) -> None:
    for turn in range(last - first):
        chunk = last - 1 - turn if s.job.backwards else first + turn
        sums = record_at(s.partial_sums + chunk * SUMS_BYTES, s.sums)
        vectors.fill(SUMS_COUNT, 0.0, fields_of(sums))
        start, end = chunk * CHUNK, min(s.n, (chunk + 1) * CHUNK)
        while start < end:
            _apply(s, start, min(BLOCK, end - start), sums)
            start += BLOCK


KERNEL = EntryPoint(run_chunks, types.void(numba_type(State), types.intp, types.intp))
