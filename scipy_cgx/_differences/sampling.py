"""Calls of the objective at `x_trial`: counted, within the budgets, and perhaps on workers.

A probe is far if the run has no cause to go there, so that f need not be defined. Once a budget or
an exception has cut the work short, every probe gives NaN, and the caller winds down.
"""

import math

from numba import types

from .._hooks import call, call_python, note_precision
from .._numba.intrinsics import Floats, clear_exception, floats_at, release_gil, restore_gil
from .._numba.jit import EntryPoint, jitted
from .._numba.records import numba_type
from .._state import BOTH, MAXFUN, MAXTIME, SINGLE_EPS, VALUE, Progress, State
from .._vectors.kernels.rows import row
from .._vectors.kernels.vectors import copy

# The batch for `workers` holds a centre, and then an entry for each probe: three numbers, and from
# HEADER on the index and value of each variable that is not the centre's.
INDEX, RESULT, ENTRY_SIZE, HEADER = range(4)
CHANCE_SINGLES = 4  # so many values may fit in float32 by chance


@jitted
def batch_doubles(n: int) -> int:
    """Room for a gradient's probes, a few that move every variable, or some hundreds of pairs."""
    return 16 * n + 2048


@jitted
def _batch(s: State) -> Floats:
    return floats_at(s.sampling.batch, batch_doubles(s.vectors.n))


@jitted
def is_single(run: Progress) -> bool:
    """Whether f seems to be computed in float32."""
    return run.precision.single and run.nfev > CHANCE_SINGLES


@jitted
def precision_of_f(run: Progress) -> float:
    return SINGLE_EPS if is_single(run) else run.precision.eps


@jitted
def is_cut_short(s: State) -> bool:
    return s.sampling.halt != 0 or s.raised or s.vectors.raised


@jitted
def reserve(s: State, calls: int) -> bool:
    if not is_cut_short(s):
        if s.progress.nfev + s.closing_nfev + calls > s.settings.maxfun:
            s.sampling.halt = MAXFUN
        elif s.out_of_time:
            s.sampling.halt = MAXTIME
    return not is_cut_short(s)


@jitted
def evaluate(s: State, far: bool) -> float:
    """The user's gradient, if there is one, is left in `g_trial`."""
    hooks, objective = s.hooks, s.hooks.objective
    if not reserve(s, 1):
        return math.nan
    hooks.objective = hooks.far_objective if far else objective
    f = call(s, 0.0, VALUE if s.settings.scheme else BOTH)
    hooks.objective = objective
    if far and s.raised and hooks.native_objective and clear_exception(hooks.excused):
        s.raised = False
    return f


@jitted
def keep_if_lowest(s: State, f: float, point: Floats) -> bool:
    sampling, n = s.sampling, s.vectors.n
    if not (sampling.lowest_point and f < sampling.lowest):
        return False
    sampling.lowest = f
    copy(n, point, floats_at(sampling.lowest_point, n))
    return True


@jitted
def centre_on(s: State, point: Floats) -> None:
    """Workers are sent this once, and then only how each probe differs from it."""
    if s.sampling.batch:
        copy(s.vectors.n, point, _batch(s))


@jitted
def submit(s: State, far: bool, results: Floats, index: int) -> None:
    """Put f in `results[index]`, now or in `finish`. Only for a run that has no gradient."""
    sampling, n, point = s.sampling, s.vectors.n, row(s.vectors, s.vectors.rows.x_trial, 0)
    if far or not sampling.batch:
        results[index] = f = evaluate(s, far)
        if not far:
            keep_if_lowest(s, f, point)
        return
    batch, entry, length = _batch(s), n + sampling.filled, HEADER
    for i in range(n):
        if point[i] != batch[i]:
            batch[entry + length], batch[entry + length + 1], length = i, point[i], length + 2
    batch[entry + INDEX], batch[entry + RESULT], batch[entry + ENTRY_SIZE] = index, math.nan, length
    sampling.filled, sampling.waiting = sampling.filled + length, sampling.waiting + 1
    if entry + length + HEADER + 2 * n > batch_doubles(n):
        finish(s, results)


@jitted
def finish(s: State, results: Floats) -> None:
    sampling, entry = s.sampling, s.vectors.n
    if not sampling.waiting:
        return
    if reserve(s, sampling.waiting):
        call_python(s, s.hooks.batch)
    batch = _batch(s)
    for _ in range(sampling.waiting):
        f, end = batch[entry + RESULT], entry + int(batch[entry + ENTRY_SIZE])
        results[int(batch[entry + INDEX])] = f
        note_precision(s.progress.precision, f)
        if keep_if_lowest(s, f, batch):
            for k in range(entry + HEADER, end, 2):
                floats_at(sampling.lowest_point, s.vectors.n)[int(batch[k])] = batch[k + 1]
        entry = end
    sampling.waiting = sampling.filled = 0


@jitted
def along_axes(s: State, far: bool, nodes_row: int) -> None:
    """A node is the value that one variable of `x_trial` takes in one probe. Fill the row after
    theirs with f at each that differs from the point."""
    v = s.vectors
    point, nodes, values = row(v, v.rows.x_trial, 0), row(v, nodes_row, 0), row(v, nodes_row + 1, 0)
    centre_on(s, point)
    for i in range(v.n):
        if nodes[i] != point[i]:
            centre, point[i] = point[i], nodes[i]
            submit(s, far, values, i)
            point[i] = centre
    finish(s, values)


def sample_axes(s: State) -> float:
    """`along_axes`, for Python."""
    thread = release_gil() if s.releases_gil else 0
    along_axes(s, s.call.is_far, s.vectors.rows.nodes)
    if s.releases_gil:
        restore_gil(thread)
    return 0.0


ALONG_AXES = EntryPoint(sample_axes, types.float64(numba_type(State)))
