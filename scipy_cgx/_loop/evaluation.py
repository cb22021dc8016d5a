"""Evaluating a point on the line: its value, its slope and the size of its gradient."""

import math

from .._jit import jitted
from .._kernels import operations as op
from .._state import ANALYTIC, State
from .calls import gradient_source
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
def complete(s: State, step: float, f: float) -> bool:
    """Have the gradient at `step` in `gradient_source`, and set `s.slope` and `s.gnorm`.

    `f` is the value that was just found there. Returns whether all of this is finite.
    """
    if not math.isfinite(f):
        return False
    if s.settings.scheme != ANALYTIC:
        gradient_at(s, step, f)
    rows, foresees = s.progress.rows, s.settings.foresees and s.progress.searching
    # Unless it may have to be kept, a search's gradient is only read, and need not be copied.
    receives = s.incoming != 0 and (rows.g_best != 0 or not foresees)
    s.job.source, s.job.step = rows.trial if receives else gradient_source(s), step
    sweep(s, op.GMAX | (op.FORESEE if foresees else op.SLOPE) | (op.RECEIVE if receives else 0))
    if receives:
        s.incoming = 0
    if foresees:
        take_products(s)
    s.slope = s.sums.dg if foresees else s.sums.slope
    s.gnorm = gradient_norm(s, s.sums.gmax, gradient_source(s), step)
    return math.isfinite(s.slope) and not s.raised
