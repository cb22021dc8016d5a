"""Evaluating a point on the line: its value, its slope and the size of its gradient."""

import math

from .._jit import jitted
from .._kernels import operations as op
from .._state import ANALYTIC, State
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
def complete(s: State, step: float, f: float) -> bool:
    """Have the gradient at `step` in the trial row, and set `s.slope` and `s.gnorm`.

    `f` is the value that was just found there. Returns whether all of this is finite.
    """
    if not math.isfinite(f):
        return False
    if s.settings.scheme != ANALYTIC:
        gradient_at(s, step, f)
    trial = s.progress.rows.trial
    s.job.source, s.job.step = trial, step
    sweep(s, op.SLOPE | op.GMAX)
    s.slope = s.sums.slope
    s.gnorm = gradient_norm(s, s.sums.gmax, trial, step)
    return math.isfinite(s.slope) and not s.raised
