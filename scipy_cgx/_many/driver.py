"""Running problem after problem through the loop, without Python.

It is an entry point of its own, so a single solve never compiles it.
"""

import ctypes
from ctypes import Structure
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from .._check import reporting
from .._check.records import records_at
from .._differences import work
from .._numba.intrinsics import (
    call_at,
    compiled_as,
    fields_of,
    floats_at,
    record_at,
    release_gil,
    restore_gil,
)
from .._numba.jit import EntryPoint, jitted
from .._numba.records import numba_type, record
from .._state import CONVERGED, FLAT, MINIMUM, NO_VERDICT, Pair, State
from .._vectors.kernels.rows import row
from .._vectors.kernels.vectors import copy, fill

UNRESOLVED_MINIMUM = -2  # in the place of a status: f cannot resolve SciPy's gradient
_STATE_WORDS, _PAIR_WORDS = ctypes.sizeof(State) // 8, ctypes.sizeof(Pair) // 8
_INTEGERS = ir.IntType(64).as_pointer()


@record
class Series(Structure):
    count: int
    row_count: int
    work_doubles: int  # of the check's vectors and lines
    fresh: State  # as it is before the loop is first entered
    # Addresses
    state: int
    solver: int
    index: int  # of the problem in hand, where the objective reads it too
    starts: int
    boxes: int  # each problem's lower limits and then its upper ones, or 0 if they share a box
    x: int  # this and the rest are columns of the results
    jac: int
    fun: int
    nit: int
    nfev: int
    njev: int
    ending: int
    rescaled_at: int
    bases: int  # this and the next are the check's model, if the results have a hess_inv
    curvatures: int


@compiled_as(types.CPointer(types.int64), lambda b, address, count: b.inttoptr(address, _INTEGERS))
def _integers_at(address: int, count: int) -> Any:
    return np.asarray((ctypes.c_int64 * count).from_address(address))


@jitted
def _start(series: Series, s: State, k: int) -> None:
    """Make the state and the vectors those of a new run from the kth start."""
    series.fresh.polling.last, series.fresh.polling.wait = s.polling.last, s.polling.wait
    copy(_STATE_WORDS, fields_of(series.fresh), fields_of(s))
    v, n, pair_doubles = s.vectors, s.vectors.n, _PAIR_WORDS * s.progress.pairs.room
    for each in range(1, series.row_count):
        if each != v.rows.lower and each != v.rows.upper:
            fill(n, 0.0, row(v, each, 0))
    fill(pair_doubles, 0.0, floats_at(s.pair_scalars, pair_doubles))
    fill(
        series.work_doubles,
        0.0,
        floats_at(records_at(s.check_records).point.vectors, series.work_doubles),
    )
    copy(n, floats_at(series.starts + 8 * n * k, n), row(v, v.rows.x, 0))
    if series.boxes:
        copy(n, floats_at(series.boxes + 16 * n * k, n), row(v, v.rows.lower, 0))
        copy(n, floats_at(series.boxes + 8 * n * (2 * k + 1), n), row(v, v.rows.upper, 0))


@jitted
def _is_plain_success(s: State) -> bool:
    """One that has left nothing in Python's hands, and whose message has nothing special to say."""
    check = s.progress.check
    if s.raised or s.has_state_in_python or s.progress.precision.met_infinite_slope:
        return False
    if check.has_names or reporting.has_met_noise(s) or reporting.lacks_last_call(s):
        return False
    has_succeeded = s.status == CONVERGED or s.status == FLAT
    return has_succeeded and (check.verdict == NO_VERDICT or check.verdict == MINIMUM)


@jitted
def _keep_model(series: Series, s: State, k: int) -> None:
    p, n = records_at(s.check_records).point, s.vectors.n
    size = s.progress.check.rank * n
    basis = floats_at(series.bases + 8 * n * n * k, n * n)
    fill(n * n, 0.0, basis)
    copy(size, floats_at(work.matrix_address(p, work.BASIS), size), basis)
    copy(n, work.vector(p, work.CURVATURES), floats_at(series.curvatures + 8 * n * k, n))


@jitted
def _keep(series: Series, s: State, k: int) -> None:
    v, n, run = s.vectors, s.vectors.n, s.progress
    copy(n, row(v, v.rows.x, 0), floats_at(series.x + 8 * n * k, n))
    copy(n, row(v, v.rows.g, 0), floats_at(series.jac + 8 * n * k, n))
    floats_at(series.fun, series.count)[k] = run.iterate.f
    _integers_at(series.nit, series.count)[k] = run.nit
    _integers_at(series.nfev, series.count)[k] = run.nfev + s.closing_nfev
    _integers_at(series.njev, series.count)[k] = run.njev + s.closing_njev
    is_resolved = not run.check.verdict or reporting.meets_scipy_gtol(s)
    _integers_at(series.ending, series.count)[k] = s.status if is_resolved else UNRESOLVED_MINIMUM
    _integers_at(series.rescaled_at, series.count)[k] = run.pairs.rescaled_at
    has_hessian = run.check.verdict != 0 and run.check.rank >= 0
    if series.bases and has_hessian and reporting.has_accurate_hessian(run.check):
        _keep_model(series, s, k)


def drive(series: Series) -> float:
    """Returns 1 if the problem in hand needs Python: for its message, or an exception."""
    thread = release_gil()
    s, index = record_at(series.state, 0, series.fresh), _integers_at(series.index, 1)
    needs_python = False
    while index[0] < series.count and not (needs_python or s.out_of_time):
        _start(series, s, index[0])
        call_at(series.solver, s)
        needs_python = not _is_plain_success(s)
        if not needs_python:
            _keep(series, s, index[0])
            index[0] += 1
    restore_gil(thread)
    return 1.0 if needs_python else 0.0


DRIVER = EntryPoint(drive, types.float64(numba_type(Series)))
