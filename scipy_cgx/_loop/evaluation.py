"""Evaluating a point on the line: its value, its slope and the size of its gradient."""

import math

from numba import types

from .._jit import EntryPoint, jitted
from .._kernels import operations as op
from .._state import ANALYTIC, State, numba_type
from .differences import gradient_at
from .host import sweep


@jitted
def gradient_norm(s: State, gmax: float, source: int, step: float) -> float:
    """The user's norm of the projected gradient in `source`, given its largest component."""
    order = s.settings.norm
    if order == math.inf or not 0 < gmax < math.inf:
        return gmax
    s.job.source, s.job.step, s.job.gamma = source, step, gmax
    sweep(s, op.NORM)
    if order == -math.inf:
        return gmax / s.sums.inverse_gmin
    return gmax * s.sums.power_sum ** (1 / order)


@jitted
def take_products(s: State) -> None:
    p, sums = s.products, s.sums
    p.gg, p.gp, p.pp, p.gy, p.yy = sums.gg, sums.gp, sums.pp, sums.gy, sums.yy
    p.dg, p.dp, p.dy, p.dd = sums.dg, sums.dp, sums.dy, sums.dd


@jitted
def measure(s: State) -> float:
    """Take in the gradient at `s.job.step`, in one pass, and return the slope there."""
    s.job.source = s.progress.rows.trial
    foresees = s.settings.foresees and s.progress.searching
    sweep(s, op.GMAX | (op.FORESEE if foresees else op.SLOPE) | (op.RECEIVE if s.incoming else 0))
    if foresees:
        take_products(s)
    s.slope, s.incoming, s.measured = s.sums.dg if foresees else s.sums.slope, 0, True
    return s.slope


MEASURE = EntryPoint(measure, types.float64(numba_type(State)))


@jitted
def complete(s: State, step: float, f: float) -> bool:
    """Have the gradient at `step` in the trial row, and set `s.slope` and `s.gnorm`.

    `f` is the value that was just found there. Returns whether all of this is finite.
    """
    if not math.isfinite(f):
        return False
    if s.settings.scheme != ANALYTIC:
        gradient_at(s, step, f)
        s.measured = False
    if not s.measured:  # a native objective has seen to it, while its gradient was alive
        s.job.step = step
        measure(s)
    s.gnorm = gradient_norm(s, s.sums.gmax, s.progress.rows.trial, step)
    return math.isfinite(s.slope) and not s.raised
