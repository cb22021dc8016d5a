"""The loop: Algorithm 5.4 of Nocedal and Wright (2006), cut into phases.

A run can stop before any phase, and later resume from it exactly.
"""

import math

from numba import types

from .. import _state
from .._metric import diagonal, learning
from .._numba.intrinsics import call_at, release_gil, restore_gil
from .._numba.jit import EntryPoint, jitted
from .._numba.records import numba_type
from .._state import CONVERGED, EVALUATE, FRESH_DIRECTION, IN_CHECK, RUNNING, State
from .._vectors import operations as vec
from . import best, direction, iterate, line_search, recovery, step, stopping
from .evaluation import may_spend


@jitted
def _iterate(s: State) -> None:
    run = s.progress
    while not stopping.should_stop(s):
        if run.check.cause == _state.LEARNED:
            if may_spend(s, 1):
                diagonal.probe_learned(s)
        elif run.phase == FRESH_DIRECTION or run.phase == _state.NEXT_DIRECTION:
            direction.choose(s)
        elif run.phase == _state.NEW_LINE:
            line_search.begin(s)
        elif run.phase == _state.TRIAL:
            line_search.try_step(s)
        elif run.phase == _state.STEP:
            if step.take(s):
                if run.phase == _state.NEXT_DIRECTION:  # the observer's counts must include this
                    direction.choose(s)
                stopping.count_iteration(s)
        elif run.phase == _state.RECOVER:
            recovery.recover(s)
        elif run.phase == _state.START:
            iterate.start(s)
        else:  # EVALUATE or CONFIRM
            iterate.evaluate(s)


@jitted
def _prepare(s: State) -> None:
    run, v = s.progress, s.vectors
    vec.fill(v, v.rows.g_trial, math.nan)  # the result's gradient, until one is known
    vec.measure_largest(v, v.rows.x)
    run.iterate.xmax = run.x_start_max = vec.flush(v).largest
    if v.rows.start:
        vec.copy(v, v.rows.start, v.rows.x)
    if not run.x_start_max < math.inf:
        s.status = _state.NOT_FINITE
    if run.pairs.room:
        learning.forget(s)


@jitted
def _finish(s: State) -> None:
    """Leave the point to return, and its gradient, where the result will look for them."""
    run = s.progress
    best.set_aside(run.best, s.vectors)
    returns_best = s.status != CONVERGED and s.status != _state.FLAT and s.status != IN_CHECK
    if returns_best and run.phase != _state.START and not (s.raised or run.best.has_gradient):
        iterate.find_best_gradient(s)
    vec.flush(s.vectors)
    s.vectors.placed_step = 0.0  # Python may move x, or take back its array, and enter again
    if s.call.native_point:
        s.call.finished = True
        call_at(s.hooks.native_objective, s)
        s.call.finished = False


def solve(s: State) -> float:
    thread = release_gil() if s.releases_gil else 0
    if s.progress.phase == _state.START:
        _prepare(s)
    while True:
        if s.progress.check.moved and s.progress.phase != EVALUATE and s.status == RUNNING:
            stopping.count_iteration(s)
        _iterate(s)
        _finish(s)
        if s.status != IN_CHECK or not s.hooks.check or s.raised or s.vectors.raised:
            break
        call_at(s.hooks.check, s)
    if s.releases_gil:
        restore_gil(thread)
    return 0.0  # all entry points that take one record return a double


SOLVER = EntryPoint(solve, types.float64(numba_type(State)))
