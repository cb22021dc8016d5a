"""Calling the objective, natively or through Python, at points along the current direction."""

import math

import numpy as np

from .._intrinsics import call_at
from .._jit import jitted
from .._kernels import operations as op
from .._state import ANALYTIC, State
from .host import call_python, sweep

RAISED, ODD = -1.0, 0.0  # what a native objective may return, if not 1


@jitted
def point_target(s: State) -> int:
    """Where the objective takes its next point from."""
    if s.settings.scheme != ANALYTIC:
        return s.progress.rows.probe
    return op.OUTGOING if s.outgoing else s.progress.rows.trial


@jitted
def gradient_source(s: State) -> int:
    """Where the latest call's gradient lies."""
    return op.INCOMING if s.incoming else s.progress.rows.trial


@jitted
def place(s: State, step: float, target: int) -> None:
    s.job.trial_step, s.job.source, s.job.target = step, s.progress.rows.x, target
    sweep(s, op.PLACE if step != 0 else op.COPY)


@jitted
def call(s: State, step: float) -> float:
    """Return the objective's value. Its point is in the probe row if there is no gradient.

    Otherwise the point at `step` is in `point_target`, and its gradient ends up in
    `gradient_source`.
    """
    run = s.progress
    analytic = s.settings.scheme == ANALYTIC
    run.nfev += 1
    run.njev += analytic
    s.placed_step, s.incoming = 0.0, 0
    if s.hooks.native_objective and not s.raised:
        outcome = call_at(s.hooks.native_objective, s)
        s.raised = outcome == RAISED
        if outcome == ODD:  # Python can say what is wrong with it
            s.hooks.native_objective = 0
            place(s, step, run.rows.trial)
    if not s.hooks.native_objective:
        call_python(s, s.hooks.objective)
    if s.hooks.poll:
        s.calls_to_poll -= 1
        if s.calls_to_poll <= 0:
            call_python(s, s.hooks.poll)
    if s.raised:
        return math.nan
    note_precision(s, s.value)
    return s.value


@jitted
def note_precision(s: State, value: float) -> None:
    if math.isfinite(value) and np.float32(value) != value:
        s.progress.single = False


@jitted
def value_at(s: State, step: float) -> float:
    if step == 0 or step != s.placed_step:
        place(s, step, point_target(s))
    return call(s, step)
