"""A check's calls: of the objective at the vector PROBE, and of Python."""

import math

from .._hooks import call_python
from .._numba.intrinsics import Floats
from .._numba.jit import jitted
from .._vectors.kernels.rows import row
from .._vectors.kernels.vectors import copy, fill
from .._vectors.operations import projected_norm
from . import sampling, work
from .point import Point, is_far_move, iterate, state_at
from .work import vector

DIFFERENCE_STEP = 1e-3  # of a variable's extent: the longest move that counts as one


@jitted
def is_cut_short(p: Point) -> bool:
    return sampling.is_cut_short(state_at(p.state))


@jitted
def may_refine(p: Point, calls: int) -> bool:
    return state_at(p.state).progress.nfev + calls <= p.last_call and not is_cut_short(p)


@jitted
def call_back(p: Point, callback: int, argument: float) -> float:
    """Call one of `p.callbacks`, unless the check has been cut short."""
    s = state_at(p.state)
    s.call.source, s.call.value = callback, argument
    if not is_cut_short(p):
        call_python(s, s.hooks.callbacks)
    return s.call.value


@jitted
def rounding(p: Point, f: float) -> float:
    return sampling.precision_of_f(state_at(p.state).progress) * abs(f)


@jitted
def gradient_norm(p: Point) -> float:
    """That of the vector G, as the run measures it."""
    s = state_at(p.state)
    copy(p.n, vector(p, work.G), row(s.vectors, s.vectors.rows.scratch, 0))
    return projected_norm(s.vectors, s.vectors.rows.scratch, s.settings.norm)


@jitted
def is_far(p: Point) -> bool:
    x, probe, found = iterate(p), vector(p, work.PROBE), False
    for i in range(p.n):
        found |= is_far_move(probe[i] - x[i], x[i])
    return found


@jitted
def _set_trial(p: Point, far: bool) -> None:
    v, x, probe = state_at(p.state).vectors, iterate(p), vector(p, work.PROBE)
    p.has_strayed |= far
    for i in range(0 if p.has_strayed else p.n):
        p.has_strayed |= abs(probe[i] - x[i]) > DIFFERENCE_STEP * vector(p, work.EXTENT)[i]
    if not is_cut_short(p):
        copy(p.n, probe, row(v, v.rows.x_trial, 0))


@jitted
def evaluate(p: Point, far: bool) -> float:
    """Returns f. The user's gradient, if there is one, is put in PROBE_G."""
    s = state_at(p.state)
    if p.uses_given:
        return call_back(p, p.callbacks.evaluate_by_given, math.nan)
    _set_trial(p, far)
    f = sampling.evaluate(s, far)
    if not far:
        sampling.keep_if_lowest(s, f, vector(p, work.PROBE))
    if p.has_gradient and math.isfinite(f):
        copy(p.n, row(s.vectors, s.vectors.rows.g_trial, 0), vector(p, work.PROBE_G))
    elif p.has_gradient:
        fill(p.n, math.nan, vector(p, work.PROBE_G))
    return f


@jitted
def submit(p: Point, far: bool, results: Floats, index: int) -> None:
    """Have f in `results[index]` by the time of `finish`. Until then workers may share the calls,
    unless there is a gradient."""
    if p.has_gradient:
        results[index] = evaluate(p, far)
    else:
        _set_trial(p, far)
        sampling.submit(state_at(p.state), far, results, index)


@jitted
def finish(p: Point, results: Floats) -> None:
    sampling.finish(state_at(p.state), results)
