"""A check's calls of the objective: counted, within the budgets, and perhaps on workers.

A probe is far if it may move a variable by more than `NEARBY`. The run has no cause to go there, so
f need not be defined there. Once a budget or an exception has cut the check short, every probe
gives NaN, and the check winds down without effect.
"""

import math

from .._loop.first_trial import CHANCE_SINGLES
from .._loop.objective import call
from .._metric.hooks import call_python
from .._numba.intrinsics import clear_exception, floats_at
from .._numba.jit import jitted
from .._state import BOTH, MAXFUN, MAXTIME, SINGLE_EPS, VALUE, State
from .._vectors.kernels.rows import row
from .._vectors.kernels.vectors import copy, fill
from . import errands
from .layout import BATCH, GRADIENT, LOWEST, NEARBY, POINT, iterate, vector


@jitted
def is_cut_short(s: State) -> bool:
    return s.exam.halt != 0 or s.raised or s.vectors.raised


@jitted
def ask(s: State, errand: int) -> None:
    if not is_cut_short(s):
        s.exam.errand, s.has_called_python = errand, True
        call_python(s, s.hooks.errand)


@jitted
def reserve(s: State, calls: float) -> bool:
    if not is_cut_short(s):
        if s.progress.nfev + s.closing_nfev + calls > s.settings.maxfun:
            s.exam.halt = MAXFUN
        elif s.out_of_time:
            s.exam.halt = MAXTIME
    return not is_cut_short(s)


@jitted
def is_single(s: State) -> bool:
    return s.progress.precision.single and s.progress.nfev > CHANCE_SINGLES


@jitted
def rounding(s: State, f: float) -> float:
    return (SINGLE_EPS if is_single(s) else s.progress.precision.eps) * abs(f)


@jitted
def x_eps(s: State) -> float:
    """An f that is always a float32 has probably rounded x to one as well. Differences of values
    find that out for themselves; those of gradients must be told."""
    return SINGLE_EPS if not s.settings.scheme and is_single(s) else s.progress.precision.eps


@jitted
def is_far(s: State) -> bool:
    x, point, far = iterate(s), vector(s, POINT), False
    for i in range(s.vectors.n):
        far |= abs(point[i] - x[i]) > NEARBY * abs(x[i])
    return far


@jitted
def evaluate(s: State, far: bool) -> float:
    """f at POINT. With a gradient, that is put in GRADIENT."""
    v, hooks, exam, point = s.vectors, s.hooks, s.exam, vector(s, POINT)
    if exam.is_modelled:
        ask(s, errands.ANSWER)
        return exam.answer
    f, objective = math.nan, hooks.objective
    if reserve(s, 1):
        copy(v.n, point, row(v, v.rows.x_trial, 0))
        hooks.objective = hooks.far_objective if far else objective
        f = call(s, 0.0, VALUE if s.settings.scheme else BOTH)
        hooks.objective = objective
        if far and s.raised and hooks.native_objective and clear_exception(hooks.excused):
            s.raised = False
    exam.has_strayed |= far
    if not far and f < exam.lowest:
        exam.lowest = f
        copy(v.n, point, vector(s, LOWEST))
    if not s.settings.scheme:
        if math.isfinite(f):
            copy(v.n, row(v, v.rows.g_trial, 0), vector(s, GRADIENT))
        else:
            fill(v.n, math.nan, vector(s, GRADIENT))
    return f


@jitted
def finish_batch(s: State) -> None:
    if s.exam.batched and reserve(s, s.exam.batched):
        ask(s, errands.BATCH)
    s.exam.batched = 0


@jitted
def submit(s: State, far: bool, results: int, index: int) -> None:
    """Have f at POINT in an array of results, by the time of `finish_batch`."""
    exam, n, result = s.exam, s.vectors.n, floats_at(results + 8 * index, 1)
    if far or not exam.batch:
        result[0] = evaluate(s, far)
        return
    entry = floats_at(exam.batch + 8 * (n + 1) * exam.batched, n + 1)
    copy(n, vector(s, POINT), entry)
    entry[n], result[0], exam.results = index, math.nan, results
    exam.batched += 1
    if exam.batched == BATCH:
        finish_batch(s)
