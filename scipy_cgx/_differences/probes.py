"""A check's probes of the objective at POINT, and its errands.

A probe is far if it may move a variable by more than `NEARBY`.
"""

import math

from .._check import requests as errands
from .._hooks import call_python
from .._loop.first_trial import CHANCE_SINGLES
from .._numba.intrinsics import Floats
from .._numba.jit import jitted
from .._state import SINGLE_EPS, State
from .._vectors.kernels.rows import row
from .._vectors.kernels.vectors import copy, fill
from . import sampling
from .work import GRADIENT, NEARBY, POINT, iterate, vector


@jitted
def ask(s: State, errand: int) -> None:
    if not sampling.is_cut_short(s):
        s.exam.errand = errand
        s.has_state_in_python |= errand >= errands.ALLOCATE
        call_python(s, s.hooks.errand)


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
def _set_trial(s: State, far: bool) -> None:
    s.exam.has_strayed |= far
    if not sampling.is_cut_short(s):
        copy(s.vectors.n, vector(s, POINT), row(s.vectors, s.vectors.rows.x_trial, 0))


@jitted
def evaluate(s: State, far: bool) -> float:
    """With a gradient, that is put in GRADIENT."""
    v = s.vectors
    if s.exam.is_modelled:
        ask(s, errands.ANSWER)
        return s.exam.answer
    _set_trial(s, far)
    f = sampling.evaluate(s, far)
    if not far:
        sampling.keep_if_lowest(s, f, vector(s, POINT))
    if not s.settings.scheme:
        if math.isfinite(f):
            copy(v.n, row(v, v.rows.g_trial, 0), vector(s, GRADIENT))
        else:
            fill(v.n, math.nan, vector(s, GRADIENT))
    return f


@jitted
def submit(s: State, far: bool, results: Floats, index: int) -> None:
    """As `sampling.submit`. With a gradient, it is evaluated at once."""
    if s.settings.scheme:
        _set_trial(s, far)
        sampling.submit(s, far, results, index)
    else:
        results[index] = evaluate(s, far)
