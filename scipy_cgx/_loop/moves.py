"""Changes that a check makes to the iterate, between two of the loop's phases."""

import math

from .._numba.intrinsics import Floats
from .._numba.jit import jitted
from .._state import AT_ITERATE, EVALUATE, FRESH_DIRECTION, SET_ASIDE, Progress, State
from .._vectors import operations as vec
from .._vectors.kernels.rows import row
from .._vectors.kernels.vectors import copy


@jitted
def take_gradient(s: State) -> None:
    """Update the norms, after a check has put a new gradient in the row g."""
    run = s.progress
    run.iterate.gnorm = vec.projected_norm(s.vectors, s.vectors.rows.g, s.settings.norm)
    if run.best.place == AT_ITERATE:
        run.best.gnorm = run.iterate.gnorm


@jitted
def arrive(s: State, f: float, has_gradient: bool) -> None:
    """The row x holds the end of a step that the loop did not take, but will count."""
    run, v, best = s.progress, s.vectors, s.progress.best
    vec.measure_largest(v, v.rows.x)
    run.iterate.xmax = vec.flush(v).largest
    run.iterate.f = best.f = best.lowest_f = f
    run.iterate.gnorm = best.gnorm = math.inf
    best.place, best.has_gradient, best.step = AT_ITERATE, has_gradient, 0.0
    if has_gradient:
        take_gradient(s)
    run.step.beta, run.step.restarted, run.step.length = math.nan, False, 0.0
    run.step.misfit = math.inf  # the trust radius may have cut it short, so it cannot meet ftol
    run.differences.agreed, run.check.moved = False, True
    run.phase = FRESH_DIRECTION if has_gradient else EVALUATE


@jitted
def offer_as_best(s: State, f: float, x: Floats) -> None:
    """Make a probe the best point, if it is lower."""
    best, v = s.progress.best, s.vectors
    if -math.inf < f < best.f:
        copy(v.n, x, row(v, v.rows.x_best, 0))
        best.f = best.lowest_f = f
        best.place, best.has_gradient, best.gnorm = SET_ASIDE, False, math.inf


@jitted
def start_afresh(run: Progress) -> None:
    """Reset the records of progress, which are out of date after a check."""
    run.gain.nit, run.gain.gnorm = run.nit, math.inf
    run.differences.crawls = run.differences.misfits = 0
    if run.phase != EVALUATE:
        run.phase = FRESH_DIRECTION
